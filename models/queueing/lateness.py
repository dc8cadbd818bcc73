"""When a wait is late. One that equals the limit is not, however its two ends were rounded."""

from __future__ import annotations

import math
from collections.abc import Iterable

from gsmp.expressions import Number, Value
from gsmp.laws import Deterministic
from gsmp.laws.base import Law
from gsmp.model import Model
from gsmp.models.distributions import is_continuous, moment
from gsmp.models.queueing.stations import Network
from gsmp.static import evaluate

# A wait is the difference of two times, whose rounding errors grow along the path.
_TOLERANCE = 1e-6


def late_thresholds(network: Network, model: Model) -> list[Value]:
    """For each station, the wait above which a job is late: its limit, and a tolerance if waits can tie."""
    thresholds: list[Value] = []
    for s, station in enumerate(network.stations):
        limit = station.wait_limit
        if limit is None:
            thresholds.append(0.0)
        elif station.shares or not (
            _patience_may_tie(network, s, model) or _start_may_tie(network, s, model)
        ):
            thresholds.append(limit)
        else:
            means = [moment(law, model) for law in (*station.service, *station.patience) if law]
            scales = [scale for scale in (evaluate(limit, model), *means) if 0 < scale < math.inf]
            thresholds.append(limit * (1 + _TOLERANCE) + _TOLERANCE * min(scales, default=0.0))
    return thresholds


def _patience_may_tie(network: Network, s: int, model: Model) -> bool:
    """Whether a job may give up after exactly the limit."""
    station = network.stations[s]

    def differs(law: Law | None) -> bool:
        if isinstance(law, Deterministic) and isinstance(limit := station.wait_limit, Number):
            return isinstance(value := law.arguments[0], Number) and not math.isclose(
                value.value, limit.value
            )
        return False

    return _has_atom((law for law in station.patience if not differs(law)), model)


def _start_may_tie(network: Network, s: int, model: Model) -> bool:
    """Whether fixed times may lead from a job's arrival to the start of its service."""
    station = network.stations[s]
    if station.blocks or network.can_be_blocked(s):
        return _has_atom((law for each in network.stations for law in (*each.service, *each.patience)), model)
    # A wait has a density if the event at either of its ends has one.
    upstream = [law for feeder in network.feeders[s] for law in network.stations[feeder].service]
    starts_with_queue = sum(station.population) > (station.servers if station.shifts is None else 0)
    comes_with_others = any(station.batch) or station.displaces
    arrival_has_atom = (
        starts_with_queue or comes_with_others or _has_atom([*station.arrivals, *upstream], model)
    )
    return arrival_has_atom and (
        station.shifts is not None or station.displaces or _has_atom(station.service, model)
    )


def _has_atom(laws: Iterable[Law | None], model: Model) -> bool:
    return not all(is_continuous(law, model) for law in laws if law)
