"""Lists that can be written out before a run: `[a, b]`, `[0] * K`, comprehensions, tables and arrays."""

from __future__ import annotations

import ast
from collections.abc import Callable
from itertools import islice
from typing import Any, TypeVar

from gsmp.errors import ModelError
from gsmp.expressions import Expr, Number, Pop, Table, Variable, walk
from gsmp.model import Model
from gsmp.parsing.base import BaseParser
from gsmp.parsing.names import dotted, settled_integer
from gsmp.parsing.syntax import MAX_LIST_LENGTH
from gsmp.statements import Insert, operands, statements

T = TypeVar("T")


def items_of(parser: BaseParser, node: ast.expr) -> list[Expr]:
    """The numbers in the list `node`."""
    return listed(parser, node, parser.value)


def initial_of(parser: BaseParser, node: ast.expr, depth: int = 2) -> Any:
    """A number, a list, or a list of lists."""
    if not _is_list(parser, node):
        return parser.value(node)
    if depth == 0:
        raise ModelError("lists nest two deep at most")
    items = listed(parser, node, lambda item: initial_of(parser, item, depth - 1))
    check_length(len(items) + sum(len(item) for item in items if isinstance(item, list)))
    return items


def listed(parser: BaseParser, node: ast.expr, convert: Callable[[ast.expr], T]) -> list[T | Expr]:
    """The items of the list `node`; those that are written in it pass through `convert`."""
    with parser.nested():
        match node:
            case ast.List() | ast.Tuple():
                return list(map(convert, node.elts))
            case ast.BinOp(op=ast.Add()) if _is_list(parser, node):
                joined = listed(parser, node.left, convert) + listed(parser, node.right, convert)
                check_length(len(joined))
                return joined
            case ast.BinOp(op=ast.Mult()) if _is_list(parser, node):
                sides = (node.left, node.right)
                repeated, times = sides if _is_list(parser, node.left) else sides[::-1]
                items = listed(parser, repeated, convert)
                count = settled_integer(parser.value(times), parser.model, "the length of a list")
                if count < 0:
                    raise ModelError(f"{parser.quote(node)} repeats a list {count} times")
                _spend(parser, count * max(len(items), 1))
                return items * count
            case ast.ListComp() | ast.GeneratorExp():
                return _comprehension(parser, node, convert)
            case ast.Call(func=ast.Name(id="range")):
                given = parser.arguments(node, 1, 2, "range(stop) or range(start, stop)")
                ends = [settled_integer(parser.value(end), parser.model, "a range's end") for end in given]
                _spend(parser, ends[-1] - (ends[0] if len(ends) > 1 else 0))
                return [Number(k) for k in range(*ends)]
        return list(_named(parser, node))


def check_length(length: int) -> None:
    """Refuse a list that is too long to build."""
    if length > MAX_LIST_LENGTH:
        raise ModelError(f"a list has {length:,} items, and the limit is {MAX_LIST_LENGTH:,}")


def resized(model: Model) -> frozenset[str]:
    """The lists that some event makes longer or shorter."""
    seen, known = model.resized  # so that each event is read once
    events = islice(model.events.values(), seen, None)
    blocks = [block for e in events for block in (e.do, *(b.do for b in e.branches))]
    parts = [part for block in blocks for part in statements(block)]
    changed: list[Expr] = [part.target for part in parts if isinstance(part, Insert)]
    changed += [e.base for part in parts for x in operands(part) for e in walk(x) if isinstance(e, Pop)]
    known |= {target.name for target in changed if isinstance(target, Variable)}
    model.resized = (len(model.events), known)
    return known


def varying_length(name: str) -> ModelError:
    """The error for writing out a list whose length changes."""
    return ModelError(
        f"{name} changes its length, so sum, min, max and `in` cannot go over it; "
        "keep the result in a variable, or use a `for` loop in `do`"
    )


def _spend(parser: BaseParser, length: int) -> None:
    check_length(length)
    parser.spend(max(length, 0) // 4)  # an item that is only copied costs less than one that is parsed


def _is_list(parser: BaseParser, node: ast.expr) -> bool:
    pending = [node]
    while pending:
        match pending.pop():
            case ast.List() | ast.ListComp():
                return True
            case ast.BinOp(left, ast.Add() | ast.Mult(), right):
                pending += (left, right)
            case ast.Name(id=name) if name in parser.model.tables and name not in parser.bound:
                return True
    return False


def _comprehension(
    parser: BaseParser, node: ast.ListComp | ast.GeneratorExp, convert: Callable[[ast.expr], T]
) -> list[T | Expr]:
    match node.generators:
        case [ast.comprehension(target=ast.Name(id=name), iter=source, ifs=[], is_async=0)]:
            outer = parser.bound
            items: list[T | Expr] = []
            # Only ranges and names: an item that held a draw would be drawn anew at each use.
            if not (dotted(source) or isinstance(source, ast.Call)):
                raise ModelError(f"{parser.quote(node)} must go over a range or a named list")
            values = items_of(parser, source)
            before = parser.terms
            for item in values:
                parser.bound = outer | {name: item}
                items.append(convert(node.elt))
                if len(items) == 1:  # refuse at once what would be refused at length
                    parser.foresee((parser.terms - before) * (len(values) - 1))
            parser.bound = outer
            return items
    raise ModelError(
        f"{parser.quote(node)} may have one `for`, over one name, and no `if`; "
        "to leave items out of a sum, write `x if condition else 0`"
    )


def _named(parser: BaseParser, node: ast.expr) -> list[Expr]:
    found = parser.value(node)
    if isinstance(found, Table):
        _spend(parser, len(found.entries))
        return list(found.entries)
    initial = parser.model.initial.get(found.name) if isinstance(found, Variable) else None
    if not (isinstance(found, Variable) and isinstance(initial, tuple)):
        raise ModelError(f"a list of fixed length is needed, not {parser.quote(node)}")
    if not initial or found.name in resized(parser.model):
        raise varying_length(parser.quote(node))
    parser.model.fixed.setdefault(found.name, "its length")  # an event declared later could still resize it
    parser.spend(len(initial))
    return [found[k] for k in range(len(initial))]
