"""A random choice among laws."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable
from typing import Any

from gsmp.errors import ModelError
from gsmp.expressions import Expr, Number, Value, as_expr, fold
from gsmp.laws.base import Blend, Law, Resample, Simple, argument_values, as_argument, as_numbers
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
        self.laws = tuple(as_law(law) for law in as_list(laws, "a mixture's laws"))
        given = [
            as_argument(weight, "a mixture's weight") for weight in as_list(weights, "a mixture's weights")
        ]
        if not self.laws:
            raise ModelError("a mixture needs at least one law")
        if len(self.laws) - len(given) not in (0, 1):
            raise ModelError(
                f"a mixture of {len(self.laws)} laws needs as many weights, or one fewer, not {len(given)}"
            )
        chosen = representation.value if isinstance(representation, Number) else representation
        if isinstance(chosen, Expr) or chosen not in (1, 2):
            raise ModelError(f"a mixture's representation must be 1 or 2, got {representation!r}")
        self.shared = chosen == 2
        if self.shared and len(self.laws) != 2:
            raise ModelError(f"representation 2 is for a mixture of two laws, not {len(self.laws)}")
        self.weights = _complete(given, has_rest=len(given) < len(self.laws))

    def quantile(self, u: float) -> float:
        u = self._level(u)
        ends = [law.quantile(u) for _, law in _components(self)]
        low, high = min(ends), max(ends)
        if u in (0.0, 1.0):
            return high if u else low
        if self.cdf(low) >= u:
            return low
        while low < (middle := low / 2 + min(high, sys.float_info.max) / 2) < high:
            low, high = (low, middle) if self.cdf(middle) >= u else (middle, high)
        return high

    def cdf(self, x: float) -> float:
        return min(1.0, math.fsum(weight * law.cdf(x) for weight, law in _components(self)))

    def density(self, x: float) -> float:
        self._is_discrete("density")
        return math.fsum(weight * law.density(x) for weight, law in _components(self))

    def hazard(self, x: float) -> float:
        x = self._point(x)
        reached = _survival(self, x) + (self.density(x) if self._is_discrete("hazard") else 0.0)
        if reached > 1e-290:
            return self.density(x) / reached
        # So far out that the probabilities underflow, only the heaviest tail counts.
        return min((hazard for _, law in _components(self) if (hazard := law.hazard(x)) > 0), default=0.0)

    def sample_derivative(self, x: float) -> dict[str, float]:
        self._lacks("sample derivative at a value", "that depends on which law was picked; ask that law")

    def score(self, x: float) -> dict[str, float]:
        """Keys are like "weights[0]" and "laws[1].rate". The last weight absorbs a change in any other."""
        if not (total := self.density(x)):
            self._lacks(f"score at {x}", "its density there is 0")
        densities = [law.density(x) for law in self.laws]
        scores = {
            f"weights[{i}]": (density - densities[-1]) / total for i, density in enumerate(densities[:-1])
        }
        for i, (weight, law) in enumerate(zip(as_numbers(self, self.weights), self.laws, strict=True)):
            share = weight * densities[i] / total
            if share or not isinstance(law, Blend):
                scores |= {
                    f"laws[{i}].{name}": share * value if share else 0.0
                    for name, value in law.score(x).items()
                }
        return scores

    def _is_discrete(self, wanted: str) -> bool:
        kinds = _kinds(self)
        if kinds not in ({"discrete"}, {"continuous"}):
            self._lacks(wanted, "its laws must be all continuous or all discrete")
        return kinds == {"discrete"}


def _components(mixture: Blend) -> list[tuple[float, Law]]:
    """The laws that can be picked, each with its weight."""
    weights = as_numbers(mixture, mixture.weights)
    return [(weight, law) for weight, law in zip(weights, mixture.laws, strict=True) if weight > 0]


def _survival(law: Law, x: float) -> float:
    """`1 - cdf(x)`, without the loss of digits in the tail."""
    if isinstance(law, Blend):
        return math.fsum(weight * _survival(part, x) for weight, part in _components(law))
    return law.family.survival(x, *argument_values(law)) if isinstance(law, Simple) else 1.0 - law.cdf(x)


def _kinds(law: Law) -> set[str]:
    if isinstance(law, Blend):
        return set().union(*map(_kinds, law.laws))
    if isinstance(law, Simple):
        return {law.family.kind}
    return {"discrete" if isinstance(law, Resample) else ""}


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
