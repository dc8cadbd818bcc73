import math

import numpy as np
import pytest
from support.jobs import queue, recorded
from support.stats import assert_sharp

import gsmp
from gsmp import Terminating, count, integral, time_average


def lifetime(law, tick=None):
    model = gsmp.Model()
    theta, alive = model.parameter("theta", 1.0), model.state("alive", 1)
    if tick:
        model.event("tick", gsmp.Deterministic(tick))
    model.event("die", law(theta), when=alive == 1, do=alive.set(0))
    model.measure("deaths", count("die"))
    model.measure("life", integral(alive))
    return model


def exponential(theta):
    return gsmp.Exponential(mean=theta)


def test_nothing_before_the_warmup_counts():
    model, trace = (
        queue(stays=gsmp.total("stay"), length=gsmp.elapsed(), n=lambda came: time_average(came.length())),
        gsmp.Trace(),
    )
    result = gsmp.estimate(
        model, Terminating(1, horizon=50, warmup=20), method="none", seed=1, observers=[trace]
    )
    times = np.clip([step.time for step in trace.transitions] + [50], 20, 50)
    area = np.diff(times) @ [len(step.state["came"]) for step in trace.transitions]
    assert result["n"].value == pytest.approx(area / 30)
    assert result["stays"].value == pytest.approx(sum(recorded(trace, "stay", 20)[0]))
    assert result["length"].value == 30
    assert result.run["warmup"] == 20


def test_an_event_at_the_end_of_the_warmup_counts_and_a_stop_before_it_leaves_nothing():
    model = lifetime(gsmp.Deterministic)
    model.measure("length", gsmp.elapsed())

    def values(warmup):
        run = Terminating(1, horizon=5, warmup=warmup, stop="alive == 0")
        return [found.value for found in gsmp.estimate(model, run, method="none", seed=1).values()]

    assert [values(0.25), values(1), values(2)] == [[1, 0.75, 0.75], [1, 0, 0], [0, 0, 0]]


@pytest.mark.parametrize(
    ("method", "tick"),
    [("ipa", None), ("lr", None), ("wd", None), ("apa", None), ("spa", None), ("spa", 0.8 / 6)],
)
def test_gradients_take_the_warmup_as_a_boundary(method, tick):
    start, end = 0.8, 5.0
    run = Terminating(50_000 if tick else 200_000, horizon=end, warmup=start)
    result = gsmp.estimate(lifetime(exponential, tick), run, method=method, seed=1, engine="compiled")
    deaths, life = (result[name].gradient["theta"] for name in ("deaths", "life"))
    assert life.status == "valid"
    assert_sharp(life, (1 + start) * math.exp(-start) - (1 + end) * math.exp(-end))
    assert deaths.status == ("unproven" if method == "ipa" else "valid")
    if method != "ipa":
        assert_sharp(deaths, start * math.exp(-start) - end * math.exp(-end))


@pytest.mark.parametrize("method", ["ipa", "spa"])
def test_a_timer_that_ends_with_the_warmup_is_on_a_corner(method):
    def status(warmup):
        run = Terminating(2, horizon=5, warmup=warmup)
        return gsmp.explain(lifetime(gsmp.Deterministic), run).verdicts["life"]["theta"][method].status

    assert (status(1.0), status(0.5)) == ("unproven", "valid")


@pytest.mark.parametrize("given", [{"warmup": 1}, {"horizon": 1, "warmup": 1}, {"horizon": 1, "warmup": -1}])
def test_a_warmup_lies_within_a_horizon(given):
    with pytest.raises(gsmp.ModelError, match="warmup"):
        Terminating(10, **given)
