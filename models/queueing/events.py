"""A network's events: one family each for arrivals, services, abandonments, failures and repairs."""

from __future__ import annotations

import graphlib
import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from gsmp.expressions import Expr, Local, Number, Op, Place, Value
from gsmp.functions import draw, if_, member, record, where
from gsmp.laws import Bernoulli, Deterministic
from gsmp.laws.base import Law, Pick
from gsmp.laws.poisson_process import chosen, clock_and_speed
from gsmp.models.queueing.admission import Admission
from gsmp.models.queueing.moves import Moves
from gsmp.models.queueing.places import BLOCKED, HELD, SERVING, UNLIMITED, Places
from gsmp.models.queueing.stations import EXIT
from gsmp.models.tabulation import law_at, loop
from gsmp.statements import Effect, Fail

_HERE, _NEXT, _KIND, _MOVER = map(Local, ("here", "next", "kind", "mover"))


class Events:
    def __init__(self, moves: Moves) -> None:
        self.net, self.moves, self.model = moves.net, moves, moves.net.model
        self.times, self.admission = moves.times, Admission(moves)
        # A job that may displace another, or is logged, is lost only once its next class is known.
        self._loses_on_joining = self.net.has_displacement or self.net.needs.log
        if self.net.has_classes:
            self._become = self._choice(
                "becomes", [row for station in self.net.stations for row in station.becomes]
            )

    def declare(self) -> None:
        """At a tie, services come first, so a place that frees then is there for an arrival."""
        self._services()
        if self.net.network.sources:
            self._arrivals()
        if self.net.has_patience:
            self._abandonments()
        if self.net.has_failures:
            self._breakdowns()
        if self.net.has_shifts:
            self._shifts()

    def _law(self, name: str, laws: Sequence[Law | None], index: Expr) -> Law:
        some = next(law for law in laws if law)
        return law_at(self.model, name, [law or some for law in laws], index)

    def _choice(self, name: str, rows: list[list[tuple[int, Expr]]]) -> Callable[[Expr], Expr]:
        """A random choice in a row of (outcome, probability), as a function of the row's index."""
        net = self.net
        outcomes = net.table(name, [outcome for row in rows for outcome, _ in row])
        if all(len(row) == 1 for row in rows):
            return lambda row: outcomes[row]
        first = net.table(f"first_{name}", list(itertools.accumulate(map(len, rows), initial=0)))
        shares = net.table(f"{name}_share", [share * 1.0 for row in rows for _, share in row])
        return lambda row: outcomes[Pick(shares, first[row], first[row + 1])]

    def _arrivals(self) -> None:
        net, sources = self.net, self.net.network.sources
        s = net.table("source_station", [s for s, _ in sources])[member]
        kind = net.table("source_class", [k for _, k in sources])[member] if net.has_classes else 0
        streams = [clock_and_speed(law) for s, k in sources if (law := net.stations[s].arrivals[k])]
        rates = [Number(1.0) if rate is None else rate for _, rate in streams]
        self.model.event(
            "arrive",
            self._law("arrivals", [law for law, _ in streams], member),
            speed=chosen(member, rates) if any(rate is not None for _, rate in streams) else None,
            do=self._arrive(s, kind),
            members=[net.network.label(*source) for source in sources],
        )

    def _arrive(self, s: Expr, kind: Value) -> Effect:
        net, admission, (number, job) = self.net, self.admission, self.times.new_job()
        enters = [
            admission.make_room(s),
            net.jobs.add(1),
            self.moves.join(s, kind, job),
            self.moves.free_clocks() if not net.has_batches else None,
        ]
        one = [
            number,
            admission.if_room(s, kind, job, admission.unless_balking(member, s, kind, job, enters)),
        ]
        if not net.has_batches:
            return one
        sizes = [net.stations[at].batch[k] or Deterministic(1) for at, k in net.network.sources]
        size = Local("size")
        return [
            size.set(Op("floor", (draw(self._law("batch", sizes, member)),))),
            loop(Local("in_batch"), 0, size, [record("arrived"), one]),
            self.moves.free_clocks(),
        ]

    def _shifts(self) -> None:
        net, s = self.net, Local("staffed")
        scheduled = {
            number: each.shifts for number, each in enumerate(net.stations) if each.shifts is not None
        }
        numbers, j = net.table("scheduled", list(scheduled)), Local("shift")
        self.model.finishing |= {"serve"}
        staff = loop(j, 0, len(scheduled), [s.set(numbers[j]), self.moves.staff(s)])
        counts = [net.on_duty[number].set(Op("floor", (count,))) for number, count in scheduled.items()]
        self.model.follow_schedules([counts, staff, self.moves.free_clocks()], net.jobs > 0)

    def _services(self) -> None:
        net = self.net
        s = net.seat_station[member]
        row = net.row(s, net.kind_in(member))
        effects: list[Effect] = [record("served", 1, s), self._route(s, row)]
        if net.counts_class_services:
            effects.append(record("class_served", 1, row))
        is_full = (
            (_NEXT != EXIT) & (_NEXT != s) & (net.present[_NEXT] >= net.capacity[_NEXT])
            if net.has_capacity
            else None
        )
        loses: Effect = None if self._loses_on_joining else [record("lost", 1, _NEXT), _NEXT.set(EXIT)]
        if is_full is None or not net.has_blocking:
            effects += [
                if_(_NEXT == EXIT, record("done")),
                None if is_full is None or loses is None else if_(is_full, loses),
                self._move(s, member),
            ]
        else:
            blocks = net.by_station("blocks", lambda station: station.blocks)
            outcome = if_(blocks[_NEXT], [self._block(s), _MOVER.set(-1)], loses)
            effects += [
                if_(_NEXT == EXIT, record("done")),
                _MOVER.set(member),
                if_(is_full, outcome),
                self._cascade(),
            ]
        self.model.event(
            "serve",
            self._law("service", [law for station in net.stations for law in station.service], row),
            when=net.seat[member] == SERVING,
            speed=net.speed[member] if net.has_speeds else None,
            do=[effects, self.moves.free_clocks()],
            members=net.labels(net.seat_counts),
        )

    def _route(self, s: Expr, row: Expr) -> Effect:
        """Set the next station."""
        net = self.net
        rows = [row for station in net.stations for row in station.routes]
        targets = net.table("route_target", [target for row in rows for target, _ in row])
        if all(len(row) == 1 for row in rows):
            return _NEXT.set(targets[row])
        first = net.table("first_route", list(itertools.accumulate(map(len, rows), initial=0)))
        shares = net.table("route_share", [share * 1.0 for row in rows for _, share in row])
        effects: list[Effect] = [_NEXT.set(targets[Pick(shares, first[row], first[row + 1])])]
        if net.any(lambda station: station.joins_shortest):
            j, least, ties = Local("j"), Local("least"), Local("ties")
            length = net.present[targets[j]] - (targets[j] == s)
            draws = if_(draw(Bernoulli(1 / ties)), _NEXT.set(targets[j]))  # each of the shortest is as likely
            consider = [
                if_(length < least, [least.set(length), ties.set(0)]),
                if_(length == least, [ties.add(1), draws]),
            ]
            search = loop(j, first[row], first[row + 1], if_(targets[j] != EXIT, consider))
            chooses = net.by_station("chooses", lambda station: station.joins_shortest)[s] & (_NEXT != EXIT)
            effects.append(if_(chooses, [least.set(UNLIMITED), ties.set(0), search]))
        return effects

    def _move(self, s: Expr, seat: Expr) -> Effect:
        """The job in `seat` goes to the next station, which has room, or leaves."""
        net = self.net
        kind: Value = _KIND if net.has_classes else 0
        become = _KIND.set(self._become(net.row(s, net.kind_in(seat)))) if net.has_classes else None
        take_along, job = self.times.take_along(seat)
        effects = [become, take_along, self.moves.vacate(s, seat)]
        if self._loses_on_joining:
            admit = self.admission.if_room(_NEXT, kind, job, self.admission.make_room(_NEXT), _NEXT.set(EXIT))
            effects.append(if_(_NEXT != EXIT, admit))
        if not net.network.sources:
            effects.append(self.times.end_round((s == 0) & (_NEXT != EXIT), job))
        leave = [self.moves.leave(), self.times.left_network(job)]
        return [effects, if_(_NEXT == EXIT, leave, self.moves.join(_NEXT, kind, job))]

    def _cascade(self) -> Effect:
        """Move the job in seat `mover`, then the one that waited longest for its place, and so on."""
        net = self.net
        steps = [_HERE.set(net.seat_station[_MOVER]), self._move(_HERE, _MOVER), self._release(_HERE)]
        return loop(Local("round"), 0, sum(net.seat_counts) + 1, steps, unless=_MOVER < 0)

    def _release(self, s: Expr) -> Effect:
        net = self.net
        frees = [
            _MOVER.set(net.blocked[s].pop(0)),
            net.bound_for[_MOVER].set(0),
            net.stalled[net.seat_station[_MOVER]].add(-1),
        ]
        has_room = (net.blocked[s].length() > 0) & (net.present[s] < net.capacity[s])
        return [_NEXT.set(s), if_(has_room, frees, _MOVER.set(-1))]

    def _block(self, s: Expr) -> Effect:
        net = self.net
        effects = [net.seat[member].set(BLOCKED), net.bound_for[member].set(_NEXT), net.stalled[s].add(1)]
        return [effects, net.blocked[_NEXT].append(member), self.moves.set_speeds(s), self._find_deadlock(s)]

    def _find_deadlock(self, s: Expr) -> Effect:
        """A set of stations is deadlocked if all their servers wait for places within the set."""
        net = self.net
        if not _can_deadlock(net):
            return None
        j, changed, stuck = Local("j"), Local("changed"), net.state("stuck", [0] * len(net.stations))
        blocked_limit = net.by_station(
            "halts", lambda at: int(min(at.capacity, UNLIMITED) if at.shares else at.servers)
        )
        count, owner = len(net.stations), net.seat_station[j]
        escapes = (net.seat[j] == BLOCKED) & (stuck[owner] == 1) & (stuck[net.bound_for[j]] == 0)
        one_pass = [
            changed.set(0),
            loop(j, 0, sum(net.seat_counts), if_(escapes, [stuck[owner].set(0), changed.set(1)])),
        ]
        search = [
            loop(j, 0, count, stuck[j].set(net.stalled[j] >= blocked_limit[j])),
            self._spare_impatient(stuck),
            changed.set(1),
            loop(Local("pass"), 0, count, one_pass, unless=changed == 0),
            if_(stuck[s] == 1, Fail(partial(_deadlock, net, stuck))),
            loop(j, 0, count, stuck[j].set(0)),
        ]
        return if_(
            (net.stalled[s] >= blocked_limit[s]) & (net.stalled[_NEXT] >= blocked_limit[_NEXT]), search
        )

    def _spare_impatient(self, stuck: Place) -> Effect:
        """A station is not deadlocked while a job there may still give up."""
        net, j = self.net, Local("j")
        if not net.has_patience:
            return None
        return loop(
            j, 0, sum(net.ticket_counts), if_(net.ticket[j] == HELD, stuck[net.ticket_station[j]].set(0))
        )

    def _abandonments(self) -> None:
        net = self.net
        s = net.ticket_station[member]
        row = net.row(s, net.ticket_class[member] if net.has_classes else 0)
        unblocks = [self._release(s), self._cascade()] if net.has_blocking else None
        self.model.event(
            "abandon",
            self._law("patience", [law for station in net.stations for law in station.patience], row),
            when=net.ticket[member] == HELD,
            do=[self.moves.give_up(s, member), unblocks, self.moves.free_clocks()],
            members=net.labels(net.ticket_counts),
        )

    def _breakdowns(self) -> None:
        net = self.net
        numbers = [number for number, station in enumerate(net.stations) if station.failure]
        unreliable = [net.stations[number] for number in numbers]
        s, names = net.table("frail", numbers)[member], [station.name for station in unreliable]
        is_working = net.seated[s] > (net.stalled[s] if net.has_blocking else 0)
        failure_speed = where(
            net.table("fails_idle", [station.fails_idle for station in unreliable])[member] | is_working, 1, 0
        )
        for name, law, speed, up in (("fail", "failure", failure_speed, 1), ("repair", "repair", None, 0)):
            clock = self._law(law, [getattr(station, law) for station in unreliable], member)
            effects = [net.up[s].set(1 - up), self.moves.set_speeds(s)]
            self.model.event(name, clock, when=net.up[s] == up, speed=speed, do=effects, members=names)


def _can_deadlock(net: Places) -> bool:
    waits_for = {
        s: {to for row in station.routes for to, _ in row if to not in (EXIT, s) and net.stations[to].blocks}
        for s, station in enumerate(net.stations)
    }
    try:
        graphlib.TopologicalSorter(waits_for).prepare()
    except graphlib.CycleError:
        return True
    return False


# A model's fingerprint holds this function's bytecode, so any edit voids stored checkpoints.
def _deadlock(net: Places, stuck: Place, state: dict[str, Any]) -> str:
    seats, bound_for, is_stuck = (state[vars(place)["name"]] for place in (net.seat, net.bound_for, stuck))
    owners = [s for s, count in enumerate(net.seat_counts) for _ in range(count)]
    waits_for = {s: to for s, seat, to in zip(owners, seats, bound_for, strict=True) if seat == BLOCKED}
    walked = [is_stuck.index(1)]
    while walked[-1] not in walked[:-1]:
        walked.append(waits_for[walked[-1]])
    cycle = " -> ".join(repr(net.stations[s].name) for s in walked[walked.index(walked[-1]) :])
    return f"deadlock: each of these stations is full and blocked by the next: {cycle}"
