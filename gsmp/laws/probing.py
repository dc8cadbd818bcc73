"""Spot checks of what a user's law claims, since a gradient's status rests on those claims."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field

from gsmp.errors import ModelError
from gsmp.laws.inferring import HIGHEST, Inferred, Values, or_nan

_LEVELS = [1e-6, 1e-4, 1e-3, *((i + 0.382) / 64 for i in range(64)), 1 - 1e-3, 1 - 1e-4, 1 - 1e-6]
_NEAR_ENDS = ((1e-40, 1e-80), (1 - 1e-13, HIGHEST))
_MOST_PROBES = 4
_ADVICE = "join its pieces with Mixture, or say discrete=True if its values are whole numbers"


@dataclass(eq=False)
class Probe:
    """A family's `accepts`, which also examines the law at the first few values that it is given."""

    law: Inferred
    has_score: tuple[bool, ...]
    _passed: set[Values] = field(default_factory=set)

    def __call__(self, *values: float) -> bool:
        if not self.law.accepts(*values):
            return False
        if len(self._passed) < _MOST_PROBES and values not in self._passed:
            fault = self._shape_fault(values) or self._mismatch(values) or self._support_fault(values)
            if fault:
                raise ModelError(f"{self.law.show(values)}: {fault}")
            self._passed.add(values)
        return True

    def _shape_fault(self, values: Values) -> str:
        points = [(u, self.law.quantile(u, *values)) for u in _LEVELS]
        for (u, x), (v, y) in itertools.pairwise(points):
            if not -math.inf < x <= y < math.inf:
                return f"its quantile must be finite and rise, but is {x:g} at {u:.6g} and {y:g} at {v:.6g}"
        if self.law.discrete:
            return ""
        for (u, x), (v, y) in itertools.pairwise(points):
            if x == y and v - u > 1e-3:  # in the far tails a continuous law may round to one value
                return f"it has an atom at {x:g}; {_ADVICE}"
            if gap := self._gap(u, x, v, y, values):
                return f"it has no values between {gap[0]:.6g} and {gap[1]:.6g}; {_ADVICE}"
        return ""

    def _gap(self, u: float, x: float, v: float, y: float, values: Values) -> tuple[float, float] | None:
        """Halve (u, v) towards the steeper side: a jump is the rise that is left at the end."""
        least = 0.01 * (y - x) + 1e-12 * max(abs(x), abs(y))
        while y - x > least:
            middle = (u + v) / 2
            if not u < middle < v:
                return x, y
            z = self.law.quantile(middle, *values)
            u, x, v, y = (u, x, middle, z) if z - x > y - z else (middle, z, v, y)
        return None

    def _mismatch(self, values: Values) -> str:
        law = self.law
        wrong = []
        for u in _LEVELS[5:-5:10]:
            x = law.quantile(u, *values)
            given, implied = law.cdf(x, *values), law.invert(x, values)
            if abs(given - implied) > 1e-6:
                return f"its cdf at {x:g} is {given:.7g}, but its quantile function implies {implied:.7g}"
            given, implied = law.density(x, *values), law.implied_density(x, values)
            if not math.isclose(given, implied, rel_tol=1e-3):
                wrong.append(
                    f"its density at {x:g} is {given:.5g}, but its quantile function implies {implied:.5g}"
                )
        return wrong[0] if len(wrong) > 1 else ""  # one point may lie on a step of the density

    def _support_fault(self, values: Values) -> str:
        law = self.law
        spread = law.quantile(0.9, *values) - law.quantile(0.1, *values)
        for k, side in itertools.product(itertools.compress(range(3), self.has_score), (1, -1)):
            moved = (*values[:k], values[k] + side * law.step(k, values), *values[k + 1 :])
            if not law.accepts(*moved):
                continue
            for (end, error), (new, _) in zip(self._ends(values), self._ends(moved), strict=True):
                if error + 1e-13 * (abs(end) + spread) < abs(new - end) < math.inf:
                    name = law.arguments[k]
                    return f"its support ends at {end:g}, which moves with {name} despite fixed_support"
        return ""

    def _ends(self, values: Values) -> list[tuple[float, float]]:
        """Each end of the support and its error. A formula that fails there may still have a limit."""
        found = []
        for end, levels in zip(self.law.ends(values), _NEAR_ENDS, strict=True):
            if math.isfinite(end) or self.law.discrete:
                found.append((end, 0.0))
            else:
                near, nearer = (or_nan(self.law.quantile, u, *values) for u in levels)
                found.append((nearer, 10 * abs(nearer - near)))
        return found
