import functools
import random

import pytest
from support.analysis import cycles, first_ten, one_shot, queue, thinned
from support.exact import ANSWERS
from support.stats import assert_close

import gsmp

LONG = gsmp.SteadyState(1.0)


def traced(model, until, seed=1):
    simulation = gsmp.Simulation(model, seed=seed)
    trace = simulation.attach(gsmp.Trace())
    simulation.env.run(until=until)
    return trace.transitions


@functools.cache
def mm1_log():
    """From Lindley's recursion, so that it owes nothing to the engine."""
    generator, rows, now, free = random.Random(1), [], 0.0, 0.0
    for _ in range(6_000):
        now += generator.expovariate(1)
        free = max(now, free) + generator.expovariate(2)
        rows += [(now, "arrive"), (free, "depart")]
    return sorted(row for row in rows if row[0] <= now)


def machine():
    """It has a pause, a cancellation, a fixed delay, a branch and a list."""
    return gsmp.loads("""
        [parameters]
        work = 0.4
        mend = 0.5
        [state]
        line = []
        up = 1
        [events.arrive]
        when = "len(line) < 6"
        clock = "exponential(rate=1)"
        do = "line.append(now)"
        [events.finish]
        when = "len(line) > 0"
        clock = "erlang(k=3, mean=work)"
        speed = "up"
        branches = [{ p = 0.2 }, { do = "record('stay', now - line.pop(0))" }]
        [events.fail]
        when = "up == 1 and len(line) > 0"
        clock = "weibull(shape=2, scale=2)"
        do = "up = 0"
        [events.repair]
        when = "up == 0"
        clock = "deterministic(mend)"
        do = "up = 1"
        [measures]
        stay = "mean(stay)"
    """)


def test_a_trace_replays_to_the_same_transitions_and_the_same_ipa_result():
    simulation = gsmp.Simulation(machine(), seed=1)
    trace, ipa = simulation.attach(gsmp.Trace()), simulation.attach(gsmp.IPA())
    simulation.env.run(until=500)
    again, live = gsmp.Trace(), ipa.result()["stay"]
    found = gsmp.replay(machine(), log=trace.transitions, method=gsmp.IPA(), observers=[again])["stay"]
    assert again.transitions == trace.transitions
    assert found.value == pytest.approx(live.value)
    for name in ("work", "mend"):
        assert found.gradient[name].value == pytest.approx(live.gradient[name].value)
        assert found.gradient[name].status == live.gradient[name].status


@pytest.mark.parametrize(
    ("run", "method", "stderr_below"),
    [(LONG, "auto", 0.35), (cycles(1), "ipa", 0.35), (cycles(1), "lr", 0.7)],
)
def test_a_log_of_mm1_gives_the_exact_gradient(run, method, stderr_below):
    found = gsmp.replay(queue(), run, log=mm1_log(), method=method, of="sojourn")["sojourn"]
    assert_close(found, 1, stderr_below=0.06)
    assert_close(found.gradient["theta"], 4, stderr_below=stderr_below)
    assert_close(found.gradient["lam"], 1, stderr_below=stderr_below / 2)
    assert {slope.status for slope in found.gradient.values()} == {"valid"}


@pytest.mark.parametrize("algorithm", "AB")
def test_scores_come_from_the_logged_ages_and_from_survival_to_the_horizon(algorithm):
    logs = [[(0.5, "tick", 0), (1.0, "tick", 0), (1.2, "tick", 1)], []]
    method = gsmp.LikelihoodRatio(algorithm=algorithm, baseline=False)
    found = gsmp.replay(thinned(), log=logs, method=method, of="kept")["kept"]
    # Three ticks in time 2 have the score 2 - 3 in the gap; two kept and one not have 2 / p - 1 / (1 - p).
    assert found.gradient["gap"].value == pytest.approx(2 * (2 - 3) / 2)
    assert found.gradient["p"].value == pytest.approx(2 * (4 - 2) / 2)


def test_clocks_that_outlive_a_cycle_are_scored_by_survival():
    m = gsmp.Model()
    a, b = m.parameter("a", 1.0), m.parameter("b", 2.0)
    m.event("first", gsmp.Exponential(rate=a))
    m.measure("rate", gsmp.rate(m.event("second", gsmp.Exponential(rate=b))))
    found = gsmp.replay(m, gsmp.Regenerative(on="first"), log=traced(m, 1_500), method="lr")["rate"]
    assert_close(found.gradient["a"], 0, stderr_below=0.2)
    assert_close(found.gradient["b"], 1, stderr_below=0.16)


def test_logs_of_replications_that_die_out_with_a_quantile():
    model = first_ten(1)
    logs = [traced(model, None, seed) for seed in range(100)]
    model.measure("median", gsmp.quantile(gsmp.elapsed(), 0.5))
    found = gsmp.replay(model, log=logs)
    assert_close(
        found["sojourn"].gradient["theta"], ANSWERS["first_ten", "sojourn"][1]["theta"], stderr_below=0.25
    )
    assert found["median"].value == sorted(log[-1].time for log in logs)[49]


def test_a_file_of_timestamps_opens_with_its_first_event(tmp_path):
    rows = ["Time,Event", "09:00:00,arrive", "09:00:02,depart", "09:00:03,arrive", "09:00:04,depart"]
    (path := tmp_path / "log.csv").write_text("\n".join(rows).replace("09:", "2025-03-01 09:"))
    model = queue("uniform(low=1, high=5)", theta=1.5)
    found = gsmp.replay(model, LONG, log=gsmp.read_log(path), wrt="theta")["sojourn"]
    assert (found.value, found.gradient["theta"].value) == pytest.approx((1.5, 1.0))
    path.write_text("time,event\n2,arrive\n3,depart\n4,depart\n")
    with pytest.raises(gsmp.ModelError, match="row 4: 'depart' cannot fire"):
        gsmp.replay(model, log=gsmp.read_log(path))


def test_a_log_of_other_laws_makes_the_gradients_that_rest_on_them_unproven():
    log = traced(queue("erlang(k=3, mean=1)"), 1_000)
    found = {
        (method, wrt): gsmp.replay(queue(), log=log, method=method, wrt=wrt, of="number")
        for method, wrt in [("ipa", "theta"), ("ipa", "lam"), ("lr", "theta")]
    }
    statuses = [result["number"].gradient[wrt].status for (_, wrt), result in found.items()]
    assert statuses == ["valid", "unproven", "unproven"]
    assert "delays of 'arrive' do not fit" in found["ipa", "theta"].warnings[0]


def test_rounded_times_pass_with_their_resolution():
    model = queue(service="deterministic(theta)", theta=1 / 3)
    log = [(round(row.time, 3), row.event) for row in traced(model, 50)]
    with pytest.raises(gsmp.ModelError, match="resolution"):
        gsmp.replay(model, log=log)
    assert gsmp.replay(model, log=log, resolution=0.001).events == len(log)


def test_members_and_python_functions_are_followed_and_called_once():
    m, calls = gsmp.Model(), []
    n = m.state("n")
    m.event(
        "tick", gsmp.Exponential(mean=m.parameter("a", 1)), members=["x", "y"], do=lambda s: calls.append(1)
    )
    m.measure("ticks", gsmp.rate("tick") + gsmp.time_average(n))
    found = gsmp.replay(m, log=[(1, "tick[y]"), (2, "tick[x]"), (4, "tick[y]")], method="ipa")
    assert found["ticks"].value == 0.75 and len(calls) == 3


UNIFORM, FIXED = queue(service="uniform(low=theta, high=1)"), queue(service="deterministic(theta)")


@pytest.mark.parametrize(
    ("model", "log", "words"),
    [
        (queue(), [(1, "depart")], "row 1: 'depart' cannot fire, because `n > 0`"),
        (queue(), [(2, "arrive"), (1, "arrive")], "row 2: the time 1 is before that of row 1"),
        (queue(), [(-1, "arrive")], "row 1: .* before the start"),
        (queue(), [(1, "arrive"), (2, "deprt")], "row 2: .*did you mean 'depart'"),
        (queue(), [(1, "arrive", 1)], "row 1: 'arrive' has no branch 1"),
        (queue(), [("1", "arrive")], "row 1: a time must be"),
        (queue(), [1.0], "row 1: a row is"),
        (queue(), [(1, "arrive")], "no whole cycle"),
        (queue(), [], "empty"),
        (queue(), "log.csv", "read_log"),
        (queue(), [[(1, "arrive")], [(1, "arrive")]], "terminating run"),
        (UNIFORM, [(1, "arrive"), (1.25, "depart")], "row 2: 'depart' took 0.25, which uniform"),
        (UNIFORM, [(1, "arrive"), (3, "depart")], "row 2: 'depart' took 2, which uniform"),
        (UNIFORM, [(1, "arrive"), (3, "arrive")], "row 2: 'depart' must have fired by time 2"),
        (FIXED, [(1, "arrive"), (1.25, "depart")], "row 2: .* fixed at 0.5"),
        (FIXED, [(1, "arrive"), (2, "arrive")], "row 2: 'depart' must have fired by time 1.5"),
        (machine(), [(1, "arrive"), (1.1, "fail"), (1.2, "finish", 0)], "row 3: .* speed is 0"),
        (thinned(), [(1, "tick")], "row 1: 'tick' can go 2 ways"),
        (thinned(), [[], [(1, "tick", 2)]], "log 2, row 1: 'tick' cannot take branch 2"),
        (thinned(), [(2, "tick", 0)], "row 1: the replication is over"),
        (first_ten(1), [(1, "arrive")], "the end of the log: the replication is not over"),
        (one_shot("record('x', normal(mean=a, sd=1))", a=0.0), [(1, "go")], "a log does not hold"),
        (queue("empirical([1, 2])"), [(1, "arrive")], "not one continuous or fixed law"),
    ],
)
def test_a_log_that_the_model_could_not_have_made_is_refused(model, log, words):
    with pytest.raises(gsmp.GsmpError, match=words):
        gsmp.replay(model, log=log)


def test_methods_that_need_other_paths_are_refused():
    with pytest.raises(gsmp.MethodError, match="use ipa or lr"):
        gsmp.replay(queue(), log=mm1_log(), method="fd")


def test_the_branch_of_a_station_counts_its_routes_as_written_and_then_the_exit():
    model = gsmp.loads("""
        [parameters]
        mean = 1.0
        [stations.a]
        arrivals = "exponential(rate=1)"
        service = "exponential(mean=mean)"
        routing = { c = 0.25, b = 0.25 }
        [stations.b]
        service = "exponential(mean=1)"
        [stations.c]
        service = "exponential(mean=1)"
    """)
    log = [(1, "arrive[a]"), (2, "serve[a#1]", 0), (3, "serve[c#1]"), (4, "arrive[a]"), (5, "serve[a#1]", 2)]
    found = gsmp.replay(model, LONG, log=log, method="ipa", of="sojourn")["sojourn"]
    assert (found.value, found.gradient["mean"].value) == pytest.approx((1.5, 1.0))
