"""`replay`: measures and gradients from the log of a real system (L'Ecuyer and Perron 1990)."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from gsmp.arguments import positive, whole
from gsmp.checks.validity import SAMPLES
from gsmp.engine.live.observers import Observer, Transition, is_detailed
from gsmp.engine.paths.runner import Sums
from gsmp.errors import ModelError, unknown
from gsmp.estimators.analyses.replay.logged import Follower, Notes, Reader, Row
from gsmp.estimators.analyses.replay.misfit import misfits
from gsmp.estimators.analyses.reweighting import refusal
from gsmp.estimators.execution.blocks import cut, stacked
from gsmp.estimators.execution.study import Pass, Study
from gsmp.estimators.methods.catalogue import AUTOMATIC, AnyMethod, named
from gsmp.estimators.methods.likelihood import AlgorithmB, ControlledB, LikelihoodRatio
from gsmp.estimators.methods.method import Method, Plan
from gsmp.estimators.pipeline.long_path import batch_means, steady_result
from gsmp.estimators.pipeline.observing import checked_observers
from gsmp.estimators.pipeline.planning import check_applies
from gsmp.estimators.pipeline.request import check_declared, checked_options, checked_study, checked_targets
from gsmp.estimators.pipeline.room import with_room
from gsmp.estimators.pipeline.summary import Design, Summary
from gsmp.estimators.results.results import Result
from gsmp.expressions import Draw, law_expressions, parameters_in, walk
from gsmp.laws.base import Law, Pick, Simple, Switch
from gsmp.model import Model
from gsmp.runs import Regenerative, Run, SteadyState, Terminating
from gsmp.structure import expressions_of

_SLICES = 256


class _OfSamples(LikelihoodRatio):
    """On a log each clock is scored once, by its fate, which leaves out the changes of its speed."""

    conditions = SAMPLES


def _for_logs(method: Method) -> Method:
    return _OfSamples(**vars(method)) if type(method) is LikelihoodRatio else method


_METHODS = [_for_logs(method) for method in AUTOMATIC if method.can_replay]


@with_room
def replay(
    model: Model,
    run: Run | None = None,
    *,
    log: Iterable[Any],
    method: AnyMethod = "auto",
    wrt: Iterable[str] | str | None = None,
    of: Iterable[str] | str | None = None,
    observers: Iterable[Observer] = (),
    start: float = 0.0,
    resolution: float | None = None,
    confidence: float = 0.95,
) -> Result:
    """Follow `log` through `model`, and estimate the measures and their gradients from what happened.

    A row is `(time, event)`, `(time, event, branch)`, a `Transition` or a row from `read_log`. The model is
    in its initial state at the time `start`. Times may be off by `resolution`. For a terminating run, `log`
    is a list of logs, one for each replication. `method` is "auto", "ipa", "lr" or "none".
    """
    check_declared(model, "replay")
    study = checked_study(model, run or getattr(model, "run", None) or SteadyState(1.0), 0)
    study.allows_tape = False
    confidence = checked_options(confidence=confidence).confidence
    parameters, measures = checked_targets(study, wrt, of)
    if chosen := named(method):
        if not chosen.can_replay:
            able = " or ".join(other.name for other in _METHODS)
            raise refusal(
                model, f"method {chosen.name} needs paths or samples that the log does not hold; use {able}"
            )
        chosen = _for_logs(chosen)
        check_applies(study, chosen, parameters, measures)
    _check_told(model)
    observers = checked_observers(observers)
    if any(map(is_detailed, observers)):
        raise ModelError("a log does not hold every clock's sample, so its observers cannot be `detailed`")
    if not isinstance(start, numbers.Real) or not math.isfinite(start):
        raise ModelError(f"start must be a finite number, got {start!r}")
    reader = Reader(study, observers, start, positive("resolution", resolution) if resolution else 0.0)
    slots = {reader.layout.label(slot): slot for slot in range(reader.layout.slots)}
    logs = {name: _rows(rows, name, slots, start) for name, rows in _logs(log, study.run).items()}
    logs = {name: reader.read(rows, f"{name}the end of the log") for name, rows in logs.items()}

    notes, plans = reader.notes, []
    if method != "none" and parameters and measures:
        plans = list(map(_uncontrolled, _plans(study, chosen, parameters, measures, notes.fresh)))
    design = Design(study, plans, parameters, alternatives=_METHODS)
    sums = [_sums(task, list(logs.values()), notes) for task in design.passes]
    warnings, doubt = _fit(notes, plans)
    about: dict[str, Any] = {"events": sum(map(len, logs.values())), "engine": "simpy"}
    units = int(sums[0]["units"].sum())
    if isinstance(study.run, SteadyState):
        about["run"] = {"horizon": reader.path.now.value, "warmup": study.run.warmup or 0.0}
        sums, _, more = batch_means(design, sums, finds_warmup=False)
        return steady_result(Summary(design, sums, confidence, doubt).result(warnings + more, **about))
    about["run"] = {"cycles" if isinstance(study.run, Regenerative) else "replications": units}
    return Summary(design, sums, confidence, doubt).result(warnings, **about)


def _check_told(model: Model) -> None:
    """A log holds times and one choice for each event, so nothing else may be random."""

    def is_among(law: Law, kinds: tuple[str, ...]) -> bool:
        if isinstance(law, Switch):
            return all(is_among(part, kinds) for part in law.laws)
        return (
            law.family.kind in kinds if isinstance(law, Simple) else isinstance(law, Pick) and "pick" in kinds
        )

    for event in model.events.values():
        if event.clock and not is_among(event.clock, ("continuous", "fixed")):
            cause = f"its clock `{event.clock}` is not one continuous or fixed law"
            raise refusal(model, f"event {event.name!r} cannot follow a log: {cause}")
        for part in (part for expr in expressions_of(event) for part in walk(expr)):
            if isinstance(part, Draw) and not is_among(part.law, ("pick", "fixed")):
                raise refusal(model, f"event {event.name!r} draws `{part}`, whose value a log does not hold")


def _logs(log: Any, run: Run) -> dict[str, list[Any]]:
    """Each log, by the words that lead its rows in messages."""
    if isinstance(log, str | os.PathLike) or not isinstance(log, Iterable):
        raise ModelError(f"log must be rows of (time, event), such as gsmp.read_log gives; got {log!r}")
    items = list(log)
    if not items:
        raise ModelError("the log is empty")
    if not all(
        isinstance(x, list | tuple) and not (x and isinstance(x[0], numbers.Real | str)) for x in items
    ):
        return {"": items}
    if len(items) > 1 and not isinstance(run, Terminating):
        raise ModelError("several logs need a terminating run, of which each is one replication")
    return {f"log {number}, " * (len(items) > 1): list(rows) for number, rows in enumerate(items, 1)}


def _rows(items: Sequence[Any], lead: str, slots: dict[str, int], start: float) -> list[Row]:
    rows: list[Row] = []
    for number, item in enumerate(items, 1):
        place = f"{lead}row {getattr(item, 'row', number)}"
        try:
            time, name, branch = _fields(item)
            if name not in slots:
                raise ModelError(unknown("event", name, slots))
            if time - start < (rows[-1].time if rows else 0):
                before = f"that of {rows[-1].place}" if rows else f"the start, {start:.10g}"
                raise ModelError(f"the time {time:.10g} is before {before}")
        except ModelError as error:
            raise ModelError(f"{place}: {error}") from None
        rows.append(Row(place, time - start, slots[name], branch))
    return rows


def _fields(item: Any) -> tuple[float, str, int | None]:
    if isinstance(item, Transition):
        return item.time, item.event if item.member is None else f"{item.event}[{item.member}]", item.branch
    if hasattr(item, "time") and hasattr(item, "event"):
        item = (item.time, item.event, getattr(item, "branch", None))
    if not isinstance(item, list | tuple) or len(item) not in (2, 3):
        raise ModelError(f"a row is (time, event) or (time, event, branch), got {item!r}")
    time, event, branch = (*item, None)[:3]
    if not isinstance(time, numbers.Real) or not math.isfinite(time):
        raise ModelError(f"a time must be a finite number, got {time!r}")
    is_given = branch is not None and branch == branch  # an empty cell of a data frame is NaN
    return float(time), str(getattr(event, "name", event)), whole("branch", branch, 0) if is_given else None


def _plans(study: Study, chosen: Method | None, wrt: list[str], of: list[str], fresh: bool) -> list[Plan]:
    if chosen is not None:
        return chosen.plans(study, wrt, of)
    groups: dict[Method, list[str]] = {method: [] for method in _METHODS}
    order = ["valid", "approximate", "unproven", "refused"]
    for name in wrt:
        ranks = {
            method: max(order.index(method.verdict(study.validity(fresh), name, m).status) for m in of)
            for method in groups
        }
        groups[best := min(ranks, key=ranks.__getitem__)].append(name)
        check_applies(study, best, [name], of)
    return [plan for method, names in groups.items() if names for plan in method.plans(study, names, of)]


def _uncontrolled(plan: Plan) -> Plan:
    """The extra controls need every clock's whole sample, which a log does not hold."""
    passes = [
        replace(task, hooks=AlgorithmB(terminates=False)) if isinstance(task.hooks, ControlledB) else task
        for task in plan.passes
    ]
    return replace(plan, passes=passes)


def _fit(notes: Notes, plans: Sequence[Plan]) -> tuple[list[str], str]:
    """The warnings, and the one among them, if any, that undermines the gradients.

    IPA needs only the laws that move. The likelihood ratio is held to all of them.
    """
    found, model = list(misfits(notes)), notes.program.structure.model
    fixed = set(model.parameters).difference(*(plan.wrt for plan in plans))
    for slot, words in found:
        clock = notes.program.layout.event_at(slot)[0].clock
        moving = [x for x in (law_expressions(clock) if clock else ()) if notes.program.laws.motion.moves(x)]
        matters = any(not parameters_in(x) or parameters_in(x) - fixed for x in moving)
        if matters or not all(plan.method.is_pathwise for plan in plans):
            return [words for _, words in found], words
    return [words for _, words in found], ""


def _sums(task: Pass, logs: Sequence[Sequence[Row]], notes: Notes) -> Sums:
    follower, run = Follower(task, notes), task.study.run

    def follow() -> list[Sums]:
        if isinstance(run, SteadyState):
            return _slices(follower, logs[0], run.warmup or 0.0)
        return _batches(follower, logs, notes.cycles, isinstance(run, Regenerative))

    return stacked(follower.machine.attempt(follow, follower.restart))


def _slices(follower: Follower, rows: Sequence[Row], warmup: float) -> list[Sums]:
    dropped, found = sum(row.time < warmup for row in rows), []
    if len(rows) - dropped < 2 or rows[-1].time <= warmup:
        raise ModelError("the log is too short to estimate anything")
    follower.step()
    for first, size in [(0, dropped), *cut(dropped, len(rows) - dropped, min(_SLICES, len(rows) - dropped))]:
        for row in rows[first : first + size]:
            follower.fire(row)
        found.append(follower.runner.closed())
    return found[1:]


def _batches(follower: Follower, logs: Sequence[Sequence[Row]], cycles: int, has_cycles: bool) -> list[Sums]:
    count, found = cycles if has_cycles else len(logs), []
    if count < 1:
        raise ModelError("the log holds no whole cycle; replay it as one long path, with a steady-state run")
    sizes = {first + size: size for first, size in cut(0, count, min(_SLICES, count))}

    def closed() -> None:
        done = follower.path.unit - has_cycles
        if done == 0:  # what comes before the first regeneration
            follower.runner.take(1)
        elif done in sizes:
            found.append(follower.runner.take(sizes[done]))
            follower.keep(next((size for end, size in sizes.items() if end > done), 1))

    follower.closed = closed
    follower.keep(next(iter(sizes.values())))
    for rows in logs:
        follower.step()
        for row in rows:
            follower.fire(row)
        follower.end()
    return found
