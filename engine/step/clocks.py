"""Setting, slowing, cancelling and ringing clocks."""

from __future__ import annotations

import math
from collections.abc import Callable

from gsmp.engine.lowering.primitives import Box, Fault
from gsmp.engine.memory.path import INF, PINNED, Clock
from gsmp.engine.memory.records import Array, plain
from gsmp.engine.memory.tangents import Dual, Tangent, settled
from gsmp.engine.step.context import Context
from gsmp.engine.step.dependencies import NEW_CYCLE
from gsmp.engine.step.expressions import Evaluator
from gsmp.engine.step.faults import old_clock
from gsmp.engine.step.hooks import Result, dispatch
from gsmp.engine.step.randomness import uniform
from gsmp.engine.step.samples import LawKind, Variate
from gsmp.engine.step.variates import Drawing, Sampler
from gsmp.events import Event
from gsmp.expressions import Draw, Expr, law_expressions
from gsmp.kernels import Lowered, kernel, outlined
from gsmp.laws.formula import is_random
from gsmp.laws.smooth import is_smooth
from gsmp.schedules import CHANGES

_MOST_BLOCKS = 4096  # of variates drawn ahead, so that they stay in the cache


@kernel
def _nearest_tick(time: float, ticks: float) -> float:
    """Rounding at each change keeps the errors of adding delays from building up."""
    count = time * ticks
    return math.floor(count + 0.5) / ticks if count < 2.0**50 else time


@kernel
def _on_tick(time: float, ticks: float, now: float) -> float:
    """A time that misses a tick only by rounding is on it, as ten delays of 0.1 end at 1.

    The tolerance is below the gap by which SPA orders two events.
    """
    tick = _nearest_tick(time, ticks)
    return max(tick, now) if abs(tick - time) <= 5e-15 * time else time


_FIRST_PART = -(2**16)  # of the uniforms for a clock's draws: mixtures and effects take those above


class Clocks(Lowered):
    def __init__(self, context: Context) -> None:
        self.context, self.layout = context, context.layout
        self.path, self.hooks = context.path, context.hooks
        events, follows = context.layout.events, self.hooks.follows_speeds
        # The events whose speeds the hooks follow.
        self.paced = [e for e in events if follows and e.speed is not None and context.motion.moves(e.speed)]
        kinds = [kind for event in self.paced for kind in context.laws.of_clock[event.name]]
        self._paced_kinds = {kind for kind in kinds if is_smooth(kind.given)}

    def earliest(self) -> tuple[int, float]:
        """The clock that is due first, the lowest in a tie, and when."""
        if not self.layout.is_scanned:
            return self.path.winners[1], self.path.due[1]
        slot, time = 0, self.path.due_time(0)
        for other in list(range(1, self.layout.slots)):
            due = self.path.due_time(other)
            if due < time:
                slot, time = other, due
        return slot, time

    def set_due(self, slot: int, time: float) -> None:
        if self.layout.is_scanned:
            self.path.due[len(self.path.due) // 2 + slot] = time
        elif time != self.path.due_time(slot):
            self.path.schedule(slot, time)

    def timing(self, slot: int, is_paced: bool = False) -> Clock:
        """A clock whose times and speed have tangents only if it is paced, or the method pathwise."""
        return plain(self.path.clocks, unless=self.hooks.is_pathwise or is_paced)[slot]

    def sample_of(self, slot: int, use: Callable[[Variate], Result]) -> Result:
        """Call `use` with the sample of an active clock."""
        laws, clock = self.context.laws, self.path.clocks[slot]
        codes = [laws.codes[kind] for kind in laws.clocks]
        return dispatch(clock.law, codes, lambda k: use(self._sample(laws.clocks[k], slot)))

    @outlined
    def ring_tangent(self, slot: int, sample: float) -> Tangent:
        """The tangent of the time at which a clock rings, if this is its sample."""
        clock = self.timing(slot)
        return self.sample_of(slot, lambda held: settled(self.hooks.ring_tangent(clock, held.at(sample))))

    @outlined
    def cancel(self, slot: int) -> None:
        clock = self.path.clocks[slot]
        if self.hooks.spans_cycles or clock.set_in > self.path.unit_began:
            age, outer = clock.age(self.path.now.value), self.hooks.place
            self.hooks.place = Evaluator(self.context, lambda at: f"event {self.layout.label(at)!r}", slot)
            if self.paced:
                self.sample_of(slot, lambda sample: self._drop_pace(sample, slot))
            self.sample_of(slot, lambda sample: self.hooks.on_cancel(sample, age))
            self.hooks.place = outer

    def cancel_all(self) -> None:
        """Tell the hooks that no running clock will ring."""
        for slot in range(self.layout.slots) if self.layout.slots else ():
            if self.path.clocks[slot].law != 0:
                self.cancel(slot)

    def argument_cells(self, kind: LawKind, clock: Clock, slot: int) -> list[tuple[Array[Dual], int]]:
        """Where a clock keeps each argument of its law."""
        path = self.path
        return [
            (plain(clock.arguments, unless=moves), k)
            if k < 3
            else (plain(path.further, unless=moves), path.further_argument(slot, k))
            for k, moves in enumerate(kind.moving)
        ]

    @outlined
    def report_pace(self, slot: int, sign: float) -> None:
        """Tell the hooks what becomes of a clock if it keeps its speed, or with `sign` -1 take that back."""
        self.sample_of(slot, lambda sample: self._report_pace(sample, slot, sign))

    def _report_pace(self, sample: Variate, slot: int, sign: float) -> None:
        if sample.kind in self._paced_kinds:
            done, speed = self.path.clocks[slot].done, self.path.clocks[slot].speed
            if speed.value > 0.0:
                shift = done.tangent + speed.tangent * ((sample.value - done.value) / speed.value)
                self.hooks.on_due(sample, settled(shift), speed, sign)
            else:
                self.hooks.on_outlast(sample, done, speed, sign)

    def _drop_pace(self, sample: Variate, slot: int) -> None:
        if sample.kind in self._paced_kinds:
            clock = self.path.clocks[slot]
            self._report_pace(sample, slot, -1.0)
            self.hooks.on_outlast(sample, clock.work_done(self.context.now), clock.speed, 1.0)

    def _sample(self, kind: LawKind, slot: int) -> Variate:
        clock = self.path.clocks[slot]
        arguments = [cells[at] for cells, at in self.argument_cells(kind, clock, slot)]
        share = clock.share if kind.shares_uniform else None
        return Variate(kind, self.context.laws.codes[kind], clock.sample, arguments, slot, share)


class _ForClock(Drawing):
    """Makes the draws in the expression that gives a clock its sample of this `number`."""

    def __init__(self, context: Context, event: Event, member: int, slot: int, number: int) -> None:
        super().__init__(context, event, member, slot)
        self._number, self._part = number, Box("part", _FIRST_PART)

    def uniform(self, depth: int) -> float:
        self._part.value = part = self._part.value - 1
        return uniform(self.stream(), self._number, part)


class Refresh(Sampler):
    """Brings one clock in line with its guard, its speed, and the event that has just fired."""

    sets_clock = True

    def __init__(self, context: Context, event: Event, member: int, slot: int, clocks: Clocks) -> None:
        super().__init__(context, event, member, slot)
        self.is_paced = event in clocks.paced
        self.clocks, self.clock = clocks, clocks.timing(slot, self.is_paced)

    def refresh(self) -> None:
        event, clock, laws = self.event, self.clock, self.context.laws
        is_active = self.truth(event.when)
        if event.clock is None:
            clock.law = laws.codes[laws.of_clock[event.name][0]] if is_active else 0
            self.clocks.set_due(self.slot, INF)
            return
        if (self._is_restarted() or not is_active) and clock.law != 0:
            self.clocks.cancel(self.slot)
            clock.law = 0
        self.clocks.set_due(self.slot, self._meeting_changes(self._due()) if is_active else INF)

    def value(self, expr: Expr) -> Dual:
        return self._drawing.value(expr) if isinstance(expr, Draw) else super().value(expr)

    def uniform(self, depth: int) -> float:
        return uniform(self.stream(), self._number, -depth)

    def variate(self, sample: Variate, is_steady: bool, depth: int) -> float:
        has_long_units = getattr(self.context.structure.run, "horizon", None) is not None
        pays = has_long_units and self.context.layout.slots <= _MOST_BLOCKS and self.hooks.draws_ahead
        if pays and is_steady and depth == 0:
            return self.drawn_ahead(sample, self._number)
        return super().variate(sample, is_steady, depth)

    def keep(self, sample: Variate) -> Dual:
        path, clock = self.path, self.path.clocks[self.slot]
        clock.law = sample.law
        for k, (cells, at) in enumerate(self.clocks.argument_cells(sample.kind, clock, self.slot)):
            cells[at] = sample.arguments[k]
        if sample.share is not None:
            clock.share = sample.share
        is_forced = self.hooks.is_forcible and path.choices == path.forced_choice
        clock.set_in = PINNED if is_forced else path.steps
        self.hooks.on_start(sample)
        return Dual(sample.value)

    def _is_restarted(self) -> bool:
        restart, names = self.event.restart, list(self.context.structure.model.events)
        if isinstance(restart, bool):
            return restart and self.path.fired >= 0
        found = False
        for name in restart:
            found = found or self.path.fired == names.index(name)
        return found

    def _meeting_changes(self, due: float) -> float:
        """Only delays that are not continuous can add up to the time of a schedule's change."""
        model, kinds = self.context.structure.model, self.context.laws.of_clock[self.event.name]
        ticks = model.events[CHANGES].ticks if model.has_changes and self.event.name != CHANGES else 0
        if not ticks or all([kind.family.kind == "continuous" for kind in kinds]):  # noqa: C419
            return due
        return _on_tick(due, float(ticks), self.context.now.value)

    def _due(self) -> float:
        speed = None if self.event.speed is None else self.real(self.event.speed)
        if speed is not None and not 0.0 <= speed.value < INF:
            raise self.fault("a speed must be finite and at least 0, got {}", speed.value)
        old_argument = self._drop_if_old() if self.context.has_cycles else 0.0
        if self.clock.law != 0:
            return self.path.due_time(self.slot) if speed is None else self._change_speed(speed)
        due = self._start(speed)
        is_redrawn = self.hooks.verifies and old_argument > 0.0
        if is_redrawn and abs(self.clock.arguments[0].value - old_argument) > 1e-9 * old_argument:
            raise Fault(old_clock, member=self.slot)
        return due

    def _drop_if_old(self) -> float:
        """A clock that outlives a cycle must be memoryless, and is drawn again. Returns its old argument."""
        clock, argument = self.clock, 0.0
        if self.context.stale.mask.value & NEW_CYCLE and clock.law != 0:
            if self.hooks.verifies and not clock.is_memoryless():
                raise Fault(old_clock, member=self.slot)
            argument, clock.law = clock.arguments[0].value, 0
            self.path.redrawn += 1
        return argument

    def _start(self, speed: Dual | None) -> float:
        assert self.event.clock is not None
        clock = self.clock
        self._number = clock.draws
        clock.draws = self._number + 1
        if is_random(*law_expressions(self.event.clock)):
            self._drawing = _ForClock(self.context, self.event, self.member, self.slot, self._number)
        delay = self.sample(self.event.clock).value
        if not delay >= 0.0:
            raise self.fault(f"`{self.event.clock}` gave the delay {{}}; a delay must be at least 0", delay)
        now = self.context.now
        clock.sample, clock.since = delay, now
        if self.event.ticks:
            return _nearest_tick(now.value + delay, float(self.event.ticks))
        if speed is None:
            return now.value + delay
        clock.done, clock.speed = Dual(0.0), speed
        self._report_pace(1.0)
        return now.value + delay / speed.value if speed.value > 0.0 else INF

    def _change_speed(self, speed: Dual) -> float:
        """A speed that moves with the parameters may change in its derivative alone."""
        assert self.event.speed is not None
        clock, now, due = self.clock, self.context.now, self.path.due_time(self.slot)
        if self.event.name in self.context.structure.model.finishing and due <= now.value:
            return due
        has_changed = speed.value != clock.speed.value
        if self.context.laws.motion.moves(self.event.speed) or has_changed:
            done = clock.work_done(now)
            if has_changed:
                left = max(0.0, clock.sample - done.value)
                due = now.value + left / speed.value if speed.value > 0.0 else INF
            self._report_pace(-1.0)
            clock.done, clock.since, clock.speed = done, now, speed
            self._report_pace(1.0)
        return due

    def _report_pace(self, sign: float) -> None:
        if self.is_paced:
            self.clocks.report_pace(self.slot, sign)
