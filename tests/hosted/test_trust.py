"""A program's gradient is valid only where it is right, and a program that misbehaves is told so."""

import copy
import decimal
import fractions
import functools
import json
import math
import pickle
import random
import statistics
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import simpy
from scipy import stats
from support.simpy_programs import arrivals, queue_model, ticks

import gsmp
from gsmp import Exponential

RUN = gsmp.Terminating(4, horizon=2)
LEAKS = {
    "less": lambda env, a: a < 1,
    "equal": lambda env, a: 1 == a,
    "truth": lambda env, a: bool(a),
    "float": lambda env, a: float(a),
    "int": lambda env, a: int(3 * a),
    "round": lambda env, a: round(a, 2),
    "remainder": lambda env, a: 7 % a,
    "abs": lambda env, a: abs(a),
    "max": lambda env, a: max(a, 0.1),
    "math": lambda env, a: math.exp(a),
    "fsum": lambda env, a: math.fsum([a, 1]),
    "statistics": lambda env, a: statistics.fmean([a]),
    "array": lambda env, a: np.array([a, 1.0]).sum(),
    "array times": lambda env, a: (np.ones(2) * a)[0],
    "times array": lambda env, a: (a * np.ones(2))[0],
    "ufunc": lambda env, a: np.sin(a),
    "numpy float": lambda env, a: np.float64(a),
    "hash": lambda env, a: {0.5: 1}.get(a, 0),
    "format": lambda env, a: float(f"{a:.9f}"),
    "percent": lambda env, a: float("%g" % a),  # noqa: UP031
    "repr": lambda env, a: len(str([a])),
    "json": lambda env, a: json.loads(json.dumps(a)),
    "pickle": lambda env, a: pickle.loads(pickle.dumps(a)),
    "decimal": lambda env, a: float(decimal.Decimal(a)),
    "fraction": lambda env, a: float(fractions.Fraction(a)),
    "method": lambda env, a: a.is_integer(),
    "real": lambda env, a: a.real,
    "type": lambda env, a: type(a) is float,
    "root of 0": lambda env, a: abs(0 * (0 * a) ** 0.5),
    "timeout": lambda env, a: env.timeout(2 * a) is None,
    "schedule": lambda env, a: env.schedule(env.event(), delay=5 + a) or 0,
    "container": lambda env, a: simpy.Container(env).put(a) is None,
    "frozen": lambda env, a: env.draw(stats.expon(scale=a)),
    "cdf": lambda env, a: Exponential(mean=a).cdf(1),
    "support": lambda env, a: env.draw(gsmp.Uniform(0, a)),
    "shift": lambda env, a: env.draw(a + Exponential(mean=1)),
    "bound": lambda env, a: env.draw(gsmp.Truncated(Exponential(mean=1), high=a)),
    "empirical": lambda env, a: env.draw(gsmp.Empirical([a, 1])),
    "no width": lambda env, a: env.draw(gsmp.Triangular(a, a, a)),
    "no spread": lambda env, a: env.draw(gsmp.Normal(a, 1e-20)),
    "thread": lambda env, a: ThreadPoolExecutor(1).submit(float, a).result() if env.now == 0 else 0,
    "never": lambda env, a: env.chance(0 * a),
    "weightless": lambda env, a: env.choice([1, 2], [0 * a, 1]),
}


def slope(model, run=RUN, **options):
    return gsmp.estimate(model, run, seed=1, **options)["x"].gradient["a"]


@pytest.mark.parametrize("name", LEAKS)
def test_a_leak_is_noticed(name):
    model = ticks(lambda env, p: env.draw(Exponential(mean=p.a)) + LEAKS[name](env, p.a))
    with pytest.raises(gsmp.MethodError, match="cannot apply to 'a': 'a' goes into"):
        slope(model, method="lr")


def test_a_parameter_that_leaks_gets_differences_and_the_others_keep_their_scores():
    model = ticks(lambda env, p: env.draw(Exponential(mean=p.b)) + math.exp(p.a), {"a": 0.5, "b": 1})
    found = gsmp.estimate(model, RUN, seed=1)["x"].gradient
    assert [(x.method, x.status) for x in found.values()] == [("fd", "approximate"), ("lr", "valid")]
    assert found["a"].value == pytest.approx(2 * math.exp(0.5), rel=1e-3)
    assert "math or the like (test_trust.py, line" in str(gsmp.explain(model, RUN))


def test_smooth_arithmetic_keeps_its_derivative():
    def body(env, p):
        assert isinstance(p.a, float)
        a = copy.deepcopy(p).a
        return sum(
            [2**a, 1 / a, np.float64(3) * a, np.log(a), -(a**2), (a - 1) * env.draw(gsmp.Deterministic(a))]
        )

    found = slope(ticks(body, measure="mean(x)"), method=gsmp.LikelihoodRatio(baseline=False))
    assert (found.value, found.status) == (pytest.approx(2**0.5 * math.log(2) - 4 + 3 + 2 - 1), "valid")


@pytest.mark.parametrize(
    "measure", ["total(x) > 1", "max(total(x), 1)", "total(x) * min(a, 0.5)", "largest(x)"]
)
def test_a_measure_can_leak_too(measure):
    assert slope(ticks(lambda env, p: p.a, measure=measure)).method == "fd"


@pytest.mark.parametrize("workers", [1, 2])
def test_a_leak_in_one_late_replication_is_noticed(workers, tmp_path):
    run, trace = gsmp.Terminating(20, horizon=60), gsmp.Trace()

    def body(env, p, marked=None):
        is_marked = (u := env.draw(gsmp.Uniform(0, 1), "u")) == marked
        return env.draw(Exponential(mean=p.a)) + (float(p.a) if is_marked else 0) if marked else u

    gsmp.estimate(ticks(body), run, method="none", seed=1, observers=[trace])
    last = trace.transitions[-60].records[0][1]  # the first of the last replication
    model = ticks(lambda env, p: body(env, p, last))
    first = slope(model, run, workers=workers, checkpoint=tmp_path / "run")
    assert first.method == "fd"
    assert slope(model, run, checkpoint=tmp_path / "run") == first
    assert slope(model, gsmp.Terminating(19, horizon=60)).status == "valid"


def test_a_corner_of_a_long_run_measure_is_noticed():
    model = ticks(lambda env, p: env.record("mark") or p.a, measure="max(mean(x), 0.5)")
    assert slope(model, gsmp.Regenerative(on="mark", cycles=4)).method == "fd"


def test_a_program_that_tells_a_parameter_from_a_float_late_is_noticed():
    def body(env, p):
        return p.a + (p.a if type(p.a) is float and env.now > 1500 else 0)

    assert slope(ticks(body), gsmp.Terminating(2, horizon=1600)).value == pytest.approx(1699)


def test_a_parameter_that_is_not_seen_in_use_is_not_valid():
    assert slope(ticks(lambda env, p: 1.0), method="lr").status == "unproven"


def test_on_one_long_path_the_likelihood_ratio_is_approximate():
    model = ticks(lambda env, p: env.draw(Exponential(mean=p.a)), measure="mean(x)")
    found = slope(model, gsmp.SteadyState(8000), method=gsmp.LikelihoodRatio(lag=2))
    assert found.status == "approximate"
    assert abs(found.value - 1) < 4 * found.stderr < 0.3


def _remembering():
    calls = []
    return lambda env, p: calls.append(1) or len(calls)


def _tiring():
    calls = []
    return lambda env, p: calls.append(1) or len(calls) > 9000


def _caching():
    law = functools.cache(lambda key: [])
    return lambda env, p: env.draw((law(0) or law(0).append(Exponential(mean=p.a)) or law(0))[0])


_shared = np.random.default_rng(1)
UNREPEATABLE = {
    "random": (lambda env, p: random.random(), r"`random` \(test_trust.py, line"),
    "seeded random": (lambda env, p: random.Random(1).expovariate(1), "`random`"),
    "rare random": (lambda env, p: env.now > 2500 and random.random(), "`random`"),
    "numpy": (lambda env, p: np.random.rand(), "numpy.random"),
    "seeded numpy": (lambda env, p: np.random.seed(1) or np.random.rand(), "numpy.random"),
    "scipy": (lambda env, p: stats.bernoulli.rvs(0.5) if env.now == 0 else 0, "numpy.random"),
    "generator": (lambda env, p: _shared.random(), "two runs"),
    "state": (_remembering(), "two runs"),
    "late state": (_tiring(), "two runs"),
    "cached law": (_caching(), "kept from an earlier run"),
}


@pytest.mark.parametrize("name", UNREPEATABLE)
def test_a_program_that_does_not_repeat_is_told_what_to_change(name):
    body, words = UNREPEATABLE[name]
    with pytest.raises(gsmp.ModelError, match=f"not repeatable: .*{words}.*(env.draw|inside the function)"):
        slope(ticks(body), gsmp.Terminating(10, horizon=3000))


def test_a_generator_with_a_seed_of_its_own_is_warned_of():
    result = gsmp.estimate(
        ticks(lambda env, p: np.random.default_rng(1).random()), RUN, method="none", seed=1
    )
    assert any("generator of numpy's" in warning for warning in result.warnings)


def test_state_in_the_module_serves_replications_but_not_paths_side_by_side():
    count = [0]

    def body(env, p):
        count[0] = count[0] + 1 if env.now else 0
        return count[0]

    assert gsmp.estimate(ticks(body), RUN, seed=1)["x"].value == 1
    with pytest.raises(gsmp.ModelError, match="side by side"):
        slope(ticks(body), gsmp.SteadyState(5000))


@pytest.mark.parametrize("workers", [1, 2])
def test_an_exception_comes_back_with_its_traceback_seed_and_replication(workers):
    class Odd(Exception):
        def __init__(self, first, second):  # SimPy cannot copy it
            super().__init__(first + second)

    def failing(env, p):
        if env.chance(0.002):
            raise Odd("out of ", "stock")
        return 1

    words = r"(?s)seed 1, replication [1-9]\d+, time .*in failing\n *raise Odd.*Odd: out of stock"
    with pytest.raises(gsmp.SimulationError, match=words):
        gsmp.estimate(
            ticks(failing), gsmp.Terminating(2000, horizon=2), method="none", seed=1, workers=workers
        )


def test_a_name_that_never_comes_is_said():
    result = gsmp.estimate(queue_model(n="count(sty)"), RUN, seed=1)
    assert "'sty', which the program never recorded; did you mean 'stay'?" in result.warnings[0]
    assert result["n"].gradient["rate"].status == "unproven"
    with pytest.raises(gsmp.ModelError, match=r"never sets .*did you mean 'server.queue'"):
        gsmp.estimate(queue_model(n="time_average(server.que)"), RUN, seed=1)


def test_a_program_that_never_stops_is_stopped(monkeypatch):
    with pytest.raises(gsmp.SimulationError, match=r"not ended in 500 events .*give a horizon"):
        slope(ticks(lambda env, p: 1), gsmp.Terminating(2, max_events=500))

    def stuck(env, p):
        while True:
            yield env.timeout(0)

    monkeypatch.setattr("gsmp.engine.hosted.path.ZERO_TIME_EVENTS", 5000)
    with pytest.raises(gsmp.SimulationError, match="without time moving"):
        gsmp.estimate(gsmp.from_simpy(stuck, measures={"t": "elapsed()"}), RUN)
    with pytest.raises(gsmp.SimulationError, match="no event left"):
        gsmp.estimate(gsmp.from_simpy(lambda env, p: None, measures={"t": "elapsed()"}), gsmp.SteadyState(9))


def test_what_a_process_does_as_it_is_cleared_away_does_not_count():
    def program(env, p):
        env.record("x", env.draw(gsmp.Bernoulli(p.a)) * 0 + 1)
        try:
            yield env.timeout(10)
        finally:
            env.record("x", float(p.a) + env.draw(Exponential(mean=p.a)))

    model = gsmp.from_simpy(program, {"a": 0.5}, {"x": "total(x)"})
    found = gsmp.estimate(model, gsmp.Terminating(300, horizon=1), seed=1)["x"]
    assert (found.value, found.gradient["a"].status) == (1, "valid")


def _carried_sample(env, p):
    while True:
        x = env.draw(Exponential(mean=p.a))
        env.record("mark")
        env.record("x", x)
        yield env.timeout(1)


def _old_clock(env, p):
    def idle():
        while True:
            yield env.timeout(env.draw(gsmp.Uniform(1, 2)))

    def job():
        env.record("mark")
        yield env.timeout(0)

    env.process(idle())
    env.process(arrivals(env, p.a, job))


def _wear(env, p):
    for n in range(10**9):
        yield env.timeout(env.draw(Exponential(mean=p.a)))
        env.record("x", n)
        env.record("mark")


def test_a_delay_that_is_recorded_and_then_runs_past_a_mark_keeps_its_score():
    def program(env, p):
        def job():
            env.record("mark")
            yield env.timeout(0)

        while True:
            env.record("x", gap := env.draw(Exponential(mean=p.a)))
            yield env.timeout(gap)
            env.process(job())

    found = slope(
        gsmp.from_simpy(program, {"a": 0.5}, {"x": "mean(x)"}), gsmp.Regenerative(on="mark", cycles=1000)
    )
    assert abs(found.value - 1) < 4 * found.stderr < 0.5


@pytest.mark.parametrize("program", [_carried_sample, _old_clock, _wear])
def test_a_mark_that_is_no_regeneration_is_refused(program):
    model = gsmp.from_simpy(program, {"a": 0.5}, {"x": "total(x)"})
    with pytest.raises(gsmp.SimulationError, match="this is no regeneration"):
        slope(model, gsmp.Regenerative(on="mark", cycles=200))


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (lambda env, p: env.draw(Exponential(mean=-p.a)), r"exponential\(mean=-0.5\)` needs a finite mean"),
        (lambda env, p: env.draw(Exponential(mean="a")), "expected a number"),
        (lambda env, p: env.draw(3), "expected a law"),
        (lambda env, p: env.chance(1.5), "bernoulli"),
        (lambda env, p: env.choice([1, 2], [1]), "as many weights"),
        (lambda env, p: env.choice([1, 2], [1, -1]), "at least 0"),
        (lambda env, p: env.choice({"a", "b"}), "have an order"),
        (lambda env, p: "long", "recorded as 'x' must be a number"),
        (lambda env, p: env.level("n", None), "the level 'n' must be a number"),
        (lambda env, p: env.level("a", 3), "the level 'a' needs another name"),
        (lambda env, p: env.level("now", simpy.Store(env)), "the level 'now' needs another name"),
        (lambda env, p: env.run(until=5), "remove env.run"),
        (lambda env, p: len(range(p.a)), "in `constants`"),
    ],
)
def test_a_wrong_call_is_named(body, words):
    with pytest.raises(gsmp.SimulationError, match=f"(?s)Traceback.*{words}"):
        slope(ticks(body))


def with_level(function, measure):
    return ticks(
        lambda env, p: env.level("n", lambda: function(env.now)) or env.record("mark") or p.a, measure=measure
    )


@pytest.mark.parametrize("run", [RUN, gsmp.SteadyState(100), gsmp.Regenerative(on="mark", cycles=4)])
@pytest.mark.parametrize(
    ("function", "words"),
    [(lambda now: now % 1, "changes between events"), (lambda now: None, "must be a number")],
)
def test_a_level_that_cannot_be_integrated_is_refused(run, function, words):
    with pytest.raises(gsmp.SimulationError, match=f"the level 'n' {words}"):
        slope(with_level(function, "time_average(n)"), run)


@pytest.mark.parametrize(("function", "measure", "exact"), [(int, "integral(n)", 1), (float, "final(n)", 2)])
def test_a_level_may_read_the_clock_where_that_is_exact(function, measure, exact):
    assert gsmp.estimate(with_level(function, measure), RUN, seed=1)["x"].value == exact


def test_a_value_that_is_worked_out_once_for_all_runs_is_refused():
    kept = []

    def body(env, p):
        if not kept:
            kept.append(float(p.a))
        return env.draw(Exponential(mean=kept[0]))

    with pytest.raises(gsmp.ModelError, match=r"not repeatable: 'a' goes into float.* first run alone"):
        slope(ticks(body))


def test_a_cache_by_value_is_allowed():
    square = functools.cache(lambda a: float(a) ** 2)
    assert slope(ticks(lambda env, p: square(float(p.a)), measure="mean(x)")).value == pytest.approx(1)


def test_the_warning_of_a_chance_of_0_gives_the_cause_and_no_traceback():
    result = gsmp.estimate(ticks(lambda env, p: env.chance(p.a), {"a": 0.0}), RUN, seed=1)
    assert "cannot move by -0.1 (`bernoulli(p=-0.1)` needs" in " ".join(result.warnings)
