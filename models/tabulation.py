"""Declarations for builders: names that avoid the user's, and many laws as one law with tables."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import Any

from gsmp.errors import ModelError
from gsmp.expressions import Draw, Expr, Local, Place, Table, Value, as_expr, law_expressions
from gsmp.laws import rebuild
from gsmp.laws.base import Blend, Law, Simple, Switch
from gsmp.laws.formula import certain_parts, is_random
from gsmp.model import Model
from gsmp.rewriting import with_parts
from gsmp.statements import Effect, For, Statement, as_block

MAX_KINDS = 24


def unused(model: Model, name: str) -> str:
    while any(name in names for names in (model.parameters, model.constants, model.tables, model.initial)):
        name += "_"
    return name


def table(model: Model, name: str, values: Sequence[Value]) -> Table:
    return model.table(unused(model, name), values)


def state(model: Model, name: str, initial: Any) -> Place:
    return model.state(unused(model, name), initial)


def loop(counter: Local, start: Value, stop: Value, body: Effect, unless: Expr | None = None) -> Statement:
    return For(counter, as_expr(start), as_expr(stop), as_block(body), unless)


def law_at(model: Model, name: str, laws: Sequence[Law], index: Expr) -> Law:
    """`laws[index]`, whose code grows with the kinds of law alone."""
    kinds = [_kind(law) for law in laws]
    examples = dict(zip(kinds, laws, strict=True))
    if len(examples) > MAX_KINDS:
        raise ModelError(
            f"there are {len(examples)} kinds of law, and the limit is {MAX_KINDS}; each empirical or custom "
            "law counts as a kind, unless one object is shared, and so does each form of expression"
        )
    merged = []
    for number, (kind, example) in enumerate(examples.items()):
        rows = [
            list(certain_parts(*law_expressions(law if own == kind else example)))
            for law, own in zip(laws, kinds, strict=True)
        ]
        columns = [
            table(model, f"{name}{number}_{k}", column) for k, column in enumerate(zip(*rows, strict=True))
        ]
        merged.append(rebuild(example, partial(_looked_up, (column[index] for column in columns))))
    if len(merged) == 1:
        return merged[0]
    numbers = {kind: number for number, kind in enumerate(examples)}
    return Switch(table(model, f"{name}_kind", [numbers[kind] for kind in kinds])[index], tuple(merged))


def _looked_up(entries: Iterator[Expr], expr: Expr) -> Expr:
    """`expr` with the next of `entries` for each of its `certain_parts`."""
    if is_random(expr):
        return with_parts(expr, partial(_looked_up, entries))
    return expr if isinstance(expr, Table) else next(entries)


def _kind(law: Law) -> Hashable:
    """Equal for laws that differ only in their `certain_parts`."""
    forms = tuple(map(_form, law_expressions(law)))
    if isinstance(law, Blend | Switch):
        return (getattr(law, "shared", None), forms, *map(_kind, law.laws))
    return (law.family, forms) if isinstance(law, Simple) else law


def _form(expr: Expr) -> Hashable:
    if isinstance(expr, Draw):
        return _kind(expr.law)
    if not is_random(expr):
        return id(expr) if isinstance(expr, Table) else None
    return (getattr(expr, "name", ""), *map(_form, expr.children))
