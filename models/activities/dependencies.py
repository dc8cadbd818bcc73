"""The links between the rows of a plan, and the column of ids that they refer to."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import gsmp.models.activities.headings as headings
from gsmp.errors import ModelError
from gsmp.models.activities.cells import is_percent, share_of
from gsmp.models.activities.columns import Columns
from gsmp.models.activities.references import Reference, References, kind_of
from gsmp.models.activities.units import Times
from gsmp.models.tables.files import NOTHING, Row
from gsmp.models.tables.messages import listed, refuse, shown


class Mention(NamedTuple):
    """A link as a cell gives it, between the rows numbered `tail` and `head`."""

    tail: int
    head: int
    reference: Reference
    row: Row
    column: int


def ids_and_mentions(columns: Columns, rows: list[Row]) -> tuple[dict[int, str], list[Mention]]:
    """Of several columns that could hold the ids, the one that the lists refer to does."""
    table = columns.table
    choices = [
        (f"the column {table.title(k)}", {row.number: str(row.cell(k)) for row in rows}) for k in columns.ids
    ]
    counts_rows = _may_count_rows(columns)
    if counts_rows:
        numbers = {row.number: str(row.record - table.header.record) for row in rows}
        choices.append(("the rows, counted from 1 under the header, empty ones too", numbers))
    if not choices:
        raise columns.lacks("id", "ID, Task or Activity", "ids")
    attempts = [(source, ids, *_mentions(columns, rows, ids)) for source, ids in choices]
    # Good references to flawed ids are a fault to report, not a reason to try another column.
    source, ids, mentions, faults = min(attempts, key=lambda attempt: len(attempt[3]))
    refuse(id_faults(ids) + faults)
    pairs = [mention[:2] for mention in mentions]
    rivals = [
        name
        for name, _, found, wrong in attempts
        if not wrong and len(found) == len(pairs) and [m[:2] for m in found] != pairs
    ]
    if rivals:
        table.notes.append(
            f"links are taken to refer to {source}, not to {rivals[0]}; --column id=... chooses"
        )
    elif counts_rows and ids is choices[-1][1]:
        table.notes.append(f"links are taken to refer to {source}")
    return ids, mentions


def id_faults(ids: dict[int, str]) -> list[str]:
    numbers: dict[str, list[str]] = {}
    for number, name in ids.items():
        numbers.setdefault(name, []).append(str(number))
    faults = [f"row {number} has no id" for number in numbers.pop("", [])]
    repeated = {name: found for name, found in numbers.items() if len(found) > 1}
    return faults + [
        f"rows {listed(found)} have the same id {shown(name)}" for name, found in repeated.items()
    ]


def links_of(
    columns: Columns, mentions: list[Mention], times: Times
) -> list[tuple[int, int, dict[str, Any]]]:
    """Each link's two rows and its attributes, with what the columns of kinds and lags add."""
    table, links, faults = columns.table, [], []
    by_cell: dict[tuple[int, int], list[Mention]] = {}
    for mention in mentions:
        by_cell.setdefault((mention.row.number, mention.column), []).append(mention)
    described = columns.before or columns.after
    kinds, lags = (_beside(columns, described, found) for found in (columns.kinds, columns.lags))
    for (_, column), cell in by_cell.items():
        try:
            row = cell[0].row
            given = (_spread(row, beside.get(column), len(cell)) for beside in (kinds, lags))
            for mention, kind, lag in zip(cell, *given, strict=True):
                unit = columns.unit(lags[column]) if lag else ""
                lag = (
                    f"{lag}%"
                    if lag and "%" in table.header.cell(lags[column]) and not is_percent(lag)
                    else lag
                )
                links.append(
                    (mention, _attributes(mention, kind, lag, unit, times, table.place(row, column)))
                )
        except ModelError as error:
            faults.append(f"{table.place(cell[0].row, column)}: {error}")
    for k in columns.lags:
        linked = {number for number, column in by_cell if lags.get(column) == k}
        faults += [
            f"{table.place(row, k)}: there is a lag and no link; write a wait from the start as an activity"
            for row in table.rows
            if row.number not in linked and re.search("[1-9]", row.cell(k))
        ]
    refuse(faults)
    # A list of successors often repeats that of predecessors without its kinds and lags.
    detailed = {mention[:2] for mention, found in links if found and mention.column in described}
    return [
        (mention.tail, mention.head, found)
        for mention, found in links
        if found or mention.column in described or mention[:2] not in detailed
    ]


def _may_count_rows(columns: Columns) -> bool:
    """Smartsheet's links give the numbers of rows, which its exports leave out."""
    if "id" in columns.chosen:
        return columns.chosen["id"] is None
    table, not_numbers = columns.table, (*headings.NAME, *headings.WBS, "rowid")
    own = [k for k in columns.ids if table.headings[k] not in not_numbers]
    is_numbered = any(re.search("[0-9]|^.{1,2}$", cell) for k in own for cell in table.cells(k))
    lists = [cell for k in (*columns.before, *columns.after) for cell in table.cells(k)]
    return not is_numbered and bool(lists) and all(re.match(r"\d|#REF", cell) for cell in lists)


def _mentions(columns: Columns, rows: list[Row], ids: dict[int, str]) -> tuple[list[Mention], list[str]]:
    numbers = {name: number for number, name in ids.items() if name}
    references = References(numbers, columns.table.delimiter)
    mentions, faults = [], []
    for row in rows:
        for k in (*columns.before, *columns.after):
            try:
                found = references.resolve(str(row.cell(k)))
            except ModelError as error:
                faults.append(f"{columns.table.place(row, k)}: {error}")
                continue
            for reference in found:
                other = numbers[reference.id]
                tail, head = (other, row.number) if k in columns.before else (row.number, other)
                mentions.append(Mention(tail, head, reference, row, k))
    return mentions, faults


def _beside(columns: Columns, lists: list[int], details: list[int]) -> dict[int, int]:
    """For each column of links, the one of `details` that describes it, as Lag 2 does Predecessor 2."""
    table = columns.table
    if len(details) == len(lists):
        return dict(zip(lists, details, strict=True))
    if len(details) == 1 and not table.headings[details[0]][-1:].isdigit():
        return dict.fromkeys(lists, details[0])
    if filled := [table.title(k) for k in details if table.cells(k)]:
        raise ModelError(f"it is not clear which links {listed(filled)} describe; write them as 3SS+2")
    return {}


def _spread(row: Row, column: int | None, count: int) -> list[str]:
    """One value for all the links of a cell, or a list with one for each."""
    cell = row.cell(column)
    if cell.casefold() in NOTHING:
        return [""] * count
    parts = [part.strip() for part in re.split("[;\n]" if re.search("[;\n]", cell) else ",", cell)]
    if len(parts) == 1 or (count == 1 and len(parts) == 2):  # which has a decimal comma
        return [cell] * count
    if len(parts) != count:
        raise ModelError(f"there are {count} links, and {len(parts)} values in {shown(cell)}")
    return parts


def _attributes(mention: Mention, kind: str, lag: str, unit: str, times: Times, place: str) -> dict[str, Any]:
    own = mention.reference
    if kind and not kind_of(kind):
        raise ModelError(f"{shown(kind)} is no kind of link; choose from FS, SS, FF, SF")
    if lag and not re.search("[1-9]", lag) and re.search("0", lag):
        lag = ""
    if (own.kind and kind and own.kind != kind_of(kind)) or (own.lag and lag):
        raise ModelError("the link has its kind or lag both here and in another column; keep one")
    kind, lag = own.kind or kind_of(kind), own.lag or lag
    found: dict[str, Any] = {} if kind in ("", "FS") else {"link": kind}
    if is_percent(lag):
        try:
            found |= {"lag_percent": 100 * share} if (share := share_of(lag)) else {}
        except ValueError:
            raise ModelError(f"{shown(lag)} is not a percentage") from None
    elif lag and (amount := times.read(lag, unit, "lag", place)).terms:
        found["lag"] = amount
    return found
