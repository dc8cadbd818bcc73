"""Lowered functions as source for people to read. A user's text is only ever in a string or a comment."""

from __future__ import annotations

import keyword
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from gsmp.engine.lowering.calls import Function, Lowering
from gsmp.engine.lowering.printing import Printer
from gsmp.engine.lowering.terms import AND, ATOM, COMPARISON, NOT, OR, PRODUCT, SUM, Block, Statement, Term

# By a pattern for the function's name and the line so far: the words for an integer that comes next.
Legend = Mapping[str, Callable[[int], str | None]]

_RESERVED = (*keyword.kwlist, "path", "work", "state", "static", "items", "nodes", "op")
_LINK = "link_({}, {}, {}, {})"
_UPDATE = re.compile(r"^(.+) = \1 ([-+|]) (.+)$")
_INDEX_CHECK = re.compile(  # an index, which counts from the end if it is negative
    r"^( *)if not \((\w+) >= 0 and \2 < (\w+)\):\n.*\n +raise Fault.*\n"
    r" +(\w+) = \2 \+ \3\n\1else:\n +\4 = \2$",
    re.MULTILINE,
)
_UPDATES = (_LINK, "{} + {}", "{} - {}", "{} | {}")


def listing(lowering: Lowering, legend: Legend) -> str:
    """The entry point, and each function after the first that calls it."""
    unseen = {function.name: function for function in lowering.functions if function.body}
    pending, written = [unseen.pop("entry")], []
    for function in pending:
        printer = _Reader(legend, function.name)
        written.append(printer.function(function))
        pending += [unseen.pop(name) for name in printer.called if name in unseen]
    return _INDEX_CHECK.sub(r"\1\4 = checked_index(\2, \3)", "\n\n".join(written))


class _Reader(Printer):
    annotation = ""

    def __init__(self, legend: Legend, function: str) -> None:
        super().__init__()
        self.called: dict[str, None] = {}
        self._legend, self._function = legend, function
        self._taken.update(_RESERVED)
        self._merged: dict[int, Term] = {}  # by the id of a variable: the one that stands for it

    def _header(self, function: Function) -> str:
        return self._format(f"def {function.name}({{}}):", [", ".join(map(self._text, function.parameters))])

    def _block(self, block: Block, margin: str) -> None:
        """A variable that this block makes only to hand it on is written as the one that takes it."""
        for item in block:
            if isinstance(item, Statement) and item.kind == "assignment":
                target, value = item.operands
                is_new = isinstance(value, Term) and value.is_variable and not value.name
                if is_new and value.uses == 1 and not (value.is_mutable or target.is_mutable):
                    self._merged.setdefault(id(value), target)
                    taker = self._resolved(target)
                    taker.hint = taker.hint or value.hint
        super()._block(block, margin)

    def _statement(self, statement: Statement, margin: str) -> None:
        if statement.kind == "assignment":
            target, value = map(self._resolved, statement.operands)
            if target is value:
                return
            target.hint = target.hint or (_stem(value) if isinstance(value, Term) else "")
        elif statement.kind == "for":
            statement.operands[0].hint = statement.operands[0].hint or "k"
        start = len(self._lines)
        super()._statement(statement, margin)
        if statement.kind in ("assignment", "effect") and statement.template.endswith(" = {}"):
            self._lines[start] = margin + _as_update(self._lines[start].lstrip(), statement.operands[-1])

    def _otherwise(self, block: Block, margin: str) -> None:
        start, inner = len(self._lines), margin + "    "
        super()._otherwise(block, margin)
        body = self._lines[start + 1 :]
        heads = [line[len(inner) :] for line in body if line[len(inner)] != " "]
        if not body:
            del self._lines[start]
        elif heads[0].startswith("if ") and all(head.startswith(("elif ", "else:")) for head in heads[1:]):
            self._lines[start:] = [f"{margin}el{heads[0]}", *(line[4:] for line in body[1:])]

    def _resolved(self, value: Any) -> Any:
        while id(value) in self._merged:
            value = self._merged[id(value)]
        return value

    def _name(self, term: Term, stem: str) -> str:
        return super()._name(
            term, _stem(term) or ("holds" if term.level in (OR, AND, NOT, COMPARISON) else "x")
        )

    def _text(self, value: Any, needs: int = 0) -> str:
        if isinstance(value, str):
            return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in value)
        if isinstance(value, Term) and value.template == _LINK:
            value.level = SUM
        return super()._text(self._resolved(value), needs)

    def _filled(self, term: Term) -> str:
        return self._weighted_sum(term.operands) if term.template == _LINK else super()._filled(term)

    def _weighted_sum(self, operands: Sequence[Any]) -> str:
        """A new node, as the sum of tangents that it holds."""
        text = ""
        for node, factor in zip(operands[::2], operands[1::2], strict=True):
            if isinstance(node, Term) or node:
                is_unit = not isinstance(factor, Term) and abs(factor) == 1
                text += " - " if is_unit and factor < 0 else " + "
                text += self._text(node, PRODUCT) + (
                    "" if is_unit else f" * {self._text(factor, PRODUCT + 1)}"
                )
        return text.removeprefix(" + ").strip() or "0"

    def _format(self, template: str, operands: Sequence[Any], needs: Sequence[int] = ()) -> str:
        self.called |= dict.fromkeys(re.findall(r"(\w+)\(", template))
        text, *pieces = template.replace("_(", "(").split("{}")
        for value, need, piece in zip(operands, (*needs, *[0] * len(operands)), pieces, strict=False):
            text += (type(value) is int and self._words(text, value)) or self._text(value, need)
            text += piece
        return text

    def _words(self, before: str, number: int) -> str | None:
        for pattern, words in self._legend.items():
            if re.search(f"{pattern}$", f"{self._function}: {before}") and (found := words(number)):
                return self._text(found)
        return None


def _stem(term: Term) -> str:
    """A name from the step's own source, or else the last word of what the term reads."""
    words = re.findall(r"[A-Za-z]\w*", term.hint or term.template, re.ASCII)
    return words[-1].strip("_") if words and words[-1] not in _RESERVED else ""


def _as_update(line: str, value: Any) -> str:
    """`x = x + y` as `x += y`, if `x` is all of the left operand."""
    is_plain = isinstance(value, Term) and value.template in _UPDATES
    is_plain = is_plain and getattr(value.operands[0], "level", ATOM) == ATOM
    return _UPDATE.sub(r"\1 \2= \3", line) if is_plain else line
