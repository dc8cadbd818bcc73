"""An activity table as a graph."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import gsmp.models.activities.headings as headings
from gsmp.errors import ModelError
from gsmp.laws import LAWS
from gsmp.models.activities.plan import ESTIMATES, MAX_ACTIVITIES
from gsmp.models.activities.references import References
from gsmp.models.tables.files import NOTHING, TOTALS, FilePath, Row
from gsmp.models.tables.headers import Table, heading, read_table
from gsmp.models.tables.messages import listed, refuse, shown

if TYPE_CHECKING:
    import networkx

MAX_LINK_COLUMNS = 50
_LAW = re.compile(rf"(?:{'|'.join(LAWS)})\s*\(", re.I)
# The headings of a column, the cells in it that do no harm, and what is wrong with any other.
_UNMODELLED = (
    (headings.LAG, r"0*[.,]?0*\s*[a-z]*", "lags are not modelled; write a wait as an activity"),
    (headings.LINK_TYPE, r"(?:fs|finish.to.start|[\s,;])*", "only finish-to-start links are modelled"),
    (("summary",), r"(?!(?:yes|true)$).*", "summary tasks are not modelled; keep their subtasks only"),
)


def table_graph(path: FilePath) -> networkx.DiGraph:
    table = read_table(path, headings.score, "the columns, such as ID, Predecessors and Duration")
    times = _time_columns(table)
    before, after = (
        [k for k, name in enumerate(table.headings) if headings.unnumbered(name) in spellings]
        for spellings in (headings.PREDECESSORS, headings.SUCCESSORS)
    )
    if len(before + after) > MAX_LINK_COLUMNS:
        raise ModelError(f"more than {MAX_LINK_COLUMNS} columns name other activities; list them in one cell")
    ends = [] if before or after else _full_set(table, headings.ARC_ENDS)
    if not (before or after or ends):
        raise table.lacks("predecessors", "Predecessors, Depends On or Successors, or two From and To")
    ids = [k for k in table.columns(headings.ID) if any(row.cell(k) for row in table.rows)]
    _keep_activities(table, ids, [*before, *after, *ends], list(times.values()))
    _refuse_unmodelled(table, [*before, *after])
    attributes = _attributes(table, times)
    if ends:
        graph = _on_arcs(table, ids, ends, attributes)
    elif ids:
        graph = _on_nodes(table, ids, before, after, attributes)
    else:
        raise table.lacks("ids", "ID, Task or Activity")
    if any(row.cell(k) for k in table.columns(headings.RESOURCES) for row in table.rows):
        table.notes.append("resources are ignored: each activity starts as soon as its predecessors end")
    if not table.is_unicode and not all(row.cell(k).isascii() for k in ids for row in table.rows):
        table.notes.append("the file was read as Windows-1252; if names look wrong, save it as UTF-8")
    graph.graph["warnings"] = "\n".join(table.notes)
    return graph


def _full_set(table: Table, sets: tuple[tuple[str, ...], ...]) -> list[int]:
    return next((table.columns(names) for names in sets if set(names) <= set(table.headings)), [])


def _time_columns(table: Table) -> dict[str, int]:
    spellings = (headings.OPTIMISTIC, headings.MOST_LIKELY, headings.PESSIMISTIC)
    three = _full_set(table, headings.LETTERS) or map(table.column, spellings)
    found = {"duration": table.column(headings.DURATION), **dict(zip(ESTIMATES, three, strict=True))}
    times = {name: column for name, column in found.items() if column is not None}
    if ("optimistic" in times) != ("pessimistic" in times):
        missing = "pessimistic" if "optimistic" in times else "optimistic"
        raise table.lacks(f"{missing} estimates", missing.title())
    if not times:
        raise table.lacks("durations", "Duration, or three Optimistic, Most Likely and Pessimistic")
    if len(times) == 2 and "optimistic" in times:
        table.notes.append("there is no column Most Likely, so the middle of each range is used")
    return times


def _keep_activities(table: Table, ids: list[int], links: list[int], times: list[int]) -> None:
    """Drop section headings, remarks and totals, which have nothing that an activity needs."""
    mentioned = {word for row in table.rows for k in links for word in re.split(r"[\s,;|]+", row.cell(k))}
    kept = []
    for row in table.rows:
        label = next(filter(None, row.cells))
        is_linked = any(row.cell(k).casefold() not in NOTHING for k in links)
        if heading(label) in TOTALS and not is_linked and label not in mentioned:
            table.notes.append(f"row {row.number} was skipped, as it looks like a total")
        elif is_linked or any(row.cell(k) for k in (*ids[:1], *times)):
            kept.append(row)
    if not kept:
        raise ModelError("the table has a header but no activities")
    if len(kept) > MAX_ACTIVITIES:
        raise ModelError(f"there are {len(kept):,} activities, and the limit is {MAX_ACTIVITIES:,}")
    table.rows = kept


def _refuse_unmodelled(table: Table, links: list[int]) -> None:
    """Columns that would change the answer if they were ignored like any other."""
    checks = [(table.columns(spellings), harmless, cause) for spellings, harmless, cause in _UNMODELLED]
    unheaded = [k + 1 for k in links if not table.header.cell(k + 1)]
    checks.append((unheaded, "", "this column has no heading; list all ids in one cell"))
    faults = [
        f"{table.place(row, k)}: {cause}"
        for columns, harmless, cause in checks
        for k in columns
        for row in table.rows
        if row.cell(k).casefold() not in NOTHING
        and not re.fullmatch(harmless, row.cell(k)[:200], re.I | re.S)
    ]
    for k in table.columns(["outlinelevel"]):
        for row, below in zip(table.rows, table.rows[1:], strict=False):
            if row.cell(k).isdigit() and below.cell(k).zfill(9) > row.cell(k).zfill(9):
                faults.append(
                    f"row {row.number} is a summary task, which is not modelled; keep its subtasks only"
                )
    refuse(faults)


def _attributes(table: Table, times: dict[str, int]) -> list[dict[str, Any]]:
    numerals, name = table.numerals(times.values()), table.column(headings.NAME)
    every, faults = [], []
    for row in table.rows:
        found: dict[str, Any] = {"row": row.number} | ({"name": row.cell(name)} if row.cell(name) else {})
        given = {key: k for key, k in times.items() if row.cell(k).casefold() not in NOTHING}
        if not given:
            faults.append(f"row {row.number} has no duration; write 0 for a milestone")
        for key, k in given.items():
            try:
                law = _LAW.match(row.cell(k)) if key == "duration" else None
                found[key] = law[0].lower() + row.cell(k)[law.end() :] if law else numerals.read(row.cell(k))
            except ModelError as error:
                faults.append(f"{table.place(row, k)}: {error}")
        every.append(found)
    refuse(faults)
    return every


def _on_nodes(
    table: Table, ids: list[int], before: list[int], after: list[int], attributes: list[dict[str, Any]]
) -> networkx.DiGraph:
    """Of several columns that could hold the ids, the one that the lists refer to does."""
    import networkx

    attempts = []
    for column in ids:
        arcs, faults = _links(table, column, before, after)
        flaws = _id_faults(table.rows, column)
        # Good references to flawed ids are a fault to report, not a reason to try another column.
        if not faults:
            refuse(flaws)
            graph = networkx.DiGraph()
            graph.add_nodes_from(zip((str(row.cell(column)) for row in table.rows), attributes, strict=True))
            graph.add_edges_from(arcs)
            return graph
        attempts.append((len(faults), flaws + faults))
    raise ModelError(listed(min(attempts, key=lambda attempt: attempt[0])[1], "\n"))


def _links(
    table: Table, ids: int, before: list[int], after: list[int]
) -> tuple[list[tuple[str, str]], list[str]]:
    references = References(str(row.cell(ids)) for row in table.rows if row.cell(ids))
    arcs, faults = [], []
    for row in table.rows:
        own = str(row.cell(ids))
        for k in (*before, *after):
            try:
                others = references.resolve(str(row.cell(k)))
            except ModelError as error:
                faults.append(f"{table.place(row, k)}: {error}")
            else:
                arcs += [(other, own) if k in before else (own, other) for other in others]
    return arcs, faults


def _id_faults(rows: list[Row], column: int) -> list[str]:
    numbers: dict[str, list[str]] = {}
    for row in rows:
        numbers.setdefault(row.cell(column), []).append(str(row.number))
    faults = [f"row {number} has no id" for number in numbers.pop("", [])]
    repeated = {name: found for name, found in numbers.items() if len(found) > 1}
    return faults + [
        f"rows {listed(found)} have the same id {shown(name)}" for name, found in repeated.items()
    ]


def _on_arcs(
    table: Table, ids: list[int], ends: list[int], attributes: list[dict[str, Any]]
) -> networkx.DiGraph:
    import networkx

    faults = [
        f"{table.place(row, k)}: the cell is empty" for row in table.rows for k in ends if not row.cell(k)
    ]
    refuse(faults + (_id_faults(table.rows, ids[0]) if ids else []))
    graph = networkx.MultiDiGraph()
    spelt: dict[str, str] = {}
    for row, found in zip(table.rows, attributes, strict=True):
        tail, head = (spelt.setdefault(row.cell(k).casefold(), str(row.cell(k))) for k in ends)
        graph.add_edge(tail, head, **found, **({"id": str(row.cell(ids[0]))} if ids else {}))
    return graph
