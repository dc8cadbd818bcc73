"""Jobs that wait until a condition holds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from gsmp.expressions import Expr, Local, Variable, fold, walk
from gsmp.functions import if_
from gsmp.models.processes.facts import Facts, locals_in
from gsmp.models.processes.job import Job, as_stored
from gsmp.models.processes.steps import WaitUntil
from gsmp.models.processes.stores import FIRST, Line, Names, bounded
from gsmp.models.tabulation import loop
from gsmp.statements import Effect, as_block, located

_NOBODY = -1


class Conditions:
    """Each `wait_until` has a line. Jobs are numbered as they come, which orders those of different lines."""

    def __init__(self, names: Names, facts: Facts, steps: Sequence[WaitUntil]) -> None:
        self._names, self._facts = names, facts
        self._lines = {step: Line(names, step.name, ["number#", *facts.stored(step)]) for step in steps}
        self._numbers = names.state("wait_until", "numbers") if len(steps) > 1 else None
        self.watched = {
            part.name for step in steps for part in walk(step.condition) if isinstance(part, Variable)
        }

    @property
    def has_waiting(self) -> Expr:
        return fold("or", [line.length() > 0 for line in self._lines.values()] or [0])

    def join(self, step: WaitUntil, job: Job) -> Effect:
        line, numbers = self._lines[step], self._numbers
        return [
            bounded(line.length(), "the number that wait here"),
            None if numbers is None else numbers.add(1),
            line.push(
                {"number#": FIRST if numbers is None else numbers, **job.record(self._facts.stored(step))}
            ),
        ]

    def free_first(self, free: Callable[[WaitUntil, Job], Effect]) -> Effect:
        """Free the earliest job whose condition holds, if there is one."""
        chosen, index, number = map(self._names.local, ("chosen", "index", "number"))
        searches, freeing = [], []
        for k, (step, line) in enumerate(self._lines.items()):
            searches.append(located(as_block(self._search(step, k, chosen, index, number)), step.place))
            job, popped = Job(self._names, self._facts), line.pop(FIRST, index)
            reset = None if self._numbers is None else if_(~self.has_waiting, self._numbers.set(0))
            freeing.append(
                if_(chosen == k, [popped["number#"], job.restore(step, popped), reset, free(step, job)])
            )
        return [chosen.set(_NOBODY), index.set(0), number.set(0), searches, freeing]

    def _search(self, step: WaitUntil, k: int, chosen: Local, index: Local, number: Local) -> Effect:
        """If the condition reads nothing of the job's, it holds for the first or for none."""
        line, at = self._lines[step], self._names.local("k")
        holds = as_stored(step.condition, self._facts.known[step], partial(line.field, index=at))
        found = if_(holds, [chosen.set(k), index.set(at), number.set(line.field("number#", at))])
        is_too_late = (chosen != _NOBODY) & (line.field("number#", at) >= number)
        if locals_in([step.condition]) <= self._facts.known[step].keys():
            return [at.set(0), if_((line.length() > 0) & ~is_too_late, found)]
        return loop(at, 0, line.length(), found, unless=is_too_late)
