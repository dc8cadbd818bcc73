"""A law with its expressions replaced."""

from __future__ import annotations

import copy
from collections.abc import Callable

from gsmp.expressions import Expr, Table
from gsmp.laws.base import Blend, Law, Pick, Resample, Simple, Switch


def rebuild(law: Law, replace: Callable[[Expr], Expr]) -> Law:
    """The same law with `replace(e)` for each of its expressions e, in order. Values are not checked."""
    if isinstance(law, Resample):
        return law
    if isinstance(law, Switch):
        return Switch(replace(law.index), tuple(rebuild(part, replace) for part in law.laws))
    if isinstance(law, Pick):
        if not isinstance(table := replace(law.table), Table):
            raise TypeError(f"the table of `{law}` must stay a table, got `{table}`")
        return Pick(table, replace(law.start), replace(law.stop))
    twin = copy.copy(law)
    if isinstance(twin, Simple):
        twin.arguments = tuple(map(replace, twin.arguments))
    elif isinstance(twin, Blend):
        twin.weights = tuple(map(replace, twin.weights))
        twin.laws = tuple(rebuild(part, replace) for part in twin.laws)
    else:
        raise TypeError(f"{type(law).__name__} is no known kind of law")
    return twin
