"""A model's expressions. They mean what they mean in Python, and what Python would raise is a fault."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from gsmp.engine.lowering.primitives import Fault
from gsmp.engine.memory.columns import Column
from gsmp.engine.memory.path import INF
from gsmp.engine.memory.records import Array, location_of, part, plain
from gsmp.engine.memory.statics import Statics, Stored
from gsmp.engine.memory.tangents import Dual, is_zero
from gsmp.engine.step.context import Context
from gsmp.engine.step.faults import Cause, InModel
from gsmp.errors import ModelError
from gsmp.expressions import (
    COMPARISONS,
    LARGEST_INTEGER,
    Callback,
    Constant,
    Expr,
    Item,
    Length,
    Member,
    Now,
    Number,
    Op,
    Parameter,
    Pop,
    Table,
    Variable,
    root,
    walk,
)
from gsmp.kernels import Lowered
from gsmp.laws import numerics
from gsmp.static import OPERATORS, evaluate, is_static

TOO_LARGE = "is beyond ±2**53, the limit for integers"


class Evaluator(Lowered):
    """Evaluates at one place of the model, for the `member` of a family of `members`.

    The value of an integer expression is a Dual too, with an integer in it. If `is_lenient`, undefined
    arithmetic gives NaN in place of a fault.
    """

    event_name = ""
    slot = 0
    is_effect = False

    def __init__(
        self,
        context: Context,
        place: Callable[[int], str],
        member: int = 0,
        members: int = 1,
        has_tangents: bool = True,
        is_lenient: bool = False,
    ) -> None:
        self.context, self.path, self.hooks = context, context.path, context.hooks
        self.place, self.member, self.members = place, member, members
        self.has_tangents, self.is_lenient = has_tangents and self.hooks.has_tangents, is_lenient
        self.hooks.place = self

    def fault(self, cause: Cause, *details: float) -> Fault:
        return Fault(InModel(self.place, cause, len(details)), *details, member=self.member)

    def is_real(self, expr: Expr) -> bool:
        return self.context.structure.is_real(expr, self.event_name)

    def moves(self, expr: Expr) -> bool:
        return self.has_tangents and self.context.motion.moves(expr, self.event_name)

    def real(self, expr: Expr) -> Dual:
        return self._as_real(expr, self.value(expr))

    def _as_real(self, expr: Expr, found: Dual) -> Dual:
        return found if self.is_real(expr) else Dual(float(found.value))

    def integer(self, expr: Expr) -> int:
        return self.value(expr).value

    def truth(self, expr: Expr) -> bool:
        if isinstance(expr, Op) and not is_static(expr, member=True):
            if expr.name == "and":
                return self.truth(expr.arguments[0]) and self.truth(expr.arguments[1])
            if expr.name == "or":
                return self.truth(expr.arguments[0]) or self.truth(expr.arguments[1])
            if expr.name == "not" or expr.name in COMPARISONS:
                return self.value(expr).value
        return self._is_nonzero(expr, self.value(expr))

    def _is_nonzero(self, expr: Expr, found: Dual) -> bool:
        self._note_rounding(expr, found, Dual(0.0))
        return found.value != 0

    def _note_rounding(self, expr: Expr, value: Dual, unit: Dual) -> None:
        if not (is_zero(value.tangent) and is_zero(unit.tangent)):
            self.hooks.on_rounding(expr, value, unit)

    def value(self, expr: Expr) -> Dual:
        known = self._static(expr) if is_static(expr, member=True) else None
        if known is not None:
            return known
        match expr:
            case Op():
                return self._operation(expr)
            case Item(base=Table() as table):
                return self.table_entry(table, self.position(expr.index, len(table.entries), expr))
            case Variable() | Item():
                cells, index, _ = self.locate(expr)
                return self.held(root(expr), cells, index)
            case Length(base=Variable(name=name)) if self.context.layout.homes[name].shape != "list":
                return Dual(self.context.layout.homes[name].size)
            case Length():
                return Dual(self.path.lists[self.list_number(expr.base)[0]].length)
            case Now():
                return self.context.now if self.has_tangents else Dual(self.path.now.value)
            case Column():
                cell = plain(self.path.cells, unless=self.has_tangents)[self.integer(expr.index)]
                return Dual(cell.value, cell.tangent)
            case Callback():
                return Dual(self.call_python("value", expr.function))
        raise AssertionError(f"`{expr}` can stand only in an effect")

    def call_python(self, method: str, function: Callable[..., Any]) -> float:
        at, callbacks = location_of(self.path), self.context.work.host
        return getattr(callbacks, method)((function, self.place), self.member, *at.buffers)

    def position(self, index: Expr, size: int, place: Expr) -> int:
        """An index into `size` items, checked, and counted from the start."""
        at = self.integer(index)
        if _is_trusted(index, place, self.context.structure.model.internal):
            return at
        if isinstance(size, int) and self.context.statics.ask(Statics.is_in_range, index, size, self.members):
            return at
        if not 0 <= at < size:
            if not -size <= at < 0:
                raise self.fault(
                    f"`{place}`: index {{}} is out of range for a length of {{}}", float(at), float(size)
                )
            at += size
        return at

    def list_number(self, base: Expr) -> tuple[int, int]:
        """Which of the path's lists `base` is, and which row of its variable."""
        home = self.context.layout.homes[name_of(base)]
        row = self.position(base.index, home.size, base) if isinstance(base, Item) else 0
        return home.at + row, row

    def locate(self, place: Expr) -> tuple[Array, int, int]:
        """The array and index that hold a variable or an item, and which of its cells or rows that is."""
        name = name_of(place)
        home = self.context.layout.homes[name]
        if home.is_listed:
            assert isinstance(place, Item)
            number, row = self.list_number(place.base)
            header = self.path.lists[number]
            return self.items_of(place), header.cell(self.position(place.index, header.length, place)), row
        index = self.position(place.index, home.size, place) if isinstance(place, Item) else 0
        held: Array = self.path.reals if home.is_real else self.path.integers
        cells = part(held, home.at, home.size if isinstance(place, Item) else None, ("state", name))
        return plain(cells, unless=self.moves(root(place))), index, index

    def items_of(self, place: Expr) -> Array[Dual]:
        """The heap, as it holds the items of a list."""
        heap = part(self.path.heap, 0, 0, ("items", name_of(place)), Dual)
        return plain(heap, unless=self.moves(root(place)))

    def held(self, variable: Expr, cells: Array, index: int) -> Dual:
        found = cells[index]
        if not isinstance(found, Dual):
            return Dual(found)
        return found if self.is_real(variable) else Dual(int(found.value))

    def table_entry(self, table: Table, index: int) -> Dual:
        return self._stored(table, self.context.statics.ask(Statics.table, table, self.is_real(table)), index)

    def _stored(self, expr: Expr, stored: Stored, index: int | None) -> Dual:
        work, size = self.context.work, None if index is None else stored.size
        if not self.is_real(expr):
            return Dual(part(work.wholes, stored.at, size, ("static", expr))[0 if index is None else index])
        values = plain(part(work.values, stored.at, size, ("static", expr)), unless=self.moves(expr))
        return values[0 if index is None else index]

    def _static(self, expr: Expr) -> Dual | None:
        if isinstance(expr, Member):
            return Dual(self.member)
        if _is_literal(expr):
            return _literal(expr, self.context, self.is_real(expr))
        stored = self.context.statics.ask(Statics.hoisted, expr, self.is_real(expr), self.members)
        return stored and self._stored(expr, stored, self.member if stored.size > 1 else None)

    def _operation(self, expr: Op) -> Dual:
        name = expr.name
        if name == "not":
            return Dual(not self.truth(expr.arguments[0]))
        if name in ("if", "and", "or"):
            return self._choice(expr)
        if name in COMPARISONS:
            return Dual(self._comparison(expr))
        if name == "floor":
            x = self.value(expr.arguments[0])
            if not abs(x.value) <= LARGEST_INTEGER:
                raise self.fault(f"`{expr}` {TOO_LARGE}")
            self._note_rounding(expr, x, Dual(1.0))
            return Dual(math.floor(x.value))
        if not self.is_real(expr):
            return Dual(self._of_integers(expr, [self.integer(operand) for operand in expr.arguments]))
        operands = [self.real(operand) for operand in expr.arguments]
        result = self._of_reals(expr, operands[0].value, operands[-1].value)
        if name in ("//", "%"):
            self._note_rounding(expr, *operands)
        if name == "//" or all([is_zero(operand.tangent) for operand in operands]):  # noqa: C419
            return Dual(result)
        return Dual(result, self.hooks.operation_tangent(name, operands, result))

    def _comparison(self, expr: Op) -> bool:
        left, right = self.value(expr.arguments[0]), self.value(expr.arguments[1])
        if not (is_zero(left.tangent) and is_zero(right.tangent)):
            self.hooks.on_comparison(
                expr, self._as_real(expr.arguments[0], left), self._as_real(expr.arguments[1], right)
            )
        return OPERATORS[expr.name](left.value, right.value)

    def _choice(self, expr: Op) -> Dual:
        value = self.real if self.is_real(expr) else self.value
        if expr.name == "if":
            test, then, otherwise = expr.arguments
            return value(then) if self.truth(test) else value(otherwise)
        first = value(expr.arguments[0])
        if expr.name == "and":
            return value(expr.arguments[1]) if self._is_nonzero(expr, first) else first
        return first if self._is_nonzero(expr, first) else value(expr.arguments[1])

    def _of_integers(self, expr: Op, operands: Sequence[int]) -> int:
        """A sum is not checked: many terms would be needed to pass 2**63, and stores are checked."""
        name, a, b = expr.name, operands[0], operands[-1]
        if name in ("//", "%") and b == 0:
            raise self.fault(f"division by zero in `{expr}`")
        if name in ("*", "**"):
            rough = float(a) * b if name == "*" else numerics.real_power(float(a), float(b))
            if not abs(rough) <= LARGEST_INTEGER:
                raise self.fault(f"`{expr}` {TOO_LARGE}")
            return a * b if name == "*" else int(rough)
        return OPERATORS[name](*operands)

    def _of_reals(self, expr: Op, a: float, b: float) -> float:
        name = expr.name
        if name in ("min", "max"):
            return b if (b < a if name == "min" else b > a) else a
        if name in ("**", "exp"):
            result = numerics.real_power(a, b) if name == "**" else numerics.exp(a)
            if not self.is_lenient and not abs(result) < INF:
                raise self.fault(f"`{expr}` is too large or undefined, for {{}}", a)
            return result
        if name in ("log", "sqrt") and not (a > 0.0 if name == "log" else a >= 0.0):
            return self._undefined(f"`{expr}` is undefined, for {{}}", a)
        if name in ("/", "//", "%") and b == 0.0:
            return self._undefined(f"division by zero in `{expr}`")
        return OPERATORS[name](a, b) if len(expr.arguments) == 2 else OPERATORS[name](a)

    def _undefined(self, cause: str, *details: float) -> float:
        if not self.is_lenient:
            raise self.fault(cause, *details)
        return math.nan


def name_of(place: Expr) -> str:
    variable = root(place)
    assert isinstance(variable, Variable)
    return variable.name


def _is_trusted(index: Expr, place: Expr, internal: frozenset[str]) -> bool:
    """A builder indexes its own state within range, and from the end only by a number."""
    if not (isinstance(place, Item | Pop) and place.index is index):
        return False
    is_internal = isinstance(variable := root(place.base), Variable) and variable.name in internal
    return is_internal and not (isinstance(index, Number) and index.value < 0)


def _is_literal(expr: Expr) -> bool:
    return not any(isinstance(part, Parameter | Constant | Table | Member) for part in walk(expr))


def _literal(expr: Expr, context: Context, is_real: bool) -> Dual | None:
    try:
        number = evaluate(expr, context.structure.model)
    except ModelError:
        return None
    return Dual(float(number) if is_real else number)
