"""Runs that once had no end: a loop that stops time, and a log that never grew enough."""

import pytest

import gsmp
from gsmp.engine.paths import machine, runner
from gsmp.estimators.methods.catalogue import METHODS


def stuck(at_once, is_uniform):
    """`tick` fires for ever at one instant: from the start, or once three jobs are there."""
    model = gsmp.Model()
    n, theta = model.state("n", 0), model.parameter("theta", 0.5)
    model.event("tick", gsmp.Deterministic(0), when=n == (0 if at_once else 3))
    model.event("arrive", gsmp.Exponential(rate=1), do=n.add(1))
    model.event(
        "depart",
        gsmp.Uniform(0, 2 * theta) if is_uniform else gsmp.Exponential(mean=theta),
        when=n > 0,
        do=n.add(-1),
    )
    model.measure("number", gsmp.time_average(n))
    return model


@pytest.mark.parametrize("at_once", [True, False])
@pytest.mark.parametrize("method", ["none", "auto", *METHODS])
def test_a_loop_that_stops_time_in_a_cycle_is_named(method, at_once, monkeypatch):
    monkeypatch.setattr(runner, "ZERO_TIME_EVENTS", 100)
    run = gsmp.Regenerative("n == 0", cycles=200, max_events=2000)
    with pytest.raises(gsmp.SimulationError, match=r"'tick'.*without time moving"):
        gsmp.estimate(stuck(at_once, method == "rpa"), run, method=method, seed=1, engine="simpy")


def test_an_attached_weak_derivative_takes_hundreds_of_draws_in_a_transition(monkeypatch):
    model = gsmp.Model()
    model.event("reset", gsmp.Deterministic(1))
    model.event("ring", gsmp.Exponential(mean=model.parameter("theta", 9)), restart=["reset"], members=300)
    model.measure("rings", gsmp.count("ring") / gsmp.elapsed())

    def slope():
        sim = gsmp.Simulation(model, seed=1, regenerate=gsmp.Regenerative(on="reset"))
        online = sim.attach(gsmp.WeakDerivative())
        sim.env.run(until=4.5)
        return online.result()["rings"].gradient["theta"].value

    grown, rooms = slope(), machine.Rooms
    monkeypatch.setattr(machine, "Rooms", lambda heap, logs, nodes: rooms(heap, 4096, nodes))
    assert grown == slope() < 0
