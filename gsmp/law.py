"""What every probability law offers. The laws themselves are in `gsmp.laws`."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from functools import singledispatch
from typing import Any, NoReturn

from gsmp.errors import ModelError


@singledispatch
def drawn(law: object) -> Any:
    """The expression for a draw from a law. `gsmp.expressions` registers the rule."""
    raise TypeError(f"expected a law, got {law!r}")


def _of_draw(method: str) -> Callable[..., Any]:
    def operator(self: Law, *other: Any) -> Any:
        return getattr(drawn(self), method)(*other)

    return operator


class Law:
    """The law of a clock or a draw. Its arguments may depend on parameters and state.

    Arithmetic on laws gives an expression, in which each law is drawn anew where it stands.
    """

    __array_ufunc__ = None  # so that `numpy_float * law` comes here

    __add__, __radd__ = _of_draw("__add__"), _of_draw("__radd__")
    __sub__, __rsub__ = _of_draw("__sub__"), _of_draw("__rsub__")
    __mul__, __rmul__ = _of_draw("__mul__"), _of_draw("__rmul__")
    __truediv__, __rtruediv__ = _of_draw("__truediv__"), _of_draw("__rtruediv__")
    __pow__, __rpow__ = _of_draw("__pow__"), _of_draw("__rpow__")
    __neg__, __abs__ = _of_draw("__neg__"), _of_draw("__abs__")

    def quantile(self, u: float) -> float:
        """The least x with `cdf(x) >= u`."""
        self._lacks("quantile")

    def cdf(self, x: float) -> float:
        """The probability of a value of at most `x`."""
        self._lacks("cdf")

    def density(self, x: float) -> float:
        """The density at `x`, or for a discrete law the mass."""
        self._lacks("density")

    def hazard(self, x: float) -> float:
        """`density(x)` over the probability of reaching `x`; 0 outside the support."""
        self._lacks("hazard")

    def sample_derivative(self, x: float) -> dict[str, float]:
        """How a sample at `x` moves with each argument, while its uniform stays fixed."""
        self._lacks("sample derivative")

    def score(self, x: float) -> dict[str, float]:
        """The derivative of `log(density(x))` in each argument."""
        self._lacks("score")

    def _lacks(self, what: str, why: str = "") -> NoReturn:
        raise ModelError(f"`{self}` has no {what}: {why}" if why else f"`{self}` has no {what}")

    def _point(self, x: float) -> float:
        if not isinstance(x, numbers.Real) or math.isnan(x):
            raise ModelError(f"`{self}` is evaluated at one number, got {x!r}")
        return float(x)

    def _level(self, u: float) -> float:
        if not 0 <= self._point(u) <= 1:
            raise ModelError(f"a quantile of `{self}` needs a level from 0 to 1, got {u!r}")
        return float(u)
