"""A gradient method attached to a running Simulation.

It follows the simulation on a path of its own, which draws the same random numbers and repeats the same
triggers, and does so only when it is read. So it costs the SimPy loop nothing, and can run compiled.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from gsmp.engine import native
from gsmp.engine import registers as r
from gsmp.engine.hooks import Replay
from gsmp.engine.path import NEVER, Overflow, Path
from gsmp.engine.runner import Runner, Sums
from gsmp.engine.writer import Motion
from gsmp.errors import MethodError, SimulationError
from gsmp.estimators.execution.blocks import added, stacked
from gsmp.estimators.methods.method import Method, Pass, Study
from gsmp.estimators.pipeline.estimate import check_applies, checked_options, checked_targets
from gsmp.estimators.pipeline.sequential import batch_means, steady_result
from gsmp.estimators.pipeline.summary import Design, Summary
from gsmp.estimators.results.results import Result
from gsmp.runs import Regenerative

if TYPE_CHECKING:
    from gsmp.engine.simulation import Simulation, Trigger

_SLICES = 256
_STEPS_WORTH_LOADING, _STEPS_WORTH_COMPILING = 5_000, 300_000


class OnlineEstimator:
    """What `Simulation.attach` returns for a gradient method."""

    def __init__(self, simulation: Simulation, method: Method, wrt: Any, of: Any) -> None:
        self._simulation, live = simulation, simulation._path
        study = Study(simulation._model, simulation._run, simulation.seed)
        study.allows_tape = False
        parameters, measures = checked_targets(study, wrt, of)
        has_cycles = isinstance(study.run, Regenerative)
        if not study.model.measures:
            raise MethodError("the model has no measure with a long-run value to estimate")
        if not has_cycles and method._name not in ("ipa", "lr"):
            raise MethodError(f"method {method._label} needs cycles: give the Simulation `regenerate`")
        check_applies(study, method, parameters, measures)
        self._design = Design(study, method._plans(study, parameters, measures), parameters)
        is_open = study.structure.opaque or any(event.clock is None for event in study.model.events.values())
        if is_open and any(task.recorder.forks for task in self._design.passes):
            raise MethodError(
                f"method {method._label} forks the path, and cannot fork Python functions or triggers"
            )
        # State that holds a parameter has a derivative that only its history tells.
        needs_history = live.events > 0 and bool(Motion(study.structure, pathwise=False).holders)
        is_lost = study.structure.opaque or simulation._was_triggered
        self._doubt = "it was attached after the state had taken up a parameter" * (needs_history and is_lost)
        restarts = not is_lost and (needs_history or live.events == 0)
        self._twins = [_Twin(task, live, restarts) for task in self._design.passes]

    def result(self, confidence: float = 0.95) -> Result:
        """The long-run measures and their gradients, from all that has happened while attached."""
        confidence = checked_options(confidence=confidence).confidence
        self._simulation._catch_up()
        if len(self._twins[0].slices) < 2:
            raise SimulationError("too little has happened since this was attached to estimate anything")
        sums = [stacked(twin.all_slices()) for twin in self._twins]
        about: dict[str, Any] = {"events": int(sums[0]["events"].sum()), "engine": "simpy"}
        if isinstance(self._design.study.run, Regenerative):
            about["run"] = {"cycles": int(sums[0]["units"].sum())}
            return Summary(self._design, sums, confidence, self._doubt).result([], **about)
        about["run"] = {"horizon": float(sums[0]["columns"][:, 0].sum()), "warmup": 0.0}
        batches, _, warnings = batch_means(self._design, sums, finds_warmup=False)
        return steady_result(
            Summary(self._design, batches, confidence, self._doubt).result(warnings, **about)
        )

    def _follow(self, steps: int, triggers: Sequence[Trigger], outcomes: list[Any]) -> None:
        for twin in self._twins:
            twin.follow(steps, triggers, outcomes)


class _Twin:
    """One pass along the simulation's path, in slices of steps or cycles that merge as they fill up."""

    def __init__(self, task: Pass, live: Path, restarts: bool) -> None:
        self._task, self._runner = task, Runner(task.path(compiled=False), on_simpy=False)
        self._has_cycles = isinstance(task.study.run, Regenerative)
        self.slices: list[Sums] = []
        self._length, self._steps_in_python = 1, 0
        # Where the slice in hand ends. The first is dropped: it is what came before the attachment.
        self._end = live.I[r.UNIT] + 1 if self._has_cycles else live.I[r.STEPS]
        self._is_first = True
        path = self._runner.path
        if not restarts:
            path.join(live)
        path.I[r.MAX_STEPS], path.V[r.WARMING] = NEVER, 1

    def follow(self, steps: int, triggers: Sequence[Trigger], outcomes: list[Any]) -> None:
        self._compile_if_worthwhile(steps - self._runner.path.I[r.STEPS])
        runner, path = self._runner, self._runner.path
        path.hook = Replay(path.program, outcomes)
        if not path.compiled:
            path.V[r.HOOK] = path.hook
        path.I[r.REPLAYED] = 0
        saved = (path.save(), runner.counted, list(self.slices), self._length, self._end, self._is_first)
        while True:
            try:
                for step, slot, time in triggers:
                    self._go_to(step)
                    path.ring_at(slot, time)
                return self._go_to(steps)
            except Overflow:
                path.restore(saved[0])
                runner.counted, self.slices, self._length, self._end, self._is_first = (
                    saved[1],
                    list(saved[2]),
                    *saved[3:],
                )

    def all_slices(self) -> list[Sums]:
        """The slices, with the events since the last one ended. A cycle that has not ended does not count."""
        if self._has_cycles:
            return self.slices
        runner, saved, counted = self._runner, self._runner.path.save(), self._runner.counted
        rest = self._closed()
        runner.path.restore(saved)
        runner.counted = counted
        return [*self.slices[:-1], added(self.slices[-1], {**rest, "units": 0 * rest["units"]})]

    def _go_to(self, steps: int) -> None:
        runner, I = self._runner, self._runner.path.I
        while I[r.STEPS] < steps:
            if self._has_cycles:
                I[r.LAST_UNIT] = self._end
                I[r.UNIT_LIMIT] = I[r.UNIT] + 1 if self._task.recorder.per_cycle else self._end
                if runner.proceed(steps) == r.DONE_ALL:
                    self._keep(runner.take(self._length))
            else:
                runner.proceed(min(steps, self._end))
                if I[r.STEPS] == self._end:
                    self._keep(self._closed())

    def _closed(self) -> Sums:
        self._runner.path.call(r.CLOSE)
        self._runner.path.call(r.BANK)
        return self._runner.take(1)

    def _keep(self, found: Sums) -> None:
        if not self._is_first:
            self.slices.append(found)
        if len(self.slices) == _SLICES:
            self.slices, self._length = (
                list(map(added, self.slices[::2], self.slices[1::2])),
                2 * self._length,
            )
        self._is_first, self._runner.path.V[r.WARMING] = False, 0
        self._end += self._length

    def _compile_if_worthwhile(self, steps: int) -> None:
        old = self._runner
        self._steps_in_python += steps * (10 if self._task.driver else 1)
        if (
            old.path.compiled
            or not self._task.program.compiles
            or self._steps_in_python < _STEPS_WORTH_LOADING
        ):
            return
        if self._steps_in_python > _STEPS_WORTH_COMPILING or all(map(native.is_ready, self._task.entries)):
            self._runner = Runner(self._task.path(compiled=True))
            self._runner.path.restore(old.path.save())
            self._runner.counted = old.counted
