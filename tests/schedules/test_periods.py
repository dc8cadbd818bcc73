"""One long path is run in whole periods, from the last change that does not repeat."""

import math

import pytest

import gsmp


def averaged(run, **schedules):
    model = gsmp.Model()
    levels = [model.schedule(name, schedule) for name, schedule in schedules.items()]
    model.event("tick", gsmp.Uniform(1, 2))  # it leaves no state that regenerates
    model.measure("level", gsmp.time_average(math.prod(levels)))
    return gsmp.estimate(model, run, engine="simpy", seed=1)


def test_warmup_and_batches_are_whole_common_periods():
    a, b = gsmp.Schedule([1, 5], every=0.3), gsmp.Schedule([2, 0, 1], at=[0, 0.1, 0.3], period=0.4)
    result = averaged(gsmp.SteadyState(777.7, warmup=5), a=a, b=b)
    assert result["level"].value == pytest.approx(25 / 12, rel=1e-12)
    assert result["level"].stderr < 1e-12
    assert result.run["warmup"] == 6
    assert result.run["horizon"] == pytest.approx(6 + 320 * 2.4)


def test_the_steady_state_comes_after_the_last_change():
    rush, day = gsmp.Schedule([100, 1], at=[0, 701]), gsmp.Schedule([1, 3], every=1)
    result = averaged(gsmp.SteadyState(1000, warmup=10), rush=rush, day=day)
    assert (result["level"].value, result.run["warmup"]) == (pytest.approx(2), 702)
    assert any("lengthened" in warning for warning in result.warnings)
    assert averaged(gsmp.SteadyState(1000), rush=rush)["level"].value == pytest.approx(1)


def test_a_last_change_beyond_the_horizon_is_warned_of():
    result = averaged(gsmp.SteadyState(500), rush=gsmp.Schedule([100, 1], at=[0, 701]))
    assert any("'rush' does not repeat" in warning for warning in result.warnings)


def test_periods_that_never_meet_are_warned_of():
    a, b = gsmp.Schedule([1, 3], every=math.pi), gsmp.Schedule([0, 2], every=1)
    result = averaged(gsmp.SteadyState(2000), a=a, b=b)
    assert result["level"].value == pytest.approx(2, rel=0.01)
    assert any("do not repeat together" in warning for warning in result.warnings)


def test_a_horizon_of_under_four_periods_is_refused():
    with pytest.raises(gsmp.ModelError, match=r"4 whole periods of 24 .* holds 3"):
        averaged(gsmp.SteadyState(90), day=gsmp.Schedule([1, 2], every=12))
