"""The frame of every page, and its blocks. Each function returns HTML, and escapes the text that it takes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from gsmp.cli.report.origin import Origin
from gsmp.estimators.results.display import MOST_ROWS, Table, as_html, escaped, headline

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def document(
    about: Any, answer: Sequence[str], warnings: Sequence[str], body: Sequence[str], origin: Origin
) -> str:
    """The `answer` and the warnings come first. `about` has the model's name, the seed and the events."""
    facts = {"gsmp": version("gsmp"), "input's SHA-256": origin.digest, **getattr(about, "run", {})}
    command = f"<code>{escaped(origin.command(about.seed))}</code>"
    if getattr(about, "partial", False):
        command += "<p>This run was interrupted, so the command goes further and gives other numbers.</p>"
    effort = headline(about).removeprefix(f"{about.model}: ")
    parts = [
        f'<h1>{escaped(about.model)}</h1><p class="about">{escaped(effort)}</p>',
        f'<div class="answer">{as_html([*answer])}</div>' * bool(answer),
        f'<div class="warnings"><b>Warnings</b>{bullets(warnings)}</div>' * bool(warnings),
        *body,
        details("To repeat this run", command, _facts(facts)),
    ]
    style = files(__package__).joinpath("style.css").read_text("utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width,initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escaped(about.model)}</title><style>{style}</style></head>\n<body>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def section(title: str, *html: str) -> str:
    return f"<h2>{escaped(title)}</h2>{''.join(html)}" * any(html)


def details(title: str, *html: str) -> str:
    return f"<details><summary>{escaped(title)}</summary>{''.join(html)}</details>" * any(html)


def figure(html: str, caption: str) -> str:
    return f"<figure>{html}<figcaption>{escaped(caption)}</figcaption></figure>"


def bullets(texts: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escaped(text)}</li>" for text in texts) + "</ul>"


def folded(table: Table) -> str:
    """The first rows, and the rest behind a click."""
    first, rest = table.rows[:MOST_ROWS], table.rows[MOST_ROWS:]
    more = details(f"{len(rest):,} more", as_html([replace(table, rows=rest, title="")])) if rest else ""
    return as_html([replace(table, rows=first)]) + more


def _facts(facts: Mapping[str, Any]) -> str:
    lines = (escaped(f"{name}: {value}") for name, value in facts.items() if value is not None)
    return f'<p class="about">{"<br>".join(lines)}</p>'
