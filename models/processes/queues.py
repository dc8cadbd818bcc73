"""A resource's queue: who waits, in what order, and who is served. The jobs' own records are elsewhere."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gsmp.expressions import Expr, Local, Number, Value
from gsmp.functions import if_, now, record, where
from gsmp.models.processes.facts import simplified
from gsmp.models.processes.resources import Resource
from gsmp.models.processes.stores import FIRST, Heap, Line, Names, Pool, Single, bounded, switch
from gsmp.models.tabulation import loop
from gsmp.statements import Effect

_GONE = -1  # in place of a request's number: the job has given up
_MOST_FIXED_CLAIMS = 1024  # a known number of claims is quicker in arrays, which are reset at each start


@dataclass(frozen=True)
class Asking:
    """One job's request."""

    member: Expr
    amount: Expr
    priority: Expr


@dataclass(frozen=True)
class Clients:
    """What a queue needs of the jobs. Requests in the text are numbered from 0.

    `grant(request, row, slot, claim)` frees the job that waits in that row or slot. `pause(delay, seat, by)`
    adds to the count of the resources that the job in that seat has lost.
    """

    priorities: Sequence[Expr]  # of each request
    most: float  # that can be held or waiting at once
    have_patience: bool
    have_amounts: bool
    grant: Callable[[int, Expr, Expr, Expr], Effect]
    pause: Callable[[Expr, Expr, int], Effect]

    @property
    def requests(self) -> int:
        return len(self.priorities)

    def may_outrank(self, priority: Expr) -> bool:
        return not isinstance(priority, Number) or not all(
            isinstance(other, Number) and other.value <= priority.value for other in self.priorities
        )


class Queue(ABC):
    """Jobs are served strictly in order: none passes one ahead of it that needs more units than are free."""

    def __init__(self, names: Names, resource: Resource, clients: Clients) -> None:
        self.names, self.resource, self.clients = names, resource, clients
        # Then a job waits only while every unit is busy, and each release serves one.
        self._is_simple = resource.fixed is not None and not clients.have_amounts

    def request(self, asking: Asking, claim: Local, granted: Effect, refused: Effect) -> Effect:
        """Take the units if the job need not wait."""
        return if_(self._admits(asking), [self._take(asking.member, asking.amount), granted], refused)

    def join(self, asking: Asking, request: int, slot: Expr, ticket: Local) -> Effect:
        """Queue a job. With its `ticket` it can leave."""
        queue = self.resource.queue(asking.member)
        limit = bounded(queue, f"the queue for {self.resource.name!r}")
        return [limit, queue.add(1), self._enter(asking, request, slot, ticket)]

    def give_up(self, member: Expr, ticket: Expr) -> Effect:
        left = [self.resource.queue(member).add(-1), self._remove(member, ticket)]
        return [left, self.serve(member) if self.clients.have_amounts else None]

    def release(self, member: Expr, amount: Expr, claim: Expr, is_running: bool) -> Effect:
        """`is_running` says that the job comes straight from a delay."""
        return [self.resource.busy(member).add(-amount), self.serve(member)]

    def serve(self, member: Expr) -> Effect:
        """Serve as many as the free units allow."""
        queue = self.resource.queue(member)
        if self._is_simple:
            return if_(queue > 0, self._serve_first(member))
        is_full = ~self._fits(member, self._first_amount(member))
        return loop(self.names.local("k"), 0, queue, self._serve_first(member), unless=is_full)

    def follow_count(self) -> Effect:
        """What is to be done when the count may have changed."""
        if self.resource.members is None:
            return self._follow_count(FIRST)
        member = self.names.local("member")
        return loop(member, 0, self.resource.members, self._follow_count(member))

    def record_wait(self, member: Expr, since: Expr | None = None, wait: Expr | None = None) -> Effect:
        """By default the wait lasted from `since` until now, and without that there was none."""
        if wait is None:
            wait = Number(0.0) if since is None else now - since
        index = None if self.resource.members is None else member
        return record(f"{self.resource.name}.wait", wait, index, at=since)

    def _follow_count(self, member: Expr) -> Effect:
        return self.serve(member)

    def _fits(self, member: Expr, amount: Expr) -> Expr:
        return self.resource.busy(member) + amount <= self.resource.count

    def _take(self, member: Expr, amount: Expr, since: Expr | None = None) -> Effect:
        return [self.resource.busy(member).add(amount), self.record_wait(member, since)]

    def _grant(self, request: Expr, row: Expr, slot: Expr, claim: Expr) -> Effect:
        clients = self.clients
        return switch(request, {k: clients.grant(k, row, slot, claim) for k in range(clients.requests)})

    def _admits(self, asking: Asking) -> Expr:
        fits = self._fits(asking.member, asking.amount)
        return fits if self._is_simple else fits & self._is_first(asking)

    def _is_first(self, asking: Asking) -> Expr:
        return self.resource.queue(asking.member) == 0

    @abstractmethod
    def _enter(self, asking: Asking, request: int, slot: Expr, ticket: Local) -> Effect: ...

    @abstractmethod
    def _remove(self, member: Expr, ticket: Expr) -> Effect: ...

    @abstractmethod
    def _first_amount(self, member: Expr) -> Expr: ...

    @abstractmethod
    def _serve_first(self, member: Expr) -> Effect: ...


class InLines(Queue):
    """A first-come line for each member and each of a few priorities, its `ranks`. That line is a *row*.

    A job that gives up leaves a gap, which is dropped when it comes to the front.
    """

    def __init__(self, names: Names, resource: Resource, clients: Clients, ranks: Sequence[float]) -> None:
        super().__init__(names, resource, clients)
        self._ranks, self._lanes = ranks, len(ranks)
        self.rows = resource.members if self._lanes == 1 else resource.size * self._lanes
        fields = ["since"]
        if clients.requests > 1 or clients.have_patience:
            fields.append("request")
        if clients.have_patience:
            fields.append("slot")
            self._passed = names.state(
                resource.name, "passed", [0] * (self.rows or 1)
            )  # a ticket counts them
        if clients.have_amounts:
            fields.append("amount")
        self._line = Line(names, resource.name, fields, self.rows)

    def row(self, asking: Asking) -> Expr:
        lane: Expr = Number(0)
        for k, rank in enumerate(self._ranks[1:], 1):
            lane = where(asking.priority == rank, k, lane)
        return simplified(self._row(asking.member, lane), {})

    def _row(self, member: Expr, lane: Value) -> Expr:
        return member if self._lanes == 1 else simplified(member * self._lanes + lane, {})

    def _first_row(self, member: Expr) -> Expr:
        *others, first = (self._row(member, lane) for lane in range(self._lanes))
        for row in reversed(others):
            first = where(self._line.length(row) > 0, row, first)
        return first

    def _is_first(self, asking: Asking) -> Expr:
        is_alone = super()._is_first(asking)
        return (
            is_alone if self._lanes == 1 else is_alone | (self.row(asking) < self._first_row(asking.member))
        )

    def _enter(self, asking: Asking, request: int, slot: Expr, ticket: Local) -> Effect:
        row = self.row(asking)
        entry = self._line.push(
            {"since": now, "request": request, "slot": slot, "amount": asking.amount}, row
        )
        if not self.clients.have_patience:
            return entry
        return [ticket.set((self._passed[row] + self._line.length(row)) * (self.rows or 1) + row), entry]

    def _remove(self, member: Expr, ticket: Expr) -> Effect:
        row, index = self.names.local("row"), self.names.local("index")
        return [
            row.set(ticket % (self.rows or 1)),
            index.set(ticket // (self.rows or 1) - self._passed[row]),
            self.record_wait(member, self._line.field("since", index, row)),
            self._line.field("request", index, row).set(_GONE),
            self._drop_gaps(row),
        ]

    def _first_amount(self, member: Expr) -> Expr:
        return (
            self._line.field("amount", 0, self._first_row(member)) if self.clients.have_amounts else Number(1)
        )

    def _serve_first(self, member: Expr) -> Effect:
        row = self.names.local("row")
        popped = self._line.pop(row)
        first: dict[str, Expr] = {"request": FIRST, "slot": FIRST, "amount": Number(1)}
        held = {name: self.names.local(name) for name in popped}
        first |= held
        return [
            row.set(self._first_row(member)),
            [held[name].set(value) for name, value in popped.items()],
            [self._passed[row].add(1), self._drop_gaps(row)] if self.clients.have_patience else None,
            self.resource.queue(member).add(-1),
            self._take(member, first["amount"], first["since"]),
            self._grant(first["request"], row, first["slot"], FIRST),
        ]

    def _drop_gaps(self, row: Expr) -> Effect:
        line, passed = self._line, self._passed[row]
        drop: Effect = [*line.pop(row).values(), passed.add(1)]
        waits = line.field("request", 0, row) != _GONE
        return [
            loop(self.names.local("k"), 0, line.length(row), drop, unless=waits),
            if_(line.length(row) == 0, passed.set(0)),
        ]


class ByPriority(Queue):
    """A heap of claims, ordered by priority and then by coming. A job's ticket is its claim."""

    own_fields: tuple[str, ...] = ()

    def __init__(self, names: Names, resource: Resource, clients: Clients) -> None:
        super().__init__(names, resource, clients)
        fields = ["priority", "number", "position", "since", "request", "slot", *self.own_fields]
        if clients.have_amounts:
            fields.append("amount")
        is_fixed = resource.evicts and clients.most <= _MOST_FIXED_CLAIMS
        self.claims = Pool(names, resource.name, fields, max(int(clients.most), 1) if is_fixed else None)
        self._numbers = names.state(resource.name, "numbers")
        self._waiting = Heap(names, f"{resource.name} queue", self.claims, resource.members, self._precedes)

    def _precedes(self, claim: Expr, other: Expr) -> Expr:
        mine, theirs = self.claims.job(claim), self.claims.job(other)
        is_earlier = (mine["priority"] == theirs["priority"]) & (mine["number"] < theirs["number"])
        return (mine["priority"] < theirs["priority"]) | is_earlier

    def _is_first(self, asking: Asking) -> Expr:
        first = self.claims.field("priority", self._waiting.top(asking.member))
        return super()._is_first(asking) | (asking.priority < first)

    def _open(self, claim: Local, asking: Asking, **more: Value) -> Effect:
        values = {"priority": asking.priority, "number": self._numbers, "amount": asking.amount, **more}
        return [self.claims.take(claim, values), self._numbers.add(1)]

    def _close(self, claim: Expr) -> Effect:
        return [self.claims.free(claim), if_(self.claims.used == 0, self._numbers.set(0))]

    def _enter(self, asking: Asking, request: int, slot: Expr, ticket: Local) -> Effect:
        claim = self._open(ticket, asking, since=now, request=request, slot=slot)
        return [claim, self._waiting.insert(ticket, asking.member)]

    def _remove(self, member: Expr, ticket: Expr) -> Effect:
        wait = self.record_wait(member, self.claims.field("since", ticket))
        return [wait, self._waiting.remove(ticket, member), self._close(ticket)]

    def _first_amount(self, member: Expr) -> Expr:
        return self._amount(self._waiting.top(member))

    def _amount(self, claim: Expr) -> Expr:
        return self.claims.field("amount", claim) if self.clients.have_amounts else Number(1)

    def _serve_first(self, member: Expr) -> Effect:
        claim = self.names.local("claim")
        return [
            claim.set(self._waiting.top(member)),
            self._waiting.remove_top(member),
            self.resource.queue(member).add(-1),
            self._serve(claim, member),
        ]

    def _serve(self, claim: Local, member: Expr) -> Effect:
        take = self._take(member, self._amount(claim), self.claims.field("since", claim))
        return [take, self._begin(claim, member), self._close(claim)]

    def _begin(self, claim: Local, member: Expr) -> Effect:
        held, slot = self.claims.job(claim), self.names.local("slot")
        return [slot.set(held["slot"]), self._grant(held["request"], member, slot, claim)]


class Evicting(ByPriority):
    """Holders keep their claims, in a heap of their own, so that one can go back to its place in the queue.

    A claim knows the job's clock, if it has one: the number of the `delay`, from 1, and the `seat` there. The
    time without the unit counts as waiting, so the wait is recorded at the release.
    """

    own_fields = ("lost", "delay", "seat", "queued", "waited")

    def __init__(self, names: Names, resource: Resource, clients: Clients) -> None:
        super().__init__(names, resource, clients)
        self.evicted, owner = names.state(resource.name, "evicted"), f"{resource.name} holders"
        self._holders = (
            Single(names, owner, resource.members)
            if resource.most == 1
            else Heap(names, owner, self.claims, resource.members, lambda a, b: self._precedes(b, a))
        )

    def request(self, asking: Asking, claim: Local, granted: Effect, refused: Effect) -> Effect:
        member, is_admitted = asking.member, self.names.local("admitted")
        weakest = self.claims.field("priority", self._holders.top(member))
        outranks = (self.resource.busy(member) > 0) & (asking.priority < weakest)
        if self.resource.fixed is None:
            outranks &= (self.resource.count > 0) & self._is_first(asking)
        preempt = if_(~is_admitted & outranks, [self._evict(member), is_admitted.set(1)])
        take = [self._open(claim, asking, since=now), self._seat(claim, member)]
        return [
            is_admitted.set(self._admits(asking)),
            preempt if self.resource.is_preemptive and self.clients.may_outrank(asking.priority) else None,
            if_(is_admitted, [take, granted], refused),
        ]

    def release(self, member: Expr, amount: Expr, claim: Expr, is_running: bool) -> Effect:
        """A job that does not come from a delay may be evicted as it releases."""
        held = self.claims.job(claim)
        record_wait = self.record_wait(member, held["since"], held["waited"])
        give_back = [
            record_wait,
            self._holders.remove(claim, member),
            super().release(member, amount, claim, True),
        ]
        if is_running:
            return [give_back, self._close(claim)]
        withdraw = [
            self._stop_waiting(claim),
            record_wait,
            self._waiting.remove(claim, member),
            self.resource.queue(member).add(-1),
            self.evicted.add(-1),
        ]
        return [if_(held["lost"], withdraw, give_back), self._close(claim)]

    def _enter(self, asking: Asking, request: int, slot: Expr, ticket: Local) -> Effect:
        return [super()._enter(asking, request, slot, ticket), self.claims.field("queued", ticket).set(now)]

    def _follow_count(self, member: Expr) -> Effect:
        busy = self.resource.busy(member)
        shed = loop(self.names.local("k"), 0, busy, self._evict(member), unless=busy <= self.resource.count)
        return [shed if self.resource.pauses else None, self.serve(member)]

    def _seat(self, claim: Local, member: Expr) -> Effect:
        return [self._holders.insert(claim, member), self.resource.busy(member).add(1)]

    def _evict(self, member: Expr) -> Effect:
        claim = self.names.local("claim")
        return [
            claim.set(self._holders.top(member)),
            self._holders.remove_top(member),
            self.resource.busy(member).add(-1),
            self._waiting.insert(claim, member),
            self.resource.queue(member).add(1),
            self.claims.field("queued", claim).set(now),
            self._set_lost(claim, 1),
        ]

    def _serve(self, claim: Local, member: Expr) -> Effect:
        go_on = if_(self.claims.field("lost", claim), self._set_lost(claim, -1), self._begin(claim, member))
        return [self._seat(claim, member), self._stop_waiting(claim), go_on]

    def _stop_waiting(self, claim: Expr) -> Effect:
        return self.claims.field("waited", claim).add(now - self.claims.field("queued", claim))

    def _set_lost(self, claim: Local, by: int) -> Effect:
        """The job loses its unit, or with -1 has it back."""
        held = self.claims.job(claim)
        return [
            self.evicted.add(by),
            self.claims.field("lost", claim).add(by),
            if_(held["delay"] > 0, self.clients.pause(held["delay"], held["seat"], by)),
        ]
