"""Results as text and as HTML. A page is a list of lines and tables, which either form can show."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, TypeAlias

from gsmp.estimators.results.curves import Analysis
from gsmp.estimators.results.results import Derivative, Estimate, Result, labelled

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


class Paged(Analysis):
    """An analysis that shows itself as a page."""

    def _page(self, most: int | None, see_all: str) -> Page:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(page_of(self))

    def _repr_html_(self) -> str:
        return as_html(page_of(self))


def page_of(found: Paged, most: int | None = MOST_ROWS, see_all: str = "to_dict() has all") -> Page:
    """The page of an analysis, with its warnings."""
    return found._page(most, see_all) + [f"warning: {warning}" for warning in found.warnings]


def result_page(result: Result, most: int | None = MOST_ROWS, see_all: str = "to_frame() has all") -> Page:
    """The measures, then the gradients. Lists longer than `most` are ranked and cut."""
    page: Page = [headline(result), measures_table(result, most, see_all)]
    differentiated = [name for name in result if result[name].gradient]
    page += [gradient_table(result, name, most, see_all) for name in differentiated[:most]]
    if note := left_out(len(differentiated), most, "gradients", see_all):
        page.append(note)
    return page + [f"warning: {warning}" for warning in result.warnings]


def labels_in(found: Analysis, labels: Mapping[str, str]) -> dict[str, str]:
    """The names of the tasks whose parameters or measures an analysis reports."""
    keys: set[str] = set()
    pending: list[Any] = [found.to_dict()] if labels else []
    while pending:
        data = pending.pop()
        keys.update(data if isinstance(data, dict) else ())
        parts = data.values() if isinstance(data, dict) else data
        pending += [part for part in parts if isinstance(part, dict | list)]
    return {key: label for key, label in labels.items() if key in keys}


def headline(result: Any) -> str:
    level = f"{100 * result.confidence:g}%"
    return f"{result.model}: {result.events:,} events, seed {result.seed}, {level} intervals"


def measures_table(result: Result, most: int | None, see_all: str) -> Table:
    names = list(result)
    if len(names) > MOST_ROWS:
        names = _ranked_measures(result)
    rows = [(labelled(name, result.labels), estimate_text(result[name])) for name in names[:most]]
    return Table(("measure", "estimate"), rows, note=left_out(len(names), most, "measures", see_all))


def gradient_table(result: Result, measure: str, most: int | None, see_all: str) -> Table:
    gradient = result[measure].gradient
    is_large = len(gradient) > MOST_ROWS
    names = ranked_parameters(result, measure) if is_large else list(gradient)
    rows = []
    for name in names[:most]:
        found, relative = gradient[name], elasticity(result, measure, name)
        value = f"{result.parameters[name]:.6g}" if name in result.parameters else ""
        share = f"{relative.value:.3g}" if relative else ""
        label = labelled(name, result.labels)
        rows.append((label, value, estimate_text(found), share, found.method, found.status))
    return Table(
        ("parameter", "value", "derivative", "elasticity", "method", "status"),
        rows,
        f"Gradient of {labelled(measure, result.labels)}" + ", largest effect first" * is_large,
        left_out(len(names), most, "parameters", see_all),
    )


def estimate_text(found: Estimate) -> str:
    return Estimate.__repr__(found)


def elasticity(result: Result, measure: str, parameter: str) -> Estimate | None:
    """The percentage change in `measure` for 1% more of `parameter`; None where either is 0.

    The interval is the derivative's, rescaled: it leaves out the error of the measure itself.
    """
    value, found = result[measure].value, result[measure].gradient[parameter]
    scale = abs(result.parameters.get(parameter, 0.0) / value) if value else 0.0
    if not scale or not math.isfinite(scale * found.value):
        return None
    return Estimate(scale * found.value, scale * found.stderr, (scale * found.ci[0], scale * found.ci[1]))


def ranked_parameters(result: Result, measure: str) -> list[str]:
    """By the effect of a like relative change, and among equals by the derivative."""

    def size(item: tuple[str, Derivative]) -> tuple[float, float]:
        slope = _size(item[1].value)
        return slope * abs(result.parameters.get(item[0], 0.0)), slope

    return [name for name, _ in sorted(result[measure].gradient.items(), key=size, reverse=True)]


def left_out(count: int, most: int | None, what: str, see_all: str) -> str:
    return f"... and {count - most:,} more {what}; {see_all}" if most is not None and count > most else ""


def _ranked_measures(result: Result) -> list[str]:
    """Those of the whole model first. Those of its parts (`PART.kind`) take turns by kind, largest first."""
    kinds: dict[str, list[str]] = {}
    for name in result:
        kinds.setdefault(name.rpartition(".")[2], []).append(name)
    place = {}
    for names in kinds.values():
        parts = [name for name in names if "." in name and not result[name].gradient]
        if len(parts) > 1:
            parts.sort(key=lambda name: -_size(result[name].value))
            place.update({name: rank for rank, name in enumerate(parts, 1)})
    return sorted(result, key=lambda name: (place.get(name, 0), not result[name].gradient))


def _size(number: float) -> float:
    return abs(number) if math.isfinite(number) else 0.0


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
