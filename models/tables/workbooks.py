"""The sheets of an .xlsx workbook, through openpyxl."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from bisect import bisect
from collections.abc import Iterator
from typing import IO, Any
from xml.etree import ElementTree

from gsmp.errors import ModelError
from gsmp.models.tables.files import Look, Row, check_extent, cleaned, indent_of
from gsmp.models.tables.numerals import UNCOMPUTED, Exact

MAX_UNPACKED_BYTES = 200_000_000
# A program that cannot compute formulas stores 0 for each, and asks the next one to compute them.
_NOT_COMPUTED = re.compile(rb'calcPr [^>]*(?:fullCalcOnLoad="(?:1|true)"|calcOnSave="(?:0|false)")')
_PLACEHOLDERS = (0, datetime.time(0), datetime.timedelta(0))
_SPACES_A_LEVEL = 3


def sheets_of(data: bytes) -> dict[str, list[Row]]:
    """The visible sheets by name, starting with the one that was open when the workbook was saved."""
    try:
        import openpyxl.reader.excel
    except ImportError:
        raise ModelError("reading .xlsx needs openpyxl: pip install 'gsmp[xlsx]', or save as .csv") from None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise ModelError(f"the workbook unpacks to more than {MAX_UNPACKED_BYTES:,} bytes, the limit")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they concern styles and extensions, which are not read
            values, formulas = (
                openpyxl.reader.excel.ExcelReader(
                    io.BytesIO(data), read_only=True, data_only=computed, keep_links=False
                )
                for computed in (True, False)
            )
            values.read()
            formulas.read()
            parts = {sheet.name: link.target for sheet, link in values.parser.find_sheets()}
            is_stale = bool(_NOT_COMPUTED.search(values.archive.read(values.parser.workbook_part_name)))
            visible = [sheet for sheet in values.wb.worksheets if sheet.sheet_state == "visible"]
            visible.sort(key=lambda sheet: sheet is not values.wb.active)
            extent, sheets = [0, 0], {}
            for sheet in visible:
                rows = list(_rows(sheet, formulas.wb[sheet.title], is_stale, extent))
                sheets[sheet.title] = _laid_out(rows, values.archive.open(parts[sheet.title]), extent)
            return sheets
    except ModelError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise ModelError(
            f"not a readable .xlsx workbook: {str(error)[:200] or type(error).__name__}"
        ) from None


def _rows(values: Any, formulas: Any, is_stale: bool, extent: list[int]) -> Iterator[Row]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs record too small a size, which would cut off rows
    for number, (cells, written) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        extent[0] += 1
        extent[1] += len(cells)
        check_extent(*extent)
        texts = [_text(cell, formula, is_stale) for cell, formula in zip(cells, written, strict=True)]
        if any(texts):
            struck = frozenset(
                k for k, cell in enumerate(cells) if texts[k] and cell.font and cell.font.strike
            )
            yield Row(number, texts, number, Look(tuple(map(_indent, cells)), struck=struck))


def _laid_out(rows: list[Row], xml: IO[bytes], extent: list[int]) -> list[Row]:
    """With the groups, hidden rows and merged cells, which openpyxl leaves out when it streams a sheet."""
    from openpyxl.utils import range_boundaries

    by_number = {row.number: row for row in rows}
    numbers, number = list(by_number), 0
    for _, element in ElementTree.iterparse(xml):
        tag = element.tag.rpartition("}")[2]
        if tag == "row":
            number = int(element.get("r", number + 1))
            if row := by_number.get(number):
                group, is_hidden = int(element.get("outlineLevel", 0)), element.get("hidden") in ("1", "true")
                by_number[number] = row._replace(look=row.look._replace(group=group, is_hidden=is_hidden))
            element.clear()
        elif tag == "mergeCell":
            # Only downward: text that is merged across is a title, and no value of the other columns.
            left, top, _, bottom = range_boundaries(element.get("ref", ""))
            text = by_number[top].cell(left - 1) if top in by_number else ""
            for below in numbers[bisect(numbers, top) : bisect(numbers, bottom)] if text else ():
                row = by_number[below]
                extent[1] += max(1, left - len(row.cells))
                check_extent(*extent)
                row.cells.extend([""] * (left - len(row.cells)))
                row.cells[left - 1] = text
                by_number[below] = row._replace(look=row.look._replace(merged=row.look.merged | {left - 1}))
    return list(by_number.values())


def _indent(cell: Any) -> int:
    if cell.value is None:
        return 0
    levels = int(cell.alignment.indent) if cell.alignment else 0
    return _SPACES_A_LEVEL * levels + indent_of(str(cell.value))


def _text(cell: Any, formula: Any, is_stale: bool) -> str:
    value = cell.value
    if formula.data_type == "f":
        is_missing = value is None and cell.data_type == "n"
        if is_missing or (is_stale and value in _PLACEHOLDERS):
            # Were it read as empty or as 0, an activity could lose its predecessors or its time unnoticed.
            return UNCOMPUTED
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        number = Exact(repr(value).removesuffix(".0"))
        number.suffix = _suffix(cell.number_format or "")
        return number
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return cleaned(str(value)).strip()


def _suffix(number_format: str) -> str:
    """What a format such as `0%` or `0 "weeks"` shows after the number."""
    found = re.search(r'[0#]((?:%|"[^"]*"|\\.| )+)$', number_format[:100].partition(";")[0])
    return re.sub(r'["\\]', "", found[1]).strip() if found else ""
