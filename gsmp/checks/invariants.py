"""Facts that hold in every reachable state, by the Houdini method (Flanagan and Leino 2001).

Candidates come from sample states and from the constants that counters are compared with. Each one that
some event can break is dropped, until those that remain are inductive together.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import z3

from gsmp.checks.domains import Domain, State, Term, Uninterpretable
from gsmp.checks.exploration import Exploration
from gsmp.checks.footprints import footprint, variables
from gsmp.checks.interpreter import Interpreter
from gsmp.checks.solving import BoundedSolver
from gsmp.checks.symbols import QUERY_WORK, SymbolicDomain
from gsmp.errors import ModelError
from gsmp.expressions import (
    COMPARISONS,
    Constant,
    Expr,
    Item,
    Length,
    Member,
    Number,
    Op,
    Table,
    Variable,
    fold,
    key,
    walk,
)
from gsmp.model import Event
from gsmp.runs import Terminating
from gsmp.static import evaluate, is_static
from gsmp.structure import Structure, expressions_of

_MOST_COUNTERS, _MOST_TESTS, _MOST_CANDIDATES = 40, 24, 300
_SMALL_ARRAY = 12
_CANDIDATE_WORK = 2_000_000


@dataclass(frozen=True, eq=False)
class Claim:
    """An integer expression or a test, for each member index below `size`."""

    expr: Expr
    size: int = 1


class Invariants:
    """The candidates that are proven."""

    def __init__(
        self,
        structure: Structure,
        exploration: Exploration,
        solving: BoundedSolver,
        new_domain: Callable[[], SymbolicDomain],
    ) -> None:
        self._structure, self._solving, self._start = structure, solving, exploration.start
        self.claims = list(itertools.islice(_Candidates(structure, exploration), _MOST_CANDIDATES))
        alive = list(range(len(self.claims)))
        try:
            steps = [self._step(new_domain(), event) for event in structure.model.events.values()]
            while len(alive) > len(kept := self._round(steps, alive)):
                alive = kept
        except Uninterpretable:
            alive = []
        self.claims = [self.claims[k] for k in alive]

    def assume(self, domain: SymbolicDomain) -> None:
        """Add the invariants to the facts of `domain`, at each index that it has read."""
        indices = list(domain.indices.values())
        domain.facts += [_stated(claim, domain, domain.state, indices) for claim in self.claims]

    def _step(
        self, domain: SymbolicDomain, event: Event
    ) -> tuple[SymbolicDomain, z3.Solver, list[Term], dict[int, Term]]:
        with domain.limited(QUERY_WORK):
            (member,) = due_members(domain, [event], self._start)[1]
            run = Interpreter(domain, domain.state, domain.unknown(True))
            run.fire(event, member, 0)
        writes, anywhere = set(footprint(event, self._structure).writes), [domain.unknown()]
        after = {
            k: _stated(claim, domain, run.state, anywhere)
            for k, claim in enumerate(self.claims)
            if variables([claim.expr], self._structure) & writes
        }
        indices = [*domain.indices.values(), *anywhere]
        before = [domain.lift(_stated(claim, domain, domain.state, indices)) for claim in self.claims]
        return domain, domain.solver(), before, after

    def _round(self, steps: Sequence[Any], alive: list[int]) -> list[int]:
        for domain, solver, before, after in steps:
            while touched := [k for k in alive if k in after]:
                broken = domain.lift(domain.no(domain.all(*(after[k] for k in touched))))
                domain.spend(len(alive) + len(touched))
                solver.push()
                solver.add(broken, *(before[k] for k in alive))
                answer = self._solving.check(solver)
                lost = [k for k in touched if answer == z3.sat and not domain.value(after[k], solver.model())]
                solver.pop()
                if answer == z3.unsat:
                    break
                alive = [k for k in alive if k not in (lost or touched)]
        return alive


def due_members(
    domain: SymbolicDomain, events: Sequence[Event], start: State
) -> tuple[Interpreter, list[Term]]:
    """Assume a state in which a run goes on and a member of each event is due. Returns it, and them."""
    before, structure = Interpreter(domain, domain.state, domain.unknown(True)), domain.structure
    members = [domain.unknown() if event.size > 1 else 0 for event in events]
    for event, member in zip(events, members, strict=True):
        domain.facts += [member >= 0, member < event.size, before.runs(event, member)]
    if isinstance(structure.run, Terminating) and structure.ending is not None:
        counters = [
            n for n, shape in structure.shapes.items() if shape == "number" and n not in structure.reals
        ]
        at_start = [domain.state[name] == start[name] for name in counters]
        at_start += [
            domain.apply("==", domain.state[name].length(0), start[name].length(0))
            for name, shape in structure.shapes.items()
            if shape == "list"
        ]
        domain.assume(domain.any(domain.no(before.holds(structure.ending)), domain.all(*at_start)))
    return before, members


def _stated(claim: Claim, domain: SymbolicDomain, state: State, indices: Sequence[Term]) -> Term:
    view = Interpreter(domain, state, 0.0)
    if claim.size == 1:
        return view.holds(claim.expr)
    return domain.all(*(domain.any(k < 0, k >= claim.size, view.holds(claim.expr, k)) for k in indices))


class _Candidates:
    """Bounds, linear equations and implications that hold in all the sample states."""

    def __init__(self, structure: Structure, exploration: Exploration) -> None:
        self._structure, self._domain = structure, Domain(structure)
        self._domain.most_work = _CANDIDATE_WORK
        states = [exploration.start, *(visit.state for visit in exploration.sample())]
        self._views = [Interpreter(self._domain, state, 0.0) for state in states]
        self._tests = self._find_tests()

    def __iter__(self) -> Iterator[Claim]:
        counters = self._tabulated(self._counters(), _MOST_COUNTERS)
        single = {c.expr: values for c, values in counters.items() if c.size == 1}
        yield from (equations := list(_equations(single)))
        for size in dict.fromkeys(claim.size for claim in counters if claim.size > 1):
            alike = {c.expr: values for c, values in counters.items() if c.size == size}
            yield from (Claim(found.expr, size) for found in _equations(alike))
        limits = {k for test in self._tests for k in self._limits(test.expr)}
        for claim, values in counters.items():
            low, high = min(values), max(values)
            for bound in {low, *sorted(k for k in limits if k < low)[-3:]}:
                yield Claim(claim.expr >= bound, claim.size)
            for bound in {high, *sorted(k for k in limits if k > high)[:6]}:
                yield Claim(claim.expr <= bound, claim.size)
        tests = self._tabulated(self._tests, _MOST_TESTS)
        yield from (Claim(t.expr if v[0] else ~t.expr, t.size) for t, v in tests.items() if len(set(v)) == 1)
        for test, outcomes in tests.items():  # such as: if n > 0, then len(line) == n - 1
            for side in (0, 1) if test.size == 1 and len(set(outcomes)) == 2 and len(single) <= 12 else ():
                kept = [outcome == side for outcome in outcomes]
                for found in _equations({e: list(itertools.compress(v, kept)) for e, v in single.items()}):
                    if all(key(found.expr) != key(known.expr) for known in equations):
                        yield Claim((~test.expr if side else test.expr) | found.expr)
        for (a, left), (b, right) in itertools.combinations(tests.items(), 2):
            if a.size == b.size and len(set(left)) == 2:
                for x, y in sorted(
                    set(itertools.product((0, 1), repeat=2)) - set(zip(left, right, strict=True))
                ):
                    yield Claim((~a.expr if x else a.expr) | (~b.expr if y else b.expr), a.size)

    def _tabulated(self, claims: Sequence[Claim], most: int) -> dict[Claim, list[int]]:
        """The values of each claim. One about a large family of events is read in fewer states."""
        found: dict[Claim, list[int]] = {}
        for claim in list({(key(c.expr), c.size): c for c in claims}.values())[:most]:
            views = self._views[: max(1, 4000 // claim.size)]
            try:
                found[claim] = [view.read(claim.expr, k) for view in views for k in range(claim.size)]
            except Uninterpretable:
                continue
        return found

    def _counters(self) -> list[Claim]:
        found = []
        for name, shape in self._structure.shapes.items():
            variable, is_whole = Variable(name), name not in self._structure.reals
            if shape == "list" or (shape == "number" and is_whole):
                found.append(Claim(Length(variable) if shape == "list" else variable))
            elif shape == "lists" or (shape == "array" and is_whole):
                size = len(self._structure.model.initial[name])  # type: ignore[arg-type]
                indices: list[Expr] = [Member()]
                if size <= _SMALL_ARRAY:
                    indices += map(Number, range(size))
                for index in indices:
                    item = Item(variable, index)
                    counter = Length(item) if shape == "lists" else item
                    found.append(Claim(counter, size if isinstance(index, Member) else 1))
        for test in self._tests:
            assert isinstance(test.expr, Op)
            found += [
                _claim(side, test.size) for side in test.expr.arguments if not is_static(side, member=True)
            ]
        return found

    def _find_tests(self) -> list[Claim]:
        """The comparisons of integer state that the model makes."""
        structure, found = self._structure, []
        places = [(expr, e.size) for e in structure.model.events.values() for expr in expressions_of(e)]
        for expr, size in places + ([] if structure.ending is None else [(structure.ending, 1)]):
            for part in walk(expr):
                if isinstance(part, Op) and part.name in COMPARISONS and self._is_plain(part):
                    found.append(_claim(part, size))
        flags = [n for n, shape in structure.shapes.items() if shape == "number" and n not in structure.reals]
        return found + [Claim(Variable(name) != 0) for name in flags]

    def _is_plain(self, test: Expr) -> bool:
        structure = self._structure
        for part in walk(test):
            if isinstance(part, Item) and isinstance(part.base, Variable):
                if structure.shapes[part.base.name] == "list":
                    return False
            elif not isinstance(part, Op | Number | Constant | Variable | Length | Member | Item | Table):
                return False
        assert isinstance(test, Op)
        return not is_static(test, member=True) and not any(map(structure.is_real, test.arguments))

    def _limits(self, test: Expr) -> Iterator[int]:
        assert isinstance(test, Op)
        for side in filter(is_static, test.arguments):
            try:
                limit = int(evaluate(side, self._structure.model))
            except ModelError:
                continue
            yield from (limit - 1, limit, limit + 1)


def _claim(expr: Expr, size: int) -> Claim:
    return Claim(expr, size if any(isinstance(part, Member) for part in walk(expr)) else 1)


def _equations(counters: dict[Expr, list[int]]) -> Iterator[Claim]:
    """A basis of the linear equations that the columns satisfy, by elimination in exact fractions."""
    exprs: list[Expr] = [Number(1), *counters]
    rows: list[Hashable] = list(dict.fromkeys(zip(*counters.values(), strict=True)))
    basis: list[tuple[int, list[Fraction]]] = []
    for k, column in enumerate([[1] * len(rows), *zip(*rows, strict=True)] if rows else []):
        vector = [Fraction(x) for x in (*column, *(j == k for j in range(len(exprs))))]
        for pivot, other in basis:
            if factor := vector[pivot] / other[pivot]:
                vector = [x - factor * y for x, y in zip(vector, other, strict=True)]
        if (lead := next((j for j in range(len(rows)) if vector[j]), None)) is not None:
            basis.append((lead, vector))
            continue
        weights = vector[len(rows) :]
        scale = math.lcm(*(weight.denominator for weight in weights))
        terms = [Op("*", (Number(int(w * scale)), e)) for w, e in zip(weights, exprs, strict=True) if w]
        yield Claim(fold("+", terms) == 0)
