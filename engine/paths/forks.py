"""Forks: two copies of a path, changed in one way each, that run on shared random numbers.

They run until their replication or cycle ends, or until they meet, after which their futures are the
same. To help them meet, both take fresh keys and draw their exponential clocks again at times fixed in
advance, which leaves the law of each as it was.
"""

from __future__ import annotations

from typing import Annotated

from gsmp.engine.lowering.primitives import Fault
from gsmp.engine.memory.columns import FIRST_INTEGRAL
from gsmp.engine.memory.path import INF, MEMORYLESS, PINNED, Path
from gsmp.engine.memory.records import ELSEWHERE, Array, size_of
from gsmp.engine.memory.workspace import Workspace
from gsmp.engine.paths.driver import Driver
from gsmp.engine.paths.machine import Machine
from gsmp.engine.step import operations as op
from gsmp.engine.step.faults import no_event, too_many_events
from gsmp.engine.step.randomness import ESTIMATOR_KEYS, bits, uniform
from gsmp.kernels import outlined
from gsmp.runs import warmup_of

FIRST, SECOND = 1, 2
_MOST_STEPS = 20_000_000
_CELLS_PER_STEP = 60  # copying so many costs about as much as a step
_FIXED_CELLS = 40  # what a path's own fields count for; seeded results depend on it


class ForkSpace(Workspace):
    before: Annotated[Path, ELSEWHERE]  # the path as it was before the step in hand
    first: Annotated[Path, ELSEWHERE]
    second: Annotated[Path, ELSEWHERE]
    running: int  # FIRST or SECOND while a machine has that fork, else 0
    gap: Annotated[Array[float], ELSEWHERE]  # by column: the first fork's value less the second's
    first_outcome: int  # a column, or 0 if no outcome is tracked
    warmup: float
    is_exact: bool  # reals must be equal to the bit for forks to meet, because the model compares them
    fork_steps: int
    other_work: int  # in steps
    randoms: int  # how many numbers the estimator has used

    def faulty_fork(self) -> Path | None:
        running, self.running = self.running, 0
        return {FIRST: self.first, SECOND: self.second}.get(running)


def prepare(machine: Machine) -> None:
    columns = machine.program.columns
    for name in ("before", "first", "second"):
        machine.allocate_path(name)
    machine.allocate("gap", columns.size)
    has_outcomes = max(machine.program.tracked, default=0) >= columns.first_outcome
    machine.work.first_outcome = columns.first_outcome if has_outcomes else 0
    machine.work.warmup = warmup_of(machine.program.structure.run)


class Forks(Driver):
    work: ForkSpace

    @outlined
    def random_bits(self) -> int:
        """Bits for the estimator's own choices, which no event shares."""
        self.work.randoms += 1
        return bits(bits(self.path.seed, self.path.unit, ESTIMATOR_KEYS), self.work.randoms, 0)

    def random_level(self) -> float:
        return uniform(self.random_bits(), 0, 0)

    @outlined
    def copy(self, source: Path, target: Path) -> None:
        """All but the tangents."""
        used, words = source.used, len(source.words)
        old, new = source.heap, target.heap
        for cell in range(used):
            new[cell].value = old[cell].value
        old_words, new_words = source.words, target.words
        for word in range(words):
            new_words[word] = old_words[word]
        self.work.other_work += 1 + (used + words + (_FIXED_CELLS - sum(size_of(Path)))) // _CELLS_PER_STEP

    def copy_with_tangents(self, source: Path, target: Path) -> None:
        self.copy(source, target)
        old, new = source.heap, target.heap
        for cell in range(source.used):
            new[cell].tangent = old[cell].tangent

    def remember(self) -> None:
        """Keep the path as it is before a step, for forks to start from."""
        before = self.work.before
        self.copy_with_tangents(self.path, before)
        before.unit_limit = self.path.unit + 1

    @outlined
    def split(self) -> None:
        self.copy(self.work.before, self.work.first)
        self.copy(self.work.before, self.work.second)

    def glance(self, time: float, slack: float) -> bool:
        """Run the forks just past their parting. Returns whether the gap is known already."""
        ended = self._run_both(time)
        if ended == 2:
            self._close_both()
            return True
        if ended == 1 or not self._have_met(time, slack):
            return False
        return self._take_gap(time, True) <= 100.0 * slack or self.work.first_outcome == 0

    def finish(self, time: float, pace: float, slack: float) -> None:
        """Run the forks from `time` until the gap is known. `pace` is a usual time between events."""
        work, first, second = self.work, self.work.first, self.work.second
        stretch = pace * max(8, len(first.clocks)) if pace > 0.0 else INF
        while True:
            time += stretch
            ended = self._run_both(time)
            if ended == 2:
                return self._close_both()
            # One fork is renewed even if the other has ended: that end tells of the numbers that they share.
            key = self.random_bits()
            self._renew(first, time, key)
            self._renew(second, time, key)
            if ended == 0 and self._have_met(time, slack):
                break
            stretch *= 1.1
        if self._take_gap(time, True) <= 100.0 * slack or work.first_outcome == 0:
            return None
        # An outcome needs the rest of the path, which is now the same for both.
        self._run_to(first, FIRST, INF)
        self.copy(first, second)
        for column in range(work.first_outcome):
            second.cells[column].value -= work.gap[column]
        return self._close_both()

    def _on_fork(self, operation: int, fork: Path, which: int) -> int:
        self.work.running = which
        status = self.operate(operation, fork, self.work.fork_machine)
        self.work.running = 0
        return status

    @outlined
    def _run_to(self, fork: Path, which: int, time: float) -> bool:
        """Run a fork up to `time`. Returns whether it has ended, now or before."""
        if fork.unit >= fork.unit_limit:
            return True
        steps = fork.steps
        fork.until, fork.pause_at = min(time, fork.horizon), steps + _MOST_STEPS
        status = self._on_fork(op.ADVANCE, fork, which)
        self.work.fork_steps += fork.steps - steps
        self.work.other_work += 1
        if status == op.PAUSED and fork.steps >= fork.pause_at:
            raise Fault(too_many_events)
        if status == op.PAUSED and fork.next_due == INF and fork.horizon == INF:
            raise Fault(no_event)
        return status == op.ENDED

    @outlined
    def _run_both(self, time: float) -> int:
        """Returns how many of the forks have ended by `time`."""
        return int(self._run_to(self.work.first, FIRST, time)) + int(
            self._run_to(self.work.second, SECOND, time)
        )

    @outlined
    def _close_both(self) -> None:
        self._on_fork(op.CLOSE, self.work.first, FIRST)
        self._on_fork(op.CLOSE, self.work.second, SECOND)
        self._take_gap(0.0, False)

    def _is_near(self, a: float, b: float, slack: float) -> bool:
        return a == b or (
            not self.work.is_exact and abs(a - b) <= min(slack + 1e-13 * abs(a), 1e-7 * abs(a) + 1e-12)
        )

    @outlined
    def _have_met(self, time: float, slack: float) -> bool:
        a, b = self.work.first, self.work.second
        same = a.is_armed == b.is_armed
        for k in range(len(a.integers)):
            same &= a.integers[k] == b.integers[k]
        if not same:
            return False
        for k in range(len(a.reals)):
            same &= self._is_near(a.reals[k].value, b.reals[k].value, slack)
        for slot in range(len(a.clocks)):
            one, other = a.clocks[slot], b.clocks[slot]
            same &= (one.law == other.law) & (one.draws == other.draws) & (one.firings == other.firings)
            if same and one.law != 0:
                left, other_left = one.sample - one.age(time), other.sample - other.age(time)
                same = left == other_left or abs(left - other_left) <= slack + 1e-13 * time
        for k in range(len(a.lists)):
            items, other_items = a.lists[k], b.lists[k]
            same &= items.length == other_items.length
            for item in range(items.length if same else 0):
                same &= self._is_near(
                    a.heap[items.cell(item)].value, b.heap[other_items.cell(item)].value, slack
                )
        return same

    @outlined
    def _renew(self, fork: Path, time: float, key: int) -> None:
        if fork.unit >= fork.unit_limit:
            return
        fork.rekey(key)
        for slot in range(len(fork.clocks)):
            clock = fork.clocks[slot]
            if clock.law & MEMORYLESS and clock.set_in != PINNED:
                rest, speed = (
                    self.ask(op.VARIATE, clock.law, uniform(key, slot, 0), clock.abc()),
                    clock.rate(),
                )
                clock.sample = clock.age(time) + rest
                fork.schedule(slot, time + rest / speed if speed > 0.0 else INF)
        self.work.other_work += 1 + len(fork.clocks) // 2

    @outlined
    def _take_gap(self, time: float, with_integrands: bool) -> float:
        """Fill the gap from the forks' columns, and return its largest entry."""
        a, b, largest = self.work.first, self.work.second, 0.0
        for column in range(len(a.cells)):
            gap, k = a.cells[column].value - b.cells[column].value, column - FIRST_INTEGRAL
            if with_integrands and 0 <= k < len(a.integrands):
                gap += a.integrands[k].pending(time) - b.integrands[k].pending(time)
            if with_integrands and time < self.work.warmup:
                gap = 0.0
            self.work.gap[column] = gap
            largest = max(largest, abs(gap))
        return largest
