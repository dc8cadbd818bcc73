"""The page of one run: the answer for its kind of model, and then the details, folded away."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from gsmp.cli import series
from gsmp.cli.report import charts
from gsmp.cli.report.charts import Bar, Line
from gsmp.cli.report.document import bullets, details, document, figure, folded, section
from gsmp.cli.report.flows import flow_figure
from gsmp.cli.report.hours import waits_figure
from gsmp.cli.report.origin import Origin
from gsmp.errors import ModelError
from gsmp.estimators.pipeline.cautions import listed
from gsmp.estimators.results import networks, projects
from gsmp.estimators.results.display import MOST_ROWS, Table, as_html, escaped, percent
from gsmp.estimators.results.estimates import Estimate, estimate_text
from gsmp.estimators.results.findings import differentiated, is_clear, labelled
from gsmp.estimators.results.pages import answer
from gsmp.estimators.results.results import Result
from gsmp.estimators.results.tables import gradient_table, measures_table
from gsmp.model import Model

_IN_WORDS, _MOST_BARS = 3, 10
_STATUSES = {
    "valid": "The method's conditions hold, so the estimate has no systematic error in a long run.",
    "approximate": "The method has a small systematic error by design, which the interval leaves out.",
    "unproven": "The method's conditions fail or could not be shown. The number may be wrong.",
}


def run_report(model: Model, result: Result, origin: Origin) -> str:
    lead = {"project": _project, "": _general}.get(result.subject.kind, partial(_network, model))
    gradients = [_gradient(result, name) for name in differentiated(result)]
    body = [
        *lead(result),
        details("All measures", as_html([measures_table(result, list(result))])) * bool(result.subject.kind),
        *(gradients if len(gradients) <= _IN_WORDS else [details("Gradients", *gradients)]),
        details("Methods and status", _methods(result)) * bool(gradients),
    ]
    return document(result, answer(result), result.warnings, body, origin)


def _general(result: Result) -> list[str]:
    moving = differentiated(result)[:MOST_ROWS]
    return [
        section("What matters most", *(_in_words(result, name) for name in moving)),
        *(_elasticities(result, name) for name in moving[:1]),
        section("Measures", folded(measures_table(result, list(result)))),
    ]


def _project(result: Result) -> list[str]:
    critical = [
        Bar(projects.task_name(result, task), found, percent(found.value))
        for task in projects.critical_tasks(result)
        for found in [result[f"{task}.criticality"]]
    ]
    return [
        section("When it ends", _s_curve(result)),
        section("Criticality", _bars(critical, "How often each task is on the critical path.")),
        section("Drivers", _drivers(result)),
    ]


def _drivers(result: Result) -> str:
    if not (names := projects.drivers(result)):
        return "".join(_elasticities(result, name) for name in differentiated(result)[:_IN_WORDS])
    if not all(projects.is_time(result, name) for name in names):  # no one scale fits them
        return folded(projects.task_table(result, None))
    bars = [
        Bar(labelled(name, result.labels), found, estimate_text(found), found.status)
        for name in names
        for found in [result["duration"].gradient[name]]
    ]
    caption = f"What a longer task adds to the mean duration, {projects.per_time(result)}."
    return _bars(bars, f"{caption} Those with the largest share of it come first.")


def _s_curve(result: Result) -> str:
    levels = projects.quantiles(result)
    sample = result.basis.samples.get(next(iter(levels), ""))
    if sample is None or not np.isfinite(sample).all() or np.ptp(sample) <= 1e-9 * np.abs(sample).max():
        return ""
    marks = {f"P{level}": result[name].value for name, level in levels.items()}
    if "late" in result and "deadline" in result.parameters:
        marks["deadline"] = result.parameters["deadline"]
    chart = charts.distribution_chart(sample, marks, result.subject.unit or "duration")
    caption = "The curve is the chance of having finished. The bars, on a scale of their own, show how often"
    return figure(chart, f"{caption} each end came.")


def _network(model: Model, result: Result) -> list[str]:
    told, classes = networks.told(result), networks.class_table(result)
    own = [name for name in result if name not in told]
    return [
        section(f"By {result.subject.kind}", folded(networks.place_table(result, networks.kinds_of(result)))),
        section("By class", folded(classes)) * bool(classes.rows),
        section("Measures", folded(measures_table(result, own))) * bool(own),
        *(
            section("What would help most", _elasticities(result, m))
            for m in networks.by_interest(result)[:1]
        ),
        section("Flows", flow_figure(model, result)),
        section("Waits by period", waits_figure(model, result)),
    ]


def _in_words(result: Result, measure: str) -> str:
    bars = series.bars(result, measure)
    clear = [bar for bar in bars if is_clear(bar.elasticity)]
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
    return lead + bullets(sentences)


def _bars(bars: list[Bar], caption: str) -> str:
    if not bars:
        return ""
    rest = [(bar.label, bar.text + f" ({bar.status})" * (bar.status != "valid")) for bar in bars[_MOST_BARS:]]
    more = details(f"{len(rest):,} more", as_html([Table(("", ""), rest)])) * bool(rest)
    return figure(charts.bar_chart(bars[:_MOST_BARS]) + more, caption)


def _elasticities(result: Result, measure: str) -> str:
    bars = [
        Bar(name, found, estimate_text(found), status) for name, found, status in series.bars(result, measure)
    ]
    return _bars(bars, f"The change in {measure}, in percent, for 1% more of each parameter.")


def _gradient(result: Result, measure: str) -> str:
    table = gradient_table(result, [measure])
    parts = [folded(replace(table, title=""))]
    with suppress(ModelError):  # too short a run to draw
        share, values, lows, highs = series.band(result, measure)
        estimates = [
            Estimate(x, np.nan, ci) for x, ci in zip(values, zip(lows, highs, strict=True), strict=True)
        ]
        chart = charts.line_chart([Line("", list(100 * share), estimates)], "percent of the run")
        parts.append(figure(chart, f"How the estimate of {measure} settled."))
    return details(table.title, *parts)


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
    table = folded(Table(("method", "status", "why"), rows))
    return f'<div class="prose">{table}</div><div class="about">{as_html([*meanings])}</div>'
