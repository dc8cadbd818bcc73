"""Derivatives in all the parameters at once, and the reals that carry them."""

# ruff: noqa: SLF001  (the functions here are the only way into these classes)

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from gsmp.engine.lowering.primitives import Compound
from gsmp.engine.lowering.terms import Term, is_number
from gsmp.kernels import kernel, lowered
from gsmp.laws import numerics
from gsmp.static import Arithmetic, partial


class Tangent(Compound):
    """A vector with one derivative for each parameter. `Tangent()` is zero.

    Tangents can be added and subtracted, and multiplied or divided by a number.
    """

    def __init__(self, _node: Any = 0, _factor: Any = 1.0) -> None:
        # The vector is a multiple of a node: its number in lowered code, or else an array.
        self._node, self._factor = _node, _factor

    def __add__(self, other: Tangent) -> Tangent:
        if not isinstance(other, Tangent):
            return NotImplemented
        if is_zero(self) or is_zero(other):
            return other if is_zero(self) else self
        if self._node is other._node:
            return Tangent(self._node, self._factor + other._factor)
        return Tangent(_link(self._node, self._factor, other._node, other._factor))

    def __mul__(self, factor: float) -> Tangent:
        if not is_number(factor):
            return NotImplemented
        return (
            self
            if is_zero(self)
            else Tangent(self._node, factor if _is_one(self._factor) else self._factor * factor)
        )

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Tangent:
        return self if is_zero(self) else Tangent(self._node, self._factor / divisor)

    def __neg__(self) -> Tangent:
        return self if is_zero(self) else Tangent(self._node, -self._factor)

    def __sub__(self, other: Tangent) -> Tangent:
        return self + -other

    def __repr__(self) -> str:
        is_known = not isinstance(self._node, Term | int)
        return f"Tangent({(self._node * self._factor).tolist()})" if is_known else "Tangent()"

    def __bool__(self) -> bool:
        raise TypeError("a Tangent has no truth value")

    def __eq__(self, other: object) -> bool:
        raise TypeError("Tangents cannot be compared")

    def for_python(self) -> Tangent:
        return (
            Tangent(self._node.code.nodes.row(self._node), self._factor)
            if isinstance(self._node, Term)
            else self
        )


ZERO = Tangent()


class Dual(Compound):
    """A real `value` with its `tangent`. Sums, differences and products follow the chain rule."""

    def __init__(self, value: Any, tangent: Tangent = ZERO) -> None:
        self.value, self.tangent = value, tangent

    def __add__(self, other: Dual) -> Dual:
        return _applied("+", self, other, self.value + other.value)

    def __sub__(self, other: Dual) -> Dual:
        return _applied("-", self, other, self.value - other.value)

    def __mul__(self, other: Dual) -> Dual:
        return _applied("*", self, other, self.value * other.value)


def is_zero(tangent: Tangent) -> bool:
    """Whether `tangent` is known to be zero on every path."""
    return type(tangent._node) is int and tangent._node == 0


def node_of(tangent: Tangent) -> Any:
    """The node that holds `tangent`, which may be shared."""
    return tangent._node if _is_one(tangent._factor) else _link(tangent._node, tangent._factor, 0, 0.0)


def as_multiple(tangent: Tangent) -> tuple[Any, Any]:
    """A node, and the factor that makes it `tangent`."""
    return tangent._node, tangent._factor


def settled(tangent: Tangent) -> Tangent:
    """`tangent` with its arithmetic done, for one that is used many times."""
    return Tangent(node_of(tangent))


def _is_one(factor: Any) -> bool:
    return type(factor) is float and factor == 1.0


def _link(p: Any, a: Any, q: Any, b: Any) -> Any:
    known = p if isinstance(p, Term) else q
    return known.code.nodes.link(p, a, q, b) if isinstance(known, Term) else a * p + b * q


def _applied(name: str, first: Dual, second: Dual, result: Any) -> Dual:
    return Dual(result, chain_rule(name, (first, second), result))


@lowered
def _divide(x: float, y: float) -> float:
    return x / y if y != 0.0 else 0.0


@kernel
def _power(base: float, exponent: float) -> float:
    result = base if exponent == 1.0 else numerics.real_power(base, exponent)
    return result if result == result else 0.0


@kernel
def _log(x: float) -> float:
    return numerics.log(x) if x > 0.0 else 0.0


# A wait of exactly 0 does not move, so an infinite slope there must not spoil its tangent.
_ON_PATHS = Arithmetic(_divide, _power, _log)


@lowered
def chain_rule(name: str, operands: Sequence[Dual], result: float) -> Tangent:
    """The tangent of the `result` of an operator."""
    values = [operand.value for operand in operands]
    if name in ("min", "max"):  # one slope is 1 and the other 0, so no new node is needed
        first, second = settled(operands[0].tangent), settled(operands[1].tangent)
        return first if result == values[0] else second
    total = ZERO
    for position, operand in enumerate(operands):
        if not is_zero(operand.tangent):
            total += operand.tangent * partial(name, position, values, result, _ON_PATHS)
    return total
