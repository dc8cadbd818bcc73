"""Laws that are continuous by kind, but whose arguments leave them no width."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

from gsmp.errors import ModelError
from gsmp.expressions import Draw, Expr, Op, Pop, key, parameters_in, walk
from gsmp.laws.base import Blend, Law, Simple, Switch, padded
from gsmp.laws.deterministic import Deterministic
from gsmp.laws.pert import PERT
from gsmp.laws.rebuilding import rebuild
from gsmp.laws.triangular import TRIANGULAR
from gsmp.model import Branch, Event, Model
from gsmp.rewriting import with_operands, with_parts
from gsmp.statements import Block
from gsmp.static import Gradient, evaluate, is_static

_NARROW = 1e-5  # a law with less relative spread has a density that no run of a practical length samples


def can_collapse(law: Law) -> bool:
    """Whether `law` accepts low == high. The other laws refuse a width or a deviation of 0."""
    return isinstance(law, Simple) and law.family in (TRIANGULAR, PERT)


def is_always_constant(law: Simple, model: Model) -> bool:
    """Whether it has collapsed in every state and for all values of the parameters."""
    if any(isinstance(part, Draw | Pop) for argument in law.arguments for part in walk(argument)):
        return False
    low, mode, high = law.arguments
    return not _linear(mode - low, model) and not _linear(high - mode, model)


def is_constant_now(law: Simple, model: Model) -> bool:
    """Whether it has collapsed in every state, at the present values of the parameters."""
    low, _, high = law.arguments
    return is_static(high - low) and evaluate(high - low, model) == 0


def may_be_constant(
    law: Simple, model: Model, cases: Sequence[Sequence[tuple[float, Gradient]]] | None
) -> bool:
    """Whether its samples may all but agree. `cases` lists its arguments' values, unless they read state."""
    if cases is None:
        return can_collapse(law) and set(_linear(law.arguments[2] - law.arguments[0], model)) != {None}
    return any(_is_narrow(law, values) for values in {tuple(value for value, _ in case) for case in cases})


def with_constants(model: Model, is_constant: Callable[[Simple], bool]) -> Model:
    """`model` with a deterministic law for each one that can collapse and `is_constant`."""

    def law(old: Law) -> Law:
        if isinstance(old, Switch):
            return Switch(old.index, tuple(map(law, old.laws)))
        if isinstance(old, Blend):
            twin = copy.copy(old)
            twin.laws = tuple(map(law, old.laws))
            return twin
        if isinstance(old, Simple) and can_collapse(old) and is_constant(old):
            changed.append(old)
            return Deterministic(old.arguments[1])
        return old

    def expr(old: Expr) -> Expr:
        new = with_parts(old, expr)
        return Draw(law(new.law)) if isinstance(new, Draw) else new

    def block(old: Block) -> Block:
        return with_operands(old, lambda statement, operand: expr(operand))

    def event(old: Event) -> Event:
        branches = tuple(Branch(branch.p, block(branch.do)) for branch in old.branches)
        clock = old.clock and law(rebuild(old.clock, expr))
        return replace(old, clock=clock, do=block(old.do), branches=branches)

    changed: list[Law] = []
    twin = copy.copy(model)
    twin.events = {name: event(old) for name, old in model.events.items()}
    return twin if changed else model


def _is_narrow(law: Simple, arguments: Sequence[float]) -> bool:
    values = padded(map(float, arguments))
    try:
        if not law.family.accepts(*values):
            return False
        if can_collapse(law):
            low, high = values[0], values[2]
        else:
            low, high = (law.family.quantile(u, *values) for u in (0.01, 0.99))
    except ModelError:  # a run that gets there stops with this error
        return False
    return high - low <= _NARROW * abs(high)


def _linear(expr: Expr, model: Model) -> dict[Hashable, float]:
    """`expr` as a weighted sum of its other parts, by their keys. The key of the constant term is None."""
    if is_static(expr) and not parameters_in(expr):
        try:
            value = evaluate(expr, model)
        except ModelError:
            return {key(expr): 1.0}
        return {None: value} if value else {}
    if not (isinstance(expr, Op) and expr.name in ("+", "-", "*")):
        return {key(expr): 1.0}
    left, right = (_linear(part, model) for part in expr.arguments)
    if expr.name != "*":
        scaled = [(1.0, left), (1.0 if expr.name == "+" else -1.0, right)]
    elif set(left) <= {None}:
        scaled = [(left.get(None, 0.0), right)]
    elif set(right) <= {None}:
        scaled = [(right.get(None, 0.0), left)]
    else:
        return {key(expr): 1.0}
    weights: dict[Hashable, float] = defaultdict(float)
    for factor, terms in scaled:
        for term, weight in terms.items():
            weights[term] += factor * weight
    return {term: weight for term, weight in weights.items() if weight}
