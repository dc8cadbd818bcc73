"""`read_log`: the times at which events happened in a real system."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from gsmp.errors import ModelError
from gsmp.model import at
from gsmp.models.tables.files import NOTHING, FilePath, source_of
from gsmp.models.tables.headers import Table, heading, read_table
from gsmp.models.tables.jobs import Events, event_columns, job_times, looks_like_event
from gsmp.models.tables.messages import refuse, shown
from gsmp.models.tables.numerals import Numerals
from gsmp.models.tables.timeline import Timeline, date_column, join_parts

_TIME = ("time", "timestamp", "eventtime", "datetime", "t", "clock", "ts", "when", "at", "date")
_EVENT = ("event", "eventname", "eventtype", "activity", "action", "label", "type", "kind", "name", "what")
_BRANCH = ("branch", "branchtaken")


class LogRow(NamedTuple):
    row: int  # in the file
    time: float
    event: str
    branch: int | None


def read_log(
    path: FilePath,
    *,
    events: Mapping[str, str | int] | Iterable[str] | None = None,
    clock: str | None = None,
    day_first: bool | None = None,
) -> list[LogRow]:
    """The events of a table that has a row for each event, or for each job.

    The first kind has the columns `time`, `event` and optionally `branch`, counted from 0, and its times must
    not decrease. The second has a column of times for each event: `events` gives the columns by event, or
    just the events, if the headings resemble them.

    Timestamps become seconds after the first. `clock` says whether 4:30 is "h:mm" or "m:ss", and `day_first`
    how to read 01/02/2025. Whatever had to be assumed is a UserWarning.
    """
    log, notes = log_and_notes(path, events, clock, day_first)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return log


def log_and_notes(
    path: FilePath, events: Events, clock: str | None, day_first: bool | None
) -> tuple[list[LogRow], list[str]]:
    if events is not None and not isinstance(events, Mapping):
        if isinstance(events, str) or not isinstance(events, Iterable):
            raise ModelError(
                f"events must be a dict of columns by event, or a list of events, got {events!r}"
            )
        events = list(events)
    given = events.values() if isinstance(events, Mapping) else events or ()
    named = {heading(part) for name in given for part in (str(name), *str(name).split("+"))}

    def score(headings: list[str]) -> int:
        usual = sum(any(name in spellings for name in headings) for spellings in (_TIME, _EVENT, _BRANCH))
        per_job = sum(name in named or looks_like_event(name) for name in headings)
        # Rows of data name events too, and must not outscore the header of a row for each event.
        return usual + 100 if usual >= 2 else max(usual, per_job)

    with at(source_of(path)):
        table = read_table(path, score, "the columns time and event, or a column for each event")
        if not table.rows:
            raise ModelError("the log has a header but no rows")
        join_parts(table)
        time, event = (table.column(spellings) for spellings in (_TIME, _EVENT))
        dates = date_column(table)
        columns = {}
        if isinstance(events, Mapping) or time is None or event is None or _is_per_job(table, time, event):
            columns = event_columns(table, events, dates)
        if columns:
            log = [LogRow(*found, None) for found in job_times(table, columns, dates, clock, day_first)]
        elif time is None:
            raise table.lacks("times", "Time or Timestamp")
        elif event is None:
            raise table.lacks("events", "Event, or name each event's column, as in --event arrive=Arrived")
        else:
            timeline = Timeline(table, [time], None if dates == time else dates, clock, day_first)
            log = _event_rows(table, time, event, timeline)
    return log, [f"{source_of(path)}: {note}" for note in table.notes]


def _is_per_job(table: Table, time: int, event: int) -> bool:
    """Such a log may have a Date, and a Name or a Type, which are then the job's."""
    has_events = sum(map(looks_like_event, table.headings)) > 1
    return has_events and table.headings[time] == "date" and not table.headings[event].startswith("event")


def _event_rows(table: Table, time: int, event: int, timeline: Timeline) -> list[LogRow]:
    branch = table.column(_BRANCH)
    log: list[LogRow] = []
    faults = []
    for row in table.rows:
        try:
            entry = LogRow(row.number, timeline.first(row, time), row.cell(event), _branch(row.cell(branch)))
            if not entry.event:
                raise ModelError("the event is missing")
            if log and entry.time < log[-1].time:
                faults.append(
                    f"row {row.number}: the time is before that of row {log[-1].row}; {timeline.advice}"
                )
            log.append(entry)
        except ModelError as error:
            faults.append(f"row {row.number}: {error}")
    refuse(faults)
    zero = timeline.zero(log[0].time)
    return [entry._replace(time=entry.time - zero) for entry in log] if zero else log


def _branch(text: str) -> int | None:
    if text.casefold() in NOTHING:
        return None
    number = Numerals((), None).read(text)
    if not (number.is_integer() and 0 <= number < 1e9):
        raise ModelError(f"a branch is a whole number counted from 0, got {shown(text)}")
    return int(number)
