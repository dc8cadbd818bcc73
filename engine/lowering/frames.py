"""Branches and loops of a rewritten function: taken at once if their test is known, else written down."""

from __future__ import annotations

import contextlib
import operator
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from types import CellType
from typing import Any, NoReturn

from gsmp.engine.lowering import terms
from gsmp.engine.lowering.joins import End, joining, leaves, mapped, merged
from gsmp.engine.lowering.primitives import Compound, Fault
from gsmp.engine.lowering.terms import Block, Code, Statement, Term, Unlowerable, is_number

_UNSET = object()
Body = Callable[..., Any]
_COMPARISONS: dict[str, Body] = {
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
    "Eq": operator.eq,
    "NotEq": operator.ne,
    "Is": operator.is_,
    "IsNot": operator.is_not,
    "In": lambda item, items: item in items,
    "NotIn": lambda item, items: item not in items,
}


class Return(BaseException):
    def __init__(self, value: Any) -> None:
        self.value = value


class Unreachable(BaseException):
    """Every way to this point has ended."""


class _Jump(BaseException):
    """`break` or `continue`."""


@dataclass
class Range:
    """A range whose bounds a path gives."""

    bounds: Sequence[Any]


@dataclass
class _Loop:
    """`carried` has, for each local that one round hands to the next, the variables that hold it."""

    carried: list[tuple[CellType, Any]] = field(default_factory=list)
    is_left: bool = False


class Frame:
    """One call of a rewritten function. `exits` are its returns from inside branches that were written."""

    def __init__(self, code: Code, resolve: Callable[[Any], Any], fail: Callable[[Fault], None]) -> None:
        self.code, self.resolve, self._fail = code, resolve, fail
        self.exits: list[End] = []
        self._loops: list[_Loop | None] = []  # None for one that is unrolled

    def runs_on(self, body: Body, *arguments: Any) -> bool:
        """Write `body` into the current block, and say whether control can reach its end."""
        try:
            body(*arguments)
        except Return as early:
            self.exits.append(End(self.code.block, self.code.epoch, early.value))
        except _Jump as jump:
            if (loop := self._loops[-1]) is None:
                raise Unlowerable(
                    "a loop over a tuple or a list is left on a test that the run decides"
                ) from None
            self._hand_on(loop)
            loop.is_left |= jump.args[0] == "break"
            self.code.block.append(Statement(jump.args[0]))
        except Fault as fault:
            self._fail(fault)
        except Unreachable:
            pass
        else:
            return True
        return False

    def leave(self, value: Any) -> NoReturn:
        raise Return(value)

    def jump(self, word: str) -> NoReturn:
        raise _Jump(word)

    def branch(self, test: Any, then: Body, otherwise: Body | None, names: Sequence[str]) -> None:
        if not isinstance(test, Term):
            if arm := then if test else otherwise:
                arm()
            return
        cells, since = _cells(then, names), next(self.code.serials)
        before = _contents(cells)

        def run(arm: Body | None) -> list[Any]:
            _fill(cells, before)
            if arm:
                arm()
            return _contents(cells)

        ends = self._write_if(test, *self._arms(lambda: run(then), lambda: run(otherwise)))
        for place, (name, cell) in enumerate(zip(names, cells, strict=True)):
            values = [end.value[place] for end in ends]
            try:
                _fill([cell], [merged(values, since, joining(self.code, ends, name))] if ends[1:] else values)
            except Unlowerable:  # which matters only if the local is read
                _fill([cell], [_UNSET])

    def choose(self, test: Any, then: Body, otherwise: Body, word: str = "") -> Any:
        if not isinstance(test, Term):
            return then() if test else otherwise()
        code, since = self.code, next(self.code.serials)
        blocks, ends = self._arms(then, otherwise)
        if len(ends) == 2 and not any(blocks) and not word:
            return merged([end.value for end in ends], since, lambda values: self._select(test, *values))
        if len(ends) == 2 and all(is_number(end.value) for end in ends) and all(map(_is_expression, blocks)):
            code.block += blocks[0] + blocks[1]
            first, second = (end.value for end in ends)
            if word:
                level, other = (terms.AND, first) if word == "and" else (terms.OR, second)
                return code.term(f"{{}} {word} {{}}", (test, other), level, (level, level))
            return code.term("{} if {} else {}", (first, test, second), terms.CHOICE, (terms.OR,) * 3)
        ends = self._write_if(test, blocks, ends)
        return merged([end.value for end in ends], since, joining(code, ends)) if ends[1:] else ends[0].value

    def connect(self, word: str, first: Any, second: Body) -> Any:
        """`first and second()`, or the same with `or`."""
        if word == "and":
            return self.choose(first, second, lambda: first, word)
        return self.choose(first, lambda: first, second, word)

    def chain(self, left: Any, name: str, later: Body, *rest: Any) -> Any:
        """`left < later() < ...`, in which each operand is evaluated at most once."""
        found = self.compared(name, left, right := later())
        return self.connect("and", found, lambda: self.chain(right, *rest)) if rest else found

    def compared(self, name: str, left: Any, right: Any) -> Any:
        return _COMPARISONS[name](left, right)

    def negate(self, test: Any) -> Any:
        return (
            self.code.term("not {}", (test,), terms.NOT, (terms.NOT,)) if isinstance(test, Term) else not test
        )

    def repeat(self, body: Body, names: Sequence[str]) -> None:
        if not self._write_loop(Statement("while True:", kind="while"), body, (), names).is_left:
            raise Unreachable

    def iterate(self, items: Any, body: Body, names: Sequence[str], own: Collection[str]) -> None:
        """A loop over a range or an array is written down; one over any other collection is unrolled."""
        if isinstance(items, range):
            items = Range([items.stop] if (items.start, items.step) == (0, 1) else [*items.__reduce__()[1]])
        if not isinstance(items, Range | Compound):
            self._unroll(items, body)
            return
        bounds = items.bounds if isinstance(items, Range) else [items.__len__()]  # type: ignore[attr-defined]
        counter, at = self.code.variable(), self.code.epoch
        header = Statement(f"for {{}} in range({terms.slots(bounds)}):", (counter, *bounds), at, "for")
        take = body if isinstance(items, Range) else lambda index: body(items[index])  # type: ignore[index]
        _fill(_cells(body, own), [_UNSET] * len(own))
        self._write_loop(header, take, (counter,), names, body)

    def named(self, value: Any, name: str) -> Any:
        if type(value) in (list, tuple):
            for item in value:
                self.named(item, name.removesuffix("s"))
            return value
        for leaf, suffix in zip(leaves(value), ("", "_tangent"), strict=False):
            if isinstance(leaf, Term) and not leaf.name and not leaf.is_mutable:
                leaf.hint = name + suffix
        return value

    def _arms(self, *bodies: Body) -> tuple[list[Block], list[End]]:
        code, epoch = self.code, self.code.epoch
        blocks, ends = [], []
        for body in bodies:
            with code.inside() as block:
                self.runs_on(lambda arm: ends.append(End(value=arm(), block=block, epoch=code.epoch)), body)
            blocks.append(block)
            code.epoch = epoch
        return blocks, ends

    def _write_if(self, test: Term, blocks: list[Block], ends: list[End]) -> list[End]:
        code = self.code
        if len(ends) == 1:  # the arm that runs on needs no indent, so its terms stay in reach
            is_first = ends[0].block is blocks[0]
            test, ended = (self.negate(test), blocks[1]) if is_first else (test, blocks[0])
            code.block += [Statement("if {}:", (test,), code.epoch, "if", [ended, []], True), *ends[0].block]
        else:
            code.block.append(Statement("if {}:", (test,), code.epoch, "if", blocks))
        meet(code, ends)
        return ends

    def _select(self, test: Term, first: Any, second: Any) -> Term:
        """Both values are at hand, so machine code needs no branch, which it could not predict."""
        for value in (first, second):
            if isinstance(value, Term):
                value.needs_name = True
        return self.code.term("{} if {} else {}", (first, test, second), terms.CHOICE, (terms.OR,) * 3)

    def _unroll(self, items: Any, body: Body) -> None:
        self._loops.append(None)
        try:
            for item in items:
                try:
                    body(item)
                except _Jump as jump:
                    if jump.args[0] == "break":
                        break
        finally:
            self._loops.pop()

    def _write_loop(
        self,
        header: Statement,
        body: Body,
        given: Sequence[Term],
        names: Sequence[str],
        owner: Body | None = None,
    ) -> _Loop:
        code, loop, cells = self.code, _Loop(), _cells(owner or body, names)
        for name, cell, value in zip(names, cells, _contents(cells), strict=True):
            if value is not _UNSET:
                loop.carried.append((cell, mapped(value, lambda leaf: self._held(leaf, name))))  # noqa: B023
        self._loops.append(loop)
        code.new_epoch()
        with code.inside() as block:
            self._take_up(loop, cells)
            if self.runs_on(body, *given):
                self._hand_on(loop)
        self._loops.pop()
        header.blocks = [block]
        code.block.append(header)
        code.new_epoch()
        self._take_up(loop, cells)
        return loop

    def _held(self, value: Any, name: str) -> Any:
        if not is_number(value):
            return value
        self.code.assign(variable := self.code.variable(name), value)
        return variable

    def _take_up(self, loop: _Loop, cells: Sequence[CellType]) -> None:
        _fill(cells, [_UNSET] * len(cells))
        for cell, held in loop.carried:
            cell.cell_contents = mapped(held, lambda x: self.code.read(x) if isinstance(x, Term) else x)

    def _hand_on(self, loop: _Loop) -> None:
        for cell, held in loop.carried:
            variables, values = leaves(held), leaves(_contents([cell])[0])
            if len(variables) != len(values):
                raise Unlowerable("a variable changes its kind inside a loop")
            for variable, value in zip(variables, values, strict=True):
                if not (isinstance(variable, Term) and is_number(value)):
                    if variable is not value:
                        raise Unlowerable("a variable changes its kind inside a loop")
                elif not (isinstance(value, Term) and value.is_copy and value.operands[0] is variable):
                    self.code.assign(variable, value)


def meet(code: Code, ends: Sequence[End]) -> None:
    """Go on after a join. Memory is as it was only if all the ways there agree."""
    if not ends:
        raise Unreachable
    code.epoch = ends[0].epoch
    if any(end.epoch != code.epoch for end in ends):
        code.new_epoch()


def _is_expression(block: Block) -> bool:
    return all(isinstance(item, Term) and item.users <= 1 and not item.needs_name for item in block)


def _cells(body: Any, names: Collection[str]) -> list[CellType]:
    return [body.__closure__[body.__code__.co_freevars.index(name)] for name in names]


def _contents(cells: Sequence[CellType]) -> list[Any]:
    found = [_UNSET] * len(cells)
    for place, cell in enumerate(cells):
        with contextlib.suppress(ValueError):
            found[place] = cell.cell_contents
    return found


def _fill(cells: Sequence[CellType], values: Sequence[Any]) -> None:
    for cell, value in zip(cells, values, strict=True):
        cell.cell_contents = value
        if value is _UNSET:
            del cell.cell_contents
