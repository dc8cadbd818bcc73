"""A network's events: one family each for arrivals, services, abandonments, failures and repairs."""

from __future__ import annotations

import graphlib
import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

from gsmp.expressions import Expr, Local, Place, Value
from gsmp.functions import draw, if_, member, record, where
from gsmp.laws import Bernoulli
from gsmp.laws.base import Law, Pick
from gsmp.models.queueing.moves import Moves
from gsmp.models.queueing.places import BLOCKED, HELD, SERVING, UNLIMITED, Places
from gsmp.models.queueing.stations import EXIT
from gsmp.models.tabulation import law_at, loop
from gsmp.statements import Effect, Fail

_HERE, _NEXT, _KIND, _MOVER = map(Local, ("here", "next", "kind", "mover"))


class Events:
    def __init__(self, places: Places, moves: Moves) -> None:
        self.p, self.moves, self.model = places, moves, places.model
        p = places
        if p.has_classes:
            self._becomes = p.table("becomes", [to for station in p.stations for to in station.becomes])

    def declare(self) -> None:
        """At a tie, services come first, so a place that frees then is there for an arrival."""
        self._services()
        if self.p.network.sources:
            self._arrivals()
        if self.p.has_patience:
            self._abandonments()
        if self.p.has_failures:
            self._breakdowns()

    def _law(self, name: str, laws: Sequence[Law | None], index: Expr) -> Law:
        some = next(law for law in laws if law)
        return law_at(self.model, name, [law or some for law in laws], index)

    def _arrivals(self) -> None:
        p, sources = self.p, self.p.network.sources
        s = p.table("source_station", [s for s, _ in sources])[member]
        kind = p.table("source_class", [k for _, k in sources])[member] if p.has_classes else 0
        enters: Effect = [p.jobs.add(1), self.moves.join(s, kind), self.moves.free_tickets()]
        self.model.event(
            "arrive",
            self._law("arrivals", [p.stations[s].arrivals[k] for s, k in sources], member),
            do=if_(p.present[s] < p.capacity[s], enters, record("lost", 1, s)) if p.has_capacity else enters,
            members=[p.network.label(*source) for source in sources],
        )

    def _services(self) -> None:
        p = self.p
        s = p.seat_station[member]
        row = p.row(s, p.seat_class[member] if p.has_classes else 0)
        effects: list[Effect] = [record("served", 1, s), self._route(s, row)]
        if p.counts_class_services:
            effects.append(record("class_served", 1, row))
        is_full = (
            (_NEXT != EXIT) & (_NEXT != s) & (p.present[_NEXT] >= p.capacity[_NEXT])
            if p.has_capacity
            else None
        )
        loses: Effect = [record("lost", 1, _NEXT), _NEXT.set(EXIT)]
        if is_full is None or not p.has_blocking:
            effects += [
                if_(_NEXT == EXIT, record("done")),
                None if is_full is None else if_(is_full, loses),
                self._move(s, member),
            ]
        else:
            blocks = p.by_station("blocks", lambda station: station.blocks)
            outcome = if_(blocks[_NEXT], [self._block(s), _MOVER.set(-1)], loses)
            effects += [
                if_(_NEXT == EXIT, record("done")),
                _MOVER.set(member),
                if_(is_full, outcome),
                self._cascade(),
            ]
        self.model.event(
            "serve",
            self._law("service", [law for station in p.stations for law in station.service], row),
            when=p.seat[member] == SERVING,
            speed=p.pace[member] if p.has_paces else None,
            do=[effects, self.moves.free_tickets()],
            members=p.labels(p.seat_counts),
        )

    def _route(self, s: Expr, row: Expr) -> Effect:
        """Set the next station."""
        p = self.p
        rows = [row for station in p.stations for row in station.routes]
        targets = p.table("route_target", [target for row in rows for target, _ in row])
        if all(len(row) == 1 for row in rows):
            return _NEXT.set(targets[row])
        first = p.table("first_route", list(itertools.accumulate(map(len, rows), initial=0)))
        shares = p.table("route_share", [share * 1.0 for row in rows for _, share in row])
        effects: list[Effect] = [_NEXT.set(targets[Pick(shares, first[row], first[row + 1])])]
        if p.any(lambda station: station.joins_shortest):
            j, least, ties = Local("j"), Local("least"), Local("ties")
            length = p.present[targets[j]] - (targets[j] == s)
            draws = if_(draw(Bernoulli(1 / ties)), _NEXT.set(targets[j]))  # each of the shortest is as likely
            consider = [
                if_(length < least, [least.set(length), ties.set(0)]),
                if_(length == least, [ties.add(1), draws]),
            ]
            search = loop(j, first[row], first[row + 1], if_(targets[j] != EXIT, consider))
            chooses = p.by_station("chooses", lambda station: station.joins_shortest)[s] & (_NEXT != EXIT)
            effects.append(if_(chooses, [least.set(UNLIMITED), ties.set(0), search]))
        return effects

    def _move(self, s: Expr, seat: Expr) -> Effect:
        """The job in `seat` goes to the next station, which has room, or leaves."""
        p = self.p
        kind: Value = _KIND if p.has_classes else 0
        keep = _KIND.set(self._becomes[p.row(s, p.seat_class[seat])]) if p.has_classes else None
        onward = if_(_NEXT == EXIT, [p.jobs.add(-1), record("gone")], self.moves.join(_NEXT, kind))
        return [keep, self.moves.vacate(s, seat), onward]

    def _cascade(self) -> Effect:
        """Move the job in seat `mover`, then the one that waited longest for its place, and so on."""
        p = self.p
        steps = [_HERE.set(p.seat_station[_MOVER]), self._move(_HERE, _MOVER), self._release(_HERE)]
        return loop(Local("round"), 0, sum(p.seat_counts) + 1, steps, unless=_MOVER < 0)

    def _release(self, s: Expr) -> Effect:
        p = self.p
        frees = [
            _MOVER.set(p.blocked[s].pop(0)),
            p.bound_for[_MOVER].set(0),
            p.stalled[p.seat_station[_MOVER]].add(-1),
        ]
        has_room = (p.blocked[s].length() > 0) & (p.present[s] < p.capacity[s])
        return [_NEXT.set(s), if_(has_room, frees, _MOVER.set(-1))]

    def _block(self, s: Expr) -> Effect:
        p = self.p
        effects = [p.seat[member].set(BLOCKED), p.bound_for[member].set(_NEXT), p.stalled[s].add(1)]
        return [effects, p.blocked[_NEXT].append(member), self.moves.set_paces(s), self._find_deadlock(s)]

    def _find_deadlock(self, s: Expr) -> Effect:
        """A set of stations is stuck if all their servers wait for places within the set."""
        p = self.p
        if not _can_deadlock(p):
            return None
        j, changed, stuck = Local("j"), Local("changed"), p.state("stuck", [0] * len(p.stations))
        halts = p.by_station(
            "halts", lambda at: int(min(at.capacity, UNLIMITED) if at.shares else at.servers)
        )
        count, owner = len(p.stations), p.seat_station[j]
        escapes = (p.seat[j] == BLOCKED) & (stuck[owner] == 1) & (stuck[p.bound_for[j]] == 0)
        one_pass = [
            changed.set(0),
            loop(j, 0, sum(p.seat_counts), if_(escapes, [stuck[owner].set(0), changed.set(1)])),
        ]
        search = [
            loop(j, 0, count, stuck[j].set(p.stalled[j] >= halts[j])),
            self._spare_impatient(stuck),
            changed.set(1),
            loop(Local("pass"), 0, count, one_pass, unless=changed == 0),
            if_(stuck[s] == 1, Fail(partial(_deadlock, p, stuck))),
            loop(j, 0, count, stuck[j].set(0)),
        ]
        return if_((p.stalled[s] >= halts[s]) & (p.stalled[_NEXT] >= halts[_NEXT]), search)

    def _spare_impatient(self, stuck: Place) -> Effect:
        """A station is not stuck while a job there may still give up."""
        p, j = self.p, Local("j")
        if not p.has_patience:
            return None
        return loop(j, 0, sum(p.ticket_counts), if_(p.ticket[j] == HELD, stuck[p.ticket_station[j]].set(0)))

    def _abandonments(self) -> None:
        p = self.p
        s = p.ticket_station[member]
        row = p.row(s, p.ticket_class[member] if p.has_classes else 0)
        unblocks = [self._release(s), self._cascade()] if p.has_blocking else None
        self.model.event(
            "abandon",
            self._law("patience", [law for station in p.stations for law in station.patience], row),
            when=p.ticket[member] == HELD,
            do=[self.moves.give_up(s, member), unblocks, self.moves.free_tickets()],
            members=p.labels(p.ticket_counts),
        )

    def _breakdowns(self) -> None:
        p = self.p
        numbers = [number for number, station in enumerate(p.stations) if station.failure]
        frail = [p.stations[number] for number in numbers]
        s, names = p.table("frail", numbers)[member], [station.name for station in frail]
        is_working = p.seated[s] > (p.stalled[s] if p.has_blocking else 0)
        wears = where(
            p.table("fails_idle", [station.fails_idle for station in frail])[member] | is_working, 1, 0
        )
        for name, law, speed, up in (("fail", "failure", wears, 1), ("repair", "repair", None, 0)):
            clock = self._law(law, [getattr(station, law) for station in frail], member)
            effects = [p.up[s].set(1 - up), self.moves.set_paces(s)]
            self.model.event(name, clock, when=p.up[s] == up, speed=speed, do=effects, members=names)


def _can_deadlock(p: Places) -> bool:
    waits_for = {
        s: {to for row in station.routes for to, _ in row if to not in (EXIT, s) and p.stations[to].blocks}
        for s, station in enumerate(p.stations)
    }
    try:
        graphlib.TopologicalSorter(waits_for).prepare()
    except graphlib.CycleError:
        return True
    return False


# A model's fingerprint holds this function's bytecode, so any edit voids stored checkpoints.
def _deadlock(p: Places, stuck: Place, state: dict[str, Any]) -> str:
    seats, bound_for, is_stuck = (state[vars(place)["name"]] for place in (p.seat, p.bound_for, stuck))
    owners = [s for s, count in enumerate(p.seat_counts) for _ in range(count)]
    waits_for = {s: to for s, seat, to in zip(owners, seats, bound_for, strict=True) if seat == BLOCKED}
    walked = [is_stuck.index(1)]
    while walked[-1] not in walked[:-1]:
        walked.append(waits_for[walked[-1]])
    cycle = " -> ".join(repr(p.stations[s].name) for s in walked[walked.index(walked[-1]) :])
    return f"deadlock: each of these stations is full and blocked by the next: {cycle}"
