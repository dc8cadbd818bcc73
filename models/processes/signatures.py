"""The calls that a process has beyond those of an effect, and their arguments."""

from __future__ import annotations

import ast

from gsmp.errors import ModelError, unknown
from gsmp.parsing.base import BaseParser

USAGE = {
    "delay": "delay(x)",
    "request": "with request(resource, priority=0, amount=1):",
    "use": "use(resource, x, priority=0, amount=1)",
    "acquire": "acquire(resource, patience=x, priority=0) alone, after `name =`, or as a condition",
    "release": "release(resource)",
    "wait_until": "wait_until(condition)",
    "start": "start(process)",
    "together": "together(process, process, ...)",
    "batch": "with batch(n):",
    "chance": "chance(p)",
}
STATEMENTS = tuple(name for name in USAGE if name != "chance")
# Those that must be given, and then the others.
_ARGUMENTS = {
    "delay": (["x"], []),
    "request": (["resource"], ["priority", "amount"]),
    "use": (["resource", "x"], ["priority", "amount"]),
    "acquire": (["resource"], ["patience", "priority", "amount"]),
    "release": (["resource"], []),
    "wait_until": (["condition"], []),
    "start": (["process"], []),
    "together": (["process"], []),
    "batch": (["n"], []),
    "chance": (["p"], []),
}
_JUMPS = (ast.While, ast.With, ast.Return, ast.Continue, ast.Yield, ast.Await)


def called(node: ast.AST) -> str:
    """The name of the function, if `node` is a call."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else ""


def bound_arguments(parser: BaseParser, call: ast.Call) -> dict[str, ast.expr]:
    """The arguments that are given, by name."""
    function = called(call)
    needed, optional = _ARGUMENTS[function]
    names = needed + optional
    given = dict(zip(names, call.args, strict=False))
    is_wrong = len(call.args) > len(names) and function != "together"
    for keyword in call.keywords:
        if keyword.arg == "patience" and function in ("request", "use"):
            raise ModelError(f"{parser.quote(call)}: a job that may give up needs `if acquire(...):`")
        if keyword.arg not in names:
            raise ModelError(f"{parser.quote(call)}: " + unknown("argument", keyword.arg or "**", names))
        is_wrong |= keyword.arg in given or function == "together"
        given[keyword.arg] = keyword.value
    if is_wrong or not all(name in given for name in needed):
        raise ModelError(f"{parser.quote(call)} has the wrong arguments; write {USAGE[function]}")
    return given


def is_plain(node: ast.AST, is_in_loop: bool = False) -> bool:
    """Whether `node` could stand in an effect: a job neither waits in it nor jumps out of it."""
    if isinstance(node, _JUMPS) or called(node) in STATEMENTS:
        return False
    if isinstance(node, ast.Break):
        return is_in_loop
    is_in_loop |= isinstance(node, ast.For)
    return all(is_plain(part, is_in_loop) for part in ast.iter_child_nodes(node))
