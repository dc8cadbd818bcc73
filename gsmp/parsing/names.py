"""What a name in a text stands for."""

from __future__ import annotations

import ast
import unicodedata
from collections.abc import Collection

from gsmp.errors import ModelError
from gsmp.expressions import Constant, Expr, Number, Parameter, Table, Variable, parameters_in, walk
from gsmp.model import Model
from gsmp.static import evaluate, is_static


def normal(name: str) -> str:
    """`name` as Python's parser hands it over: the micro sign becomes a Greek mu, for one."""
    return unicodedata.normalize("NFKC", name)


def spelling(name: str, *declared: Collection[str]) -> str:
    """The declared name that the parser reads as `name`, or else `name` itself."""
    if any(name in names for names in declared):
        return name
    return next((n for names in declared for n in names if not n.isascii() and normal(n) == name), name)


def dotted(node: ast.expr) -> str | None:
    """The name that `node` spells, such as `n` or `one.number`. A dot is part of a name and nothing more."""
    parts: list[str] = []
    while isinstance(node, ast.Attribute):
        parts.append(node.attr)
        node = node.value
    return ".".join([node.id, *reversed(parts)]) if isinstance(node, ast.Name) else None


def namespaces(model: Model) -> tuple[Collection[str], ...]:
    """The names that an expression may read."""
    return (model.initial, model.parameters, model.constants, model.tables)


def declared(name: str, model: Model) -> Expr | None:
    """The state variable, parameter, constant or table called `name`."""
    name = spelling(name, *namespaces(model))
    if name in model.initial:
        return Variable(name)
    if name in model.parameters:
        return Parameter(name)
    return Constant(name) if name in model.constants else model.tables.get(name)


def check_fixed(model: Model) -> None:
    """Refuse a copy of a model in which a constant no longer has the value that was built in."""
    for name, value in model.fixed_values.items():
        if model.constants[name] != value:
            raise ModelError(
                f"constant {name!r} sets {model.fixed[name]}, so it can change only as the model is read: "
                f"pass {{{name!r}: {model.constants[name]}}} to gsmp.load"
            )


def settled(expr: Expr, model: Model, use: str) -> int | float:
    """The value of an expression in constants that is needed to build the model, for this `use`."""
    if not is_static(expr) or parameters_in(expr):
        raise ModelError(f"{use} must be a number or an expression in constants, got `{expr}`")
    pending, seen = [expr], set()
    while pending:
        for part in walk(pending.pop()):
            if isinstance(part, Table) and id(part) not in seen:
                seen.add(id(part))
                pending += [entry for entry in part.entries if not isinstance(entry, Number)]
            elif isinstance(part, Constant):
                model.fixed.setdefault(part.name, use)
                model.fixed_values.setdefault(part.name, model.constants[part.name])
    return evaluate(expr, model)


def settled_integer(expr: Expr, model: Model, use: str) -> int:
    """As `settled`, for a whole number."""
    value = settled(expr, model, use)
    if not float(value).is_integer():
        raise ModelError(f"{use} must be a whole number, but `{expr}` is {value!r}")
    return int(value)
