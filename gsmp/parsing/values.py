"""Expressions: each allowed form of Python's syntax, and the tree that it becomes."""

from __future__ import annotations

import ast
import math
from functools import reduce

from gsmp.errors import ModelError, unknown
from gsmp.expressions import (
    Draw,
    Expr,
    Item,
    Length,
    Now,
    Number,
    Op,
    Pop,
    Table,
    as_expr,
    fold,
    walk,
)
from gsmp.laws import LAWS
from gsmp.parsing.base import BaseParser
from gsmp.parsing.laws import CLOCKS, law_of
from gsmp.parsing.lists import items_of
from gsmp.parsing.names import declared, dotted, namespaces
from gsmp.parsing.syntax import MAX_DEPTH, MAX_TERMS, TOO_DEEP, TOO_LARGE
from gsmp.static import evaluate

OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.Pow: "**",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_INSTEAD: dict[type, str] = {
    ast.BitXor: "; a power is written `**`",
    ast.BitAnd: "; write `and`",
    ast.BitOr: "; write `or`",
    ast.Is: "; write `==`",
    ast.IsNot: "; write `!=`",
}
_OF_ONE_NUMBER = ("abs", "exp", "log", "sqrt", "floor", "ceil")
_OF_A_LIST = {"sum": "+", "min": "min", "max": "max", "any": "or", "all": "and"}
FUNCTIONALS = (
    "integral",
    "time_average",
    "final",
    "elapsed",
    "count",
    "rate",
    "total",
    "mean",
    "percentile",
    "largest",
    "quantile",
)
BUILT_IN: dict[str, Expr] = {"now": Now(), "inf": Number(math.inf)}
# A longer sum or product is regrouped into a shallow tree, which may change its last digit.
_LONGEST_PLAIN_CHAIN = 16


class Parser(BaseParser):
    """Turns expressions into trees. A form with no case here is refused."""

    def value(self, node: ast.expr) -> Expr:
        with self.nested():
            return _within_limits(self._value(node))

    def name(self, name: str) -> Expr:
        """What `name` stands for."""
        for found in (self.bound.get(name), declared(name, self.model), BUILT_IN.get(name)):
            if found is not None:
                return found
        if name in ("true", "false"):
            raise ModelError(f"inside quotes write {name.title()}, not {name}")
        if name == "i":
            raise ModelError("unknown name 'i'; it is the member's index only in an event that has `members`")
        raise ModelError(unknown("name", name, self.known_names()))

    def known_names(self) -> list[str]:
        """The names to suggest for one that is unknown."""
        return [*(name for names in namespaces(self.model) for name in names), *self.bound, "now"]

    def call(self, name: str, node: ast.Call) -> Expr:
        """The tree of a call of the function `name`."""
        if name in _OF_ONE_NUMBER:
            x = self.value(*self.arguments(node, 1, 1, f"{name}(x)"))
            return -Op("floor", (-x,)) if name == "ceil" else Op(name, (x,))
        if name == "len":
            return Length(self.value(*self.arguments(node, 1, 1, "len(list)")))
        if name in ("busy", "queue"):
            return self._of_resource(name, node)
        if name in _OF_A_LIST:
            return self._over_list(name, node)
        if name in CLOCKS:
            return Draw(law_of(self, node))
        if name == "poisson_process":
            raise ModelError(
                f"{self.quote(node)} can only be a whole clock; for one sample write exponential()"
            )
        if name in FUNCTIONALS:
            raise ModelError(f"{self.quote(node)} can stand only in a measure")
        if name == "record":
            raise ModelError(f"{self.quote(node)} has no value; it is a statement of its own in `do`")
        raise ModelError(unknown("function", name, self.known_functions()))

    def known_functions(self) -> list[str]:
        """The functions to suggest for one that is unknown."""
        return [*_OF_ONE_NUMBER, *_OF_A_LIST, "len", "record", *FUNCTIONALS, *LAWS]

    def _value(self, node: ast.expr) -> Expr:
        match node:
            case ast.Constant(value=int() | float() as number):
                return as_expr(number)
            case ast.Name() | ast.Attribute() if name := dotted(node):
                return self.name(name)
            case ast.UnaryOp(op=ast.UAdd()):
                return self.value(node.operand)
            case ast.UnaryOp(op=ast.USub()):
                operand = self.value(node.operand)
                return Number(-operand.value) if isinstance(operand, Number) else -operand
            case ast.UnaryOp(op=ast.Not()):
                return ~self.value(node.operand)
            case ast.BinOp():
                return self._arithmetic(node)
            case ast.BoolOp():
                return fold(
                    "and" if isinstance(node.op, ast.And) else "or", list(map(self.value, node.values))
                )
            case ast.Compare():
                return self._comparison(node)
            case ast.IfExp():
                return Op("if", (self.value(node.test), self.value(node.body), self.value(node.orelse)))
            case ast.Subscript():
                return self._item(node)
            case ast.Call(func=ast.Name(id=function)):
                return self.call(function, node)
            case ast.Call(func=ast.Attribute(value=base, attr="pop")):
                index = self.arguments(node, 0, 1, "list.pop() or list.pop(index)")
                return Pop(self.value(base), self.value(index[0]) if index else Number(-1))
            case ast.Call(func=ast.Attribute(attr="append" | "insert")):
                raise ModelError(f"{self.quote(node)} has no value; it is a statement of its own in `do`")
            case ast.Call(func=ast.Attribute(attr=method)):
                raise ModelError(
                    f"{self.quote(node)}: " + unknown("list method", method, ["append", "insert", "pop"])
                )
            case ast.Constant(value=str()) | ast.List() | ast.Tuple() | ast.ListComp():
                raise ModelError(f"a number is needed, not {self.quote(node)}")
        raise ModelError(f"{self.quote(node)} is not allowed in a model")

    def operator(self, op: ast.AST, node: ast.AST) -> str:
        """The name of the operator `op`, which stands in `node`."""
        if type(op) not in OPERATORS:
            raise ModelError(f"the operator in {self.quote(node)} is not allowed{_INSTEAD.get(type(op), '')}")
        return OPERATORS[type(op)]

    def _arithmetic(self, node: ast.BinOp) -> Expr:
        name = self.operator(node.op, node)
        chained = {"+": ("+", "-"), "-": ("+", "-"), "*": ("*",)}.get(name, ())
        steps, first = [(name, node.right)], node.left
        while isinstance(first, ast.BinOp) and OPERATORS.get(type(first.op)) in chained:
            steps.append((OPERATORS[type(first.op)], first.right))
            first = first.left
        start = self.value(first)
        terms = [(sign, self.value(term)) for sign, term in reversed(steps)]
        if name == "**":
            power = _within_limits(start ** terms[0][1])
            if all(isinstance(part, Number | Op) for part in walk(power)):
                evaluate(power, self.model)  # refuses 9**9**9 before any run can meet it
        if len(terms) < _LONGEST_PLAIN_CHAIN:
            return reduce(lambda left, step: Op(step[0], (left, step[1])), terms, start)
        return fold(chained[0], [start, *(-term if sign == "-" else term for sign, term in terms)])

    def _comparison(self, node: ast.Compare) -> Expr:
        left = self.value(node.left)
        if len(node.ops) == 1 and isinstance(node.ops[0], ast.In | ast.NotIn):
            self._check_read_once([left], node)
            items = items_of(self, node.comparators[0])
            self._check_read_once(items, node)
            found = fold("or", [left == item for item in items] or [0])
            return found if isinstance(node.ops[0], ast.In) else ~found
        names = [self.operator(op, node) for op in node.ops]
        sides = [left, *map(self.value, node.comparators)]
        self._check_read_once(sides[1:-1], node)
        return fold("and", [Op(name, (sides[k], sides[k + 1])) for k, name in enumerate(names)])

    def _check_read_once(self, shared: list[Expr], node: ast.expr) -> None:
        if any(map(has_side_effect, shared)):
            raise ModelError(
                f"{self.quote(node)} compares a draw or a pop more than once; give it a name first"
            )

    def _item(self, node: ast.Subscript) -> Expr:
        if isinstance(node.slice, ast.Slice | ast.Tuple):
            raise ModelError(f"{self.quote(node)}: an index is one integer, as in x[j] or x[j][k]")
        if isinstance(node.value, ast.List | ast.Tuple):
            entries = tuple(items_of(self, node.value))
            base: Expr = Table(repr(list(entries)), entries)
        else:
            base = self.value(node.value)
        index = self.value(node.slice)
        if isinstance(base, Table) and isinstance(index, Number) and isinstance(index.value, int):
            if not -len(base.entries) <= index.value < len(base.entries):
                raise ModelError(
                    f"{self.quote(node)} is out of range: the list has {len(base.entries)} items"
                )
            return base.entries[index.value]  # so that it depends on one parameter, not on the whole list
        return Item(base, index)

    def _of_resource(self, function: str, node: ast.Call) -> Expr:
        """A resource keeps these in variables that are named as the calls are written."""
        (given,) = self.arguments(node, 1, 1, f"{function}(resource)")
        base = given.value if isinstance(given, ast.Subscript) else given
        found = declared(f"{function}({dotted(base)})", self.model)
        if found is None:
            known = [name[5:-1] for name in self.model.initial if name.startswith("busy(")]
            raise ModelError(unknown("resource", dotted(base) or ast.unparse(base), known))
        return Item(found, self.value(given.slice)) if isinstance(given, ast.Subscript) else found

    def _over_list(self, name: str, node: ast.Call) -> Expr:
        choice = name in ("min", "max")
        usage = f"{name}(a, b, ...) or {name}(list)" if choice else f"{name}(list)"
        given = self.arguments(node, 1, MAX_TERMS if choice else 1, usage)
        items = list(map(self.value, given)) if len(given) > 1 else items_of(self, given[0])
        if len(items) > MAX_TERMS:
            raise ModelError(TOO_LARGE)
        if name in ("any", "all"):
            items = [item != 0 for item in items]
        if choice and not items:
            raise ModelError(f"{self.quote(node)} has no value, as the list is empty")
        return fold(_OF_A_LIST[name], items or [name == "all"])


def has_side_effect(expr: Expr) -> bool:
    """Whether evaluating `expr` twice differs from evaluating it once."""
    return any(isinstance(part, Draw | Pop) for part in walk(expr))


def _within_limits(expr: Expr) -> Expr:
    depth, size = expr.extent
    if depth > MAX_DEPTH or size > MAX_TERMS:
        raise ModelError(TOO_DEEP if depth > MAX_DEPTH else TOO_LARGE)
    return expr
