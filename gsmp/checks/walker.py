"""A path whose next event is chosen from outside, and the reals that each transition computes."""

from __future__ import annotations

import contextlib
import math
import random
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gsmp.checks.corners import KINKED
from gsmp.checks.cover import has_hazard
from gsmp.checks.domains import Domain, State, Term, Uninterpretable, numbers_in
from gsmp.checks.exploration import initial_state
from gsmp.checks.footprints import footprint
from gsmp.checks.interpreter import Interpreter
from gsmp.checks.sites import Node
from gsmp.checks.swaps import Clock, ends, restarts
from gsmp.expressions import COMPARISONS, Expr, Functional, Op, Quantile, Variable, key, walk
from gsmp.laws.base import Law
from gsmp.model import Event
from gsmp.rewriting import with_functionals
from gsmp.runs import Terminating
from gsmp.structure import Structure

STEP = 1e-8  # the share by which a parameter differs between paths that are compared


class _Reading(NamedTuple):
    """An active clock. A timer is one whose sample, `delay`, came from no density."""

    left: float
    delay: float
    is_timer: bool
    speed: float

    def after(self, span: float) -> _Reading:
        return self._replace(left=self.left - self.speed * span)


@dataclass
class Point:
    """A path just after a transition, and what was computed in that transition."""

    state: State
    now: float = 0.0
    clocks: dict[Clock, _Reading] = field(default_factory=dict)  # the active ones, paused or not
    due: dict[Clock, float] = field(default_factory=dict)  # of those that run
    sums: dict[Functional, float] = field(default_factory=dict)
    ranked: dict[Functional, list[float]] = field(default_factory=dict)  # the values behind each percentile
    integrands: dict[Functional, float] = field(default_factory=dict)
    choices: list[Clock] = field(default_factory=list)  # the clocks that can fire next, earliest first
    timers: list[Clock] = field(default_factory=list)  # those among them whose sample has no density
    gaps: list[tuple[Expr, float]] = field(default_factory=list)  # to the corner of each min, max and abs
    values: list[tuple[Node, float]] = field(default_factory=list)
    comparisons: list[tuple[Node, float]] = field(default_factory=list)  # the difference of the two sides


class Walker(Domain):
    """Makes the transitions of one path. Any clock but a timer may be made to fire late."""

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        model = structure.model
        self._is_finite = isinstance(structure.run, Terminating)
        self._horizon = (
            structure.run.horizon if isinstance(structure.run, Terminating) else None
        ) or math.inf
        self._stored = {
            event: sorted(name for name in footprint(event, structure).writes if name in structure.reals)
            for event in model.events.values()
            if not has_hazard(event.clock)
        }
        measures = {
            name: expr.argument if isinstance(expr, Quantile) else expr
            for name, expr in model.measures.items()
        }
        self._functionals = {
            name: [part for part in walk(expr) if isinstance(part, Functional)]
            for name, expr in measures.items()
        }
        self._outcomes = {name: _in_functionals(expr) for name, expr in measures.items()}
        self._point, self._event, self._has_density = Point({}), "", False

    def operate(self, expr: Op, *terms: Term) -> Term:
        if expr.name in KINKED:
            self._point.gaps.append((expr, terms[0] - sum(terms[1:])))
        elif expr.name in COMPARISONS:
            self._point.comparisons.append((("comparison", key(expr)), terms[0] - terms[1]))
        return super().operate(expr, *terms)

    def draw(self, label: Hashable, law: Law, arguments: Sequence[Term], is_real: bool) -> Term:
        self._point.values += [(("time", self._event), argument) for argument in arguments]
        return super().draw(label, law, arguments, is_real)

    def _sample(self, law: Law, values: list[Term], source: random.Random) -> float:
        self._has_density = has_hazard(law)  # the last call is for the part of a mixture that was picked
        return super()._sample(law, values, source)

    def start(self) -> Point:
        self._point = point = Point(initial_state(self.structure))
        self._set_clocks({}, None, 0)
        self._measure(has_stopped=False)
        return point

    def fire(self, before: Point, clock: Clock, step: int) -> Point:
        event, self._event = clock[0], clock[0].name
        now = before.due[clock]
        self._point = point = Point({}, now, sums=dict(before.sums))
        run = Interpreter(self, before.state, now)
        run.fire(*clock, step)
        point.state = run.state
        point.values += [(("branch", event.name), probability) for probability in run.probabilities[step]]
        point.values += [(("total", t.name), t.value) for t in run.tallies if t.value is not None]
        for name in self._stored.get(event, ()):
            items = numbers_in(run.state[name])
            self.spend(len(items) // 4)
            point.values.append((("variable", name), math.fsum(filter(math.isfinite, items))))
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
            span = now - before.now
            running = {other: each.after(span) for other, each in before.clocks.items() if other != clock}
            self._set_clocks(running, event, step)
        self._measure(has_stopped)
        return point

    def _set_clocks(self, running: Mapping[Clock, _Reading], fired: Event | None, step: int) -> None:
        point = self._point
        view = Interpreter(self, point.state, point.now)
        for event in self.model.events.values():
            for member in range(event.size):
                if event.clock is None or not view.holds(event.when, member):
                    continue
                clock, label, speed = (event, member), (event.name, member, step), 1.0
                if event.speed is not None:
                    speed = view.read(event.speed, member)
                    point.values.append((("time", event.name), speed))
                if clock in running and not (fired and restarts(event, fired)):
                    left, delay, is_timer, _ = running[clock]
                else:
                    self._event = event.name
                    delay = self.draw(label, event.clock, view.arguments(event.clock, member, label), True)
                    left, is_timer = delay, not self._has_density
                    if not is_timer:  # its timing is rough, and so must make no ties
                        left *= self._random((label, "rough")).uniform(0.9, 1.1)
                if left <= 0 and not is_timer:  # passed over; firing at once would tie it with this instant
                    left = delay * self._random((label, "late")).uniform(0.1, 0.5)
                point.clocks[clock] = _Reading(left, delay, is_timer, speed)
                if speed > 0:
                    point.due[clock] = point.now + left / speed

    def _measure(self, has_stopped: bool) -> None:
        """Note each integrand if the state can last, and each measure if the path can end here."""
        point, horizon = self._point, self._horizon
        next_timer = min((t for c, t in point.due.items() if point.clocks[c].is_timer), default=math.inf)
        due = sorted(point.due.items(), key=lambda item: item[1])
        point.choices = [clock for clock, time in due if time <= next_timer and time < horizon]
        point.timers = [clock for clock in point.choices if point.clocks[clock].is_timer]
        can_last = not has_stopped and next_timer > point.now + 100 * STEP * point.now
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


def _in_functionals(measure: Expr) -> Expr:
    """`measure` with a variable in place of each functional."""
    return with_functionals(measure, lambda part: Variable(str(key(part))))
