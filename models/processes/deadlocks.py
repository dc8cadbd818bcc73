"""Finding jobs that wait for each other for ever.

Only requests that the text puts in a circle of holding and wanting are watched. A *node* is one resource, or
one member of one. It is *stuck* if all its units in use are held by jobs that wait in such requests, or by
their parents. There is a deadlock if all that those jobs want, and so on, is stuck too.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from gsmp.errors import ModelError
from gsmp.expressions import Expr, Local, Number, fold, root_name
from gsmp.functions import if_
from gsmp.models.processes.facts import Facts, constant
from gsmp.models.processes.job import Job, as_stored
from gsmp.models.processes.queues import Evicting, Queue
from gsmp.models.processes.resources import Resource
from gsmp.models.processes.steps import CALLER, PARENT, Gather, Hold, Request, Step, Together
from gsmp.models.processes.stores import Line, Names, Pool, switch
from gsmp.models.tabulation import loop
from gsmp.statements import Effect, Fail

BLOCKED_CHILDREN = "blocked#"  # a field of a waiting parent that may hold something
_MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class _Wait:
    """A wait in `request`, during which the job, or else its parent in `together`, has these `holds`."""

    request: Request
    together: Together | None
    holds: list[Hold]

    @property
    def words(self) -> tuple[str, str]:
        """What stands before the names of the held resource and of the wanted one."""
        if self.together is None:
            return f"a job in {self.request.place} holds", "and wants"
        return (
            f"a job in {self.together.place} holds",
            f"and waits for one in {self.request.place}, which wants",
        )


class Deadlocks:
    def __init__(
        self, names: Names, facts: Facts, queues: Mapping[Resource, Queue], pool_of: Callable[[Step], Pool]
    ) -> None:
        _check_batches(facts)
        self._names, self._facts, self._queues, self._pool_of = names, facts, queues, pool_of
        self._waits = _in_circles(_waits(facts))
        resources = list(dict.fromkeys(wait.request.hold.resource for wait in self._waits))
        *firsts, self._nodes = itertools.accumulate((each.size for each in resources), initial=0)
        self._first = dict(zip(resources, firsts, strict=True))
        if resources:
            self._blocked = names.state("deadlock", "units", [0] * self._nodes)
            self._wants = Line(names, "deadlock", ["node", "wait"], self._nodes)  # of each node's holders
            self._seen = names.state("deadlock", "seen", [0] * self._nodes)
            self._trail = names.state("deadlock", "trail", [])

    def block(self, step: Request, job: Job) -> Effect:
        """The job has joined a queue."""
        marks = [self._change(wait, job, 1) for wait in self._waits if wait.request is step]
        return [marks, self._search(job.value(self._node(step.hold), step))] if marks else None

    def unblock(self, step: Request, job: Job) -> Effect:
        return [self._change(wait, job, -1) for wait in self._waits if wait.request is step]

    def check(self, hold: Hold, member: Expr) -> Effect:
        """Units have come free. If they are too few for the next job, it may never have more."""
        resource = hold.resource
        if resource not in self._first or not self._queues[resource].clients.have_amounts:
            return None
        return if_(resource.queue(member) > 0, self._search(member + self._first[resource]))

    def _node(self, hold: Hold) -> Expr:
        return hold.member + self._first[hold.resource]

    def _change(self, wait: _Wait, job: Job, sign: int) -> Effect:
        """The wait begins, or with -1 it ends."""
        request, together = wait.request, wait.together
        if together is None:
            return self._mark(wait, job, sign, partial(job.value, step=request), Number(1))
        field = partial(self._pool_of(together).field, seat=job.local(PARENT.name))
        of_parent = partial(as_stored, known=self._facts.known[together], field=field)
        is_only_child = field(BLOCKED_CHILDREN) == (0 if sign > 0 else 1)  # a parent's units count once
        effect = [self._mark(wait, job, sign, of_parent, is_only_child), field(BLOCKED_CHILDREN).add(sign)]
        process = self._facts.process_of[request]
        if process.sources == 1:
            return effect
        return if_(job.local(CALLER.name) == process.callers.index(together) + 1, effect)

    def _mark(self, wait: _Wait, job: Job, sign: int, read: Callable[[Expr], Expr], counts: Expr) -> Effect:
        wanted, number = job.value(self._node(wait.request.hold), wait.request), self._waits.index(wait)
        effect, wants = [], self._wants
        for hold in wait.holds:
            node, k = read(self._node(hold)), self._names.local("k")
            is_own = (wants.field("node", k, node) == wanted) & (wants.field("wait", k, node) == number)
            find = [k.set(0), loop(self._names.local("j"), 0, wants.length(node), k.add(1), unless=is_own)]
            remove: Effect = [find, *wants.pop(node, k).values()]
            entry = wants.push({"node": wanted, "wait": number}, node) if sign > 0 else remove
            units = if_(counts, self._blocked[node].add(read(hold.times * hold.amount * sign)))
            effect.append(if_(read(hold.times > 0), [units, entry]))
        return effect

    def _search(self, start: Expr) -> Effect:
        """Breadth first, until a node is not stuck."""
        k, j, node, other, is_stuck = map(self._names.local, ("k", "j", "node", "other", "stuck"))
        trail, seen = self._trail, self._seen
        reach = [
            other.set(self._wants.field("node", j, node)),
            if_(~seen[other], [seen[other].set(1), trail.append(other)]),
        ]
        visit = [node.set(trail[k]), self._judge(node, is_stuck), loop(j, 0, self._wants.length(node), reach)]
        words = [wait.words for wait in self._waits]
        labels = [label for resource in self._first for label in resource.labels]
        search = [
            is_stuck.set(1),
            seen[start].set(1),
            trail.append(start),
            loop(k, 0, self._nodes, visit, unless=~is_stuck | (k == trail.length())),
            if_(is_stuck, Fail(partial(_described, root_name(trail), self._wants.variables, words, labels))),
            loop(k, 0, trail.length(), seen[trail.pop()].set(0)),
        ]
        return if_(self._blocked[start] > 0, search)

    def _judge(self, node: Local, is_stuck: Local) -> Effect:
        cases = {}
        for resource, first in self._first.items():
            queue, busy = self._queues[resource], resource.busy(node - first)
            tests = [busy > 0, self._blocked[node] == busy]
            if resource.fixed is None:  # more units may come
                tests.append(busy >= resource.most)
            if queue.clients.have_amounts and queue.clients.have_patience:  # the first in line may leave
                tests.append(busy >= resource.count)
            if isinstance(queue, Evicting):  # then it is not known which of the holders are waiting
                tests.append(queue.evicted == 0)
            cases[first] = is_stuck.set(fold("and", tests))
        return switch(node, cases)


def _check_batches(facts: Facts) -> None:
    for step in facts.steps:
        size = constant(step.size, facts.known[step]) if isinstance(step, Gather) else None
        for hold in facts.must_hold(step) if size else ():
            resource, amount = hold.resource, constant(hold.amount, facts.known[step]) or 1
            if size and not resource.evicts and size > resource.most // amount * resource.size:
                raise ModelError(
                    f"{step.place}: the batch can never fill: each of its {size} jobs holds "
                    f"{resource.name!r}, which has too few units for that"
                )


def _waits(facts: Facts) -> list[_Wait]:
    waits = []
    for step in facts.steps:
        if isinstance(step, Request) and "otherwise" not in step.exits:
            waits.append(_Wait(step, None, facts.may_hold(step)))
            callers = facts.process_of[step].callers if PARENT.name in facts.carried(step) else []
            waits += [_Wait(step, each, facts.may_hold(each)) for each in callers if each in facts.known]
    return waits


def _in_circles(waits: Sequence[_Wait]) -> list[_Wait]:
    """The waits to watch, each with only the holds to which its request leads back."""
    leads: dict[Resource, set[Resource]] = {}
    for wait in waits:
        for hold in wait.holds:
            leads.setdefault(hold.resource, set()).add(wait.request.hold.resource)
    for middle in leads:
        for reached in leads.values():
            reached |= leads[middle] if middle in reached else set()
    found = []
    for wait in waits:
        onward = leads.get(wait.request.hold.resource, set())
        if holds := [hold for hold in wait.holds if hold.resource in onward]:
            found.append(replace(wait, holds=holds))
    return found


def _described(
    trail: str,
    wants: Sequence[str],
    words: Sequence[Sequence[str]],
    labels: Sequence[str],
    state: dict[str, Any],
) -> str:
    wanted, waits = (state[name] for name in wants)
    parts = dict.fromkeys(
        f"{words[wait][0]} {labels[node]!r} {words[wait][1]} {labels[other]!r}"
        for node in state[trail]
        for other, wait in zip(wanted[node], waits[node], strict=True)
    )
    more = f"; and {len(parts) - _MOST_NAMED} more" if len(parts) > _MOST_NAMED else ""
    return "deadlock: " + "; ".join(list(parts)[:_MOST_NAMED]) + more
