"""Numbers as people type them on a command line: `1e6`, `10,000`, `1%`."""

from __future__ import annotations

import re
from decimal import Decimal, InvalidOperation

from gsmp.errors import ModelError

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


def amount(place: str, text: str) -> int | float:
    """A count or a time. A whole number stays whole."""
    text = text.strip()
    plain = text.replace(",", "") if _GROUPED.fullmatch(text) else text
    for kind in (int, float):
        try:
            return kind(plain)
        except ValueError:
            continue
    hint = "; a comma only separates thousands" if "," in text else ""
    raise ModelError(f"{place}: expected a number, got {text!r}{hint}")


def number(place: str, text: str) -> int | float:
    """An amount, or a share as a percentage."""
    digits = text.strip()
    if not digits.endswith("%"):
        return amount(place, text)
    try:
        return float(Decimal(digits[:-1]).scaleb(-2))  # 0.7% is the 0.007 that a user would type
    except (InvalidOperation, ValueError, ArithmeticError):
        raise ModelError(f"{place}: expected a number, got {text!r}") from None


def listed_numbers(place: str, text: str) -> list[int | float]:
    """Numbers between commas."""
    parts = text.split(",")
    if any(re.fullmatch(r"0\d\d(\.\d*)?", part) for part in parts[1:]):
        raise ModelError(f"{place}: commas separate the values in {text!r}; write thousands without them")
    return [number(place, part) for part in parts]
