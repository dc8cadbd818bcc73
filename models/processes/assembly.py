"""Processes and resources put together as a model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from gsmp.errors import ModelError, SimulationError
from gsmp.expressions import Number, fold
from gsmp.functions import integral, time_average
from gsmp.model import Model
from gsmp.models.processes import steps
from gsmp.models.processes.facts import Facts
from gsmp.models.processes.lowering import Lowering
from gsmp.models.processes.resources import Resource
from gsmp.models.processes.steps import Process
from gsmp.models.processes.stores import Pool, unbounded
from gsmp.models.processes.theory import theory_of
from gsmp.subject import Subject

MOST_CLOCKS = 2**18  # of one line
Growing = Mapping[str, tuple[Sequence[str], str]]  # by event: its variables, and what waits in it


def assemble(model: Model, processes: Sequence[Process], resources: Sequence[Resource]) -> None:
    """Give `model` the events and measures of processes that have been read. Its own events come first."""
    _check_sources(processes)
    facts = Facts(processes)
    theory = theory_of(model, processes, facts)
    lowering = Lowering(model, processes, facts)
    lowering.declare()
    growing = {
        timers.name: (timers.seats.variables, _waiting_in(timers.step))
        for timers in lowering.timers.values()
        if isinstance(timers.seats, Pool) and timers.seats.grows
    }
    model.enlarged = partial(_enlarged, model, growing) if growing else None
    model.theory = theory
    for resource in resources:
        _measure(model, resource)
    if resources:
        unlimited = [resource.name for resource in resources if resource.fixed == math.inf]
        model.subject = Subject("resource", places=[r.name for r in resources], unlimited=unlimited)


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
    busy = fold("+", [integral(resource.busy(k)) for k in members])
    units = integral(1) if resource.fixed == math.inf else integral(resource.count)
    if resource.fixed is None:
        utilization = busy / (units * resource.size)
    else:
        each = 1 if resource.fixed == math.inf else resource.fixed
        utilization = fold("+", [time_average(resource.busy(k)) for k in members]) / (each * resource.size)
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
