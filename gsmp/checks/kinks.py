"""Corners in what is computed from the state, such as `max(x, 0)` where x = S - 3 and S is 3.

Each path is followed three times on the same random numbers, with the parameter a little lower, unchanged and
a little higher. It is steered towards the corners of min, max and abs, so it finds far ones too. This is a
search, and can miss some.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from gsmp.checks.corners import KINKED
from gsmp.checks.domains import Domain, State, Term, Uninterpretable
from gsmp.checks.exploration import initial_state
from gsmp.checks.interpreter import Interpreter
from gsmp.checks.sites import Node
from gsmp.checks.swaps import Clock, ends, restarts
from gsmp.checks.ties import Ties, shifted
from gsmp.errors import ModelError
from gsmp.expressions import Expr, Functional, Op, Quantile, Variable, key, walk
from gsmp.laws.base import Law, Simple, components
from gsmp.model import Event
from gsmp.rewriting import with_functionals
from gsmp.runs import Terminating
from gsmp.structure import Structure

_STEP = 1e-8
_PATHS, _WORK = 8, 50_000  # the work is for each of the three values
_CHOICES, _PATIENCE = 6, 60  # events tried in each state; steps without getting nearer to a corner


class Kinks(Ties):
    """Searches steered paths where `Ties` samples plain ones."""

    def _corners(self, direction: Mapping[str, float]) -> list[Node]:
        walkers = [
            _Walker(shifted(self._structure, {name: side * _STEP * d for name, d in direction.items()}))
            for side in (-1, 0, 1)
        ]
        found: dict[Node, None] = {}
        for path in range(_PATHS):
            for walker in walkers:
                walker.round = path
            with contextlib.suppress(Uninterpretable, ModelError):
                for points in _steered(walkers):
                    found |= dict.fromkeys(_cornered(points))
        return list(found)


@dataclass
class _Point:
    """A path just after a transition, and what was computed in that transition."""

    state: State
    now: float = 0.0
    due: dict[Clock, float] = field(default_factory=dict)
    sums: dict[Functional, float] = field(default_factory=dict)
    ranked: dict[Functional, list[float]] = field(default_factory=dict)  # the values behind each percentile
    integrands: dict[Functional, float] = field(default_factory=dict)
    choices: list[Clock] = field(default_factory=list)  # the clocks that can fire next, earliest first
    gaps: list[tuple[Expr, float]] = field(default_factory=list)  # to the corner of each min, max and abs
    values: list[tuple[Node, float]] = field(default_factory=list)


def _steered(walkers: Sequence[_Walker]) -> Iterator[list[_Point]]:
    """The points of one path, and those next to it. It takes the first event that nears a corner."""
    points = [walker.start() for walker in walkers]
    nearest: dict[Expr, float] = {}
    _comes_nearer(points, nearest)
    yield points
    step = last_progress = 0
    while points[1].choices and step < last_progress + _PATIENCE:
        step, tried = step + 1, []
        for clock in points[1].choices[:_CHOICES]:
            if any(clock not in point.due for point in points):
                return
            after = [walker.fire(point, clock, step) for walker, point in zip(walkers, points, strict=True)]
            yield after
            tried.append(after)
            if _comes_nearer(after, nearest):
                tried, last_progress = [after], step
                break
        points = tried[0]


def _comes_nearer(points: Sequence[_Point], nearest: dict[Expr, float]) -> bool:
    """Whether a gap that the parameter moves is the least so far. Updates `nearest`."""
    is_nearer = False
    for (expr, gap), (_, moved) in zip(points[1].gaps, points[2].gaps, strict=False):
        if gap != moved and abs(gap) < nearest.get(expr, math.inf):
            nearest[expr], is_nearer = abs(gap), True
    return is_nearer


def _cornered(points: Sequence[_Point]) -> Iterator[Node]:
    if len({tuple(node for node, _ in point.values) for point in points}) > 1:
        return  # the paths have parted at a comparison, which other checks see
    for (node, low), (_, middle), (_, high) in zip(*(point.values for point in points), strict=True):
        below, above = middle - low, high - middle
        if abs(above - below) > 0.01 * (abs(above) + abs(below)) + 1e-12 * (1 + abs(middle)):
            yield node


class _Walker(Domain):
    """Makes the transitions of one path. Any event but a timer may be made to fire late."""

    most_work = _WORK

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        model = structure.model
        self._is_finite = isinstance(structure.run, Terminating)
        self._horizon = (
            structure.run.horizon if isinstance(structure.run, Terminating) else None
        ) or math.inf
        self._timers = {event for event in model.events.values() if _is_timer(event)}
        self._functionals = {
            name: [part for part in walk(expr) if isinstance(part, Functional)]
            for name, expr in model.measures.items()
            if not isinstance(expr, Quantile)
        }
        self._outcomes = {name: _in_functionals(model.measures[name]) for name in self._functionals}
        self._point, self._event = _Point({}), ""

    def operate(self, expr: Op, *terms: Term) -> Term:
        if expr.name in KINKED:
            self._point.gaps.append((expr, terms[0] - sum(terms[1:])))
        return super().operate(expr, *terms)

    def draw(self, label: Hashable, law: Law, arguments: Sequence[Term], is_real: bool) -> Term:
        self._point.values += [(("time", self._event), argument) for argument in arguments]
        return super().draw(label, law, arguments, is_real)

    def start(self) -> _Point:
        self._point = point = _Point(initial_state(self.structure))
        self._set_clocks({}, None, 0)
        self._measure(has_stopped=False)
        return point

    def fire(self, before: _Point, clock: Clock, step: int) -> _Point:
        event, self._event = clock[0], clock[0].name
        now = before.due[clock] if event in self._timers else max(before.due[clock], before.now)
        self._point = point = _Point({}, now, sums=dict(before.sums))
        run = Interpreter(self, before.state, now)
        run.fire(*clock, step)
        point.state = run.state
        point.values += [(("branch", event.name), probability) for probability in run.probabilities[step]]
        point.values += [(("total", t.name), t.value) for t in run.tallies if t.value is not None]
        for part in {part for parts in self._functionals.values() for part in parts}:
            self.spend()
            gain = before.integrands.get(part, 0.0) * (now - before.now)
            tallies = [t for t in run.tallies if t.name == part.source and part.member in (None, t.member)]
            for tally in tallies:
                gain += 1 if part.kind == "count" else tally.value or 0
            point.sums[part] = point.sums.get(part, 0.0) + gain
            if part.level is not None:
                values = point.ranked[part] = sorted(
                    before.ranked.get(part, []) + [t.value or 0 for t in tallies]
                )
                point.sums[part] = values[math.ceil(len(values) * part.level / 100) - 1] if values else 0.0
        has_stopped = self._is_finite and ends(run, event)
        if not has_stopped:
            self._set_clocks({other: due for other, due in before.due.items() if other != clock}, event, step)
        self._measure(has_stopped)
        return point

    def _set_clocks(self, running: Mapping[Clock, float], fired: Event | None, step: int) -> None:
        point = self._point
        view = Interpreter(self, point.state, point.now)
        for event in self.model.events.values():
            for member in range(event.size):
                if event.speed is not None and view.holds(event.when, member):
                    point.values.append((("time", event.name), view.read(event.speed, member)))
                if event.clock is None or not view.runs(event, member):
                    continue
                if (event, member) in running and not (fired and restarts(event, fired)):
                    point.due[event, member] = running[event, member]
                    continue
                self._event, label = event.name, (event.name, member, step)
                delay = self.draw(label, event.clock, view.arguments(event.clock, member, label), True)
                if event not in self._timers:  # its timing is rough, and so must make no ties
                    delay *= self._random((label, "rough")).uniform(0.9, 1.1)
                    delay /= 1.0 if event.speed is None else view.read(event.speed, member)
                point.due[event, member] = point.now + delay

    def _measure(self, has_stopped: bool) -> None:
        """Note each integrand if the state can last, and each measure if the path can end here."""
        point, horizon = self._point, self._horizon
        next_timer = min((due for (e, _), due in point.due.items() if e in self._timers), default=math.inf)
        due = sorted(point.due.items(), key=lambda item: item[1])
        point.choices = [clock for clock, time in due if time <= next_timer and time < horizon]
        can_last = not has_stopped and next_timer > point.now + 100 * _STEP * point.now
        can_end = has_stopped or not point.due or next_timer >= horizon < math.inf
        end = point.now if has_stopped or horizon == math.inf else horizon
        for name in self._functionals:
            with contextlib.suppress(Uninterpretable):  # such as a mean over nothing so far
                functionals = self._read_functionals(name, end, can_last)
                if self._is_finite:  # otherwise a measure is a function of means, which tie with nothing
                    outcome = Interpreter(self, functionals, end).read(self._outcomes[name])
                    if can_end:
                        point.values.append((("measure", name), outcome))

    def _read_functionals(self, measure: str, end: float, can_last: bool) -> State:
        """What the functionals of `measure` come to if nothing more happens until `end`."""
        point, found = self._point, {}
        for part in self._functionals[measure]:
            value = end if part.kind == "elapsed" else point.sums.get(part, 0.0)
            if part.argument is not None:
                level = Interpreter(self, point.state, end).read(part.argument)
                value = level if part.kind == "final" else value + level * (end - point.now)
            if part.kind == "integral":
                point.integrands[part] = level
                if can_last:
                    point.values.append((("measure", measure), level))
            found[str(key(part))] = value
        return found


def _is_timer(event: Event) -> bool:
    """Whether its firing time is known when its clock is set, and comes from no density."""
    laws = components(event.clock) if event.clock else ()
    return event.speed is None and not any(
        isinstance(law, Simple) and law.family.kind == "continuous" for law in laws
    )


def _in_functionals(measure: Expr) -> Expr:
    """`measure` with a variable in place of each functional."""
    return with_functionals(measure, lambda part: Variable(str(key(part))))
