"""Activity networks against exact answers, and against every path of small random graphs."""

import copy
import math
import random
from pathlib import Path

import networkx as nx
import pytest
from scipy import integrate, stats
from support.stats import assert_close

import gsmp
from gsmp.errors import ModelError

SHED = Path(__file__).parents[1] / "data/projects/shed.csv"


def on_nodes(arcs="", **durations):
    graph = nx.DiGraph()
    graph.add_nodes_from((name, {"duration": duration}) for name, duration in durations.items())
    graph.add_edges_from(arcs.split())
    return graph


def two_paths():
    """The paths {1, 2} and {3}, on arcs."""
    graph = nx.DiGraph()
    for name, (tail, head) in zip("123", ["sm", "mt", "st"], strict=True):
        graph.add_edge(tail, head, id=name, duration=1)
    return graph


def run(model, replications, method="none", engine="simpy", **options):
    return gsmp.estimate(
        model, gsmp.Terminating(replications), method=method, engine=engine, seed=1, **options
    )


def random_network(rng):
    """A graph with fixed durations, and the activities on each of its paths."""
    pairs = [(i, j) for i in range(6) for j in range(i + 1, 6) if rng.random() < 0.4] or [(0, 1)]
    rng.shuffle(pairs)
    on_arcs = rng.random() < 0.5
    graph = nx.MultiDiGraph(pairs + pairs[:2]) if on_arcs else nx.DiGraph(pairs)
    parts = list(graph.edges(keys=True) if on_arcs else graph)
    lengths = {str(part): rng.randrange(4) for part in parts}
    for part in parts:
        (graph.edges if on_arcs else graph.nodes)[part].update(id=str(part), duration=lengths[str(part)] / 10)
    ends = [node for node in graph if not graph.out_degree(node)]
    search = nx.all_simple_edge_paths if on_arcs else nx.all_simple_paths
    paths = [path for node in graph if not graph.in_degree(node) for path in search(graph, node, ends)]
    return graph, {tuple(map(str, path)): sum(lengths[str(part)] for part in path) for path in paths}


@pytest.mark.parametrize("seed", range(30))
def test_fixed_networks_agree_with_a_list_of_all_paths(seed):
    rng = random.Random(seed)
    graph, paths = random_network(rng)
    shortest = seed % 2 == 1
    best = (min if shortest else max)(paths.values())
    deadline = max(0, best - rng.randrange(2))
    model = gsmp.activity_network(graph, shortest=shortest, deadline=deadline / 10)
    result = run(model, 2)
    critical = [set(path) for path, length in paths.items() if length == best]
    assert result["duration"].value == pytest.approx(best / 10)
    assert result["late"].value == (best > deadline)
    for name in set().union(*paths):
        assert result[f"{name}.criticality"].value == any(name in path for path in critical)
    cornered = (set.union(*critical) - set.intersection(*critical)) & set(model.parameters)
    assert set(model.theory.corners(model)) == cornered


@pytest.mark.parametrize("seed", range(16))
def test_lateness_is_the_duration_passing_the_deadline_on_every_path(seed):
    rng = random.Random(seed)
    graph, paths = random_network(rng)
    for attributes in [*graph.nodes.values(), *graph.edges.values()]:
        if "duration" in attributes and rng.random() < 0.5:
            attributes["duration"] = gsmp.Exponential(mean=0.2)
    deadline = (min if seed % 2 else max)(paths.values()) / 10 + 0.05
    model = gsmp.activity_network(graph, shortest=seed % 2 == 1, deadline=deadline)
    model.measure("mismatch", abs(model.measures["late"] - (model.measures["duration"] > deadline)))
    assert run(model, 100)["mismatch"].value == 0


@pytest.mark.parametrize(("method", "stderr"), [("ipa", 0.025), ("lr", 0.1), ("wd", 0.05)])
def test_two_parallel_exponentials(method, stderr):
    model = gsmp.activity_network(on_nodes("AC BC", A=1, B=1, C=0), law="exponential")
    result = run(model, 3_000, method)
    assert_close(result["duration"], 1.5, stderr_below=0.025)
    assert_close(result["A.criticality"], 0.5, stderr_below=0.012)
    assert_close(result["duration.p80"], -math.log(1 - math.sqrt(0.8)), stderr_below=0.06)
    assert set(result["duration"].gradient) == {"A", "B"}
    assert not result["A.criticality"].gradient
    for derivative in result["duration"].gradient.values():
        assert_close(derivative, 0.75, stderr_below=stderr)
        assert derivative.status == "valid"


@pytest.mark.parametrize(("method", "replications"), [("lr", 8_000), ("wd", 3_000), ("spa", 1_500)])
@pytest.mark.parametrize("shortest", [False, True])
def test_lateness_on_two_paths(method, replications, shortest):
    one, two = stats.expon(), stats.gamma(2)
    late = one.sf(2) * two.sf(2) if shortest else 1 - one.cdf(2) * two.cdf(2)
    other = "sf" if shortest else "cdf"
    density = one.pdf(2) * getattr(two, other)(2) + two.pdf(2) * getattr(one, other)(2)
    model = gsmp.activity_network(two_paths(), law="exponential", deadline=2, shortest=shortest)
    # Stretching activity 1 makes its path late at the rate E[X1 | X1 + X2 = 2] = 1 times the density there.
    exact = {"1": two.pdf(2) * getattr(one, other)(2)} | ({"deadline": -density} if method == "spa" else {})
    found = run(model, replications, method, wrt=list(exact), of=["late"])["late"]
    assert_close(found, late, stderr_below=0.014)
    for name, value in exact.items():
        assert_close(found.gradient[name], value, stderr_below=abs(value) / 5)
        assert found.gradient[name].status == "valid"


def test_lateness_when_fixed_activities_come_last():
    graph = on_nodes("AB BC", A="exponential(mean=2)", B=1, C=0)
    found = run(gsmp.activity_network(graph, deadline=3), 500, "spa", of=["late"])["late"]
    for name, value in {"deadline": -0.5 / math.e, "B": 0.5 / math.e, "A.mean": 0.5 / math.e}.items():
        assert_close(found.gradient[name], value, stderr_below=0.01)


def test_ipa_is_not_called_valid_for_jumps_or_at_a_tie():
    model = gsmp.activity_network(two_paths(), law="exponential", deadline=2)
    result = run(model, 100, "ipa", of=["duration", "late", "1.criticality"], wrt=["1"])
    statuses = [result[name].gradient["1"].status for name in ("duration", "late", "1.criticality")]
    assert statuses == ["valid", "unproven", "unproven"]

    model = gsmp.activity_network(on_nodes("AB AC", A="exponential(mean=1)", B=1, C=2))
    for values, status in (({}, "valid"), ({"B": 2}, "unproven")):
        gradient = run(model.with_values(values), 100, "ipa")["duration"].gradient
        assert [gradient[name].status for name in ("A.mean", "B", "C")] == ["valid", status, status]


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        ("exponential", stats.expon(scale=3)),
        ("triangular", stats.triang(1 / 8, 1, 8)),
        ("pert", stats.beta(1.5, 4.5, 1, 8)),
        ("uniform", stats.uniform(1, 8)),
        ("gamma", stats.gamma(81 / 16, scale=16 / 27)),
        ("lognormal", stats.lognorm(math.sqrt(math.log(97 / 81)), scale=27 / math.sqrt(97))),
    ],
)
def test_each_law_of_a_three_point_estimate_beside_a_fixed_activity(law, exact):
    graph = on_nodes(B="deterministic(3)")
    graph.add_node("A", optimistic=1, most_likely=2, pessimistic=9)
    model = gsmp.activity_network(graph, law=law)
    assert model.parameters["A"] == pytest.approx(exact.mean())
    result = run(model, 2_000, "ipa")
    excess = integrate.quad(exact.sf, 3, 60, points=[9])[0]
    assert_close(result["duration"], 3 + excess, stderr_below=0.06)
    assert_close(
        result["duration"].gradient["A"], (excess + 3 * exact.sf(3)) / exact.mean(), stderr_below=0.03
    )
    assert_close(result["duration"].gradient["B"], exact.cdf(3), stderr_below=0.012)


def test_a_spread_makes_single_durations_vary():
    result = run(gsmp.activity_network(on_nodes(A=10), law="uniform", spread=0.2, quantiles=[0.975]), 2_000)
    assert_close(result["duration.p97.5"], 11.9, stderr_below=0.03)
    assert "±50%" in gsmp.activity_network(on_nodes(A=10), law="uniform").notes[0]
    assert "every duration is fixed" in gsmp.activity_network(on_nodes(A=10)).notes[0]


def test_laws_share_a_parameter_and_an_arc_between_activities_is_a_wait():
    graph = on_nodes(A="uniform(0, 2 * theta)", B="erlang(2, mean=3 * theta)")
    graph.add_edge("A", "B", duration=gsmp.Mixture([0.5], [gsmp.Deterministic(0), gsmp.Deterministic(2)]))
    result = run(gsmp.activity_network(graph, parameters={"theta": 1}), 4_000, "ipa")
    assert_close(result["duration"], 5, stderr_below=0.06)
    assert_close(result["duration"].gradient["theta"], 4, stderr_below=0.06)


def test_both_loops_agree():
    model = gsmp.load(SHED, law="exponential", deadline=13)
    simpy, compiled = (run(model, 200, "ipa", of=["duration"], engine=name) for name in ("simpy", "compiled"))
    for name in model.measures:
        assert compiled[name].value == pytest.approx(simpy[name].value)
    for name, derivative in simpy["duration"].gradient.items():
        assert compiled["duration"].gradient[name].value == pytest.approx(derivative.value)


def test_a_long_chain_has_as_many_events_as_a_short_one():
    graph = nx.path_graph(3_000, nx.DiGraph)
    nx.set_node_attributes(graph, 2, "duration")
    model = gsmp.activity_network(graph, criticality=False)
    result = run(model, 2, "ipa")
    assert (result["duration"].value, result.events) == (6_000, 2)
    assert {derivative.value for derivative in result["duration"].gradient.values()} == {1}


def test_any_id_works():
    names = ["finish", "finish_", "phase", "late", "class", "duration", "a'\"\n{b}", "屋根", "on_path", "k"]
    graph = nx.path_graph(names, nx.DiGraph)
    nx.set_node_attributes(graph, 1, "duration")
    gradient = run(gsmp.activity_network(graph, deadline=5), 2, "ipa", of=["duration"])["duration"].gradient
    assert [gradient[name].value for name in names] == [1] * len(names)


def test_annotate_marks_a_copy_that_graphml_can_store(tmp_path):
    graph = nx.MultiDiGraph()
    graph.add_edge("s", "t", duration=1)
    graph.add_edge("s", "t", duration="uniform(2, 3)")
    original = copy.deepcopy(graph)
    annotated = gsmp.annotate(graph, run(gsmp.activity_network(graph), 500, "ipa"))
    assert nx.utils.graphs_equal(graph, original)
    short, long = annotated["s"]["t"].values()
    assert (short["criticality"], short["sensitivity"], long["criticality"]) == (0, 0, 1)
    assert long["sensitivity_low"] + long["sensitivity_high"] == pytest.approx(1)
    assert 2 < annotated.graph["duration"] < 3
    nx.write_graphml(annotated, tmp_path / "plan.graphml")
    assert gsmp.load(tmp_path / "plan.graphml").parameters == {"s->t#0": 1, "s->t#1.low": 2, "s->t#1.high": 3}
    with pytest.raises(ModelError, match="not from this graph"):
        gsmp.annotate(on_nodes(A=1), run(gsmp.activity_network(graph), 2))


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (nx.Graph(), {}, "must be a DiGraph"),
        (nx.DiGraph([(1, 2)]), {}, "no node or arc has a `duration`"),
        (on_nodes("AB", A=1), {}, "no duration for activity 'B'"),
        (on_nodes("AB BA", A=1, B=1), {}, "'A' -> 'B' -> 'A'"),
        (nx.DiGraph([(1, 2, {"id": "x", "duration": 1}), (2, 3, {"id": "x", "duration": 1})]), {}, "id 'x'"),
        (on_nodes(A=math.nan), {}, "activity 'A': the duration must be a number"),
        (on_nodes(A="exponential(2)"), {}, "activity 'A'"),
        (on_nodes(A=1), {"law": "triangle"}, "did you mean 'triangular'"),
        (on_nodes(A=1), {"spread": 20}, "from 0 to 1"),
        (on_nodes(A=1), {"law": "fixed", "spread": 0.2}, "no spread"),
        (on_nodes(A=1), {"deadline": -1}, "deadline must be"),
        (on_nodes(deadline=1), {"deadline": 1}, "rename"),
        (on_nodes(A=1), {"quantiles": [95]}, "between 0 and 1"),
    ],
)
def test_bad_input(graph, options, message):
    with pytest.raises(ModelError, match=message):
        gsmp.activity_network(graph, **options)


def test_runs_that_make_no_sense_are_refused():
    model = gsmp.load(SHED)
    with pytest.raises(ModelError, match=r"'A' \(row 2\): the duration must be at least 0"):
        run(model.with_values(A=-1), 2)
    with pytest.raises(ModelError, match="need a terminating run"):
        gsmp.estimate(gsmp.load(SHED, quantiles=[]), gsmp.SteadyState(10))


@pytest.mark.parametrize("shortest", [False, True])
def test_a_sum_of_discrete_durations_that_equals_the_deadline_is_not_late(shortest):
    graph = on_nodes("AB", A=0.1, B="empirical([0.1, 0.2])")
    assert run(gsmp.activity_network(graph, deadline=0.3, shortest=shortest), 20)["late"].value == 0
    assert run(gsmp.activity_network(graph, deadline=0.299, shortest=shortest), 20)["late"].value > 0


@pytest.mark.parametrize(
    ("law", "status"),
    [
        ("mixture([0.5], [deterministic(t), exponential(mean=1)])", "unproven"),
        ("triangular(t, t, t)", "unproven"),
        ("triangular(0, t, 2 * t)", "valid"),
    ],
)
def test_an_atom_that_a_parameter_moves_may_tie(law, status):
    model = gsmp.activity_network(on_nodes(A=law, B="empirical([1, 2])"), parameters={"t": 2})
    assert run(model, 20, "ipa")["duration"].gradient["t"].status == status
