"""The symbolic domain, in which state, time, parameters and samples are z3 terms."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from fractions import Fraction
from typing import Any

import z3

from gsmp.checks.domains import Domain, ListValue, State, Term, Uninterpretable, is_known
from gsmp.checks.rounding import Rounding
from gsmp.checks.solving import BoundedSolver
from gsmp.expressions import COMPARISONS, Expr, Number, Op, Table
from gsmp.laws.base import Law, Pick, Resample, Simple, padded
from gsmp.static import OPERATORS
from gsmp.structure import Structure

_NEARBY = 1e-7  # a proof must hold for parameters this close to their values
_SMALL_TABLE = 100
# z3 does not count its work on huge coefficients, which come of high powers and nested floors. So a term
# has a degree, to which a floor adds 1. Beyond this one it becomes an uninterpreted function.
_MOST_DEGREE = 4
_ROUNDING_ERROR = 2.0**-51  # relative, and enough for a power
QUERY_WORK = 40_000


class SymbolicDomain(Domain):
    """The terms of one query. `facts` collects all that is assumed; `indices` where `state` was read."""

    is_symbolic = True

    def __init__(self, structure: Structure, solving: BoundedSolver, rounding: Rounding) -> None:
        super().__init__(structure)
        self._solving, self._rounding = solving, rounding
        self._context, self._numbers = solving.context, itertools.count()
        self._named: dict[Hashable, Any] = {}
        self._degrees: dict[int, tuple[int, Term]] = {}  # by id, which stays taken while the term is held
        self.facts: list[Term] = []
        self.indices: dict[Hashable, Term] = {}
        self.state: State = {name: self._variable(name) for name in structure.shapes}

    def solver(self) -> z3.Solver:
        return self._solving.solver(map(self.lift, self.facts), "round" in self._named)

    def spend(self, work: int = 1) -> None:
        super().spend(work)
        self._solving.spend(work)

    def unknown(self, is_real: bool = False) -> Term:
        return z3.Const(f"x{next(self._numbers)}", self._sort(is_real))

    def lift(self, term: Term) -> Term:
        """`term` as a z3 expression."""
        if isinstance(term, bool):
            return z3.BoolVal(term, self._context)
        if isinstance(term, int):
            return z3.IntVal(term, self._context)
        if isinstance(term, float):
            finite = term if math.isfinite(term) else math.copysign(1e300, term)
            return z3.RealVal(str(Fraction(finite)), self._context)
        return term

    def value(self, term: Term, found: z3.ModelRef) -> int | float:
        """What `term` is in a solution."""
        value = found.eval(self.lift(term), model_completion=True)
        if z3.is_bool(value):
            return z3.is_true(value)
        if z3.is_int_value(value):
            return value.as_long()
        return float((value.approx() if z3.is_algebraic_value(value) else value).as_fraction())

    def apply(self, name: str, *terms: Term) -> Term:
        if all(map(is_known, terms)):
            with contextlib.suppress(
                Uninterpretable
            ):  # a division by zero, say, in an arm that is never taken
                return super().apply(name, *terms)
        self.spend()
        if name == "not":
            return self.no(self.truth(terms[0]))
        a, b = self._number(terms[0]), self._number(terms[-1])
        left, right = self._degree(terms[0]), self._degree(terms[-1])
        degree = left + right if name in ("*", "/") else max(left, right)
        if name in ("floor", "//", "%"):
            degree = max(left, right) + 1
        elif name == "**" and isinstance(terms[1], int):
            degree = left * max(1, terms[1])
        if degree > _MOST_DEGREE:
            is_whole = name in ("floor", "//") or (a.is_int() and b.is_int() and name != "/")
            return self._function((name, is_whole), terms, not is_whole)
        return self._with_degree(self._expression(name, terms, a, b), 1 if name in COMPARISONS else degree)

    def _expression(self, name: str, terms: Sequence[Term], a: Term, b: Term) -> Term:
        match name:
            case "min" | "max":
                return z3.If(a <= b if name == "min" else a >= b, a, b)
            case "abs":
                return z3.If(a >= 0, a, -a)
            case "floor":
                return a if a.is_int() else z3.ToInt(a)
            case "/":
                return self._real(a) / self._real(b)
            case "//" if a.is_int() and b.is_int():
                return z3.If(b > 0, a / b, (-a) / (-b))
            case "//":
                return z3.ToInt(self._real(a) / self._real(b))
            case "%":
                return a - b * self._expression("//", terms, a, b)
            case "**" if isinstance(terms[1], int) and 1 <= terms[1] <= _MOST_DEGREE:
                return math.prod([a] * (terms[1] - 1), start=a)
            case "**" if isinstance(terms[1], int) and terms[1] == 0:
                return self.lift(1)
            case "**" | "exp" | "log" | "sqrt":
                return self._function(name, terms, True)
        return OPERATORS[name](*(a, b)[: len(terms)])

    def _degree(self, term: Term) -> int:
        return 0 if is_known(term) else self._degrees.get(term.get_id(), (1,))[0]

    def _with_degree(self, term: Term, degree: int) -> Term:
        if degree > 1:
            self._degrees[term.get_id()] = degree, term
        return term

    def operate(self, expr: Op, *terms: Term) -> Term:
        exact = self.apply(expr.name, *terms)
        if expr not in self._rounding.operations or is_known(exact):
            return exact
        if expr.name in ("*", "/") and is_known(terms[1]) and math.frexp(terms[1])[0] == 0.5:
            return exact  # a power of 2
        return self._rounded(exact)

    def gain(self, name: str, values: Sequence[Term]) -> Term:
        if name not in self._rounding.totals:
            return super().gain(name, values)
        total = before = self._function(("total", name), [], True)
        for value in values:
            total = self._rounded(self.apply("+", total, value))
        return total - before

    def _rounded(self, exact: Term) -> Term:
        """A double next to `exact`. Which one is left open, so a tie may go either way."""
        exact, degree = self._real(exact), self._degree(exact)
        double = self._function("round", [exact], True)
        error = self.apply("abs", exact) * self.lift(_ROUNDING_ERROR)
        self.facts += [double >= exact - error, double <= exact + error]
        return self._with_degree(double, degree)

    def truth(self, term: Term) -> Term:
        return bool(term) if is_known(term) else term if z3.is_bool(term) else term != 0

    def all(self, *tests: Term) -> Term:
        unknown = [test for test in tests if not is_known(test)]
        if not all(test for test in tests if is_known(test)):
            return False
        return z3.And(*unknown) if len(unknown) > 1 else unknown[0] if unknown else True

    def any(self, *tests: Term) -> Term:
        return self.no(self.all(*map(self.no, tests)))

    def no(self, test: Term) -> Term:
        return not test if is_known(test) else z3.Not(test)

    def choose(self, test: Term, then: Callable[[], Term], otherwise: Callable[[], Term]) -> Term:
        if is_known(test):
            return then() if test else otherwise()
        self.spend()
        a, b = then(), otherwise()
        if a is b:
            return a
        if z3.is_bool(self.lift(a)) and z3.is_bool(self.lift(b)):
            return z3.If(test, self.lift(a), self.lift(b))
        chosen = z3.If(test, self._number(a), self._number(b))
        return self._with_degree(chosen, max(self._degree(a), self._degree(b)))

    def differ(self, left: Term, right: Term) -> Term:
        if is_known(left) and is_known(right):
            return super().differ(left, right)
        return left is not right and self.apply("!=", left, right)

    def assume(self, test: Term) -> None:
        self.facts.append(bool(test) if is_known(test) else test)

    def check(self, test: Term) -> None:
        """A symbolic list can be read at any index."""

    def below(self, size: Term) -> Iterable[Term]:
        return [0] if is_known(size) and size == 1 else [self.unknown()]

    def parameter(self, name: str) -> Term:
        if ("parameter", name) not in self._named:
            term = self._named["parameter", name] = self.unknown(True)
            value = self.model.parameters[name]
            reach = _NEARBY * (abs(value) or 1.0)
            self.facts += [term >= self.lift(value - reach), term <= self.lift(value + reach)]
        return self._named["parameter", name]

    def entry(self, table: Table, index: Term, value: Callable[[Expr], Term]) -> Term:
        entries = table.entries
        if is_known(index) and 0 <= index < len(entries):
            return value(entries[index])
        if not is_known(index) and 0 < len(entries) <= _SMALL_TABLE:
            found = self._number(value(entries[-1]))
            for k, entry in enumerate(entries[:-1]):
                found = z3.If(index == k, self._number(value(entry)), found)
            return found
        found = self._function(("table", id(table)), [index], self.structure.tables[table])
        numbers = [entry.value for entry in entries if isinstance(entry, Number)]
        if numbers and len(numbers) == len(entries):
            self.facts += [found >= self.lift(min(numbers)), found <= self.lift(max(numbers))]
        return found

    def branch(self, label: Hashable, probabilities: Sequence[Term]) -> Term:
        # As a function of the probabilities, the choice is the same in both orders only if they are.
        taken = self._function(("branch", label), probabilities, False)
        self.facts += [taken >= 0, taken < len(probabilities)]
        return taken

    def draw(self, label: Hashable, law: Law, arguments: Sequence[Term], is_real: bool) -> Term:
        if isinstance(law, Simple) and law.family.kind == "fixed":
            return arguments[0]
        sample = self._function(("draw", label), arguments, is_real)
        if isinstance(law, Resample):
            self.facts += [sample >= self.lift(law.values[0]), sample <= self.lift(law.values[-1])]
        elif isinstance(law, Pick):
            start, stop = map(self._number, arguments[1:])
            self.facts.append(z3.Implies(start < stop, z3.And(start <= sample, sample < stop)))
        elif isinstance(law, Simple) and all(map(is_known, arguments)):
            values = padded(map(float, arguments))
            if law.family.compiles and law.family.accepts(*values):
                low, high = (float(law.family.quantile(u, *values)) for u in (0.0, 1.0))
                self.facts += [sample >= self.lift(low)] if math.isfinite(low) else []
                self.facts += [sample <= self.lift(high)] if math.isfinite(high) else []
        return sample

    def _sort(self, is_real: bool) -> z3.SortRef:
        return z3.RealSort(self._context) if is_real else z3.IntSort(self._context)

    def _number(self, term: Term) -> Term:
        if is_known(term):
            return self.lift(term + 0)
        return z3.If(term, self.lift(1), self.lift(0)) if z3.is_bool(term) else term

    def _whole(self, term: Term) -> Term:
        """An index. It is a real to z3 if it came from a power."""
        number = self._number(term)
        return number if number.is_int() else z3.ToInt(number)

    def _real(self, term: Term) -> Term:
        return z3.ToReal(term) if term.is_int() else term

    def _function(self, label: Hashable, terms: Sequence[Term], is_real: bool) -> Term:
        """An uninterpreted function: all that is known is that equal arguments give equal results."""
        if label not in self._named:
            sorts = [self._sort(True)] * len(terms) + [self._sort(is_real)]
            self._named[label] = z3.Function(f"f{next(self._numbers)}", *sorts)
        return self._named[label](*(self._real(self._number(term)) for term in terms))

    def _variable(self, name: str) -> Term | ListValue:
        shape, is_real = self.structure.shapes[name], name in self.structure.reals
        initial: Any = self.model.initial[name]
        if shape == "number":
            return self.unknown(is_real)
        whole = self._sort(False)
        items = z3.Function(f"f{next(self._numbers)}", whole, whole, self._sort(is_real))
        lengths = z3.Function(f"f{next(self._numbers)}", whole, whole)

        def noted(index: Term) -> Term:
            lifted = self._whole(index)
            self.indices[lifted.get_id()] = lifted
            return lifted

        def length(row: Term) -> Term:
            if shape == "array":
                return len(initial)
            found = lengths(noted(row) if shape == "lists" else self._whole(row))
            self.facts.append(found >= 0)
            return found

        def item(row: Term, index: Term) -> Term:
            return items(self._whole(row), noted(index) if shape == "array" else self._whole(index))

        return ListValue(len(initial) if shape == "lists" else 1, length, item)
