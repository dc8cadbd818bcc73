"""Classical stochastic approximation: x ← Π(x - a_k g_k), where Π projects onto the allowed points.

Parameters are measured in their sizes at the start. The gains fall as a_k ∝ (k + A)^-0.602 and the
differences as c_k ∝ k^-0.101 (Spall 1998). The answer is the average of the later half of the iterates
(Polyak and Juditsky 1992).
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from gsmp.arguments import positive, whole
from gsmp.estimators.optimization.objective import Sample, Unusable
from gsmp.estimators.optimization.search import Algorithm, Search

_LONGEST_STEP = 0.25  # as a share of each parameter's size
_GAIN_DECAY, _DIFFERENCE_DECAY, _SAMPLE_GROWTH = 0.602, 0.101, 0.5
_STABILITY = 10  # Spall's A: the gains hardly fall during this many steps
_MEMORY = 0.9  # of the gradient's magnitude, from one step to the next


@dataclass(frozen=True)
class _Approximation(Algorithm):
    _: KW_ONLY
    gain: float | None = None
    steps: int = 200
    events: float | None = None

    _default_step: ClassVar[float] = 0.1

    def __post_init__(self) -> None:
        object.__setattr__(self, "steps", whole("steps", self.steps))
        for name in ("gain", "events"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))

    def _slope(self, iterates: _Iterates, point: np.ndarray, sample: Sample) -> tuple[float, np.ndarray]:
        """The objective at or around `point`, and its gradient in the scaled parameters."""
        raise NotImplementedError

    def __call__(self, search: Search) -> str:
        events = self.events or search.first_events
        point = search.begin("none" if isinstance(self, KieferWolfowitz) else search.method, events).point
        iterates, last_usable, last_move = _Iterates(search), point, np.zeros(len(point))
        magnitude, age = 0.0, 1  # a running mean of the gradient's norm, and the k of the gain
        while iterates.number < self.steps:
            iterates.number += 1
            if search.events_left <= 0:
                return search.out_of_events()
            # A ratio from a fixed number of cycles has a fixed bias, so the samples grow.
            sample = search.objective.fresh(events * iterates.number**_SAMPLE_GROWTH)
            try:
                value, slope = self._slope(iterates, point, sample)
            except Unusable:
                point = (point + last_usable) / 2
                continue
            # The largest component of the projected gradient, from a short step against it.
            steepest = np.abs(slope).max()
            short_step = iterates.project(point - 1e-3 * iterates.sizes * slope / (steepest or 1)) - point
            norm = (np.abs(short_step) / iterates.sizes).max() * 1e3 * steepest
            if self.gain:
                gain, age = self.gain, iterates.number
            else:
                # While the steps keep their direction the optimum is far off, so they must not shrink.
                has_reversed = bool(slope @ last_move > 0)
                gain = self._default_step / (magnitude or norm or 1.0)
                if has_reversed:
                    age += 1
                memory = _MEMORY if age > 2 else _MEMORY / 3
                magnitude = memory * magnitude + (1 - memory) * norm if magnitude else norm
            move = gain * ((1 + _STABILITY) / (age + _STABILITY)) ** _GAIN_DECAY * slope
            move = iterates.project(point - move * iterates.sizes) - point
            too_long_by = max(1.0, np.abs(move / iterates.sizes).max() / _LONGEST_STEP)
            last_usable, point = point, point + move / too_long_by
            last_move = move / iterates.sizes
            iterates.points.append(point)
            iterates.slopes.append(slope)
            search.report(iterates.average(), value, iterates.number / self.steps)
        return iterates.failure()


class _Iterates:
    def __init__(self, search: Search) -> None:
        self.search, self.number = search, 0
        region = search.region
        width = region.high - region.low
        # The sizes stay fixed, so a start near 0 must not make them tiny.
        self.sizes = np.maximum(region.sizes(search.point), np.where(np.isfinite(width), width / 4, 0))
        self.generator = np.random.default_rng(search.objective.study.seed)
        self.points: list[np.ndarray] = []
        self.slopes: list[np.ndarray] = []

    def project(self, point: np.ndarray) -> np.ndarray:
        return self.search.region.project(point, self.sizes)

    def average(self) -> np.ndarray:
        region = self.search.region
        return np.clip(np.mean(self.points[len(self.points) // 2 :], axis=0), region.low, region.high)

    def failure(self) -> str:
        points, slopes = (np.array(found[len(found) // 2 :]) for found in (self.points, self.slopes))
        if len(points) < 8:
            return "it made too few steps to tell"
        early, late = (half.mean(axis=0) for half in np.array_split(points, 2))
        if np.any(np.abs(late - early) > 2 * self.search.precision * self.search.region.sizes(late)):
            return "its iterates were still moving; give it more steps"
        # Gains that are too small leave the iterates at rest on a slope.
        mean, scale = slopes.mean(axis=0), 1e3 * np.abs(self.slopes).max() or 1.0
        projected = np.abs(self.project(late - self.sizes * mean / scale) - late) / self.sizes * scale
        if np.any(projected > 4 * slopes.std(axis=0).max() / np.sqrt(len(slopes)) + 1e-6 * scale):
            return "the gradient was not yet zero; give it a larger gain or more steps"
        return ""


@dataclass(frozen=True)
class RobbinsMonro(_Approximation):
    """Projected steps against the gradient of any method (Robbins and Monro 1951).

    `gain` is the first step for a gradient of 1; without it, steps follow the gradient's recent magnitude.
    The first of the `steps` runs about `events` events, and the k-th √k times as many.
    """

    def _slope(self, iterates: _Iterates, point: np.ndarray, sample: Sample) -> tuple[float, np.ndarray]:
        seen = iterates.search.objective.observe(point, sample)
        return seen.value, seen.slope * iterates.sizes


@dataclass(frozen=True)
class KieferWolfowitz(_Approximation):
    """As RobbinsMonro, on a central difference in each parameter (Kiefer and Wolfowitz 1952).

    The first moves each way by `difference` times the parameter's size, on common random numbers.
    """

    _: KW_ONLY
    difference: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        positive("difference", self.difference)

    def _directions(self, iterates: _Iterates) -> np.ndarray:
        return np.eye(len(iterates.sizes))

    def _slope(self, iterates: _Iterates, point: np.ndarray, sample: Sample) -> tuple[float, np.ndarray]:
        decay = iterates.number**-_DIFFERENCE_DECAY
        moves = self._directions(iterates) * iterates.sizes * self.difference * decay
        ends = np.array([[iterates.project(point + move), iterates.project(point - move)] for move in moves])
        values = np.array(
            [[iterates.search.objective.observe(end, sample).value for end in pair] for pair in ends]
        )
        # Projection bends the moves, so the gradient is fitted to those that were made.
        spans = (ends[:, 0] - ends[:, 1]) / iterates.sizes
        spans[np.abs(spans) < 1e-9] = 0
        slope = np.linalg.lstsq(spans, values[:, 0] - values[:, 1], rcond=1e-7)[0]
        return float(values.mean()), slope * len(point) / len(moves)


@dataclass(frozen=True)
class SPSA(KieferWolfowitz):
    """As KieferWolfowitz, with two runs a step, which move all parameters at random (Spall 1992)."""

    _default_step = 0.05

    def _directions(self, iterates: _Iterates) -> np.ndarray:
        return iterates.generator.choice([-1.0, 1.0], (1, len(iterates.sizes)))
