"""Results and other tables as CSV."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable
from typing import Any

from gsmp.estimators.results.display import printable
from gsmp.estimators.results.results import Result, tidy_columns, tidy_rows

_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def csv_text(result: Result) -> str:
    return table_text(tidy_columns(result), tidy_rows(result))


def table_text(columns: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(columns)
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value if value is not None and math.isfinite(value) else ""
    # Where the list separator is a semicolon, a spreadsheet may begin a new cell after one.
    return ";".join(map(_as_text, printable(value).split(";")))


def _as_text(cell: str) -> str:
    """An apostrophe keeps a spreadsheet from running the cell as a formula."""
    return f"'{cell}" if cell.lstrip(' "').startswith(_FORMULA_STARTS) else cell
