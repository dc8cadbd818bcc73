"""Each family against scipy.stats, and its derivatives against differences of scipy's functions."""

import math

import numpy as np
import pytest
from scipy import stats
from support.laws import CASES, FAMILIES, LEVELS, ORACLES, label, padded

from gsmp.laws import LAWS, erlang, exponential, gamma, lognormal, normal, pareto, uniform, weibull
from gsmp.laws.base import Simple

ARGUMENTS = [
    pytest.param(*case.values, k, id=f"{case.id}-{name}")
    for case in CASES
    for k, name in enumerate(case.values[0].arguments)
    if not case.values[0].whole[k]
]


def oracle(family, values):
    return ORACLES[family][0](*values)


def mass(law, x):
    return law.pmf(x) if hasattr(law, "pmf") else law.pdf(x)


def difference(family, values, k, function):
    step = 1e-6 * abs(values[k])
    up, down = ([*values[:k], values[k] + side * step, *values[k + 1 :]] for side in (1, -1))
    return (function(oracle(family, up)) - function(oracle(family, down))) / (2 * step)


def each(function, points, values, *first):
    return np.array([function(*first, float(x), *padded(values)) for x in points])


def test_every_law_of_one_family_is_tried_here():
    assert {family.name for family in FAMILIES} == {n for n, law in LAWS.items() if law.__base__ is Simple}


@pytest.mark.parametrize(("family", "values"), CASES)
def test_functions_match_scipy(family, values):
    law, levels = oracle(family, values), [1e-7, *LEVELS, 1 - 1e-7]
    inside = law.ppf(levels)
    assert each(family.quantile, levels, values) == pytest.approx(inside, rel=1e-8, abs=0)
    x = np.r_[inside, inside + 0.25, law.support()[0] - 1.0, -1e9, 1e9]
    x = x[np.isfinite(x)]
    assert each(family.cdf, x, values) == pytest.approx(law.cdf(x), rel=1e-7, abs=1e-250)
    assert each(family.survival, x, values) == pytest.approx(law.sf(x), rel=1e-7, abs=1e-15)
    assert each(family.density, x, values) == pytest.approx(mass(law, x), rel=1e-7, abs=1e-250)
    reached = law.sf(inside - (family.kind == "discrete"))
    assert each(family.hazard, inside, values) == pytest.approx(mass(law, inside) / reached, rel=1e-7)


@pytest.mark.parametrize(("family", "values"), CASES)
def test_samples_follow_the_law(family, values):
    law, random = oracle(family, values), np.random.default_rng(1)
    x = each(family.sample, random.random(10_000), values)
    levels = law.cdf(x)
    if family.kind == "discrete":  # spread over each jump of the cdf, the levels are uniform again
        levels -= random.random(len(x)) * law.pmf(x)
    assert stats.kstest(levels, "uniform").pvalue > 1e-4


@pytest.mark.parametrize(("family", "values", "k"), ARGUMENTS)
def test_derivatives_match_differences(family, values, k):
    x = oracle(family, values).ppf(LEVELS)
    close = {"rel": 2e-5, "abs": 1e-7 / abs(values[k])}
    score = difference(family, values, k, lambda law: np.log(mass(law, x)))
    assert each(family.score, x, values, k) == pytest.approx(score, **close)
    between = np.r_[x, x + 0.25, -1e9, 1e9]
    cdf_slope = difference(family, values, k, lambda law: law.cdf(between))
    assert each(family.cdf_slope, between, values, k) == pytest.approx(cdf_slope, **close)
    slope = difference(family, values, k, lambda law: law.ppf(LEVELS))
    assert each(family.slope, x, values, k) == pytest.approx(slope, **close)


@pytest.mark.parametrize(("family", "values", "k"), ARGUMENTS)
def test_slope_is_that_of_the_sampler(family, values, k):
    step = 1e-6 * abs(values[k])
    up, down = ([*values[:k], values[k] + side * step, *values[k + 1 :]] for side in (1, -1))
    moved = (each(family.sample, LEVELS, up) - each(family.sample, LEVELS, down)) / (2 * step)
    x = each(family.sample, LEVELS, values)
    assert each(family.slope, x, values, k) == pytest.approx(moved, rel=2e-5, abs=1e-7 / abs(values[k]))
    if family.scale == k:
        assert moved == pytest.approx(x / values[k], rel=1e-6)


@pytest.mark.parametrize(("family", "values", "k"), ARGUMENTS)
def test_a_score_is_claimed_exactly_where_the_support_stays(family, values, k):
    moved = [*values[:k], values[k] * 1.001, *values[k + 1 :]]
    stays = oracle(family, moved).support() == pytest.approx(oracle(family, values).support())
    assert family.has_score[k] == stays


def weak_derivative(family, values, k, reward):
    """c (E reward(plus) - E reward(minus)) and its standard error, on scrambled Sobol' nets."""
    values, means = padded(values), []
    for seed in range(8):
        net = stats.qmc.Sobol(2, seed=seed).random_base2(9).tolist()
        plus, minus = (np.array([family.weak_sample(k, s, u, v, *values) for u, v in net]) for s in (1, -1))
        means.append(family.weak_constant(k, *values) * np.mean(reward(plus) - reward(minus), axis=-1))
    return np.mean(means, axis=0), stats.sem(means)


def expectation(law, reward):
    if hasattr(law, "pmf"):
        x = np.arange(law.ppf(1 - 1e-14) + 5)
        return reward(x) @ law.pmf(x)
    return reward(law.ppf((np.arange(4000) + 0.5) / 4000)).mean(axis=-1)


@pytest.mark.parametrize(
    ("family", "values", "k"), [p for p in ARGUMENTS if p.values[0].has_weak[p.values[2]]]
)
def test_weak_derivative_matches_quadrature(family, values, k):
    """This covers each row of Table 1 of Fu (2005) in which the parameter is one argument."""
    law = oracle(family, values)
    centre, spread = law.ppf(0.7), law.ppf(0.95) - law.ppf(0.05)

    def reward(x):
        step = np.tanh(3 * (x - centre) / spread)
        return np.array([step, step**2])  # one feels a shift, the other a change of spread

    exact = difference(family, values, k, lambda moved: expectation(moved, reward))
    value, stderr = weak_derivative(family, values, k, reward)
    assert max(stderr) < 0.03 * max(abs(exact))
    assert all(abs(value - exact) <= 6 * stderr + 1e-4 * max(abs(exact)))


@pytest.mark.parametrize(("along", "exact"), [((1, 1), 2 * 2.0), ((-1, 1), 2 * 1.5 / 3)])
def test_weak_derivatives_of_a_uniform_in_its_centre_and_half_width(along, exact):
    """The two other rows of the table: on 2 ± 1.5, E X**2 is centre**2 + half_width**2 / 3."""
    parts = [weak_derivative(uniform.UNIFORM, (0.5, 3.5), k, np.square)[0] for k in (0, 1)]
    assert np.dot(along, parts) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(
    ("family", "values", "x", "exact"),
    [
        (exponential.BY_MEAN, (2,), 1e6, 0.5),
        (erlang.ERLANG, (2, 2), 1e4, 1e4 / (1 + 1e4)),
        (gamma.GAMMA, (2, 1), 1e4, 1e4 / (1 + 1e4)),
        (weibull.WEIBULL, (2, 1), 1e3, 2e3),
        (normal.NORMAL, (0, 1), 1e3, 1e3 + 1e-3),
        (lognormal.BY_LOGARITHM, (0, 0.01), math.exp(10), (1e3 + 1e-3) / 0.01 / math.exp(10)),
        (pareto.PARETO, (50, 1), 1e20, 50e-20),
    ],
    ids=lambda value: label(value) if hasattr(value, "hazard") else "",
)
def test_hazard_holds_where_the_survival_underflows(family, values, x, exact):
    assert family.survival(x, *padded(values)) == 0
    assert family.hazard(x, *padded(values)) == pytest.approx(exact, rel=1e-9, abs=0)
