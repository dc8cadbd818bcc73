"""Asking the solver what can differ between the two orders of a pair of events."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import z3

from gsmp.checks.domains import ListValue
from gsmp.checks.exploration import Exploration
from gsmp.checks.interpreter import Interpreter
from gsmp.checks.invariants import Invariants, due_members
from gsmp.checks.rounding import Rounding
from gsmp.checks.sites import Node
from gsmp.checks.solving import BoundedSolver
from gsmp.checks.swaps import Difference, differences
from gsmp.checks.symbols import QUERY_WORK, SymbolicDomain
from gsmp.checks.witness import Witness, describe
from gsmp.expressions import Expr
from gsmp.model import Event
from gsmp.structure import Structure

_LONGEST_SHOWN = 2_000
_TINY = 1e-12


@dataclass(frozen=True)
class Counterexample:
    """A solution in which the orders differ. It may be a state that no run reaches."""

    domain: SymbolicDomain
    solution: z3.ModelRef
    events: Sequence[Event]
    members: Sequence[Any]
    difference: Difference

    def state(self, names: Sequence[str]) -> dict[str, Any]:
        """These variables as numbers, or as rows of numbers. Very long lists are left out."""
        found = {name: self._plain(self.domain.state[name]) for name in names}
        return {name: value for name, value in found.items() if value is not None}

    def witness(self, names: Sequence[str]) -> Witness:
        clocks = [(e, int(self._plain(k))) for e, k in zip(self.events, self.members, strict=True)]
        return describe(self.domain.structure, self.state(names), clocks, self.difference, self._plain, False)

    def _plain(self, term: Any) -> Any:
        if not isinstance(term, ListValue):
            return self.domain.value(term, self.solution)
        lengths = [max(0, self._plain(term.length(row))) for row in range(min(term.rows, _LONGEST_SHOWN + 1))]
        if max(term.rows, sum(lengths)) > _LONGEST_SHOWN:
            return None
        return [[self._plain(term.item(row, k)) for k in range(n)] for row, n in enumerate(lengths)]


class Prover:
    """Finds what may differ between two orders of events, over all states at once."""

    def __init__(self, structure: Structure, exploration: Exploration, rounding: Rounding) -> None:
        self._structure, self._exploration = structure, exploration
        self._solving, self._rounding = BoundedSolver(), rounding

    @cached_property
    def _invariants(self) -> Invariants:
        return Invariants(self._structure, self._exploration, self._solving, self._new_domain)

    def _new_domain(self) -> SymbolicDomain:
        return SymbolicDomain(self._structure, self._solving, self._rounding)

    def may_differ(
        self, events: Sequence[Event], affected: Sequence[Event], cuts_cycles: bool, with_invariants: bool
    ) -> dict[Node, Counterexample | None]:
        """Every node that is not proven to come out the same. None means that the solver gave up."""
        with self._solving.interruptible():
            return self._may_differ(events, affected, cuts_cycles, with_invariants)

    def may_vanish(self, expr: Expr, event: Event) -> bool:
        """Whether `expr` may be 0, or as near as rounding leaves it, while a clock of `event` is active."""
        with self._solving.interruptible():
            domain = self._new_domain()
            with domain.limited(QUERY_WORK):
                view, member = Interpreter(domain, domain.state, domain.unknown(True)), domain.unknown()
                domain.facts += [member >= 0, member < event.size]
                domain.assume(view.holds(event.when, member))
                value = view.read(expr, member)
                domain.assume(domain.all(domain.apply("<=", value, _TINY), domain.apply(">=", value, -_TINY)))
            self._invariants.assume(domain)
            return self._solving.check(domain.solver()) != z3.unsat

    def _may_differ(
        self, events: Sequence[Event], affected: Sequence[Event], cuts_cycles: bool, with_invariants: bool
    ) -> dict[Node, Counterexample | None]:
        self._solving.spend(len(self._structure.shapes))
        domain = self._new_domain()
        with domain.limited(QUERY_WORK):
            before, members = due_members(domain, events, self._exploration.start)
            if events[0] is events[1]:
                domain.assume(members[0] < members[1])
            clocks = list(zip(events, members, strict=True))
            pending = differences(before, domain.unknown(True), clocks, affected, cuts_cycles)
        if with_invariants:
            self._invariants.assume(domain)
        solver = domain.solver()
        found: dict[Node, Counterexample | None] = {}
        while pending:
            domain.spend(len(pending))
            solver.push()
            solver.add(domain.lift(domain.any(*(difference.when for difference in pending))))
            answer = self._solving.check(solver)
            if answer == z3.unsat:
                break
            solution = solver.model() if answer == z3.sat else None
            seen = [d for d in pending if solution is not None and domain.value(d.when, solution)]
            for d in seen or pending:
                shown = solution is not None and seen and d.what
                found.setdefault(
                    d.node, Counterexample(domain, solution, events, members, d) if shown else None
                )
            solver.pop()
            pending = [difference for difference in pending if difference.node not in found]
        return found
