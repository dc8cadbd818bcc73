"""`read_log`: the times at which events happened in a real system."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

from gsmp.errors import ModelError
from gsmp.model import at
from gsmp.models.tables.files import NOTHING, FilePath, Row, source_of
from gsmp.models.tables.headers import Table, read_table
from gsmp.models.tables.messages import refuse, shown
from gsmp.models.tables.numerals import Numerals

_TIME = ("time", "timestamp", "eventtime", "datetime", "t", "clock", "ts", "when", "at", "date")
_EVENT = ("event", "eventname", "eventtype", "activity", "action", "label", "type", "kind", "name", "what")
_BRANCH = ("branch", "branchtaken")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_YEAR_LAST = re.compile(r"([0-9]{1,2})([-/.])([0-9]{1,2})\2([0-9]{4})\b")


class LogRow(NamedTuple):
    row: int  # in the file
    time: float
    event: str
    branch: int | None


def read_log(path: FilePath) -> list[LogRow]:
    """The rows of a table with the columns `time`, `event` and optionally `branch`, counted from 0.

    Times must not decrease. Timestamps become seconds after the first row.
    """
    with at(source_of(path)):
        table = read_table(path, _score, "the columns time and event")
        time, event, branch = (table.column(spellings) for spellings in (_TIME, _EVENT, _BRANCH))
        if time is None:
            raise table.lacks("times", "Time or Timestamp")
        if event is None:
            raise table.lacks("events", "Event")
        if not table.rows:
            raise ModelError("the log has a header but no rows")
        read_time = _time_reader(table, time)
        log: list[LogRow] = []
        faults = []
        for row in table.rows:
            try:
                entry = LogRow(row.number, read_time(row), row.cell(event), _branch(row.cell(branch)))
                if not entry.event:
                    raise ModelError("the event is missing")
                if log and entry.time < log[-1].time:
                    faults.append(
                        f"row {row.number}: the time is before that of row {log[-1].row}; sort the log"
                    )
                log.append(entry)
            except ModelError as error:
                faults.append(f"row {row.number}: {error}")
        refuse(faults)
        return log


def _score(headings: list[str]) -> int:
    return sum(any(name in spellings for name in headings) for spellings in (_TIME, _EVENT, _BRANCH))


def _time_reader(table: Table, time: int) -> Callable[[Row], float]:
    date = table.column(["date"])

    def text(row: Row) -> str:
        clock = row.cell(time)
        if date in (None, time) or ":" not in clock or _DATE.match(clock) or _YEAR_LAST.match(clock):
            return clock
        return f"{row.cell(date).removesuffix(' 00:00:00')} {clock}"

    if not re.match(r"\d+[-/.]\w+[-/.]\d", text(table.rows[0])):
        numerals = table.numerals([time])
        return lambda row: numerals.read(row.cell(time))
    with at(f"row {table.rows[0].number}"):
        order = _date_order([text(row) for row in table.rows])
        origin = _moment(text(table.rows[0]), order)

    def seconds(row: Row) -> float:
        moment = _moment(text(row), order)
        if (moment.tzinfo is None) != (origin.tzinfo is None):
            raise ModelError("give a time zone in every row or in none")
        return (moment - origin).total_seconds()

    return seconds


def _date_order(texts: list[str]) -> tuple[int, int]:
    """The groups of _YEAR_LAST that hold the month and the day."""
    dates = [found for text in texts if (found := _YEAR_LAST.match(text))]
    if any(int(date[3]) > 12 for date in dates):
        return 1, 3
    if any(int(date[1]) > 12 or date[2] == "." for date in dates):
        return 3, 1
    if len({date[0] for date in dates}) < 2 and len(dates) in (0, len(texts)):
        return 3, 1  # within one day, either order gives the same seconds
    raise ModelError(f"{shown(dates[0][0])} may have the day or the month first; write dates as 2025-03-01")


def _moment(text: str, order: tuple[int, int]) -> datetime:
    iso = re.sub(r"^(\d{4})[/.](\d\d)[/.]", r"\1-\2-", text).replace(" UTC", "Z")
    if date := _YEAR_LAST.match(iso):
        iso = f"{date[4]}-{date[order[0]]:0>2}-{date[order[1]]:0>2}{iso[date.end() :]}"
    try:
        if _DATE.match(iso):
            return datetime.fromisoformat(re.sub(r" (?=\d:)", " 0", iso))
    except ValueError:
        pass
    raise ModelError(f"{shown(text)} is not a timestamp such as 2025-03-01 14:30:00")


def _branch(text: str) -> int | None:
    if text.casefold() in NOTHING:
        return None
    number = Numerals((), None).read(text)
    if not (number.is_integer() and 0 <= number < 1e9):
        raise ModelError(f"a branch is a whole number counted from 0, got {shown(text)}")
    return int(number)
