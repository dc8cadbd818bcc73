"""A network's measures. Times per job come from Little's law, so that jobs need carry no time stamps."""

from __future__ import annotations

import math

from gsmp.expressions import Expr, fold
from gsmp.functions import count, integral, mean, rate, time_average
from gsmp.models.queueing.moves import Moves


def overall_measures(moves: Moves) -> dict[str, Expr]:
    net = moves.net
    # In a closed network a job's round ends at the first station.
    is_open = bool(net.network.sources)
    ended = count("gone") if is_open else count("left", 0)
    preempting = [s for s, station in enumerate(net.stations) if station.discipline == "preemptive"]
    paused = [integral(net.seated[s]) - integral(moves.begun(s)) for s in preempting]
    found = {
        "number": time_average(net.jobs),
        "throughput": rate("done") if is_open else rate("served", 0),
        "sojourn": integral(net.jobs) / ended,
        "wait": fold("+", [integral(net.queued), *paused]) / ended,
    }
    if finite := [s for s, station in enumerate(net.stations) if station.servers < math.inf]:
        servers = sum(net.stations[s].servers for s in finite)
        is_plain = len(finite) == len(net.stations) and not (net.has_speeds or net.has_blocking)
        working = [time_average(moves.working(s)) for s in finite]
        found["utilization"] = (
            time_average(net.jobs) - time_average(net.queued) if is_plain else fold("+", working)
        ) / servers
    if is_open and net.any(lambda station: station.loses):
        found["loss"] = count("lost") / count("arrive")
    if is_open and net.has_patience:
        found["abandonment"] = count("abandoned") / count("arrive")
    if net.has_limits:
        found["late"] = mean("late")
    return found


def station_measures(moves: Moves, s: int) -> dict[str, Expr]:
    net, station = moves.net, moves.net.stations[s]
    left, servers = count("left", s), 1 if station.servers == math.inf else station.servers
    found = {
        **_times(net.present[s], moves.begun(s), left),
        "utilization": time_average(moves.working(s)) / servers,
        "throughput": rate("served", s),
    }
    arrived = count("joined", s) + count("lost", s) if station.loses else count("joined", s)
    if station.loses:
        found["loss"] = count("lost", s) / arrived
    if net.network.can_be_blocked(s):
        found["blocked"] = time_average(net.stalled[s]) / servers
    if station.failure:
        found["down"] = 1 - time_average(net.up[s])
    if any(station.patience):
        found["abandonment"] = count("abandoned", s) / arrived
    if station.wait_limit is not None:
        found["late"] = mean("late", s)
    for k, name in enumerate(net.network.classes if net.has_classes else ()):
        if (s, k) in net.network.visited:
            row = s * net.class_count + k
            own = _times(net.class_present[row], moves.begun(s, k), count("class_left", row))
            own["throughput"] = rate("class_served" if net.counts_class_services else "class_left", row)
            found |= {f"{name}.{key}": value for key, value in own.items()}
    return {f"{station.name}.{name}": value for name, value in found.items()}


def _times(present: Expr, seated: Expr, left: Expr) -> dict[str, Expr]:
    return {
        "number": time_average(present),
        "wait": (integral(present) - integral(seated)) / left,
        "sojourn": integral(present) / left,
    }
