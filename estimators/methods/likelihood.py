"""The likelihood ratio method (Glynn 1987): the measure times the score S, plus its direct derivative.

    S = sum of p'/p over the branches taken + sum of f'/f over the samples drawn          (his 6.2)

A clock that is cancelled at age a has f'/f replaced by -F'(a) / (1 - F(a)), its mean given that. Algorithm A
weights a unit's whole reward by its whole score; B weights each reward by the scores before it. On one long
path only those of the current window of events and of the one before count (his section 5).

A speed v leaves the times of events where they are, and moves the age A that a clock has at each. A ring has
the density v f(A), so it adds v'/v + A' (df/dx) / f; a clock that is paused or dropped adds -A' times its
hazard. A running clock is scored by the ring that is due, until its speed changes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np

from gsmp.arguments import whole
from gsmp.engine.memory.columns import ELAPSED, FIRST_INTEGRAL, SPARE
from gsmp.engine.memory.records import ELSEWHERE, Array
from gsmp.engine.memory.tangents import ZERO, Dual, Tangent
from gsmp.engine.memory.workspace import Workspace
from gsmp.engine.paths.machine import Machine
from gsmp.engine.step.hooks import Choice, Hooks
from gsmp.engine.step.samples import Variate
from gsmp.errors import ModelError
from gsmp.estimators.execution.study import Pass
from gsmp.estimators.methods.method import Observing, Plan, Reading
from gsmp.estimators.statistics import jackknife
from gsmp.estimators.statistics.measures import Batches
from gsmp.kernels import lowered
from gsmp.runs import Regenerative, SteadyState

_TOTAL_SCORE, _TIMED_SCORE = SPARE  # columns with mean zero, which make the baseline
_CONTROLLED_CLOCKS, _MOST_CONTROLS, _BATCHES_PER_CONTROL = 8, 32, 6
_SUSPECT_SCORE = 6.0  # standard errors
_STEP, _LEAST_SAMPLE = 1e-6, 1e-280


@lowered
def _density_slope(sample: Variate) -> float:
    """d log f / dx at the sample. For a smooth law a central difference has it to about nine digits."""
    family, x = sample.family, max(sample.value, _LEAST_SAMPLE)
    if family.memoryless:
        return -family.hazard(x, *sample.abc)
    step = _STEP * x
    return math.log(family.density(x + step, *sample.abc) / family.density(x - step, *sample.abc)) / (
        2 * step
    )


class Scores(Hooks):
    has_tangents = pools_samples = follows_speeds = True
    score: Tangent

    def on_sample(self, sample: Variate) -> None:
        self.score += sample.score()

    def on_branch(self, probability: Dual) -> None:
        self.score += probability.tangent / probability.value

    def on_cancel(self, sample: Variate, age: float) -> None:
        self.score += sample.survival_score(age) - sample.score()

    def on_due(self, sample: Variate, shift: Tangent, speed: Dual, sign: float) -> None:
        self.score += speed.tangent * (sign / speed.value) + shift * (sign * _density_slope(sample))

    def on_outlast(self, sample: Variate, age: Dual, speed: Dual, sign: float) -> None:
        if age.value > 0.0:  # at 0 a hazard may be infinite, and the age does not move
            self.score += age.tangent * (-sign * sample.family.hazard(age.value, *sample.abc))

    def weight(self) -> Tangent:
        return self.score

    def forget(self) -> None:
        self.score = ZERO


class AlgorithmA(Scores):
    closes_cycles = True

    def on_close(self) -> None:
        weight = self.weight()
        for column in self.work.tracked:
            cell = self.path.cells[column]
            cell.tangent += weight * cell.value
        self.path.cells[_TOTAL_SCORE].tangent = weight
        self.forget()


class AlgorithmB(Scores):
    longest_segment = 256
    weighted_time: Tangent  # the integral of the weight
    unit_start: float

    def __init__(self, terminates: bool) -> None:
        self.terminates = terminates

    def on_time(self, time: Dual, slot: int | None) -> Dual:
        self.weighted_time += self.weight() * (time.value - self.path.now.value)
        return time

    def time_weight(self) -> Tangent:
        return self.weighted_time

    def reward_tangent(self, reward: Dual) -> Tangent:
        return reward.tangent + self.weight() * reward.value

    def on_cycle_end(self) -> None:
        cells, now, weight = self.path.cells, self.path.now.value, self.weight()
        cells[_TOTAL_SCORE].tangent += weight
        cells[_TIMED_SCORE].tangent += weight * (now - self.unit_start)
        self.forget()
        self.unit_start = now

    def on_close(self) -> None:
        if self.terminates:
            self.on_cycle_end()
        self.path.cells[_TIMED_SCORE].tangent -= self.path.cells[ELAPSED].tangent


class _Windows(Workspace):
    lag: int


class WindowedB(AlgorithmB):
    """There is no baseline here: the ratio to the elapsed time centres the reward."""

    workspace = _Windows
    old_weight: Tangent  # what the window before this one gave
    window_end: int

    def __init__(self, lag: int) -> None:
        self.lag = lag

    @property
    def longest_segment(self) -> int:  # type: ignore[override]
        return max(1, self.lag // 4)

    def prepare(self, machine: Machine) -> None:
        machine.work.lag = self.lag

    def on_time(self, time: Dual, slot: int | None) -> Dual:
        time = super().on_time(time, slot)
        if self.path.steps >= self.window_end:
            self.window_end = self.path.steps + self.work.lag
            self.score -= self.old_weight
            self.old_weight = self.weight()
        return time

    def on_close(self) -> None:
        pass


class _Controls(Workspace):
    controls: Annotated[Array[float], ELSEWHERE]


class ControlledB(AlgorithmB):
    """Algorithm B with control variates for its baseline.

    Most of B's variance is an old score times rewards that later samples decide. So each clock, and each
    event's draws and branches, sums the score so far times its own innovation (a term of mean zero), times
    1 and times the level of each of `integrals`.
    """

    workspace = _Controls

    def __init__(self, integrals: Sequence[int]) -> None:
        self.terminates, self.integrals = False, tuple(integrals)

    def prepare(self, machine: Machine) -> None:
        machine.allocate(
            "controls", 2 * machine.layout.slots * (1 + len(self.integrals)) * machine.program.width
        )

    def collect(self, machine: Machine) -> dict[str, Any]:
        return {"tallies": machine.take("controls")}

    def on_sample(self, sample: Variate) -> None:
        scored = [k for k, has_score in enumerate(sample.family.has_score) if has_score]
        if scored:
            self._add(sample.slot is None, sample.family.score(scored[-1], sample.value, *sample.abc))
        super().on_sample(sample)

    def on_choice(self, choice: Choice) -> None:
        self._add(
            True, (1.0 if choice.taken == choice.first else 0.0) - choice.probability(choice.first).value
        )
        super().on_choice(choice)

    def _add(self, in_effect: bool, innovation: float) -> None:
        width, controls, score = self.nodes.width, self.work.controls, self.nodes.slopes(self.score)
        start = (1 + len(self.integrals)) * width * (2 * self.place.slot + in_effect)
        levels = [self.path.integrands[column - FIRST_INTEGRAL].level.value for column in self.integrals]
        for j in range(width):
            product = innovation * score[j]
            for k, term in enumerate([product, *(product * level for level in levels)]):
                controls[start + k * width + j] += term

    def usable(self, sums: np.ndarray, columns: Sequence[int], width: int) -> np.ndarray:
        """Those controls that bear on a measure of these columns, if the batches are enough to fit them."""
        levels = [0, *(k for k, column in enumerate(self.integrals, 1) if column in columns)]
        sums = sums.reshape(len(sums), -1, 1 + len(self.integrals), width)[:, :, levels]
        sums = sums.reshape(len(sums), -1, width)
        sums = sums[:, (sums != 0).any(axis=2).mean(axis=0) > 0.9]
        return sums if len(sums) >= _BATCHES_PER_CONTROL * sums.shape[1] else sums[:, :0]


@dataclass(frozen=True)
class LikelihoodRatio(Observing):
    """The likelihood ratio, or score function, method. It allows any jump, but only parameters of laws.

    `algorithm` is Glynn's A or B; a measure that is not a plain sum over a replication always takes A.
    `baseline` subtracts control variates, with coefficients fitted on other paths.
    `lag` is for a SteadyState run: each reward is weighted by the last `lag` to 2 `lag` events' scores.
    """

    _: KW_ONLY
    algorithm: Literal["A", "B"] = "B"
    baseline: bool = True
    lag: int | None = None

    name = "lr"
    cost, rank = 1.4, 2
    can_replay = True

    def __post_init__(self) -> None:
        if self.algorithm not in ("A", "B"):
            raise ModelError(f"algorithm must be 'A' or 'B', got {self.algorithm!r}")
        if self.lag is not None:
            object.__setattr__(self, "lag", whole("lag", self.lag))

    @property
    def shuns_cycles(self) -> bool:
        return self.lag is not None

    def with_hooks(self, plain: Pass, with_controls: bool = True) -> Pass:
        study, clocks = plain.study, plain.study.clocks
        if isinstance(study.run, SteadyState):
            return replace(plain, hooks=WindowedB(self.lag or 100 * clocks))
        if self.algorithm == "A" or any(column >= study.columns.first_outcome for column in plain.tracked):
            return replace(plain, hooks=AlgorithmA(), tracked=[*plain.tracked, _TOTAL_SCORE])
        has_cycles = isinstance(study.run, Regenerative)
        integrals = [k for k in plain.tracked if 0 <= k - FIRST_INTEGRAL < study.columns.integral_count]
        is_small = clocks <= _CONTROLLED_CLOCKS and 0 < plain.width * (1 + len(integrals)) <= _MOST_CONTROLS
        is_controlled = with_controls and self.baseline and is_small and has_cycles
        hooks = ControlledB(integrals) if is_controlled else AlgorithmB(terminates=not has_cycles)
        return replace(plain, hooks=hooks, tracked=[*plain.tracked, *SPARE])

    def read(self, plan: Plan, batches: Sequence[Batches], measure: str) -> Reading:
        reading, (found,), (task,) = super().read(plan, batches, measure), batches, plan.passes
        controls = found.sums["rows"][:, [k for k, column in enumerate(task.tracked) if column in SPARE]]
        if isinstance(task.hooks, ControlledB):
            more = task.hooks.usable(found.sums["tallies"], plan.study.columns.needed([measure]), task.width)
            controls = np.concatenate([controls, more], axis=1)
        if controls.size and self.baseline:
            reading.total = jackknife.controlled(reading.total, controls, found.sizes)
        if controls.size and len(found.sizes) >= 64:
            scores = controls[:, 0]
            suspect = np.abs(scores.sum(axis=0)) > _SUSPECT_SCORE * np.sqrt((scores**2).sum(axis=0))
            reading.doubts = {
                name: "the mean score is far from zero, so a law's density does not match its samples"
                for name, is_suspect in zip(plan.wrt, suspect, strict=True)
                if is_suspect
            }
        return reading
