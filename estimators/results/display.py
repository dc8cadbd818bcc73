"""Results as text and as HTML. A page is a list of lines and tables, which either form can show."""

from __future__ import annotations

import io
import math
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from rich.console import Console

WIDTH, HEIGHT = 80, 24  # of a screen, whose last line the next prompt takes
MOST_ROWS, _FEWEST_ROWS = 15, 3
_GAP, _NARROWEST_TEXT = 2, 12
_INVISIBLE = ("Cc", "Cs", "Zl", "Zp")
_REORDERING = frozenset(map(chr, (*range(0x202A, 0x202F), *range(0x2066, 0x206A))))


@dataclass(frozen=True)
class Table:
    """Rows of text under their headings. The first `keys` columns say what a row is about."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    keys: int = 1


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


def as_text(page: Page, width: int = WIDTH) -> str:
    from rich.console import Console
    from rich.text import Text

    text = io.StringIO()
    console = Console(file=text, width=width, color_system=None, force_jupyter=False, legacy_windows=False)
    for before, part in zip([None, *page], page, strict=False):
        if before is not None and (isinstance(part, Table) or isinstance(before, Table)):
            console.line()
        if isinstance(part, Table):
            _print_table(console, part)
        else:
            console.print(Text(printable(part)))
    return "\n".join(line.rstrip() for line in text.getvalue().removesuffix("\n").split("\n"))


def fitted(page: Callable[[int], Page]) -> Page:
    """The page with as many rows in its tables as leave room on one screen. Warnings may still overflow."""
    rows = MOST_ROWS
    while (excess := as_text(found := page(rows)).count("\n") + 2 - HEIGHT) > 0 and rows > _FEWEST_ROWS:
        rows = max(_FEWEST_ROWS, rows - 1 - excess // 3)
    return found


def as_html(page: Page) -> str:
    parts = (
        _table_html(part) if isinstance(part, Table) else f"<p>{escaped(part)}</p>" for part in page if part
    )
    # The classes keep Jupyter's MathJax from reading a name between dollar signs as TeX.
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


def headline(result: Any) -> str:
    level = f"{100 * result.confidence:g}%"
    return f"{result.model}: {result.events:,} events, seed {result.seed}, {level} intervals"


def left_out(counts: Mapping[str, int], see_all: str) -> list[str]:
    """A line on how many of each thing a page does not show, if any."""
    parts = [f"{count:,} more {what}{'s' * (count > 1)}" for what, count in counts.items() if count > 0]
    return [f"... and {series_of(parts)}; {see_all}"] if parts else []


def shortened(text: str, most: int) -> str:
    """The start of `text`, in at most so many columns of a screen."""
    from rich.cells import cell_len, set_cell_size

    return text if cell_len(text) <= most else set_cell_size(text, most - 3).rstrip() + "..."


def series_of(parts: Sequence[str], conjunction: str = "and") -> str:
    return f" {conjunction} ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def percent(share: float) -> str:
    """To the nearest percent, but never 0% or 100% for what is only near them."""
    nearest = min(share, 1 - share)
    decimals = -2 - math.floor(math.log10(nearest)) if 1e-9 < nearest < 0.01 else 0
    return f"{share:.{decimals}%}"


def _split(table: Table, width: int) -> Iterator[Table]:
    """A table of more columns than fit, as several that each repeat its keys."""
    from rich.cells import cell_len

    needs = []
    for cells in zip(table.headings, *table.rows, strict=True):
        widest = max(map(cell_len, cells))
        needs.append(_GAP + (widest if _is_numbers(cells[1:]) else min(widest, _NARROWEST_TEXT)))
    keys = list(range(table.keys))
    groups = [keys.copy()]
    for column in range(table.keys, len(needs)):
        if groups[-1] != keys and sum(needs[k] for k in (*groups[-1], column)) > width:
            groups.append(keys.copy())
        groups[-1].append(column)
    for group in groups:
        yield Table([table.headings[k] for k in group], [[row[k] for k in group] for row in table.rows])


def _is_numbers(cells: Sequence[str]) -> bool:
    """Whether a column holds estimates, which should not be broken across lines."""
    return any("±" in cell for cell in cells) and max(map(len, cells)) <= WIDTH // 2


def _print_table(console: Console, table: Table) -> None:
    import rich.table
    from rich.padding import Padding
    from rich.text import Text  # unlike a string, it is never read as markup

    if table.title:
        console.print(Text(printable(table.title)))
    headings, *rows = ([*map(printable, row)] for row in (table.headings, *table.rows))
    for k, part in enumerate(_split(Table(headings, rows, keys=table.keys), console.width)):
        drawn = rich.table.Table(box=None, padding=(0, 0, 0, _GAP), pad_edge=False)
        for heading, *cells in zip(part.headings, *part.rows, strict=True):
            drawn.add_column(Text(heading), overflow="fold", no_wrap=_is_numbers(cells))
        for row in part.rows:
            drawn.add_row(*map(Text, row))
        console.line(min(k, 1))
        console.print(Padding.indent(drawn, _GAP))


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
    )
