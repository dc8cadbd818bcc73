"""Second derivatives for the single-server queue by smoothed perturbation analysis (Fu 2005, section 5.2).

The sum of the times in system has the second derivative  sum of X'' terms + sum of h(T) D² K,  the latter
over the ends of busy periods. T is the age of the arrival clock there, h its hazard, D the rate at which the
idle gap closes, and K the number served in the next busy period. In steady state K gives way to its mean.

A node holds first derivatives along some directions, and then the second derivatives along the same.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gsmp.engine.memory.columns import FIRST_INTEGRAL, SPARE
from gsmp.engine.memory.tangents import Dual, Tangent
from gsmp.engine.step.samples import Variate
from gsmp.errors import MethodError
from gsmp.estimators.analyses.reweighting import (
    Point,
    Shifted,
    in_units,
    measures_at,
    pass_over,
    refusal,
    run_passes,
    stored_changes,
)
from gsmp.estimators.execution.study import Pass, Study
from gsmp.estimators.methods.ipa import Perturbations
from gsmp.estimators.methods.method import MOST_DIRECTIONS
from gsmp.estimators.pipeline.request import Options
from gsmp.estimators.statistics import jackknife
from gsmp.expressions import Expr, Functional, Number, Op, Variable, key, parameters_in, walk
from gsmp.laws.base import Simple, padded
from gsmp.model import Event
from gsmp.rewriting import with_parts
from gsmp.runs import Regenerative, Terminating
from gsmp.statements import Assign
from gsmp.static import evaluate, is_static

_MERGED, _SERVED = SPARE


@dataclass(frozen=True)
class Queue:
    """A model that is a single-server queue, with the run and the measures that the method needs."""

    study: Study
    arrive: Event
    depart: Event
    number: Variable

    @property
    def doubt(self) -> str:
        """Why there may be no second derivative, if there is a reason."""
        assert isinstance(self.arrive.clock, Simple) and isinstance(self.depart.clock, Simple)
        for law in (self.arrive.clock, self.depart.clock):
            if not law.family.compiles and any(map(parameters_in, law.arguments)):
                return f"`{law}` is not known to be twice smooth"
        if self.depart.clock.family.kind != "fixed":
            return ""
        model, arrivals = self.study.model, self.arrive.clock
        abc = padded(float(evaluate(x, model)) for x in arrivals.arguments)
        service = evaluate(self.depart.clock.arguments[0], model)
        if any(math.isclose(service, arrivals.family.quantile(u, *abc)) for u in (0.0, 1.0)):
            return "the fixed service time is an end of the arrivals' support, where the measure has a corner"
        return ""


def single_server(study: Study, of: Sequence[str]) -> Queue:
    """Recognise the queue, or say what is amiss."""
    model, run = study.structure.model, study.run

    def amiss(cause: str) -> MethodError:
        return refusal(model, f"second derivatives by spa need a single-server queue, but {cause}")

    if len(model.events) != 2:
        raise amiss("the model does not have just two events, an arrival and a departure")
    for event in model.events.values():
        if event.branches or event.speed is not None or event.restart or event.members:
            raise amiss(f"event {event.name!r} has branches, a speed, restarts or members")
        law = event.clock
        if not (isinstance(law, Simple) and all(map(is_static, law.arguments))):
            raise amiss(f"the clock of {event.name!r} is not one plain law that is free of the state")
    steps = {event.name: _steps(event) for event in model.events.values()}
    depart, arrive = sorted(model.events.values(), key=lambda event: sum(steps[event.name].values()))
    if list(steps[depart.name].values()) != [-1]:
        raise amiss("no event does just `n -= 1` for a counter n")
    n = Variable(*steps[depart.name])
    if key(depart.when) not in map(key, (n > 0, n >= 1, n != 0, n)):
        raise amiss(f"the guard of {depart.name!r} is not `{n} > 0`")
    customers, counters = None, {n.name: 1}
    match arrive.when:
        case Op(name="<", arguments=(Variable(name=name), limit)) if is_static(limit) and name != n.name:
            customers, counters[name] = math.ceil(min(evaluate(limit, model), 2**53)), 1
        case guard if not (is_static(guard) and evaluate(guard, model)):
            raise amiss(f"the guard of {arrive.name!r} is neither absent nor like `arrived < 10`")
    if steps[arrive.name] != counters:
        raise amiss(f"{arrive.name!r} does not just add 1 to {' and '.join(counters)}")
    if any(not isinstance(x := model.initial[name], Number) or x.value != 0 for name in counters):
        raise amiss(f"{' and '.join(counters)} must start at 0")
    assert isinstance(arrive.clock, Simple) and isinstance(depart.clock, Simple)
    if arrive.clock.family.kind != "continuous" or depart.clock.family.kind == "discrete":
        raise amiss("the arrivals' law has no hazard, or the service's is discrete")
    if isinstance(run, Terminating) != (customers is not None) or (
        isinstance(run, Terminating) and (run.horizon or run.stop is not None)
    ):
        raise amiss("the run is neither steady state, nor of a fixed number of customers with no other end")

    twin = model.with_values()
    twin.measures = {name: _with_counts(model.measures[name], customers) for name in of}
    allowed = [Functional("integral", n), *([Functional("elapsed")] if customers is None else [])]
    for name, expr in twin.measures.items():
        for part in walk(expr):
            if isinstance(part, Functional) and part.kind != "count" and key(part) not in map(key, allowed):
                raise amiss(f"measure {name!r} holds `{part}`, not just integral({n}) and counts")
    if not isinstance(run, Terminating):
        cyclic = in_units(study, "spa").run
        assert isinstance(cyclic, Regenerative)
        run = replace(cyclic, when=n == 1, on=arrive.name)
    study = Study(twin, run, study.seed)
    if study.columns.outcomes:
        raise amiss(f"measure {study.columns.outcomes[0].places[0]!r} is not linear in integral({n})")
    return Queue(study, arrive, depart, n)


def _steps(event: Event) -> dict[str, float]:
    """What the event adds to each variable; nothing if it does anything else."""
    found: dict[str, float] = {}
    for statement in event.do:
        match statement:
            case Assign(
                target=Variable(name=name),
                value=Op(name="+" | "-" as sign, arguments=(Variable(name=same), Number(value=step))),
            ) if name == same and isinstance(step, int):
                found[name] = found.get(name, 0) + (step if sign == "+" else -step)
            case _:
                return {}
    return found


def _with_counts(expr: Expr, customers: int | None) -> Expr:
    if customers is not None and isinstance(expr, Functional) and expr.kind == "count":
        return Number(float(max(customers, 0)))
    return with_parts(expr, lambda part: _with_counts(part, customers))


class _Merges(Perturbations):
    """`arrival` is that clock's slot, and `counter` says which integer is the number present."""

    merge: Tangent  # h D², from the end of the last busy period

    def __init__(self, arrival: int, counter: int, terminates: bool) -> None:
        self.arrival, self.counter, self.terminates = arrival, counter, terminates

    @classmethod
    def of(cls, queue: Queue) -> _Merges:
        study = queue.study
        counter = Pass(study).program.layout.homes[queue.number.name].at
        return cls(
            list(study.model.events).index(queue.arrive.name), counter, isinstance(study.run, Terminating)
        )

    def perturbed(self, start: Tangent, sample: Variate) -> Tangent:
        """Add the part of X'' that is quadratic in the arguments' moves, as a difference of exact slopes."""
        if sample.family.kind != "continuous" or not sample.moving():
            return super().perturbed(start, sample)
        bend, half = self.nodes.new(), self.work.width // 2
        for j in range(half):
            move = self._slope(sample, j, 0.0, 0.0)
            self.nodes.row(bend)[half + j] = 0.5 * (
                self._slope(sample, j, 1.0, move) - self._slope(sample, j, -1.0, move)
            )
        return super().perturbed(start, sample) + Tangent(bend)

    def _slope(self, sample: Variate, j: int, step: float, move: float) -> float:
        """X' in direction j, so many steps along that direction."""
        moves = {k: self.nodes.slopes(tangent)[j] for k, tangent in sample.moving()}
        abc = [x + step * moves[k] if k in moves else x for k, x in enumerate(sample.abc)]
        return sum([sample.family.slope(k, sample.value + step * move, *abc) * moves[k] for k in moves])

    def on_time(self, time: Dual, slot: int | None) -> Dual:
        path = self.path
        if slot is not None and slot != self.arrival:
            path.cells[_SERVED].value += 1.0
            if self.terminates:
                path.cells[_MERGED].tangent += self.merge
            if path.integers[self.counter] == 1 and path.clocks[self.arrival].law != 0:
                if self.terminates:
                    self.merge = self._merge_rate(time)
                else:
                    path.cells[_MERGED].tangent += self._merge_rate(time)
        return time

    def _merge_rate(self, time: Dual) -> Tangent:
        """h D², for a busy period that ends at `time`."""
        age, node, half = (
            self.path.clocks[self.arrival].age(time.value),
            self.nodes.new(),
            self.work.width // 2,
        )
        hazard = self.clocks.sample_of(self.arrival, lambda sample: sample.family.hazard(age, *sample.abc))
        if hazard > 0.0:
            closing = self.nodes.slopes(time.tangent - self.clocks.ring_tangent(self.arrival, age))
            for j in range(half):
                self.nodes.row(node)[half + j] = hazard * closing[j] * closing[j]
        return Tangent(node)


def smoothed(queue: Queue, points: Sequence[Point], options: Options, warnings: Sequence[str]) -> Shifted:
    """The measures to second order at `points`, which come in pairs on opposite sides of the nominal one."""
    study, of = queue.study, list(queue.study.model.measures)
    changes, tracked = stored_changes(study, points), [*study.tracked(of), *SPARE]
    first, second = (changes[:, ::2] - changes[:, 1::2]) / 2, changes[:, ::2] + changes[:, 1::2]
    room = MOST_DIRECTIONS // 2
    tables = [
        _side_by_side(first[:, k : k + room], second[:, k : k + room])
        for k in range(0, len(points) // 2, room)
    ]
    passes = [pass_over(study, _Merges.of(queue), tracked, table) for table in tables]
    nominal, sums = run_passes(study, passes, options, warnings)
    sizes, totals = sums[0]["units"], jackknife.left_out(sums[0]["columns"])
    units, halves = jackknife.left_out(sizes), [np.split(each["rows"], 2, axis=2) for each in sums]
    slopes, bends = np.zeros((2, *totals.shape, len(points) // 2))
    for found, parts in zip((slopes, bends), zip(*halves, strict=True), strict=True):
        found[:, tracked] = jackknife.left_out(np.concatenate(parts, axis=2))[:, :, : len(points) // 2]
    if study.columns.integral_count:
        served = 1.0 if isinstance(study.run, Terminating) else (totals[:, _SERVED] / units)[:, None]
        bends[:, FIRST_INTEGRAL] += bends[:, _MERGED] * served
    moved = (totals + (-1) ** j * slopes[..., j // 2] + bends[..., j // 2] / 2 for j in range(len(points)))
    each = [measures_at(study, point, of, x, units, sizes) for point, x in zip(points, moved, strict=True)]
    return Shifted(nominal, {name: np.stack([found[name] for found in each], axis=1) for name in of})


def _side_by_side(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two halves of at least three directions each, so that no padding comes after them."""
    padding = ((0, 0), (0, max(0, 3 - first.shape[1])))
    return np.hstack([np.pad(first, padding), np.pad(second, padding)])
