"""A program's records and levels, as the columns of its measures."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

from gsmp.engine.hosted.formulas import Formula, corners, formula, lenient
from gsmp.engine.hosted.observing import Cell
from gsmp.engine.hosted.traced import Ledger, Traced, dual_of
from gsmp.engine.memory.columns import ELAPSED, FIRST_INTEGRAL, Column, Columns, Histogram, Rolled, Source
from gsmp.engine.memory.tangents import ZERO, is_zero
from gsmp.errors import ModelError
from gsmp.expressions import Constant, Expr, Functional, Now, Number, Parameter, Variable, walk
from gsmp.parsing.values import BUILT_IN
from gsmp.structure import Structure

Key = str | tuple[str, int]  # a recorded name, or one member of it
_ROUNDING = 1e-14


class Heard:
    """A log that also tells a function of each value."""

    def __init__(self, log: Any, tell: Callable[[Any], None]) -> None:
        self._log, self._tell = log, tell

    def append(self, value: Any) -> None:
        self._log.append(value)
        self._tell(value)


class Tallies:
    """Rewards gather in plain lists and sums, and `settle` weights them and moves them to the cells."""

    def __init__(
        self, columns: Columns, cells: Sequence[Cell], values: Mapping[str, Any], ledger: Ledger
    ) -> None:
        self.columns, self.cells, self.ledger, self.hooks = columns, cells, ledger, ledger.hooks
        self.logs: dict[Key, Any] = {}
        self.levels: dict[str, Formula] = {}
        self.now: Any = 0.0  # up to which the integrals are taken
        self.listeners: list[Callable[[str, Any], None]] = []
        self.mark: tuple[str, Callable[[Any], None]] | None = None  # a name, and what to call when it comes
        self._values, self._numbers, self._settled = values, dict[str, Any](), self.now
        self._pending: dict[Key, list[Any]] = {key: [] for key in _keys(columns)}
        self.ranked: dict[Source, list[Any]] = {source: [] for source in columns.rankings}
        self._names: dict[int, frozenset[str]] = {}  # the parameters in each column's rewards
        self._areas: list[Any] = [0.0] * columns.integral_count
        self._integrands: list[tuple[int, Formula]] | None = None

    def log(self, key: Key) -> Any:
        if key not in self.logs:
            log: Any = self._pending[key] if key in self._pending else deque(maxlen=0)
            for listener in self.listeners if isinstance(key, str) else ():
                log = Heard(log, partial(listener, key))  # type: ignore[arg-type]
            self.logs[key] = Heard(log, self.mark[1]) if self.mark and self.mark[0] == key else log
        return self.logs[key]

    def set_level(self, name: str, value: Any) -> None:
        if name not in self._numbers:
            self.watch(name, partial(self._numbers.__getitem__, name))
        self._numbers[name] = value

    def watch(self, name: str, reader: Formula) -> None:
        if name in self._values or name in BUILT_IN:
            meant = "a built-in name" if name in BUILT_IN else "a parameter or a constant"
            raise ModelError(f"the level {name!r} needs another name: in a measure, that is {meant}")
        self._numbers.pop(name, None)
        self.levels[name], self._integrands = reader, None

    def integrate(self, time: Any) -> None:
        """Time is about to move."""
        if self._integrands is None:
            self._integrands = [(k - FIRST_INTEGRAL, f) for k, f in self._formulas(self.columns.integrals)]
        span, self.now, areas = time - self.now, time, self._areas
        for k, level in self._integrands:
            areas[k] += level() * span

    def value(self, expr: Expr) -> Any:
        return formula(expr, self._leaf)()

    def settle(self) -> None:
        self._add(ELAPSED, self.now - self._settled)
        self._settled = self.now
        for k, area in enumerate(self._areas):
            self._add(FIRST_INTEGRAL + k, area)
            self._areas[k] = 0.0
        for key, values in self._pending.items():
            if values:
                self._take(key if isinstance(key, tuple) else (key, None), values)
                values.clear()

    def discard(self) -> None:
        """Nothing up to now counts. The spare columns are the estimator's, and stay."""
        for cell in (self.cells[ELAPSED], *self.cells[FIRST_INTEGRAL:]):
            cell.value, cell.tangent = 0.0, ZERO
        for values in self.ranked.values():
            values.clear()

    def close(self) -> None:
        """Give the columns that are no sums their values."""
        for column, final in self._formulas(self.columns.finals):
            self._add(column, final())
        for source, ranking in self.columns.rankings.items():
            values = sorted(self.ranked[source])
            for column, level in ranking.levels.items():
                rank = math.ceil(len(values) * (level / 100 * (1.0 - _ROUNDING))) - 1
                self._add(column, values[rank] if values else math.nan)
        for column, outcome in self._formulas(self.columns.outcomes):
            self._set(column, lenient(outcome))
        for name, (column, _) in self.columns.quantiles.items():
            if histogram := self.columns.histograms.get(name):
                for place, amount in _binned(histogram, [self._cell(column)]):
                    self._set(place, amount)

    def has_seen(self, kind: str, name: Any) -> bool:
        return name in (self.levels if kind == "level" else self.logs)

    def _set(self, column: int, outcome: Any) -> None:
        cell, found = self.cells[column], dual_of(outcome)
        cell.value, cell.tangent = found.value, found.tangent
        if type(outcome) is Traced:
            self._names[column] = outcome.names

    def _take(self, source: Source, values: list[Any]) -> None:
        name, member = source
        for kind, amount in (("count", len), ("total", sum)):
            tally = self.columns.tallies.get((kind, name))
            if tally and member is None and tally.whole is not None:
                self._add(tally.whole, amount(values))
            elif tally and member is not None and member < tally.size:
                self._add(tally.start + member, amount(values))
        if source in self.ranked:
            self.ranked[source] += values
        if histogram := self.columns.histograms.get(source):
            for column, amount in _binned(histogram, values):
                self._add(column, amount)

    def _add(self, column: int, amount: Any) -> None:
        if type(amount) is Traced:
            self.ledger.meet(amount)
            self.ledger.rewards |= amount.names
            if column in _cornered(self.columns):
                amount.leaked("a measure that may not be smooth")
            self._names[column] = amount.names.union(self._names.get(column, ()))
        cell, reward = self.cells[column], dual_of(amount)
        cell.value += reward.value
        if self.hooks.has_tangents:
            cell.tangent += self.hooks.reward_tangent(reward)

    def _formulas(self, groups: Sequence[Rolled]) -> list[tuple[int, Formula]]:
        return [
            (column, formula(group.template, self._leaf, member))
            for group in groups
            for member, column in enumerate(group.columns)
        ]

    def _leaf(self, expr: Expr, member: int) -> Formula:
        match expr:
            case Variable():
                return self.levels.get(expr.name, float)  # 0 until it is set
            case Parameter() | Constant():
                return partial(self._values.__getitem__, expr.name)
            case Now():
                return lambda: self.now
            case Column():
                return partial(self._cell, formula(expr.index, self._leaf, member)())
        raise ModelError(f"`{expr}` cannot stand in a measure of a program")

    def _cell(self, column: int) -> Any:
        cell = self.cells[column]
        if is_zero(cell.tangent) and column not in self._names:
            return cell.value
        return Traced(cell.value, cell.tangent, self._names.get(column, frozenset()), self.ledger)


def names_read(structure: Structure) -> list[tuple[str, Any]]:
    """Each level and each record that the measures or the run need."""
    parts = [part for expr in structure.model.measures.values() for part in walk(expr)]
    read = [part for part in parts if isinstance(part, Functional) and part.source]
    keys = [part.source if part.member is None else (part.source, part.member) for part in read]
    return [("level", name) for name in structure.model.initial] + [
        ("record", k) for k in dict.fromkeys(keys)
    ]


@lru_cache(maxsize=16)
def _cornered(columns: Columns) -> set[int]:
    """The columns whose means go into a comparison or the like, which no path evaluates."""
    parts = (part for expr in columns.measures.values() for corner in corners(expr) for part in walk(corner))
    indices = (part.index for part in parts if isinstance(part, Column))
    return {int(index.value) for index in indices if isinstance(index, Number)}


def _binned(histogram: Histogram, values: Sequence[Any]) -> Iterator[tuple[int, Any]]:
    edges, bins = histogram.grid.edges, dict[int, list[Any]]()
    for x in values:
        bins.setdefault(bisect_right(edges, x), []).append(x)
    for k, held in bins.items():
        yield histogram.counts[k], len(held)
        yield histogram.excesses[k], sum(held) - len(held) * float(edges[max(k - 1, 0)])


def _keys(columns: Columns) -> list[Key]:
    """What must be kept of the records."""
    sources: list[Any] = [*columns.rankings, *(s for s in columns.histograms if isinstance(s, tuple))]
    for (_, name), tally in columns.tallies.items():
        sources += [(name, None), *((name, member) for member in range(tally.size))]
    return [name if member is None else (name, member) for name, member in sources]
