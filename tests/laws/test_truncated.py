"""Truncated and shifted laws as functions, against scipy and against differences of themselves."""

import math
import pickle

import pytest
from scipy import integrate, stats
from support.laws import ORACLES

import gsmp
from gsmp import Exponential, Gamma, Normal, Pareto, Triangular, Truncated, Uniform, Weibull
from gsmp.estimators.execution.fingerprint import fingerprint
from gsmp.laws.base import Simple, argument_values, padded
from gsmp.laws.custom import as_law

LEVELS = [1e-6, 0.1, 0.5, 0.93, 1 - 1e-7]
CONTINUOUS = [family for family in ORACLES if family.kind == "continuous"]


def simple(family, values):
    law = Simple()
    law._define(family, *values)
    return law


def assert_derivatives_are_differences(law):
    family, values = law.family, argument_values(law)

    def difference(function, x, k):
        step = 1e-6 * (abs(values[k]) or 1)
        moved = ([value + side * step * (j == k) for j, value in enumerate(values)] for side in (1, -1))
        up, down = (function(x, *arguments) for arguments in moved)
        return pytest.approx((up - down) / (2 * step), rel=2e-4, abs=1e-6 * max(1, abs(up)))

    for u in (0.2, 0.7):
        x = law.quantile(u)
        for k in (k for k, is_whole in enumerate(family.whole) if not is_whole):
            assert family.slope(k, x, *values) == difference(family.quantile, u, k)
            assert family.cdf_slope(k, x, *values) == difference(family.cdf, x, k)
            if family.has_score[k]:
                log_density = difference(lambda *given: math.log(family.density(*given)), x, k)
                assert family.score(k, x, *values) == log_density


@pytest.mark.parametrize("family", CONTINUOUS, ids=lambda family: f"{family.name}{family.arguments}")
@pytest.mark.parametrize(("first", "last"), [(0.2, 0.9), (0.6, None), (None, 0.3), (0.7, 0.99)])
def test_every_continuous_law_is_conditioned_on_its_range(family, first, last):
    make, (values, *_) = ORACLES[family]
    oracle = make(*values)
    law = Truncated(simple(family, values), *(end and oracle.ppf(end) for end in (first, last)))
    first, mass = first or 0, (last or 1) - (first or 0)
    for u in LEVELS[1:4]:
        x = oracle.ppf(first + u * mass)
        assert law.quantile(u) == pytest.approx(x, rel=1e-8)
        assert law.cdf(x) == pytest.approx(u, rel=1e-8)
        assert law.density(x) == pytest.approx(oracle.pdf(x) / mass, rel=1e-8)
        assert law.hazard(x) == pytest.approx(oracle.pdf(x) / mass / (1 - u), rel=1e-8)
    assert_derivatives_are_differences(law)


@pytest.mark.parametrize(
    ("law", "oracle"),
    [
        (Truncated(Normal(0, 1), low=30), stats.truncnorm(30, math.inf)),
        (Truncated(Normal(0, 1), 9, 9.5), stats.truncnorm(9, 9.5)),
        (Truncated(Normal(0, 1), high=-30), stats.truncnorm(-math.inf, -30)),
        (Truncated(Exponential(mean=2), low=1000), stats.expon(1000, 2)),
        (Truncated(Pareto(1.5, 1), low=1e40), stats.pareto(1.5, scale=1e40)),
        (Truncated(Weibull(0.5, 1), 1e4, 2e4), stats.truncweibull_min(0.5, 1e4, 2e4)),
    ],
    ids=["normal", "narrow", "below", "exponential", "pareto", "weibull"],
)
def test_a_range_far_in_a_tail_keeps_its_digits(law, oracle):
    for u in LEVELS:
        x = law.quantile(u)
        assert x == pytest.approx(oracle.ppf(u), rel=1e-8)
        assert law.density(x) == pytest.approx(oracle.pdf(x), rel=1e-8)
    assert_derivatives_are_differences(law)


@pytest.mark.parametrize("law", [Gamma(3, 2), stats.fisk(3), gsmp.Beta(2, 5)], ids=["gamma", "scipy", "beta"])
def test_the_upper_tail_is_inverted(law):
    family, values = as_law(law).family, argument_values(as_law(law))
    low = family.quantile(1 - 1e-9, *values)
    for u in LEVELS[:4]:
        x = Truncated(law, low=low).quantile(u)
        assert family.survival(x, *values) / family.survival(low, *values) == pytest.approx(1 - u, rel=1e-5)


def test_a_custom_law_is_truncated_with_its_derivatives():
    custom = gsmp.CustomLaw(lambda u, mean: -mean * math.log1p(-u), {"mean": 2}, fixed_support=True)
    law, twin = Truncated(custom, 1, 5), Truncated(Exponential(mean=2), 1, 5)
    assert law.quantile(0.4) == pytest.approx(twin.quantile(0.4))
    assert law.sample_derivative(2) == pytest.approx(twin.sample_derivative(2), rel=1e-4)
    assert law.score(2)["mean"] == pytest.approx(twin.score(2)["mean"], rel=1e-4)
    with pytest.raises(gsmp.ModelError, match="holds some of"):  # its survival is 1 - cdf, with few digits
        Truncated(custom, low=60)


def test_a_shift_and_a_scale_keep_the_density_and_the_hazard():
    law, oracle = as_law((3 + Gamma(2, 1.5) * 4 - 1) / 2), stats.gamma(2, 1, 3)
    assert law.quantile(0.3) == pytest.approx(oracle.ppf(0.3))
    assert law.hazard(4) == pytest.approx(oracle.pdf(4) / oracle.sf(4))
    assert law.hazard(0.9) == law.cdf(1) == 0
    assert_derivatives_are_differences(law)
    assert_derivatives_are_differences(Truncated(1 + 2 * Triangular(0, 1, 3), 2, 6))


@pytest.mark.parametrize("k", [2, 3])
def test_the_weak_derivative_in_a_bound_gives_the_slope_of_the_mean(k):
    family, values = (law := Truncated(Normal(1, 2), 0, 4)).family, argument_values(law)

    def mean(step):
        low, high = (values[j] + step * (j == k) for j in (2, 3))
        return stats.truncnorm((low - 1) / 2, (high - 1) / 2, 1, 2).mean()

    plus, minus = (
        integrate.quad(lambda u, side=side: family.weak_sample(k, side, u, 0.5, *values), 0, 1)[0]
        for side in (1, -1)
    )
    assert family.weak_constant(k, *values) * (plus - minus) == pytest.approx(
        (mean(1e-5) - mean(-1e-5)) / 2e-5
    )


def test_bounds_outside_the_support_change_nothing():
    law = Truncated(Uniform(1, 3), low=-math.inf, high=7)
    assert [law.quantile(u) for u in (0, 0.25, 1)] == [1, 1.5, 3]
    assert law.sample_derivative(1.5) == {"uniform_low": 0.75, "uniform_high": 0.25, "low": 0, "high": 0}
    assert Truncated(Gamma(0.5, 1), low=0).sample_derivative(1)["low"] == 0  # where the density is infinite


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Truncated(Normal(0, 1), 2, 2), "needs low < high"),
        (lambda: Truncated(Normal(0, 1), 3, 2), "needs low < high"),
        (lambda: Truncated(Normal(0, 1), math.nan), "holds some of the normal law's probability"),
        (lambda: Truncated(Normal(0, 1), 50), "holds some of"),
        (lambda: Truncated(Normal(0, 1), 1, 1 + 1e-13), "holds some of"),
        (lambda: Truncated(Uniform(0, 1), low=1), "holds some of"),
        (lambda: Truncated(Exponential(mean=1), high=0), "holds some of"),
        (lambda: Truncated(Triangular(2, 2, 2), low=0), "holds some of"),
        (lambda: Truncated(Normal(0, 1)), "needs low=, high= or both"),
        (lambda: Truncated(gsmp.Poisson(3), low=1), "one continuous law"),
        (lambda: Truncated(Normal(0, 1) + Normal(0, 1), low=1), "one continuous law"),
        (lambda: Truncated(gsmp.Mixture([0.5], [Normal(0, 1)] * 2), low=1), "inside a mixture"),
    ],
)
def test_a_bad_range_or_law_is_refused(make, cause):
    with pytest.raises(gsmp.ModelError, match=cause):
        make()


def test_it_survives_pickling_and_has_a_fingerprint_of_its_own():
    law = Truncated(Triangular(0, 1, 3), low=0.5)
    twin = pickle.loads(pickle.dumps(law))
    assert twin.family.sample(0.3, *padded([0, 1, 3, 0.5])) == law.quantile(0.3)
    others = [Truncated(Triangular(0, 1, 3), high=0.5), Truncated(gsmp.Pert(0, 1, 3), low=0.5)]
    others += [Truncated(stats.fisk(c), low=0.5) for c in (2, 3)]
    assert fingerprint(twin) == fingerprint(law)
    assert len({fingerprint(each) for each in (law, *others)}) == 5
