"""Smoothed perturbation analysis (Gong and Ho 1987; Fu and Hu 1992): IPA plus a term for each boundary.

`swaps` has the terms for pairs of events, `roots` those for comparisons, and `forking` those for branches.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np

from gsmp.checks.cover import ignored_pairs, stamping_events
from gsmp.checks.pieces import PIECEWISE
from gsmp.checks.sites import Place
from gsmp.checks.validity import Validity, Verdict
from gsmp.engine import forks
from gsmp.engine import registers as r
from gsmp.engine.nodes import link_for
from gsmp.engine.path import Path
from gsmp.engine.primitives import Floats, Ints, ints
from gsmp.engine.program import Program
from gsmp.engine.recorder import Sample
from gsmp.engine.source import Val
from gsmp.engine.writer import Writer
from gsmp.errors import ModelError, unknown
from gsmp.estimators.methods import forking as f
from gsmp.estimators.methods.method import Pass, Plan, Reading
from gsmp.estimators.methods.spa import doubts, roots, swaps
from gsmp.estimators.methods.spa import tables as t
from gsmp.estimators.statistics.measures import Batches
from gsmp.expressions import Draw, Expr, Op, parameters_in, walk
from gsmp.kernels import kernel
from gsmp.laws.base import Blend, Law, Simple, Switch
from gsmp.static import evaluate, is_static
from gsmp.structure import Structure, expressions_of

_SIDES = {"both": 0, "left": -1, "right": 1}
_BY_CHANCE = 1e-6  # the share of events at which two boundaries may look alike without being one


class _Boundaries(f.Logging):
    """Also logs each draw, comparison and rounding, and with `logs_kinks` each min, max and abs."""

    pathwise = True
    services = (*f.Logging.services, "cdf", "density", "hazard")

    def __init__(self, events: Sequence[str], logs_kinks: bool) -> None:
        self.logs_kinks = logs_kinks
        self.comparing: set[str] = set()  # the events whose effects compare reals; "" for all
        # What a doubt can be about: each kind of event, then the run as a whole, then each jump.
        self.places = {Place(name): number for number, name in enumerate([*events, ""])}

    def on_sample(self, w: Writer, sample: Sample) -> None:
        if sample.family.kind == "discrete":
            super().on_sample(w, sample)
        elif sample.slot is None:
            w.line(w.call(f.note, "I, V", f.DRAW, sample.law, 0, 0, sample.x, sample.abc))

    def on_motion(self, w: Writer, sample: Sample, node: str | None) -> str | None:
        if sample.family.kind != "continuous":
            return node
        return w.variable(w.call(roots.marked, "I, W, V", _copy(w, node), sample.x, sample.slot is None))

    def on_time(self, w: Writer, time: Val) -> Val:
        if time.node is None:
            return time
        with w.block(f"if V[{t.PROBES_TIME}]"):
            w.line(
                f"{time.node} = {_copy(w, time.node)}", f"W[{time.node} + V[{r.WIDTH}] + {t.PROBED}] = 1.0"
            )
        return time

    def on_comparison(self, w: Writer, expr: Op, left: Val, right: Val) -> None:
        self.comparing.add(w.event if w.is_firing else "")
        self._log_gap(w, f.COMPARISON, Place(w.event, str(expr)), left, right)

    def on_rounding(self, w: Writer, expr: Expr, value: Val, unit: Val) -> None:
        number = self.places.setdefault(Place(w.event, str(expr)), len(self.places))
        nodes = (value.node or 0, unit.node or 0)
        w.line(w.call(roots.note_rounding, "I, W, V", number, *nodes, value.code, unit.code))

    def on_operation(self, w: Writer, name: str, operands: list[Val], result: str) -> None:
        if self.logs_kinks and name in PIECEWISE:
            right = Val("0.0", "real") if name == "abs" else operands[1]
            self._log_gap(w, f.KINK, Place(w.event), operands[0], right)

    def _log_gap(self, w: Writer, kind: int, place: Place, left: Val, right: Val) -> None:
        number = self.places.setdefault(place, len(self.places))
        gap = w.call(link_for(w.program.width), "W, V", left.node or 0, "1.0", right.node or 0, "-1.0")
        w.line(w.call(roots.note_gap, "I, W, V", kind, number, gap, left.node or 0, left.code, right.code))


def _copy(w: Writer, node: str | None) -> str:
    return w.call(link_for(w.program.width), "W, V", node or 0, "1.0, 0, 0.0")


def _recorder(program: Program) -> _Boundaries:
    assert isinstance(program.recorder, _Boundaries)
    return program.recorder


@kernel
def _drive(op: int, F: Floats, I: Ints, G: Ints, W: Floats, V: Ints) -> int:
    while True:
        code = f.path_step(F, I, G, W, V)
        if code < 0:
            return code
        found = 0
        if not V[r.WARMING]:
            has_moved = ints(V[forks.BEFORE_I])[r.PHASE] == r.RUNNING
            found = f.choice_terms(F, I, W, V)
            if found >= 0 and has_moved:
                found = swaps.swap_terms(F, I, G, W, V)
            if found >= 0:
                found = roots.root_terms(F, I, G, W, V, has_moved)
        code = f.end_of_step(F, I, G, W, V, code, found)
        if code != r.ENDED:
            return code


class _Driver(f.Forks):
    entry = staticmethod(_drive)

    def __init__(self, side: int, ignored: frozenset[tuple[str, str]], stamping: frozenset[str]) -> None:
        self.side, self.ignored, self.stamping = side, ignored, stamping

    def prepare(self, path: Path) -> None:
        super().prepare(path)
        model, recorder, count = path.program.structure.model, _recorder(path.program), len(path.wrt)
        memory = [abs(model.parameters[name]) or 1.0 for name in path.wrt]
        memory += [0.0] * (2 * t.REMEMBERED * (1 + count))
        V = path.V
        V[t.FACTS] = len(memory)
        for name in [*model.events, ""]:
            memory += [bool({"", name} & recorder.comparing), name in self.stamping]
            memory += [(name, other) in self.ignored for other in model.events]
        path.give(t.MEMORY, len(memory))[:] = list(map(float, memory))
        path.give(f.DOUBTS, (f.OWN_DOUBTS + len(doubts.REASONS) * len(recorder.places)) * count)
        V[forks.EXACT], V[f.SIDE], V[f.AT_EDGE] = int(bool(recorder.comparing)), self.side, 1
        V[t.KINDS], V[t.PLACES], V[t.PROBED_ACT] = len(model.events), len(recorder.places), t.NOT_PROBING

    def collect(self, path: Path) -> dict[str, Any]:
        found = super().collect(path)
        found["doubts"], found["doubted_places"] = np.split(found["doubts"], [f.OWN_DOUBTS])
        return found


@dataclass(frozen=True)
class SPA(f.Forking):
    """Smoothed perturbation analysis. It reaches fixed delays, thresholds and deadlines.

    `side` says how a branch or a mixture is forked (Fu and Hu 1996): "left" or "right" only away from the
    option taken, as a move of the parameter that way would; "both" each way, which is DPA (Shi 1996).
    """

    _: KW_ONLY
    side: Literal["both", "left", "right"] = "both"

    _name = "spa"
    _cost = 1.5
    _own_directions = 3

    def __post_init__(self) -> None:
        if not isinstance(self.side, str) or self.side not in _SIDES:
            raise ModelError(unknown("side", self.side, _SIDES))

    def _pass(self, plain: Pass, of: Sequence[str]) -> Pass:
        structure, validity = plain.study.structure, plain.study.validity()
        ignored = ignored_pairs(structure.model, validity.commuting())
        driver = _Driver(_SIDES[self.side], ignored, stamping_events(structure.model))
        recorder = _Boundaries(list(structure.model.events), validity.cover.has_kinks)
        return replace(plain, recorder=recorder, driver=driver)

    def _read(self, plan: Plan, batches: Sequence[Batches], measure: str) -> Reading:
        reading, sums = super()._read(plan, batches, measure), batches[0].sums
        if "doubted_places" not in sums:  # a checkpoint need not hold them
            return reading
        counts = sums["doubted_places"].sum(axis=0).reshape(len(doubts.REASONS), -1, len(plan.wrt))
        counts[doubts.COINCIDENT] *= counts[doubts.COINCIDENT] > _BY_CHANCE * sums["events"].sum()
        for cause, number, j in zip(*np.nonzero(counts), strict=True):
            place, name = list(_recorder(plan.passes[0].program).places)[number], plan.wrt[j]
            if plan.study.validity().matters(place, measure):
                reason = doubts.REASONS[cause].format(place=place, parameter=repr(name))
                reading.doubts.setdefault(name, reason)
        return reading

    def _verdict(self, validity: Validity, parameter: str, measure: str) -> Verdict:
        if parameter in _edgeless_weights(validity.structure):
            reason = f"{parameter!r} is a weight in a mixture of representation 2 with an unbounded law"
            return Verdict("refused", reason, None)
        return super()._verdict(validity, parameter, measure)


def _edgeless_weights(structure: Structure) -> set[str]:
    """The parameters that move the point where a shared uniform leaps from one unbounded law to another."""
    if (found := vars(structure).get("edgeless")) is None:
        events = structure.model.events.values()
        laws = [event.clock for event in events if event.clock]
        laws += [
            part.law
            for e in events
            for expr in expressions_of(e)
            for part in walk(expr)
            if isinstance(part, Draw)
        ]
        found = vars(structure)["edgeless"] = set()
        for law in laws:  # grows as mixtures are opened
            laws += law.laws if isinstance(law, Blend) else law.laws if isinstance(law, Switch) else ()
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
    return math.isfinite(law.family.quantile(1.0, *(*values, 0.0, 0.0, 0.0)[:3]))
