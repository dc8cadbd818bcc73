"""A model checked as a whole: every name known, every construct in its place, every variable typed."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from gsmp.arguments import name_of
from gsmp.degenerate import can_collapse, is_always_constant, with_constants
from gsmp.errors import ModelError, unknown
from gsmp.expressions import (
    COMPARISONS,
    Callback,
    Constant,
    Draw,
    Expr,
    Functional,
    Item,
    Length,
    Local,
    Member,
    Now,
    Number,
    Op,
    Parameter,
    Pop,
    Quantile,
    Table,
    Variable,
    children,
    fold,
    law_expressions,
    root,
    walk,
)
from gsmp.laws.base import Law, Pick, Resample, Simple, components, padded
from gsmp.laws.derived import layers
from gsmp.laws.poisson_process import PoissonProcess
from gsmp.model import Event, Model, at
from gsmp.parsing import condition
from gsmp.parsing.lists import varying_length
from gsmp.parsing.names import check_fixed
from gsmp.runs import Regenerative, Run, Terminating
from gsmp.scheduled import check_use, is_scheduled, schedules_in
from gsmp.schedules import CHANGES, Timetable
from gsmp.statements import Assign, Block, Call, For, If, Insert, Record, operands, statements
from gsmp.static import evaluate, is_static

# "array" is a list whose length never changes; "lists" is a fixed number of lists.
Shape = Literal["number", "array", "list", "lists"]
Holder = str | tuple[str, str]  # a variable by its name, or a local by its event and name
PROBABILITY_SLACK = 1e-6
MAX_DEPTH = 120  # later passes recurse, several calls to a level


@dataclass(frozen=True)
class _Where:
    """What may stand in an expression at some place."""

    event: Event | None = None
    effect: bool = False
    clock: bool = False
    measure: bool = False
    state: bool = True
    now: bool = True


class Structure:
    """The facts about a model that checks and code generation share. Building one validates the model.

    `ending` is the run's `stop` or regeneration condition, and `ending_on` the event that it needs.
    In `model`, a law that is always constant, such as `triangular(d, d, d)`, has become deterministic.
    """

    def __init__(self, model: Model, run: Run | None = None) -> None:
        model = model.for_run(run)
        self.model, self.run = model, run
        self.ending: Expr | None = None
        self.ending_on: str | None = None
        self.warnings: list[str] = []
        self.tables: dict[Table, bool] = {}  # each table in use, and whether it holds reals
        self.reals: set[Holder] = set()
        self.opaque = False  # whether it holds Python callables
        self._level = 0
        effects = [part for event in model.events.values() for part in statements(whole_effect(event))]
        self.recorded = {part.name: part for part in effects if isinstance(part, Record)}
        self._recorded_by_member = {p.name for p in effects if isinstance(p, Record) and p.member is not None}
        with at(model.source):
            self.shapes = self._shapes(effects)
            self._check_declarations()
            self._check_run()
            self._check_fixed()
            self._infer_types()
            self._check_types()
        if any(map(can_collapse, self.laws())):
            self.model = with_constants(model, lambda law: is_always_constant(law, model))

    @property
    def may_run_out(self) -> bool:
        """Whether a replication can end while its schedules would go on."""
        return isinstance(self.run, Terminating) and self.run.horizon is None and self.model.has_changes

    def is_real(self, expr: Expr, event: str = "") -> bool:
        """Whether `expr`, standing in `event`, is a real rather than an integer."""
        match expr:
            case Number():
                return isinstance(expr.value, float)
            case Constant():
                return isinstance(self.model.constants[expr.name], float)
            case Variable():
                return expr.name in self.reals
            case Local():
                return (event, expr.name) in self.reals
            case Table():
                return self.tables[expr]
            case Item() | Pop():
                return self.is_real(expr.base, event)
            case Member() | Length():
                return False
            case Draw():
                return not all(map(_is_whole, components(expr.law)))
            case Op() if expr.name in (*COMPARISONS, "not", "floor"):
                return False
            case Op(name="**", arguments=(base, power)):
                whole_power = (
                    is_static(power) and not self.is_real(power) and evaluate(power, self.model) >= 0
                )
                return self.is_real(base, event) or not whole_power
            case Op() if expr.name not in ("/", "exp", "log", "sqrt"):
                return any(self.is_real(part, event) for part in value_operands(expr))
        return True

    @cached_property
    def ranked(self) -> set[str]:
        """The recorded names of which a measure takes a percentile."""
        parts = (part for expr in self.model.measures.values() for part in walk(expr))
        return {part.source for part in parts if isinstance(part, Functional) and part.kind == "percentile"}

    def laws(self) -> Iterator[Law]:
        """The law of every clock and draw, with mixtures and switches taken apart."""
        for event in self.model.events.values():
            if event.clock:
                yield from components(event.clock)
            for expr in expressions_of(event):
                for part in walk(expr):
                    if isinstance(part, Draw):
                        yield from components(part.law)

    def _shapes(self, effects: list) -> dict[str, Shape]:
        changed: list[Expr] = [part.target for part in effects if isinstance(part, Insert)]
        changed += [e.base for part in effects for x in operands(part) for e in walk(x) if isinstance(e, Pop)]
        resized = {target.name for target in changed if isinstance(target, Variable)}
        self.opaque = any(isinstance(part, Call) for part in effects)
        shapes: dict[str, Shape] = {}
        for name, initial in self.model.initial.items():
            if not isinstance(initial, tuple):
                shapes[name] = "number"
            elif initial and isinstance(initial[0], tuple):
                shapes[name] = "lists"
            else:
                shapes[name] = "list" if name in resized or self.opaque or not initial else "array"
        return shapes

    def _check_declarations(self) -> None:
        model = self.model
        for name, schedule in model.schedules.items():
            for number, value in enumerate(schedule.values, 1):
                with at(f"schedule {name!r}: values: entry {number}"):
                    self._check(value, _Where(state=False, now=False))
                    if math.isnan(evaluate(value, model)):
                        raise ModelError("must be a number, got nan")
        for name, initial in model.initial.items():
            with at(f"state {name!r}"):
                for expr in _distinct(initial):
                    self._check(expr, _Where(state=False, now=False))
                    if is_static(expr) and math.isnan(evaluate(expr, model)):
                        raise ModelError("must be a number, got nan")
        for event in model.events.values():
            with at("" if event.place else event.title()):  # then each of its parts has a place
                self._check_event(event)
        for name, expr in model.measures.items():
            with at(f"measure {name!r}"):
                inner = expr.argument if isinstance(expr, Quantile) else expr
                self._check(inner, _Where(measure=True, state=False, now=False))

    def _check_event(self, event: Event) -> None:
        probabilities = [branch.p for branch in event.branches if branch.p is not None]
        conditions = [event.when] + ([] if event.speed is None else [event.speed])
        for key, exprs in (("when", [event.when]), ("speed", conditions[1:]), ("branches", probabilities)):
            with at(event.place or key):
                for expr in exprs:
                    self._check(expr, _Where(event))
        speed, model = event.speed, self.model
        is_unguarded = isinstance(event.when, Number)  # a guard may keep the bad entries out
        if is_unguarded and speed is not None and schedules_in(speed, model) and is_scheduled(speed, model):
            with at(event.place or ""):
                check_use(speed, model, "rate")
        if reads_now(*conditions):
            self._warn_of_now(f"{event.title()} has `now` in its guard or speed", "at transitions")
        if event.clock and reads_now(*law_expressions(event.clock)) and not _waits_until(event.clock):
            self._warn_of_now(f"{event.title()} has `now` in its clock's law", "when the clock is drawn")
        for name in event.restart if isinstance(event.restart, tuple) else ():
            if name not in self.model.events:
                raise ModelError("restart: " + unknown("event", name, self.model.events))
        if event.clock:
            with at(event.place or "clock"):
                self._check_law(event.clock, _Where(event, clock=True))
        if event.branches and all(map(is_static, probabilities)):
            values = [evaluate(p, self.model) for p in probabilities]
            if fault := probability_fault(values, has_rest=len(values) < len(event.branches)):
                raise ModelError(f"branch {fault}")
        with at("" if event.place else "do"):
            assigned = self._check_block(event.do, event, set())
        for number, branch in enumerate(event.branches, 1):
            with at(f"branches: number {number}: do"):
                self._check_block(branch.do, event, assigned)

    def _warn_of_now(self, place: str, moment: str) -> None:
        self.warnings.append(
            f"{place}, which is read only {moment}; "
            "to act at a set time, add an event with a deterministic clock"
        )

    def _check_law(self, law: Law, where: _Where) -> None:
        for part in components(law):
            if isinstance(part, PoissonProcess):
                raise ModelError(f"`{part}` can only be a whole clock; for one sample write exponential()")
        picked = {id(part.table) for part in components(law) if isinstance(part, Pick)}
        for expr in law_expressions(law):
            self._check(expr, where, depth=int(id(expr) in picked))
        for part in components(law):
            if isinstance(part, Simple) and all(map(is_static, part.arguments)):
                values = [float(evaluate(argument, self.model)) for argument in part.arguments]
                check_arguments(part, values)

    def _check_block(self, block: Block, event: Event, assigned: set[str]) -> set[str]:
        """Check `block`, and return the locals that are sure to be set after it."""
        assigned = set(assigned)
        for statement in block:
            if isinstance(statement, Record) and not (isinstance(statement.name, str) and statement.name):
                raise ModelError(
                    f"record needs a name first, as in record('wait', x), got {statement.name!r}"
                )
            time = statement.at if isinstance(statement, Record) else None
            if time is not None and any(isinstance(part, Draw | Pop) for part in walk(time)):
                raise ModelError(f"a record's time must not draw or pop, so give `{time}` a name first")
            target = getattr(statement, "target", getattr(statement, "counter", None))
            for expr in operands(statement):
                if expr is target and isinstance(expr, Local) and not isinstance(statement, Insert):
                    continue
                depth = int(expr is target and isinstance(statement, Insert))
                with at(statement.place):
                    self._check(expr, _Where(event, effect=True), depth)
                for part in walk(expr):
                    in_loop = isinstance(statement, For) and expr is statement.unless
                    if isinstance(part, Local) and part.name not in assigned and not in_loop:
                        raise ModelError(f"`{part.name}` may be read before it is set")
            if target is not None and not isinstance(root(target), Variable | Local):
                raise ModelError(f"`{root(target)}` is not state, so an effect cannot change it")
            changed = None if target is None else root(target)
            if isinstance(changed, Variable) and changed.name in self.model.schedules and event.ticks is None:
                raise ModelError(f"`{changed}` is a schedule, so an effect cannot change it")
            if isinstance(statement, If):
                then = self._check_block(statement.then, event, assigned)
                assigned = then & self._check_block(statement.otherwise, event, assigned)
            elif isinstance(statement, For):
                self._check_block(statement.body, event, assigned | {statement.counter.name})
            elif isinstance(target, Local):
                assigned.add(target.name)
        return assigned

    def _check(self, expr: Expr, where: _Where, depth: int = 0) -> None:
        """Check an expression that should be a number (depth 0) or a list (depth 1)."""
        self._level += 1
        if self._level > MAX_DEPTH:
            raise ModelError(
                f"an expression nests more than {MAX_DEPTH} deep; add a long sum up in groups, "
                "or keep a running total as state"
            )
        found = self._depth(expr, where)
        self._level -= 1
        if found != depth:
            kinds = ("a number", "a list", "a list of lists")
            raise ModelError(f"`{expr}` is {kinds[found]}, but {kinds[depth]} is needed here")

    def _depth(self, expr: Expr, where: _Where) -> int:
        self._check_place(expr, where)
        match expr:
            case Variable():
                return {"number": 0, "lists": 2}.get(self.shapes[expr.name], 1)
            case Table():
                if expr not in self.tables:
                    with at(f"table {expr.name!r}"):
                        for entry in expr.entries:
                            if not isinstance(entry, Number):
                                self._check(entry, _Where(state=False, now=False))
                    self.tables[expr] = any(map(self.is_real, expr.entries))
                return 1
            case Item() | Pop() | Length():
                depth = self._depth(expr.base, where)
                if depth == 0:
                    raise ModelError(f"`{expr.base}` is a number, not a list")
                if isinstance(expr, Pop) and (depth == 2 or isinstance(expr.base, Table)):
                    raise ModelError(f"`{expr.base}` has a fixed length")
                if isinstance(expr, Length):
                    return 0
                self._check(expr.index, where)
                return depth - 1
            case Functional(argument=argument) if argument is not None:
                self._check(argument, _Where(now=expr.kind == "final"))
                return 0
            case Functional(kind="count" | "total" | "percentile"):
                self._check_source(expr)
            case Draw():
                self._check_law(expr.law, where)
                return 0
            case Callback():
                self.opaque = True
        for part in children(expr):
            self._check(part, where)
        return 0

    def _check_place(self, expr: Expr, where: _Where) -> None:
        model = self.model
        names: dict[type, Collection[str]]
        names = {Variable: self.shapes, Parameter: model.parameters, Constant: model.constants}
        known = names.get(type(expr))
        if known is not None and (name := vars(expr)["name"]) not in known:
            raise ModelError(unknown("name", name, known))
        if isinstance(expr, Variable | Callback) and not where.state:
            advice = "; put it inside integral(), time_average() or final()" if where.measure else ""
            raise ModelError(f"`{expr}` changes during a run and cannot stand here{advice}")
        if isinstance(expr, Now) and not where.now:
            raise ModelError("`now` cannot stand here; in a measure use elapsed() or final(now)")
        if isinstance(expr, Draw) and not (where.effect or where.clock):
            raise ModelError(f"`{expr}` can stand only in an effect (`do`) or a clock")
        if isinstance(expr, Pop | Local) and not where.effect:
            raise ModelError(f"`{expr}` can stand only in an effect (`do`)")
        if isinstance(expr, Member) and (where.event is None or where.event.members is None):
            raise ModelError("the member's index can stand only in a family of events")
        if isinstance(expr, Functional) and not where.measure:
            raise ModelError(f"`{expr}` can stand only in a measure, and not inside another like it")
        if isinstance(expr, Quantile):
            raise ModelError("a quantile must be a whole measure, not part of an expression")

    def _check_source(self, functional: Functional) -> None:
        name, events, member = functional.source, self.model.events, functional.member
        if functional.level is not None and 0.5 <= functional.level < 1:
            self.warnings.append(
                f"`{functional}` is near the least value, as its level is in percent; "
                f"for the share {functional.level:g} write {100 * functional.level:g}"
            )
        if name in self.model.record_names and name not in self.recorded and member is not None:
            raise ModelError(f"{name!r} has no members")
        if functional.kind != "count" and name not in self.recorded:
            raise ModelError(unknown("recorded name", name, [*self.recorded, *self.model.record_names]))
        if name not in self.recorded and name not in events:
            raise ModelError(unknown("event or recorded name", name, [*events, *self.recorded]))
        if functional.kind == "count" and name in self.recorded and name in events:
            raise ModelError(f"{name!r} is both an event and a recorded name; rename one")
        if member is not None:
            if not isinstance(member, numbers.Integral):
                raise ModelError(f"a member of {name!r} is given by its index, got {member!r}")
            if name in self.recorded and (name not in self._recorded_by_member or member < 0):
                raise ModelError(f"{name!r} is never recorded with the index {member}")
            if name not in self.recorded and not 0 <= member < len(events[name].members or ()):
                raise ModelError(f"event {name!r} has no member {member}")

    def _check_run(self) -> None:
        run = self.run
        given = run.stop if isinstance(run, Terminating) else getattr(run, "when", None)
        with at("regenerate" if isinstance(run, Regenerative) else "stop"):
            if given is not None:
                self.ending = condition(given, self.model)
                self._check(self.ending, _Where())
                if isinstance(run, Terminating) and reads_now(self.ending):
                    self.warnings.append(
                        "`stop` has `now` in it, but is read only at transitions; "
                        "to end at a set time, give a horizon"
                    )
            if isinstance(run, Regenerative) and run.on is not None:
                self.ending_on = name_of(run.on)
                self._check_ending_on(self.ending_on)
            if isinstance(run, Regenerative) and self.model.has_changes:
                self._regenerate_between_periods()
        if run is not None and not isinstance(run, Terminating):
            for name, expr in self.model.measures.items():
                if any(isinstance(e, Quantile) or getattr(e, "kind", "") == "final" for e in walk(expr)):
                    raise ModelError(f"measure {name!r}: final() and quantile() need a terminating run")
                if any(isinstance(e, Functional) and e.level == 100 for e in walk(expr)):
                    raise ModelError(
                        f"measure {name!r}: largest() needs a terminating run, as it can grow for ever; "
                        "in steady state take a percentile, such as 99.9"
                    )

    def _check_ending_on(self, name: str) -> None:
        if name not in self.model.events:
            raise ModelError(unknown("event", name, self.model.events))

    def _regenerate_between_periods(self) -> None:
        """Schedules are part of the state, so a cycle ends only where they are as at every other end."""
        timetable = Timetable(self.model.schedules)
        start = [Variable(name) == value for name, value in timetable.period_start().items()]
        self.ending = fold("and", start if self.ending is None else [*start, self.ending])
        if repeating := [name for name, schedule in timetable.changing.items() if schedule.period]:
            if self.ending_on not in (None, CHANGES):
                raise ModelError(
                    f"schedule {repeating[0]!r} repeats, so a cycle can end only where a period begins, "
                    f"and not on event {self.ending_on!r}; leave out `on`"
                )
            self.ending_on = CHANGES

    def _check_fixed(self) -> None:
        """What the parser wrote out, such as `[0] * K` or `sum(n)`, must still be true of the model."""
        check_fixed(self.model)
        for name in self.model.fixed:
            if self.shapes.get(name) == "list":
                raise varying_length(f"`{name}`")

    def _infer_types(self) -> None:
        """A variable is real if anything real is ever stored in it."""
        for name, initial in self.model.initial.items():
            if any(map(self.is_real, _distinct(initial))):
                self.reals.add(name)
        stores = list(assignments(self.model))
        while grown := {
            h for h, value, event in stores if h not in self.reals and self.is_real(value, event)
        }:
            self.reals |= grown

    def _check_types(self) -> None:
        for name, event in self.model.events.items():
            for statement in statements(whole_effect(event)):
                fields = ("index", "member", "counter", "start", "stop")
                own = [value for field, value in vars(statement).items() if field in fields]
                self._check_indices(statement.place or event.title(), name, operands(statement), own)
            self._check_indices(event.title(), name, expressions_of(event))
        for name, expr in self.model.measures.items():
            self._check_indices(f"measure {name!r}", "", [expr])
        self._check_indices("run", "", [] if self.ending is None else [self.ending])

    def _check_indices(
        self, place: str, event: str, exprs: Iterable[Expr], own: Iterable[Expr | None] = ()
    ) -> None:
        inside = [part.index for expr in exprs for part in walk(expr) if isinstance(part, Item | Pop)]
        for index in (*inside, *own):
            if index is not None and self.is_real(index, event):
                raise ModelError(f"{place}: `{index}` is a real, but an index must be an integer")


def whole_effect(event: Event) -> Block:
    """The effect of `event` followed by those of all its branches."""
    return event.do + tuple(statement for branch in event.branches for statement in branch.do)


def expressions_of(event: Event) -> list[Expr]:
    """Every expression that stands anywhere in `event`."""
    optional = [event.speed, *(branch.p for branch in event.branches)]
    return [
        event.when,
        *(expr for expr in optional if expr is not None),
        *(law_expressions(event.clock) if event.clock else ()),
        *(expr for statement in statements(whole_effect(event)) for expr in operands(statement)),
    ]


def holder(place: Expr, event: str) -> Holder:
    """The variable or local that `place`, standing in `event`, is or is an item of."""
    base = root(place)
    assert isinstance(base, Variable | Local)
    return base.name if isinstance(base, Variable) else (event, base.name)


def assignments(model: Model) -> Iterator[tuple[Holder, Expr, str]]:
    """The target, the value and the event of every assignment and insertion."""
    for event in model.events.values():
        for statement in statements(whole_effect(event)):
            if isinstance(statement, Assign | Insert):
                yield holder(statement.target, event.name), statement.value, event.name


def value_operands(expr: Op) -> tuple[Expr, ...]:
    """The operands that the result is made of: all but the test of an `if`."""
    return expr.arguments[1:] if expr.name == "if" else expr.arguments


def reads_now(*exprs: Expr) -> bool:
    return any(isinstance(part, Now) for expr in exprs for part in walk(expr))


def _waits_until(law: Law) -> bool:
    """Whether `law` is a delay such as `deterministic(due - now)`, the way to act at a set time."""
    return (
        isinstance(law, Simple)
        and law.family.kind == "fixed"
        and any(
            isinstance(part, Op) and part.name == "-" and reads_now(part.arguments[1])
            for part in walk(law.arguments[0])
        )
    )


def flatten(initial: object) -> Iterator[Expr]:
    """The expressions in a variable's initial value."""
    if isinstance(initial, Expr):
        yield initial
    elif isinstance(initial, tuple | list):
        for item in initial:
            yield from (item,) if isinstance(item, Expr) else flatten(item)


def _distinct(initial: object) -> Iterator[Expr]:
    """As `flatten`, but `[0] * K` gives one expression."""
    return iter({id(expr): expr for expr in flatten(initial)}.values())


def probability_fault(values: list[float], has_rest: bool) -> str:
    """What is wrong with these probabilities, if anything."""
    total = sum(values)
    if not all(value >= -PROBABILITY_SLACK for value in values):
        return f"probabilities must not be negative, got {', '.join(f'{value:g}' for value in values)}"
    if not (total <= 1 + PROBABILITY_SLACK and (has_rest or total >= 1 - PROBABILITY_SLACK)):
        return f"probabilities sum to {total:.9g}, {'more than' if has_rest else 'not'} 1"
    return ""


def check_arguments(law: Simple, values: list[float]) -> None:
    for layer in layers(law):
        own = values[: len(layer.arguments)]
        if not layer.family.accepts(*padded(own)):
            raise ModelError(argument_fault(layer, own))


def argument_fault(law: Simple, values: list[float], first: int = 0) -> str:
    """The message for arguments that a law does not accept. `values` begin with argument `first`."""
    given = ", ".join(
        f"{name} = {value:g}" for name, value in zip(law.family.arguments[first:], values, strict=False)
    )
    return f"`{law}` needs {law.family.rule}, but has {given}"


def _is_whole(law: Law) -> bool:
    if isinstance(law, Resample):
        return all(float(value).is_integer() for value in law.values)
    return isinstance(law, Pick) or (isinstance(law, Simple) and law.family.kind == "discrete")
