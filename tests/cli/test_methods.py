import json
import re

import pytest
from support.command import DATA, command
from support.stats import assert_close

import gsmp


def test_explain_names_the_place_and_a_witness():
    found = json.loads(command("explain", DATA / "models/loss.toml", "--json").out)
    assert [(place["role"], place["event"]) for place in found["appearances"]["theta"]] == [
        ("clock", "depart")
    ]
    verdicts = found["verdicts"]["cost"]["theta"]
    assert (verdicts["ipa"]["status"], verdicts["lr"]["status"]) == ("unproven", "valid")
    assert verdicts["ipa"]["witness"]["state"] == {"n": 2}
    assert set(verdicts["ipa"]["witness"]["events"]) == {"arrive", "depart"}


@pytest.mark.parametrize(
    "run",
    [
        gsmp.Regenerative("n == 0", cycles=50),
        gsmp.Regenerative("n == 1", cycles=50),
        gsmp.SteadyState(2500),
    ],
)
def test_explain_foretells_the_status_of_a_run(run):
    model, asked = gsmp.example("mm1"), {"wrt": "theta", "of": "number"}
    verdicts = gsmp.explain(model, run, **asked).verdicts["number"]["theta"]
    for method in ("ipa", "lr"):
        result = gsmp.estimate(model, run, method=method, seed=1, engine="simpy", **asked)
        assert verdicts[method].status == result["number"].gradient["theta"].status


def test_compare_flags_the_biased_method_alone():
    model, run, same = (
        gsmp.load(DATA / "models/race.toml"),
        gsmp.Terminating(1500),
        {"seed": 1, "engine": "simpy"},
    )
    compared = gsmp.compare(model, run, methods=["ipa", "lr", "wd"], **same)
    found = compared.gradients["prize"]["lam"]
    assert [method for method in found if found[method].disagrees] == ["ipa"]
    assert_close(found["lr"].derivative, 400 / 9, stderr_below=4)
    assert "DISAGREES" in repr(compared) and "<table>" in compared._repr_html_()
    alone = gsmp.estimate(model, run, method="lr", **same)
    slope = alone["prize"].gradient["lam"]
    assert found["lr"].efficiency == pytest.approx(1 / (slope.stderr**2 * alone.basis.work))


def test_a_method_that_is_refused_one_parameter_still_serves_the_others():
    words = ("--methods", "lr,fd", "--cycles", 100, "--engine", "simpy", "--seed", 1, "--json")
    found = json.loads(command("compare", DATA.parent.parent / "models/ready/replacement.toml", *words).out)
    assert {name: list(entries) for name, entries in found["gradients"]["cost"].items()} == {
        "age": ["fd"],
        "scale": ["lr", "fd"],
    }
    assert "deterministic" in found["refused"]["cost"]["age"]["lr"]


@pytest.mark.parametrize("methods", ["auto", [], [3], 3])
def test_compare_refuses_what_is_no_method(methods):
    with pytest.raises(gsmp.ModelError, match="unknown method"):
        gsmp.compare(gsmp.example("race"), methods=methods)


def test_explain_speaks_of_stations_and_tasks_as_they_were_written():
    stations = {
        "desk": {"arrivals": "exponential(rate=1)", "service": "exponential(mean=0.1)", "wait_limit": 1},
        "doctor": {"service": "erlang(k=2, mean=consult)", "routing": {"desk": "again"}},
    }
    stations["desk"]["routing"] = {"doctor": 1}
    clinic = gsmp.queueing_network(stations, parameters={"consult": 0.3, "again": 0.2})
    found = gsmp.explain(clinic, gsmp.Terminating(10, horizon=5))
    assert [place.place for places in found.appearances.values() for place in places] == [
        "`erlang(k=2, mean=consult)` in the `service` of station 'doctor'",
        "`again` in the `routing` of station 'doctor'",
    ]
    plan = gsmp.explain(gsmp.load(DATA / "projects/shed.csv", deadline=14), wrt="A")
    assert [place.place for place in plan.appearances["A"]] == ["`A` in the duration of task 'A'"]
    for said in (found.to_json(), plan.to_json()):
        assert not re.search(r"\w\[", said)
