"""Maximum likelihood against scipy's fits, and its covariance against the scores and repeated sampling."""

import math

import numpy as np
import pytest
from scipy import stats

from gsmp.errors import ModelError
from gsmp.laws import LAWS
from gsmp.laws.fitting import fit
from gsmp.laws.likelihoods import LIKELIHOODS

# The law that makes the data, what is given as known, and scipy's estimates in our arguments.
TRIED = {
    "exponential": (stats.expon(scale=2), {}, lambda x: stats.expon.fit(x, floc=0)[1:]),
    "erlang": (stats.gamma(3, scale=2), {"k": 3}, lambda x: (3, 3 * stats.gamma.fit(x, f0=3, floc=0)[2])),
    "gamma": (stats.gamma(0.7, scale=3), {}, lambda x: stats.gamma.fit(x, floc=0)[::2]),
    "weibull": (stats.weibull_min(1.8, scale=3), {}, lambda x: stats.weibull_min.fit(x, floc=0)[::2]),
    "lognormal": (stats.lognorm(0.6, scale=3), {}, lambda x: stats.norm.fit(np.log(x))),
    "normal": (stats.norm(-1, 2), {}, stats.norm.fit),
    "pareto": (
        stats.pareto(2.5, scale=3),
        {"scale": 3},
        lambda x: stats.pareto.fit(x, floc=0, fscale=3)[::2],
    ),
    "beta": (stats.beta(0.8, 3), {}, lambda x: stats.beta.fit(x, floc=0, fscale=1)[:2]),
    "poisson": (stats.poisson(3.5), {}, lambda x: searched(stats.poisson, x, 10)),
    "geometric": (stats.geom(0.3), {}, lambda x: searched(stats.geom, x, 0.99)),
    "bernoulli": (stats.bernoulli(0.3), {}, lambda x: searched(stats.bernoulli, x, 0.99)),
}


def searched(law, x, most):
    from scipy.optimize import minimize_scalar

    return (minimize_scalar(lambda value: -law.logpmf(x, value).sum(), bounds=(0.01, most)).x,)


def sample(law, size):
    return law.rvs(size, random_state=np.random.default_rng(1))


def information(found, points=2000):
    """Fisher's information as the mean square of the fitted law's own score, by quadrature."""
    law = LAWS[found.law](**found.values)
    nodes = np.linspace(-7, 7, points)
    scores = [law.score(law.quantile(u)) for u in stats.norm.cdf(nodes)]
    matrix = np.array([[score.get(name, 0.0) for name in found.values] for score in scores])
    return matrix.T * stats.norm.pdf(nodes) @ matrix * (nodes[1] - nodes[0])


def test_every_fitted_law_is_tried_here():
    assert set(TRIED) == set(LIKELIHOODS)


@pytest.mark.parametrize("name", TRIED)
def test_estimates_match_scipy_and_covariance_inverts_the_information(name):
    law, known, by_scipy = TRIED[name]
    x = sample(law, 400)
    found = fit(name, x, **known)
    assert (found.law, found.size) == (name, 400)
    assert list(found.values.values()) == pytest.approx(by_scipy(x), rel=2e-4)
    free = np.ix_(*[[argument not in known for argument in found.values]] * 2)
    exact = np.zeros_like(found.covariance)
    exact[free] = np.linalg.inv(information(found)[free]) / 400
    assert found.covariance == pytest.approx(exact, rel=0.01, abs=1e-9)


@pytest.mark.parametrize("name", TRIED)
def test_covariance_is_that_of_repeated_samples(name):
    law, known, _ = TRIED[name]
    fits = [LIKELIHOODS[name].estimate(x, **known) for x in sample(law, (1000, 500)).astype(float)]
    claimed = np.mean([spread for _, spread in fits], axis=0) / 500
    seen = np.atleast_2d(np.cov([values for values, _ in fits], rowvar=False))
    stderr = np.sqrt((claimed**2 + np.outer(claimed.diagonal(), claimed.diagonal())) / len(fits))
    assert (abs(seen - claimed) <= 4 * stderr).all()


@pytest.mark.parametrize(("name", "arguments"), [("exponential", ["rate"]), ("lognormal", ["mean", "sd"])])
def test_the_other_form_is_the_same_law_with_its_own_information(name, arguments):
    x = sample(TRIED[name][0], 100)
    usual, other = fit(name, x), fit(name, x, arguments=arguments)
    assert list(other.values) == arguments
    for point in (1, 4):
        assert LAWS[name](**other.values).cdf(point) == pytest.approx(LAWS[name](**usual.values).cdf(point))
    assert other.covariance == pytest.approx(np.linalg.inv(information(other)) / 100, rel=1e-4)


@pytest.mark.parametrize("shape", [0.4, 1.3, 1.45, 1.6, 2.5, 7.4, 30])
def test_erlang_takes_the_likeliest_number_of_phases(shape):
    x = sample(stats.gamma(shape), 300)
    best = max(range(1, 60), key=lambda k: stats.gamma.logpdf(x, k, scale=x.mean() / k).sum())
    assert LIKELIHOODS["erlang"].estimate(x)[0][0] == best


@pytest.mark.parametrize("name", ["gamma", "weibull"])
@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_the_shape_does_not_depend_on_the_unit(name, unit):
    x, estimate = sample(stats.gamma(40), 50), LIKELIHOODS[name].estimate
    shape, scale = estimate(x)[0]
    assert estimate(x * unit)[0] == pytest.approx((shape, scale * unit), rel=1e-9, abs=0)


def test_a_gamma_law_that_hardly_varies_is_the_normal_one():
    x = sample(stats.norm(1, 1e-6), 50)
    found = fit("gamma", x)
    assert found.values["shape"] == pytest.approx(x.mean() ** 2 / x.var(), rel=1e-4)
    assert found.covariance[0, 0] == pytest.approx(2 * found.values["shape"] ** 2 / 50, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("exponential", sample(stats.gamma(2), 200), "Anderson-Darling test rejects"),
        ("normal", sample(stats.t(3), 1000), "Anderson-Darling test rejects"),
        ("normal", sample(stats.norm(0, 1.5), 500).round(), "rounding may be the cause"),
        ("poisson", sample(stats.nbinom(3, 0.5), 300), "chi-square test rejects"),
        ("geometric", sample(stats.poisson(2, loc=1), 300), "chi-square test rejects"),
        ("normal", np.convolve(sample(stats.norm(), 300), [1, 1]), "correlated"),
        ("exponential", sample(stats.expon(), 10), "only 10 observations"),
        ("bernoulli", [0] * 50, "at an end of its range"),
        ("poisson", [0] * 50, "at an end of its range"),
        ("geometric", [1] * 50, "at an end of its range"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_doubtful_fit_gets_its_one_warning(name, data, words):
    (warning,) = fit(name, data).warnings
    assert words in warning


def test_true_fits_seldom_get_a_warning():
    """Two tests at 1% on each of 11 fits: three or more false alarms have a chance near 1 in 1,000."""
    random = np.random.default_rng(1)
    fits = [fit(name, law.rvs(300, random_state=random), **known) for name, (law, known, _) in TRIED.items()]
    assert sum(len(found.warnings) for found in fits) < 3


def test_a_fit_prints_its_standard_errors():
    assert str(fit("erlang", [1, 3], k=2)).startswith(
        "erlang(k=2, mean=2 ± 1) from 2 observations\nwarning: only"
    )


@pytest.mark.parametrize(
    ("name", "data", "options", "words"),
    [
        ("gama", [1, 2], {}, "did you mean 'gamma'"),
        (LAWS["gamma"], [1, 2], {}, "the name of a law"),
        ("uniform", [1, 2], {}, "no Fisher information"),
        ("triangular", [1, 2], {}, "no Fisher information"),
        ("mixture", [1, 2], {}, "cannot be fitted; choose from"),
        ("pareto", [1, 2], {}, "needs scale="),
        ("pareto", [3, 1], {"scale": 2}, "value 2 must be at least the scale"),
        ("pareto", [2, 2], {"scale": 2}, "use deterministic"),
        ("pareto", [1, 2], {"scale": math.nan}, "scale must be finite and above 0"),
        ("erlang", [1, 2], {"k": 1.5}, "k must be a whole number"),
        ("erlang", [1, 2], {"k": "2"}, "k must be a number"),
        ("gamma", [1, 2], {"shape": 2}, "no argument can be given"),
        ("gamma", [1, 2], {"arguments": ["rate"]}, r"must be \['shape', 'scale'\]"),
        ("gamma", [], {}, "no values"),
        ("gamma", [1], {}, "at least 2"),
        ("gamma", "123", {}, "must be a list"),
        ("gamma", [1, math.nan], {}, "value 2 must be a finite number"),
        ("gamma", [[1, 2], [3, 4]], {}, "value 1 must be a finite number"),
        ("gamma", [1, 0], {}, "value 2 must be above 0"),
        ("weibull", [2, 2, 2], {}, "use deterministic"),
        ("exponential", [0, 0], {}, "use deterministic"),
        ("exponential", [1, -1], {}, "value 2 must be at least 0"),
        ("normal", [1e308, -1e308], {}, "too extreme"),
        ("exponential", [1e-200, 2e-200], {}, "too extreme"),
        ("beta", [0.5, 1], {}, "below 1"),
        ("poisson", [1, 2.5], {}, "whole number"),
        ("geometric", [0, 2], {}, "whole number from 1"),
        ("bernoulli", [0, 2], {}, "0 or 1"),
    ],
)
def test_bad_input_is_refused(name, data, options, words):
    with pytest.raises(ModelError, match=words):
        fit(name, data, **options)
