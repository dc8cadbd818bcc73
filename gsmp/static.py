"""Expressions in parameters and constants alone: their values and derivatives, known before a run."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from gsmp.errors import ModelError, unknown
from gsmp.expressions import (
    LARGEST_INTEGER,
    Constant,
    Expr,
    Item,
    Length,
    Member,
    Number,
    Op,
    Parameter,
    Table,
    children,
)
from gsmp.kernels import lowered
from gsmp.model import Model

Gradient = dict[str, float]

OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
    "**": operator.pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "neg": operator.neg,
    "not": operator.not_,
    "abs": abs,
    "min": min,
    "max": max,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "floor": math.floor,
}


class Arithmetic(NamedTuple):
    """The operations that are not defined everywhere. Numbers, arrays and paths each have their own."""

    divide: Callable[[Any, Any], Any] = operator.truediv
    power: Callable[[Any, Any], Any] = operator.pow
    log: Callable[[Any], Any] = math.log


@lowered
def partial(name: str, position: int, arguments: Sequence[Any], result: Any, arithmetic: Arithmetic) -> Any:
    """The derivative of an operator in one argument: the table of the chain rule."""
    divide, power, log = arithmetic
    a, b = arguments[0], arguments[-1]
    match name, position:
        case ("+", _) | ("-" | "%", 0):
            return 1.0
        case ("-" | "neg", _):
            return -1.0
        case "*", _:
            return arguments[1 - position]
        case "/", _:
            return divide(-result if position else 1.0, b)
        case "%", _:
            return divide(result - a, b)
        case "**", _:
            return result * log(a + (a == 0)) if position else b * power(a, b - 1.0 + (b == 0))
        case "abs", _:
            return (a > 0) * 1.0 - (a < 0)
        case "min" | "max", _:
            return (result != a) * 1.0 if position else (result == a) * 1.0
        case "exp", _:
            return result
        case "log", _:
            return divide(1.0, a)
        case "sqrt", _:
            return divide(0.5, result)
    return 0.0


def is_static(expr: Expr, member: bool = False) -> bool:
    """Whether `expr` reads only parameters, constants and tables (and, if allowed, the member's index)."""
    if isinstance(expr, Op | Item | Length):
        return all(is_static(part, member) for part in children(expr))
    return isinstance(expr, Number | Parameter | Constant | Table) or (member and isinstance(expr, Member))


def evaluate(expr: Expr, model: Model, member: int = 0) -> int | float:
    """The value of a static expression."""
    return expr.value if isinstance(expr, Number) else differentiate(expr, model, member)[0]


def differentiate(expr: Expr, model: Model, member: int = 0) -> tuple[int | float, Gradient]:
    """The value of a static expression, and its derivative in each parameter that it reads."""
    match expr:
        case Number():
            return expr.value, {}
        case Parameter() if expr.name in model.parameters:
            return model.parameters[expr.name], {expr.name: 1.0}
        case Constant() if expr.name in model.constants:
            return model.constants[expr.name], {}
        case Parameter() | Constant():
            raise ModelError(unknown("name", expr.name, [*model.parameters, *model.constants]))
        case Member():
            return member, {}
        case Length(base=Table() as table):
            return len(table.entries), {}
        case Item(base=Table() as table):
            index = evaluate(expr.index, model, member)
            if not -len(table.entries) <= index < len(table.entries):
                raise ModelError(f"index {index} is out of range in `{expr}`")
            if isinstance(index, float):
                raise ModelError(f"`{expr.index}` is a real, but an index must be an integer")
            return differentiate(table.entries[index], model)
        case Op(name="if"):
            return differentiate(
                expr.arguments[1 if evaluate(expr.arguments[0], model, member) else 2], model, member
            )
        case Op(name="and" | "or"):
            first = differentiate(expr.arguments[0], model, member)
            short_circuits = bool(first[0]) == (expr.name == "or")
            return first if short_circuits else differentiate(expr.arguments[1], model, member)
        case Op():
            return _apply(expr, [differentiate(part, model, member) for part in expr.arguments])
    raise ModelError(f"`{expr}` must be an expression in parameters and constants alone")


def _apply(expr: Op, parts: list[tuple[int | float, Gradient]]) -> tuple[int | float, Gradient]:
    values = [value for value, _ in parts]
    try:
        if expr.name == "**":
            math.pow(*values)  # fails at once where exact integers would take for ever, or turn complex
        result = OPERATORS[expr.name](*values)
    except ZeroDivisionError:
        raise ModelError(f"division by zero in `{expr}`") from None
    except (OverflowError, ValueError):
        raise ModelError(
            f"`{expr}` is too large or undefined, for {' and '.join(map(str, values))}"
        ) from None
    if isinstance(result, int) and abs(result) > LARGEST_INTEGER:
        raise ModelError(f"`{expr}` is beyond ±2**53, the limit for integers")
    gradient: Gradient = {}
    for position, (_, inner) in enumerate(parts):
        if inner:
            try:
                factor = partial(expr.name, position, values, result, Arithmetic())
            except (ArithmeticError, ValueError):
                factor = math.nan
            for name, slope in inner.items():
                gradient[name] = gradient.get(name, 0.0) + factor * slope
    return result + 0, gradient  # adding 0 makes a bool an int
