"""A file's bytes as rows of text cells: delimited text in any usual encoding, or the sheets of a workbook."""

from __future__ import annotations

import csv
import io
import os
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

from gsmp.errors import ModelError
from gsmp.models.tomltext import decoded

FilePath: TypeAlias = "str | os.PathLike[str]"
MAX_BYTES = 50_000_000
MAX_ROWS = 2_000_000
MAX_CELLS = 10_000_000
NOTHING = frozenset(["", "-", "--", "---", "–", "—", "−", "none", "n/a", "na", "nan", "nil", "null", "[]"])
TOTALS = ("total", "totals", "sum", "subtotal", "grandtotal")
SPACES = " "  # as a delimiter: any run of blanks

_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff\u00ad]")
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


class Look(NamedTuple):
    """What a row shows besides its text."""

    indents: tuple[int, ...] = ()  # of each cell, in spaces
    group: int = 0  # the depth of a workbook's outline
    merged: frozenset[int] = frozenset()  # the columns whose cell is merged with the one above
    is_hidden: bool = False
    struck: frozenset[int] = frozenset()  # the columns whose text is struck through


_PLAIN = Look()


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[str]
    record: int = 0  # the same, but counting as one a row of several lines
    look: Look = _PLAIN

    def indent(self, column: int) -> int:
        return self.look.indents[column] if column < len(self.look.indents) else 0

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


@dataclass(frozen=True)
class Text:
    """A text file. `delimiter` is the one that a first line such as `sep=;` declares."""

    text: str
    delimiter: str | None
    is_unicode: bool

    def rows(self, delimiter: str, strict: bool = True) -> Iterator[Row]:
        """The rows that are neither empty nor comments. If `strict`, a stray quote is an error."""
        text = self.text
        may_indent = delimiter != SPACES and re.search(f'(?m)(?:^|{re.escape(delimiter)})"?[^\\S\\n]', text)
        written = text.split("\n") if may_indent else []
        if delimiter == SPACES:
            text = text.replace("\t", " ")
        if '"' in text:  # padding after a closing quote is no fault
            text = re.sub(f'" ++(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
        lines = (line.strip(" \n") + "\n" for line in io.StringIO(text))
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
        number, count = 1, 0
        try:
            for record, cells in enumerate(reader, 1):
                count += len(cells)
                check_extent(number, count)
                if any(cells := [cell.strip() for cell in cells]) and not _is_comment(cells):
                    look = _look(written[number - 1 : reader.line_num], delimiter, len(cells))
                    yield Row(number, cells, record, look)
                number = reader.line_num + 1
        except csv.Error as error:
            if strict:
                cause = "a cell is too long, or " if "limit" in str(error) else ""
                raise ModelError(
                    f"row {number}: {cause}a quote is not closed at the end of its cell"
                ) from None


def read_bytes(path: FilePath) -> bytes:
    file = Path(path)
    try:
        if not file.is_file():
            raise ModelError("this is not an ordinary file" if file.exists() else "no such file")
        if (size := file.stat().st_size) > MAX_BYTES:
            raise ModelError(f"the file has {size:,} bytes, and the limit is {MAX_BYTES:,}")
        return file.read_bytes()
    except OSError as error:
        raise ModelError(f"cannot be read: {error.strerror}") from None


def source_of(path: FilePath) -> str:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"expected the path of a file, got {type(path).__name__}")
    return os.fspath(path)


def is_workbook(data: bytes) -> bool:
    if data.startswith(_OLD_WORKBOOK):
        raise ModelError("this is an .xls workbook, or has a password; save it as plain .xlsx or .csv")
    return data.startswith(b"PK\x03\x04")


def text_of(data: bytes) -> Text:
    text = decoded(data)
    is_unicode = b"\0" in data or text.encode("utf-8", "replace") == data
    # The five bytes that Windows-1252 lacks are kept as the control characters that Windows reads them as.
    text = re.sub("[\udc80-\udcff]", lambda found: chr(ord(found[0]) - 0xDC00), text)
    text = cleaned(text).rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'(?i)"?sep=([,;|\t])"?[,;|\t ]*$', text.partition("\n")[0]):
        return Text(text[declared.end() :], declared[1], is_unicode)
    return Text(text, None, is_unicode)


def cleaned(text: str) -> str:
    """Without the differences that cannot be seen."""
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


def check_extent(rows: int, cells: int) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise ModelError(f"a table may have at most {MAX_ROWS:,} rows and {MAX_CELLS:,} cells")


def indent_of(text: str) -> int:
    text = text.expandtabs(4)
    return len(text) - len(text.lstrip()) if text.strip() else 0


def _look(lines: list[str], delimiter: str, width: int) -> Look:
    cells = next(csv.reader(lines, delimiter=delimiter), []) if lines else []
    if len(cells) != width:  # a quote after a space was not seen as one
        cells = next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), []) if lines else []
    return Look(tuple(map(indent_of, cells))) if cells else _PLAIN


def _is_comment(cells: list[str]) -> bool:
    """A lone `#` heads a column, `#1` may be an id, and `#N/A` is a spreadsheet's failed value."""
    return cells[0].startswith(("# ", "```"))
