"""Keeping what percentiles need: every value of a replication, or a histogram of the long run."""

from __future__ import annotations

import math

from gsmp.engine.memory.columns import Ranking, Source
from gsmp.engine.memory.lists import LONGEST_LIST, Lists
from gsmp.engine.memory.path import Sum
from gsmp.engine.memory.records import Array, plain
from gsmp.engine.memory.tangents import ZERO, Dual
from gsmp.engine.step.cells import ROUNDING, Cells
from gsmp.engine.step.context import Context
from gsmp.engine.step.hooks import Place


class Ranks(Cells):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._lists = Lists(context.path, context.work)

    def record(self, name: str, value: Dual, member: int | None, period: int, place: Place) -> None:
        sources = [*self.columns.rankings, *self.columns.histograms]
        for source in [source for source in sources if isinstance(source, tuple) and source[0] == name]:
            if source[1] is None or (member is not None and member == source[1]):
                if source in self.columns.rankings:
                    self._keep(self.columns.rankings[source], value, period, place)
                else:
                    self._bin(source, value, period)

    def forget(self) -> None:
        for number in range(self.columns.list_count):
            self.path.lists[self.context.layout.first_ranked + number].length = 0

    def close(self) -> None:
        """Give each percentile of a replication its value."""
        for ranking in self.columns.rankings.values():
            for period in range(self.columns.periods.count) if self.columns.periods else (0,):
                self._rank(ranking, period)

    def bin_outcomes(self) -> None:
        """Fill the histograms of quantiles over replications, each with this replication's one value."""
        for name in [name for name in self.columns.quantiles if name in self.columns.histograms]:
            for column in self.columns.histograms[name].columns:
                self.path.cells[column].value, self.path.cells[column].tangent = 0.0, ZERO
            column = self.columns.quantiles[name][0]
            cell = self.cell(range(column, column + 1), 0)
            self._bin(name, Dual(cell.value, cell.tangent), 0)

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
        self.add(histogram.counts, below + self.offset(period), Dual(1.0))
        self.add(histogram.excesses, below + self.offset(period), excess)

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
            cell = self.cell(range(column, column + 1), self.offset(period))
            if length == 0:
                cell.value = math.nan
            else:
                rank = -math.floor(-length * (level / 100 * (1.0 - ROUNDING))) - 1
                found = self._values_of(ranking)[self._lists.select(number, rank)]
                cell.value = found.value
                if self.has_tangents(range(column, column + 1)):
                    cell.tangent = self.hooks.reward_tangent(Dual(found.value, found.tangent))

    def _list_of(self, ranking: Ranking, period: int) -> int:
        return self.context.layout.first_ranked + ranking.number + period * len(self.columns.rankings)

    def _values_of(self, ranking: Ranking) -> Array[Sum]:
        return plain(self.path.heap, unless=self.has_tangents(ranking.levels))
