"""Keeping a path's sums: integrals, counts, totals, final values and outcomes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from gsmp.engine.memory.columns import ELAPSED, FIRST_INTEGRAL, Ranking, Rolled, Source
from gsmp.engine.memory.lists import LONGEST_LIST, Lists
from gsmp.engine.memory.path import Integrand, Sum
from gsmp.engine.memory.records import Array, plain
from gsmp.engine.memory.tangents import ZERO, Dual, is_zero, node_of
from gsmp.engine.step.context import Context
from gsmp.engine.step.expressions import Evaluator
from gsmp.engine.step.hooks import Place
from gsmp.kernels import Lowered, outlined, rare
from gsmp.runs import warmup_of

_ROUNDING = 1e-14


class Rewards(Lowered):
    def __init__(self, context: Context) -> None:
        self.context, self.columns = context, context.columns
        self.path, self.hooks = context.path, context.hooks
        self._lists, self._has_warmup = (
            Lists(context.path, context.work),
            warmup_of(context.structure.run) > 0,
        )

    def count(self, event: str, member: int) -> None:
        """An event has fired."""
        self._tally("count", event, Dual(1.0), member, self._period_counted(None))

    def record(self, name: str, value: Dual, member: int | None, time: float | None, place: Place) -> None:
        """A value is recorded, which belongs to `time` if that is given."""
        period = self._period_counted(time)
        if period < 0:
            return
        self._tally("count", name, Dual(1.0), member, period)
        self._tally("total", name, value, member, period)
        sources = [*self.columns.rankings, *self.columns.histograms]
        for source in [source for source in sources if isinstance(source, tuple) and source[0] == name]:
            if source[1] is None or (member is not None and member == source[1]):
                if source in self.columns.rankings:
                    self._keep(self.columns.rankings[source], value, period, place)
                else:
                    self._bin(source, value, period)

    def pass_boundaries(self, time: float) -> None:
        """Time is about to move on to `time`, perhaps past the end of the warm-up or of a period."""
        if self._has_warmup and self.path.opened.value < self._warmup() and self._warmup() <= time:
            self._end_warmup()
        if self.columns.periods:
            for number in range(self._number(self.path.opened.value), self._number(time)):
                self._end_period(min((number + 1) * self.columns.periods.width, time))

    def refresh(self, group: Rolled, member: int) -> None:
        """Look at an integrand again."""
        level = self._evaluator(group, member).real(group.template)
        self._integrate(group, member, level.value)
        self._integrand(group, member).level = level

    @outlined
    def close(self) -> None:
        """Give every column its value for the unit that has just ended."""
        if self._has_warmup and self.path.now.value < self._warmup():
            self._discard()
        self._settle()
        if self.columns.periods:
            self._file(is_last=True)
        for ranking in self.columns.rankings.values():
            for period in range(self.columns.periods.count) if self.columns.periods else (0,):
                self._rank(ranking, period)
        self.evaluate_outcomes()
        self.hooks.on_close()

    @outlined
    def evaluate_outcomes(self) -> None:
        for group in self.columns.outcomes:
            for member in _members(group):
                outcome = self._evaluator(group, member, is_lenient=True).real(group.template)
                cell = self._cell(group.columns, member)
                cell.tangent, cell.value = outcome.tangent, outcome.value
        for name in [name for name in self.columns.quantiles if name in self.columns.histograms]:
            for column in self.columns.histograms[name].columns:
                self.path.cells[column].value, self.path.cells[column].tangent = 0.0, ZERO
            column = self.columns.quantiles[name][0]
            cell = self._cell(range(column, column + 1), 0)
            self._bin(name, Dual(cell.value, cell.tangent), 0)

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
                    self._cell(group.columns, member),
                )
                if self._has_tangents(group.columns):
                    cell.tangent = self.hooks.reward_tangent(final)
                cell.value = final.value

    def _warmup(self) -> float:
        return self.context.work.values[self.context.layout.warmup_at].value

    def _move_to(self, boundary: float) -> None:
        plain(self.path, unless=self.hooks.is_pathwise).now = self.hooks.on_time(Dual(boundary), None)

    @rare
    @outlined
    def _end_warmup(self) -> None:
        self._move_to(self._warmup())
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
        for number in range(self.columns.list_count):
            path.lists[self.context.layout.first_ranked + number].length = 0
        self._open()

    def _open(self) -> None:
        weight = self.hooks.time_weight()
        self.path.opened = Dual(self.path.now.value, weight)
        for group in self.columns.integrals:
            for member in _members(group):
                self._cell(group.columns, member).tangent += (
                    weight * -self._integrand(group, member).level.value
                )

    def _number(self, time: float) -> int:
        """How many whole periods lie before `time`. A time that misses a boundary by rounding is on it."""
        assert self.columns.periods
        return math.floor(min(max(time / self.columns.periods.width * (1.0 + _ROUNDING), -1.0), 2.0**53))

    def _period(self, time: float) -> int:
        """The period that `time` belongs to, or -1."""
        periods, number = self.columns.periods, self._number(time)
        assert periods
        if periods.repeat:
            return number % periods.count if number >= 0 else -1
        return min(number, periods.count - 1)

    def _period_counted(self, time: float | None) -> int:
        """The period of what happens now and belongs to `time`: 0 if there are none, -1 if it has none."""
        if not self.columns.periods:
            return 0
        if time is None:
            return self._period(self.path.now.value)
        return self._period(time) if time >= (self._warmup() if self._has_warmup else 0.0) else -1

    def _offset(self, period: int) -> int:
        """From a column to its copy for a period."""
        return self.columns.stride * (1 + period) if self.columns.periods else 0

    @outlined
    def _end_period(self, end: float) -> None:
        self._move_to(end)
        self._settle()
        self._file(is_last=False)
        self._open()

    @outlined
    def _file(self, is_last: bool) -> None:
        """Move what has accrued since the sums were opened to its period."""
        assert self.columns.periods
        cells, period = self.path.cells, self._period(self.path.opened.value)
        offset = self._offset(period)
        cells[offset + ELAPSED].value += cells[ELAPSED].value
        for column in range(FIRST_INTEGRAL, FIRST_INTEGRAL + self.columns.integral_count):
            cells[offset + column].value += cells[column].value
            cells[column].value = 0.0
        for group in self.columns.finals:  # after a stop the state stays as it is
            for later in range(period, self.columns.periods.count if is_last else period + 1):
                for column in group.columns:
                    cells[self._offset(later) + column].value = cells[column].value
        if is_last:
            cells[ELAPSED].value = 0.0
            for each in range(self.columns.periods.count):
                cells[ELAPSED].value += cells[self._offset(each) + ELAPSED].value

    def _tally(self, kind: str, source: str, amount: Dual, member: int | None, period: int) -> None:
        """Add to the count or the total of an event or a recorded name, if a measure needs it."""
        found = self.columns.tallies.get((kind, source))
        if found is None:
            return
        if found.whole is not None:
            self._add(range(found.whole, found.whole + 1), self._offset(period), amount)
        if found.size and member is not None and 0 <= member < found.size:
            place = member + self._offset(period) if self.columns.periods else member
            self._add(range(found.start, found.start + found.size), place, amount)

    def _list_of(self, ranking: Ranking, period: int) -> int:
        return self.context.layout.first_ranked + ranking.number + period * len(self.columns.rankings)

    def _values_of(self, ranking: Ranking) -> Array[Sum]:
        return plain(self.path.heap, unless=self._has_tangents(ranking.levels))

    def _keep(self, ranking: Ranking, value: Dual, period: int, place: Place) -> None:
        number = self._list_of(ranking, period)
        length = self.path.lists[number].length
        if length >= LONGEST_LIST:
            raise place.fault(
                f"one replication has recorded {ranking.source!r} {LONGEST_LIST:,} times, the limit for its "
                "percentiles; a steady-state run has none"
            )
        cell = self._values_of(ranking)[self._lists.insert(number, length)]
        cell.value, cell.tangent = value.value, value.tangent

    def _rank(self, ranking: Ranking, period: int) -> None:
        number = self._list_of(ranking, period)
        length = self.path.lists[number].length
        for column, level in ranking.levels.items():
            cell = self._cell(range(column, column + 1), self._offset(period))
            if length == 0:
                cell.value = math.nan
            else:
                rank = -math.floor(-length * (level / 100 * (1.0 - _ROUNDING))) - 1
                found = self._values_of(ranking)[self._lists.select(number, rank)]
                cell.value = found.value
                if self._has_tangents(range(column, column + 1)):
                    cell.tangent = self.hooks.reward_tangent(Dual(found.value, found.tangent))

    def _bin(self, name: Source | str, value: Dual, period: int) -> None:
        histogram, values = self.columns.histograms[name], plain(self.context.work.values, unless=False)
        first, below, above = self.context.layout.edges_at[name], 0, len(histogram.grid.edges)
        while below < above:
            middle = (below + above) >> 1
            if value.value < values[first + middle].value:
                above = middle
            else:
                below = middle + 1
        excess = Dual(value.value - values[first + max(below - 1, 0)].value, value.tangent)
        self._add(histogram.counts, below + self._offset(period), Dual(1.0))
        self._add(histogram.excesses, below + self._offset(period), excess)

    def _has_tangents(self, columns: Iterable[int]) -> bool:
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
