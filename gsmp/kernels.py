"""Marks for functions that run both as plain Python and compiled.

A kernel uses only scalars, `math`, indexing into flat buffers, tuples and other kernels. It must not
allocate or raise. Where Python would raise (overflow in `exp`, `log(0)`, `x / 0`) compiled code goes on
with inf or NaN, so a kernel tests first. `math.gamma` and `math.lgamma` differ between the two in the
last bit, so those come from `special`. `math.frexp` must get a normal number above 0.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Let compiled code call `function`."""
    function.is_kernel = True  # type: ignore[attr-defined]
    return function


def rare(function: Function) -> Function:
    """Keep a kernel that is seldom called out of the way of the loop that calls it."""
    function.is_rare = True  # type: ignore[attr-defined]
    return function


def special(name: str, arity: int) -> Callable[..., float]:
    """A function of `scipy.special` on floats that kernels can call; both loops reach the same C code."""
    found: list[Callable[..., float]] = []

    def function(*arguments: float) -> float:
        if not found:
            from scipy.special import cython_special

            found.append(getattr(cython_special, name))
        return found[0](*map(float, arguments))

    function.special = (name, arity)  # type: ignore[attr-defined]
    return function
