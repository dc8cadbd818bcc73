"""What the traffic equations say of a network before it runs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from gsmp.errors import ModelError
from gsmp.laws.base import Blend, Family, Law, Resample, Simple
from gsmp.model import Model, at
from gsmp.models.queueing.stations import EXIT, Network, Station
from gsmp.runs import Run, Terminating
from gsmp.static import evaluate
from gsmp.structure import probability_fault

_FULL = 1 - 1e-9
_FEW_STREAMS = 300


def mean_of(law: Law, model: Model) -> float:
    if isinstance(law, Blend):
        pairs = zip(law._weights, law._laws, strict=True)
        return sum(evaluate(weight, model) * mean_of(part, model) for weight, part in pairs)
    if isinstance(law, Resample):
        return math.fsum(law._values) / len(law._values)
    assert isinstance(law, Simple)
    family, values = law._family, [float(evaluate(argument, model)) for argument in law._arguments]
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
    for station in network.stations:
        for row in station.routes:
            with at(f"station {station.name!r}: routing"):
                if fault := probability_fault(
                    [evaluate(p, model) for target, p in row if target != EXIT], has_rest=True
                ):
                    raise ModelError(fault)
    overloads = []
    for station, rates in zip(network.stations, flows(network, model, surely=True), strict=True):
        patient = np.where([law is None for law in station.patience], rates, 0.0)
        load = work(station, patient, model) / station.servers
        if station.failure and station.repair and station.servers == 1:
            load *= 1 + mean_of(station.repair, model) / (mean_of(station.failure, model) or 1e-300)
        if np.isinf(patient).any():
            overloads.append((math.inf, f"jobs that reach station {station.name!r} never leave the network"))
        elif load >= _FULL:
            overloads.append((load, f"station {station.name!r} is overloaded: its load is {load:.4g}"))
    if not overloads:
        return []
    message = "; ".join(text for _, text in sorted(overloads, reverse=True)[:3])
    if run is None or isinstance(run, Terminating):
        return [f"{message}, so its queue grows without end"]
    raise ModelError(f"{message}, so the network has no steady state and never regenerates")
