"""An event of a model, and its random outcomes."""

from __future__ import annotations

from dataclasses import dataclass

from gsmp.expressions import Expr, Value, as_expr
from gsmp.law import Law
from gsmp.statements import Block, Effect, as_block


@dataclass(frozen=True, eq=False, init=False)
class Branch:
    """One outcome of an event, taken with probability `p`. One branch may omit `p` and take the rest."""

    p: Expr | None
    do: Block

    def __init__(self, p: Value | None = None, do: Effect = None) -> None:
        object.__setattr__(self, "p", None if p is None else as_expr(p))
        object.__setattr__(self, "do", as_block(do))


@dataclass(frozen=True, eq=False, repr=False)
class Event:
    """An event, or a family of them, as `Model.event` declared it."""

    name: str
    clock: Law | None  # None: external, fired by `Simulation.trigger`
    when: Expr
    do: Block
    branches: tuple[Branch, ...]
    speed: Expr | None
    restart: bool | tuple[str, ...]
    members: tuple[str, ...] | None  # a family's labels; they name its members and key their streams
    # Only for the schedules' changes: it rings at a multiple of 1 / ticks, or with 0 at times not round.
    ticks: int | None = None
    place: str | None = None  # what a user wrote, if it was no event: a line of a process, say

    def __repr__(self) -> str:
        return f"<event {self.name}>"

    def title(self, member: int | None = None) -> str:
        """What messages call this event, or one member of it."""
        return self.place or f"event {self.name if member is None else self.label(member)!r}"

    @property
    def size(self) -> int:
        """How many clocks this has: 1, or the number of members."""
        return 1 if self.members is None else len(self.members)

    def label(self, member: int = 0) -> str:
        """The name of one member, such as `depart[2]`."""
        return self.name if self.members is None else f"{self.name}[{self.members[member]}]"
