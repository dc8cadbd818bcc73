"""Where a reward goes: its cell, which may have a tangent, and the period that it counts in."""

from __future__ import annotations

import math
from collections.abc import Iterable

from gsmp.engine.memory.path import Sum
from gsmp.engine.memory.records import plain
from gsmp.engine.memory.tangents import Dual
from gsmp.engine.step.context import Context
from gsmp.kernels import Lowered
from gsmp.runs import warmup_of

ROUNDING = 1e-14


class Cells(Lowered):
    def __init__(self, context: Context) -> None:
        self.context, self.columns = context, context.columns
        self.path, self.hooks = context.path, context.hooks
        self.has_warmup = warmup_of(context.structure.run) > 0

    def has_tangents(self, columns: Iterable[int]) -> bool:
        return self.hooks.has_tangents and not self.context.carried.isdisjoint(columns)

    def cell(self, columns: range, member: int) -> Sum:
        return plain(self.path.cells, unless=self.has_tangents(columns))[columns.start + member]

    def add(self, columns: range, member: int, amount: Dual) -> None:
        cell = self.cell(columns, member)
        cell.value += amount.value
        if self.has_tangents(columns):
            cell.tangent += self.hooks.reward_tangent(amount)

    def warmup(self) -> float:
        return self.context.work.values[self.context.layout.warmup_at].value

    def periods_before(self, time: float) -> int:
        """How many whole periods lie before `time`. A time that misses a boundary by rounding is on it."""
        assert self.columns.periods
        return math.floor(min(max(time / self.columns.periods.width * (1.0 + ROUNDING), -1.0), 2.0**53))

    def period(self, time: float) -> int:
        """The period that `time` belongs to, or -1."""
        periods, number = self.columns.periods, self.periods_before(time)
        assert periods
        if periods.repeat:
            return number % periods.count if number >= 0 else -1
        return min(number, periods.count - 1)

    def period_counted(self, time: float | None) -> int:
        """The period of what happens now and belongs to `time`: 0 if there are none, -1 if it has none."""
        if not self.columns.periods:
            return 0
        if time is None:
            return self.period(self.path.now.value)
        return self.period(time) if time >= (self.warmup() if self.has_warmup else 0.0) else -1

    def offset(self, period: int) -> int:
        """From a column to its copy for a period."""
        return self.columns.stride * (1 + period) if self.columns.periods else 0
