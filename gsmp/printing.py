"""Expressions, statements and models as text, in the syntax of the model file."""

from __future__ import annotations

import keyword
import textwrap
from collections.abc import Callable, Collection
from itertools import islice
from typing import Any

from gsmp.expressions import (
    COMPARISONS,
    Callback,
    Draw,
    Expr,
    Functional,
    Item,
    Length,
    Member,
    Now,
    Number,
    Op,
    Pop,
    Quantile,
    children,
    key,
)
from gsmp.laws.base import Law, Pick, Switch
from gsmp.model import Event, Initial, Model
from gsmp.statements import Assign, Block, Call, Discard, For, If, Insert, Record, Statement

# How tightly each form binds, as in Python.
CHOICE, OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(10)
_INFIX = {"or": OR, "and": AND, "+": SUM, "-": SUM, "**": POWER}
_INFIX |= dict.fromkeys(("*", "/", "//", "%"), PRODUCT) | dict.fromkeys(COMPARISONS, COMPARISON)
_SHORT_FOR_RATIO = {"integral": "time_average", "count": "rate"}
ITEMS_SHOWN = 8
LINE_WIDTH = 110

Shown = tuple[str, int]  # a text and how tightly it binds


def show(expr: Expr) -> str:
    """`expr` as a model file would have it, with no more parentheses than it needs."""
    return _shown(expr)[0]


def show_law(law: Law) -> str:
    """`law` as a model file would have it."""
    match law:
        case Switch(index=Op(name="not", arguments=(test,)), laws=(then, otherwise)):
            first = f"({show_law(then)})" if isinstance(then, Switch) else show_law(then)
            return f"{first} if {_within(_shown(test), OR)} else {show_law(otherwise)}"
        case Switch():
            return f"[{', '.join(map(show_law, law.laws))}][{show(law.index)}]"
        case Pick():
            return f"pick({law.table.name}[{show(law.start)}:{show(law.stop)}])"
    return repr(law)


def show_statement(statement: Statement) -> str:
    """`statement` as a model file would have it; on several lines if it holds others."""
    match statement:
        case Assign(target, Op(name="+" | "-" | "*" | "/" as sign, arguments=(first, amount))) if (
            first is target or key(first) == key(target)
        ):
            return f"{show(target)} {sign}= {show(amount)}"
        case Assign(target, value):
            return f"{show(target)} = {show(value)}"
        case Insert(target, Length(base), value) if key(base) == key(target):
            return f"{show(target)}.append({show(value)})"
        case Insert(target, index, value):
            return f"{show(target)}.insert({show(index)}, {show(value)})"
        case Discard(value):
            return show(value)
        case Record(name, value, member):
            return f"record({name!r}, {show(value)}{'' if member is None else ', ' + show(member)})"
        case If(test, then, (If() as following,)):
            return f"if {show(test)}:\n{_body(then)}\nel{show_statement(following)}"
        case If(test, then, otherwise):
            return f"if {show(test)}:\n{_body(then)}" + (f"\nelse:\n{_body(otherwise)}" if otherwise else "")
        case For(counter, start, stop, body, unless):
            leave = "" if unless is None else f"    if {show(unless)}:\n        break\n"
            return f"for {counter.name} in range({show(start)}, {show(stop)}):\n{leave}{_body(body)}"
        case Call(function):
            return _function(function)
    return "<end the run with an error>"


def show_model(model: Model) -> str:
    """A summary of `model` that fits on a screen, however large the model is."""
    lines = [f"Model {model.name!r}"]
    for title, values in (("parameters", model.parameters), ("constants", model.constants)):
        if values:
            lines.append(f"  {title}: " + _listed(values.items(), lambda pair: f"{pair[0]} = {pair[1]:g}"))
    if model.initial:
        lines.append("  state: " + _listed(model.initial.items(), lambda p: f"{p[0]} = {_initial(p[1])}"))
    if model.events:
        lines.append("  events:\n    " + _listed(model.events.values(), _event, "\n    "))
    if model.measures:
        measures = _listed(model.measures.items(), lambda p: _clipped(f"{p[0]} = {show(p[1])}"), "\n    ")
        lines.append("  measures:\n    " + measures)
    if model.run is not None:
        given = ", ".join(f"{name}={value!r}" for name, value in vars(model.run).items() if value is not None)
        lines.append("  run: " + _clipped(f"{type(model.run).__name__}({given})"))
    return "\n".join(lines)


def _shown(expr: Expr) -> Shown:
    # A loop, not recursion: Python's `sum` over a thousand handles makes a tree a thousand deep.
    done: dict[int, Shown] = {}
    pending = [expr]
    while pending:
        parts = children(pending[-1])
        if waiting := [part for part in parts if id(part) not in done]:
            pending += waiting
        else:
            current = pending.pop()
            done[id(current)] = _join(current, [done[id(part)] for part in parts])
    return done[id(expr)]


def _join(expr: Expr, parts: list[Shown]) -> Shown:
    match expr:
        case Op():
            return _operation(expr, parts)
        case Number(value):
            return repr(value), SIGN if repr(value).startswith("-") else ATOM
        case Now():
            text = "now"
        case Member():
            text = "i"
        case Item():
            text = f"{_within(parts[0], ATOM)}[{parts[1][0]}]"
        case Length():
            text = f"len({parts[0][0]})"
        case Pop():
            text = f"{_within(parts[0], ATOM)}.pop({'' if parts[1][0] == '-1' else parts[1][0]})"
        case Draw(law):
            return show_law(law), CHOICE if isinstance(law, Switch) else ATOM
        case Callback(function):
            text = _function(function)
        case Functional():
            text = f"{expr.kind}({parts[0][0] if parts else _source(expr)})"
        case Quantile():
            text = f"quantile({parts[0][0]}, {expr.level!r})"
        case _:
            text = vars(expr)["name"]
    return text, ATOM


def _operation(expr: Op, parts: list[Shown]) -> Shown:
    name = expr.name
    if name == "/" and (short := _ratio(*expr.arguments)):
        return short + parts[0][0][parts[0][0].index("(") :], ATOM
    if name == "if":
        return f"{_within(parts[1], OR)} if {_within(parts[0], OR)} else {parts[2][0]}", CHOICE
    if name == "neg":
        return "-" + _within(parts[0], SIGN), SIGN
    if name == "not":
        return "not " + _within(parts[0], NOT), NOT
    if name not in _INFIX:
        return f"{name}({', '.join(text for text, _ in parts)})", ATOM
    level = _INFIX[name]
    sides = {POWER: (ATOM, SIGN), COMPARISON: (SUM, SUM), AND: (AND, AND), OR: (OR, OR)}
    left, right = sides.get(level, (level, level + 1))
    return f"{_within(parts[0], left)} {name} {_within(parts[1], right)}", level


def _ratio(above: Expr, below: Expr) -> str | None:
    """The short name for this ratio of functionals, if it has one."""
    if not (isinstance(above, Functional) and isinstance(below, Functional)):
        return None
    if (above.kind, below.kind, above.source, above.member) == ("total", "count", below.source, below.member):
        return "mean"
    return _SHORT_FOR_RATIO.get(above.kind) if below.kind == "elapsed" else None


def _within(part: Shown, level: int) -> str:
    return part[0] if part[1] >= level else f"({part[0]})"


def _source(functional: Functional) -> str:
    name = functional.source
    if name and (keyword.iskeyword(name) or not name.isidentifier()):
        name = repr(name)
    return name if functional.member is None else f"{name}[{functional.member}]"


def _function(function: Callable[..., Any]) -> str:
    return f"<function {getattr(function, '__name__', type(function).__name__).strip('<>')}>"


def _body(block: Block) -> str:
    return textwrap.indent("\n".join(map(show_statement, block)) or "pass", "    ")


def _listed(items: Collection[Any], describe: Callable[[Any], str], separator: str = ", ") -> str:
    rest = [f"... {len(items) - ITEMS_SHOWN:,} more"] if len(items) > ITEMS_SHOWN else []
    return separator.join([*map(describe, islice(items, ITEMS_SHOWN)), *rest])


def _clipped(text: str) -> str:
    return text if len(text) <= LINE_WIDTH else text[: LINE_WIDTH - 3] + "..."


def _initial(initial: Initial) -> str:
    if isinstance(initial, Expr):
        return _clipped(show(initial))
    return f"[{len(initial):,} items]" if len(initial) > 4 else f"[{', '.join(map(_initial, initial))}]"


def _event(event: Event) -> str:
    name = event.name if event.members is None else f"{event.name} ({event.size:,} members)"
    always = isinstance(event.when, Number) and event.when.value
    guard = "" if always else f" when {show(event.when)}"
    return _clipped(f"{name}: {'external' if event.clock is None else show_law(event.clock)}{guard}")
