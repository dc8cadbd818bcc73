"""Jobs are conserved, faults are named, and every way of giving a network gives the same one."""

import copy

import networkx as nx
import pytest
from support.stats import assert_close

import gsmp

BOTH = pytest.mark.parametrize("engine", ["simpy", "compiled"])
EXP = "exponential(mean=1)"


def totals(model, horizon, engine, **measures):
    model.measures = measures
    model.headline = None
    result = gsmp.estimate(model, gsmp.Terminating(2, horizon=horizon), method="none", seed=1, engine=engine)
    return {name: measure.value for name, measure in result.items()}


def jobs(model):
    return gsmp.final(model.conditions["empty"].arguments[0])


@BOTH
def test_two_sources_that_hit_a_full_buffer_at_once_conserve_jobs(engine):
    source = {"arrivals": "deterministic(1)", "service": "deterministic(0)", "routing": {"buffer": 1}}
    model = gsmp.queueing_network(
        {"a": source, "b": source, "buffer": {"service": "deterministic(3)", "capacity": 2}}
    )
    counts = {name: gsmp.count(name) for name in ("arrive", "done", "lost")}
    assert totals(model, 30.5, engine, **counts, present=jobs(model)) == {
        "arrive": 60,
        "done": 9,
        "lost": 49,
        "present": 2,
    }


@BOTH
def test_two_servers_that_finish_together_with_one_place_free_each_finish_once(engine):
    pair = {"service": "deterministic(1)", "servers": 2, "population": 2, "arrivals": "deterministic(99)"}
    last = {"service": "deterministic(5)", "capacity": 1, "when_full": "block"}
    model = gsmp.queueing_network({"pair": {**pair, "routing": {"last": 1}}, "last": last})
    found = totals(
        model,
        50,
        engine,
        first=gsmp.count("served", 0),
        done=gsmp.count("done"),
        stay=model.measures["sojourn"],
    )
    assert found == {"first": 2, "done": 2, "stay": (6 + 11) / 2}


@BOTH
def test_a_job_of_5_pre_empted_at_2_for_20_ends_at_25(engine):
    arrivals, service = (
        {"urgent": "empirical([2])"},
        {"urgent": "deterministic(20)", "plain": "deterministic(5)"},
    )
    station = {
        "arrivals": arrivals,
        "service": service,
        "population": {"plain": 1},
        "discipline": "preemptive",
        "capacity": 2,
    }
    model = gsmp.queueing_network({"s": station}, classes=["urgent", "plain"])
    # The urgent job that comes as the first one ends would pre-empt again, so only one may come.
    arrive = model.events["arrive"]
    model.events["arrive"] = type(arrive)(**{**vars(arrive), "when": gsmp.now < 1})
    assert totals(model, 99, engine, stay=model.measures["s.plain.sojourn"]) == {"stay": 25}


@BOTH
@pytest.mark.parametrize("row", [[0.1] * 10, [0.2, 0.4, 0.3, 0.1] + [0] * 6])
def test_a_closed_network_never_leaks(row, engine):
    model = gsmp.queueing_network({k: {"service": EXP, "population": 1} for k in range(10)}, [row] * 10)
    assert totals(model, 300, engine, jobs=jobs(model), gone=gsmp.count("gone")) == {"jobs": 10, "gone": 0}


@BOTH
def test_with_a_self_loop_wait_plus_service_is_sojourn(engine):
    station = {"arrivals": "exponential(rate=0.25)", "service": EXP, "routing": {"s": 0.5}}
    result = gsmp.estimate(
        gsmp.queueing_network({"s": station}), gsmp.Regenerative("empty", cycles=3000), seed=1, engine=engine
    )
    service = result["s.utilization"].value / result["throughput"].value
    assert result["wait"].value + service == pytest.approx(result["sojourn"].value)
    assert_close(result["sojourn"], 4, stderr_below=0.25)
    assert_close(result["s.sojourn"], 2, stderr_below=0.12)


@BOTH
def test_a_deadlock_is_reported_with_its_cycle(engine):
    full = {"service": EXP, "capacity": 1, "when_full": "block"}
    stations = {"in": {"arrivals": EXP, "service": EXP}, "a": full, "b": full, "c": full}
    model = gsmp.queueing_network(stations, [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 0.5, 0, 0]])
    with pytest.raises(gsmp.SimulationError, match=r"deadlock.*'a' -> 'b' -> 'c' -> 'a'"):
        gsmp.estimate(model, gsmp.Terminating(1, horizon=1000), seed=1, engine=engine)


def test_an_overloaded_station_is_named_before_the_run():
    stations = {
        "a": {"arrivals": EXP, "service": "exponential(mean=0.1)"},
        "b": {"service": "uniform(low=0, high=top)"},
    }
    model = gsmp.queueing_network(stations, [[0, 1], [0.5, 0]], parameters={"top": 0.5})
    with pytest.raises(gsmp.ModelError, match=r"station 'b' is overloaded: its load is 1\.1"):
        gsmp.estimate(model.with_values(top=1.1))
    short = gsmp.estimate(model.with_values(top=1.1), gsmp.Terminating(2, horizon=9), method="none")
    assert "'b' is overloaded" in short.warnings[0]
    with pytest.raises(gsmp.ModelError, match="never leave"):
        gsmp.estimate(gsmp.queueing_network(stations, [[0, 1], [1, 0]], parameters={"top": 0.5}))


def test_a_station_that_outgrows_its_clocks_says_so():
    model = gsmp.queueing_network(
        {"s": {"arrivals": EXP, "service": "deterministic(50)", "servers": "inf", "max_jobs": 8}}
    )
    with pytest.raises(gsmp.SimulationError, match=r"'s' holds more than 8 jobs.*max_jobs"):
        gsmp.estimate(model, gsmp.Terminating(1, horizon=40), seed=1)


def test_a_graph_graphml_a_matrix_and_a_file_agree(tmp_path):
    a, b = (
        {"arrivals": EXP, "service": "exponential(rate=mu)"},
        {"service": "erlang(k=2, mean=0.5)", "servers": 2},
    )
    graph = nx.DiGraph(parameters="mu = 3")
    graph.add_nodes_from([("a", {**a, "colour": "red"}), ("b", b)])
    graph.add_edges_from([("a", "b"), ("b", "a", {"probability": 0.25})])
    before = copy.deepcopy(graph)
    nx.write_graphml(graph, tmp_path / "net.graphml")
    text = "[parameters]\nmu = 3\n" + "".join(
        f"[stations.{name}]\n{routing}\n" + "".join(f"{key} = {value!r}\n" for key, value in keys.items())
        for name, keys, routing in (("a", a, "routing = { b = 1 }"), ("b", b, "routing = { a = 0.25 }"))
    )
    matrix = gsmp.queueing_network({"a": a, "b": b}, [[0, 1], [0.25, 0]], parameters={"mu": 3})
    models = [gsmp.queueing_network(graph), gsmp.load(tmp_path / "net.graphml"), matrix, gsmp.loads(text)]
    results = [gsmp.estimate(model, gsmp.Terminating(3, horizon=50), method="lr", seed=1) for model in models]
    assert all(result.measures == results[0].measures for result in results)
    annotated = gsmp.annotate(graph, results[0])
    assert annotated.nodes["b"]["wait"] == results[0]["b.wait"].value
    assert annotated.graph["d_sojourn_d_mu"] == results[0]["sojourn"].gradient["mu"].value
    assert nx.utils.graphs_equal(graph, before)
    assert annotated.nodes["a"]["sensitivity"] == annotated.graph["d_sojourn_d_mu"]
    assert "sensitivity" not in annotated.nodes["b"]
    assert gsmp.queueing_network(annotated).measures.keys() == matrix.measures.keys()


def test_code_does_not_grow_with_the_stations():
    from gsmp.estimators.execution.study import Pass, Study

    def lines(count):
        line = {
            k: {"service": EXP, "routing": {str(k + 1): 0.9} if k < count - 1 else {}} for k in range(count)
        }
        model = gsmp.queueing_network({**line, 0: {**line[0], "arrivals": "exponential(mean=2)"}})
        return Pass(Study(model, model.run, 0)).program.machine.text.count("\n")

    assert lines(300) == lines(10)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sevrers": 2}, "station 's': unknown key 'sevrers'; did you mean 'servers'"),
        ({"servers": 1.5}, "station 's': servers: it must be a whole number"),
        ({"servers": "mu"}, "servers: a count must be a number or an expression in constants"),
        ({"servers": 3, "capacity": 2}, "cannot be below `servers`"),
        ({"service": 2}, "service: expected a law"),
        ({"service": None}, "needs a `service`"),
        ({"service": "exponential(rate=-mu)"}, "service: .* rate > 0"),
        ({"routing": {"t": 1}}, "routing: unknown station 't'"),
        ({"routing": {"s": 1.2}}, "routing: probabilities sum to 1.2"),
        ({"arrivals": None, "population": 2, "routing": {"s": 0.99}}, "sum to 0.99, so jobs would leak"),
        ({"arrivals": None}, "no job ever comes"),
        ({"failure": EXP}, "both a `failure` and a `repair`"),
        ({"discipline": "lifo"}, "discipline: unknown choice 'lifo'"),
        ({"discipline": "priority"}, "needs the network's `classes`"),
        ({"service": {"gold": EXP}}, "'gold' would be a class"),
        ({"when_full": "block"}, "needs a `capacity`"),
    ],
)
def test_a_bad_station_is_named(keys, message):
    with pytest.raises(gsmp.ModelError, match=message):
        gsmp.queueing_network({"s": {"arrivals": EXP, "service": EXP, **keys}}, parameters={"mu": 2})


def test_thirds_written_as_033_are_explained():
    with pytest.raises(gsmp.ModelError, match=r'sum to 0\.99.*closed network.*"1/3"'):
        gsmp.queueing_network({k: {"service": EXP, "population": 1} for k in "abc"}, [[0.33] * 3] * 3)


def test_a_graph_with_a_slip_is_refused():
    graph = nx.DiGraph([("a", "b"), ("a", "c")])
    nx.set_node_attributes(graph, EXP, "service")
    with pytest.raises(
        gsmp.ModelError, match="'a': it has several edges, so the one to 'b' needs a `probability`"
    ):
        gsmp.queueing_network(graph)
    graph.nodes["a"]["server"] = 2
    with pytest.raises(gsmp.ModelError, match="did you mean 'servers'"):
        gsmp.queueing_network(graph)
    with pytest.raises(gsmp.ModelError, match="expected a networkx DiGraph"):
        gsmp.queueing_network(nx.Graph(graph))


def test_values_that_were_built_in_or_that_break_a_row_are_refused():
    text = """
    parameters = { p = 0.5 }
    constants = { c = 1 }
    stations.a = { service = "deterministic(1)", servers = "c", routing = { a = "p", b = 0.5 } }
    stations.b = { service = "exponential(mean=1)", population = 2, routing = { a = 1 } }
    """
    for values, message in (({"c": 2}, "'c'|`c`"), ({"p": 0.9}, "'a': routing: probabilities sum to 1.4")):
        with pytest.raises(gsmp.ModelError, match=message):
            gsmp.estimate(gsmp.loads(text).with_values(values))
    with pytest.raises(gsmp.ModelError, match="never empty"):
        gsmp.estimate(gsmp.loads(text), gsmp.Regenerative("empty"))


def test_equally_short_queues_are_equally_likely_and_their_load_is_pooled():
    def network(mean):
        door = {"arrivals": EXP, "service": "deterministic(0)", "policy": "shortest"}
        desks = {name: {"service": f"exponential(mean={mean})"} for name in "abc"}
        return gsmp.queueing_network({"door": {**door, "routing": dict.fromkeys("abc", "1/3")}, **desks})

    result = gsmp.estimate(network(1.5), gsmp.SteadyState(3e5, warmup=0), seed=1)
    for name in "abc":
        assert_close(result[f"{name}.throughput"], 1 / 3, stderr_below=0.002)
    with pytest.raises(gsmp.ModelError, match=r"after 'door' are overloaded: their load is 1\.1"):
        gsmp.estimate(network(3.3))


def test_ipa_is_unproven_on_one_path_through_parts_that_never_meet():
    stations = {
        name: {"service": "exponential(mean=m)", "population": 1, "routing": {name: 1}} for name in "ab"
    }
    model = gsmp.queueing_network(stations, parameters={"m": 1})
    found = gsmp.estimate(model, gsmp.SteadyState(100, warmup=0), method="ipa", of="throughput", seed=1)
    assert found["throughput"].gradient["m"].status == "unproven"
