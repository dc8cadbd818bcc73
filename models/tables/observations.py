"""`read_column`: observed values from one column of a table, which may have no header."""

from __future__ import annotations

import itertools
import re
from collections import Counter

from gsmp.arguments import positive
from gsmp.errors import ModelError
from gsmp.laws.fitting import Observations
from gsmp.model import at
from gsmp.models.tables.files import (
    SPACES,
    TOTALS,
    FilePath,
    Row,
    Text,
    is_workbook,
    read_bytes,
    source_of,
    text_of,
)
from gsmp.models.tables.headers import (
    DELIMITERS,
    HEADER_WITHIN,
    Table,
    check_widths,
    heading,
    is_ruled,
    matching,
    table_under,
)
from gsmp.models.tables.messages import listed, refuse, shown
from gsmp.models.tables.numerals import SHORT_CLOCK, UNCOMPUTED, UNITS, clock_of, is_numeral
from gsmp.models.tables.workbooks import sheets_of

_COUNTERS = ("id", "no", "nr", "#", "index", "row")
_SUMMARIES = (*TOTALS, "mean", "average", "count", "min", "max", "median", "sd", "stdev")
_FAULTY_VALUE = re.compile(
    r"[-+−.,]?\d(?!.*[^\W\d]{3}).*|[-+]?inf(?:inity)?|nan|n/?a|null|none|#[A-Z/0]+[!?]?|[-?]", re.I
)
_SAMPLED = 10 * HEADER_WITHIN


def read_column(
    path: FilePath,
    column: str | int | None = None,
    *,
    clock: str | None = None,
    resolution: float | None = None,
) -> list[float]:
    """The numbers in one column, without its empty cells.

    `column` is a heading or a position counted from 1. It may be left out if just one column holds numbers.
    Times such as 4:30 become seconds, and `clock` says whether they are "h:mm" or "m:ss". If values were
    rounded to a `resolution`, a 0 stands for the middle of the values that round to it, a quarter of that.
    """
    least = 0.0 if resolution is None else positive("resolution", resolution) / 4
    with at(source_of(path)):
        table = _table(read_bytes(path), column)
        chosen = _chosen(table, column)
        clock = clock_of(clock, table.header.cell(chosen), table.cells(chosen))
        numerals = table.numerals({chosen, *_numeric(table.rows)}, clock)
        values, faults = Observations(), []
        for before, row in zip([None, *table.rows], table.rows, strict=False):
            cell = row.cell(chosen)
            if before and len(row.cells) == 1 and row.number > before.number + 1:
                values.first_gap = values.first_gap or f"{source_of(path)}, row {before.number + 1}"
            if not cell or chosen in row.look.merged:
                values.first_gap = values.first_gap or f"{source_of(path)}, {table.place(row, chosen)}"
                continue
            if clock is None and SHORT_CLOCK.fullmatch(cell):
                raise ModelError(
                    f"{table.place(row, chosen)}: {shown(cell)} may be hours and minutes, or minutes and "
                    "seconds; say which with the option clock: --clock h:mm or --clock m:ss"
                )
            try:
                values.append(numerals.read(cell) or least)
            except ModelError as error:
                faults.append(f"{table.place(row, chosen)}: {error}")
            else:
                if values[-1] == 0 and not values.first_zero:
                    values.first_zero = f"{source_of(path)}, {table.place(row, chosen)}"
        refuse(faults)
        if not values:
            raise ModelError(f"column {column!r} is empty")
        return values


def _table(data: bytes, column: str | int | None) -> Table:
    if is_workbook(data):
        sheets = [rows for rows in sheets_of(data).values() if _numeric(rows)]
        named = [rows for rows in sheets if _has_heading(rows, column)]
        return _headed(next(iter(named + sheets), []), None)
    text = text_of(data)
    delimiter = text.delimiter or _delimiter(text)
    table = _headed(list(text.rows(delimiter)), delimiter)
    check_widths(table)
    return table


def _delimiter(text: Text) -> str:
    for mark in DELIMITERS:
        rows = list(itertools.islice(text.rows(mark, strict=False), _SAMPLED))
        split = [row for row in rows if len(row.cells) > 1]
        if not rows or 2 * len(split) < len(rows) or not _numeric(split):
            continue
        if mark not in (",", SPACES) or not _is_one_column(rows, mark):
            return mark
    return "\t"


def _is_one_column(rows: list[Row], mark: str) -> bool:
    """Whether commas or spaces stand inside numbers, as in 1,5 and 3 min, rather than between columns."""
    whole = [is_numeral(mark.join(row.cells)) for row in rows]
    if 2 * sum(whole) < len(rows):
        return False
    first = whole.index(True)
    if first and len(above := rows[first - 1].cells) > 1 and mark == ",":
        return heading(above[-1]) in UNITS and heading(above[0]) not in UNITS
    if first or mark == SPACES or any(len(row.cells) == 1 or re.match(r"0\d", row.cells[1]) for row in rows):
        return True
    if not all(whole):
        return False
    raise ModelError(
        f"row {rows[0].number}: {shown(mark.join(rows[0].cells))} may be one number or two; add a header"
    )


def _numeric(rows: list[Row]) -> list[int]:
    """The columns in which at least half of the cells, from the first number on, are numbers."""
    numbers: Counter[int] = Counter()
    others: Counter[int] = Counter()
    for row in rows[:_SAMPLED]:
        for k, cell in enumerate(row.cells):
            if is_numeral(cell) or cell == UNCOMPUTED:
                numbers[k] += 1
            elif cell and k in numbers:
                others[k] += 1
    return sorted(k for k in numbers if numbers[k] >= others[k])


def _has_heading(rows: list[Row], column: str | int | None) -> bool:
    return isinstance(column, str) and bool(matching(_header(rows), column))


def _headed(rows: list[Row], delimiter: str | None) -> Table:
    if not _numeric(rows):
        raise ModelError("no column holds numbers" if rows else "the file is empty")
    table = table_under(_header(rows), rows, delimiter)
    below = table.rows
    while below and heading(next(filter(None, below[-1].cells))) in _SUMMARIES:
        below.pop()
    return table


def _header(rows: list[Row]) -> Row:
    """The row between any title and the values; an empty one if there is none.

    A faulty first value must not pass for a heading, or it would be dropped unnoticed.
    """
    numeric = _numeric(rows)
    first = next(row for row in rows if any(_is_value(row.cell(k)) for k in numeric))
    above = [row for row in rows[:_SAMPLED] if row.number < first.number and not is_ruled(row)]
    if len(first.cells) == 1 and above:
        is_faulty = (
            len(above) > 1 and above[-2].number == first.number - 2 and re.search(r"\d", above[-1].cells[0])
        )
        return above[-2] if is_faulty else above[-1]
    headed = [row for row in above if len(row.cells) > 1 and any(map(row.cell, numeric))]
    none = Row(first.number - 1, [""] * len(first.cells))
    return max(headed, key=lambda row: sum(map(bool, row.cells)), default=none)


def _is_value(cell: str) -> bool:
    return is_numeral(cell) or cell == UNCOMPUTED or bool(_FAULTY_VALUE.fullmatch(cell))


def _chosen(table: Table, column: str | int | None) -> int:
    names = table.header.cells
    if column is None:
        numeric = _numeric(table.rows)
        # pandas writes its index under an empty heading.
        counters = [
            k
            for k, name in enumerate(table.headings)
            if name in _COUNTERS or (k == 0 and not name and any(names))
        ]
        wanted = _without_clock_times(table, [k for k in numeric if k not in counters] or numeric)
        if len(wanted) != 1:
            choices = listed([table.title(k) for k in wanted])
            raise ModelError(
                f"several columns hold numbers; choose one of {choices}"
                if wanted
                else "no column holds numbers"
            )
        return wanted[0]
    return table.named(column)


def _without_clock_times(table: Table, columns: list[int]) -> list[int]:
    """Beside other numbers, 9:30 is the time of day at which they were taken, unless they only count rows."""
    clocks = [k for k in columns if all(map(SHORT_CLOCK.fullmatch, table.cells(k)))]
    counting = [str(number) for number in range(1, len(table.rows) + 1)]
    others = [k for k in columns if k not in clocks]
    return others if any(table.cells(k) != counting for k in others) else columns
