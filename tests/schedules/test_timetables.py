"""When schedules change, how they are written, and what is refused."""

import random
from fractions import Fraction

import networkx
import pytest
import simpy

import gsmp
from gsmp import scheduled
from gsmp.parsing import parse_expression

IDLE = '[state]\nn = 0\n[events.never]\nwhen = "n > 0"\nclock = "deterministic(1)"\n'


def transitions(model, until):
    env = simpy.Environment()
    trace = gsmp.Simulation(model, env, seed=1).attach(gsmp.Trace())
    env.run(until)
    return trace.transitions


def value(model, run, measure):
    return gsmp.estimate(model, run, method="none", engine="simpy", seed=1)[measure].value


def test_changes_come_at_the_decimals_that_were_typed():
    model = gsmp.loads("[schedules]\nx = { every = 0.1, values = [1, 2, 3] }\n" + IDLE)
    seen = transitions(model, 100.05)
    assert [t.time for t in seen] == [k / 10 for k in range(1, 1001)]
    assert [t.state["x"] for t in seen[:4]] == [2, 3, 1, 2]


@pytest.mark.parametrize("seed", range(5))
def test_several_schedules_change_as_their_definitions_say(seed):
    source, model, written = random.Random(seed), gsmp.Model(), {}
    for name in "abc":
        unit = Fraction(1, source.choice([1, 3, 10, 20]))
        times = [unit * k for k in [0, *sorted(source.sample(range(1, 9), 3))]]
        period = source.choice([None, 9 * unit, 12 * unit])
        written[name] = times, period
        model.schedule(name, range(4), at=map(float, times), period=period and float(period))
    changes = {t + k * (period or 0) for times, period in written.values() for t in times for k in range(50)}
    expected = sorted(t for t in changes if 0 < t < 20)
    seen = transitions(model, 19.999)
    assert [t.time for t in seen] == list(map(float, expected))
    for transition, time in zip(seen, expected, strict=True):
        for name, (times, period) in written.items():
            assert transition.state[name] == sum(t <= (time % period if period else time) for t in times) - 1


def test_a_change_comes_before_an_event_that_was_declared_earlier():
    model = gsmp.Model()
    model.event("look", gsmp.Deterministic(0.3), do=lambda state: None)
    model.schedule("x", [1, 2, 3, 4], every=0.1)
    assert [t.event for t in transitions(model, 0.35) if t.time == 0.3] == ["schedules", "look"]


def test_a_handover_between_two_schedules_cancels_no_clock():
    model = gsmp.Model()
    day, night = model.schedule("day", [1, 0], every=1), model.schedule("night", [0, 1], every=1)
    job = model.event("job", gsmp.Deterministic(2.5), when=day + night > 0)
    model.measure("jobs", gsmp.count(job))
    assert value(model, gsmp.Terminating(2, horizon=8), "jobs") == 3


@pytest.mark.parametrize(
    ("schedule", "event", "ends"),
    [
        ("every = 1, values = [1, 2]", 'when = "n > 0"', 3 * 0.7),
        ("at = [0, 1, 5], values = [1, 0, 1], period = 9", 'when = "n > 0"\nspeed = "x"', 6.1),
        ("at = [0, 1, 2, 5], values = [1, 0, 0, 1], period = 9", 'when = "n > 0 and x > 0"', 6.4),
        ("at = [0, 1, 50], values = [1, 0, 0]", 'when = "n > 0"\nspeed = "x"', 1.0),
        ("at = [0, 1, 2, 3], values = [0, 0.5, 0, 0]", 'when = "n > 0"\nspeed = "x"', 2.0),
    ],
)
def test_a_replication_lasts_while_a_change_can_wake_an_event_and_no_longer(schedule, event, ends):
    model = gsmp.loads(
        f"[schedules]\nx = {{ {schedule} }}\n[state]\nn = 3\n"
        f'[events.work]\n{event}\nclock = "deterministic(0.7)"\ndo = "n -= 1"\n'
        '[measures]\nend = "elapsed()"\nlast = "final(x)"'
    )
    assert value(model, gsmp.Terminating(2), "end") == pytest.approx(ends)
    assert value(model, gsmp.Terminating(2), "last") == (
        1 if "period" in schedule or "every" in schedule else 0
    )


def test_a_builder_keeps_a_replication_alive_for_its_own_effect():
    model = gsmp.Model()
    staff, waiting, busy = (
        model.schedule("staff", [0, 1], every=5),
        model.state("waiting", 1),
        model.state("busy"),
    )
    model.event("serve", gsmp.Deterministic(2), when=busy > 0, do=busy.set(0))
    model.follow_schedules(gsmp.if_(staff * waiting > 0, [waiting.set(0), busy.set(1)]), waiting > 0)
    model.measure("end", gsmp.elapsed())
    assert value(model, gsmp.Terminating(2), "end") == 7


def test_values_come_from_lists_parameters_and_a_column_beside_the_file(tmp_path):
    (tmp_path / "calls.csv").write_text("hour;calls\n8;2,5\n9;4\n10;0\n")
    (tmp_path / "model.toml").write_text(
        "[parameters]\npeak = 8.0\n[constants]\nagents = [1, 3]\nshift = 2\n[schedules]\n"
        'a = { every = 1, file = "calls.csv", column = "calls" }\n'
        'b = { every = "shift", values = "agents", repeat = false }\n'
        'c = { at = [0, "shift / 4"], values = [1, "2 * peak"], period = 3 }\n'
        f'{IDLE}[measures]\na = "integral(a)"\nb = "integral(b)"\nc = "integral(c)"'
    )
    model = gsmp.load(tmp_path / "model.toml")
    result = gsmp.estimate(model, gsmp.Terminating(2, horizon=6), engine="simpy", seed=1)
    assert [result[name].value for name in "abc"] == [13, 14, 81]
    assert (result["c"].gradient["peak"].value, result["c"].gradient["peak"].status) == (10, "valid")


def test_an_empty_cell_would_shift_the_later_values_and_is_refused(tmp_path):
    (tmp_path / "calls.csv").write_text("hour,calls\n8,2\n9,\n10,3\n")
    with pytest.raises(gsmp.ModelError, match=r"schedule 'a'.*calls.csv.*row 3.*empty"):
        gsmp.loads(
            f"[schedules]\na = {{ every = 1, file = '{tmp_path / 'calls.csv'}', column = 'calls' }}\n{IDLE}"
        )


def test_a_graph_has_its_schedules_as_text_or_as_objects():
    graph = networkx.DiGraph(schedules="flow = { every = 2, values = [0, 3] }")
    graph.add_node("shop", arrivals="poisson_process(rate=flow)", service="exponential(mean=0.1)")
    given = gsmp.queueing_network(graph, schedules={"flow": gsmp.Schedule([0, 3], every=2)})
    seen = [(t.time, t.event) for t in transitions(gsmp.queueing_network(graph), 30)]
    assert seen == [(t.time, t.event) for t in transitions(given, 30)]
    assert {int(time) % 4 for time, event in seen if event == "arrive"} == {2, 3}


def test_builders_get_the_largest_value_the_mean_and_the_period():
    model = gsmp.Model()
    model.schedule("a", [1, 5], every=0.3)
    model.schedule("b", [2, 0, 1], at=[0, 0.1, 0.3], period=0.4)
    model.schedule("c", [9, 1], at=[0, 0.05])
    product = parse_expression("a * b * c", model)
    assert scheduled.common_period(model.schedules.values()) == Fraction(6, 5)
    assert scheduled.largest(product, model) == 18
    assert scheduled.mean(product, model) == pytest.approx((2 + 5 + 10 + 1 + 2 + 5) / 12)


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ("at = [0, 5, 3], values = [1, 2, 3]", "entry 3 is 3, which is not after 5"),
        ("at = [0, 5, 5], values = [1, 2, 3]", "entry 3 is 5, which is not after 5"),
        ("at = [8, 9], values = [1, 2]", "entry 1 is 8, and must be 0"),
        ("at = [0, 5], values = [1, 2], period = 5", "entry 2 is 5, and must be less than the period"),
        ("at = [0, 5], values = [1, 2, 3]", "2 times in `at` and 3 values"),
        ("at = [0, 5], values = [1, 2], repeat = true", "needs a `period`"),
        ("at = [0, 'theta'], values = [1, 2]", "must be a number or an expression in constants"),
        ("every = 1, at = [0], values = [1]", "either `every`"),
        ("every = 0, values = [1, 2]", "every must be a finite number above 0"),
        ("every = 1, values = [1, 2], period = 3", "a period of 2, not 3"),
        ("every = 1, values = [1, 2], period = 2, repeat = false", "remove one"),
        ("every = 1, values = []", "at least one value"),
        ("every = 1, values = [1, nan]", "entry 2"),
        ("every = 1, values = [1, 'now']", "entry 2"),
        ("every = 1, values = [1, 'thta']", "entry 2: unknown name 'thta'"),
        ("every = 1, values = 3", "expected a list"),
        ("every = 1, valus = [1]", "did you mean 'values'"),
        ("every = 1, values = [1], column = 'a'", "`column` needs a `file`"),
        (
            "every = 2, values = [1, '-theta']",
            r"entry 2 \(at 2\): a rate must be .* at least 0, but it is -1",
        ),
    ],
)
def test_a_bad_schedule_is_refused_by_its_entry(schedule, message):
    text = f"[parameters]\ntheta = 1\n[schedules]\nx = {{ {schedule} }}\n"
    with pytest.raises(gsmp.ModelError, match=f"schedule 'x'.*{message}"):
        gsmp.loads(text + '[events.come]\nclock = "poisson_process(rate=x)"')


@pytest.mark.parametrize(
    ("values", "repeat", "message"),
    [
        ([1, 2.5], True, r"entry 2 \(at 8\): a count must be a whole number"),
        ([1, -1], True, r"entry 2 \(at 8\): a count must be a whole number"),
        ([2, 0], False, r"entry 2 \(at 8\): the count is 0 from then on"),
        ([0, 0], True, "entry 1.*never be served"),
    ],
)
def test_a_bad_count_is_refused_by_its_entry(values, repeat, message):
    model = gsmp.Model()
    with pytest.raises(gsmp.ModelError, match=message):
        scheduled.check_use(model.schedule("staff", values, every=8, repeat=repeat), model, "count")


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ('clock = "deterministic(1)"\ndo = "x = 2"', "`x` is a schedule"),
        ('clock = "mixture([0.5, 0.5], [poisson_process(x), deterministic(1)])"', "whole clock"),
        ('clock = "poisson_process(1) if x > 1 else deterministic(1)"', "two events"),
        ('clock = "poisson_process(rate=-1)"', "at least 0"),
        ('clock = "1 + poisson_process(rate=x)"', "whole clock"),
        ('clock = "deterministic(1)"\ndo = "record(\'a\', poisson_process(rate=x))"', "whole clock"),
    ],
)
def test_a_misuse_is_refused(event, message):
    with pytest.raises(gsmp.ModelError, match=message):
        gsmp.loads("[schedules]\nx = { every = 1, values = [1, 2] }\n[events.e]\n" + event)


def test_a_log_need_not_list_the_changes():
    model = gsmp.Model()
    flow = model.schedule("flow", [1, model.parameter("peak", 3.0)], every=1)
    model.event("come", gsmp.PoissonProcess(flow), do=gsmp.record("seen", flow))
    model.measure("seen", gsmp.total("seen"))
    model.measure("offered", gsmp.integral(flow))
    log, run = [(0.5, "come"), (1.0, "come"), (2.5, "come")], gsmp.Terminating(horizon=6)
    result = gsmp.replay(model, run, log=[log, log], method="none")
    assert (result["seen"].value, result["offered"].value) == (5, 12)
    with pytest.raises(gsmp.MethodError, match="the speed of event 'come'"):
        gsmp.replay(model, run, log=[log, log], method="lr")
