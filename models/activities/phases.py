"""Rows that look like summaries in a plan with no outline, as where an export to CSV has lost it."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from datetime import date

import gsmp.models.activities.headings as headings
from gsmp.errors import ModelError
from gsmp.models.activities.columns import Columns
from gsmp.models.tables.files import Row
from gsmp.models.tables.timestamps import is_dated, stamp_of

_MOST_TASKS = 100  # that are looked at below a row
_PHASE = re.compile(r"(?:phase|stage)\b|.*\bphase$", re.I)


def likely_summaries(columns: Columns, rows: list[Row], links: list[tuple[int, int]]) -> list[int]:
    """Those called a phase, and those whose dates or duration are those of the next few rows together."""
    found = set(_by_dates(columns, rows))
    if columns.name is not None:
        before: dict[int, set[int]] = {row.number: set() for row in rows}
        for tail, head in links:
            before[head].add(tail)
        numbers, lengths = list(before), stated_lengths(columns)
        is_phase = [bool(_PHASE.match(row.cell(columns.name))) for row in rows]
        for k, number in enumerate(numbers[:-1]):
            is_named = is_phase[k] and not is_phase[k + 1] and number not in before[numbers[k + 1]]
            if is_named or _lasts_as_long(numbers[k : k + _MOST_TASKS], lengths, before):
                found.add(number)
    return sorted(found)


def stated_lengths(columns: Columns) -> dict[int, tuple[float, str]]:
    """Each row's usual duration and its unit, where that is a plain number."""
    table, column = columns.table, columns.times.get("most_likely", next(iter(columns.times.values())))
    numerals, lengths = table.numerals([column]), {}
    for row in table.rows:
        with suppress(ModelError):
            lengths[row.number] = numerals.quantity(row.cell(column))
    return lengths


def _lasts_as_long(
    numbers: list[int], lengths: dict[int, tuple[float, str]], before: dict[int, set[int]]
) -> bool:
    """Whether the first row lasts as long as a chain of the next ones, which waits for nothing else."""
    whole, unit = lengths.get(numbers[0], (0.0, ""))
    finish: dict[int, float] = {}
    for number in numbers[1:]:
        length, own_unit = lengths.get(number, (math.inf, unit))
        inside = before[number] & finish.keys()
        waits_outside = not before[number] - inside <= before[numbers[0]]
        if waits_outside or (length and own_unit != unit) or length >= whole:
            return False
        finish[number] = length + max((finish[other] for other in inside), default=0.0)
        if math.isclose(finish[number], whole):
            return True
        if finish[number] > whole:
            return False
    return False


def _by_dates(columns: Columns, rows: list[Row]) -> list[int]:
    ends = [k for names in (headings.START, headings.FINISH) for k in columns.among(names)[:1]]
    rows = [row for row in rows if len(ends) == 2 and all(is_dated(row.cell(k)) for k in ends)]
    for day_first in (False, True):
        with suppress(ModelError):
            spans = [[stamp_of(row.cell(k), day_first).day or date.min for k in ends] for row in rows]
            return [row.number for k, row in enumerate(rows) if _spans_next(spans[k : k + _MOST_TASKS])]
    return []


def _spans_next(spans: list[list[date]]) -> bool:
    (start, finish), inside = spans[0], []
    for span in spans[1:]:
        if span[0] < start or span[1] > finish:
            break
        inside.append(span)
    return len(inside) > 1 and min(inside)[0] == start < finish == max(last for _, last in inside)
