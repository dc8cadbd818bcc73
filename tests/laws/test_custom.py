"""Users' own laws against the built-in laws that they copy, and scipy's laws against themselves."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from support.laws import LEVELS

from gsmp import laws
from gsmp.errors import ModelError
from gsmp.laws import CustomLaw
from gsmp.laws.base import argument_values
from gsmp.laws.custom import as_law
from gsmp.model import Model


def weibull_quantile(u, shape, scale):
    return scale * (-math.log1p(-u)) ** (1 / shape)


def weibull_cdf(x, shape, scale):
    return 1 - math.exp(-((x / scale) ** shape))


def weibull_density(x, shape, scale):
    return shape / scale * (x / scale) ** (shape - 1) * math.exp(-((x / scale) ** shape))


def geometric_quantile(u, p):
    return max(1, math.ceil(math.log1p(-u) / math.log1p(-p)))


def normal_quantile(u, mean, sd):
    from scipy.special import ndtri

    return mean + sd * ndtri(u)


def pareto_quantile(u, shape, scale):
    return scale * (1 - u) ** (-1 / shape)


WEIBULL = {"cdf": weibull_cdf, "density": weibull_density}
COPIES = [
    *[
        (
            laws.Weibull,
            weibull_quantile,
            {"shape": shape, "scale": scale},
            {role: WEIBULL[role] for role in roles},
        )
        for shape, scale in [(1.7, 2.0), (0.6, 1e-7)]
        for roles in [(), ("cdf",), ("density",), ("cdf", "density")]
    ],
    *[(laws.Normal, normal_quantile, {"mean": mean, "sd": 1.5}, {}) for mean in (0.0, 1e-12, 1e4)],
    (laws.Pareto, pareto_quantile, {"shape": 2.5, "scale": 3.0}, {}),
    (laws.Geometric, geometric_quantile, {"p": 0.3}, {"discrete": True}),
    (
        laws.Geometric,
        geometric_quantile,
        {"p": 0.3},
        {"discrete": True, "cdf": lambda x, p: 1 - (1 - p) ** x},
    ),
]


@pytest.mark.parametrize(("built_in", "quantile", "arguments", "options"), COPIES)
def test_a_custom_law_matches_the_built_in_one(built_in, quantile, arguments, options):
    exact, law = built_in(**arguments), CustomLaw(quantile, arguments, **options)
    for u in LEVELS[1:]:
        x = exact.quantile(u)
        assert law.quantile(u) == pytest.approx(x, rel=1e-12)
        for name in ("cdf", "density", "hazard"):
            assert getattr(law, name)(x) == pytest.approx(getattr(exact, name)(x), rel=1e-6)
        assert law.sample_derivative(x) == pytest.approx(exact.sample_derivative(x), rel=1e-5)
        assert law.score(x) == pytest.approx(exact.score(x), rel=2e-3, abs=2e-3 if abs(x) > 1e3 else 1e-5)
        for k in range(len(arguments)):
            ours, theirs = (each.family.cdf_slope(k, x, *argument_values(each)) for each in (law, exact))
            assert ours == pytest.approx(theirs, rel=1e-5)
    for x in (-math.inf, -1e9, 1e9, math.inf):
        assert (law.cdf(x), law.density(x)) == pytest.approx((exact.cdf(x), 0.0), abs=1e-15)


@pytest.mark.parametrize(("built_in", "quantile", "arguments", "options"), COPIES)
def test_derivatives_are_finite_at_the_most_extreme_samples(built_in, quantile, arguments, options):
    law = CustomLaw(quantile, arguments, **options)
    for u in (2.0**-53, 1e-9, 1 - 1e-9, 1 - 2.0**-53):
        x = law.quantile(u)
        assert all(map(math.isfinite, [*law.score(x).values(), *law.sample_derivative(x).values()]))


@pytest.mark.parametrize(
    ("quantile", "arguments"),
    [(weibull_quantile, {"shape": 9, "scale": 1e-7}), (normal_quantile, {"mean": 1e4, "sd": 1})],
)
def test_a_support_that_stays_passes_the_check(quantile, arguments):
    assert CustomLaw(quantile, arguments, fixed_support=True).family.has_score == (True, True)


def test_the_hazard_of_a_new_clock_is_the_limit_at_zero():
    assert CustomLaw(weibull_quantile, {"shape": 1, "scale": 4}).hazard(0) == pytest.approx(0.25)


def test_a_score_is_claimed_only_where_the_user_declares_it():
    arguments = {"shape": 2, "scale": 3}
    for declared, expected in [(False, (False, False)), (True, (True, True)), (["scale"], (False, True))]:
        family = CustomLaw(weibull_quantile, arguments, fixed_support=declared).family
        assert (family.has_score, family.has_weak, family.compiles) == (expected, (False, False), False)


@pytest.mark.parametrize(("p", "expected"), [(0.0, True), (0.4, False), (1.0, True)])
@pytest.mark.parametrize("accepts", [None, lambda p: 0 <= p <= 1])
def test_an_argument_at_the_end_of_its_range_is_seen(p, expected, accepts):
    law = CustomLaw(lambda u, p: u > 1 - p, {"p": p}, discrete=True, accepts=accepts)
    assert law.family.on_edge(0, *argument_values(law)) == expected


def test_a_derivative_is_one_sided_at_the_end_of_an_arguments_range():
    law = CustomLaw(lambda u, a: u + math.sqrt(a) ** 2 * u * u, {"a": 0})
    assert law.sample_derivative(0.5) == pytest.approx({"a": 0.25})


def test_arguments_may_be_parameters_and_state():
    model = Model("m")
    theta, n = model.parameter("theta", 2.0), model.state("n", 0)
    law = CustomLaw(weibull_quantile, {"shape": theta, "scale": 1 + n}, name="mine")
    assert repr(law) == "mine(shape=theta, scale=1 + n)"
    assert law.family.sample(0.3, 2.0, 5.0, 0.0) == weibull_quantile(0.3, 2.0, 5.0)
    with pytest.raises(ModelError, match="no numbers until a model runs"):
        law.cdf(1)


@pytest.mark.parametrize(
    "law", [CustomLaw(weibull_quantile, {"shape": 2, "scale": 3}), as_law(stats.fisk(3))]
)
def test_laws_can_be_sent_to_workers(law):
    assert pickle.loads(pickle.dumps(law)).hazard(1.5) == law.hazard(1.5) > 0


@pytest.mark.parametrize(
    ("quantile", "options", "words"),
    [
        (2.0, {}, "quantile must be a function"),
        (abs, {"cdf": 1}, "cdf must be a function"),
        (abs, {"name": "a\nb"}, "one word"),
        (abs, {"arguments": [1]}, "must be a dict"),
        (abs, {"arguments": dict.fromkeys("abcd", 1)}, "up to three"),
        (abs, {"arguments": {"a": "1"}}, "custom's a: expected a number"),
        (lambda u: u, {"arguments": {"a": 1}}, "quantile function of `custom.a=1.` failed.*keyword argument"),
        (lambda u: None, {}, "quantile function .* failed"),
        (lambda u: math.nan, {}, "NaN"),
        (lambda u: -math.log(u), {}, "must be finite and rise"),
        (lambda u: max(0.2, u), {}, "an atom at 0.2"),
        (lambda u: u + (u > 0.3), {}, "no values between 0.3 and 1.3"),
        (lambda u: u, {"discrete": True}, "must give whole numbers"),
        (lambda u: 2 * u, {"cdf": lambda x: x}, "its cdf at"),
        (lambda u: 2 * u, {"density": lambda x: 1}, "its density at"),
        (lambda u, a: a * u, {"arguments": {"a": 2}, "fixed_support": True}, "ends at 2, which moves with a"),
        (lambda u, a: a * u, {"arguments": {"a": 1e-12}, "fixed_support": True}, "moves with a"),
        (abs, {"accepts": 1}, "accepts must be a function"),
        (
            lambda u, a: a + math.exp(math.log(u)),
            {"arguments": {"a": 1}, "fixed_support": True},
            "ends at 1,",
        ),
        (lambda u, a: a * u, {"arguments": {"a": 2}, "fixed_support": ["b"]}, "unknown argument 'b'"),
        (lambda u, a: a * u, {"arguments": {"a": 2}, "fixed_support": "a"}, "must be a list"),
        (lambda u, a: a * u, {"arguments": {"a": 2}, "accepts": lambda a: a < 1}, "pass its `accepts`"),
        (lambda u, a: a * u, {"arguments": {"a": math.inf}}, "needs finite arguments"),
    ],
)
def test_a_faulty_custom_law_is_refused(quantile, options, words):
    with pytest.raises(ModelError, match=words):
        CustomLaw(quantile, **options)


class _Impostor(stats.rv_continuous):
    def _cdf(self, x):
        return x * x

    def _pdf(self, x):
        return 2 * x


BUILT_IN = [
    stats.expon(scale=2),
    stats.expon(0, 2),
    stats.gamma(a=2.5, scale=2),
    stats.erlang(3),
    stats.chi2(3, scale=2),
    stats.weibull_min(1.5, 0, 2),
    stats.rayleigh(scale=2),
    stats.lognorm(0.5, scale=2),
    stats.pareto(3, scale=2),
    stats.beta(b=3, a=2),
    stats.norm(1, 2),
    stats.uniform(1, 2),
    stats.triang(0.3, 1, 2),
    stats.bernoulli(0.3),
    stats.binom(np.int64(7), 0.3),
    stats.geom(0.3),
    stats.poisson(2.5),
]
WRAPPED = [
    stats.expon(2),
    stats.beta(2, 3, scale=4),
    stats.truncnorm(-1, 2, 3),
    stats.poisson(2.5, loc=1),
    stats.hypergeom(20, 7, 12),
    stats.rv_histogram(([1, 3, 2], [0, 1, 2, 3])),
    stats.rv_discrete(values=([1, 4], [0.3, 0.7])),
    _Impostor(a=0, b=1, name="expon")(),
]


@pytest.mark.parametrize("frozen", BUILT_IN + WRAPPED, ids=lambda law: getattr(law, "dist", law).name)
def test_a_scipy_law_keeps_its_distribution(frozen):
    law, discrete = as_law(frozen), hasattr(getattr(frozen, "dist", frozen), "pmf")
    assert law.family.compiles == (frozen in BUILT_IN)
    assert law.family.kind == ("discrete" if discrete else "continuous")
    assert law.quantile(0) == frozen.support()[0]
    for u in LEVELS:
        x = frozen.ppf(u)
        density = frozen.pmf(x) if discrete else frozen.pdf(x)
        expected = (x, frozen.cdf(x), density, density / frozen.sf(x - discrete))
        assert (law.quantile(u), law.cdf(x + discrete / 2), law.density(x), law.hazard(x)) == pytest.approx(
            expected
        )


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (stats.gamma, r"write gamma\(...\)"),
        (stats.expon, r"write expon\(...\)"),
        (stats.gamma(-1), r"gamma\(a=-1\)` has an argument out of range"),
        (stats.fisk(2, scale=0), "out of range"),
        (stats.gamma([1, 2]), "one number for each argument"),
        (stats.expon(scale=Model("m").parameter("theta", 1.0)), "use a built-in law or CustomLaw"),
        (stats.multivariate_normal([0, 0]), "not a frozen law of one variable"),
        (stats.poisson(2, loc=0.5), "not whole numbers"),
        (stats.rv_discrete(values=([1, 1.5], [0.3, 0.7])), "not whole numbers"),
        (2.5, r"Deterministic\(2.5\)"),
        (laws.Gamma, r"Gamma\(...\)"),
        (math.sqrt, "CustomLaw"),
        ("gamma", "expected a law"),
    ],
)
def test_what_is_no_law_is_refused(given, words):
    with pytest.raises(ModelError, match=words):
        as_law(given)


def test_scipy_is_not_imported_for_other_input():
    code = """
import contextlib, sys
from gsmp.laws import Exponential, custom, fitting
custom.as_law(Exponential(mean=1))
with contextlib.suppress(ValueError):
    custom.as_law(3)
print("scipy.stats" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
