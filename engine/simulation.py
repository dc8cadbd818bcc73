"""A model as a process in a SimPy environment."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Generator
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, overload

from gsmp.engine import registers as r
from gsmp.engine.columns import Columns
from gsmp.engine.observers import Observer, Transition
from gsmp.engine.path import NEVER, Path, checked_seed
from gsmp.engine.program import Program
from gsmp.engine.recorder import Live
from gsmp.engine.runner import Stall
from gsmp.errors import ModelError, SimulationError, unknown
from gsmp.expressions import Functional, Quantile, Value, walk
from gsmp.model import Event, Model
from gsmp.runs import Regenerative, SteadyState
from gsmp.structure import Structure

if TYPE_CHECKING:
    import simpy

Watcher = TypeVar("Watcher", bound=Observer)
Handle = TypeVar("Handle", covariant=True)
Trigger = tuple[int, int, float]  # after how many steps, which clock, and when
_STEPS_BETWEEN_CHORES = 4096


class Estimator(Protocol[Handle]):
    def _attach(self, simulation: Simulation, wrt: Any, of: Any) -> Handle: ...


class Simulation:
    """Runs `model` in `env`, or in a new environment, beside any other processes. Call `env.run` to move it.

    The model's own `now` counts from the moment the simulation is made. The model's run is not used: the
    path goes on for as long as the environment does. `regenerate`, a condition or a `Regenerative`, cuts
    it into cycles, which the estimators other than IPA and the likelihood ratio need.
    """

    def __init__(
        self,
        model: Model,
        env: simpy.Environment | None = None,
        seed: int | None = None,
        *,
        regenerate: Regenerative | Value | str | None = None,
    ) -> None:
        import simpy

        if not isinstance(model, Model):
            raise ModelError(f"expected a gsmp.Model, got {type(model).__name__}")
        if env is not None and not isinstance(env, simpy.Environment):
            raise ModelError(f"env must be a simpy.Environment, got {env!r}")
        self.env = simpy.Environment() if env is None else env
        self.seed = checked_seed(seed)
        self._model = model.with_values()
        self._model.measures = {name: expr for name, expr in model.measures.items() if _has_long_run(expr)}
        self._run: Regenerative | SteadyState = SteadyState(1.0)
        if regenerate is not None:
            self._run = regenerate if isinstance(regenerate, Regenerative) else Regenerative(regenerate)
        structure = Structure(self._model, self._run)
        self._path = Path(Program(structure, Columns(structure), Live()), self.seed)
        self._path.I[r.MAX_STEPS] = getattr(self._run, "max_events", None) or NEVER
        self._origin = self.env.now
        self._observers: list[Any] = []
        self._followers: list[Any] = []
        self._waiting: dict[tuple[str, int | None], list[simpy.Event]] = defaultdict(list)
        self._triggers: list[Trigger] = []
        self._was_triggered = self._is_watched = self._is_stepping = False
        self._stall = Stall(self._path)
        self._step()
        self._process = self.env.process(self._live())

    @property
    def now(self) -> float:
        """The environment's time."""
        return self.env.now

    @property
    def state(self) -> dict[str, Any]:
        """A copy of the state, by name."""
        return self._path.state()

    @property
    def events(self) -> int:
        """How many transitions there have been."""
        return self._path.events

    def wait(self, event: Event | str, member: int | str | None = None) -> simpy.Event:
        """A SimPy event that succeeds, with the `Transition`, when `event` next fires."""
        found = self._event(event)
        waiter = self.env.event()
        self._waiting[found.name, None if member is None else _member(found, member)].append(waiter)
        self._update_watching()
        return waiter

    def trigger(self, event: Event | str, member: int | str | None = None) -> bool:
        """Fire an external event now. If its guard does not hold, nothing happens and this returns False."""
        found, path, layout = self._event(event), self._path, self._path.program.layout
        if found.clock is not None:
            raise ModelError(f"event {found.name!r} has a clock; only one declared without can be triggered")
        if self._is_stepping:
            raise SimulationError(
                f"event {found.name!r} cannot be triggered from inside a guard or an effect"
            )
        slot = layout.first_slots[layout.events.index(found)] + _member(found, member)
        self._finish_transition()
        if not path.I[layout.flags + r.CLOCK_FLAGS * slot + r.LAW]:
            return False
        time = max(path.F[r.NOW], min(self.env.now - self._origin, path.F[r.NEXT]))
        self._was_triggered = True
        if self._followers:
            self._triggers.append((path.I[r.STEPS], slot, time))
        path.ring_at(slot, time)
        self._step()
        self._finish_transition()
        if self.env.active_process is not self._process and self._process.is_alive:
            self._process.interrupt()
        return True

    @overload
    def attach(self, observer: Watcher) -> Watcher: ...
    @overload
    def attach(self, observer: Estimator[Handle], *, wrt: Any = None, of: Any = None) -> Handle: ...
    def attach(self, observer: Any, *, wrt: Any = None, of: Any = None) -> Any:
        """Start an observer, and return it. For a gradient method, what comes back has `result()`."""
        if hasattr(observer, "_attach") and not isinstance(observer, type):
            self._catch_up()
            self._followers.append(follower := observer._attach(self, wrt, of))
            self._path.hook.log = []
            return follower
        if isinstance(observer, type) or not callable(getattr(observer, "on_transition", None)):
            raise ModelError(
                f"attach needs a method such as gsmp.IPA(), or an object with on_transition; got {observer!r}"
            )
        self._observers = [*self._observers, observer]
        self._update_watching()
        return observer

    def detach(self, observer: Any) -> None:
        """Stop what `attach` returned. It keeps what it has seen."""
        if not any(observer is other for other in (*self._observers, *self._followers)):
            raise ModelError(f"{observer!r} is not attached; pass what attach returned")
        self._catch_up()
        self._observers = [other for other in self._observers if other is not observer]
        self._followers = [other for other in self._followers if other is not observer]
        self._path.hook.log = [] if self._followers else None
        self._update_watching()

    def _live(self) -> Generator[Any, None, None]:
        from simpy import Interrupt

        env, path, origin = self.env, self._path, self._origin
        F, I, G, W, V = path.F, path.I, path.G, path.W, path.V
        advance, timeout = path.program.entry.__globals__["advance"], env.timeout
        is_opaque, next_at, pause_at = path.program.structure.opaque, r.NEXT, r.PAUSE_AT
        while True:
            for _ in range(_STEPS_BETWEEN_CHORES):
                now, due = env.now, F[next_at] + origin
                if now + (delay := due - now) < due:  # SimPy adds it back, and must not come out early
                    delay = math.nextafter(delay, math.inf)
                try:
                    yield timeout(delay) if 0 <= delay < 1e308 else timeout(0) if delay < 0 else env.event()
                except Interrupt:
                    continue
                if self._is_watched or is_opaque:
                    self._step()
                else:
                    I[pause_at] += 1
                    if code := advance(F, I, G, W, V):
                        path.raise_for(code)
            self._stall.check()
            if self._triggers or path.hook.log:
                self._catch_up()

    def _step(self) -> None:
        path, I = self._path, self._path.I
        slot, events = I[r.SLOT], path.events
        I[r.PAUSE_AT], self._is_stepping = I[r.STEPS] + 1, True
        try:
            path.call(r.ADVANCE)
        finally:
            self._is_stepping = False
        if self._is_watched and path.events > events:
            self._announce(slot)

    def _finish_transition(self) -> None:
        while self._path.I[r.PHASE] != r.RUNNING:
            self._step()

    def _announce(self, slot: int) -> None:
        path = self._path
        event, member = path.program.layout.event_at(slot)
        names = list(path.program.structure.recorded)
        records, path.hook.records = path.hook.records or [], []
        waiters = self._waiting.pop((event.name, None), []) + self._waiting.pop((event.name, member), [])
        if not waiters and not self._observers:
            return
        transition = Transition(
            self._origin + path.F[r.NOW],
            event.name,
            event.members[member] if event.members else None,
            path.I[r.BRANCH] if event.branches else None,
            path.state(),
            tuple((names[number], value) for number, value, _ in records),
        )
        for waiter in waiters:
            waiter.succeed(transition)
        for observer in self._observers:
            observer.on_transition(transition)
        self._update_watching()

    def _update_watching(self) -> None:
        self._is_watched = bool(self._observers or self._waiting)
        self._path.hook.records = (self._path.hook.records or []) if self._is_watched else None

    def _catch_up(self) -> None:
        """Estimators follow on a path of their own, with the same random numbers, when they are read."""
        triggers, self._triggers = self._triggers, []
        outcomes = self._path.hook.log or []
        self._path.hook.log = [] if self._followers else None
        for follower in self._followers:
            follower._follow(self._path.I[r.STEPS], triggers, outcomes)

    def _event(self, event: Event | str) -> Event:
        name = getattr(event, "name", event)
        if not isinstance(name, str) or name not in self._model.events:
            raise ModelError(unknown("event", str(name), self._model.events))
        return self._model.events[name]


def _member(event: Event, member: int | str | None) -> int:
    if event.members is None and member is None:
        return 0
    if isinstance(member, str) and member in (event.members or ()):
        return (event.members or ()).index(member)
    if event.members is None or member is None or member not in range(event.size):
        raise ModelError(f"event {event.name!r} has no member {member!r}")
    return int(member)


def _has_long_run(measure: Any) -> bool:
    return not any(
        isinstance(e, Quantile) or (isinstance(e, Functional) and e.kind == "final") for e in walk(measure)
    )
