"""The data that lowered code reads, so that a new value of a parameter needs no new code."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

from gsmp.engine.memory.workspace import HEADER
from gsmp.errors import ModelError
from gsmp.expressions import Expr, Member, Table, walk
from gsmp.laws.base import Simple, padded
from gsmp.model import Model
from gsmp.static import Gradient, differentiate, is_static

Pairs = list[tuple[int | float, Gradient]]


class Stored(NamedTuple):
    at: int
    size: int


class Statics:
    """The workspace up to its nodes. A real's tangent is in the integer at the same place.

    All that a lowering learns of the model's values it learns through `ask`. So its code also serves
    another model of the same trees, if that gives the same answers.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.reals: list[float] = [0.0] * HEADER
        self.integers: list[int] = [0] * HEADER
        self.gradients: dict[int, Gradient] = {}  # by place
        self.answers: list[tuple[Callable[..., Any], tuple[Any, ...], Any]] = []
        self._known: dict[Hashable, Any] = {}

    def add_integers(self, values: Sequence[int | float]) -> int:
        at = len(self.reals)
        self.integers += map(int, values)
        self.reals += [0.0] * len(values)
        return at

    def add_reals(self, values: Sequence[float], gradients: Sequence[Gradient] = ()) -> int:
        at = len(self.reals)
        self.reals += map(float, values)
        self.integers += [0] * len(values)
        self.gradients.update((at + k, gradient) for k, gradient in enumerate(gradients) if gradient)
        return at

    def ask(self, question: Callable[..., Any], *arguments: Any) -> Any:
        """The answer of one of the methods below. Each question is worked out once."""
        name = (question, *map(_identity, arguments))
        if name not in self._known:
            self._known[name] = question(self, *arguments)
            self.answers.append((question, arguments, self._known[name]))
        return self._known[name]

    def hoisted(self, expr: Expr, is_real: bool, members: int) -> Stored | None:
        """Store a static expression, once for each member if it names the member.

        None if that fails for some member, which is a fault only if a path ever gets there.
        """
        pairs = self._values(expr, members)
        return None if pairs is None else self._store(pairs, is_real)

    def table(self, table: Table, is_real: bool) -> Stored:
        return self._store([differentiate(entry, self.model) for entry in table.entries], is_real)

    def numbers(self, values: tuple[float, ...]) -> Stored:
        return Stored(self.add_reals(values), len(values))

    def scratch(self, size: int) -> int:
        """The one stretch of this size that code may write to. What it holds must change no result."""
        return self.add_reals([0.0] * size)

    def is_in_range(self, index: Expr, size: int, members: int) -> bool:
        pairs = self._values(index, members)
        return pairs is not None and all(0 <= value < size for value, _ in pairs)

    def accepts(self, law: Simple, members: int) -> bool:
        """Whether the law's arguments are known to be in range for every member."""
        columns = [self._values(argument, members) for argument in law.arguments]
        known = [
            [float(value) for value, _ in column] * (members // len(column)) for column in columns if column
        ]
        rows = {padded(row) for row in zip(*known, strict=True)}
        return len(known) == len(columns) and all(law.family.accepts(*row) for row in rows)

    def _values(self, expr: Expr, members: int) -> Pairs | None:
        name = (_identity(expr), members)
        if name not in self._known:
            size = members if any(isinstance(part, Member) for part in walk(expr)) else 1
            try:
                is_known = is_static(expr, member=True)
                self._known[name] = (
                    [differentiate(expr, self.model, k) for k in range(size)] if is_known else None
                )
            except ModelError:
                self._known[name] = None
        return self._known[name]

    def _store(self, pairs: Pairs, is_real: bool) -> Stored:
        values, gradients = [value for value, _ in pairs], [gradient for _, gradient in pairs]
        return Stored(self.add_reals(values, gradients) if is_real else self.add_integers(values), len(pairs))


def _identity(argument: Any) -> Hashable:
    if isinstance(argument, Expr):  # tables of one name may differ
        return argument.key, *(id(part) for part in walk(argument) if isinstance(part, Table))
    return argument if isinstance(argument, int | tuple) else id(argument)
