"""Kinds of run, the choice of method, and results."""

import json
import math

import numpy as np
import pytest
from support import exact
from support.stats import assert_close

import gsmp
from gsmp.estimators.statistics import jackknife

pytestmark = pytest.mark.xdist_group("queue")


def queue(theta=0.5, start=0, arrivals=None, offset=0.0):
    model = gsmp.Model("queue")
    n = model.state("n", model.constant("start", start))
    model.event("arrive", arrivals or gsmp.Exponential(rate=1), do=n.add(1))
    depart = model.event(
        "depart", gsmp.Exponential(mean=model.parameter("theta", theta)), when=n > 0, do=n.add(-1)
    )
    model.measure("sojourn", gsmp.integral(n) / gsmp.count(depart))
    model.measure("shifted", gsmp.time_average(n + model.constant("offset", offset)))
    return model


def test_one_long_path_drops_its_warm_up():
    model = queue(start=5000, arrivals=gsmp.Erlang(2, 1))
    result = gsmp.estimate(model, gsmp.SteadyState(1e6), seed=1, engine="compiled")
    assert 4500 < result.run["warmup"] < 1e5
    assert result["sojourn"].gradient["theta"].method == "ipa"
    value, gradient = exact.with_gradient(exact.erlang_arrivals, theta=0.5)
    assert_close(result["sojourn"], value, stderr_below=0.005)
    assert_close(result["sojourn"].gradient["theta"], gradient["theta"], stderr_below=0.05)


def test_an_unstable_queue_gets_a_message_and_no_interval():
    for engine in ("simpy", "compiled"):
        result = gsmp.estimate(
            queue(1.1, arrivals=gsmp.Erlang(2, 1)), gsmp.SteadyState(2e4), seed=1, engine=engine
        )
        assert "drifts" in result.warnings[0]
        assert math.isnan(result["sojourn"].ci[0])
        assert result["sojourn"].gradient["theta"].status == "unproven"
        assert json.loads(result.to_json())["measures"]["sojourn"]["ci"] == [None, None]


def test_the_lag_window_is_approximate_and_near():
    result = gsmp.estimate(
        queue(), gsmp.SteadyState(2e6), method=gsmp.LikelihoodRatio(lag=200), seed=1, engine="compiled"
    )
    assert result["sojourn"].gradient["theta"].status == "approximate"
    assert_close(result["sojourn"].gradient["theta"], 4, stderr_below=0.15)


def test_a_regeneration_state_is_found_and_used():
    result = gsmp.estimate(
        queue(0.3, arrivals=gsmp.Erlang(2, 1)), gsmp.SteadyState(1e4), method="lr", seed=1, engine="simpy"
    )
    assert result.run["regenerate"] == {"on": "arrive", "when": "n == 1"}
    assert result["sojourn"].gradient["theta"].status == "valid"
    root = min(np.roots([(1 / 0.3) ** 2, -((1 / 0.3) ** 2) - 4 / 0.3, 4]))
    assert_close(result["sojourn"], 0.3 / (1 - root), stderr_below=0.01)


@pytest.mark.parametrize(
    "run", [gsmp.Regenerative("n == 0"), gsmp.SteadyState(1e3, warmup=10)], ids=["cycles", "path"]
)
def test_a_run_goes_on_to_the_precision_asked(run):
    result = gsmp.estimate(queue(), run, method="ipa", precision=0.02, seed=1, engine="compiled")
    found = result["sojourn"].gradient["theta"]
    assert 0.002 < (found.ci[1] - found.value) / found.value <= 0.02
    assert_close(found, 4, stderr_below=0.05)


def test_workers_change_no_bit_and_an_offset_costs_no_accuracy():
    run = gsmp.Regenerative("n == 0", cycles=200_000)
    one, three = (
        gsmp.estimate(queue(), run, method="ipa", seed=2, engine="compiled", workers=n) for n in (1, 3)
    )
    assert one == three
    shifted = gsmp.estimate(queue(offset=1e9), run, method="ipa", seed=2, engine="compiled")["shifted"]
    assert shifted.value - 1e9 == pytest.approx(one["shifted"].value, abs=1e-4)
    assert shifted.stderr == pytest.approx(one["shifted"].stderr, rel=0.02)
    assert shifted.gradient["theta"].value == pytest.approx(one["shifted"].gradient["theta"].value, abs=1e-3)


def test_auto_prefers_ipa_to_a_noisier_valid_method_and_repeats_itself():
    first, second = (
        gsmp.estimate(queue(), gsmp.Regenerative("n == 0", cycles=500), seed=3, engine="simpy")
        for _ in range(2)
    )
    assert first["sojourn"].gradient["theta"].method == "ipa"
    assert first == second


def test_the_pilot_does_not_touch_the_estimate():
    run = gsmp.Regenerative("n == 0", cycles=500)
    auto, ipa = (
        gsmp.estimate(queue(), run, method=method, seed=3, engine="simpy") for method in ("auto", "ipa")
    )
    assert auto.measures == ipa.measures
    assert auto.events > ipa.events


def test_a_parameter_in_two_roles_gets_the_sum_of_the_right_terms():
    """A delay of theta and then a draw of mean theta, seen through a floor that only its score can cross."""
    model = gsmp.Model()
    theta, phase = model.parameter("theta", 0.8), model.state("phase", 0)
    whole = gsmp.record("whole", gsmp.draw(gsmp.Exponential(mean=theta)) // 1)
    model.event("wait", gsmp.Deterministic(theta), when=phase == 0, do=[phase.set(1), whole])
    model.measure("cost", gsmp.elapsed() + gsmp.total("whole"))
    found = gsmp.estimate(model, gsmp.Terminating(3000), seed=1, engine="simpy")["cost"].gradient["theta"]
    assert found.status == "valid"
    assert len(found.parts) == 2
    assert_close(found, 1 + math.exp(1.25) / 0.64 / math.expm1(1.25) ** 2, stderr_below=0.1)


def test_quantiles_have_intervals_from_order_statistics():
    model = gsmp.Model()
    done = model.state("done", 0)
    model.event("end", gsmp.Exponential(mean=1), when=done == 0, do=done.set(1))
    model.measure("late", gsmp.quantile(gsmp.elapsed(), 0.9))
    assert_close(
        gsmp.estimate(model, gsmp.Terminating(4000), seed=1, engine="simpy")["late"],
        math.log(10),
        stderr_below=0.07,
    )


def test_a_result_converts_and_comes_back():
    result = gsmp.estimate(queue(), gsmp.Regenerative("n == 0", cycles=300), method="spa", engine="simpy")
    assert gsmp.Result.from_json(result.to_json()) == result
    again = gsmp.estimate(
        queue(), gsmp.Regenerative("n == 0", cycles=300), method="spa", engine="simpy", seed=result.seed
    )
    assert again == result
    row = result.to_frame().set_index(["measure", "parameter"]).loc["sojourn", "theta"]
    assert (row["value"], row["method"]) == (result["sojourn"].gradient["theta"].value, "spa")
    with pytest.raises(gsmp.ModelError, match="not a result"):
        gsmp.Result.from_json('{"format": 1}')


def test_the_jackknife_gives_the_classical_error_of_a_mean():
    values = np.random.default_rng(0).normal(size=50)
    sizes = np.ones(50)
    found = jackknife.statistic(jackknife.left_out(values) / jackknife.left_out(sizes), sizes)
    assert jackknife.standard_error(found, sizes) == pytest.approx(values.std(ddof=1) / 50**0.5)


def test_a_control_is_fitted_without_the_batch_that_it_corrects():
    rng = np.random.default_rng(1)
    control, sizes = rng.normal(size=20), np.ones(20)
    values = 3 * control + rng.normal(size=20)
    found = jackknife.controlled(np.append(values.mean(), values)[:, None], control[:, None, None], sizes)
    slope = np.polyfit(control[1:], values[1:], 1)[0]
    assert found[1, 0] == pytest.approx(values[0] - slope * control[0])


@pytest.mark.parametrize("cycles", [20, 2000])
def test_a_clock_that_runs_on_is_seen_however_short_the_blocks(cycles):
    run = gsmp.Regenerative("n == 1", cycles=cycles)
    assert gsmp.estimate(queue(), run, method="ipa", seed=1)["sojourn"].gradient["theta"].status == "unproven"
    with pytest.raises(gsmp.SimulationError, match="the clock of 'arrive'"):
        gsmp.estimate(queue(arrivals=gsmp.Erlang(2, 1)), run, method="none", seed=1)


@pytest.mark.parametrize(
    ("short", "long", "words"),
    [
        (
            gsmp.Regenerative("n == 0", cycles=3000),
            gsmp.Regenerative("n == 0", cycles=100_000),
            "cycles are few",
        ),
        (gsmp.SteadyState(5000, warmup=0), gsmp.SteadyState(500_000, warmup=0), "so long a memory"),
    ],
    ids=["cycles", "path"],
)
def test_a_run_that_is_short_for_its_system_says_so(short, long, words):
    found = [gsmp.estimate(queue(), run, method="ipa", seed=1, engine="compiled") for run in (short, long)]
    assert [words in " ".join(result.warnings) for result in found] == [True, False]


@pytest.mark.parametrize(("period", "is_near"), [(3.8, True), (4.4, False)])
def test_a_difference_across_a_jump_says_so(period, is_near):
    """With a period under 3.75 a fourth round fits in."""
    model = gsmp.Model()
    period = model.parameter("period", period)
    model.measure("cost", 3 * gsmp.count(model.event("round", gsmp.Deterministic(period))) + period)
    result = gsmp.estimate(
        model, gsmp.Terminating(4, horizon=15), method=gsmp.FiniteDifference(step=0.1), seed=1
    )
    assert result["cost"].gradient["period"].value == pytest.approx(-14 if is_near else 1)
    assert ("the slope is -29 below and 1 above" in " ".join(result.warnings)) == is_near
