"""`by_period`: the measures in each stretch of time, such as each hour of a day."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from gsmp.arguments import positive
from gsmp.errors import ModelError, at
from gsmp.estimators.execution.cluster import Workers
from gsmp.estimators.pipeline.estimate import estimate
from gsmp.estimators.pipeline.request import check_declared, checked_names, checked_run
from gsmp.estimators.results.curves import Curves, about
from gsmp.estimators.results.display import Page, Table, headline, left_out
from gsmp.estimators.results.estimates import Estimate
from gsmp.estimators.results.results import data_frame
from gsmp.expressions import Expr, Functional, Periods, walk
from gsmp.model import Model
from gsmp.rewriting import with_functionals
from gsmp.runs import Run, Terminating, warmup_of
from gsmp.scheduled import common_period
from gsmp.statements import Record, statements
from gsmp.structure import Structure, whole_effect

if TYPE_CHECKING:
    import pandas

COLUMNS = ("measure", "start", "end", "value", "stderr", "low", "high")
_MOST_PERIODS = 1_000


@dataclass(frozen=True, repr=False)
class ByPeriod(Curves):
    """For each measure, its estimate in each period. `points` has each period's `start` and `end`."""

    model: str
    seed: int
    events: int
    confidence: float

    def to_frame(self) -> pandas.DataFrame:
        """A tidy table, with a row for each measure and period."""
        return data_frame(COLUMNS, period_rows(self))

    def _page(self, most: int | None, see_all: str) -> Page:
        table = self._table({})
        end = None if most is None else table.keys + most
        shown = Table(table.headings[:end], [row[:end] for row in table.rows], keys=table.keys)
        return [
            headline(self),
            shown,
            *left_out({"measure": len(table.headings) - len(shown.headings)}, see_all),
        ]

    def _data(self) -> dict[str, Any]:
        return {**about(self), "points": self.points, "measures": self.measures}


def period_rows(found: ByPeriod) -> Iterator[tuple[Any, ...]]:
    for name, estimates in found.items():
        for point, each in zip(found.points, estimates, strict=True):
            yield name, point["start"], point["end"], each.value, each.stderr, *each.ci


def by_period(
    model: Model,
    run: Run | None = None,
    *,
    every: float,
    period: float | None = None,
    of: Iterable[str] | str | None = None,
    seed: int | None = None,
    engine: str = "auto",
    workers: Workers = 1,
    precision: float | None = None,
    confidence: float = 0.95,
    progress: Callable[[float], None] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> ByPeriod:
    """Estimate the measures `of` in each stretch of time that is `every` long, from time 0 on.

    Times that are a whole `period` apart fall together; in steady state that is by default the period of the
    schedules. A record belongs to its time `at`, so a job's wait counts where it arrived. A ratio such as a
    mean pools all replications. The other arguments are those of `estimate`.
    """
    run = checked_run(model, run)
    check_declared(model, "a result by period")
    Structure(model, run)  # so that a fault is reported under the user's name for the measure
    # Little's law does not hold within a period, so a network is asked for its jobs' own times.
    twin = model.for_run(Terminating(horizon=1.0)).with_values()
    with at(model.source):
        periods = _periods(model, run, positive("every", every), period)
        spans = _spans(periods, run)
        measures = {name: twin.measures[name] for name in _chosen(twin, of, periods)}
    labels = {
        (name, k): f"{name} from {span['start']:.15g}" for name in measures for k, span in spans.items()
    }
    twin.headline, twin.measures = None, {}
    for (name, k), label in labels.items():
        twin.measures[label] = with_functionals(measures[name], partial(_in_period, run, periods, k))
    result = estimate(
        twin,
        run,
        method="none",
        seed=seed,
        engine=engine,
        workers=workers,
        precision=precision,
        confidence=confidence,
        progress=progress,
        checkpoint=checkpoint,
    )
    curves: dict[str, list[Estimate]] = {name: [] for name in measures}
    for (name, _), label in labels.items():
        curves[name].append(Estimate(result[label].value, result[label].stderr, result[label].ci))
    warnings = [*result.warnings, *_unfinished(twin, run)]
    return ByPeriod(list(spans.values()), curves, warnings, **about(result))


def _unfinished(model: Model, run: Run) -> Iterator[str]:
    """A warning if the measures rest on records that belong to an earlier time."""
    sources = {
        part.source for expr in model.measures.values() for part in walk(expr) if isinstance(part, Functional)
    }
    effects = [part for event in model.events.values() for part in statements(whole_effect(event))]
    is_late = any(
        isinstance(part, Record) and part.name in sources and part.at is not None for part in effects
    )
    if is_late and isinstance(run, Terminating):
        yield "jobs left at the horizon record nothing, so the last periods may lack their longest times"


def _periods(model: Model, run: Run, width: float, period: float | None) -> Periods:
    if isinstance(run, Terminating) and run.horizon is None:
        raise ModelError("results by period need a horizon")
    if period is not None:
        length = positive("period", period)
    elif isinstance(run, Terminating):
        length = run.horizon or 0.0
    elif not (length := float(common_period(model.schedules.values()) or 0)):
        raise ModelError("results by period in steady state need a schedule that repeats, or a `period`")
    repeat = not isinstance(run, Terminating) or length < (run.horizon or 0.0)
    if length / width > _MOST_PERIODS:
        raise ModelError(f"periods of {width:g} cut {length:g} into more than {_MOST_PERIODS:,}, the limit")
    count = max(1, math.ceil(length / width * (1 - 1e-12)))
    if repeat and not math.isclose(count * width, length, rel_tol=1e-12):
        raise ModelError(f"the period, {length:g}, must be a whole number of times {width:g}")
    return Periods(width, count, repeat)


def _spans(periods: Periods, run: Run) -> dict[int, dict[str, float]]:
    """By number: the start and the end of the part of each period that counts, if any does."""
    first, last = 0.0, math.inf
    if isinstance(run, Terminating) and not periods.repeat:
        first, last = warmup_of(run), run.horizon or last
    edges = [min(max(float(f"{k * periods.width:.15g}"), first), last) for k in range(periods.count + 1)]
    return {
        k: {"start": edges[k], "end": edges[k + 1]} for k in range(periods.count) if edges[k] < edges[k + 1]
    }


def _chosen(model: Model, of: Iterable[str] | str | None, periods: Periods) -> list[str]:
    names = checked_names("measure", of, model.measures, model.headline)
    for name in names if periods.repeat else ():
        if any(isinstance(part, Functional) and part.kind == "final" for part in walk(model.measures[name])):
            raise ModelError(f"measure {name!r}: final() has no one value in a period that repeats")
    return names


def _in_period(run: Run, periods: Periods, number: int, part: Functional) -> Expr:
    own = replace(part, periods=periods, period=number)
    if isinstance(run, Terminating) or part.kind == "percentile":
        return own
    return own / Functional(
        "elapsed", periods=periods, period=number
    )  # in steady state a sum stands for a rate
