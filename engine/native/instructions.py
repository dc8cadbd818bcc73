"""LLVM instructions for Python's operators on machine numbers."""

from __future__ import annotations

import ast
import itertools
import struct
from dataclasses import dataclass
from typing import Any

from gsmp.kernels import source_lines

SOURCE = source_lines(globals())
BOOL, INT, REAL, FLOATS, INTS, NOTHING = "bool", "int", "real", "floats", "ints", "nothing"
Kind = Any  # one of those, or a tuple of kinds
_LLVM = {BOOL: "i1", INT: "i64", REAL: "double", FLOATS: "ptr", INTS: "ptr", NOTHING: "void"}
_NUMBERS = (BOOL, INT, REAL)
_WHOLE: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.LShift: "shl",
    ast.RShift: "ashr",
}
_BITWISE: dict[type, str] = {ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor"}
_REAL: dict[type, str] = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"}
_TESTS = {
    ast.Lt: ("slt", "olt"),
    ast.LtE: ("sle", "ole"),
    ast.Gt: ("sgt", "ogt"),
    ast.GtE: ("sge", "oge"),
    ast.Eq: ("eq", "oeq"),
    ast.NotEq: ("ne", "une"),
}
_INTRINSIC = ("sqrt", "fabs", "floor", "ceil", "copysign")


class Untranslatable(Exception):
    """A kernel uses more of Python than is translated here."""


@dataclass(frozen=True)
class Operand:
    code: str
    kind: Kind

    def __str__(self) -> str:
        return f"{llvm_type(self.kind)} {self.code}"


def llvm_type(kind: Kind) -> str:
    return _LLVM[kind] if isinstance(kind, str) else "{" + ", ".join(map(llvm_type, kind)) + "}"


def joined(a: Kind, b: Kind) -> Kind:
    """The kind that holds both."""
    if a is None or a == b:
        return b
    if a in _NUMBERS and b in _NUMBERS:
        return max(a, b, key=_NUMBERS.index)
    if isinstance(a, tuple) and isinstance(b, tuple) and len(a) == len(b):
        return tuple(map(joined, a, b))
    raise Untranslatable(f"a value is both {a} and {b}")


def constant(value: Any) -> Operand:
    if isinstance(value, bool):
        return Operand(str(value).lower(), BOOL)
    if isinstance(value, int):
        return Operand(str((value + 2**63) % 2**64 - 2**63), INT)
    if isinstance(value, float):
        return Operand("0x" + struct.pack(">d", value).hex(), REAL)
    raise Untranslatable(f"{value!r} is not a number")


class Body:
    """The instructions of one function. `declarations` collects the outside functions that they call."""

    def __init__(self, declarations: dict[str, str]) -> None:
        self.lines: list[str] = []
        self._declarations, self._numbers = declarations, itertools.count()

    def name(self) -> str:
        return f"n{next(self._numbers)}"

    def emit(self, kind: Kind, instruction: str) -> Operand:
        result = Operand("%" + self.name(), kind)
        self.lines.append(instruction if kind == NOTHING else f"{result.code} = {instruction}")
        return result

    def cast(self, x: Operand, kind: Kind) -> Operand:
        if x.kind == kind:
            return x
        if isinstance(kind, tuple):
            return self.pack(
                [self.cast(item, wanted) for item, wanted in zip(self.unpack(x), kind, strict=True)]
            )
        if x.kind not in _NUMBERS or kind not in _NUMBERS:
            raise Untranslatable(f"{x.kind} cannot become {kind}")
        if kind == BOOL:
            return self.compare(ast.NotEq, x, constant(0))
        if x.kind == REAL:
            return self.emit(INT, f"freeze {self.emit(INT, f'fptosi {x} to i64')}")
        how = "zext" if kind == INT else "uitofp" if x.kind == BOOL else "sitofp"
        return self.emit(kind, f"{how} {x} to {llvm_type(kind)}")

    def pack(self, items: list[Operand]) -> Operand:
        whole = Operand("undef", tuple(item.kind for item in items))
        for place, item in enumerate(items):
            whole = self.emit(whole.kind, f"insertvalue {whole}, {item}, {place}")
        return whole

    def unpack(self, whole: Operand) -> list[Operand]:
        return [self.emit(kind, f"extractvalue {whole}, {place}") for place, kind in enumerate(whole.kind)]

    def select(self, test: Operand, a: Operand, b: Operand) -> Operand:
        kind = joined(a.kind, b.kind)
        return self.emit(
            kind, f"select {test}, {self.cast(a, kind)}, {self.cast(b, kind)}, !unpredictable !5"
        )

    def compare(self, op: type, a: Operand, b: Operand) -> Operand:
        if op not in _TESTS:
            raise Untranslatable(f"the comparison {op.__name__}")
        kind = joined(INT, joined(a.kind, b.kind))
        test = f"fcmp {_TESTS[op][1]}" if kind == REAL else f"icmp {_TESTS[op][0]}"
        return self.emit(BOOL, f"{test} {self.cast(a, kind)}, {self.cast(b, kind).code}")

    def negative(self, x: Operand) -> Operand:
        return self.emit(REAL, f"fneg {x}") if x.kind == REAL else self.binary(ast.Sub, constant(0), x)

    def binary(self, op: type, a: Operand, b: Operand) -> Operand:
        kind = joined(a.kind, b.kind)
        kind = kind if op in _BITWISE else REAL if op in (ast.Div, ast.Pow) else joined(INT, kind)
        a, b = self.cast(a, kind), self.cast(b, kind)
        if op in (ast.FloorDiv, ast.Mod):
            return (self._real_divmod if kind == REAL else self._whole_divmod)(a, b)[op is ast.Mod]
        if op is ast.Pow:
            return self.library("pow", a, b)
        if (name := (_REAL if kind == REAL else _WHOLE | _BITWISE).get(op)) is None:
            raise Untranslatable(f"{op.__name__} on {kind}")
        return self.emit(kind, f"{name} {a}, {b.code}")

    def library(self, name: str, *arguments: Operand) -> Operand:
        """A function of the C library. LLVM may not rewrite it, which could change the last bit."""
        name = f"llvm.{name}.f64" if name in _INTRINSIC else name
        return self.outside(
            name, [self.cast(x, REAL) for x in arguments], "memory(none) nounwind willreturn nobuiltin"
        )

    def split(self, x: Operand) -> Operand:
        """`math.frexp` of a normal number above 0, from its bits."""
        bits = self.emit(INT, f"bitcast {x} to i64")
        exponent = self.binary(ast.Sub, self.binary(ast.RShift, bits, constant(52)), constant(1022))
        fraction = self.binary(ast.Sub, bits, self.binary(ast.LShift, exponent, constant(52)))
        return self.pack([self.emit(REAL, f"bitcast {fraction} to double"), exponent])

    def outside(self, name: str, arguments: list[Any], attributes: str) -> Operand:
        types = ", ".join(str(x).split()[0] for x in arguments)
        self._declarations[name] = f"declare double @{name}({types}) {'' if '.' in name else attributes}"
        return self.emit(REAL, f"call double @{name}({', '.join(map(str, arguments))})")

    def _overshoots(self, rest: Operand, divisor: Operand) -> Operand:
        """Whether a remainder of division towards 0 has the wrong sign for Python's, which rounds down."""
        zero = constant(0)
        signs = self.binary(ast.BitXor, self.compare(ast.Lt, rest, zero), self.compare(ast.Lt, divisor, zero))
        return self.binary(ast.BitAnd, self.compare(ast.NotEq, rest, zero), signs)

    def _whole_divmod(self, a: Operand, b: Operand) -> tuple[Operand, Operand]:
        quotient, rest = self.emit(INT, f"sdiv {a}, {b.code}"), self.emit(INT, f"srem {a}, {b.code}")
        wrong = self._overshoots(rest, b)
        return self.binary(ast.Sub, quotient, wrong), self.select(wrong, self.binary(ast.Add, rest, b), rest)

    def _real_divmod(self, a: Operand, b: Operand) -> tuple[Operand, Operand]:
        rest = self.library("fmod", a, b)
        wrong = self._overshoots(rest, b)
        quotient = self.binary(ast.Sub, self.binary(ast.Div, self.binary(ast.Sub, a, rest), b), wrong)
        floor = self.library("floor", quotient)
        is_short = self.compare(ast.Gt, self.binary(ast.Sub, quotient, floor), constant(0.5))
        rest = self.library("copysign", self.select(wrong, self.binary(ast.Add, rest, b), rest), b)
        return self.binary(ast.Add, floor, is_short), rest
