"""The state of a network, and the tables that index it.

A *seat* is a position in service, with a service clock: one for each server, or for each job where servers
are shared. A *ticket* is a patience clock, held by a queued job that may give up. A queued job is one item in
each of its station's lists. What is not in use is 0, so that an empty network is always in the same state.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

from gsmp.errors import ModelError
from gsmp.expressions import Expr, Place, Table, Value
from gsmp.model import Model
from gsmp.models import tabulation
from gsmp.models.distributions import moment
from gsmp.models.queueing.stations import Network, Station
from gsmp.models.queueing.traffic import flows, offered_load

FREE, SERVING, BLOCKED = range(3)  # a seat
HELD, RETURNED = 1, 2  # a ticket
UNLIMITED = 2**40
_MOST_SEATS = 1_000_000


class Places:
    def __init__(self, model: Model, network: Network) -> None:
        self.model, self.network, self.stations = model, network, network.stations
        stations, self.class_count = network.stations, len(network.classes)
        self.has_classes = self.class_count > 1
        self.has_capacity = self.any(lambda s: s.capacity < math.inf)
        self.has_blocking = self.any(lambda s: s.blocks)
        self.has_patience = self.any(lambda s: any(s.patience))
        self.has_failures = self.any(lambda s: s.failure)
        self.has_limits = self.any(lambda s: s.wait_limit is not None)
        self.has_sharing = self.any(lambda s: s.discipline == "ps")
        self.has_preemption = self.any(lambda s: s.discipline == "preemptive")
        self.has_speeds = self.has_sharing or self.has_preemption or self.has_failures
        self.counts_joins = self.has_patience or self.any(lambda s: s.loses)
        # Otherwise a class's departures are its services.
        self.counts_class_services = self.has_classes and (self.has_patience or self.has_blocking)
        pools = self._pools()
        self.seat_counts = [self._seats(station, pool) for station, pool in zip(stations, pools, strict=True)]
        self.ticket_counts = [pool if any(s.patience) else 0 for s, pool in zip(stations, pools, strict=True)]
        if sum(self.seat_counts) + sum(self.ticket_counts) > _MOST_SEATS:
            raise ModelError(f"the network needs more than {_MOST_SEATS:,} clocks, the limit")
        self.first_seat, self.seat_station = self._index("seat", self.seat_counts)
        self.servers = self.by_station("servers", lambda s: UNLIMITED if s.shares else int(s.servers))
        if self.has_capacity:
            self.capacity = self.by_station("capacity", lambda s: int(min(s.capacity, UNLIMITED)))
        if self.has_patience:
            self.first_ticket, self.ticket_station = self._index("ticket", self.ticket_counts)
        self._declare_state()

    def any(self, test: Callable[[Station], Any]) -> bool:
        return any(map(test, self.stations))

    def table(self, name: str, values: Sequence[Value]) -> Table:
        return tabulation.table(self.model, name, values)

    def by_station(self, name: str, value: Callable[[Station], Value]) -> Table:
        return self.table(name, [value(station) for station in self.stations])

    def state(self, name: str, initial: Any) -> Place:
        return tabulation.state(self.model, name, initial)

    def row(self, station: Expr, kind: Value) -> Expr:
        """The index into a table by station and class."""
        return station * self.class_count + kind if self.has_classes else station

    def labels(self, counts: Sequence[int]) -> list[str]:
        return [
            f"{s.name}#{k + 1}" for s, count in zip(self.stations, counts, strict=True) for k in range(count)
        ]

    def _pools(self) -> list[int]:
        """How many jobs with a clock each a station can hold: well above the mean number present."""
        if not self.any(lambda s: s.shares or any(s.patience)):
            return [0] * len(self.stations)
        population, pools = sum(sum(station.population) for station in self.stations), []
        for station, rates in zip(self.stations, flows(self.network, self.model), strict=True):
            pairs = zip(rates.tolist(), station.patience, strict=True)
            usual = offered_load(station, rates, self.model) + sum(
                r * moment(law, self.model) for r, law in pairs if law and r
            )
            usual = usual if usual < 1e4 else 1e4
            ample = 2 ** math.ceil(math.log2(2 * usual + (400 if station.discipline == "ps" else 60)))
            wanted = station.max_jobs or population + (ample if self.network.sources else 0)
            pools.append(int(min(max(wanted, sum(station.population)), station.capacity)))
        return pools

    def _seats(self, station: Station, pool: int) -> int:
        if station.shares:
            return pool
        # A pre-empted job keeps its seat, and with it the service that remains.
        return int(station.servers) * (self.class_count if station.discipline == "preemptive" else 1)

    def _index(self, name: str, counts: list[int]) -> tuple[Table, Table]:
        owners = [station for station, count in enumerate(counts) for _ in range(count)]
        firsts = list(itertools.accumulate(counts, initial=0))
        return self.table(f"first_{name}", firsts), self.table(f"{name}_station", owners)

    def _declare_state(self) -> None:
        stations, kinds = self.stations, range(self.class_count)
        jobs = [[k for k in kinds for _ in range(station.population[k])] for station in stations]
        served = [row if s.shares else row[: int(s.servers)] for s, row in zip(stations, jobs, strict=True)]
        lines = [row[len(seated) :] for row, seated in zip(jobs, served, strict=True)]

        def by_seat(value: Callable[[Station, list[int], int], Value], empty: float = 0) -> list[Value]:
            triples = zip(stations, served, self.seat_counts, strict=True)
            return [
                value(s, row, j) if j < len(row) else empty for s, row, count in triples for j in range(count)
            ]

        self.jobs = self.state("jobs", sum(map(len, jobs)))
        self.queued = self.state("queued", sum(map(len, lines)))
        self.present = self.state("present", list(map(len, jobs)))
        self.seated = self.state("seated", list(map(len, served)))
        self.seat = self.state("seat", by_seat(lambda *_: SERVING))
        if self.has_classes:
            self.seat_class = self.state("seat_class", by_seat(lambda _, row, j: row[j]))
            self.line_class = self.state("line_class", lines)
            self.class_present = self.state("class_present", [row.count(k) for row in jobs for k in kinds])
            self.class_seated = self.state("class_seated", [row.count(k) for row in served for k in kinds])
        if self.has_limits:
            self.line_since = self.state("line_since", [[0.0] * len(line) for line in lines])
        if self.has_speeds:
            self.speed = self.state("pace", by_seat(lambda s, row, _: min(1.0, s.servers / len(row)), 0.0))
        if self.has_failures:
            self.up = self.state("up", [1] * len(stations))
        if self.has_blocking:
            self.stalled = self.state("stalled", [0] * len(stations))
            self.bound_for = self.state("bound_for", by_seat(lambda *_: 0))
            self.blocked = self.state("blocked", [[] for _ in stations])
        if self.has_patience:
            self._declare_tickets(lines)

    def _declare_tickets(self, lines: list[list[int]]) -> None:
        held, classes, tickets = [0] * sum(self.ticket_counts), [0] * sum(self.ticket_counts), []
        firsts = itertools.accumulate(self.ticket_counts, initial=0)
        for station, line, first in zip(self.stations, lines, firsts, strict=False):
            tickets.append([first + place if station.patience[k] else -1 for place, k in enumerate(line)])
            for ticket, k in zip(tickets[-1], line, strict=True):
                if ticket >= 0:
                    held[ticket], classes[ticket] = HELD, k
        self.ticket, self.line_ticket = self.state("ticket", held), self.state("line_ticket", tickets)
        self.returned = self.state("returned", [])
        if self.has_classes:
            self.ticket_class = self.state("ticket_class", classes)
