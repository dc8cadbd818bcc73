"""Watching a Simulation from Python, one transition at a time."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import Any

from gsmp.arguments import whole


@dataclass(frozen=True)
class Transition:
    """One firing: `state` is the state after it, and `records` holds (name, value) in the order recorded.

    `member` is the label of a family's member, and `branch` counts from 0; each is None where there is none.
    """

    time: float
    event: str
    member: str | None
    branch: int | None
    state: dict[str, Any]
    records: tuple[tuple[str, float], ...]


class Observer:
    """The base of a user's own observer, which `Simulation.attach` takes."""

    def on_transition(self, transition: Transition) -> None:
        """Called after each transition, once the clocks are set."""
        raise NotImplementedError


class Trace(Observer):
    """Keeps the transitions: all of them, or the `last` so many."""

    def __init__(self, last: int | None = None) -> None:
        self._kept: deque[Transition] = deque(maxlen=None if last is None else whole("last", last))

    @property
    def transitions(self) -> list[Transition]:
        return list(self._kept)

    def on_transition(self, transition: Transition) -> None:
        self._kept.append(transition)
