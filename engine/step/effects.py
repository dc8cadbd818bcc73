"""What happens when an event fires."""

from __future__ import annotations

from functools import partial

from gsmp.engine.lowering.primitives import Box, Fault
from gsmp.engine.memory.lists import LONGEST_LIST, Lists
from gsmp.engine.memory.records import Array
from gsmp.engine.memory.tangents import ZERO, Dual, Tangent, node_of
from gsmp.engine.step.context import Context
from gsmp.engine.step.dependencies import EVERYTHING
from gsmp.engine.step.expressions import TOO_LARGE, name_of
from gsmp.engine.step.faults import FullPool
from gsmp.engine.step.hooks import dispatch
from gsmp.engine.step.randomness import uniform
from gsmp.engine.step.rewards import Rewards
from gsmp.engine.step.variates import Drawing
from gsmp.events import Event
from gsmp.expressions import (
    LARGEST_INTEGER,
    Assign,
    Draw,
    Expr,
    Insert,
    Local,
    Number,
    Op,
    Pop,
    Statement,
    root,
    walk,
)
from gsmp.statements import Block, Call, Discard, Fail, For, If, Outgrow, Record, statements
from gsmp.structure import expressions_of, whole_effect

_MOST_ROUNDS = 200_000_000  # in one firing, which cannot be interrupted
_SMALL_STEP = 2**12  # adding so little cannot overflow within any run's length


class Firing(Drawing):
    is_effect = True

    def __init__(
        self, context: Context, event: Event, member: int, slot: int, lists: Lists, rewards: Rewards
    ) -> None:
        super().__init__(context, event, member, slot)
        self.lists, self.rewards = lists, rewards

    def fire(self) -> None:
        """Read the branch probabilities, run `do`, then the chosen branch's `do`."""
        event, clock = self.event, self.path.clocks[self.slot]
        clock.law = 0
        if _is_random(event):
            self._stream, self._firing, self._draws = self.stream(), clock.firings, Box("draws", 1)
            clock.firings = self._firing + 1
        self._rounds = Box("rounds", 0)
        self._locals = {
            local.name: (Box(local.name, 0.0 if self.is_real(local) else 0), Box(local.name + "_tangent", 0))
            for local in _locals(event)
        }
        if event.name not in self.context.structure.recorded:
            self.rewards.count(event.name, self.member)
        if not event.branches:
            self._run(event.do)
            return
        u = uniform(self._stream, self._firing, 1)
        self.path.branch = taken = self.choose([b.p for b in event.branches], u, "branch probabilities").taken
        self._run(event.do)
        dispatch(taken, range(len(event.branches)), lambda k: self._run(event.branches[k].do))

    def uniform(self, depth: int) -> float:
        self._draws.value = part = self._draws.value + 1
        return uniform(self._stream, self._firing, part)

    def value(self, expr: Expr) -> Dual:
        match expr:
            case Local():
                value, node = self._locals[expr.name]
                return Dual(value.value, Tangent(node.value) if self.moves(expr) else ZERO)
            case Pop():
                number, row = self.list_number(expr.base)
                header = self.path.lists[number]
                index = self.position(expr.index, header.length, expr)
                item = self.held(root(expr.base), self.items_of(expr.base), header.cell(index))
                self.lists.remove(number, index)
                self.context.stale.mark_readers(name_of(expr.base), row)
                return item
        return super().value(expr)

    def _run(self, block: Block) -> None:
        outer = self.place
        for statement in block:
            self.place = partial(_fixed_place, statement.place) if statement.place else outer
            self._execute(statement)
        self.place = outer

    def _execute(self, statement: Statement) -> None:
        match statement:
            case Assign(target=Local() as local):
                self._set_local(local, self._storable(local, statement.value))
            case Assign():
                value = self._storable(statement.target, statement.value)
                self._store(statement.target, value, *self.locate(statement.target))
            case Insert():
                self._insert(statement)
            case Discard():
                self.value(statement.value)
            case If():
                if self.truth(statement.test):
                    self._run(statement.then)
                else:
                    self._run(statement.otherwise)
            case For():
                self._loop(statement)
            case Record():
                self._record(statement)
            case Call():
                self.call_python("effect", statement.function)
                self.context.stale.mark(EVERYTHING)
            case Outgrow():
                raise Fault(FullPool(statement.pool))
            case Fail():
                raise self.fault(lambda values, state: statement.describe(state))

    def _storable(self, target: Expr, expr: Expr) -> Dual:
        if self.is_real(root(target)):
            return self.real(expr)
        found = self.value(expr)
        if _may_be_large(expr) and abs(found.value) > LARGEST_INTEGER:
            raise self.fault(f"`{expr}` {TOO_LARGE}")
        return found

    def _set_local(self, local: Local, found: Dual) -> None:
        value, node = self._locals[local.name]
        if self.moves(local):
            node.value = node_of(found.tangent)
        value.value = found.value

    def _store(self, target: Expr, value: Dual, cells: Array, index: int, row: int) -> None:
        home = self.context.layout.homes[name_of(target)]
        if home.is_real:
            cells[index] = value
        else:
            cells[index] = Dual(float(value.value)) if home.is_listed else value.value
        self.context.stale.mark_readers(name_of(target), row)

    def _insert(self, statement: Insert) -> None:
        target = statement.target
        value = self._storable(target, statement.value)
        number, row = self.list_number(target)
        if self.path.lists[number].length >= LONGEST_LIST:
            raise self.fault(
                f"`{root(target)}` has grown to {LONGEST_LIST:,} items, the limit; is the model stable?"
            )
        cell = self.lists.insert(number, self.integer(statement.index))
        self._store(target, value, self.items_of(target), cell, row)

    def _loop(self, loop: For) -> None:
        start, stop = self.integer(loop.start), self.integer(loop.stop)
        self._rounds.value += max(0, stop - start)
        if self._rounds.value > _MOST_ROUNDS:
            raise self.fault(f"its loops have more than {_MOST_ROUNDS:,} rounds, the limit")
        for counter in range(start, stop):
            self._set_local(loop.counter, Dual(counter))
            if loop.unless is not None and self.truth(loop.unless):
                break
            self._run(loop.body)

    def _record(self, record: Record) -> None:
        value = self.real(record.value)
        member = None if record.member is None else self.integer(record.member)
        time = None if record.at is None or not self.context.columns.periods else self.real(record.at).value
        self.rewards.record(record.name, value, member, time, self)
        self.hooks.on_record(record.name, value.value, member)


def _fixed_place(place: str, member: int) -> str:
    return place


def _is_random(event: Event) -> bool:
    return bool(event.branches) or any(
        isinstance(part, Draw) for expr in expressions_of(event) for part in walk(expr)
    )


def _locals(event: Event) -> list[Local]:
    targets = [
        getattr(each, "target", getattr(each, "counter", None)) for each in statements(whole_effect(event))
    ]
    return list({target.name: target for target in targets if isinstance(target, Local)}.values())


def _may_be_large(expr: Expr) -> bool:
    if not isinstance(expr, Op):
        return isinstance(expr, Draw)
    steps = [part for part in expr.arguments if isinstance(part, Number) and abs(part.value) < _SMALL_STEP]
    return (expr.name in ("+", "-") and not steps) or any(map(_may_be_large, expr.arguments))
