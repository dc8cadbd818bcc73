"""The likelihood ratio method (Glynn 1987): the measure times the score S, plus its direct derivative.

S sums d log f / dθ over every branch, clock and draw, as in Glynn's (6.2). Algorithm A weights a unit's
whole reward by its whole score; B weights each reward by the scores before it. A clock that never rings
has its score replaced by that of surviving to its age. On one long path only recent scores count: those
of the current window of events and of the one before (Glynn's section 5).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal

import numpy as np

from gsmp.arguments import whole
from gsmp.engine import registers as r
from gsmp.engine.columns import ELAPSED, FIRST_INTEGRAL, SPARE
from gsmp.engine.primitives import floats
from gsmp.engine.recorder import Recorder, Sample
from gsmp.engine.source import Val
from gsmp.engine.writer import Writer
from gsmp.errors import ModelError
from gsmp.estimators.methods.method import Pass, Plan, Reading, Watching
from gsmp.estimators.statistics import jackknife
from gsmp.estimators.statistics.measures import Batches
from gsmp.laws import numerics
from gsmp.runs import Regenerative, SteadyState, Terminating

# The recorder's cells: the score, its integral over time, and the last window's share of the score.
SCORE, SCORE_TIME, OLD_SCORE, MARK = range(r.OWN, r.OWN + 4)
_TOTAL_SCORE, _TIMED_SCORE = SPARE  # sums with mean zero, which make the baseline
_SCORE = f"G[{SCORE}]"
_STEADIED_CLOCKS, _STEADIED_SUMS, _BATCHES_PER_CONTROL = 8, 32, 6
_SUSPECT_SCORE = 6.0  # standard errors


class Scores(Recorder):
    """Algorithm A."""

    derivatives = True
    wants_cancels = True
    per_cycle = True

    def on_sample(self, w: Writer, sample: Sample) -> None:
        w.add_to(
            SCORE,
            *((node, w.call(sample.family.score, k, sample.x, sample.abc)) for k, node in _scored(sample)),
        )

    def on_choice(self, w: Writer, probability: Val) -> None:
        w.add_to(SCORE, (probability.node, f"1.0 / {probability.code}"))

    def on_cancel(self, w: Writer, sample: Sample, age: str) -> None:
        family = sample.family
        if family.kind != "continuous" or not _scored(sample):
            return
        survival = w.variable(w.call(family.survival, age, sample.abc))
        born = w.offset(w.layout.flags + r.BORN, r.CLOCK_FLAGS, sample.slot or "0")
        with w.block(
            f"if {survival} > {numerics.TINY} and I[{born}] > I[{r.UNIT_STEP}]"
        ):  # not of a past cycle
            for k, node in _scored(sample):
                kept = f"-{w.call(family.cdf_slope, k, age, sample.abc)} / {survival}"
                w.add_to(SCORE, (node, f"{kept} - {w.call(family.score, k, sample.x, sample.abc)}"))

    def on_close(self, w: Writer) -> None:
        cells = w.layout.cells
        with w.block(f"for row in range(V[{r.TRACKED}])"):
            w.line(f"k = {cells} + V[V[{r.TRACKED_AT}] + row]")
            w.add_to("k", (_SCORE, "F[k]"))
        w.line(f"G[{cells + _TOTAL_SCORE}] = {_SCORE}", f"{_SCORE} = 0")


class RunningScores(Scores):
    """Algorithm B."""

    per_cycle = False
    weight = SCORE_TIME

    def on_begin(self, w: Writer) -> None:
        w.line(f"F[{MARK}] = 0.0")

    def on_time(self, w: Writer, time: Val) -> Val:
        w.add_to(SCORE_TIME, (_SCORE, f"{time.code} - F[{r.NOW}]"))
        return time

    def on_reward(self, w: Writer, value: Val) -> Val:
        return replace(value, node=w.link((value.node, "1.0"), (_SCORE, value.code)))

    def on_cycle_end(self, w: Writer) -> None:
        w.add_to(w.layout.cells + _TOTAL_SCORE, (_SCORE, "1.0"))
        w.add_to(w.layout.cells + _TIMED_SCORE, (_SCORE, f"F[{r.NOW}] - F[{MARK}]"))
        w.line(f"{_SCORE} = 0", f"F[{MARK}] = F[{r.NOW}]")

    def on_close(self, w: Writer) -> None:
        if isinstance(w.structure.run, Terminating):
            self.on_cycle_end(w)
        w.add_to(w.layout.cells + _TIMED_SCORE, (f"G[{w.layout.cells + ELAPSED}]", "-1.0"))


class SteadiedScores(RunningScores):
    """Algorithm B, with more sums of mean zero for its baseline.

    Most of B's noise is an old score times rewards that later luck brings. So each clock, and each event's
    draws and branches, sums the score so far times its own surprise, times 1 and times each level.
    """

    def __init__(self, integrals: Sequence[int], sources: int, width: int) -> None:
        self.integrals, self.width = list(integrals), width
        self.tallies = sources * (1 + len(integrals)) * width

    def on_sample(self, w: Writer, sample: Sample) -> None:
        if scored := [k for k, has_score in enumerate(sample.family.has_score) if has_score]:
            surprise = w.call(sample.family.score, scored[-1], sample.x, sample.abc)
            self._tally(w, sample.slot is None, surprise)
        super().on_sample(w, sample)

    def on_luck(self, w: Writer, surprise: str) -> None:
        self._tally(w, True, surprise)

    def _tally(self, w: Writer, in_effect: bool, surprise: str) -> None:
        size = (1 + len(self.integrals)) * self.width
        sums, at = (
            w.variable(w.call(floats, f"V[{r.BUFFERS}]")),
            w.variable(f"{size} * (2 * {w.slot} + {int(in_effect)})"),
        )
        luck = w.variable(surprise)
        with w.block(f"for j in range({self.width})"):
            product = w.variable(f"{luck} * W[{_SCORE} + j]")
            w.line(f"{sums}[{at} + j] += {product}")
            for k, column in enumerate(self.integrals, 1):
                level = f"F[{w.layout.levels + 2 * (column - FIRST_INTEGRAL)}]"
                w.line(f"{sums}[{at} + {k * self.width} + j] += {product} * {level}")

    def controls(self, tallies: np.ndarray, columns: Sequence[int]) -> np.ndarray:
        """Those sums that bear on a measure of these columns, and that the batches are enough to fit."""
        levels = [0, *(k for k, column in enumerate(self.integrals, 1) if column in columns)]
        sums = tallies.reshape(len(tallies), -1, 1 + len(self.integrals), self.width)[:, :, levels]
        sums = sums.reshape(len(tallies), -1, self.width)
        sums = sums[:, (sums != 0).any(axis=2).mean(axis=0) > 0.9]
        return sums if len(sums) >= _BATCHES_PER_CONTROL * sums.shape[1] else sums[:, :0]


class WindowedScores(RunningScores):
    def __init__(self, lag: int) -> None:
        self.lag = lag

    def on_time(self, w: Writer, time: Val) -> Val:
        super().on_time(w, time)
        with w.block(f"if steps >= F[{MARK}]"):
            w.line(f"F[{MARK}] = float(steps + V[{w.statics.add_integers([self.lag])}])")
            w.add_to(SCORE, (f"G[{OLD_SCORE}]", "-1.0"))
            w.line(f"G[{OLD_SCORE}] = {_SCORE}")
        return time

    def on_close(self, w: Writer) -> None:
        """There is no baseline here: the ratio to the elapsed time centres the reward."""


def _scored(sample: Sample) -> list[tuple[int, str]]:
    return [
        (k, value.node)
        for k, value in enumerate(sample.arguments)
        if value.node and sample.family.has_score[k]
    ]


@dataclass(frozen=True)
class LikelihoodRatio(Watching):
    """The likelihood ratio, or score function, method. It allows any jump, but only parameters of laws.

    `algorithm` is Glynn's A or B; a measure that is not a plain sum over a replication always takes A.
    `baseline` subtracts the best multiples of sums with mean zero, fitted on other paths.
    `lag` is for a SteadyState run: each reward is weighted by the last `lag` to 2 `lag` events' scores.
    """

    _: KW_ONLY
    algorithm: Literal["A", "B"] = "B"
    baseline: bool = True
    lag: int | None = None

    _name = "lr"
    _cost = 1.4

    def __post_init__(self) -> None:
        if self.algorithm not in ("A", "B"):
            raise ModelError(f"algorithm must be 'A' or 'B', got {self.algorithm!r}")
        if self.lag is not None:
            object.__setattr__(self, "lag", whole("lag", self.lag))

    def _pass(self, plain: Pass, of: Sequence[str]) -> Pass:
        study = plain.study
        clocks = sum(event.size for event in study.model.events.values())
        if isinstance(study.run, SteadyState):
            return replace(plain, recorder=WindowedScores(self.lag or 100 * clocks))
        if self.algorithm == "A" or any(column >= study.columns.first_outcome for column in plain.tracked):
            return replace(plain, recorder=Scores(), tracked=[*plain.tracked, _TOTAL_SCORE])
        integrals = [k for k in plain.tracked if 0 <= k - FIRST_INTEGRAL < study.columns.integral_count]
        is_small = clocks <= _STEADIED_CLOCKS and 0 < plain.width * (1 + len(integrals)) <= _STEADIED_SUMS
        is_steadied = self.baseline and is_small and isinstance(study.run, Regenerative)
        recorder = SteadiedScores(integrals, 2 * clocks, plain.width) if is_steadied else RunningScores()
        return replace(plain, recorder=recorder, tracked=[*plain.tracked, *SPARE])

    def _read(self, plan: Plan, batches: Sequence[Batches], measure: str) -> Reading:
        reading, found = super()._read(plan, batches, measure), batches[0]
        controls = found.sums["rows"][
            :, [k for k, column in enumerate(plan.passes[0].tracked) if column in SPARE]
        ]
        if isinstance(recorder := plan.passes[0].recorder, SteadiedScores):
            more = recorder.controls(found.sums["tallies"], plan.study.columns.needed([measure]))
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
