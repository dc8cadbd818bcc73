"""How a path can go wrong, and the words for it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gsmp.engine.memory.layout import Layout
from gsmp.engine.memory.path import Path
from gsmp.errors import PoolFull
from gsmp.runs import Regenerative

Cause = (
    str | Callable[[list[float], dict[str, Any]], str]
)  # text with a {} for each detail, or from the state


@dataclass(frozen=True)
class Scene:
    """What is known once a fault has stopped `path`."""

    path: Path
    layout: Layout
    member: int
    details: list[float]
    is_fork: bool


@dataclass(frozen=True)
class InModel:
    """A fault at a place in the model, which `place` names given the member."""

    place: Callable[[int], str]
    cause: Cause
    detail_count: int

    @property
    def summary(self) -> str:
        return self.cause if isinstance(self.cause, str) else self.place(0)

    def __call__(self, scene: Scene) -> str:
        if isinstance(self.cause, str):
            words = self.cause
            # From the right, and without str.format: the text may quote a user's braces.
            for value in reversed(scene.details[: self.detail_count]):
                before, _, after = words.rpartition("{}")
                words = f"{before}{value:.10g}{after}"
        else:
            words = self.cause(scene.details, scene.layout.state(scene.path))
        where = "on a path forked near time" if scene.is_fork else "at time"
        return f"{self.place(scene.member)}: {words} ({where} {scene.path.now.value:.6g})"


@dataclass(frozen=True)
class FullPool:
    summary: str  # its name

    def __call__(self, scene: Scene) -> str:
        raise PoolFull(self.summary)


def old_clock(scene: Scene) -> str:
    return (
        f"regenerate: this is no regeneration, because the clock of {scene.layout.label(scene.member)!r} "
        "is already running there, and is not exponential with the rate of a new one; "
        "end cycles at an event after which every such clock is new"
    )


def no_event(scene: Scene) -> str:
    has_cycles = isinstance(scene.layout.structure.run, Regenerative)
    goal = "never regenerates" if has_cycles else "has no steady state"
    return f"the model {goal}: after time {scene.path.now.value:.6g} no event can fire"


def too_many_events(scene: Scene) -> str:
    limit = f"more than {scene.path.max_steps:,} events (max_events)"
    path, layout = scene.path, scene.layout
    for slot in range(layout.slots):
        if path.due_time(slot) == path.now.value:
            limit += (
                f", and may be stuck at {path.now.value:.6g}, "
                f"where {layout.label(slot)!r} fires without time moving"
            )
            break
    if isinstance(scene.layout.structure.run, Regenerative):
        return (
            f"the model did not regenerate in {limit}: it may be unstable, or the `regenerate` "
            "condition may be rare or impossible"
        )
    return f"a replication lasted {limit}: give the run a horizon, or a `stop` that comes true"
