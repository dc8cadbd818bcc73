"""Finding a table in a file: its delimiter or sheet, its header, and the columns that a reader wants."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from gsmp.errors import ModelError, unknown
from gsmp.models.tables.files import NOTHING, SPACES, FilePath, Row, is_workbook, read_bytes, text_of
from gsmp.models.tables.messages import listed, refuse, shown
from gsmp.models.tables.numerals import UNITS, Numerals
from gsmp.models.tables.workbooks import sheets_of

DELIMITERS = ("\t", ";", ",", "|", SPACES)
HEADER_WITHIN = 100  # rows that are not empty
_RULE = re.compile(r":?[-=_+]{3,}:?|")
Score = Callable[[list[str]], int]  # of a row's headings: how like the wanted header they are


@dataclass
class Table:
    header: Row
    rows: list[Row]
    delimiter: str | None = None  # None in a workbook
    is_unicode: bool = True
    notes: list[str] = field(default_factory=list)
    units: Row = field(default_factory=lambda: Row(0, []))  # just under the header
    above: Row = field(default_factory=lambda: Row(0, []))  # just over it

    def __post_init__(self) -> None:
        self.headings = [heading(cell) for cell in self.header.cells]

    def columns(self, spellings: Iterable[str]) -> list[int]:
        """The columns that have one of these headings, in the order of `spellings`."""
        found = []
        for spelling in spellings:
            same = [k for k, name in enumerate(self.headings) if name == spelling]
            if len(same) > 1:
                names = listed([shown(self.header.cells[k]) for k in same])
                raise ModelError(f"row {self.header.number}: the columns {names} mean the same; rename one")
            found += same
        return found

    def column(self, spellings: Iterable[str]) -> int | None:
        return next((found[0] for spelling in spellings if (found := self.columns([spelling]))), None)

    def named(self, name: str | int) -> int:
        """The column that a user means by a heading, or by a position counted from 1."""
        if isinstance(name, str) and (found := matching(self.header, name)):
            if len(found) > 1:
                raise ModelError(f"several columns are headed {shown(name)}; give a position, counted from 1")
            return found[0]
        if not re.fullmatch(r"-?[0-9]{1,9}", str(name)):
            raise ModelError(unknown("column", str(name), filter(None, self.header.cells)))
        width = max(len(row.cells) for row in [self.header, *self.rows])
        if not 1 <= int(name) <= width:
            raise ModelError(f"there is no column {name}; positions run from 1 to {width}")
        return int(name) - 1

    def cells(self, column: int | None) -> list[str]:
        """Those that hold something."""
        return [cell for row in self.rows if (cell := row.cell(column)).casefold() not in NOTHING]

    def title(self, column: int) -> str:
        name = self.header.cell(column)
        return shown(name) if name else str(column + 1)

    def unit(self, column: int) -> str:
        """The unit of time in a column's heading or just under it, if any."""
        return unit_in(self.header.cell(column)) or UNITS.get(
            self.units.cell(column).strip("()[]").lower(), ""
        )

    def numerals(self, columns: Iterable[int], clock: str | None = None) -> Numerals:
        wanted = set(columns)
        cells = (cell for row in self.rows for k, cell in enumerate(row.cells) if k in wanted)
        return Numerals(cells, self.delimiter, clock)

    def place(self, row: Row, column: int) -> str:
        return f"row {row.number}, column {self.title(column)}"

    def lacks(self, what: str, spellings: str) -> ModelError:
        names = listed([shown(cell) for cell in self.header.cells if cell])
        return ModelError(f"no column of {what}; head one {spellings}. Row {self.header.number} has {names}")


def heading(cell: str) -> str:
    """A header cell without its letter case, punctuation, remarks in brackets and unit."""
    text = unicodedata.normalize("NFKC", cell[:200]).casefold()
    words = re.findall(r"[^\W_]+|#", re.sub(r"\(.*?\)|\[.*?\]", " ", text)) or re.findall(r"[^\W_]+", text)
    if len(words) > 1 and words[-1] in UNITS:
        del words[-2 if len(words) > 2 and words[-2] == "in" else -1 :]
    return "".join(words)


def unit_in(title: str) -> str:
    """The unit in a heading such as `Duration (weeks)`, `risk_days` or `Hours`."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title[:200]).casefold())
    for position, word in reversed(list(enumerate(words))):
        # A letter may be a symbol or a plural, as in `Most likely (m)`, `High (H)` and `Estimate(s)`.
        is_symbol = len(word) == 1 and (position == 0 or word == "m" or word == words[0][0] != "d")
        is_symbol |= word == "s" and bool(re.search(r"\w\(s\)|'s", title))
        if word in UNITS and not is_symbol and (word != "min" or position > 0):
            is_elapsed = not {"calendar", "elapsed"}.isdisjoint(words)
            return f"elapsed {UNITS[word]}" if is_elapsed else UNITS[word]
    return ""


def matching(header: Row, name: str) -> list[int]:
    exact = [k for k, cell in enumerate(header.cells) if cell == name]
    return exact or [k for k, cell in enumerate(header.cells) if cell and heading(cell) == heading(name)]


def read_table(
    path: FilePath, score: Score, wanted: str, trim: Callable[[Table], None] | None = None
) -> Table:
    """The table under the row that scores best. `wanted` describes that header, for a file with none.

    `trim` may take out rows that are no part of the table.
    """
    data = read_bytes(path)
    if is_workbook(data):
        sheets = sheets_of(data)
        scored = {name: _best_row(rows, score) for name, rows in sheets.items()}
        best = _winner(scored, wanted)
        table = _under(scored[best][1], sheets[best], None)
        if trim:
            trim(table)
        if sum(points >= 2 for points, _ in scored.values()) > 1:
            table.notes.append(f"several sheets hold such a table; only {shown(best)} was read")
        return table
    text = text_of(data)
    delimiters = [text.delimiter] if text.delimiter else DELIMITERS
    scored = {mark: _best_row(text.rows(mark, strict=False), score) for mark in delimiters if mark != SPACES}
    if not text.delimiter and all(points < 2 for points, _ in scored.values()):
        scored[SPACES] = _best_row(text.rows(SPACES, strict=False), score)
    best = _winner(scored, wanted)
    table = _under(scored[best][1], list(text.rows(best)), best)
    table.is_unicode = text.is_unicode
    if trim:
        trim(table)
    check_widths(table)
    return table


def check_widths(table: Table) -> None:
    """A delimiter too many or too few moves the rest of a row into the wrong columns."""
    width = len(table.header.cells)
    if table.delimiter == SPACES:
        cause = (
            "where spaces separate the columns, write - in an empty cell and quote a cell that holds a space"
        )
        wrong = [row for row in table.rows if len(row.cells) != width]
    else:
        cause = f"put quotes round a cell that holds {table.delimiter!r}"
        lengths = Counter(len(row.cells) for row in table.rows)
        padded = max(width, min((length for length in lengths if length >= width), default=0))
        wrong = [row for row in table.rows if any(row.cells[width:]) or len(row.cells) > padded]
    refuse([f"row {row.number} has {len(row.cells)} cells, not {width}; {cause}" for row in wrong])


def _best_row(rows: Iterable[Row], score: Score) -> tuple[int, Row | None]:
    scored = (
        (score([heading(cell) for cell in row.cells[:1000]]), row)
        for row in itertools.islice(rows, HEADER_WITHIN)
    )
    return max(scored, key=lambda pair: pair[0], default=(0, None))


def _winner(scored: dict[str, tuple[int, Row | None]], wanted: str) -> str:
    if all(row is None for _, row in scored.values()):
        raise ModelError("the file is empty")
    best = max(scored, key=lambda name: scored[name][0])
    if scored[best][0] == 0:
        raise ModelError(f"no header was found; one of the first rows must name {wanted}")
    return best


def _under(header: Row | None, rows: list[Row], delimiter: str | None) -> Table:
    assert header is not None
    table = table_under(header, rows, delimiter)
    table.above = next((row for row in rows if row.number == header.number - 1), table.above)
    return table


def table_under(header: Row, rows: list[Row], delimiter: str | None) -> Table:
    """Without ruled lines, a first row of units, and the header again, as in files that were joined."""
    below = [row for row in rows if row.number > header.number and row.cells != header.cells]
    below = [row for row in below if not is_ruled(row)]
    if below:
        units = [cell.strip("()[]").casefold() for cell in below[0].cells]
        if all(unit in UNITS or unit in NOTHING for unit in units) and not NOTHING.issuperset(units):
            return Table(header, below[1:], delimiter, units=below[0])
    return Table(header, below, delimiter)


def is_ruled(row: Row) -> bool:
    return all(_RULE.fullmatch(cell) for cell in row.cells)
