"""The kernels that lowered code reaches, and a digest of all that its results depend on."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from types import CodeType, FunctionType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from gsmp.engine.lowering.printing import Module
from gsmp.kernels import SPECIALS, is_kernel


class Survey(NamedTuple):
    digest: str
    reached: list[Callable[..., Any]]


_done: WeakKeyDictionary[Module, Survey] = WeakKeyDictionary()


def survey(module: Module) -> Survey:
    if module not in _done:
        _done[module] = _surveyed(module)
    return _done[module]


def _surveyed(module: Module) -> Survey:
    reached: list[Any] = []

    def describe(value: Any) -> str:
        if is_kernel(value) or (isinstance(value, FunctionType) and value in SPECIALS):
            if value not in reached:
                reached.append(value)
            return f"kernel {reached.index(value)}"
        if isinstance(value, CodeType):
            return repr((value.co_code, value.co_names, [describe(item) for item in value.co_consts]))
        if isinstance(value, int | float | tuple) or value is None:
            return repr(value)
        return getattr(value, "__name__", "")

    own = (module.text, module.functions, [describe(value) for value in module.names.values()])
    digest = hashlib.sha256(repr(own).encode())
    for function in reached:  # grows as kernels are met
        if function in SPECIALS:
            digest.update(repr(SPECIALS[function]).encode())
            continue
        code = function.__code__
        used = [function.__globals__.get(name) for name in code.co_names]
        modules = [value for value in used if getattr(value, "__package__", "").startswith("gsmp")]
        used += [getattr(each, name, None) for each in modules for name in code.co_names]
        used += [cell.cell_contents for cell in function.__closure__ or ()]
        digest.update(repr([describe(value) for value in (code, function.__defaults__, *used)]).encode())
    return Survey(digest.hexdigest(), reached)
