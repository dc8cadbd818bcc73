"""`estimate`: from a model and a run to measures and gradients with error bars."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from gsmp.arguments import checked_seed, positive, whole
from gsmp.checks.stationarity import time_dependence
from gsmp.engine.live.observers import Observer
from gsmp.engine.paths.machine import TapeTooLong
from gsmp.errors import MethodError, ModelError, SimulationError, unknown
from gsmp.estimators.execution.blocks import ENGINES
from gsmp.estimators.execution.checkpoint import Checkpoint
from gsmp.estimators.execution.cluster import Workers, checked_client, is_client
from gsmp.estimators.execution.fingerprint import fingerprint
from gsmp.estimators.methods.catalogue import as_method
from gsmp.estimators.methods.method import Method
from gsmp.estimators.methods.study import Study
from gsmp.estimators.pipeline import cautions
from gsmp.estimators.pipeline.auto import choose
from gsmp.estimators.pipeline.crosscheck import cross_checked
from gsmp.estimators.pipeline.observing import checked_observers, show
from gsmp.estimators.pipeline.regeneration import coincidences, regenerative
from gsmp.estimators.pipeline.room import with_room
from gsmp.estimators.pipeline.sequential import FORWARD, LONG_PATH, Options, sample
from gsmp.estimators.pipeline.summary import Design
from gsmp.estimators.results.results import Result
from gsmp.model import Model, at
from gsmp.runs import Regenerative, Run, SteadyState, Terminating


@with_room
def estimate(
    model: Model,
    run: Run | None = None,
    *,
    method: str | Method = "auto",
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
    options = checked_options(engine, workers, precision, confidence, progress)
    parameters, measures = checked_targets(study, wrt, of)
    warnings = preflight(study)
    if saved:
        saved.claim(_request(study, method, parameters, measures, options))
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


def _request(
    study: Study, method: str | Method, wrt: list[str], of: list[str], options: Options
) -> dict[str, Any]:
    """All that the answer depends on, named for the message that refuses a change."""
    return {
        "model": fingerprint(study.model),
        "run": fingerprint(study.run),
        "method": method if method in ("auto", "none") else fingerprint(as_method(method)),
        "choice of parameters": wrt,
        "choice of measures": of,
        "seed": study.seed,
        "precision": options.precision,
        "confidence": options.confidence,
    }


def _estimated(
    study: Study, method: str | Method, wrt: list[str], of: list[str], options: Options, warnings: list[str]
) -> Result:
    if options.checkpoint and options.checkpoint.stage == FORWARD:
        study.allows_tape = False
    chosen = None
    try:
        result = sample(chosen := design(study, method, wrt, of, options), options, warnings)
    except TapeTooLong:
        study.allows_tape = False
        result = sample(chosen := design(study, method, wrt, of, options), options, warnings)
    except SimulationError as error:
        if chosen is None or all(task.study is chosen.study for task in chosen.passes):
            raise
        if options.checkpoint:  # it holds the sums of these very steps
            advice = (
                "if it runs without gradients, a difference left a parameter's range; give a shorter step"
            )
            raise SimulationError(f"{error}; {advice}") from None
        study.tries_whole_run = True  # a difference may have left a parameter's range, in a rare state
        result = sample(chosen := design(study, method, wrt, of, options), options, warnings)
    return cross_checked(result, chosen, options) if method == "auto" else result


def in_cycles(study: Study, method: str | Method, wrt: Sequence[str], of: Sequence[str]) -> Study | None:
    """A steady-state study as a regenerative one, if it has a usable state and that serves the method."""
    if not isinstance(study.run, SteadyState) or getattr(method, "lag", None):
        return None
    name = "none" if not wrt or not of else method if method in ("auto", "none") else as_method(method).name
    pairs = [(parameter, measure) for parameter in wrt for measure in of]
    follows_path = name in ("auto", "ipa") and all(
        study.validity().verdict("ipa", *p).status == "valid" for p in pairs
    )
    if study.run.warmup is not None and (follows_path or name in ("none", "ipa", "fd", "sp", "rd")):
        return None
    cyclic, fresh = regenerative(study, [] if name == "none" else wrt) or (None, False)
    if cyclic and (follows_path or name == "ipa"):
        return (
            cyclic
            if all(cyclic.validity(fresh).verdict("ipa", *p).status == "valid" for p in pairs)
            else None
        )
    return cyclic


def design(
    study: Study, method: str | Method, wrt: Sequence[str], of: Sequence[str], options: Options
) -> Design:
    chosen = None if method in ("auto", "none") else as_method(method)
    if method == "none" or not wrt or not of:
        return Design(study, [])
    if chosen is None:
        return choose(study, wrt, of, options)
    check_applies(study, chosen, wrt, of)
    return Design(study, chosen.plans(study, wrt, of), wrt)


def check_applies(study: Study, method: Method, wrt: Sequence[str], of: Sequence[str]) -> None:
    for measure in of:
        for parameter in wrt:
            if (verdict := method.verdict(study.validity(), parameter, measure)).status == "refused":
                source = study.model.source and f"{study.model.source}: "
                raise MethodError(
                    f"{source}method {method.name} cannot apply to {parameter!r}: {verdict.reason}"
                )


def checked_study(model: Model, run: Run | None, seed: int | None) -> Study:
    if not isinstance(model, Model):
        raise ModelError(
            f"expected a gsmp.Model, got {type(model).__name__}; gsmp.load reads one from a file"
        )
    run = model.run if run is None else run
    with at(model.source):
        if not isinstance(run, Run):
            raise ModelError(
                "the model has no run: add a [run] table, or pass Terminating, Regenerative or SteadyState"
                if run is None
                else f"run must be Terminating, Regenerative or SteadyState, got {run!r}"
            )
        if not model.measures:
            raise ModelError("the model has no measure to estimate")
    return Study(model, run, checked_seed(seed))


def checked_options(
    engine: str = "auto",
    workers: Any = 1,
    precision: float | None = None,
    confidence: float = 0.95,
    progress: Callable[[float], None] | None = None,
) -> Options:
    if engine not in ENGINES:
        raise ModelError(unknown("engine", engine, ENGINES))
    if not positive("confidence", confidence) < 1:
        raise ModelError(f"confidence must lie between 0 and 1, such as 0.95, got {confidence!r}")
    if progress is not None and not callable(progress):
        raise ModelError(f"progress must be a function of the share done, got {progress!r}")
    share = None if precision is None else positive("precision", precision)
    workers = checked_client(workers) if is_client(workers) else whole("workers", workers)
    return Options(engine, workers, share, float(confidence), progress)


def checked_targets(
    study: Study, wrt: Iterable[str] | str | None, of: Iterable[str] | str | None
) -> tuple[list[str], list[str]]:
    model, quantiles = study.model, study.columns.quantiles
    with at(model.source):
        measures = _names("measure", of, model.measures, model.headline)
        if of is not None and (asked := [name for name in measures if name in quantiles]):
            raise MethodError(f"measure {asked[0]!r} is a quantile, for which no method gives a gradient")
        return _names("parameter", wrt, model.parameters), [
            name for name in measures if name not in quantiles
        ]


def preflight(study: Study) -> list[str]:
    model = study.model
    with at(model.source):
        warnings = list(model.preflight(model, study.run) or ()) if model.preflight else []
        if not isinstance(study.run, Terminating) and (reason := time_dependence(study.structure)):
            if isinstance(study.run, Regenerative):
                raise ModelError(f"regenerate: the model cannot regenerate, because {reason}")
            warnings.append(f"the model may have no steady state, because {reason}")
    external = [name for name, event in model.events.items() if event.clock is None]
    return warnings + [
        f"event {name!r} is external, so only a Simulation can make it fire" for name in external
    ]


def _names(kind: str, given: Any, known: dict[str, Any], default: Sequence[str] | None = None) -> list[str]:
    if given is None:
        return list(known if default is None else default)
    items = (
        given
        if isinstance(given, Iterable) and not isinstance(given, str) and not hasattr(given, "name")
        else [given]
    )
    names: list[Any] = [getattr(item, "name", item) for item in items]
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise ModelError(unknown(kind, name, known))
    return list(dict.fromkeys(names))
