"""How jobs join, start at and leave a station. Each method gives effects, for only the features in use."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from gsmp import joblog
from gsmp.expressions import Expr, Local, Place, Value, fold
from gsmp.functions import if_, now, record, where
from gsmp.models.queueing.jobs import CAME, KIND, TICKET, Job
from gsmp.models.queueing.lateness import late_thresholds
from gsmp.models.queueing.places import EVICTED, FREE, HELD, RETURNED, SERVING, UNLIMITED, Places
from gsmp.models.queueing.times import Times
from gsmp.models.tabulation import loop
from gsmp.statements import Effect, Fail

_J, _K = Local("j"), Local("k")


class Moves:
    def __init__(self, places: Places) -> None:
        self.net = net = places
        self.times = Times(places)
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
            written = [0.0 if s.wait_limit is None else s.wait_limit for s in net.stations]
            self._limit = net.table(
                "limit", written if net.needs.as_released else late_thresholds(net.network, net.model)
            )
        if net.has_pauses:
            self._pauses = net.by_station("pauses_off_shift", lambda s: s.pauses)
        if net.has_patience:
            self._impatient = net.table(
                "impatient", [law is not None for s in net.stations for law in s.patience]
            )

    def join(self, s: Expr, kind: Value, job: Job) -> Effect:
        """A job of this class enters station `s`, which has room."""
        net = self.net
        place, ticket, seat = Local("place"), Local("ticket"), Local("seat")
        effects: list[Effect] = [net.present[s].add(1), net.queued.add(1)]
        if net.counts_joins:
            effects.append(record("joined", 1, s))
        if net.has_classes:
            line = net.lines[KIND][s]
            overtakes = loop(
                _J, 0, line.length() * self._ranks[s], place.add(-1), unless=line[place - 1] <= kind
            )
            effects += [net.class_present[net.row(s, kind)].add(1), place.set(line.length()), overtakes]
        fields = {**job, KIND: kind, CAME: now, TICKET: ticket}
        before = {TICKET: self._take_ticket(ticket, s, kind)} if net.has_patience else {}
        return [
            effects,
            net.lines.insert(s, place if net.has_classes else None, fields, before),
            self.times.mark(joblog.CAME, s, job, kind),
            if_(self._may_start(s), [self._find_seat(seat, s), self._start(s, seat), self.set_speeds(s)]),
        ]

    def vacate(self, s: Expr, seat: Expr) -> Effect:
        """The job in `seat` leaves station `s`, and the next takes its place."""
        follows = if_(self._has_next(s), self._start(s, seat))
        return [self._unseat(s, seat, FREE, "served"), follows, self.set_speeds(s)]

    def evict(self, s: Expr, seat: Expr) -> Effect:
        """The job in `seat` is displaced, and leaves the network."""
        net = self.net
        return [
            self.times.end_pause(seat),
            self.times.left_network(net.seats.job(seat)),
            record("displaced", 1, s, at=self._dated(net.seats[CAME][seat]) if CAME in net.seats else None),
            self._unseat(s, seat, EVICTED, "displaced"),
            net.evicted.append(seat),
            self.set_speeds(s),
            self.leave(),
        ]

    def give_up(self, s: Expr, ticket: Expr) -> Effect:
        """The job with this ticket leaves its queue, and the network."""
        tickets, place = self.net.lines[TICKET][s], Local("place")
        search = loop(_J, 0, tickets.length(), place.add(1), unless=tickets[place] == ticket)
        return [place.set(0), search, self.drop(s, place, "abandoned")]

    def drop(self, s: Expr, place: Expr, outcome: str) -> Effect:
        """The job at this place leaves its queue, and the network."""
        net = self.net

        def count_class(kind: Expr) -> Effect:
            return [_K.set(net.row(s, kind)), net.class_present[_K].add(-1), record("class_left", 1, _K)]

        return [
            net.present[s].add(-1),
            record("left", 1, s),
            record(outcome, 1, s, at=self._dated(net.lines[CAME][s][place]) if CAME in net.lines else None),
            self._dequeue(s, place, count_class),
            self.times.left_queue(outcome, s, _K - s * net.class_count),
            self.leave(),
        ]

    def leave(self) -> Effect:
        return [self.net.jobs.add(-1), record("gone")]

    def staff(self, s: Expr) -> Effect:
        """The servers on duty have changed: start the jobs that now can."""
        net, seat = self.net, Local("seat")
        start = [self._find_seat(seat, s), self._start(s, seat)]
        seats = net.first_seat[s + 1] - net.first_seat[s]
        return [loop(Local("started"), 0, seats, start, unless=~self._has_next(s)), self.set_speeds(s)]

    def free_clocks(self) -> Effect:
        """Last in each effect. A ticket or seat taken again in one transition would keep its old clock."""
        net, effects = self.net, []
        if net.has_patience:
            effects.append(loop(_J, 0, net.returned.length(), net.ticket[net.returned.pop()].set(FREE)))
        if net.has_displacement:
            effects.append(loop(_J, 0, net.evicted.length(), net.seat[net.evicted.pop()].set(FREE)))
        return effects

    def set_speeds(self, s: Expr) -> Effect:
        """How fast each job in a seat is served: not at all while paused, or the station is down."""
        net = self.net
        if not net.has_speeds:
            return None
        active, speed, left = Local("active"), Local("pace"), Local("left")
        effects: list[Effect] = [active.set(net.seated[s] - (net.stalled[s] if net.has_blocking else 0))]
        effects.append(speed.set(net.up[s] * 1.0 if net.has_failures else 1.0))
        if net.has_sharing:
            servers = net.on_duty[s] if net.has_shifts else self._sharers[s]
            effects.append(
                if_((self._sharers[s] > 0) & (active > servers), speed.set(speed * servers / active))
            )

        def each_seat(test: Expr, effect: Effect) -> Effect:
            return loop(
                _J,
                net.first_seat[s],
                net.first_seat[s + 1],
                if_(test, [effect, active.add(-1)]),
                unless=active == 0,
            )

        speeds = each_seat(net.seat[_J] == SERVING, net.speed[_J].set(speed))
        count_servers = left.set(net.most_seated(s) - net.seated[s] + active)
        take_server = [
            net.speed[_J].set(where(left > 0, speed, 0.0)),
            self.times.set_paused(_J, left <= 0),
            left.add(-1),
        ]
        if net.has_pauses:
            speeds = if_(
                self._pauses[s], [count_servers, each_seat(net.seat[_J] == SERVING, take_server)], speeds
            )
        if net.has_preemption:
            ranked = each_seat((net.seat[_J] == SERVING) & (net.seats[KIND][_J] == _K), take_server)
            speeds = if_(self._preempts[s], [count_servers, loop(_K, 0, net.class_count, ranked)], speeds)
        return [effects, speeds]

    def _dated(self, came: Expr) -> Expr | None:
        """By period, what befalls a job counts where it came. Only jobs with their own times go by period."""
        return came if self.net.needs.records else None

    def _has_next(self, s: Expr) -> Expr:
        return (self.net.present[s] > self.net.seated[s]) & self._may_start(s)

    def _may_start(self, s: Expr) -> Expr:
        """Whether the job at the head of the queue, if there is one, can take a seat."""
        net = self.net
        if not net.has_preemption:
            return net.seated[s] < net.most_seated(s)
        head = net.lines[KIND][s][0]
        ahead = fold("+", [net.class_seated[net.row(s, k)] * (head >= k) for k in range(net.class_count)])
        return where(self._preempts[s], ahead, net.seated[s]) < net.most_seated(s)

    def _start(self, s: Expr, seat: Expr) -> Effect:
        net = self.net

        def seat_class(kind: Expr) -> Effect:
            return [net.seats.put(seat, {KIND: kind}), net.class_seated[net.row(s, net.kind_in(seat))].add(1)]

        return [
            net.seated[s].add(1),
            net.seat[seat].set(SERVING),
            self._dequeue(s, 0, seat_class),
            self.times.began(s, seat, net.kind_in(seat)),
        ]

    def _unseat(self, s: Expr, seat: Expr, status: int, outcome: str) -> Effect:
        net = self.net
        effects: list[Effect] = [
            net.present[s].add(-1),
            net.seated[s].add(-1),
            net.seat[seat].set(status),
            record("left", 1, s),
        ]
        if net.has_classes:
            row = net.row(s, net.kind_in(seat))
            effects += [
                net.class_present[row].add(-1),
                net.class_seated[row].add(-1),
                record("class_left", 1, row),
            ]
        effects += [self.times.left_seat(outcome, s, seat, net.kind_in(seat)), net.seats.clear(seat)]
        return [effects, net.speed[seat].set(0.0) if net.has_speeds else None]

    def _dequeue(self, s: Expr, place: Value, use_class: Callable[[Expr], Effect]) -> Effect:
        """Take a job out of its queue, and leave its fields in `lines.removed`."""
        net, job = self.net, self.net.lines.removed
        count = net.queued.add(-1)

        def judge_wait(came: Expr) -> Effect:
            is_late = now - job[CAME] > self._limit[s]
            return [
                job[CAME].set(came),
                if_(self._is_timed[s], record("late", is_late, s, at=self._dated(job[CAME]))),
            ]

        def return_ticket(held: Expr) -> Effect:
            ticket = job[TICKET]
            give_back: list[Effect] = [net.ticket[ticket].set(RETURNED), net.returned.append(ticket)]
            if net.has_classes:
                give_back.append(net.ticket_class[ticket].set(0))
            return [ticket.set(held), if_(ticket >= 0, give_back)]

        uses = {KIND: lambda kind: [use_class(kind), count], TICKET: return_ticket}
        if net.has_limits:
            uses[CAME] = judge_wait
        return [None if net.has_classes else count, net.lines.remove(s, place, uses)]

    def _take_ticket(self, ticket: Local, s: Expr, kind: Value) -> Effect:
        net = self.net
        take = [self._find_free(ticket, net.ticket, net.first_ticket, s), net.ticket[ticket].set(HELD)]
        if net.has_classes:
            take.append(net.ticket_class[ticket].set(kind))
        return [ticket.set(-1), if_(self._impatient[net.row(s, kind)], take)]

    def _find_seat(self, seat: Local, s: Expr) -> Effect:
        return self._find_free(seat, self.net.seat, self.net.first_seat, s)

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
