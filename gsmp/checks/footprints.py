"""The variables that each event reads and writes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from gsmp.expressions import Callback, Expr, Now, Pop, Variable, law_expressions, root, walk
from gsmp.model import Event
from gsmp.statements import Assign, Call, Insert, Record, operands, statements
from gsmp.structure import Structure, whole_effect


@dataclass(frozen=True)
class Footprint:
    """`clock_reads` are the variables in an event's guard, speed and law; `reads` those in all else."""

    clock_reads: frozenset[str]
    reads: frozenset[str]
    writes: tuple[str, ...]
    records: tuple[str, ...]
    is_timed: bool  # whether its guard or speed can change with time alone


def footprint(event: Event, structure: Structure) -> Footprint:
    effect = list(statements(whole_effect(event)))
    used = [expr for statement in effect for expr in operands(statement)]
    places: list[Expr] = [statement.target for statement in effect if isinstance(statement, Assign | Insert)]
    places += [part.base for expr in used for part in walk(expr) if isinstance(part, Pop)]
    writes = [base.name for place in places if isinstance(base := root(place), Variable)]
    conditions = [event.when] + ([] if event.speed is None else [event.speed])
    return Footprint(
        variables([*conditions, *(law_expressions(event.clock) if event.clock else ())], structure),
        variables([*used, *(branch.p for branch in event.branches if branch.p is not None)], structure),
        tuple(structure.shapes if any(isinstance(s, Call) for s in effect) else dict.fromkeys(writes)),
        tuple(dict.fromkeys(statement.name for statement in effect if isinstance(statement, Record))),
        any(isinstance(part, Now | Callback) for expr in conditions for part in walk(expr)),
    )


def variables(exprs: Iterable[Expr], structure: Structure) -> frozenset[str]:
    """The variables that `exprs` can read."""
    parts = [part for expr in exprs for part in walk(expr)]
    if any(isinstance(part, Callback) for part in parts):
        return frozenset(structure.shapes)
    return frozenset(part.name for part in parts if isinstance(part, Variable))
