"""The laws of one trial (Bernoulli), and of the number of trials up to a success (geometric)."""

from __future__ import annotations

import math

from gsmp.expressions import Value
from gsmp.kernels import kernel
from gsmp.laws.base import Family, Simple
from gsmp.laws.numerics import (
    INF,
    clip,
    divide,
    floor,
    log1m,
    times,
    zero_in,
)


@kernel
def _trial_accepts(p: float, b: float, c: float) -> bool:
    return 0.0 <= p <= 1.0


@kernel
def _trial_quantile(u: float, p: float, b: float, c: float) -> float:
    return 1.0 if u > 1.0 - p or p == 1.0 else 0.0


@kernel
def _trial_cdf(x: float, p: float, b: float, c: float) -> float:
    return 0.0 if x < 0.0 else 1.0 - p if x < 1.0 else 1.0


@kernel
def _trial_survival(x: float, p: float, b: float, c: float) -> float:
    return 1.0 if x < 0.0 else p if x < 1.0 else 0.0


@kernel
def _trial_density(x: float, p: float, b: float, c: float) -> float:
    return p if x == 1.0 else 1.0 - p if x == 0.0 else 0.0


@kernel
def _trial_hazard(x: float, p: float, b: float, c: float) -> float:
    return 1.0 if x == 1.0 and p > 0.0 else 1.0 - p if x == 0.0 else 0.0


@kernel
def _trial_score(k: int, x: float, p: float, b: float, c: float) -> float:
    return divide(1.0, p if x == 1.0 else p - 1.0)


@kernel
def _trial_cdf_slope(k: int, x: float, p: float, b: float, c: float) -> float:
    return -1.0 if 0.0 <= x < 1.0 else 0.0


@kernel
def _trial_weak_constant(k: int, p: float, b: float, c: float) -> float:
    return 1.0


@kernel
def _trial_weak_sample(k: int, side: int, u: float, v: float, p: float, b: float, c: float) -> float:
    return 1.0 if side > 0 else 0.0


@kernel
def _wait_accepts(p: float, b: float, c: float) -> bool:
    return 1e-14 <= p <= 1.0  # so that every sample is a whole number that a real holds exactly


@kernel
def _wait_quantile(u: float, p: float, b: float, c: float) -> float:
    if p == 1.0:
        return 1.0
    # The allowances keep rounding from tipping the quantile at a jump of the cdf to the next number.
    level = u * (1.0 - 2.0**-53) if u < 1.0 else u
    return clip(-floor(-log1m(level) / log1m(p) * (1.0 - 1e-15)), 1.0, INF)


@kernel
def _wait_cdf(x: float, p: float, b: float, c: float) -> float:
    return -math.expm1(floor(x) * log1m(p)) if x >= 1.0 else 0.0


@kernel
def _wait_survival(x: float, p: float, b: float, c: float) -> float:
    return math.exp(floor(x) * log1m(p)) if x >= 1.0 else 1.0


@kernel
def _wait_hazard(x: float, p: float, b: float, c: float) -> float:
    return p if x >= 1.0 and x == floor(x) else 0.0


@kernel
def _wait_density(x: float, p: float, b: float, c: float) -> float:
    return _wait_hazard(x, p, b, c) * _wait_survival(x - 1.0, p, b, c)


@kernel
def _wait_score(k: int, x: float, p: float, b: float, c: float) -> float:
    return 1.0 / p - times(x - 1.0, divide(1.0, 1.0 - p))


@kernel
def _wait_cdf_slope(k: int, x: float, p: float, b: float, c: float) -> float:
    return times(floor(x), _wait_survival(x - 1.0, p, b, c)) if x >= 1.0 else 0.0


@kernel
def _wait_weak_constant(k: int, p: float, b: float, c: float) -> float:
    return 1.0 / p


@kernel
def _wait_weak_sample(k: int, side: int, u: float, v: float, p: float, b: float, c: float) -> float:
    return _wait_quantile(u, p, b, c) + (_wait_quantile(v, p, b, c) if side < 0 else 0.0)


def _on_edge(k: int, p: float, b: float, c: float) -> bool:
    return p in (0.0, 1.0)


BERNOULLI = Family(
    name="bernoulli",
    arguments=("p",),
    kind="discrete",
    rule="0 <= p <= 1",
    accepts=_trial_accepts,
    sample=_trial_quantile,
    slope=zero_in,
    quantile=_trial_quantile,
    cdf=_trial_cdf,
    survival=_trial_survival,
    density=_trial_density,
    hazard=_trial_hazard,
    score=_trial_score,
    cdf_slope=_trial_cdf_slope,
    weak_constant=_trial_weak_constant,
    weak_sample=_trial_weak_sample,
    has_weak=(True,),
    has_score=(True,),
    whole=(False,),
    on_edge=_on_edge,
)
GEOMETRIC = Family(
    name="geometric",
    arguments=("p",),
    kind="discrete",
    rule="1e-14 <= p <= 1",
    accepts=_wait_accepts,
    sample=_wait_quantile,
    slope=zero_in,
    quantile=_wait_quantile,
    cdf=_wait_cdf,
    survival=_wait_survival,
    density=_wait_density,
    hazard=_wait_hazard,
    score=_wait_score,
    cdf_slope=_wait_cdf_slope,
    weak_constant=_wait_weak_constant,
    weak_sample=_wait_weak_sample,
    has_weak=(True,),
    has_score=(True,),
    whole=(False,),
    on_edge=_on_edge,
)


class Bernoulli(Simple):
    """1 with probability `p`, else 0."""

    def __init__(self, p: Value) -> None:
        self._define(BERNOULLI, p)


class Geometric(Simple):
    """The number of trials up to and including the first success: 1, 2, ..., with mean 1 / p."""

    def __init__(self, p: Value) -> None:
        self._define(GEOMETRIC, p)
