"""Where rounding can decide a comparison or a floor, so that a proof in exact arithmetic would not hold.

At n = 4, `n / 10 == 0.4` is true in doubles and false in fractions. Elsewhere rounding moves a result by a
negligible amount, and proofs ignore it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from gsmp.checks.corners import STEP_FUNCTIONS
from gsmp.degenerate import can_collapse
from gsmp.errors import ModelError
from gsmp.expressions import (
    ARITHMETIC,
    Draw,
    Expr,
    Functional,
    Item,
    Local,
    Now,
    Op,
    Pop,
    Table,
    Variable,
    children,
    walk,
)
from gsmp.laws.base import Law, Resample, Simple, components
from gsmp.statements import For, If, Record, statements
from gsmp.static import evaluate, is_static
from gsmp.structure import Holder, Structure, assignments, expressions_of, flatten, holder, whole_effect

_GRID = 1024  # sums of multiples of 1 / _GRID are exact in doubles
Placed = tuple[Expr, str]  # an expression and its event


class Rounding:
    """`operations` and `totals` are those that can round and whose results reach a step function."""

    def __init__(self, structure: Structure) -> None:
        self._structure, model = structure, structure.model
        self._assigned: dict[Holder, list[Placed]] = defaultdict(list)
        self._recorded: dict[str, list[Placed]] = defaultdict(list)
        for target, value, event in assignments(model):
            self._assigned[target].append((value, event))
        for name in structure.reals.intersection(model.initial):
            self._assigned[name] += [(value, "") for value in set(flatten(model.initial[str(name)]))]
        for name, event_ in model.events.items():
            for statement in statements(whole_effect(event_)):
                if isinstance(statement, Record):
                    self._recorded[statement.name].append((statement.value, name))
        self._inexact: set[Holder] = set()
        while grown := {
            target
            for target, values in self._assigned.items()
            if target not in self._inexact and not all(self._is_exact(*value) for value in values)
        }:
            self._inexact |= grown
        self.operations: set[Expr] = set()
        self.totals: set[str] = set()
        self._trace(list(_tested(structure)))

    def _trace(self, pending: list[Placed]) -> None:
        """Follow values back to all that they are computed from."""
        while pending:
            expr, event = pending.pop()
            if not self._structure.is_real(expr, event):
                continue
            pending += [(part, event) for part in children(expr)]
            if isinstance(expr, Variable | Local):
                pending += self._assigned.pop(holder(expr, event), [])
            elif isinstance(expr, Functional) and expr.kind in ("total", "percentile"):
                values = self._recorded.pop(expr.source, [])
                pending += values
                if not all(self._is_exact(*value) for value in values):
                    self.totals.add(expr.source)
            elif isinstance(expr, Op) and expr.name in ARITHMETIC and not self._is_exact(expr, event):
                self.operations.add(expr)

    def _is_exact(self, expr: Expr, event: str) -> bool:
        """Whether each value is either on the grid, or has a density and so ties with nothing."""
        is_real = self._structure.is_real
        if not is_real(expr, event) or _has_density(expr):
            return True
        match expr:
            case Table():
                return all(self._is_exact(entry, "") for entry in expr.entries)
            case _ if is_static(expr):
                try:
                    return _is_on_grid(evaluate(expr, self._structure.model))
                except ModelError:
                    return False
            case Variable() | Local():
                return holder(expr, event) not in self._inexact
            case Item() | Pop():
                return self._is_exact(expr.base, event)
            case Draw():
                return all(self._draws_exactly(law, event) for law in components(expr.law))
            case Op(name="*") if all(is_real(part, event) for part in expr.arguments):
                return False
            case Op() if expr.name not in ("/", "**", "exp", "log", "sqrt"):
                return all(self._is_exact(part, event) for part in expr.arguments)
        return False

    def _draws_exactly(self, law: Law, event: str) -> bool:
        if isinstance(law, Resample):
            return all(map(_is_on_grid, law.values))
        if isinstance(law, Simple) and (law.family.kind == "fixed" or can_collapse(law)):
            return all(self._is_exact(argument, event) for argument in law.arguments)
        return True


def _is_on_grid(value: float) -> bool:
    return abs(value) < 2**32 and float(value * _GRID).is_integer()


def _has_density(expr: Expr) -> bool:
    """The time counts as continuous: ties between fixed clocks are looked for on sample paths."""
    if isinstance(expr, Op) and expr.name in ("+", "-", "*", "/", "neg", "exp", "log", "sqrt"):
        return any(map(_has_density, expr.arguments))
    if isinstance(expr, Draw):
        return all(
            isinstance(law, Simple) and law.family.kind == "continuous" and not can_collapse(law)
            for law in components(expr.law)
        )
    return isinstance(expr, Now)


def _tested(structure: Structure) -> Iterator[Placed]:
    """Every value that is compared, rounded down or taken as true or false."""
    placed = [(expr, "") for expr in structure.model.measures.values()]
    if structure.ending is not None:
        placed.append((structure.ending, ""))
        yield structure.ending, ""
    for name, event in structure.model.events.items():
        placed += [(expr, name) for expr in expressions_of(event)]
        effect = list(statements(whole_effect(event)))
        tests = [event.when, event.speed]
        tests += [statement.test for statement in effect if isinstance(statement, If)]
        tests += [statement.unless for statement in effect if isinstance(statement, For)]
        yield from ((test, name) for test in tests if test is not None)
    for expr, name in placed:
        for part in walk(expr):
            if isinstance(part, Op) and part.name in STEP_FUNCTIONS:
                yield from ((operand, name) for operand in part.arguments)
            elif isinstance(part, Op) and part.name in ("if", "and", "or", "not"):
                yield part.arguments[0], name
