"""The places in a model that a derivative can reach, as nodes of a graph."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from gsmp.expressions import Expr
from gsmp.laws.base import Family, Law
from gsmp.statements import Statement
from gsmp.wording import Wording

# A Site, or a pair such as ("variable", name), ("time", event), ("count", source), ("total", name).
Node: TypeAlias = Hashable
Edges: TypeAlias = Mapping[Node, Iterable[Node]]

ANY_TIME = ("time", None)  # the time of any transition
MEASURE = ("measure", None)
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
    wording: Wording | None = None

    def __str__(self) -> str:
        if self.wording and (words := self.wording.words(self.event, self.role, self.shown)):
            return words
        text = str(self.shown)
        return f"`{text if len(text) <= 80 else text[:77] + '...'}` in {self.where}"


@dataclass(frozen=True)
class Appearance:
    """One place where a parameter is written. `event` is empty outside events."""

    role: str
    place: str
    event: str


@dataclass(frozen=True)
class Place:
    """What a run can report on: the text of an expression that jumps, or else an event, or else all."""

    event: str
    text: str = ""

    def __str__(self) -> str:
        if not self.text:
            return f"event {self.event!r}" if self.event else "the run"
        return f"`{self.text}`" + (f" in event {self.event!r}" if self.event else "")


@dataclass
class Graph:
    """Two sets of edges on the same nodes, and the sites where each parameter is written.

    `causes` leads from a node to all that can change it in any way. `carries` leads from a node to all that
    it moves smoothly, while the order of events and the outcome of every test stay the same.
    """

    causes: dict[Node, list[Node]] = field(default_factory=lambda: defaultdict(list))
    carries: dict[Node, list[Node]] = field(default_factory=lambda: defaultdict(list))
    written_at: dict[str, list[Site]] = field(default_factory=lambda: defaultdict(list))


def reach(
    edges: Sequence[Edges], starts: Iterable[Node], stops: Callable[[Node], bool] = lambda node: False
) -> dict[Node, None]:
    """The nodes that any of `edges` lead to from `starts`, nearest first. Paths end where `stops` holds."""
    found = dict.fromkeys(starts)
    pending = list(found)
    for node in pending:
        for other in () if stops(node) else (other for part in edges for other in part.get(node, ())):
            if other not in found:
                found[other] = None
                pending.append(other)
    return found
