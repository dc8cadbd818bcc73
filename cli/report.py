"""A result as one self-contained HTML page."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version

from gsmp.cli import series, svg
from gsmp.errors import ModelError
from gsmp.estimators.pipeline.cautions import listed
from gsmp.estimators.results.display import MOST_ROWS, Table, as_html, escaped, headline
from gsmp.estimators.results.estimates import estimate_text
from gsmp.estimators.results.results import Result, gradient_table, labelled, measures_table

_IN_WORDS = 3
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STATUSES = {
    "valid": "The method's conditions hold, so the estimate has no systematic error in a long run.",
    "approximate": "The method has a small systematic error by design, which the interval leaves out.",
    "unproven": "The method's conditions fail or could not be shown. The number may be wrong.",
}
_STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#1c2329;background:#fff;max-width:52rem;margin:2rem auto;
padding:0 1rem}
h1,h2,p,li,code{overflow-wrap:anywhere}h1{margin-bottom:0}
h2{margin-top:2.2rem;border-bottom:1px solid #d5dade}
table{border-collapse:collapse;font-size:14px;font-variant-numeric:tabular-nums;margin:.6rem 0}
th,td{padding:.25rem .9rem .25rem 0;border-bottom:1px solid #e6e9ec;vertical-align:top;white-space:nowrap}
.prose td:last-child{white-space:normal;min-width:12rem}
figure{margin:1rem 0}figcaption,.about{font-size:14px;color:#55606a}summary{cursor:pointer}
svg text{font-size:12px;fill:#1c2329}.grid{stroke:#e0e4e7}.whisker{stroke:#000;stroke-width:2}
.warnings{background:#fff6e0;border-left:4px solid #e69f00;padding:.6rem 1rem .6rem 2rem}
code{display:block;background:#f2f4f6;padding:.7rem;font-size:14px}
@media(max-width:34rem){.gradient :is(th,td):is(:nth-child(2),:nth-child(4)){display:none}
th,td{padding-right:.5rem;font-size:13px}}
"""


def report_html(result: Result, command: str, digest: str) -> str:
    """`command` repeats the run, on the input file whose SHA-256 is `digest`."""
    differentiated = [name for name in result if result[name].gradient]
    body = [f"<h1>{escaped(result.model)}</h1>", f'<p class="about">{escaped(headline(result))}</p>']
    if differentiated:
        body += ["<h2>What matters most</h2>", *(_in_words(result, m) for m in differentiated[:MOST_ROWS])]
    if result.warnings:
        body += ["<h2>Warnings</h2>", '<ul class="warnings">', *map(_item, result.warnings), "</ul>"]
    body += ["<h2>Measures</h2>", _folded(measures_table(result, None, ""))]
    for measure in differentiated:
        body += [f"<h2>{escaped(measure)}</h2>", *_charts(result, measure)]
        table = replace(gradient_table(result, measure, None, ""), title="")
        body.append(f'<div class="gradient">{_folded(table)}</div>')
    if differentiated:
        body += ["<h2>Methods and status</h2>", _methods(result)]
    body += ["<h2>To repeat this run</h2>", f"<code>{escaped(command)}</code>", _provenance(result, digest)]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width,initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escaped(result.model)}</title><style>{_STYLE}</style></head>\n<body>\n"
        + "\n".join(body)
        + "\n</body></html>\n"
    )


def _in_words(result: Result, measure: str) -> str:
    bars = series.bars(result, measure)
    clear = [bar for bar in bars if bar.elasticity.ci[0] > 0 or bar.elasticity.ci[1] < 0]
    sentences = [
        f"Raising {name} by 1% {'raises' if found.value > 0 else 'lowers'} it by about "
        + f"{abs(found.value):.3g}%"
        + ("." if status == "valid" else f" ({status}).")
        for name, found, status in clear[:_IN_WORDS]
    ]
    if unclear := [bar.parameter for bar in bars[:_IN_WORDS] if bar not in clear]:
        is_unproven = any(bar.status == "unproven" for bar in bars if bar.parameter in unclear)
        status_note = " (unproven)" if is_unproven else ""
        sentences.append(f"This run cannot tell the effect of {listed(unclear)} from none{status_note}.")
    ranked = {bar.parameter for bar in bars}
    moving = [labelled(name, result.labels) for name, d in result[measure].gradient.items() if d.value]
    if unranked := [name for name in moving if name not in ranked]:
        sentences.append(f"The effect of {listed(unranked)} has no percentage; the table has the derivative.")
    lead = f"<p><b>{escaped(measure)}</b> is {estimate_text(result[measure])}.</p>"
    return f"{lead}<ul>{''.join(map(_item, sentences))}</ul>"


def _charts(result: Result, measure: str) -> list[str]:
    figures = []
    if bars := series.bars(result, measure)[:MOST_ROWS]:
        key = " ".join(
            f'<span style="color:{series.COLOURS[status]}">■</span>&nbsp;{status}'
            for status in dict.fromkeys(bar.status for bar in bars)
        )
        caption = f"The change in percent for 1% more of each parameter, with its interval. {key}"
        figures.append((svg.bar_chart(bars), caption))
    with suppress(ModelError):  # too short a run to draw
        figures.append((svg.band_chart(series.band(result, measure)), "How the estimate settled."))
    return [f"<figure>{chart}<figcaption>{caption}</figcaption></figure>" for chart, caption in figures]


def _methods(result: Result) -> str:
    by_verdict: dict[tuple[str, str, str], list[str]] = {}
    for measure in result:
        for name, found in result[measure].gradient.items():
            by_verdict.setdefault((found.method, found.status, found.reason), []).append(
                f"d {measure} / d {name}"
            )
    rows = [
        (method, status, f"{listed(which)}: {why}") for (method, status, why), which in by_verdict.items()
    ]
    meanings = [
        f"{status}: {text}" for status, text in _STATUSES.items() if any(r[1] == status for r in rows)
    ]
    table = _folded(Table(("method", "status", "why"), rows))
    return f'<div class="prose">{table}</div><div class="about">{as_html([*meanings])}</div>'


def _provenance(result: Result, digest: str) -> str:
    rows = [("gsmp", version("gsmp")), ("input's SHA-256", digest), ("seed", str(result.seed))]
    rows += [(name, str(value)) for name, value in result.run.items() if value is not None]
    return '<p class="about">' + "<br>".join(escaped(f"{name}: {value}") for name, value in rows) + "</p>"


def _folded(table: Table) -> str:
    """The first rows, and the rest behind a click."""
    first, rest = table.rows[:MOST_ROWS], table.rows[MOST_ROWS:]
    shown = as_html([replace(table, rows=first)])
    if not rest:
        return shown
    hidden = as_html([replace(table, rows=rest)])
    return f"{shown}<details><summary>{len(rest):,} more</summary>{hidden}</details>"


def _item(text: str) -> str:
    return f"<li>{escaped(text)}</li>"
