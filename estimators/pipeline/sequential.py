"""Running a design: to its count or horizon, or on to a precision."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from gsmp.engine.paths.runner import Sums
from gsmp.errors import ModelError, PoolFull
from gsmp.estimators.execution.blocks import Position, Work, added, cut, stacked
from gsmp.estimators.execution.checkpoint import Checkpoint, State, packed, unpacked
from gsmp.estimators.execution.study import Block
from gsmp.estimators.pipeline.long_path import SLICES, batch_means, steady_result
from gsmp.estimators.pipeline.periods import Periods
from gsmp.estimators.pipeline.request import Options
from gsmp.estimators.pipeline.summary import Design, Summary
from gsmp.estimators.results.estimates import Estimate
from gsmp.estimators.results.results import Result
from gsmp.runs import Regenerative, SteadyState, Terminating, warmup_of

_FEWEST_BATCHES = 32
_ENOUGH_BATCHES, _UNITS_IN_A_BATCH = 64, 256  # a block has a fixed cost, so small runs have fewer
_MOST_SUMS = 2e7  # numbers held, over all batches
_FIRST_ROUND = 4096  # units, when running to a precision
_LEAST_GROWTH, _MOST_GROWTH = 0.25, 15.0  # of a run, in one round
_MOST_EVENTS = {True: 4e9, False: 4e7}  # for a precision, by whether the loop is compiled
_LARGEST_BLOCK = 2**20  # units, so that a run of any length soon has something to show and to save
_PROBED_UNITS = 16
_OTHER_VERSION = "was made by another version of gsmp, or of a function in the model"
_FRESH_PATH = (
    "the checkpoint did not keep the path (it is of an earlier version, or holds running Python), so "
    "the run went on with a fresh one after a warm-up; the estimate is as good, but its bits differ from "
    "those of an unbroken run"
)
# Only an attempt at a later stage can follow one that fails.
ON_TAPE, FORWARD, LONG_PATH = STAGES = ("tape allowed", "forward", "long path")


def sample(design: Design, options: Options, warnings: Sequence[str] = ()) -> Result:
    kind = _LongPath if isinstance(design.study.run, SteadyState) else _Units
    sampler = kind(design, options, list(warnings))
    if options.checkpoint:
        sampler.resume(options.checkpoint)
    try:
        while True:
            sampler.finish()
            sampler.save()
            result = sampler.result()
            if options.precision is None or (excess := _excess(result, design, options.precision)) <= 1:
                break
            room = _MOST_EVENTS[sampler.work.compiles] / max(result.events, 1) - 1
            if room < _LEAST_GROWTH or result.events == 0:
                missed = f"the precision {options.precision:g} was not reached in {result.events:,} events"
                result.warnings.append(missed)
                break
            sampler.grow(min(max(1.1 * excess**2 - 1, _LEAST_GROWTH), _MOST_GROWTH, room))
    except KeyboardInterrupt:
        sampler.save()
        if not sampler.has_estimate():
            raise
        sampler.warnings.append("interrupted: this is the estimate so far")
        result = sampler.result(partial=True)
    return replace(result, warnings=[*result.warnings, *sampler.unsaved])


def _excess(result: Result, design: Design, precision: float) -> float:
    """The widest interval, over the width asked for. A derivative counts as an elasticity of 0.1 or more."""
    headline = (
        {name for plan in design.plans for name in plan.of} or design.study.model.headline or result.measures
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
    state: State

    def __init__(self, design: Design, options: Options, warnings: list[str]) -> None:
        self.design, self.options, self.warnings = design, options, warnings
        self.work = Work(design.passes, options.engine, options.workers)
        self.size = sum(task.study.columns.size + len(task.tracked) * len(task.wrt) for task in design.passes)
        self.unsaved: list[str] = []
        self._about: dict[str, Any] = {}

    def resume(self, checkpoint: Checkpoint) -> None:
        """Go on from the checkpoint, or begin it.

        The probe is a little of the run itself. It shows changes that no digest of the model can: in the
        data behind a Python function, in the methods that "auto" picks, or in gsmp's random numbers.
        """
        study, stored = self.design.study, checkpoint.stored
        is_long = isinstance(study.run, SteadyState)
        stage = LONG_PATH if is_long else ON_TAPE if study.allows_tape else FORWARD
        # Each leak that a program has shown voids the sums from before it.
        leaks, known = study.model.grown if study.model.program else (), (stored or {}).get("leaks", ())
        if len(known) > len(leaks):
            raise PoolFull(known[len(leaks)])
        stored = stored if len(known) == len(leaks) else None
        probed = self._probe()
        probe = np.concatenate([sums[k].ravel() for sums in probed for k in ("columns", "rows")])
        self._about = {"stage": stage, "probe": probe} | ({"leaks": leaks} if leaks else {})
        if not stored or stored["stage"] in STAGES[: STAGES.index(stage)]:
            checkpoint.write(**self._content())
            return
        if stored["stage"] != stage or not _agree(stored["probe"], probe):
            raise checkpoint.mismatch(_OTHER_VERSION)
        if stored["compiled"]:
            self.work.compile()
        self.state = state = unpacked(stored["state"], self.design.passes)
        if state.positions:
            self.work.move_to(state.positions)
        if state.rows and any(
            old.keys() != new.keys() for old, new in zip(state.rows[0], probed, strict=True)
        ):
            if not self._is_first_batch_same():
                raise checkpoint.mismatch(_OTHER_VERSION)
            # Sums that an earlier version did not keep count from here on.
            blank = [{name: 0 * x for name, x in sums.items()} for sums in probed]
            rows = tuple([zeros | sums for zeros, sums in zip(blank, row, strict=True)] for row in state.rows)
            self.state = replace(state, rows=rows)

    def save(self) -> None:
        if self.options.checkpoint:
            try:
                self.options.checkpoint.write(**self._content())
                self.unsaved = []
            except ModelError as error:  # a full disk should not cost the run as well
                self.unsaved = [str(error)]

    def _probe(self) -> list[Sums]:
        raise NotImplementedError

    def _is_first_batch_same(self) -> bool:
        """Whether the method still finds the terms that the checkpoint holds, where that can be told."""
        return True

    def _content(self) -> dict[str, Any]:
        return {
            **self._about,
            "compiled": self.work.compiled,
            "state": packed(self.state, self.design.passes),
        }

    def _advance(self, found: Sequence[Sums], share: float, **changes: Any) -> None:
        events = int(sum(sums["events"] + sums.get("fork_events", 0) for sums in found))
        self.state = replace(self.state, events=self.state.events + events, **changes)
        if self.options.checkpoint and self.options.checkpoint.is_due():
            self.save()
        if self.options.progress:
            self.options.progress(share)

    def _sums(self) -> list[Sums]:
        return [stacked(column) for column in zip(*self.state.rows, strict=True)]

    def _summarise(
        self, sums: Sequence[Sums], warnings: Sequence[str], run: dict[str, Any], partial: bool
    ) -> Result:
        engine = "compiled" if self.work.compiled else "simpy"
        summary = Summary(self.design, sums, self.options.confidence)
        return summary.result(warnings, events=self.state.events, run=run, engine=engine, partial=partial)


class _Units(_Sampler):
    """Replications or cycles. Each lap adds one block to every batch."""

    def __init__(self, design: Design, options: Options, warnings: list[str]) -> None:
        super().__init__(design, options, warnings)
        run = design.study.run
        assert not isinstance(run, SteadyState)
        asked = run.cycles if isinstance(run, Regenerative) else run.replications
        if options.precision is not None:
            asked = _FIRST_ROUND
        enough = options.batches if options.precision else max(_ENOUGH_BATCHES, asked // _UNITS_IN_A_BATCH)
        self.pieces = min(asked, options.batches, enough, max(_FEWEST_BATCHES, int(_MOST_SUMS / self.size)))
        self.state = State(design.events, asked)

    def finish(self) -> None:
        while left := int(self.state.goal) - self.state.first:
            first, laps = self.state.first, -(-left // (self.pieces * _LARGEST_BLOCK))
            blocks = cut(first, left // laps, self.pieces)
            with closing(self.work.blocks(blocks[self.state.done :])) as finished:
                for k, (block, found) in enumerate(finished, self.state.done):
                    rows = self.state.rows
                    row = list(map(added, rows[k], found)) if k < len(rows) else found
                    share = (block.first + block.size) / self.state.goal
                    self._advance(found, share, done=k + 1, rows=(*rows[:k], row, *rows[k + 1 :]))
            self.state = replace(self.state, first=first + left // laps, done=0)

    def grow(self, growth: float) -> None:
        self.state = replace(self.state, goal=self.state.goal + math.ceil(growth * self.state.goal))

    def has_estimate(self) -> bool:
        return len(self.state.rows) > 1

    def result(self, partial: bool = False) -> Result:
        sums = self._sums()
        run, units = self.design.study.run, int(sums[0]["units"].sum())
        about: dict[str, Any] = (
            {"replications": units, "horizon": run.horizon}
            if isinstance(run, Terminating)
            else {"cycles": units}
        )
        if warmup_of(run):
            about["warmup"] = warmup_of(run)
        return self._summarise(sums, self.warnings, about, partial)

    def _is_first_batch_same(self) -> bool:
        stored = self.state.rows[0]
        if self.options.precision or self.state.goal > self.pieces * _LARGEST_BLOCK:
            return True  # the batch holds several blocks
        ((_, found),) = self.work.blocks([Block(0, int(stored[0]["units"]))])
        return all(
            _agree(old["terms"], new["terms"])
            for old, new in zip(stored, found, strict=True)
            if "terms" in old
        )

    def _probe(self) -> list[Sums]:
        ((_, found),) = self.work.blocks([Block(0, min(_PROBED_UNITS, int(self.state.goal) // self.pieces))])
        return found


class _LongPath(_Sampler):
    """One long path, in slices of equal length. To go further it doubles, and slices merge in pairs."""

    def __init__(self, design: Design, options: Options, warnings: list[str]) -> None:
        super().__init__(design, options, warnings)
        assert isinstance(design.study.run, SteadyState)
        self.run = design.study.run
        self.periods = Periods(design.study.model, self.run)
        self.start = self.periods.start()
        most = max(4 * _FEWEST_BATCHES, min(SLICES, 2 * int(_MOST_SUMS / self.size / 2)))
        self.count, length = self.periods.slices(most)
        self.state = State(design.events, length)
        self.warnings += self.periods.warnings()
        self._is_under_way = False  # the path, in this process

    def finish(self) -> None:
        is_lost = (self.state.done or self.state.rows) and not (self.state.positions or self._is_under_way)
        if is_lost and len(self.state.rows) < self.count:
            self._start_afresh()
        self._is_under_way = len(self.state.rows) < self.count or self._is_under_way
        if self.start and not self.state.done:
            (found,) = self.work.stretches([self.start])
            self._advance(found, 0.0, done=1, positions=self._positions())
        ends = (self.start + self.state.goal * (k + 1) for k in range(len(self.state.rows), self.count))
        times = [end - (self.state.offset or 0.0) for end in ends]
        with closing(self.work.stretches(times)) as finished:
            for found in finished:
                rows = (*self.state.rows, found)
                self._advance(found, len(rows) / self.count, rows=rows, positions=self._positions())

    def grow(self, growth: float) -> None:
        pairs = zip(self.state.rows[::2], self.state.rows[1::2], strict=True)
        rows = tuple(list(map(added, *pair)) for pair in pairs)
        self.state = replace(self.state, rows=rows, goal=2 * self.state.goal)

    def has_estimate(self) -> bool:
        return len(self.state.rows) > 3

    def result(self, partial: bool = False) -> Result:
        sums, dropped, warnings = batch_means(self.design, self._sums(), self.run.warmup is None)
        about = {
            "horizon": self.start + self.state.goal * len(self.state.rows),
            "warmup": self.start + self.state.goal * dropped,
        }
        if self.state.offset is not None:
            warnings.append(_FRESH_PATH)
        return steady_result(self._summarise(sums, self.warnings + warnings, about, partial))

    def _start_afresh(self) -> None:
        """Go on with an independent path, warmed up for as long as the lost one needed, or more."""
        state = self.state
        dropped = (
            batch_means(self.design, self._sums(), self.run.warmup is None)[1] if self.has_estimate() else 0
        )
        warmup = max(self.start + state.goal * dropped, self.periods.whole(state.goal * self.count / 32))
        self.work.change_path(1 + len(state.rows))  # none of which was used before
        (found,) = self.work.stretches([warmup])
        offset = self.start + state.goal * len(state.rows) - warmup
        self._advance(found, len(state.rows) / self.count, offset=offset, positions=self._positions())

    def _positions(self) -> list[Position]:
        return self.work.positions() if self.options.checkpoint else []

    def _probe(self) -> list[Sums]:
        (found,) = Work(self.design.passes, self.options.engine).stretches([self.state.goal / 8])
        return found


def _agree(stored: np.ndarray, probe: np.ndarray) -> bool:
    """To within rounding, for another machine's logarithm may differ in its last bit."""
    floor = 1e-12 * np.abs(probe[np.isfinite(probe)]).max(initial=0)
    return stored.shape == probe.shape and np.allclose(stored, probe, rtol=1e-6, atol=floor, equal_nan=True)
