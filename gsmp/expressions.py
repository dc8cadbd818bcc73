"""Expression trees, and the two effects that a place builds.

Operators on a handle build a tree, and mean what they mean in Python.
"""

from __future__ import annotations

import keyword
import numbers
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, singledispatch
from typing import Any, NoReturn, TypeAlias, TypeVar, dataclass_transform

from gsmp.errors import ModelError
from gsmp.law import Law, drawn
from gsmp.printing import ATOM, SIGN, Printed, function_text, operation

ARITHMETIC = ("+", "-", "*", "/", "//", "%", "**")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
LARGEST_INTEGER = 2**53


def _binary(name: str, reflected: bool = False) -> Callable[[Expr, Value], Expr]:
    def method(self: Expr, other: Value) -> Expr:
        return Op(name, (as_expr(other), self) if reflected else (self, as_expr(other)))

    return method


class Expr:
    """A quantity in a model. Combine conditions with `&`, `|` and `~`, as in numpy."""

    __array_ufunc__ = None  # so that `numpy_float * expr` comes here

    __add__, __radd__ = _binary("+"), _binary("+", True)
    __sub__, __rsub__ = _binary("-"), _binary("-", True)
    __mul__, __rmul__ = _binary("*"), _binary("*", True)
    __truediv__, __rtruediv__ = _binary("/"), _binary("/", True)
    __floordiv__, __rfloordiv__ = _binary("//"), _binary("//", True)
    __mod__, __rmod__ = _binary("%"), _binary("%", True)
    __pow__, __rpow__ = _binary("**"), _binary("**", True)
    __and__, __rand__ = _binary("and"), _binary("and", True)
    __or__, __ror__ = _binary("or"), _binary("or", True)
    __lt__, __le__, __gt__, __ge__ = _binary("<"), _binary("<="), _binary(">"), _binary(">=")

    def __eq__(self, other: Value) -> Expr:  # type: ignore[override]
        return Op("==", (self, as_expr(other)))

    def __ne__(self, other: Value) -> Expr:  # type: ignore[override]
        return Op("!=", (self, as_expr(other)))

    __hash__ = object.__hash__

    def __neg__(self) -> Expr:
        return Op("neg", (self,))

    def __invert__(self) -> Expr:
        return Op("not", (self,))

    def __abs__(self) -> Expr:
        return Op("abs", (self,))

    def __bool__(self) -> bool:  # not NoReturn, as in a process an expression may be a condition
        raise ModelError(
            f"`{self}` has no truth value until the model runs: write `(a) & (b)`, `|` and `~` for and, "
            "or and not, and use gsmp.where, gsmp.minimum or gsmp.maximum for a choice"
        )

    def __iter__(self) -> NoReturn:
        raise TypeError(f"`{self}` cannot be iterated until the model runs")

    def __repr__(self) -> str:
        return printed(self).text

    def print_with(self, parts: list[Printed]) -> Printed:
        """This node as a model file would have it, given its children. A leaf is by default its name."""
        return Printed(str(self._label))

    @property
    def children(self) -> tuple[Expr, ...]:
        return ()

    @cached_property
    def key(self) -> tuple[Hashable, ...]:
        """Equal for trees that are written alike. `==` cannot serve: it builds a comparison."""
        return (type(self).__name__, self._label, *(child.key for child in self.children))

    @property
    def _label(self) -> Hashable:
        return getattr(self, "name", None)

    @cached_property
    def extent(self) -> tuple[int, int]:
        """The tree's depth and its number of nodes, where a shared part counts each time that it appears.

        A table counts as its largest entry, since a look-up evaluates one.
        """
        if not (parts := self.entries if isinstance(self, Table) else self.children):
            return 1, 1
        depths, sizes = zip(*(part.extent for part in parts), strict=True)
        return 1 + max(depths), 1 + (max(sizes) if isinstance(self, Table) else sum(sizes))


Value: TypeAlias = "Expr | float | Law | Callable[..., float]"
Kind = TypeVar("Kind")


@dataclass_transform(eq_default=False, frozen_default=True)
def node(kind: type[Kind]) -> type[Kind]:
    """A frozen dataclass that keeps the `==` and the `repr` of its base."""
    return dataclass(frozen=True, eq=False, repr=False)(kind)


@node
class Number(Expr):
    value: int | float

    @property
    def _label(self) -> Hashable:
        return repr(self.value)

    def print_with(self, parts: list[Printed]) -> Printed:
        text = repr(self.value)
        return Printed(text, SIGN if text.startswith("-") else ATOM)


@node
class Parameter(Expr):
    """A real that gradients are taken in. Its value is in `Model.parameters`."""

    name: str


@node
class Constant(Expr):
    """A named number. Its value is in `Model.constants`."""

    name: str


@node
class Now(Expr):
    """The time of the current transition."""

    def print_with(self, parts: list[Printed]) -> Printed:
        return Printed("now")


@node
class Member(Expr):
    """Which member of a family of events this is, from 0."""

    def print_with(self, parts: list[Printed]) -> Printed:
        return Printed("i")


@node
class Table(Expr):
    """A fixed list of numbers or of expressions in the parameters, to be indexed."""

    name: str
    entries: tuple[Expr, ...] = field(default=())

    def __getitem__(self, index: Value) -> Item:
        return Item(self, as_expr(index))

    @cached_property
    def parameters(self) -> set[str]:
        """The parameters that the entries name."""
        return set().union(*map(parameters_in, self.entries))


class Place(Expr):
    """Something that an effect can change: a state variable or an item of one."""

    def set(self, value: Value) -> Assign:
        """The effect `self = value`."""
        return Assign(self, as_expr(value))

    def add(self, amount: Value) -> Assign:
        """The effect `self += amount`."""
        return self.set(self + amount)

    def __getitem__(self, index: Value) -> Item:
        return Item(self, as_expr(index))

    def append(self, value: Value) -> Insert:
        """The effect `self.append(value)`."""
        return self.insert(self.length(), value)

    def insert(self, index: Value, value: Value) -> Insert:
        """The effect `self.insert(index, value)`."""
        return Insert(self, as_expr(index), as_expr(value))

    def pop(self, index: Value = -1) -> Expr:
        """Remove an item: an effect by itself, or a value inside one."""
        return Pop(self, as_expr(index))

    def length(self) -> Expr:
        """`len(self)`."""
        return Length(self)


@node
class Variable(Place):
    """A state variable: a number, a list, or a fixed number of lists."""

    name: str


@node
class Local(Place):
    """A number that lives for one firing of one event."""

    name: str


@node
class Item(Place):
    base: Expr
    index: Expr

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.base, self.index)

    def print_with(self, parts: list[Printed]) -> Printed:
        base, index = parts
        return Printed(f"{base.within(ATOM)}[{index.text}]")


@node
class Length(Expr):
    base: Expr

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.base,)

    def print_with(self, parts: list[Printed]) -> Printed:
        return operation("len", parts)


@node
class Pop(Expr):
    base: Expr
    index: Expr

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.base, self.index)

    def print_with(self, parts: list[Printed]) -> Printed:
        base, index = parts
        return Printed(f"{base.within(ATOM)}.pop({'' if index.text == '-1' else index.text})")


@node
class Op(Expr):
    """One of ARITHMETIC or COMPARISONS, or an operation by name.

    "neg", "not", "abs", "exp", "log", "sqrt" and "floor" take one argument; "min", "max", "and" and "or"
    exactly two; and "if" three (test, then, else).
    """

    name: str
    arguments: tuple[Expr, ...]

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.arguments

    def print_with(self, parts: list[Printed]) -> Printed:
        if self.name == "/" and (short := _ratio_name(*self.arguments)):
            return Printed(short + parts[0].text[parts[0].text.index("(") :])
        return operation(self.name, parts)


@node
class Draw(Expr):
    """A fresh sample of a law, inside an effect."""

    law: Law

    @property
    def children(self) -> tuple[Expr, ...]:
        return law_expressions(self.law)

    @property
    def _label(self) -> Hashable:
        return id(self)

    def print_with(self, parts: list[Printed]) -> Printed:
        return Printed(repr(self.law), getattr(self.law, "precedence", ATOM))  # most laws print as a call


drawn.register(Law, Draw)


@node
class Callback(Expr):
    """A Python function of the state. Nothing can be known of its inside."""

    function: Callable[..., Any]

    @property
    def _label(self) -> Hashable:
        return id(self.function)

    def print_with(self, parts: list[Printed]) -> Printed:
        return Printed(function_text(self.function))


@dataclass(frozen=True)
class Periods:
    """`count` stretches of time from 0 on, each `width` long. If they repeat, the first follows the last."""

    width: float
    count: int
    repeat: bool


@node
class Functional(Expr):
    """A number that a whole path gives, of which measures are made.

    `kind` is "integral" or "final" (of `argument`), "elapsed", or "count", "total" or "percentile" (of
    `source`, an event or a recorded name; `member` picks one index of it, and None means all). The largest
    value is the percentile whose `level` is 100. With `periods`, only the one numbered `period` counts.
    """

    kind: str
    argument: Expr | None = None
    source: str = ""
    member: int | None = None
    level: float | None = None
    periods: Periods | None = None
    period: int | None = None

    @property
    def children(self) -> tuple[Expr, ...]:
        return () if self.argument is None else (self.argument,)

    @property
    def _label(self) -> Hashable:
        return (self.kind, self.source, self.member, self.level, self.period)

    def print_with(self, parts: list[Printed]) -> Printed:
        if parts:
            return operation(self.kind, parts)
        name = self.source
        if name and (keyword.iskeyword(name) or not name.isidentifier()):
            name = repr(name)
        index = "" if self.member is None else f"[{self.member}]"
        if self.level == 100:
            return Printed(f"largest({name}{index})")
        level = "" if self.level is None else f", {self.level:.15g}"
        return Printed(f"{self.kind}({name}{index}{level})")


@node
class Quantile(Expr):
    """A quantile of a measure over replications. It stands alone as a measure."""

    argument: Expr
    level: float

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.argument,)

    @property
    def _label(self) -> Hashable:
        return self.level

    def print_with(self, parts: list[Printed]) -> Printed:
        return Printed(f"quantile({parts[0].text}, {self.level!r})")


class Statement:
    """One step of an effect. The kinds that no place builds are in `gsmp.statements`."""

    place = ""  # where a user wrote it, if not in an event; see `gsmp.statements.located`


@node
class Assign(Statement):
    """`target = value`. The value is evaluated first."""

    target: Place
    value: Expr

    def __repr__(self) -> str:
        match self.value:
            case Op("+" | "-" | "*" | "/" as sign, (first, amount)) if (
                first is self.target or first.key == self.target.key
            ):
                return f"{self.target} {sign}= {amount}"
        return f"{self.target} = {self.value}"


@node
class Insert(Statement):
    """`target.insert(index, value)`. The value is evaluated first; `append` has index `len(target)`."""

    target: Place
    index: Expr
    value: Expr

    def __repr__(self) -> str:
        if isinstance(self.index, Length) and self.index.base.key == self.target.key:
            return f"{self.target}.append({self.value})"
        return f"{self.target}.insert({self.index}, {self.value})"


def as_expr(value: Any) -> Expr:
    """Wrap a number, a law (as a draw) or a Python callable."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, numbers.Integral) or type(value).__name__ in ("bool", "bool_"):
        if abs(int(value)) > LARGEST_INTEGER:
            raise ModelError("an integer must lie within ±2**53; write a larger number as a real")
        return Number(int(value))
    if isinstance(value, numbers.Real):
        return Number(float(value))
    if isinstance(value, Law):
        return Draw(value)
    if callable(value):
        return Callback(value)
    raise ModelError(f"expected a number or an expression, got {value!r}")


@singledispatch
def law_expressions(law: object) -> tuple[Expr, ...]:
    """Every expression that a law reads, those of its components too. `gsmp.laws` registers the rule."""
    raise TypeError(f"expected a law, got {law!r}")


def key(expr: Expr) -> Hashable:
    """A value that is equal for trees written alike."""
    return expr.key


def children(expr: Expr) -> tuple[Expr, ...]:
    """The direct parts of `expr`. A table's entries are data, not parts."""
    return expr.children


def printed(expr: Expr) -> Printed:
    """`expr` as a model file would have it."""
    # A loop, not recursion: Python's `sum` over a thousand handles makes a tree a thousand deep.
    done: dict[int, Printed] = {}
    pending = [expr]
    while pending:
        parts = pending[-1].children
        if waiting := [part for part in parts if id(part) not in done]:
            pending += waiting
        else:
            current = pending.pop()
            done[id(current)] = current.print_with([done[id(part)] for part in parts])
    return done[id(expr)]


def _ratio_name(above: Expr, below: Expr) -> str | None:
    """The short name for this ratio of functionals, if it has one."""
    if not (isinstance(above, Functional) and isinstance(below, Functional)):
        return None
    if below.kind == "elapsed":
        return {"integral": "time_average", "count": "rate"}.get(above.kind)
    same_source = (above.source, above.member) == (below.source, below.member)
    return "mean" if same_source and (above.kind, below.kind) == ("total", "count") else None


def walk(expr: Expr) -> Iterator[Expr]:
    """`expr` and every part of it, parents first."""
    pending = [expr]
    while pending:
        yield (current := pending.pop())
        pending.extend(reversed(current.children))


def parameters_in(expr: Expr) -> set[str]:
    """The parameters that `expr` names, in any entry of its tables too."""
    names: set[str] = set()
    for part in walk(expr):
        if isinstance(part, Parameter):
            names.add(part.name)
        elif isinstance(part, Table):
            names |= part.parameters
    return names


def root_name(place: Expr) -> str:
    """The name of the variable, local or table that `place` is, or is an item of."""
    base = root(place)
    assert isinstance(base, Variable | Local | Table)
    return base.name


def root(place: Expr) -> Expr:
    """The variable, local or table that `place` is an item of."""
    while isinstance(place, Item):
        place = place.base
    return place


def fold(name: str, terms: Sequence[Value]) -> Expr:
    """Join `terms` with an associative operator, in a tree of logarithmic depth."""
    if len(terms) == 1:
        return as_expr(terms[0])
    middle = (len(terms) + 1) // 2
    return Op(name, (fold(name, terms[:middle]), fold(name, terms[middle:])))
