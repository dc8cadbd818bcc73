"""A builder's words for the events that it made, so that messages speak of what the user wrote."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from gsmp.expressions import Expr, Parameter, Table, law_expressions, parameters_in, walk
from gsmp.law import Law
from gsmp.statements import Statement, operands


class Written(NamedTuple):
    role: str
    where: str
    what: Expr | Law

    def __str__(self) -> str:
        return f"`{self.what}` in {self.where}"


@dataclass(frozen=True)
class Wording:
    """`clocks` has words for the clock of each of the builder's events.

    Any other part of one is known by a table or a parameter that it reads: `terms` has words by the
    parameter's name, or the start of the table's. The rest is `otherwise`.
    """

    clocks: Mapping[str, str] = field(default_factory=dict)
    terms: Mapping[str, str] = field(default_factory=dict)
    otherwise: str = ""
    written: Sequence[Written] = ()

    def words(self, event: str, role: str, shown: Any) -> str:
        """Empty for an event of the user's own."""
        if event not in self.clocks:
            return ""
        if role == "clock":
            return self.clocks[event]
        parts = [part for expr in _expressions(shown) for part in walk(expr)]
        tables = [part.name for part in parts if isinstance(part, Table)]
        parameters = {part.name for part in parts if isinstance(part, Parameter)}
        for name, words in self.terms.items():
            if name in parameters or any(table.startswith(name) for table in tables):
                return words
        return self.otherwise

    @cached_property
    def by_parameter(self) -> Mapping[str, list[Written]]:
        found: dict[str, list[Written]] = {}
        for each in self.written:
            for name in {name for expr in _expressions(each.what) for name in parameters_in(expr)}:
                found.setdefault(name, []).append(each)
        return found


def _expressions(shown: Any) -> Iterable[Expr]:
    if isinstance(shown, Statement):
        return operands(shown)
    return law_expressions(shown) if isinstance(shown, Law) else [shown] * isinstance(shown, Expr)
