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
        self.net = net = places
        if net.has_classes:
            self._ranks = net.by_station("ranks", lambda s: s.has_priorities)
        if net.has_preemption:
            self._preempts = net.by_station(
                "preempts", lambda s: s.discipline == "preemptive" and not s.shares
            )
        if net.has_sharing:
            self._sharers = net.by_station(
                "sharers", lambda s: 0 if s.discipline != "ps" else int(min(s.servers, UNLIMITED))
            )
        if net.has_limits:
            self._is_timed = net.by_station("is_timed", lambda s: s.wait_limit is not None)
            self._limit = net.table("limit", late_thresholds(net.network, net.model))
        if net.has_patience:
            self._impatient = net.table(
                "impatient", [law is not None for s in net.stations for law in s.patience]
            )

    def join(self, s: Expr, kind: Value) -> Effect:
        """A job of this class enters station `s`, which has room."""
        net = self.net
        place, ticket = Local("place"), Local("ticket")
        effects: list[Effect] = [net.present[s].add(1), net.queued.add(1)]
        if net.counts_joins:
            effects.append(record("joined", 1, s))
        if net.has_classes:
            line = net.line_class[s]
            overtakes = loop(
                _J, 0, line.length() * self._ranks[s], place.add(-1), unless=line[place - 1] <= kind
            )
            effects += [
                net.class_present[net.row(s, kind)].add(1),
                place.set(line.length()),
                overtakes,
                line.insert(place, kind),
            ]

        def put(line: Place, value: Value) -> Effect:
            return line.insert(place, value) if net.has_classes else line.append(value)

        if net.has_limits:
            effects.append(put(net.line_since[s], now))
        if net.has_patience:
            take = [self._find_free(ticket, net.ticket, net.first_ticket, s), net.ticket[ticket].set(HELD)]
            if net.has_classes:
                take.append(net.ticket_class[ticket].set(kind))
            effects += [
                ticket.set(-1),
                if_(self._impatient[net.row(s, kind)], take),
                put(net.line_ticket[s], ticket),
            ]
        seat = Local("seat")
        find_seat = self._find_free(seat, net.seat, net.first_seat, s)
        return [effects, if_(self._may_start(s), [find_seat, self._start(s, seat), self.set_speeds(s)])]

    def vacate(self, s: Expr, seat: Expr) -> Effect:
        """The job in `seat` leaves station `s`, and the next takes its place."""
        net = self.net
        effects: list[Effect] = [
            net.present[s].add(-1),
            net.seated[s].add(-1),
            net.seat[seat].set(FREE),
            record("left", 1, s),
        ]
        if net.has_classes:
            row = net.row(s, net.seat_class[seat])
            effects += [
                net.class_present[row].add(-1),
                net.class_seated[row].add(-1),
                record("class_left", 1, row),
            ]
            effects.append(net.seat_class[seat].set(0))
        if net.has_speeds:
            effects.append(net.speed[seat].set(0.0))
        follows = if_((net.present[s] > net.seated[s]) & self._may_start(s), self._start(s, seat))
        return [effects, follows, self.set_speeds(s)]

    def give_up(self, s: Expr, ticket: Expr) -> Effect:
        """The job with this ticket leaves its queue, and the network."""
        net, place = self.net, Local("place")
        search = loop(
            _J, 0, net.line_ticket[s].length(), place.add(1), unless=net.line_ticket[s][place] == ticket
        )
        effects = [
            place.set(0),
            search,
            net.present[s].add(-1),
            record("left", 1, s),
            record("abandoned", 1, s),
        ]
        if net.has_classes:
            row = net.row(s, net.line_class[s].pop(place))
            effects += [_K.set(row), net.class_present[_K].add(-1), record("class_left", 1, _K)]
        return [effects, self._dequeue(s, place), net.jobs.add(-1), record("gone")]

    def free_tickets(self) -> Effect:
        """Last in each effect. A ticket taken again in the same transition would keep its old clock."""
        net = self.net
        return (
            loop(_J, 0, net.returned.length(), net.ticket[net.returned.pop()].set(FREE))
            if net.has_patience
            else None
        )

    def set_speeds(self, s: Expr) -> Effect:
        """How fast each job in a seat is served: not at all while pre-empted, or the station is down."""
        net = self.net
        if not net.has_speeds:
            return None
        active, speed, left = Local("active"), Local("pace"), Local("left")
        effects: list[Effect] = [active.set(net.seated[s] - (net.stalled[s] if net.has_blocking else 0))]
        effects.append(speed.set(net.up[s] * 1.0 if net.has_failures else 1.0))
        if net.has_sharing:
            effects.append(
                if_(
                    (self._sharers[s] > 0) & (active > self._sharers[s]),
                    speed.set(speed * self._sharers[s] / active),
                )
            )

        def each_seat(test: Expr, effect: Effect) -> Effect:
            return loop(
                _J,
                net.first_seat[s],
                net.first_seat[s + 1],
                if_(test, [effect, active.add(-1)]),
                unless=active == 0,
            )

        even = each_seat(net.seat[_J] == SERVING, net.speed[_J].set(speed))
        if not net.has_preemption:
            return [effects, even]
        ranked = each_seat(
            (net.seat[_J] == SERVING) & (net.seat_class[_J] == _K),
            [net.speed[_J].set(where(left > 0, speed, 0.0)), left.add(-1)],
        )
        by_class = [left.set(net.servers[s] - net.seated[s] + active), loop(_K, 0, net.class_count, ranked)]
        return [effects, if_(self._preempts[s], by_class, even)]

    def begun(self, s: int, kind: int | None = None) -> Expr:
        """How many jobs at a station, or of one class there, neither queue nor are pre-empted."""
        net, station = self.net, self.net.stations[s]
        seated = net.seated[s] if kind is None else net.class_seated[s * net.class_count + kind]
        if station.discipline != "preemptive" or station.shares:
            return seated
        ahead = [net.class_seated[s * net.class_count + k] for k in range(kind or 0)]
        return minimum(seated, maximum(0, int(station.servers) - fold("+", ahead or [0])))

    def working(self, s: int) -> Expr:
        """How many servers of a station are at work."""
        net, station = self.net, self.net.stations[s]
        count = self.begun(s)
        if net.has_blocking:
            count = count - net.stalled[s]
        if station.discipline == "ps" and station.servers < float("inf"):
            count = minimum(count, int(station.servers))
        return count * net.up[s] if station.failure else count

    def _may_start(self, s: Expr) -> Expr:
        """Whether the job at the head of the queue, if there is one, can take a seat."""
        net = self.net
        if not net.has_preemption:
            return net.seated[s] < net.servers[s]
        head = net.line_class[s][0]
        ahead = fold("+", [net.class_seated[net.row(s, k)] * (head >= k) for k in range(net.class_count)])
        return where(self._preempts[s], ahead, net.seated[s]) < net.servers[s]

    def _start(self, s: Expr, seat: Expr) -> Effect:
        net = self.net
        effects: list[Effect] = [net.seated[s].add(1), net.seat[seat].set(SERVING)]
        if net.has_classes:
            effects += [
                net.seat_class[seat].set(net.line_class[s].pop(0)),
                net.class_seated[net.row(s, net.seat_class[seat])].add(1),
            ]
        return [effects, self._dequeue(s, 0)]

    def _dequeue(self, s: Expr, place: Value) -> Effect:
        net, since, ticket = self.net, Local("since"), Local("old_ticket")
        effects: list[Effect] = [net.queued.add(-1)]
        if net.has_limits:
            effects += [
                since.set(net.line_since[s].pop(place)),
                if_(self._is_timed[s], record("late", now - since > self._limit[s], s)),
            ]
        if net.has_patience:
            give_back: list[Effect] = [net.ticket[ticket].set(RETURNED), net.returned.append(ticket)]
            if net.has_classes:
                give_back.append(net.ticket_class[ticket].set(0))
            effects += [ticket.set(net.line_ticket[s].pop(place)), if_(ticket >= 0, give_back)]
        return effects

    def _find_free(self, found: Local, cells: Place, first: Any, s: Expr) -> Effect:
        net = self.net
        search = [
            found.set(first[s]),
            loop(_J, first[s], first[s + 1], found.add(1), unless=cells[found] == FREE),
        ]
        if cells is net.seat and not net.any(lambda station: station.shares):
            return search
        counts = net.seat_counts if cells is net.seat else net.ticket_counts
        return [search, if_(found == first[s + 1], Fail(partial(_outgrown, net, counts)))]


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
