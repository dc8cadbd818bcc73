"""Laws: a call such as `gamma(2, scale=theta)`, a choice between laws, or an expression in them."""

from __future__ import annotations

import ast
import inspect
from itertools import chain, islice
from typing import Any

from gsmp.errors import ModelError, unknown
from gsmp.expressions import Number, Op
from gsmp.laws import LAWS
from gsmp.laws.base import Law, Switch, components
from gsmp.laws.formula import law_from
from gsmp.laws.poisson_process import PoissonProcess
from gsmp.parsing.base import BaseParser
from gsmp.parsing.lists import items_of, listed
from gsmp.parsing.names import settled
from gsmp.parsing.syntax import MAX_LAWS

CLOCKS = {**LAWS, "poisson_process": PoissonProcess}


def law_of(parser: BaseParser, node: ast.expr, may_be_fixed: bool = False) -> Law:
    """The law that `node` stands for. With `may_be_fixed`, an expression without draws is a law too."""
    with parser.nested():
        is_law = _names_law(node)
        match node:
            case ast.Call(func=ast.Name(id=name)) if name in CLOCKS or not (is_law or may_be_fixed):
                return _called(parser, name, node)
            case ast.IfExp() if is_law and not _names_law(node.test):
                laws = (law_of(parser, node.body, True), law_of(parser, node.orelse, True))
                return Switch(Op("not", (parser.value(node.test),)), laws)
            case ast.Subscript(value=ast.List(elts=[_, *_] as choices)) if _names_law(node.value):
                return Switch(parser.value(node.slice), _few([law_of(parser, law, True) for law in choices]))
        if may_be_fixed or is_law:
            return law_from(parser.value(node))
        for part in ast.walk(node):
            if isinstance(part, ast.Call):
                parser.value(part)  # a misspelt law is named as such
    raise ModelError(
        f"{parser.quote(node)} is not a law; write one such as exponential(mean=2), "
        "or deterministic(2) for a fixed delay"
    )


def _names_law(node: ast.expr) -> bool:
    calls = (part.func for part in ast.walk(node) if isinstance(part, ast.Call))
    return any(isinstance(called, ast.Name) and called.id in CLOCKS for called in calls)


def _few(laws: list[Any]) -> tuple[Law, ...]:
    parts = chain.from_iterable(map(components, laws))
    if next(islice(parts, MAX_LAWS, None), None) is not None:
        raise ModelError(f"a mixture or a choice has more than {MAX_LAWS:,} laws in all; see empirical()")
    return tuple(laws)


def _called(parser: BaseParser, name: str, node: ast.Call) -> Law:
    if name not in CLOCKS:
        raise ModelError(unknown("law", name, CLOCKS))
    signature = inspect.signature(CLOCKS[name])
    names = [role for role, held in signature.parameters.items() if held.kind != held.VAR_POSITIONAL]
    keywords = [str(keyword.arg) for keyword in node.keywords]
    for keyword in node.keywords:
        if keyword.arg not in names:
            raise ModelError(f"{parser.quote(node)}: " + unknown("argument", keyword.arg or "**", names))
        if keywords.count(keyword.arg) > 1:
            raise ModelError(f"{parser.quote(node)} gives {keyword.arg} twice")
    roles = names + [""] * len(node.args)
    given = [_argument(parser, name, role, part) for role, part in zip(roles, node.args, strict=False)]
    named = {str(k.arg): _argument(parser, name, str(k.arg), k.value) for k in node.keywords}
    try:
        signature.bind(*given, **named)
    except TypeError as error:
        raise ModelError(f"{parser.quote(node)}: {error}; write {name}({', '.join(names)})") from None
    return CLOCKS[name](*given, **named)


def _argument(parser: BaseParser, law: str, role: str, node: ast.expr) -> Any:
    match law, role:
        case "mixture", "weights":
            return items_of(parser, node)
        case "mixture", "laws":
            laws = listed(parser, node, lambda item: law_of(parser, item))
            if not all(isinstance(item, Law) for item in laws):
                raise ModelError(f"{parser.quote(node)} is not a list of laws")
            return list(_few(laws))
        case "mixture", _:
            return settled(parser.value(node), parser.model, "a mixture's representation")
        case "truncated", "law":
            return law_of(parser, node)
        case "empirical", _:
            use = "a value of empirical()"
            values = items_of(parser, node)
            return [x.value if isinstance(x, Number) else settled(x, parser.model, use) for x in values]
    return parser.value(node)
