"""What a run and its measures ask of a network's jobs, beyond being counted."""

from __future__ import annotations

from dataclasses import dataclass

from gsmp.models.queueing.jobs import CAME, DELAY, ENTERED, IS_PAUSED, NUMBER, OWES, PAUSED_AT, WAITED
from gsmp.models.queueing.stations import Network

WAIT, SOJOURN = TIMES = ("wait", "sojourn")  # also the names of the network's own records


def by_station(time: str) -> str:
    """The name of the record that has a member for each station, so that code does not grow with them."""
    return f"{time} by station"


def by_class(time: str) -> str:
    return f"{time} by class"


def names_of(time: str) -> set[str]:
    """The names under which a network can record a wait, or a sojourn."""
    return {time, by_station(time), by_class(time)}


def record_names(network: Network) -> dict[str, tuple[str, int | None]]:
    """The record and the member that each name such as `desk.wait` stands for."""
    names: dict[str, tuple[str, int | None]] = {}
    for time in TIMES:
        names[time] = time, None
        for s, k in sorted(network.visited) if len(network.classes) > 1 else ():
            names[f"{network.label(s, k)}.{time}"] = by_class(time), s * len(network.classes) + k
        for s, station in enumerate(network.stations):
            names[f"{station.name}.{time}"] = by_station(time), s
    return names


@dataclass(frozen=True)
class Needs:
    records: frozenset[str] = frozenset()
    log: bool = False
    as_released: bool = False  # the events and measures that stored checkpoints know

    def fields(self, network: Network) -> tuple[list[str], list[str]]:
        """The fields that these needs add to a job in a queue, and to one in a seat."""
        overall = set() if network.has_single_visits else self.records.intersection(TIMES)
        waits, sojourns = (bool((self.records - overall) & names_of(time)) for time in TIMES)
        may_pause = any(station.may_pause for station in network.stations)
        # A job that is in service at time 0 has no transition in which to record its wait.
        defers = waits and (may_pause or any(any(station.population) for station in network.stations))
        times_pauses = may_pause and (waits or WAIT in overall)
        both = {ENTERED: bool(overall), WAITED: WAIT in overall, NUMBER: self.log}
        line = {CAME: waits or sojourns or WAIT in overall, **both}
        seat = {CAME: sojourns or defers, **both, DELAY: defers, OWES: defers}
        seat |= {IS_PAUSED: times_pauses, PAUSED_AT: times_pauses}
        return [field for field in line if line[field]], [field for field in seat if seat[field]]
