"""Checks of the plain arguments that users pass: counts, sizes, names and lists."""

from __future__ import annotations

import numbers
import secrets
import sys
from collections.abc import Iterable
from typing import Any

from gsmp.errors import ModelError


def is_number(value: Any) -> bool:
    """Whether `value` is a real number, which True and False are not."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole(name: str, value: Any, least: int = 1) -> int:
    """`value` as a count. 1e6 is accepted; 2.5 is not."""
    if not (is_number(value) and least <= value <= 2**53 and value == int(value)):
        raise ModelError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def checked_seed(seed: int | None) -> int:
    if seed is None:
        return secrets.randbelow(2**32)
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
        raise ModelError(f"seed must be a whole number of at least 0, got {seed!r}")
    return int(seed)


def positive(name: str, value: Any) -> float:
    """`value` as a finite real above 0."""
    if not (is_number(value) and 0 < value <= sys.float_info.max):
        raise ModelError(f"{name} must be a finite number above 0, got {value!r}")
    return float(value)


def checked_name(name: Any) -> str:
    """`name`, which must be text."""
    if not isinstance(name, str) or not name:
        raise ModelError(f"a name must be text and not empty, got {name!r}")
    return name


def name_of(thing: Any) -> str:
    """The name of an event or a parameter that is given by its handle or by name."""
    return checked_name(getattr(thing, "name", thing))


def as_tuple(name: str, items: Any) -> tuple[Any, ...]:
    """The items of a list, an array or a generator, which can be read only once."""
    if isinstance(items, str) or not isinstance(items, Iterable):
        raise ModelError(f"{name} must be a list, got {items!r}")
    return tuple(items)
