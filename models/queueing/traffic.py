"""What the traffic equations say of a network before it runs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from gsmp.errors import ModelError
from gsmp.laws.base import Blend, Family, Law, Resample, Simple
from gsmp.model import Model, at
from gsmp.models.queueing.stations import EXIT, Network, Station, check_row
from gsmp.runs import Run, Terminating
from gsmp.static import evaluate

_FULL = 1 - 1e-9
_FEW_STREAMS = 300
_MANY_JOBS = 300  # for each station, in one replication


def mean_of(law: Law, model: Model) -> float:
    if isinstance(law, Blend):
        pairs = zip(law.weights, law.laws, strict=True)
        return sum(evaluate(weight, model) * mean_of(part, model) for weight, part in pairs)
    if isinstance(law, Resample):
        return math.fsum(law.values) / len(law.values)
    assert isinstance(law, Simple)
    family, values = law.family, [float(evaluate(argument, model)) for argument in law.arguments]
    if not family.accepts(*(*values, 0.0, 0.0, 0.0)[:3]):
        return math.nan  # the run says so
    if "mean" in family.arguments:
        return values[family.arguments.index("mean")]
    if family.memoryless or family.kind == "fixed":
        return 1 / values[0] if family.memoryless else values[0]
    return _integrated(family, *(*values, 0.0, 0.0, 0.0)[:3])


@lru_cache(maxsize=4096)
def _integrated(family: Family, a: float, b: float, c: float) -> float:
    """The integral of the quantile, on a logistic scale that reaches far into both tails."""
    levels = 1 / (1 + np.exp(-np.linspace(-33, 33, 265 if family.kind == "continuous" else 4001)))
    weights = levels * (1 - levels)
    return float(np.dot([family.quantile(u, a, b, c) for u in levels.tolist()], weights) / weights.sum())


def flows(network: Network, model: Model, surely: bool) -> np.ndarray:
    """Jobs in a unit of time, by station and class; infinite where they never leave.

    With `surely` that is a lower bound, which counts no job that might be lost, give up or choose its
    queue. Otherwise it is the flow if none is lost.
    """
    stations, kinds = network.stations, len(network.classes)
    outside = np.zeros(len(stations) * kinds)
    for s, k in network.sources:
        if (law := stations[s].arrivals[k]) and not (surely and stations[s].capacity < math.inf):
            outside[s * kinds + k] = 1 / (mean_of(law, model) or 1e-300)
    moves = [(to, start, p) for start, to, p in _moves(network, model, surely)]
    if len(outside) > _FEW_STREAMS and moves:
        from scipy.sparse import csc_array, identity
        from scipy.sparse.linalg import spsolve

        targets, origins, shares = zip(*moves, strict=True)
        routing = csc_array((shares, (targets, origins)), shape=(len(outside),) * 2)
        found = spsolve(csc_array((1 + 1e-12) * identity(len(outside)) - routing), outside)
    else:
        matrix = (1 + 1e-12) * np.eye(len(outside))  # so that a loop with no exit has a solution, a huge one
        for to, start, p in moves:
            matrix[to, start] -= p
        found = np.linalg.solve(matrix, outside)
    return np.where(found > 1e10 * outside.sum(), np.inf, found).reshape(-1, kinds)


def _moves(network: Network, model: Model, surely: bool) -> Iterator[tuple[int, int, float]]:
    stations, kinds = network.stations, len(network.classes)
    for s, station in enumerate(stations):
        for k, row in enumerate(station.routes):
            if surely and (station.joins_shortest or station.patience[k]):
                continue
            for target, p in row:
                is_lossy = (
                    target not in (EXIT, s)
                    and stations[target].capacity < math.inf
                    and not stations[target].blocks
                )
                if target != EXIT and not (surely and is_lossy):
                    yield s * kinds + k, target * kinds + station.becomes[k], evaluate(p, model)


def work(station: Station, rates: np.ndarray, model: Model) -> float:
    """The service time that these flows ask for in a unit of time."""
    return sum(
        rate * mean_of(law, model)
        for rate, law in zip(rates.tolist(), station.service, strict=True)
        if rate > 0 and law
    )


def preflight(network: Network, model: Model, run: Run | None) -> list[str]:
    """Refuse a steady state that cannot exist, at the model's present values."""
    is_closed = not network.sources
    for station in network.stations:
        with at(f"station {station.name!r}: routing"):
            for row, law in zip(station.written, station.service, strict=True):
                check_row(row, model, is_closed and bool(law))
    if is_closed and isinstance(when := getattr(run, "when", None), str) and when.strip() == "empty":
        raise ModelError("a closed network is never empty, so it cannot regenerate there; use steady_state")
    rates = flows(network, model, surely=True)
    overloads = "; ".join(text for _, text in sorted(_overloads(network, model, rates), reverse=True)[:3])
    if run is not None and not isinstance(run, Terminating):
        if overloads:
            raise ModelError(f"{overloads}, so the network has no steady state and never regenerates")
        return []
    warnings = [f"{overloads}, so its queue grows without end"] * bool(overloads)
    if run and run.horizon and not run.horizon * _arrival_rate(network, model) > _MANY_JOBS * len(rates):
        warnings.append(
            "wait and sojourn divide all the time spent by the jobs that have left, "
            "so over a short horizon the jobs still there make them too large"
        )
    return warnings


def _arrival_rate(network: Network, model: Model) -> float:
    laws = [law for station in network.stations for law in station.arrivals if law]
    laws = laws or [next(law for law in network.stations[0].service if law)]
    return sum(1 / (mean_of(law, model) or 1e-300) for law in laws)


def _overloads(network: Network, model: Model, rates: np.ndarray) -> Iterator[tuple[float, str]]:
    def load(station: Station, offered: np.ndarray) -> float:
        patient = np.where([law is None for law in station.patience], offered, 0.0)
        found = work(station, patient, model) / station.servers
        if station.failure and station.repair:
            found *= 1 + mean_of(station.repair, model) / (mean_of(station.failure, model) or 1e-300)
        return found

    stations = network.stations
    for station, offered in zip(stations, rates, strict=True):
        if np.isinf(offered).any():
            yield math.inf, f"jobs that reach station {station.name!r} never leave the network"
        elif (own := load(station, offered)) >= _FULL:
            yield (
                own,
                f"station {station.name!r} is overloaded: its load is {own:.4g} if all its traffic comes",
            )
        elif station.joins_shortest and len(network.classes) == 1:
            row = [(stations[to], evaluate(p, model)) for to, p in station.routes[0] if to != EXIT]
            alone = [
                load(to, offered * sum(p for _, p in row)) if to.capacity == math.inf else 0 for to, _ in row
            ]
            if row and all(alone) and (shared := 1 / sum(1 / each for each in alone)) >= _FULL:
                yield (
                    shared,
                    f"the stations after {station.name!r} are overloaded: their load is {shared:.4g}",
                )
