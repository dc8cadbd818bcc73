import json
import math

import numpy as np
import pytest
from support.analysis import cycles, discouraged, discouraged_number, one_shot, queue, thinned
from support.stats import assert_close

import gsmp


def test_regenerative_curves_match_mm1_and_hold_the_parameter_directly():
    thetas = [0.3, 0.4, 0.5, 0.53]
    found = gsmp.what_if(queue(), cycles(100_000), grid={"theta": thetas}, seed=1, engine="compiled")
    for theta, sojourn, cost in zip(thetas, found["sojourn"], found["cost"], strict=True):
        assert_close(sojourn, theta / (1 - theta), stderr_below=0.02)
        assert_close(cost, theta / (1 - theta) + 0.25 / theta, stderr_below=0.02)
    assert_close(found.nominal["cost"].gradient["theta"], 3.0, stderr_below=0.2)
    assert found.ess[2] == pytest.approx(100_000) and found.ess[0] < found.ess[1] < found.ess[2]
    assert found.reliable[:3] == [True] * 3


def test_terminating_grid_over_a_curved_argument_a_branch_and_a_nonlinear_measure():
    grid = {"gap": [0.9, 1.3], "p": [0.0, 0.4, 0.6]}
    found = gsmp.what_if(thinned(100_000), grid=grid, seed=2, engine="compiled")
    assert found.points[1] == {"gap": 0.9, "p": 0.4}
    for point, kept, squared in zip(found.points, found["kept"], found["squared"], strict=True):
        mean = 2 * point["p"] / point["gap"]
        assert_close(kept, mean, stderr_below=0.01)
        assert_close(squared, point["p"] ** 2 * (mean + mean**2), stderr_below=0.02)


def test_tangent_is_the_likelihood_ratio_gradient_of_the_same_paths():
    model, method = queue(run=cycles(500)), gsmp.LikelihoodRatio(algorithm="A", baseline=False)
    found = gsmp.what_if(model, grid={"theta": [0.5]}, seed=3, engine="simpy")
    plain = gsmp.estimate(model, method=method, seed=3, engine="simpy")
    assert found["cost"][0].value == pytest.approx(plain["cost"].value)
    assert found.nominal["cost"].gradient["theta"].value == pytest.approx(
        plain["cost"].gradient["theta"].value
    )


def test_effective_sample_size_is_that_of_a_shifted_normal_and_its_collapse_is_reported():
    model = one_shot("record('x', normal(mean=mu, sd=1))", replications=3_000, mu=0.0)
    found = gsmp.what_if(model, grid={"mu": [0.5, 4.0, 60.0]}, seed=4, engine="simpy")
    assert found.ess[0] == pytest.approx(3_000 * math.exp(-0.25), rel=0.05)
    assert found.reliable == [True, False, False]
    assert "(mu = 4)" in found.warnings[-1] and "collapses" in found.warnings[-1]
    assert "unreliable" in repr(found)
    assert json.loads(found.to_json())["measures"]["y"][0]["value"] == found["y"][0].value


def test_weights_of_infinite_variance_are_unreliable_though_the_effective_size_is_large():
    found = gsmp.what_if(queue(), cycles(100_000), grid={"theta": [0.65, 0.7]}, seed=1, engine="compiled")
    assert found.ess[0] > 5_000 and found.reliable == [False, False]


def test_a_short_run_does_not_vouch_for_a_point_whose_long_cycles_it_has_missed():
    found = [
        gsmp.what_if(
            queue(), cycles(1_000), grid={"theta": [0.4, 0.8]}, seed=seed, engine="compiled"
        ).reliable
        for seed in range(10)
    ]
    assert sum(near for near, _ in found) >= 8 and not any(far for _, far in found)


def test_rewards_that_are_not_affine_are_exact_for_more_points_than_one_pass_holds():
    model = one_shot("record('x', max(done * a, 1) * sqrt(done + a) + exp(done * a))", replications=3, a=0.5)
    values = np.linspace(0, 2, 70)
    found = gsmp.what_if(model, grid={"a": values}, seed=1, engine="simpy")
    exact = np.maximum(values, 1) * np.sqrt(1 + values) + np.exp(values)
    assert [point.value for point in found["y"]] == pytest.approx(exact)


def test_a_clock_cancelled_by_the_end_of_a_cycle_weighs_on_that_cycle():
    m = gsmp.Model()
    scale, phase = m.parameter("scale", 1.0), m.state("phase")
    m.event("renew", gsmp.Deterministic(0.5), when=phase == 0, do=phase.set(1))
    m.event("retire", gsmp.Deterministic(0.5), when=phase > 0, do=phase.set(0))
    fail = m.event("fail", gsmp.Weibull(2, scale), when=phase == 1, do=phase.set(2))
    m.measure("failures", gsmp.rate(fail))
    run = gsmp.Regenerative(on="retire", cycles=3_000)
    found = gsmp.what_if(m, run, grid={"scale": [0.7]}, seed=1, engine="simpy")
    assert_close(found["failures"][0], 1 - math.exp(-((0.5 / 0.7) ** 2)), stderr_below=0.012)
    assert found.reliable == [True] and found.ess[0] > 2_400


def test_a_long_run_is_cut_into_cycles():
    found = gsmp.what_if(queue(), gsmp.SteadyState(5_000), grid={"theta": [0.4]}, seed=5, engine="simpy")
    assert_close(found["sojourn"][0], 2 / 3, stderr_below=0.04)


@pytest.mark.parametrize(
    ("model", "grid", "words"),
    [
        (queue(service="uniform(low=0, high=theta)"), {"theta": [0.4]}, "support.*sweep"),
        (queue(service="exponential(mean=theta if theta > 0.6 else 0.5)"), {"theta": [0.7]}, "other way"),
        (queue(), {"theta": [-1]}, "at theta = -1"),
        (queue(service="exponential(mean=theta / n)"), {"theta": [-1]}, "point of the grid"),
        (queue(), {"thet": [0.4]}, "did you mean 'theta'"),
        (queue(), {"theta": []}, "list of numbers"),
        (queue(), {"theta": 0.4}, "list of numbers"),
        (queue(), {"theta": range(10**12)}, "more than"),
        (queue(), [0.4], "by name"),
    ],
)
def test_what_cannot_be_reweighted_is_refused(model, grid, words):
    with pytest.raises(gsmp.GsmpError, match=words):
        gsmp.what_if(model, grid=grid, seed=1, engine="simpy")


def test_cycles_are_chosen_to_regenerate_at_every_point():
    found = gsmp.what_if(discouraged(), gsmp.SteadyState(2e5), grid={"c": [0.05]}, seed=1, engine="compiled")
    assert found.reliable == [True]
    assert_close(found["number"][0], discouraged_number(0.05), stderr_below=0.01)


def test_given_cycles_that_do_not_regenerate_at_a_point_say_so():
    found = gsmp.what_if(discouraged(), gsmp.Regenerative("n == 1", cycles=300), grid={"c": [0.05]}, seed=1)
    assert found.reliable == [False]
    assert found.nominal["number"].gradient["c"].status == "unproven"
    assert any(warning.startswith("at (c = 0.05) this is no regeneration") for warning in found.warnings)
