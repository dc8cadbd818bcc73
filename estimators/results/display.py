"""Results as text and as HTML. A page is a list of lines and tables, which either form can show."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, TypeAlias

MOST_ROWS = 15
_WIDEST_PADDED = 40  # one long name should not push every other row aside
_INVISIBLE = ("Cc", "Cs", "Zl", "Zp")
_REORDERING = frozenset(map(chr, (*range(0x202A, 0x202F), *range(0x2066, 0x206A))))


@dataclass(frozen=True)
class Table:
    """Rows of text under their headings. `note` goes below."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    note: str = ""


Page: TypeAlias = list[str | Table]


def printable(text: str) -> str:
    """`text` on one line, with an escape for each character that a terminal would act on."""
    if text.isprintable():
        return text
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in _INVISIBLE or c in _REORDERING else c for c in text
    )


def escaped(text: str) -> str:
    return escape(printable(text))


def as_text(page: Page) -> str:
    lines: list[str] = []
    for before, part in zip([None, *page], page, strict=False):
        if before is not None and (isinstance(part, Table) or isinstance(before, Table)):
            lines.append("")
        lines += _table_lines(part) if isinstance(part, Table) else [printable(part)]
    return "\n".join(lines)


def as_html(page: Page) -> str:
    parts = (_table_html(part) if isinstance(part, Table) else f"<p>{escaped(part)}</p>" for part in page)
    # The classes keep Jupyter's MathJax from reading a name between dollar signs as TeX.
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


def headline(result: Any) -> str:
    level = f"{100 * result.confidence:g}%"
    return f"{result.model}: {result.events:,} events, seed {result.seed}, {level} intervals"


def left_out(count: int, most: int | None, what: str, see_all: str) -> str:
    return f"... and {count - most:,} more {what}; {see_all}" if most is not None and count > most else ""


def _width(text: str) -> int:
    """In the cells of a terminal."""
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))


def _table_lines(table: Table) -> list[str]:
    rows = [[printable(cell) for cell in row] for row in (table.headings, *table.rows)]
    widths = [min(_WIDEST_PADDED, max(map(_width, column))) for column in zip(*rows, strict=True)]
    lines = [
        "  " + "  ".join(cell + " " * (room - _width(cell)) for cell, room in zip(row, widths, strict=True))
        for row in rows
    ]
    title, note = printable(table.title), printable(table.note)
    return [title] * bool(title) + [line.rstrip() for line in lines] + [f"  {note}"] * bool(note)


def _table_html(table: Table) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        return (
            "<tr>" + "".join(f'<{tag} style="text-align:left">{escaped(c)}</{tag}>' for c in cells) + "</tr>"
        )

    return (
        (f"<p><b>{escaped(table.title)}</b></p>" if table.title else "")
        + f'<div style="overflow-x:auto"><table><thead>{row("th", table.headings)}</thead><tbody>'
        + "\n".join(row("td", cells) for cells in table.rows)
        + "</tbody></table></div>"
        + (f"<p>{escaped(table.note)}</p>" if table.note else "")
    )
