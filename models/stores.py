"""Jobs as records, in ordinary state with one column for each field. Stations and processes use these."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

from gsmp.expressions import Expr, Place, Value
from gsmp.statements import Effect

Values: TypeAlias = Mapping[str, Value]  # a record by field; those that a store does not carry are ignored


class Store:
    def __init__(self) -> None:
        self.columns: dict[str, Place] = {}

    def __contains__(self, field: str) -> bool:
        return field in self.columns

    def __getitem__(self, field: str) -> Place:
        return self.columns[field]


class Lines(Store):
    """A queue of records for each row."""

    def column(self, field: str, row: Expr) -> Place:
        return self.columns[field][row]

    def insert(self, row: Expr, place: Expr | None, job: Values, before: Mapping[str, Effect]) -> Effect:
        """Put `job` at `place`, or else last. `before` has the effects that some fields need first."""
        effects = []
        for field in self.columns:
            column, value = self.column(field, row), job[field]
            effects += [
                before.get(field),
                column.append(value) if place is None else column.insert(place, value),
            ]
        return effects

    def pop(self, row: Expr, place: Value = 0) -> dict[str, Expr]:
        """Take a record out. Each of these must be evaluated once."""
        return {field: self.column(field, row).pop(place) for field in self.columns}


class Seats(Store):
    """A record for each seat. A free seat's fields are 0, so that an empty store is always the same."""

    def field(self, name: str, seat: Expr) -> Place:
        return self.columns[name][seat]

    def job(self, seat: Expr) -> dict[str, Place]:
        return {name: self.field(name, seat) for name in self.columns}

    def put(self, seat: Expr, job: Values) -> Effect:
        return [cell.set(job[field]) for field, cell in self.job(seat).items() if field in job]

    def clear(self, seat: Expr) -> Effect:
        return self.put(seat, {field: self.blank(field) for field in self.columns})

    def blank(self, field: str) -> float:
        return 0
