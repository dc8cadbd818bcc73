import json
import math

import numpy as np
import pytest
from support.analysis import cycles, one_shot, queue, thinned
from support.stats import assert_close

import gsmp

QUICK = {"seed": 1, "engine": "simpy", "method": "ipa"}


def exponentials(mean, size, seed=0):
    values = np.random.default_rng(seed).exponential(size=size)
    return values * mean / values.mean()


def test_mm1_input_error_is_the_exact_gradient_times_the_error_of_each_mean():
    data = {"arrive": exponentials(1.0, 100), "theta": exponentials(0.5, 1_600)}
    found = gsmp.input_uncertainty(
        queue(lam=0.3, theta=0.1), cycles(300_000), data=data, seed=1, method="ipa"
    )
    sojourn = found["sojourn"]
    assert found.result.parameters == pytest.approx({"lam": 1.0, "theta": 0.5})
    assert sojourn.by_data == pytest.approx({"arrive": 1 * 1 / 10, "theta": 4 * 0.5 / 40}, rel=0.05)
    assert sojourn.simulation_stderr == found.result["sojourn"].stderr < 0.03
    assert sojourn.stderr == pytest.approx(math.hypot(sojourn.simulation_stderr, *sojourn.by_data.values()))
    assert (sojourn.enlarge, sojourn.status) == ("arrive", "valid")
    assert_close(sojourn, 1.0, stderr_below=0.15)
    assert json.loads(found.to_json())["fits"]["theta"]["size"] == 1_600
    assert "most worth enlarging" in repr(found)


def test_correlated_estimates_give_the_error_of_the_sample_mean():
    observed = np.random.default_rng(1).gamma(3.0, 2.0, 400)
    model = one_shot("record('x', gamma(shape=a, scale=b))", replications=4_000, a=1.0, b=1.0)
    found = gsmp.input_uncertainty(model, data={"a": observed}, **QUICK)
    a, b = found.fits["a"].values.values()
    assert found["y"].input_stderr == pytest.approx(math.sqrt(a / 400) * b, rel=0.03)


def test_the_data_set_to_enlarge_is_the_one_with_the_most_gain_for_each_observation():
    model = one_shot("record('x', exponential(mean=a) + exponential(mean=b))", replications=500, a=1.0, b=1.0)
    data = {"a": exponentials(20.0, 4_000), "b": exponentials(1.0, 40)}
    found = gsmp.input_uncertainty(model, data=data, **QUICK)["y"]
    assert found.by_data["a"] > found.by_data["b"] and found.enlarge == "b"


def test_a_branch_probability_is_fitted_to_zeros_and_ones():
    kept = np.random.default_rng(2).permutation([1] * 60 + [0] * 140)
    found = gsmp.input_uncertainty(thinned(5_000), data={"p": kept}, of="kept", **QUICK | {"method": "lr"})
    assert found["kept"].input_stderr == pytest.approx(2 * math.sqrt(0.3 * 0.7 / 200), rel=0.1)


def test_a_member_of_a_family_finds_its_parameter_through_a_table():
    m = gsmp.Model()
    means, done = m.table("means", [m.parameter("a", 1), m.parameter("b", 1)]), m.state("done", [0, 0])
    i = gsmp.member
    m.event("job", gsmp.Exponential(mean=means[i]), when=done[i] == 0, do=done[i].set(1), members=2)
    m.measure("end", gsmp.elapsed())
    found = gsmp.input_uncertainty(m, gsmp.Terminating(50), data={"job[1]": exponentials(3.0, 50)}, **QUICK)
    assert found.result.parameters == pytest.approx({"a": 1, "b": 3})
    with pytest.raises(gsmp.ModelError, match="both"):
        gsmp.input_uncertainty(m, gsmp.Terminating(50), data={"job": [1, 2]})


@pytest.mark.parametrize(
    ("model", "data", "words"),
    [
        (queue(), {"depar": [1, 2]}, "did you mean 'depart'"),
        (queue(), {"depart": "times.csv"}, "read_column"),
        (queue(), {"depart": [1, -2]}, "data for 'depart'.*value 2"),
        (queue(), {"depart": [1, 2], "theta": [1, 2]}, "sets 'theta' too"),
        (queue(), {}, "by event or parameter"),
        (queue(service="weibull(shape=2, scale=theta)"), {"depart": [1, 2]}, "shape must be a parameter"),
        (queue(service="exponential(mean=2 * theta)"), {"theta": [1, 2]}, "mean must be a parameter"),
    ],
)
def test_refusals(model, data, words):
    with pytest.raises(gsmp.ModelError, match=words):
        gsmp.input_uncertainty(model, data=data)
