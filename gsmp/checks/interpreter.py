"""Interprets guards and effects on numbers or on z3 symbols."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from gsmp.checks import lists
from gsmp.checks.domains import Domain, ListValue, State, Term, Uninterpretable, is_known
from gsmp.expressions import (
    Constant,
    Draw,
    Expr,
    Item,
    Length,
    Local,
    Member,
    Now,
    Number,
    Op,
    Parameter,
    Pop,
    Table,
    Variable,
    key,
    law_expressions,
    walk,
)
from gsmp.laws.base import Law, Simple, Switch
from gsmp.model import Event
from gsmp.statements import Assign, Block, Discard, Fail, For, If, Insert, Outgrow, Record


@dataclass(frozen=True)
class Tally:
    """A firing or a recorded value, which happens if `when` holds. A firing has no `value`."""

    name: str
    member: Term | None
    value: Term | None
    when: Term


class Interpreter:
    """Reads and changes its own copy of a state. At a symbolic test it takes both arms and merges.

    While `fire` runs it assumes that no index is out of range, since a run would end there with an error.
    """

    def __init__(self, domain: Domain, state: State, now: Term) -> None:
        self.domain, self.state, self.now = domain, dict(state), now
        self.tallies: list[Tally] = []
        self.probabilities: dict[Hashable, list[Term]] = {}  # the branch probabilities, by the firing's label
        self._member: Term = 0
        self._event = ""
        self._locals: State = {}
        self._path: Term = True
        self._is_firing = False
        self._label: Hashable = None
        self._drawn: Counter[Hashable] = Counter()

    def read(self, expr: Expr, member: Term = 0) -> Term:
        """The value of an expression outside effects."""
        self._member = member
        return self._value(expr)

    def holds(self, expr: Expr, member: Term = 0) -> Term:
        return self.domain.truth(self.read(expr, member))

    def runs(self, event: Event, member: Term) -> Term:
        """Whether the clock of `event` is active and not paused."""
        speed = event.speed
        active = self.holds(event.when, member)
        return (
            active if speed is None else self.domain.choose(active, lambda: self.holds(speed, member), bool)
        )

    def arguments(self, law: Law, member: Term, label: Hashable = None) -> list[Term]:
        """The value of each expression in a clock's `law`. Calls with the same `label` share their draws."""
        self._member, self._label, self._drawn = member, ("clock", label), Counter()
        return self._arguments(law)

    def fire(self, event: Event, member: Term, label: Hashable, when: Term = True) -> None:
        """Run the effect of `event`. Firings with the same `label` share their random choices."""
        self._event, self._member, self._label, self._is_firing = event.name, member, label, True
        self._fork(when, lambda: self._fire(event), int)
        self._locals, self._is_firing = {}, False

    def _fire(self, event: Event) -> None:
        domain = self.domain
        self.tallies.append(Tally(event.name, self._member, None, self._path))
        probabilities = [0 if branch.p is None else self._value(branch.p) for branch in event.branches]
        rest: Term = 1
        for probability in probabilities:
            rest = domain.apply("-", rest, probability)
        probabilities = [
            rest if b.p is None else p for b, p in zip(event.branches, probabilities, strict=True)
        ]
        self.probabilities[self._label] = probabilities
        self._run(event.do)
        taken = domain.branch(self._label, probabilities) if probabilities else 0
        for k, branch in enumerate(event.branches):

            def take(block: Block = branch.do, probability: Term = probabilities[k]) -> None:
                self._require(domain.apply(">", probability, 0))
                self._run(block)

            self._fork(domain.apply("==", taken, k), take, int)

    def _require(self, test: Term) -> None:
        if self._is_firing:
            self.domain.assume(self.domain.any(self.domain.no(self._path), test))
        else:
            self.domain.check(test)

    def _fork(self, test: Term, then: Callable[[], Term], otherwise: Callable[[], Term]) -> Term:
        if is_known(test):
            return then() if test else otherwise()
        domain, state, local, path = self.domain, self.state, self._locals, self._path
        ends = []
        for taken, arm in ((test, then), (domain.no(test), otherwise)):
            self.state, self._locals, self._path = dict(state), dict(local), domain.all(path, taken)
            result = arm()
            ends.append((0 if result is None else result, self.state, self._locals))
        (a, state_a, local_a), (b, state_b, local_b) = ends
        self._path = path
        self.state = {name: self._merge(test, state_a[name], state_b[name]) for name in state}
        self._locals = {n: self._merge(test, local_a[n], local_b[n]) for n in local_a if n in local_b}
        return self._merge(test, a, b)

    def _merge(self, test: Term, a: Any, b: Any) -> Any:
        if a is not b and isinstance(a, ListValue):
            return lists.merged(self.domain, test, a, b)
        return self.domain.pick(test, a, b)

    def _run(self, block: Block) -> None:
        for statement in block:
            match statement:
                case Assign():
                    self._assign(statement.target, self._value(statement.value))
                case Insert():
                    self._insert(statement)
                case Discard():
                    self._value(statement.value)
                case Record():
                    value = self._value(statement.value)
                    member = None if statement.member is None else self._value(statement.member)
                    self.tallies.append(Tally(statement.name, member, value, self._path))
                case If():
                    self._branch(self._value(statement.test), statement.then, statement.otherwise)
                case For():
                    self._loop(statement)
                case Fail() | Outgrow():
                    self._require(False)
                case _:
                    raise Uninterpretable

    def _branch(self, test: Term, then: Block, otherwise: Block) -> None:
        self._fork(self.domain.truth(test), lambda: self._run(then), lambda: self._run(otherwise))

    def _loop(self, loop: For) -> None:
        domain, start, stop = self.domain, self._value(loop.start), self._value(loop.stop)
        if not (is_known(start) and is_known(stop)):
            raise Uninterpretable
        going: Term = True

        def one_round(counter: int) -> Term:
            domain.spend()
            self._locals[loop.counter.name] = counter
            left = False if loop.unless is None else domain.truth(self._value(loop.unless))
            self._fork(left, int, lambda: self._run(loop.body))
            return domain.no(left)

        for counter in range(start, stop):
            going = self._fork(going, lambda k=counter: one_round(k), bool)  # type: ignore[misc]
            if going is False:
                break

    def _value(self, expr: Expr) -> Term:
        domain = self.domain
        domain.spend()
        match expr:
            case Number():
                return expr.value
            case Variable():
                return self.state[expr.name]
            case Op():
                return self._operation(expr)
            case Constant():
                return domain.model.constants[expr.name]
            case Parameter():
                return domain.parameter(expr.name)
            case Local() if expr.name in self._locals:
                return self._locals[expr.name]
            case Now():
                return self.now
            case Member():
                return self._member
            case Table():  # of a Pick, and the same at all times
                return 0
            case Length(base=Table() as table):
                return len(table.entries)
            case Length():
                if isinstance(expr.base, Variable) and domain.structure.shapes[expr.base.name] == "lists":
                    return self.state[expr.base.name].rows
                name, row = self._list(expr.base)
                return self.state[name].length(row)
            case Item(base=Table() as table):
                return domain.entry(
                    table, self._position(self._value(expr.index), len(table.entries)), self._value
                )
            case Item() | Pop():
                name, row, index = self._locate(expr)
                value = self.state[name].item(row, index)
                if isinstance(expr, Pop):
                    self.state[name] = lists.spliced(domain, self.state[name], row, index, None)
                return value
            case Draw():
                arguments = self._arguments(expr.law)
                site = (self._label, domain.serial(expr))
                self._drawn[site] += 1
                is_real = domain.structure.is_real(expr, self._event)
                return domain.draw((site, self._drawn[site]), expr.law, arguments, is_real)
        raise Uninterpretable

    def _operation(self, expr: Op) -> Term:
        domain, name, arguments = self.domain, expr.name, expr.arguments
        if name not in ("if", "and", "or"):
            return domain.operate(expr, *map(self._value, arguments))
        first = self._value(arguments[0])
        last, other = (lambda: self._value(arguments[-1])), (lambda: first)
        if name == "if":
            return self._fork(domain.truth(first), lambda: self._value(arguments[1]), last)
        return self._fork(domain.truth(first), *((last, other) if name == "and" else (other, last)))

    def _arguments(self, law: Law) -> list[Term]:
        if isinstance(law, Simple):
            return [self._value(argument) for argument in law.arguments]
        if any(isinstance(part, Pop) for expr in law_expressions(law) for part in walk(expr)):
            raise Uninterpretable
        was_firing, self._is_firing = self._is_firing, False  # a run reads only the part that it picks
        if isinstance(law, Switch):
            found = [index := self._position(self._value(law.index), len(law.laws))]
            for k, part in enumerate(law.laws):
                picked = self.domain.apply("==", index, k)
                values = (
                    [0] * len(law_expressions(part))
                    if is_known(picked) and not picked
                    else self._arguments(part)
                )
                found += [self._merge(picked, value, 0) for value in values]
        else:
            found = [self._value(expr) for expr in law_expressions(law)]
        self._is_firing = was_firing
        return found

    def _position(self, index: Term, size: Term) -> Term:
        apply = self.domain.apply
        at = self.domain.choose(apply("<", index, 0), lambda: apply("+", index, size), lambda: index)
        self._require(self.domain.all(apply(">=", at, 0), apply("<", at, size)))
        return at

    def _list(self, place: Expr) -> tuple[str, Term]:
        """The variable and the row of a list."""
        if isinstance(place, Variable):
            return place.name, 0
        assert isinstance(place, Item) and isinstance(place.base, Variable)
        return place.base.name, self._position(self._value(place.index), self.state[place.base.name].rows)

    def _locate(self, place: Item | Pop) -> tuple[str, Term, Term]:
        name, row = self._list(place.base)
        index = self._value(place.index)
        return name, row, self._position(index, self.state[name].length(row))

    def _assign(self, target: Expr, value: Term) -> None:
        if isinstance(target, Variable | Local):
            (self.state if isinstance(target, Variable) else self._locals)[target.name] = value
            return
        assert isinstance(target, Item)
        name, row, index = self._locate(target)
        self.state[name] = lists.assigned(self.domain, self.state[name], row, index, value)

    def _insert(self, statement: Insert) -> None:
        domain, apply, value = self.domain, self.domain.apply, self._value(statement.value)
        name, row = self._list(statement.target)
        if key(statement.index) == key(Length(statement.target)):
            self.state[name] = lists.appended(domain, self.state[name], row, value)
            return
        given = self._value(statement.index)
        length = self.state[name].length(row)
        index = domain.choose(
            apply("<", given, 0),
            lambda: apply("max", 0, apply("+", given, length)),
            lambda: apply("min", given, length),
        )
        self.state[name] = lists.spliced(domain, self.state[name], row, index, value)
