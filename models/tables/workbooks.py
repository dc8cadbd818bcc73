"""The sheets of an .xlsx workbook, through openpyxl."""

from __future__ import annotations

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from gsmp.errors import ModelError
from gsmp.models.tables.files import Row, check_extent, cleaned
from gsmp.models.tables.numerals import Exact

MAX_UNPACKED_BYTES = 200_000_000


def sheets_of(data: bytes) -> dict[str, list[Row]]:
    """The visible sheets by name, starting with the one that was open when the workbook was saved."""
    try:
        import openpyxl
    except ImportError:
        raise ModelError("reading .xlsx needs openpyxl: pip install 'gsmp[xlsx]', or save as .csv") from None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise ModelError(f"the workbook unpacks to more than {MAX_UNPACKED_BYTES:,} bytes, the limit")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they concern styles and extensions, which are not read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed, keep_links=False)
                for computed in (True, False)
            )
            visible = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
            visible.sort(key=lambda sheet: sheet is not values.active)
            extent = [0, 0]
            return {sheet.title: list(_rows(sheet, formulas[sheet.title], extent)) for sheet in visible}
    except ModelError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise ModelError(
            f"not a readable .xlsx workbook: {str(error)[:200] or type(error).__name__}"
        ) from None


def _rows(values: Any, formulas: Any, extent: list[int]) -> Iterator[Row]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs record too small a size, which would cut off rows
    for number, (cells, written) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        extent[0] += 1
        extent[1] += len(cells)
        check_extent(*extent)
        if any(texts := [_text(cell, formula) for cell, formula in zip(cells, written, strict=True)]):
            yield Row(number, texts)


def _text(cell: Any, formula: Any) -> str:
    value = cell.value
    if value is None:
        # Were it read as empty, an activity could lose its predecessors unnoticed.
        is_unknown = formula.data_type == "f" and cell.data_type == "n"
        return "=(a formula with no saved value; open the workbook and save it)" if is_unknown else ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return cleaned(str(value)).strip()
