"""The lognormal law, by the mean and sd of its logarithm (mu, sigma) and by its own."""

from __future__ import annotations

import math
from typing import Never

from gsmp.errors import ModelError
from gsmp.expressions import Value
from gsmp.kernels import kernel
from gsmp.laws import normal
from gsmp.laws.base import Family, Simple
from gsmp.laws.numerics import (
    divide,
    exp,
    log,
    positive,
    times,
)


@kernel
def _quantile(u: float, mu: float, sigma: float, c: float) -> float:
    return exp(normal.quantile(u, mu, sigma, c))


@kernel
def _cdf(x: float, mu: float, sigma: float, c: float) -> float:
    return normal.cdf(log(x), mu, sigma, c)


@kernel
def _survival(x: float, mu: float, sigma: float, c: float) -> float:
    return normal.survival(log(x), mu, sigma, c)


@kernel
def _density(x: float, mu: float, sigma: float, c: float) -> float:
    return normal.density(log(x), mu, sigma, c) / x if x > 0.0 else 0.0


@kernel
def _hazard(x: float, mu: float, sigma: float, c: float) -> float:
    return normal.hazard(log(x), mu, sigma, c) / x if positive(x) else 0.0


@kernel
def _slope(k: int, x: float, mu: float, sigma: float, c: float) -> float:
    return x if k == 0 else times(x, (log(x) - mu) / sigma)


@kernel
def _score(k: int, x: float, mu: float, sigma: float, c: float) -> float:
    return normal.score(k, log(x), mu, sigma, c)


@kernel
def _cdf_slope(k: int, x: float, mu: float, sigma: float, c: float) -> float:
    return normal.cdf_slope(k, log(x), mu, sigma, c)


@kernel
def _weak_sample(k: int, side: int, u: float, v: float, mu: float, sigma: float, c: float) -> float:
    return exp(normal.weak_sample(k, side, u, v, mu, sigma, c))


@kernel
def _moments_accepts(mean: float, sd: float, c: float) -> bool:
    return positive(mean) and positive(sd) and 1e-150 < sd / mean < 1e150


@kernel
def _of_logarithm(mean: float, sd: float) -> tuple[float, float]:
    """mu and sigma."""
    variance = math.log1p((sd / mean) * (sd / mean))
    return math.log(mean) - 0.5 * variance, math.sqrt(variance)


@kernel
def _chain(k: int, mean: float, sd: float, sigma: float) -> tuple[float, float]:
    """The derivatives of mu and sigma in argument k."""
    square = (sd / mean) * (sd / mean)
    half = square / (1.0 + square) / (-mean if k == 0 else sd)  # half that of sigma squared
    return (1.0 / mean if k == 0 else 0.0) - half, half / sigma


@kernel
def _moments_quantile(u: float, mean: float, sd: float, c: float) -> float:
    mu, sigma = _of_logarithm(mean, sd)
    return _quantile(u, mu, sigma, c)


@kernel
def _moments_cdf(x: float, mean: float, sd: float, c: float) -> float:
    mu, sigma = _of_logarithm(mean, sd)
    return _cdf(x, mu, sigma, c)


@kernel
def _moments_survival(x: float, mean: float, sd: float, c: float) -> float:
    mu, sigma = _of_logarithm(mean, sd)
    return _survival(x, mu, sigma, c)


@kernel
def _moments_density(x: float, mean: float, sd: float, c: float) -> float:
    mu, sigma = _of_logarithm(mean, sd)
    return _density(x, mu, sigma, c)


@kernel
def _moments_hazard(x: float, mean: float, sd: float, c: float) -> float:
    mu, sigma = _of_logarithm(mean, sd)
    return _hazard(x, mu, sigma, c)


@kernel
def _moments_slope(k: int, x: float, mean: float, sd: float, c: float) -> float:
    mu, sigma = _of_logarithm(mean, sd)
    in_mu, in_sigma = _chain(k, mean, sd, sigma)
    return times(x, in_mu + in_sigma * (log(x) - mu) / sigma)


@kernel
def _moments_score(k: int, x: float, mean: float, sd: float, c: float) -> float:
    mu, sigma = _of_logarithm(mean, sd)
    in_mu, in_sigma = _chain(k, mean, sd, sigma)
    z = (log(x) - mu) / sigma
    return (z * (in_mu + in_sigma * z) - in_sigma) / sigma


@kernel
def _moments_cdf_slope(k: int, x: float, mean: float, sd: float, c: float) -> float:
    return -times(_moments_density(x, mean, sd, c), _moments_slope(k, x, mean, sd, c))


@kernel
def _moments_weak_constant(k: int, mean: float, sd: float, c: float) -> float:
    mu, sigma = _of_logarithm(mean, sd)
    in_mu, in_sigma = _chain(k, mean, sd, sigma)
    return abs(in_mu) * normal.weak_constant(0, mu, sigma, c) + abs(in_sigma) / sigma


@kernel
def _moments_weak_sample(k: int, side: int, u: float, v: float, mean: float, sd: float, c: float) -> float:
    """The pair for mu or the pair for sigma, picked by v in proportion to their constants."""
    mu, sigma = _of_logarithm(mean, sd)
    in_mu, in_sigma = _chain(k, mean, sd, sigma)
    share = divide(abs(in_sigma) / sigma, _moments_weak_constant(k, mean, sd, c))
    if v < share:
        return _weak_sample(1, side if in_sigma > 0.0 else -side, u, v / share, mu, sigma, c)
    return _weak_sample(0, side if in_mu > 0.0 else -side, u, v, mu, sigma, c)


BY_LOGARITHM = Family(
    name="lognormal",
    arguments=("mu", "sigma"),
    kind="continuous",
    rule="a finite mu and a finite sigma > 0",
    accepts=normal.accepts,
    sample=_quantile,
    slope=_slope,
    quantile=_quantile,
    cdf=_cdf,
    survival=_survival,
    density=_density,
    hazard=_hazard,
    score=_score,
    cdf_slope=_cdf_slope,
    weak_constant=normal.weak_constant,
    weak_sample=_weak_sample,
    has_weak=(True, True),
    has_score=(True, True),
    whole=(False, False),
)
BY_MOMENTS = Family(
    name="lognormal",
    arguments=("mean", "sd"),
    kind="continuous",
    rule="finite mean > 0 and sd > 0, within a factor 1e150 of each other",
    accepts=_moments_accepts,
    sample=_moments_quantile,
    slope=_moments_slope,
    quantile=_moments_quantile,
    cdf=_moments_cdf,
    survival=_moments_survival,
    density=_moments_density,
    hazard=_moments_hazard,
    score=_moments_score,
    cdf_slope=_moments_cdf_slope,
    weak_constant=_moments_weak_constant,
    weak_sample=_moments_weak_sample,
    has_weak=(True, True),
    has_score=(True, True),
    whole=(False, False),
)


class Lognormal(Simple):
    """exp of a normal variate. Name that normal's `mu` and `sigma`, or this law's own `mean` and `sd`."""

    def __init__(
        self,
        *unnamed: Never,
        mu: Value | None = None,
        sigma: Value | None = None,
        mean: Value | None = None,
        sd: Value | None = None,
    ) -> None:
        if not unnamed and mu is not None and sigma is not None and mean is None and sd is None:
            self._define(BY_LOGARITHM, mu, sigma)
        elif not unnamed and mean is not None and sd is not None and mu is None and sigma is None:
            self._define(BY_MOMENTS, mean, sd)
        else:
            raise ModelError(
                "lognormal needs its arguments by name: either mean= and sd= of the variate itself, "
                "or mu= and sigma= of its logarithm"
            )
