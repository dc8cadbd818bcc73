"""The Pareto law: scale * exp(E / shape), for a unit exponential E."""

from __future__ import annotations

import math

from gsmp.expressions import Value
from gsmp.kernels import kernel
from gsmp.laws.base import Family, Simple
from gsmp.laws.numerics import (
    exp,
    log,
    log1m,
    power,
    times,
    two_positive,
    unit_exponential,
)


@kernel
def _quantile(u: float, shape: float, scale: float, c: float) -> float:
    return scale * exp(-log1m(u) / shape)


@kernel
def _cdf(x: float, shape: float, scale: float, c: float) -> float:
    return -math.expm1(-shape * log(x / scale)) if x > scale else 0.0


@kernel
def _survival(x: float, shape: float, scale: float, c: float) -> float:
    return power(x / scale, -shape) if x > scale else 1.0


@kernel
def _hazard(x: float, shape: float, scale: float, c: float) -> float:
    return shape / x if x >= scale else 0.0


@kernel
def _density(x: float, shape: float, scale: float, c: float) -> float:
    return times(_hazard(x, shape, scale, c), _survival(x, shape, scale, c))


@kernel
def _slope(k: int, x: float, shape: float, scale: float, c: float) -> float:
    return x / scale if k == 1 else -times(x, log(x / scale)) / shape


@kernel
def _score(k: int, x: float, shape: float, scale: float, c: float) -> float:
    return shape / scale if k == 1 else 1.0 / shape - log(x / scale)


@kernel
def _cdf_slope(k: int, x: float, shape: float, scale: float, c: float) -> float:
    if x < scale:
        return 0.0
    return times(_survival(x, shape, scale, c), -shape / scale if k == 1 else log(x / scale))


@kernel
def _weak_constant(k: int, shape: float, scale: float, c: float) -> float:
    return shape / scale if k == 1 else 1.0 / shape


@kernel
def _weak_sample(k: int, side: int, u: float, v: float, shape: float, scale: float, c: float) -> float:
    if side > 0:
        return _quantile(u, shape, scale, c)
    return scale if k == 1 else _quantile(u, shape, scale, c) * exp(unit_exponential(v) / shape)


PARETO = Family(
    name="pareto",
    arguments=("shape", "scale"),
    kind="continuous",
    rule="finite shape > 0 and scale > 0",
    accepts=two_positive,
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
    has_score=(True, False),
    whole=(False, False),
    scale=1,
)


class Pareto(Simple):
    """The law that starts at `scale` and outlasts x with probability (scale / x) ** shape."""

    def __init__(self, shape: Value, scale: Value) -> None:
        self._define(PARETO, shape, scale)
