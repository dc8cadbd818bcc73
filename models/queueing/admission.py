"""Whether a job gets into a station: it may find it full, balk, or displace a less urgent job."""

from __future__ import annotations

from gsmp.expressions import Expr, Local, Number, Value
from gsmp.functions import draw, if_, record
from gsmp.laws import Bernoulli
from gsmp.laws.poisson_process import chosen
from gsmp.models.queueing.jobs import CAME, KIND, Job
from gsmp.models.queueing.moves import Moves
from gsmp.models.queueing.places import SERVING
from gsmp.models.queueing.stations import balking_at
from gsmp.models.tabulation import loop
from gsmp.statements import Effect

_J, _WORST, _QUEUED, _SEATED = map(Local, ("j", "worst", "queued_victim", "seated_victim"))


class Admission:
    def __init__(self, moves: Moves) -> None:
        self.net, self.moves, self.times = moves.net, moves, moves.times
        if self.net.has_displacement:
            self._displaces = self.net.by_station("displaces", lambda station: station.displaces)
            self._evicts = self.net.by_station("evicts", lambda station: station.evicts)

    def if_room(self, s: Expr, kind: Value, job: Job, then: Effect, otherwise: Effect = None) -> Effect:
        """`then` if the job has room or can make it, which `make_room` then does. Otherwise it is lost."""
        net = self.net
        if not net.has_capacity:
            return then
        has_room = net.present[s] < net.capacity[s]
        lost = [record("lost", 1, s), self.times.turned_away("lost", s, job, kind), otherwise]
        if not net.has_displacement:
            return if_(has_room, then, lost)
        search = [
            _QUEUED.set(-1),
            _SEATED.set(-1),
            if_(self._displaces[s] & ~has_room, self._find_victim(s, kind)),
        ]
        return [search, if_(has_room | (_QUEUED >= 0) | (_SEATED >= 0), then, lost)]

    def make_room(self, s: Expr) -> Effect:
        if not self.net.has_displacement:
            return None
        from_queue = self.moves.drop(s, _QUEUED, "displaced")
        return if_(_SEATED >= 0, self.moves.evict(s, _SEATED), if_(_QUEUED >= 0, from_queue))

    def unless_balking(self, source: Expr, s: Expr, kind: Value, job: Job, enters: Effect) -> Effect:
        net = self.net
        if not net.has_balking:
            return enters
        written = [net.stations[at].balking[k] for at, k in net.network.sources]
        chances = [Number(0) if each is None else balking_at(each, net.present[s]) for each in written]
        balks = [record("balked", 1, s), self.times.turned_away("balked", s, job, kind)]
        return if_(draw(Bernoulli(chosen(source, chances))), balks, enters)

    def _find_victim(self, s: Expr, kind: Value) -> Effect:
        """The least urgent job below this class: among equals one that queues, and the latest to come."""
        net = self.net
        line, seat_class = net.lines[KIND][s], net.seats[KIND][_J]
        in_queue = if_((line[_J] > kind) & (line[_J] >= _WORST), [_WORST.set(line[_J]), _QUEUED.set(_J)])
        is_worse = seat_class > _WORST
        if CAME in net.seats:
            is_later = net.seats[CAME][_J] >= net.seats[CAME][_SEATED]
            is_worse = is_worse | ((_SEATED >= 0) & (seat_class == _WORST) & is_later)
        in_seat = if_((net.seat[_J] == SERVING) & is_worse, [_WORST.set(seat_class), _SEATED.set(_J)])
        return [
            _WORST.set(kind),
            loop(_J, 0, line.length(), in_queue),
            if_(self._evicts[s], loop(_J, net.first_seat[s], net.first_seat[s + 1], in_seat)),
        ]
