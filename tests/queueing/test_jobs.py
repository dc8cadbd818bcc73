"""Each job's own times, and the log of jobs."""

import csv
import math
from dataclasses import replace

import pytest
from support.command import command
from support.networks import random_network
from support.stats import assert_close

import gsmp
from gsmp.estimators.execution.fingerprint import fingerprint

EXP = "exponential(mean=1)"
LINE = {
    "a": {"arrivals": "exponential(rate=1)", "service": "exponential(mean=m)", "routing": {"b": 1}},
    "b": {"service": "exponential(mean=0.4)"},
}


def line(**keys):
    return gsmp.queueing_network({**LINE, "a": {**LINE["a"], **keys}}, parameters={"m": 0.5})


def values(model, run, **keywords):
    return gsmp.estimate(model, run, method="none", seed=1, engine="simpy", **keywords)


@pytest.mark.parametrize("seed", range(3))
def test_the_log_gives_the_measures_of_the_same_path(seed):
    stations, keywords = random_network(seed)
    model, run = gsmp.queueing_network(stations, **keywords), gsmp.Terminating(1, horizon=30.25)
    found, log = values(model, run), gsmp.job_log(model, run, seed=1)
    log["stay"] = log.ended.fillna(run.horizon) - log.came
    admitted = log[~log.outcome.isin(["lost", "balked"])]

    def check(name, value):
        if name in found.measures:
            assert found[name].value == pytest.approx(value, nan_ok=True), name

    for name, keys in stations.items():
        here = admitted[admitted.place == name]
        groups = {name: here, **{f"{name}.{k}": here[here["class"] == k] for k in keywords["classes"] or ()}}
        may_pause = keys["discipline"] == "preemptive" or "off_shift" in keys
        for label, visits in groups.items():
            check(f"{label}.number", visits.stay.sum() / run.horizon)
            check(f"{label}.sojourn", (visits.ended - visits.came).mean())
            if not may_pause and "population" not in keys:
                check(f"{label}.wait", (visits.began.fillna(visits.ended) - visits.came).mean())
        shares = {
            "loss": "lost",
            "balked": "balked",
            "abandonment": "abandoned",
            "displacement": "displaced",
        }
        for measure, outcome in shares.items() if "population" not in keys else ():
            check(f"{name}.{measure}", (log[log.place == name].outcome == outcome).mean())
    if "arrivals" in stations["x"]:
        jobs = log[log.job.isin(admitted.job)].groupby("job")
        check("sojourn", jobs.stay.sum()[jobs.ended.count() == jobs.size()].mean())


@pytest.mark.parametrize("seed", range(16, 18))
def test_once_all_have_left_their_own_times_add_up_to_the_integrals(seed):
    stations, keywords = random_network(seed)
    for keys in stations.values():
        keys.pop("off_shift", None)
        keys["servers"] = 2 if keys["servers"] == "staff" else keys["servers"]
    stations["x"].setdefault("arrivals", {"a": EXP} if keywords["classes"] else EXP)
    for keys in stations.values():
        keys["routing"] = dict.fromkeys(keys.get("routing", ()), 0.3)
    model = gsmp.queueing_network(stations, **keywords)
    model.events["arrive"] = replace(model.events["arrive"], when=gsmp.now < 12)
    stop = model.conditions["empty"] & (gsmp.now > 12)
    own = values(model, gsmp.Terminating(1, stop=stop))
    model.fitted = None
    by_little = values(model, gsmp.Terminating(1, stop=stop))
    for name in model.measures:
        assert own[name].value == pytest.approx(by_little[name].value, nan_ok=True, abs=1e-9), name


def test_over_a_short_horizon_the_sojourn_is_that_of_those_who_left():
    # A stay of x is seen for the arrivals in the first 12 - x, so the mean is E[x (12 - x)] / E[12 - x].
    ward = {"arrivals": "exponential(rate=20)", "service": "uniform(6, 10)", "servers": "inf"}
    model = gsmp.queueing_network({"ward": ward})
    model.measure("doubled", 2 * model.measures["ward.sojourn"])
    result = values(model, gsmp.Terminating(40, horizon=12))
    assert_close(result["sojourn"], (96 - 64 - 4 / 3) / 4, stderr_below=0.03)
    assert result["doubled"].value == pytest.approx(2 * result["sojourn"].value)
    assert result["wait"].value == 0


def test_a_file_s_measures_may_name_the_records():
    model = gsmp.loads("""
    [stations.desk]
    arrivals = "deterministic(1)"
    service = "deterministic(1.5)"
    [measures]
    worst = "largest(desk.wait)"
    median = "percentile(sojourn, 50)"
    [run]
    horizon = 6.5
    """)
    # The waits are 0, 0.5, 1 and 1.5, and the fourth job is still in service.
    found = values(model, gsmp.Terminating(2, horizon=6.5))
    assert [found[name].value for name in ("worst", "median", "wait", "sojourn")] == [1.5, 2, 0.75, 2]


def test_in_a_closed_network_a_round_ends_at_the_first_station():
    stations = {
        "a": {"service": "deterministic(1)", "population": 2, "routing": {"b": 1}},
        "b": {"service": "deterministic(3)", "routing": {"a": 1}},
    }
    # The rounds end at 1, 2, 5 and 8, and have waits of 0, 1, 0 and 2.
    found = values(gsmp.queueing_network(stations), gsmp.Terminating(2, horizon=8.5))
    assert [found[name].value for name in ("sojourn", "wait", "a.wait")] == [13 / 4, 3 / 4, 1 / 4]


def test_jobs_carry_no_times_unless_a_measure_needs_them():
    model, short = line(), gsmp.Terminating(horizon=9)
    for run in (gsmp.SteadyState(9), gsmp.Regenerative("empty"), gsmp.Terminating(stop="empty")):
        assert model.for_run(run).events == model.events
    assert fingerprint(model.for_run(short)) != fingerprint(model)
    model.measures = {name: model.measures[name] for name in ("number", "a.wait")}
    assert model.for_run(short).initial.keys() - model.initial.keys() == {"line_since"}
    del model.measures["a.wait"]
    assert model.for_run(short).events == model.events


def test_what_a_user_adds_to_a_network_is_kept():
    model, short = line().with_values(m=0.25), gsmp.Terminating(horizon=9)
    model.event("tick", gsmp.Deterministic(1), do=model.state("line_since", 7).add(1))
    fitted = model.for_run(short)
    assert (fitted.parameters, fitted.initial["line_since"].value) == ({"m": 0.25}, 7)
    assert fitted.events["tick"] is model.events["tick"] and "line_since_" in fitted.initial
    model.events["serve"] = replace(model.events["serve"], do=(*model.events["serve"].do, gsmp.record("x")))
    assert "Little's law" in model.for_run(short).notes[0]


@pytest.mark.parametrize(("servers", "jumpy"), [(1, set()), (2, {"wait", "sojourn"})])
def test_a_job_s_own_time_in_the_network_jumps_where_jobs_may_pass_each_other(servers, jumpy):
    assert line(servers=servers).for_run(gsmp.Terminating(horizon=9)).theory.jumpy == jumpy


def test_a_job_s_own_times_regenerate_and_have_gradients():
    model = line()
    model.measure("own", gsmp.mean("sojourn"))
    result = gsmp.estimate(model, gsmp.Regenerative("empty", cycles=40_000), method="lr", of="own", seed=1)
    assert result["own"].value == pytest.approx(result["sojourn"].value)
    assert_close(result["own"], 1 + 2 / 3, stderr_below=0.02)
    assert_close(result["own"].gradient["m"], 4, stderr_below=0.4)


@pytest.mark.parametrize(
    ("run", "keywords"),
    [
        (gsmp.Terminating(4, horizon=20), {"replications": [3, 1]}),
        (gsmp.Regenerative("empty", cycles=12), {}),
        (gsmp.SteadyState(30), {}),
    ],
)
def test_the_log_is_of_the_paths_that_the_estimate_takes(run, keywords):
    model, trace = line(), gsmp.Trace()
    result = values(model, run, observers=[trace])
    log = gsmp.job_log(model, run, seed=result, **keywords)
    for number in keywords.get("replications", [None]):
        arrivals = [t.time for t in trace.transitions if t.event == "arrive" and t.replication == number]
        came = log[(log.place == "a") & (log.replication == (number or 0))].came.tolist()
        assert arrivals and came[-len(arrivals) :] == arrivals


def test_the_log_follows_a_long_run_into_cycles():
    model, run, trace = line(), gsmp.SteadyState(3000), gsmp.Trace()
    result = values(model, run, observers=[trace])
    assert "regenerate" in result.run
    came = set(gsmp.job_log(model, run, seed=result, until=200).came)
    assert came >= {t.time for t in trace.transitions if t.event == "arrive" and t.time <= 200}
    assert len(came) > 200


def test_the_command_writes_the_log_and_keeps_text_as_text(tmp_path):
    (file := tmp_path / "m.toml").write_text("""
    stations."=desk" = { arrivals = "deterministic(1)", service = "deterministic(1.5)", capacity = 2 }
    run = { horizon = 4.25, replications = 3 }
    """)
    out = tmp_path / "log.csv"
    assert command("run", file, "--jobs", out, "--jobs-of", "1-2").code == 0
    header, *rows = csv.reader(out.read_text("utf-8-sig").splitlines())
    assert header == ["replication", "job", "class", "place", "came", "began", "ended", "outcome"]
    assert [row[0] for row in rows] == ["1"] * 4 + ["2"] * 4
    assert [row[1:] for row in rows[:4]] == [
        ["1", "", "'=desk", "1.0", "1.0", "2.5", "served"],
        ["2", "", "'=desk", "2.0", "2.5", "4.0", "served"],
        ["3", "", "'=desk", "3.0", "4.0", "", "in service"],
        ["4", "", "'=desk", "4.0", "", "", "waiting"],
    ]


@pytest.mark.parametrize(
    ("run", "keywords", "message"),
    [
        (gsmp.Terminating(4, horizon=9), {"replications": 4}, "no replication 4"),
        (gsmp.Terminating(4, horizon=9), {"replications": [-1]}, "a replication must be"),
        (gsmp.SteadyState(9), {"replications": 0}, "one path"),
        (gsmp.SteadyState(9), {"until": math.nan}, "until"),
    ],
)
def test_a_bad_request_for_a_log_is_refused(run, keywords, message):
    with pytest.raises(gsmp.ModelError, match=message):
        gsmp.job_log(line(), run, seed=1, **keywords)


def test_a_model_without_jobs_has_no_log():
    with pytest.raises(gsmp.ModelError, match="no jobs to log"):
        gsmp.job_log(gsmp.example("mm1"), seed=1)
