"""Stations put together as a model, with what queueing theory knows of it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from gsmp.checks.theory import Theory
from gsmp.expressions import fold, law_expressions, parameters_in
from gsmp.model import Model
from gsmp.models.queueing import traffic
from gsmp.models.queueing.events import Events
from gsmp.models.queueing.measures import overall_measures, station_measures
from gsmp.models.queueing.moves import Moves
from gsmp.models.queueing.places import Places
from gsmp.models.queueing.stations import Network, read_network
from gsmp.runs import SteadyState

_FEW_STATIONS = 12  # up to here every measure gets a gradient unasked
_DEFAULT_EVENTS = 4e6


def add_stations(model: Model, stations: Mapping[str, Any], options: Mapping[str, Any]) -> None:
    """Declare the network in `model`, whose parameters and constants it may name."""
    network = read_network(model, stations, options)
    moves = Moves(places := Places(model, network))
    Events(places, moves).declare()
    overall = overall_measures(moves)
    for measures in (overall, *(station_measures(moves, s) for s in range(len(network.stations)))):
        for name, measure in measures.items():
            model.measure(name, measure)
    if len(network.stations) > _FEW_STATIONS:
        model.headline = [name for name in overall if name != "utilization"]
    mended = [
        places.up[s] == 1
        for s, station in enumerate(network.stations)
        if station.fails_idle and station.failure
    ]
    model.conditions["empty"] = fold("and", [places.jobs == 0, *mended])
    model.preflight = partial(traffic.preflight, network)
    model.run = SteadyState(_default_horizon(network, model))
    model.theory = _theory(network, model)


def _default_horizon(network: Network, model: Model) -> float:
    pace = float(traffic.flows(network, model, surely=False).sum()) * 2
    if not 0 < pace < math.inf:
        means = [
            traffic.mean_of(law, model) for station in network.stations for law in station.service if law
        ]
        pace = len(network.stations) / (max(means) or 1.0)
    return float(f"{_DEFAULT_EVENTS / pace:.1g}") if 0 < pace < math.inf else 1000.0


def _theory(network: Network, model: Model) -> Theory:
    reason = _why_order_matters(network)
    arrivals = [law for station in network.stations for law in station.arrivals if law]
    drifting = {name for law in arrivals for expr in law_expressions(law) for name in parameters_in(expr)}
    drifting = drifting if len(arrivals) > 1 else set()
    # Shared processors stretch the gaps between jobs, and a network feeds those back without limit.
    if any(s.discipline == "ps" for s in network.stations) and (len(network.stations) > 1 or not arrivals):
        drifting = set(model.parameters)
    if not _is_connected(network):
        drifting = set(model.parameters)
    return Theory(
        commutes=not reason,
        reason=reason,
        measures=frozenset(model.measures),
        jumpy=frozenset(name for name in model.measures if name.rpartition(".")[2] == "late"),
        drifting=frozenset(drifting),
    )


def _is_connected(network: Network) -> bool:
    """Parts that never meet keep different times, unless all take theirs from arrivals."""
    import networkx

    graph = networkx.Graph(
        (s, to) for s, at in enumerate(network.stations) for to, _ in at.routes[0] if to >= 0
    )
    graph.add_nodes_from(range(len(network.stations)))
    graph.add_edges_from(("outside", s) for s, _ in network.sources)
    return networkx.is_connected(graph)


def _why_order_matters(network: Network) -> str:
    """Empty if the network meets the commuting condition (Glasserman 1991, chapter 4)."""
    if len(network.classes) > 1:
        return "jobs of different classes may overtake each other"
    feeders: dict[int, set[int]] = {}
    for s, station in enumerate(network.stations):
        for target, _ in station.routes[0]:
            feeders.setdefault(target, set()).add(s)
    for s, station in enumerate(network.stations):
        is_finite, place = station.capacity < math.inf, f"station {station.name!r}"
        if is_finite and (any(station.arrivals) or not station.blocks):
            return f"a job that comes just before a place frees at {place} is lost"
        if is_finite and len(feeders.get(s, ())) > 1:
            return f"several stations compete for a place at {place}"
        if station.joins_shortest:
            return f"the shortest queue after {place} depends on the order of events"
        if any(station.patience):
            return f"a job may give up just before its turn at {place}"
        if station.failure:
            return f"a breakdown pauses the service at {place}"
    return ""
