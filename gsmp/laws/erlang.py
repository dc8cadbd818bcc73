"""The Erlang law: a gamma law with a whole number of phases, which is sampled without inversion.

The number of phases has no derivative, so any sample that is linear in the mean is as smooth as inversion.
"""

from __future__ import annotations

import math

from gsmp.expressions import Value
from gsmp.kernels import kernel
from gsmp.laws import gamma
from gsmp.laws.base import Family, Simple
from gsmp.laws.numerics import (
    floor,
    log,
    positive,
    rehash,
    times,
    unit_exponential,
)

_FEW_PHASES = 12.0


@kernel
def _accepts(phases: float, mean: float, c: float) -> bool:
    return 1.0 <= phases <= 1e12 and phases == floor(phases) and positive(mean)


@kernel
def _many_phases(u: float, phases: float) -> float:
    """A gamma variate of unit scale, by Marsaglia and Tsang (2000). Under 1 try in 300 is rejected."""
    centre = phases - 1.0 / 3.0
    used = 0
    while True:
        normal = math.sqrt(-2.0 * math.log(rehash(u, used + 1))) * math.cos(math.tau * rehash(u, used + 2))
        root = 1.0 + normal / math.sqrt(9.0 * centre)
        cube = root * root * root
        used += 3
        if math.log(rehash(u, used)) < 0.5 * normal * normal + centre * (1.0 - cube + log(cube)):
            return centre * cube


@kernel
def _sample(u: float, phases: float, mean: float, c: float) -> float:
    if phases > _FEW_PHASES:
        return _many_phases(u, phases) * (mean / phases)
    product = 1.0 - u
    for number in range(1, int(phases)):
        product *= rehash(u, number)
    return -log(product) * (mean / phases)


@kernel
def _quantile(u: float, phases: float, mean: float, c: float) -> float:
    return gamma.quantile(u, phases, 1.0, c) * (mean / phases)


@kernel
def _cdf(x: float, phases: float, mean: float, c: float) -> float:
    return gamma.cdf(x * phases, phases, mean, c)


@kernel
def _survival(x: float, phases: float, mean: float, c: float) -> float:
    return gamma.survival(x * phases, phases, mean, c)


@kernel
def _density(x: float, phases: float, mean: float, c: float) -> float:
    return phases * gamma.density(x * phases, phases, mean, c)


@kernel
def _hazard(x: float, phases: float, mean: float, c: float) -> float:
    if phases > _FEW_PHASES or x <= 0.0:
        return phases * gamma.hazard(x * phases, phases, mean, c)
    inverse = mean / x / phases
    total = 1.0
    for number in range(1, int(phases)):
        total = 1.0 + number * inverse * total
    return phases / mean / total


@kernel
def _slope(k: int, x: float, phases: float, mean: float, c: float) -> float:
    return x / mean if k == 1 else 0.0


@kernel
def _score(k: int, x: float, phases: float, mean: float, c: float) -> float:
    return phases * (x / mean - 1.0) / mean if k == 1 else 0.0


@kernel
def _cdf_slope(k: int, x: float, phases: float, mean: float, c: float) -> float:
    return -times(_density(x, phases, mean, c), _slope(k, x, phases, mean, c))


@kernel
def _weak_constant(k: int, phases: float, mean: float, c: float) -> float:
    return phases / mean


@kernel
def _weak_sample(k: int, side: int, u: float, v: float, phases: float, mean: float, c: float) -> float:
    return _sample(u, phases, mean, c) + (unit_exponential(v) * (mean / phases) if side > 0 else 0.0)


ERLANG = Family(
    name="erlang",
    arguments=("k", "mean"),
    kind="continuous",
    rule="a whole k from 1 to 1e12 and a finite mean > 0",
    accepts=_accepts,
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
    has_score=(False, True),
    whole=(True, False),
    scale=1,
)


class Erlang(Simple):
    """The sum of `k` equal exponential phases. `mean` is that of the whole sum."""

    def __init__(self, k: Value, mean: Value) -> None:
        self._define(ERLANG, k, mean)
