"""A live path as a process in a SimPy environment."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Generator
from typing import Any

import simpy

from gsmp.engine.live.observers import Transition
from gsmp.engine.live.path import LivePath
from gsmp.engine.memory.path import NEVER
from gsmp.engine.paths.runner import Stall
from gsmp.structure import Structure

_STEPS_BETWEEN_CHORES = 4096
_LAST = simpy.events.NORMAL + 1  # a priority


class ModelProcess(LivePath):
    def __init__(self, structure: Structure, seed: int, env: simpy.Environment) -> None:
        super().__init__(structure, seed, env.now)
        self.env = env
        self.path.max_steps = getattr(structure.run, "max_events", None) or NEVER
        self._waiting: dict[tuple[str, int | None], list[simpy.Event]] = defaultdict(list)
        self._has_woken = False
        self._alarms: list[tuple[float, simpy.Event]] = []  # that a trigger cut short; the earliest is last
        self.step()
        self._process = env.process(self._live())

    def wait(self, event: str, member: int | None) -> simpy.Event:
        self._waiting[event, member].append(waiter := self.env.event())
        self.update_watching()
        return waiter

    def fire_now(self, slot: int) -> bool:
        """Fire an external event, if it is active."""
        path = self.path
        self.finish_transition()
        if not path.clocks[slot].law:
            return False
        self.trigger(slot, max(path.now.value, min(self.env.now - self.origin, path.next_due)))
        if self.env.active_process is not self._process and self._process.is_alive:
            self._process.interrupt()
        return True

    def update_watching(self) -> None:
        self.watch(bool(self.observers or self._waiting))

    def _live(self) -> Generator[Any, None, None]:
        env, machine, origin, alarms = self.env, self.machine, self.origin, self._alarms
        step, (F, I, G, W, V), timeout = machine.program.machine.entry, machine.buffers, env.timeout
        is_opaque, stall, due = self.structure.opaque, Stall(machine), self.path.next_due + origin
        while True:
            for _ in range(_STEPS_BETWEEN_CHORES):
                now = env.now
                if now + (delay := due - now) < due:  # SimPy adds it back, and must not come out early
                    delay = math.nextafter(delay, math.inf)
                is_plain = 0 <= delay < 1e308 and not (alarms or self._has_woken)
                alarm, rings_at = (timeout(delay), due) if is_plain else self._alarm(due, delay)
                try:
                    yield alarm
                except simpy.Interrupt:
                    if env.now < rings_at < math.inf:
                        alarms.append((rings_at, alarm))
                    due = self.path.next_due + origin
                    continue
                if rings_at < due:
                    continue
                if self.is_watched or is_opaque:
                    self.step()
                    due = self.path.next_due + origin
                elif (due := step(0, F, I, G, W, V)) < 0:
                    machine.raise_fault()
                else:
                    due += origin
            stall.check()
            if self.triggers or machine.callbacks.log:
                self.catch_up()

    def _alarm(self, due: float, delay: float) -> tuple[simpy.Event, float]:
        """An event that comes at `due` or before, and when it comes."""
        has_woken, self._has_woken = self._has_woken, False
        if has_woken and delay <= 0:  # those that were woken must first get to wait again
            return _Timeout(self.env, _LAST), due
        while (
            self._alarms and self._alarms[-1][0] <= due
        ):  # SimPy cannot cancel a timeout, so it serves again
            rings_at, alarm = self._alarms.pop()
            if not alarm.processed:
                return alarm, rings_at
        return self.env.timeout(max(delay, 0)) if delay < 1e308 else self.env.event(), due

    def _announce(self, transition: Transition, slot: int) -> None:
        event, member = self.machine.layout.event_at(slot)
        for waiter in self._waiting.pop((event.name, None), []) + self._waiting.pop((event.name, member), []):
            waiter.succeed(transition)
            self._has_woken = True
        super()._announce(transition, slot)
        self.update_watching()


class _Timeout(simpy.Event):
    """A timeout of no length, with a priority."""

    def __init__(self, env: simpy.Environment, priority: Any) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, priority)
