"""The measure and its gradient at any point, from short runs whose events are all counted.

The methods are chosen and checked at the start, and not at every step. A run is sized in events, since
the length of a cycle may change a hundredfold from one point to another.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gsmp.engine.paths.machine import TapeTooLong
from gsmp.engine.paths.runner import Sums
from gsmp.errors import MethodError, ModelError, SimulationError
from gsmp.estimators.execution.blocks import Work, cut, stacked
from gsmp.estimators.execution.study import Pass, Study
from gsmp.estimators.methods.catalogue import AnyMethod, named
from gsmp.estimators.methods.method import Method, Plan
from gsmp.estimators.optimization.region import Region
from gsmp.estimators.pipeline import regeneration
from gsmp.estimators.pipeline.periods import Periods
from gsmp.estimators.pipeline.planning import design, in_cycles, is_continuous
from gsmp.estimators.pipeline.request import Options
from gsmp.estimators.pipeline.summary import Design
from gsmp.estimators.statistics import jackknife, steady
from gsmp.runs import Regenerative, Run, SteadyState, Terminating

_BATCHES = 32
_WARMUP_SLICES = 3  # before the batches of a long path
_FEWEST_UNITS = {Regenerative: 64, Terminating: 8}
_GLIMPSE_EVENTS = 200
# How many events one cycle may last and how many starts are tried, at first and if none of them runs.
_SEARCHES = ((10_000, 24), (2_000_000, 3))
_TOO_LONG = "(max_events)"  # in the message of a cycle or replication that was cut off
_HUGE = 1e100  # beyond this, squares of squares overflow
_SEEDS = 2**100  # apart from those of the pilots and of finite differences


class Unusable(Exception):
    """No number can be had at this point: the model is unstable there, or a value is out of range."""


@dataclass(frozen=True)
class Sample:
    """Which random numbers to use, and how many: cycles, replications or time."""

    number: int
    size: float


@dataclass(frozen=True)
class Observation:
    """What one sample says at one point. Its statistics are those of `jackknife`, signed for minimising."""

    point: np.ndarray
    sample: Sample
    values: np.ndarray
    slopes: np.ndarray
    sizes: np.ndarray
    events: int  # of one pass along the paths
    cost: int  # the events of all passes and forks

    @property
    def value(self) -> float:
        return float(self.values[0])

    @property
    def slope(self) -> np.ndarray:
        return self.slopes[0]

    def error(self, statistic: np.ndarray) -> np.ndarray:
        return jackknife.standard_error(statistic, self.sizes)

    def scatter(self, statistic: np.ndarray) -> np.ndarray:
        """S such that SᵀS is the covariance of a statistic."""
        spread = statistic[1:] - statistic[1:].mean(axis=0)
        return spread / math.sqrt(len(spread) * (len(spread) - 1))


class Objective:
    def __init__(self, study: Study, measure: str, sign: float, region: Region, options: Options) -> None:
        self.study, self.measure, self.sign, self.region, self.options = study, measure, sign, region, options
        self.events = 0
        self.design = Design(study, [])
        # The parameters, by method, status and reason.
        self.doubts: dict[tuple[str, str, str], dict[str, None]] = {}
        self.notes: list[str] = []
        self._numbers = itertools.count(1)
        self._rate = 1.0  # events for each cycle, replication or unit of time, when last seen
        self._longest = _SEARCHES[0][0]

    def begin(self, method: AnyMethod, events: float) -> Observation:
        """Find a point where the model runs, choose the methods there, and observe `events` events."""
        start, first_fault = self.region.start, ""
        for longest, tries in _SEARCHES:
            others = self.region.alternatives(np.random.default_rng(self.study.seed))
            self._longest, faults = longest, []
            for point in itertools.islice(itertools.chain([start], others), tries):
                try:
                    found = self._begin_at(point, method, events)
                except Unusable as fault:
                    faults.append(str(fault))
                    continue
                if faults:
                    self.notes.append(
                        f"the search began at another point, because its start failed: {faults[0]}"
                    )
                return found
            first_fault = faults[0]
            if not any(_TOO_LONG in fault for fault in faults):
                break
        raise SimulationError(f"{first_fault} (nor did it run from any other start that was tried)")

    def choose_again(self, point: np.ndarray, method: AnyMethod, events: float) -> None:
        """The best method at the start, and what is true of it, may not be so where the search has come."""
        before = (self.design, self.doubts, self._rate)
        try:
            self._choose(point, method, events)
        except (Unusable, ModelError, MethodError):
            self.design, self.doubts, self._rate = before

    def fresh(self, events: float) -> Sample:
        """New random numbers, for about this many events."""
        size, run = events / self._rate, self.design.study.run
        if not isinstance(run, SteadyState):
            size = max(math.ceil(size), _FEWEST_UNITS[type(run)])
        return self._sample(size)

    def whole(self) -> Sample:
        """New random numbers, for as much as the run asks."""
        return self._sample(_size(self.design.study.run))

    def _sample(self, size: float) -> Sample:
        study = self.design.study
        if isinstance(study.run, SteadyState) and study.model.has_changes:
            periods, slices = Periods(study.model, study.run), _BATCHES + _WARMUP_SLICES
            size = slices * periods.whole(max(size / slices, periods.settles / _WARMUP_SLICES))
        return Sample(next(self._numbers), size)

    def observe(self, point: np.ndarray, sample: Sample) -> Observation:
        try:
            try:
                return self._observe(point, sample)
            except TapeTooLong:
                self.design.study.allows_tape = False
                return self._observe(point, sample)
        except (SimulationError, ModelError, MethodError) as error:
            raise Unusable(str(error)) from None

    def design_at(self, point: np.ndarray, run: Run, number: int, trusting: bool = True) -> Design:
        """The chosen methods at another point. If `trusting`, what has been proven is kept."""
        first, values = self.design, self.region.named(point)
        values |= {part: values[name] for part, name in first.roles.items()}
        study = Study(first.study.model.with_values(values), run, self.study.seed + number * _SEEDS)
        study.allows_tape = first.study.allows_tape
        if trusting:
            study.proofs = first.study.proofs
        served: dict[Method, list[str]] = {}
        for plan in first.plans:
            served.setdefault(plan.method, []).extend(plan.wrt)
        plans = [plan for method, wrt in served.items() for plan in method.plans(study, wrt, [self.measure])]
        return Design(study, plans, first.wrt, first.roles)

    def _begin_at(self, point: np.ndarray, method: AnyMethod, events: float) -> Observation:
        self._choose(point, method, events)
        return self.observe(point, self.fresh(events))

    def _choose(self, point: np.ndarray, method: AnyMethod, events: float) -> None:
        self.design, self.doubts = Design(self.study, []), {}
        self._glimpse(point)
        model, run, names = (
            self.study.model.with_values(self.region.named(point)),
            self.study.run,
            self.region.names,
        )
        try:
            study = Study(model, run, self.study.seed)
            if method != "none" and isinstance(run, SteadyState) and not self._follows_path(study, method):
                # The search for a state does not report its events, so they are counted at their most.
                self.events += 2 * regeneration.PILOT_EVENTS
                if cyclic := in_cycles(study, method, names, [self.measure]):
                    self.design = Design(study := cyclic, [])
                    self._glimpse(point)
            run = study.run
            if not isinstance(run, SteadyState):  # the pilot takes its size and its limit from the run
                study = Study(model, self._resized(self.fresh(8 * events).size), study.seed)
            chosen = design(study, method, names, [self.measure], self.options)
        except SimulationError as error:
            raise Unusable(str(error)) from None
        chosen.study.run = run
        self.design, self.events = chosen, self.events + chosen.events

    def _follows_path(self, study: Study, method: AnyMethod) -> bool:
        """A pathwise method on the long path needs no state that the search might make rare."""
        chosen = named(method)
        is_pathwise = chosen is None or chosen.is_pathwise
        return is_pathwise and is_continuous(study, self.region.names, [self.measure])

    def _glimpse(self, point: np.ndarray) -> None:
        """Learn how many events a unit holds, from as few as will tell."""
        run = self.design.study.run
        size = run.horizon / 2**16 if isinstance(run, SteadyState) else 2
        self._rate = 0.0
        while True:
            try:
                study = self.design_at(point, self._resized(size), next(self._numbers)).study
                events = self._run([Pass(study)], pieces=1)[1]
            except (SimulationError, ModelError) as error:
                raise Unusable(str(error)) from None
            if events >= _GLIMPSE_EVENTS or size >= _size(run):
                self._rate = max(events, 1) / size
                return
            size *= min(32, 2 * _GLIMPSE_EVENTS // max(events, 1) + 1)

    def _resized(self, size: float) -> Run:
        run = self.design.study.run
        if isinstance(run, SteadyState):
            return SteadyState(size)
        # A cycle that outlasts the whole sample twice over is taken as a sign of instability.
        longest = int(max(self._longest, 2 * self._rate * size))
        longest = min(longest, run.max_events or longest)
        if isinstance(run, Regenerative):
            return replace(run, cycles=int(size), max_events=longest)
        return replace(run, replications=int(size), max_events=run.max_events if run.horizon else longest)

    def _observe(self, point: np.ndarray, sample: Sample) -> Observation:
        moved = self.design_at(point, self._resized(sample.size), sample.number)
        # Differences need no pass at the point itself: the mean of their passes gives the value.
        passes = list(dict.fromkeys(task for plan in moved.plans for task in plan.passes)) or moved.passes
        before = self.events
        sums, events = self._run(passes, _BATCHES)
        batches = {task: task.batches(found) for task, found in zip(passes, sums, strict=True)}
        own = [task for task in passes if task.study is moved.study][:1] or passes
        values = np.mean([batches[task].value(self.measure) for task in own], axis=0)
        slopes = np.zeros((len(values), len(point)))
        readings = [
            plan.method.read(plan, [batches[t] for t in plan.passes], self.measure) for plan in moved.plans
        ]
        for plan, reading in zip(moved.plans, readings, strict=True):
            for k, name in enumerate(plan.wrt):
                slopes[:, self.region.names.index(moved.roles.get(name, name))] += reading.total[:, k]
        if not (np.all(np.abs(values) < _HUGE) and np.all(np.abs(slopes) < _HUGE)):
            raise SimulationError(f"measure {self.measure!r} or its gradient is not a finite number")
        for plan, reading in zip(moved.plans, readings, strict=True):
            self._note_doubts(plan, reading.doubts, fresh=not np.any(sums[0].get("redrawn", 0)))
        self._rate = max(events, 1) / sample.size
        sizes, cost = sums[0]["units"], self.events - before
        return Observation(point, sample, self.sign * values, self.sign * slopes, sizes, events, cost)

    def _note_doubts(self, plan: Plan, met: dict[str, str], fresh: bool) -> None:
        for name in plan.wrt:
            verdict = plan.method.verdict(self.design.study.validity(fresh), name, self.measure)
            status, reason = ("unproven", met[name]) if name in met else (verdict.status, verdict.reason)
            if status != "valid":
                cause = (plan.method.name, "approximate" if status == "approximate" else "unproven", reason)
                self.doubts.setdefault(cause, {})[self.design.roles.get(name, name)] = None

    def _run(self, passes: Sequence[Pass], pieces: int) -> tuple[list[Sums], int]:
        """The sums of each pass by batch, and the events of the first."""
        run, rows = passes[0].study.run, []
        work = Work(passes, self.options.engine, self.options.workers)
        try:
            for row in _batches(work, run, pieces):
                self.events += int(sum(sums["events"] + sums.get("fork_events", 0) for sums in row[1]))
                rows.append(row)
        except SimulationError as error:
            if _TOO_LONG in str(error):
                self.events += getattr(run, "max_events", None) or 0
            raise
        sums = [
            stacked(column)
            for column in zip(*(found for _, found in sorted(rows, key=lambda row: row[0])), strict=True)
        ]
        events = int(sums[0]["events"].sum())
        if isinstance(run, SteadyState) and pieces > 1:
            sums = [steady.regrouped(found, _WARMUP_SLICES, pieces) for found in sums]
        return sums, events


def _batches(work: Work, run: Run, pieces: int) -> Iterator[tuple[int, list[Sums]]]:
    """The sums of each batch, with its place among them."""
    if isinstance(run, SteadyState):
        count = pieces + _WARMUP_SLICES * (pieces > 1)
        return enumerate(work.stretches([run.horizon * (k + 1) / count for k in range(count)]))
    units = int(_size(run))
    return ((block.first, found) for block, found in work.blocks(cut(0, units, min(units, pieces))))


def _size(run: Run) -> float:
    if isinstance(run, SteadyState):
        return run.horizon
    return run.cycles if isinstance(run, Regenerative) else run.replications
