"""Which column of an activity table is which, and which are not read."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import TypeAlias

import gsmp.models.activities.headings as headings
from gsmp.errors import ModelError, at
from gsmp.models.activities.plan import ESTIMATES
from gsmp.models.activities.references import kind_of
from gsmp.models.tables.headers import Table, heading, unit_in
from gsmp.models.tables.messages import refuse
from gsmp.models.tables.numerals import UNCOMPUTED

Choices: TypeAlias = Mapping[str, str | int | None]
MAX_LINK_COLUMNS = 50
ROLES = (
    *(
        "id",
        "name",
        "predecessors",
        "successors",
        "from",
        "to",
        "link",
        "lag",
        "outline",
        "summary",
        "active",
    ),
    *("duration", *ESTIMATES, "sd", "law", "unit", "risk_probability", "risk_impact"),
)
_MOST_NAMED = 40


def checked_choices(choices: Choices | None) -> Choices:
    if not isinstance(choices, Mapping | None):
        raise ModelError(
            f"columns must be a dict of headings, such as {{'duration': 'Dauer'}}, got {choices!r}"
        )
    for role in choices or {}:
        if role not in ROLES:
            raise ModelError(f"columns: unknown kind of column {role!r}; choose from {', '.join(ROLES)}")
    return choices or {}


class Columns:
    """Finds each role's column: the one in `choices`, or else one with a usual heading."""

    def __init__(self, table: Table, choices: Choices) -> None:
        self.table = table
        with at("columns"):
            self.chosen = {
                role: None if name is None else table.named(name) for role, name in choices.items()
            }
        self._titles = _spelt_out(table.header.cells)
        taken = {k for role, k in self.chosen.items() if role not in ("id", "name", "outline")}
        table.headings = ["" if k in taken else heading(title) for k, title in enumerate(self._titles)]
        self.read: set[int] = set()
        self.times = self._times()
        self.before = self.numbered("predecessors", headings.PREDECESSORS)
        self.after = self.numbered("successors", headings.SUCCESSORS)
        if len(self.before + self.after) > MAX_LINK_COLUMNS:
            raise ModelError(
                f"more than {MAX_LINK_COLUMNS} columns name other activities; list them in one cell"
            )
        self.ends = self._ends()
        if not (self.before or self.after or self.ends):
            raise self.lacks("predecessors", "Predecessors, Depends On or Successors, or two From and To")
        self.name = self.find("name", headings.NAME)
        usual = table.columns(headings.ID) + ([] if self.ends else self.among(headings.OTHER_ID))
        ids = [self.chosen["id"]] if "id" in self.chosen else usual
        self.ids = [k for k in ids if k is not None and any(row.cell(k) for row in table.rows)]
        self.lags = self.numbered("lag", headings.LAG)
        self.kinds = self.numbered("link", headings.LINK_TYPE) or self._kinds_by_content()

    def find(
        self, role: str, spellings: tuple[str, ...], fits: Callable[[str], object] | None = None
    ) -> int | None:
        """Where a heading may also mean something else, one of the column's cells must fit."""
        if role in self.chosen:
            found = self.chosen[role]
        elif fits is None:
            found = self.table.column(spellings)
        else:
            fitting = (k for k in self.among(spellings) if any(map(fits, self.table.cells(k))))
            found = next(fitting, None)
        self.read |= set() if found is None else {found}
        return found

    def among(self, spellings: tuple[str, ...]) -> list[int]:
        return [k for spelling in spellings for k, name in enumerate(self.table.headings) if name == spelling]

    def numbered(self, role: str, spellings: tuple[str, ...]) -> list[int]:
        found = [k for k, name in enumerate(self.table.headings) if headings.unnumbered(name) in spellings]
        found = [k for k in [self.chosen[role]] if k is not None] if role in self.chosen else found
        self.read.update(found)
        return found

    def unit(self, column: int) -> str:
        is_respelt = column < len(self._titles) and self._titles[column] != self.table.header.cells[column]
        own = unit_in(self._titles[column]) if is_respelt else self.table.unit(column)
        # A heading such as Duration (weeks) may stand over Min, Likely and Max.
        over = next(filter(None, reversed(self.table.above.cells[: column + 1])), "")
        is_theirs = column in self.times.values() and re.search("(?i)duration|estimate", over)
        return own or (unit_in(over) if is_theirs else "")

    def lacks(self, role: str, spellings: str, what: str = "") -> ModelError:
        return self.table.lacks(what or role, f"{spellings}, or name it with --column {role}=HEADING")

    def refuse_uncomputed(self) -> None:
        """In any column that may be read: what a formula would give cannot be known."""
        table = self.table
        others = (*headings.ACTIVE, *headings.INACTIVE, *headings.WBS, *headings.LEVEL, *headings.UNIT)
        columns = {*self.read, *self.ids[:1], *self.among(others)} - {self.name}
        cells = ((row, k) for row in table.rows for k in sorted(columns) if row.cell(k) == UNCOMPUTED)
        refuse([f"{table.place(row, k)}: {UNCOMPUTED.strip('=()')}" for row, k in cells])

    def name_the_unread(self) -> None:
        """Every column is named but those known to be harmless, and those that say nothing."""
        table, unread = self.table, []
        for k in range(max(len(row.cells) for row in table.rows)):
            name = table.headings[k] if k < len(table.headings) else ""
            if k in self.read or headings.unnumbered(name) in headings.HARMLESS:
                continue
            cells = table.cells(k)
            is_index = not name and cells == [str(n) for n in range(len(cells))]  # as pandas writes it
            if not is_index and not all(map(headings.SAYS_NOTHING.fullmatch, cells)):
                unread.append(table.title(k))
        if unread:
            more = f" and {len(unread) - _MOST_NAMED:,} more" if len(unread) > _MOST_NAMED else ""
            table.notes.append(
                f"these columns were not read, and have no effect on the result: "
                f"{', '.join(unread[:_MOST_NAMED])}{more}; the option columns (--column) says which is which"
            )

    def _full_set(self, sets: tuple[tuple[str, ...], ...]) -> list[int]:
        table = self.table
        return next((table.columns(names) for names in sets if set(names) <= set(table.headings)), [])

    def _ends(self) -> list[int]:
        ends = [k for role in ("from", "to") if (k := self.chosen.get(role)) is not None]
        if len(ends) == 1 or (ends and (self.before or self.after)):
            raise ModelError(
                "columns: from and to go together, in a table with no predecessors or successors"
            )
        ends = ends or ([] if self.before or self.after else self._full_set(headings.ARC_ENDS))
        self.read.update(ends)
        return ends

    def _kinds_by_content(self) -> list[int]:
        vague = [
            k for k, name in enumerate(self.table.headings) if headings.unnumbered(name) in ("type", "link")
        ]
        firsts = {k: (re.split("[,;\n]", cell)[0] for cell in self.table.cells(k)) for k in vague}
        found = [k for k in vague if "link" not in self.chosen and any(map(kind_of, firsts[k]))]
        self.read.update(found)
        return found

    def _times(self) -> dict[str, int]:
        spellings = (headings.OPTIMISTIC, headings.MOST_LIKELY, headings.PESSIMISTIC)
        letters = dict(zip(ESTIMATES, self._full_set(headings.LETTERS), strict=False))
        found = {"duration": self.find("duration", headings.DURATION)}
        for role, usual in zip(ESTIMATES, spellings, strict=True):
            found[role] = self.find(role, (self.table.headings[letters[role]],) if letters else usual)
        times = {role: column for role, column in found.items() if column is not None}
        if ("optimistic" in times) != ("pessimistic" in times):
            missing = "pessimistic" if "optimistic" in times else "optimistic"
            raise self.lacks(missing, missing.title(), f"{missing} estimates")
        if (
            not times
            and (k := self.find("duration", ("working", "business", *headings.LAW), _has_digit)) is not None
        ):
            times = {"duration": k}  # under Working days, or as a law with its numbers
        if not times:
            raise self.lacks(
                "duration", "Duration, or three Optimistic, Most Likely and Pessimistic", "durations"
            )
        if len(times) == 2 and "optimistic" in times:
            self.table.notes.append("there is no column Most Likely, so the middle of each range is used")
        return times


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _spelt_out(titles: list[str]) -> list[str]:
    """Beside `Duration (max)`, `Duration (min)` is no unit, and what is in brackets is no mere remark."""

    def has(words: str, title: str) -> bool:
        return bool(re.search(rf"(?i)(?<![a-z])(?:{words})(?![a-z])", title))

    if any(has("max", title) and not has("min", title) for title in titles):
        titles = [re.sub(r"(?i)(?<![a-z])min(?![a-z])", "minimum", title, count=1) for title in titles]
    times = [k for k, title in enumerate(titles) if heading(title) in headings.DURATION]
    opened = {k: re.sub(r"[][()]", " ", titles[k]) for k in times}
    names = set(map(heading, opened.values()))
    if names.isdisjoint(headings.OPTIMISTIC) or names.isdisjoint(headings.PESSIMISTIC):
        return titles
    return [opened.get(k, title) for k, title in enumerate(titles)]
