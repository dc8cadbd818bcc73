"""Links, lags, summaries and risks against an independent schedule."""

import itertools
import math
import os
import random

import networkx as nx
import numpy as np
import pytest
from support.plans import random_plan, schedule

import gsmp
from gsmp.errors import ModelError

ROUNDS = int(os.environ.get("GSMP_PLAN_ROUNDS", 1))


def run(model, replications, **options):
    return gsmp.estimate(model, gsmp.Terminating(replications), seed=1, **{"engine": "simpy", **options})


def fixed(graph):
    return {task: value for task, value in graph.nodes(data="duration") if value is not None}


@pytest.mark.parametrize("seed", range(25 * ROUNDS))
def test_fixed_plans(seed):
    rng = random.Random(seed)
    graph = random_plan(rng)
    durations = fixed(graph)
    length, critical = schedule(graph, durations)
    deadline = max(0, round(length - rng.randrange(2) / 20, 6))
    model = gsmp.activity_network(graph, deadline=deadline if seed % 2 else None, quantiles=[])
    result = run(model, 2, method="ipa", of=["duration"])
    assert result["duration"].value == pytest.approx(length)
    assert {task: result[f"{task}.criticality"].value for task in durations} == critical
    if seed % 2:
        assert result["late"].value == (length > deadline + 1e-9)
    for task in durations.keys() & model.parameters.keys():
        found = result["duration"].gradient[task]
        for step in (-1e-4, 1e-4) if found.status == "valid" else ():
            moved = schedule(graph, durations | {task: durations[task] + step})[0]
            assert found.value == pytest.approx((moved - length) / step, abs=1e-6)


def test_every_corner_is_found_whichever_risks_occur_and_few_are_imagined():
    corners = smooth = imagined = 0
    for seed in range(150 * ROUNDS):
        rng = random.Random(seed)
        graph = random_plan(rng)
        durations = fixed(graph)
        risks = {task: rng.randrange(1, 4) / 10 for task in rng.sample(list(durations), seed % 3)}
        for task, impact in risks.items():
            graph.nodes[task].update(risk_probability=0.5, risk_impact=impact)
        occurs = np.array(list(itertools.product((0, 1), repeat=len(risks)))).T
        columns = {task: np.full(2 ** len(risks), value) for task, value in durations.items()}
        slopes = {task: (task, 1) for task in durations}
        for (task, impact), row in zip(risks.items(), occurs, strict=True):
            columns[task] += impact * row
            slopes[f"{task}.risk_impact"] = (task, row)
        model = gsmp.activity_network(graph)
        marked = model.theory.corners(model)
        for name in slopes.keys() & model.parameters.keys():
            task, slope = slopes[name]
            low, mid, high = (
                schedule(graph, columns | {task: columns[task] + step * slope})[0].mean()
                for step in (-1e-3, 0, 1e-3)
            )
            if abs(high - 2 * mid + low) > 1e-9:
                corners += 1
                assert name in marked, (seed, name)
            else:
                smooth += 1
                imagined += name in marked
    assert corners > 50 and imagined < 0.03 * smooth


@pytest.mark.parametrize("seed", range(2 * ROUNDS))
def test_random_plans(seed):
    rng = random.Random(seed)
    graph = random_plan(rng, 5)
    values = {task: 10 * value for task, value in fixed(graph).items()}
    varying = [task for task in values if values[task] and (seed % 3 == 0 or rng.random() < 0.7)]
    for task, value in values.items():
        graph.nodes[task].update(duration=value, law="exponential" if task in varying else "fixed")
    for *_, data in graph.edges(data=True):
        data["lag"] = 10 * data.get("lag", 0)
    risky = rng.choice(varying or list(values))
    graph.nodes[risky].update(risk_probability=0.25, risk_impact=4)
    draws = {
        task: np.random.default_rng([seed, k]).exponential(size=200_000) for k, task in enumerate(values)
    }
    levels = np.random.default_rng(seed).random(200_000)

    def sample(at):
        durations = {t: at.get(t, 0) * (draws[t] if t in varying else np.ones(len(levels))) for t in values}
        durations[risky] += at[f"{risky}.risk_impact"] * (levels < at[f"{risky}.risk_probability"])
        length, critical = schedule(graph, durations)
        shares = {f"{task}.criticality": share for task, share in critical.items()}
        return {"duration": length, "late": length > at["deadline"] + 1e-9, **shares}

    def check(found, samples, what):
        error = math.hypot(found.stderr, samples.std() / math.sqrt(len(samples)))
        assert abs(found.value - samples.mean()) <= 4.5 * error + 1e-3, what

    model = gsmp.activity_network(graph, deadline=8.3, quantiles=[])
    result = run(model, 40_000, engine="compiled")
    for measure, samples in sample(model.parameters).items():
        check(result[measure], samples, measure)
    for name, value in model.parameters.items():
        step = 0.02 if name in varying else 0.05
        low, high = (sample(model.parameters | {name: value + move}) for move in (-step, step))
        for measure in ("duration", "late"):
            if (found := result[measure].gradient[name]).status == "valid":
                check(found, (1.0 * high[measure] - low[measure]) / (2 * step), (measure, name))
    for name in [*varying, f"{risky}.risk_probability"]:
        assert result["duration"].gradient[name].status == "valid"


@pytest.mark.parametrize("method", ["spa", "lr", "wd"])
def test_a_longer_task_can_shorten_the_project(method):
    """B must finish with A and C starts with B, so the project takes 6 + 5 - min(B, 6) or more."""
    graph = nx.DiGraph([("A", "B", {"link": "FF"}), ("B", "C", {"link": "SS"})])
    nx.set_node_attributes(graph, {"A": 6, "B": "exponential(mean=2)", "C": 5}, "duration")
    model = gsmp.activity_network(graph, deadline=9, quantiles=[])
    result = run(model, 4_000, method=method, wrt=["B.mean"], of=["late"])
    # Late if B < 2 or B > 9.
    found, exact = result["late"].gradient["B.mean"], -0.5 * math.exp(-1) + 2.25 * math.exp(-4.5)
    assert found.status == "valid" and abs(found.value - exact) < 4 * found.stderr + 1e-9 < 0.05


def phase(*arcs):
    graph = nx.DiGraph(arcs)
    graph.add_nodes_from([("A", {"duration": 2}), ("X", {"duration": 1}), ("Z", {"duration": 10})])
    graph.add_nodes_from("BC", duration=3, part_of="S")
    graph.add_edge("S", "Z", link="SS", lag=1)
    return graph


@pytest.mark.parametrize(
    ("arcs", "length"), [([("A", "S"), ("B", "C")], 13), ([("A", "B"), ("B", "C")], 13), ([("A", "B")], 11)]
)
def test_a_summary_starts_with_its_first_task(arcs, length):
    assert run(gsmp.activity_network(phase(*arcs)), 2, method="none")["duration"].value == length


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (phase(("A", "B"), ("X", "C")), {}, "which task of the summary 'S' starts first"),
        (phase(("S", "B")), {}, "cycle"),
        (phase(("S", "A", {"lag_percent": 50})), {}, "percent of a summary"),
        (phase(("A", "X", {"link": "XX"})), {}, "from 'A' to 'X': unknown kind of link"),
        (phase(("A", "X", {"lag": "soon"})), {}, "lag must be a finite number"),
        (phase(), {"shortest": True}, "shortest path takes no"),
    ],
)
def test_refusals(graph, options, message):
    with pytest.raises(ModelError, match=message):
        gsmp.activity_network(graph, **options)
