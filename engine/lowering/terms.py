"""Terms and statements: the code that a lowering writes down."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, NoReturn

# How tightly each form binds, as in Python.
CHOICE, OR, AND, NOT, COMPARISON, BIT_OR, BIT_XOR, BIT_AND, SHIFT, SUM, PRODUCT, SIGN, POWER, ATOM = range(14)
_DEEPEST = 24  # an expression that nests deeper gets a name


class Unlowerable(Exception):
    """Code uses more of Python than can be lowered."""


def _operator(sign: str, level: int, reflected: bool = False) -> Callable[[Term, Any], Any]:
    template = f"{{}} {sign} {{}}"
    needs = (level + (level in (COMPARISON, POWER)), level + 1)

    def method(self: Term, other: Any) -> Any:
        if not is_number(other):
            return NotImplemented
        if type(other) is int and (
            (sign, other) in (("+", 0), ("*", 1)) or (sign, other, reflected) == ("-", 0, False)
        ):
            return self
        return self.code.term(template, (other, self) if reflected else (self, other), level, needs)

    return method


class Term:
    """A value that is known only as a path runs: `template`, filled with `operands`.

    A term has no effect, so it is dropped if unused, and written inside its one user if memory has not
    changed in between, which equal epochs show.
    """

    __array_ufunc__ = None
    uses = 0  # by live code
    users = 0  # by any term
    depth = 0
    needs_name = False
    is_copy = False  # it reads a variable
    is_variable = False  # statements assign to it
    is_mutable = False  # and may do so after it was read
    name = ""

    def __init__(
        self, code: Code, template: str, operands: Sequence[Any] = (), level: int = ATOM, hint: str = ""
    ) -> None:
        self.code, self.template, self.operands, self.level, self.hint = code, template, operands, level, hint
        self.epoch, self.serial = code.epoch, next(code.serials)
        self.needs: Sequence[int] = ()

    __add__, __radd__ = _operator("+", SUM), _operator("+", SUM, True)
    __sub__, __rsub__ = _operator("-", SUM), _operator("-", SUM, True)
    __mul__, __rmul__ = _operator("*", PRODUCT), _operator("*", PRODUCT, True)
    __truediv__, __rtruediv__ = _operator("/", PRODUCT), _operator("/", PRODUCT, True)
    __floordiv__, __rfloordiv__ = _operator("//", PRODUCT), _operator("//", PRODUCT, True)
    __mod__, __rmod__ = _operator("%", PRODUCT), _operator("%", PRODUCT, True)
    __pow__, __rpow__ = _operator("**", POWER), _operator("**", POWER, True)
    __and__, __rand__ = _operator("&", BIT_AND), _operator("&", BIT_AND, True)
    __or__, __ror__ = _operator("|", BIT_OR), _operator("|", BIT_OR, True)
    __xor__, __rxor__ = _operator("^", BIT_XOR), _operator("^", BIT_XOR, True)
    __lshift__, __rshift__ = _operator("<<", SHIFT), _operator(">>", SHIFT)
    __lt__, __le__ = _operator("<", COMPARISON), _operator("<=", COMPARISON)
    __gt__, __ge__ = _operator(">", COMPARISON), _operator(">=", COMPARISON)
    __eq__, __ne__ = _operator("==", COMPARISON), _operator("!=", COMPARISON)
    __hash__ = object.__hash__

    def __neg__(self) -> Term:
        return self.code.term("-{}", (self,), SIGN, (SIGN,))

    def __abs__(self) -> Term:
        return self.code.call("abs", (self,))

    def __getitem__(self, index: Any) -> Term:
        return self.code.term("{}[{}]", (self, index))

    def __setitem__(self, index: Any, value: Any) -> None:
        self.code.store(self[index], value)

    def _unknown(self, *_: Any) -> NoReturn:
        raise Unlowerable("it needs, before the run, a number that only the run gives")

    __bool__ = __index__ = __float__ = __iter__ = __format__ = _unknown


def is_number(value: Any) -> bool:
    return isinstance(value, Term | int | float)


Block = list["Term | Statement"]


@dataclass(eq=False)
class Statement:
    """A line, or the header of `blocks`. An "assignment" gives its first operand, a variable, a value."""

    template: str
    operands: Sequence[Any] = ()
    epoch: int = -1
    kind: Literal["effect", "assignment", "comment", "if", "for", "while"] = "effect"
    blocks: Sequence[Block] = ()
    is_guard: bool = False  # an `if` whose first block never runs on


class Code:
    """The block that is being written. `nodes` holds derivatives, for the terms that stand for one."""

    nodes: Any

    def __init__(self) -> None:
        self.block: Block = []
        self.serials = itertools.count(1)
        self.epoch = 0

    def term(
        self,
        template: str,
        operands: Sequence[Any],
        level: int = ATOM,
        needs: Sequence[int] = (),
        hint: str = "",
    ) -> Term:
        term = Term(self, template, operands, level, hint)
        term.needs = needs
        for operand in operands:
            if isinstance(operand, Term):
                operand.users += 1
                term.depth = max(term.depth, operand.depth + 1)
        if term.depth > _DEEPEST:
            term.depth, term.needs_name = 0, True
        self.block.append(term)
        return term

    def call(self, name: str, arguments: Sequence[Any]) -> Term:
        return self.term(f"{name}({slots(arguments)})", arguments, hint=name.rpartition(".")[2])

    def do(self, template: str, *operands: Any) -> None:
        """Write a line that may change memory."""
        self.block.append(Statement(template, operands, self.epoch))
        self.new_epoch()

    def store(self, place: Term, value: Any) -> None:
        """Write to the cell that `place` reads, unless it holds `value` already."""
        if not _is_same(place, value):
            self.do(f"{place.template} = {{}}", *place.operands, value)

    def new_epoch(self) -> None:
        self.epoch = next(self.serials)

    def variable(self, hint: str = "") -> Term:
        variable = Term(self, "", hint=hint)
        variable.is_variable = True
        return variable

    def read(self, variable: Term) -> Term:
        """The value that a variable has now."""
        variable.is_mutable = True
        copy = self.term("{}", (variable,), hint=variable.hint)
        copy.is_copy = True
        return copy

    def assign(self, variable: Term, value: Any) -> None:
        self.block.append(assignment(variable, value, self.epoch))
        self.new_epoch()

    @contextmanager
    def inside(self) -> Iterator[Block]:
        """Write a new block, which the caller then puts in its place."""
        outer, self.block = self.block, []
        try:
            yield self.block
        finally:
            self.block = outer


def _is_same(a: Any, b: Any) -> bool:
    if not (isinstance(a, Term) and isinstance(b, Term)):
        return type(a) is type(b) and a == b
    is_alike = a.template == b.template != "" and a.epoch == b.epoch
    return a is b or (is_alike and all(map(_is_same, a.operands, b.operands)))


def assignment(variable: Term, value: Any, epoch: int = -1) -> Statement:
    return Statement("{} = {}", (variable, value), epoch, "assignment")


def slots(operands: Sequence[Any]) -> str:
    return ", ".join(["{}"] * len(operands))


def pruned(block: Block) -> Block:
    """`block` without its dead code. Every term that stays learns how it is used."""
    kept: Block = []
    for item in reversed(block):
        if isinstance(item, Term):
            if not item.uses:
                continue
            item.needs_name |= item.uses > 1 and not item.is_copy
            read = item.operands
        else:
            item.blocks = [pruned(inner) for inner in item.blocks]
            if _is_dead(item):
                continue
            read = item.operands[1:] if item.kind == "assignment" else item.operands
        for operand in read:
            if isinstance(operand, Term):
                operand.uses += 1
                operand.needs_name |= operand.epoch != item.epoch
        kept.append(item)
    return kept[::-1]


def is_empty(block: Block) -> bool:
    return all(isinstance(item, Statement) and item.kind == "comment" for item in block)


def _is_dead(statement: Statement) -> bool:
    if statement.kind == "assignment":
        variable = statement.operands[0]
        return not (variable.uses or variable.is_mutable)
    return statement.kind in ("if", "for") and all(map(is_empty, statement.blocks))
