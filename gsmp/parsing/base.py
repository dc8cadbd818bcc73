"""What the rules for lists, laws and expressions share: the text, its bound names and a limit on work."""

from __future__ import annotations

import ast
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

from gsmp.errors import ModelError
from gsmp.expressions import Expr, Member
from gsmp.model import Model
from gsmp.parsing.names import declared
from gsmp.parsing.syntax import MAX_DEPTH, MAX_TERMS, TOO_DEEP, expression_tree, quoted

_MAX_WORK = 5 * MAX_TERMS


class BaseParser(ABC):
    def __init__(self, model: Model, family: bool = False) -> None:
        self.model, self.source = model, ""
        self.bound: dict[str, Expr] = {}  # a family's `i`, and the counters of comprehensions
        self._depth = self.terms = 0
        if family:
            if declared("i", model) is not None:
                raise ModelError(
                    "`i` is the member's index in a family, so the model's own `i` needs a new name"
                )
            self.bound["i"] = Member()

    def read(self, text: str) -> ast.expr:
        """Python's tree of one expression."""
        self.source, tree = expression_tree(text)
        return tree

    def quote(self, node: ast.AST) -> str:
        """The text of `node`, for a message."""
        return quoted(ast.get_source_segment(self.source, node) or self.source)

    def spend(self, terms: int) -> None:
        """Count work, so that a short text cannot expand without end."""
        self.foresee(terms)
        self.terms += terms
        if self.model.meter:
            self.model.meter(terms)

    def foresee(self, terms: int) -> None:
        """Refuse the text if this much more work would be too much."""
        if self.terms + terms > _MAX_WORK:
            raise ModelError(f"the text has more than {_MAX_WORK:,} terms once it is written out")

    @contextmanager
    def nested(self) -> Iterator[None]:
        """Go one level down the syntax tree."""
        self.spend(1)
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise ModelError(TOO_DEEP)
        yield
        self._depth -= 1

    def arguments(self, call: ast.Call, least: int, most: int, usage: str) -> list[ast.expr]:
        """The arguments of a call that takes no keywords."""
        if call.keywords or not least <= len(call.args) <= most:
            raise ModelError(f"{self.quote(call)} has the wrong arguments; write {usage}")
        return call.args

    @abstractmethod
    def value(self, node: ast.expr) -> Expr:
        """The tree of `node`."""
