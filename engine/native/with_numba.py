"""Compiling lowered code with numba, where GSMP_COMPILER=numba. It gives the same bits, far more slowly."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core.registry import cpu_target
from numba.extending import intrinsic, overload, register_jitable

from gsmp.engine.lowering import primitives
from gsmp.kernels import SPECIALS

_FLOATS, _INTS = types.CPointer(types.float64), types.CPointer(types.int64)
_ENTRY = types.int64(types.int64, _FLOATS, _INTS, _INTS, _FLOATS, _INTS)
# Kernels test for faults themselves and never allocate, so they need no exceptions or reference counts.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_rewrites": True}
_registered: set[Callable[..., Any]] = set()


def to_llvm(entry: Callable[..., int], reached: Iterable[Callable[..., Any]]) -> tuple[str, str]:
    """Optimised LLVM IR for `entry`, which calls the functions in `reached`, and its symbol's name."""
    for function in reached:
        if function not in _registered:
            _registered.add(function)
            if function in SPECIALS:
                _lower_special(function, *SPECIALS[function])
            else:
                register_jitable(**_OPTIONS, no_cfunc_wrapper=True)(function)
    was_collecting = gc.isenabled()
    gc.disable()  # the compiler's many small objects make collections cost a fifth of its time
    try:
        compiled = numba.cfunc(_ENTRY, **_OPTIONS)(entry)
    finally:
        if was_collecting:
            gc.enable()
    return compiled.inspect_llvm(), compiled.native_name


def publish_helpers() -> None:
    """Tell LLVM where the functions are that numba's code calls."""
    cpu_target.target_context.refresh()


def _lower_special(function: Callable[..., Any], name: str, arity: int) -> None:
    # The last argument is Cython's `skip_dispatch` flag.
    external = types.ExternalFunction(f"gsmp_{name}", types.float64(*[types.float64] * arity, types.intc))
    forms = {
        1: lambda a: external(a, 0),
        2: lambda a, b: external(a, b, 0),
        3: lambda a, b, c: external(a, b, c, 0),
    }
    overload(function, jit_options=_OPTIONS, strict=False)(lambda *arguments: forms[arity])


def _lower(function: Callable[..., Any], form: Callable[..., Any]) -> None:
    overload(function, jit_options={**_OPTIONS, "forceinline": True}, strict=False)(lambda *arguments: form)


def _lower_handle(function: Callable[..., Any], pointer: Any) -> None:
    def cast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(pointer))

    numba.extending.type_callable(function)(lambda context: lambda handle: pointer)
    numba.extending.lower_builtin(function, types.int64)(cast)


@intrinsic
def _call(typing: Any, handle: Any, op: Any, F: Any, I: Any, G: Any, W: Any, V: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [argument.type for argument in arguments[1:]])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.int64(types.int64, *_ENTRY.args), generate


@overload(float, jit_options={**_OPTIONS, "forceinline": True}, strict=False)
def _float_of_truth(x: Any) -> Any:
    """numba's own `float` takes no bool."""
    return (lambda x: 1.0 if x else 0.0) if isinstance(x, types.Boolean) else None


_lower_handle(primitives.floats, _FLOATS)
_lower_handle(primitives.ints, _INTS)
_lower(primitives.call, lambda handle, op, F, I, G, W, V: _call(handle, op, F, I, G, W, V))
_lower(primitives.extend, lambda F, G, size: False)
_lower(primitives.is_compiled, lambda: True)
