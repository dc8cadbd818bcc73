"""A path that is stepped from Python, one transition at a time, for observers and followers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from gsmp.engine.live.observers import Transition
from gsmp.engine.memory.columns import Columns
from gsmp.engine.memory.path import NEVER, OPENING, RUNNING, UNSTARTED
from gsmp.engine.paths import snapshots
from gsmp.engine.paths.callbacks import Callbacks, Replay
from gsmp.engine.paths.machine import Machine
from gsmp.engine.paths.program import Program
from gsmp.engine.step import operations as op
from gsmp.engine.step.hooks import Hooks
from gsmp.errors import PoolFull
from gsmp.events import Event
from gsmp.model import Model
from gsmp.runs import Regenerative
from gsmp.structure import Structure

Trigger = tuple[int, Event, int, float]  # after how many steps, which event and member, and when


class Recording(Hooks):
    """Tells the host of the values that are recorded, while it is watching."""

    def on_record(self, name: str, value: float, member: int | None) -> None:
        if self.work.is_watched:
            self.work.host.note(name, value)


class _Live(Recording):
    steps_singly = True

    def on_fire(self, slot: int) -> None:
        if self.work.is_watched:
            self.work.host.note_firing(slot, self.path.now.value)


def transition_of(machine: Machine, slot: int, time: float, more: dict[str, Any]) -> Transition:
    """The transition that `slot` has just made. It takes the values recorded since the last one."""
    event, member = machine.layout.event_at(slot)
    callbacks = machine.callbacks
    records, callbacks.records = tuple(callbacks.records), []
    label = event.members[member] if event.members else None
    branch = machine.path.branch if event.branches else None
    return Transition(time, event.name, label, branch, machine.state(), records, **more)


class Follower:
    """A second machine on a live path. It draws the same random numbers, and repeats the same triggers.

    It starts where `live` stands, with no derivatives yet, or else at the beginning of `unit`. If the model
    outgrows a pool, it starts there again with the machine that `make` gives for the larger model.
    """

    def __init__(
        self, make: Callable[[Model], Machine], model: Model, live: Machine | None, unit: int = 0
    ) -> None:
        self._make, self._model, self._unit = make, model, unit
        self._first = live and snapshots.without_tangents(snapshots.take(live))
        self._triggers: list[Trigger] = []
        self._outcomes: list[Any] = []
        self._start()

    def follow(self, steps: int, triggers: Sequence[Trigger], outcomes: list[Any]) -> None:
        """Go on to so many steps. `outcomes` are those of users' functions on the way."""
        self.remember(triggers, outcomes)
        self.repeat(steps, triggers, outcomes)

    def repeat(self, steps: int, triggers: Sequence[Trigger], outcomes: list[Any]) -> None:
        def catch_up() -> None:
            self.machine.use(Replay(self.machine.program, outcomes))
            for step, event, member, time in triggers:
                self._go_to(step)
                self.machine.path.ring_at(self.machine.layout.slot_of(event.name, member), time)
            self._go_to(steps)

        while True:
            try:
                return self.machine.attempt(catch_up, self._mark())
            except PoolFull as full:
                triggers, outcomes = self.enlarge(full.pool)

    def remember(self, triggers: Sequence[Trigger], outcomes: list[Any]) -> None:
        if self._model.enlarged:
            self._triggers += triggers
            self._outcomes += outcomes

    def enlarge(self, pool: str) -> tuple[list[Trigger], list[Any]]:
        """Go back to the start. Returns all that there is to follow from there."""
        self._model = self._model.with_larger(pool)
        self._start()
        return self._triggers, self._outcomes

    def _start(self) -> None:
        self.machine = self._make(self._model)
        self.machine.reset(self._unit)
        if self._first:
            snapshots.restore(self.machine, self._first)
        self.machine.path.max_steps = NEVER

    def _mark(self) -> Callable[[], None]:
        """A function that comes back to this point."""
        saved = self.machine.save()
        return lambda: self.machine.restore(saved)

    def _go_to(self, steps: int) -> None:
        path = self.machine.path
        while path.steps < steps:
            path.pause_at = steps
            self.machine.operate(op.ADVANCE)


class LivePath:
    """`origin` is the time that transitions give for the model's own 0."""

    def __init__(self, structure: Structure, seed: int, origin: float = 0.0, unit: int = 0) -> None:
        def make(model: Model) -> Machine:
            own = structure if model is structure.model else Structure(model, structure.run)
            return Machine(Program(own, Columns(own), _Live()), seed)

        self._own = Follower(make, structure.model, None, unit)  # it follows only after a pool has grown
        self.structure, self.origin, self.machine = structure, origin, self._own.machine
        self.path = self.machine.path
        self.machine.callbacks.log = [] if structure.model.enlarged else None
        self._has_cycles = isinstance(structure.run, Regenerative)
        self.observers: list[Any] = []
        self.followers: list[Follower] = []
        self.details: Callable[[], dict[str, Any]] | None = None  # what followers add to a transition
        self.triggers: list[Trigger] = []
        self.was_triggered = self.is_stepping = self.is_watched = False

    def watch(self, is_watched: bool) -> None:
        self.is_watched = self.machine.work.is_watched = is_watched

    def add_followers(self, followers: Sequence[Follower]) -> None:
        self.followers = [*self.followers, *followers]
        self.machine.callbacks.log = []

    def drop_followers(self, followers: Sequence[Follower]) -> None:
        self.catch_up()
        self.followers = [other for other in self.followers if other not in followers]
        self.machine.callbacks.log = [] if self._keeps_history else None

    def catch_up(self) -> None:
        """Followers are moved only when they are read, so they cost the live path next to nothing."""
        callbacks = self.machine.callbacks
        triggers, outcomes = self.triggers, callbacks.log or []
        self.triggers, callbacks.log = [], [] if self._keeps_history else None
        self._own.remember(triggers, outcomes)
        for follower in self.followers:
            follower.follow(self.path.steps, triggers, outcomes)

    def step(self, **more: Any) -> Transition | None:
        """Take a step. If it is a transition and the path is watched, tell the observers, and return it."""
        callbacks, is_first = self.machine.callbacks, self.details and self.path.phase == UNSTARTED
        try:
            self._advance()
        except PoolFull as full:
            self.outgrow(full.pool)
            return self.step(**more)
        if callbacks.firing is None:
            if is_first and self.details:  # the first clocks are set by no transition
                self.details()
            return None
        (slot, time), callbacks.firing = callbacks.firing, None
        if self._has_cycles and self.path.phase == OPENING:
            self._advance()
        if self.details:
            more |= self.details()
        self._announce(transition := transition_of(self.machine, slot, self.origin + time, more), slot)
        return transition

    def trigger(self, slot: int, time: float) -> None:
        self.was_triggered = True
        if self._keeps_history:
            self.triggers.append((self.path.steps, *self.machine.layout.event_at(slot), time))
        self.path.ring_at(slot, time)
        self.step()
        self.finish_transition()

    def finish_transition(self) -> None:
        while self.path.phase != RUNNING:
            self.step()

    def outgrow(self, pool: str) -> None:
        """Take the path again on a larger model, up to the step that found `pool` full."""
        callbacks, self.path.steps = self.machine.callbacks, self.path.steps - 1
        if callbacks.log:
            del callbacks.log[self._outcomes_before :]
        self.catch_up()
        self._own.repeat(self.path.steps, *self._own.enlarge(pool))
        self._own.machine.path.max_steps = self.path.max_steps
        self.machine, self.path = self._own.machine, self._own.machine.path
        self.machine.use(Callbacks(self.machine.program))
        self.machine.callbacks.log = []
        self.watch(self.is_watched)

    @property
    def _keeps_history(self) -> bool:
        return bool(self.followers or self.structure.model.enlarged)

    def _announce(self, transition: Transition, slot: int) -> None:
        for observer in self.observers:
            observer.on_transition(transition)

    def _advance(self) -> None:
        self.is_stepping, self._outcomes_before = True, len(self.machine.callbacks.log or ())
        try:
            self.machine.operate(op.ADVANCE)
        finally:
            self.is_stepping = False
