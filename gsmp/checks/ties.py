"""Corners of the path itself: ties that have a positive probability, and that a parameter breaks.

Two equal fixed service times in tandem are one: the measure is continuous there but has no derivative. A few
paths are followed with the parameter a little lower, unchanged and a little higher, on the same random
numbers. Unlike the other checks this one samples, so it can miss a tie that is rare or comes late.
"""

from __future__ import annotations

import copy
import math
import random
from collections import Counter
from collections.abc import Hashable, Mapping
from functools import cached_property

from gsmp.checks.execution import Execution
from gsmp.checks.exploration import initial_state
from gsmp.checks.footprints import footprint
from gsmp.checks.sites import END, Node
from gsmp.checks.swaps import ends, restarts
from gsmp.checks.worlds import Store, Unreadable, World
from gsmp.errors import ModelError
from gsmp.model import Event
from gsmp.runs import Terminating
from gsmp.structure import Structure

Marks = dict[tuple[Node, Hashable], float]  # the reals that a path produces, each under its node

_STEP = 1e-8
_PATHS, _EVENTS, _WORK = 8, 60, 60_000
_MOST_TRIALS = 30


class Ties:
    """Tries all parameters at once, and single ones only if that shows a corner."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._by_parameter: dict[str, list[Node]] = {}

    def corners(self, parameter: str) -> list[Node]:
        """The nodes that have a corner or a jump at the present value of `parameter`."""
        if parameter not in self._by_parameter:
            if not self._in_any or len(self._by_parameter) >= _MOST_TRIALS:
                return self._in_any
            self._by_parameter[parameter] = self._corners({parameter: 1.0})
        return self._by_parameter[parameter]

    @cached_property
    def _in_any(self) -> list[Node]:
        source = random.Random(0)
        return self._corners({name: source.uniform(0.5, 2.0) for name in self._structure.model.parameters})

    @cached_property
    def _middle(self) -> Marks:
        return _marks(self._structure, {})

    def _corners(self, direction: Mapping[str, float]) -> list[Node]:
        low, high = (
            _marks(self._structure, {n: side * _STEP * d for n, d in direction.items()}) for side in (-1, 1)
        )
        found: dict[Node, None] = {}
        for mark, middle in self._middle.items():
            if mark in low and mark in high:
                below, above = middle - low[mark], high[mark] - middle
                if abs(above - below) > 0.01 * (abs(above) + abs(below)) + 1e-12 * (1 + abs(middle)):
                    found[mark[0]] = None
        return list(found)


def _marks(structure: Structure, shifts: Mapping[str, float]) -> Marks:
    model, moved = structure.model, copy.copy(structure)
    values = {
        name: value + shifts.get(name, 0.0) * (abs(value) or 1.0) for name, value in model.parameters.items()
    }
    moved.model = model.with_values(values)
    world = World(moved)
    world.most_work = _WORK
    found: Marks = {}
    for world.round in range(_PATHS):
        try:
            _Path(world, found).follow()
        except (Unreadable, ModelError, RecursionError):
            continue
    return found


class _Path:
    def __init__(self, world: World, marks: Marks) -> None:
        self._world, self._marks, self._events = world, marks, world.model.events.values()
        self._view = Execution(world, initial_state(world.structure), 0.0)
        self._left: dict[tuple[Event, int], float] = {}  # the work that remains for each active clock
        self._speeds: dict[tuple[Event, int], float] = {}
        self._drawn: Counter[Hashable] = Counter()
        self._fired: Counter[Hashable] = Counter()
        self._writes = {event: footprint(event, world.structure).writes for event in self._events}

    def follow(self) -> None:
        run = self._world.structure.run
        horizon = (run.horizon if isinstance(run, Terminating) else None) or math.inf
        self._refresh(None)
        for _ in range(_EVENTS):
            now = self._view.now
            due = {
                clock: now + self._left[clock] / speed for clock, speed in self._speeds.items() if speed > 0
            }
            clock = min(due, key=due.__getitem__, default=None)
            if clock is None or due[clock] >= horizon:
                for waiting in due if horizon < math.inf else ():
                    self._note_time(waiting, horizon)
                return self._note(END, None, horizon if horizon < math.inf else now)
            for other, speed in self._speeds.items():
                self._left[other] = max(0.0, self._left[other] - speed * (due[clock] - now))
            self._fire(clock, due[clock])
            if isinstance(run, Terminating) and ends(self._view, clock[0]):
                return self._note(END, None, due[clock])
            self._refresh(clock[0])

    def _note(self, node: Node, label: Hashable, value: float) -> None:
        self._marks[node, (self._world.round, label)] = value

    def _note_time(self, clock: tuple[Event, int], time: float) -> Hashable:
        self._fired[clock] += 1
        label = (clock[0].name, clock[1], self._fired[clock])
        self._note(("time", clock[0].name), label, time)
        return label

    def _fire(self, clock: tuple[Event, int], time: float) -> None:
        label = self._note_time(clock, time)
        del self._left[clock]
        self._view = run = Execution(self._world, self._view.state, time)
        run.fire(*clock, label)
        for k, tally in enumerate(run.tallies):
            if tally.value is not None:
                self._note(("total", tally.name), (label, k), tally.value)
        for name, value in run.state.items():
            if isinstance(value, Store):
                run.state[name] = value = value.settled()
            if name in self._world.structure.reals and name in self._writes[clock[0]]:
                items = (
                    [x for row in value.content or () for x in row] if isinstance(value, Store) else [value]
                )
                self._world.work += len(items) // 4
                stage = (label, self._fired.total())  # a swap with a neighbour is no corner
                self._note(("variable", name), stage, math.fsum(filter(math.isfinite, items)))

    def _refresh(self, fired: Event | None) -> None:
        view, self._speeds = self._view, {}
        for event in self._events:
            for member in range(event.size * (event.clock is not None)):
                clock, active = (event, member), view.holds(event.when, member)
                if not active or (fired is not None and restarts(event, fired)):
                    self._left.pop(clock, None)
                if active and event.clock is not None:
                    if clock not in self._left:
                        self._drawn[clock] += 1
                        label = ("clock", event.name, member, self._drawn[clock])
                        self._left[clock] = self._world.draw(
                            label, event.clock, view.arguments(event.clock, member), True
                        )
                    self._speeds[clock] = 1.0 if event.speed is None else view.read(event.speed, member)
