"""A project's result as a planner asks for it: when will it end, and which tasks decide that?"""

from __future__ import annotations

import math
from collections.abc import Sequence

from gsmp.estimators.results.display import Table, percent, series_of
from gsmp.estimators.results.estimates import estimate_text, half_width
from gsmp.estimators.results.findings import Findings, labelled, ranked_parameters

_QUANTILE, _CRITICALITY = "duration.p", ".criticality"


def quantiles(result: Findings) -> dict[str, str]:
    """The measures that are quantiles of the duration, with their levels in percent."""
    levels = {name: name.removeprefix(_QUANTILE) for name in result if name.startswith(_QUANTILE)}
    return {name: level for name, level in levels.items() if level.replace(".", "", 1).isdecimal()}


def outlook(result: Findings) -> list[str]:
    """When the project ends, in sentences."""
    levels, unit = quantiles(result), f" {result.subject.unit}".rstrip()
    error = max(half_width(result[name]) for name in ("duration", *levels))
    decimals = max(0, -math.floor(math.log10(error))) if 1e-9 < error < math.inf else None

    def time(name: str) -> str:
        return f"{result[name].value:,.6g}" if decimals is None else f"{result[name].value:,.{decimals}f}"

    chances = [
        f"within {time(name)}{unit * (k == 0)} in {level}%{' of outcomes' * (k == 0)} (P{level})"
        for k, (name, level) in enumerate(levels.items())
    ]
    if error <= 1e-9:
        sentences = [f"The project took {time('duration')}{unit} in every replication."]
    else:
        sentences = [f"It ends {series_of(chances)}."] * bool(chances)
    if "late" in result and "deadline" in result.parameters:
        late, deadline = result["late"], f"{result.parameters['deadline']:,.6g}{unit}"
        between = f" ({percent(max(0.0, late.ci[0]))} to {percent(min(1.0, late.ci[1]))})" * (late.stderr > 0)
        sentences.append(
            f"The chance of missing the deadline of {deadline} is {percent(late.value)}{between}."
        )
    if not error <= 1e-9:  # or it is unknown
        known = f"; a longer run could move these times by ± {error:.2g}" * math.isfinite(error)
        sentences.append(f"The mean is {time('duration')}{unit}{known}.")
    return sentences


def told(result: Findings) -> set[str]:
    """The measures that `outlook` and `task_table` account for."""
    return {"duration", "late", *quantiles(result), *(task + _CRITICALITY for task in critical_tasks(result))}


def critical_tasks(result: Findings) -> list[str]:
    """The tasks, from the one most often on the critical path."""
    tasks = [name.removesuffix(_CRITICALITY) for name in result if name.endswith(_CRITICALITY)]
    return sorted(tasks, key=lambda task: -result[task + _CRITICALITY].value)


def task_name(result: Findings, task: str) -> str:
    name = result.labels.get(task) or result.labels.get(task + _CRITICALITY)
    return f"{task} ({name})" if name else task


def is_time(result: Findings, parameter: str) -> bool:
    return parameter + _CRITICALITY in result or parameter.endswith(".risk_impact")


def per_time(result: Findings) -> str:
    unit = result.subject.unit
    return f"{unit} per {unit.removesuffix('s')}" if unit else "for each 1 more"


def task_table(result: Findings, most: int | None) -> Table:
    """What drives the mean duration; without its gradient, the criticality alone."""
    if not (gradient := result["duration"].gradient):
        tasks = critical_tasks(result)[:most]
        return Table(("task", "critical"), [(task_name(result, t), _critical(result, t)) for t in tasks])
    rows: list[Sequence[str]] = []
    for name in ranked_parameters(result, "duration")[:most]:
        effect = estimate_text(gradient[name]) + " per unit" * (not is_time(result, name))
        rows.append((labelled(name, result.labels), _critical(result, name), effect, gradient[name].status))
    title = "What a longer task adds to the mean duration, largest share of it first"
    return Table(("task", "critical", per_time(result), "status"), rows, title)


def _critical(result: Findings, task: str) -> str:
    return percent(result[task + _CRITICALITY].value) if task + _CRITICALITY in result else ""
