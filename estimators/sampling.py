"""Running a design: to its count or horizon, or on to a precision."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gsmp.engine.runner import Sums
from gsmp.estimators import cautions, steady
from gsmp.estimators.blocks import Work, added, cut, stacked
from gsmp.estimators.results import Estimate, Result
from gsmp.estimators.summary import Design, Summary
from gsmp.runs import Regenerative, SteadyState, Terminating

_BATCHES, _FEWEST_BATCHES, _SLICES = 256, 32, 512
_MOST_SUMS = 2e7  # numbers held, over all batches
_FIRST_ROUND = 4096  # units, when running to a precision
_MOST_EVENTS = {True: 4e9, False: 4e7}  # for a precision, by whether the loop is compiled


@dataclass(frozen=True)
class Options:
    engine: str = "auto"
    workers: int = 1
    precision: float | None = None
    confidence: float = 0.95
    progress: Callable[[float], None] | None = None
    batches: int = _BATCHES


def sample(design: Design, options: Options, warnings: Sequence[str] = ()) -> Result:
    kind = _LongPath if isinstance(design.study.run, SteadyState) else _Units
    sampler = kind(design, options, list(warnings))
    growth = 1.0
    while True:
        try:
            sampler.extend(growth)
        except KeyboardInterrupt:
            if not sampler.has_estimate():
                raise
            sampler.warnings.append("interrupted: this is the estimate so far")
            return sampler.result(partial=True)
        result = sampler.result()
        if options.precision is None or (excess := _excess(result, design, options.precision)) <= 1:
            return result
        growth = min(
            max(1.1 * excess**2 - 1, 0.25),
            15.0,
            _MOST_EVENTS[sampler.work.compiled] / max(result.events, 1) - 1,
        )
        if growth < 0.25 or result.events == 0:
            missed = f"the precision {options.precision:g} was not reached in {result.events:,} events"
            return replace(result, warnings=[*result.warnings, missed])


def _excess(result: Result, design: Design, precision: float) -> float:
    """The widest interval, against the width asked for. No derivative counts as below an elasticity of 0.1."""
    headline = (
        {name for plan in design.plans for name in plan.of} or design.study.model._headline or result.measures
    )
    ratios = [0.0]
    for measure in (result[name] for name in headline):
        sizes: list[tuple[Estimate, float]] = [(measure, abs(measure.value))]
        for name, found in measure.gradient.items():
            sizes.append(
                (found, max(abs(found.value), abs(measure.value) / (10 * abs(result.parameters[name]) or 10)))
            )
        for number, size in sizes:
            if number.stderr > 0:
                ratios.append((number.ci[1] - number.ci[0]) / 2 / (precision * size) if size else math.inf)
    return max(ratios)


class _Sampler:
    def __init__(self, design: Design, options: Options, warnings: list[str]) -> None:
        self.design, self.options, self.warnings = design, options, warnings
        self.work = Work(design.passes, options.engine, options.workers)
        self.events = design.events
        self.size = sum(task.study.columns.size + len(task.tracked) * len(task.wrt) for task in design.passes)

    def _count(self, found: Sequence[Sums], share: float) -> None:
        self.events += int(sum(sums["events"] + sums.get("fork_events", 0) for sums in found))
        if self.options.progress:
            self.options.progress(share)

    def _summarise(
        self, sums: Sequence[Sums], warnings: Sequence[str], run: dict[str, Any], partial: bool
    ) -> Result:
        engine = "compiled" if self.work.compiled else "simpy"
        summary = Summary(self.design, sums, self.options.confidence)
        return summary.result(warnings, events=self.events, run=run, engine=engine, partial=partial)


class _Units(_Sampler):
    """Replications or cycles. Each round adds one block to every batch."""

    def __init__(self, design: Design, options: Options, warnings: list[str]) -> None:
        super().__init__(design, options, warnings)
        run = design.study.run
        assert not isinstance(run, SteadyState)
        self.asked = run.cycles if isinstance(run, Regenerative) else run.replications
        if options.precision is not None:
            self.asked = _FIRST_ROUND
        self.pieces = min(self.asked, options.batches, max(_FEWEST_BATCHES, int(_MOST_SUMS / self.size)))
        self.planned = 0
        self.batches: dict[int, list[Sums]] = {}

    def extend(self, growth: float) -> None:
        count = math.ceil(growth * self.planned) if self.planned else self.asked
        blocks = cut(self.planned, count, self.pieces)
        self.planned += count
        places = {block: k for k, block in enumerate(blocks)}
        for done, (block, found) in enumerate(self.work.blocks(blocks), 1):
            earlier = self.batches.get(places[block])
            self.batches[places[block]] = found if earlier is None else list(map(added, earlier, found))
            self._count(found, done / len(blocks))

    def has_estimate(self) -> bool:
        return len(self.batches) > 1

    def result(self, partial: bool = False) -> Result:
        sums = [
            stacked(column) for column in zip(*(self.batches[k] for k in sorted(self.batches)), strict=True)
        ]
        run, units = self.design.study.run, int(sums[0]["units"].sum())
        about = (
            {"replications": units, "horizon": run.horizon}
            if isinstance(run, Terminating)
            else {"cycles": units}
        )
        return self._summarise(sums, self.warnings, about, partial)


class _LongPath(_Sampler):
    """One long path, in slices of equal length. To go further it doubles, and slices merge in pairs."""

    def __init__(self, design: Design, options: Options, warnings: list[str]) -> None:
        super().__init__(design, options, warnings)
        assert isinstance(design.study.run, SteadyState)
        self.run = design.study.run
        self.count = max(4 * _FEWEST_BATCHES, min(_SLICES, 2 * int(_MOST_SUMS / self.size / 2)))
        self.start = self.run.warmup or 0.0
        self.length = (self.run.horizon - self.start) / self.count
        self.slices: list[list[Sums]] = []

    def extend(self, growth: float) -> None:
        if self.slices:
            pairs = zip(self.slices[::2], self.slices[1::2], strict=True)
            self.slices, self.length = [list(map(added, *pair)) for pair in pairs], 2 * self.length
        elif self.start:
            for found in self.work.stretches([self.start]):
                self._count(found, 0.0)
        times = [self.start + self.length * (k + 1) for k in range(len(self.slices), self.count)]
        for found in self.work.stretches(times):
            self.slices.append(found)
            self._count(found, len(self.slices) / self.count)

    def has_estimate(self) -> bool:
        return len(self.slices) > 3

    def result(self, partial: bool = False) -> Result:
        slices = [stacked(column) for column in zip(*self.slices, strict=True)]
        sums, dropped, warnings = batch_means(self.design, slices, self.run.warmup is None)
        about = {
            "horizon": self.start + self.length * len(self.slices),
            "warmup": self.start + self.length * dropped,
        }
        return steady_result(self._summarise(sums, self.warnings + warnings, about, partial))


def batch_means(
    design: Design, slices: Sequence[Sums], finds_warmup: bool
) -> tuple[list[Sums], int, list[str]]:
    """The slices of one long path as batches, how many were dropped, and the warnings."""
    study, warnings = design.study, []
    columns = study.columns.needed(study.model._headline or study.model.measures)
    dropped = steady.warmup_slices(slices[0], columns) if finds_warmup else 0
    count, correlation = steady.batch_count(slices[0], dropped, columns)
    if count < steady.BATCHES // 2 and correlation > 0.3:
        warnings.append(
            f"the batches are correlated ({correlation:.2f}), so the intervals are too narrow; run longer"
        )
    elif slices[0]["events"].sum() < 100 * steady.BATCHES:
        warnings.append("the path is too short for its intervals to be trusted; run longer")
    return [steady.regrouped(found, dropped, count) for found in slices], dropped, warnings


def steady_result(result: Result) -> Result:
    """A measure that drifts has no steady state to estimate, so it loses its intervals."""
    statistics, _ = result._statistics
    drifting = [name for name in result if steady.drifts(statistics[name, None])]
    measures = dict(result.measures)
    lost: dict[str, Any] = {"stderr": math.nan, "ci": (math.nan, math.nan)}
    for name in drifting:
        doubted = {"status": "unproven", "reason": "the measure drifts along the path", **lost}
        gradient = {
            parameter: replace(found, **doubted) for parameter, found in result[name].gradient.items()
        }
        measures[name] = replace(result[name], gradient=gradient, **lost)
    warning = (
        f"{cautions.listed(drifting)}: drifts along the path, so no interval is given; "
        "the model may be unstable, or the horizon too short"
    )
    return replace(result, measures=measures, warnings=[warning] * bool(drifting) + result.warnings)
