"""What a caller asks for, checked: the model and its run, the options, and the names."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from gsmp.arguments import checked_seed, positive, whole
from gsmp.checks.stationarity import time_dependence
from gsmp.errors import MethodError, ModelError, unknown
from gsmp.estimators.execution.blocks import ENGINES
from gsmp.estimators.execution.checkpoint import Checkpoint
from gsmp.estimators.execution.cluster import checked_client, is_client
from gsmp.estimators.execution.study import Study
from gsmp.model import Model, at
from gsmp.runs import Regenerative, Run, Terminating


@dataclass(frozen=True)
class Options:
    engine: str = "auto"
    workers: Any = 1  # a number of threads, or a Dask client
    precision: float | None = None
    confidence: float = 0.95
    progress: Callable[[float], None] | None = None
    batches: int = 256
    checkpoint: Checkpoint | None = None


def checked_study(model: Model, run: Run | None, seed: int | None) -> Study:
    return Study(model, checked_run(model, run), checked_seed(seed))


def checked_run(model: Model, run: Run | None) -> Run:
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
    return run


def check_declared(model: Model, what: str) -> None:
    """For what must see a model's events."""
    if getattr(model, "program", None):
        raise ModelError(f"{what} needs a declared model, and {model.name!r} is a SimPy program")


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
    study: Study, wrt: Iterable[str] | str | None, of: Iterable[str] | str | None, smooths: bool = False
) -> tuple[list[str], list[str]]:
    """A quantile over replications costs a pilot, so it has a gradient only if `of` names it.

    `smooths` says that the caller can work with quantiles and long-run percentiles.
    """
    model, columns = study.model, study.columns
    with at(model.source):
        measures = checked_names("measure", of, model.measures, model.headline)
        if of is None:
            measures = [name for name in measures if name not in columns.quantiles]
        refused = [] if smooths else [name for name in measures if columns.is_smoothed(name)]
        if of is not None and refused:
            raise MethodError(
                f"measure {refused[0]!r} is a quantile or a long-run percentile, which this analysis cannot "
                "take; estimate and sweep can"
            )
        return checked_names("parameter", wrt, model.parameters), [m for m in measures if m not in refused]


def checked_names(
    kind: str, given: Any, known: dict[str, Any], default: Sequence[str] | None = None
) -> list[str]:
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


def preflight(study: Study) -> list[str]:
    model = study.model
    with at(model.source):
        warnings = list(model.preflight(model, study.run) or ()) if model.preflight else []
        if not isinstance(study.run, Terminating) and (reason := time_dependence(study.structure)):
            if isinstance(study.run, Regenerative):
                raise ModelError(f"regenerate: the model cannot regenerate, because {reason}")
            warnings.append(f"the model may have no steady state, because {reason}")
    external = [name for name, event in model.events.items() if event.clock is None]
    warnings += study.warnings()
    return warnings + [
        f"event {name!r} is external, so only a Simulation can make it fire" for name in external
    ]
