"""`sweep`: one run at each point of a grid, all on the same random numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gsmp.errors import GsmpError
from gsmp.estimators import cautions, jackknife
from gsmp.estimators.curves import Curves, Grid, aligned, checked_points, headline
from gsmp.estimators.estimation import _names, checked_options, checked_study, checked_targets, estimate
from gsmp.estimators.method import Method, Study
from gsmp.estimators.results import Estimate, Result
from gsmp.estimators.reweighting import shown
from gsmp.model import Model, at
from gsmp.runs import Run


@dataclass(frozen=True, repr=False)
class Sweep(Curves):
    """`results` holds the whole result at each point."""

    results: list[Result]
    model: str
    seed: int
    events: int
    confidence: float

    def difference(self, measure: str, first: int, second: int) -> Estimate:
        """The measure at point number `second` less that at `first`, without the error that they share."""
        start, end = self[measure][first], self[measure][second]
        (before, sizes), (after, others) = (self.results[k]._statistics for k in (first, second))
        value, error = end.value - start.value, start.stderr + end.stderr
        # Batches that do not pair up leave the correlation unknown, and the sum of the errors is a bound.
        if np.isfinite(error) and (measure, None) in before and np.array_equal(sizes, others):
            error = float(jackknife.standard_error(after[measure, None] - before[measure, None], sizes))
        half = error * jackknife.critical_value(self.confidence, min(len(sizes), len(others)))
        return Estimate(value, error, (value - half, value + half))

    def _lines(self) -> list[str]:
        columns = self._columns()
        for name in self:
            for by in self.results[0][name].gradient:
                columns.append([f"d {name} / d {by}", *(repr(r[name].gradient[by]) for r in self.results)])
        return [headline(self), *aligned(list(zip(*columns, strict=True)))]

    def _data(self) -> dict[str, Any]:
        names = ("model", "seed", "events", "confidence", "points", "measures")
        return {name: getattr(self, name) for name in names}


def sweep(
    model: Model,
    run: Run | None = None,
    *,
    grid: Grid,
    method: str | Method = "none",
    wrt: Iterable[str] | str | None = None,
    of: Iterable[str] | str | None = None,
    seed: int | None = None,
    engine: str = "auto",
    workers: int = 1,
    precision: float | None = None,
    confidence: float = 0.95,
    progress: Callable[[float], None] | None = None,
) -> Sweep:
    """Estimate the measures `of` at each point of `grid`, such as `{"theta": [0.4, 0.5], "K": [2, 3]}`.

    The grid may name parameters and constants. With a `method` each point gets gradients too.
    """
    study = checked_study(model, run, seed)
    checked_options(engine, workers, precision, confidence)
    with at(model._source):
        points = checked_points(grid, "parameter or constant", [*model.parameters, *model.constants])
        names = _names("measure", of, model.measures, model._headline)
    parameters, smooth = checked_targets(study, wrt, [n for n in names if n not in study.columns.quantiles])
    results = []
    try:
        for point in points:  # a bad value is found before any run
            Study(model.with_values(point), study.run, study.seed)
        for done, point in enumerate(points):
            results.append(
                estimate(
                    model.with_values(point),
                    study.run,
                    method=method,
                    wrt=parameters,
                    of=smooth,
                    seed=study.seed,
                    engine=engine,
                    workers=workers,
                    precision=precision,
                    confidence=confidence,
                    progress=progress and partial(_report, progress, done, len(points)),
                )
            )
            if results[-1].partial:
                break
    except GsmpError as error:
        raise type(error)(f"at {shown(point)}: {error}") from None
    points = points[: len(results)]
    places: dict[str, list[str]] = {}
    for point, result in zip(points, results, strict=True):
        for warning in result.warnings:
            places.setdefault(warning, []).append(f"({shown(point)})")
    warnings = [
        warning if len(where) == len(points) else f"at {cautions.listed(where)}: {warning}"
        for warning, where in places.items()
    ]
    curves = {name: [result[name] for result in results] for name in names}
    events = sum(result.events for result in results)
    return Sweep(points, curves, warnings, results, model.name, study.seed, events, confidence)


def _report(progress: Callable[[float], None], done: int, count: int, share: float) -> None:
    progress((done + share) / count)
