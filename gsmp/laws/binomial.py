"""The binomial law."""

from __future__ import annotations

import math

from gsmp.expressions import Value
from gsmp.kernels import kernel, special
from gsmp.laws.base import Family, Simple
from gsmp.laws.numerics import (
    clip,
    divide,
    exp,
    floor,
    log,
    log1m,
    times,
    zero_in,
)

_lower, _upper = special("betainc", 3), special("betaincc", 3)
_log_beta, _normal_quantile = special("betaln", 2), special("ndtri", 1)


@kernel
def _accepts(n: float, p: float, c: float) -> bool:
    return 0.0 <= n <= 1e9 and n == floor(n) and 0.0 <= p <= 1.0


@kernel
def _cdf(x: float, n: float, p: float, c: float) -> float:
    if x < 0.0 or x >= n:
        return 0.0 if x < 0.0 else 1.0
    if p < 1e-3:  # 1 - p would lose p's digits; otherwise the plain function is much the faster
        return _upper(floor(x) + 1.0, n - floor(x), p)
    return _lower(n - floor(x), floor(x) + 1.0, 1.0 - p)


@kernel
def _survival(x: float, n: float, p: float, c: float) -> float:
    if x < 0.0 or x >= n:
        return 1.0 if x < 0.0 else 0.0
    return _lower(floor(x) + 1.0, n - floor(x), p)


@kernel
def _density(x: float, n: float, p: float, c: float) -> float:
    if x < 0.0 or x > n or x != floor(x):
        return 0.0
    return exp(times(x, log(p)) + times(n - x, log1m(p)) - _log_beta(x + 1.0, n - x + 1.0)) / (n + 1.0)


@kernel
def _quantile(u: float, n: float, p: float, c: float) -> float:
    if p == 0.0 or n == 0.0:
        return 0.0
    if p == 1.0 or u >= 1.0:
        return n
    x, log_none = 0.0, n * log1m(p)
    if log_none > -60.0 or u <= 0.0:
        total = mass = math.exp(log_none)
        while total < u * (1.0 - 1e-15) and x < n and mass > 1e-17 * total:
            mass *= (n - x) / (x + 1.0) * (p / (1.0 - p))
            total += mass
            x += 1.0
        return x
    z = _normal_quantile(u)
    guess = n * p + z * math.sqrt(n * p * (1.0 - p)) + (1.0 - 2.0 * p) * (z * z - 1.0) / 6.0
    x = clip(floor(guess + 0.5), 0.0, n)
    while _cdf(x, n, p, c) < u:
        x += 1.0
    while _cdf(x - 1.0, n, p, c) >= u:
        x -= 1.0
    return x


@kernel
def _hazard(x: float, n: float, p: float, c: float) -> float:
    if x < 0.0 or x > n or x != floor(x) or (p == 0.0 and x > 0.0):
        return 0.0
    reached = _survival(x - 1.0, n, p, c)
    if reached > 1e-200:
        return _density(x, n, p, c) / reached
    total = term = 1.0
    while term > 1e-17 * total:
        term *= (n - x) / (x + 1.0) * divide(p, 1.0 - p)
        total += term
        x += 1.0
    return 1.0 / total


@kernel
def _score(k: int, x: float, n: float, p: float, c: float) -> float:
    return times(x, divide(1.0, p)) - times(n - x, divide(1.0, 1.0 - p)) if k == 1 else 0.0


@kernel
def _cdf_slope(k: int, x: float, n: float, p: float, c: float) -> float:
    return -n * _density(floor(x), n - 1.0, p, c) if k == 1 else 0.0


@kernel
def _weak_constant(k: int, n: float, p: float, c: float) -> float:
    return n


@kernel
def _weak_sample(k: int, side: int, u: float, v: float, n: float, p: float, c: float) -> float:
    return _quantile(u, n - 1.0, p, c) + (1.0 if side > 0 else 0.0) if n > 0.0 else 0.0


def _on_edge(k: int, n: float, p: float, c: float) -> bool:
    return n > 0 and p in (0.0, 1.0)


BINOMIAL = Family(
    name="binomial",
    arguments=("n", "p"),
    kind="discrete",
    rule="a whole n from 0 to 1e9 and 0 <= p <= 1",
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
    has_weak=(False, True),
    has_score=(False, True),
    whole=(True, False),
    on_edge=_on_edge,
)


class Binomial(Simple):
    """The number of successes in `n` trials, each with probability `p`."""

    def __init__(self, n: Value, p: Value) -> None:
        self._define(BINOMIAL, n, p)
