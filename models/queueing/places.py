"""The state of a network, and the tables that index it.

A *seat* is a position in service, with a service clock: one for each server, or for each job where servers
are shared. A *ticket* is a patience clock, held by a queued job that may give up. What is not in use is 0, so
that an empty network is always in the same state.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

from gsmp import joblog
from gsmp.errors import ModelError
from gsmp.expressions import Expr, Place, Table, Value, root_name
from gsmp.functions import where
from gsmp.model import Model
from gsmp.models import tabulation
from gsmp.models.distributions import moment
from gsmp.models.queueing.jobs import CAME, KIND, NUMBER, OWES, TICKET, Lines, Seats, blank
from gsmp.models.queueing.needs import Needs
from gsmp.models.queueing.stations import Network, Station
from gsmp.models.queueing.traffic import flows, offered_load
from gsmp.scheduled import during
from gsmp.static import evaluate

FREE, SERVING, BLOCKED, EVICTED = range(4)  # a seat
HELD, RETURNED = 1, 2  # a ticket
UNLIMITED = 2**40
_MOST_SEATS = 1_000_000


class Places:
    def __init__(self, model: Model, network: Network, needs: Needs) -> None:
        self.needs, self.lines, self.seats = needs, Lines(), Seats()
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
        self.has_shifts = self.any(lambda s: s.shifts is not None)
        self.has_pauses = self.any(lambda s: s.pauses)
        self.has_batches = self.any(lambda s: any(s.batch))
        self.has_balking = self.any(lambda s: s.balks)
        self.has_displacement = self.any(lambda s: s.displaces)
        self.has_speeds = self.has_sharing or self.has_preemption or self.has_failures or self.has_pauses
        turns_away = self.has_patience or self.has_balking or self.any(lambda s: s.loses)
        self.counts_joins = turns_away and not needs.as_released
        # Otherwise a class's departures are its services.
        self.counts_class_services = (
            self.has_classes
            and (self.has_patience or self.has_blocking or self.has_displacement)
            and not needs.as_released
        )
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

    def kind_in(self, seat: Expr) -> Value:
        return self.seats[KIND][seat] if self.has_classes else 0

    def most_seated(self, s: Expr) -> Expr:
        """How many jobs a station serves at once just now."""
        if not self.has_shifts:
            return self.servers[s]
        return (
            where(self.servers[s] == UNLIMITED, UNLIMITED, self.on_duty[s])
            if self.has_sharing
            else self.on_duty[s]
        )

    def labels(self, counts: Sequence[int]) -> list[str]:
        return [
            f"{s.name}#{k + 1}" for s, count in zip(self.stations, counts, strict=True) for k in range(count)
        ]

    def _pools(self) -> list[int]:
        """How many jobs with a clock each a station can hold: well above the mean number present."""
        if not self.any(lambda s: s.shares or any(s.patience)):
            return [0] * len(self.stations)
        population, pools = sum(sum(station.population) for station in self.stations), []
        batches = [law for station in self.stations for law in station.batch if law]
        largest_batch = max(
            (moment(law, self.model, 2) / (moment(law, self.model) or 1) for law in batches), default=0
        )
        for station, rates in zip(self.stations, flows(self.network, self.model, at_peak=True), strict=True):
            pairs = zip(rates.tolist(), station.patience, strict=True)
            usual = offered_load(station, rates, self.model) + sum(
                r * moment(law, self.model) for r, law in pairs if law and r
            )
            usual = usual + 10 * largest_batch
            usual = usual if usual < 1e4 else 1e4
            ample = 2 ** math.ceil(math.log2(2 * usual + (400 if station.discipline == "ps" else 60)))
            wanted = station.max_jobs or population + (ample if self.network.sources else 0)
            pools.append(int(min(max(wanted, sum(station.population)), station.capacity)))
        return pools

    def _seats(self, station: Station, pool: int) -> int:
        # A pre-empted job keeps its seat, and with it the service that remains.
        for_each_server = self.class_count if station.discipline == "preemptive" else 1
        seats = pool if station.shares else int(station.servers) * for_each_server
        return 2 * seats if station.evicts else seats  # a displaced job's seat is not free at once

    def _index(self, name: str, counts: list[int]) -> tuple[Table, Table]:
        owners = [station for station, count in enumerate(counts) for _ in range(count)]
        firsts = list(itertools.accumulate(counts, initial=0))
        return self.table(f"first_{name}", firsts), self.table(f"{name}_station", owners)

    def _declare_state(self) -> None:
        stations, kinds = self.stations, range(self.class_count)
        jobs = [[k for k in kinds for _ in range(station.population[k])] for station in stations]
        served = [
            row if s.shares else row[: int(self._first_servers(s))]
            for s, row in zip(stations, jobs, strict=True)
        ]
        lines = [row[len(seated) :] for row, seated in zip(jobs, served, strict=True)]
        self._population, self._served = jobs, served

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
            self.seats.columns[KIND] = self.state("seat_class", by_seat(lambda _, row, j: row[j]))
            self.lines.columns[KIND] = self.state("line_class", lines)
            self.class_present = self.state("class_present", [row.count(k) for row in jobs for k in kinds])
            self.class_seated = self.state("class_seated", [row.count(k) for row in served for k in kinds])
        if self.has_limits:
            self.lines.columns[CAME] = self.state("line_since", [[0.0] * len(line) for line in lines])
        if self.has_speeds:
            self.speed = self.state(
                "pace", by_seat(lambda s, row, _: min(1.0, self._first_servers(s) / len(row)), 0.0)
            )
        if self.has_failures:
            self.up = self.state("up", [1] * len(stations))
        if self.has_blocking:
            self.stalled = self.state("stalled", [0] * len(stations))
            self.bound_for = self.state("bound_for", by_seat(lambda *_: 0))
            self.blocked = self.state("blocked", [[] for _ in stations])
        if self.has_patience:
            self._declare_tickets(lines)
        if self.has_shifts:
            self.on_duty = self.state(
                "on_duty", [int(min(self._first_servers(s), UNLIMITED)) for s in stations]
            )
        if self.has_displacement:
            self.evicted = self.state("evicted", [])
        self._declare_fields()

    def _first_servers(self, station: Station) -> float:
        if station.shifts is None:
            return station.servers
        return evaluate(
            during(station.shifts, dict.fromkeys(self.model.schedules, 0), self.model), self.model
        )

    def _declare_fields(self) -> None:
        """The fields that depend on the needs. A population came at time 0, and is numbered from 1."""
        in_line, in_seat = self.needs.fields(self.network)
        if self.any(lambda station: station.evicts and station.capacity > 1):  # the latest goes first
            in_line, in_seat = [CAME, *in_line], [CAME, *in_seat]
        count = itertools.count(1)
        numbers = [[next(count) for _ in row] for row in self._population]
        seated = list(map(len, self._served))

        def initial(field: str, row: list[int]) -> list[float]:
            return [{NUMBER: number, OWES: 1}.get(field, blank(field)) for number in row]

        for field in in_line:
            if field not in self.lines:
                rows = [initial(field, row[first:]) for row, first in zip(numbers, seated, strict=True)]
                self.lines.columns[field] = self.state(f"line_{field}", rows)
        for field in dict.fromkeys(in_seat):
            cells = []
            for row, taken, seats in zip(numbers, seated, self.seat_counts, strict=True):
                cells += initial(field, row[:taken]) + [blank(field)] * (seats - taken)
            self.seats.columns[field] = self.state(f"seat_{field}", cells)
        if self.needs.log:
            self.numbered = self.state("numbered", sum(map(len, numbers)))
            self.model.bookkeeping |= set(
                map(root_name, (self.numbered, self.lines[NUMBER], self.seats[NUMBER]))
            )

    def initial_marks(self) -> list[joblog.Mark]:
        marks, numbers = [], itertools.count(1)
        for s, (row, served) in enumerate(zip(self._population, self._served, strict=True)):
            for place, kind in enumerate(row):
                marks.append(joblog.Mark(joblog.CAME, number := next(numbers), s, kind))
                if place < len(served):
                    marks.append(joblog.Mark(joblog.BEGAN, number, s))
        return marks

    def _declare_tickets(self, lines: list[list[int]]) -> None:
        held, classes, tickets = [0] * sum(self.ticket_counts), [0] * sum(self.ticket_counts), []
        firsts = itertools.accumulate(self.ticket_counts, initial=0)
        for station, line, first in zip(self.stations, lines, firsts, strict=False):
            tickets.append([first + place if station.patience[k] else -1 for place, k in enumerate(line)])
            for ticket, k in zip(tickets[-1], line, strict=True):
                if ticket >= 0:
                    held[ticket], classes[ticket] = HELD, k
        self.ticket = self.state("ticket", held)
        self.lines.columns[TICKET] = self.state("line_ticket", tickets)
        self.returned = self.state("returned", [])
        if self.has_classes:
            self.ticket_class = self.state("ticket_class", classes)
