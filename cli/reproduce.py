"""`gsmp reproduce`."""

from __future__ import annotations

import json
import math
from dataclasses import asdict
from importlib import import_module
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from gsmp.arguments import checked_seed
from gsmp.cli import options
from gsmp.cli.output import say
from gsmp.errors import ModelError, unknown
from gsmp.estimators.results.display import Table, as_text

if TYPE_CHECKING:
    from gsmp.cli.papers.figures import Row, Section

FORMAT = 1
PAPERS = {
    "lecuyer-perron": "L'Ecuyer and Perron (1990)",
    "gaivoronski": "Gaivoronski, Shi and Sreenivas (1992)",
    "fu-hu": "Fu and Hu (1996)",
    "fu": "Fu (2005)",
    "glynn": "Glynn (1987)",
}
Paper = Annotated[str | None, Argument(metavar="[PAPER]", help=f"{', '.join(PAPERS)}; by default all.")]
_WIDTH = 110
Quick = Annotated[bool, Option("--quick", help="Shorter runs, with wider errors.")]
Seed = Annotated[int, Option("--seed", metavar="S", help="The seed of all the runs.")]


def reproduce(
    paper: Paper = None, quick: Quick = False, seed: Seed = 1, as_json: options.Json = False
) -> None:
    """Rerun the papers' experiments; exit with 1 if a figure is off."""
    from gsmp.cli.papers.figures import WITHIN, Effort

    if paper is not None and paper not in PAPERS:
        raise ModelError(unknown("paper", paper, PAPERS))
    effort = Effort(checked_seed(seed), quick)
    found: dict[str, list[Section]] = {name: [] for name in PAPERS if paper in (None, name)}
    for name, sections in found.items():
        if not as_json:
            say(f"{PAPERS[name]}\n{'=' * len(PAPERS[name])}\n")
        for section in import_module(f"gsmp.cli.papers.{name.replace('-', '_')}").sections(effort):
            sections.append(section)
            if not as_json:
                table, note = _grid(section) if section.rows[0].column else _list(section)
                say(as_text([table, note] if note else [table], _WIDTH) + "\n")
    checks = [row.agrees for sections in found.values() for section in sections for row in section.rows]
    agreed, checked = checks.count(True), len(checks) - checks.count(None)
    if as_json:
        papers = {name: list(map(_data, sections)) for name, sections in found.items()}
        about = {"format": FORMAT, "seed": seed, "quick": quick, "checked": checked, "agreed": agreed}
        say(json.dumps({**about, "papers": papers}, indent=1, allow_nan=False))
    else:
        say(f"Seed {seed}: {agreed} of {checked} are within {WITHIN:g} standard errors of the exact figure.")
    if agreed < checked:
        raise Exit(1)


def _data(section: Section) -> dict[str, Any]:
    def stored(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    rows = [
        {key: stored(x) for key, x in asdict(row).items()} | {"agrees": row.agrees} for row in section.rows
    ]
    return {"title": section.title, "note": section.note, "rows": rows}


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _list(section: Section) -> tuple[Table, str]:
    def cells(row: Row) -> dict[str, str]:
        return {
            "figure": row.label,
            "ours": _number(row.value, ".5g"),
            "std. error": _number(row.stderr and round(row.stderr, 12), ".2g"),
            "exact": _number(row.exact and round(row.exact, 10), ".6g"),
            "published": _number(row.published, ".5g"),
            "agrees": {True: "yes", False: "NO", None: "-"}[row.agrees],
            "note": row.note,
        }

    rows = [cells(row) for row in section.rows]
    used = [heading for heading in rows[0] if any(row[heading] not in ("", "-") for row in rows)]
    return Table(used, [[row[heading] for heading in used] for row in rows], section.title), section.note


def _grid(section: Section) -> tuple[Table, str]:
    lines: dict[str, list[str]] = {}
    for row in section.rows:
        lines.setdefault(row.label, []).append(
            f"{_number(row.value, '.1e')} ({_number(row.published, '.1e')})"
        )
    headings = ["estimator", *dict.fromkeys(row.column for row in section.rows)]
    note = "; ".join(dict.fromkeys(f"-: {row.note}" for row in section.rows if row.note))
    return Table(headings, [[label, *cells] for label, cells in lines.items()], section.title), note
