"""Keeping a path's sums: integrals, counts, totals, final values and outcomes."""

from __future__ import annotations

from collections.abc import Sequence

from gsmp.engine.memory.columns import ELAPSED, FIRST_INTEGRAL, Rolled
from gsmp.engine.memory.path import Integrand
from gsmp.engine.memory.records import plain
from gsmp.engine.memory.tangents import ZERO, Dual, is_zero, node_of
from gsmp.engine.step.cells import Cells
from gsmp.engine.step.context import Context
from gsmp.engine.step.expressions import Evaluator
from gsmp.engine.step.hooks import Place
from gsmp.engine.step.ranks import Ranks
from gsmp.kernels import outlined, rare


class Rewards(Cells):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._ranks = Ranks(context)

    def count(self, event: str, member: int) -> None:
        """An event has fired."""
        self._tally("count", event, Dual(1.0), member, self.period_counted(None))

    def record(self, name: str, value: Dual, member: int | None, time: float | None, place: Place) -> None:
        """A value is recorded, which belongs to `time` if that is given."""
        period = self.period_counted(time)
        if period < 0:
            return
        self._tally("count", name, Dual(1.0), member, period)
        self._tally("total", name, value, member, period)
        self._ranks.record(name, value, member, period, place)

    def pass_boundaries(self, time: float) -> None:
        """Time is about to move on to `time`, perhaps past the end of the warm-up or of a period."""
        if self.has_warmup and self.path.opened.value < self.warmup() and self.warmup() <= time:
            self._end_warmup()
        if self.columns.periods:
            for number in range(self.periods_before(self.path.opened.value), self.periods_before(time)):
                self._end_period(min((number + 1) * self.columns.periods.width, time))

    def refresh(self, group: Rolled, member: int) -> None:
        """Look at an integrand again."""
        level = self._evaluator(group, member).real(group.template)
        self._integrate(group, member, level.value)
        self._integrand(group, member).level = level

    @outlined
    def close(self) -> None:
        """Give every column its value for the unit that has just ended."""
        if self.has_warmup and self.path.now.value < self.warmup():
            self._discard()
        self._settle()
        if self.columns.periods:
            self._file(is_last=True)
        self._ranks.close()
        self.evaluate_outcomes()
        self.hooks.on_close()

    @outlined
    def evaluate_outcomes(self) -> None:
        for group in self.columns.outcomes:
            for member in _members(group):
                outcome = self._evaluator(group, member, is_lenient=True).real(group.template)
                cell = self.cell(group.columns, member)
                cell.tangent, cell.value = outcome.tangent, outcome.value
        self._ranks.bin_outcomes()

    @outlined
    def bank(self) -> None:
        """Add the closed columns to the sums, and open them again if the path goes on."""
        path, work, continues = self.path, self.context.work, not self.context.terminates
        for column in self.columns.kept:
            work.kept[path.kept_count] = path.cells[column].value
            path.kept_count += 1
        for column in work.tracked:
            if not self.columns.histograms or node_of(path.cells[column].tangent) != 0:  # most bins are empty
                path.sums[column].tangent += path.cells[column].tangent
        for column in range(self.columns.size):
            cell = path.cells[column]
            path.sums[column].value += cell.value
            if continues:
                cell.value, cell.tangent = 0.0, ZERO
        if continues:
            self._open()

    def _settle(self) -> None:
        """Bring the integrals, the elapsed time and the final values up to now."""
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
                    self.cell(group.columns, member),
                )
                if self.has_tangents(group.columns):
                    cell.tangent = self.hooks.reward_tangent(final)
                cell.value = final.value

    def _move_to(self, boundary: float) -> None:
        plain(self.path, unless=self.hooks.is_pathwise).now = self.hooks.on_time(Dual(boundary), None)

    @rare
    @outlined
    def _end_warmup(self) -> None:
        self._move_to(self.warmup())
        self._discard()

    @rare
    @outlined
    def _discard(self) -> None:
        """Nothing up to now counts. The spare columns are the estimator's, and stay."""
        path = self.path
        for column in range(FIRST_INTEGRAL, self.columns.size):
            path.cells[column].value, path.cells[column].tangent = 0.0, ZERO
        for integrand in path.integrands:
            integrand.since = path.now.value
        self._ranks.forget()
        self._open()

    def _open(self) -> None:
        weight = self.hooks.time_weight()
        self.path.opened = Dual(self.path.now.value, weight)
        for group in self.columns.integrals:
            for member in _members(group):
                self.cell(group.columns, member).tangent += (
                    weight * -self._integrand(group, member).level.value
                )

    @outlined
    def _end_period(self, end: float) -> None:
        self._move_to(end)
        self._settle()
        self._file(is_last=False)
        self._open()

    def _file(self, is_last: bool) -> None:
        """Move what has accrued since the sums were opened to its period."""
        assert self.columns.periods
        cells, period = self.path.cells, self.period(self.path.opened.value)
        offset = self.offset(period)
        cells[offset + ELAPSED].value += cells[ELAPSED].value
        for column in range(FIRST_INTEGRAL, FIRST_INTEGRAL + self.columns.integral_count):
            cells[offset + column].value += cells[column].value
            cells[column].value = 0.0
        for group in self.columns.finals:  # after a stop the state stays as it is
            for later in range(period, self.columns.periods.count if is_last else period + 1):
                for column in group.columns:
                    cells[self.offset(later) + column].value = cells[column].value
        if is_last:
            cells[ELAPSED].value = 0.0
            for each in range(self.columns.periods.count):
                cells[ELAPSED].value += cells[self.offset(each) + ELAPSED].value

    def _tally(self, kind: str, source: str, amount: Dual, member: int | None, period: int) -> None:
        """Add to the count or the total of an event or a recorded name, if a measure needs it."""
        found = self.columns.tallies.get((kind, source))
        if found is None:
            return
        if found.whole is not None:
            self.add(range(found.whole, found.whole + 1), self.offset(period), amount)
        if found.size and member is not None and 0 <= member < found.size:
            place = member + self.offset(period) if self.columns.periods else member
            self.add(range(found.start, found.start + found.size), place, amount)

    def _evaluator(self, group: Rolled, member: int, is_lenient: bool = False) -> Evaluator:
        has_tangents = self.has_tangents(group.columns)
        return Evaluator(self.context, group.place, member, group.size, has_tangents, is_lenient)

    def _integrand(self, group: Rolled, member: int) -> Integrand:
        moves = self.has_tangents(group.columns) and self.context.motion.moves(group.template)
        return plain(self.path.integrands, unless=moves)[group.start - FIRST_INTEGRAL + member]

    def _integrate(self, group: Rolled, member: int, new_level: float) -> None:
        """Bring an integral up to now, when its integrand jumps to `new_level`."""
        cell, integrand, now = (
            self.cell(group.columns, member),
            self._integrand(group, member),
            self.path.now.value,
        )
        level, span = integrand.level, now - integrand.since
        cell.value += level.value * span
        integrand.since = now
        if self.has_tangents(group.columns):
            cell.tangent = (
                cell.tangent + self.hooks.time_weight() * (level.value - new_level) + level.tangent * span
            )


def _members(group: Rolled) -> Sequence[int]:
    return range(group.size) if group.size > 1 else (0,)
