"""Expression trees as Python functions, on plain and traced numbers alike."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from gsmp.engine.hosted.traced import Traced, applied
from gsmp.expressions import Expr, Item, Length, Member, Number, Op, Table, walk
from gsmp.static import OPERATORS

Formula = Callable[[], Any]
_SMOOTH = ("+", "-", "*", "/", "neg", "exp", "log")


def formula(expr: Expr, leaf: Callable[[Expr, int], Formula], member: int = 0) -> Formula:
    """A function that gives the present value of `expr`. `leaf` supplies those of names and the like."""
    if type(expr) is Traced:
        return lambda: expr
    match expr:
        case Number(value):
            return lambda: value
        case Member():
            return lambda: member
        case Length(base=Table() as table):
            return lambda: len(table.entries)
        case Item(base=Table() as table):
            index = formula(expr.index, leaf, member)
            return lambda: formula(table.entries[index()], leaf)()
        case Op():
            return _operation(expr.name, [formula(part, leaf, member) for part in expr.arguments])
    return leaf(expr, member)


def _operation(name: str, parts: list[Formula]) -> Formula:
    first, last = parts[0], parts[-1]
    if name == "if":
        return lambda: parts[1]() if first() else last()
    if name == "and":
        return lambda: first() and last()
    if name == "or":
        return lambda: first() or last()
    function = partial(applied, name) if name in ("exp", "log", "sqrt") else OPERATORS[name]
    return (lambda: function(first())) if len(parts) == 1 else (lambda: function(first(), last()))


def corners(expr: Expr) -> Iterator[Expr]:
    """The parts of `expr` that are not known to be smooth in what they hold."""
    for part in walk(expr):
        if isinstance(part, Item):
            yield part.index
        elif isinstance(part, Op) and part.name not in _SMOOTH:
            is_whole_power = part.name == "**" and type(getattr(part.arguments[1], "value", None)) is int
            if not is_whole_power:
                yield part


def lenient(function: Formula) -> Any:
    """Its value, or NaN where it has none, as for a mean over nothing."""
    try:
        value = function()
    except (ArithmeticError, ValueError):
        return math.nan
    return math.nan if isinstance(value, complex) else value
