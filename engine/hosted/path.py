"""One path of a program: a replication, a chain of cycles, or one long path.

The hooks see it in segments of many events, each as if it were one transition: first its samples, then its
rewards. A reward is thus also weighted by a few scores that follow it, which have mean zero given the reward.
Hooks that do not pool their samples get a new segment at each one.
"""

from __future__ import annotations

import hashlib
import math
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from gsmp.engine.hosted.cycles import Delays
from gsmp.engine.hosted.draws import Draws
from gsmp.engine.hosted.environment import Environment, Function, Parameters
from gsmp.engine.hosted.faults import ProgramError, described, original
from gsmp.engine.hosted.observing import Cell, attached
from gsmp.engine.hosted.tallies import Tallies
from gsmp.engine.hosted.traced import Ledger, Traced, dual_of, running, value_of
from gsmp.engine.memory.columns import Columns
from gsmp.engine.memory.path import INF, NEVER
from gsmp.engine.memory.tangents import ZERO, Dual, Tangent, is_zero, node_of
from gsmp.engine.paths.runner import ZERO_TIME_EVENTS
from gsmp.engine.step.hooks import Hooks
from gsmp.engine.step.randomness import UNIT_KEYS, WARM_UP_KEYS, bits
from gsmp.errors import ModelError, SimulationError
from gsmp.laws.base import checks_later
from gsmp.runs import Regenerative, Terminating, warmup_of
from gsmp.structure import Structure

_LONGEST_SEGMENT = 4096  # events
_MOST_EVENTS = 1_000_000  # in a unit that has no horizon
KEEP_INSIDE = "make everything that changes inside the function that from_simpy is given"


@dataclass(frozen=True, eq=False)
class Setting:
    """All that a path depends on but its number. `traced` holds the tangents of parameters."""

    function: Function
    structure: Structure
    columns: Columns
    seed: int
    hooks: Hooks
    traced: Mapping[str, np.ndarray]
    tracked: Sequence[int] = ()
    width: int = 0

    def key(self, unit: int, part: int = UNIT_KEYS) -> int:
        digest = hashlib.blake2b(str(self.seed).encode(), digest_size=8).digest()
        return bits(int.from_bytes(digest, "big") >> 2, unit, part)


class Totals:
    """The sums over the units that have been closed."""

    def __init__(self, setting: Setting) -> None:
        self.columns = np.zeros(setting.columns.size)
        self.rows = np.zeros((len(setting.tracked), setting.width))
        self.kept: list[list[float]] = []


class ProgramPath:
    """With cycles, `unit` is that of the time before the first mark. `watchers` follow each event."""

    def __init__(self, setting: Setting, unit: int, totals: Totals | None = None) -> None:
        self.setting, self.unit, self.totals = setting, unit, totals or Totals(setting)
        self.run, model = setting.structure.run, setting.structure.model
        self.steps, self.has_ended, self.last_unit = 0, False, NEVER
        self.watchers: list[Callable[[Any, list[Any]], None]] = []
        self.closed: deque[list[float]] = deque(maxlen=1)  # the columns of its last units
        self.cells = [Cell() for _ in range(setting.columns.size)]
        self.hooks = attached(setting.hooks, self.cells, setting.tracked, setting.width)
        self.ledger = ledger = Ledger(self.hooks)
        self.values: dict[str, Any] = {**model.constants, **model.parameters}
        for name, row in setting.traced.items():
            self.values[name] = Traced(model.parameters[name], Tangent(row), frozenset([name]), ledger)
        has_cycles = isinstance(self.run, Regenerative)
        self.tallies = Tallies(setting.columns, self.cells, self.values, ledger)
        self.draws = Draws(ledger, setting.key(unit, WARM_UP_KEYS if has_cycles else UNIT_KEYS), self._settle)
        self.env = Environment(self.draws, self.tallies)
        self._is_started, self._is_warming, self._fault = False, has_cycles, ""
        self._unit_began, self._still = 0, (-1.0, 0)
        is_bounded = has_cycles or (isinstance(self.run, Terminating) and self.run.horizon is None)
        self._most_steps = getattr(self.run, "max_events", None) or (_MOST_EVENTS if is_bounded else NEVER)
        self._segment = min(self.hooks.longest_segment or _LONGEST_SEGMENT, self._most_steps + 1)
        if has_cycles:
            self._delays = Delays(self.env, self.draws)
            self.tallies.mark = (str(setting.structure.ending_on), self._regenerate)
        elif setting.structure.ending is not None:
            self.watchers.append(self._test_stop)

    def replicate(self, look: Callable[[], None]) -> None:
        """Run a whole replication, and add it to the totals."""
        assert isinstance(self.run, Terminating)
        if warmup := warmup_of(self.run):
            self.advance(warmup, look)
            self.tallies.discard()
        self.advance(self.run.horizon or INF, look)
        self.close()

    def advance(self, end: float, look: Callable[[], None] = lambda: None, last_step: int = NEVER) -> None:
        """Go on to the time `end`, until the last unit has ended, or until `last_step` is taken."""
        is_paused = True
        while is_paused and self.steps < last_step:
            with self.guarded():
                count = min(self._segment, last_step - self.steps)
                is_paused = self.take_steps(end, count) == count
                if not is_paused and end < INF and not self.has_ended:
                    self.tallies.integrate(end)  # first, as a level may read the clock
                    self.env.move_to(end)
                self._move_time()
                self._settle()
            self._check_progress()
            look()

    def close(self) -> None:
        """End a replication, or a slice of one long path."""
        with self.guarded():
            self.tallies.close()
            self._bank()

    def take_steps(self, end: float, count: int) -> int:
        """Take up to `count` of the events that are due before `end`. Returns how many."""
        if not self._is_started:
            self._start()
        is_plain = not (self.setting.columns.integrals or self.watchers or self.tallies.mark)
        taken = self.env.step_until(end, count) if is_plain else self._take_singly(end, count)
        self.steps += taken
        return taken

    def _take_singly(self, end: float, count: int) -> int:
        tallies, is_pathwise = self.tallies, self.hooks.is_pathwise
        queue, step = self.env.agenda, super(Environment, self.env).step
        for taken in range(count):
            if self.has_ended or not queue or (time := queue[0][0]) >= end:
                return taken
            if is_pathwise or time > tallies.now:
                tallies.integrate(time)
            if self.watchers:
                self._watched(step)
            else:
                step()
        return count

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """For all code that may run the program's own."""
        tokens = running.set(self.ledger), checks_later.set(True)
        try:
            yield
        except (Exception, SystemExit) as error:
            if isinstance(cause := original(error), KeyboardInterrupt):
                raise cause from None
            raise self.error(f"the program failed\n{described(cause)}", ProgramError) from cause
        finally:
            running.reset(tokens[0])
            checks_later.reset(tokens[1])
        if self.ledger.stale:
            raise ModelError(f"the program is not repeatable: {self.ledger.stale}; {KEEP_INSIDE}")
        if self._fault:
            raise self.error(self._fault)

    def error(self, cause: str, kind: type[SimulationError] = SimulationError) -> SimulationError:
        where = f"replication {self.unit}, " if isinstance(self.run, Terminating) else ""
        if isinstance(self.run, Regenerative):
            where = "before the first cycle of a block, " if self._is_warming else f"cycle {self.unit}, "
        source = self.setting.structure.model.source
        moment = f"seed {self.setting.seed}, {where}time {value_of(self.env.now):.6g}"
        return kind(f"{source + ': ' if source else ''}{moment}: {cause}")

    def _start(self) -> None:
        self._is_started = True
        self.hooks.on_begin()
        started: Any = self.setting.function(self.env, Parameters(**self.values))
        if isinstance(started, Generator):
            self.env.process(started)

    def _watched(self, step: Callable[[], None]) -> None:
        event = self.env.agenda[0][-1]
        callbacks = list(event.callbacks or ())
        step()
        for watcher in self.watchers:
            watcher(event, callbacks)

    def _test_stop(self, event: Any, callbacks: list[Any]) -> None:
        assert self.setting.structure.ending is not None
        self.has_ended = bool(self.tallies.value(self.setting.structure.ending))

    def _move_time(self) -> None:
        if self.hooks.is_pathwise or value_of(self.env.now) != value_of(self.tallies.now):
            self.tallies.integrate(self.env.now)

    def _settle(self) -> None:
        """End a segment."""
        self._move_time()
        hooks, now = self.hooks, Dual(dual_of(self.env.now).value)
        if hooks.has_tangents:
            self.draws.flush()
            hooks.path.steps = self.steps
            hooks.path.now = hooks.on_time(now, None)
        self.tallies.settle()

    def _bank(self) -> None:
        cells, totals, hooks = self.cells, self.totals, self.hooks
        hooks.on_close()
        if not self._is_warming:
            self.closed.append(values := [cell.value for cell in cells])
            totals.columns += values
            for row, column in enumerate(self.setting.tracked):
                if not is_zero(tangent := cells[column].tangent):
                    totals.rows[row] += node_of(tangent)
            if self.setting.columns.kept:
                totals.kept.append([cells[column].value for column in self.setting.columns.kept])
        for cell in cells:
            cell.value, cell.tangent = 0.0, ZERO

    def _regenerate(self, value: Any) -> None:
        """The program has recorded its mark."""
        ending = self.setting.structure.ending
        if self.has_ended or running.get() is not self.ledger:
            return
        if ending is not None and not self.tallies.value(ending):
            return
        if fault := self._delays.find():
            self._fault, self.has_ended = f"regenerate: this is no regeneration, because {fault}", True
            return
        self._settle()
        self.hooks.on_cycle_end()
        self._bank()
        self.unit, self._unit_began, self._is_warming = self.unit + 1, self.steps, False
        self.has_ended = self.unit >= self.last_unit
        self.draws.rekey(self.setting.key(self.unit))
        self._delays.redraw()

    def _check_progress(self) -> None:
        now = value_of(self.env.now)
        if now != self._still[0]:
            self._still = (now, self.steps)
        elif self.steps - self._still[1] > ZERO_TIME_EVENTS:
            raise self.error(f"over {ZERO_TIME_EVENTS:,} events were processed without time moving")
        if math.isnan(now):
            raise self.error("a delay is not a number")
        if self.steps - self._unit_began > self._most_steps:
            advice = "give a horizon, or raise the limit"
            if isinstance(self.run, Regenerative):
                advice = f"the program may be unstable, or never record {self.run.on!r}"
            raise self.error(f"it has not ended in {self._most_steps:,} events (max_events); {advice}")
