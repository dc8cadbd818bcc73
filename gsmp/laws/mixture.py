"""A random choice among laws."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable
from typing import Any

from gsmp.errors import ModelError
from gsmp.expressions import Expr, Number, Value, as_expr, fold
from gsmp.laws.base import Blend, Law, Resample, Simple, as_argument
from gsmp.laws.custom import as_law
from gsmp.laws.empirical import as_list


class Mixture(Blend):
    """One of `laws`, picked by `weights`. The last weight may be left out, and then takes the rest.

    `representation` is that of Fu and Hu (1996): 1 picks with a uniform of its own; 2, for two laws, uses
    the same uniform again for the variate. The law is the same, but sample derivatives differ.
    """

    def __init__(
        self, weights: Iterable[Value], laws: Iterable[Law | Any], *, representation: int = 1
    ) -> None:
        self._laws = tuple(as_law(law) for law in as_list(laws, "a mixture's laws"))
        given = [
            as_argument(weight, "a mixture's weight") for weight in as_list(weights, "a mixture's weights")
        ]
        if not self._laws:
            raise ModelError("a mixture needs at least one law")
        if len(self._laws) - len(given) not in (0, 1):
            raise ModelError(
                f"a mixture of {len(self._laws)} laws needs as many weights, or one fewer, not {len(given)}"
            )
        chosen = representation.value if isinstance(representation, Number) else representation
        if isinstance(chosen, Expr) or chosen not in (1, 2):
            raise ModelError(f"a mixture's representation must be 1 or 2, got {representation!r}")
        self._shared = chosen == 2
        if self._shared and len(self._laws) != 2:
            raise ModelError(f"representation 2 is for a mixture of two laws, not {len(self._laws)}")
        self._weights = _complete(given, has_rest=len(given) < len(self._laws))

    def quantile(self, u: float) -> float:
        u = self._level(u)
        ends = [law.quantile(u) for _, law in self._parts]
        low, high = min(ends), max(ends)
        if u in (0.0, 1.0):
            return high if u else low
        if self.cdf(low) >= u:
            return low
        while low < (middle := low / 2 + min(high, sys.float_info.max) / 2) < high:
            low, high = (low, middle) if self.cdf(middle) >= u else (middle, high)
        return high

    def cdf(self, x: float) -> float:
        return min(1.0, math.fsum(weight * law.cdf(x) for weight, law in self._parts))

    def density(self, x: float) -> float:
        self._is_discrete("density")
        return math.fsum(weight * law.density(x) for weight, law in self._parts)

    def hazard(self, x: float) -> float:
        reached = self._survival(x) + (self.density(x) if self._is_discrete("hazard") else 0.0)
        if reached > 1e-290:
            return self.density(x) / reached
        # So far out that the probabilities underflow, the law that ends most slowly is all that is left.
        return min((hazard for _, law in self._parts if (hazard := law.hazard(x)) > 0), default=0.0)

    def sample_derivative(self, x: float) -> dict[str, float]:
        self._lacks("sample derivative at a value", "that depends on which law was picked; ask that law")

    def score(self, x: float) -> dict[str, float]:
        """Keys are like "weights[0]" and "laws[1].rate". The last weight gives way to each of the others."""
        if not (total := self.density(x)):
            self._lacks(f"score at {x}", "its density there is 0")
        densities = [law.density(x) for law in self._laws]
        scores = {
            f"weights[{i}]": (density - densities[-1]) / total for i, density in enumerate(densities[:-1])
        }
        for i, (weight, law) in enumerate(zip(self._numbers(self._weights), self._laws, strict=True)):
            share = weight * densities[i] / total
            if share or not isinstance(law, Blend):
                scores |= {
                    f"laws[{i}].{name}": share and share * value for name, value in law.score(x).items()
                }
        return scores

    def _survival(self, x: float) -> float:
        return math.fsum(weight * law._survival(x) for weight, law in self._parts)

    @property
    def _parts(self) -> list[tuple[float, Law]]:
        return [pair for pair in zip(self._numbers(self._weights), self._laws, strict=True) if pair[0] > 0]

    def _is_discrete(self, wanted: str) -> bool:
        kinds = _kinds(self)
        if kinds not in ({"discrete"}, {"continuous"}):
            self._lacks(wanted, "its laws must be all continuous or all discrete")
        return kinds == {"discrete"}


def _kinds(law: Law) -> set[str]:
    if isinstance(law, Blend):
        return set().union(*map(_kinds, law._laws))
    return {law._family.kind if isinstance(law, Simple) else "discrete" if isinstance(law, Resample) else ""}


def _complete(weights: list[Expr], has_rest: bool) -> tuple[Expr, ...]:
    """All the weights, checked as far as they are numbers."""
    known = [float(weight.value) for weight in weights if isinstance(weight, Number)]
    if not all(0 <= weight <= 1 + 1e-6 for weight in known):
        raise ModelError(f"a mixture's weights must lie between 0 and 1, got {weights}")
    total, all_known = math.fsum(known), len(known) == len(weights)
    if total > 1 + 1e-6 or (all_known and not has_rest and total < 1 - 1e-6):
        raise ModelError(
            f"a mixture's weights must sum to 1, but the numbers in {weights} sum to {total:.8g}"
        )
    if not all_known:
        return (*weights, 1 - fold("+", weights)) if has_rest else tuple(weights)
    if has_rest:
        known.append(max(0.0, 1 - total))
    return tuple(as_expr(weight / math.fsum(known)) for weight in known)
