"""What observers see, in a Simulation and in `estimate`."""

import math

import pytest
import simpy

import gsmp

MACHINE = """
[parameters]
life = 2.0
age = 1.5
p = 0.3
[state]
up = 1
[events.fail]
clock = "exponential(mean=life)"
when = "up == 1"
branches = [{ p = "p", do = "up = 0" }, {}]
[events.service]
clock = "deterministic(age)"
when = "up == 1"
do = "up = 0"
[events.mend]
clock = "exponential(rate=1)"
when = "up == 0"
do = "up = 1"
[measures]
uptime = "time_average(up)"
"""
RUNS = [gsmp.Terminating(5, horizon=12), gsmp.Regenerative("up == 0", cycles=20), gsmp.SteadyState(60)]


def observed(run, text=MACHINE):
    trace = gsmp.Trace(detailed=True)
    result = gsmp.estimate(gsmp.loads(text), run, method="none", seed=1, observers=[trace])
    return trace.transitions, result


@pytest.mark.parametrize("run", RUNS, ids=lambda run: type(run).__name__)
def test_details_are_those_of_the_formulas(run):
    transitions, _ = observed(run)
    running, cancelled = {}, 0
    for t in transitions:
        if t.replication and t.replication != running.get("replication"):
            running = {"replication": t.replication}
        if t.event in running:  # T = S + X, and so T' = S' + X'
            clock, then = running.pop(t.event)
            assert t.time == pytest.approx(then.time + clock.sample)
            own = {"fail": {"life": clock.sample / 2}, "service": {"age": 1.0}, "mend": {}}[t.event]
            assert t.time_derivative == pytest.approx(
                {k: x + own.get(k, 0) for k, x in then.time_derivative.items()}
            )
        assert t.probability == ({0: 0.3, 1: 0.7}[t.branch] if t.event == "fail" else None)
        assert t.score["p"] == pytest.approx({0: 1 / 0.3, 1: -1 / 0.7, None: 0}[t.branch])
        for clock in t.cancelled:
            if clock.event in running:
                started, then = running.pop(clock.event)
                assert (clock.sample, clock.age) == (started.sample, pytest.approx(t.time - then.time))
                cancelled += 1
        for clock in t.started:
            running[clock.event] = clock, t
            if clock.event == "fail":
                assert (clock.law, clock.arguments) == ("exponential(mean=life)", {"mean": 2.0})
                assert clock.score == pytest.approx({"life": (clock.sample / 2 - 1) / 2, "age": 0, "p": 0})
                assert t.score["life"] == clock.score["life"]
            if clock.event == "service":
                assert math.isnan(clock.score["age"]) and clock.score["life"] == 0
    assert cancelled > 8


def test_estimate_shows_the_very_paths_that_it_counts():
    text = MACHINE + 'mends = "count(mend)"'
    transitions, result = observed(RUNS[0], text)
    assert len(transitions) == result.events and {t.replication for t in transitions} == set(range(5))
    assert result["mends"].value == sum(t.event == "mend" for t in transitions) / 5
    transitions, result = observed(RUNS[1], text.replace("count(mend)", "count(fail) / count(mend)"))
    counts = [sum(t.event == name for t in transitions) for name in ("fail", "mend")]
    assert counts[1] == 20 and result["mends"].value == pytest.approx(counts[0] / 20)


def test_details_change_nothing_and_end_with_their_observer():
    plain, watched = (gsmp.Simulation(gsmp.loads(MACHINE), seed=1) for _ in range(2))
    expected, seen = plain.attach(gsmp.Trace()), watched.attach(gsmp.Trace())
    watched.env.run(until=10)
    detailed = watched.attach(gsmp.Trace(detailed=True))
    watched.env.run(until=20)
    watched.detach(detailed)
    for sim in (plain, watched):
        sim.env.run(until=30)
    assert [(t.time, t.event) for t in seen.transitions] == [(t.time, t.event) for t in expected.transitions]
    assert all((t.started is not None) == (10 <= t.time < 20) for t in seen.transitions)


def test_a_wait_with_a_timeout_sees_every_firing_of_an_instant():
    model = gsmp.Model()
    left = model.state("left", 0)
    model.event("lot", gsmp.Deterministic(1), do=left.set(3))
    model.event("item", gsmp.Deterministic(0), when=left > 0, do=left.add(-1))
    sim, seen = gsmp.Simulation(model, seed=1), []

    def watcher():
        while True:
            item = sim.wait("item")
            if item in (yield item | sim.env.timeout(10)):
                seen.append(sim.now)

    sim.env.process(watcher())
    sim.env.run(until=2.5)
    assert seen == [1, 1, 1, 2, 2, 2]


def test_triggers_leave_no_pile_of_timeouts():
    model, env = gsmp.Model(), simpy.Environment()
    n = model.state("n", 0)
    model.event("audit", gsmp.Deterministic(1000))
    model.event("come", do=n.add(1))
    model.event("go", gsmp.Deterministic(0.5), when=n > 0, do=n.add(-1))
    sim = gsmp.Simulation(model, env, seed=1)
    trace = sim.attach(gsmp.Trace())
    for time in range(1, 300):
        env.run(until=time)
        sim.trigger("come")
    assert len(env._queue) < 5
    env.run(until=2001)
    times = {name: [t.time for t in trace.transitions if t.event == name] for name in ("audit", "go")}
    assert times == {"audit": [1000, 2000], "go": [k + 0.5 for k in range(1, 300)]}
