"""Lowered code and kernels, translated straight into LLVM's language, in a small part of the time that numba
takes.

This is possible because they use so little of Python: numbers, flat buffers, tuples, loops and calls.
A variable has one type, the widest that is ever stored in it. Anything else raises Untranslatable.
"""

from __future__ import annotations

import ast
import builtins
import math
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from types import ModuleType
from typing import Any

from gsmp.engine.lowering import primitives
from gsmp.engine.lowering.calls import BUFFERS
from gsmp.engine.lowering.printing import Module
from gsmp.engine.lowering.rewriting import parse, parsed
from gsmp.engine.native.instructions import (
    BOOL,
    FLOATS,
    INT,
    INTS,
    NOTHING,
    REAL,
    Body,
    Kind,
    Operand,
    Untranslatable,
    constant,
    joined,
    llvm_type,
)
from gsmp.kernels import MARKS, SPECIALS, is_kernel, source_lines

SOURCE = source_lines(globals())
_ENTRY = (INT, FLOATS, INTS, INTS, FLOATS, INTS)
_LIBRARY = "sqrt exp expm1 log log1p log2 log10 pow sin cos tan atan erf erfc fabs copysign".split()  # noqa: SIM905
# These tell LLVM that a store of a real never changes an integer.
_ALIASING = (
    '!0 = !{!"cells"}\n!1 = !{!"real", !0}\n!2 = !{!"int", !0}\n!3 = !{!1, !1, i64 0}\n!4 = !{!2, !2, i64 0}'
)
_CELLS = {FLOATS: (REAL, "!tbaa !3"), INTS: (INT, "!tbaa !4")}


def to_llvm(lowered: Module) -> tuple[str, str]:
    """LLVM IR for an entry point and all that it calls, and its symbol's name."""
    module = _Module(lowered)
    symbol, _ = module.function(lowered.entry, _ENTRY)
    return "\n".join([*module.declarations.values(), *module.definitions, _ALIASING, "!5 = !{}"]), symbol


class _Module:
    def __init__(self, lowered: Module) -> None:
        self.lowered = lowered
        trees = (tree for tree in parse(lowered.text).body if isinstance(tree, ast.FunctionDef))
        self.trees = {lowered.names[tree.name]: tree for tree in trees}
        self.declarations: dict[str, str] = {}
        self.definitions: list[str] = []
        self._done: dict[tuple[Any, tuple[Kind, ...]], tuple[str, Kind]] = {}

    def function(self, function: Any, kinds: tuple[Kind, ...]) -> tuple[str, Kind]:
        """The symbol of `function` for these kinds of argument, and the kind of its result."""
        if (function, kinds) not in self._done:
            widest: dict[Any, Kind] = {}
            while True:  # until no variable has had to be widened after it was used
                translated = _Function(self, function, kinds, widest)
                if not translated.has_widened:
                    break
            symbol = f"gsmp.{len(self._done)}.{function.__name__}"
            self.definitions.append(translated.text(symbol))
            self._done[function, kinds] = symbol, widest.get("return", NOTHING)
        return self._done[function, kinds]


_parsed = cache(parsed)


class _Function(Body):
    """`widest` has the kinds of the variables, of the result ("return"), and of choices (by their node)."""

    def __init__(
        self, module: _Module, function: Any, kinds: tuple[Kind, ...], widest: dict[Any, Kind]
    ) -> None:
        super().__init__(module.declarations)
        self._module, self._function, self._kinds, self._widest = module, function, kinds, widest
        self._tree = tree = module.trees.get(function) or _parsed(function)
        if len(tree.args.args) != len(kinds):
            raise Untranslatable(f"the arguments of {function.__name__}")
        self.has_widened = False
        self._cells: dict[Any, str] = {}
        self._bound: dict[str, Operand] = {}  # the names that are assigned `Once`
        self._loops: list[tuple[str, str]] = []
        for number, (argument, kind) in enumerate(zip(tree.args.args, kinds, strict=True)):
            self._store(argument.arg, Operand(f"%a{number}", kind))
        self._block(tree.body)

    def text(self, symbol: str) -> str:
        result = self._widest.get("return", NOTHING)
        # The five buffers are always different ones.
        marks = [" noalias" if argument.arg in BUFFERS else "" for argument in self._tree.args.args]
        arguments = [f"{llvm_type(kind)}{marks[k]} %a{k}" for k, kind in enumerate(self._kinds)]
        function = self._function
        is_rare = (
            MARKS[function].is_rare
            if function in MARKS
            else self._module.lowered.functions[function.__name__]
        )
        rare = " cold noinline" if is_rare else ""
        cells = [f"{cell} = alloca {llvm_type(self._widest[name])}" for name, cell in self._cells.items()]
        head = f"define {llvm_type(result)} @{symbol}({', '.join(arguments)}) nounwind{rare} {{"
        return "\n".join([head, *cells, *self.lines, "ret void" if result == NOTHING else "unreachable", "}"])

    def _widen(self, name: Any, x: Operand) -> Operand:
        kind = joined(self._widest.get(name), x.kind)
        self.has_widened |= self._widest.get(name, kind) != kind
        self._widest[name] = kind
        return self.cast(x, kind)

    def _store(self, name: Any, x: Operand) -> None:
        self.lines.append(
            f"store {self._widen(name, x)}, ptr {self._cells.setdefault(name, '%' + self.name())}"
        )

    def _load(self, name: Any) -> Operand:
        return self.emit(self._widest[name], f"load {llvm_type(self._widest[name])}, ptr {self._cells[name]}")

    def _leave(self, instruction: str, label: str | None = None) -> None:
        self.lines += [instruction, f"{label or self.name()}:"]

    def _either(self, test: Operand, then: Callable[[], Any], otherwise: Callable[[], Any]) -> None:
        first, second, after = self.name(), self.name(), self.name()
        self._leave(f"br {self.cast(test, BOOL)}, label %{first}, label %{second}", first)
        then()
        self._leave(f"br label %{after}", second)
        otherwise()
        self._leave(f"br label %{after}", after)

    def _block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self._statement(statement)

    def _statement(self, tree: ast.stmt) -> None:
        match tree:
            case ast.Pass() | ast.Expr(value=ast.Constant()):
                pass
            case ast.Expr():
                self._value(tree.value)
            case ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value):
                self._bound[name] = self._value(value)
            case ast.Assign():
                x = self._value(tree.value)
                for target in tree.targets:
                    self._assign(target, x)
            case ast.AugAssign(target=ast.Subscript() as target):
                place = self._address(self._value(target.value), target)
                self._write(place, self.binary(type(tree.op), self._read(place), self._value(tree.value)))
            case ast.AugAssign():
                self._assign(
                    tree.target, self.binary(type(tree.op), self._value(tree.target), self._value(tree.value))
                )
            case ast.If():
                self._either(
                    self._value(tree.test), lambda: self._block(tree.body), lambda: self._block(tree.orelse)
                )
            case ast.While(orelse=[]):
                self._loop(lambda: self._value(tree.test), lambda: self._block(tree.body))
            case ast.For(orelse=[]):
                self._for(tree)
            case ast.Break() | ast.Continue():
                self._leave(f"br label %{self._loops[-1][isinstance(tree, ast.Break)]}")
            case ast.Return(value=None):
                self._leave("ret void")
            case ast.Return(value=ast.expr() as result):
                self._leave(f"ret {self._widen('return', self._value(result))}")
            case _:
                raise Untranslatable(ast.unparse(tree))

    def _loop(self, test: Callable[[], Operand], body: Callable[[], None]) -> None:
        top, inside, after = self.name(), self.name(), self.name()
        self._leave(f"br label %{top}", top)
        self._leave(f"br {self.cast(test(), BOOL)}, label %{inside}, label %{after}", inside)
        self._loops.append((top, after))
        body()
        self._loops.pop()
        self._leave(f"br label %{top}", after)

    def _for(self, tree: ast.For) -> None:
        items: list[Operand] = []
        if isinstance(tree.iter, ast.Tuple):
            items = [self._value(item) for item in tree.iter.elts]
            bounds = [constant(len(items))]
        elif isinstance(tree.iter, ast.Call) and self._global(tree.iter.func) is range:
            bounds = [self.cast(self._value(bound), INT) for bound in tree.iter.args]
        else:
            raise Untranslatable(ast.unparse(tree.iter))
        start, stop, step, *_ = *[constant(0)] * (len(bounds) == 1), *bounds, constant(1)
        self._store(tree, start)

        def test() -> Operand:
            rises, at = self.compare(ast.Gt, step, constant(0)), self._load(tree)
            return self.select(rises, self.compare(ast.Lt, at, stop), self.compare(ast.Gt, at, stop))

        def body() -> None:
            current = at = self._load(tree)
            self._store(tree, self.emit(INT, f"add nsw {at}, {step.code}"))
            for place, item in enumerate(items):
                current = (
                    self.select(self.compare(ast.Eq, at, constant(place)), item, current) if place else item
                )
            self._assign(tree.target, current)
            self._block(tree.body)

        self._loop(test, body)

    def _assign(self, target: ast.expr, x: Operand) -> None:
        if isinstance(target, ast.Name):
            self._store(target.id, x)
        elif isinstance(target, ast.Subscript):
            self._write(self._address(self._value(target.value), target), x)
        elif isinstance(target, ast.Tuple) and isinstance(x.kind, tuple):
            for part, item in zip(target.elts, self.unpack(x), strict=True):
                self._assign(part, item)
        else:
            raise Untranslatable(ast.unparse(target))

    def _address(self, buffer: Operand, tree: ast.Subscript) -> Operand:
        index = self._value(tree.slice)
        if buffer.kind not in _CELLS or index.kind == REAL:
            raise Untranslatable(ast.unparse(tree))
        return self.emit(buffer.kind, f"getelementptr inbounds i64, {buffer}, {self.cast(index, INT)}")

    def _read(self, place: Operand) -> Operand:
        kind, note = _CELLS[place.kind]
        return self.emit(kind, f"load {llvm_type(kind)}, {place}, {note}")

    def _write(self, place: Operand, x: Operand) -> None:
        kind, note = _CELLS[place.kind]
        self.lines.append(f"store {self.cast(x, kind)}, {place}, {note}")

    def _global(self, tree: ast.expr) -> Any:
        if isinstance(tree, ast.Attribute) and isinstance(owner := self._global(tree.value), ModuleType):
            return getattr(owner, tree.attr)
        if isinstance(tree, ast.Name):
            function = self._function
            if tree.id in (free := function.__code__.co_freevars):
                return function.__closure__[free.index(tree.id)].cell_contents
            for names in (function.__globals__, vars(builtins)):
                if tree.id in names and tree.id not in function.__code__.co_varnames:
                    return names[tree.id]
        raise Untranslatable(ast.unparse(tree))

    def _value(self, tree: ast.expr) -> Operand:
        match tree:
            case ast.Name(id=name) if name in self._bound:
                return self._bound[name]
            case ast.Name(id=name) if name in self._cells:
                return self._load(name)
            case ast.Name() | ast.Attribute():
                return constant(self._global(tree))
            case ast.Constant():
                return constant(tree.value)
            case ast.Subscript():
                whole = self._value(tree.value)
                if isinstance(whole.kind, tuple):
                    return self.unpack(whole)[ast.literal_eval(tree.slice)]
                return self._read(self._address(whole, tree))
            case ast.BinOp(op=ast.Pow()) if all(isinstance(n, ast.Constant) for n in _leaves(tree)):
                return constant(ast.literal_eval(tree.left) ** ast.literal_eval(tree.right))
            case ast.BinOp():
                return self.binary(type(tree.op), self._value(tree.left), self._value(tree.right))
            case ast.UnaryOp(op=ast.USub()):
                return self.negative(self._value(tree.operand))
            case ast.UnaryOp(op=ast.Not()):
                return self.binary(ast.BitXor, self.cast(self._value(tree.operand), BOOL), constant(True))
            case ast.Tuple():
                return self.pack([self._value(item) for item in tree.elts])
            case ast.Call(keywords=[]):
                return self._call(self._global(tree.func), [self._value(argument) for argument in tree.args])
            case ast.IfExp(body=ast.Name() | ast.Constant(), orelse=ast.Name() | ast.Constant()):
                test = self.cast(self._value(tree.test), BOOL)
                return self.select(test, self._value(tree.body), self._value(tree.orelse))
            case ast.IfExp():
                self._either(
                    self._value(tree.test),
                    lambda: self._store(tree, self._value(tree.body)),
                    lambda: self._store(tree, self._value(tree.orelse)),
                )
            case ast.BoolOp():
                terms = [partial(self._value, item) for item in tree.values]
                self._lazily(tree, terms, isinstance(tree.op, ast.And))
            case ast.Compare():
                return self._chain(tree)
            case _:
                raise Untranslatable(ast.unparse(tree))
        return self._load(tree)

    def _lazily(self, tree: ast.expr, terms: Sequence[Callable[[], Operand]], while_true: bool) -> None:
        self._store(tree, first := terms[0]())
        if terms[1:]:
            arms = [lambda: self._lazily(tree, terms[1:], while_true), lambda: None]
            self._either(first, *(arms if while_true else arms[::-1]))

    def _chain(self, tree: ast.Compare) -> Operand:
        operands, pairs = [self._value(tree.left)], iter(zip(tree.ops, tree.comparators, strict=True))

        def link() -> Operand:
            op, right = next(pairs)
            operands.append(self._value(right))
            return self.compare(type(op), *operands[-2:])

        if len(tree.ops) == 1:
            return link()
        self._lazily(tree, [link] * len(tree.ops), True)
        return self._load(tree)

    def _call(self, function: Any, arguments: list[Operand]) -> Operand:
        if is_kernel(function) or function in self._module.trees:
            symbol, result = self._module.function(function, tuple(x.kind for x in arguments))
            return self.emit(result, f"call {llvm_type(result)} @{symbol}({', '.join(map(str, arguments))})")
        if function in SPECIALS:  # the last argument is Cython's `skip_dispatch` flag
            reals = [self.cast(x, REAL) for x in arguments]
            return self.outside(f"gsmp_{SPECIALS[function][0]}", [*reals, "i32 0"], "nounwind")
        if getattr(function, "__module__", "") == primitives.__name__:
            return self._primitive(function, arguments)
        x = arguments[0]
        if function in (int, float, bool):
            return self.cast(x, {int: INT, float: REAL, bool: BOOL}[function])
        if function in (min, max) and len(arguments) > 1:
            beats = ast.Lt if function is min else ast.Gt
            return reduce(lambda a, b: self.select(self.compare(beats, b, a), b, a), arguments)
        if function is abs and x.kind != REAL:
            return self.select(self.compare(ast.Lt, x, constant(0)), self.negative(x), x)
        if function in (math.floor, math.ceil):
            return self.cast(self.library(function.__name__, x) if x.kind == REAL else x, INT)
        if function is math.frexp:
            return self.split(self.cast(x, REAL))
        name = "fabs" if function is abs else function.__name__
        if (
            name in _LIBRARY
            and function in (abs, getattr(math, name))
            and len(arguments) == 1 + (name in ("pow", "copysign"))
        ):
            return self.library(name, *arguments)
        raise Untranslatable(f"a call of {name}")

    def _primitive(self, function: Any, arguments: list[Operand]) -> Operand:
        if function in (primitives.extend, primitives.is_compiled):
            return constant(function is primitives.is_compiled)
        pointer = self.emit(
            FLOATS if function is primitives.floats else INTS, f"inttoptr {arguments[0]} to ptr"
        )
        if function is primitives.call:
            return self.emit(INT, f"call i64 {pointer.code}({', '.join(map(str, arguments[1:]))}) nounwind")
        return pointer


def _leaves(tree: ast.BinOp) -> list[ast.expr]:
    return [side.operand if isinstance(side, ast.UnaryOp) else side for side in (tree.left, tree.right)]
