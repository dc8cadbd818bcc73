"""The places in a model that a derivative can reach, as nodes of a graph."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from gsmp.expressions import Expr
from gsmp.laws.base import Family, Law
from gsmp.statements import Statement

# A Site, or a pair such as ("variable", name), ("time", event), ("count", source), ("total", name).
Node: TypeAlias = Hashable
Edges: TypeAlias = Mapping[Node, Iterable[Node]]

ANY_TIME = ("time", None)  # the time of any transition
END = ("end", None)  # where a replication or a cycle ends

Kind = Literal[
    "value",  # used smoothly
    "argument",  # of a law
    "chance",  # a probability
    "speed",
    "jump",  # an operand of a comparison of reals, or of floor, // or %
    "curve",  # an operand in which the result is not affine
    "factor",  # one side of a product; `partner` is the other
    "callback",
    "kink",  # a static expression with no derivative at the present values
    "edge",  # a probability, argument or speed at the end of its range
]


@dataclass(eq=False, repr=False)
class Site:
    """One place where values are used. `where` names the event, variable or measure that it is part of."""

    kind: Kind
    role: str
    where: str
    shown: Expr | Law | Statement | str
    event: str = ""
    family: Family | None = None
    position: int = 0
    partner: Site | None = None
    in_final: bool = False
    is_outcome: bool = False  # part of a measure, but outside its functionals

    def __str__(self) -> str:
        text = str(self.shown)
        return f"`{text if len(text) <= 80 else text[:77] + '...'}` in {self.where}"


@dataclass(frozen=True)
class Appearance:
    """One place where a parameter is written. `event` is empty outside events."""

    role: str
    place: str
    event: str


def reach(edges: Edges, starts: Iterable[Node], barred: frozenset[Node] = frozenset()) -> dict[Node, None]:
    """The nodes that `edges` lead to from `starts`, nearest first. Paths end at `barred` nodes."""
    found = dict.fromkeys(starts)
    pending = list(found)
    for node in pending:
        for other in () if node in barred else edges.get(node, ()):
            if other not in found:
                found[other] = None
                pending.append(other)
    return found
