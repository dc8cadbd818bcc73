"""The sums that a path keeps, and each measure as a function of their means.

A column is a functional, or an outcome: a measure of a terminating run that is not linear in the
functionals, and so must be evaluated in each replication.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

from gsmp.expressions import (
    Expr,
    Functional,
    Item,
    Length,
    Member,
    Number,
    Op,
    Quantile,
    Table,
    children,
    key,
    node,
    walk,
)
from gsmp.runs import Terminating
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


class Columns:
    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self.size = FIRST_INTEGRAL
        self._of: dict[Hashable, int] = {key(Functional("elapsed")): ELAPSED}
        written = structure.model.measures
        found: dict[Hashable, tuple[Functional, str]] = {}
        for name, expr in written.items():
            for part in walk(expr):
                if isinstance(part, Functional):
                    found.setdefault(key(part), (part, name))
        self.integrals = self._roll_kind("integral", found.values())
        self.integral_count = self.size - FIRST_INTEGRAL
        self.tallies = self._tally(part for part, _ in found.values() if part.kind in ("count", "total"))
        self.finals = self._roll_kind("final", found.values())
        self.first_outcome = self.size
        self.measures: dict[str, Expr] = {}
        self.quantiles: dict[str, tuple[int, float]] = {}
        self._inputs: dict[int, set[int]] = {}
        self.outcomes = self._place_measures(written)
        self.kept = sorted({column for column, _ in self.quantiles.values()})  # whose every value is needed

    def needed(self, measures: Iterable[str]) -> list[int]:
        """The columns that these measures are functions of."""
        return sorted(set().union(*(_columns_in(self.measures[name]) for name in measures)))

    def with_inputs(self, columns: Iterable[int]) -> set[int]:
        """These columns, and those that they are made from."""
        return set().union(*({column} | self._inputs.get(column, set()) for column in columns))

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
        fixed = run.horizon if isinstance(run, Terminating) and run.stop is None else None
        outcomes: dict[Hashable, tuple[Hashable, Expr, str]] = {}
        waiting = {}
        for name, expr in written.items():
            inner = expr.argument if isinstance(expr, Quantile) else expr
            self.measures[name] = self._over_columns(inner, fixed)
            if isinstance(expr, Quantile) or (
                isinstance(run, Terminating) and not _is_linear(self.measures[name])
            ):
                waiting[name] = ("outcome", key(inner))
                outcomes.setdefault(waiting[name], (waiting[name], self._over_columns(inner, None), name))
        rolled = self._roll(list(outcomes.values()))
        self._inputs = {self._of[name]: _columns_in(expr) for name, expr, _ in outcomes.values()}
        for name, outcome in waiting.items():
            self.measures[name] = Column(Number(self._of[outcome]))
            if isinstance(expr := written[name], Quantile):
                self.quantiles[name] = (self._of[outcome], expr.level)
        return rolled

    def _over_columns(self, expr: Expr, elapsed: float | None) -> Expr:
        if isinstance(expr, Functional):
            is_fixed = expr.kind == "elapsed" and elapsed is not None
            return Number(elapsed or 0.0) if is_fixed else Column(Number(self._of[key(expr)]))
        return _rebuilt(expr, [self._over_columns(part, elapsed) for part in children(expr)])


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
