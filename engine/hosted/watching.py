"""Showing a program's events to observers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from simpy import Process

from gsmp.engine.hosted.path import ProgramPath
from gsmp.engine.hosted.streams import Source, Stream
from gsmp.engine.hosted.traced import value_of
from gsmp.engine.live.observers import ClockReading, Transition, is_detailed


class Watch:
    """Each SimPy event is a transition, named for the process that it resumes, or else for its class.

    The state is the levels, and the clocks `started` are the draws. Direction k of the path's tangents is
    that of the model's parameter k.
    """

    def __init__(self, path: ProgramPath, observers: Sequence[Any], replication: int | None = None) -> None:
        self.observers, self._path, self._replication = list(observers), path, replication
        self._records: list[tuple[str, float]] = []
        self._draws: list[tuple[Stream, Source, float]] = []
        path.tallies.listeners.append(lambda name, x: self._records.append((name, value_of(x))))
        path.draws.listen(lambda *drawn: self._draws.append(drawn))
        path.watchers.append(self._tell)

    def state(self) -> dict[str, Any]:
        return {name: value_of(read()) for name, read in self._path.tallies.levels.items()}

    def _tell(self, event: Any, callbacks: list[Any]) -> None:
        records, draws, self._records, self._draws = tuple(self._records), self._draws, [], []
        if not self.observers or self._path.unit < 0:
            return
        owners = (getattr(callback, "__self__", None) for callback in callbacks)
        name = next((owner.name for owner in owners if isinstance(owner, Process)), type(event).__name__)
        more: dict[str, Any] = {"replication": self._replication}
        if any(map(is_detailed, self.observers)):
            started, names = tuple(self._reading(*drawn) for drawn in draws), self._parameters()
            more |= {"started": started, "score": {p: sum(each.score[p] for each in started) for p in names}}
        transition = Transition(float(self._path.env.now), name, None, None, self.state(), records, **more)
        for observer in list(self.observers):
            observer.on_transition(transition)

    def _parameters(self) -> list[str]:
        return list(self._path.setting.structure.model.parameters)

    def _reading(self, stream: Stream, source: Source, x: float) -> ClockReading:
        path = self._path
        slopes = path.hooks.nodes.slopes(source.variate(x).score()).tolist()
        score = {
            name: slope if name in path.setting.traced and name not in path.ledger.leaks else math.nan
            for name, slope in zip(self._parameters(), slopes, strict=True)
        }
        arguments = dict(zip(source.family.arguments, source.values, strict=False))
        return ClockReading(stream.label, None, str(source), arguments, x, 0.0, score)
