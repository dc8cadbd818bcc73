"""The built-in families, each with scipy's law of the same arguments and values to try it at."""

import math

import pytest
from scipy import stats

from gsmp.laws import (
    beta,
    binomial,
    deterministic,
    erlang,
    exponential,
    gamma,
    lognormal,
    normal,
    pareto,
    pert,
    poisson,
    trials,
    triangular,
    uniform,
    weibull,
)


def _lognormal(mean, sd):
    return stats.lognorm(math.sqrt(math.log1p((sd / mean) ** 2)), scale=mean**2 / math.hypot(mean, sd))


def _pert(low, mode, high):
    width = high - low
    return stats.beta(1 + 4 * (mode - low) / width, 1 + 4 * (high - mode) / width, low, width)


ORACLES = {
    exponential.BY_RATE: (lambda rate: stats.expon(scale=1 / rate), [(0.4,), (300,)]),
    exponential.BY_MEAN: (lambda mean: stats.expon(scale=mean), [(2.5,), (1e-3,)]),
    erlang.ERLANG: (lambda k, mean: stats.gamma(k, scale=mean / k), [(3, 2), (1, 0.5), (12, 7), (13, 7)]),
    gamma.GAMMA: (lambda shape, scale: stats.gamma(shape, scale=scale), [(2.5, 1.5), (0.3, 2), (400, 0.01)]),
    weibull.WEIBULL: (lambda shape, scale: stats.weibull_min(shape, scale=scale), [(1.7, 2), (0.6, 0.3)]),
    lognormal.BY_LOGARITHM: (lambda mu, s: stats.lognorm(s, scale=math.exp(mu)), [(0.3, 0.6), (-2, 1.5)]),
    lognormal.BY_MOMENTS: (_lognormal, [(2, 0.7), (0.5, 1.5)]),
    normal.NORMAL: (stats.norm, [(1.5, 0.7), (-40, 9)]),
    uniform.UNIFORM: (lambda low, high: stats.uniform(low, high - low), [(0.5, 3), (-7, -2)]),
    triangular.TRIANGULAR: (
        lambda low, mode, high: stats.triang((mode - low) / (high - low), low, high - low),
        [(1, 2, 5), (-3, 3.5, 4)],
    ),
    pert.PERT: (_pert, [(1, 2, 5), (-3, 3.5, 4)]),
    beta.BETA: (stats.beta, [(2, 3.5), (0.6, 0.8), (90, 40)]),
    pareto.PARETO: (lambda shape, scale: stats.pareto(shape, scale=scale), [(2.5, 1.5), (0.8, 0.1)]),
    trials.BERNOULLI: (stats.bernoulli, [(0.35,), (0.93,)]),
    trials.GEOMETRIC: (stats.geom, [(0.35,), (0.004,)]),
    binomial.BINOMIAL: (stats.binom, [(7, 0.35), (900, 0.6), (5000, 4e-4)]),
    poisson.POISSON: (stats.poisson, [(2.5,), (59,), (400,)]),
}
FAMILIES = [*ORACLES, deterministic.DETERMINISTIC]
LEVELS = [1e-4, 0.02, 0.31, 0.52, 0.83, 0.999]


def padded(values):
    return (*map(float, values), 0.0, 0.0)[:3]


def label(family, values=None):
    pairs = zip(family.arguments, values or (), strict=False)
    return f"{family.name}({','.join([f'{name}={value}' for name, value in pairs] or family.arguments)})"


CASES = [
    pytest.param(family, values, id=label(family, values))
    for family, (_, tried) in ORACLES.items()
    for values in tried
]
