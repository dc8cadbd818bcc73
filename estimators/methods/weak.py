"""Weak derivatives (Pflug 1989; Fu 2005, Table 1): dF/dθ = c (F⁺ - F⁻) for two laws F⁺ and F⁻.

Each sample adds c (L⁺ - L⁻), from two forks that take it from those laws. Each choice among options adds
p' (L[option] - L[taken]) for the options not taken. `forking` has both, as SPA shares them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gsmp.estimators.execution.study import Pass
from gsmp.estimators.methods.forking import ChoiceLog, Forking
from gsmp.estimators.methods.method import Plan, Reading
from gsmp.estimators.statistics.measures import Batches


@dataclass(frozen=True)
class WeakDerivative(Forking):
    """Weak, or measure-valued, derivatives. Like the likelihood ratio, with lower variance and higher cost,
    and a uniform law's ends may move."""

    name = "wd"
    cost, rank = 1.2, 4

    def with_hooks(self, plain: Pass) -> Pass:
        return replace(plain, hooks=ChoiceLog())

    def read(self, plan: Plan, batches: Sequence[Batches], measure: str) -> Reading:
        return replace(super().read(plan, batches, measure), parts={})
