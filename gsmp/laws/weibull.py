"""The Weibull law: scale * E ** (1 / shape), for a unit exponential E."""

from __future__ import annotations

import math

from gsmp.expressions import Value
from gsmp.kernels import kernel
from gsmp.laws.base import Family, Simple
from gsmp.laws.numerics import (
    TINY,
    exp,
    log,
    log1m,
    log_above,
    power,
    times,
    two_positive,
    unit_exponential,
)


@kernel
def _sample(u: float, shape: float, scale: float, c: float) -> float:
    return scale * exp(log(unit_exponential(u)) / shape)


@kernel
def _quantile(u: float, shape: float, scale: float, c: float) -> float:
    return scale * exp(log(-log1m(u)) / shape)


@kernel
def _cdf(x: float, shape: float, scale: float, c: float) -> float:
    return -math.expm1(-power(x / scale, shape))


@kernel
def _survival(x: float, shape: float, scale: float, c: float) -> float:
    return math.exp(-power(x / scale, shape))


@kernel
def _hazard(x: float, shape: float, scale: float, c: float) -> float:
    return times(shape / scale, power(x / scale, shape - 1.0)) if x >= 0.0 else 0.0


@kernel
def _density(x: float, shape: float, scale: float, c: float) -> float:
    return times(_hazard(x, shape, scale, c), _survival(x, shape, scale, c))


@kernel
def _slope(k: int, x: float, shape: float, scale: float, c: float) -> float:
    if k == 1:
        return x / scale
    return -x * log_above(x / scale, TINY, shape) / shape


@kernel
def _score(k: int, x: float, shape: float, scale: float, c: float) -> float:
    excess = power(x / scale, shape) - 1.0
    if k == 1:
        return shape * excess / scale
    return 1.0 / shape - excess * log_above(x / scale, TINY, shape)


@kernel
def _cdf_slope(k: int, x: float, shape: float, scale: float, c: float) -> float:
    exposure = power(x / scale, shape)
    return times(times(exposure, math.exp(-exposure)), -shape / scale if k == 1 else log(x / scale))


@kernel
def _weak_constant(k: int, shape: float, scale: float, c: float) -> float:
    return shape / scale


@kernel
def _weak_sample(k: int, side: int, u: float, v: float, shape: float, scale: float, c: float) -> float:
    return scale * exp(log(unit_exponential(u) + (unit_exponential(v) if side > 0 else 0.0)) / shape)


WEIBULL = Family(
    name="weibull",
    arguments=("shape", "scale"),
    kind="continuous",
    rule="finite shape > 0 and scale > 0",
    accepts=two_positive,
    sample=_sample,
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
    has_weak=(False, True),
    has_score=(True, True),
    whole=(False, False),
    scale=1,
)


class Weibull(Simple):
    """The law that outlasts x with probability exp(-(x / scale) ** shape)."""

    def __init__(self, shape: Value, scale: Value) -> None:
        self._define(WEIBULL, shape, scale)
