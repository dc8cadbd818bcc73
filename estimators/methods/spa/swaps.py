"""The terms of SPA for two events that change places. When α fires at t, each other clock β adds

    c h(age of β) (T'α - T'β) (L[β first] - L[α first])

if it has a hazard h. c is 1/2 if α has a hazard too, as that pair is also met from the other side, and else
1. The horizon and the end of a warm-up are events without a hazard. Such events are called rigid.
"""

from __future__ import annotations

from gsmp.engine.memory.path import CONTINUOUS, INF, MEMORYLESS
from gsmp.engine.memory.tangents import ZERO, Dual, Tangent, node_of, settled
from gsmp.engine.step import operations as op
from gsmp.estimators.methods.forking import FINISH, GLANCE
from gsmp.estimators.methods.spa import doubts
from gsmp.estimators.methods.spa.logs import HORIZON, SAMPLED
from gsmp.kernels import outlined


class Swaps(doubts.Doubts):
    """Clocks are read as they were before the step in hand."""

    def add_swap_terms(self) -> None:
        """The terms of the step in hand: of the warm-up's end if it passed that, and of its own event."""
        before, warmup = self.work.before, self.work.warmup
        since, moved = before.now.value, node_of(before.now.tangent)
        if before.opened.value < warmup <= self.path.now.value:
            self._add_terms_of(HORIZON, warmup, 0, since, moved)
            since, moved = warmup, 0
        self._add_terms_of(
            self.fired_slot(), self.path.now.value, node_of(self.path.now.tangent), since, moved
        )

    @outlined
    def _add_terms_of(self, fired: int, time: float, node: int, since: float, since_node: int) -> None:
        """The terms of one event with each other clock. The event before it came at `since`."""
        path, work, before, now = self.path, self.work, self.work.before, Dual(time, Tangent(node))
        event, is_rigid, top = self.event_of(fired), not self.has_hazard(fired), work.top
        # The first event of an instant has the terms of them all, which is right only if they move as one.
        is_first = now.value - since > 2.0 * self.instant(now.value)
        if not is_first and is_rigid and (fired == HORIZON or not self.commutes(event, event)):
            self.weigh(now.tangent, Tangent(since_node))
            self.doubt(doubts.TIE, event)
        if not is_rigid and path.horizon < INF:
            self._check_edge(fired, path.horizon, ZERO)
            if time < work.warmup:
                self._check_edge(fired, work.warmup, ZERO)
        for slot in range(len(before.clocks)):
            if (
                slot != fired
                and before.due_time(slot) < INF
                and not self.commutes(event, self.event_of(slot))
            ):
                if not self.has_hazard(slot) or (is_rigid and is_first):
                    self._check_pair(fired, slot, now)
                if is_first:
                    self._swap_term(slot, now, 1.0 if is_rigid else 0.5)
                work.top = top
        work.top = top

    def _swap_term(self, slot: int, now: Dual, c: float) -> None:
        """In one fork the clock rings just before now, and in the other just after, unless dropped."""
        hazard, instant = self.hazard(slot, now.value), self.instant(now.value)
        if not hazard > 0.0:
            return
        self.work.other_work += 1
        if self.weigh(now.tangent, self._ring_at(slot, now.value), c * hazard):
            factor = self.admit(GLANCE)
            if factor > 0.0:
                self.split()
                self.work.first.reschedule(slot, now.value - instant)
                self.work.second.reschedule(slot, now.value + instant)
                self.forked_term(now.value + 3.0 * instant, 20.0 * instant, factor)

    @outlined
    def forked_term(self, time: float, slack: float, factor: float) -> None:
        """Add the term of two forks that have just been set apart at `time`."""
        have_met = self.glance(time, slack)
        self.spend(GLANCE)
        if have_met:
            self.add_term(factor, slack)
            return
        further = self.admit(FINISH)
        if further > 0.0:
            self.finish_term(time, slack, factor * further)

    @outlined
    def instant(self, time: float) -> float:
        """A time too short to matter, yet long enough to order two events."""
        return 1e-11 * self.pace() + 1.5e-14 * time + 1e-300

    def fired_slot(self) -> int:
        before = self.work.before
        return before.slot if before.next_due < self.path.horizon else HORIZON

    def event_of(self, slot: int) -> int:
        return len(self.work.facts) - 1 if slot == HORIZON else self.work.event_of[slot]

    def commutes(self, event: int, other: int) -> bool:
        return self.work.commutes[event * len(self.work.facts) + other]

    @outlined
    def has_hazard(self, slot: int) -> bool:
        return slot != HORIZON and self.work.before.clocks[slot].law & CONTINUOUS != 0

    @outlined
    def hazard(self, slot: int, time: float) -> float:
        """The rate in time at which a clock would have rung."""
        clock = self.work.before.clocks[slot]
        speed = clock.rate()
        if speed == 0.0 or not clock.law & CONTINUOUS:
            return 0.0
        arguments = self.arguments_of(self.work.before, slot)
        return speed * self.ask(op.HAZARD, clock.law, clock.age(time), arguments)

    @outlined
    def is_edge_at(self, slot: int, time: float, step: float) -> bool:
        """Whether the density of a clock's ring jumps at `time`."""
        clock = self.work.before.clocks[slot]
        return not clock.law & MEMORYLESS and self.is_edge(
            clock.law, clock.age(time), clock.rate() * step, self.arguments_of(self.work.before, slot)
        )

    @outlined
    def _ring(self, slot: int, sample: float) -> Tangent:
        """The tangent of the time at which a clock rings, if it has this sample."""
        self.work.question.argument, self.work.question.x = slot, sample
        return Tangent(self.operate(op.RING_TANGENT, self.work.before))

    def _ring_at(self, slot: int, time: float) -> Tangent:
        return self._ring(slot, self.work.before.clocks[slot].age(time))

    @outlined
    def _check_edge(self, slot: int, time: float, rigid: Tangent) -> None:
        """Doubt what moves a rigid event, due at `time`, across an end of the range of another clock."""
        instant = self.instant(time)
        if self.is_edge_at(slot, time, instant):
            speeds = self.nodes.slopes(self._ring_at(slot, time))
            self.doubt_apart(doubts.EDGE, self.event_of(slot), rigid, 1.0, speeds, 0, 1e3 * instant)

    def _check_pair(self, fired: int, slot: int, now: Dual) -> None:
        """Look for ties and coincidences in a pair of which at least one is rigid."""
        before = self.work.before
        due, ring = before.due_time(slot), self._ring(slot, before.clocks[slot].sample)
        gap, has_fired_at_random = settled(ring - now.tangent), self.has_hazard(fired)
        if has_fired_at_random or self.has_hazard(slot):
            random, rigid, time = (
                (fired, ring, due) if has_fired_at_random else (slot, now.tangent, now.value)
            )
            if self.weigh(rigid):
                self.remember_boundary(doubts.SWAPS, due - now.value, gap)
            self._check_edge(random, time, rigid)
        elif due - now.value <= 2.0 * self.instant(now.value):
            self.weigh(ring, now.tangent)
            self.doubt(doubts.TIE, self.event_of(slot))
        elif self.mark(gap, SAMPLED) != 0.0:
            # The static checks see to pairs that a parameter moves. One that stays put may still lie on a
            # boundary that moves.
            self.recall(self.event_of(slot), due - now.value, gap, due)
