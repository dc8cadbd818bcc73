"""Infinitesimal perturbation analysis: the derivative of the path, with every uniform held fixed.

    X' = -(dF(X)/dθ) / f(X)           for a sample X
    T' = S' + X'                      for a clock that is set at S and rings at T
    T' = S' + ((X - D) / v)'          if at S it had run down D, and has had the speed v since

When an integrand jumps from a to b at T, its integral gains (a - b) T'. The estimate is unbiased where the
measure is continuous in θ (Glasserman 1991).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from gsmp.engine.memory.path import HAS_SPEED, Clock
from gsmp.engine.memory.tangents import ZERO, Tangent
from gsmp.engine.step.hooks import Hooks
from gsmp.engine.step.samples import Variate
from gsmp.estimators.execution.study import Pass
from gsmp.estimators.methods.method import Observing


class Perturbations(Hooks):
    has_tangents = is_pathwise = True

    def perturbed(self, start: Tangent, sample: Variate) -> Tangent:
        return start + sample.derivative()

    def draw_tangent(self, sample: Variate) -> Tangent:
        return self.perturbed(ZERO, sample)

    def ring_tangent(self, clock: Clock, sample: Variate) -> Tangent:
        if sample.is_triggered:
            return ZERO
        if not sample.kind.traits & HAS_SPEED:
            return self.perturbed(clock.since.tangent, sample)
        done, speed, slowness = clock.done, clock.speed, 1.0 / clock.speed.value
        return (
            clock.since.tangent
            + self.perturbed(ZERO, sample) * slowness
            - done.tangent * slowness
            + speed.tangent * ((done.value - sample.value) * slowness * slowness)
        )

    def time_weight(self) -> Tangent:
        return self.path.now.tangent


@dataclass(frozen=True)
class IPA(Observing):
    """Infinitesimal perturbation analysis. It has low cost and variance, where events commute."""

    name = "ipa"
    cost, rank = 1.4, 1
    is_pathwise = is_cross_checked = can_replay = True

    def with_hooks(self, plain: Pass) -> Pass:
        return replace(plain, hooks=Perturbations())
