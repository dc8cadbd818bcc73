"""A model inside a user's own SimPy program."""

import itertools

import pytest
import scipy.stats
import simpy
from support.stats import assert_close

import gsmp


def queue(external=False):
    model = gsmp.Model()
    theta, n = model.parameter("theta", 0.5), model.state("n", 0)
    model.event("arrive", None if external else gsmp.Exponential(rate=1), when=n < 1000, do=n.add(1))
    depart = model.event("depart", gsmp.Exponential(mean=theta), when=n > 0, do=n.add(-1))
    model.measure("sojourn", gsmp.integral(n) / gsmp.count(depart))
    return model


def test_processes_wait_for_events_and_trigger_external_ones():
    model = gsmp.Model()
    n = model.state("n", 0)
    model.event("order", when=n < 2, do=n.add(1))
    model.event("serve", gsmp.Deterministic(2), when=n > 0, do=n.add(-1))
    env = simpy.Environment(initial_time=100)
    sim, seen = gsmp.Simulation(model, env), []

    def customer():
        yield env.timeout(1)
        seen.extend(sim.trigger("order") for _ in range(3))
        for _ in range(2):
            served = yield sim.wait("serve")
            seen.append((env.now, served.time, served.state["n"]))

    env.process(customer())
    env.run()
    assert seen == [True, True, False, (103, 103, 1), (105, 105, 0)]


def test_observers_attach_and_detach_in_mid_run():
    class Busiest(gsmp.Observer):
        most = 0

        def on_transition(self, transition):
            self.most = max(self.most, transition.state["n"])

    sim = gsmp.Simulation(queue(), seed=3)
    whole = sim.attach(gsmp.Trace())
    sim.env.run(until=50)
    own, part = sim.attach(Busiest()), sim.attach(gsmp.Trace())
    sim.env.run(until=100)
    sim.detach(own)
    sim.detach(part)
    sim.env.run(until=150)
    assert part.transitions == [t for t in whole.transitions if 50 <= t.time < 100]
    assert own.most == max(t.state["n"] for t in part.transitions)


def test_an_attached_estimator_measures_the_very_path():
    sim = gsmp.Simulation(queue(), seed=4)
    trace = sim.attach(gsmp.Trace())
    sim.env.run(until=30)
    ipa = sim.attach(gsmp.IPA())
    sim.env.run(until=200)
    ipa.result()
    sim.env.run(until=700)
    sim.detach(ipa)
    sim.env.run(until=800)
    seen = [t for t in trace.transitions if t.time < 700]
    steps = [(a, b) for a, b in itertools.pairwise(seen) if b.time >= 30]
    area = sum(a.state["n"] * (b.time - a.time) for a, b in steps)
    assert ipa.result()["sojourn"].value == pytest.approx(area / sum(b.event == "depart" for _, b in steps))


@pytest.mark.parametrize(
    "method", [gsmp.IPA(), gsmp.LikelihoodRatio(), gsmp.SPA(), gsmp.WeakDerivative(), gsmp.APA()], ids=repr
)
def test_each_method_works_on_line_in_cycles(method):
    model = gsmp.example("mm1", {"theta": 0.25})
    sim = gsmp.Simulation(model, seed=5, regenerate="n == 0")
    sim.env.run(until=20)
    attached = sim.attach(method, wrt="theta", of="sojourn")
    sim.env.run(until=2500)
    found = attached.result()["sojourn"].gradient["theta"]
    assert found.status == "valid"
    assert_close(found, 1 / 0.75**2, stderr_below=0.3)


def test_ipa_follows_triggers_from_a_users_process():
    import random

    sim = gsmp.Simulation(queue(external=True), seed=6)

    def source(rng):
        while True:
            yield sim.env.timeout(rng.expovariate(1))
            sim.trigger("arrive")

    sim.env.process(source(random.Random(6)))
    ipa = sim.attach(gsmp.IPA())
    sim.env.run(until=15_000)
    found = ipa.result()["sojourn"].gradient["theta"]
    assert found.status == "unproven"  # the process might react to the model
    assert_close(found, 4, stderr_below=0.4)


def test_callables_and_scipy_laws_run_and_each_is_called_once():
    calls = []

    def leave(state):
        calls.append(state.now)
        state.n -= 1

    model = gsmp.Model()
    theta, n = model.parameter("theta", 0.5), model.state("n", 0)
    model.event("arrive", scipy.stats.expon(), do=n.add(1))
    model.event("depart", gsmp.Exponential(mean=theta), when=lambda s: s.n > 0, do=leave)
    model.measure("number", gsmp.time_average(lambda s: s["n"]))
    sim = gsmp.Simulation(model, seed=7)
    ipa, trace = sim.attach(gsmp.IPA()), sim.attach(gsmp.Trace())
    sim.env.run(until=6000)
    found = ipa.result()["number"]
    assert calls == [t.time for t in trace.transitions if t.event == "depart"]
    assert found.gradient["theta"].status == "unproven"
    assert_close(found.gradient["theta"], 4, stderr_below=0.6)
    with pytest.raises(gsmp.ModelError, match="simpy engine only"):
        gsmp.estimate(model, gsmp.Terminating(2, horizon=1), engine="compiled", method="none")


def test_a_law_that_only_scipy_knows_is_a_clock():
    model = gsmp.Model()
    done = model.state("done", 0)
    model.event("end", scipy.stats.fisk(4), when=done == 0, do=done.set(1))
    model.measure("time", gsmp.elapsed())
    assert_close(
        gsmp.estimate(model, gsmp.Terminating(1000), seed=8)["time"],
        scipy.stats.fisk(4).mean(),
        stderr_below=0.03,
    )


def test_state_that_holds_a_parameter_keeps_its_derivative_when_attached_late():
    model = gsmp.Model()
    gap = model.state("gap", model.parameter("theta", 2.0))
    model.measure("rate", gsmp.rate(model.event("tick", gsmp.Deterministic(gap))))
    sim = gsmp.Simulation(model, seed=9)
    sim.env.run(until=11)
    ipa = sim.attach(gsmp.IPA())
    sim.env.run(until=500)
    assert ipa.result()["rate"].gradient["theta"].value == pytest.approx(-0.25)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda sim: sim.trigger("depart"), "'depart' has a clock"),
        (lambda sim: sim.wait("deprat"), "did you mean 'depart'"),
        (lambda sim: sim.wait("depart", 2), "no member 2"),
        (lambda sim: sim.attach(gsmp.IPA), "attach needs a method"),
        (lambda sim: sim.attach(gsmp.FiniteDifference()), "needs runs of its own"),
        (lambda sim: sim.attach(gsmp.SPA()), "needs cycles"),
        (lambda sim: sim.attach(gsmp.IPA()).result(), "too little has happened"),
        (lambda sim: sim.detach(gsmp.Trace()), "not attached"),
    ],
)
def test_misuse_is_explained(act, message):
    with pytest.raises(gsmp.GsmpError, match=message):
        act(gsmp.Simulation(queue(), seed=1))


def test_a_callable_that_stores_a_real_in_an_integer_is_refused():
    model = gsmp.Model()
    model.state("n", 0)
    model.event("tick", gsmp.Deterministic(1), do=lambda s: s.update(n=0.5))
    with pytest.raises(gsmp.SimulationError, match="event 'tick': `n` holds integers"):
        gsmp.Simulation(model).env.run(until=2)


def test_rounding_never_brings_an_event_before_the_horizon():
    assert 0.2 + (0.9 - 0.2) < 0.9
    model = gsmp.Model()
    done = model.state("done", [0, 0])
    for k, delay in enumerate((0.2, 0.9)):
        model.event(f"e{k}", gsmp.Deterministic(delay), when=done[k] == 0, do=done[k].set(1))
    sim = gsmp.Simulation(model)
    sim.env.run(until=0.9)
    assert sim.state["done"] == [1, 0]
