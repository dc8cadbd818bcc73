"""What a user's estimator is made of: for a checkpoint's fingerprint, and to find what would be ignored."""

from __future__ import annotations

import dis
import inspect
from collections.abc import Sequence
from types import FunctionType
from typing import Any

from gsmp.errors import MethodError, unknown


def recipe(estimator: Any) -> tuple[Any, ...]:
    """Its code and options. An attribute that its methods assign to is state, and no option."""
    functions = _functions(estimator)
    steps = (step for function in functions for step in dis.get_instructions(function))
    state = {step.argval for step in steps if step.opname == "STORE_ATTR"}
    return functions, [(name, member) for name, member in _members(estimator) if name not in state]


def check(estimator: Any, hooks: Sequence[str]) -> None:
    if any(vars(kind).get("__slots__") for kind in type(estimator).__mro__):
        raise MethodError(f"{estimator.name} has slots; an estimator needs ordinary attributes")
    called = {name for function in _functions(estimator) for name in function.__code__.co_names}
    for name, member in _members(estimator):
        if name.startswith("on_") and callable(member) and name not in (*hooks, *called):
            raise MethodError(
                f"{estimator.name}.{name} would never be called: {unknown('hook', name, hooks)}"
            )


def _members(estimator: Any) -> list[tuple[str, Any]]:
    """What the user's classes and the instance define, with each property or the like as its function."""
    kinds = [kind for kind in type(estimator).__mro__ if not kind.__module__.startswith("gsmp.")]
    return [
        (name, member.fget if isinstance(member, property) else getattr(member, "__func__", member))
        for owner in (*kinds, estimator)
        for name, member in vars(owner).items()
        if not name.startswith("__")
    ]


def _functions(estimator: Any) -> list[FunctionType]:
    """Its methods, and the functions of the same modules that they name."""
    found = [member for _, member in _members(estimator) if isinstance(member, FunctionType)]
    for function in found:  # grows
        named = inspect.getclosurevars(function)
        for other in (*named.nonlocals.values(), *named.globals.values()):
            is_own = isinstance(other, FunctionType) and other.__module__ == function.__module__
            if is_own and other not in found:
                found.append(other)
    return found
