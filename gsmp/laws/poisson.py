"""The Poisson law."""

from __future__ import annotations

import math

from gsmp.expressions import Value
from gsmp.kernels import kernel, special
from gsmp.laws.base import Family, Simple
from gsmp.laws.numerics import (
    INF,
    clip,
    divide,
    exp,
    floor,
    log,
    times,
    zero_in,
)

_lower, _upper = special("gammainc", 2), special("gammaincc", 2)
_log_gamma, _normal_quantile = special("gammaln", 1), special("ndtri", 1)
_BEYOND = 1e100  # no accepted mean leaves any mass here


@kernel
def _accepts(mean: float, b: float, c: float) -> bool:
    return 0.0 <= mean <= 1e9


@kernel
def _cdf(x: float, mean: float, b: float, c: float) -> float:
    return _upper(floor(min(x, _BEYOND)) + 1.0, mean) if x >= 0.0 else 0.0


@kernel
def _survival(x: float, mean: float, b: float, c: float) -> float:
    return _lower(floor(min(x, _BEYOND)) + 1.0, mean) if x >= 0.0 else 1.0


@kernel
def _density(x: float, mean: float, b: float, c: float) -> float:
    if x < 0.0 or x > _BEYOND or x != floor(x):
        return 0.0
    return exp(times(x, log(mean)) - mean - _log_gamma(x + 1.0))


@kernel
def _quantile(u: float, mean: float, b: float, c: float) -> float:
    if u <= 0.0 or mean == 0.0:
        return 0.0
    if u >= 1.0:
        return INF
    x = 0.0
    if mean < 60.0:
        total = mass = math.exp(-mean)
        while total < u * (1.0 - 1e-15) and mass > 1e-17 * total:
            x += 1.0
            mass *= mean / x
            total += mass
        return x
    z = _normal_quantile(u)
    x = clip(floor(mean + z * math.sqrt(mean) + (z * z + 2.0) / 6.0), 0.0, INF)
    while _cdf(x, mean, b, c) < u:
        x += 1.0
    while _cdf(x - 1.0, mean, b, c) >= u:
        x -= 1.0
    return x


@kernel
def _hazard(x: float, mean: float, b: float, c: float) -> float:
    if x < 0.0 or x != floor(x) or (mean == 0.0 and x > 0.0):
        return 0.0
    reached = _survival(x - 1.0, mean, b, c)
    if reached > 1e-200:
        return _density(x, mean, b, c) / reached
    total = term = 1.0
    while term > 1e-17 * total:
        x += 1.0
        term *= mean / x
        total += term
    return 1.0 / total


@kernel
def _score(k: int, x: float, mean: float, b: float, c: float) -> float:
    return times(x, divide(1.0, mean)) - 1.0


@kernel
def _cdf_slope(k: int, x: float, mean: float, b: float, c: float) -> float:
    return -_density(floor(x), mean, b, c)


@kernel
def _weak_constant(k: int, mean: float, b: float, c: float) -> float:
    return 1.0


@kernel
def _weak_sample(k: int, side: int, u: float, v: float, mean: float, b: float, c: float) -> float:
    return _quantile(u, mean, b, c) + (1.0 if side > 0 else 0.0)


def _on_edge(k: int, mean: float, b: float, c: float) -> bool:
    return mean == 0.0


POISSON = Family(
    name="poisson",
    arguments=("mean",),
    kind="discrete",
    rule="0 <= mean <= 1e9",
    accepts=_accepts,
    sample=_quantile,
    slope=zero_in,
    quantile=_quantile,
    cdf=_cdf,
    survival=_survival,
    density=_density,
    hazard=_hazard,
    score=_score,
    cdf_slope=_cdf_slope,
    weak_constant=_weak_constant,
    weak_sample=_weak_sample,
    has_weak=(True,),
    has_score=(True,),
    whole=(False,),
    on_edge=_on_edge,
)


class Poisson(Simple):
    """The Poisson law on 0, 1, 2, ..."""

    def __init__(self, mean: Value) -> None:
        self._define(POISSON, mean)
