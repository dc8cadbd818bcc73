"""Showing the paths of a finished run to observers. They are taken again, in order, from the same seed."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from gsmp.engine.live.observers import Observer, is_detailed, is_observer
from gsmp.engine.live.path import LivePath
from gsmp.errors import ModelError
from gsmp.estimators.execution.study import Study
from gsmp.estimators.methods.details import Details
from gsmp.estimators.results.results import Result


def checked_observers(observers: Iterable[Observer] | Observer) -> list[Observer]:
    found = list(observers) if isinstance(observers, Iterable) else [observers]
    if not all(map(is_observer, found)):
        raise ModelError("observers must be objects with on_transition; a gradient method goes in `method`")
    return found


def show(study: Study, result: Result, observers: Sequence[Observer]) -> None:
    if not observers or result.partial:
        return
    run = result.run
    if own := getattr(study, "show", None):  # that of a SimPy program
        return own(run, observers)
    live = LivePath(study.structure, study.seed, unit=-1 if "cycles" in run else 0)
    units = run.get("replications", run.get("cycles"))
    if any(map(is_detailed, observers)):
        Details(live, study)
    live.watch(True)
    while live.path.next_due < run["horizon"] if units is None else live.path.unit < units:
        live.observers = list(observers) if live.path.unit >= 0 else []
        live.step(replication=live.path.unit if "replications" in run else None)
