"""The laws as users build and query them."""

import math

import numpy as np
import pytest
from scipy import stats
from support.laws import LEVELS

from gsmp import laws
from gsmp.errors import ModelError
from gsmp.expressions import Number
from gsmp.laws import Deterministic, Empirical, Exponential, Mixture, Poisson, Uniform
from gsmp.model import Model


@pytest.mark.parametrize(
    ("law", "oracle"),
    [
        (Exponential(rate=4), stats.expon(scale=0.25)),
        (Exponential(mean=4), stats.expon(scale=4)),
        (laws.Erlang(k=3, mean=6), stats.gamma(3, scale=2)),
        (laws.Gamma(shape=2, scale=3), stats.gamma(2, scale=3)),
        (laws.Weibull(shape=2, scale=3), stats.weibull_min(2, scale=3)),
        (laws.Lognormal(mu=0, sigma=2), stats.lognorm(2)),
        (laws.Lognormal(mean=math.exp(2), sd=stats.lognorm(2).std()), stats.lognorm(2)),
        (laws.Normal(mean=2, sd=3), stats.norm(2, 3)),
        (Uniform(low=2, high=3), stats.uniform(2, 1)),
        (laws.Triangular(low=1, mode=1, high=5), stats.triang(0, 1, 4)),
        (laws.Triangular(low=1, mode=5, high=5), stats.triang(1, 1, 4)),
        (laws.Pert(low=1, mode=1, high=5), stats.beta(1, 5, 1, 4)),
        (laws.Beta(a=2, b=3), stats.beta(2, 3)),
        (laws.Pareto(shape=2, scale=3), stats.pareto(2, scale=3)),
        (laws.Bernoulli(p=0.3), stats.bernoulli(0.3)),
        (laws.Binomial(n=5, p=0.3), stats.binom(5, 0.3)),
        (laws.Geometric(p=0.3), stats.geom(0.3)),
        (Poisson(mean=3), stats.poisson(3)),
    ],
    ids=lambda law: repr(law) if isinstance(law, laws.Law) else "",
)
def test_named_arguments_mean_what_they_say(law, oracle):
    assert [law.quantile(u) for u in LEVELS] == pytest.approx(oracle.ppf(LEVELS))
    assert (law.quantile(0), law.quantile(1)) == oracle.support()


@pytest.mark.parametrize(
    "law",
    [laws.Geometric(0.3), laws.Binomial(9, 0.4), laws.Binomial(400, 0.4), Poisson(3), Poisson(90)],
    ids=repr,
)
def test_a_discrete_quantile_inverts_the_cdf_at_its_jumps(law):
    for x in range(int(law.quantile(0.001)), int(law.quantile(0.999))):
        assert (law.quantile(law.cdf(x)), law.quantile(law.cdf(x) + 1e-9)) == (x, x + 1)


@pytest.mark.parametrize(
    ("law", "value"),
    [
        (Deterministic(2), 2),
        (Deterministic(math.inf), math.inf),
        (laws.Triangular(2, 2, 2), 2),
        (laws.Pert(2, 2, 2), 2),
        (laws.Bernoulli(0), 0),
        (laws.Bernoulli(1), 1),
        (laws.Binomial(0, 0.5), 0),
        (laws.Binomial(4, 1), 4),
        (laws.Geometric(1), 1),
        (Poisson(0), 0),
    ],
    ids=repr,
)
def test_a_law_may_be_a_constant(law, value):
    assert {law.quantile(u) for u in (0, *LEVELS, 1)} == {value}
    assert (law.cdf(math.nextafter(value, -1)), law.cdf(value)) == (0, 1)


def test_derivatives_come_by_argument_and_leave_out_whole_ones():
    assert laws.Erlang(2, 4).sample_derivative(6) == {"mean": 1.5}
    assert laws.Normal(1, 2).score(5) == {"mean": 1.0, "sd": 1.5}
    assert Deterministic(3).sample_derivative(3) == {"value": 1.0}


def test_an_empirical_law_is_that_of_its_values():
    values = [3.5, 1, 2, 2, 9]
    law = Empirical(np.array(values))
    levels = [0, 0.2, 0.21, 0.6, 0.8, 1]
    assert [law.quantile(u) for u in levels] == [1, 1, 2, 2, 3.5, 9]
    assert [(law.cdf(x), law.density(x), law.hazard(x)) for x in (0, 2, 9)] == [
        (0, 0, 0),
        (0.6, 0.4, 0.5),
        (1, 0.2, 1),
    ]


def hyperexponential(weight=0.3, rate=2.0):
    return Mixture([weight], [Exponential(rate=rate), stats.expon(scale=4)])


def test_a_mixture_weighs_its_laws():
    law = hyperexponential()
    for u in LEVELS:
        x = law.quantile(u)
        density = 0.3 * stats.expon.pdf(x, scale=0.5) + 0.7 * stats.expon.pdf(x, scale=4)
        assert 0.3 * stats.expon.cdf(x, scale=0.5) + 0.7 * stats.expon.cdf(x, scale=4) == pytest.approx(u)
        assert (law.cdf(x), law.density(x), law.hazard(x)) == pytest.approx((u, density, density / (1 - u)))
    assert law.hazard(1e5) == 0.25


@pytest.mark.parametrize(
    ("name", "argument", "at"), [("weights[0]", "weight", 0.3), ("laws[0].rate", "rate", 2)]
)
def test_a_mixtures_score_matches_differences(name, argument, at):
    up, down = (hyperexponential(**{argument: at + step}).density(0.8) for step in (1e-6, -1e-6))
    assert hyperexponential().score(0.8)[name] == pytest.approx(math.log(up / down) / 2e-6, rel=1e-6)


def test_a_mixture_may_have_atoms_and_gaps():
    law = Mixture([0.25, 0.5], [Deterministic(0), Uniform(1, 2), Deterministic(math.inf)])
    assert [law.quantile(u) for u in (0, 0.25, 0.5, 0.75, 0.8)] == pytest.approx([0, 0, 1.5, 2, math.inf])


def test_rebuild_replaces_every_expression_and_leaves_the_original():
    theta = Model("m").parameter("theta", 0.5)
    law = Mixture([theta, 0.5], [Exponential(mean=theta), Empirical([1])])
    twin = laws.rebuild(law, lambda part: Number(0.5) if part is theta else part)
    assert twin.cdf(1) == pytest.approx(1 - math.exp(-2) / 2)
    assert repr(law) == "mixture([theta, 0.5], [exponential(mean=theta), empirical([1.0])])"


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Exponential(2), "a rate or a mean"),
        (lambda: Exponential(rate=1, mean=1), "exactly one"),
        (lambda: Exponential(rate=0), "rate > 0"),
        (lambda: Exponential(rate="2"), "exponential's rate"),
        (lambda: laws.Lognormal(mu=1, sd=1), "either mean= and sd="),
        (lambda: laws.Erlang(2.5, 1), "whole k"),
        (lambda: laws.Gamma(math.nan, 1), "shape > 0"),
        (lambda: Uniform(2, 2), "low < high"),
        (lambda: laws.Pert(1, 4, 3), "low <= mode <= high"),
        (lambda: laws.Binomial(3, 1.1), "p <= 1"),
        (lambda: Empirical([]), "no values"),
        (lambda: Empirical([1, math.inf]), "value 2"),
        (lambda: Mixture([], []), "at least one law"),
        (lambda: Mixture([0.5], [Poisson(1)] * 3), "as many weights"),
        (lambda: Mixture([0.5, 0.4], [Poisson(1)] * 2), "sum to 0.9"),
        (lambda: Mixture([-0.5], [Poisson(1)] * 2), "between 0 and 1"),
        (lambda: Mixture([0.5, 0.2], [Poisson(1)] * 3, representation=2), "two laws"),
        (lambda: Mixture([0.5], [Poisson(1), Uniform(0, 1)]).density(1), "all continuous or all discrete"),
        (lambda: Deterministic(1).score(1), "no score"),
        (lambda: Poisson(1).quantile(1.5), "from 0 to 1"),
        (lambda: Poisson(1).cdf(math.nan), "one number"),
    ],
)
def test_bad_input_is_refused(make, words):
    with pytest.raises(ModelError, match=words):
        make()
