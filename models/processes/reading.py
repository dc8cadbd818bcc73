"""The text of a process, read into its graph of steps."""

from __future__ import annotations

import ast
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from gsmp.errors import ModelError, unknown
from gsmp.expressions import (
    Draw,
    Expr,
    Local,
    Now,
    Number,
    Op,
    Place,
    Pop,
    Variable,
    law_expressions,
    root,
    walk,
)
from gsmp.functions import now, record
from gsmp.law import Law
from gsmp.laws import Bernoulli, Deterministic, rebuild
from gsmp.laws.base import Simple, Switch
from gsmp.laws.poisson_process import clock_and_speed
from gsmp.model import Model
from gsmp.models.processes import steps
from gsmp.models.processes.resources import Resource
from gsmp.models.processes.signatures import STATEMENTS, USAGE, bound_arguments, called, is_plain
from gsmp.models.processes.steps import BORN, NUMBER, Hold, Process, Step
from gsmp.parsing.effects import EffectParser
from gsmp.parsing.laws import law_of
from gsmp.parsing.names import declared, dotted, settled, spelling
from gsmp.parsing.syntax import MAX_NESTED_STATEMENTS
from gsmp.parsing.values import has_side_effect
from gsmp.rewriting import with_parts
from gsmp.statements import Statement, located
from gsmp.static import is_static

Kind = TypeVar("Kind", bound=Step)
Named = TypeVar("Named", Process, Resource)


@dataclass
class _Ends:
    """The exits that lead to what is read next, and the locals that are set on every way to them."""

    exits: list[tuple[Step, str]] = field(default_factory=list)
    assigned: set[str] = field(default_factory=set)

    def __or__(self, other: _Ends) -> _Ends:
        if not (self.exits and other.exits):
            return self if self.exits else other
        return _Ends(self.exits + other.exits, self.assigned & other.assigned)


@dataclass
class _Loop:
    start: Step
    depth: int  # of the `with` blocks around it
    breaks: _Ends = field(default_factory=_Ends)


class ProcessParser(EffectParser):
    """Fills in `process`. Statements that cannot wait or jump are those of an effect."""

    def __init__(
        self,
        model: Model,
        process: Process,
        processes: Mapping[str, Process],
        resources: Mapping[str, Resource],
    ) -> None:
        super().__init__(model)
        self.process, self.processes, self.resources = process, processes, resources
        self._line = 1
        self._exits: list[tuple[Step, str]] = [(process.entry, "then")]
        self._around: list[Hold | steps.Gather] = []  # the `with` blocks
        self._cycles: list[_Loop] = []
        self._acquired: dict[ast.Call, Hold] = {}
        self._names: Counter[str] = Counter()
        self._set_at: dict[str, int] = {}
        self._read: set[str] = set()

    def read_process(self, source: str, body: list[ast.stmt]) -> None:
        self.source, process = source, self.process
        if process.population is not None and declared("i", self.model) is None:
            self.bound["i"] = NUMBER
        try:
            self._find_acquisitions(body)
            self._steps(body)
            self._end()
            for name in self._set_at.keys() - self._read:
                self._line = self._set_at[name]
                self._check_read([name])
        except ModelError as error:
            raise ModelError(f"{self._place}: {error}") from None
        unheld = [part.set(0) for hold in process.holds for part in hold.parts if isinstance(part, Local)]
        process.entry.place = process.title
        process.entry.block = located((BORN.set(now), *unheld), process.title)

    def name(self, name: str) -> Expr:
        self._read.add(name)
        if name == "i" and self.process.population is not None and name not in self.bound:
            raise ModelError("`i` is a job's number in a population, so the model's own `i` needs a new name")
        if name not in (*self._locals, *self.bound) and declared(name, self.model) is None:
            if name in self.resources:
                name = self.resources[name].name
                raise ModelError(f"{name!r} is a resource; busy({name}) and queue({name}) are numbers")
            if name == "i":
                raise ModelError("unknown name 'i'; it is a job's number only in a `population`")
        if name == "i" and self.bound.get(name) is NUMBER:
            self.process.is_numbered = True
        return super().name(name)

    def call(self, name: str, node: ast.Call) -> Expr:
        if name == "chance":
            return Draw(Bernoulli(self.value(bound_arguments(self, node)["p"])))
        if name in STATEMENTS:
            raise ModelError(f"{self.quote(node)} cannot stand here; write {USAGE[name]}")
        return super().call(name, node)

    def known_functions(self) -> list[str]:
        return [*super().known_functions(), *USAGE]

    @property
    def _place(self) -> str:
        return f"{self.process.title}, line {self._line}"

    def _statement(self, node: ast.stmt) -> list[Statement]:
        self._line = node.lineno
        place = self._place
        return list(located(tuple(super()._statement(node)), place))

    def _target(self, node: ast.expr) -> Place:
        target = super()._target(node)
        if isinstance(target, Local):
            if target.name in self.resources or target.name in self.processes:
                raise ModelError(f"`{target.name}` names a resource or a process, and cannot be set")
            self._set_at.setdefault(target.name, self._line)
        elif isinstance(base := root(target), Variable) and base.name in self.model.schedules:
            raise ModelError(f"`{base}` is a schedule, so a process cannot change it")
        elif any(root(target).key == process.number.key for process in self.processes.values()):
            raise ModelError(f"`{target}` counts jobs, so a process cannot change it")
        return target

    def _loop(self, node: ast.For) -> list[Statement]:
        if isinstance(node.target, ast.Name):
            self._read.add(node.target.id)
        return super()._loop(node)

    # The graph

    def _add(self, step: Kind) -> Kind:
        step.place = self._place
        self.process.steps.append(step)
        self._jump(step)
        self._exits = [(step, "then")]
        return step

    def _jump(self, target: Step) -> None:
        for step, exit_name in self._exits:
            step.exits[exit_name] = target
        self._exits = []

    def _do(self, *block: Statement) -> None:
        self._add(steps.Do(located(block, self._place)))

    def _here(self) -> _Ends:
        return _Ends(self._exits, set(self._assigned))

    def _go_on(self, ends: _Ends) -> None:
        self._exits, self._assigned = ends.exits, set(ends.assigned)

    def _split(self, step: Step) -> _Ends:
        """Go on by the step's first exit, and return its other."""
        return _Ends([(self._add(step), "otherwise")], set(self._assigned))

    def _refuse(self, condition: Expr, message: str) -> None:
        allowed = self._split(steps.Test(condition))
        self._add(steps.Fault(message))
        self._go_on(allowed)

    def _hidden(self, name: str) -> Local:
        self._temporaries += 1
        return Local(f"{name}#{self._temporaries}")

    def _kept(self, name: str, value: Expr) -> Local:
        self._do((local := self._hidden(name)).set(value))
        return local

    def _named(self, what: str) -> str:
        """A name for a waiting point. It keys random numbers, so it does not hold the line's number."""
        self._names[what] += 1
        return f"{self.process.name}.{what}" + (f"_{self._names[what]}" if self._names[what] > 1 else "")

    # Statements

    def _steps(self, body: list[ast.stmt]) -> None:
        if self._level > MAX_NESTED_STATEMENTS:
            raise ModelError(f"statements nest more than {MAX_NESTED_STATEMENTS} deep")
        self._level += 1
        for node in body:
            self._line = node.lineno
            if not self._exits:
                raise ModelError(f"{self.quote(node)} can never be reached")
            self._step(node)
        self._level -= 1

    def _step(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign() | ast.AugAssign() | ast.Expr() | ast.If() | ast.For() | ast.Pass() if is_plain(
                node
            ):
                block = self._statement(node)
                self._line = node.lineno
                self._do(*block)
            case ast.If():
                otherwise = self._branch(node.test)
                self._steps(node.body)
                after = self._here()
                self._go_on(otherwise)
                self._steps(node.orelse)
                self._go_on(after | self._here())
            case ast.While(orelse=[]):
                start = self._add(steps.LoopStart())
                self._repeat(start, self._branch(node.test), node.body)
            case ast.For():
                self._count_up(node)
            case ast.With():
                self._with(node.items, node.body)
            case ast.Return(value=None):
                self._leave(0)
                self._end()
            case ast.Break() if self._cycles:
                self._leave(self._cycles[-1].depth)
                self._cycles[-1].breaks |= self._here()
                self._exits = []
            case ast.Continue() if self._cycles:
                self._leave(self._cycles[-1].depth)
                self._jump(self._cycles[-1].start)
            case ast.Assign(targets=[target], value=value) if called(value) == "acquire":
                gave_up = self._branch(value)
                self._do(self._target(target).set(1))
                served = self._here()
                self._go_on(gave_up)
                self._do(self._target(target).set(0))
                self._go_on(served | self._here())
            case ast.Expr(value=ast.Call() as call) if called(call) in STATEMENTS:
                self._command(call)
            case ast.Expr(value=ast.Yield() | ast.Await()):
                raise ModelError(f"{self.quote(node)}: a process needs no `yield`; write delay(x) to wait")
            case ast.Assign() | ast.AugAssign() | ast.Expr():
                self._do(*self._statement(node))  # it says what is out of place
            case _:
                raise ModelError(
                    f"{self.quote(node)} is not allowed in a process, which has the statements of an effect, "
                    f"while, return, with, and {', '.join(STATEMENTS)}"
                )

    def _command(self, call: ast.Call) -> None:
        name, given = called(call), bound_arguments(self, call)
        match name:
            case "delay":
                self._delay("delay", given["x"])
            case "use":
                self._request(hold := self._hold(given), given)
                self._delay(f"use_{hold.resource.name}", given["x"])
                self._release(hold)
            case "acquire":
                self._go_on(self._branch(call) | self._here())
            case "release":
                self._release_acquired(given["resource"])
            case "wait_until":
                self._wait_until(given["condition"])
            case "start":
                step = self._add(steps.Start(self._process(given["process"])))
                step.process.starters.append(step)
            case "together":
                children = list(map(self._process, call.args))
                together = self._add(steps.Together(self._named(name), children, self.process.holds))
                for process in together.processes:
                    process.starters.append(together)
            case _:
                self.call(name, call)

    def _branch(self, node: ast.expr) -> _Ends:
        """Go on where `node` is true, and return the ends at which it is false."""
        match node:
            case ast.Constant(value=True | 1):
                return _Ends()
            case ast.Call() if called(node) == "acquire":
                gave_up = self._request(self._acquired[node], bound_arguments(self, node))
                return gave_up if gave_up.exits else self._split(steps.Test(Number(1)))
            case ast.UnaryOp(op=ast.Not()) if not is_plain(node):
                false, true = self._branch(node.operand), self._here()
                self._go_on(false)
                return true
            case ast.BoolOp(op=ast.And()) if not is_plain(node):
                false = _Ends()
                for part in node.values:
                    false |= self._branch(part)
                return false
            case ast.BoolOp() if not is_plain(node):
                true = _Ends()
                for part in node.values:
                    false = self._branch(part)
                    true |= self._here()
                    self._go_on(false)
                self._go_on(true)
                return false
        return self._split(steps.Test(self.value(node)))

    def _repeat(self, start: Step, done: _Ends, body: list[ast.stmt]) -> None:
        self._cycles.append(_Loop(start, len(self._around)))
        self._steps(body)
        self._jump(start)
        self._go_on(done | self._cycles.pop().breaks)

    def _count_up(self, node: ast.For) -> None:
        if not (isinstance(node.target, ast.Name) and called(node.iter) == "range" and not node.orelse):
            raise ModelError(f"{self.quote(node)}: a loop is `for j in range(start, stop):`, with no else")
        assert isinstance(node.iter, ast.Call)
        given = self.arguments(node.iter, 1, 2, "range(stop) or range(start, stop)")
        first, stop = [Number(0), *map(self.value, given)][-2:]
        counter = self._kept(node.target.id, first)
        stop = stop if is_static(stop) else self._kept("stop", stop)
        self._refuse(
            (counter != Op("floor", (counter,))) | (stop != Op("floor", (stop,))),
            f"the ends of {self.quote(node.iter)} must be whole numbers",
        )
        start = self._add(steps.Do())
        done = self._split(steps.Test(counter < stop))
        self._read.add(node.target.id)
        self._do(self._target(node.target).set(counter), counter.add(1))
        self._repeat(start, done, node.body)

    def _with(self, items: list[ast.withitem], body: list[ast.stmt]) -> None:
        if not items:
            self._steps(body)
            return
        call, line = items[0].context_expr, self._line
        if (
            not (isinstance(call, ast.Call) and called(call) in ("request", "batch"))
            or items[0].optional_vars
        ):
            raise ModelError(f"write `{USAGE['request']}` or `{USAGE['batch']}`, with no `as`")
        given, others = bound_arguments(self, call), _Ends()
        if called(call) == "request":
            self._around.append(hold := self._hold(given))
            self._request(hold, given)
        else:
            size = self._whole(self.value(given["n"]), "a batch's size")
            gather = steps.Gather(self._named("batch"), size, self._hidden("first"), self._hidden("others"))
            self._around.append(gather)
            others = self._split(gather)
        self._with(items[1:], body)
        self._line = line
        self._leave(len(self._around) - 1)
        self._around.pop()
        self._go_on(self._here() | others)

    def _leave(self, depth: int) -> None:
        """Close the `with` blocks down to that depth."""
        for block in reversed(self._around[depth:]) if self._exits else ():
            if isinstance(block, Hold):
                self._release(block)
            else:
                self._add(steps.Disperse(block))

    def _end(self) -> None:
        if not self._exits:
            return
        for call, hold in self._acquired.items():
            self._refuse(
                hold.times > 0,
                f"the job ends while it holds {hold.resource.name!r}, acquired in line {call.lineno}",
            )
        self._do(record(f"{self.process.name}.sojourn", now - BORN, at=BORN))
        self._add(steps.End(self.process))
        self._exits = []

    def _delay(self, what: str, node: ast.expr) -> None:
        law = self._law(node)
        self._add(steps.Delay(self._named(what), law, self.process.holds))

    def _wait_until(self, node: ast.expr) -> None:
        condition = self.value(node)
        if any(isinstance(part, Now) for part in walk(condition)):
            raise ModelError(
                f"{self.quote(node)} has `now` in it, but is tried only when the state changes; "
                "to wait for a time t, write delay(max(t - now, 0))"
            )
        if has_side_effect(condition):
            raise ModelError(f"{self.quote(node)} is tried many times, so it can hold no draw or pop")
        self._add(steps.WaitUntil(self._named("wait_until"), condition))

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

    # Resources and other processes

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

    def _request(self, hold: Hold, given: Mapping[str, ast.expr]) -> _Ends:
        """Go on with the resource, and return the ends at which the job has given up."""
        resource = hold.resource
        member, amount = self._member(given["resource"], resource), hold.amount
        if "amount" in given:
            amount = self._whole(self.value(given["amount"]), "the amount", resource)
        priority = self.value(given["priority"]) if "priority" in given else Number(0)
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
        gave_up = self._split(steps.Request(name, hold, priority, None if balks else patience, balks, holds))
        self._do(hold.times.add(1))
        if patience is None:
            return _Ends()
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
        member, released = self._member(node, resource), _Ends()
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


def _is_zero(law: Law | None) -> bool:
    is_fixed = isinstance(law, Simple) and law.family.kind == "fixed"
    return is_fixed and isinstance(value := law_expressions(law)[0], Number) and value.value == 0
