"""The terms of SPA for a comparison g > 0 of reals. Where a draw x of the same transition feeds g, a root x*
adds

    f(x*) g' / (dg/dx) (L[above x*] - L[below x*])

Where the firing time feeds it, the hazard takes the place of f. Roots are found by probes: the step, taken
again on a copy with x or the time set. The step is linear in x between stops, which are the roots of its
comparisons and the kinks of its min, max and abs, so a walk from stop to stop finds them all.
"""

from __future__ import annotations

from gsmp.engine.memory.path import INF, Path
from gsmp.engine.memory.tangents import ZERO, Tangent
from gsmp.engine.paths.forks import FIRST
from gsmp.engine.step import operations as op
from gsmp.estimators.methods.forking import COMPARISON, DRAW, GLANCE, PROBE, ROUNDING, Entry
from gsmp.estimators.methods.spa import doubts
from gsmp.estimators.methods.spa.logs import HORIZON, LATER, NOT_PROBING, PROBED, SAMPLED
from gsmp.estimators.methods.spa.swaps import Swaps
from gsmp.kernels import outlined

_MOST_STOPS = 256
_DRAW = -1  # in place of a slot: what is probed is a draw, and not the time at which a clock rings


class Roots(Swaps):
    def add_root_terms(self, has_moved: bool) -> None:
        """The terms of the roots in the step's draws, and in the time that has passed if it `has_moved`."""
        work, before, now, last = self.work, self.work.before, self.path.now.value, -1
        for place in range(work.logged):
            last = place if work.log[place].kind == COMPARISON else last
        if last >= 0:
            self._check_cover(self.fired_slot() if has_moved else HORIZON)
        for place in range(work.logged):  # a rounding has no term, but may lie on a root
            entry = work.log[place]
            if entry.kind == ROUNDING and self.mark(entry.tangent, SAMPLED) != 0.0:
                self.recall(entry.number, entry.value, entry.tangent, entry.scale + now)
        for place in range(last):
            factor = self.admit(PROBE) if work.log[place].kind == DRAW else 0.0
            if factor > 0.0:
                self._walk(_DRAW, place, work.log[place].value, 1.0, factor)
                self._walk(_DRAW, place, work.log[place].value, -1.0, factor)
                self.spend(PROBE)
        start = before.now.value + self.instant(now)
        for slot in range(len(before.clocks) if has_moved and start < now else 0):
            if (
                before.due_time(slot) < INF
                and self.has_hazard(slot)
                and work.facts[self.event_of(slot)].compares
            ):
                factor = self.admit(PROBE)
                if factor > 0.0:
                    self._walk(slot, 0, start, 1.0, factor)
                    self.spend(PROBE)

    @outlined
    def _walk(self, slot: int, place: int, x: float, way: float, factor: float) -> None:
        """Walk from x, adding a term at each root: to the end of the draw that is logged at `place`, or
        through the times up to now at which the clock in `slot` could have rung.
        """
        work, draw, now, fired = self.work, self.work.log[place], self.path.now, self.fired_slot()
        choice = draw.choice if slot == _DRAW else work.before.choices
        logged, top = work.logged, work.top
        latest = logged  # where the log of the latest probe begins
        self._probe(slot, choice, x, logged, top)
        if slot != _DRAW:
            self._check_start(slot, logged, x)
        for stops in range(_MOST_STOPS + 1):
            nearest, root = self._next_stop(latest, x, way)
            if nearest < 0:
                break
            stop = work.log[nearest]
            step = 2e-14 * (abs(root) + stop.scale / abs(self._slope(stop))) + 1e-11 * abs(root - x) + 1e-300
            if slot == _DRAW:
                x, is_now = root + way * step, False
                level = self.ask(op.CDF, draw.law, x, draw.arguments)
                is_outside = not 1e-15 < level < 1.0 - 1e-15
                is_edge = self.is_edge(draw.law, root, step, draw.arguments)
                rate = self.ask(op.DENSITY, draw.law, root, draw.arguments)
            else:
                step = max(step, self.instant(root))
                x, is_now, is_outside = root + step, abs(root - now.value) <= step, root - now.value > step
                is_edge = (slot == fired or not is_outside) and self.is_edge_at(slot, root, step)
                rate = self.hazard(slot, root)
            if is_outside and not is_edge:
                break
            if stops == _MOST_STOPS:
                self.doubt_all(doubts.LOST, self.event_of(HORIZON))
                break
            # Probe both sides, as a comparison may be flat on one of them, or not be made at all.
            where, is_expected = stop.number, self._is_ours(stop)
            self.weigh(stop.tangent)
            self._probe(slot, choice, root - way * step, logged, top)
            latest = work.logged
            if not is_outside:
                self._probe(slot, choice, x, latest, work.top)
            if is_edge:
                self.weigh(ZERO)
                self._check_stop(logged, step, doubts.EDGE)
            elif not self._weigh_stop(logged, step):
                if is_expected:
                    self.doubt(doubts.LOST, where)
            elif rate > 0.0:
                if is_now:
                    self._weigh_with_event(now.tangent)
                self._check_stop(logged, step, doubts.COINCIDENT)
                # The swap with the event that has just fired, if there is one, crosses a root at its instant.
                if not is_now or self.commutes(self.event_of(fired), self.event_of(slot)):
                    self._root_term(slot, choice, root, step, factor * rate)
            if is_outside or is_now:
                break
        work.logged, work.top = logged, top

    def _root_term(self, slot: int, choice: int, root: float, step: float, factor: float) -> None:
        """Fork just above and below a root, if it has a weight."""
        is_moved, now = False, self.path.now.value
        for j in range(self.work.directions):
            is_moved |= self.work.weight[j] != 0.0
        if not is_moved:
            return
        self.spend(PROBE)
        further = self.admit(GLANCE)
        if further > 0.0:
            self.split()
            self._set(self.work.first, slot, choice, root + step)
            self._set(self.work.second, slot, choice, root - step)
            time = now + self.instant(now) if slot == _DRAW else root + 3.0 * step
            self.forked_term(time, 20.0 * step, factor * further)
        self.resume(PROBE)

    def _set(self, copy: Path, slot: int, choice: int, x: float) -> None:
        if slot == _DRAW:
            copy.force(choice, x)
        else:
            copy.ring_at(slot, x)

    @outlined
    def _probe(self, slot: int, choice: int, x: float, logged: int, top: int) -> None:
        """Take the step again with a draw, or the time of `slot`'s ring, set to x. It logs from `logged`."""
        work, copy = self.work, self.work.first
        self.copy_with_tangents(work.before, copy)
        self._set(copy, slot, choice, x)
        work.probed_choice, work.probes_time, work.logged, work.top = choice, slot != _DRAW, logged, top
        work.running = FIRST
        self.logged_step(copy)
        work.probed_choice, work.probes_time, work.running = NOT_PROBING, False, 0
        work.other_work += 2

    def _slope(self, entry: Entry) -> float:
        """The slope of a logged gap in what is probed; 0 for an entry of another kind."""
        return self.mark(entry.tangent, PROBED) if entry.kind >= COMPARISON else 0.0

    def _is_ours(self, entry: Entry) -> bool:
        """Whether a logged gap is a comparison that is not left to a later draw."""
        return entry.kind == COMPARISON and self.mark(entry.tangent, LATER) == 0.0

    def _is_within(self, entry: Entry, step: float) -> bool:
        """Whether a logged gap closes within about a step of its probe."""
        slope = self._slope(entry)
        return slope != 0.0 and abs(entry.value / slope) <= 2.0 * step

    def _next_stop(self, logged: int, x: float, way: float) -> tuple[int, float]:
        """Of the gaps that a probe at x has logged, the first to close as x goes this way, and where."""
        found, distance = -1, INF
        for place in range(logged, self.work.logged):
            entry = self.work.log[place]
            slope = self._slope(entry)
            if slope != 0.0 and 0.0 < -way * entry.value / slope < distance:
                found, distance = place, -way * entry.value / slope
        return found, x + way * distance

    def _weigh_stop(self, logged: int, step: float) -> bool:
        """Whether comparisons change at a stop. If so, the weight is their largest g' / (dg/dx)."""
        weight, is_root = self.work.weight, False
        for place in range(logged, self.work.logged):
            entry = self.work.log[place]
            if self._is_ours(entry) and self._is_within(entry, step):
                for j in range(self.work.directions):
                    speed = self.nodes.slopes(entry.tangent)[j] / self._slope(entry)
                    if not is_root or abs(speed) > 1.000001 * abs(weight[j]):
                        weight[j] = speed
                is_root = True
        return is_root

    @outlined
    def _check_stop(self, logged: int, step: float, cause: int) -> None:
        """Doubt the comparisons at a stop that do not move as the weight says; at an edge, kinks too."""
        for place in range(logged, self.work.logged):
            entry = self.work.log[place]
            if (cause == doubts.EDGE or self._is_ours(entry)) and self._is_within(entry, step):
                self.doubt_apart(
                    cause, entry.number, entry.tangent, self._slope(entry), self.work.weight, 0, 1e3 * step
                )

    def _weigh_with_event(self, time: Tangent) -> None:
        """Make the weight that of a root in the probed time which moves as one with `time`."""
        self.weigh(self.work.first.now.tangent, time)

    def _check_start(self, slot: int, logged: int, start: float) -> None:
        """A root at the instant of the last event had its term in that step, if it moves with that event."""
        before = self.work.before
        last, then = max(0, before.fired), before.now
        self._weigh_with_event(then.tangent)
        # An event that commutes had no swap, and by a time stamp it may have made a root that was not there.
        is_new = before.clocks[slot].age(then.value) == 0.0
        if not is_new and self.work.facts[last].stamps and self.commutes(last, self.event_of(slot)):
            self.weigh(ZERO)
        if self.hazard(slot, start) > 0.0:
            self._check_stop(logged, start - then.value, doubts.COINCIDENT)

    def _check_cover(self, fired: int) -> None:
        """Doubt each comparison that the step made, and that no root can account for."""
        work, now = self.work, self.path.now.value
        logged, top = work.logged, work.top
        # With nothing changed, the step repeats its log, with every draw marked as later.
        self._probe(fired if self.has_hazard(fired) else _DRAW, work.before.choices, now, logged, top)
        for place in range(logged):
            entry, again = work.log[place], work.log[logged + place]
            if entry.kind != COMPARISON:
                continue
            is_moved = self.weigh(entry.tangent)
            if self._slope(again) != 0.0 or not self._is_ours(again):
                if is_moved:
                    self.remember_boundary(doubts.COMPARISONS, entry.value, entry.tangent)
            elif self.mark(entry.tangent, SAMPLED) != 0.0:
                if not self.recall(entry.number, entry.value, entry.tangent, entry.scale + now):
                    self.doubt(doubts.HIDDEN, entry.number)
            elif entry.value == 0.0:
                self.doubt(doubts.TIE, entry.number)
            elif abs(entry.value) <= 1e-13 * entry.scale + 4e-16 * now:
                self.doubt_all(doubts.NOISE, entry.number)
            elif is_moved:
                self.doubt_near(entry.number, entry.value, entry.tangent)
        work.logged, work.top = logged, top
