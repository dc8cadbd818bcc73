"""Whether a model can be run at other values of its parameters."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from gsmp.checks.corners import Corners
from gsmp.errors import ModelError, SimulationError
from gsmp.estimators.execution.blocks import Work, cut
from gsmp.estimators.execution.study import Pass, Study
from gsmp.expressions import Expr, parameters_in
from gsmp.laws.base import Simple, padded
from gsmp.laws.formula import laws_within
from gsmp.model import Model
from gsmp.runs import Regenerative, SteadyState
from gsmp.structure import components, probability_fault

_TRIAL_EVENTS = 500
_HALVINGS = 12
_PIECES = 64


class _Enough(Exception):
    """A trial has had its events."""


def scale(study: Study, name: str) -> float:
    """The size of a parameter, which steps are shares of."""
    return abs(study.model.parameters[name]) or 1.0


def moved(study: Study, steps: Mapping[str, float], seed: int) -> Study:
    """The study with `steps` added to its parameters. Raises ModelError if its text rules that out."""
    model = study.model.with_values({name: study.model.parameters[name] + x for name, x in steps.items()})
    found = Study(model, study.run, seed)
    # A fault that the study has too lies where its paths never go.
    if (faults := list(_out_of_range(model))) and (new := set(faults) - set(_out_of_range(study.model))):
        raise ModelError(min(new)[0])
    if (refusal := _refusal(found)) and not _refusal(study):
        raise ModelError(refusal)
    return found


def tried(study: Study, steps: Mapping[str, float], seed: int) -> Pass:
    """A plain pass of the moved study, after a trial for the limits that depend on the state."""
    task, trial = Pass(moved(study, steps, seed)), _any_fault if study.tries_whole_run else first_fault
    if (fault := trial(task)) and not trial(Pass(study)):
        raise ModelError(fault)
    return task


def room(name: str, step: float, attempt: Callable[[float], Pass]) -> tuple[dict[float, Pass], str]:
    """The passes at those of `step` and `-step` that are in range, and why not at both.

    If neither is, the step is halved until one is. If none ever is, there are no passes.
    """
    sides: dict[float, Pass] = {}
    fault = ""
    for length in halved(step):
        for side in (length, -length):
            try:
                sides[side] = attempt(side)
            except ModelError as error:
                cause = str(error).rpartition("\n")[2]  # without a program's traceback
                fault = fault or f"{name!r} cannot move by {side:+.2g} ({cause})"
        if sides:
            break
    return sides, fault


def halved(step: float) -> list[float]:
    return [step / 2**k for k in range(_HALVINGS)]


def first_fault(task: Pass, units: int = _TRIAL_EVENTS, events: int = _TRIAL_EVENTS) -> str:
    """The error, if any, that the first `units` of a pass meet within as many `events`."""
    run = task.study.run

    def look() -> None:
        if runner.events > events:
            raise _Enough

    runner = task.runner(look, on_simpy=False)
    try:
        with contextlib.suppress(_Enough):
            if isinstance(run, SteadyState):
                runner.until(run.horizon)
            else:
                runner.units(0, units)
    except SimulationError as error:
        if runner.events <= events:  # how far past them it gets depends on the machine's speed
            return str(error)
    return ""


def _any_fault(task: Pass) -> str:
    run, work = task.study.run, Work([task], "auto")
    try:
        if isinstance(run, SteadyState):
            list(work.stretches(np.linspace(0, run.horizon, _PIECES + 1)[1:].tolist()))
        else:
            count = run.cycles if isinstance(run, Regenerative) else run.replications
            list(work.blocks(cut(0, count, min(count, _PIECES))))
    except SimulationError as error:
        return str(error)
    return ""


def _refusal(study: Study) -> str:
    """What the model's builder has against its values, such as a station that cannot keep up."""
    try:
        if study.model.preflight:
            study.model.preflight(study.model, study.run)
    except ModelError as error:
        return str(error)
    return ""


def _out_of_range(model: Model) -> Iterator[tuple[str, tuple[int, ...]]]:
    """What a run would refuse once it got there, and for which member of a family or entry of a table."""
    corners = Corners(model)

    def values(exprs: Sequence[Expr], size: int) -> list[list[float]]:
        cases = corners.cases(exprs, size) if any(map(parameters_in, exprs)) else None
        return [[float(value) for value, _ in case] for case in cases or ()]

    for name, event in model.events.items():
        delays = list(components(event.clock)) if event.clock else []
        for j, law in enumerate(laws_within(event.clock) if event.clock else ()):
            if isinstance(law, Simple):
                for k, arguments in enumerate(values(law.arguments, event.size)):
                    abc, family = padded(arguments), law.family
                    if not family.accepts(*abc):
                        yield f"the {family.name} law of event {name!r} needs {family.rule}", (j, k)
                    elif family.quantile(0.0, *abc) < 0 and law in delays:
                        yield f"event {name!r} could get a delay below 0", (j, k)
        for k, (speed,) in enumerate(values([] if event.speed is None else [event.speed], event.size)):
            if speed < 0:
                yield f"event {name!r} would get a speed below 0", (k,)
        given = [branch.p for branch in event.branches if branch.p is not None]
        for k, chances in enumerate(values(given, event.size)):
            if probability_fault(chances, has_rest=len(given) < len(event.branches)):
                yield f"the branches of event {name!r} need probabilities from 0 to 1 that sum to 1", (k,)
