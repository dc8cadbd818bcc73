"""A law's kernels on many numbers at once, by numpy where they all take the same branches."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from gsmp.kernels import SPECIALS, is_kernel

_IN_NUMPY = ("exp", "expm1", "frexp", "log", "log1p", "sqrt", "inf", "pi")


class _Lanes(np.ndarray):
    """An array that code for one number can run on."""

    def __bool__(self) -> bool:
        if 0 < (count := np.count_nonzero(np.asarray(self))) < self.size:
            raise ValueError("the numbers take different branches")
        return bool(count)

    def _not_in_place(self, other: Any) -> Any:
        return NotImplemented

    __iadd__ = __isub__ = __imul__ = __itruediv__ = __ipow__ = _not_in_place


class _Module:
    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        is_numpys = self._module is math and name in _IN_NUMPY
        return getattr(np, name) if is_numpys else _translated(getattr(self._module, name))


class _Globals(dict[str, Any]):
    def __init__(self, function: FunctionType) -> None:
        self._names = function.__globals__

    def __missing__(self, name: str) -> Any:
        self[name] = _translated(self._names[name])
        return self[name]


def _translated(thing: Any) -> Any:
    if isinstance(thing, ModuleType):
        return _Module(thing)
    return _on_lanes(thing) if isinstance(thing, FunctionType) else thing


@cache
def _on_lanes(function: Any) -> Callable[..., Any]:
    if function in SPECIALS:
        from scipy import special

        return getattr(special, SPECIALS[function][0], function)
    if not is_kernel(function):
        return function
    return FunctionType(
        function.__code__, _Globals(function), None, function.__defaults__, function.__closure__
    )


def at_once(function: Callable[..., float], before: Any, x: Any, after: Any) -> np.ndarray | None:
    """`function(*before, item, *after)` for each item of `x`, or None if they must go one by one."""
    if not is_kernel(function):
        return None
    try:
        with np.errstate(all="raise"):
            found = _on_lanes(function)(*before, np.asarray(x, float).view(_Lanes), *after)
    except (ArithmeticError, TypeError, ValueError):
        return None
    return np.asarray(found) if isinstance(found, np.ndarray) else None
