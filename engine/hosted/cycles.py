"""The timeouts that are pending where a program regenerates, which the new cycle draws again.

The old cycle keeps the whole score of each old sample, as the program may have done more with it than wait.
"""

from __future__ import annotations

import heapq
from typing import Any

from simpy.events import Condition, Timeout

from gsmp.engine.hosted.draws import Draws
from gsmp.engine.hosted.environment import Environment
from gsmp.engine.hosted.streams import Source, Stream
from gsmp.engine.hosted.traced import value_of
from gsmp.engine.memory.path import INF


class Delays:
    """Knows a timeout's law by the very object that was drawn for its delay."""

    def __init__(self, env: Environment, draws: Draws) -> None:
        self._env, self._draws = env, draws
        self._known: dict[int, tuple[Any, Stream, Source]] = {}
        self._pending: list[tuple[int, Stream, Source]] = []
        draws.listen(self._note)

    def find(self) -> str:
        """List the pending timeouts. Returns why one of them cannot be drawn again, if so."""
        now, found = value_of(self._env.now), []
        for position, (time, _, number, event) in enumerate(self._env.agenda):
            if not (isinstance(event, Timeout) and now < (due := value_of(time)) < INF and is_awaited(event)):
                continue
            delay = value_of(drawn := vars(event)["_delay"])
            is_new, known = now + delay == due, self._known.pop(id(drawn), None)
            if known and (is_new or known[2].family.memoryless):
                found.append(((known[1].label, known[2].values, number), position, known[1], known[2]))
            elif not is_new:
                law = f"`{known[2]}`" if known else f"{delay:.6g}"
                return f"a timeout of {law} runs on, and only one straight from an exponential law may"
        self._pending = [each[1:] for each in sorted(found, key=lambda each: each[0])]
        return ""

    def redraw(self) -> None:
        queue = self._env.agenda
        self._known.clear()
        for position, stream, source in self._pending:
            _, *rest, event = queue[position]
            delay = vars(event)["_delay"] = self._draws.redraw(stream, source)
            queue[position] = (self._env.now + delay, *rest, event)
        heapq.heapify(queue)

    def _note(self, stream: Stream, source: Source, x: Any) -> None:
        if source.family.kind == "continuous":  # small integers are shared objects
            self._known[id(x)] = (x, stream, source)


def is_awaited(event: Any) -> bool:
    """Whether anything may still come of `event`: not so once it has lost a race, or been interrupted."""
    if event.callbacks is None:
        return False
    owners = (getattr(callback, "__self__", None) for callback in event.callbacks)
    return not all(isinstance(owner, Condition) and owner.triggered for owner in owners)
