"""Numbers that carry a tangent through a program, and notice every use that drops it.

A `Traced` is no subclass of float, whose value C code could read unseen. Smooth arithmetic gives another
`Traced`. Every other way to its value is a leak, which its `Ledger` notes.
"""

from __future__ import annotations

import math
import numbers
import operator
import sys
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from gsmp.engine.hosted.faults import place_in_program
from gsmp.engine.memory.tangents import Dual, Tangent
from gsmp.engine.step.hooks import Hooks
from gsmp.expressions import Expr
from gsmp.law import Law
from gsmp.printing import Printed
from gsmp.static import OPERATORS

_MOST_REMEMBERED = 16
_NO_NAMES: frozenset[str] = frozenset()
_UFUNCS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "**", "negative": "neg"}
_UFUNCS |= {name: name for name in ("exp", "log", "sqrt")}

running: ContextVar[Ledger | None] = ContextVar("running", default=None)


class Ledger:
    """What one path has done with its parameters: the `laws` that they went into, and their `leaks`."""

    def __init__(self, hooks: Hooks) -> None:
        self.hooks = hooks
        self.laws: dict[tuple[str, str], None] = {}  # by parameter and family
        self.rewards: set[str] = set()
        self.leaks: dict[str, str] = {}
        self.stale = ""  # where it used a number of another path

    def leak(self, names: frozenset[str], use: str) -> None:
        if fresh := [name for name in names if name not in self.leaks]:
            place, in_simpy = place_in_program()
            self.leaks |= dict.fromkeys(fresh, f"{in_simpy or use}{place}")

    def meet(self, number: Traced) -> None:
        # The garbage collector may close a process of an earlier path at any moment.
        if number.ledger is not self and not self.stale and sys.exc_info()[0] is not GeneratorExit:
            self.stale = f"it uses a number that it kept from an earlier run{place_in_program()[0]}"


def _smooth(name: str, reflected: bool = False) -> Callable[[Traced, Any], Any]:
    def method(self: Traced, other: Any) -> Any:
        kind = type(other)
        if kind is float or kind is int:  # a program works out `1 / p.rate` anew for each draw
            if (known := self.results.get(key := (name, reflected, other))) is None:
                known = applied(name, other, self) if reflected else applied(name, self, other)
                if self.names and other and len(self.results) < _MOST_REMEMBERED:
                    self.results[key] = known
            return known
        if kind is Traced or isinstance(other, numbers.Real):
            return applied(name, other, self) if reflected else applied(name, self, other)
        plain = self if isinstance(other, Expr | Law) else self.leaked("arithmetic with an array or the like")
        operands = (other, plain) if reflected else (plain, other)
        return OPERATORS[name](*operands) if plain is not self else _in_tree(name, reflected, self, other)

    return method


def _in_tree(name: str, reflected: bool, number: Traced, other: Any) -> Expr:
    method = {"+": "add", "-": "sub", "*": "mul", "/": "truediv", "**": "pow"}[name]
    return getattr(Expr, f"__{'r' if reflected else ''}{method}__")(number, other)


def _leaking(function: Callable[..., Any], use: str) -> Any:
    def method(*arguments: Any, **named: Any) -> Any:
        return function(*(x.leaked(use) if type(x) is Traced else x for x in arguments), **named)

    return method


def _reflected(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda first, second: function(second, first)


class Traced(Expr):
    """A real with its tangent. `names` are the parameters that it was worked out from, without any draw.

    It is an `Expr` so that a law takes it as an argument, and passes for a float with `isinstance`.
    """

    def __init__(self, number: float, tangent: Tangent, names: frozenset[str], ledger: Ledger) -> None:
        self.dual, self.names, self.ledger = Dual(number, tangent), names, ledger
        self.results: dict[tuple[str, bool, float], Any] = {}

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return float

    def leaked(self, use: str) -> float:
        """Its value, for a `use` that no tangent follows."""
        if (ledger := running.get() or self.ledger) is self.ledger:  # a program's own thread has none
            ledger.leak(self.names, use)
        else:
            ledger.meet(self)
        return self.dual.value

    __add__, __radd__ = _smooth("+"), _smooth("+", True)
    __sub__, __rsub__ = _smooth("-"), _smooth("-", True)
    __mul__, __rmul__ = _smooth("*"), _smooth("*", True)
    __truediv__, __rtruediv__ = _smooth("/"), _smooth("/", True)
    __pow__, __rpow__ = _smooth("**"), _smooth("**", True)

    def __neg__(self) -> Any:
        return applied("neg", self)

    def __pos__(self) -> Traced:
        return self

    def __abs__(self) -> Any:
        return -self if self.leaked("abs()") < 0 else self

    def __copy__(self) -> Traced:
        return self

    def __deepcopy__(self, memo: Any) -> Traced:
        return self

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **named: Any) -> Any:  # type: ignore[override]
        is_scalar = all(isinstance(x, numbers.Real) for x in inputs)
        if is_scalar and method == "__call__" and not named and ufunc.__name__ in _UFUNCS:
            return applied(_UFUNCS[ufunc.__name__], *inputs)
        return _leaking(getattr(ufunc, method), "numpy")(*inputs, **named)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self.leaked("numpy or scipy"), dtype)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return float, (self.leaked("a pickle"),)

    def print_with(self, parts: list[Printed]) -> Printed:
        return Printed(repr(self))

    @property
    def _label(self) -> int:
        return id(self)


def _add_leaks() -> None:
    """Give `Traced` all the other methods of a float."""
    uses: dict[str, dict[str, Any]] = {
        "a comparison": {name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
        "a test": {"bool": bool},
        "float(), math or the like": {"float": float, "complex": complex},
        "a key of a dict or a set": {"hash": hash},
        "text": {"repr": repr, "str": str, "format": format},
        "rounding": {"int": int, "round": round}
        | {name: getattr(math, name) for name in ("floor", "ceil", "trunc")},
    }
    divisions: dict[str, Any] = {"floordiv": operator.floordiv, "mod": operator.mod, "divmod": divmod}
    uses["rounding"] |= divisions | {f"r{name}": _reflected(f) for name, f in divisions.items()}
    for use, functions in uses.items():
        for name, function in functions.items():
            setattr(Traced, f"__{name}__", _leaking(function, use))
    for name in ("as_integer_ratio", "conjugate", "hex", "is_integer"):
        setattr(Traced, name, _leaking(getattr(float, name), f"{name}()"))
    for name in ("real", "imag"):
        setattr(Traced, name, property(_leaking(operator.attrgetter(name), f"`.{name}`")))


_add_leaks()


def applied(name: str, *operands: Any) -> Any:
    """An operator's result, for plain and traced numbers alike."""
    traced = [x for x in operands if type(x) is Traced]
    if not traced:
        return OPERATORS[name](*operands)
    ledger, duals = traced[0].ledger, [dual_of(x) for x in operands]
    names = _NO_NAMES.union(*(x.names for x in traced))
    if current := running.get():
        for x in traced:
            current.meet(x)
    result = OPERATORS[name](*(dual.value for dual in duals))
    # At 0 a power may have no slope, and below 0 none in its exponent.
    is_edge = name in ("**", "sqrt") and not duals[0].value > 0 and type(operands[-1]) is not int
    if is_edge or type(result) is not float or not math.isfinite(result):
        for x in traced:
            x.leaked("arithmetic that has no derivative there")
        return result
    return Traced(result, ledger.hooks.operation_tangent(name, duals, result), names, ledger)


def moving(number: float, tangent: Tangent, ledger: Ledger) -> Traced:
    """A sample that carries its derivative."""
    return Traced(number, tangent, _NO_NAMES, ledger)


def dual_of(number: Any) -> Dual:
    return number.dual if type(number) is Traced else Dual(float(number))


def value_of(number: Any) -> Any:
    """For gsmp's own use: the value, with no leak."""
    return number.dual.value if type(number) is Traced else number
