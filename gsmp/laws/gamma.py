"""The gamma law. `z` is a value at unit scale."""

from __future__ import annotations

import math

from gsmp.expressions import Value
from gsmp.kernels import kernel
from gsmp.kernels import special as _special
from gsmp.laws.base import Family, Simple
from gsmp.laws.numerics import (
    INF,
    TINY,
    divide,
    exp,
    log,
    log_above,
    positive,
    times,
    two_positive,
    unit_exponential,
)

_lower, _upper = _special("gammainc", 2), _special("gammaincc", 2)
_inverse = _special("gammaincinv", 2)
_log_gamma, _digamma = _special("gammaln", 1), _special("psi", 1)
_HUGE_SHAPE = 1e7  # the expansions take about sqrt(shape) terms; past this the limit is good to 2e-8


@kernel
def _series(z: float, shape: float) -> tuple[float, float]:
    """cdf / density and its derivative in the shape, for z below shape + 1 (Moore 1982)."""
    term = z / shape
    log_slope = -1.0 / shape
    total, slope = term, term * log_slope
    n = shape
    while term > 1e-17 * total:
        n += 1.0
        term *= z / n
        log_slope -= 1.0 / n
        total += term
        slope += term * log_slope
    return total, slope


@kernel
def _fraction(z: float, shape: float) -> tuple[float, float]:
    """The hazard and its logarithm's derivative in the shape, for z above shape + 1.

    Legendre's continued fraction by Lentz's method, each quantity carrying its derivative.
    """
    base = z + 1.0 - shape
    value, log_slope = base / z, -divide(1.0, base)
    front, front_slope, back, back_slope = base, -1.0, 0.0, 0.0
    for step in range(1, 100_000):
        n = float(step)
        term = n * (shape - n)
        base += 2.0
        back_log_slope = 1.0 - n * back - term * back_slope
        back = divide(1.0, base + term * back)
        back_log_slope *= back
        back_slope = back * back_log_slope
        inverse = divide(1.0, front)
        front_slope = (n - term * front_slope * inverse) * inverse - 1.0
        front = base + term * inverse
        change = divide(front_slope, front) + back_log_slope
        value *= front * back
        log_slope += change
        if not (abs(front * back - 1.0) > 1e-15 or abs(change) > 1e-14 * abs(log_slope)):
            break
    return value, log_slope


@kernel
def _shape_slope(z: float, shape: float) -> float:
    if not positive(z):
        return INF if z > 0.0 else 0.0
    if shape > _HUGE_SHAPE:
        ratio = z / shape
        return 1.0 if ratio == 1.0 else times(ratio / (ratio - 1.0), log(ratio))
    score = math.log(z) - _digamma(shape)
    if z < shape + 1.0:
        total, slope = _series(z, shape)
        return -total * score - slope
    hazard, log_slope = _fraction(z, shape)
    return divide(score - log_slope, hazard)


@kernel
def quantile(u: float, shape: float, scale: float, c: float) -> float:
    return scale * _inverse(shape, u)


@kernel
def cdf(x: float, shape: float, scale: float, c: float) -> float:
    return _lower(shape, x / scale) if x > 0.0 else 0.0


@kernel
def survival(x: float, shape: float, scale: float, c: float) -> float:
    return _upper(shape, x / scale) if x > 0.0 else 1.0


@kernel
def density(x: float, shape: float, scale: float, c: float) -> float:
    z = x / scale
    if x < 0.0 or z == INF:
        return 0.0
    return exp(times(shape - 1.0, log(z)) - z - _log_gamma(shape)) / scale


@kernel
def hazard(x: float, shape: float, scale: float, c: float) -> float:
    z = x / scale
    if z == INF:
        return 1.0 / scale
    if z > shape + 10.0 + 5.0 * math.sqrt(shape):
        return _fraction(z, shape)[0] / scale
    return divide(density(x, shape, scale, c), survival(x, shape, scale, c))


@kernel
def _slope(k: int, x: float, shape: float, scale: float, c: float) -> float:
    return x / scale if k == 1 else scale * _shape_slope(x / scale, shape)


@kernel
def _score(k: int, x: float, shape: float, scale: float, c: float) -> float:
    if k == 1:
        return (x / scale - shape) / scale
    return log_above(x / scale, TINY, shape) - _digamma(shape)


@kernel
def _cdf_slope(k: int, x: float, shape: float, scale: float, c: float) -> float:
    return -times(density(x, shape, scale, c), _slope(k, x, shape, scale, c))


@kernel
def _weak_constant(k: int, shape: float, scale: float, c: float) -> float:
    return shape / scale


@kernel
def _weak_sample(k: int, side: int, u: float, v: float, shape: float, scale: float, c: float) -> float:
    return quantile(u, shape, scale, c) + (scale * unit_exponential(v) if side > 0 else 0.0)


GAMMA = Family(
    name="gamma",
    arguments=("shape", "scale"),
    kind="continuous",
    rule="finite shape > 0 and scale > 0",
    accepts=two_positive,
    sample=quantile,
    quantile=quantile,
    cdf=cdf,
    survival=survival,
    density=density,
    hazard=hazard,
    slope=_slope,
    score=_score,
    cdf_slope=_cdf_slope,
    weak_constant=_weak_constant,
    weak_sample=_weak_sample,
    has_weak=(False, True),
    has_score=(True, True),
    whole=(False, False),
    scale=1,
)


class Gamma(Simple):
    """The gamma law, whose mean is shape * scale."""

    def __init__(self, shape: Value, scale: Value) -> None:
        self._define(GAMMA, shape, scale)
