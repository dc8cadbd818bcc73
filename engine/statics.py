"""The data that generated code reads. A new value here never recompiles."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from gsmp.engine import registers as r
from gsmp.errors import ModelError
from gsmp.expressions import Expr, Member, Table, key, walk
from gsmp.model import Model
from gsmp.static import Gradient, differentiate


@dataclass(frozen=True)
class Stored:
    """Values from `at` on: integers in V, or reals in W with their nodes in V."""

    at: int
    values: list[int | float]


class Statics:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.reals: list[float] = [0.0] * r.W_HEADER
        self.integers: list[int] = [0] * r.W_HEADER
        self.gradients: dict[int, Gradient] = {}  # by the place in V where the node is to go
        self._known: dict[Hashable, Stored | None] = {}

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

    def hoist(self, expr: Expr, real: bool, members: int) -> Stored | None:
        """Store a static expression, once for each member if it names the member.

        None if that fails for some member, which is a fault only if a path ever gets there.
        """
        parts = list(walk(expr))
        size = members if any(isinstance(part, Member) for part in parts) else 1
        name = (key(expr), size, *(id(part) for part in parts if isinstance(part, Table)))
        if name not in self._known:
            try:
                self._known[name] = self._store(
                    [differentiate(expr, self.model, k) for k in range(size)], real
                )
            except ModelError:
                self._known[name] = None
        return self._known[name]

    def table(self, table: Table, real: bool) -> Stored:
        if (stored := self._known.get((id(table), real))) is None:
            pairs = [differentiate(entry, self.model) for entry in table.entries]
            stored = self._known[id(table), real] = self._store(pairs, real)
        return stored

    def numbers(self, values: tuple[float, ...]) -> int:
        if (stored := self._known.get(values)) is None:
            stored = self._known[values] = Stored(self.add_reals(values), list(values))
        return stored.at

    def scratch(self, size: int) -> int:
        """The one stretch of this size that code may write to. What it holds must change no result."""
        if (stored := self._known.get(size)) is None:
            stored = self._known[size] = Stored(self.add_reals([0.0] * size), [])
        return stored.at

    def _store(self, pairs: list[tuple[int | float, Gradient]], real: bool) -> Stored:
        values = [value for value, _ in pairs]
        at = (
            self.add_reals(values, [gradient for _, gradient in pairs]) if real else self.add_integers(values)
        )
        return Stored(at, values)
