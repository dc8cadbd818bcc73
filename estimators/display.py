"""Results as plain text."""

from __future__ import annotations

from gsmp.estimators.results import Result


def result_text(result: Result) -> str:
    lines = [
        f"{result.model}: {result.events:,} events, seed {result.seed}, {result.confidence:.0%} intervals"
    ]
    for name, measure in result.measures.items():
        lines.append(f"{name} = {measure}")
        lines += [f"  d/d {parameter} = {found}" for parameter, found in measure.gradient.items()]
    return "\n".join(lines + [f"warning: {warning}" for warning in result.warnings])
