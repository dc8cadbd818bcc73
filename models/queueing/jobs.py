"""A job as a record of fields, and the queues and seats that hold such records, one column for each field."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeAlias

from gsmp.expressions import Expr, Local, Value
from gsmp.models import stores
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

Job: TypeAlias = stores.Values


def blank(field: str) -> float:
    return 0.0 if field in _REALS else 0


class Lines(stores.Lines):
    """A queue of jobs for each station."""

    def remove(self, s: Expr, place: Value, uses: Mapping[str, Callable[[Expr], Effect]]) -> Effect:
        """Take a job out. Each field goes to its function in `uses`, or else to its local in `removed`."""
        return [
            uses.get(field, self.removed[field].set)(value) for field, value in self.pop(s, place).items()
        ]

    @property
    def removed(self) -> dict[str, Local]:
        return {field: Local(field if field == CAME else f"old_{field}") for field in self.columns}


class Seats(stores.Seats):
    def blank(self, field: str) -> float:
        return blank(field)
