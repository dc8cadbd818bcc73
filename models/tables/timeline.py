"""The times of a log as numbers, whether it has timestamps, times of day or numbers already."""

from __future__ import annotations

import re
from datetime import date, datetime, time

from gsmp.errors import ModelError
from gsmp.models.tables.files import Row
from gsmp.models.tables.headers import Table
from gsmp.models.tables.messages import listed, shown
from gsmp.models.tables.numerals import SHORT_CLOCK, clock_of
from gsmp.models.tables.timestamps import DAY, has_am_or_pm, is_dated, is_day_first, is_time_of_day, stamp_of

_ANY_DAY = date(2000, 1, 1)
_MIDNIGHT = " 00:00:00"  # which a workbook adds to a date
_HALF = re.compile(r"[ap]\.?m\.?", re.I)
_SERIAL_DAYS = (36_526, 54_789)  # the years 2000 to 2049, as spreadsheets count
_SORT = "sort the log"
_ADD_DATES = "give each time its own date, and AM or PM on a 12-hour clock; sort the log only after that"


def join_parts(table: Table) -> None:
    """Put into each time of day the AM or PM in the next column, and for an End Time the End Date."""
    for k, name in enumerate(table.headings):
        halves = table.cells(k + 1) if _HALF.fullmatch(table.rows[0].cell(k + 1)) else []
        own = name.replace("time", "date")
        dates = table.headings.index(own) if own not in (name, "date") and own in table.headings else None
        for row in table.rows if halves or dates is not None else ():
            if is_time_of_day(row.cell(k)):
                half = row.cell(k + 1) if halves else ""
                row.cells[k] = f"{row.cell(dates).removesuffix(_MIDNIGHT)} {row.cell(k)} {half}".strip()
        if dates is not None:
            table.headings[dates] = ""


def date_column(table: Table) -> int | None:
    """The one headed so, or else the only one that holds dates without times."""
    firsts = [cell.removesuffix(_MIDNIGHT) for cell in table.rows[0].cells[: len(table.headings)]]
    found = [k for k, cell in enumerate(firsts) if table.headings[k] and is_dated(cell) and ":" not in cell]
    headed = table.column(("date", "day"))
    return found[0] if len(found) == 1 and headed not in found else headed


class Timeline:
    """Reads the times in `columns`, row by row. The column `dates` may say on which day each row begins."""

    def __init__(
        self, table: Table, columns: list[int], dates: int | None, clock: str | None, day_first: bool | None
    ) -> None:
        self._table, self._dates = table, dates
        cells = [cell for k in columns for cell in table.cells(k)]
        self.is_dated = any(map(is_dated, cells[:1]))
        is_clock = any(map(is_time_of_day, cells[:1]))
        clock = clock_of(clock, table.header.cell(columns[0]), cells)
        if is_clock and clock != "m:ss" and any(map(is_dated, table.cells(dates)[:1])):
            self.is_dated = True
        elif not self.is_dated:
            self._dates = None
            if len(set(table.cells(dates))) > 1 and dates is not None:
                if is_clock and clock != "m:ss":
                    first = shown(table.cells(dates)[0])
                    raise ModelError(f"column {table.title(dates)}: {first} is not a date such as 2025-03-01")
                table.notes.append(
                    f"the column {table.title(dates)} is not read, as the times are no times of day"
                )
        # A stopwatch also shows 0:30:00, but it may pass 24 hours, and has no AM or PM.
        has_halves = any(map(has_am_or_pm, cells))
        is_time = is_clock and clock != "m:ss" and all(map(_may_be_time_of_day, cells))
        self.is_time_of_day = self.is_dated or has_halves or is_time
        short = next((cell for cell in cells if SHORT_CLOCK.fullmatch(cell)), None)
        if short and clock is None and not (self.is_dated or has_halves):
            if not self.is_time_of_day:
                raise ModelError(
                    f"{shown(short)} may be hours and minutes, or minutes and seconds; say which with the "
                    "option clock: --clock h:mm or --clock m:ss"
                )
            table.notes.append(
                f"{shown(short)} was read as hours and minutes; "
                "the option clock (--clock h:mm or --clock m:ss) says which it is"
            )
        self._starts_at_first = self.is_dated or has_halves or (self.is_time_of_day and bool(short))
        self.unit = "seconds" if self.is_time_of_day or is_clock else table.unit(columns[0])
        self.advice = _SORT if not self.is_time_of_day or any(map(is_dated, cells[:1])) else _ADD_DATES
        self._numerals = table.numerals(columns, clock)
        dated = [*cells, *table.cells(self._dates)] if self.is_dated else []
        self._day_first = is_day_first(dated, day_first)
        self._origin: datetime | None = None
        self._day, self._days_passed = _ANY_DAY, 0
        self._previous: float | None = None
        self._midnights: list[str] = []

    def first(self, row: Row, column: int) -> float:
        """The time that a row begins with. Rows must come in the order of the file."""
        if row.cell(self._dates):  # a date may be written only where it changes
            day = stamp_of(row.cell(self._dates), self._day_first).day
            if day is None:
                raise ModelError(f"{shown(row.cell(self._dates))} is not a date")
            if day != self._day:
                self._day, self._days_passed, self._previous = day, 0, None
        elif self._dates is not None and self._day is _ANY_DAY and not is_dated(row.cell(column)):
            raise ModelError("the date is missing")
        value, is_complete = self._read(row.cell(column))
        if not is_complete:
            value += DAY * self._days_passed
            if self._previous is not None and value < self._previous - DAY / 2:
                value, self._days_passed = value + DAY, self._days_passed + 1
                self._midnights.append(str(row.number))
            elif self._previous is not None and self._days_passed and value > self._previous + DAY / 2:
                value -= DAY  # a row that is out of order, from just before midnight
        self._previous = value
        return value

    def later(self, row: Row, column: int, before: float) -> float:
        """Another time in the row, which should not be earlier than `before`."""
        value, is_complete = self._read(row.cell(column))
        if is_complete:
            return value
        ahead = (value - before + 1e-6) % DAY - 1e-6
        if ahead >= DAY / 2 and value + DAY * self._days_passed < before:
            ahead -= DAY  # a little earlier, and not most of a day later
        elif value + DAY * self._days_passed < before:
            self._midnights.append(str(row.number))
        return value + DAY * round((before + ahead - value) / DAY)

    def zero(self, earliest: float) -> float:
        """The time that counts as 0, once all rows are read."""
        if not self.is_time_of_day and _SERIAL_DAYS[0] < earliest < _SERIAL_DAYS[1] and earliest % 1:
            self._table.notes.append(
                "the times look like a spreadsheet's count of days, and are read as plain numbers; "
                "format them as dates to get seconds"
            )
        if self._midnights:
            self._table.notes.append(
                f"a day was taken to have passed where the time goes back by over 12 hours, in row "
                f"{listed(list(dict.fromkeys(self._midnights)))}; give each time its date to be sure"
            )
        return earliest if self._starts_at_first or self._midnights else 0.0

    def _read(self, text: str) -> tuple[float, bool]:
        """The time, and whether the cell leaves no doubt of its day."""
        if not self.is_time_of_day:
            return self._numerals.read(text), True
        day, clock = stamp_of(text, self._day_first)
        if day is None and self.is_dated and self._day is _ANY_DAY:
            raise ModelError(f"{shown(text)} has no date, and other times have one")
        if day is not None and not self.is_dated:
            raise ModelError(f"{shown(text)} has a date, and the first time has none")
        moment = datetime.combine(day or self._day, clock or time())
        if self._origin is None:
            self._origin = (
                moment if self.is_dated else moment.replace(hour=0, minute=0, second=0, microsecond=0)
            )
        if (moment.tzinfo is None) != (self._origin.tzinfo is None):
            raise ModelError("give a time zone in every row or in none")
        return (moment - self._origin).total_seconds(), day is not None


def _may_be_time_of_day(text: str) -> bool:
    """Any cell that is not a time at all is reported later, at its row."""
    hours, colon, _ = text.partition(":")
    return not (colon and hours.isdecimal() and (len(hours) > 2 or int(hours) > 23))
