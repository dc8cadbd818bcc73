"""The triangular law. With low == high it is a constant, which moves as the mean does."""

from __future__ import annotations

import math

from gsmp.expressions import Value
from gsmp.kernels import kernel
from gsmp.laws.base import Family, Simple
from gsmp.laws.numerics import (
    INF,
    NAN,
    clip,
    divide,
    times,
)


@kernel
def in_order(low: float, mode: float, high: float) -> bool:
    return low <= mode <= high and high - low < INF


@kernel
def _quantile(u: float, low: float, mode: float, high: float) -> float:
    width = high - low
    if width == 0.0:
        return low
    if u * width < mode - low:
        return low + width * math.sqrt(u * ((mode - low) / width))
    return clip(high - width * math.sqrt((1.0 - u) * ((high - mode) / width)), mode, high)


@kernel
def _cdf(x: float, low: float, mode: float, high: float) -> float:
    if x >= high or x <= low:
        return 1.0 if x >= high else 0.0
    if x <= mode:
        return (x - low) / (high - low) * ((x - low) / (mode - low))
    # A sum of positive terms, which stays accurate just past a mode at the low end.
    return (mode - low + (x - mode) * (1.0 + (high - x) / (high - mode))) / (high - low)


@kernel
def _survival(x: float, low: float, mode: float, high: float) -> float:
    return 0.0 if x >= high else _cdf(-x, -high, -mode, -low)


@kernel
def _density(x: float, low: float, mode: float, high: float) -> float:
    if x < low or x > high or low == high:
        return 0.0
    height = (x - low) / (mode - low) if x < mode else (high - x) / (high - mode) if x > mode else 1.0
    return 2.0 * height / (high - low)


@kernel
def _hazard(x: float, low: float, mode: float, high: float) -> float:
    if x < low or x >= high:
        return 0.0
    return (
        2.0 / (high - x) if x >= mode else divide(_density(x, low, mode, high), _survival(x, low, mode, high))
    )


@kernel
def _slope(k: int, x: float, low: float, mode: float, high: float) -> float:
    if low == high:
        return 1.0 / 3.0
    x = clip(x, low, high)
    rising = x < mode or mode == high
    near, far = (low, high) if rising else (high, low)
    in_mode, in_far = 0.5 * (x - near) / (mode - near), 0.5 * (x - near) / (far - near)
    if k == 1:
        return in_mode
    return in_far if (k == 2) == rising else 1.0 - in_mode - in_far


@kernel
def _score(k: int, x: float, low: float, mode: float, high: float) -> float:
    if low == high:
        return 0.0
    x = clip(x, low, high)
    rising = x < mode or mode == high
    near, far = (low, high) if rising else (high, low)
    if k == 1:
        return 1.0 / (near - mode)
    if (k == 2) == rising:
        return 1.0 / (near - far)
    return 1.0 / (mode - near) + 1.0 / (far - near) - divide(1.0, x - near)


@kernel
def _cdf_slope(k: int, x: float, low: float, mode: float, high: float) -> float:
    return -times(_density(x, low, mode, high), _slope(k, x, low, mode, high))


@kernel
def _weak_constant(k: int, low: float, mode: float, high: float) -> float:
    """A constant that moves has no weak derivative."""
    return 1.0 / (high - low) if low < high else NAN


@kernel
def _weak_sample(k: int, side: int, u: float, v: float, low: float, mode: float, high: float) -> float:
    if side > 0:
        return _quantile(u, low if k == 0 else mode, high if k == 2 else mode, high)
    return _quantile(u, low, low if k == 0 else mode, high if k == 2 else mode)


def _on_edge(k: int, low: float, mode: float, high: float) -> bool:
    return mode in (low, high)


TRIANGULAR = Family(
    name="triangular",
    arguments=("low", "mode", "high"),
    kind="continuous",
    rule="finite low <= mode <= high",
    accepts=in_order,
    sample=_quantile,
    slope=_slope,
    quantile=_quantile,
    cdf=_cdf,
    survival=_survival,
    density=_density,
    hazard=_hazard,
    score=_score,
    cdf_slope=_cdf_slope,
    weak_constant=_weak_constant,
    weak_sample=_weak_sample,
    has_weak=(True, True, True),
    has_score=(False, True, False),
    whole=(False, False, False),
    on_edge=_on_edge,
)


class Triangular(Simple):
    """The law whose density rises in a line from `low` to `mode`, and falls in a line to `high`."""

    def __init__(self, low: Value, mode: Value, high: Value) -> None:
        self._define(TRIANGULAR, low, mode, high)
