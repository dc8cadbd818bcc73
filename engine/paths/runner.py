"""Running a machine for a block of replications or cycles, or for a stretch of time, on either loop."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Generator
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from gsmp.engine.memory.path import INF, NEVER, OPENING
from gsmp.engine.paths.machine import Machine, Saved
from gsmp.engine.step import operations as op
from gsmp.engine.step.faults import no_event
from gsmp.runs import Regenerative

Sums = dict[str, np.ndarray]  # all add up over blocks, except "kept"
ZERO_TIME_EVENTS = 1_000_000
_SECONDS_BETWEEN_LOOKS, _SHORTEST_STRIDE, _LONGEST_STRIDE = 0.02, 16, 2**21


class Position(NamedTuple):
    """Where one long path stands, and how many of its events have been counted."""

    path: Saved
    counted: int


class Stall:
    """Notices an endless run of events that take no time."""

    def __init__(self, machine: Machine) -> None:
        self._machine, self._moment, self._since = machine, (-1, -1.0), 0
        self._has_cycles = isinstance(machine.program.structure.run, Regenerative)

    def check(self) -> None:
        path, layout = self._machine.path, self._machine.layout
        moment, steps = (0 if self._has_cycles else path.unit, path.now.value), path.steps
        if moment != self._moment or steps < self._since:
            self._moment, self._since = moment, steps
        elif steps - self._since > ZERO_TIME_EVENTS + 4 * layout.slots:
            raise self._machine.error(
                f"event {layout.events[path.fired].name!r}: over {ZERO_TIME_EVENTS:,} events fired at time "
                f"{moment[1]:.6g} without time moving; a clock with no delay needs a `when` that its effect "
                "makes false"
            )


class Runner:
    """`look` is called every so often while a block runs, and may raise to abandon it."""

    def __init__(
        self, machine: Machine, look: Callable[[], None] = lambda: None, on_simpy: bool = True
    ) -> None:
        self.machine, self.look, self._on_simpy = machine, look, on_simpy and not machine.compiled
        self._has_cycles = isinstance(machine.program.structure.run, Regenerative)
        self._stall, self._stride = Stall(machine), _SHORTEST_STRIDE
        self.counted = 0  # events

    @property
    def events(self) -> int:
        return self.machine.events

    def position(self) -> Position | None:
        return Position(self.machine.save(), self.counted)

    def change_path(self, number: int) -> None:
        """Begin one long path again, on other random numbers."""
        self.machine.reset(number)

    def units(self, first: int, count: int) -> Sums:
        """The sums over `count` replications or cycles. They depend on nothing but the seed and `first`."""
        return self.machine.attempt(partial(self._units, first, count))

    def until(self, end: float) -> Sums:
        """Carry one long path on to its last event before `end`, and take the sums since the last call."""
        machine, saved = self.machine, self.machine.save()
        if machine.layout.model.has_changes:  # a period ends with the change at `end`, however that rounds
            end *= 1 + 1e-13

        def stretch() -> Sums:
            machine.path.until = end
            self.proceed()
            if machine.path.next_due == INF:
                machine.raise_fault(no_event)
            return self.closed()

        return machine.attempt(stretch, lambda: machine.restore(saved))

    def closed(self) -> Sums:
        """End a slice of a long path here, and take its sums."""
        self.machine.operate(op.CLOSE)
        self.machine.operate(op.BANK)
        return self.take(1)

    def take(self, units: int) -> Sums:
        machine, program = self.machine, self.machine.program
        columns, rows = machine.take_sums()
        events, self.counted = machine.events - self.counted, machine.events
        found: dict[str, Any] = {
            "units": units,
            "events": events,
            "work": 0,
            "columns": columns,
            "rows": rows,
        }
        if self._has_cycles:
            found |= {
                "redrawn": machine.path.redrawn,
                "reference": units * np.array(list(machine.path.reference)),
            }
        if program.columns.kept:
            found["kept"] = machine.take("kept").reshape(units, -1)
        found |= program.hooks.collect(machine)
        found["work"] += events
        return {name: np.asarray(value, float) for name, value in found.items()}

    def proceed(self, last_step: int = NEVER) -> int:
        """Run until the last unit ends, the next event is not due before `until`, or `last_step` is taken."""
        work = self.machine.work
        work.last_step = last_step
        if self._on_simpy:
            import simpy

            env, work.stride = simpy.Environment(), 1
            return cast(int, env.run(env.process(self._process(env))))
        while True:
            work.stride, began = self._stride, time.perf_counter()
            if (status := self.machine.operate(op.RUN)) != op.PAUSED:
                return status
            if time.perf_counter() - began < _SECONDS_BETWEEN_LOOKS:  # pauses change no result
                self._stride = min(2 * self._stride, _LONGEST_STRIDE)
            self._stall.check()
            self.look()

    def _process(self, env: Any) -> Generator[Any, None, int]:
        operate, work, next_look = self.machine.operate, self.machine.work, 0.0
        while (status := operate(op.RUN)) == op.PAUSED:
            if (now := time.perf_counter()) > next_look:
                next_look = now + _SECONDS_BETWEEN_LOOKS
                self._stall.check()
                self.look()
            yield env.timeout(work.delay)
        return status

    def _units(self, first: int, count: int) -> Sums:
        machine, program, self.counted = self.machine, self.machine.program, 0
        machine.reset(first - 1 if self._has_cycles else first)
        program.hooks.restart(machine)
        if program.columns.kept:
            machine.allocate("kept", count * len(program.columns.kept))
        if self._has_cycles:  # what comes before the first regeneration does not count
            machine.work.is_warming = True
            self._up_to(first, first)
            machine.work.is_warming = False
            machine.clear_sums()
        program.hooks.collect(machine)
        self._up_to(first + (1 if program.hooks.closes_cycles else count), first + count)
        found = self.take(count)
        if machine.path.phase == OPENING:  # the clocks that run on are checked as the next cycle opens
            machine.step()
            found["redrawn"] = np.asarray(machine.path.redrawn, float)
            self._check_time_moves()
        return found

    def _up_to(self, first_stop: int, last: int) -> None:
        self.machine.path.unit_limit, self.machine.path.last_unit = first_stop, last
        if self.proceed() != op.FINISHED:
            self.machine.raise_fault(no_event)

    def _check_time_moves(self) -> None:
        """A loop that stops time makes cycles of no length, so a block can end in the middle of it."""
        path, work = self.machine.path, self.machine.work
        path.until, path.unit_limit = math.nextafter(path.now.value, INF), NEVER
        while path.next_due < path.until:
            path.pause_at, work.top = (
                path.steps + _SHORTEST_STRIDE,
                work.base,
            )  # no tangent is needed any more
            self.machine.operate(op.ADVANCE)
            self._stall.check()
            self.look()
