"""The rules for what a job waits for: laws, resources and other processes."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from typing import TypeVar

from gsmp.errors import ModelError, unknown
from gsmp.expressions import (
    COMPARISONS,
    Draw,
    Expr,
    Local,
    Number,
    Op,
    Pop,
    Variable,
    law_expressions,
    root,
    walk,
)
from gsmp.law import Law
from gsmp.laws import Bernoulli, Deterministic, rebuild
from gsmp.laws.base import Simple, Switch
from gsmp.laws.poisson_process import clock_and_speed
from gsmp.models.processes import steps
from gsmp.models.processes.graph import Ends, GraphParser
from gsmp.models.processes.resources import Resource
from gsmp.models.processes.signatures import bound_arguments, called
from gsmp.models.processes.steps import NUMBER, Hold, Process
from gsmp.parsing.laws import law_of
from gsmp.parsing.names import dotted, settled, spelling
from gsmp.parsing.values import has_side_effect
from gsmp.rewriting import with_parts
from gsmp.static import is_static

Named = TypeVar("Named", Process, Resource)


class RequestParser(GraphParser):
    def _law(self, node: ast.expr) -> Law:
        """A clock is set once the transition is over, so what may differ by then is read now."""
        law = law_of(self, node, may_be_fixed=True)
        if any(isinstance(part, Pop) for expr in law_expressions(law) for part in walk(expr)):
            return Deterministic(self._kept("delay", self.value(node)))
        if clock_and_speed(law)[1] is not None:
            return law
        if isinstance(law, Switch) and has_side_effect(law.index):
            law = Switch(self._kept("choice", law.index), law.laws)
        counters = {name for resource in self.resources.values() for name in resource.variables}

        def read_now(expr: Expr) -> Expr:
            if isinstance(base := root(expr), Variable) and base.name in counters:
                return self._kept(repr(expr), expr)
            return with_parts(expr, read_now)

        return rebuild(law, read_now)

    def _find_acquisitions(self, body: list[ast.stmt]) -> None:
        """A `release` may give back what a later line acquired."""
        for node in (part for statement in body for part in ast.walk(statement)):
            if isinstance(node, ast.Call) and called(node) == "acquire":
                self._line = node.lineno
                self._acquired[node] = self._hold(bound_arguments(self, node))

    def _hold(self, given: Mapping[str, ast.expr]) -> Hold:
        resource = self._resource(given["resource"])
        if "amount" in given and resource.evicts:
            raise ModelError(f"{resource.name!r} can be taken from a job, so it is held one unit at a time")
        member: Expr = Number(0)
        if isinstance(given["resource"], ast.Subscript):
            member = self._hidden(self.quote(given["resource"].slice).strip("`"))
        amount = self._hidden("amount") if "amount" in given else Number(1)
        self.process.holds.append(Hold(resource, self._hidden("held"), member, amount, self._hidden("claim")))
        return self.process.holds[-1]

    def _resource(self, node: ast.expr) -> Resource:
        base = node.value if isinstance(node, ast.Subscript) else node
        resource = self._looked_up("resource", base, self.resources)
        if resource.members is None and base is not node:
            raise ModelError(f"{resource.name!r} has no members, so it takes no index")
        if resource.members is not None and base is node:
            raise ModelError(f"{resource.name!r} has members; say which, as in {resource.name}[0]")
        return resource

    def _member(self, node: ast.expr, resource: Resource) -> Expr:
        if not isinstance(node, ast.Subscript):
            return Number(0)
        index = self.value(node.slice)
        message = f"{self.quote(node)} is out of range: the members are 0 to {resource.size - 1}"
        if isinstance(index, Number) and index.value not in range(resource.size):
            raise ModelError(message)
        if not (index is NUMBER and (self.process.population or 0) <= resource.size):
            index = self._kept(repr(index), index)
            self._refuse((index < 0) | (index >= resource.size), message)
        return index

    def _whole(self, value: Expr, what: str, resource: Resource | None = None) -> Expr:
        """A count of at least 1, and no more than `resource` has."""
        most = resource.most if resource else float("inf")
        too_many = f"is more than the {most:g} that {resource and resource.name!r} has"
        if is_static(value):
            number = settled(value, self.model, what)
            if not (number >= 1 and float(number).is_integer()):
                raise ModelError(f"{what} must be a whole number of at least 1, got {number:g}")
            if number > most:
                raise ModelError(f"{what}, {number:g}, {too_many}")
            return Number(int(number))
        held = self._kept(repr(value), value)
        whole = self._kept(repr(value), Op("floor", (held,)))
        self._refuse(
            (whole < 1) | (whole != held), f"{what}, `{value}`, must be a whole number of at least 1"
        )
        self._refuse(whole > most, f"{what}, `{value}`, {too_many}")
        return whole

    def _request(self, hold: Hold, given: Mapping[str, ast.expr]) -> Ends:
        """Go on with the resource, and return the ends at which the job has given up."""
        resource = hold.resource
        member, amount = self._member(given["resource"], resource), hold.amount
        if "amount" in given:
            amount = self._whole(self.value(given["amount"]), "the amount", resource)
        priority = self.value(given["priority"]) if "priority" in given else Number(0)
        ranks = _values_of(priority)
        priority = priority if is_static(priority) else self._kept("priority", priority)
        patience = self._law(given["patience"]) if "patience" in given else None
        differs = Number(1) if resource.evicts else (hold.member != member) | (hold.amount != amount)
        self._refuse(
            (hold.times > 0) & differs,
            f"the job still holds what it acquired of {resource.name!r} in this line; "
            "release that first, or acquire the rest in a line of its own",
        )
        pairs = ((hold.member, member), (hold.amount, amount))
        self._do(*(part.set(value) for part, value in pairs if isinstance(part, Local)))
        balks = _is_zero(patience)
        name = self._named(f"request_{resource.name}")
        holds = self.process.holds
        gave_up = self._split(
            steps.Request(name, hold, priority, ranks, None if balks else patience, balks, holds)
        )
        self._do(hold.times.add(1))
        if patience is None:
            return Ends()
        served = self._here()
        self._go_on(gave_up)
        self._do(hold.claim.set(0))
        gave_up = self._here()
        self._go_on(served)
        return gave_up

    def _release(self, hold: Hold) -> None:
        self._add(steps.Release(hold))
        self._do(hold.times.add(-1))
        still_holds = self._split(steps.Test(hold.times == 0))
        self._do(*(part.set(0) for part in hold.parts if isinstance(part, Local)))
        self._go_on(self._here() | still_holds)

    def _release_acquired(self, node: ast.expr) -> None:
        resource = self._resource(node)
        member, released = self._member(node, resource), Ends()
        message = f"the job releases {self.quote(node)}, which it has not acquired"
        holds = [hold for hold in self._acquired.values() if hold.resource is resource]
        if not holds:
            raise ModelError(f"{message}; `with request` and `use` release by themselves")
        for hold in reversed(holds):
            other = self._split(steps.Test((hold.times > 0) & (hold.member == member)))
            self._release(hold)
            released |= self._here()
            self._go_on(other)
        self._add(steps.Fault(message))
        self._go_on(released)

    def _process(self, node: ast.expr) -> Process:
        return self._looked_up("process", node, self.processes)

    def _looked_up(self, kind: str, node: ast.expr, known: Mapping[str, Named]) -> Named:
        name = spelling(dotted(node) or "", known)
        if name not in known:
            advice = (
                "; to choose by an index, give one resource `members`" if isinstance(node, ast.List) else ""
            )
            names = [each.name for each in known.values()]
            raise ModelError(unknown(kind, self.quote(node).strip("`"), names) + advice)
        return known[name]


def _values_of(expr: Expr) -> frozenset[float] | None:
    match expr:
        case Number():
            return frozenset([expr.value])
        case Op(name="if", arguments=(_, then, otherwise)):
            first, second = _values_of(then), _values_of(otherwise)
            return first | second if first and second else None
        case Op() if expr.name in (*COMPARISONS, "not"):
            return frozenset([0, 1])
        case Draw(law=Bernoulli()):
            return frozenset([0, 1])
    return None


def _is_zero(law: Law | None) -> bool:
    is_fixed = isinstance(law, Simple) and law.family.kind == "fixed"
    return is_fixed and isinstance(value := law_expressions(law)[0], Number) and value.value == 0
