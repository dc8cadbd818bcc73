"""A project's result as a planner asks for it: when will it end, and which tasks decide that?"""

from __future__ import annotations

import math
from collections.abc import Sequence

from gsmp.estimators.results.display import Table, percent, series_of
from gsmp.estimators.results.estimates import estimate_text, half_width, plus_minus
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
    is_constant = error <= 1e-9 or result.run.get("replications") == 1
    if is_constant:
        sentences = [f"The project took {time('duration')}{unit} in {_share_of_run(result, True)}."]
    else:
        sentences = [f"It ends {series_of(chances)}."] * bool(chances)
    if "late" in result and "deadline" in result.parameters:
        sentences.append(_lateness(result, f"deadline of {result.parameters['deadline']:,.6g}{unit}"))
    if not is_constant:
        known = f"; a longer run could move these times by ± {error:.2g}" * math.isfinite(error)
        sentences.append(f"The mean is {time('duration')}{unit}{known}.")
    return sentences


def _lateness(result: Findings, deadline: str) -> str:
    late = result["late"]
    if late.value in (0, 1):  # a run cannot show that the chance is 0% or 100%
        return f"The {deadline} was missed in {_share_of_run(result, late.value == 1)}."
    between = f" ({percent(max(0.0, late.ci[0]))} to {percent(min(1.0, late.ci[1]))})" * (late.stderr > 0)
    return f"The chance of missing the {deadline} is {percent(late.value)}{between}."


def _share_of_run(result: Findings, is_all: bool) -> str:
    count = result.run.get("replications", 0)
    if count == 1 and is_all:
        return "its only replication"
    return f"{'all' if is_all else 'none'} of the {f'{count:,} ' * (count > 1)}replications"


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


def drivers(result: Findings) -> list[str]:
    """The parameters of the duration, from the one with the largest share of it."""
    return [
        name for name in ranked_parameters(result, "duration") if name != "deadline" or "late" not in result
    ]


def task_table(result: Findings, most: int | None) -> Table:
    """What drives the mean duration; without its gradient, the criticality alone."""
    gradient = result["duration"].gradient
    if not drivers(result):
        tasks = critical_tasks(result)[:most]
        return Table(("task", "critical"), [(task_name(result, t), _critical(result, t)) for t in tasks])
    rows: list[Sequence[str]] = []
    for name in drivers(result)[:most]:
        cells = (_critical(result, _task_of(result, name)), _effect(result, name), gradient[name].status)
        rows.append((labelled(name, result.labels), *cells))
    title = "What a longer task adds to the mean duration, largest share of it first"
    return Table(("task", "critical", per_time(result), "status"), rows, title)


def tasks_shown(result: Findings, most: int) -> int:
    """How many tasks' criticalities `task_table` holds."""
    tasks = [_task_of(result, name) for name in drivers(result)] or critical_tasks(result)
    return sum(task + _CRITICALITY in result for task in set(tasks[:most]))


def _task_of(result: Findings, parameter: str) -> str:
    return parameter if parameter + _CRITICALITY in result else parameter.rpartition(".")[0]  # as in A.shape


def _effect(result: Findings, parameter: str) -> str:
    found = result["duration"].gradient[parameter]
    if parameter.endswith(".risk_probability"):
        return f"{plus_minus(found.value / 100, half_width(found) / 100)} per % point"
    return estimate_text(found) + " per unit" * (not is_time(result, parameter))


def _critical(result: Findings, task: str) -> str:
    return percent(result[task + _CRITICALITY].value) if task + _CRITICALITY in result else ""
