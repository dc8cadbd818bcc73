"""The z3 solver under a budget. It counts work and not seconds, so answers are the same on any machine."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterable, Iterator
from types import FrameType

import z3

from gsmp.checks.domains import Uninterpretable

# In z3's own units: for one query, for all the proofs about a model, and for building one term.
_QUERY_EFFORT, _TOTAL_EFFORT, _TERM_EFFORT = 2_000_000, 60_000_000, 100


class BoundedSolver:
    """Has a z3 context of its own, so that no earlier query in the process changes an answer."""

    def __init__(self) -> None:
        self.context = z3.Context()
        self._left = _TOTAL_EFFORT
        self._counted = 0
        self._interrupt: BaseException | None = None

    def spend(self, terms: int) -> None:
        self._left -= terms * _TERM_EFFORT
        if self._interrupt is not None:
            raise self._interrupt
        if self._left < 0:
            raise Uninterpretable

    def solver(self, facts: Iterable[z3.BoolRef], has_long_numbers: bool = False) -> z3.Solver:
        solver = z3.SimpleSolver(ctx=self.context)
        solver.set(ctrl_c=False)  # z3 would take Ctrl-C as a reason to answer "unknown"
        solver.set(
            rlimit=_QUERY_EFFORT // 10 if has_long_numbers else _QUERY_EFFORT
        )  # its steps then cost more
        solver.add(*facts)
        return solver

    def check(self, solver: z3.Solver) -> z3.CheckSatResult:
        self.spend(1)
        answer = solver.check()
        counted = dict(iter(solver.statistics())).get("rlimit count", self._counted)  # of the whole context
        self._left -= counted - self._counted
        self._counted = counted
        return answer

    @contextlib.contextmanager
    def interruptible(self) -> Iterator[None]:
        """Hold Ctrl-C back until the next step of work.

        Raised on the spot, it would often be lost in one of z3's destructors or become an error of ctypes.
        """
        previous = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or not callable(previous):
            yield
            return

        def defer(number: int, frame: FrameType | None) -> None:
            try:
                previous(number, frame)
            except BaseException as interrupt:
                self._interrupt = interrupt

        signal.signal(signal.SIGINT, defer)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)
            caught, self._interrupt = self._interrupt, None
        if caught is not None:
            raise caught
