"""The checks of a network before each run, at the model's present values."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gsmp.errors import ModelError
from gsmp.laws.poisson_process import PoissonProcess
from gsmp.model import Model, at
from gsmp.models.queueing.reading import check_row
from gsmp.models.queueing.stations import EXIT, Network, Station
from gsmp.models.queueing.traffic import flows, load
from gsmp.models.queueing.variants import is_empty
from gsmp.models.tables.messages import listed
from gsmp.runs import Run, Terminating
from gsmp.scheduled import check_use
from gsmp.static import evaluate

_FULL = 1 - 1e-9


def preflight(network: Network, model: Model, run: Run | None) -> list[str]:
    """Refuse a steady state that cannot exist, and return the warnings."""
    is_closed = not network.sources
    for station in network.stations:
        with at(f"station {station.name!r}: routing"):
            for row, law in zip(station.written, station.service, strict=True):
                check_row(row, model, is_closed and bool(law))
        with at(f"station {station.name!r}: becomes"):
            for row in station.becomes:
                check_row(row, model, is_closed=False)
        with at(f"station {station.name!r}: arrivals"):
            for law in station.arrivals:
                if isinstance(law, PoissonProcess):
                    check_use(law.rate, model, "rate")
    if is_closed and is_empty(getattr(run, "when", None), model):
        raise ModelError("a closed network is never empty, so it cannot regenerate there; use steady_state")
    is_steady = run is not None and not isinstance(run, Terminating)
    warnings = []
    if overloads := "; ".join(text for _, text in sorted(_overloads(network, model), reverse=True)[:3]):
        if is_steady:
            raise ModelError(f"{overloads}, so the network has no steady state and never regenerates")
        warnings.append(f"{overloads}, so its queue grows without end")
    else:
        warnings += _overtime_warnings(network, model)
    warnings += _unreached(network, model, is_steady)
    if isinstance(run, Terminating):
        warnings += _population_effects(network)
    return warnings


def _unreached(network: Network, model: Model, is_steady: bool) -> Iterator[str]:
    """Name what has no jobs to average over."""

    def targets(station: Station, k: int) -> list[int]:
        likely = [to for to, p in station.routes[k] if to != EXIT and evaluate(p, model) > 0]
        return [to for to, _ in station.routes[k]] if likely and station.joins_shortest else likely

    # The jobs that an open network starts with are gone in the long run.
    origins = network.sources if is_steady and network.sources else network.origins
    reached = network.reachable(origins, targets)
    stations, classes = {s for s, _ in reached}, {k for _, k in reached}
    when = " in the long run" if is_steady else ""
    advice = "so measures per job are undefined there; check the routing"
    if idle := [f"station {each.name!r}" for s, each in enumerate(network.stations) if s not in stations]:
        yield f"no job can reach {listed(idle)}{when}, {advice}"
    if absent := [f"class {name!r}" for k, name in enumerate(network.classes) if k not in classes]:
        yield f"no job can reach {listed(absent)}{when}; check `arrivals` and `becomes`"
    missed = [
        f"class {network.classes[k]!r} cannot reach station {network.stations[s].name!r}"
        for s, k in sorted(network.visited - reached)
        if s in stations and k in classes
    ]
    if missed:
        yield f"{listed(missed)}{when}, {advice}"


def _population_effects(network: Network) -> Iterator[str]:
    """The biases that come of the jobs present at the start of a replication."""
    stations = network.stations
    if any(sum(station.population) for station in stations):
        may_lose = network.sources and any(
            station.loses_transfers and network.feeders[s] - {s} for s, station in enumerate(stations)
        )
        if may_lose or any(any(station.patience) or station.displaces for station in stations):
            yield (
                "loss, abandonment and displacement are per arrival, and the jobs of a `population` are not "
                "arrivals, so any of them that leave unserved make these shares too large"
            )


def _overtime_warnings(network: Network, model: Model) -> Iterator[str]:
    if all(station.shifts is None for station in network.stations):
        return
    for station, rates in zip(network.stations, flows(network, model, lower_bound=True), strict=True):
        if (own := load(station, _patient(station, rates), model)) >= _FULL:
            yield (
                f"station {station.name!r} has a load of {own:.4g} on the servers on duty, "
                "so its queue grows without end unless their overtime makes up for that"
            )


def _patient(station: Station, rates: np.ndarray) -> np.ndarray:
    return np.where([law is None for law in station.patience], rates, 0.0)


def _overloads(network: Network, model: Model) -> Iterator[tuple[float, str]]:
    def patient_load(station: Station, rates: np.ndarray) -> float:
        return load(station, _patient(station, rates), model, with_overtime=True)

    stations = network.stations
    for station, rates in zip(stations, flows(network, model, lower_bound=True), strict=True):
        name = repr(station.name)
        if np.isinf(rates).any():
            yield math.inf, f"jobs that reach station {name} never leave the network"
        elif (own := patient_load(station, rates)) >= _FULL:
            yield own, f"station {name} is overloaded: its load is {own:.4g} if all its traffic comes"
        elif station.joins_shortest and len(network.classes) == 1:
            row = [(stations[to], evaluate(p, model)) for to, p in station.routes[0] if to != EXIT]
            onward = rates * sum(p for _, p in row)
            alone = [patient_load(to, onward) if to.capacity == math.inf else 0 for to, _ in row]
            if row and all(alone) and (pooled := 1 / sum(1 / each for each in alone)) >= _FULL:
                yield pooled, f"the stations after {name} are overloaded: their load is {pooled:.4g}"
