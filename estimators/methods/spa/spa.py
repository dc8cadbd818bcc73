"""Smoothed perturbation analysis (Gong and Ho 1987; Fu and Hu 1992): IPA plus a term for each boundary.

`swaps` has the terms for pairs of events, `roots` those for comparisons, and `forking` those for branches.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from gsmp.checks.cover import has_hazard, ignored_pairs, stamping_events
from gsmp.checks.pieces import PIECEWISE
from gsmp.checks.sites import Place
from gsmp.checks.validity import Validity, Verdict
from gsmp.engine.memory.path import RUNNING
from gsmp.engine.memory.tangents import Dual, Tangent, node_of
from gsmp.engine.paths.machine import Machine
from gsmp.engine.step import operations as op
from gsmp.engine.step.samples import Variate
from gsmp.errors import ModelError, unknown
from gsmp.estimators.execution.study import Pass
from gsmp.estimators.methods.forking import COMPARISON, DRAW, KINK, OWN_DOUBTS, ROUNDING, ChoiceLog, Forking
from gsmp.estimators.methods.ipa import Perturbations
from gsmp.estimators.methods.method import Plan, Reading
from gsmp.estimators.methods.spa import doubts
from gsmp.estimators.methods.spa.logs import (
    LATER,
    NOT_PROBING,
    PROBED,
    REMEMBERED,
    SAMPLED,
    BoundarySpace,
    signature,
)
from gsmp.estimators.methods.spa.roots import Roots
from gsmp.estimators.statistics.measures import Batches
from gsmp.expressions import Draw, Expr, parameters_in, walk
from gsmp.law import Law
from gsmp.laws.base import Blend, Simple, Switch, padded
from gsmp.runs import warmup_of
from gsmp.static import evaluate, is_static
from gsmp.structure import Structure, expressions_of

_SIDES = {"both": 0, "left": -1, "right": 1}
_BY_CHANCE = 1e-6  # the share of events at which two boundaries may look alike without being one


class AllTerms(Roots):
    def add_terms(self) -> None:
        has_moved = self.work.before.phase == RUNNING
        super().add_terms()
        if has_moved:
            self.add_swap_terms()
        self.add_root_terms(has_moved)


class Boundaries(ChoiceLog, Perturbations):
    """Also logs each draw, comparison and rounding, and with `logs_kinks` each min, max and abs."""

    services = (*ChoiceLog.services, op.CDF, op.DENSITY, op.HAZARD)
    workspace, driver = BoundarySpace, AllTerms
    work: BoundarySpace

    def __init__(
        self,
        events: Sequence[str],
        side: int,
        ignored: frozenset[tuple[str, str]],
        stamping: frozenset[str],
        logs_kinks: bool,
    ) -> None:
        self.side, self.ignored, self.stamping, self.logs_kinks = side, ignored, stamping, logs_kinks
        # These two are filled in as the step is lowered.
        self.comparing: set[str] = set()  # the events whose effects compare reals; "" for all
        # What a doubt can be about: each event, then the run as a whole, then each jump.
        self.places = {Place(name): number for number, name in enumerate([*events, ""])}

    def key(self) -> tuple[Any, ...]:
        return type(self), self.side, self.ignored, self.stamping, self.logs_kinks

    def on_sample(self, sample: Variate) -> None:
        if sample.family.kind == "discrete":
            super().on_sample(sample)
        elif sample.slot is None:
            self.work.log_sample(DRAW, self.path.choices, 0, 0, sample)

    def perturbed(self, start: Tangent, sample: Variate) -> Tangent:
        if sample.family.kind != "continuous":
            return super().perturbed(start, sample)
        node, probed, choice = (
            self.nodes.new(start, sample.derivative()),
            self.work.probed_choice,
            self.path.choices,
        )
        marks = self.nodes.row(node + self.nodes.width)
        marks[SAMPLED] += signature(sample.value, 997.0)
        if sample.slot is None and probed == choice:
            marks[PROBED] += 1.0
        elif sample.slot is None and NOT_PROBING < probed < choice:
            marks[LATER] += signature(sample.value, 991.0)
        return Tangent(node)

    def on_time(self, time: Dual, slot: int | None) -> Dual:
        if slot is None or not self.work.probes_time:
            return time
        node = self.nodes.new(time.tangent)
        self.nodes.row(node + self.nodes.width)[PROBED] = 1.0
        return Dual(time.value, Tangent(node))

    def on_comparison(self, expr: Expr, left: Dual, right: Dual) -> None:
        self.comparing.add(self.place.event_name if self.place.is_effect else "")
        self._log_gap(COMPARISON, str(expr), left, right)

    def on_rounding(self, expr: Expr, value: Dual, unit: Dual) -> None:
        """The gap is that to the nearest multiple of the unit."""
        times = (value.value / unit.value + 0.5) // 1.0 if unit.value != 0.0 else 0.0
        self._log_gap(ROUNDING, str(expr), value, unit * Dual(times))

    def operation_tangent(self, name: str, operands: Sequence[Dual], result: float) -> Tangent:
        if self.logs_kinks and name in PIECEWISE:
            self._log_gap(KINK, "", operands[0], Dual(0.0) if name == "abs" else operands[1])
        return super().operation_tangent(name, operands, result)

    def _log_gap(self, kind: int, text: str, left: Dual, right: Dual) -> None:
        place = self.places.setdefault(Place(self.place.event_name, text), len(self.places))
        gap, scale = left.value - right.value, abs(left.value) + abs(right.value)
        nodes = self.nodes.new(left.tangent, -right.tangent), node_of(left.tangent)
        self.work.log_gap(kind, self.path.choices, place, gap, scale, *nodes)

    def prepare(self, machine: Machine) -> None:
        super().prepare(machine)
        work, layout, count = machine.work, machine.layout, len(machine.wrt)
        names = [*layout.model.events, ""]
        work.side, work.forces_edge, work.is_exact = self.side, True, bool(self.comparing)
        work.places, work.probed_choice = len(self.places), NOT_PROBING
        machine.fill("sizes", [abs(layout.model.parameters[name]) or 1.0 for name in machine.wrt])
        machine.fill("event_of", [k for k, event in enumerate(layout.events) for _ in range(event.size)])
        machine.fill("commutes", [(name, other) in self.ignored for name in names for other in names])
        for facts, name in zip(machine.allocate("facts", len(names)), names, strict=True):
            facts.compares, facts.stamps = bool({"", name} & self.comparing), name in self.stamping
        machine.allocate("recent_gaps", 2 * REMEMBERED)
        machine.allocate("recent_speeds", 2 * REMEMBERED * count)
        machine.allocate("doubts", (OWN_DOUBTS + len(doubts.REASONS) * len(self.places)) * count)

    def restart(self, machine: Machine) -> None:
        super().restart(machine)
        machine.take("recent_gaps")
        machine.take("recent_speeds")
        machine.work.seen[doubts.COMPARISONS] = machine.work.seen[doubts.SWAPS] = 0

    def collect(self, machine: Machine) -> dict[str, Any]:
        found = super().collect(machine)
        found["doubts"], found["doubted_places"] = np.split(found["doubts"], [OWN_DOUBTS])
        return found


@dataclass(frozen=True)
class SPA(Forking):
    """Smoothed perturbation analysis. It reaches fixed delays, thresholds and deadlines.

    `side` says how a branch or a mixture is forked (Fu and Hu 1996): "left" or "right" only away from the
    option taken, as a move of the parameter that way would; "both" each way, which is DPA (Shi 1996).
    """

    _: KW_ONLY
    side: Literal["both", "left", "right"] = "both"

    name = "spa"
    cost, rank = 1.5, 3
    is_cross_checked = may_find_gaps = True
    own_directions = 3

    def __post_init__(self) -> None:
        if not isinstance(self.side, str) or self.side not in _SIDES:
            raise ModelError(unknown("side", self.side, _SIDES))

    def with_hooks(self, plain: Pass) -> Pass:
        model, validity = plain.study.model, plain.study.validity()
        ignored, stamping = ignored_pairs(model, validity.commuting()), stamping_events(model)
        if warmup_of(plain.study.run):  # a timer that ends the warm-up too has the terms of both
            ignored = frozenset(p for p in ignored if all(has_hazard(model.events[name].clock) for name in p))
        hooks = Boundaries(list(model.events), _SIDES[self.side], ignored, stamping, validity.cover.has_kinks)
        return replace(plain, hooks=hooks)

    def read(self, plan: Plan, batches: Sequence[Batches], measure: str) -> Reading:
        reading, sums = super().read(plan, batches, measure), batches[0].sums
        if "doubted_places" not in sums:  # a checkpoint need not hold them
            return reading
        hooks = plan.passes[0].program.hooks
        assert isinstance(hooks, Boundaries)
        counts = sums["doubted_places"].sum(axis=0).reshape(len(doubts.REASONS), -1, len(plan.wrt))
        counts[doubts.COINCIDENT] *= counts[doubts.COINCIDENT] > _BY_CHANCE * sums["events"].sum()
        for cause, number, j in zip(*np.nonzero(counts), strict=True):
            place, name = list(hooks.places)[number], plan.wrt[j]
            if plan.study.validity().matters(place, measure):
                reason = doubts.REASONS[cause].format(place=place, parameter=repr(name))
                reading.doubts.setdefault(name, reason)
        return reading

    def verdict(self, validity: Validity, parameter: str, measure: str) -> Verdict:
        if parameter in _edgeless_weights(validity.structure):
            reason = f"{parameter!r} is a weight in a mixture of representation 2 with an unbounded law"
            return Verdict("refused", reason, None)
        return super().verdict(validity, parameter, measure)


@lru_cache(maxsize=4)
def _edgeless_weights(structure: Structure) -> set[str]:
    """The parameters that move the point where a shared uniform leaps from one unbounded law to another."""
    events, found = structure.model.events.values(), set[str]()
    laws = [event.clock for event in events if event.clock]
    laws += [
        part.law
        for e in events
        for expr in expressions_of(e)
        for part in walk(expr)
        if isinstance(part, Draw)
    ]
    for law in laws:  # grows as mixtures are opened
        laws += law.laws if isinstance(law, Blend | Switch) else ()
        if (
            isinstance(law, Blend)
            and law.shared
            and not all(_is_bounded(part, structure) for part in law.laws)
        ):
            moves = not all(map(is_static, law.weights))
            found.update(structure.model.parameters if moves else (), *map(parameters_in, law.weights))
    return found


def _is_bounded(law: Law, structure: Structure) -> bool:
    if not isinstance(law, Simple) or law.family.kind == "fixed":
        return True
    if not all(map(is_static, law.arguments)):
        return False
    values = [float(evaluate(argument, structure.model)) for argument in law.arguments]
    return math.isfinite(law.family.quantile(1.0, *padded(values)))
