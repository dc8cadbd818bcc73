"""Calls in lowered code: inlined, outlined, or left to the run."""

from __future__ import annotations

import math
import sys
import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from types import FunctionType, MethodType
from typing import Any, Protocol

from gsmp.engine.lowering import primitives
from gsmp.engine.lowering.foreign import ForeignFrame
from gsmp.engine.lowering.frames import Frame, Range, meet
from gsmp.engine.lowering.joins import (
    joining,
    leaves,
    mapped,
    merged,
    parts_of,
    rebuilt,
    shape,
    without_exits,
)
from gsmp.engine.lowering.primitives import Box, Compound, Fault, Opaque
from gsmp.engine.lowering.rewriting import rewritten
from gsmp.engine.lowering.terms import Block, Code, Statement, Term, Unlowerable, is_number, pruned, slots
from gsmp.kernels import MARKS

BUFFERS = ("F", "I", "G", "W", "V")
_MATH = "sqrt exp expm1 log log1p log2 log10 pow sin cos tan atan erf erfc fabs copysign floor ceil".split()  # noqa: SIM905
_BUILT_IN = {f: f.__name__ for f in (min, max, abs, int, float, bool)} | {
    getattr(math, f): f"math.{f}" for f in _MATH
}
_RECURSION_LIMIT = 30_000  # a model's expression may be 120 deep, and each level takes many frames
_lock = threading.RLock()


class Signal(Protocol):
    """Where lowered code leaves the number of a fault."""

    fault: int

    def report(self, number: int, member: int, first: float, second: float, third: float) -> None: ...


@dataclass(eq=False)
class Function:
    """An outlined function. `result` is what it returns, with a term for each of `size` numbers."""

    name: str
    parameters: list[Term]
    is_rare: bool = False
    body: Block = field(default_factory=list)
    buffers: list[Term] = field(default_factory=list)
    result: Any = None
    size: int = 0
    failures: list[Statement] = field(default_factory=list)


class Remote:
    """A Python object behind a handle. Its methods are called as the path runs."""

    def __init__(self, lowering: Lowering, handle: Term) -> None:
        self._call = partial(lowering.call_python, handle)

    def __getattr__(self, name: str) -> Callable[..., Term]:
        return partial(self._call, name)


class _Variable:
    def __init__(self, code: Code, name: str, value: Any) -> None:
        self._code, self._variable = code, code.variable(name)
        self.value = value

    @property
    def value(self) -> Term:
        return self._code.read(self._variable)

    @value.setter
    def value(self, value: Any) -> None:
        self._code.assign(self._variable, value)


class Lowering:
    """The functions that one entry point needs. With `keeps_names` they are for showing, not for running.

    Faults are numbered from `first_fault`, so that entry points which call each other can tell theirs apart.
    """

    signal: Signal

    def __init__(self, first_fault: int = 1, keeps_names: bool = False) -> None:
        self.code, self.keeps_names, self._first_fault = Code(), keeps_names, first_fault
        self.buffers = [self._atom(name) for name in BUFFERS]
        self.functions: list[Function] = []
        self.faults: dict[int, Fault] = {}
        self.aliases: dict[Any, str] = {}  # what the code calls, and under which name
        self.calls_python = False
        self._outlined: dict[Hashable, tuple[Function, Any]] = {}
        self._function = Function("", [])
        self._special: dict[Any, Callable[..., Any]] = {
            range: lambda *bounds: Range(bounds) if _has_terms(bounds) else range(*bounds),
            len: lambda items: items.__len__(),
            Box: partial(_Variable, self.code),
            primitives.users: partial(self.resolve, is_foreign=True),
            primitives.comment: self._comment,
            primitives.call: self._call_entry,
            primitives.extend: lambda *given: self._effect(self._alias(primitives.extend), given, 1)[0],
            primitives.is_compiled: lambda: self.code.call(self._alias(primitives.is_compiled), ()),
            **{f: partial(self._apply, f) for f in (*_BUILT_IN, primitives.floats, primitives.ints)},
        }

    def write(self, entry: Callable[[int], Any]) -> None:
        """Lower `entry`, a function of one integer that calls lowered code."""
        with _lock:
            limit = sys.getrecursionlimit()
            sys.setrecursionlimit(max(limit, _RECURSION_LIMIT))
            try:
                function = Function("entry", [self._atom("op")])
                self._write(function, lambda frame: self.resolve(entry)(*function.parameters))
                function.buffers = self.buffers
            finally:
                sys.setrecursionlimit(limit)

    def resolve(self, callee: Any, is_foreign: bool = False) -> Any:
        """What stands for `callee` in lowered code. `is_foreign` says that the caller is a user's code."""
        function, bound = (
            (callee.__func__, (callee.__self__,)) if type(callee) is MethodType else (callee, ())
        )
        if isinstance(function, Opaque):
            self.calls_python = True
            return lambda *arguments: self.code.call(self._alias(function.function), arguments)
        if isinstance(function, Hashable) and function in self._special:
            return self._special[function]
        if marks := MARKS.get(function) if isinstance(function, FunctionType) else None:
            how = self._apply if marks.is_kernel else self._outline if marks.is_outlined else self._inline
            return partial(how, function, *bound)
        if isinstance(function, type) and issubclass(function, Compound):
            return function
        if is_foreign and isinstance(function, FunctionType):
            return partial(self._inline, function, *bound)
        if is_foreign:
            raise Unlowerable(f"it calls {getattr(callee, '__qualname__', type(callee).__name__)}")
        return callee

    def call_python(self, handle: Term, method: str, *arguments: Any) -> Term:
        """Anything but a number is rebuilt, as the path runs, from the terms in it."""
        self.calls_python = True
        given = [x if is_number(x) else self._revived(_for_python(x)) for x in arguments]
        return self._effect(f"{{}}.{method}", given, 1, handle)[0]

    def _revived(self, value: Any) -> Term:
        def revive(*numbers: Any) -> Any:
            each = iter(numbers)
            return mapped(value, lambda leaf: next(each) if isinstance(leaf, Term) else leaf)

        if isinstance(value, Term):
            return value
        unknown = [leaf for leaf in leaves(value) if isinstance(leaf, Term)]
        return self.code.call(self._alias(revive if unknown else lambda: value), unknown)

    def _atom(self, name: str) -> Term:
        atom = self.code.variable(name)
        atom.name = name
        return atom

    def _alias(self, function: Any) -> str:
        """A name of our own making, since no text of a user's may enter the code."""
        is_ours = str(getattr(function, "__module__", "")).startswith("gsmp.")
        stem = function.__name__.strip("_<>") if is_ours and isinstance(function, FunctionType) else "law"
        return self.aliases.setdefault(function, self._unique(stem))

    def _unique(self, stem: str) -> str:
        taken = {*self.aliases.values(), *(found.name for found, _ in self._outlined.values())}
        return next(name for k in range(len(taken) + 1) if (name := f"{stem}_{k or ''}") not in taken)

    def _comment(self, text: str) -> None:
        if self.keeps_names:
            self.code.block.append(Statement("# {}", (text,), kind="comment"))

    def _apply(self, function: Any, *arguments: Any) -> Any:
        if not _has_terms(arguments):
            return function(*arguments)
        return self.code.call(_BUILT_IN.get(function) or self._alias(function), arguments)

    def _effect(self, name: str, arguments: Sequence[Any], size: int, *owner: Term) -> list[Term]:
        results = [self.code.variable() for _ in range(size)]
        targets = f"{slots(results)} = " if results else ""
        self.code.do(f"{targets}{name}({slots(arguments)})", *results, *owner, *arguments)
        return results

    def _call_entry(self, *arguments: Any) -> Term:
        (result,) = self._effect(self._alias(primitives.call), arguments, 1)
        self._pass_fault_on()
        return result

    def _frame(self, is_foreign: bool = False) -> Frame:
        if is_foreign:
            return ForeignFrame(self.code, partial(self.resolve, is_foreign=True), self._fail)
        return Frame(self.code, self.resolve, self._fail)

    def _inline(self, function: Any, /, *arguments: Any, **named: Any) -> Any:
        code, frame = self.code, self._frame(function not in MARKS)
        start, since, body = len(code.block), next(code.serials), rewritten(function, self.keeps_names)
        frame.runs_on(lambda: frame.leave(body(frame, *arguments, **named)))
        ends = frame.exits
        meet(code, ends)
        if len(ends) == 1 and ends[0].block is code.block:
            return ends[0].value
        result = merged([end.value for end in ends], since, joining(code, ends, function.__name__.strip("_")))
        exit_ = Statement("")
        for end in ends:
            end.block.append(exit_)
        code.block[start:] = without_exits(code, code.block[start:], exit_)
        return result

    def _outline(self, function: Any, /, *arguments: Any) -> Any:
        """A number is always passed if it is an argument itself, and otherwise only if it is unknown."""
        given: list[Any] = []
        parameters: list[Term] = []

        def passed(value: Any) -> Any:
            if not is_number(value) or any(value is buffer for buffer in self.buffers):
                return value
            given.append(value)
            parameters.append(self.code.variable())
            return parameters[-1]

        inner = [
            passed(x) if is_number(x) else mapped(x, lambda y: passed(y) if isinstance(y, Term) else y)
            for x in arguments
        ]
        key = (function, shape(inner), len(given))
        if key not in self._outlined:
            callee = Function(self._unique(function.__name__.strip("_")), parameters, MARKS[function].is_rare)
            self._outlined[key] = callee, inner  # the key holds the identities of the arguments' parts
            for parameter, name in zip(
                parameters[::-1], function.__code__.co_varnames[len(arguments) - 1 :: -1], strict=False
            ):
                parameter.hint = name
            self._write(callee, lambda frame: rewritten(function, self.keeps_names)(frame, *inner))
        callee, _ = self._outlined[key]
        if not callee.body:
            return callee.result
        operands = [*given, *([] if self.keeps_names else callee.buffers)]
        if MARKS[function].is_pure:
            return self.code.call(callee.name, operands)
        results = iter(self._effect(callee.name, operands, callee.size))
        if callee.failures:
            self._pass_fault_on()
        return mapped(callee.result, lambda leaf: next(results) if isinstance(leaf, Term) else leaf)

    def _write(self, function: Function, body: Callable[[Frame], Any]) -> None:
        code, frame, outer, epoch = self.code, self._frame(), self._function, self.code.epoch
        self._function = function
        code.new_epoch()
        with code.inside() as block:
            frame.runs_on(lambda: frame.leave(body(frame)))
        columns: list[Sequence[Any]] = []

        def returned(values: Sequence[Any]) -> Term:
            columns.append(values)
            return code.variable()

        if frame.exits:
            function.result = merged([end.value for end in frame.exits], 0, returned)
        if function.name == "entry" and not columns:
            columns.append([function.result or 0] * len(frame.exits))
        function.size = len(columns)
        for number, end in enumerate(frame.exits):
            if columns or end.block is not block:
                values = [column[number] for column in columns]
                end.block.append(Statement(f"return {slots(values)}".strip(), values, end.epoch))
        for failure in function.failures:
            failure.template = f"return {', '.join(['-1'] * function.size)}".strip()
        for buffer in self.buffers:
            buffer.uses = 0
        function.body = pruned(block)
        function.buffers = [buffer for buffer in self.buffers if buffer.uses]
        self.functions.append(function)
        self._function, code.epoch = outer, epoch

    def _fail(self, fault: Fault) -> None:
        number = self._first_fault + len(self.faults)
        self.faults[number] = Fault(fault.describe)
        if self.keeps_names:
            summary = getattr(fault.describe, "summary", None) or getattr(fault.describe, "__name__", "")
            self.code.do(f"raise Fault({slots([summary, *fault.details])})", repr(summary), *fault.details)
            return
        self.resolve(self.signal.report)(number, fault.member, *(*fault.details, 0.0, 0.0, 0.0)[:3])
        self.code.block.append(self._failure())

    def _failure(self) -> Statement:
        self._function.failures.append(Statement("return"))
        return self._function.failures[-1]

    def _pass_fault_on(self) -> None:
        if not self.keeps_names:
            has_failed = (self.signal.fault,)
            self.code.block.append(
                Statement("if {}:", has_failed, self.code.epoch, "if", [[self._failure()], []])
            )


def _has_terms(values: Sequence[Any]) -> bool:
    return any(isinstance(value, Term) for value in values)


def _for_python(value: Any) -> Any:
    if isinstance(value, Compound) and (changed := value.for_python()) is not value:
        return changed
    parts = parts_of(value)
    return value if parts is None else rebuilt(value, [_for_python(part) for part in parts])
