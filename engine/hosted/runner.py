"""Running a program for a block of replications or cycles, or for a stretch of one long path."""

from __future__ import annotations

import json
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gsmp.engine.hosted.faults import ProgramError, original
from gsmp.engine.hosted.path import ProgramPath, Setting, Totals
from gsmp.engine.hosted.repeating import Generators, Trail, check_cycles, check_repeats, differing, plain
from gsmp.engine.hosted.tallies import names_read
from gsmp.engine.hosted.traced import value_of
from gsmp.engine.memory.path import INF
from gsmp.engine.paths.runner import Sums
from gsmp.errors import PoolFull
from gsmp.runs import Regenerative, Terminating

TELLS_APART = "code that treats a plain float differently"
_CYCLES_PER_CHECK, _REPLICATIONS_PER_CHECK = 64, 256
_TRAIL_EVENTS, _EVENTS_BETWEEN_TRAILS = 150, 20_000
_one_at_a_time = threading.RLock()  # a program may keep its state in its module, and reset it as it starts


def leaked(leaks: dict[str, str]) -> PoolFull:
    """What makes the work begin again, with a model that knows of these leaks."""
    return PoolFull(json.dumps(leaks, sort_keys=True))


def refusals(setting: Setting, error: ProgramError, work: Callable[[Setting], Any]) -> dict[str, str]:
    """The parameters without whose tracing `work` runs. Raises the error of the program itself, if any."""
    work(plain(setting))
    leaks = {}
    for name, row in setting.traced.items():
        try:
            work(replace(setting, traced={name: row}))
        except ProgramError as failure:
            leaks[name] = f"code that needs a plain float ({original(failure.__cause__ or failure)})"
    return leaks or dict.fromkeys(setting.traced, "code that needs a plain float")


class ProgramRunner:
    """Gives the sums of `gsmp.engine.paths.runner.Runner`, and `seen`: whether each name read has come.

    A leak of a parameter that is not `known` to have one voids all sums so far, so it raises `leaked`.
    """

    def __init__(self, setting: Setting, known: Collection[str], look: Callable[[], None]) -> None:
        self.setting, self._known, self._look = setting, known, look
        self._names, self._generators = names_read(setting.structure), Generators(setting.function)
        self.path: ProgramPath | None = None
        self._done = self._counted = 0  # events of the paths before this one, and of all that were taken
        self._seen = np.zeros(len(self._names))
        self._trail: Trail | None = None
        self._next_trail = 0

    @property
    def events(self) -> int:
        return self._done + (self.path.steps if self.path else 0)

    def units(self, first: int, count: int) -> Sums:
        """The sums over `count` replications or cycles. They depend on nothing but the seed and `first`."""

        def work(setting: Setting) -> Totals:
            return ProgramRunner(setting, setting.traced, self._look).totals(first, count)

        with _one_at_a_time, self._watching(work):
            self._check_memory()
            with self._generators.unused(partial(work, self.setting)):
                totals = self.totals(first, count)
            self._check_memory()
        return self._take(totals, count)

    def until(self, end: float) -> Sums:
        """Carry one long path on to `end`, and take the sums since the last call."""
        path = self.path or self._begin(0)
        path.totals = Totals(self.setting)
        with self._watching(lambda setting: ProgramPath(setting, path.unit).advance(end)):
            with self._generators.unused():
                path.advance(end, self._looked)
                path.close()
            self._finish(path)
        return self._take(path.totals, 1)

    def position(self) -> None:
        """A running generator cannot be stored."""

    def change_path(self, number: int) -> None:
        self._begin(number)

    def _begin(self, unit: int, totals: Totals | None = None) -> ProgramPath:
        self._done = self.events
        self.path = ProgramPath(self.setting, unit, totals)
        return self.path

    def totals(self, first: int, count: int) -> Totals:
        totals = Totals(self.setting)
        if isinstance(self.setting.structure.run, Regenerative):
            path = self._begin(first - 1, totals)
            path.last_unit, path.closed = first + count, deque(maxlen=1 + count // _CYCLES_PER_CHECK)
            path.advance(INF, self._looked)
            self._finish(path)
            check_cycles(path, path.closed)
        else:
            for unit in range(first, first + count):
                (path := self._begin(unit, totals)).replicate(self._looked)
                self._finish(path)
                if self.setting.traced and unit % _REPLICATIONS_PER_CHECK == 0:
                    self._check_untraced(path)
        return totals

    def _check_untraced(self, path: ProgramPath) -> None:
        """A program can tell a traced number from a float by `type`, or by an error that it catches."""

        def agrees(first: ProgramPath, second: ProgramPath) -> bool:
            return np.allclose(first.closed[-1], second.closed[-1], 1e-7, 1e-9, equal_nan=True)

        def again(setting: Setting) -> ProgramPath:
            (twin := ProgramPath(setting, path.unit)).replicate(self._look)
            return twin

        if not agrees(path, twin := again(setting := plain(self.setting))):
            if not agrees(twin, again(setting)):
                raise differing()
            rows = self.setting.traced.items()
            names = [
                name
                for name, row in rows
                if not agrees(twin, again(replace(self.setting, traced={name: row})))
            ]
            self._check_leaks(dict.fromkeys(names or self.setting.traced, TELLS_APART))

    def _looked(self) -> None:
        assert self.path
        self._check_leaks(self.path.ledger.leaks)
        self._look()

    def _finish(self, path: ProgramPath) -> None:
        self._check_leaks(path.ledger.leaks)
        if not (isinstance(path.run, Terminating) or path.has_ended or value_of(path.env.peek()) < INF):
            raise path.error("the program has no event left, so it has no long run")
        self._seen += [path.tallies.has_seen(*name) for name in self._names]

    def _check_leaks(self, leaks: dict[str, str]) -> None:
        if fresh := {name: use for name, use in leaks.items() if name not in self._known}:
            raise leaked(fresh)

    @contextmanager
    def _watching(self, work: Callable[[Setting], Any]) -> Iterator[None]:
        """An error that only a traced number causes is one more kind of leak."""
        try:
            yield
        except ProgramError as error:
            if self.setting.traced:
                self._check_leaks(refusals(self.setting, error, work))
            raise

    def _check_memory(self) -> None:
        """Now and then, see that all that has run so far has left the program as it was."""
        if self.events >= self._next_trail:
            self._next_trail = self.events + max(_EVENTS_BETWEEN_TRAILS, self.events // 3)
            trail = Trail(plain(self.setting), _TRAIL_EVENTS)
            self._trail = self._trail or trail
            check_repeats(self._trail, trail)

    def _take(self, totals: Totals, units: int) -> Sums:
        events, self._counted = self.events - self._counted, self.events
        found: dict[str, Any] = {"units": units, "events": events, "work": events, "seen": self._seen}
        found |= {"columns": totals.columns, "rows": totals.rows}
        if isinstance(self.setting.structure.run, Regenerative):
            found |= {"redrawn": 0, "reference": []}
        if self.setting.columns.kept:
            found["kept"] = totals.kept
        self._seen = np.zeros(len(self._names))
        return {name: np.array(value, float) for name, value in found.items()}
