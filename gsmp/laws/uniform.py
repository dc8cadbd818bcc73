"""The uniform law."""

from __future__ import annotations

from gsmp.expressions import Value
from gsmp.kernels import kernel
from gsmp.laws.base import Family, Simple
from gsmp.laws.numerics import (
    clip,
    positive,
    times,
)


@kernel
def _accepts(low: float, high: float, c: float) -> bool:
    return positive(high - low)


@kernel
def _quantile(u: float, low: float, high: float, c: float) -> float:
    return low + u * (high - low)


@kernel
def _cdf(x: float, low: float, high: float, c: float) -> float:
    return clip((x - low) / (high - low), 0.0, 1.0)


@kernel
def _survival(x: float, low: float, high: float, c: float) -> float:
    return clip((high - x) / (high - low), 0.0, 1.0)


@kernel
def _density(x: float, low: float, high: float, c: float) -> float:
    return 1.0 / (high - low) if low <= x <= high else 0.0


@kernel
def _hazard(x: float, low: float, high: float, c: float) -> float:
    return 1.0 / (high - x) if low <= x < high else 0.0


@kernel
def _slope(k: int, x: float, low: float, high: float, c: float) -> float:
    return (high - x if k == 0 else x - low) / (high - low)


@kernel
def _score(k: int, x: float, low: float, high: float, c: float) -> float:
    return (1.0 if k == 0 else -1.0) / (high - low)


@kernel
def _cdf_slope(k: int, x: float, low: float, high: float, c: float) -> float:
    return -times(_density(x, low, high, c), _slope(k, x, low, high, c))


@kernel
def _weak_constant(k: int, low: float, high: float, c: float) -> float:
    return 1.0 / (high - low)


@kernel
def _weak_sample(k: int, side: int, u: float, v: float, low: float, high: float, c: float) -> float:
    if k == 0:
        return _quantile(u, low, high, c) if side > 0 else low
    return high if side > 0 else _quantile(u, low, high, c)


UNIFORM = Family(
    name="uniform",
    arguments=("low", "high"),
    kind="continuous",
    rule="finite low < high",
    accepts=_accepts,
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
    has_weak=(True, True),
    has_score=(False, False),
    whole=(False, False),
)


class Uniform(Simple):
    """Any value from `low` to `high`, each as likely as another."""

    def __init__(self, low: Value, high: Value) -> None:
        self._define(UNIFORM, low, high)
