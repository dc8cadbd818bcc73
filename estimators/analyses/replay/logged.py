"""A path that takes its events and choices from a log, and refuses one that the model could not have made.

A clock is given the longest delay that its law allows, so it is overdue exactly when the log is impossible,
and rings when the log says.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

from gsmp.engine.live.observers import Observer
from gsmp.engine.live.path import Recording, transition_of
from gsmp.engine.memory.path import EXTERNAL, NEVER, RUNNING, UNSTARTED
from gsmp.engine.memory.records import recast
from gsmp.engine.paths.callbacks import Callbacks, Replay
from gsmp.engine.paths.program import Program
from gsmp.engine.paths.runner import Runner
from gsmp.engine.step import operations as op
from gsmp.engine.step.hooks import Choice, Hooks
from gsmp.engine.step.samples import Variate
from gsmp.errors import GsmpError, ModelError
from gsmp.estimators.execution.study import Pass, Study
from gsmp.estimators.methods.likelihood import Scores
from gsmp.laws.base import Family
from gsmp.runs import Terminating

_LONGEST = 1e200  # finite, for a replication ends when every clock is due at infinity


class Row(NamedTuple):
    place: str
    time: float  # the model's own
    slot: int
    branch: int | None


@dataclass(slots=True)
class Life:
    """One clock: its law, and how old it was when it rang or was last seen."""

    slot: int
    family: Family
    abc: tuple[float, ...]
    age: float = 0.0
    rang: bool = False


class Logged(Hooks):
    """Put before other hooks, this makes them follow a log."""

    follows_speeds = False

    def on_sample(self, sample: Variate) -> None:
        """Score a clock by its fate. That is its score's mean given the log, so any algorithm stays right."""
        if isinstance(self, Scores):
            age, has_rung = self.work.host.next_age(), self.work.host.has_rung()
            self.score += sample.at(age).score() if has_rung else sample.survival_score(age)

    def on_cancel(self, sample: Variate, age: float) -> None:
        """Its score is in already."""

    def variate(self, sample: Variate) -> float:
        return min(sample.family.quantile(1.0, *sample.abc), _LONGEST)

    def option(self, choice: Choice) -> int:
        for option in choice.options:
            self.work.host.offer(choice.probability(option).value)
        return choice.first + self.work.host.option()


class _Noting(Logged, Recording):
    def on_sample(self, sample: Variate) -> None:
        self.work.host.started(sample.slot, sample.kind.given, *sample.abc)

    def on_cancel(self, sample: Variate, age: float) -> None:
        self.work.host.ended(sample.slot, age)

    def on_cycle_end(self) -> None:
        self.work.host.all_seen()


class _Walk:
    """Steps one pass along logs. `closed` is called once a replication or a cycle is in the sums."""

    def __init__(self, task: Pass) -> None:
        self.machine = task.machine()
        self.runner, self.layout = Runner(self.machine, on_simpy=False), self.machine.layout
        self.closed: Callable[[], None] = lambda: None
        self.restart()

    def restart(self) -> None:
        self.machine.reset(0)
        self.path = self.machine.path
        self.path.max_steps, self.path.unit_limit, self.runner.counted = NEVER, 0, 0

    def step(self) -> None:
        """Begin a replication, or make the transition that is due."""
        while True:
            if self.machine.step() == op.ENDED:
                self.machine.operate(op.CLOSE)
                self.machine.operate(op.BANK)
                self.closed()
            if self.path.phase in (RUNNING, UNSTARTED):
                return

    def fire(self, row: Row) -> None:
        self.path.ring_at(row.slot, row.time)
        self.step()

    def end(self) -> None:
        """Let a replication run out to its horizon."""
        path = self.path
        if isinstance(self.layout.structure.run, Terminating) and path.phase != UNSTARTED:
            for slot in range(self.layout.slots):  # one may be due by a rounding error
                if path.due_time(slot) < path.horizon:
                    path.reschedule(slot, path.horizon)
            self.step()

    def keep(self, units: int) -> None:
        """Make room for the values that quantiles need, of so many replications."""
        self.path.kept_count = 0
        self.machine.allocate("kept", units * len(self.machine.program.columns.kept))


class Notes(Callbacks):
    """All that the first trip learns, for the trips of the estimators and the test of fit."""

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self.log = []
        self.offered: list[float] = []  # the probabilities of the choice in hand
        self.lives: list[Life] = []
        self.running: dict[int, Life] = {}
        self.options: list[int] = []
        # By (slot, option): how often it was taken, and how often it was expected to be.
        self.choices: dict[tuple[int, int], list[float]] = defaultdict(lambda: [0.0, 0.0])
        self.slot = 0
        self.branch: int | None = None  # of the row in hand, until a choice takes it
        self.age_of: Callable[[int], float] = float
        self.cycles, self.fresh = -1, True

    def started(self, slot: int, family: Family, *abc: float) -> None:
        self.running[slot] = life = Life(slot, family, abc)
        self.lives.append(life)

    def ended(self, slot: int, age: float, rang: bool = False) -> None:
        if life := self.running.pop(slot, None):
            life.age, life.rang = age, rang

    def all_seen(self) -> None:
        for slot in list(self.running):
            self.ended(slot, self.age_of(slot))

    def offer(self, probability: float) -> None:
        self.offered.append(probability)

    def option(self) -> int:
        taken, probabilities, self.branch, self.offered = self.branch, self.offered, None, []
        possible = [k for k, p in enumerate(probabilities) if p > 0]
        label = self.program.layout.label(self.slot)
        if taken is None and len(possible) > 1:
            raise ModelError(f"{label!r} can go {len(possible)} ways, and no branch says which it took")
        if (taken := possible[0] if taken is None else taken) not in possible:
            raise ModelError(f"{label!r} cannot take branch {taken} here; branches count from 0")
        for k in possible:
            self.choices[self.slot, k][0] += k == taken
            self.choices[self.slot, k][1] += probabilities[k]
        self.options.append(taken)
        return taken


class Reader(_Walk):
    """The first trip: it checks each row, tells the observers, and takes notes."""

    def __init__(self, study: Study, observers: Sequence[Observer], start: float, resolution: float) -> None:
        super().__init__(Pass(study, _Noting()))
        self.notes = Notes(self.machine.program)
        self.machine.use(self.notes)
        self.machine.work.is_watched = bool(observers)
        self.observers, self.start, self.resolution = observers, start, resolution
        self.terminates = isinstance(study.run, Terminating)
        self.notes.age_of = lambda slot: self._age(slot, self.path.now.value)
        self.closed = self._count

    def read(self, log: Sequence[Row], end: str) -> list[Row]:
        """Follow one log, and return it with its changes of schedules. `end` names its end in messages."""
        self.keep(1)
        self.step()
        rows: list[Row] = []
        for number, row in enumerate(self._with_changes(log)):
            rows.append(row)
            try:
                self._check(row, is_opening=number == 0 and row.time == 0 and not self.terminates)
                self.notes.slot, self.notes.branch = row.slot, row.branch
                self.fire(row)
                if self.notes.branch:
                    raise ModelError(f"{self.layout.label(row.slot)!r} has no branch {row.branch}")
            except GsmpError as error:
                raise ModelError(f"{row.place}: {error}") from None
            self._announce(row)
        if self.terminates and self.path.phase != UNSTARTED:
            horizon = self.path.horizon
            if horizon == math.inf:
                raise ModelError(f"{end}: the replication is not over, as {self._next()!r} is still to fire")
            if overdue := self._overdue(horizon):
                raise ModelError(f"{end}: {overdue}")
            self.end()
        self.notes.all_seen()
        self.notes.fresh = not self.path.redrawn
        return rows

    def _with_changes(self, log: Sequence[Row]) -> Iterator[Row]:
        """A log need not list the changes. Each row is fired before the next is asked for."""
        path, has_changes = self.path, self.layout.model.has_changes
        for row in log:
            while has_changes and row.slot != 0 and path.phase != UNSTARTED and path.due_time(0) <= row.time:
                yield Row(row.place, path.due_time(0), 0, None)
            yield row
        while has_changes and self.terminates and path.phase != UNSTARTED and path.slot == 0:
            if path.next_due >= path.horizon:
                break
            yield Row("the end of the log", path.next_due, 0, None)

    def _count(self) -> None:
        self.notes.cycles += 1

    def _age(self, slot: int, time: float) -> float:
        return self.path.clocks[slot].age(time)

    def _slack(self, time: float) -> float:
        return self.resolution + 1e-13 * (abs(self.start) + 100 * time)

    def _next(self) -> str:
        return self.layout.label(self.path.slot)

    def _overdue(self, time: float) -> str:
        due = self.path.next_due
        if due >= time - self._slack(time):
            return ""
        return f"{self._next()!r} must have fired by time {self.start + due:.10g}, and has not{self._hint}"

    @property
    def _hint(self) -> str:
        return "" if self.resolution else " (if the times are rounded, give their resolution)"

    def _check(self, row: Row, is_opening: bool) -> None:
        """A log of a long run may open with an event whose clock began at an unknown time."""
        path, slot, clock = self.path, row.slot, self.path.clocks[row.slot]
        label = self.layout.label(slot)
        if path.phase == UNSTARTED or row.time >= path.horizon:
            raise ModelError(f"the replication is over before this {label!r}")
        if not clock.law:
            guard = self.layout.event_at(slot)[0].when
            raise ModelError(f"{label!r} cannot fire, because `{guard}` does not hold")
        if (speed := clock.rate()) == 0 and self.layout.event_at(slot)[0].clock:
            raise ModelError(f"{label!r} cannot fire, because its speed is 0")
        life, age, slack = (
            self.notes.running.get(slot),
            self._age(slot, row.time),
            speed * self._slack(row.time),
        )
        if is_opening or clock.law & EXTERNAL:
            pass
        elif life is None:
            fixed = clock.sample
            if abs(age - fixed) > slack:
                raise ModelError(
                    f"{label!r} took {age:.10g}, but its delay is fixed at {fixed:.10g}{self._hint}"
                )
        elif not any(life.family.density(x, *life.abc) > 0 for x in (age, age - slack, age + slack)):
            values = ", ".join(
                f"{name}={x:.10g}" for name, x in zip(life.family.arguments, life.abc, strict=False)
            )
            raise ModelError(
                f"{label!r} took {age:.10g}, which {life.family.name}({values}) cannot give{self._hint}"
            )
        if overdue := self._overdue(row.time):
            raise ModelError(overdue)
        # A delay that was rounded to 0 has no finite score under most laws.
        self.notes.ended(slot, age or (0.0 if is_opening else slack / 2), rang=not is_opening)

    def _announce(self, row: Row) -> None:
        if self.observers:
            transition = transition_of(self.machine, row.slot, self.start + row.time, {})
            for observer in self.observers:
                observer.on_transition(transition)


class _Recall(Replay):
    def __init__(self, program: Program, notes: Notes) -> None:
        super().__init__(program, notes.log or [])
        self._lives, self._options = iter(notes.lives), iter(notes.options)

    def next_age(self) -> float:
        self._life = next(self._lives)
        return self._life.age

    def has_rung(self) -> bool:
        return self._life.rang

    def offer(self, probability: float) -> None:
        pass

    def option(self) -> int:
        return next(self._options)


@cache
def _following(kind: type[Hooks]) -> type[Hooks]:
    return type("Following", (Logged,) if kind is Hooks else (Logged, kind), {})


class Follower(_Walk):
    """A later trip along the same logs, for one of an estimator's passes."""

    def __init__(self, task: Pass, notes: Notes) -> None:
        kind: Any = type(task.hooks)
        self._notes = notes
        super().__init__(replace(task, hooks=recast(task.hooks, _following(kind))))

    def restart(self) -> None:
        super().restart()
        self.machine.use(_Recall(self.machine.program, self._notes))
