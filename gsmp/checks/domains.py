"""The concrete domain: the interpreter's operations on plain numbers. `symbols` has the symbolic one."""

from __future__ import annotations

import contextlib
import functools
import math
import random
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from gsmp.errors import ModelError
from gsmp.expressions import LARGEST_INTEGER, Expr, Op, Table, law_expressions
from gsmp.laws.base import Blend, Law, Pick, Resample, Simple, Switch, padded
from gsmp.static import OPERATORS, evaluate
from gsmp.structure import Structure

Term: TypeAlias = Any  # a Python number or truth value, or a z3 expression
Rows: TypeAlias = tuple[tuple[Any, ...], ...]


class Uninterpretable(Exception):
    """The interpreter cannot go on: it met a Python callable or a run-time error, or spent its budget."""


@dataclass(frozen=True, eq=False)
class ListValue:
    """A list variable, as functions of the row and the index. A plain list has one row."""

    rows: int
    length: Callable[[Term], Term]
    item: Callable[[Term, Term], Term]
    content: Rows | None = None  # the rows of a concrete list
    layers: int = 0  # how many changes a symbolic list is read through
    tail: tuple[ListValue, Term, tuple[Term, ...]] | None = (
        None  # the list, row and values of the last appends
    )

    @staticmethod
    def of(content: Rows) -> ListValue:
        return ListValue(len(content), lambda row: len(content[row]), lambda row, k: content[row][k], content)


State: TypeAlias = dict[str, Any]  # a Term or a ListValue for each variable


def is_known(term: Term) -> bool:
    return isinstance(term, int | float)


def numbers_in(value: Term | ListValue) -> list[Term]:
    """All that a concrete variable holds."""
    return [x for row in value.content or () for x in row] if isinstance(value, ListValue) else [value]


class Domain:
    """Arithmetic and sampling on plain numbers. `work` counts the steps so far, for budgets."""

    is_symbolic = False
    favours_tails = False  # where `max` and `min` put the atoms of an expression in laws
    low_share: float | None = None  # if given, all samples come from the tails, and this share from the lower
    most_work: float = math.inf

    def __init__(self, structure: Structure) -> None:
        self.structure, self.model = structure, structure.model
        self.work = 0
        self.round = 0  # random choices with the same label agree within one round
        self._serials: dict[Expr, int] = {}

    def spend(self, work: int = 1) -> None:
        self.work += work
        if self.work > self.most_work:
            raise Uninterpretable

    @contextlib.contextmanager
    def limited(self, work: float) -> Iterator[None]:
        """Allow at most `work` more within the block."""
        outer, self.most_work = self.most_work, min(self.most_work, self.work + work)
        try:
            yield
        finally:
            self.most_work = outer

    def serial(self, expr: Expr) -> int:
        """A number for `expr` that, unlike its id, is the same in every process."""
        return self._serials.setdefault(expr, len(self._serials))

    def apply(self, name: str, *terms: Term) -> Term:
        """An operator of `expressions`, other than "if", "and" and "or"."""
        try:
            result = _power(*terms) if name == "**" else OPERATORS[name](*terms)
        except (ArithmeticError, ValueError) as error:
            raise Uninterpretable from error
        if isinstance(result, int) and abs(result) > LARGEST_INTEGER:
            raise Uninterpretable
        return result

    def operate(self, expr: Op, *terms: Term) -> Term:
        """`apply` for an operation that the model holds."""
        return self.apply(expr.name, *terms)

    def truth(self, term: Term) -> Term:
        return bool(term)

    def all(self, *tests: Term) -> Term:
        return all(tests)

    def any(self, *tests: Term) -> Term:
        return any(tests)

    def no(self, test: Term) -> Term:
        return not test

    def choose(self, test: Term, then: Callable[[], Term], otherwise: Callable[[], Term]) -> Term:
        return then() if test else otherwise()

    def pick(self, test: Term, then: Term, otherwise: Term) -> Term:
        """`choose` between terms that are already computed."""
        return self.choose(test, lambda: then, lambda: otherwise)

    def gain(self, name: str, values: Sequence[Term]) -> Term:
        """How much the total of a recorded name grows when `values` are added to it in turn."""
        return functools.reduce(functools.partial(self.apply, "+"), values, 0)

    def differ(self, left: Term, right: Term) -> Term:
        return not math.isclose(left, right, rel_tol=1e-9, abs_tol=1e-9)

    def assume(self, test: Term) -> None:
        """Go on only if `test` holds: a run would stop with an error otherwise."""
        if not test:
            raise Uninterpretable

    def check(self, test: Term) -> None:
        """A bounds check outside an effect."""
        self.assume(test)

    def below(self, size: Term) -> Iterable[Term]:
        """Terms that stand for every index below `size`."""
        self.spend(4 * size)
        return range(size)

    def parameter(self, name: str) -> Term:
        return self.model.parameters[name]

    def entry(self, table: Table, index: Term, value: Callable[[Expr], Term]) -> Term:
        return value(table.entries[index])

    def branch(self, label: Hashable, probabilities: Sequence[Term]) -> Term:
        """The number of a branch. Rare ones are taken as often as others, to reach more states."""
        possible = [k for k, probability in enumerate(probabilities) if probability > 0]
        self.assume(possible)
        return self._random(label).choice(possible)

    def draw(self, label: Hashable, law: Law, arguments: Sequence[Term], is_real: bool) -> Term:
        """A sample of `law`, whose expressions have the values `arguments`."""
        try:
            sample = self._sample(law, list(arguments), self._random(label))
            return sample if is_real else int(sample)
        except (ArithmeticError, ValueError, IndexError, ModelError) as error:
            raise Uninterpretable from error

    def _random(self, label: Hashable) -> random.Random:
        return random.Random(f"{self.round} {label}")

    def _level_from(self, source: random.Random) -> float:
        level = source.uniform(0.001, 0.999)
        if self.low_share is not None:
            tail = 10 ** source.uniform(-3, -1)
            return tail if source.random() < self.low_share else 1 - tail
        if self.favours_tails and source.random() < 0.5:
            tail = 10 ** source.uniform(-6, -1)
            return tail if level < 0.5 else 1 - tail
        return level

    def _sample(self, law: Law, values: list[Term], source: random.Random) -> float:
        if isinstance(law, Simple):
            arguments = padded(map(float, values))
            self.assume(law.family.accepts(*arguments))
            return law.family.quantile(self._level_from(source), *arguments)
        if isinstance(law, Resample):
            return source.choice(law.values)
        if isinstance(law, Pick):
            entries = law.table.entries
            self.spend(max(0, values[2] - values[1]))
            return source.choice([k for k in range(*values[1:]) if evaluate(entries[k], self.model) > 0])
        if isinstance(law, Switch):
            laws, first, taken = law.laws, 1, values[0] % len(law.laws)
        else:
            assert isinstance(law, Blend)
            laws, first = law.laws, len(law.laws)
            taken = source.choice([k for k in range(first) if values[k] > 0])
        first += sum(len(law_expressions(part)) for part in laws[:taken])
        return self._sample(laws[taken], values[first : first + len(law_expressions(laws[taken]))], source)


def _power(base: Term, exponent: Term) -> Term:
    result = math.pow(base, exponent)
    return base**exponent if abs(result) < 2**53 else result
