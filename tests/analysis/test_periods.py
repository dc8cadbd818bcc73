import csv
import json
import math

import numpy as np
import pytest
from support.command import command
from support.jobs import queue
from support.stats import assert_sharp

import gsmp
from gsmp import SteadyState, Terminating

SHOP = """
[schedules]
flow = { every = 2, values = [1, 3] }
[state]
came = []
[events.arrive]
clock = "poisson_process(rate=flow)"
do = "came.append(now)"
[events.leave]
when = "len(came) > 0"
clock = "deterministic(max(came[0] + 1 - now, 0))"
do = '''
time = came.pop(0)
record('size', exponential(mean=1 + time % 4 // 2), at=time)
'''
[measures]
number = "time_average(len(came))"
arrivals = "rate(arrive)"
size = "mean(size)"
p90 = "percentile(size, 90)"
[run]
horizon = 4
replications = 50
"""


@pytest.fixture
def shop(tmp_path):
    (path := tmp_path / "shop.toml").write_text(SHOP)
    return path


def test_each_period_has_what_the_trace_shows():
    model = queue(
        stay=gsmp.mean("stay"),
        worst=gsmp.largest("stay"),
        left=gsmp.count("depart"),
        area=lambda came: gsmp.integral(came.length()),
        last=lambda came: gsmp.final(came.length()),
    )
    run, trace = Terminating(20, horizon=11, warmup=4), gsmp.Trace()
    gsmp.estimate(model, run, method="none", seed=1, observers=[trace])
    found = gsmp.by_period(model, run, every=3, seed=1)
    assert [(point["start"], point["end"]) for point in found.points] == [(4, 6), (6, 9), (9, 11)]
    assert "jobs left at the horizon" in found.warnings[-1]
    paths = [[step for step in trace.transitions if step.replication == k] for k in range(20)]
    for k, point in enumerate(found.points):
        start, end = point["start"], point["end"]
        stays = [
            [
                x
                for step in path
                for name, x in step.records
                if name == "stay" and start <= step.time - x < end
            ]
            for path in paths
        ]
        spans = [np.diff(np.clip([step.time for step in path] + [11], start, end)) for path in paths]
        numbers = [[len(step.state["came"]) for step in path] for path in paths]
        exact = {
            "stay": np.concatenate(stays).mean(),
            "worst": np.mean([max(each) for each in stays if each]),
            "left": sum(step.event == "depart" and start <= step.time < end for step in trace.transitions)
            / 20,
            "area": np.mean(list(map(np.dot, spans, numbers))),
            "last": np.mean([[len(s.state["came"]) for s in path if s.time < end][-1] for path in paths]),
        }
        assert {name: found[name][k].value for name in found} == pytest.approx(exact)


def test_periodic_steady_state(shop):
    found = gsmp.by_period(gsmp.load(shop), SteadyState(400_000), every=1, seed=1, engine="compiled")
    # Each job stays for 1, and so is there for half of the next period on average.
    sizes = np.array([1, 1, 2, 2])
    exact = {"number": [2, 1, 2, 3], "arrivals": [1, 1, 3, 3], "size": sizes, "p90": sizes * math.log(10)}
    for name, values in exact.items():
        for estimate, value in zip(found[name], values, strict=True):
            assert_sharp(estimate, value)


def test_replications_fold_into_a_period(shop):
    found = gsmp.by_period(
        gsmp.load(shop), Terminating(1, horizon=12), every=2, period=4, of="arrivals", seed=1
    )
    each = gsmp.by_period(gsmp.load(shop), Terminating(1, horizon=12), every=2, of="arrivals", seed=1)
    folded = np.reshape([estimate.value for estimate in each["arrivals"]], (3, 2)).mean(axis=0)
    assert [estimate.value for estimate in found["arrivals"]] == pytest.approx(folded)


def test_every_form_of_the_table_has_the_same_numbers(shop, tmp_path):
    from matplotlib.figure import Figure

    found = gsmp.by_period(gsmp.load(shop), every=2, of="size", seed=1)
    values = [estimate.value for estimate in found["size"]]
    words = ("run", shop, "--by", 2, "--of", "size", "--seed", 1)
    assert command(*words, "--csv", table := tmp_path / "hours.csv").out.strip() == repr(found)
    assert [each["value"] for each in json.loads(command(*words, "--json").out)["measures"]["size"]] == values
    assert [float(row["value"]) for row in csv.DictReader(table.read_text().splitlines())] == values
    assert found.to_frame()[["start", "end", "value"]].values.tolist() == [
        [0, 2, values[0]],
        [2, 4, values[1]],
    ]
    (line,) = gsmp.plot.by_period(found, ax=Figure().subplots()).lines
    assert line.get_xydata().tolist() == [[0, values[0]], [2, values[0]], [2, values[1]], [4, values[1]]]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--by", 0), "--by must be"),
        (("--by", 1e-9), "more than 1,000"),
        (("--by", 2, "--period", 3), "whole number of times 2"),
        (("--period", 3), "needs --by"),
        (("--by", 1, "--method", "ipa"), "--method needs a run of its own"),
    ],
)
def test_bad_periods_are_refused(shop, words, message):
    outcome = command("run", shop, *words)
    assert outcome.code == 2
    assert message in outcome.err


@pytest.mark.parametrize(
    ("run", "message"), [(SteadyState(10), "schedule that repeats"), (Terminating(1), "horizon")]
)
def test_periods_need_a_length_to_cut(run, message):
    with pytest.raises(gsmp.ModelError, match=message):
        gsmp.by_period(queue(m=gsmp.mean("stay")), run, every=1)
