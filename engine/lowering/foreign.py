"""The frame of a user's function, which is held to what Python would do.

What a lowering would do once, or get wrong, is refused, and the caller then runs the function as it is.
Where Python raises and machine code would go on, the path ends in a fault.
"""

from __future__ import annotations

import inspect
import math
import operator
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from gsmp.engine.lowering.frames import Body, Frame
from gsmp.engine.lowering.joins import leaves
from gsmp.engine.lowering.primitives import Compound, Fault
from gsmp.engine.lowering.terms import Term, Unlowerable, is_number
from gsmp.kernels import lowered

_WHOLE_LIMIT = 2.0**63
_TOO_LARGE = "a whole number does not fit in 64 bits; use a float"


class ForeignFrame(Frame):
    """`place` names a line of the function, for a fault."""

    def call(self, place: str, callee: Any) -> Any:
        function = self.resolve(callee)
        if any(callee is rounding for rounding in (int, math.floor, math.ceil)):
            return partial(self._checked, _rounded, place, function)
        if inspect.isbuiltin(callee) and callee.__module__ == "math":
            return partial(self._checked, _finite, place, function)
        return function

    def operate(self, place: str, name: str, left: Any, right: Any) -> Any:
        operation = getattr(operator, name)
        if not _is_unknown(left, right):
            return operation(left, right)
        left, right = _operand(left), _operand(right)
        if name in ("truediv", "floordiv", "mod") and isinstance(right, Term):
            self.resolve(_check_divisor)(place, right)
        elif name in ("truediv", "floordiv", "mod") and right == 0:
            raise Unlowerable("it divides by zero")
        if name in ("lshift", "rshift"):
            raise Unlowerable("it shifts bits")
        if name == "pow":
            return self._checked(_finite, place, operation, left, right)
        if name in ("add", "sub", "mul") and all(map(_may_be_whole, (left, right))):
            return self._checked(_fitting, place, operation, left, right)
        return operation(left, right)

    def compared(self, name: str, left: Any, right: Any) -> Any:
        if _is_unknown(left, right) and not (left is None or right is None):
            if name in ("Is", "IsNot", "In", "NotIn"):
                raise Unlowerable("it uses `is` or `in` on a number that only the run gives")
            left, right = _operand(left), _operand(right)
        return super().compared(name, left, right)

    def attribute(self, owner: Any, name: str) -> Any:
        declared = inspect.getattr_static(type(owner), name, None)
        if isinstance(declared, cached_property) and name not in vars(owner):
            raise Unlowerable(f"`{name}` is a cached property")
        if isinstance(declared, property) and not str(getattr(declared.fget, "__module__", "")).startswith(
            "gsmp."
        ):
            return self.resolve(declared.fget)(owner)
        return getattr(owner, name)

    def index(self, index: Any) -> Any:
        if _is_unknown(index):
            raise Unlowerable("it has an index that only the run gives")
        return index

    def iterate(self, items: Any, body: Body, names: Sequence[str], own: Collection[str]) -> None:
        if isinstance(items, Iterator):
            raise Unlowerable("it uses up an iterator")
        super().iterate(items, body, names, own)

    def with_field(self, owner: Any, name: str) -> Any:
        """Users' code may assign only to what a path holds."""
        declared = getattr(type(owner), name, None)
        if (
            not isinstance(owner, Compound)
            or not hasattr(declared, "__set__")
            or isinstance(declared, property)
        ):
            raise Unlowerable(f"it assigns to `{name}`, which is not declared as a field")
        return owner

    def immutable(self, value: Any) -> Any:
        if not (is_number(value) or isinstance(value, Compound)):
            raise Unlowerable(f"it changes a {type(value).__name__} in place")
        return value

    def _checked(self, check: Body, place: str, function: Body, *arguments: Any) -> Any:
        if not _is_unknown(*arguments):
            return function(*arguments)
        return self.resolve(check)(place, function, *map(_operand, arguments))


def _is_unknown(*values: Any) -> bool:
    return any(isinstance(leaf, Term) for leaf in leaves(values))


def _operand(value: Any) -> Any:
    """Any other object would see a term where it expects a number."""
    if isinstance(value, np.integer):
        return int(value)
    if not (is_number(value) or isinstance(value, Compound)):
        raise Unlowerable(f"it computes with a {type(value).__name__} and a number that only the run gives")
    return value


def _may_be_whole(value: Any) -> bool:
    return isinstance(value, Term | int)


def _fault(place: str, cause: str) -> Fault:
    return Fault(lambda scene: f"{place}: {cause}")


@lowered
def _check_divisor(place: str, divisor: float) -> None:
    if divisor == 0:
        raise _fault(place, "division by zero")


@lowered
def _rounded(place: str, rounding: Callable[[float], int], x: float) -> int:
    if not abs(x) < _WHOLE_LIMIT:
        raise _fault(place, _TOO_LARGE)
    return rounding(x)


@lowered
def _fitting(place: str, operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    result, as_real = operation(left, right), operation(float(left), right)
    if abs(as_real) >= _WHOLE_LIMIT and result != as_real:
        raise _fault(place, _TOO_LARGE)
    return result


@lowered
def _finite(place: str, function: Callable[..., float], *arguments: float) -> float:
    result = function(*arguments)
    if not abs(result) < math.inf and max(0.0, *map(abs, arguments)) < math.inf:
        raise _fault(place, "a function or a power is out of its range")
    return result
