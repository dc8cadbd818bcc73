"""A live path as a process in a SimPy environment."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Generator
from typing import Any

import simpy
from simpy import Interrupt

from gsmp.engine.live.observers import Transition
from gsmp.engine.live.path import LivePath
from gsmp.engine.memory.path import NEVER
from gsmp.engine.paths.runner import Stall
from gsmp.errors import PoolFull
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
        self.finish_transition()
        path = self.path
        if not path.clocks[slot].law:
            return False
        self.trigger(slot, max(path.now.value, min(self.env.now - self.origin, path.next_due)))
        if self.env.active_process is not self._process and self._process.is_alive:
            self._process.interrupt()
        return True

    def update_watching(self) -> None:
        if self.is_watched != bool(self.observers or self._waiting):
            self.watch(not self.is_watched)

    def _live(self) -> Generator[Any, None, None]:
        """The common case is one call of lowered code and one timeout for each event."""
        env, origin, alarms, timeout = self.env, self.origin, self._alarms, self.env.timeout
        stall, is_opaque = Stall(self.machine), self.structure.opaque
        while True:
            machine, due = self.machine, self.path.next_due + origin
            step, (F, I, G, W, V) = machine.program.machine.entry, machine.buffers
            for _ in range(_STEPS_BETWEEN_CHORES):
                now = env.now
                if now + (delay := due - now) < due:  # SimPy adds it back, and must not come out early
                    delay = math.nextafter(delay, math.inf)
                if 0 <= delay < 1e308 and not (alarms or self._has_woken):
                    alarm: simpy.Event = timeout(delay)
                    rings_at = due
                else:
                    alarm, rings_at = self._alarm(due, delay)
                try:
                    yield alarm
                except Interrupt:
                    if env.now < rings_at < math.inf:
                        alarms.append((rings_at, alarm))
                    break
                if rings_at < due:
                    continue
                if self.is_watched or is_opaque:
                    self.step()
                    due = self.path.next_due + origin
                    if machine is not self.machine:
                        break
                elif (due := step(0, F, I, G, W, V)) >= 0:
                    due += origin
                else:
                    self._handle_fault()
                    break
            if len(self.triggers) + len(self.machine.callbacks.log or ()) > _STEPS_BETWEEN_CHORES:
                self.catch_up()
            stall = stall if machine is self.machine else Stall(self.machine)
            stall.check()

    def _handle_fault(self) -> None:
        try:
            self.machine.raise_fault()
        except PoolFull as full:
            self.outgrow(full.pool)
            self.step()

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
        if self._waiting:
            event, member = self.machine.layout.event_at(slot)
            for waiter in self._waiting.pop((event.name, None), []) + self._waiting.pop(
                (event.name, member), []
            ):
                waiter.succeed(transition)
                self._has_woken = True
            self.update_watching()
        super()._announce(transition, slot)


class _Timeout(simpy.Event):
    """A timeout of no length, with a priority."""

    def __init__(self, env: simpy.Environment, priority: Any) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, priority)
