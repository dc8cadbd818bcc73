"""Infinitesimal perturbation analysis: the derivative of the path, with every uniform held fixed.

A sample moves by X' = -dF(X)/dθ / f(X), and an event's time by that plus the move of the time at which
its clock was set. It is unbiased where the measure is continuous in θ (Glasserman 1991).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gsmp.engine.recorder import Recorder
from gsmp.estimators.methods.method import Pass, Watching


class Pathwise(Recorder):
    derivatives = True
    pathwise = True


@dataclass(frozen=True)
class IPA(Watching):
    """Infinitesimal perturbation analysis. Quick and quiet, where the order of events does not matter."""

    _name = "ipa"
    _cost = 1.4

    def _pass(self, plain: Pass, of: Sequence[str]) -> Pass:
        return replace(plain, recorder=Pathwise())
