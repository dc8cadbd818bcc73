"""Declarations for builders: names that avoid the user's, and many laws as one law with tables."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

from gsmp.errors import ModelError
from gsmp.expressions import Expr, Local, Place, Table, Value, as_expr, law_expressions
from gsmp.laws import rebuild
from gsmp.laws.base import Blend, Law, Simple, Switch
from gsmp.model import Model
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
            "law counts as a kind, unless one object is shared"
        )
    merged = []
    for number, (kind, example) in enumerate(examples.items()):
        rows = [
            law_expressions(law if own == kind else example) for law, own in zip(laws, kinds, strict=True)
        ]
        columns = iter(
            [table(model, f"{name}{number}_{k}", column) for k, column in enumerate(zip(*rows, strict=True))]
        )
        merged.append(rebuild(example, lambda _, columns=columns: next(columns)[index]))  # type: ignore[misc]
    if len(merged) == 1:
        return merged[0]
    numbers = {kind: number for number, kind in enumerate(examples)}
    return Switch(table(model, f"{name}_kind", [numbers[kind] for kind in kinds])[index], tuple(merged))


def _kind(law: Law) -> Hashable:
    if isinstance(law, Blend):
        return (law.shared, *map(_kind, law.laws))
    return law.family if isinstance(law, Simple) else law
