"""The records of each job's own waits and sojourns, and the marks of a log of jobs."""

from __future__ import annotations

from gsmp import joblog
from gsmp.expressions import Expr, Local, Value
from gsmp.functions import if_, now, record
from gsmp.models.queueing.jobs import (
    CAME,
    DELAY,
    ENTERED,
    IS_PAUSED,
    KIND,
    NUMBER,
    OWES,
    PAUSED_AT,
    WAITED,
    Job,
)
from gsmp.models.queueing.needs import SOJOURN, WAIT, by_class, by_station
from gsmp.models.queueing.places import Places
from gsmp.statements import Effect


class Times:
    """Each method gives effects, for only the records that are needed. `kind` is the job's class.

    In results by period, a record belongs to the time at which the job came.
    """

    def __init__(self, places: Places) -> None:
        self.net, self._needs = places, places.needs
        if OWES in places.seats:
            self._pauses = places.by_station("pauses", lambda station: station.may_pause)

    def new_job(self) -> tuple[Effect, Job]:
        """The effect of numbering a job from outside, and its fields."""
        job: Job = {ENTERED: now, WAITED: 0.0}
        if not self._needs.log:
            return None, job
        return self.net.numbered.add(1), {**job, NUMBER: self.net.numbered}

    def mark(self, what: str, s: Value, job: Job, kind: Value = 0) -> Effect:
        return joblog.mark(what, job[NUMBER], s, kind) if self._needs.log else None

    def turned_away(self, outcome: str, s: Expr, job: Job, kind: Value) -> Effect:
        return [self.mark(joblog.CAME, s, job, kind), self.mark(outcome, s, job)]

    def began(self, s: Expr, seat: Expr, kind: Value) -> Effect:
        """The job that has just left its queue is now in `seat`."""
        seats, job = self.net.seats, self.net.lines.removed
        others = {field: value for field, value in job.items() if field != KIND}  # which is there already
        effects = [seats.put(seat, others), self.mark(joblog.BEGAN, s, job)]
        if CAME not in job:
            return effects
        wait = now - job[CAME]
        if WAITED in seats:
            effects.append(seats[WAITED][seat].add(wait))
        if OWES not in seats:
            return [effects, self._record(WAIT, wait, s, kind, job)]
        # Where a job may be paused, its wait is not over until it leaves.
        defer = seats.put(seat, {DELAY: wait, OWES: 1})
        return [effects, if_(self._pauses[s], defer, self._record(WAIT, wait, s, kind, job))]

    def set_paused(self, seat: Expr, is_paused: Expr) -> Effect:
        seats = self.net.seats
        if IS_PAUSED not in seats:
            return None
        pause = seats.put(seat, {IS_PAUSED: 1, PAUSED_AT: now})
        return if_(is_paused, if_(seats[IS_PAUSED][seat] == 0, pause), self.end_pause(seat))

    def end_pause(self, seat: Expr) -> Effect:
        seats, job = self.net.seats, self.net.seats.job(seat)
        if IS_PAUSED not in seats:
            return None
        waits = [job[field].add(now - job[PAUSED_AT]) for field in (DELAY, WAITED) if field in job]
        return if_(job[IS_PAUSED] == 1, [waits, seats.put(seat, {IS_PAUSED: 0, PAUSED_AT: 0.0})])

    def left_seat(self, outcome: str, s: Expr, seat: Expr, kind: Value) -> Effect:
        job = self.net.seats.job(seat)
        return [
            if_(job[OWES] == 1, self._record(WAIT, job[DELAY], s, kind, job)) if OWES in job else None,
            self._record(SOJOURN, now - job[CAME], s, kind, job) if CAME in job else None,
            self.mark(outcome, s, job),
        ]

    def left_queue(self, outcome: str, s: Expr, kind: Value) -> Effect:
        """The job that has just left its queue leaves the network too."""
        job = self.net.lines.removed
        effects = [self.mark(outcome, s, job)]
        if CAME in job:
            effects += [self._record(name, now - job[CAME], s, kind, job) for name in (WAIT, SOJOURN)]
        if WAITED in job:
            effects.append(job[WAITED].add(now - job[CAME]))
        return [effects, self.left_network(job)]

    def left_network(self, job: Job) -> Effect:
        return [
            record(WAIT, job[WAITED], at=job[ENTERED]) if WAITED in self.net.seats else None,
            record(SOJOURN, now - job[ENTERED], at=job[ENTERED])
            if ENTERED in self.net.seats and SOJOURN in self._needs.records
            else None,
        ]

    def take_along(self, seat: Expr) -> tuple[Effect, dict[str, Local]]:
        """The effect of copying the fields that a job keeps from station to station, and the copies."""
        held = self.net.seats.job(seat)
        job = {field: Local(f"own_{field}") for field in (ENTERED, WAITED, NUMBER) if field in held}
        return [local.set(held[field]) for field, local in job.items()], job

    def end_round(self, is_over: Expr, job: dict[str, Local]) -> Effect:
        """In a closed network a job then begins afresh."""
        fresh = [job[field].set(value) for field, value in ((ENTERED, now), (WAITED, 0.0)) if field in job]
        return if_(is_over, [self.left_network(job), fresh]) if fresh else None

    def _record(self, what: str, value: Expr, s: Expr, kind: Value, job: Job) -> Effect:
        """Record the wait or the sojourn of a visit, under each of its names that is needed."""
        members: dict[str, Expr | None] = {by_station(what): s, by_class(what): self.net.row(s, kind)}
        if self.net.network.has_single_visits:
            members[what] = None
        needed = [name for name in members if name in self._needs.records]
        return [record(name, value, members[name], at=job[CAME]) for name in needed]
