"""A path that takes its events and choices from a log, and refuses one that the model could not have made.

A clock is given the longest delay that its law allows, so it is overdue exactly when the log is impossible,
and rings when the log says.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from gsmp.engine import registers as r
from gsmp.engine import runtime
from gsmp.engine.hooks import Hook, Replay
from gsmp.engine.observers import Observer, Transition
from gsmp.engine.path import NEVER
from gsmp.engine.program import Program
from gsmp.engine.recorder import Recorder, Sample
from gsmp.engine.runner import Runner
from gsmp.engine.writer import Writer
from gsmp.errors import GsmpError, ModelError
from gsmp.estimators.methods.likelihood import SCORE
from gsmp.estimators.methods.method import Pass, Study
from gsmp.laws import numerics
from gsmp.laws.base import Family
from gsmp.runs import Terminating

_HOOK = f"V[{r.HOOK}]"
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


class Logged(Recorder):
    """Put before another recorder, this makes it follow a log."""

    def on_sample(self, w: Writer, sample: Sample) -> None:
        self.on_start(w, sample)
        w.line(f"{sample.x} = min({w.call(sample.family.quantile, '1.0', sample.abc)}, {_LONGEST})")

    def on_start(self, w: Writer, sample: Sample) -> None:
        """Score a clock by its fate. That is its score's mean given the log, so any algorithm stays right."""
        if not self.derivatives or self.pathwise:
            return
        family, age, rang = sample.family, w.name(), w.name()
        w.line(f"{age}, {rang} = {_HOOK}.fate()")
        for k, argument in enumerate(sample.arguments):
            if argument.node and family.has_score[k]:
                survival = f"max({w.call(family.survival, age, sample.abc)}, {numerics.TINY})"
                outlived = f"-{w.call(family.cdf_slope, k, age, sample.abc)} / {survival}"
                score = w.variable(f"{w.call(family.score, k, age, sample.abc)} if {rang} else {outlived}")
                w.add_to(SCORE, (argument.node, score))

    def on_cancel(self, w: Writer, sample: Sample, age: str) -> None:
        """Its score is in already."""

    def on_taking(self, w: Writer, taken: str, first: str, probabilities: str) -> None:
        w.line(f"{taken} = {first} + {_HOOK}.option({probabilities})")


class _Noting(Logged):
    live = True
    wants_cancels = True

    def on_start(self, w: Writer, sample: Sample) -> None:
        w.line(f"{_HOOK}.started({sample.slot}, {sample.law}, {sample.abc})")

    def on_cancel(self, w: Writer, sample: Sample, age: str) -> None:
        w.line(f"{_HOOK}.ended({sample.slot}, {age})")

    def on_cycle_end(self, w: Writer) -> None:
        w.line(f"{_HOOK}.all_seen()")


class _Walk:
    """Steps one pass along logs. `closed` is called once a replication or a cycle is in the sums."""

    def __init__(self, task: Pass, hook: Callable[[Program], Hook]) -> None:
        self.path = task.path(compiled=False)
        self.path.hook = self.path.V[r.HOOK] = hook(task.program)
        self.runner = Runner(self.path, on_simpy=False)
        self.closed: Callable[[], None] = lambda: None
        self.restart()

    def restart(self) -> None:
        self.path.reset(0)
        self.path.I[r.MAX_STEPS], self.path.I[r.UNIT_LIMIT], self.runner.counted = NEVER, 0, 0

    def step(self) -> None:
        """Begin a replication, or make the transition that is due."""
        path, I = self.path, self.path.I
        while True:
            I[r.PAUSE_AT] = I[r.STEPS] + 1
            if path.call(r.ADVANCE) == r.ENDED:
                self.bank()
                self.closed()
            if I[r.PHASE] in (r.RUNNING, r.UNSTARTED):
                return

    def fire(self, row: Row) -> None:
        self.path.ring_at(row.slot, row.time)
        self.step()

    def end(self) -> None:
        """Let a replication run out to its horizon."""
        path = self.path
        if isinstance(path.program.structure.run, Terminating) and path.I[r.PHASE] != r.UNSTARTED:
            for slot in range(path.program.layout.slots):  # one may be due by a rounding error
                if runtime.due(path.F, path.V, slot) < path.F[r.HORIZON]:
                    runtime.reschedule(path.F, path.I, path.V, slot, path.F[r.HORIZON])
            self.step()

    def keep(self, units: int) -> None:
        """Make room for the values that quantiles need, of so many replications."""
        self.path.I[r.KEPT] = 0
        self.path.give(r.KEEP, units * len(self.path.program.kept))

    def bank(self) -> None:
        self.path.call(r.CLOSE)
        self.path.call(r.BANK)


class Notes(Hook):
    """All that the first trip learns, for the trips of the estimators and the test of fit."""

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self.log, self.records = [], []
        self.lives: list[Life] = []
        self.running: dict[int, Life] = {}
        self.options: list[int] = []
        # By (slot, option): how often it was taken, and how often it was expected to be.
        self.choices: dict[tuple[int, int], list[float]] = defaultdict(lambda: [0.0, 0.0])
        self.slot = 0
        self.branch: int | None = None  # of the row in hand, until a choice takes it
        self.age_of: Callable[[int], float] = float
        self.cycles, self.fresh = -1, True

    def started(self, slot: int, law: int, *abc: float) -> None:
        self.running[slot] = life = Life(slot, self.program.laws[law - 1].family, abc)
        self.lives.append(life)

    def ended(self, slot: int, age: float, rang: bool = False) -> None:
        if life := self.running.pop(slot, None):
            life.age, life.rang = age, rang

    def all_seen(self) -> None:
        for slot in list(self.running):
            self.ended(slot, self.age_of(slot))

    def option(self, probabilities: list[float]) -> int:
        taken, self.branch = self.branch, None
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
        super().__init__(Pass(study, _Noting()), Notes)
        assert isinstance(self.path.hook, Notes)
        self.notes, self.layout = self.path.hook, self.path.program.layout
        self.observers, self.start, self.resolution = observers, start, resolution
        self.terminates = isinstance(study.run, Terminating)
        self.notes.age_of = lambda slot: self._age(slot, self.path.F[r.NOW])
        self.closed = self._count

    def read(self, rows: Sequence[Row], end: str) -> None:
        """Follow one log. `end` names its end in messages."""
        self.keep(1)
        self.step()
        for number, row in enumerate(rows):
            try:
                self._check(row, is_opening=number == 0 and row.time == 0 and not self.terminates)
                self.notes.slot, self.notes.branch = row.slot, row.branch
                self.fire(row)
                if self.notes.branch:
                    raise ModelError(f"{self.layout.label(row.slot)!r} has no branch {row.branch}")
            except GsmpError as error:
                raise ModelError(f"{row.place}: {error}") from None
            self._announce(row)
        if self.terminates and self.path.I[r.PHASE] != r.UNSTARTED:
            horizon = self.path.F[r.HORIZON]
            if horizon == math.inf:
                raise ModelError(f"{end}: the replication is not over, as {self._next()!r} is still to fire")
            if overdue := self._overdue(horizon):
                raise ModelError(f"{end}: {overdue}")
            self.end()
        self.notes.all_seen()
        self.notes.fresh = not self.path.I[r.REDRAWN]

    def _count(self) -> None:
        self.notes.cycles += 1

    def _age(self, slot: int, time: float) -> float:
        return runtime.work_done(self.path.F, self.path.I, self.path.V, slot, time)

    def _slack(self, time: float) -> float:
        return self.resolution + 1e-13 * (abs(self.start) + 100 * time)

    def _next(self) -> str:
        return self.layout.label(self.path.I[r.SLOT])

    def _overdue(self, time: float) -> str:
        due = self.path.F[r.NEXT]
        if due >= time - self._slack(time):
            return ""
        return f"{self._next()!r} must have fired by time {self.start + due:.10g}, and has not{self._hint}"

    @property
    def _hint(self) -> str:
        return "" if self.resolution else " (if the times are rounded, give their resolution)"

    def _check(self, row: Row, is_opening: bool) -> None:
        """A log of a long run may open with an event whose clock began at an unknown time."""
        F, I, V, slot = self.path.F, self.path.I, self.path.V, row.slot
        label = self.layout.label(slot)
        if I[r.PHASE] == r.UNSTARTED or row.time >= F[r.HORIZON]:
            raise ModelError(f"the replication is over before this {label!r}")
        if not I[self.layout.flags + r.CLOCK_FLAGS * slot + r.LAW]:
            guard = self.layout.event_at(slot)[0].when
            raise ModelError(f"{label!r} cannot fire, because `{guard}` does not hold")
        if (speed := runtime.speed_of(F, I, V, slot)) == 0 and self.layout.event_at(slot)[0].clock:
            raise ModelError(f"{label!r} cannot fire, because its speed is 0")
        life, age, slack = (
            self.notes.running.get(slot),
            self._age(slot, row.time),
            speed * self._slack(row.time),
        )
        if is_opening or runtime.traits(I, V, slot) & r.EXTERNAL:
            pass
        elif life is None:
            fixed = F[self.layout.clocks + r.CLOCK_CELLS * slot + r.SAMPLE]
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
        records, self.notes.records = self.notes.records or [], []
        if self.observers:
            (event, member), names = (
                self.layout.event_at(row.slot),
                list(self.path.program.structure.recorded),
            )
            transition = Transition(
                self.start + row.time,
                event.name,
                event.members[member] if event.members else None,
                self.path.I[r.BRANCH] if event.branches else None,
                self.path.state(),
                tuple((names[number], value) for number, value, _ in records),
            )
            for observer in self.observers:
                observer.on_transition(transition)


class _Recall(Replay):
    def __init__(self, program: Program, notes: Notes) -> None:
        super().__init__(program, notes.log or [])
        self._lives, self._options = iter(notes.lives), iter(notes.options)

    def fate(self) -> tuple[float, bool]:
        life = next(self._lives)
        return life.age, life.rang

    def option(self, probabilities: list[float]) -> int:
        return next(self._options)


class Follower(_Walk):
    """A later trip along the same logs, for one of an estimator's passes."""

    def __init__(self, task: Pass, notes: Notes) -> None:
        recorder: Any = object.__new__(type("Following", (Logged, type(task.recorder)), {}))
        vars(recorder).update(vars(task.recorder))
        self._notes = notes
        super().__init__(replace(task, recorder=recorder), Hook)

    def restart(self) -> None:
        super().restart()
        self.path.hook = self.path.V[r.HOOK] = _Recall(self.path.program, self._notes)
