"""The normal law."""

from __future__ import annotations

import math

from gsmp.expressions import Value
from gsmp.kernels import kernel
from gsmp.kernels import special as _special
from gsmp.laws.base import Family, Simple
from gsmp.laws.numerics import (
    INF,
    divide,
    positive,
    times,
    unit_exponential,
)

_inverse, _scaled_erfc = _special("ndtri", 1), _special("erfcx", 1)
_ROOT_TWO, _ROOT_TAU = math.sqrt(2.0), math.sqrt(math.tau)


@kernel
def accepts(mean: float, sd: float, c: float) -> bool:
    return abs(mean) < INF and positive(sd)


@kernel
def quantile(u: float, mean: float, sd: float, c: float) -> float:
    return mean + sd * _inverse(u)


@kernel
def cdf(x: float, mean: float, sd: float, c: float) -> float:
    return 0.5 * math.erfc((mean - x) / sd / _ROOT_TWO)


@kernel
def survival(x: float, mean: float, sd: float, c: float) -> float:
    return 0.5 * math.erfc((x - mean) / sd / _ROOT_TWO)


@kernel
def density(x: float, mean: float, sd: float, c: float) -> float:
    z = (x - mean) / sd
    return math.exp(-0.5 * z * z) / sd / _ROOT_TAU


@kernel
def hazard(x: float, mean: float, sd: float, c: float) -> float:
    return divide(2.0 / _ROOT_TAU, _scaled_erfc((x - mean) / sd / _ROOT_TWO)) / sd


@kernel
def slope(k: int, x: float, mean: float, sd: float, c: float) -> float:
    return 1.0 if k == 0 else (x - mean) / sd


@kernel
def score(k: int, x: float, mean: float, sd: float, c: float) -> float:
    z = (x - mean) / sd
    return (z if k == 0 else z * z - 1.0) / sd


@kernel
def cdf_slope(k: int, x: float, mean: float, sd: float, c: float) -> float:
    return -times(density(x, mean, sd, c), slope(k, x, mean, sd, c))


@kernel
def weak_constant(k: int, mean: float, sd: float, c: float) -> float:
    return (1.0 / _ROOT_TAU if k == 0 else 1.0) / sd


@kernel
def weak_sample(k: int, side: int, u: float, v: float, mean: float, sd: float, c: float) -> float:
    if k == 0:
        return mean + side * sd * math.sqrt(2.0 * unit_exponential(u))
    z = _inverse(u)
    if side > 0:  # a two-sided Maxwell variate: the length of z and two more normals, with the sign of z
        z = math.copysign(math.sqrt(z * z + 2.0 * unit_exponential(v)), z)
    return mean + sd * z


NORMAL = Family(
    name="normal",
    arguments=("mean", "sd"),
    kind="continuous",
    rule="a finite mean and a finite sd > 0",
    accepts=accepts,
    sample=quantile,
    quantile=quantile,
    cdf=cdf,
    survival=survival,
    density=density,
    hazard=hazard,
    slope=slope,
    score=score,
    cdf_slope=cdf_slope,
    weak_constant=weak_constant,
    weak_sample=weak_sample,
    has_weak=(True, True),
    has_score=(True, True),
    whole=(False, False),
)


class Normal(Simple):
    """The normal law. It is not cut off at 0, and a negative delay is an error."""

    def __init__(self, mean: Value, sd: Value) -> None:
        self._define(NORMAL, mean, sd)
