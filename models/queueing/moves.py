"""How jobs join, start at and leave a station. Each method gives effects, for only the features in use."""

from __future__ import annotations

from functools import partial
from typing import Any

from gsmp.expressions import Expr, Local, Place, Value, fold
from gsmp.functions import if_, maximum, minimum, now, record, where
from gsmp.models.queueing.lateness import late_thresholds
from gsmp.models.queueing.places import FREE, HELD, RETURNED, SERVING, UNLIMITED, Places
from gsmp.models.tabulation import loop
from gsmp.statements import Effect, Fail

_J, _K = Local("j"), Local("k")


class Moves:
    def __init__(self, places: Places) -> None:
        self.p = p = places
        if p.has_classes:
            self._ranks = p.by_station("ranks", lambda s: s.has_priorities)
        if p.has_preemption:
            self._preempts = p.by_station("preempts", lambda s: s.discipline == "preemptive" and not s.shares)
        if p.has_sharing:
            self._sharers = p.by_station(
                "sharers", lambda s: 0 if s.discipline != "ps" else int(min(s.servers, UNLIMITED))
            )
        if p.has_limits:
            self._is_timed = p.by_station("is_timed", lambda s: s.wait_limit is not None)
            self._limit = p.table("limit", late_thresholds(p.network, p.model))
        if p.has_patience:
            self._impatient = p.table(
                "impatient", [law is not None for s in p.stations for law in s.patience]
            )

    def join(self, s: Expr, kind: Value) -> Effect:
        """A job of this class enters station `s`, which has room."""
        p = self.p
        place, ticket = Local("place"), Local("ticket")
        effects: list[Effect] = [p.present[s].add(1), p.queued.add(1)]
        if p.counts_joins:
            effects.append(record("joined", 1, s))
        if p.has_classes:
            line = p.line_class[s]
            overtakes = loop(
                _J, 0, line.length() * self._ranks[s], place.add(-1), unless=line[place - 1] <= kind
            )
            effects += [
                p.class_present[p.row(s, kind)].add(1),
                place.set(line.length()),
                overtakes,
                line.insert(place, kind),
            ]

        def put(line: Place, value: Value) -> Effect:
            return line.insert(place, value) if p.has_classes else line.append(value)

        if p.has_limits:
            effects.append(put(p.line_since[s], now))
        if p.has_patience:
            take = [self._find_free(ticket, p.ticket, p.first_ticket, s), p.ticket[ticket].set(HELD)]
            if p.has_classes:
                take.append(p.ticket_class[ticket].set(kind))
            effects += [
                ticket.set(-1),
                if_(self._impatient[p.row(s, kind)], take),
                put(p.line_ticket[s], ticket),
            ]
        seat = Local("seat")
        find_seat = self._find_free(seat, p.seat, p.first_seat, s)
        return [effects, if_(self._may_start(s), [find_seat, self._start(s, seat), self.set_paces(s)])]

    def vacate(self, s: Expr, seat: Expr) -> Effect:
        """The job in `seat` leaves station `s`, and the next takes its place."""
        p = self.p
        effects: list[Effect] = [
            p.present[s].add(-1),
            p.seated[s].add(-1),
            p.seat[seat].set(FREE),
            record("left", 1, s),
        ]
        if p.has_classes:
            row = p.row(s, p.seat_class[seat])
            effects += [
                p.class_present[row].add(-1),
                p.class_seated[row].add(-1),
                record("class_left", 1, row),
            ]
            effects.append(p.seat_class[seat].set(0))
        if p.has_paces:
            effects.append(p.pace[seat].set(0.0))
        follows = if_((p.present[s] > p.seated[s]) & self._may_start(s), self._start(s, seat))
        return [effects, follows, self.set_paces(s)]

    def give_up(self, s: Expr, ticket: Expr) -> Effect:
        """The job with this ticket leaves its queue, and the network."""
        p, place = self.p, Local("place")
        search = loop(
            _J, 0, p.line_ticket[s].length(), place.add(1), unless=p.line_ticket[s][place] == ticket
        )
        effects = [
            place.set(0),
            search,
            p.present[s].add(-1),
            record("left", 1, s),
            record("abandoned", 1, s),
        ]
        if p.has_classes:
            row = p.row(s, p.line_class[s].pop(place))
            effects += [_K.set(row), p.class_present[_K].add(-1), record("class_left", 1, _K)]
        return [effects, self._dequeue(s, place), p.jobs.add(-1), record("gone")]

    def free_tickets(self) -> Effect:
        """Last in each effect. A ticket taken again in the same transition would keep its old clock."""
        p = self.p
        return (
            loop(_J, 0, p.returned.length(), p.ticket[p.returned.pop()].set(FREE)) if p.has_patience else None
        )

    def set_paces(self, s: Expr) -> Effect:
        """How fast each job in a seat is served: not at all while pre-empted, or the station is down."""
        p = self.p
        if not p.has_paces:
            return None
        active, pace, left = Local("active"), Local("pace"), Local("left")
        effects: list[Effect] = [active.set(p.seated[s] - (p.stalled[s] if p.has_blocking else 0))]
        effects.append(pace.set(p.up[s] * 1.0 if p.has_failures else 1.0))
        if p.has_sharing:
            effects.append(
                if_(
                    (self._sharers[s] > 0) & (active > self._sharers[s]),
                    pace.set(pace * self._sharers[s] / active),
                )
            )

        def each_seat(test: Expr, effect: Effect) -> Effect:
            return loop(
                _J,
                p.first_seat[s],
                p.first_seat[s + 1],
                if_(test, [effect, active.add(-1)]),
                unless=active == 0,
            )

        even = each_seat(p.seat[_J] == SERVING, p.pace[_J].set(pace))
        if not p.has_preemption:
            return [effects, even]
        ranked = each_seat(
            (p.seat[_J] == SERVING) & (p.seat_class[_J] == _K),
            [p.pace[_J].set(where(left > 0, pace, 0.0)), left.add(-1)],
        )
        by_class = [left.set(p.servers[s] - p.seated[s] + active), loop(_K, 0, p.kinds, ranked)]
        return [effects, if_(self._preempts[s], by_class, even)]

    def begun(self, s: int, kind: int | None = None) -> Expr:
        """How many jobs at a station, or of one class there, neither queue nor are pre-empted."""
        p, station = self.p, self.p.stations[s]
        seated = p.seated[s] if kind is None else p.class_seated[s * p.kinds + kind]
        if station.discipline != "preemptive" or station.shares:
            return seated
        ahead = [p.class_seated[s * p.kinds + k] for k in range(kind or 0)]
        return minimum(seated, maximum(0, int(station.servers) - fold("+", ahead or [0])))

    def working(self, s: int) -> Expr:
        """How many servers of a station are at work."""
        p, station = self.p, self.p.stations[s]
        count = self.begun(s)
        if p.has_blocking:
            count = count - p.stalled[s]
        if station.discipline == "ps" and station.servers < float("inf"):
            count = minimum(count, int(station.servers))
        return count * p.up[s] if station.failure else count

    def _may_start(self, s: Expr) -> Expr:
        """Whether the job at the head of the queue, if there is one, can take a seat."""
        p = self.p
        if not p.has_preemption:
            return p.seated[s] < p.servers[s]
        head = p.line_class[s][0]
        ahead = fold("+", [p.class_seated[p.row(s, k)] * (head >= k) for k in range(p.kinds)])
        return where(self._preempts[s], ahead, p.seated[s]) < p.servers[s]

    def _start(self, s: Expr, seat: Expr) -> Effect:
        p = self.p
        effects: list[Effect] = [p.seated[s].add(1), p.seat[seat].set(SERVING)]
        if p.has_classes:
            effects += [
                p.seat_class[seat].set(p.line_class[s].pop(0)),
                p.class_seated[p.row(s, p.seat_class[seat])].add(1),
            ]
        return [effects, self._dequeue(s, 0)]

    def _dequeue(self, s: Expr, place: Value) -> Effect:
        p, since, ticket = self.p, Local("since"), Local("old_ticket")
        effects: list[Effect] = [p.queued.add(-1)]
        if p.has_limits:
            effects += [
                since.set(p.line_since[s].pop(place)),
                if_(self._is_timed[s], record("late", now - since > self._limit[s], s)),
            ]
        if p.has_patience:
            give_back: list[Effect] = [p.ticket[ticket].set(RETURNED), p.returned.append(ticket)]
            if p.has_classes:
                give_back.append(p.ticket_class[ticket].set(0))
            effects += [ticket.set(p.line_ticket[s].pop(place)), if_(ticket >= 0, give_back)]
        return effects

    def _find_free(self, found: Local, cells: Place, first: Any, s: Expr) -> Effect:
        p = self.p
        search = [
            found.set(first[s]),
            loop(_J, first[s], first[s + 1], found.add(1), unless=cells[found] == FREE),
        ]
        if cells is p.seat and not p.any(lambda station: station.shares):
            return search
        counts = p.seat_counts if cells is p.seat else p.ticket_counts
        return [search, if_(found == first[s + 1], Fail(partial(_outgrown, p, counts)))]


# A model's fingerprint holds this function's bytecode, so any edit voids stored checkpoints.
def _outgrown(places: Places, counts: list[int], state: dict[str, Any]) -> str:
    present = state[vars(places.present)["name"]]
    pooled = [
        s
        for s, station in enumerate(places.stations)
        if counts[s] and (station.shares or any(station.patience))
    ]
    s = max(pooled, key=lambda s: present[s] - counts[s])
    name = places.stations[s].name
    return f"station {name!r} holds more than {counts[s]:,} jobs; if it is stable, raise its `max_jobs`"
