"""The exponential law, by rate and by mean."""

from __future__ import annotations

import math
from typing import Never

from gsmp.errors import ModelError
from gsmp.expressions import Value
from gsmp.kernels import kernel
from gsmp.laws.base import Family, Simple
from gsmp.laws.numerics import (
    log1m,
    positive,
    times,
    unit_exponential,
)


@kernel
def _accepts(a: float, b: float, c: float) -> bool:
    return positive(a)


@kernel
def _rate_sample(u: float, rate: float, b: float, c: float) -> float:
    return unit_exponential(u) / rate


@kernel
def _rate_quantile(u: float, rate: float, b: float, c: float) -> float:
    return -log1m(u) / rate


@kernel
def _rate_cdf(x: float, rate: float, b: float, c: float) -> float:
    return -math.expm1(-rate * x) if x > 0.0 else 0.0


@kernel
def _rate_survival(x: float, rate: float, b: float, c: float) -> float:
    return math.exp(-rate * x) if x > 0.0 else 1.0


@kernel
def _rate_density(x: float, rate: float, b: float, c: float) -> float:
    return rate * math.exp(-rate * x) if x >= 0.0 else 0.0


@kernel
def _rate_hazard(x: float, rate: float, b: float, c: float) -> float:
    return rate if x >= 0.0 else 0.0


@kernel
def _rate_slope(k: int, x: float, rate: float, b: float, c: float) -> float:
    return -x / rate


@kernel
def _rate_score(k: int, x: float, rate: float, b: float, c: float) -> float:
    return 1.0 / rate - x


@kernel
def _rate_cdf_slope(k: int, x: float, rate: float, b: float, c: float) -> float:
    return times(x, math.exp(-rate * x)) if x > 0.0 else 0.0


@kernel
def _weak_constant(k: int, a: float, b: float, c: float) -> float:
    return 1.0 / a


@kernel
def _rate_weak_sample(k: int, side: int, u: float, v: float, rate: float, b: float, c: float) -> float:
    return _rate_sample(u, rate, b, c) + (_rate_sample(v, rate, b, c) if side < 0 else 0.0)


@kernel
def _mean_sample(u: float, mean: float, b: float, c: float) -> float:
    return unit_exponential(u) * mean


@kernel
def _mean_quantile(u: float, mean: float, b: float, c: float) -> float:
    return -log1m(u) * mean


@kernel
def _mean_cdf(x: float, mean: float, b: float, c: float) -> float:
    return -math.expm1(-x / mean) if x > 0.0 else 0.0


@kernel
def _mean_survival(x: float, mean: float, b: float, c: float) -> float:
    return math.exp(-x / mean) if x > 0.0 else 1.0


@kernel
def _mean_density(x: float, mean: float, b: float, c: float) -> float:
    return math.exp(-x / mean) / mean if x >= 0.0 else 0.0


@kernel
def _mean_hazard(x: float, mean: float, b: float, c: float) -> float:
    return 1.0 / mean if x >= 0.0 else 0.0


@kernel
def _mean_slope(k: int, x: float, mean: float, b: float, c: float) -> float:
    return x / mean


@kernel
def _mean_score(k: int, x: float, mean: float, b: float, c: float) -> float:
    return (x / mean - 1.0) / mean


@kernel
def _mean_cdf_slope(k: int, x: float, mean: float, b: float, c: float) -> float:
    return times(-x / mean, _mean_density(x, mean, b, c))


@kernel
def _mean_weak_sample(k: int, side: int, u: float, v: float, mean: float, b: float, c: float) -> float:
    return _mean_sample(u, mean, b, c) + (_mean_sample(v, mean, b, c) if side > 0 else 0.0)


BY_RATE = Family(
    name="exponential",
    arguments=("rate",),
    kind="continuous",
    rule="a finite rate > 0",
    accepts=_accepts,
    sample=_rate_sample,
    slope=_rate_slope,
    quantile=_rate_quantile,
    cdf=_rate_cdf,
    survival=_rate_survival,
    density=_rate_density,
    hazard=_rate_hazard,
    score=_rate_score,
    cdf_slope=_rate_cdf_slope,
    weak_constant=_weak_constant,
    weak_sample=_rate_weak_sample,
    has_weak=(True,),
    has_score=(True,),
    whole=(False,),
    memoryless=True,
)
BY_MEAN = Family(
    name="exponential",
    arguments=("mean",),
    kind="continuous",
    rule="a finite mean > 0",
    accepts=_accepts,
    sample=_mean_sample,
    slope=_mean_slope,
    quantile=_mean_quantile,
    cdf=_mean_cdf,
    survival=_mean_survival,
    density=_mean_density,
    hazard=_mean_hazard,
    score=_mean_score,
    cdf_slope=_mean_cdf_slope,
    weak_constant=_weak_constant,
    weak_sample=_mean_weak_sample,
    has_weak=(True,),
    has_score=(True,),
    whole=(False,),
    scale=0,
    memoryless=True,
)


class Exponential(Simple):
    """The memoryless law. Name either its `rate` or its `mean`."""

    def __init__(self, *unnamed: Never, rate: Value | None = None, mean: Value | None = None) -> None:
        if unnamed:
            raise ModelError(
                f"exponential({unnamed[0]}) could mean a rate or a mean: "
                f"write exponential(rate={unnamed[0]}) or exponential(mean={unnamed[0]})"
            )
        if rate is not None and mean is None:
            self._define(BY_RATE, rate)
        elif mean is not None and rate is None:
            self._define(BY_MEAN, mean)
        else:
            raise ModelError("exponential needs exactly one of rate= and mean=")
