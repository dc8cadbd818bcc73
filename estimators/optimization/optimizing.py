"""`optimize`: check the question, run a search, and judge its answer on fresh random numbers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gsmp.arguments import positive
from gsmp.engine.paths.machine import TapeTooLong
from gsmp.errors import MethodError, ModelError, SimulationError, unknown
from gsmp.estimators.execution.cluster import Workers
from gsmp.estimators.execution.study import Study
from gsmp.estimators.methods.catalogue import AnyMethod, named
from gsmp.estimators.optimization.adaptive import Adaptive
from gsmp.estimators.optimization.approximation import SPSA, KieferWolfowitz, RobbinsMonro
from gsmp.estimators.optimization.constraints import Bounds, Constraints, checked_region
from gsmp.estimators.optimization.objective import Objective
from gsmp.estimators.optimization.optimum import Optimum
from gsmp.estimators.optimization.samplepath import SamplePath
from gsmp.estimators.optimization.search import Algorithm, Search
from gsmp.estimators.pipeline import cautions
from gsmp.estimators.pipeline.request import checked_options, checked_study, checked_targets, preflight
from gsmp.estimators.pipeline.room import with_room
from gsmp.estimators.pipeline.sequential import sample
from gsmp.estimators.pipeline.summary import Design
from gsmp.estimators.results.estimates import Estimate
from gsmp.estimators.results.results import Result
from gsmp.model import Model, at
from gsmp.runs import Run

ALGORITHMS: dict[str, type[Algorithm]] = {
    "adaptive": Adaptive,
    "robbins-monro": RobbinsMonro,
    "kiefer-wolfowitz": KieferWolfowitz,
    "spsa": SPSA,
    "sample-path": SamplePath,
}
_BUDGETS = {False: 1e8, True: 4e6}  # by whether the model holds Python functions, which do not compile


@with_room
def optimize(
    model: Model,
    run: Run | None = None,
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    bounds: Bounds,
    constraints: Constraints = (),
    algorithm: str | Algorithm = "adaptive",
    method: AnyMethod = "auto",
    seed: int | None = None,
    engine: str = "auto",
    workers: Workers = 1,
    precision: float = 0.005,
    budget: float | None = None,
    confidence: float = 0.95,
    progress: Callable[[float], None] | None = None,
) -> Optimum:
    """Search for the values of the parameters in `bounds` that `minimize` or `maximize` a measure.

    `bounds` is such as `{"theta": (0.1, 0.9)}`, with None for an open end, and `constraints` are linear,
    such as `"a + 2*b <= 10"`. The search starts from the model's own values and finds a local optimum.
    It ends when each parameter is known to the share `precision` of its size, or after about `budget`
    events. Then `run` is made once at the answer. The same `seed` gives the same answer.
    """
    study = checked_study(model, run, seed)
    options = checked_options(engine, workers, None, confidence, progress)
    if (minimize is None) == (maximize is None):
        raise ModelError("name one measure, either to minimize or to maximize")
    goal, measure = ("minimize", minimize) if maximize is None else ("maximize", maximize)
    if not isinstance(measure, str):
        raise ModelError(f"{goal} takes the name of one measure, got {measure!r}")
    checked_targets(study, None, measure)
    with at(model.source):
        region = checked_region(model, bounds, constraints)
    chosen = _checked_algorithm(algorithm, method)
    if engine == "compiled" and study.structure.opaque:
        raise ModelError("a model with Python functions runs on the simpy engine only")
    objective = Objective(study, measure, 1.0 if maximize is None else -1.0, region, options)
    budget = _BUDGETS[bool(study.structure.opaque)] if budget is None else positive("budget", budget)
    search = Search(objective, method, positive("precision", precision), budget)
    result, warnings = None, []
    try:
        failure = chosen(search)
    except KeyboardInterrupt:
        if not search.history:
            raise
        failure = "it was interrupted"
    else:
        try:
            result = _last_run(objective, search.point)
        except (SimulationError, ModelError) as error:
            failure = f"the whole run fails at its answer: {error}"
    if failure:
        warnings.append(f"the search has not converged: {failure}")
    warnings += [*_doubts(objective), *objective.notes, *(result.warnings if result else [])]
    found = result[measure] if result else Estimate(math.nan, math.nan, (math.nan, math.nan))
    return Optimum(
        region.named(search.point),
        region.named(np.full(len(search.point), np.nan) if failure and not result else search.errors),
        Estimate(found.value, found.stderr, found.ci),
        measure,
        goal,
        not failure,
        _name_of(chosen),
        _methods(objective.design),
        search.history,
        result,
        warnings,
        model.name,
        study.seed,
        objective.events + (result.events if result else 0),
        options.confidence,
    )


def _name_of(algorithm: Algorithm) -> str:
    names = {kind: name for name, kind in ALGORITHMS.items()}
    return next(names[kind] for kind in type(algorithm).__mro__ if kind in names)


def _checked_algorithm(algorithm: Any, method: AnyMethod) -> Algorithm:
    if not isinstance(algorithm, Algorithm):
        if not isinstance(algorithm, str) or algorithm not in ALGORITHMS:
            raise ModelError(unknown("algorithm", algorithm, ALGORITHMS))
        algorithm = ALGORITHMS[algorithm]()
    name = _name_of(algorithm)
    if chosen := named(method):
        if chosen.random_directions and isinstance(algorithm, Adaptive):
            raise MethodError(
                "random directions are too noisy for algorithm adaptive; use spsa or robbins-monro"
            )
        if isinstance(algorithm, KieferWolfowitz):
            raise MethodError(f"algorithm {name} takes its own differences, so it uses no method")
    if method == "none" and isinstance(algorithm, Adaptive | RobbinsMonro):
        raise MethodError(f"algorithm {name} needs a gradient; spsa and sample-path need none")
    return algorithm


def _last_run(objective: Objective, point: np.ndarray) -> Result:
    """The run as it was asked for, with the gradient checked anew unless that takes runs of its own."""
    study = objective.design.study
    options = replace(objective.options, progress=None)
    warnings = preflight(
        Study(objective.study.model.with_values(objective.region.named(point)), study.run, 0)
    )
    number = objective.whole().number
    design = objective.design_at(point, study.run, number, trusting=False)
    if not any(plan.method.is_difference for plan in design.plans):
        try:
            return sample(design, options, warnings)
        except TapeTooLong:
            pass
    return sample(Design(design.study, [], roles=design.roles), options, warnings)


def _methods(design: Design) -> dict[str, str]:
    labels: dict[str, dict[str, None]] = {}
    for plan in design.plans:
        for name in plan.wrt:
            labels.setdefault(design.roles.get(name, name), {})[plan.method.name] = None
    return {name: "+".join(found) for name, found in labels.items()}


def _doubts(objective: Objective) -> Iterator[str]:
    for (method, status, reason), names in list(objective.doubts.items())[: cautions.MOST_LISTED]:
        yield (
            f"the search followed a gradient in {cautions.listed(list(names))} that is {status} ({method}), "
            f"so its answer may be off: {reason}"
        )
