"""A generalized semi-Markov process as data: parameters, state, events and measures."""

from __future__ import annotations

import copy
import html
import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from gsmp.arguments import as_tuple, checked_name, name_of, whole
from gsmp.errors import ModelError, at, unknown
from gsmp.events import Branch, Event
from gsmp.expressions import Constant, Expr, Local, Number, Parameter, Place, Table, Value, Variable, as_expr
from gsmp.laws.custom import as_law
from gsmp.laws.formula import as_clock
from gsmp.laws.poisson_process import clock_and_speed
from gsmp.printing import clipped, first_few
from gsmp.rewriting import with_record_names
from gsmp.runs import Run
from gsmp.schedules import CHANGES, Schedule, Timetable
from gsmp.statements import Block, Effect, as_block
from gsmp.subject import Subject
from gsmp.wording import Wording

Initial: TypeAlias = Expr | tuple[Expr, ...] | tuple[tuple[Expr, ...], ...]


class Model:
    """A discrete-event model. Each method declares one thing and returns a handle to it.

    `run` is the run that `gsmp.estimate` makes when it is given none.
    """

    def __init__(self, name: str = "model") -> None:
        self.name = str(name)
        self.parameters: dict[str, float] = {}
        self.constants: dict[str, int | float] = {}
        self.events: dict[str, Event] = {}
        self.measures: dict[str, Expr] = {}
        self.run: Run | None = None
        # The rest is for gsmp's own builders, checks and engine, and is no part of the public interface.
        self.initial: dict[str, Initial] = {}
        self.tables: dict[str, Table] = {}
        self.schedules: dict[str, Schedule] = {}
        self.after_changes: Block = ()  # see `follow_schedules`
        self.awaits_change: Expr = Number(0)
        self.program: Any = None  # from `from_simpy`: the function that takes the place of events
        self.kinds: dict[str, Any] = {}  # and the classes that then stand for Study and Simulation
        self.source = ""  # the file that it came from, for messages
        self.notes: list[str] = []  # warnings that every result repeats
        self.labels: dict[str, str] = {}  # words to show beside a parameter or measure, as a task's name
        self.subject = Subject()
        self.wording = Wording()
        self.conditions: dict[str, Expr] = {}  # names, such as "empty", for `regenerate` and `stop`
        # Names for one member of a record, as "nurse.wait" for ("wait", 1). Declare them before the measures.
        self.record_names: dict[str, tuple[str, int | None]] = {}
        self.headline: list[str] | None = None  # the measures to differentiate by default; None: all
        self.omits_empty = False  # a ratio over a count leaves out the replications in which that is 0
        self.finishing: frozenset[str] = frozenset()  # events that ring when due, even if paused just then
        self.theory: Any = None  # a builder's `gsmp.checks.theory.Theory`; declaring more voids it
        self.preflight: Any = None  # a builder's check of (model, run), which raises or returns warnings
        self.fitted: Callable[[Model, Run | None], Model] | None = None  # see `for_run`
        self.logged: Callable[[Model, Run], Any] | None = None  # a builder's `gsmp.joblog.Logged` for a run
        self.released: Callable[[Model], Model] | None = (
            None  # a builder's model as stored checkpoints know it
        )
        self.bookkeeping: frozenset[str] = frozenset()  # state that need not repeat, as nothing depends on it
        self.internal: frozenset[str] = frozenset()  # state in no terms of the user's, which is not shown
        self.closed = ""  # why it can take no more events, if a builder had to know them all
        self.enlarged: Callable[[str], Model] | None = None  # a builder's model with one pool made larger
        self.grown: tuple[str, ...] = ()  # the pools that have been, in order
        self.smallest: Model | None = None  # the model before that
        self.fixed: dict[str, str] = {}  # constants and list lengths built into expressions, and what for
        self.fixed_values: dict[str, int | float] = {}  # the values that those constants then had
        self.resized: tuple[int, frozenset[str]] = (0, frozenset())  # the cache of `parsing.lists.resized`
        self.meter: Callable[[int], None] | None = None  # counts the terms parsed while a file is read

    def __repr__(self) -> str:
        """A summary that fits on a screen, however large the model is."""
        lines = [f"Model {self.name!r}"]
        for title, values in (("parameters", self.parameters), ("constants", self.constants)):
            if values:
                lines.append(f"  {title}: " + first_few(values.items(), lambda p: f"{p[0]} = {p[1]:g}"))
        if shown := [item for item in self.initial.items() if item[0] not in self.internal]:
            state = first_few(shown, lambda p: f"{p[0]} = {_initial_text(p[1])}")
            lines.append("  state: " + state)
        if self.events:
            lines.append("  events:\n    " + first_few(self.events.values(), _event_text, "\n    "))
        if self.measures:
            measures = first_few(self.measures.items(), lambda p: clipped(f"{p[0]} = {p[1]}"), "\n    ")
            lines.append("  measures:\n    " + measures)
        if self.run is not None:
            given = [f"{name}={value!r}" for name, value in vars(self.run).items() if value is not None]
            lines.append("  run: " + clipped(f"{type(self.run).__name__}({', '.join(given)})"))
        return "\n".join(lines)

    @property
    def has_changes(self) -> bool:
        """For gsmp's own use: whether it has the event that changes schedules."""
        return CHANGES in self.events and self.events[CHANGES].ticks is not None

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore mathjax_ignore">{html.escape(repr(self))}</pre>'

    def parameter(self, name: str, value: float) -> Expr:
        """Declare a real that gradients are taken in."""
        self._claim(name)
        self.parameters[name] = float(_finite(f"parameter {name!r}", value))
        return Parameter(name)

    def constant(self, name: str, value: float) -> Expr:
        """Declare a named number that has no gradient."""
        self._claim(name)
        self.constants[name] = _finite(f"constant {name!r}", value, infinite=True)
        return Constant(name)

    def table(self, name: str, values: Sequence[Value]) -> Table:
        """Declare a fixed list of numbers or of expressions in the parameters, for families to index."""
        self._claim(name)
        with at(f"table {name!r}"):
            self.tables[name] = Table(name, tuple(map(as_expr, as_tuple("values", values))))
        return self.tables[name]

    def state(self, name: str, initial: Value | Sequence[Value] | Sequence[Sequence[Value]] = 0) -> Place:
        """Declare a state variable: a number, an expression in the parameters, a list, or a list of lists."""
        self._claim(name)
        with at(f"state {name!r}"):
            self.initial[name] = _initial(initial, depth=2)
        return Variable(name)

    def schedule(
        self,
        name: str,
        values: Sequence[Value] | Table | Schedule,
        *,
        every: float | None = None,
        at: Sequence[float] | None = None,
        period: float | None = None,
        repeat: bool | None = None,
    ) -> Expr:
        """Declare a value that changes at set times, from a `Schedule` or from its arguments."""
        self._claim(name)
        self._check_open(f"schedule {name!r}")
        schedule = _schedule(name, values, every=every, at=at, period=period, repeat=repeat)
        for own in Timetable({name: schedule}).initial():
            self._claim(own)
        if CHANGES in self.events and not self.has_changes:
            raise ModelError(f"the event {CHANGES!r} needs another name in a model that has schedules")
        self.schedules[name] = schedule
        self._lower_schedules()
        return Variable(name)

    def follow_schedules(self, do: Effect, awaited: Value) -> None:
        """For builders: end each change of schedules with `do`, such as starting jobs on new servers.

        While `awaited` holds, `do` may yet make an event active, so a replication does not run out.
        """
        self.after_changes += as_block(do)
        self.awaits_change = self.awaits_change | awaited
        self._lower_schedules()

    def _lower_schedules(self) -> None:
        timetable = Timetable(self.schedules)
        self.initial |= timetable.initial()
        if timetable.changing:  # it stands first, so that it wins every tie
            others = {name: event for name, event in self.events.items() if name != CHANGES}
            self.events = {CHANGES: timetable.event(self.after_changes), **others}
        self.theory = None

    def local(self, name: str) -> Place:
        """A number that an effect sets and then reads within one firing."""
        return Local(checked_name(name))

    def event(
        self,
        name: str,
        clock: Any = None,
        *,
        when: Value = True,
        do: Effect = None,
        branches: Iterable[Branch] = (),
        speed: Value | None = None,
        restart: bool | Sequence[Event | str] = False,
        members: int | Sequence[str] | None = None,
    ) -> Event:
        """Declare an event. Ties fire in the order of declaration.

        `clock` is a law or a frozen scipy.stats law; with none, only `Simulation.trigger` fires the event.
        The clock runs at `speed` while `when` holds. `restart` redraws it after every transition, or
        after those of the listed events. `members`, a count or a list of labels, makes a family of
        events whose expressions may use `gsmp.member`.
        """
        self._check_open(f"event {checked_name(name)!r}")
        if name in self.events:
            raise ModelError(f"event {name!r} is declared twice")
        with at(f"event {name!r}"):
            branches = as_tuple("branches", branches)
            if not all(isinstance(branch, Branch) for branch in branches):
                raise ModelError("branches must be a list of gsmp.Branch")
            if sum(branch.p is None for branch in branches) > 1:
                raise ModelError("only one branch may omit p")
            law, rate = (None, None) if clock is None else clock_and_speed(as_law(clock))
            if rate is not None:
                speed = rate if speed is None else rate * speed
            self.events[name] = Event(
                name,
                law and as_clock(law),
                as_expr(when),
                as_block(do),
                branches,
                None if speed is None else as_expr(speed),
                _restart(restart),
                _members(members),
            )
        self.theory = None
        return self.events[name]

    def measure(self, name: str, value: Value) -> Expr:
        """Declare what to estimate: an expression in `integral`, `count` and the like."""
        checked_name(name)
        if name in self.measures:
            raise ModelError(f"measure {name!r} is declared twice")
        with at(f"measure {name!r}"):
            self.measures[name] = with_record_names(as_expr(value), self.record_names)
        if self.headline is not None:
            self.headline = [*self.headline, name]
        return self.measures[name]

    def with_values(self, values: Mapping[Any, float] | None = None, /, **named: float) -> Model:
        """A copy with other values for some parameters or constants."""
        if not isinstance(values, Mapping | None):
            raise ModelError(f"values must be a dict of numbers by name, got {values!r}")
        changed = copy.copy(self)
        for attribute, held in vars(self).items():
            if isinstance(held, dict | list):
                setattr(changed, attribute, copy.copy(held))
        for given, value in [*(values or {}).items(), *named.items()]:
            name = name_of(given)
            if name in self.parameters:
                changed.parameters[name] = float(_finite(f"parameter {name!r}", value))
            elif name in self.constants:
                number = _finite(f"constant {name!r}", value, infinite=True)
                stays_whole = isinstance(self.constants[name], int) and float(number).is_integer()
                changed.constants[name] = int(number) if stays_whole else number
            else:
                raise ModelError(unknown("parameter or constant", name, [*self.parameters, *self.constants]))
        return changed

    def for_run(self, run: Run | None) -> Model:
        """For gsmp's own use: this model, with whatever its builder adds for this run and these measures."""
        return self.fitted(self, run) if self.fitted else self

    def with_larger(self, pool: str) -> Model:
        """For gsmp's own use: this model, with its present values and measures, after an `Outgrow`."""
        assert self.enlarged is not None
        larger = self.enlarged(pool).with_values(self.parameters)
        larger.constants |= self.constants
        larger.measures, larger.run, larger.headline = self.measures, self.run, self.headline
        larger.name, larger.source = self.name, self.source
        larger.grown, larger.smallest = (*self.grown, pool), self.smallest or self
        return larger

    def _check_open(self, what: str) -> None:
        if self.closed:
            raise ModelError(f"the model cannot take {what}: {self.closed}")

    def _claim(self, name: str) -> None:
        checked_name(name)
        if any(name in names for names in (self.parameters, self.constants, self.initial, self.tables)):
            raise ModelError(f"the name {name!r} is declared twice")


def _finite(what: str, value: Any, infinite: bool = False) -> int | float:
    if not isinstance(value, numbers.Real):
        raise ModelError(f"{what} must be a number, got {value!r}")
    with at(what):
        number = as_expr(value)
    assert isinstance(number, Number)
    if math.isnan(number.value) or (math.isinf(number.value) and not infinite):
        raise ModelError(f"{what} must be a finite number, got {value!r}")
    return number.value


def _schedule(name: str, values: Any, **timing: Any) -> Schedule:
    with at(f"schedule {name!r}"):
        if not isinstance(values, Schedule):
            return Schedule(values, **timing)
        if given := [key for key, value in timing.items() if value is not None]:
            raise ModelError(f"a Schedule has its own times, so it takes no `{given[0]}`")
        return values


def _initial(value: Any, depth: int) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, list | tuple | range):
        return as_expr(value)
    if depth == 0:
        raise ModelError("lists nest two deep at most")
    items = tuple(_initial(item, depth - 1) for item in value)
    if len({isinstance(item, tuple) for item in items}) > 1:
        raise ModelError("a list holds numbers or lists, not both")
    return items


def _restart(restart: Any) -> bool | tuple[str, ...]:
    if isinstance(restart, bool):
        return restart
    events = restart if isinstance(restart, list | tuple) else [restart]
    if not all(isinstance(event, Event | str) for event in events):
        raise ModelError(f"restart must be true, false or a list of events, got {restart!r}")
    return tuple(map(name_of, events)) or False


def _members(members: Any) -> tuple[str, ...] | None:
    if members is None:
        return None
    if isinstance(members, numbers.Number | str):
        members = range(whole("members", members))
    elif not isinstance(members, range):
        members = as_tuple("members", members)
    if not 0 < len(members) <= 1_000_000:
        raise ModelError(f"a family has from 1 to 1,000,000 members, got {len(members):,}")
    labels = tuple(map(str, members))
    if len(set(labels)) < len(labels):
        raise ModelError("two members have the same label")
    return labels


def _initial_text(initial: Initial) -> str:
    if isinstance(initial, Expr):
        return clipped(repr(initial))
    return f"[{len(initial):,} items]" if len(initial) > 4 else f"[{', '.join(map(_initial_text, initial))}]"


def _event_text(event: Event) -> str:
    name = event.name if event.members is None else f"{event.name} ({event.size:,} members)"
    if event.place:
        return clipped(f"{event.name}: {event.clock}, in {event.place}")
    always = isinstance(event.when, Number) and event.when.value
    guard = "" if always else f" when {event.when}"
    return clipped(f"{name}: {event.clock or 'external'}{guard}")
