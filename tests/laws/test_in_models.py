"""Truncated laws and expressions in laws, as clocks, services, durations and draws."""

import networkx
import pytest
from scipy import integrate, stats
from support.stats import assert_close, assert_sharp

import gsmp
from gsmp.checks.validity import Validity
from gsmp.engine.paths import snapshots
from gsmp.estimators.execution.study import Pass, Study
from gsmp.models.distributions import is_continuous, moment
from gsmp.parsing import parse_law
from gsmp.structure import Structure

LOSS = """
[parameters]
a = 1.0
b = 0.5
[state]
n = 0
[events.arrive]
clock = "exponential(rate=1)"
do = "n = 1"
[events.depart]
when = "n == 1"
clock = "{}"
do = "n = 0"
[measures]
busy = "time_average(n)"
[run]
regenerate = "n == 0"
cycles = 50000
"""
ONCE = """
[parameters]
a = 1.0
b = 0.5
[state]
n = 0
[events.go]
when = "n == 0"
clock = "{}"
do = "n = 1"
[measures]
took = "integral(n == 0)"
done = "count(go)"
[run]
horizon = {}
replications = 100000
"""


def slope(function, at, step=1e-5):
    return (function(at + step) - function(at - step)) / (2 * step)


def slopes(function):
    return {"a": slope(lambda a: function(a, 0.5), 1), "b": slope(lambda b: function(1, b), 0.5)}


def cut_normal(a, b, high=2):
    return stats.truncnorm(b - a, high - a, a, 1)


def floored_mean(a, b):
    """E[max(normal(a, 1), b)]."""
    return b + stats.norm.pdf(b - a) + (a - b) * stats.norm.sf(b - a)


def status(model, method, parameter, measure):
    return Validity(Structure(model, model.run)).verdict(method, parameter, measure).status


@pytest.mark.parametrize(
    ("service", "mean", "methods"),
    [
        (
            "truncated(normal(a, 1), low=b, high=2)",
            lambda a, b: cut_normal(a, b).mean(),
            {"lr": "a", "wd": "b", "spa": "ab", "apa": "ab"},
        ),
        ("b + 2 * exponential(mean=a)", lambda a, b: b + 2 * a, {"apa": "ab"}),
        (
            "max(normal(a, 1), b) + uniform(0, 1)",
            lambda a, b: floored_mean(a, b) + 0.5,
            {"lr": "a", "wd": "a", "spa": "a"},
        ),
    ],
)
def test_a_loss_system_depends_on_the_mean_service_alone(service, mean, methods):
    model, exact = gsmp.loads(LOSS.format(service)), slopes(lambda a, b: mean(a, b) / (1 + mean(a, b)))
    for method, names in methods.items():
        busy = gsmp.estimate(model, method=method, wrt=list(names), seed=1, engine="compiled")["busy"]
        assert_sharp(busy, mean(1, 0.5) / (1 + mean(1, 0.5)))
        for name in names:
            assert busy.gradient[name].status == "valid"
            assert_close(busy.gradient[name], exact[name], stderr_below=0.0125 * exact[name])


def test_a_loss_system_with_an_expression_is_not_valid_by_ipa_or_apa():
    model = gsmp.loads(LOSS.format("max(normal(a, 1), b)"))
    found = [status(model, method, name, "busy") for method in ("ipa", "apa", "lr") for name in "ab"]
    assert found == ["unproven", "unproven", "unproven", "refused", "valid", "refused"]


def test_spa_finds_the_root_of_a_comparison_in_a_truncated_draw():
    model = gsmp.Model()
    a, b, n = model.parameter("a", 1), model.parameter("b", 0.5), model.state("n", 0)
    is_high = gsmp.draw(gsmp.Truncated(gsmp.Normal(a, 1), b, 2)) > 1.2
    model.event("go", gsmp.Deterministic(1), when=n == 0, do=[n.set(1), gsmp.record("high", is_high)])
    model.measure("high", gsmp.total("high"))
    high = gsmp.estimate(model, gsmp.Terminating(200), method="spa", seed=1, engine="simpy")["high"]
    for name, exact in slopes(lambda a, b: cut_normal(a, b).sf(1.2)).items():
        assert high.gradient[name].status == "valid"
        assert_sharp(high.gradient[name], exact)


def test_the_horizon_needs_a_hazard_which_only_a_shift_keeps():
    shifted, summed = (
        gsmp.loads(ONCE.format(clock, 2)) for clock in ("b + exponential(mean=a)", "b + uniform(0, a) ** 2")
    )
    done = gsmp.estimate(shifted, gsmp.Terminating(2000, horizon=2), method="spa", seed=1, engine="simpy")
    for name, exact in slopes(lambda a, b: stats.expon(b, a).cdf(2)).items():
        assert done["done"].gradient[name].status == "valid"
        assert_close(done["done"].gradient[name], exact, stderr_below=0.05 * abs(exact))
    assert status(summed, "spa", "a", "done") == "unproven"


def test_both_loops_take_the_same_path():
    clock = "truncated(gamma(2, a), 30, 31) if n == 0 else max(b, 1) * (uniform(0, a) + uniform(0, 1))"
    model = gsmp.loads(LOSS.format(clock).replace("exponential(rate=1)", clock))
    run = gsmp.Terminating(5, horizon=200)
    first, second = (
        gsmp.estimate(model, run, method="ipa", seed=1, engine=engine)["busy"]
        for engine in ("simpy", "compiled")
    )
    assert first.value == second.value
    assert first.gradient["a"].value == second.gradient["a"].value


def test_the_draws_of_one_expression_are_independent():
    model = gsmp.Model()
    n, unit = model.state("n", 0), gsmp.Uniform(0, 1)
    mixed = gsmp.Mixture([0.5], [abs(unit - unit), gsmp.Uniform(0, unit)])
    model.event("go", mixed, when=n == 0, do=n.set(1))
    model.measure("took", gsmp.elapsed())
    assert_sharp(gsmp.estimate(model, gsmp.Terminating(10_000), seed=1, engine="simpy")["took"], 7 / 24)


def test_a_choice_by_state_keeps_each_hazard():
    model = gsmp.Model()
    n = model.state("n", 0)
    event = model.event("go", gsmp.where(n > 0, gsmp.Exponential(mean=2), 1 + gsmp.Uniform(0, 1)))
    assert repr(event.clock) == "exponential(mean=2) if n > 0 else 1 + uniform(low=0, high=1)"
    assert [law.hazard(1.5) for law in event.clock.laws] == [0.5, 2]


@pytest.mark.parametrize(
    "text",
    [
        "truncated(1 + 2.0 * triangular(low=0, mode=1, high=3), high=a)",
        "max(normal(mean=a, sd=2), 0.5) + b * gamma(shape=2, scale=1)",
        "(1 if bernoulli(p=b) else 2) if n > 0 else deterministic(value=3)",
    ],
)
def test_a_law_is_printed_as_it_is_written(text):
    assert repr(parse_law(text, gsmp.loads(LOSS.format("deterministic(1)")))) == text


@pytest.mark.parametrize(
    ("clock", "horizon", "parameter", "expected"),
    [
        ("truncated(exponential(mean=a), low=b - 0.5)", 9, "b", "unproven"),
        ("truncated(exponential(mean=a), low=b - 0.5)", 9, "a", "valid"),
        ("truncated(exponential(mean=a + n), low=b - 0.5)", 9, "b", "unproven"),
        ("truncated(uniform(n, a), high=1)", 9, "a", "unproven"),
        ("truncated(uniform(0, a), high=1)", 9, "a", "unproven"),
        ("truncated(uniform(0, a), high=a)", 9, "a", "valid"),
        ("truncated(uniform(0, a), high=0.9)", 9, "a", "valid"),
        ("truncated(gamma(2, a), low=b - 0.5)", 9, "b", "valid"),
        ("max(normal(3, 1), b)", 0.5, "b", "unproven"),  # a rare atom lies on the horizon
        ("max(normal(3, 1), b)", 0.6, "b", "valid"),
        ("max(normal(a, 1), 0.5)", 0.5, "a", "valid"),
        ("max(normal(3, 1), min(a, 1))", 9, "a", "unproven"),
        ("1 + triangular(1, 1, a)", 9, "a", "unproven"),
        ("floor(exponential(mean=a))", 9, "a", "unproven"),
        ("1 if uniform(0, 1) < b else 2", 9, "b", "unproven"),
    ],
)
def test_ipa_at_corners_and_jumps(clock, horizon, parameter, expected):
    assert status(gsmp.loads(ONCE.format(clock, horizon)), "ipa", parameter, "took") == expected


def test_a_shape_that_rounds_into_the_shift_keeps_its_score():
    model = gsmp.loads(ONCE.format("1 + gamma(a / 20, 1)", 1.001))
    done = gsmp.estimate(model, method="lr", wrt="a", of="done", seed=1, engine="compiled")["done"]
    assert_sharp(done.gradient["a"], slope(lambda a: stats.gamma(a / 20).cdf(0.001), 1))


@pytest.mark.parametrize(
    ("clock", "expected"), [("n + uniform(0, a) ** 2", "unproven"), ("uniform(0, a) ** 2", "valid")]
)
def test_events_commute_only_if_the_new_expression_has_the_same_law(clock, expected):
    model = gsmp.loads(
        LOSS.format(clock)
        .replace("n = 1", "n += 1")
        .replace('"n = 0"', '"n -= 1"')
        .replace("n == 1", "n > 0")
    )
    assert status(model, "ipa", "a", "busy") == expected


def test_a_running_expression_is_no_regeneration():
    model = gsmp.loads(
        LOSS.format("uniform(0, 1)").replace("exponential(rate=1)", "exponential(rate=uniform(1, 2))")
    )
    run = gsmp.Regenerative("n == 0", cycles=50)
    model.event("tick", gsmp.Exponential(rate=1))
    with pytest.raises(gsmp.SimulationError, match="no regeneration, because the clock of 'arrive'"):
        gsmp.estimate(model, run, wrt=[], seed=1, engine="simpy")


@pytest.mark.parametrize(
    ("clock", "message"),
    [
        ("truncated(normal(a, 1), low=3, high=a + n)", r"event 'go'.*needs low < high.*low = 3, high = 1"),
        ("truncated(normal(a, n), low=0, high=3)", r"`normal\(mean=a, sd=n\)` needs .*sd = 0"),
        ("truncated(uniform(0, a), low=2)", "event 'go'.*holds some of the uniform law's probability"),
        ("1 + exponential(mean=a - 1)", "needs a finite mean > 0, but has mean = 0"),
        ("1 + exponentail(mean=a)", "exponential"),
        ("uniform(0, 1) - uniform(2, 3)", "a delay must be at least 0"),
        ("1 + poisson_process(rate=2)", "whole clock"),
        ("a + 1", "is not a law"),
    ],
)
def test_a_bad_clock_is_named_with_its_cause(clock, message):
    with pytest.raises(gsmp.GsmpError, match=message):
        gsmp.estimate(gsmp.loads(ONCE.format(clock, 9)), wrt=[], seed=1, engine="simpy")


def test_what_if_reweights_the_laws_inside_and_refuses_a_bound():
    model = gsmp.loads(ONCE.format("truncated(normal(a, 1), b, 2) + max(normal(a, 1), 0.5)", 99))
    run = gsmp.Terminating(5000, horizon=99)
    found = gsmp.what_if(model, run, grid={"a": [1.2]}, of="took", seed=1, engine="simpy")
    assert_sharp(found["took"][0], cut_normal(1.2, 0.5).mean() + floored_mean(1.2, 0.5))
    with pytest.raises(gsmp.MethodError, match="support"):
        gsmp.what_if(model, run, grid={"b": [0.6]}, of="took")


def test_a_log_is_scored_by_a_truncated_law_and_cannot_follow_an_expression():
    run, log = gsmp.Terminating(1, horizon=9), [(1.5, "go")]
    model = gsmp.loads(ONCE.format("truncated(normal(a, 1), b, 2)", 9))
    took = gsmp.replay(model, run, log=log, method="ipa", of="took")["took"]
    u = cut_normal(1, 0.5).cdf(1.5)
    for name, exact in slopes(lambda a, b: cut_normal(a, b).ppf(u)).items():
        assert took.gradient[name].value == pytest.approx(exact)
    with pytest.raises(gsmp.MethodError, match="a log does not hold"):
        gsmp.replay(gsmp.loads(ONCE.format("max(normal(a, 1), b)", 9)), run, log=log)


@pytest.mark.parametrize("clock", ["b + exponential(mean=a)", "max(exponential(mean=a), b)"])
def test_data_are_not_fitted_to_a_law_inside(clock):
    with pytest.raises(gsmp.ModelError, match="no plain law to fit"):
        gsmp.input_uncertainty(gsmp.loads(ONCE.format(clock, 9)), data={"a": [1, 2, 3]})


def test_a_snapshot_holds_every_argument_of_a_running_clock():
    model = gsmp.loads(ONCE.format("truncated(triangular(0, a, 3), b, 2)", 9))
    study = Study(model, model.run, 1)
    first, second = Pass(study).machine(), Pass(study).machine()
    first.path.clocks[0].draws = 1
    first.path.further[1] = gsmp.Dual(2.0)
    snapshots.restore(second, snapshots.take(first))
    assert second.path.further[1].value == 2


def line(services, **first):
    graph = networkx.path_graph(len(services), networkx.DiGraph)
    for k, service in enumerate(services):
        graph.nodes[k]["service"] = service
    graph.nodes[0].update(arrivals="exponential(rate=0.4)", **first)
    return gsmp.queueing_network(graph, parameters={"a": 1.0, "b": 0.5})


def test_a_station_follows_pollaczek_and_khinchine():
    def wait(a, b):
        second = integrate.quad(lambda x: max(x, b) ** 2 * stats.norm.pdf(x - a), -9, 12, points=[b])[0]
        return 0.4 * second / 2 / (1 - 0.4 * floored_mean(a, b))

    model = line(["max(normal(a, 1), b)", "truncated(normal(1, 1), 0, 2)"])
    found = gsmp.estimate(model, gsmp.SteadyState(1_200_000), method="ipa", of="0.wait", seed=1)["0.wait"]
    assert_sharp(found, wait(1, 0.5))
    for name, exact in slopes(wait).items():
        assert found.gradient[name].status == "valid"
        assert_close(found.gradient[name], exact, stderr_below=0.0135 * exact)


def test_the_code_does_not_grow_with_the_stations():
    def size(count):
        forms = ["max(normal({}, 1), b)", "truncated(normal({}, 1), 0, 2)", "a / 9 + {} * gamma(2, 0.3)"]
        model = line([forms[k % 3].format(0.5 + k / 1000) for k in range(count)])
        return len(Pass(Study(model, gsmp.Terminating(1, horizon=1), 1)).program.machine.text.splitlines())

    assert size(90) == size(30)


@pytest.mark.parametrize(
    ("text", "first", "second", "has_no_atom"),
    [
        ("truncated(exponential(mean=2), low=3)", 5, 29, True),
        ("1 + exponential(mean=2)", 3, 13, True),
        ("exponential(mean=1) + a * gamma(2, 1) + poisson(2)", 5, 30, True),
        ("min(exponential(mean=1), exponential(mean=1))", 0.5, 0.5, True),
        ("max(uniform(0, 1), b)", 5 / 8, 5 / 12, False),
        ("(a - 1) * uniform(0, 1)", 0, 0, False),
        ("exponential(mean=uniform(1, 2))", 1.5, 14 / 3, True),
        ("[1, 4][bernoulli(0.25)]", 1.75, 4.75, False),
        ("uniform(0, 2) if a > 0 else 7", 1, 4 / 3, False),
    ],
)
def test_builders_know_the_moments_and_the_atoms(text, first, second, has_no_atom):
    model = gsmp.loads(LOSS.format("deterministic(1)"))
    law = parse_law(text, model)
    assert [moment(law, model, order) for order in (1, 2)] == pytest.approx([first, second], rel=5e-3)
    assert is_continuous(law, model) == has_no_atom


def test_an_overload_by_an_expression_is_refused():
    with pytest.raises(gsmp.ModelError, match="load"):
        gsmp.estimate(line(["max(normal(2, 1), 2.5)"]), gsmp.SteadyState(100), wrt=[])


def test_a_plan_has_truncated_durations_and_expressions(tmp_path):
    (file := tmp_path / "plan.csv").write_text(
        'id,duration,predecessors\nA,"truncated(normal(1, 1), low=0.5, high=2)",\n'
        'B,"max(normal(1, 1), 0.5)",A\nC,1 + exponential(mean=2),B\n'
    )
    model = gsmp.load(file)
    name = next(iter(model.measures))
    found = gsmp.estimate(model, gsmp.Terminating(8000), method="ipa", of=name, seed=1, engine="simpy")[name]
    assert_sharp(found, cut_normal(1, 0.5).mean() + floored_mean(1, 0.5) + 3)
    exact = slopes(lambda a, b: cut_normal(a, b).mean())
    for parameter, value in {"A.mean": exact["a"], "A.low": exact["b"], "C.shift": 1}.items():
        assert found.gradient[parameter].status == "valid"
        assert_sharp(found.gradient[parameter], value)


@pytest.mark.parametrize(
    "clock", ["b + exponential(mean=a)", "truncated(normal(a, 1), b, 2)", "max(normal(a, 1), b)"]
)
def test_spa_is_not_valid_where_a_timer_meets_the_least_delay(clock):
    timer = '[events.cancel]\nwhen = "n == 0"\nclock = "deterministic(0.5)"\ndo = "n = 2"\n[measures]'
    model, run = (
        gsmp.loads(ONCE.format(clock, 9).replace("[measures]", timer)),
        gsmp.Terminating(50, horizon=9),
    )
    done = gsmp.estimate(model, run, method="spa", wrt="b", of="done", seed=1, engine="simpy")["done"]
    assert done.gradient["b"].status == "unproven"
