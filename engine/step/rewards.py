"""Keeping a path's sums: integrals, counts, totals, final values and outcomes."""

from __future__ import annotations

from collections.abc import Sequence

from gsmp.engine.memory.columns import ELAPSED, FIRST_INTEGRAL, Rolled
from gsmp.engine.memory.path import Integrand, Sum
from gsmp.engine.memory.records import plain
from gsmp.engine.memory.tangents import ZERO, Dual, is_zero
from gsmp.engine.step.context import Context
from gsmp.engine.step.expressions import Evaluator
from gsmp.kernels import Lowered, outlined


class Rewards(Lowered):
    def __init__(self, context: Context) -> None:
        self.context, self.columns = context, context.columns
        self.path, self.hooks = context.path, context.hooks

    def tally(self, kind: str, source: str, amount: Dual, member: int | None) -> None:
        """Add to the count or the total of an event or a recorded name, if a measure needs it."""
        found = self.columns.tallies.get((kind, source))
        if found is None:
            return
        if found.whole is not None:
            self._add(range(found.whole, found.whole + 1), 0, amount)
        if found.size and member is not None and 0 <= member < found.size:
            self._add(range(found.start, found.start + found.size), member, amount)

    def refresh(self, group: Rolled, member: int) -> None:
        """Look at an integrand again."""
        level = self._evaluator(group, member).real(group.template)
        self._integrate(group, member, level.value)
        self._integrand(group, member).level = level

    @outlined
    def close(self) -> None:
        """Give every column its value for the unit that has just ended."""
        for group in self.columns.integrals:
            for member in _members(group):
                self._integrate(group, member, 0.0)
        elapsed, opened = self.path.cells[ELAPSED], self.path.opened
        elapsed.value = self.path.now.value - opened.value
        if self.hooks.has_tangents and not is_zero(self.hooks.time_weight()):
            elapsed.tangent = self.hooks.time_weight() - opened.tangent
        for group in self.columns.finals:
            for member in _members(group):
                final, cell = (
                    self._evaluator(group, member).real(group.template),
                    self._cell(group.columns, member),
                )
                if self._has_tangents(group.columns):
                    cell.tangent = self.hooks.reward_tangent(final)
                cell.value = final.value
        self.evaluate_outcomes()
        self.hooks.on_close()

    @outlined
    def evaluate_outcomes(self) -> None:
        for group in self.columns.outcomes:
            for member in _members(group):
                outcome = self._evaluator(group, member, is_lenient=True).real(group.template)
                cell = self._cell(group.columns, member)
                cell.tangent, cell.value = outcome.tangent, outcome.value

    @outlined
    def bank(self) -> None:
        """Add the closed columns to the sums, and open them again if the path goes on."""
        path, work, continues = self.path, self.context.work, not self.context.terminates
        for column in self.columns.kept:
            work.kept[path.kept_count] = path.cells[column].value
            path.kept_count += 1
        for column in work.tracked:
            path.sums[column].tangent += path.cells[column].tangent
        for column in range(self.columns.size):
            cell = path.cells[column]
            path.sums[column].value += cell.value
            if continues:
                cell.value, cell.tangent = 0.0, ZERO
        if continues:
            weight = self.hooks.time_weight()
            path.opened = Dual(path.now.value, weight)
            for group in self.columns.integrals:
                for member in _members(group):
                    self._cell(group.columns, member).tangent += (
                        weight * -self._integrand(group, member).level.value
                    )

    def _has_tangents(self, columns: range) -> bool:
        return self.hooks.has_tangents and not self.context.carried.isdisjoint(columns)

    def _evaluator(self, group: Rolled, member: int, is_lenient: bool = False) -> Evaluator:
        has_tangents = self._has_tangents(group.columns)
        return Evaluator(self.context, group.place, member, group.size, has_tangents, is_lenient)

    def _cell(self, columns: range, member: int) -> Sum:
        return plain(self.path.cells, unless=self._has_tangents(columns))[columns.start + member]

    def _integrand(self, group: Rolled, member: int) -> Integrand:
        moves = self._has_tangents(group.columns) and self.context.motion.moves(group.template)
        return plain(self.path.integrands, unless=moves)[group.start - FIRST_INTEGRAL + member]

    def _add(self, columns: range, member: int, amount: Dual) -> None:
        cell = self._cell(columns, member)
        cell.value += amount.value
        if self._has_tangents(columns):
            cell.tangent += self.hooks.reward_tangent(amount)

    def _integrate(self, group: Rolled, member: int, new_level: float) -> None:
        """Bring an integral up to now, when its integrand jumps to `new_level`."""
        cell, integrand, now = (
            self._cell(group.columns, member),
            self._integrand(group, member),
            self.path.now.value,
        )
        level, span = integrand.level, now - integrand.since
        cell.value += level.value * span
        integrand.since = now
        if self._has_tangents(group.columns):
            cell.tangent = (
                cell.tangent + self.hooks.time_weight() * (level.value - new_level) + level.tangent * span
            )


def _members(group: Rolled) -> Sequence[int]:
    return range(group.size) if group.size > 1 else (0,)
