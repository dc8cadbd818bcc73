"""The law of `shift + factor * X` for a continuous X. Unlike other expressions in laws, it has a hazard."""

from __future__ import annotations

from functools import lru_cache

from gsmp.expressions import Draw, Expr
from gsmp.laws.base import Family, Simple
from gsmp.laws.derived import Derivation, Derived, derived_family, taken_apart
from gsmp.laws.numerics import INF, positive, times
from gsmp.printing import PRODUCT, SUM


class Shift(Derivation):
    word = "shifted"

    def accepts(self, *arguments: float) -> bool:
        shift, factor = self._line(arguments)
        return self.base_accepts(arguments) and abs(shift) < INF and positive(factor)

    def sample(self, u: float, *arguments: float) -> float:
        return self._moved(self.base.sample(u, *self.inner(arguments)), arguments)

    def quantile(self, u: float, *arguments: float) -> float:
        return self._moved(self.base.quantile(u, *self.inner(arguments)), arguments)

    def cdf(self, x: float, *arguments: float) -> float:
        return self.base.cdf(*self._back(x, arguments))

    def survival(self, x: float, *arguments: float) -> float:
        return self.base.survival(*self._back(x, arguments))

    def density(self, x: float, *arguments: float) -> float:
        return self.base.density(*self._back(x, arguments)) / self._line(arguments)[1]

    def hazard(self, x: float, *arguments: float) -> float:
        return self.base.hazard(*self._back(x, arguments)) / self._line(arguments)[1]

    def slope(self, k: int, x: float, *arguments: float) -> float:
        if k < self.count:
            return self.base.slope(k, *self._back(x, arguments)) * self._line(arguments)[1]
        return 1.0 if "shift" in self.own and k == self.count else self._back(x, arguments)[0]

    def score(self, k: int, x: float, *arguments: float) -> float:
        return self.base.score(k, *self._back(x, arguments)) if k < self.count else 0.0

    def cdf_slope(self, k: int, x: float, *arguments: float) -> float:
        if k < self.count:
            return self.base.cdf_slope(k, *self._back(x, arguments))
        return -times(self.density(x, *arguments), self.slope(k, x, *arguments))

    def weak_constant(self, k: int, *arguments: float) -> float:
        return self.base.weak_constant(k, *self.inner(arguments))

    def weak_sample(self, k: int, side: int, u: float, v: float, *arguments: float) -> float:
        return self._moved(self.base.weak_sample(k, side, u, v, *self.inner(arguments)), arguments)

    def _line(self, arguments: tuple[float, ...]) -> tuple[float, float]:
        return self.argument("shift", arguments, 0.0), self.argument("factor", arguments, 1.0)

    def _moved(self, x: float, arguments: tuple[float, ...]) -> float:
        shift, factor = self._line(arguments)
        return shift + factor * x

    def _back(self, x: float, arguments: tuple[float, ...]) -> tuple[float, ...]:
        """The base law's value that gives x, and that law's arguments."""
        shift, factor = self._line(arguments)
        return ((x - shift) / factor, *self.inner(arguments))


@lru_cache(maxsize=256)
def _family(base: Family, own: tuple[str, ...]) -> Family:
    rule = f"a finite shift, a factor > 0 and a {base.name} law with some spread"
    return derived_family(Shift(base, own), rule, base.has_weak + (False,) * len(own))


class Shifted(Derived):
    """`shift + factor * law`."""

    def __init__(self, law: Simple, shift: Expr | None, factor: Expr | None) -> None:
        own = {name: x for name, x in (("shift", shift), ("factor", factor)) if x is not None}
        self._derive(law, _family(law.family, tuple(own)), *own.values())

    @property
    def precedence(self) -> int:
        return SUM if "shift" in taken_apart(self)[1] else PRODUCT

    def __repr__(self) -> str:
        inner, own = taken_apart(self)
        scaled = own["factor"] * Draw(inner) if "factor" in own else Draw(inner)
        return repr(own["shift"] + scaled if "shift" in own else scaled)
