"""The systems that the benchmarks run, as numbers that every simulator reads, and as gsmp models."""

from __future__ import annotations

import networkx as nx
import numpy as np

import gsmp

QUEUE_MEAN = 0.8  # M/M/1 with arrivals at rate 1

# A ring of stations with two servers each. Jobs come to the first at rate 1, and after a service go on,
# go back by two stations, or leave.
STATIONS, SERVERS, ONWARD, BACK, STATION_MEAN = 10, 2, 0.8, 0.1, 0.9

# A line of single servers with Erlang service. All but the first have room for two jobs to wait.
LINE, BUFFER, PHASES, LINE_MEAN = 5, 2, 2, 0.65


def queue() -> gsmp.Model:
    model = gsmp.example("mm1", {"theta": QUEUE_MEAN})
    return _only(model, "number")


def ring(count: int = STATIONS, arrivals_everywhere: bool = False) -> gsmp.Model:
    stations = {
        f"s{k}": {
            "service": f"exponential(mean=m{k})",
            "servers": SERVERS,
            "routing": {f"s{(k + 1) % count}": ONWARD, f"s{(k - 2) % count}": BACK},
            "arrivals": "exponential(rate=0.1)"
            if arrivals_everywhere
            else None
            if k
            else "exponential(rate=1)",
        }
        for k in range(count)
    }
    return _only(
        gsmp.queueing_network(stations, parameters={f"m{k}": STATION_MEAN for k in range(count)}), "number"
    )


def line() -> gsmp.Model:
    stations = {
        f"s{k}": {
            "service": f"erlang(k={PHASES}, mean=m{k})",
            "routing": {f"s{k + 1}": 1} if k < LINE - 1 else {},
        }
        | ({"capacity": BUFFER + 1, "when_full": "block"} if k else {"arrivals": "exponential(rate=1)"})
        for k in range(LINE)
    }
    return _only(
        gsmp.queueing_network(stations, parameters={f"m{k}": LINE_MEAN for k in range(LINE)}), "number"
    )


def plan(count: int) -> nx.DiGraph:
    """Activities with two predecessors each, among the twenty before them."""
    generator, graph = np.random.default_rng(0), nx.DiGraph()
    for k in range(count):
        graph.add_node(f"a{k}", duration=float(generator.uniform(1, 10)))
        earlier = generator.integers(max(0, k - 20), k, 2) if k > 2 else []
        graph.add_edges_from((f"a{j}", f"a{k}") for j in earlier)
    return graph


def project(count: int) -> gsmp.Model:
    return gsmp.activity_network(plan(count), law="exponential", quantiles=[], criticality=False)


def _only(model: gsmp.Model, measure: str) -> gsmp.Model:
    """The peers keep one statistic, so we do too."""
    model.measures, model.headline = {measure: model.measures[measure]}, None
    return model
