"""Corners of the path itself: ties that have a positive probability, and that a parameter breaks.

Two equal fixed service times in tandem are one: the measure is continuous there but has no derivative. A few
paths are followed with the parameter a little lower, unchanged and a little higher, on the same random
numbers. Some take their samples from the tails, to reach timers that a rare event starts or a frequent one
cancels. Unlike the other checks this one samples, so it can miss a tie that is rare or comes late.
"""

from __future__ import annotations

import contextlib
import copy
import itertools
import math
import random
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property

from gsmp.checks.cover import has_hazard
from gsmp.checks.domains import Domain, Term, Uninterpretable, numbers_in
from gsmp.checks.exploration import initial_state
from gsmp.checks.footprints import footprint
from gsmp.checks.interpreter import Interpreter
from gsmp.checks.sites import END, Node
from gsmp.checks.swaps import ends, restarts
from gsmp.errors import ModelError
from gsmp.expressions import Expr, Functional, walk
from gsmp.laws.base import Law, Simple, padded
from gsmp.model import Event, Model
from gsmp.runs import Terminating, warmup_of
from gsmp.structure import Structure

Marks = dict[tuple[Node, Hashable], float]  # the reals that a path produces, each under its node

_STEP = 1e-8
_GAP = 1e-5  # a share of the time so far, and more than a step opens between tied events
_PATHS, _EVENTS, _WORK = 8, 60, 60_000
_LOW_SHARES = (1.0, 0.0, 0.7, 0.3, 0.5, 0.5)  # one for each path whose samples come from the tails
_MOST_TRIALS, _MOST_INTEGRALS = 30, 30
_END_TRIALS, _FIRST_SAMPLES = 24, 4


class Ties:
    """Tries all parameters at once, and single ones only if that shows a corner."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._by_parameter: dict[str, list[Node]] = {}
        self._meets_end: dict[str, bool] = {}

    def corners(self, parameter: str) -> list[Node]:
        """The nodes that have a corner or a jump at the present value of `parameter`."""
        if parameter not in self._by_parameter:
            if not self._in_any or len(self._by_parameter) >= _MOST_TRIALS:
                return self._in_any
            self._by_parameter[parameter] = self._corners({parameter: 1.0})
        return self._by_parameter[parameter]

    def reaches(self, event: str) -> bool:
        """Whether `event` fires on some path of the search."""
        return any(node == ("time", event) for node, _ in self._middle)

    def meets_end(self, parameter: str) -> bool:
        """Whether `parameter` moves an end of a law's range across a point where the path jumps."""
        if parameter not in self._meets_end:
            domains = [_AtEnd(shifted(self._structure, {parameter: side * _STEP})) for side in (-1, 1)]
            self._meets_end[parameter] = any(
                _differ(*(domain.trace(trial) for domain in domains)) for trial in range(_END_TRIALS)
            )
        return self._meets_end[parameter]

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


def shifted(structure: Structure, shifts: Mapping[str, float]) -> Structure:
    model, moved = structure.model, copy.copy(structure)
    values = {
        name: value + shifts.get(name, 0.0) * (abs(value) or 1.0) for name, value in model.parameters.items()
    }
    moved.model = model.with_values(values)
    return moved


def _marks(structure: Structure, shifts: Mapping[str, float]) -> Marks:
    domain = Domain(shifted(structure, shifts))
    domain.most_work = _WORK
    found: Marks = {}
    has_timers = not all(has_hazard(event.clock) for event in structure.model.events.values())
    for domain.round, domain.low_share in enumerate([None] * _PATHS + [*_LOW_SHARES] * has_timers):
        if domain.low_share is not None:
            domain.most_work = domain.work + _WORK // _PATHS
        with contextlib.suppress(Uninterpretable, ModelError, RecursionError):
            _Path(domain, found).follow()
    return found


def _integrands(model: Model) -> Iterator[tuple[str, Expr]]:
    for name, measure in model.measures.items():
        for part in walk(measure):
            if isinstance(part, Functional) and part.kind == "integral" and part.argument is not None:
                yield name, part.argument


def _differ(low: Sequence[float], high: Sequence[float]) -> bool:
    return not all(math.isclose(a, b, rel_tol=1e-5, abs_tol=1e-5) for a, b in zip(low, high, strict=False))


class _AtEnd(Domain):
    """Puts one sample of a path, from a law whose range can move, at an end of that range."""

    most_work = _WORK
    _waiting, _level = 0, 0.0  # how many such samples come first, and the level of the end

    def trace(self, trial: int) -> list[float]:
        self.round, self._waiting = trial, trial // 2 % _FIRST_SAMPLES
        self._level = 1 - 1e-12 if trial % 2 else 1e-12
        path = _Path(self, {})
        with contextlib.suppress(Uninterpretable, ModelError, RecursionError):
            path.follow()
            path.trace.append(math.inf)
        return path.trace

    def _sample(self, law: Law, values: list[Term], source: random.Random) -> float:
        sample = super()._sample(law, values, source)
        if not isinstance(law, Simple) or law.family.kind != "continuous" or all(law.family.has_score):
            return sample
        self._waiting -= 1
        family, arguments = law.family, padded(map(float, values))
        if self._waiting != -1:
            return sample
        end = family.quantile(self._level, *arguments)
        has_density = family.density(end, *arguments) * abs(end - family.quantile(0.5, *arguments)) > 1e-3
        return end if has_density else sample


class _Path:
    """Fills `marks`, and keeps in `trace` which events fired and what they left."""

    def __init__(self, domain: Domain, marks: Marks) -> None:
        self._domain, self._marks, self._events = domain, marks, domain.model.events.values()
        self._view = Interpreter(domain, initial_state(domain.structure), 0.0)
        self._left: dict[tuple[Event, int], float] = {}  # the work that remains for each active clock
        self._speeds: dict[tuple[Event, int], float] = {}
        self._drawn: Counter[Hashable] = Counter()
        self._fired: Counter[Hashable] = Counter()
        self._writes = {event: footprint(event, domain.structure).writes for event in self._events}
        self.trace: list[float] = []
        # Where two clocks without hazards tie, an integral can have a corner although they commute.
        self._areas: dict[tuple[str, Expr], float] = {}
        self._records: dict[str, list[float]] = {}  # so can a total, if the later of the two adds to it
        self._can_tie = sum(event.size for event in self._events if not has_hazard(event.clock)) > 1
        if self._can_tie:
            self._areas = dict.fromkeys(itertools.islice(_integrands(domain.model), _MOST_INTEGRALS), 0.0)

    def follow(self) -> None:
        run = self._domain.structure.run
        horizon = (run.horizon if isinstance(run, Terminating) else None) or math.inf
        self._refresh(None)
        for _ in range(_EVENTS):
            now = self._view.now
            due = {
                clock: now + self._left[clock] / speed for clock, speed in self._speeds.items() if speed > 0
            }
            clock = min(due, key=due.__getitem__, default=None)
            if clock is None or due[clock] >= horizon:
                self._integrate(horizon - now if horizon < math.inf else 0.0, END)
                for waiting in due if horizon < math.inf else ():
                    self._note_time(waiting, horizon)
                return self._note(END, None, horizon if horizon < math.inf else now)
            for other, speed in self._speeds.items():
                self._left[other] = max(0.0, self._left[other] - speed * (due[clock] - now))
            is_untied = has_hazard(clock[0].clock)
            self._integrate(
                due[clock] - now, (clock[0].name, clock[1], self._fired[clock]) if is_untied else None
            )
            self._fire(clock, due[clock])
            if isinstance(run, Terminating) and ends(self._view, clock[0]):
                self._integrate(0.0, END)
                return self._note(END, None, due[clock])
            self._refresh(clock[0])

    def _note(self, node: Node, label: Hashable, value: float) -> None:
        self._marks[node, (self._domain.round, label)] = value

    def _integrate(self, span: float, label: Hashable) -> None:
        """Let time pass. With a `label`, note each integral so far under its measure."""
        work = self._domain.work
        for k, (measure, integrand) in enumerate(self._areas):
            with contextlib.suppress(Uninterpretable):
                self._areas[measure, integrand] += span * self._view.read(integrand)
            if label is not None:
                self._note(("measure", measure), (label, k), self._areas[measure, integrand])
        if self._can_tie and (label == END or span > _GAP * self._view.now):
            for name, values in self._records.items():
                self._note(("total", name), len(values), sum(values))
        self._domain.work = work  # the search goes as far, however many measures there are

    def _note_time(self, clock: tuple[Event, int], time: float) -> Hashable:
        self._fired[clock] += 1
        label = (clock[0].name, clock[1], self._fired[clock])
        self._note(("time", clock[0].name), label, time)
        if warmup := warmup_of(self._domain.structure.run):
            self._note(("time", clock[0].name), (label, "counted"), max(time, warmup))
            self.trace.append(time >= warmup)
        return label

    def _fire(self, clock: tuple[Event, int], time: float) -> None:
        label = self._note_time(clock, time)
        del self._left[clock]
        self._view = run = Interpreter(self._domain, self._view.state, time)
        run.fire(*clock, label)
        self.trace += [list(self._events).index(clock[0]), clock[1], *(t.value or 0 for t in run.tallies)]
        for k, tally in enumerate(run.tallies):
            if tally.value is not None:
                self._note(("total", tally.name), (label, k), tally.value)
                self._records.setdefault(tally.name, []).append(tally.value)
        for name, value in run.state.items():
            if name not in self._writes[clock[0]]:
                continue
            items = numbers_in(value)
            self.trace += [len(items), total := math.fsum(filter(math.isfinite, items))]
            if name in self._domain.structure.reals:
                self._domain.work += len(items) // 4
                stage = (label, self._fired.total())  # a swap with a neighbour is no corner
                self._note(("variable", name), stage, total)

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
                        self._left[clock] = self._delay(event.clock, member, label)
                    self._speeds[clock] = 1.0 if event.speed is None else view.read(event.speed, member)

    def _delay(self, law: Law, member: int, label: Hashable) -> float:
        domain = self._domain
        domain.favours_tails = True
        try:
            arguments = self._view.arguments(law, member, label)
        finally:
            domain.favours_tails = False
        return domain.draw(label, law, arguments, True)
