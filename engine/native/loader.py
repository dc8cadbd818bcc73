"""Entry points as machine code: compiled once, then loaded from the cache.

numba's own cache is not used: it needs source files, trusts what it reads, and takes longer to start than
most runs last.
"""

from __future__ import annotations

import ctypes
import ctypes.util
import hashlib
import json
import os
import sys
import threading
from collections import OrderedDict
from functools import cache as memoised
from typing import Any

from gsmp.engine.lowering.printing import Module
from gsmp.engine.native import cache, instructions, translation
from gsmp.engine.native.survey import survey
from gsmp.errors import GsmpError
from gsmp.kernels import SPECIALS, source_lines

_SOURCE = source_lines(globals())
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * 5)
_MOST_LOADED = 32


class Compiled:
    """An entry point that takes addresses and releases the GIL. Its code is freed with this object."""

    def __init__(self, address: int, engine: Any) -> None:
        self.address, self._engine, self._function = address, engine, _PROTOTYPE(address)

    def __call__(self, *arguments: int) -> int:
        return self._function(*arguments)


_lock = threading.RLock()
_loaded: OrderedDict[str, Compiled] = OrderedDict()


def compiled(module: Module) -> Compiled:
    """The machine code of an entry point, which is compiled if no cache has it."""
    with _lock:
        key = _key(module)
        if key not in _loaded:
            for function in survey(module).reached:
                if function in SPECIALS:
                    _link_special(*SPECIALS[function])
            if (stored := cache.read(key)) is None:
                cache.write(key, stored := _compile(module))
            _loaded[key] = _load(stored)
            if len(_loaded) > _MOST_LOADED:
                _loaded.popitem(last=False)
        _loaded.move_to_end(key)
        return _loaded[key]


def is_ready(module: Module) -> bool:
    """Whether an entry point can run compiled without waiting for the compiler."""
    key = _key(module)
    return key in _loaded or cache.read(key) is not None


def _key(module: Module) -> str:
    return hashlib.sha256(f"{_platform()} {_uses_numba()} {survey(module).digest}".encode()).hexdigest()[:40]


@memoised
def _platform() -> str:
    import llvmlite

    compiler = (_SOURCE, translation.SOURCE, instructions.SOURCE)
    return hashlib.sha256(
        repr((sys.version, llvmlite.__version__, _processor(), compiler)).encode()
    ).hexdigest()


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


def _uses_numba() -> bool:
    return os.environ.get("GSMP_COMPILER") == "numba"


def _numba() -> Any:
    try:
        from gsmp.engine.native import with_numba
    except ImportError:
        raise GsmpError("GSMP_COMPILER=numba needs numba: pip install 'gsmp[numba]'") from None
    return with_numba


def _compile(lowered: Module) -> bytes:
    import llvmlite.binding as llvm

    if _uses_numba():
        own = [lowered.names[name] for name in lowered.functions if name != "entry"]
        text, symbol = _numba().to_llvm(lowered.entry, [*own, *survey(lowered).reached])
    else:
        text, symbol = translation.to_llvm(lowered)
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


def _load(stored: bytes) -> Compiled:
    import llvmlite.binding as llvm

    header, _, code = stored.partition(b"\n")
    symbol, needs = json.loads(header)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
    if _uses_numba():
        _numba().publish_helpers()
    for name in needs:
        if not llvm.address_of_symbol(name):
            llvm.add_symbol(name, ctypes.cast(getattr(_maths_library(), name), ctypes.c_void_p).value)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return Compiled(engine.get_function_address(symbol), engine)


@memoised
def _maths_library() -> ctypes.CDLL:
    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else ctypes.util.find_library("m"))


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
