"""States that a model can reach if any running clock may expire next. They give witnesses, never proofs."""

from __future__ import annotations

import heapq
import itertools
import random
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

from gsmp.checks.domains import Domain, ListValue, State, Uninterpretable
from gsmp.checks.interpreter import Interpreter
from gsmp.checks.swaps import Clock, ends
from gsmp.errors import ModelError
from gsmp.runs import Terminating
from gsmp.static import evaluate
from gsmp.structure import Structure

_NEAR, _FAR = 60, 140  # how many states to take next to the start, and on random walks
_FARTHEST, _PATIENCE = 10_000, 150  # of a target worth heading for; states tried without getting nearer
_WIDTH = 12  # successors of one state
_STEP_WORK, _SAMPLE_WORK, _SEARCH_WORK, _TOTAL_WORK = 50_000, 100_000, 400_000, 3_000_000


@dataclass(frozen=True, eq=False)
class Visit:
    """A state, the time at which it was entered, and the clocks that run in it."""

    state: State
    now: float
    clocks: list[Clock]


class Exploration:
    """Seeded and bounded by a count of work, so that it always gives the same states."""

    def __init__(self, structure: Structure) -> None:
        self.domain, self._structure = Domain(structure), structure
        self.domain.most_work = _TOTAL_WORK
        self._random = random.Random(0)
        self.start = initial_state(structure)
        self._sample: list[Visit] | None = None

    def sample(self) -> list[Visit]:
        """The states next to the start, nearest first, and then some further out."""
        if self._sample is None:
            self._sample = list(itertools.islice(self._search(lambda state: 0, _SAMPLE_WORK), _NEAR))
            limit, visits = self.domain.work + _SAMPLE_WORK, self._sample[-1:]
            for _ in range(_FAR if len(self._sample) == _NEAR else 0):
                visits = list(itertools.islice(self._successors(visits[0]), 1)) or self._sample[:1]
                self._sample += visits
                if self.domain.work > limit:
                    break
        return self._sample

    def towards(self, target: dict[str, Any]) -> Iterator[Visit]:
        """States ever nearer to `target` in its integers and the lengths of its lists."""
        wanted = {name: self._outline(name, value) for name, value in target.items()}

        def distance(state: State) -> float:
            outlines = ((self._outline(name, plain(state[name])), goal) for name, goal in wanted.items())
            return sum(abs(a - b) for found, goal in outlines for a, b in zip(found, goal, strict=False))

        nearest, idle = distance(self.start), 0
        for visit in self._search(distance, _SEARCH_WORK) if nearest <= _FARTHEST else ():
            yield visit
            nearest, idle = (gap, 0) if (gap := distance(visit.state)) < nearest else (nearest, idle + 1)
            if idle > _PATIENCE:
                return

    def _search(self, distance: Callable[[State], float], budget: int) -> Iterator[Visit]:
        limit, order = self.domain.work + budget, itertools.count(1)
        try:
            pending = [(0.0, 0, self._visit(self.start, 0.0))]
        except Uninterpretable:
            return
        seen = {self._key(self.start)}
        while pending and self.domain.work < limit:
            yield (visit := heapq.heappop(pending)[2])
            for after in itertools.islice(self._successors(visit), _WIDTH):
                if (known := self._key(after.state)) not in seen:
                    seen.add(known)
                    heapq.heappush(pending, (distance(after.state), next(order), after))
                if self.domain.work > limit:
                    return

    def _successors(self, visit: Visit) -> Iterator[Visit]:
        tries = [clock for clock in visit.clocks for _ in range(1 + len(clock[0].branches))]
        self._random.shuffle(tries)
        for event, member in tries:
            self.domain.round += 1
            try:
                with self.domain.limited(_STEP_WORK):
                    run = Interpreter(self.domain, visit.state, visit.now + 1.0)
                    run.fire(event, member, 0)
                if isinstance(self._structure.run, Terminating) and ends(run, event):
                    continue
                after = self._visit(run.state, run.now)
            except Uninterpretable:
                if self.domain.work > self.domain.most_work:
                    return
                continue
            yield after

    def _visit(self, state: State, now: float) -> Visit:
        lists = [value.content or () for value in state.values() if isinstance(value, ListValue)]
        self.domain.spend(sum(len(row) + 1 for rows in lists for row in rows) // 16)
        view, events = Interpreter(self.domain, state, now), self._structure.model.events.values()
        return Visit(state, now, [(e, k) for e in events for k in range(e.size) if view.runs(e, k)])

    def _key(self, state: State) -> Hashable:
        return tuple(self._outline(name, plain(value)) for name, value in state.items())

    def _outline(self, name: str, value: Any) -> tuple[int, ...]:
        """The integers in a value: itself, the items of an array, or the lengths of lists."""
        shape = self._structure.shapes[name]
        if shape in ("list", "lists"):
            return tuple(map(len, value))
        return () if name in self._structure.reals else (value,) if shape == "number" else tuple(value[0])


def initial_state(structure: Structure) -> State:
    """The state at time 0."""
    model = structure.model
    state: State = {}
    for name, shape in structure.shapes.items():
        initial: Any = model.initial[name]
        if shape == "number":
            state[name] = evaluate(initial, model)
        else:
            rows = initial if shape == "lists" else [initial]
            state[name] = ListValue.of(tuple(tuple(evaluate(item, model) for item in row) for row in rows))
    return state


def may_end_at_start(structure: Structure) -> bool:
    """Whether the stop or regeneration condition holds in the initial state, or that cannot be told."""
    try:
        view = Interpreter(Domain(structure), initial_state(structure), 0.0)
        return structure.ending is not None and view.holds(structure.ending)
    except (Uninterpretable, ModelError):
        return True


def plain(value: Any) -> Any:
    """A number, or the rows of a list."""
    return value.content if isinstance(value, ListValue) else value
