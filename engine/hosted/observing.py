"""An estimator's hooks, run as the plain Python that they are."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import repeat
from types import SimpleNamespace
from typing import Any

import numpy as np

from gsmp.engine.hosted.vectors import at_once
from gsmp.engine.memory.records import Location, placed, size_of
from gsmp.engine.memory.tangents import ZERO, Dual, Tangent, is_zero, node_of
from gsmp.engine.step.hooks import Hooks
from gsmp.engine.step.samples import LawKind
from gsmp.errors import SimulationError
from gsmp.laws.base import Family

_FEW_SAMPLES = 100


class Cell:
    value = 0.0
    tangent = ZERO


class Arrays:
    """The space and the nodes of hooks that have no buffers: a node is an array of its own."""

    def __init__(self, width: int) -> None:
        self.width = width

    def new(self) -> np.ndarray:
        return np.zeros(self.width)

    def slopes(self, tangent: Tangent) -> np.ndarray:
        return self.new() if is_zero(tangent) else node_of(tangent)

    def _itself(self, thing: Any) -> Any:
        return thing

    row = node = tangent = _itself

    def fault(self, cause: str, *details: float) -> SimulationError:
        return SimulationError(cause.format(*(f"{x:g}" for x in details)))


def attached(hooks: Hooks, cells: Sequence[Cell], tracked: Sequence[int], width: int) -> Any:
    """A copy of `hooks` with its fields at zero, and with as much of a path as hooks look at."""
    arrays: Any = Arrays(width)
    reals, ints = size_of(type(hooks))
    own: Any = placed(hooks, Location(arrays, [0.0] * reals, [0] * ints, [ZERO] * reals, True))
    own.path = SimpleNamespace(cells=cells, now=Dual(0.0), steps=0, ends_at_ring=True)
    own.work = SimpleNamespace(tracked=tracked, width=width)
    own.nodes = own.place = arrays
    own.prepare(own)
    return own


@lru_cache(maxsize=256)
def kind_of(family: Family, is_pooled: bool = False) -> LawKind:
    """A pooled variate's value is a list of samples from one law, and its score is the sum of theirs."""
    score = partial(_summed, family.score) if is_pooled else family.score
    return LawKind(replace(family, score=score, compiles=True), (True,) * len(family.arguments), 0)


def _summed(score: Callable[..., float], k: int, samples: list[float], *arguments: float) -> float:
    if len(samples) > _FEW_SAMPLES and (scores := at_once(score, (k,), samples, arguments)) is not None:
        return float(scores.sum())
    return sum(map(score, repeat(k), samples, *map(repeat, arguments)))
