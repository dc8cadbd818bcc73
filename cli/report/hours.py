"""A chart of the waits through the day, for a model that has schedules."""

from __future__ import annotations

import math
from fractions import Fraction

from gsmp.cli.report.charts import LINE_COLOURS, Line, line_chart
from gsmp.cli.report.document import bullets, details, figure, folded
from gsmp.errors import ModelError
from gsmp.estimators.analyses.periods import by_period
from gsmp.estimators.results.display import Table
from gsmp.estimators.results.results import Result
from gsmp.model import Model
from gsmp.runs import Terminating
from gsmp.scheduled import common_period

_FEWEST_PERIODS, _MOST_PERIODS = 8, 48


def waits_figure(model: Model, result: Result) -> str:
    """From one more run on the same seed, without gradients."""
    horizon = model.run.horizon if isinstance(model.run, Terminating) else None
    period = common_period(model.schedules.values())
    if period and horizon and period >= horizon:
        period = None
    names = _waits(result)
    if not (model.schedules and names and (span := period or horizon)) or result.partial:
        return ""
    try:
        found = by_period(
            model,
            every=float(_step(model, Fraction(str(span)))),
            period=float(period) if period else None,
            of=names,
            seed=result.seed,
            confidence=result.confidence,
        )
    except ModelError as error:
        return bullets([f"There is no chart by period: {error}"])
    middles = [(point["start"] + point["end"]) / 2 for point in found.points]
    chart = line_chart([Line(name, middles, found[name]) for name in names], "time")
    tables = [folded(part) for part in found.page(None) if isinstance(part, Table)]
    warnings = [f"Warning: {text}" for text in found.warnings if text not in result.warnings]
    what = "A job's wait counts when it came." if names[0].endswith("wait") else "The mean number waiting."
    return figure(
        chart + bullets(warnings) + details("The table", *tables), f"{what} The band is the interval."
    )


def _waits(result: Result) -> list[str]:
    """The longest waits that were measured, or else the longest queues."""
    for kind in ("wait", "queue"):
        names = [name for name in result if name.rpartition(".")[2] == kind and result[name].value > 0]
        if names:
            return sorted(names, key=lambda name: -result[name].value)[: len(LINE_COLOURS)]
    return []


def _step(model: Model, span: Fraction) -> Fraction:
    """A length that divides `span`, and if possible has every change of a schedule at an edge."""
    times = [span, *(time for schedule in model.schedules.values() for time in schedule.times if time < span)]
    common = Fraction(math.gcd(*(t.numerator for t in times)), math.lcm(*(t.denominator for t in times)))
    if span / common > _MOST_PERIODS:
        return span / 24
    for step in (common, 60, 1):  # an hour, in minutes or in hours
        if common % step == 0 and _FEWEST_PERIODS <= span / step <= _MOST_PERIODS:
            return Fraction(step)
    return common / math.ceil(_FEWEST_PERIODS * common / span)
