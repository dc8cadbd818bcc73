"""A log with one row for each job, and a column for each thing that happens to it."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

from gsmp.errors import ModelError
from gsmp.models.tables.files import NOTHING, Row
from gsmp.models.tables.headers import Table, heading, matching
from gsmp.models.tables.messages import listed, refuse, shown
from gsmp.models.tables.numerals import SECONDS, SHORT_CLOCK, Numerals, clock_of, is_numeral
from gsmp.models.tables.timeline import Timeline
from gsmp.models.tables.timestamps import is_dated, is_time_of_day

Events: TypeAlias = "Mapping[str, str | int] | Iterable[str] | None"
_SYNONYMS = {
    word: words.split()[0]
    for words in (
        "arrive arrives arrived arrival arrivals enter entered entry in checkin checkedin "
        "received created opened",
        "start starts started begin begins began answer answered servicestart startservice servicebegins",
        "depart departs departed departure departures leave left exit out checkout checkedout end ends ended "
        "finish finished complete completed completion done closed serviceend endservice serviceends",
    )
    for word in words.split()
}
_OPTION = "the option events, as in --event arrive=Arrived --event depart=Ended"


class Source(NamedTuple):
    """An event happens at the time in `column`, plus the durations in the columns `plus`."""

    column: int
    plus: tuple[int, ...] = ()


def looks_like_event(name: str) -> bool:
    return _stem(name) in _SYNONYMS


def event_columns(table: Table, events: Events, dates: int | None) -> dict[str, Source]:
    """The source of each event, or none if this is no log of jobs."""
    if isinstance(events, Mapping):
        return {str(event): _source(table, column) for event, column in events.items()}
    times = [
        k for k in range(len(table.headings)) if k != dates and table.headings[k] and _holds_times(table, k)
    ]
    if len(times) < 2:
        return {}
    if events is None:
        return {str(table.header.cell(k)): Source(k) for k in times}
    found: dict[str, Source] = {}
    for event in map(str, events):
        stem = _stem(heading(event))
        same = [k for k in times if _stem(table.headings[k]) == stem]
        same = same or [
            k for k in times if _SYNONYMS.get(_stem(table.headings[k]), "") == _SYNONYMS.get(stem)
        ]
        if len(same) != 1 or Source(same[0]) in found.values():
            titles = listed([table.title(k) for k in times])
            raise ModelError(f"which of the columns {titles} is the event {shown(event)}? Say with {_OPTION}")
        found[event] = Source(same[0])
    guessed = [
        f"{table.title(k)} as {event}" for event, (k, _) in found.items() if table.header.cell(k) != event
    ]
    guessed += [f"{table.title(k)} not at all" for k in times if Source(k) not in found.values()]
    if guessed:
        table.notes.append(
            f"columns were read so: {listed(guessed)}; the option events (--event) changes that"
        )
    return found


def job_times(
    table: Table, sources: dict[str, Source], dates: int | None, clock: str | None, day_first: bool | None
) -> list[tuple[int, float, str]]:
    """(row, time, event) in order of time; in a tie, in the order of the rows and then of the columns."""
    columns = sorted({source.column for source in sources.values()})
    timeline = Timeline(table, columns, None if dates in columns else dates, clock, day_first)
    lengths = {k: _Lengths(table, k, timeline, clock) for source in sources.values() for k in source.plus}
    order = sorted(sources, key=lambda event: (sources[event].column, len(sources[event].plus)))
    jobs: dict[int, dict[str, float]] = {}
    faults = []
    for row in table.rows:
        try:
            times = _times(row, columns, timeline)
            jobs[row.number] = {
                event: times[sources[event].column] + sum(lengths[k].read(row) for k in sources[event].plus)
                for event in order
                if not any(_is_empty(row, k) for k in (sources[event].column, *sources[event].plus))
            }
        except ModelError as error:
            faults.append(f"row {row.number}: {error}")
    refuse(faults)
    order = _in_sequence(jobs, order, timeline)
    for event in order:
        if missing := [str(number) for number, job in jobs.items() if event not in job]:
            table.notes.append(
                f"there is no time for {shown(event)} in row {listed(missing)}, so it is left out"
            )
    log = [(number, job[event], event) for number, job in jobs.items() for event in order if event in job]
    if not log:
        raise ModelError("the log has no times")
    log.sort(key=lambda entry: entry[1])
    zero = timeline.zero(log[0][1])
    return [(number, time - zero, event) for number, time, event in log]


class _Lengths:
    """A column of durations, in the unit of the log's times."""

    def __init__(self, table: Table, column: int, timeline: Timeline, clock: str | None) -> None:
        cells = table.cells(column)
        clock = clock_of(clock, table.header.cell(column), cells)
        if clock is None and any(map(SHORT_CLOCK.fullmatch, cells)):
            raise ModelError(f"column {table.title(column)}: add (h:mm) or (m:ss) to the heading")
        self._numerals: Numerals = table.numerals([column], clock)
        self._column, self._unit, self._timeline = (
            column,
            table.unit(column).removeprefix("elapsed "),
            timeline,
        )

    def read(self, row: Row) -> float:
        value, unit = self._numerals.quantity(row.cell(self._column))
        unit = unit or self._unit
        if value < 0:
            raise ModelError(f"the duration {shown(row.cell(self._column))} is negative")
        if unit == self._timeline.unit or not (unit or self._timeline.is_time_of_day):
            return value
        if unit not in SECONDS or self._timeline.unit not in SECONDS:
            raise ModelError(
                "to add a duration to a time, each needs its unit, as in the heading Talk (minutes)"
            )
        return value * SECONDS[unit] / SECONDS[self._timeline.unit]


def _times(row: Row, columns: list[int], timeline: Timeline) -> dict[int, float]:
    times: dict[int, float] = {}
    for k in columns:
        if not _is_empty(row, k):
            times[k] = timeline.later(row, k, max(times.values())) if times else timeline.first(row, k)
    return times


def _in_sequence(jobs: dict[int, dict[str, float]], order: list[str], timeline: Timeline) -> list[str]:
    """The events in the order that jobs meet them. A job that differs or has no clear day is refused."""
    whole = [job for job in jobs.values() if len(job) == len(order)]
    order = sorted(order, key=lambda event: sum(sorted(job.values()).index(job[event]) for job in whole))
    faults = [
        f"row {number}: {shown(late)} comes before {shown(early)}"
        for number, job in jobs.items()
        for early, late in itertools.pairwise(event for event in order if event in job)
        if job[late] < job[early]
    ]
    refuse(faults)
    if timeline.is_time_of_day and not timeline.is_dated:
        times = [[(job[event], number) for number, job in jobs.items() if event in job] for event in order]
        steps_back = [[b[1] for a, b in itertools.pairwise(column) if b[0] < a[0]] for column in times]
        if all(steps_back):
            raise ModelError(
                f"row {steps_back[0][0]}: the time is before that of the row above; {timeline.advice}"
            )
    return order


def _source(table: Table, name: str | int) -> Source:
    parts = [name] if not isinstance(name, str) or matching(table.header, name) else name.split("+")
    first, *plus = (table.named(part.strip() if isinstance(part, str) else part) for part in parts)
    return Source(first, tuple(plus))


def _is_empty(row: Row, column: int) -> bool:
    return row.cell(column).casefold() in NOTHING


def _holds_times(table: Table, column: int) -> bool:
    first = next((row.cell(column) for row in table.rows if not _is_empty(row, column)), "")
    is_event = looks_like_event(table.headings[column])
    return is_dated(first) or is_time_of_day(first) or (is_event and is_numeral(first))


def _stem(name: str) -> str:
    """`arrivaltime` and `timeofarrival` are both `arrival`."""
    return re.sub(r"^(?:timeof|time|call|job)|(?:datetime|timestamp|time|at)$", "", name)
