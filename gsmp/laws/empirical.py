"""The law of a list of observed values."""

from __future__ import annotations

import numbers
import sys
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from typing import TypeVar

from gsmp.errors import ModelError
from gsmp.expressions import Expr, Number
from gsmp.laws.base import Resample

Item = TypeVar("Item")


class Empirical(Resample):
    """One of `values`, each as likely as another. Nothing between them is drawn."""

    def __init__(self, values: Iterable[float]) -> None:
        self.values = tuple(sorted(finite_numbers(values, "empirical")))

    def quantile(self, u: float) -> float:
        size = len(self.values)
        return self.values[bisect_left(range(size), self._level(u), key=lambda i: (i + 1) / size)]

    def cdf(self, x: float) -> float:
        return bisect_right(self.values, self._point(x)) / len(self.values)

    def density(self, x: float) -> float:
        return self._count(x) / len(self.values)

    def hazard(self, x: float) -> float:
        count = self._count(x)
        return count / (len(self.values) - bisect_left(self.values, x)) if count else 0.0

    def sample_derivative(self, x: float) -> dict[str, float]:
        return {}

    def score(self, x: float) -> dict[str, float]:
        return {}

    def _count(self, x: float) -> int:
        return bisect_right(self.values, self._point(x)) - bisect_left(self.values, x)


def as_list(items: Iterable[Item], place: str) -> list[Item]:
    """`items` as a list, refusing what can be iterated but is not meant as one."""
    if not isinstance(items, str | bytes | Mapping | Expr):
        try:
            iterator = iter(items)
        except TypeError:
            pass
        else:
            return list(iterator)
    raise ModelError(f"{place} must be a list, got {items!r}")


def finite_numbers(values: Iterable[float], place: str) -> list[float]:
    """Observations as reals: at least one, and all finite."""
    found = []
    for position, item in enumerate(as_list(values, f"{place}: the values"), 1):
        value = item.value if isinstance(item, Number) else item
        is_number = isinstance(value, numbers.Real) or type(value).__name__ in ("bool", "bool_")
        if not is_number or not -sys.float_info.max <= value <= sys.float_info.max:
            raise ModelError(f"{place}: value {position} must be a finite number, got {value!r}")
        found.append(float(value))
    if not found:
        raise ModelError(f"{place}: there are no values")
    return found
