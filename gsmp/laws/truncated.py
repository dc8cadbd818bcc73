"""A continuous law, given that its value lies in a range.

With the base law's F and f, and the mass M = F(high) - F(low), a variate X solves

    F(X) = (1 - U) F(low) + U F(high)

and has the density f / M. In the upper tail all is computed from 1 - F, which keeps its digits there.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

from gsmp.errors import ModelError
from gsmp.expressions import Value
from gsmp.laws.base import MOST_ARGUMENTS, Family, Simple, as_argument
from gsmp.laws.custom import as_law
from gsmp.laws.derived import Derivation, Derived, derived_family, taken_apart
from gsmp.laws.numerics import INF, clip, divide, log, times

_FAR = 1e-5  # with less probability above it than this, a level near 1 has too few digits
_NARROWEST = 1e-9  # of a range's mass, as a share of the tail that it lies in
_MOST_STEPS = 200


class Truncation(Derivation):
    word = "truncated"

    def accepts(self, *arguments: float) -> bool:
        low, high = self._bounds(arguments)
        if not (self.base_accepts(arguments) and low < high):
            return False
        below, mass, above = self._masses(arguments)
        is_resolved = mass > _NARROWEST * min(below, above)
        return is_resolved and mass > (self.base.least_tail if above < below else 1e-290)

    def sample(self, u: float, *arguments: float) -> float:
        (low, high), inner = self._bounds(arguments), self.inner(arguments)
        below, mass, above = self._masses(arguments)
        level, tail = below + u * mass, above + (1.0 - u) * mass
        x = self.base.quantile(level if level < 0.5 else 1.0 - max(tail, _FAR), *inner)
        if tail < _FAR:
            x = self._far_out(tail, max(x, low), min(high, self.base.quantile(1.0, *inner)), inner)
        return clip(x, low, high)

    def quantile(self, u: float, *arguments: float) -> float:
        if u <= 0.0 or u >= 1.0:
            low, high = self._bounds(arguments)
            return clip(self.base.quantile(u, *self.inner(arguments)), low, high)
        return self.sample(u, *arguments)

    def cdf(self, x: float, *arguments: float) -> float:
        low, high = self._bounds(arguments)
        below, mass, above = self._masses(arguments)
        if x <= low or x >= high:
            return 0.0 if x <= low else 1.0
        if below < 0.5:
            return clip(divide(self.base.cdf(x, *self.inner(arguments)) - below, mass), 0.0, 1.0)
        return clip(divide(above + mass - self.base.survival(x, *self.inner(arguments)), mass), 0.0, 1.0)

    def survival(self, x: float, *arguments: float) -> float:
        low, high = self._bounds(arguments)
        below, mass, above = self._masses(arguments)
        if x <= low or x >= high:
            return 1.0 if x <= low else 0.0
        if above < 0.5:
            return clip(divide(self.base.survival(x, *self.inner(arguments)) - above, mass), 0.0, 1.0)
        return clip(divide(below + mass - self.base.cdf(x, *self.inner(arguments)), mass), 0.0, 1.0)

    def density(self, x: float, *arguments: float) -> float:
        low, high = self._bounds(arguments)
        if x < low or x > high:
            return 0.0
        return divide(self.base.density(x, *self.inner(arguments)), self._masses(arguments)[1])

    def hazard(self, x: float, *arguments: float) -> float:
        low, high = self._bounds(arguments)
        if x < low or x >= high:
            return 0.0
        if self._masses(arguments)[2] == 0.0:
            return self.base.hazard(x, *self.inner(arguments))
        survival = self.survival(x, *arguments)
        return self.density(x, *arguments) / survival if survival > 0.0 else 0.0

    def slope(self, k: int, x: float, *arguments: float) -> float:
        inner, pull = self.inner(arguments), self._pull(k, x, arguments)
        density = self.base.density(x, *inner)
        own = self.base.slope(k, x, *inner) if k < self.count else 0.0
        return own + pull / density if density > 0.0 else own

    def score(self, k: int, x: float, *arguments: float) -> float:
        at_low, at_high = self._end_slopes(k, arguments)
        own = self.base.score(k, x, *self.inner(arguments)) if k < self.count else 0.0
        return own - divide(at_high - at_low, self._masses(arguments)[1])

    def cdf_slope(self, k: int, x: float, *arguments: float) -> float:
        low, high = self._bounds(arguments)
        if x < low or x > high:
            return 0.0
        own = self.base.cdf_slope(k, x, *self.inner(arguments)) if k < self.count else 0.0
        return divide(own - self._pull(k, x, arguments), self._masses(arguments)[1])

    def weak_constant(self, k: int, *arguments: float) -> float:
        """For a bound: the density there. The pair is the law itself, and an atom at the bound."""
        at_low, at_high = self._end_slopes(k, arguments)
        return divide(at_low + at_high, self._masses(arguments)[1])

    def weak_sample(self, k: int, side: int, u: float, v: float, *arguments: float) -> float:
        is_low = "low" in self.own and k == self.count
        if is_low == (side > 0):
            return self.sample(u, *arguments)
        return self.quantile(0.0 if is_low else 1.0, *arguments)

    def _bounds(self, arguments: tuple[float, ...]) -> tuple[float, float]:
        return self.argument("low", arguments, -INF), self.argument("high", arguments, INF)

    def _masses(self, arguments: tuple[float, ...]) -> tuple[float, float, float]:
        """The base law's probability below the range, in it, and above it."""
        (low, high), inner = self._bounds(arguments), self.inner(arguments)
        below = self.base.cdf(low, *inner) if "low" in self.own else 0.0
        above = self.base.survival(high, *inner) if "high" in self.own else 0.0
        mass = 1.0 - below - above
        if below > 0.5:
            mass = self.base.survival(low, *inner) - above
        elif above > 0.5:
            mass = self.base.cdf(high, *inner) - below
        return below, mass, above

    def _end_slopes(self, k: int, arguments: tuple[float, ...]) -> tuple[float, float]:
        """The derivatives of F(low) and F(high) in argument k. A bound that cuts nothing off has none."""
        (low, high), inner = self._bounds(arguments), self.inner(arguments)
        below, _, above = self._masses(arguments)
        at_low = at_high = 0.0
        if below > 0.0 and k < self.count:
            at_low = self.base.cdf_slope(k, low, *inner)
        elif below > 0.0 and k == self.count:
            at_low = self.base.density(low, *inner)
        if above > 0.0 and k < self.count:
            at_high = self.base.cdf_slope(k, high, *inner)
        elif above > 0.0 and k == self.count + len(self.own) - 1:
            at_high = self.base.density(high, *inner)
        return at_low, at_high

    def _pull(self, k: int, x: float, arguments: tuple[float, ...]) -> float:
        """The derivative of (1 - U) F(low) + U F(high), for the U that gives x."""
        at_low, at_high = self._end_slopes(k, arguments)
        pull = 0.0
        if at_low != 0.0:
            pull += times(self.survival(x, *arguments), at_low)
        if at_high != 0.0:
            pull += times(self.cdf(x, *arguments), at_high)
        return pull

    def _far_out(self, tail: float, left: float, right: float, inner: tuple[float, ...]) -> float:
        """The point that has the probability `tail` above it: Newton's method on log(1 - F), in a bracket."""
        x, steps = left, 0
        while steps < _MOST_STEPS:
            excess = log(self.base.survival(x, *inner) / tail)
            if excess > 0.0:
                left = x
            else:
                right = x
            better = x + divide(excess, self.base.hazard(x, *inner))
            if abs(excess) < 1e-13 or abs(better - x) <= 2e-16 * abs(x):
                break
            if not left < better < right:
                better = 0.5 * (left + right) if right < INF else x + abs(x) + 1.0
            if better == x:
                break
            x, steps = better, steps + 1
        return x


@lru_cache(maxsize=256)
def _family(base: Family, bounds: tuple[str, ...]) -> Family:
    ordered = "low < high, and " if len(bounds) == 2 else ""
    return derived_family(
        Truncation(base, bounds),
        f"{ordered}a range that holds some of the {base.name} law's probability",
        (False,) * len(base.arguments) + (True,) * len(bounds),
    )


class Truncated(Derived):
    """A continuous `law`, given that its value lies between `low` and `high`. Either may be left out.

    What lies outside is drawn again, as it were. To move it to the bound, take a `maximum` or a `minimum`.
    """

    def __init__(self, law: Any, low: Value | None = None, high: Value | None = None) -> None:
        inner = as_law(law)
        if not (isinstance(inner, Simple) and inner.family.kind == "continuous"):
            raise ModelError(
                f"truncated() takes one continuous law, not `{inner}`; truncate the laws inside a mixture, "
                "a choice or an expression, or cut values off with min() and max()"
            )
        given = {"low": low, "high": high}
        bounds = {name: as_argument(x, f"truncated's {name}") for name, x in given.items() if x is not None}
        if not bounds:
            raise ModelError(f"truncated({inner}) needs low=, high= or both")
        if len(inner.arguments) + len(bounds) > MOST_ARGUMENTS:
            raise ModelError(f"`{inner}` has too many bounds to be truncated again; give it one range")
        self._derive(inner, _family(inner.family, tuple(bounds)), *bounds.values())

    def __repr__(self) -> str:
        inner, bounds = taken_apart(self)
        return f"truncated({inner}, {', '.join(f'{name}={x}' for name, x in bounds.items())})"
