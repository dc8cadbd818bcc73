"""Finding jobs that wait for each other for ever.

Only requests that the text puts in a circle of holding and wanting are watched. A *node* is one resource, or
one member of one. It is *stuck* if all its units in use are held by jobs that wait in such requests. There is
a deadlock if all that those jobs want, and so on, is stuck too.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from gsmp.expressions import Expr, Local, fold, root_name
from gsmp.functions import if_
from gsmp.models.processes.facts import Facts
from gsmp.models.processes.job import Job
from gsmp.models.processes.queues import Evicting, Queue
from gsmp.models.processes.resources import Resource
from gsmp.models.processes.steps import Hold, Request
from gsmp.models.processes.stores import Line, Names, switch
from gsmp.models.tabulation import loop
from gsmp.statements import Effect, Fail

_MOST_NAMED = 8


class Deadlocks:
    def __init__(self, names: Names, facts: Facts, queues: Mapping[Resource, Queue]) -> None:
        self._names, self._queues = names, queues
        self._holds = _circles(facts)
        resources = list(dict.fromkeys(step.hold.resource for step in self._holds))
        *firsts, self._nodes = itertools.accumulate((each.size for each in resources), initial=0)
        self._first = dict(zip(resources, firsts, strict=True))
        if resources:
            self._blocked = names.state("deadlock", "units", [0] * self._nodes)
            self._wants = Line(names, "deadlock", ["node", "request"], self._nodes)  # of each node's holders
            self._seen = names.state("deadlock", "seen", [0] * self._nodes)
            self._trail = names.state("deadlock", "trail", [])

    def block(self, step: Request, job: Job) -> Effect:
        """The job has joined a queue."""
        if step not in self._holds:
            return None
        wanted = self._node(step.hold, step, job)
        entry = {"node": wanted, "request": list(self._holds).index(step)}
        marks = [
            if_(holds, [self._blocked[node].add(units), self._wants.push(entry, node)])
            for holds, node, units in self._held(step, job)
        ]
        return [marks, self._search(wanted)]

    def unblock(self, step: Request, job: Job) -> Effect:
        if step not in self._holds:
            return None
        effect, k, wants = [], self._names.local("k"), self._wants
        wanted, number = self._node(step.hold, step, job), list(self._holds).index(step)
        for holds, node, units in self._held(step, job):
            is_own = (wants.field("node", k, node) == wanted) & (wants.field("request", k, node) == number)
            find = [k.set(0), loop(self._names.local("j"), 0, wants.length(node), k.add(1), unless=is_own)]
            effect.append(if_(holds, [self._blocked[node].add(-units), find, *wants.pop(node, k).values()]))
        return effect

    def check(self, hold: Hold, member: Expr) -> Effect:
        """Units have come free. If they are too few for the next job, it may never have more."""
        resource = hold.resource
        if resource not in self._first or not self._queues[resource].clients.have_amounts:
            return None
        return if_(resource.queue(member) > 0, self._search(member + self._first[resource]))

    def _node(self, hold: Hold, step: Request, job: Job) -> Expr:
        return job.value(hold.member + self._first[hold.resource], step)

    def _held(self, step: Request, job: Job) -> list[tuple[Expr, Expr, Expr]]:
        return [
            (
                job.value(hold.times > 0, step),
                self._node(hold, step, job),
                job.value(hold.times * hold.amount, step),
            )
            for hold in self._holds[step]
        ]

    def _search(self, start: Expr) -> Effect:
        """Breadth first, until a node is not stuck."""
        k, j, node, other, is_stuck = map(self._names.local, ("k", "j", "node", "other", "stuck"))
        trail, seen = self._trail, self._seen
        reach = [
            other.set(self._wants.field("node", j, node)),
            if_(~seen[other], [seen[other].set(1), trail.append(other)]),
        ]
        visit = [node.set(trail[k]), self._judge(node, is_stuck), loop(j, 0, self._wants.length(node), reach)]
        places = [step.place for step in self._holds]
        labels = [
            resource.name if resource.members is None else f"{resource.name}[{member}]"
            for resource in self._first
            for member in range(resource.size)
        ]
        search = [
            is_stuck.set(1),
            seen[start].set(1),
            trail.append(start),
            loop(k, 0, self._nodes, visit, unless=~is_stuck | (k == trail.length())),
            if_(is_stuck, Fail(partial(_described, root_name(trail), self._wants.variables, places, labels))),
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


def _circles(facts: Facts) -> dict[Request, list[Hold]]:
    """The requests to watch, each with the holds that lead back to it."""
    steps = [step for step in facts.steps if isinstance(step, Request) and "otherwise" not in step.exits]
    holds = {step: facts.may_hold(step) for step in steps if facts.may_hold(step)}
    leads: dict[Resource, set[Resource]] = {}
    for step, held in holds.items():
        for hold in held:
            leads.setdefault(hold.resource, set()).add(step.hold.resource)
    for middle in leads:
        for reached in leads.values():
            reached |= leads[middle] if middle in reached else set()
    found = {
        step: [hold for hold in held if hold.resource in leads.get(step.hold.resource, ())]
        for step, held in holds.items()
    }
    return {step: held for step, held in found.items() if held}


def _described(
    trail: str, wants: Sequence[str], places: Sequence[str], labels: Sequence[str], state: dict[str, Any]
) -> str:
    wanted, requests = (state[name] for name in wants)
    parts = dict.fromkeys(
        f"a job in {places[request]} holds {labels[node]!r} and wants {labels[other]!r}"
        for node in state[trail]
        for other, request in zip(wanted[node], requests[node], strict=True)
    )
    more = f"; and {len(parts) - _MOST_NAMED} more" if len(parts) > _MOST_NAMED else ""
    return "deadlock: " + "; ".join(list(parts)[:_MOST_NAMED]) + more
