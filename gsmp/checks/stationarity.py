"""Whether a model behaves the same whenever it is started.

Each value gets a weight: how far it moves when the origin of time moves by 1. `now` and stored time stamps
weigh 1, their differences 0. All that the dynamics or the measures read must weigh 0.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from gsmp.errors import ModelError
from gsmp.expressions import (
    COMPARISONS,
    Expr,
    Functional,
    Item,
    Length,
    Local,
    Now,
    Op,
    Pop,
    Variable,
    children,
    law_expressions,
    walk,
)
from gsmp.statements import For, If, Record, operands, statements
from gsmp.static import evaluate, is_static
from gsmp.structure import Holder, Structure, assignments, expressions_of, holder, reads_now, whole_effect

_IRREGULAR = math.nan  # depends on the origin of time, but not by a plain shift


def timestamps(structure: Structure) -> set[str]:
    """The variables and lists that hold values of `now`, plus offsets."""
    return {
        name for name, weight in _Weights(structure).held.items() if isinstance(name, str) and weight == 1
    }


def time_dependence(structure: Structure) -> str:
    """Says where the dynamics or a measure depend on absolute time. Empty if nothing does."""
    weights = _Weights(structure)
    if weights.reads_time:
        for where, expr, event in _uses(structure):
            if weights.of(expr, event) != 0:
                return f"`{expr}` in {where} depends on absolute time, not just on differences of times"
    return ""


class _Weights:
    def __init__(self, structure: Structure) -> None:
        self._model = model = structure.model
        self.held: dict[Holder, float] = {}
        exprs = [expr for event in model.events.values() for expr in expressions_of(event)]
        exprs += [] if structure.ending is None else [structure.ending]
        self.reads_time = reads_now(*exprs)
        stores = [
            store for store in assignments(model) if self.reads_time and not self._is_sentinel(store[1])
        ]
        self._open = {target for target, _, _ in stores}  # their weights are not yet known
        while waiting := [store for store in stores if store[0] in self._open]:
            known = [(target, self.of(value, event)) for target, value, event in waiting]
            found = {target: weight for target, weight in known if not math.isnan(weight)}
            # What only builds on itself, such as a running total, starts from a plain number.
            looped = [h for h, value, event in waiting if h in _read(value, event)]
            self.held |= found or {(looped or [waiting[0][0]])[0]: 0.0}
            self._open -= self.held.keys()
        while wrong := {
            target
            for target, value, event in stores
            if self.of(value, event) != (weight := self.held.get(target, 0.0)) and not math.isnan(weight)
        }:
            self.held |= dict.fromkeys(wrong, _IRREGULAR)

    def of(self, expr: Expr, event: str) -> float:
        match expr:
            case Now():
                return 1.0
            case Variable() | Local():
                target = holder(expr, event)
                return _IRREGULAR if target in self._open else self.held.get(target, 0.0)
            case Item() | Pop():
                return self.of(expr.base, event)  # indices are checked as uses
            case Length():
                return 0.0
        parts = [self.of(part, event) for part in children(expr)]
        if not any(parts):
            return 0.0
        match expr:
            case Op(name="+"):
                return parts[0] + parts[1]
            case Op(name="-"):
                return parts[0] - parts[1]
            case Op(name="neg"):
                return -parts[0]
            case Op(name="min" | "max" | "if") if expr.name != "if" or parts[0] == 0 or self._open:
                return self._shared(expr.arguments[-2:], parts[-2:], expr.name)
            case Op() if expr.name in COMPARISONS:
                return 0.0 * self._shared(expr.arguments, parts, expr.name)
        return _IRREGULAR

    def _shared(self, exprs: tuple[Expr, ...], weights: list[float], name: str) -> float:
        """The weight of two values that are compared or chosen between. One may be a sentinel."""
        for mark, weight in zip(exprs, reversed(weights), strict=True):
            if self._is_sentinel(mark) and (name != "min" or evaluate(mark, self._model) > 0):
                return weight
        if self._open and name not in COMPARISONS:  # a guess from the known side, which is checked later
            return weights[1] if math.isnan(weights[0]) else weights[0]
        return weights[0] if weights[0] == weights[1] else _IRREGULAR

    def _is_sentinel(self, expr: Expr) -> bool:
        """Whether `expr` is a number that no time stamp can be, such as -1 for a free slot."""
        try:
            return is_static(expr) and not 0 < evaluate(expr, self._model) < math.inf
        except ModelError:
            return False


def _read(expr: Expr, event: str) -> set[Holder]:
    return {holder(part, event) for part in walk(expr) if isinstance(part, Variable | Local)}


def _uses(structure: Structure) -> Iterator[tuple[str, Expr, str]]:
    """Every expression that the dynamics or a measure read, with its place and its event."""
    model = structure.model
    functionals = [
        (name, part)
        for name, expr in model.measures.items()
        for part in walk(expr)
        if isinstance(part, Functional)
    ]
    totalled = {part.source for _, part in functionals if part.kind in ("total", "percentile")}
    for event in model.events.values():
        exprs = [event.when, event.speed, *(branch.p for branch in event.branches)]
        exprs += law_expressions(event.clock) if event.clock else ()
        for statement in statements(whole_effect(event)):
            if isinstance(statement, If | For):
                exprs += operands(statement)
            elif isinstance(statement, Record):
                exprs += [statement.member, statement.value if statement.name in totalled else None]
            exprs += [getattr(statement, "index", None)]
        exprs += [p.index for e in expressions_of(event) for p in walk(e) if isinstance(p, Item | Pop)]
        yield from ((event.title(), expr, event.name) for expr in exprs if expr is not None)
    for name, part in functionals:
        if part.argument is not None:
            indices = [p.index for p in walk(part.argument) if isinstance(p, Item)]
            yield from ((f"measure {name!r}", expr, "") for expr in (part.argument, *indices))
    if structure.ending is not None:
        yield "the regeneration condition", structure.ending, ""
