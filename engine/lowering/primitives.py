"""What lowered code can use besides arithmetic. Each runs as written in plain Python.

A handle is how one buffer refers to another, or to a function: the object itself in Python, and its
address in compiled code.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from gsmp.kernels import Lowered

Floats = Any  # a list in Python, a pointer in compiled code
Ints = Any
Number = TypeVar("Number", int, float)


class Compound(Lowered):
    """An object that is no more than its attributes, so a lowering may take it apart and rebuild it."""

    def for_python(self) -> Any:
        """What a Python function is given in its place."""
        return self


class Box(Generic[Number]):
    """A variable that the methods of an object can share."""

    def __init__(self, name: str, value: Number) -> None:
        self.value: Number = value


class Fault(Exception):
    """Ends the call of an entry point. The host words it with `describe`, from up to three `details`."""

    def __init__(self, describe: Callable[[Any], str], *details: float, member: int = 0) -> None:
        self.describe, self.details, self.member = describe, details, member


class Opaque:
    """A function of numbers that is not a kernel. Code that calls it cannot be compiled."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def users(function: Callable[..., Any]) -> Callable[..., Any]:
    """A user's function, to be lowered if it is plain enough."""
    return function


def comment(text: str) -> None:
    """Explain the lines that follow, where code is shown."""


def floats(handle: Any) -> Floats:
    """The buffer of reals behind a handle."""
    return handle


def ints(handle: Any) -> Ints:
    """The buffer of integers behind a handle."""
    return handle


def call(handle: Any, op: int, F: Floats, I: Ints, G: Ints, W: Floats, V: Ints) -> int:
    """Call the entry point behind a handle. All of them have this signature."""
    return handle(op, F, I, G, W, V)


def is_compiled() -> bool:
    """For work that pays in machine code only, and changes no result."""
    return False


def extend(F: Floats, G: Ints, size: int) -> bool:
    """Lengthen a path's buffers in place, which only Python can do."""
    F.extend([0.0] * (size - len(F)))
    G.extend([0] * (size - len(G)))
    return True
