"""A network's events and tables in the terms of its stations' keys."""

from __future__ import annotations

from collections.abc import Iterator

from gsmp.models.queueing.stations import Network
from gsmp.wording import Wording, Written

_CLOCKS = {
    "serve": "service",
    "arrive": "arrivals",
    "abandon": "patience",
    "fail": "failure",
    "repair": "repair",
}
_TABLES = {"route_share": "routing", "becomes": "becomes", "batch": "batch"}


def wording_of(network: Network) -> Wording:
    clocks, terms = (
        {name: f"a station's `{key}`" for name, key in keys.items()} for keys in (_CLOCKS, _TABLES)
    )
    terms["limit"] = "`wait > wait_limit` at a station"
    return Wording(clocks, terms, "a rule of the stations", list(_written(network)))


def _written(network: Network) -> Iterator[Written]:
    for station in network.stations:
        place = f"station {station.name!r}"
        for k, kind in enumerate(network.classes):
            where = f"of class {kind!r} at {place}" if kind else f"of {place}"
            for key in ("arrivals", "service", "patience", "batch", "balking"):
                if (given := getattr(station, key)[k]) is not None:
                    role = "effect" if key in ("batch", "balking") else "clock"
                    yield Written(role, f"the `{key}` {where}", given)
            for key, choices in (("routing", station.written[k]), ("becomes", station.becomes[k])):
                yield from (Written("branch", f"the `{key}` {where}", share) for _, share in choices)
        for role, key in (("clock", "failure"), ("clock", "repair"), ("effect", "wait_limit")):
            if (given := getattr(station, key)) is not None:
                yield Written(role, f"the `{key}` of {place}", given)
