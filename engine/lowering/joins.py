"""Where branches meet: the variables that carry their values on, and early returns without a `goto`."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from gsmp.engine.lowering.primitives import Compound
from gsmp.engine.lowering.terms import Block, Code, Statement, Term, Unlowerable, assignment, is_number


class End(NamedTuple):
    """One way to reach a join: the block that leads there, and what it brings."""

    block: Block
    epoch: int
    value: Any


def parts_of(value: Any) -> Sequence[Any] | None:
    if type(value) in (tuple, list):
        return value
    return list(vars(value).values()) if isinstance(value, Compound) else None


def rebuilt(value: Any, parts: Sequence[Any]) -> Any:
    if not isinstance(value, Compound):
        return type(value)(parts)
    twin = object.__new__(type(value))
    vars(twin).update(zip(vars(value), parts, strict=True))
    return twin


def mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """`value` with `change(part)` for each of its innermost parts."""
    parts = parts_of(value)
    return change(value) if parts is None else rebuilt(value, [mapped(part, change) for part in parts])


def leaves(value: Any) -> list[Any]:
    parts = parts_of(value)
    return [value] if parts is None else [leaf for part in parts for leaf in leaves(part)]


def shape(value: Any) -> Hashable:
    """Equal for values that differ in their terms alone."""
    if (parts := parts_of(value)) is not None:
        return type(value), *map(shape, parts)
    return Term if isinstance(value, Term) else repr(value) if is_number(value) else id(value)


def merged(values: Sequence[Any], since: int, join: Callable[[Sequence[Any]], Any]) -> Any:
    """One value for all of `values`, with `join` for each number that differs or was made after `since`."""
    first = values[0]
    if all(map(is_number, values)):
        if isinstance(first, Term):
            is_shared = first.serial < since and all(value is first for value in values)
        else:
            is_shared = all(type(value) is type(first) and repr(value) == repr(first) for value in values)
        return first if is_shared else join(values)
    split = [parts_of(value) for value in values]
    if split[0] is None and all(value is first for value in values):
        return first
    if split[0] is None or any(type(value) is not type(first) for value in values):
        raise Unlowerable("a value is of one kind in one branch, and of another in the other")
    return rebuilt(first, [merged(column, since, join) for column in zip(*split, strict=True)])


def joining(code: Code, ends: Sequence[End], hint: str = "") -> Callable[[Sequence[Any]], Term]:
    """For `merged`: a variable, which each of `ends` sets."""

    def join(values: Sequence[Any]) -> Term:
        variable = code.variable(hint)
        for end, value in zip(ends, values, strict=True):
            end.block.append(assignment(variable, value, end.epoch))
        return variable

    return join


def without_exits(code: Code, block: Block, exit_: Statement) -> Block:
    """`block`, in which `exit_` stands for a jump to its end, in the statements that Python has."""
    if (nested := _nested(block, exit_)) is not None:
        return nested
    has_left = code.variable("has_left")
    body = [*_with_breaks(block, exit_, has_left, False), Statement("break")]
    return [assignment(has_left, False), Statement("while True:", kind="while", blocks=[body])]


def _holds(item: Term | Statement, exit_: Statement) -> bool:
    if isinstance(item, Term):
        return False
    return item is exit_ or any(_holds(inner, exit_) for block in item.blocks for inner in block)


def _nested(block: Block, exit_: Statement) -> Block | None:
    """What follows `if ...: return` moves into its `else`. None if that does not remove every exit."""
    for place, item in enumerate(block):
        if item is exit_:
            return block[:place]
        if isinstance(item, Statement) and _holds(item, exit_):
            rest = block[place + 1 :]
            if item.kind != "if" or (rest and not item.is_guard):
                return None
            first, second = _nested(item.blocks[0], exit_), _nested(item.blocks[1] + rest, exit_)
            if first is None or second is None:
                return None
            return [*block[:place], replace(item, blocks=[first, second], is_guard=False)]
    return block


def _with_breaks(block: Block, exit_: Statement, has_left: Term, in_loop: bool) -> Block:
    found: Block = []
    for item in block:
        if item is exit_:
            if in_loop:
                found.append(assignment(has_left, True))
            found.append(Statement("break"))
        elif isinstance(item, Statement) and _holds(item, exit_):
            is_loop = item.kind != "if"
            blocks = [_with_breaks(inner, exit_, has_left, in_loop or is_loop) for inner in item.blocks]
            found.append(replace(item, blocks=blocks))
            if is_loop:
                found.append(Statement("if {}:", (has_left,), kind="if", blocks=[[Statement("break")], []]))
        else:
            found.append(item)
    return found
