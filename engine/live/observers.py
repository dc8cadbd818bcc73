"""Observing a path from Python, one transition at a time."""

from __future__ import annotations

from collections import deque
from dataclasses import KW_ONLY, dataclass
from typing import Any

from gsmp.arguments import whole


@dataclass(frozen=True)
class ClockReading:
    """A clock that a transition set or cancelled, at the `age` that it had then.

    `law` is as the model has it, and `arguments` are those that `sample` was drawn with. `score` is the
    derivative of the sample's log density in each parameter, and NaN where there is none.
    """

    event: str
    member: str | None
    law: str
    arguments: dict[str, float]
    sample: float
    age: float
    score: dict[str, float]


@dataclass(frozen=True)
class Transition:
    """One firing: `state` is the state after it, and `records` holds (name, value) in the order recorded.

    `member` is the label of a family's member, and `branch` and `replication` count from 0; each is None
    where there is none. The fields after those are None unless an observer is `detailed`. `probability` is
    the branch's. `score` sums those of the branch, the draws and the clocks `started`, and `time_derivative`
    is IPA's; both are by parameter.
    """

    time: float
    event: str
    member: str | None
    branch: int | None
    state: dict[str, Any]
    records: tuple[tuple[str, float], ...]
    _: KW_ONLY
    replication: int | None = None
    started: tuple[ClockReading, ...] | None = None
    cancelled: tuple[ClockReading, ...] | None = None
    probability: float | None = None
    score: dict[str, float] | None = None
    time_derivative: dict[str, float] | None = None


class Observer:
    """The base of a user's own observer. One that is `detailed` sees clocks, scores and derivatives too."""

    detailed = False

    def on_transition(self, transition: Transition) -> None:
        """Called after each transition, once the clocks are set."""
        raise NotImplementedError


class Trace(Observer):
    """Keeps the transitions: all of them, or the `last` so many."""

    def __init__(self, last: int | None = None, *, detailed: bool = False) -> None:
        self._kept: deque[Transition] = deque(maxlen=None if last is None else whole("last", last))
        self.detailed = detailed

    @property
    def transitions(self) -> list[Transition]:
        return list(self._kept)

    def on_transition(self, transition: Transition) -> None:
        self._kept.append(transition)


def is_observer(thing: Any) -> bool:
    return not isinstance(thing, type) and callable(getattr(thing, "on_transition", None))


def is_detailed(observer: Any) -> bool:
    return getattr(observer, "detailed", False) is True
