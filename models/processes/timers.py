"""The clocks of one line of a process: a job has one only while it waits for it to ring."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

from gsmp.expressions import Expr, Local, Member, law_expressions
from gsmp.law import Law
from gsmp.laws import rebuild
from gsmp.laws.base import Simple
from gsmp.laws.poisson_process import clock_and_speed
from gsmp.models.processes.facts import Facts, constant
from gsmp.models.processes.job import Job, as_stored
from gsmp.models.processes.steps import NUMBER, Delay, Request
from gsmp.models.processes.stores import FIRST, Line, Names, Pool, Slots
from gsmp.statements import Effect
from gsmp.static import is_static

FIRST_SIZE = 8  # of a pool that grows. A cycle of a regenerative run costs as much as there are clocks.
_LARGEST_BOUND = 1024  # a count above this is seldom reached, so its pool starts small too


class Timers:
    """A *seat* is one clock, with the record of the job that waits for it.

    Where the job or what it holds names a seat, that is its `home`. Otherwise seats come from a pool.
    """

    def __init__(
        self, names: Names, facts: Facts, step: Delay | Request, law: Law, own_fields: Sequence[str]
    ) -> None:
        self._names, self._facts, self.step = names, facts, step
        self._law, self._rate = clock_and_speed(law)
        self.name = step.name if isinstance(step, Delay) else step.name.replace(".request_", ".give_up_", 1)
        self._home, bound, guess = _seating(facts, step)
        stored, self._line = facts.stored(step), None
        if self._home is None and stored and not own_fields and is_constant(law):
            self._line, stored = Line(names, self.name, stored), []  # so that ties keep the order of coming
        fields = [*stored, *own_fields]
        self.seats: Slots
        if self._home is not None:
            self.seats = Slots(names, self.name, fields, int(bound))
        elif bound <= max(_LARGEST_BOUND, facts.process_of[step].most_jobs or 0):
            self.seats = Pool(names, self.name, fields, int(bound))
        else:
            self.seats = Pool(names, self.name, fields, guess, grows=True)

    @property
    def members(self) -> int | None:
        return None if self._home is FIRST else self.seats.size

    @property
    def ringing(self) -> Expr:
        """The seat of the event in hand."""
        return FIRST if self._home is FIRST else Member()

    @property
    def law(self) -> Law:
        return rebuild(self._law, self._as_stored)

    @property
    def rate(self) -> Expr | None:
        """The speed of the clocks, if the law is a Poisson process."""
        return None if self._rate is None else self._as_stored(self._rate)

    def _as_stored(self, expr: Expr) -> Expr:
        return as_stored(expr, self._facts.known[self.step], partial(self.seats.field, seat=self.ringing))

    def sit(self, job: Job) -> tuple[Effect, Expr]:
        """The effect of giving `job` a seat, and that seat."""
        values = job.record(self._facts.stored(self.step))
        if isinstance(self.seats, Pool):
            seat = self._names.local("seat")
            return [self.seats.take(seat, values), self._line.push(values) if self._line else None], seat
        assert self._home is not None
        home = job.value(self._home, self.step)
        return self.seats.occupy(home, values), home

    def restore(self, job: Job, seat: Expr) -> Effect:
        """The seat is still to be freed."""
        return job.restore(self.step, self._line.pop(FIRST) if self._line else self.seats.job(seat))


def _seating(facts: Facts, step: Delay | Request) -> tuple[Expr | None, float, int]:
    """The job's own seat if it has one, the most jobs that can wait here, and a first guess at that."""
    process, known = facts.process_of[step], facts.known[step]
    options: list[tuple[float, Expr | None]] = [(math.inf, None)]
    for hold in facts.must_hold(step):
        resource = hold.resource
        if not resource.evicts and resource.most < math.inf:
            each = resource.most // (constant(hold.amount, known) or 1)
            is_named = each == 1 and hold.member.key != FIRST.key and _is_kept(hold.member, facts, step)
            options.append((each * resource.size, hold.member if is_named else None))
    if process.most_jobs is not None:
        options.append((max(process.most_jobs, 1), NUMBER if _is_kept(NUMBER, facts, step) else None))
    bound, home = min(options, key=lambda option: (option[0], option[1] is None))
    if isinstance(step, Request):  # a cancelled clock must stay free until the transition is over
        return None, math.inf, FIRST_SIZE
    usual = [hold.resource.most * hold.resource.size for hold in facts.may_hold(step)]
    guess = int(min([size for size in usual if size <= _LARGEST_BOUND], default=FIRST_SIZE))
    return FIRST if bound == 1 else home, bound, guess


def _is_kept(local: Expr, facts: Facts, step: Delay | Request) -> bool:
    return isinstance(local, Local) and local.name in facts.stored(step)


def is_constant(law: Law) -> bool:
    return (
        isinstance(law, Simple) and law.family.kind == "fixed" and all(map(is_static, law_expressions(law)))
    )
