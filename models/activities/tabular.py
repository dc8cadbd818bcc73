"""An activity table as a graph."""

from __future__ import annotations

import itertools
import re
from functools import partial
from typing import TYPE_CHECKING, Any

import gsmp.models.activities.headings as headings
from gsmp.errors import ModelError
from gsmp.models.activities.cells import NO, YES, Cells, settled
from gsmp.models.activities.columns import Choices, Columns, checked_choices
from gsmp.models.activities.dependencies import Mention, id_faults, ids_and_mentions, links_of
from gsmp.models.activities.outline import Outline, outline_of
from gsmp.models.activities.phases import likely_summaries
from gsmp.models.activities.plan import MAX_ACTIVITIES
from gsmp.models.activities.units import Times, WorkingTime
from gsmp.models.tables.files import NOTHING, TOTALS, FilePath, Row
from gsmp.models.tables.headers import Table, heading, read_table
from gsmp.models.tables.messages import listed, refuse, shown

if TYPE_CHECKING:
    import networkx

Link = tuple[int, int, dict[str, Any]]  # between two rows, by their numbers
_SUMMARY_KINDS = ("summary", "summary task", "phase", "group", "wbs summary")


def table_graph(path: FilePath, choices: Choices | None, working: WorkingTime) -> networkx.DiGraph:
    choices = checked_choices(choices)
    chosen = frozenset(heading(name) for name in choices.values() if isinstance(name, str))
    wanted = "the columns, such as ID, Predecessors and Duration (or say which they are with --column)"
    table = read_table(path, partial(headings.score, chosen=chosen), wanted, _cut_second_table)
    columns = Columns(table, choices)
    columns.refuse_uncomputed()
    _refuse_unheaded(columns)
    _drop_fillers(columns)
    times = Times(table.numerals(columns.times.values()), working)
    graph = _on_arcs(columns, times) if columns.ends else _on_nodes(columns, times)
    _note_what_is_not_modelled(columns)
    graph.graph["warnings"] = "\n".join(table.notes)
    if times.unit:
        graph.graph["unit"] = times.unit
    return graph


def _cut_second_table(table: Table) -> None:
    """GanttProject writes its resources below the tasks, under a header of their own."""
    for k, (above, row) in enumerate(itertools.pairwise(table.rows), 1):
        names = [heading(cell) for cell in row.cells[:100]] if row.record > above.record + 1 else []
        if sum(name in ("id", "name", "email", "phone", "defaultrole", "role") for name in names) > 2:
            table.notes.append(f"the resources from row {row.number} on are not read")
            del table.rows[k:]
            return


def _refuse_unheaded(columns: Columns) -> None:
    table = columns.table
    refuse(
        [
            f"{table.place(row, k + 1)}: this column has no heading; list all ids in one cell"
            for k in (*columns.before, *columns.after)
            for row in table.rows
            if not table.header.cell(k + 1) and row.cell(k + 1).casefold() not in NOTHING
        ]
    )


def _is_linked(columns: Columns, row: Row) -> bool:
    return any(
        row.cell(k).casefold() not in NOTHING for k in (*columns.before, *columns.after, *columns.ends)
    )


def _drop_fillers(columns: Columns) -> None:
    """Drop totals, and the headings and blank lines that have nothing but an id."""
    table, links = columns.table, (*columns.before, *columns.after, *columns.ends)
    cells = [cell for k in links for cell in table.cells(k)]
    splits = (r"[\s,;|]+", r"\s*[,;|]\s*", r"[,;|]\s*|FS|SS|FF|SF")
    mentioned = {word for cell in cells for marks in splits for word in re.split(marks, cell)}
    kept, banners = [], []
    for row in table.rows:
        label = next(filter(None, row.cells))
        name = row.cell(columns.name)
        if _is_linked(columns, row) or any(text and text in mentioned for text in (label, name)):
            kept.append(row)
        elif heading(label) in TOTALS or any(headings.TOTAL.fullmatch(text) for text in (label, name)):
            table.notes.append(f"row {row.number} was skipped, as it looks like a total")
        elif (
            columns.name is None
            or name
            or sum(map(bool, row.cells)) > 1
            or not any(map(row.cell, columns.ids))
        ):
            kept.append(row)
        elif not label.isdecimal():
            banners.append(shown(label))
    if banners:
        table.notes.append(f"rows with only an id were skipped, as headings: {listed(banners)}")
    if not kept:
        raise ModelError("the table has a header but no activities")
    if len(kept) > MAX_ACTIVITIES:
        raise ModelError(f"there are {len(kept):,} activities, and the limit is {MAX_ACTIVITIES:,}")
    table.rows = kept


def _activity_rows(columns: Columns, summaries: set[int]) -> list[Row]:
    """Without section headings and remarks, which have nothing that an activity needs."""
    names, times = columns.ids[:1], list(columns.times.values())
    rows = [
        row
        for row in columns.table.rows
        if _is_linked(columns, row) or any(map(row.cell, names if row.number in summaries else names + times))
    ]
    if not rows:
        raise ModelError("the table has a header but no activities")
    return rows


def _on_nodes(columns: Columns, times: Times) -> networkx.DiGraph:
    import networkx

    table, outline = columns.table, outline_of(columns)
    rows = _activity_rows(columns, set(outline.parents.values()) if columns.ids else set())
    ids, mentions = ids_and_mentions(columns, rows)
    outline = _borne_out(outline, mentions, rows, table)
    linked = {number for mention in mentions for number in mention[:2]}
    summaries = set(outline.parents.values())
    summaries |= _marked_summaries(columns, outline, linked)
    if not summaries and "outline" not in columns.chosen:
        _note_likely_summaries(columns, rows, mentions)
    inactive = _inactive(columns, outline)
    tasks = [row for row in rows if row.number not in summaries and row.number not in inactive]
    if not tasks:
        raise ModelError("the table has no active tasks")
    holding = {number for row in tasks for number in outline.ancestors(row.number)}
    cells = Cells(columns, times)
    attributes = cells.read(tasks)
    cells.refuse_risks([row for row in rows if row.number in holding])
    links = _bridged(links_of(columns, mentions, times), linked - holding - attributes.keys())
    times.settle(table.notes)
    # A summary with no links of its own changes nothing.
    attributes |= {row.number: {"row": row.number} for row in rows if row.number in holding & linked}

    distinct = {(tail, head, tuple(settled(found, times).items())): None for tail, head, found in links}
    is_simple = len({link[:2] for link in distinct}) == len(distinct)
    graph = networkx.DiGraph() if is_simple else networkx.MultiDiGraph()
    for number in sorted(attributes):
        summary = next((ids[above] for above in outline.ancestors(number) if above in attributes), None)
        graph.add_node(
            ids[number], **settled(attributes[number], times), **({"part_of": summary} if summary else {})
        )
    for tail, head, details in distinct:
        graph.add_edge(ids[tail], ids[head], **dict(details))
    return graph


def _borne_out(outline: Outline, mentions: list[Mention], rows: list[Row], table: Table) -> Outline:
    """No task can wait for its own summary, nor a summary for its task."""
    kin = [m for m in mentions if m.tail in outline.ancestors(m.head) or m.head in outline.ancestors(m.tail)]
    if kin and outline.is_guessed:
        table.notes.append(outline.doubt(f"row {kin[0].tail} comes before row {kin[0].head}"))
        return Outline()
    cause = "a summary is linked to one of its own tasks; remove the link, or give --column outline=none"
    refuse([f"{table.place(mention.row, mention.column)}: {cause}" for mention in kin])
    # A row with only remarks under it is a task.
    numbers = {row.number for row in rows}
    needed = numbers.union(*map(outline.ancestors, numbers))
    outline = Outline({n: above for n, above in outline.parents.items() if n in needed}, outline.source)
    if not numbers.isdisjoint(outline.parents.values()):
        table.notes.append(outline.note())
    return outline


def _marked_summaries(columns: Columns, outline: Outline, linked: set[int]) -> set[int]:
    """The rows that a column calls summaries, where nothing shows which tasks are theirs."""
    table, column = (
        columns.table,
        columns.find("summary", headings.SUMMARY, lambda c: c.casefold() in YES | NO),
    )
    kinds = [k for k in columns.among(headings.ROW_TYPE) if "summary" not in columns.chosen]
    marked = [
        row.number
        for row in table.rows
        if row.cell(column).casefold() in YES or any(row.cell(k).casefold() in _SUMMARY_KINDS for k in kinds)
    ]
    if outline.parents:
        if empty := [str(number) for number in marked if number not in outline.parents.values()]:
            table.notes.append(
                f"these summaries have no tasks under them, and count as tasks: {listed(empty)}"
            )
        return set()
    cause = "is a summary with links, and nothing shows its tasks; add a column Outline Level or WBS"
    refuse([f"row {number} {cause}" for number in marked if number in linked])
    if marked:
        table.notes.append(f"these rows are summaries, and were skipped: {listed(list(map(str, marked)))}")
    return set(marked)


def _note_likely_summaries(columns: Columns, rows: list[Row], mentions: list[Mention]) -> None:
    if likely := likely_summaries(columns, rows, [mention[:2] for mention in mentions]):
        columns.table.notes.append(
            f"these rows look like summaries, but are read as tasks: {listed(list(map(str, likely)))}; "
            "add a column Outline Level or WBS if they are, and --column outline=none if not"
        )


def _inactive(columns: Columns, outline: Outline) -> set[int]:
    table, words = columns.table, YES | NO | {"active", "inactive"}
    column = columns.find(
        "active", headings.ACTIVE + headings.INACTIVE, lambda cell: cell.casefold() in words
    )
    if column is None:
        return set()
    is_negated = heading(table.header.cell(column)) in headings.INACTIVE
    cells = {row.number: row.cell(column).casefold() for row in table.rows}
    faults = [row for row in table.rows if cells[row.number] not in words | NOTHING]
    refuse([f"{table.place(row, column)}: {shown(row.cell(column))} is neither yes nor no" for row in faults])
    off = {
        number for number, cell in cells.items() if cell == "inactive" or cell in (YES if is_negated else NO)
    }
    if not off and not is_negated and (blank := [str(n) for n, cell in cells.items() if cell in NOTHING]):
        table.notes.append(
            f"a blank under {table.title(column)} counts as active; write No to leave out row {listed(blank)}"
        )
    off |= {number for number in cells if not off.isdisjoint(outline.ancestors(number))}
    if off:
        table.notes.append(
            f"these rows are inactive, and left out: {listed(list(map(str, sorted(off))))}; "
            "only finish-to-start links pass through them, without their lags"
        )
    return off


def _bridged(links: list[Link], removed: set[int]) -> list[Link]:
    """Without the `removed` rows. As in MS Project, what came before one still precedes what followed."""
    import networkx

    through = networkx.DiGraph(
        (tail, head) for tail, head, found in links if tail in removed and "link" not in found
    )
    kept = [link for link in links if link[0] not in removed and link[1] not in removed]
    for tail, head, found in links:
        if tail not in removed and head in removed and head in through and "link" not in found:
            kept += [(tail, later, {}) for later in sorted(networkx.descendants(through, head) - removed)]
    return kept


def _on_arcs(columns: Columns, times: Times) -> networkx.DiGraph:
    import networkx

    table, ends, rows = columns.table, columns.ends, _activity_rows(columns, set())
    columns.read -= {*columns.lags, *columns.kinds}
    ids = {row.number: str(row.cell(k)) for k in columns.ids[:1] for row in rows}
    faults = [f"{table.place(row, k)}: the cell is empty" for row in rows for k in ends if not row.cell(k)]
    refuse(faults + id_faults(ids))
    inactive = _inactive(columns, Outline())
    attributes = Cells(columns, times).read([row for row in rows if row.number not in inactive])
    times.settle(table.notes)
    graph = networkx.MultiDiGraph()
    spelt: dict[str, str] = {}
    for row in rows:
        tail, head = (spelt.setdefault(row.cell(k).casefold(), str(row.cell(k))) for k in ends)
        found = settled(attributes.get(row.number, {"row": row.number, "duration": 0.0}), times)
        graph.add_edge(tail, head, **found, **({"id": ids[row.number]} if ids else {}))
    return graph


def _note_what_is_not_modelled(columns: Columns) -> None:
    table = columns.table
    columns.name_the_unread()
    if any(row.cell(k) for k in columns.among(headings.RESOURCES) for row in table.rows):
        table.notes.append("resources are ignored: each activity starts as soon as its predecessors end")
    if not table.is_unicode and not all(row.cell(k).isascii() for k in columns.ids for row in table.rows):
        table.notes.append("the file was read as Windows-1252; if names look wrong, save it as UTF-8")
    read = {*columns.read, *columns.ids[:1]}
    if struck := [str(row.number) for row in table.rows if not read.isdisjoint(row.look.struck)]:
        table.notes.append(
            f"these rows have text that is struck through, and were read all the same: {listed(struck)}"
        )
    if hidden := [str(row.number) for row in table.rows if row.look.is_hidden and not row.look.group]:
        table.notes.append(f"these rows are hidden, and were read all the same: {listed(hidden)}")
