"""What is known at each step before a run: the locals that are constant, and those that are still needed.

A waiting job stores only what is needed and not constant. Both are standard dataflow analyses.
"""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from gsmp.errors import ModelError
from gsmp.expressions import Assign, Draw, Expr, Local, Number, Op, Statement, walk
from gsmp.model import Model
from gsmp.models.processes.steps import (
    Delay,
    Do,
    Gather,
    Hold,
    Process,
    Request,
    Step,
    Test,
    Together,
    WaitUntil,
)
from gsmp.rewriting import with_parts
from gsmp.statements import For, operands, statements
from gsmp.static import evaluate

Known = Mapping[str, int]
_NO_NAMES = Model()


def constant(expr: Expr, known: Known) -> int | None:
    """The value of `expr`, if it is sure to be this integer."""
    match expr:
        case Number(value=int() as value):
            return value
        case Local():
            return known.get(expr.name)
        case Op(name="and" | "or", arguments=(first, second)):
            found = constant(first, known)
            if found is None or bool(found) == (expr.name == "or"):
                return found
            return constant(second, known)
        case Op():
            parts = [part if isinstance(part, Number) else _number(part, known) for part in expr.arguments]
            if all(isinstance(part, Number) for part in parts):
                with contextlib.suppress(ModelError):  # the run reports it, if it gets there
                    result = evaluate(Op(expr.name, tuple(parts)), _NO_NAMES)
                    return result if isinstance(result, int) else None
    return None


def _number(expr: Expr, known: Known) -> Expr:
    return expr if (value := constant(expr, known)) is None else Number(value)


def simplified(expr: Expr, known: Known) -> Expr:
    """`expr` with our own locals filled in. A user's stay, so that messages quote what was written."""
    if (value := constant(expr, known)) is not None and all("#" in name for name in locals_in([expr])):
        return Number(value)
    return with_parts(expr, lambda part: simplified(part, known))


def locals_in(exprs: Iterable[Expr]) -> set[str]:
    return {part.name for expr in exprs for part in walk(expr) if isinstance(part, Local)}


def target_of(statement: Statement) -> Local | None:
    """The local that `statement` itself sets."""
    if isinstance(statement, For):
        return statement.counter
    return statement.target if isinstance(statement, Assign) and isinstance(statement.target, Local) else None


def known_within(statement: Statement, known: Known) -> Known:
    """What stays known throughout `statement`."""
    if isinstance(statement, Assign):
        return known
    changed = {target.name for target in map(target_of, statements((statement,))) if target is not None}
    return {name: value for name, value in known.items() if name not in changed}


def known_after(statement: Statement, known: Known) -> Known:
    if not (isinstance(statement, Assign) and isinstance(statement.target, Local)):
        return known_within(statement, known)
    name, value = statement.target.name, constant(statement.value, known)
    rest = {other: held for other, held in known.items() if other != name}
    return rest if value is None else rest | {name: value}


class Facts:
    """Of the steps that a job can reach. `known` and `needed` hold where a step begins."""

    def __init__(self, processes: Sequence[Process], always: Collection[Local] = ()) -> None:
        """A job keeps the locals `always` from its first step to its last."""
        self.known: dict[Step, Known] = {}
        self.process_of: dict[Step, Process] = {}
        for process in processes:
            self._find_constants(process)
        self.steps = [step for each in processes for step in (each.entry, *each.steps) if step in self.known]
        self.needed: dict[Step, set[str]] = {step: set() for step in self.known}
        while self._find_needs():
            pass
        for step in self.steps:
            if step is not self.process_of[step].entry:
                self.needed[step] |= locals_in(always)

    def exits(self, step: Step) -> list[Step]:
        """The steps that can follow."""
        if isinstance(step, Test) and (truth := constant(step.condition, self.known[step])) is not None:
            return [step.exits["then" if truth else "otherwise"]]
        return list(step.exits.values())

    def needed_after(self, step: Step) -> set[str]:
        return set().union(*(self.needed[following] for following in self.exits(step)))

    def carried(self, step: Step) -> list[str]:
        """The locals that a job needs after it has waited at `step`, constant or not."""
        later = self.needed_after(step) - {local.name for local in step.sets}
        return sorted(later | self._reads(step.keeps, self.known[step]))

    def stored(self, step: Step) -> list[str]:
        return [name for name in self.carried(step) if name not in self.known[step]]

    def may_hold(self, step: Step) -> list[Hold]:
        return [hold for hold in self.process_of[step].holds if self.known[step].get(hold.times.name) != 0]

    def must_hold(self, step: Step) -> list[Hold]:
        return [hold for hold in self.may_hold(step) if hold.times.name in self.known[step]]

    def follows_delay(self, step: Step) -> bool:
        """Whether a job is sure to come to `step` from a delay, with no other wait or request between."""
        earlier, process = [step], self.process_of[step]
        for later in earlier:
            for other in (process.entry, *process.steps):
                if other in self.known and later in self.exits(other) and other not in earlier:
                    if other is process.entry or isinstance(other, Request | WaitUntil | Together | Gather):
                        return False
                    earlier += [] if isinstance(other, Delay) else [other]
        return True

    def effect(self, step: Do) -> Iterator[tuple[Statement, Known]]:
        """The statements that matter, last first, each with what is known in it."""
        known, found = self.known[step], []
        for statement in step.block:
            found.append((statement, known_within(statement, known)))
            known = known_after(statement, known)
        needed = self.needed_after(step)
        for statement, known in reversed(found):
            target = target_of(statement)
            is_unread = isinstance(statement, Assign) and target is not None and target.name not in needed
            if is_unread and not _can_fail(vars(statement)["value"], known):
                continue
            needed = _needed_before((statement,), known, needed)
            yield statement, known

    def _find_constants(self, process: Process) -> None:
        self.known[process.entry] = {}
        steps: list[Step] = [process.entry]
        while steps:
            step = steps.pop()
            self.process_of[step] = process
            known = self.known[step]
            for statement in step.block if isinstance(step, Do) else ():
                known = known_after(statement, known)
            known = {name: value for name, value in known.items() if name not in locals_in(step.sets)}
            for following in self.exits(step):
                before = self.known.get(following, known)
                shared = {name: value for name, value in before.items() if known.get(name) == value}
                if self.known.get(following) != shared:
                    self.known[following] = shared
                    steps.append(following)

    def _find_needs(self) -> bool:
        """One pass. Returns whether it found any."""
        has_grown = False
        for step in reversed(self.steps):
            needed = self.needed_after(step) - locals_in(step.sets)
            if isinstance(step, Do):
                for statement, known in self.effect(step):
                    needed = _needed_before((statement,), known, needed)
            elif not isinstance(step, Test) or len(self.exits(step)) > 1:
                needed |= self._reads(step.reads, self.known[step])
            has_grown |= not needed <= self.needed[step]
            self.needed[step] |= needed
        return has_grown

    def _reads(self, exprs: Iterable[Expr], known: Known) -> set[str]:
        return locals_in(simplified(expr, known) for expr in exprs)


def _needed_before(block: tuple[Statement, ...], known: Known, needed: set[str]) -> set[str]:
    for statement in reversed(block):
        target = target_of(statement)
        inner = [part for part in vars(statement).values() if isinstance(part, tuple)]
        reads = locals_in(simplified(expr, known) for expr in operands(statement) if expr is not target)
        if isinstance(statement, Assign) and statement.value is target:
            reads = locals_in([statement.value])
        within = set().union(*(_needed_before(part, known, needed) for part in inner))
        own = set() if target is None else {target.name}
        if isinstance(statement, For):
            needed = needed | (within | reads) - own
        else:
            needed = (within if inner else needed - own) | reads
    return needed


def _can_fail(expr: Expr, known: Known) -> bool:
    return constant(expr, known) is None and (bool(expr.children) or isinstance(expr, Draw))
