"""Processes as events.

When a job's clock rings, the effect runs that job until it must wait. A job that it frees joins the *ready*
line, and goes on in an event of its own with no delay. If nothing could tell the difference, as when the
freed job only begins a delay, it goes on within the same effect.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from gsmp.events import Branch, Event
from gsmp.expressions import (
    Assign,
    Expr,
    Insert,
    Number,
    Pop,
    Variable,
    fold,
    root,
    walk,
)
from gsmp.functions import if_, where
from gsmp.joblog import BEGAN, CAME
from gsmp.law import Law
from gsmp.laws import Deterministic
from gsmp.model import Model
from gsmp.models.processes import steps
from gsmp.models.processes.conditions import Conditions
from gsmp.models.processes.deadlocks import BLOCKED_CHILDREN, Deadlocks
from gsmp.models.processes.facts import Facts, constant
from gsmp.models.processes.job import Job
from gsmp.models.processes.log import ABANDONED, SERVED, Log
from gsmp.models.processes.queues import Asking, ByPriority, Clients, Evicting, InLines, Queue
from gsmp.models.processes.regions import Follow, Region
from gsmp.models.processes.resources import Resource
from gsmp.models.processes.steps import CALLER, NUMBER, PARENT, Hold, Process, Step
from gsmp.models.processes.stores import FIRST, Line, Names, Pool, bounded, fail, switch
from gsmp.models.processes.timers import Timers
from gsmp.models.tabulation import loop
from gsmp.schedules import CHANGES
from gsmp.statements import Block, Call, Effect, as_block, located, operands, statements
from gsmp.static import is_static
from gsmp.structure import whole_effect

Kind = TypeVar("Kind", bound=Step)
_MOST_INLINED = 40  # steps
_FEW_RANKS = 8


class Lowering:
    """Declares in `model` the state and the events of `processes`."""

    def __init__(self, model: Model, processes: Sequence[Process], facts: Facts, log: Log) -> None:
        self._model, self._processes, self._facts, self._log = model, processes, facts, log
        self._names = names = Names(model)
        self._requests: dict[Resource, list[steps.Request]] = {}
        for request in self._all(steps.Request):
            self._requests.setdefault(request.hold.resource, []).append(request)
        self._queues = {resource: self._queue(resource, each) for resource, each in self._requests.items()}
        self.timers: dict[Step, Timers] = {}
        self._stores: dict[Step, Line | Pool] = {}
        self._cancelled: dict[Step, Line] = {}  # seats of patience, until the transition is over
        for step in facts.steps:
            self._declare_store(step)
        self._pausable = [step for step in self._all(steps.Delay) if self._evictable(step)]
        # A delay that ends just as a count falls is over, so its job may go on without the unit.
        self._finishes = any(resource.evicts and resource.fixed is None for resource in self._queues)
        model.finishing |= {self.timers[step].name for step in self._pausable if self._finishes}
        self._batches = {
            step: [names.state(step.name, name) for name in ("gathered", "first", "last")]
            for step in self._all(steps.Gather)
        }
        self._conditions = Conditions(names, facts, self._all(steps.WaitUntil))
        self._deadlocks = Deadlocks(names, facts, self._queues, self._pool)
        self._resumptions: dict[Step, tuple[str, str, Line]] = {}  # by the step at which jobs go on
        for process in processes:
            if process.population is not None:
                self._resumption(process.entry, f"{process.name}.start", process.title, process.population)
        sizes = [process.population for process in processes if process.population is not None]
        self._ready = names.state("jobs", "ready", [k for k, size in enumerate(sizes) for _ in range(size)])
        written = [expr for step in facts.steps for expr in _expressions(step)]
        self._read = _variables([*written, *(resource.count for resource in self._queues)])

    def declare(self) -> None:
        """Ties go to schedules, then freed jobs, the model's events, delays, patience and arrivals."""
        model = self._model
        own = {name: self._followed(event) for name, event in model.events.items() if name != CHANGES}
        if CHANGES in model.events and (after := as_block(self._epilogue(set(model.schedules)))):
            waiting = [
                resource.queue(Number(k)) > 0 for resource in self._changing for k in range(resource.size)
            ]
            model.follow_schedules(after, fold("or", [self._conditions.has_waiting, *waiting]))
        timed = [self._timer_event(step) for step in (*self._all(steps.Delay), *self._cancelled)]
        timed += [self._arrival(process, process.arrivals) for process in self._processes if process.arrivals]
        resumed: list[Event] = []
        while len(resumed) < len(self._resumptions):  # each may free jobs at further steps
            resumed.append(self._resumption_event(len(resumed)))
        changes = [event for name, event in model.events.items() if name == CHANGES]
        model.events = {event.name: event for event in (*changes, *resumed, *own.values(), *timed)}

    # What is declared

    def _all(self, kind: type[Kind]) -> list[Kind]:
        return [step for step in self._facts.steps if isinstance(step, kind)]

    def _queue(self, resource: Resource, requests: list[steps.Request]) -> Queue:
        populations = [self._facts.process_of[step].most_jobs for step in requests]
        clients = Clients(
            [step.priority for step in requests],
            sum(math.inf if jobs is None else jobs for jobs in populations),
            any(step.patience for step in requests),
            any(constant(step.hold.amount, self._facts.known[step]) != 1 for step in requests),
            lambda k, row, slot, claim: self._grant(requests[k], row, slot, claim),
            partial(self._pause, resource),
        )
        if resource.evicts:
            return Evicting(self._names, resource, clients)
        if not has_priorities(requests):
            return InLines(self._names, resource, clients, [0])
        ranks = sorted({rank for step in requests for rank in step.ranks or ()})
        if all(step.ranks for step in requests) and len(ranks) <= _FEW_RANKS:
            return InLines(self._names, resource, clients, ranks)
        return ByPriority(self._names, resource, clients)

    def _declare_store(self, step: Step) -> None:
        names, facts = self._names, self._facts
        match step:
            case steps.Delay():
                own = ["lost#"] if self._evictable(step) else []
                self.timers[step] = Timers(names, facts, step, step.law, own)
            case steps.Request(patience=Law() as patience):
                self.timers[step] = Timers(names, facts, step, patience, ["ticket#"])
                self._cancelled[step] = Line(names, step.name, ["cancelled"])
            case steps.Request(hold=hold) if isinstance(queue := self._queues[hold.resource], InLines):
                self._stores[step] = Line(names, step.name, facts.stored(step), queue.rows)
            case steps.Request():
                self._stores[step] = Pool(names, step.name, facts.stored(step))
            case steps.Together():
                own = ["left#", BLOCKED_CHILDREN] if facts.may_hold(step) else ["left#"]
                self._stores[step] = Pool(names, step.name, [*facts.stored(step), *own])
            case steps.Gather():
                self._stores[step] = Pool(names, step.name, [*facts.stored(step), "next#"])

    def _pool(self, step: Step) -> Pool:
        pool = self._stores[step]
        assert isinstance(pool, Pool)
        return pool

    def _evictable(self, step: Step) -> list[Hold]:
        return [hold for hold in self._facts.may_hold(step) if hold.resource.evicts]

    def _claims(self, hold: Hold) -> Pool:
        queue = self._queues[hold.resource]
        assert isinstance(queue, Evicting)
        return queue.claims

    @property
    def _changing(self) -> list[Resource]:
        return [resource for resource in self._queues if resource.fixed is None]

    def _resumption(self, start: Step, name: str, place: str, population: int = 0) -> int:
        """The number of the event in which freed jobs go on at `start`."""
        if start not in self._resumptions:
            fields = sorted(self._facts.needed[start])
            initial = {
                field: range(population) if field == NUMBER.name else [0] * population for field in fields
            }
            line = Line(self._names, f"{name} ready", fields, initial=initial)
            self._resumptions[start] = (name, place, line)
        return list(self._resumptions).index(start)

    # Events

    def _event(
        self, name: str, place: str, law: Law, effect: Effect, is_resumption: bool = False, **more: object
    ) -> Event:
        block = as_block(effect)
        block += as_block(self._epilogue(_written(block), is_resumption))
        event = self._model.event(name, law, do=located(block, place), **more)  # type: ignore[arg-type]
        return replace(event, place=place)

    def _arrival(self, process: Process, law: Law) -> Event:
        job = self._job()
        orphan: Effect = [job.local(local.name).set(0) for local in process.lineage]
        place = f"the arrivals of {process.title}"
        return self._event(
            f"{process.name}.arrival",
            place,
            law,
            [process.number.add(1), orphan, self._run(process.entry, job)],
        )

    def _resumption_event(self, number: int) -> Event:
        start, (name, place, line) = list(self._resumptions.items())[number]
        job, ready = self._job(), self._ready
        restore = [job.local(field).set(value) for field, value in line.pop(FIRST).items()]
        effect: Effect = [ready.pop(0), restore, self._run(start, job)]
        is_next = (ready.length() > 0) & (ready[0] == number)
        return self._event(name, place, Deterministic(0), effect, True, when=is_next)

    def _timer_event(self, step: Step) -> Event:
        timers, job = self.timers[step], self._job()
        seat, seats, speed = timers.ringing, timers.seats, timers.rate
        if isinstance(step, steps.Request):
            ticket, member = self._names.local("ticket"), job.value(step.hold.member, step)
            leave = [
                self._queues[step.hold.resource].give_up(member, ticket),
                self._deadlocks.check(step.hold, member),
            ]
            effect: list[Effect] = [ticket.set(seats.field("ticket#", seat)), seats.free(seat), leave]
            effect += [
                self._log.visit(ABANDONED, step.hold, step, job),
                self._run(step.exits["otherwise"], job),
            ]
        else:
            effect = [seats.free(seat), self._link_claims(step, job, 0, FIRST), self._run(step.then, job)]
            if step in self._pausable:
                runs = seats.field("lost#", seat) == 0
                speed = runs if speed is None else where(runs, speed, 0)
        return self._event(
            timers.name,
            step.place,
            timers.law,
            [timers.restore(job, seat), effect],
            when=seats.is_used(seat),
            speed=speed,
            members=timers.members,
        )

    def _followed(self, event: Event) -> Event:
        """One of the model's own events, which may free jobs."""
        calls_python = any(isinstance(part, Call) for part in statements(whole_effect(event)))
        written = set(self._model.initial) if calls_python else _written(whole_effect(event))
        if not event.branches:
            return replace(event, do=event.do + as_block(self._epilogue(written)))
        branches = tuple(Branch(each.p, [each.do, self._epilogue(written)]) for each in event.branches)
        return replace(event, branches=branches)

    def _epilogue(self, written: set[str], is_resumption: bool = False) -> Effect:
        """What follows an effect that may change the variables `written`."""
        changed = [resource for resource in self._changing if written & _variables([resource.count])]
        follow = as_block([self._queues[resource].follow_count() for resource in changed])
        written = written | _written(follow)
        effect: list[Effect] = [follow]
        for step, line in self._cancelled.items():
            if written & set(line.variables):
                seat = self._names.local("seat")
                free = [seat.set(line.pop(FIRST)["cancelled"]), self.timers[step].seats.free(seat)]
                effect.append(loop(self._names.local("k"), 0, line.length(), free))
        watched = self._conditions.watched
        if watched and (is_resumption or written & watched):
            first = self._conditions.free_first(lambda step, job: self._make_ready(step, step.then, job))
            effect.append(if_(self._ready.length() == 0, first))
        return effect

    # Running a job, and freeing one

    def _job(self) -> Job:
        return Job(self._names, self._facts)

    def _run(self, start: Step, job: Job) -> Effect:
        return Region(self._facts, start).effect(self._names, job, self._action)

    def _free(self, waited: Step, start: Step, job: Job) -> Effect:
        region = Region(self._facts, start)
        if (
            not region.loops
            and len(region.steps) <= _MOST_INLINED
            and all(map(self._is_private, region.steps))
        ):
            return region.effect(self._names, job, self._action)
        return self._make_ready(waited, start, job)

    def _make_ready(self, waited: Step, start: Step, job: Job) -> Effect:
        process = self._facts.process_of[start]
        name, place = (
            (f"{process.name}.start", process.title)
            if start is process.entry
            else (vars(waited)["name"], waited.place)
        )
        number = self._resumption(start, name, place)
        line = self._resumptions[start][2]
        return [self._ready.append(number), line.push(job.record(self._facts.needed[start]))]

    def _is_private(self, step: Step) -> bool:
        """Whether it frees no job, and neither reads nor changes what other jobs can change."""
        if isinstance(step, steps.End):
            return not step.process.callers and step.process.number.name not in self._read
        is_shared = not _variables(_expressions(step)) <= self._model.schedules.keys()
        return isinstance(step, steps.Do | steps.Test | steps.Delay | steps.Fault) and not is_shared

    def _action(self, step: Step, job: Job, follow: Follow) -> Effect:
        match step:
            case steps.Do():
                effect = [job.statement(*each) for each in self._facts.effect(step)][::-1]
                process = self._facts.process_of[step]
                return [self._log.begin(process, job) if step is process.entry else None, effect]
            case steps.Test() if len(self._facts.exits(step)) > 1:
                return if_(
                    job.value(step.condition, step), follow(step.then), follow(step.exits["otherwise"])
                )
            case steps.Delay():
                return self._delay(step, job)
            case steps.Request():
                return self._request(step, job, follow)
            case steps.Release():
                return self._release(step, job)
            case steps.WaitUntil():
                return if_(
                    job.value(step.condition, step), follow(step.then), self._conditions.join(step, job)
                )
            case steps.Start():
                return self._begin(step.process, FIRST, 0)
            case steps.Together():
                return self._together(step, job)
            case steps.Gather():
                return self._gather(step, job, follow)
            case steps.Disperse():
                return self._disperse(step, job)
            case steps.End():
                return [
                    step.process.number.add(-1),
                    self._log.end(step.process, job),
                    self._report(step.process, job),
                ]
            case steps.Fault():
                return fail(step.message)
        return None

    # Delays

    def _delay(self, step: steps.Delay, job: Job) -> Effect:
        timers = self.timers[step]
        sit, seat = timers.sit(job)
        if step not in self._pausable:
            return sit
        lost = timers.seats.field("lost#", seat)
        already = [
            if_(
                job.value(hold.times > 0, step),
                lost.add(self._claims(hold).field("lost", job.value(hold.claim, step))),
            )
            for hold in self._evictable(step)
        ]
        return [
            sit,
            already,
            self._link_claims(step, job, self._pausable.index(step) + 1, seat),
        ]

    def _link_claims(self, step: Step, job: Job, delay: int, seat: Expr) -> Effect:
        """Tell the resources that may evict the job which clock it has; 0 for none."""
        effect = []
        for hold in self._evictable(step):
            field = partial(self._claims(hold).field, seat=job.value(hold.claim, step))
            effect.append(
                if_(job.value(hold.times > 0, step), [field("delay").set(delay), field("seat").set(seat)])
            )
        return effect

    def _pause(self, resource: Resource, delay: Expr, seat: Expr, lost: int) -> Effect:
        cases = {
            number: self.timers[step].seats.field("lost#", seat).add(lost)
            for number, step in enumerate(self._pausable, 1)
            if any(hold.resource is resource for hold in self._evictable(step))
        }
        return switch(delay, cases)

    # Requests

    def _request(self, step: steps.Request, job: Job, follow: Follow) -> Effect:
        hold, queue = step.hold, self._queues[step.hold.resource]
        asking = Asking(*(job.value(part, step) for part in (hold.member, hold.amount, step.priority)))
        mark = partial(self._log.visit, hold=hold, step=step, job=job)
        if step.balks:
            refused = [queue.record_wait(asking.member), mark(ABANDONED), follow(step.exits["otherwise"])]
        else:
            refused = [self._join(step, job, asking), self._deadlocks.block(step, job)]
        granted = [mark(BEGAN), follow(step.then)]
        return [mark(CAME), queue.request(asking, job.local(hold.claim.name), granted, refused)]

    def _release(self, step: steps.Release, job: Job) -> Effect:
        hold = step.hold
        member, amount, claim = (job.value(part, step) for part in (hold.member, hold.amount, hold.claim))
        is_running = self._facts.follows_delay(step) and not self._finishes
        return [
            self._log.visit(SERVED, hold, step, job),
            self._queues[hold.resource].release(member, amount, claim, is_running),
            self._deadlocks.check(hold, member),
        ]

    def _join(self, step: steps.Request, job: Job, asking: Asking) -> Effect:
        resource, slot, ticket = step.hold.resource, self._names.local("slot"), self._names.local("ticket")
        join = self._queues[resource].join(asking, self._requests[resource].index(step), slot, ticket)
        if timers := self.timers.get(step):
            sit, seat = timers.sit(job)
            return [sit, slot.set(seat), join, timers.seats.field("ticket#", slot).set(ticket)]
        store, record = self._stores[step], job.record(self._facts.stored(step))
        if isinstance(store, Pool):
            return [store.take(slot, record), join]
        queue = self._queues[resource]
        assert isinstance(queue, InLines)
        return [slot.set(0), store.push(record, queue.row(asking)), join]

    def _grant(self, step: steps.Request, row: Expr, slot: Expr, claim: Expr) -> Effect:
        if step.balks:
            return None
        job = self._job()
        if timers := self.timers.get(step):
            cancel = [timers.seats.vacate(slot), self._cancelled[step].push({"cancelled": slot})]
            restore = [timers.restore(job, slot), cancel]
        elif isinstance(store := self._stores[step], Pool):
            restore = [job.restore(step, store.job(slot)), store.free(slot)]
        else:
            restore = [job.restore(step, store.pop(row))]
        claimed = [job.local(local.name).set(claim) for local in step.sets]
        began = self._log.visit(BEGAN, step.hold, step, job)
        return [restore, claimed, began, self._deadlocks.unblock(step, job), self._free(step, step.then, job)]

    # Other jobs

    def _begin(self, process: Process, parent: Expr, caller: int) -> Effect:
        job = self._job()
        lineage = [job.local(PARENT.name).set(parent), job.local(CALLER.name).set(caller)]
        ready = self._make_ready(process.entry, process.entry, job)
        return [process.number.add(1), lineage[: len(process.lineage)], ready]

    def _together(self, step: steps.Together, job: Job) -> Effect:
        pool, slot = self._pool(step), self._names.local("slot")
        return [
            bounded(pool.used, "the number that wait here"),
            pool.take(slot, {**job.record(self._facts.stored(step)), "left#": len(step.processes)}),
            [self._begin(process, slot, process.callers.index(step) + 1) for process in step.processes],
        ]

    def _report(self, process: Process, job: Job) -> Effect:
        """Tell the parent, if there is one, that this job has ended."""
        slot, cases = job.local(PARENT.name), dict[int, Effect]()
        for number, step in enumerate(process.callers, 1):
            if step in self._stores:
                pool, parent = self._pool(step), self._job()
                free = [
                    parent.restore(step, pool.job(slot)),
                    pool.free(slot),
                    self._free(step, step.then, parent),
                ]
                cases[number] = [pool.field("left#", slot).add(-1), if_(pool.field("left#", slot) == 0, free)]
        if CALLER in set(process.lineage):
            cases[0] = None
        return switch(job.local(CALLER.name), cases)

    def _gather(self, step: steps.Gather, job: Job, follow: Follow) -> Effect:
        """Those that wait are chained in order of coming."""
        pool, slot, (gathered, first, last) = self._pool(step), self._names.local("slot"), self._batches[step]
        lead = [job.local(step.first.name).set(first), job.local(step.others.name).set(gathered)]
        wait = [
            bounded(pool.used, "the number that wait here"),
            pool.take(slot, job.record(self._facts.stored(step))),
            if_(gathered == 0, first.set(slot), pool.field("next#", last).set(slot)),
            last.set(slot),
            gathered.add(1),
        ]
        reset = [each.set(0) for each in self._batches[step]]
        return if_(gathered + 1 >= job.value(step.size, step), [lead, reset, follow(step.then)], wait)

    def _disperse(self, step: steps.Disperse, job: Job) -> Effect:
        gather, other, slot = step.gather, self._job(), self._names.local("slot")
        pool, following = self._pool(gather), job.local(gather.first.name)
        free = [
            slot.set(following),
            following.set(pool.field("next#", slot)),
            other.restore(gather, pool.job(slot)),
            pool.free(slot),
            self._free(gather, gather.exits["otherwise"], other),
        ]
        return loop(self._names.local("k"), 0, job.local(gather.others.name), free)


def has_priorities(requests: Sequence[steps.Request]) -> bool:
    return not all(
        is_static(step.priority) and step.priority.key == requests[0].priority.key for step in requests
    )


def _expressions(step: Step) -> list[Expr]:
    if isinstance(step, steps.Do):
        return [expr for statement in statements(step.block) for expr in operands(statement)]
    return list(step.reads)


def _variables(exprs: Iterable[Expr]) -> set[str]:
    return {part.name for expr in exprs for part in walk(expr) if isinstance(part, Variable)}


def _written(block: Block) -> set[str]:
    parts = list(statements(block))
    places: list[Expr] = [part.target for part in parts if isinstance(part, Assign | Insert)]
    places += [e.base for part in parts for expr in operands(part) for e in walk(expr) if isinstance(e, Pop)]
    return _variables(map(root, places))
