"""Which rows of a plan are summaries of others, however the plan shows it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import gsmp.models.activities.headings as headings
from gsmp.errors import ModelError
from gsmp.models.activities.columns import Columns
from gsmp.models.activities.phases import stated_lengths
from gsmp.models.activities.plan import MAX_DEPTH
from gsmp.models.activities.references import References
from gsmp.models.tables.files import NOTHING, Row
from gsmp.models.tables.headers import Table
from gsmp.models.tables.messages import listed, refuse, shown
from gsmp.models.tables.timestamps import is_dated

Parents = dict[int, int]  # each row's summary, by their numbers
_MARKS = r"[.\-]"
_OPTION = "--column outline=none reads every row as a task"


@dataclass(frozen=True)
class Outline:
    """If it `is_guessed`, the signs that it was read from may also be there for another reason."""

    parents: Parents = field(default_factory=dict)
    source: str = ""
    is_guessed: bool = False

    def ancestors(self, number: int) -> Iterator[int]:
        for _ in range(MAX_DEPTH):
            if number not in self.parents:
                return
            yield (number := self.parents[number])
        raise ModelError(f"row {number} is its own summary, or over {MAX_DEPTH} levels deep")

    def note(self) -> str:
        rows = listed([str(number) for number in sorted(set(self.parents.values()))])
        return f"by {self.source}, these rows are summaries of their tasks: {rows}; {_OPTION}"

    def doubt(self, cause: str) -> str:
        return f"{self.source} may show summaries, but {cause}, so every row is read as a task"


def outline_of(columns: Columns) -> Outline:
    table = columns.table
    if "outline" in columns.chosen:
        column = columns.find("outline", ())
        return Outline() if column is None else _as_chosen(columns, column)
    for column in columns.among(headings.OUTLINE_LEVEL)[:1]:
        columns.read.add(column)
        outline = Outline(_by_level(table, column), f"the column {table.title(column)}")
        for k in columns.among(headings.WBS)[:1]:
            if any(outline.parents.get(n) != above for n, above in _by_code(table, k, _MARKS).items()):
                table.notes.append(
                    f"{outline.source} is followed, and {table.title(k)} differs; were the rows sorted?"
                )
        return outline
    for source, column, is_guessed, read in _signs(columns):
        try:
            outline = Outline(read(), source, is_guessed)
        except ModelError as error:
            if not is_guessed:
                raise
            if column is None:  # a column is named among those not read
                table.notes.append(Outline(source=source).doubt(str(error)))
            continue
        columns.read |= set() if column is None else {column}
        if outline.parents:
            return outline
    return Outline()


def _signs(columns: Columns) -> Iterator[tuple[str, int | None, bool, Callable[[], Parents]]]:
    """The surest first. Each has its name, its column, whether it is a guess, and its reader."""
    table = columns.table
    for spellings, is_guessed, read in (
        (headings.WBS, False, partial(_by_code, table, marks=_MARKS)),
        (headings.PARENT, True, partial(_by_parent, columns)),
        (
            headings.LEVEL,
            True,
            lambda k: _if_long_enough(columns, partial(_by_level, table, k, is_strict=True)),
        ),
    ):
        for k in columns.among(spellings):
            yield f"the column {table.title(k)}", k, is_guessed, partial(read, k)
    for k in dict.fromkeys(k for k in (columns.name, *columns.ids[:1]) if k is not None):
        yield f"the indentation of {table.title(k)}", None, True, partial(_by_indent, table, k)
        yield (
            f"the bullets in {table.title(k)}",
            None,
            True,
            partial(_if_long_enough, columns, partial(_by_bullet, table, k)),
        )
    for k in columns.among(headings.PHASE) if columns.name is not None else ():
        yield f"the column {table.title(k)}", k, True, partial(_by_phase, columns, k)
    for k in dict.fromkeys(k for k in (*columns.ids[:2], columns.name) if k is not None):
        dotted = partial(_by_code, table, k, r"\.", leads_text=k == columns.name)
        yield f"the numbering of {table.title(k)}", None, True, partial(_if_long_enough, columns, dotted)
    yield "the grouping of rows", None, True, partial(_if_long_enough, columns, partial(_by_group, table))


def _as_chosen(columns: Columns, column: int) -> Outline:
    table = columns.table
    if len({row.indent(column) for row in table.rows if row.cell(column)}) > 1:
        parents = _nested([(row, row.indent(column)) for row in table.rows if row.cell(column)])
    elif table.headings[column] not in headings.LEVEL and not table.rows[0].cell(column):
        parents = _by_parent(columns, column)
    elif all(map(str.isdecimal, table.cells(column))):
        parents = _by_level(table, column)
    else:
        parents = _by_code(table, column, _MARKS)
    return Outline(parents, f"the column {table.title(column)}")


def _nested(depths: list[tuple[Row, int]]) -> Parents:
    """A row belongs to the nearest one above it that is less deep."""
    parents: Parents = {}
    above: list[tuple[Row, int]] = []
    for row, depth in depths:
        while above and above[-1][1] >= depth:
            above.pop()
        if above:
            parents[row.number] = above[-1][0].number
        above.append((row, depth))
    return parents


def _from_top(depths: list[tuple[Row, int]]) -> Parents:
    if depths and depths[0][1] > min(depth for _, depth in depths):
        raise ModelError(f"the first row, {depths[0][0].number}, is not at the top level")
    return _nested(depths)


def _by_level(table: Table, column: int, is_strict: bool = False) -> Parents:
    depths, faults = [], []
    for row in table.rows:
        level = re.fullmatch(r"(?i)(?:l|level\s*)?(\d{1,3}(?:\.0+)?(?:e\+?0+)?)", row.cell(column))
        if level:
            depths.append((row, int(float(level[1]))))
        elif row.cell(column):
            faults.append(f"{table.place(row, column)}: {shown(row.cell(column))} is not a level")
        elif not depths or depths[0][1] == 0:
            depths.append((row, 0))  # formulas for the level often leave the top one blank
    refuse(faults)
    if is_strict and any(b[1] > a[1] + 1 for a, b in pairwise(depths)):
        raise ModelError("it skips a level")
    return _from_top(depths) if is_strict else _nested(depths)


def _by_indent(table: Table, column: int) -> Parents:
    depths = [(row, row.indent(column)) for row in table.rows if row.cell(column)]
    indents = sorted({depth for _, depth in depths})
    if any(b - a == 1 for a, b in pairwise(indents)):
        raise ModelError("a step of one space may be a slip")
    return _from_top(depths)


def _by_bullet(table: Table, column: int) -> Parents:
    names = [(row, row.cell(column)) for row in table.rows if row.cell(column)]
    return _from_top([(row, len(name) - len(name.lstrip("-–•·>└├│─↳ "))) for row, name in names])


def _by_group(table: Table) -> Parents:
    return _from_top([(row, row.look.group) for row in table.rows])


def _by_phase(columns: Columns, column: int) -> Parents:
    """A phase's own row has its name in one column, and its tasks have theirs in another."""
    rows = columns.table.rows
    is_phase = [bool(row.cell(column)) and not row.cell(columns.name) for row in rows]
    return _nested([(row, int(not phase)) for row, phase in zip(rows, is_phase, strict=True)])


def _by_code(table: Table, column: int, marks: str, leads_text: bool = False) -> Parents:
    """1.2 belongs to 1, which may also be written 1.0. A first row 0 is the whole project."""
    codes: dict[tuple[str, ...], list[Row]] = {}
    for row in table.rows:
        text = row.cell(column)[:200]
        if leads_text:
            text = number[0] if (number := re.match(r"[0-9]+(?:\.[0-9]+)*(?=\.?(?:\s|$))", text)) else ""
        if is_dated(text) and re.search(r"[0-9]{4}", text):
            raise ModelError(f"{table.place(row, column)}: a spreadsheet has turned this number into a date")
        if text.casefold() not in NOTHING:
            parts = [part.strip().lstrip("0") for part in re.split(marks, text)]
            while parts and not parts[-1]:
                parts.pop()
            codes.setdefault(tuple(parts), []).append(row)
    has_root = () in codes and codes[()] == table.rows[:1] and _is_project_row(table)
    parents: Parents = {}
    for code, rows in codes.items():
        prefixes = (code[:n] for n in range(len(code) - 1, -1 if has_root else 0, -1))
        if summaries := next((codes[prefix] for prefix in prefixes if prefix in codes), None):
            for row in rows:
                # A workbook stores 1.10 as 1.1, so a number may come twice.
                earlier = [summary.number for summary in summaries if summary.number < row.number]
                parents[row.number] = earlier[-1] if earlier else summaries[0].number
    return parents


def _is_project_row(table: Table) -> bool:
    """Unlike a first task, it has no links."""
    links = [
        k for k, name in enumerate(table.headings) if name in (*headings.PREDECESSORS, *headings.SUCCESSORS)
    ]
    is_mentioned = any(re.search(r"(?<![\w.+=-])0+(?![0-9])", cell) for k in links for cell in table.cells(k))
    has_wbs = not set(headings.WBS).isdisjoint(table.headings)
    return has_wbs and bool(links) and not is_mentioned and not any(map(table.rows[0].cell, links))


def _by_parent(columns: Columns, column: int) -> Parents:
    table = columns.table
    children = [row for row in table.rows if row.cell(column).casefold() not in NOTHING]
    for k in (*columns.ids, columns.name):
        numbers = {str(row.cell(k)): row.number for row in table.rows if row.cell(k)}
        references = References(numbers)
        found = {row.number: references.find(row.cell(column)) for row in children}
        strays = [row for row in children if not found[row.number] and row.cell(column) != "0"]
        if not strays and len(numbers) == sum(bool(row.cell(k)) for row in table.rows):
            return {number: numbers[name] for number, name in found.items() if name}
    raise ModelError(f"the column {table.title(column)} does not name each row's summary by its id")


def _if_long_enough(columns: Columns, read: Callable[[], Parents]) -> Parents:
    """A summary that has a duration is no shorter than any of its tasks."""
    parents = read()
    lengths = stated_lengths(columns) if parents else {}
    for number, summary in parents.items():
        (own, unit), (whole, its_unit) = (lengths.get(n, (0.0, "")) for n in (number, summary))
        if 0 < whole < own and unit == its_unit:
            raise ModelError(f"row {summary} is shorter than row {number}")
    return parents
