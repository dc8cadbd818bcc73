"""The text of a process, read into its graph of steps."""

from __future__ import annotations

import ast
from dataclasses import dataclass, field

from gsmp.errors import ModelError
from gsmp.expressions import (
    Local,
    Now,
    Number,
    Op,
    walk,
)
from gsmp.functions import now, record
from gsmp.models.processes import steps
from gsmp.models.processes.graph import Ends
from gsmp.models.processes.requests import RequestParser
from gsmp.models.processes.signatures import STATEMENTS, USAGE, bound_arguments, called, is_plain
from gsmp.models.processes.steps import BORN, NUMBER, Hold, Step
from gsmp.parsing.names import declared
from gsmp.parsing.syntax import MAX_NESTED_STATEMENTS
from gsmp.parsing.values import has_side_effect
from gsmp.statements import located
from gsmp.static import is_static


@dataclass
class _Loop:
    start: Step
    depth: int  # of the `with` blocks around it
    breaks: Ends = field(default_factory=Ends)


class ProcessParser(RequestParser):
    def read_process(self, source: str, body: list[ast.stmt]) -> None:
        self.source, process = source, self.process
        self._around: list[Hold | steps.Gather] = []  # the `with` blocks
        self._cycles: list[_Loop] = []
        if process.population is not None and declared("i", self.model) is None:
            self.bound["i"] = NUMBER
        try:
            self._find_acquisitions(body)
            self._steps(body)
            self._end()
            for name in (name for name in self._set_at if name not in self._read):
                self._line = self._set_at[name]
                self._check_read([name])
        except ModelError as error:
            raise ModelError(f"{self._place}: {error}") from None
        unheld = [part.set(0) for hold in process.holds for part in hold.parts if isinstance(part, Local)]
        process.entry.place = process.title
        process.entry.block = located((BORN.set(now), *unheld), process.title)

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

    def _branch(self, node: ast.expr) -> Ends:
        """Go on where `node` is true, and return the ends at which it is false."""
        match node:
            case ast.Constant(value=True | 1):
                return Ends()
            case ast.Call() if called(node) == "acquire":
                gave_up = self._request(self._acquired[node], bound_arguments(self, node))
                return gave_up if gave_up.exits else self._split(steps.Test(Number(1)))
            case ast.UnaryOp(op=ast.Not()) if not is_plain(node):
                false, true = self._branch(node.operand), self._here()
                self._go_on(false)
                return true
            case ast.BoolOp(op=ast.And()) if not is_plain(node):
                false = Ends()
                for part in node.values:
                    false |= self._branch(part)
                return false
            case ast.BoolOp() if not is_plain(node):
                true = Ends()
                for part in node.values:
                    false = self._branch(part)
                    true |= self._here()
                    self._go_on(false)
                self._go_on(true)
                return false
        return self._split(steps.Test(self.value(node)))

    def _repeat(self, start: Step, done: Ends, body: list[ast.stmt]) -> None:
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
        given, others = bound_arguments(self, call), Ends()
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
