"""The traffic equations of a network: its flows, its loads, and how long its jobs stay."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gsmp.laws.base import Law
from gsmp.model import Model
from gsmp.models.distributions import moment
from gsmp.models.queueing.stations import EXIT, Network, Station
from gsmp.static import evaluate

_MOST_DENSE_ROWS = 300
_Entry = tuple[int, int, float]  # of a matrix by station and class: row, column and value


def flows(network: Network, model: Model, lower_bound: bool = False) -> np.ndarray:
    """The arrival rates by station and class if no job is lost; infinite where jobs never leave.

    The `lower_bound` counts no job that might be lost, give up or choose its queue.
    """
    stations, classes = network.stations, len(network.classes)
    outside = np.zeros((len(stations), classes))
    for s, k in network.sources:
        if (law := stations[s].arrivals[k]) and not (lower_bound and stations[s].capacity < math.inf):
            outside[s, k] = 1 / (moment(law, model) or 1e-300)
    transposed = [(to, origin, p) for origin, to, p in _routing(network, model, lower_bound)]
    return _solve(transposed, outside)


def offered_load(station: Station, rates: np.ndarray, model: Model) -> float:
    """The service time that these arrival rates ask for in a unit of time."""
    return sum(
        rate * moment(law, model)
        for rate, law in zip(rates.tolist(), station.service, strict=True)
        if rate > 0 and law
    )


def load(station: Station, rates: np.ndarray, model: Model) -> float:
    """The share of its servers' time that these arrival rates ask for, repairs included."""
    return offered_load(station, rates, model) / station.servers * _slowdown(station, model)


def longest_stay(network: Network, model: Model) -> float:
    """A generous estimate of how long the jobs that are present stay; infinite where none is known.

    At a station it has the form of Kingman's (1961) formula for heavy traffic. It is summed along the route.
    """
    if any(station.blocks for station in network.stations):
        return math.inf
    rates, is_open = flows(network, model), bool(network.sources)
    population = sum(sum(station.population) for station in network.stations)
    arrivals = [law for station in network.stations for law in station.arrivals if law]
    variability = max(
        [1.0, *(_length_biased(law, model) / 2 / (moment(law, model) or 1) for law in arrivals)]
    )
    visits = np.zeros_like(rates)
    for s, station in enumerate(network.stations):
        services = 1 + population / station.servers  # that a job stays for, its own included
        if is_open and station.servers < math.inf:
            idle = 1 - load(station, rates[s], model)
            services *= variability / idle ** (2 if station.has_priorities else 1) if idle > 0 else math.inf
        if station.has_priorities and not is_open:
            return math.inf  # a class may starve
        if station.servers < math.inf and not station.has_priorities:
            services = min(services, station.capacity / station.servers)
        longest = max((_length_biased(law, model) for law in station.service if law), default=0.0)
        visits[s] = services * longest * _slowdown(station, model)
        if station.repair:
            visits[s] += _length_biased(station.repair, model) * services
    if not np.isfinite(visits).all():
        return math.inf
    # In a closed network a stay ends on returning to the first station.
    moves = [move for move in _routing(network, model) if is_open or move[1] >= len(network.classes)]
    stays = _solve(moves, visits)
    return max(float(stays[s, k]) for s, k in network.visited)


def _length_biased(law: Law, model: Model) -> float:
    """The mean length of the interval that covers a given instant."""
    return moment(law, model, 2) / (moment(law, model) or 1)


def _slowdown(station: Station, model: Model) -> float:
    """How much longer breakdowns make the work at a station."""
    if not (station.failure and station.repair):
        return 1.0
    return 1 + moment(station.repair, model) / (moment(station.failure, model) or 1e-300)


def _routing(network: Network, model: Model, lower_bound: bool = False) -> Iterator[_Entry]:
    stations, classes = network.stations, len(network.classes)
    for s, station in enumerate(stations):
        for k, row in enumerate(station.routes):
            if lower_bound and (station.joins_shortest or station.patience[k]):
                continue
            for target, p in row:
                if target == EXIT or (lower_bound and target != s and stations[target].loses_transfers):
                    continue
                yield s * classes + k, target * classes + station.becomes[k], evaluate(p, model)


def _solve(entries: list[_Entry], b: np.ndarray) -> np.ndarray:
    """The x, shaped like b, for which x = A x + b, where A has these entries."""
    diagonal = 1 + 1e-12  # so that a loop with no exit has a solution, a huge one
    if b.size > _MOST_DENSE_ROWS and entries:
        from scipy.sparse import csc_array, identity
        from scipy.sparse.linalg import spsolve

        rows, columns, values = zip(*entries, strict=True)
        sparse = csc_array((values, (rows, columns)), shape=(b.size, b.size))
        x = spsolve(csc_array(diagonal * identity(b.size) - sparse), b.ravel())
    else:
        matrix = diagonal * np.eye(b.size)
        for row, column, value in entries:
            matrix[row, column] -= value
        x = np.linalg.solve(matrix, b.ravel())
    return np.where(x > 1e10 * b.sum(), np.inf, x).reshape(b.shape)
