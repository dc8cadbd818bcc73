"""Lowered code is kept for a model's trees. It must never serve values or edits for which it is wrong."""

from collections import OrderedDict

import pytest
from support.scale import bits

import gsmp
from gsmp.engine.paths import program

MODEL = """
[parameters]
place = 1.0
low = 0.5
root = 4.0
share = 0.5
start = 1.0

[constants]
K = 2
STEP = 1

[state]
n = 0
x = "start"
cells = [3, 5, 7]

[events.tick]
clock = "uniform(low=low, high=2)"
branches = [{ p = "share", do = "n += STEP; cells[K] = n % 2" }, { do = "x += cells[floor(place)]" }]

[events.late]
when = "n > 2"
clock = "exponential(mean=1)"
do = "x += sqrt(root)"

[events.watch]
members = 2
when = "cells[(i + K) % 3] == 1"
clock = "exponential(mean=1)"
do = "x += 1 + i"

[measures]
level = "time_average(x)"
"""
RUN = gsmp.Terminating(4, horizon=12)


@pytest.fixture
def model(tmp_path):
    (tmp_path / "model.toml").write_text(MODEL)
    return gsmp.load(tmp_path / "model.toml")


def outcome(model, run=RUN):
    try:
        return bits(gsmp.estimate(model, run, method="none", seed=1, engine="simpy"))
    except gsmp.GsmpError as error:
        return str(error)


def afresh(model, run=RUN):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(program, "_recent", OrderedDict())
        return outcome(model, run)


@pytest.mark.parametrize(
    "values",
    [{"place": x} for x in (2.0, -1.0, 3.0)]
    + [{"low": 3.0}, {"root": -1.0}, {"share": 1.0}, {"share": 1.5}, {"start": 0.0}]
    + [{"K": 1}, {"K": 3}, {"STEP": 0.5}],
    ids=str,
)
def test_other_values(model, values):
    other = model.with_values(values)
    expected = afresh(model), afresh(other)
    assert expected[0] != expected[1] and isinstance(expected[0], dict)
    assert [outcome(each) for each in (model, other, model)] == [*expected, expected[0]]


def test_values_that_change_no_code_share_it(model, monkeypatch):
    outcome(model)
    monkeypatch.setattr(program.Program, "_lower", pytest.fail)
    assert isinstance(outcome(model.with_values(place=2.0, low=0.25)), dict)


@pytest.mark.parametrize(
    "edit",
    [
        lambda model: model.parameters.update(place=3.0),
        lambda model: model.constants.update(K=1),
        lambda model: model.events.pop("late"),
        lambda model: model.event("more", gsmp.Deterministic(1), restart=["tick"]),
        lambda model: model.measures.update(level=gsmp.count("tick")),
        lambda model: model.measure("ticks", gsmp.count("tick")),
    ],
)
def test_a_model_edited_in_place(model, edit):
    before = outcome(model)
    edit(model)
    assert before != outcome(model) == afresh(model)


def test_other_runs(model):
    runs = [RUN, gsmp.Terminating(4, horizon=5), gsmp.Terminating(4, horizon=12, stop="n == 2")]
    runs += [gsmp.Terminating(4, stop=stop) for stop in ("n == 2", "n == 3", "x > 9 * start")]
    runs += [gsmp.SteadyState(30, warmup=1)]
    assert [outcome(model, run) for run in runs] == [afresh(model, run) for run in runs]
