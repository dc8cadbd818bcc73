"""Numbers with error bars."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

FORMAT = 1  # of stored results
Status = Literal["valid", "approximate", "unproven"]


@dataclass(frozen=True, repr=False)
class Estimate:
    """A number with its standard error and confidence interval."""

    value: float
    stderr: float
    ci: tuple[float, float]

    def __repr__(self) -> str:
        return plus_minus(self.value, half_width(self))


@dataclass(frozen=True, repr=False)
class Derivative(Estimate):
    """A measure's derivative in one parameter. `parts` are the terms that it is the sum of, if several."""

    method: str
    status: Status
    reason: str
    parts: dict[str, Estimate] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"{super().__repr__()} ({self.method}, {self.status})"


@dataclass(frozen=True, repr=False)
class Measure(Estimate):
    """A measure's estimate, and its derivative in each parameter."""

    gradient: dict[str, Derivative] = field(default_factory=dict)


def half_width(found: Estimate) -> float:
    return (found.ci[1] - found.ci[0]) / 2


def plus_minus(value: float, half_width: float) -> str:
    """A value to as many digits as its interval justifies."""
    if not math.isfinite(value) or not 0 < half_width < math.inf:
        return f"{value:.7g}" + ("" if half_width == 0 or not math.isfinite(value) else " ± ?")
    decimals = 1 - math.floor(math.log10(half_width))
    if -3 <= decimals <= 8:
        return " ± ".join(f"{round(x, decimals):.{max(decimals, 0)}f}" for x in (value, half_width))
    digits = max(2, min(16, decimals + 1 + math.floor(math.log10(abs(value) or half_width))))
    return f"{value:.{digits}g} ± {half_width:.2g}"


def plain(data: Any) -> Any:
    """`data` for JSON, with None for a number that is not finite."""
    if isinstance(data, Estimate):
        given = {part.name: getattr(data, part.name) for part in fields(data)}
        return plain({name: value for name, value in given.items() if name != "parts" or value})
    if isinstance(data, Mapping):
        return {name: plain(value) for name, value in data.items()}
    if isinstance(data, list | tuple):
        return list(map(plain, data))
    return None if isinstance(data, float) and not math.isfinite(data) else data


def estimate_text(found: Estimate) -> str:
    return Estimate.__repr__(found)
