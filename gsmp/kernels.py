"""Marks for code that runs both as plain Python and compiled.

A kernel is a function of numbers. It uses only scalars, `math`, tuples and other kernels, and must not
allocate or raise. Where Python would raise (overflow in `exp`, `log(0)`, `x / 0`) compiled code goes on
with inf or NaN, so a kernel tests first. `math.gamma` and `math.lgamma` differ between the two in the
last bit, so those come from `special`. `math.frexp` must get a normal number above 0.

Lowered code may also use records and any Python object; `gsmp.engine.lowering` says how.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from types import FunctionType
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass
class Marks:
    """`lines` are those of the function's file at import, for an upgrade may change the file later."""

    lines: list[str]
    is_kernel: bool = False
    is_outlined: bool = False
    is_rare: bool = False
    is_pure: bool = False


MARKS: dict[Callable[..., Any], Marks] = {}
SPECIALS: dict[Callable[..., float], tuple[str, int]] = {}  # the name in scipy, and the arity
_files: dict[str, tuple[Any, list[str]]] = {}


def source_lines(names: dict[str, Any]) -> list[str]:
    """The source of the module with these globals, read once for each time that it is imported."""
    spec = names["__spec__"]
    if spec.name not in _files or _files[spec.name][0] is not spec:
        _files[spec.name] = spec, spec.loader.get_data(spec.origin).decode().splitlines()
    return _files[spec.name][1]


def _marks(function: Callable[..., Any]) -> Marks:
    return MARKS.setdefault(function, Marks(source_lines(function.__globals__)))


def kernel(function: Function) -> Function:
    """Let compiled code call `function`."""
    _marks(function).is_kernel = True
    return function


def is_kernel(function: Any) -> bool:
    return isinstance(function, FunctionType) and function in MARKS and MARKS[function].is_kernel


def lowered(function: Function) -> Function:
    """Let lowered code call `function`, whose body is then written in place of the call."""
    _marks(function)
    return function


def outlined(function: Function) -> Function:
    """As `lowered`, but the body is written once, as a function of its own."""
    _marks(function).is_outlined = True
    return function


def rare(function: Function) -> Function:
    """Keep a kernel or an outlined function that is seldom called out of the way of the loop."""
    _marks(function).is_rare = True
    return function


def pure(function: Function) -> Function:
    """A call of this outlined function may be dropped if its result is not used."""
    _marks(function).is_pure = True
    return function


class Lowered:
    """The base of classes whose methods are all `lowered`. Properties and operators must not branch."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__.startswith("gsmp."):
            for member in vars(cls).values():
                if isinstance(member, FunctionType) and member.__module__ == cls.__module__:
                    lowered(member)


def special(name: str, arity: int) -> Callable[..., float]:
    """A function of `scipy.special` on floats that kernels can call; both loops reach the same C code."""
    found: list[Callable[..., float]] = []

    def function(*arguments: float) -> float:
        if not found:
            from scipy.special import cython_special

            found.append(getattr(cython_special, name))
        return found[0](*map(float, arguments))

    SPECIALS[function] = (name, arity)
    return function
