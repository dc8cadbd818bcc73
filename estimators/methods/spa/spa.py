"""Smoothed perturbation analysis (Gong and Ho 1987; Fu and Hu 1992): IPA plus a term for each boundary.

`boundaries` has the terms for pairs of events and for comparisons; `forking` those for branches.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal

from gsmp.checks.validity import Validity, Verdict
from gsmp.engine import forks
from gsmp.engine import registers as r
from gsmp.engine.nodes import link_for
from gsmp.engine.path import Path
from gsmp.engine.primitives import Floats, Ints, ints
from gsmp.engine.recorder import Sample
from gsmp.engine.source import Val
from gsmp.engine.writer import Writer
from gsmp.errors import ModelError, unknown
from gsmp.estimators.methods import forking as f
from gsmp.estimators.methods.method import Pass
from gsmp.estimators.methods.spa import boundaries as b
from gsmp.expressions import Draw, parameters_in, walk
from gsmp.kernels import kernel
from gsmp.laws.base import Blend, Law, Simple, Switch
from gsmp.static import evaluate, is_static
from gsmp.structure import Structure, expressions_of

_SIDES = {"both": 0, "left": -1, "right": 1}


class _Boundaries(f.Logging):
    pathwise = True
    services = (*f.Logging.services, "cdf", "density", "hazard")

    def __init__(self) -> None:
        self.comparing: set[str] = set()  # the events whose effects compare reals; "" for all

    def on_sample(self, w: Writer, sample: Sample) -> None:
        if sample.family.kind == "discrete":
            super().on_sample(w, sample)
        elif sample.slot is None:
            w.line(w.call(f.note, "I, V", f.DRAW, sample.law, 0, 0, sample.x, sample.abc))

    def on_motion(self, w: Writer, sample: Sample, node: str | None) -> str | None:
        if sample.family.kind != "continuous":
            return node
        return w.variable(w.call(b.marked, "I, W, V", _copy(w, node), sample.x, sample.slot is None))

    def on_time(self, w: Writer, time: Val) -> Val:
        if time.node is None:
            return time
        with w.block(f"if V[{b.PROBES_TIME}]"):
            w.line(
                f"{time.node} = {_copy(w, time.node)}", f"W[{time.node} + V[{r.WIDTH}] + {b.PROBED}] = 1.0"
            )
        return time

    def on_comparison(self, w: Writer, left: Val, right: Val) -> None:
        self.comparing.add(w.event if w.is_firing else "")
        gap = w.call(link_for(w.program.width), "W, V", left.node or 0, "1.0", right.node or 0, "-1.0")
        w.line(w.call(b.note_comparison, "I, W, V", gap, left.node or 0, left.code, right.code))


def _copy(w: Writer, node: str | None) -> str:
    return w.call(link_for(w.program.width), "W, V", node or 0, "1.0, 0, 0.0")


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
                found = b.pair_terms(F, I, G, W, V)
            if found >= 0:
                found = b.comparison_terms(F, I, W, V, has_moved)
        code = f.end_of_step(F, I, G, W, V, code, found)
        if code != r.ENDED:
            return code


class _Driver(f.Forks):
    entry = staticmethod(_drive)

    def __init__(self, side: int, commuting: frozenset[tuple[str, str]]) -> None:
        self.side, self.commuting = side, commuting

    def prepare(self, path: Path) -> None:
        super().prepare(path)
        names, recorder = list(path.program.structure.model.events), path.program.recorder
        assert isinstance(recorder, _Boundaries)
        skips = [
            (one, other) in self.commuting or (other, one) in self.commuting
            for one in names
            for other in names
        ]
        flags = skips + [False] * len(names) + [bool({"", name} & recorder.comparing) for name in names]
        path.give(b.MEMORY, b.REMEMBERED + len(flags))[b.REMEMBERED :] = list(map(float, flags))
        V = path.V
        V[forks.EXACT] = int(bool(recorder.comparing))
        V[f.SIDE], V[f.AT_EDGE], V[b.KINDS], V[b.PROBED_ACT] = self.side, 1, len(names), b.NOT_PROBING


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
        driver = _Driver(_SIDES[self.side], plain.study.validity().commuting())
        return replace(plain, recorder=_Boundaries(), driver=driver)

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
