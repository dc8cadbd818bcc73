"""Numbers as people write them: with either decimal mark, grouped digits, a unit, or as h:mm:ss."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from gsmp.errors import ModelError
from gsmp.models.tables.messages import shown

UNITS = {
    spelling: unit
    for unit, spellings in {
        "milliseconds": "ms msec millisecond milliseconds",
        "seconds": "s sec secs second seconds",
        "minutes": "min mins minute minutes",
        "hours": "h hr hrs hour hours",
        "days": "d dy dys day days",
        "weeks": "w wk wks week weeks",
        "months": "mo mon mons month months",
        "years": "y yr yrs year years",
        "m": "m",  # minutes or months, so like neither
    }.items()
    for spelling in spellings.split()
}
UNCOMPUTED = "=(a formula with no saved value; recalculate the workbook and save it)"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_GAPS = " '’\u00a0\u2009\u202f"
# The question mark is how Microsoft Project marks an estimate.
_WRITTEN = re.compile(
    rf"'?([-+−]?)([.,]?[0-9](?:[.,{_GAPS}]?[0-9])*+[.,]?)(e[-+]?[0-9]+)?\s*([a-z]*)\.?\??", re.I
)
_CLOCK = re.compile(r"([0-9]{1,9}):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]+)?)")


def _digits(mark: str, other: str) -> re.Pattern[str]:
    group = f"[{other}{_GAPS}]"
    grouped = rf"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"
    return re.compile(rf"([0-9]*|{grouped})(?:[{mark}]([0-9]*))?")


_DIGITS = {".": _digits(".", ","), ",": _digits(",", ".")}


class Exact(str):
    """The text of a number that a workbook stored as a number, and so needs no guess."""

    suffix = ""  # what its format shows after it, such as % or a unit


SECONDS = {"milliseconds": 0.001, "seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "h:mm:ss": 1}
CLOCKS = ("h:mm", "m:ss")
SHORT_CLOCK = re.compile(r"([0-9]{1,9}):([0-5][0-9](?:[.,][0-9]+)?)")


def is_numeral(text: str) -> bool:
    return bool(_readings(text)[0] or SHORT_CLOCK.fullmatch(text))


def clock_of(option: str | None, title: str, cells: Iterable[str]) -> str | None:
    """Whether 4:30 is "h:mm" or "m:ss" in the column of this `title`; None if nothing tells."""
    if option is not None:
        if option not in CLOCKS:
            raise ModelError(f"clock must be 'h:mm' or 'm:ss', got {option!r}")
        return option
    if written := re.search(r"(?i)(?<![a-z])(?:h+[:_]mm?(?![a-z:_])|(?<!:)(m+[:_]ss?)(?![a-z]))", title):
        return "m:ss" if written[1] else "h:mm"
    has_fraction = any((found := SHORT_CLOCK.fullmatch(cell)) and not found[2].isdigit() for cell in cells)
    return "m:ss" if has_fraction else None


class Numerals:
    """Reads the numbers of one table, whose `cells` together show which mark is the decimal one."""

    def __init__(self, cells: Iterable[str], delimiter: str | None, clock: str | None = None) -> None:
        marks: set[str] = set()
        for cell in cells:
            if ("." in cell or "," in cell) and not isinstance(cell, Exact):
                readings = _readings(cell)[0]
                if len(readings) == 1:
                    marks.update(readings)
        self._marks, self._delimiter, self._clock = marks, delimiter, clock
        self._first: tuple[str, str] | None = None

    def read(self, text: str) -> float:
        """A number, in the same unit as those before it."""
        value, unit = self.quantity(text)
        if value:
            self._first = self._first or (unit, text)
            if unit != self._first[0]:
                raise ModelError(f"{shown(text)} is not in the unit of {shown(self._first[1])}; use one unit")
        return value

    def quantity(self, text: str) -> tuple[float, str]:
        """A number and its unit, which may be empty."""
        if self._clock and (short := SHORT_CLOCK.fullmatch(text)):
            value = 60 * int(short[1]) + float(short[2].replace(",", "."))
            return value * (60 if self._clock == "h:mm" else 1), "h:mm:ss"
        readings, unit = _readings(text)
        if not readings:
            advice = "; write h:mm:ss or a plain number" if re.fullmatch(r"\d+:\d\d", text) else ""
            if text == UNCOMPUTED:
                raise ModelError(text.strip("=()"))
            raise ModelError(f"{shown(text)} is not a number{advice}" if text else "the cell is empty")
        values = set(readings.values())
        value = values.pop() if len(values) == 1 else readings[self._decimal_mark(text, readings)]
        if not math.isfinite(value):
            raise ModelError(f"{shown(text)} is too large")
        return value, unit

    def _decimal_mark(self, text: str, readings: dict[str, float]) -> str:
        """For a number such as 1,250, which reads both ways."""
        if len(self._marks) == 1:
            return next(iter(self._marks))
        usual = "," if self._delimiter == ";" else "."
        if not self._marks and usual in text:
            return usual
        low, high = sorted(readings.values(), key=abs)
        raise ModelError(
            f"{shown(text)} may be {low:g} or {high:g}; write it with no mark between thousands, "
            "or with a fourth decimal"
        )


def _readings(text: str) -> tuple[dict[str, float], str]:
    """The value under each decimal mark that gives one, and the unit."""
    if isinstance(text, Exact):
        return {".": float(text)}, ""
    text = text if text.isascii() else text.translate(_FULL_WIDTH)
    if clock := _CLOCK.fullmatch(text):
        seconds = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
        return dict.fromkeys(_DIGITS, seconds), "h:mm:ss"
    written = _WRITTEN.fullmatch(text) if len(text) < 100 else None
    if not written or (written[4] and written[4].lower() not in UNITS):
        return {}, ""
    sign, readings = written[1].replace("−", "-"), {}
    for mark, pattern in _DIGITS.items():
        if parts := pattern.fullmatch(written[2]):
            whole = parts[1] if parts[1].isdigit() else re.sub("[^0-9]", "", parts[1])
            readings[mark] = float(f"{sign}0{whole}.{parts[2] or 0}{written[3] or ''}")
    return readings, UNITS.get(written[4].lower(), "")
