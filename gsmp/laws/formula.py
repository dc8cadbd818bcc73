"""Expressions in laws, such as `max(normal(16, 2), 0.5)`, as laws of their own."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from typing import NoReturn

from gsmp.expressions import Draw, Expr, Number, Op, Table, law_expressions, printed, walk
from gsmp.laws.base import MOST_ARGUMENTS, Law, Simple, Switch, components
from gsmp.laws.derived import layers
from gsmp.laws.deterministic import DETERMINISTIC, Deterministic
from gsmp.laws.pert import PERT
from gsmp.laws.shifted import Shifted
from gsmp.laws.triangular import TRIANGULAR

# How many of a law's first arguments are shapes. A small one puts real mass within rounding of an end.
_SHAPES = {"gamma": 1, "weibull": 1, "beta": 2}
_LEAST_SHAPE = 0.5
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


class Formula(Simple):
    """The law of an expression that holds draws.

    Once they are made its value is fixed. So to the engine and the checks it is a deterministic law with no
    hazard, and each draw is a sample with its own score and derivative, as in an effect.
    """

    def __init__(self, expr: Expr) -> None:
        self._define(DETERMINISTIC, expr)

    @property
    def precedence(self) -> int:
        return printed(self.arguments[0]).precedence

    def __repr__(self) -> str:
        return repr(self.arguments[0])

    def _point(self, x: float) -> NoReturn:
        self._lacks("known distribution", "it is an expression in laws, which only a run samples")


def is_random(*exprs: Expr) -> bool:
    return any(isinstance(part, Draw) for expr in exprs for part in walk(expr))


def laws_within(law: Law) -> Iterator[Law]:
    """The components of `law`, and those of every draw in its expressions."""
    yield from components(law)
    for expr in law_expressions(law):
        for part in walk(expr):
            if isinstance(part, Draw):
                yield from components(part.law)


def certain_parts(*exprs: Expr) -> Iterator[Expr]:
    """The largest parts of `exprs` that hold no draw, in order. A table is not such a part."""
    for expr in exprs:
        if is_random(expr):
            yield from certain_parts(*expr.children)
        elif not isinstance(expr, Table):
            yield expr


def as_clock(law: Law) -> Law:
    """A law with a draw among its arguments has no known hazard either."""
    formulas = {id(part.arguments[0]) for part in components(law) if isinstance(part, Formula)}
    others = [expr for expr in law_expressions(law) if id(expr) not in formulas]
    return Formula(Draw(law)) if is_random(*others) else law


def law_from(expr: Expr) -> Law:
    """The law of `expr`. A choice between laws, and a shifted law, keep their hazards."""
    if isinstance(expr, Draw):
        return expr.law
    if not is_random(expr):
        return Deterministic(expr)
    if isinstance(expr, Op) and expr.name == "if" and not is_random(expr.arguments[0]):
        test, *arms = expr.arguments
        return Switch(~test, tuple(map(law_from, arms)))
    if (line := _line(expr)) and _can_shift(law := line[0]):
        _, shift, factor = line
        if factor != 1 or shift is not None:
            return Shifted(law, shift, None if factor == 1 else Number(factor))
    return Formula(expr)


def _line(expr: Expr) -> tuple[Simple, Expr | None, float] | None:
    """The law, shift and factor, if `expr` is `shift + factor * law`. Only a number is sure to be above 0."""
    match expr:
        case Draw(law=Simple() as law):
            return law, None, 1.0
        case Op("+", (first, second)) if is_random(second) and not is_random(first):
            return _line(second + first)
        case Op("*", (Number() as number, other)) if is_random(other):
            return _line(other * number)
        case Op("+" | "-" as sign, (first, term)) if not is_random(term) and (line := _line(first)):
            law, shift, factor = line
            alone = term if sign == "+" else Number(-term.value) if isinstance(term, Number) else -term
            return law, alone if shift is None else _folded(sign, shift, term), factor
        case Op("*" | "/" as sign, (first, Number(value) as number)) if value > 0 and (line := _line(first)):
            law, shift, factor = line
            factor = factor * value if sign == "*" else factor / value
            if 0 < factor < math.inf:
                return law, None if shift is None else _folded(sign, shift, number), factor
    return None


def _folded(sign: str, first: Expr, second: Expr) -> Expr:
    """Numbers stay a number, so that the law can be queried."""
    if not (isinstance(first, Number) and isinstance(second, Number)):
        return Op(sign, (first, second))
    return Number(_ARITHMETIC[sign](float(first.value), second.value))


def _can_shift(law: Simple) -> bool:
    """Whether it is sure to have a density that adding a shift does not round away, and room for it."""
    has_room = len(law.arguments) + 2 <= MOST_ARGUMENTS
    if law.family.kind != "continuous" or not has_room or is_random(*law.arguments):
        return False
    base = layers(law)[0]
    known = [x.value if isinstance(x, Number) else math.nan for x in base.arguments]
    if base.family in (TRIANGULAR, PERT):
        return known[0] < known[2]
    if not base.family.compiles:
        return not any(map(math.isnan, known))
    return all(shape >= _LEAST_SHAPE for shape in known[: _SHAPES.get(base.family.name, 0)])
