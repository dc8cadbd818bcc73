"""Processes and resources put together as a model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from gsmp.errors import ModelError, SimulationError
from gsmp.expressions import Number, fold
from gsmp.functions import time_average
from gsmp.joblog import Logged
from gsmp.model import Model
from gsmp.models.processes import steps
from gsmp.models.processes.facts import Facts
from gsmp.models.processes.log import SERIAL, KeptLog, Log
from gsmp.models.processes.lowering import Lowering
from gsmp.models.processes.resources import Resource
from gsmp.models.processes.steps import Process
from gsmp.models.processes.stores import Pool, unbounded
from gsmp.models.processes.theory import theory_of
from gsmp.runs import Run
from gsmp.subject import Subject

MOST_CLOCKS = 2**18  # of one line
Growing = Mapping[str, tuple[Sequence[str], str]]  # by event: its variables, and what waits in it


def assemble(model: Model, processes: Sequence[Process], resources: Sequence[Resource]) -> None:
    """Give `model` the events and measures of processes that have been read. Its own events come first."""
    _check_sources(processes)
    if shared := [process.name for process in processes if process.name in {each.name for each in resources}]:
        raise ModelError(f"{shared[0]!r} names both a process and a resource; rename one")
    bare, facts = model.with_values(), Facts(processes)
    bare.meter = None
    _lower(model, processes, facts, Log())
    model.theory = theory_of(bare, processes, facts)
    model.logged = partial(_logged, bare, processes, resources)
    ending = [step.process for step in facts.steps if isinstance(step, steps.End)]
    model.conditions["empty"] = fold("and", [each.number == 0 for each in dict.fromkeys(ending)] or [0])
    for resource in resources:
        _measure(model, resource)
    if resources:
        unlimited = [resource.name for resource in resources if resource.fixed == math.inf]
        model.subject = Subject("resource", places=[r.name for r in resources], unlimited=unlimited)
    model.omits_empty = True
    model.closed = "its processes have been added; declare events and schedules before them"


def _lower(model: Model, processes: Sequence[Process], facts: Facts, log: Log) -> None:
    lowering = Lowering(model, processes, facts, log)
    lowering.declare()
    growing = {
        timers.name: (timers.seats.variables, _waiting_in(timers.step))
        for timers in lowering.timers.values()
        if isinstance(timers.seats, Pool) and timers.seats.grows
    }
    model.enlarged = partial(_enlarged, model, growing) if growing else None


def _logged(
    bare: Model, processes: Sequence[Process], resources: Sequence[Resource], model: Model, run: Run
) -> Logged:
    """`model` lowered again, from how it was before, with its present values and measures."""
    twin = model.with_values()
    twin.initial = {name: value for name, value in model.initial.items() if name not in model.internal}
    twin.events, twin.after_changes, twin.closed = dict(bare.events), bare.after_changes, ""
    twin.grown, twin.smallest = (), None
    log = KeptLog(twin, processes, resources)
    _lower(twin, processes, Facts(processes, always=[SERIAL]), log)
    return Logged(twin, log.places, log.kinds)


def _check_sources(processes: Sequence[Process]) -> None:
    for process in processes:
        if not process.sources:
            raise ModelError(
                f"{process.title} has no jobs: give it `arrivals` or a `population`, or start it from another"
            )
        if process.is_numbered and process.sources > 1:
            raise ModelError(f"{process.title} reads `i`, which its jobs from outside the population lack")
    if all(process.arrivals is None and process.population is None for process in processes):
        raise ModelError("no job ever begins: give a process `arrivals` or a `population`")


def _measure(model: Model, resource: Resource) -> None:
    members = [Number(k) for k in range(resource.size)]
    busy = fold("+", [time_average(resource.busy(k)) for k in members])
    if resource.fixed is None:
        utilization = busy / (time_average(resource.count) * resource.size)
    else:
        units = (1 if resource.fixed == math.inf else resource.fixed) * resource.size
        utilization = busy if units == 1 else busy / units
    model.measure(f"{resource.name}.utilization", utilization)
    model.measure(f"{resource.name}.queue", fold("+", [time_average(resource.queue(k)) for k in members]))


def _waiting_in(step: steps.Delay | steps.Request) -> str:
    if isinstance(step, steps.Request):
        return f"{step.place}: the queue for {step.hold.resource.name!r}"
    return f"{step.place}: the number in this delay"


def _enlarged(model: Model, growing: Growing, pool: str) -> Model:
    """A pool's size stands only in the lengths of its variables and in the members of its event."""
    (variables, what), size = growing[pool], model.events[pool].size
    if size >= MOST_CLOCKS:
        raise SimulationError(unbounded(what, size))
    new_size = min(size * (4 if size < 32 else 8), MOST_CLOCKS)
    larger = model.with_values()
    larger.initial |= dict.fromkeys(variables, (Number(0),) * new_size)
    larger.events[pool] = replace(model.events[pool], members=tuple(map(str, range(new_size))))
    larger.enlarged = partial(_enlarged, larger, growing)
    return larger
