"""The sums that a path keeps, and each measure as a function of their means.

A column is a functional, or an outcome: a measure of a terminating run that is not linear in the
functionals, and so must be evaluated in each replication. With results by period, the columns before the
outcomes are followed by a copy of them for each period.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from gsmp.expressions import (
    Expr,
    Functional,
    Item,
    Length,
    Member,
    Number,
    Op,
    Periods,
    Quantile,
    Table,
    children,
    fold,
    key,
    node,
    walk,
)
from gsmp.runs import Terminating, warmup_of
from gsmp.static import is_static
from gsmp.structure import Structure

ELAPSED = 0
SPARE = (1, 2)  # for an estimator's own use
FIRST_INTEGRAL = 3


@node
class Column(Expr):
    index: Expr
    name: str = "..."  # in messages

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.index,)


@dataclass(frozen=True)
class Rolled:
    """Columns whose expressions differ only in static parts, as one expression in the member's index."""

    template: Expr
    start: int
    size: int
    places: tuple[str, ...]  # a measure that needs each, for messages

    @property
    def columns(self) -> range:
        return range(self.start, self.start + self.size)

    def place(self, member: int) -> str:
        return f"measure {self.places[member]!r}"


@dataclass
class Tally:
    """The columns of a count or a total: one for all members, and `size` from `start` for each."""

    whole: int | None = None
    start: int = 0
    size: int = 0


@dataclass
class Ranking:
    """The values that a replication records under a name, which its path keeps in the list `number`."""

    source: str
    member: int | None
    number: int
    levels: dict[int, float] = field(default_factory=dict)  # of its percentiles, by column


@dataclass(frozen=True)
class Grid:
    """Bin k lies from edge k - 1 up to edge k."""

    edges: Sequence[float]
    atoms: Mapping[int, float]  # the bins that hold one value alone, with that value
    is_whole: bool = False  # the values are whole numbers, and the edges lie halfway between them


@dataclass(frozen=True, eq=False)
class Histogram:
    """Two columns for each bin: how many values fell in it, and their total excess over its lower edge.

    The first bin has no lower edge, and takes the excess over its upper one.
    """

    grid: Grid
    start: int

    @property
    def counts(self) -> range:
        return range(self.start, self.start + len(self.grid.edges) + 1)

    @property
    def excesses(self) -> range:
        return range(self.counts.stop, self.counts.stop + len(self.counts))

    @property
    def columns(self) -> range:
        return range(self.start, self.excesses.stop)


@node
class Binned(Expr):
    """The quantile at `level` of a histogram. `monitored` are columns that stand for it in diagnostics."""

    histogram: Histogram
    level: float
    monitored: tuple[Expr, ...]

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.monitored


_NO_GRID = Grid([0.0], {})  # for a path that is only watched
Source = tuple[str, int | None]  # a recorded name, and its member
Grids = Mapping[Source | str, Grid]  # for a long-run percentile's source, or a quantile's measure


class Columns:
    """A quantile over replications has a histogram only if it has a grid; its gradient needs one."""

    def __init__(self, structure: Structure, grids: Grids | None = None) -> None:
        self._structure, self.grids = structure, grids or {}
        self.size = FIRST_INTEGRAL
        self._of: dict[Hashable, int] = {key(Functional("elapsed")): ELAPSED}
        written = structure.model.measures
        found: dict[Hashable, tuple[Functional, str]] = {}
        self.periods: Periods | None = None
        for name, expr in written.items():
            for part in walk(expr):
                if isinstance(part, Functional):
                    self.periods = self.periods or part.periods
                    for whole in self._with_companions(_whole(part)):
                        found.setdefault(key(whole), (whole, name))

        self._found = found
        self._omits_empty = structure.model.omits_empty and not self.periods
        self.integrals = self._roll_kind("integral", found.values())
        self.integral_count = self.size - FIRST_INTEGRAL
        self.tallies = self._tally(part for part, _ in found.values() if part.kind in ("count", "total"))
        self.rankings: dict[Source, Ranking] = {}
        self.histograms: dict[Source | str, Histogram] = {}
        self._place_percentiles(part for part, _ in found.values() if part.kind == "percentile")
        self.finals = self._roll_kind("final", found.values())
        self.stride = self.size  # from a column to its copy for the first period, and on to the next
        self.size *= 1 + (self.periods.count if self.periods else 0)
        self.list_count = len(self.rankings) * (self.periods.count if self.periods else 1)
        self.first_outcome = self.size
        self.measures: dict[str, Expr] = {}
        self.quantiles: dict[str, tuple[int, float]] = {}
        self.coverage: dict[str, int] = {}  # by measure: the column that counts the replications that have it
        self._inputs: dict[int, set[int]] = {}
        self.outcomes = self._place_measures(written)
        self.kept = sorted({column for column, _ in self.quantiles.values()})  # whose every value is needed

    def needed(self, measures: Iterable[str]) -> list[int]:
        """The columns that these measures are functions of."""
        return sorted(set().union(*(_columns_in(self.measures[name]) for name in measures)))

    def bins(self, measures: Iterable[str]) -> list[int]:
        """The columns of the histograms that these measures are read from."""
        parts = [part for name in measures for part in walk(self.measures[name]) if isinstance(part, Binned)]
        return sorted({column for part in parts for column in part.histogram.columns})

    def names(self) -> dict[int, str]:
        """What each column sums, as the model writes it."""
        names = {column: f"spare {column}" for column in SPARE} | {ELAPSED: "elapsed()"}
        names |= {self._of[name]: str(part) for name, (part, _) in self._found.items() if name in self._of}
        return names | {c: group.place(k) for group in self.outcomes for k, c in enumerate(group.columns)}

    def is_smoothed(self, measure: str) -> bool:
        """Whether it is a quantile of many paths' values, whose gradient rests on those near it."""
        return measure in self.quantiles or any(
            isinstance(part, Binned) for part in walk(self.measures[measure])
        )

    def with_inputs(self, columns: Iterable[int]) -> set[int]:
        """These columns, and those that they are made from."""
        return set().union(*({column} | self._inputs.get(column, set()) for column in columns))

    def _with_companions(self, part: Functional) -> list[Functional]:
        """A percentile also needs the count of its values, and in the long run their total."""
        if part.kind != "percentile":
            return [part]
        kinds = ["count"] if isinstance(self._structure.run, Terminating) else ["count", "total"]
        return [*(replace(part, kind=kind, level=None) for kind in kinds), part]

    def _place_percentiles(self, percentiles: Iterable[Functional]) -> None:
        for part in percentiles:
            source = (part.source, part.member)
            if isinstance(self._structure.run, Terminating):
                ranking = self.rankings.setdefault(source, Ranking(*source, len(self.rankings)))
                assert part.level is not None
                ranking.levels[self.size], self._of[key(part)] = part.level, self.size
                self.size += 1
            elif source not in self.histograms:
                self._add_histogram(source)

    def _add_histogram(self, name: Source | str) -> Histogram:
        self.histograms[name] = histogram = Histogram(self.grids.get(name, _NO_GRID), self.size)
        self.size = histogram.columns.stop
        return histogram

    def _roll_kind(self, kind: str, found: Iterable[tuple[Functional, str]]) -> list[Rolled]:
        return self._roll(
            [(key(f), f.argument, name) for f, name in found if f.kind == kind and f.argument is not None]
        )

    def _roll(self, items: Sequence[tuple[Hashable, Expr, str]]) -> list[Rolled]:
        groups: dict[Hashable, list[tuple[Hashable, Expr, str]]] = {}
        for item in items:
            groups.setdefault(self._shape(item[1]), []).append(item)
        rolled = []
        for group in groups.values():
            names, exprs, places = zip(*group, strict=True)
            rolled.append(Rolled(self._template(exprs), self.size, len(group), places))
            self._of.update(zip(names, rolled[-1].columns, strict=True))
            self.size += len(group)
        return rolled

    def _shape(self, expr: Expr) -> Hashable:
        if isinstance(expr, Table):
            return id(expr)
        if is_static(expr):
            return self._structure.is_real(expr)
        return (*expr.key[:2], *map(self._shape, children(expr)))

    def _template(self, exprs: Sequence[Expr]) -> Expr:
        first = exprs[0]
        if all(key(expr) == key(first) for expr in exprs):
            return first
        if is_static(first):
            table = Table("rolled", tuple(exprs))
            self._structure.tables[table] = self._structure.is_real(first)
            return table[Member()]
        return _rebuilt(first, [self._template(parts) for parts in zip(*map(children, exprs), strict=True)])

    def _tally(self, functionals: Iterable[Functional]) -> dict[tuple[str, str], Tally]:
        tallies: dict[tuple[str, str], Tally] = {}
        by_member = []
        for part in functionals:
            tally = tallies.setdefault((part.kind, part.source), Tally())
            if part.member is None:
                tally.whole = self._of[key(part)] = self.size
                self.size += 1
            else:
                tally.size = max(tally.size, part.member + 1)
                by_member.append((key(part), tally, part.member))
        for tally in tallies.values():
            tally.start = self.size
            self.size += tally.size
        self._of.update((name, tally.start + member) for name, tally, member in by_member)
        return tallies

    def _place_measures(self, written: dict[str, Expr]) -> list[Rolled]:
        run = self._structure.run
        horizon = run.horizon if isinstance(run, Terminating) and run.stop is None else None
        fixed = horizon - warmup_of(run) if horizon and not self.periods else None
        outcomes: dict[Hashable, tuple[Hashable, Expr, str]] = {}
        waiting: dict[str, list[Hashable]] = {}
        for name, expr in written.items():
            inner = expr.argument if isinstance(expr, Quantile) else expr
            self.measures[name] = self._over_columns(inner, fixed)
            if isinstance(expr, Quantile):
                parts = [inner]
            elif isinstance(run, Terminating):
                parts = self._outcomes_of(inner, self.measures[name])
            else:
                continue
            for part in parts:
                outcome = ("outcome", key(part))
                waiting.setdefault(name, []).append(outcome)
                outcomes.setdefault(outcome, (outcome, self._over_columns(part, None), name))
        rolled = self._roll(list(outcomes.values()))
        self._inputs = {self._of[name]: _columns_in(expr) for name, expr, _ in outcomes.values()}
        for name, names in waiting.items():
            column, *divisor = (self._of[outcome] for outcome in names)
            self.measures[name] = Column(Number(column))
            if divisor:
                self.coverage[name] = divisor[0]
                self.measures[name] /= Column(Number(divisor[0]))
            if isinstance(expr := written[name], Quantile):
                self.quantiles[name] = (column, expr.level)
                if name in self.grids:
                    self.measures[name] = Binned(
                        self._add_histogram(name), expr.level, (self.measures[name],)
                    )
        return rolled

    def _outcomes_of(self, measure: Expr, over_columns: Expr) -> list[Expr]:
        """What each replication must evaluate: nothing, the measure, or a numerator and a denominator."""
        if needs := self._needs(measure):  # the mean is over the replications that have any values
            has_values = fold("and", needs)
            return [Op("if", (has_values, measure, Number(0.0))), has_values]
        if self.periods and isinstance(over_columns, Op) and over_columns.name == "/":
            # One replication has few jobs in a period, or none, so a ratio pools them all.
            return [] if all(map(_is_linear, over_columns.arguments)) else [measure]
        return [] if _is_linear(over_columns) else [measure]

    def _needs(self, measure: Expr) -> list[Expr]:
        """What must hold in a replication for each percentile, and each mean over jobs, to have a value."""
        needs: list[Expr] = []
        pending = [measure]
        while pending:
            match part := pending.pop():
                case Functional(kind="percentile"):
                    needs.append(self._with_companions(part)[0] > 0.5)
                case Op("if" | "and" | "or" as name, (test, *options)):  # only the option taken counts
                    each = [self._needs(option) for option in options]
                    if any(each):
                        each = {"if": each, "and": [*each, []], "or": [[], *each]}[name]
                        needs.append(Op("if", (test, *(fold("and", own or [1]) for own in each))))
                    pending.append(test)
                case Op("/", (above, below)) if self._omits_empty and _is_count(below):
                    needs.append(below > 0.5)
                    pending.append(above)
                case _:
                    pending += reversed(children(part))
        return needs

    def _over_columns(self, expr: Expr, elapsed: float | None) -> Expr:
        if not isinstance(expr, Functional):
            return _rebuilt(expr, [self._over_columns(part, elapsed) for part in children(expr)])
        if expr.kind == "elapsed" and elapsed is not None:
            return Number(elapsed)
        offset = 0 if expr.period is None else self.stride * (1 + expr.period)
        if expr.level is not None and (histogram := self.histograms.get((expr.source, expr.member))):
            monitored = tuple(self._over_columns(part, None) for part in self._with_companions(expr)[:-1])
            return Binned(replace(histogram, start=histogram.start + offset), expr.level / 100, monitored)
        return Column(Number(self._of[key(_whole(expr))] + offset))


def _whole(part: Functional) -> Functional:
    """The same functional over the whole path."""
    return part if part.period is None else replace(part, periods=None, period=None)


def _is_count(expr: Expr) -> bool:
    """Whether it is a count, or a sum of counts."""
    if isinstance(expr, Op):
        return expr.name == "+" and all(map(_is_count, expr.arguments))
    return isinstance(expr, Functional) and expr.kind == "count"


def _rebuilt(expr: Expr, parts: list[Expr]) -> Expr:
    if isinstance(expr, Op):
        return Op(expr.name, tuple(parts))
    if isinstance(expr, Item):
        return Item(*parts)
    if isinstance(expr, Length | Column):
        return type(expr)(parts[0])
    return expr


def _columns_in(expr: Expr) -> set[int]:
    indices = (part.index for part in walk(expr) if isinstance(part, Column))
    return {int(index.value) for index in indices if isinstance(index, Number)}


def _is_linear(expr: Expr) -> bool:
    if isinstance(expr, Column) or is_static(expr):
        return True
    if not isinstance(expr, Op) or not all(map(_is_linear, expr.arguments)):
        return False
    if expr.name == "*":
        return any(map(is_static, expr.arguments))
    return expr.name in ("+", "-", "neg") or (expr.name == "/" and is_static(expr.arguments[1]))
