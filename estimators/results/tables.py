"""The tables that any result has: its measures and its gradients."""

from __future__ import annotations

from collections.abc import Sequence

from gsmp.estimators.results.display import Table
from gsmp.estimators.results.estimates import estimate_text
from gsmp.estimators.results.findings import Findings, elasticity, labelled, ranked_parameters


def measures_table(result: Findings, names: Sequence[str]) -> Table:
    rows = [(labelled(name, result.labels), estimate_text(result[name])) for name in names]
    return Table(("measure", "estimate"), rows)


def gradient_table(result: Findings, measures: Sequence[str], most: int | None = None) -> Table:
    """For each measure, the `most` parameters of largest effect."""
    rows = []
    for measure in measures:
        for name in ranked_parameters(result, measure)[:most]:
            found, relative = result[measure].gradient[name], elasticity(result, measure, name)
            value = f"{result.parameters[name]:.6g}" if name in result.parameters else ""
            share = f"{relative.value:.3g}" if relative else ""
            names = (labelled(measure, result.labels), labelled(name, result.labels))
            rows.append((*names, value, estimate_text(found), share, found.method, found.status))
    headings = ("measure", "parameter", "value", "derivative", "elasticity", "method", "status")
    if len(measures) > 1:  # the measure's name needs the room of the parameter's value
        return Table(headings[:2] + headings[3:], [row[:2] + row[3:] for row in rows], keys=2)
    title = f"Gradient of {labelled(measures[0], result.labels)}"
    return Table(headings[1:], [row[1:] for row in rows], title)
