"""Augmented perturbation analysis (Gaivoronski, Shi and Sreenivas 1992): IPA plus a boundary term.

With all other samples fixed, a sample with law F keeps the order of events in an interval (a, b). It adds

    (L(b) F'(b) - L(a) F'(a)) / (F(b) - F(a))

where F' is dF/dθ, and L is the measure in that same order. A choice of probability p adds L p'/p. The mean of
these terms is what IPA misses. `logs` has what a path notes, `intervals` finds (a, b), and `terms` adds up.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np

from gsmp.engine.memory.nodes import TAPE
from gsmp.engine.memory.path import HAS_SPEED, Clock
from gsmp.engine.memory.tangents import ZERO, Dual, Tangent, node_of
from gsmp.engine.paths.machine import Machine
from gsmp.engine.step import operations as op
from gsmp.engine.step.samples import Variate
from gsmp.errors import MethodError, ModelError
from gsmp.estimators.execution.study import Pass, Study
from gsmp.estimators.methods.apa.logs import OrderSpace
from gsmp.estimators.methods.apa.terms import BothParts
from gsmp.estimators.methods.ipa import Perturbations
from gsmp.estimators.methods.method import PATHWISE_PART, Observing, Plan, Reading
from gsmp.estimators.statistics import jackknife
from gsmp.estimators.statistics.measures import Batches
from gsmp.law import Law
from gsmp.laws.base import Simple, Switch
from gsmp.model import Model
from gsmp.runs import Terminating

_NODES_PER_EVENT = 16  # visiting so many costs about as much as an event
_TEST_CONFIDENCE = 0.999
_CARRIED_OVER = "the state carries a time from one cycle into the next; regenerate `on` an event instead"


class Orders(Perturbations):
    """Where L is the same over a sample's whole interval, its term is L times a score."""

    is_driven = closes_cycles = forgets_nodes = True
    services = (op.CDF, op.CDF_SLOPE, op.DENSITY)
    workspace, driver = OrderSpace, BothParts
    work: OrderSpace
    score: Tangent

    def on_time(self, time: Dual, slot: int | None) -> Dual:
        self._keep_order(self.path.now, time)
        return time

    def on_sample(self, sample: Variate) -> None:
        if sample.family.kind == "discrete":
            self.score += sample.score()

    def on_branch(self, probability: Dual) -> None:
        self.score += probability.tangent / probability.value

    def perturbed(self, start: Tangent, sample: Variate) -> Tangent:
        # Given a mixture's choice, which has its score, the variate's law is free of the weights.
        derivative = sample.derivative(with_share=False)
        if sample.family.kind != "continuous" or not self._has_interval(sample):
            return start + derivative
        node, movers = self.nodes.new(start, derivative), dict(sample.moving())
        nodes = [node_of(movers.get(k, ZERO)) for k, _ in enumerate(sample.abc)]
        self.work.log_sample(node, sample.law, sample.value, *sample.abc[:3], *nodes[:3])
        for k, value in enumerate(sample.abc[3:], 3):
            self.work.log_further(k, value, nodes[k])
        return Tangent(node)

    def on_cancel(self, sample: Variate, age: float) -> None:
        """It must stay later than the last event that it outlived."""
        if sample.is_triggered:
            return
        clock, now = self._clock(sample), self.path.now
        # A deterministic delay may be a draw, or a time that is stored.
        delay = Dual(sample.value, sample.derivative() if sample.family.kind == "fixed" else ZERO)
        if sample.kind.traits & HAS_SPEED:
            self._keep_order(Dual(age, clock.work_done(now).tangent), delay)
        else:
            self._keep_order(Dual(age, now.tangent), Dual(delay.value, clock.since.tangent + delay.tangent))
        if sample.family.kind == "continuous" and age > 0.0:
            self.score += sample.survival_score(age, with_support=True)

    def on_cycle_end(self) -> None:
        if not self.path.ends_at_ring:
            self.clocks.cancel_all()

    def on_close(self) -> None:
        self.work.score = node_of(self.score)

    def _clock(self, sample: Variate) -> Clock:
        assert sample.slot is not None
        return self.path.clocks[sample.slot]

    def _keep_order(self, earlier: Dual, later: Dual, loser: Tangent = ZERO) -> None:
        self.work.log_gap(
            later.value - earlier.value, node_of(earlier.tangent), node_of(later.tangent), node_of(loser)
        )

    def _has_interval(self, sample: Variate) -> bool:
        return bool(sample.moving())

    def prepare(self, machine: Machine) -> None:
        program, room = machine.program, machine.rooms.logs
        carried = [*program.tracked, *sorted(program.carried - set(program.tracked))]
        machine.fill("carried", carried)
        machine.work.has_outcomes = max(carried, default=0) >= program.columns.first_outcome
        sizes = {"samples": room, "gaps": room, "heap": room, "tree": room + 1, "held": program.columns.size}
        sizes |= {
            "end_values": 2 * len(carried) * room,
            "parts": (2 * len(program.tracked) + 1) * machine.leaves.count,
        }
        for name, size in sizes.items():
            machine.allocate(name, size)

    def restart(self, machine: Machine) -> None:
        machine.work.sample_count = machine.work.gap_count = machine.work.old_clocks = 0

    def collect(self, machine: Machine) -> dict[str, Any]:
        work = machine.work
        if work.old_clocks:
            raise _no_race(machine.layout.model, "a clock runs on past another's ring")
        parts = machine.leaves.by_direction(machine.take("parts"), 2 * len(machine.program.tracked) + 1)
        found = {"apa": parts, "work": work.visits / _NODES_PER_EVENT, "carried_over": work.carried_over}
        work.visits = work.carried_over = 0
        return found


class Races(Orders):
    """The losers of a race keep their uniforms, so the runner-up moves the end of the winner's interval."""

    race_start: float

    def on_time(self, time: Dual, slot: int | None) -> Dual:
        self.race_start = self.path.now.value
        return super().on_time(time, slot)

    def ring_tangent(self, clock: Clock, sample: Variate) -> Tangent:
        if clock.since.value != self.path.now.value:
            self.work.old_clocks += 1
        return super().ring_tangent(clock, sample)

    def on_cancel(self, sample: Variate, age: float) -> None:
        since = self._clock(sample).since
        if since.value != self.race_start:
            self.work.old_clocks += 1
        self._keep_order(
            Dual(age, self.path.now.tangent), Dual(sample.value, since.tangent), sample.derivative()
        )

    def _has_interval(self, sample: Variate) -> bool:
        return sample.slot is not None or super()._has_interval(sample)


@dataclass(frozen=True)
class APA(Observing):
    """Augmented perturbation analysis. It corrects IPA's bias, for parameters of laws and branches.

    Each derivative has the parts "ipa" and "boundary", and its reason says whether the second differs
    from 0, which is whether IPA alone is biased. `form="race"` is the estimator in section 4 of the paper,
    for models whose clocks are all exponential and all drawn again at each transition. `baseline`
    subtracts the best multiple of the boundary term of a constant, fitted on other paths.
    """

    form: Literal["general", "race"] = "general"
    _: KW_ONLY
    baseline: bool = True

    name = "apa"
    cost, rank = 2.0, 5
    needs_units = is_cross_checked = True

    def __post_init__(self) -> None:
        if self.form not in ("general", "race"):
            raise ModelError(f"form must be 'general' or 'race', got {self.form!r}")

    def plans(self, study: Study, wrt: Sequence[str], of: Sequence[str]) -> list[Plan]:
        return [self._plan(study, wrt, of, TAPE)] if wrt else []

    def with_hooks(self, plain: Pass) -> Pass:
        if self.form == "race":
            _check_races(plain.study)
        return replace(plain, hooks=Races() if self.form == "race" else Orders())

    def read(self, plan: Plan, batches: Sequence[Batches], measure: str) -> Reading:
        (found,), tracked = batches, plan.passes[0].tracked
        pathwise, added, control = np.split(found.sums["apa"], [len(tracked), 2 * len(tracked)], axis=1)
        ipa = found.gradient(measure, pathwise, tracked, plan.wrt)
        boundary = found.gradient(measure, added, tracked, plan.wrt, direct=False)
        if self.baseline:
            boundary = jackknife.controlled(boundary, control, found.sizes)
        reading = Reading(ipa + boundary, {PATHWISE_PART: ipa, "boundary": boundary})
        reading.notes = _bias_tests(boundary, found.sizes, plan.wrt)
        if found.sums["carried_over"].any():
            reading.doubts = dict.fromkeys(plan.wrt, _CARRIED_OVER)
        return reading


def _bias_tests(boundary: np.ndarray, sizes: np.ndarray, wrt: Sequence[str]) -> dict[str, str]:
    """The paper's (5): IPA alone is unbiased if and only if the boundary term has mean zero."""
    critical = jackknife.critical_value(_TEST_CONFIDENCE, len(sizes))
    errors = jackknife.standard_error(boundary, sizes)
    return {
        name: ("IPA alone is biased" if abs(mean) > critical * error else "no bias of IPA alone shows")
        + f" (boundary term {mean + 0.0:.3g}, standard error {error:.2g})"
        for name, mean, error in zip(wrt, boundary[0], errors, strict=True)
        if np.isfinite(mean + error)
    }


def _check_races(study: Study) -> None:
    """Whether the clocks are fresh at each transition is seen as they run."""
    if isinstance(study.run, Terminating) and study.run.horizon is not None:
        raise _no_race(study.model, "the run has a horizon")
    for event in study.model.events.values():
        if not _is_exponential(event.clock):
            raise _no_race(study.model, f"the clock of event {event.name!r} is not exponential")
        if event.speed is not None:
            raise _no_race(study.model, f"event {event.name!r} has a speed")


def _is_exponential(law: Law | None) -> bool:
    if isinstance(law, Switch):
        return all(map(_is_exponential, law.laws))
    return isinstance(law, Simple) and law.family.memoryless


def _no_race(model: Model, cause: str) -> MethodError:
    source = f"{model.source}: " if model.source else ""
    return MethodError(
        f"{source}APA's form 'race' needs every transition to be a race of fresh exponential clocks, "
        f"but {cause}; use the form 'general'"
    )
