"""A job as a record of fields, and the queues and seats that hold such records, one column for each field."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeAlias

from gsmp.expressions import Expr, Local, Place, Value
from gsmp.statements import Effect

KIND = "class"
CAME = "since"  # when it came to this station
TICKET = "ticket"  # its patience clock, or -1
ENTERED = "entered"  # when it came to the network, or began its round
WAITED = "waited"  # in all, since then
NUMBER = "number"
# Only in a seat:
DELAY = "delay"  # its wait so far at this station
OWES = "owes"  # whether that wait has yet to be recorded
IS_PAUSED, PAUSED_AT = "is_paused", "paused_at"
_REALS = (CAME, ENTERED, WAITED, DELAY, PAUSED_AT)

Job: TypeAlias = Mapping[str, Value]  # by field; those that a store does not carry are ignored


def blank(field: str) -> float:
    return 0.0 if field in _REALS else 0


class _Store:
    def __init__(self) -> None:
        self.columns: dict[str, Place] = {}

    def __contains__(self, field: str) -> bool:
        return field in self.columns

    def __getitem__(self, field: str) -> Place:
        return self.columns[field]


class Lines(_Store):
    """A queue of jobs for each station."""

    def insert(self, s: Expr, place: Expr | None, job: Job, before: Mapping[str, Effect]) -> Effect:
        """Put `job` at `place`, or else last. `before` has the effects that some fields need first."""
        return [
            [
                before.get(field),
                column[s].append(job[field]) if place is None else column[s].insert(place, job[field]),
            ]
            for field, column in self.columns.items()
        ]

    def remove(self, s: Expr, place: Value, uses: Mapping[str, Callable[[Expr], Effect]]) -> Effect:
        """Take a job out. Each field goes to its function in `uses`, or else to its local in `removed`."""
        return [
            uses.get(field, self.removed[field].set)(column[s].pop(place))
            for field, column in self.columns.items()
        ]

    @property
    def removed(self) -> dict[str, Local]:
        return {field: Local(field if field == CAME else f"old_{field}") for field in self.columns}


class Seats(_Store):
    """A job for each seat. A free seat's fields are 0."""

    def job(self, seat: Expr) -> dict[str, Place]:
        return {field: column[seat] for field, column in self.columns.items()}

    def put(self, seat: Expr, job: Job) -> Effect:
        return [cell.set(job[field]) for field, cell in self.job(seat).items() if field in job]

    def clear(self, seat: Expr) -> Effect:
        return self.put(seat, {field: blank(field) for field in self.columns})
