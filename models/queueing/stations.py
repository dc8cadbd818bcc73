"""A network's stations and their routes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

from gsmp.expressions import Expr, Variable
from gsmp.laws.base import Law
from gsmp.rewriting import with_parts

EXIT = -1
PRESENT = "present"  # in `balking`: the jobs that an arrival finds


@dataclass
class Station:
    """Lists have one item for each class. A route is (station or EXIT, probability); `becomes` is alike."""

    name: str
    service: list[Law | None]
    arrivals: list[Law | None]
    population: list[int]
    becomes: list[list[tuple[int, Expr]]]
    patience: list[Law | None]
    servers: float  # the most that are ever on duty
    capacity: float
    blocks: bool  # when it is full, a job from another station waits there
    discipline: str
    joins_shortest: bool
    failure: Law | None
    repair: Law | None
    fails_idle: bool
    wait_limit: Expr | None
    max_jobs: int | None
    shifts: Expr | None  # the servers on duty, if that changes
    pauses: bool  # work in hand stops when its server goes off duty
    batch: list[Law | None]
    balking: list[Expr | None]
    displaces: bool  # when it is full, a job takes the place of a less urgent one
    routes: list[list[tuple[int, Expr]]] = field(default_factory=list)
    # The routes as the user wrote them, without exits or scaling.
    written: list[list[tuple[int, Expr]]] = field(default_factory=list)

    @property
    def shares(self) -> bool:
        """Whether every job present is in service."""
        return self.discipline == "ps" or self.servers == math.inf

    @property
    def has_priorities(self) -> bool:
        return self.discipline in ("priority", "preemptive")

    @property
    def may_pause(self) -> bool:
        """Whether a job that has begun its service may have to wait again."""
        return self.pauses or (self.discipline == "preemptive" and not self.shares)

    @property
    def balks(self) -> bool:
        return any(chance is not None for chance in self.balking)

    @property
    def evicts(self) -> bool:
        """Whether a job in service may be displaced."""
        return self.displaces and (
            self.discipline == "preemptive" or self.shares or self.capacity <= self.servers
        )

    @property
    def loses_transfers(self) -> bool:
        """Whether a job from another station is lost if this one is full."""
        return self.capacity < math.inf and not self.blocks

    @property
    def loses(self) -> bool:
        return self.loses_transfers or (self.capacity < math.inf and any(self.arrivals))


@dataclass
class Network:
    stations: list[Station]
    classes: list[str]  # in order of priority; [""] if there are none
    visited: set[tuple[int, int]] = field(default_factory=set)  # each (station, class) that jobs can reach

    @property
    def sources(self) -> list[tuple[int, int]]:
        """Each stream of arrivals, as (station, class)."""
        return [
            (s, k) for s, station in enumerate(self.stations) for k, law in enumerate(station.arrivals) if law
        ]

    @property
    def origins(self) -> list[tuple[int, int]]:
        """Each (station, class) that has arrivals or a population."""
        return [
            (s, k)
            for s, station in enumerate(self.stations)
            for k, jobs in enumerate(station.population)
            if jobs or station.arrivals[k]
        ]

    @cached_property
    def feeders(self) -> list[set[int]]:
        """For each station, those that route to it."""
        found: list[set[int]] = [set() for _ in self.stations]
        for s, station in enumerate(self.stations):
            for target in {to for row in station.routes for to, _ in row} - {EXIT}:
                found[target].add(s)
        return found

    @cached_property
    def has_single_visits(self) -> bool:
        """Whether every job leaves after its first station."""
        return not any(self.feeders)

    def can_be_blocked(self, s: int) -> bool:
        targets = {to for row in self.stations[s].routes for to, _ in row} - {EXIT, s}
        return any(self.stations[to].blocks for to in targets)

    def reachable(
        self, origins: Iterable[tuple[int, int]], targets: Callable[[Station, int], Iterable[int]]
    ) -> set[tuple[int, int]]:
        """Each (station, class) that jobs reach from `origins`, if a class goes on to its `targets`."""
        pending = list(origins)
        reached = set(pending)
        while pending:
            s, k = pending.pop()
            station = self.stations[s]
            kinds = [kind for kind, _ in station.becomes[k]]
            following = {(to, kind) for to in targets(station, k) if to != EXIT for kind in kinds} - reached
            reached |= following
            pending += following
        return reached

    def label(self, station: int, kind: int) -> str:
        return self.stations[station].name + (f".{self.classes[kind]}" if self.classes[kind] else "")


def balking_at(chance: Expr, present: Expr) -> Expr:
    """The probability of balking, for an arrival that finds so many `present`."""
    if isinstance(chance, Variable) and chance.name == PRESENT:
        return present
    return with_parts(chance, lambda part: balking_at(part, present))
