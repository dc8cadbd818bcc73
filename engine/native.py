"""Entry points as machine code: compiled once, then loaded from the cache.

Two front ends turn kernels into LLVM's language, with the same results to the bit: `translation`, which is
quick, and numba, which takes over where that gives up or where GSMP_COMPILER=numba. numba's own cache is
not used: it needs source files, trusts what it reads, and takes longer to start than most runs last.
"""

from __future__ import annotations

import contextlib
import ctypes
import hashlib
import json
import os
import sys
import threading
from collections.abc import Callable
from functools import cache as memoised
from pathlib import Path
from types import CodeType
from typing import Any

from gsmp.engine import cache

Entry = Callable[..., int]
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * 5)
_lock = threading.RLock()
_loaded: dict[str, tuple[int, Any]] = {}


def address(entry: Entry) -> int:
    """The address of `entry` as machine code, compiling it if no cache has it."""
    with _lock:
        key, reached = _survey(entry)
        if key not in _loaded:
            for function in reached:
                if hasattr(function, "special"):
                    _link_special(*function.special)
            stored = cache.read(key)
            if stored is None:
                stored = _compile(entry, reached)
                cache.write(key, stored)
            _loaded[key] = _load(stored)
        return _loaded[key][0]


def is_ready(entry: Entry) -> bool:
    """Whether `entry` can run compiled without waiting for the compiler."""
    key, _ = _survey(entry)
    return key in _loaded or cache.read(key) is not None


def callable_at(location: int) -> Entry:
    """A Python function for the entry point at an address. It takes addresses and releases the GIL."""
    return _PROTOTYPE(location)


def _survey(entry: Entry) -> tuple[str, list[Callable[..., Any]]]:
    """The kernels that `entry` reaches, and a digest of all that its machine code depends on."""
    if surveyed := getattr(entry, "surveyed", None):
        return surveyed
    found: list[Any] = [entry]
    digest = hashlib.sha256(_platform())

    def describe(value: Any) -> str:
        if callable(value) and (hasattr(value, "is_kernel") or hasattr(value, "special")):
            if value not in found:
                found.append(value)
            return f"kernel {found.index(value)}"
        if isinstance(value, CodeType):
            return repr((value.co_code, value.co_names, [describe(item) for item in value.co_consts]))
        if isinstance(value, int | float | tuple) or value is None:
            return repr(value)
        return getattr(value, "__name__", "")

    for function in found:  # grows as kernels are met
        if hasattr(function, "special"):
            digest.update(repr(function.special).encode())
            continue
        code = function.__code__
        used = [function.__globals__.get(name) for name in code.co_names]
        modules = [value for value in used if getattr(value, "__package__", "").startswith("gsmp")]
        used += [getattr(module, name, None) for module in modules for name in code.co_names]
        used += [cell.cell_contents for cell in function.__closure__ or ()]
        digest.update(repr([describe(value) for value in (code, function.__defaults__, *used)]).encode())
    entry.surveyed = (digest.hexdigest()[:40], found[1:])  # type: ignore[attr-defined]
    return entry.surveyed  # type: ignore[attr-defined]


@memoised
def _platform() -> bytes:
    import llvmlite

    here = Path(__file__).parent
    names = ("instructions", "lowering", "native", "primitives", "translation")
    sources = b"".join((here / f"{name}.py").read_bytes() for name in names)
    return repr((sys.version, llvmlite.__version__, _processor(), _compiler())).encode() + sources


@memoised
def _processor() -> tuple[str, str, str]:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _target() -> Any:
    import llvmlite.binding as llvm

    triple, cpu, features = _processor()
    target = llvm.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(cpu, features, 3, relocation, "jitdefault", jit=True)


def _to_llvm(entry: Entry, reached: list[Callable[..., Any]]) -> tuple[str, str]:
    from gsmp.engine import instructions, translation

    if _compiler() != "numba":
        with contextlib.suppress(instructions.Untranslatable):
            return translation.to_llvm(entry)
    from gsmp.engine import lowering

    return lowering.to_llvm(entry, reached)


def _compiler() -> str:
    return os.environ.get("GSMP_COMPILER", "")


def _compile(entry: Entry, reached: list[Callable[..., Any]]) -> bytes:
    import llvmlite.binding as llvm

    text, symbol = _to_llvm(entry, reached)
    module, target = llvm.parse_assembly(text), _target()
    module.triple, module.data_layout = target.triple, str(target.target_data)
    module.verify()
    # With every other function private, LLVM inlines freely and drops numba's error paths.
    for function in module.functions:
        if not function.is_declaration and function.name != symbol:
            function.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.slp_vectorization, tuning.loop_unrolling, tuning.loop_interleaving = True, False, False
    builder = llvm.create_pass_builder(target, tuning)
    builder.getModulePassManager().run(module, builder)
    needs = [f.name for f in module.functions if f.is_declaration and not f.name.startswith("llvm.")]
    return json.dumps([symbol, needs]).encode() + b"\n" + target.emit_object(module)


def _load(stored: bytes) -> tuple[int, Any]:
    import llvmlite.binding as llvm

    header, _, code = stored.partition(b"\n")
    symbol, needs = json.loads(header)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
    if sys.platform != "linux" or not all(llvm.address_of_symbol(name) for name in needs):
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()  # publishes numba's helpers and the C maths library to LLVM
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address(symbol), engine


@memoised
def _link_special(name: str, arity: int) -> None:
    import llvmlite.binding as llvm
    from scipy.special import cython_special

    signature = f"double ({'double, ' * arity}int __pyx_skip_dispatch)".encode()
    is_valid = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_char_p)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    for exported, capsule in cython_special.__pyx_capi__.items():
        # Cython exports a function of several types once for each, behind a numbered prefix.
        plain = exported.removeprefix("__pyx_fuse_").lstrip("0123456789_")
        if plain == name and is_valid(("PyCapsule_IsValid", ctypes.pythonapi))(capsule, signature):
            found = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
            llvm.add_symbol(f"gsmp_{name}", found)
            return
    raise ImportError(f"scipy.special.cython_special has no {name} on doubles")
