import math

import pytest

import gsmp
from gsmp import Deterministic, Exponential

BOTH = pytest.mark.parametrize("engine", ["simpy", "compiled"])


def fired(model, until, seed=0):
    sim = gsmp.Simulation(model, seed=seed)
    trace = sim.attach(gsmp.Trace())
    sim.env.run(until=until)
    return [(t.time, t.event) for t in trace.transitions]


def values(model, run, engine="simpy"):
    return {
        name: m.value for name, m in gsmp.estimate(model, run, method="none", seed=0, engine=engine).items()
    }


def interrupted_job(pause):
    """A job of length 5 that is halted at time 2, for `pause`."""
    model = gsmp.Model()
    halts, done, last, backward = (model.state(name, 0) for name in ("halts", "done", "last", "backward"))
    note = [backward.add(gsmp.now < last), last.set(gsmp.now)]
    model.event("finish", Deterministic(5), when=done == 0, speed=halts != 1, do=[done.set(1), note])
    model.event("halt", Deterministic(2), when=halts == 0, do=[halts.set(1), note])
    model.event(
        "resume", Deterministic(model.constant("pause", pause)), when=halts == 1, do=[halts.set(2), note]
    )
    for name, measure in (
        ("end", gsmp.elapsed()),
        ("done", gsmp.final(done)),
        ("backward", gsmp.final(backward)),
    ):
        model.measure(name, measure)
    return model


@BOTH
@pytest.mark.xdist_group("job")
def test_a_paused_clock_keeps_its_work(engine):
    assert values(interrupted_job(20.0), gsmp.Terminating(2), engine) == {"end": 25, "done": 1, "backward": 0}


@BOTH
@pytest.mark.xdist_group("job")
def test_speed_zero_for_good_ends_cleanly(engine):
    assert values(interrupted_job(math.inf), gsmp.Terminating(2), engine) == {
        "end": 2,
        "done": 0,
        "backward": 0,
    }
    assert values(interrupted_job(math.inf), gsmp.Terminating(2, horizon=9), engine)["end"] == 9


@BOTH
@pytest.mark.xdist_group("job")
def test_an_event_due_at_the_horizon_does_not_fire(engine):
    assert values(interrupted_job(20.0), gsmp.Terminating(2, horizon=25), engine)["done"] == 0
    assert values(interrupted_job(20.0), gsmp.Terminating(2, horizon=25.001), engine)["done"] == 1


@pytest.mark.parametrize("count", [3, 20])  # few clocks are scanned, and many kept in a tree
def test_ties_fire_in_the_order_declared(count):
    model = gsmp.Model()
    names = [f"e{k}" for k in reversed(range(count))]
    for name in names:
        model.event(name, Deterministic(1))
    assert fired(model, 2.5) == [(time, name) for time in (1, 2) for name in names]


def test_a_clock_is_kept_while_active_and_lost_when_not():
    model = gsmp.Model()
    n = model.state("n", 0)
    model.event("tick", Deterministic(1), do=n.add(1))
    model.event("slow", Deterministic(2.5), when=n != 4)
    assert [time for time, name in fired(model, 9) if name == "slow"] == [2.5, 7.5]


def test_restart_redraws_after_any_transition_or_the_listed_ones():
    model = gsmp.Model()
    model.event("two", Deterministic(2))
    model.event("three", Deterministic(3.25))
    model.event("after_any", Deterministic(1.5), restart=True)
    model.event("after_three", Deterministic(3), restart=["three"])
    times = fired(model, 7)
    assert [time for time, name in times if name == "after_any"] == [1.5, 5.5]
    assert [time for time, name in times if name == "after_three"] == [3, 6.25]


def test_a_law_is_read_when_drawn_and_branch_probabilities_before_the_effect():
    model = gsmp.Model()
    n, path = model.state("n", 0), model.state("path", [])
    branches = [gsmp.Branch(1 - n % 2, path.append(10 + n)), gsmp.Branch(do=path.append(20 + n))]
    model.event("tick", Deterministic(1), do=n.add(1), branches=branches)
    model.event("slow", Deterministic(2.5 + n))
    sim = gsmp.Simulation(model)
    assert sim.env.run(sim.wait("slow")).state == {"n": 2, "path": [11, 22]}
    assert sim.env.run(sim.wait("slow")).time == 7


def test_stop_ends_after_the_transition_that_makes_it_true():
    model = gsmp.Model()
    n = model.state("n", 0)
    model.event("tick", Deterministic(1), do=n.add(1))
    model.measure("area", gsmp.integral(n))
    model.measure("n", gsmp.final(n))
    assert values(model, gsmp.Terminating(2, stop=n == 3)) == {"area": 3, "n": 3}


def test_adding_an_event_leaves_the_random_numbers_of_the_others():
    def build(with_other):
        model = gsmp.Model()
        if with_other:
            model.event("other", Exponential(rate=3), do=gsmp.record("r", gsmp.Normal(0, 1)))
        model.event("tick", Exponential(rate=1), do=gsmp.record("x", gsmp.Uniform(0, 1)))
        model.measure("x", gsmp.total("x"))
        return model

    assert [t for t in fired(build(True), 50) if t[1] == "tick"] == fired(build(False), 50)
    run = gsmp.Terminating(3, horizon=50)
    assert values(build(True), run) == values(build(False), run) == values(build(True), run, "compiled")


def test_lists_behave_as_in_python_while_they_grow_and_wrap():
    model = gsmp.Model()
    n, q = model.state("n", 0), model.state("q", [])
    effects = [
        n.add(1),
        q.append(n),
        q.insert(n % 5 - 2, -n),
        q.append(2 * n),
        q.pop(0),
        gsmp.if_(n % 3 == 0, q.pop(1)),
    ]
    model.event("tick", Deterministic(1), do=effects)
    sim, expected = gsmp.Simulation(model), []
    sim.env.run(until=400.5)
    for k in range(1, 401):
        expected.append(k)
        expected.insert(k % 5 - 2, -k)
        expected.append(2 * k)
        expected.pop(0)
        if k % 3 == 0:
            expected.pop(1)
    assert sim.state["q"] == expected


def test_a_family_wakes_the_members_that_read_a_changed_cell():
    model = gsmp.Model()
    tokens, after = model.state("tokens", [1, 0, 0, 0]), model.table("after", [2, 3, 1, 0])
    i = gsmp.member
    model.event(
        "pass",
        Deterministic(1),
        when=tokens[after[i]] > 0,
        do=[tokens[after[i]].add(-1), tokens[i].add(1)],
        members=4,
    )
    for k in range(4):
        model.measure(f"held{k}", gsmp.integral(tokens[k]))
    assert values(model, gsmp.Terminating(2, horizon=2.5)) == {
        "held0": 1,
        "held1": 0.5,
        "held2": 0,
        "held3": 1,
    }


def test_names_never_reach_the_generated_source():
    from gsmp.estimators.execution.study import Pass, Study

    def source(name):
        model = gsmp.Model(name)
        x = model.state(name + "x", 1.0)
        model.event(
            name, Exponential(rate=model.parameter(name, 1.0)), do=[x.set(1 / x), gsmp.record(name + "r", x)]
        )
        model.measure(name, gsmp.total(name + "r"))
        return Pass(Study(model, gsmp.Terminating(1, horizon=1), 0)).program.machine.text

    assert source("'\"\nimport os; {0} é") == source("plain")


def test_new_values_give_the_same_code():
    from gsmp.estimators.execution.study import Pass, Study

    def entry(theta):
        model = gsmp.example("mm1", {"theta": theta})
        return Pass(Study(model, model.run, 0)).program.machine.text

    assert entry(0.5) == entry(0.7)
