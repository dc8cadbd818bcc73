"""Lowered functions as Python source that can be run."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType
from typing import Any

from gsmp.engine.lowering.calls import Function, Lowering
from gsmp.engine.lowering.primitives import Fault
from gsmp.engine.lowering.terms import ATOM, NOT, SIGN, Block, Statement, Term, Unlowerable, is_empty


@dataclass(frozen=True, eq=False)
class Module:
    """The lowered code of one entry point. `names` has its functions, and all else that it calls."""

    text: str
    names: dict[str, Any]
    functions: dict[str, bool]  # whether each is rare
    faults: dict[int, Fault]
    calls_python: bool

    @property
    def entry(self) -> Callable[..., Any]:
        return self.names["entry"]


def loaded(lowering: Lowering) -> Module:
    text = "\n\n".join(Printer().function(f) for f in reversed(lowering.functions) if f.body)
    names = {"__name__": "gsmp_lowered", "math": math, "INF": math.inf, "NAN": math.nan}
    names |= {alias: function for function, alias in lowering.aliases.items()}
    exec(_bytecode(text), names)
    functions = {function.name: function.is_rare for function in lowering.functions if function.body}
    return Module(text, names, functions, lowering.faults, lowering.calls_python)


@lru_cache(maxsize=64)
def _bytecode(text: str) -> CodeType:
    return compile(text, "<gsmp model>", "exec", dont_inherit=True)


class Printer:
    """A term's name is free again when its block ends, because Python pays for each local at each call.

    `name: Once = ...` tells the translation that the name is bound afresh, perhaps to another type.
    """

    annotation = ": Once"

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._taken: set[str] = set()

    def function(self, function: Function) -> str:
        self._lines.append(self._header(function))
        self._block(function.body, "    ")
        return "\n".join(self._lines) + "\n"

    def _header(self, function: Function) -> str:
        return (
            f"def {function.name}({', '.join(map(self._text, [*function.parameters, *function.buffers]))}):"
        )

    def _block(self, block: Block, margin: str) -> None:
        own = []
        for item in block:
            if isinstance(item, Statement):
                self._statement(item, margin)
            elif item.needs_name:
                value = self._filled(item)
                own.append(self._name(item, "t"))
                self._lines.append(f"{margin}{item.name}{self.annotation} = {value}")
        if is_empty(block):
            self._lines.append(margin + "pass")
        self._taken.difference_update(own)

    def _statement(self, statement: Statement, margin: str) -> None:
        blocks, header = statement.blocks, self._format(statement.template, statement.operands)
        if statement.kind == "if" and is_empty(blocks[0]):
            blocks, header = blocks[1:], f"if not {self._text(statement.operands[0], NOT)}:"
        self._lines.append(margin + header)
        if blocks:
            self._block(blocks[0], margin + "    ")
        if blocks[1:] and not is_empty(blocks[1]):
            self._otherwise(blocks[1], margin)

    def _otherwise(self, block: Block, margin: str) -> None:
        self._lines.append(margin + "else:")
        self._block(block, margin + "    ")

    def _name(self, term: Term, stem: str) -> str:
        names = itertools.chain([stem], (f"{stem}{k}" for k in itertools.count(2)))
        term.name = next(name for name in names if name not in self._taken)
        self._taken.add(term.name)
        return term.name

    def _filled(self, term: Term) -> str:
        return self._format(term.template, term.operands, term.needs)

    def _format(self, template: str, operands: Sequence[Any], needs: Sequence[int] = ()) -> str:
        return template.format(*map(self._text, operands, itertools.chain(needs, itertools.repeat(0))))

    def _text(self, value: Any, needs: int = 0) -> str:
        if isinstance(value, Term):
            if value.is_variable:
                return value.name or self._name(value, f"v{len(self._lines)}_")
            text, level = (value.name, ATOM) if value.needs_name else (self._filled(value), value.level)
        else:
            text = _literal(value)
            level = SIGN if text[0] == "-" else ATOM
        return text if level >= needs else f"({text})"


def _literal(value: Any) -> str:
    if isinstance(value, float):
        return repr(float(value)).replace("inf", "INF").replace("nan", "NAN")
    if isinstance(value, int):
        return repr(value if isinstance(value, bool) else int(value))
    raise Unlowerable(f"a path can hold only numbers, not a {type(value).__name__}")
