"""The pages of a sweep, a what-if analysis and an optimisation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from typer import Context

from gsmp.cli.output import Delivery, check_outputs, show, write
from gsmp.cli.programs import split
from gsmp.cli.report.charts import LINE_COLOURS, Line, line_chart
from gsmp.cli.report.document import details, document, figure, folded, section
from gsmp.cli.report.origin import Origin
from gsmp.estimators.analyses.reweighting import shown
from gsmp.estimators.analyses.what_if import WhatIf
from gsmp.estimators.optimization.optimum import Optimum
from gsmp.estimators.results.curves import Analysis, Curves
from gsmp.estimators.results.display import Table, as_html
from gsmp.estimators.results.estimates import Estimate, estimate_text
from gsmp.estimators.results.findings import labelled
from gsmp.estimators.results.tables import measures_table

_OPEN_CHARTS, _MOST_CHARTS = 3, 30


class Reporter:
    """Prints an analysis, and writes its page if there is a `path`."""

    def __init__(self, context: Context, source: Path, path: Path | None) -> None:
        check_outputs(split(source)[0], {"--report": path})
        self._path, self._origin = path, Origin(context, source) if path else None

    def deliver(self, found: Curves | Optimum, as_json: bool, labels: Mapping[str, str]) -> None:
        with Delivery() as delivery:
            if self._path and self._origin:
                about = found.nominal if isinstance(found, WhatIf) else found
                answer, body = (
                    _optimum(found, labels) if isinstance(found, Optimum) else _curves(found, labels)
                )
                delivery.attempt(
                    write, self._path, document(about, answer, found.warnings, body, self._origin)
                )
            delivery.attempt(show, found, as_json, labels)


def _curves(found: Curves, labels: Mapping[str, str]) -> tuple[list[str], list[str]]:
    names = list(found)[:_MOST_CHARTS]
    trusted = found.reliable if isinstance(found, WhatIf) else [True] * len(found.points)
    places = [k for k, is_trusted in enumerate(trusted) if is_trusted]
    answer = [_range(found, name, places, labels) for name in names[:_OPEN_CHARTS]]
    answer += ["Points whose estimates are unreliable are in the table alone."] * (not all(trusted))
    charts = [section(labelled(name, labels), _curve(found, name, places, labels)) for name in names]
    body = [*charts[:_OPEN_CHARTS], details("Other measures", *charts[_OPEN_CHARTS:])]
    return list(filter(None, answer)), [*body, details("The table", _tables(found))]


def _range(found: Curves, measure: str, places: list[int], labels: Mapping[str, str]) -> str:
    curve = found[measure]
    if not (
        ranked := sorted((k for k in places if math.isfinite(curve[k].value)), key=lambda k: curve[k].value)
    ):
        return ""
    least, most = (
        f"{estimate_text(curve[k])} at {_point(found.points[k], labels)}" for k in (ranked[0], ranked[-1])
    )
    if len(ranked) == 1:
        span = f"is {least}"
    elif curve[ranked[0]].value == curve[ranked[-1]].value:
        span = f"is {estimate_text(curve[ranked[0]])} at {len(ranked):,} points"
    else:
        span = f"ranges from {least} to {most}"
    others = len(places) - len(ranked)
    return f"{labelled(measure, labels)} {span}{f', and is not finite at {others:,} more' * bool(others)}."


def _curve(found: Curves, measure: str, places: list[int], labels: Mapping[str, str]) -> str:
    """Over the name with the most values, with a line for each combination of the others."""
    across = max(found.points[0], key=lambda name: len({point[name] for point in found.points}))
    groups: dict[str, list[int]] = {}
    for k in sorted(places, key=lambda k: found.points[k][across]):
        others = {name: value for name, value in found.points[k].items() if name != across}
        groups.setdefault(_point(others, labels), []).append(k)
    lines = [
        Line(label, [found.points[k][across] for k in group], [found[measure][k] for k in group])
        for label, group in groups.items()
    ]
    caption = "The band is the confidence interval."
    if any(math.isinf(found.points[k][across]) for k in places):
        caption += f" The table alone has {labelled(across, labels)} = inf."
    if len(lines) > len(LINE_COLOURS):
        caption += f" The table has all {len(lines):,} lines."
    return figure(line_chart(lines[: len(LINE_COLOURS)], labelled(across, labels)), caption) * bool(lines)


def _optimum(found: Optimum, labels: Mapping[str, str]) -> tuple[list[str], list[str]]:
    rounded = {name: float(f"{value:.4g}") for name, value in found.parameters.items()}
    where = f" at {_point(rounded, labels)}" * (len(found.parameters) <= _OPEN_CHARTS)
    answer = [
        f"The {'least' if found.goal.startswith('min') else 'greatest'} {labelled(found.measure, labels)} "
        f"found is {estimate_text(found.objective)}{where}.",
        "The search converged." if found.converged else "The search stopped before it converged.",
    ]
    steps = list(range(len(found.history)))

    def history(title: str, values: list[float]) -> str:
        return figure(
            line_chart([Line("", steps, [Estimate(x, 0.0, (x, x)) for x in values])], "step"), title
        )

    paths = [
        history(labelled(name, labels), [step.parameters[name] for step in found.history])
        for name in list(found.parameters)[:_MOST_CHARTS]
    ]
    objective = history(f"{found.measure}, from short runs", [step.value for step in found.history])
    there = as_html([measures_table(found.result, list(found.result))]) if found.result else ""
    return answer, [
        section("Parameters", _tables(found)),
        section("The search", objective, *paths[:_OPEN_CHARTS]),
        details("Other parameters", *paths[_OPEN_CHARTS:]),
        details("All measures at the optimum", there),
    ]


def _point(values: Mapping[str, float], labels: Mapping[str, str]) -> str:
    return shown({labelled(name, labels): value for name, value in values.items()})


def _tables(found: Analysis) -> str:
    return "".join(folded(replace(part, title="")) for part in found.page(None) if isinstance(part, Table))
