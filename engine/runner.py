"""Running a path for a block of replications or cycles, or for a stretch of time, on either loop."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator
from typing import Any, cast

import numpy as np

from gsmp.engine import registers as r
from gsmp.engine.path import Overflow, Path
from gsmp.runs import Regenerative, Terminating

Sums = dict[str, np.ndarray]  # all add up over blocks, except "kept"
ZERO_TIME_EVENTS = 1_000_000
_SECONDS_BETWEEN_LOOKS, _LONGEST_STRIDE = 0.02, 2**21


class Stall:
    """Notices an endless run of events that take no time."""

    def __init__(self, path: Path) -> None:
        self._path, self._moment, self._since = path, (-1, -1.0), 0

    def check(self) -> None:
        path = self._path
        moment, steps = (path.I[r.UNIT], path.F[r.NOW]), path.I[r.STEPS]
        if moment != self._moment or steps < self._since:
            self._moment, self._since = moment, steps
        elif steps - self._since > ZERO_TIME_EVENTS + 4 * path.program.layout.slots:
            name = path.program.layout.events[path.I[r.FIRED]].name
            raise path.error(
                f"event {name!r}: over {ZERO_TIME_EVENTS:,} events fired at time {moment[1]:.6g} without "
                "time moving; a clock with no delay needs a `when` that its effect makes false"
            )


class Runner:
    """`look` is called every so often while a block runs, and may raise to abandon it."""

    def __init__(self, path: Path, look: Callable[[], None] = lambda: None, on_simpy: bool = True) -> None:
        self.path, self.look, self._on_simpy = path, look, on_simpy and not path.compiled
        self._stall, self._stride = Stall(path), 16
        self.counted = 0

    def units(self, first: int, count: int) -> Sums:
        """The sums over `count` replications or cycles. They depend on nothing but the seed and `first`."""
        while True:
            try:
                return self._units(first, count)
            except Overflow:
                continue

    def until(self, end: float) -> Sums:
        """Carry one long path on to its last event before `end`, and take the sums since the last call."""
        path = self.path
        saved = path.save()
        while True:
            try:
                path.F[r.UNTIL] = end
                self.proceed()
                if path.F[r.NEXT] == r.INF:
                    path.raise_for(r.STUCK)
                path.call(r.CLOSE)
                path.call(r.BANK)
                return self.take(1)
            except Overflow:
                path.restore(saved)

    def _units(self, first: int, count: int) -> Sums:
        path, self.counted = self.path, 0
        has_cycles = isinstance(path.program.structure.run, Regenerative)
        path.reset(first - has_cycles)
        path.V[r.WARMING] = int(has_cycles)
        if path.driver:
            path.driver.restart(path)
        if path.program.kept:
            path.give(r.KEEP, count * len(path.program.kept))
        if has_cycles:
            self._up_to(first, first)
            path.V[r.WARMING] = 0
            self.discard()
        elif path.driver:
            path.driver.collect(path)
        self._up_to(first + (1 if path.program.recorder.per_cycle else count), first + count)
        found = self.take(count)
        if path.I[r.PHASE] == r.OPENING:  # the clocks that run on are checked as the next cycle opens
            path.I[r.PAUSE_AT] = path.I[r.STEPS] + 1
            path.call(r.ADVANCE)
            found["redrawn"] = np.asarray(path.I[r.REDRAWN], float)
        return found

    def _up_to(self, first_stop: int, last: int) -> None:
        path = self.path
        path.I[r.UNIT_LIMIT], path.I[r.LAST_UNIT] = first_stop, last
        if self.proceed() != r.DONE_ALL:
            path.raise_for(r.STUCK)

    def discard(self) -> None:
        path = self.path
        start, size = path.program.layout.sums, path.program.columns.size
        path.F[start : start + size], path.G[start : start + size] = [0.0] * size, [0] * size
        if path.driver:
            path.driver.collect(path)
        if path.program.recorder.tallies:
            path.take(r.BUFFERS)

    def take(self, units: int) -> Sums:
        path, layout = self.path, self.path.program.layout
        columns, rows = path.take_sums()
        events, self.counted = path.events - self.counted, path.events
        found: dict[str, Any] = {
            "units": units,
            "events": events,
            "work": events,
            "columns": columns,
            "rows": rows,
        }
        if isinstance(path.program.structure.run, Regenerative):
            reference = path.F[layout.reference : layout.reference + len(layout.homes)]
            found |= {"redrawn": path.I[r.REDRAWN], "reference": units * np.array(reference, float)}
        if path.program.recorder.tallies:
            found["tallies"] = path.take(r.BUFFERS)
        if path.program.kept:
            found["kept"] = path.take(r.KEEP).reshape(units, -1)
        if path.driver:
            found |= path.driver.collect(path)
            found["work"] += events
        return {name: np.asarray(value, float) for name, value in found.items()}

    def proceed(self, last_step: int = 2**62) -> int:
        """Run until the last unit ends, the next event is not due before UNTIL, or STEPS is `last_step`."""
        if self._on_simpy:
            import simpy

            env = simpy.Environment()
            return cast(int, env.run(env.process(self._process(env, last_step))))
        path = self.path
        while True:
            path.I[r.PAUSE_AT] = min(path.I[r.STEPS] + self._stride, last_step)
            began = time.perf_counter()
            code = path.call(r.RUN, driven=True)
            if code != r.PAUSED or self._has_arrived(last_step):
                return code
            if time.perf_counter() - began < _SECONDS_BETWEEN_LOOKS:  # pauses change no result
                self._stride = min(2 * self._stride, _LONGEST_STRIDE)
            self._stall.check()
            self.look()

    def _process(self, env: Any, last_step: int) -> Generator[Any, None, int]:
        path = self.path
        F, I, due = path.F, path.I, 0.0
        while True:
            I[r.PAUSE_AT] = min(I[r.STEPS] + 1, last_step)
            code = path.call(r.RUN, driven=True)
            if code != r.PAUSED or self._has_arrived(last_step):
                return code
            if (now := time.perf_counter()) > due:
                due = now + _SECONDS_BETWEEN_LOOKS
                self._stall.check()
                self.look()
            yield env.timeout(min(F[r.NEXT], F[r.HORIZON]) - F[r.NOW])

    def _has_arrived(self, last_step: int) -> bool:
        path = self.path
        if path.I[r.STEPS] >= last_step:
            return True
        return path.F[r.NEXT] >= path.F[r.UNTIL] and not isinstance(path.program.structure.run, Terminating)
