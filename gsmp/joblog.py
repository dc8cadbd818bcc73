"""What a builder gives a model so that its jobs can be logged: a twin whose effects mark what they do."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gsmp.expressions import Value, as_expr
from gsmp.model import Model
from gsmp.statements import Block, Record

CAME, BEGAN = "came", "began"  # any other mark ends a visit, and is its outcome
_PREFIX = "job log: "
_FIELDS = ("job", "kind")


class Mark(NamedTuple):
    """Something that happened to job number `job` at a place. `place` and `kind` are indices."""

    what: str
    job: int
    place: int
    kind: int = 0


@dataclass(frozen=True)
class Logged:
    """The result of `Model.logged`. On any seed, `model` must take the paths of the original.

    State that only numbers the jobs belongs in its `bookkeeping`. `initial` tells of those there at time 0.
    """

    model: Model
    places: Sequence[str]
    kinds: Sequence[str]  # classes of job, or [""]
    initial: Sequence[Mark] = ()


def mark(what: str, job: Value, place: Value, kind: Value = 0) -> Block:
    """The effect of making a `Mark`. Only that of `CAME` needs its kind."""
    named = zip((*_FIELDS, what), (job, kind, place), strict=True)
    return tuple(Record(_PREFIX + name, as_expr(value)) for name, value in named)


def marks_in(records: Iterable[tuple[str, float]]) -> Iterator[Mark]:
    """The marks among the values that a transition recorded."""
    own = [(name.removeprefix(_PREFIX), int(value)) for name, value in records if name.startswith(_PREFIX)]
    for (_, job), (_, kind), (what, place) in zip(own[::3], own[1::3], own[2::3], strict=True):
        yield Mark(what, job, place, kind)
