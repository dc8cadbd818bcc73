import json
import math

import pytest
from support.analysis import cycles, first_ten, one_shot, queue, thinned
from support.exact import curvature, erlang_arrivals, first_ten_mean
from support.stats import assert_close

import gsmp


def second(model, name, **options):
    found = gsmp.second_derivatives(model, **{"seed": 1, "engine": "simpy", **options})
    return found[name]


def assert_mm1(found, stderr_below):
    """The sojourn is theta / (1 - lam theta), and the cost adds 0.25 / theta."""
    exact = {("lam", "lam"): 2, ("lam", "theta"): 8, ("theta", "lam"): 8, ("theta", "theta"): 16}
    for (a, b), value in exact.items():
        assert_close(found["sojourn"].hessian[a][b], value, stderr_below=stderr_below * value)
        assert found["sojourn"].hessian[a][b].status == "valid"
    assert_close(found["cost"].hessian["theta"]["theta"], 20, stderr_below=stderr_below * 16)
    assert_close(found["number"].hessian["lam"]["theta"], 12, stderr_below=stderr_below * 12)
    assert_close(found["cost"].gradient["theta"], 3, stderr_below=stderr_below)


def test_likelihood_ratio_over_cycles_with_cross_terms():
    assert_mm1(gsmp.second_derivatives(queue(), cycles(1_000_000), seed=1, engine="compiled"), 0.13)


def test_spa_in_steady_state_with_cross_terms():
    found = gsmp.second_derivatives(queue(), cycles(300_000), method="spa", seed=1, engine="compiled")
    assert_mm1(found, 0.04)
    assert json.loads(found.to_json())["measures"]["cost"]["hessian"]["lam"]["theta"]["method"] == "spa"
    assert "d2/d lam d theta" in repr(found)


def test_likelihood_ratio_with_a_horizon_a_branch_and_a_parameter_in_a_nonlinear_measure():
    found = gsmp.second_derivatives(thinned(200_000), seed=1, engine="compiled")
    assert_close(found["kept"].hessian["gap"]["gap"], 2, stderr_below=0.03)
    assert_close(found["kept"].hessian["gap"]["p"], -2, stderr_below=0.04)
    # 2 p³ / gap + 4 p⁴ / gap²
    assert_close(found["squared"].hessian["p"]["p"], 18, stderr_below=0.3)


def test_spa_for_the_first_ten_customers():
    found = second(first_ten(700), "sojourn", method="spa")
    assert_close(found.hessian["theta"]["theta"], curvature(first_ten_mean, 0.5), stderr_below=0.22)


def test_spa_with_a_hazard_that_is_not_constant():
    model = queue("erlang(k=2, mean=1)", run=cycles(8_000))
    found = second(model, "sojourn", method="spa", wrt="theta")
    assert_close(found.hessian["theta"]["theta"], curvature(erlang_arrivals, 0.5), stderr_below=1.2)


def test_spa_with_a_service_time_that_is_curved_in_its_parameter():
    def sojourn(sigma):  # Pollaczek and Khinchine
        mean, square = math.exp(-2 + sigma**2 / 2), math.exp(-4 + 2 * sigma**2)
        return mean + square / (2 * (1 - mean))

    exact = (sojourn(0.501) - 2 * sojourn(0.5) + sojourn(0.499)) / 1e-6
    model = queue(service="lognormal(mu=-2, sigma=theta)", run=cycles(3_000))
    found = second(model, "sojourn", method="spa", wrt="theta")
    assert_close(found.hessian["theta"]["theta"], exact, stderr_below=0.08 * exact)


@pytest.mark.parametrize(("mu", "sd"), [(1e-9, 1), (1000, 0.01), (0, 1e4)])
def test_the_size_of_a_parameter_need_not_be_its_scale(mu, sd):
    model = one_shot(f"record('x', (normal(mean=mu, sd={sd}) - {mu}) ** 2)", replications=1_000, mu=mu)
    found = second(model, "y").hessian["mu"]["mu"]
    assert_close(found, 2, stderr_below=0.5)
    assert found.status == "valid"


@pytest.mark.parametrize("a", [0.0, 1e-9, 1e-3, 2.0])
def test_a_direct_second_derivative_is_exact_to_rounding(a):
    found = second(one_shot("record('x', (done + a) ** 3)", replications=30, a=a), "y")
    assert_close(found.hessian["a"]["a"], 6 * (1 + a), stderr_below=1e-4)


def test_a_corner_in_a_reward_leaves_the_first_derivative_valid_and_the_second_unproven():
    found = second(one_shot("record('x', max(normal(mean=0, sd=1), a))", replications=200, a=0.3), "y")
    assert (found.gradient["a"].status, found.hessian["a"]["a"].status) == ("valid", "unproven")


@pytest.mark.parametrize(
    ("model", "method", "words"),
    [
        (queue(service="uniform(low=0, high=theta)"), "lr", "no score"),
        (queue(), "ipa", "unknown method"),
        (thinned(), "spa", "two events"),
        (queue("deterministic(1)"), "spa", "no hazard"),
        (queue(service="exponential(rate=n / theta)"), "spa", "free of the state"),
        (queue(run=gsmp.Terminating(10, horizon=5)), "spa", "fixed number of customers"),
    ],
)
def test_refusals(model, method, words):
    with pytest.raises(gsmp.GsmpError, match=words):
        gsmp.second_derivatives(model, method=method)


def test_spa_refuses_a_measure_that_is_not_linear_in_the_number_present():
    model = queue()
    model.measure("square", gsmp.time_average(gsmp.expressions.Variable("n") ** 2))
    with pytest.raises(gsmp.MethodError, match="'square' holds"):
        gsmp.second_derivatives(model, method="spa")
