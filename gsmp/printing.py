"""The pieces that expressions, statements and models are printed with, in the syntax of the model file."""

from __future__ import annotations

from collections.abc import Callable, Collection
from itertools import islice
from typing import Any, NamedTuple

# Python's operator precedence, from the loosest.
CHOICE, OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(10)
_INFIX = {"or": OR, "and": AND, "+": SUM, "-": SUM, "**": POWER}
_INFIX |= dict.fromkeys(("*", "/", "//", "%"), PRODUCT)
_INFIX |= dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), COMPARISON)
ITEMS_SHOWN = 8
LINE_WIDTH = 110


class Printed(NamedTuple):
    """The text of an expression, and the precedence of its outermost operator."""

    text: str
    precedence: int = ATOM

    def within(self, precedence: int) -> str:
        """The text as an operand that needs this precedence: in parentheses if its own is lower."""
        return self.text if self.precedence >= precedence else f"({self.text})"


def operation(name: str, operands: list[Printed]) -> Printed:
    """An operator or a function applied, with no more parentheses than it needs."""
    if name == "if":
        test, then, otherwise = operands
        return Printed(f"{then.within(OR)} if {test.within(OR)} else {otherwise.text}", CHOICE)
    if name == "neg":
        return Printed("-" + operands[0].within(SIGN), SIGN)
    if name == "not":
        return Printed("not " + operands[0].within(NOT), NOT)
    if name not in _INFIX:
        return Printed(f"{name}({', '.join(operand.text for operand in operands)})")
    level = _INFIX[name]
    sides = {POWER: (ATOM, SIGN), COMPARISON: (SUM, SUM), AND: (AND, AND), OR: (OR, OR)}
    left, right = sides.get(level, (level, level + 1))
    return Printed(f"{operands[0].within(left)} {name} {operands[1].within(right)}", level)


def function_text(function: Callable[..., Any]) -> str:
    """What stands for a Python function, which a model file cannot hold."""
    return f"<function {getattr(function, '__name__', type(function).__name__).strip('<>')}>"


def first_few(items: Collection[Any], describe: Callable[[Any], str], separator: str = ", ") -> str:
    """The first items, and the count of the rest."""
    rest = [f"... {len(items) - ITEMS_SHOWN:,} more"] if len(items) > ITEMS_SHOWN else []
    return separator.join([*map(describe, islice(items, ITEMS_SHOWN)), *rest])


def clipped(text: str) -> str:
    """`text` cut to one line's width."""
    return text if len(text) <= LINE_WIDTH else text[: LINE_WIDTH - 3] + "..."
