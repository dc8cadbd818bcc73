"""What queueing theory says of a network's events. Whatever is not listed here as safe is unsafe."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import fields, replace

from gsmp.checks.theory import Theory
from gsmp.expressions import law_expressions, parameters_in
from gsmp.model import Model
from gsmp.models.queueing.needs import TIMES
from gsmp.models.queueing.stations import EXIT, Network, Station

# The measures that are continuous in the times of events, if those commute.
_CONTINUOUS = ("number", "throughput", "sojourn", "wait", "utilization", "blocked")
# The fields of a network or a station with which events commute, whatever their values.
_ALWAYS_SAFE = (
    *("stations", "visited", "name", "service", "arrivals", "population", "servers"),
    *("routes", "written", "wait_limit", "max_jobs"),
)


def theory_of(network: Network, model: Model) -> Theory:
    reason = next(_objections(network), "")
    return Theory(
        commutes=not reason,
        reason=reason,
        measures=frozenset(model.measures),
        jumpy=frozenset(name for name in model.measures if name.rpartition(".")[2] not in _CONTINUOUS),
        drifting=frozenset(_drifting(network, model)),
    )


def with_own_times(theory: Theory, network: Network) -> Theory:
    """The theory once times are each job's own. It then matters which of two jobs goes first."""
    stations, times = network.stations, {name for name in theory.measures if name.rpartition(".")[2] in TIMES}
    is_parallel = [station.servers > 1 or station.shares for station in stations]
    if any(is_parallel[s] and network.can_be_blocked(s) for s in range(len(stations))):
        return replace(theory, jumpy=theory.jumpy | times)
    keeps_order = all(
        len(feeders) + any(station.arrivals) <= 1 and not any(is_parallel[s] for s in feeders)
        for station, feeders in zip(stations, network.feeders, strict=True)
    )
    return theory if keeps_order else replace(theory, jumpy=theory.jumpy | set(TIMES))


def _objections(network: Network) -> Iterator[str]:
    """None if the network meets the commuting condition (Glasserman 1991, chapter 4)."""
    has_one_class = len(network.classes) == 1
    yield from _unsafe(
        network, {"classes": (has_one_class, "jobs of different classes may overtake each other")}
    )
    for station, feeders in zip(network.stations, network.feeders, strict=True):
        place = f"station {station.name!r}"
        never_loses = station.capacity == math.inf or (station.blocks and not any(station.arrivals))
        breakdown = f"a breakdown pauses the service at {place}"
        conditions = {
            **dict.fromkeys(
                ("shifts", "pauses"),
                (station.shifts is None, f"a job may begin or end just before a change of shift at {place}"),
            ),
            "batch": (not any(station.batch), f"jobs come in batches to {place}"),
            "balking": (not station.balks, f"a job may balk just before another leaves {place}"),
            "displaces": (not station.displaces, f"a job may be displaced just before it leaves {place}"),
            "capacity": (never_loses, f"a job that comes just before a place frees at {place} is lost"),
            "blocks": (
                not station.blocks or len(feeders) <= 1,
                f"several stations compete for a place at {place}",
            ),
            "discipline": (station.discipline in ("fifo", "ps"), f"jobs may overtake each other at {place}"),
            "becomes": (has_one_class, f"jobs change their class at {place}"),
            "joins_shortest": (
                not station.joins_shortest,
                f"the shortest queue after {place} depends on the order of events",
            ),
            "patience": (not any(station.patience), f"a job may give up just before its turn at {place}"),
            **dict.fromkeys(("failure", "repair", "fails_idle"), (station.failure is None, breakdown)),
        }
        yield from _unsafe(station, conditions)


def _unsafe(part: Network | Station, conditions: dict[str, tuple[bool, str]]) -> Iterator[str]:
    """`conditions` says of some fields whether their values are safe, and what goes wrong if not."""
    for field in fields(part):
        if field.name not in _ALWAYS_SAFE:
            unlisted = (False, f"events are not known to commute in a network with `{field.name}`")
            is_safe, reason = conditions.get(field.name, unlisted)
            if not is_safe:
                yield reason


def _drifting(network: Network, model: Model) -> set[str]:
    """The parameters whose perturbations are not known to stay bounded along one long path."""
    stations = network.stations
    arrivals = [law for station in stations for law in station.arrivals if law]
    # Processor sharing stretches the gaps between jobs, and a network feeds those back without limit.
    is_bounded = all(station.discipline == "fifo" for station in stations) or (
        len(stations) == 1 and arrivals
    )
    if not (is_bounded and _is_connected(network)):
        return set(model.parameters)
    if model.schedules and not arrivals:
        return set(model.parameters)
    if len(arrivals) <= 1 and not model.schedules:  # which keep their own time, as a second source does
        return set()
    exprs = [expr for law in arrivals for expr in law_expressions(law)]
    exprs += [value for schedule in model.schedules.values() for value in schedule.values]
    return {name for expr in exprs for name in parameters_in(expr)}


def _is_connected(network: Network) -> bool:
    """Parts that never meet keep different times, unless all take theirs from arrivals."""
    import networkx

    graph = networkx.Graph()
    graph.add_nodes_from(range(len(network.stations)))
    graph.add_edges_from((feeder, s) for s, feeders in enumerate(network.feeders) for feeder in feeders)
    graph.add_edges_from((EXIT, s) for s, _ in network.sources)
    return networkx.is_connected(graph)
