"""`estimate`: from a model and a run to measures and gradients with error bars."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from gsmp.engine.live.observers import Observer
from gsmp.engine.paths.machine import TapeTooLong
from gsmp.errors import SimulationError
from gsmp.estimators.execution.checkpoint import Checkpoint
from gsmp.estimators.execution.cluster import Workers
from gsmp.estimators.execution.fingerprint import fingerprint
from gsmp.estimators.execution.study import Study
from gsmp.estimators.methods.catalogue import AnyMethod, named
from gsmp.estimators.pipeline import cautions
from gsmp.estimators.pipeline.crosscheck import cross_checked
from gsmp.estimators.pipeline.observing import checked_observers, show
from gsmp.estimators.pipeline.planning import design, in_cycles
from gsmp.estimators.pipeline.regeneration import coincidences
from gsmp.estimators.pipeline.request import (
    Options,
    checked_options,
    checked_study,
    checked_targets,
    preflight,
)
from gsmp.estimators.pipeline.room import with_room
from gsmp.estimators.pipeline.sequential import FORWARD, LONG_PATH, sample
from gsmp.estimators.results.results import Result
from gsmp.model import Model
from gsmp.runs import Regenerative, Run

_SHORTER_STEP = "if it runs without gradients, a difference left a parameter's range; give a shorter step"


@with_room
def estimate(
    model: Model,
    run: Run | None = None,
    *,
    method: AnyMethod = "auto",
    wrt: Iterable[str] | str | None = None,
    of: Iterable[str] | str | None = None,
    seed: int | None = None,
    engine: str = "auto",
    workers: Workers = 1,
    precision: float | None = None,
    confidence: float = 0.95,
    progress: Callable[[float], None] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    observers: Iterable[Observer] = (),
) -> Result:
    """Estimate every measure of `model`, and the gradients of the measures `of` in the parameters `wrt`.

    `run` defaults to the model's own. `method` is a name or a method object; "auto" picks the most
    efficient valid method for each measure and parameter, and checks the result against a difference;
    "none" skips the gradients. The same `seed` gives the same result on either `engine` and for any
    `workers`: a number of threads, or a Dask client.

    With a `precision` such as 0.01 the run goes on until each interval is within that share of its value.
    `progress` is called with the share of the work that is done. The run is saved to the file `checkpoint`
    as it goes, and resumes from there if the file exists. Ctrl-C returns the estimate so far, as `partial`.
    `observers` are shown every transition that the values rest on, in order and at the SimPy loop's speed.
    """
    observers = checked_observers(observers)
    saved = None if checkpoint is None else Checkpoint(checkpoint)
    study = checked_study(model, run, saved.seed if saved and seed is None else seed)
    if saved and saved.stored:
        study = _as_stored(model, study, saved.stored["request"].get("model"))
    options = checked_options(engine, workers, precision, confidence, progress)
    parameters, measures = checked_targets(study, wrt, of, smooths=True)
    warnings = preflight(study)
    if saved:
        saved.claim(_request(study, method, parameters, measures, options))
        saved.match_pools(model.grown)
        options = replace(options, checkpoint=saved)
    gave_up_cycles = saved is not None and saved.stage == LONG_PATH
    if not gave_up_cycles and (cyclic := in_cycles(study, method, parameters, measures)):
        try:
            result = _estimated(cyclic, method, parameters, measures, options, warnings)
        except SimulationError:
            pass  # the pilot missed something that spoils the regeneration; a fault of the model comes again
        else:
            assert isinstance(cyclic.run, Regenerative)
            show(cyclic, result, observers)
            found = {"on": cyclic.run.on, "when": str(cyclic.run.when)}
            return replace(result, run={**result.run, "regenerate": found})
    spoiled = coincidences(study, parameters if measures and method != "none" else [])
    result = _estimated(study, method, parameters, measures, options, warnings)
    show(study, result, observers)
    return cautions.lowered(result, {(m, name): why for name, why in spoiled.items() for m in measures})


def _as_stored(model: Model, study: Study, stored: str | None) -> Study:
    """The study, of the model as an earlier version built it if that is the one with this fingerprint."""
    if model.released and stored != fingerprint(study.model):
        earlier = model.released(model)
        if stored == fingerprint(earlier):
            return Study(earlier, study.run, study.seed)
    return study


def _request(
    study: Study, method: AnyMethod, wrt: list[str], of: list[str], options: Options
) -> dict[str, Any]:
    """All that the answer depends on, named for the message that refuses a change."""
    return {
        "model": fingerprint(study.model.smallest or study.model),
        "run": fingerprint(study.run),
        "method": fingerprint(chosen) if (chosen := named(method)) else method,
        "choice of parameters": wrt,
        "choice of measures": of,
        "seed": study.seed,
        "precision": options.precision,
        "confidence": options.confidence,
    }


def _estimated(
    study: Study, method: AnyMethod, wrt: list[str], of: list[str], options: Options, warnings: list[str]
) -> Result:
    """Design and sample, and do both again with more caution if the run shows that it needs that."""
    if options.checkpoint and options.checkpoint.stage == FORWARD:
        study.allows_tape = False
    while True:
        is_difference = False
        try:
            chosen = design(study, method, wrt, of, options)
            is_difference = any(not task.study.has_paths_of(chosen.study) for task in chosen.passes)
            result = sample(chosen, options, warnings)
        except TapeTooLong:
            if not study.allows_tape:
                raise
            study.allows_tape = False
        except SimulationError as error:
            if not is_difference or study.tries_whole_run:
                raise
            if options.checkpoint:  # it holds the sums of these very steps
                raise SimulationError(f"{error}; {_SHORTER_STEP}") from None
            study.tries_whole_run = True  # a step may have left a parameter's range, in a rare state
        else:
            return cross_checked(result, chosen, options) if method == "auto" else result
