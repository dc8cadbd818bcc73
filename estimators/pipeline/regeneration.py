"""Finding a state in which a model regenerates, from a short pilot path."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gsmp.checks.stationarity import time_dependence
from gsmp.engine.memory.records import whole_array
from gsmp.engine.paths.machine import Machine
from gsmp.engine.paths.runner import Runner
from gsmp.engine.step import operations as op
from gsmp.errors import ModelError, SimulationError
from gsmp.estimators.execution.study import Pass, Study
from gsmp.estimators.methods import ranges
from gsmp.expressions import Expr, Variable, fold
from gsmp.runs import Regenerative, SteadyState
from gsmp.schedules import Timetable
from gsmp.static import evaluate

_PILOT_SEED = 2**97  # fixed, so that every seed gets the same state and the same compiled code
PILOT_EVENTS, _FEWEST_VISITS, _FEWEST_CYCLES, _TRIED_STATES = 8_000, 40, 500, 3
_MOST_STATES = 12
_NEAR_STEP = 1e-4  # as a share of the parameter
_OPENING_STEP = 0.1  # from 0 or the end of a range, where what a move lets happen must be seen to happen
_MOST_CELLS = 400  # a larger state hardly ever repeats

Point = Mapping[str, float]


def regenerative(
    study: Study, wrt: Sequence[str] | None = None, points: Sequence[Point] = ()
) -> tuple[Study, bool] | None:
    """The same study in as many cycles as fill its horizon, and whether they begin with new clocks only.

    The state must also regenerate when the parameters `wrt` (default: all) move a little, and at `points`.
    """
    run, task = study.run, Pass(study.reseeded(_PILOT_SEED))
    assert isinstance(run, SteadyState)
    if study.structure.opaque or time_dependence(study.structure):
        return None
    layout = task.program.layout
    cells = sum(home.size for home in layout.homes.values())
    if cells > _MOST_CELLS or layout.slots > _MOST_CELLS:
        return None
    machine = task.machine()
    visits = _visits(machine, run.horizon)
    names, tries = list(study.model.parameters if wrt is None else wrt), _TRIED_STATES
    for k, ((event, state), count) in enumerate(sorted(visits.items(), key=lambda item: -item[1])):
        cycles = run.horizon / (machine.path.now.value / 2 / count) if machine.path.now.value > 0 else 0
        if k >= tries or count < _FEWEST_VISITS or not _FEWEST_CYCLES <= cycles < 2**53:
            break
        condition = fold("and", list(_equalities(machine, state)) or [True])
        found = Study(study.model, Regenerative(condition, on=event, cycles=round(cycles)), study.seed)
        try:
            trial = Runner(Pass(found.reseeded(_PILOT_SEED)).machine(), on_simpy=False).units(
                0, _FEWEST_VISITS
            )
        except SimulationError:
            continue
        if _fault_nearby(found, names) or any(fault_at(found, point) for point in points):
            tries = _MOST_STATES  # a rarer state, in which more clocks are new, may still serve
            continue
        return found, not trial["redrawn"]
    return None


def coincidences(study: Study, wrt: Sequence[str]) -> dict[str, str]:
    """The parameters that cannot move without spoiling the study's cycles, with the reasons."""
    if not isinstance(study.run, Regenerative) or not _fault_nearby(study, wrt):
        return {}
    return {
        name: f"the cycles regenerate only at this very value of {name!r}; once it moves, {fault}"
        for name in wrt
        if (fault := _fault_nearby(study, [name]))
    }


def fault_at(study: Study, point: Point) -> str:
    """Why the study's cycles are no regenerations at other values, if a trial there shows that."""
    if not isinstance(study.run, Regenerative):
        return ""
    try:
        return _spoiling(_trial(study, {name: x - study.model.parameters[name] for name, x in point.items()}))
    except ModelError:
        return ""


def _fault_nearby(study: Study, wrt: Sequence[str]) -> str:
    """As `fault_at`, a little way off. No two parameters move alike, or equal rates would stay equal."""
    shares = np.random.default_rng(_PILOT_SEED).uniform(0.5, 1.0, len(wrt)).tolist()
    values = [study.model.parameters[name] for name in wrt]
    near = {
        name: share * (_NEAR_STEP * value or _OPENING_STEP)
        for name, share, value in zip(wrt, shares, values, strict=True)
    }
    moves = [near] if wrt else []
    if len(wrt) == 1:  # it may be at the end of its range
        moves += [{wrt[0]: -share * (values[0] or 1.0)} for share in (_OPENING_STEP, _NEAR_STEP)]
    for steps in moves:
        with contextlib.suppress(ModelError):
            fault = _trial(study, steps)
            if not fault or _spoiling(fault):
                return _spoiling(fault)
    if len(wrt) < 2:
        return ""
    half = len(wrt) // 2  # some can move only up, and others only down
    return _fault_nearby(study, wrt[:half]) or _fault_nearby(study, wrt[half:])


def _trial(study: Study, steps: Point) -> str:
    """A fault too rare for some sqrt(n) cycles to show is lost in the error of n."""
    assert isinstance(study.run, Regenerative)
    cycles = _FEWEST_VISITS + 2 * math.isqrt(study.run.cycles)
    return ranges.first_fault(Pass(ranges.moved(study, steps, _PILOT_SEED)), cycles, PILOT_EVENTS)


def _spoiling(fault: str) -> str:
    """The part of a run's error that says why a state is no regeneration, if that is what it says."""
    return "".join(fault.partition("this is no regeneration")[1:])


def _visits(machine: Machine, horizon: float) -> dict[tuple[str | None, Any], int]:
    """Visits in the pilot's second half to each state that no old clock spoils, by any event or by one."""
    path, clocks, lists = machine.path, list(machine.path.clocks), list(machine.path.lists)
    visits: dict[tuple[str | None, Any], int] = defaultdict(int)
    spoiled: set[tuple[str | None, Any]] = set()
    model = machine.layout.model
    period_start = [
        (name, evaluate(x, model)) for name, x in Timetable(model.schedules).period_start().items()
    ]
    # A builder's internal state stays out of the condition, so it must follow from the rest.
    is_shown = [name not in model.internal for name, _ in _cells(machine)]
    shown, first_seen = model.initial.keys() - model.internal, dict[Any, Any]()
    path.until, path.pause_at = horizon, PILOT_EVENTS // 2
    machine.operate(op.ADVANCE)
    for step in range(PILOT_EVENTS // 2 + 1, PILOT_EVENTS):
        machine.step()
        if path.steps < step:
            break
        if not all(_held(machine, name) == value for name, value in period_start):
            continue
        # The run itself checks that the reals are the same too.
        cells = (*whole_array(path.integers), *(header.length for header in lists))
        state = tuple(itertools.compress(cells, is_shown))
        ways = [(None, state), (machine.layout.events[path.fired].name, state)]
        if model.internal and ways[1] not in spoiled:
            rest = machine.layout.state(path, hidden=shown)
            spoiled.update(way for way in ways if first_seen.setdefault(way, rest) != rest)
        if ways[1] not in spoiled and any(
            c.law and c.set_in != step and not c.is_memoryless() for c in clocks
        ):
            spoiled.update(ways)
        for way in ways:
            visits[way] += 1
    return {way: count for way, count in visits.items() if way not in spoiled}


def _held(machine: Machine, name: str) -> float:
    home = machine.layout.homes[name]
    return machine.path.reals[home.at].value if home.is_real else machine.path.integers[home.at]


def _equalities(machine: Machine, state: tuple[int, ...]) -> Iterator[Expr]:
    shown = [cell for name, cell in _cells(machine) if name not in machine.layout.model.internal]
    return (cell == value for cell, value in zip(shown, state, strict=True))


def _cells(machine: Machine) -> Iterator[tuple[str, Expr]]:
    """Each integer of the state, and then each list's length, with its variable."""
    for name, home in machine.layout.homes.items():
        whole = Variable(name)
        for k in range(home.size if home.is_listed or not home.is_real else 0):
            place = whole[k] if home.shape in ("array", "lists") else whole
            yield name, place.length() if home.is_listed else place
