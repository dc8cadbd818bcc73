"""Weak derivatives (Pflug 1989; Fu 2005, Table 1): dF/dθ = c (F⁺ - F⁻) for two laws F⁺ and F⁻.

Each sample adds c (L⁺ - L⁻), from two forks that take it from those laws. Each choice among options adds
p' (L[option] - L[taken]) for the options not taken.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gsmp.engine import registers as r
from gsmp.engine.primitives import Floats, Ints
from gsmp.estimators.methods.forking import Forking, Forks, Logging, choice_terms, end_of_step, path_step
from gsmp.estimators.methods.method import Pass, Plan, Reading
from gsmp.estimators.statistics.measures import Batches
from gsmp.kernels import kernel


@kernel
def _drive(op: int, F: Floats, I: Ints, G: Ints, W: Floats, V: Ints) -> int:
    while True:
        code = path_step(F, I, G, W, V)
        if code < 0:
            return code
        code = end_of_step(F, I, G, W, V, code, 0 if V[r.WARMING] else choice_terms(F, I, W, V))
        if code != r.ENDED:
            return code


class _Driver(Forks):
    entry = staticmethod(_drive)


@dataclass(frozen=True)
class WeakDerivative(Forking):
    """Weak, or measure-valued, derivatives. Like the likelihood ratio but quieter and dearer, and a
    uniform law's ends may move."""

    _name = "wd"
    _cost = 1.2

    def _pass(self, plain: Pass, of: Sequence[str]) -> Pass:
        return replace(plain, recorder=Logging(), driver=_Driver())

    def _read(self, plan: Plan, batches: Sequence[Batches], measure: str) -> Reading:
        return replace(super()._read(plan, batches, measure), parts={})
