"""What laws made from another law share: they take its arguments, and then some of their own."""

from __future__ import annotations

import copy
from typing import ClassVar

from gsmp.expressions import Expr
from gsmp.kernels import Lowered
from gsmp.laws.base import Family, Simple, padded
from gsmp.laws.pert import PERT
from gsmp.laws.triangular import TRIANGULAR

_FUNCTIONS = (
    *("accepts", "sample", "quantile", "cdf", "survival", "density", "hazard"),
    *("slope", "score", "cdf_slope", "weak_constant", "weak_sample"),
)


class Derivation(Lowered):
    """The functions of a family that is made from `base`. They are lowered around the kernels of that."""

    word: ClassVar[str]

    def __init__(self, base: Family, own: tuple[str, ...]) -> None:
        self.base, self.own, self.count = base, own, len(base.arguments)
        self._may_collapse = base in (TRIANGULAR, PERT)

    def inner(self, arguments: tuple[float, ...]) -> tuple[float, ...]:
        return padded(arguments[: self.count])

    def argument(self, name: str, arguments: tuple[float, ...], otherwise: float) -> float:
        return arguments[self.count + self.own.index(name)] if name in self.own else otherwise

    def on_edge(self, k: int, *arguments: float) -> bool:
        test = self.base.on_edge
        return test is not None and k < self.count and test(k, *self.inner(arguments))

    def base_accepts(self, arguments: tuple[float, ...]) -> bool:
        """A triangular or PERT law whose ends meet is a constant, and has no density to derive from."""
        if self._may_collapse and not arguments[0] < arguments[2]:
            return False
        return self.base.accepts(*self.inner(arguments))


def derived_family(functions: Derivation, rule: str, has_weak: tuple[bool, ...]) -> Family:
    """Its own arguments move the support, and so have no score."""
    base, own = functions.base, functions.own
    stem = base.name.replace(" ", "_")
    return Family(
        name=f"{functions.word} {base.name}",
        arguments=(*(f"{stem}_{name}" if name in own else name for name in base.arguments), *own),
        kind="continuous",
        rule=rule,
        has_weak=has_weak,
        has_score=base.has_score + (False,) * len(own),
        whole=base.whole + (False,) * len(own),
        compiles=base.compiles,
        on_edge=base.on_edge and functions.on_edge,
        base=base,
        least_tail=base.least_tail,
        **{name: getattr(functions, name) for name in _FUNCTIONS},
    )


class Derived(Simple):
    """A law whose arguments begin with those of another. Of `pattern` only the form counts."""

    def _derive(self, inner: Simple, family: Family, *own: Expr) -> None:
        self.pattern = inner
        self._define(family, *inner.arguments, *own)


def taken_apart(law: Derived) -> tuple[Simple, dict[str, Expr]]:
    """The law that `law` is made from, and its own arguments by name."""
    inner, count = copy.copy(law.pattern), len(law.pattern.arguments)
    inner.arguments = law.arguments[:count]
    return inner, dict(zip(law.family.arguments[count:], law.arguments[count:], strict=True))


def layers(law: Simple) -> list[Simple]:
    """The laws that `law` is made from, innermost first, and then itself."""
    return [*layers(taken_apart(law)[0]), law] if isinstance(law, Derived) else [law]
