import json

import pytest
from support.analysis import cycles, one_shot, queue
from support.stats import assert_close

import gsmp


def test_common_random_numbers_make_a_difference_far_sharper_than_its_ends():
    model = queue(service="uniform(low=0, high=theta)", run=cycles(3_000))
    found = gsmp.sweep(model, grid={"theta": [0.8, 0.81]}, seed=1, engine="simpy")
    exact = [theta / 2 + theta**2 / 3 / (2 - theta) for theta in (0.8, 0.81)]
    assert_close(found["sojourn"][0], exact[0], stderr_below=0.02)
    assert_close(found.difference("sojourn", 0, 1), exact[1] - exact[0], stderr_below=0.002)


def test_a_grid_over_a_parameter_and_a_constant_with_gradients():
    m = gsmp.Model()
    mean, k, n = m.parameter("mean", 1.0), m.constant("k", 1), m.state("n")
    m.event("tick", gsmp.Exponential(mean=mean), when=n < k, do=n.add(1))
    m.measure("time", gsmp.elapsed())
    grid = {"mean": [1, 2.5], "k": [1, 3]}
    found = gsmp.sweep(m, gsmp.Terminating(1_000), grid=grid, method="ipa", engine="simpy", seed=2)
    for point, time in zip(found.points, found["time"], strict=True):
        assert_close(time, point["mean"] * point["k"], stderr_below=0.2)
        assert_close(time.gradient["mean"], point["k"], stderr_below=0.1)
    assert json.loads(found.to_json())["points"][1] == {"mean": 1, "k": 3}
    assert "d time / d mean" in repr(found)


def test_without_a_seed_the_points_still_share_one_and_a_quantile_is_welcome():
    model = one_shot("record('x', normal(mean=mu, sd=1))", "quantile(total(x), 0.5)", 101, mu=0.0)
    found = gsmp.sweep(model, grid={"mu": [0, 2]}, of="y", engine="simpy")
    assert found.difference("y", 0, 1).value == pytest.approx(2)


def test_a_constant_that_sizes_the_model_needs_it_built_again():
    text = """
        [constants]
        c = 1
        [stations.a]
        arrivals = "exponential(rate=1)"
        service = "exponential(mean=1)"
        servers = "c"
        capacity = "c"
        [run]
        regenerate = "empty"
        cycles = 500
    """
    with pytest.raises(gsmp.ModelError, match="'c' is unused or built into"):
        gsmp.sweep(gsmp.loads(text), grid={"c": [1, 2]})
    found = gsmp.sweep(lambda values: gsmp.loads(text, values), grid={"c": [1, 2]}, seed=1, engine="simpy")
    for number, erlang_loss in zip(found["number"], (1 / 2, 1 / 5), strict=True):
        assert_close(number, 1 - erlang_loss, stderr_below=0.04)


def test_a_bad_point_is_named():
    with pytest.raises(gsmp.ModelError, match="at theta = 0: "):
        gsmp.sweep(queue(), grid={"theta": [0.5, 0]})
