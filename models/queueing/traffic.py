"""The traffic equations of a network: its flows and its loads."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from gsmp.laws.poisson_process import PoissonProcess
from gsmp.model import Model
from gsmp.models.distributions import moment
from gsmp.models.queueing.stations import EXIT, Network, Station
from gsmp.scheduled import common_period, largest, mean, schedules_in, values_of
from gsmp.static import evaluate

_MOST_DENSE_ROWS = 300
_Entry = tuple[int, int, float]  # of a matrix by station and class: row, column and value


def flows(network: Network, model: Model, lower_bound: bool = False, at_peak: bool = False) -> np.ndarray:
    """The arrival rates by station and class if no job is lost; infinite where jobs never leave.

    The `lower_bound` counts no job that might be lost, balk, give up or choose its queue. Scheduled
    rates count at their means, or else `at_peak`.
    """
    stations, classes = network.stations, len(network.classes)
    outside = np.zeros((len(stations), classes))
    for s, k in network.sources:
        law, batch = stations[s].arrivals[k], stations[s].batch[k]
        may_turn_away = stations[s].capacity < math.inf or stations[s].balking[k] is not None
        if law and not (lower_bound and may_turn_away):
            if at_peak and isinstance(law, PoissonProcess):
                rate = largest(law.rate, model)
            else:
                rate = 1 / (moment(law, model) or 1e-300)
            outside[s, k] = rate * (moment(batch, model) if batch else 1)
    transposed = [(to, origin, p) for origin, to, p in _routing(network, model, lower_bound)]
    return _solve(transposed, outside)


def offered_load(station: Station, rates: np.ndarray, model: Model) -> float:
    """The service time that these arrival rates ask for in a unit of time."""
    return sum(
        rate * moment(law, model)
        for rate, law in zip(rates.tolist(), station.service, strict=True)
        if rate > 0 and law
    )


def load(station: Station, rates: np.ndarray, model: Model, with_overtime: bool = False) -> float:
    """The share of its servers' time that these arrival rates ask for, repairs included."""
    servers = station.servers if station.shifts is None else mean(station.shifts, model)
    if with_overtime:
        servers += _overtime(station, model)
    return offered_load(station, rates, model) / servers * _slowdown(station, model)


def _overtime(station: Station, model: Model) -> float:
    """A bound on the mean number of servers that finish a job off duty, from Lorden's (1970) inequality."""
    if station.shifts is None or station.pauses or station.shares:
        return 0.0
    period = common_period(schedules_in(station.shifts, model).values())
    if period is None:
        return 0.0
    counts = [evaluate(count, model) for count, spell in values_of(station.shifts, model) if spell.share]
    departures = sum(max(0, before - after) for before, after in itertools.pairwise([*counts, counts[0]]))
    overshoot = max(moment(law, model, 2) / (moment(law, model) or 1) for law in station.service if law)
    most = station.servers - mean(station.shifts, model)
    return min(most, departures * overshoot * _slowdown(station, model) / float(period))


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
                for kind, share in station.becomes[k]:
                    yield (
                        s * classes + k,
                        target * classes + kind,
                        evaluate(p, model) * evaluate(share, model),
                    )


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
