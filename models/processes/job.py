"""A job inside one effect, where its record is in locals."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from gsmp.expressions import Assign, Expr, Local, Number, Statement
from gsmp.models.processes.facts import Facts, Known, simplified
from gsmp.models.processes.steps import Step
from gsmp.models.processes.stores import Names, Scoped
from gsmp.rewriting import with_operands, with_parts
from gsmp.statements import Effect, For


class Job:
    """One effect may handle several jobs of one process, so each has names of its own."""

    def __init__(self, names: Names, facts: Facts) -> None:
        self._facts, self._suffix = facts, names.suffix()

    def local(self, name: str) -> Local:
        return Scoped(name + self._suffix)

    def value(self, expr: Expr, step: Step) -> Expr:
        """`expr`, as the job reads it at `step`."""
        return _replaced(simplified(expr, self._facts.known[step]), self.local)

    def statement(self, statement: Statement, known: Known) -> Statement:
        def change(owner: Statement, expr: Expr) -> Expr:
            is_target = isinstance(owner, Assign | For) and isinstance(expr, Local) and _sets(owner, expr)
            return _replaced(expr if is_target else simplified(expr, known), self.local)

        return with_operands((statement,), change)[0]

    def record(self, names: list[str] | set[str]) -> dict[str, Expr]:
        return {name: self.local(name) for name in names}

    def restore(self, step: Step, stored: Mapping[str, Expr]) -> Effect:
        """Take up a job that waited at `step`."""
        known = self._facts.known[step]
        return [
            self.local(name).set(known.get(name, stored.get(name, 0))) for name in self._facts.carried(step)
        ]


def as_stored(expr: Expr, known: Known, field: Callable[[str], Expr]) -> Expr:
    """`expr`, as it reads for a waiting job."""
    return _replaced(
        simplified(expr, known), lambda name: Number(known[name]) if name in known else field(name)
    )


def _sets(statement: Assign | For, local: Local) -> bool:
    return local is (statement.counter if isinstance(statement, For) else statement.target)


def _replaced(expr: Expr, local: Callable[[str], Expr]) -> Expr:
    if isinstance(expr, Local):
        return local(expr.name)
    return with_parts(expr, lambda part: _replaced(part, local))
