"""`sweep`: one run at each point of a grid, all on the same random numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gsmp.errors import GsmpError, ModelError
from gsmp.estimators.analyses.reweighting import shown
from gsmp.estimators.execution.cluster import Workers
from gsmp.estimators.execution.study import Study
from gsmp.estimators.methods.catalogue import AnyMethod
from gsmp.estimators.pipeline import cautions
from gsmp.estimators.pipeline.estimate import estimate
from gsmp.estimators.pipeline.request import checked_names, checked_options, checked_study, checked_targets
from gsmp.estimators.results.curves import Curves, Grid, checked_points
from gsmp.estimators.results.display import Page, headline
from gsmp.estimators.results.estimates import Estimate
from gsmp.estimators.results.results import Result
from gsmp.estimators.statistics import jackknife
from gsmp.expressions import Constant, walk
from gsmp.model import Model, at
from gsmp.runs import Run
from gsmp.structure import expressions_of, flatten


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
        (before, sizes, *_), (after, others, *_) = (self.results[k].basis for k in (first, second))
        value, error = end.value - start.value, start.stderr + end.stderr
        # Batches that do not pair up leave the correlation unknown, and the sum of the errors is a bound.
        if np.isfinite(error) and (measure, None) in before and np.array_equal(sizes, others):
            error = float(jackknife.standard_error(after[measure, None] - before[measure, None], sizes))
        half = error * jackknife.critical_value(self.confidence, min(len(sizes), len(others)))
        return Estimate(value, error, (value - half, value + half))

    def _page(self, most: int | None, see_all: str) -> Page:
        slopes = {}
        for name in self:
            gradients = [result[name].gradient for result in self.results]
            for by in dict.fromkeys(by for gradient in gradients for by in gradient):
                slopes[f"d {name} / d {by}"] = [str(gradient.get(by, "")) for gradient in gradients]
        return [headline(self), self._table(slopes)]

    def _data(self) -> dict[str, Any]:
        names = ("model", "seed", "events", "confidence", "points", "measures")
        return {name: getattr(self, name) for name in names}


def sweep(
    model: Model | Callable[[dict[str, float]], Model],
    run: Run | None = None,
    *,
    grid: Grid,
    method: AnyMethod = "none",
    wrt: Iterable[str] | str | None = None,
    of: Iterable[str] | str | None = None,
    seed: int | None = None,
    engine: str = "auto",
    workers: Workers = 1,
    precision: float | None = None,
    confidence: float = 0.95,
    progress: Callable[[float], None] | None = None,
) -> Sweep:
    """Estimate the measures `of` at each point of `grid`, such as `{"theta": [0.4, 0.5], "K": [2, 3]}`.

    The grid may name parameters and constants. With a `method` each point gets gradients too. To vary a
    constant that sizes the model, give as `model` a function that builds it from a dict of values, such as
    `lambda values: gsmp.load(path, values)`.
    """
    build = model if callable(model) else getattr(model, "with_values", None)
    base = model({}) if callable(model) else model
    study = checked_study(base, run, seed)
    checked_options(engine, workers, precision, confidence)
    with at(base.source):
        points = checked_points(grid, "parameter or constant", [*base.parameters, *base.constants])
        names = checked_names("measure", of, base.measures, base.headline)
        if not callable(model):
            _check_free(study, points[0])
    assert build is not None
    smooth = [name for name in names if of is not None or name not in study.columns.quantiles]
    parameters = None if wrt is None else checked_targets(study, wrt, smooth, smooths=True)[0]
    models, results = [], []
    try:
        for point in points:  # a bad value is found before any run
            models.append(checked_study(build(dict(point)), run, study.seed).model)
            checked_names("measure", names, models[-1].measures)
        for done, point in enumerate(points):  # noqa: B007  (an error names it)
            results.append(
                estimate(
                    models[done],
                    run,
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
    return Sweep(points, curves, warnings, results, base.name, study.seed, events, confidence)


def _check_free(study: Study, names: Iterable[str]) -> None:
    """Refuse a constant whose value was used up in building the model, as a new one would change nothing."""
    model, structure = study.model, study.structure
    written = [
        *(expr for event in model.events.values() for expr in expressions_of(event)),
        *(expr for initial in model.initial.values() for expr in flatten(initial)),
        *(entry for table in structure.tables for entry in table.entries),
        *model.measures.values(),
        *([] if structure.ending is None else [structure.ending]),
    ]
    read = {part.name for expr in written for part in walk(expr) if isinstance(part, Constant)}
    for name in names:
        if name in model.constants and (not (name in read or model.program) or name in model.fixed):
            raise ModelError(
                f"the constant {name!r} is unused or built into the model; to vary it, "
                "give sweep a function such as `lambda values: gsmp.load(path, values)`"
            )


def _report(progress: Callable[[float], None], done: int, count: int, share: float) -> None:
    progress((done + share) / count)
