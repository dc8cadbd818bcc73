"""Stations put together as a model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from gsmp.expressions import fold
from gsmp.model import Model
from gsmp.models.distributions import moment
from gsmp.models.queueing.needs import record_names
from gsmp.models.queueing.preflight import preflight
from gsmp.models.queueing.reading import read_network
from gsmp.models.queueing.stations import Network
from gsmp.models.queueing.theory import theory_of
from gsmp.models.queueing.traffic import flows
from gsmp.models.queueing.variants import Variants
from gsmp.models.queueing.wording import wording_of
from gsmp.runs import SteadyState
from gsmp.subject import Subject

_FEW_STATIONS = 12  # up to here every measure gets a gradient by default
_DEFAULT_EVENTS = 4e6


def add_stations(model: Model, stations: Mapping[str, Any], options: Mapping[str, Any]) -> None:
    """Declare the network in `model`, whose parameters and constants it may name."""
    network = read_network(model, stations, options)
    variants = Variants(model, network)
    places, measures = variants.plain.places, variants.plain.measures
    for name, measure in measures.named:
        model.measure(name, measure)
    if len(network.stations) > _FEW_STATIONS:
        model.headline = [name for name in measures.overall if name != "utilization"]
    all_up = [
        places.up[s] == 1
        for s, station in enumerate(network.stations)
        if station.fails_idle and station.failure
    ]
    model.conditions["empty"] = fold("and", [places.jobs == 0, *all_up])
    model.record_names |= record_names(network)
    model.fitted, model.logged, model.released = variants.fitted, variants.logged, variants.released
    model.preflight = partial(preflight, network)
    model.run = SteadyState(_default_horizon(network, model))
    names = [station.name for station in network.stations]
    unlimited = [station.name for station in network.stations if math.isinf(station.servers)]
    model.subject = Subject("station", places=names, unlimited=unlimited)
    model.wording = wording_of(network)
    model.theory = theory_of(network, model)


def _default_horizon(network: Network, model: Model) -> float:
    event_rate = float(flows(network, model).sum()) * 2
    if not 0 < event_rate < math.inf:
        means = [moment(law, model) for station in network.stations for law in station.service if law]
        event_rate = len(network.stations) / (max(means) or 1.0)
    return float(f"{_DEFAULT_EVENTS / event_rate:.1g}") if 0 < event_rate < math.inf else 1000.0
