"""A gradient method attached to a running Simulation.

It follows the simulation on a path of its own, which draws the same random numbers and repeats the same
triggers, and does so only when it is read. So it costs the SimPy loop nothing, and can run compiled.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from gsmp.engine.live.path import Follower, LivePath, Trigger
from gsmp.engine.memory.columns import ELAPSED
from gsmp.engine.native import loader
from gsmp.engine.paths.machine import Machine, modules_of
from gsmp.engine.paths.runner import Runner, Sums
from gsmp.engine.step import operations as op
from gsmp.errors import MethodError, SimulationError
from gsmp.estimators.execution.blocks import added, stacked
from gsmp.estimators.execution.study import Pass, Study
from gsmp.estimators.methods.details import can_be_repeated, history_matters
from gsmp.estimators.methods.method import Method, Observing
from gsmp.estimators.pipeline.long_path import batch_means, steady_result
from gsmp.estimators.pipeline.planning import check_applies
from gsmp.estimators.pipeline.request import checked_options, checked_targets
from gsmp.estimators.pipeline.summary import Design, Summary
from gsmp.estimators.results.results import Result
from gsmp.model import Model
from gsmp.runs import Regenerative

_SLICES = 256
_STEPS_WORTH_LOADING, _STEPS_WORTH_COMPILING = 5_000, 300_000


class OnlineEstimator:
    """What `Simulation.attach` returns for a gradient method."""

    def __init__(self, live: LivePath, study: Study, method: Method, wrt: Any, of: Any) -> None:
        if not isinstance(method, Observing):
            raise MethodError(f"method {method.name} needs runs of its own, so it cannot watch a Simulation")
        parameters, measures = checked_targets(study, wrt, of)
        if not study.model.measures:
            raise MethodError("the model has no measure with a long-run value to estimate")
        if method.needs_units and not isinstance(study.run, Regenerative):
            raise MethodError(f"method {method.name} needs cycles: give the Simulation `regenerate`")
        check_applies(study, method, parameters, measures)
        self._live, self._design = live, Design(study, method.plans(study, parameters, measures), parameters)
        is_open = study.structure.opaque or any(event.clock is None for event in study.model.events.values())
        if is_open and any(task.hooks.needs_forks for task in self._design.passes):
            raise MethodError(
                f"method {method.name} forks the path, and cannot fork Python functions or triggers"
            )
        live.catch_up()
        is_lost = history_matters(live) and not can_be_repeated(live)
        self._doubt = "it was attached after the state had taken up a parameter" if is_lost else ""
        restarts = can_be_repeated(live) and (history_matters(live) or live.machine.events == 0)
        self.followers = [_Slices(task, live, restarts) for task in self._design.passes]
        live.add_followers(self.followers)

    def result(self, confidence: float = 0.95) -> Result:
        """The long-run measures and their gradients, from all that has happened while attached."""
        confidence = checked_options(confidence=confidence).confidence
        self._live.catch_up()
        if len(self.followers[0].slices) < 2:
            raise SimulationError("too little has happened since this was attached to estimate anything")
        sums = [stacked(follower.all_slices()) for follower in self.followers]
        about: dict[str, Any] = {"events": int(sums[0]["events"].sum()), "engine": "simpy"}
        if isinstance(self._design.study.run, Regenerative):
            about["run"] = {"cycles": int(sums[0]["units"].sum())}
            return Summary(self._design, sums, confidence, self._doubt).result([], **about)
        about["run"] = {"horizon": float(sums[0]["columns"][:, ELAPSED].sum()), "warmup": 0.0}
        batches, _, warnings = batch_means(self._design, sums, finds_warmup=False)
        return steady_result(
            Summary(self._design, batches, confidence, self._doubt).result(warnings, **about)
        )


class _Slices(Follower):
    """One pass along the simulation's path, in slices of steps or cycles that merge as they fill up."""

    def __init__(self, task: Pass, live: LivePath, restarts: bool) -> None:
        self._task, self._has_cycles = task, isinstance(task.study.run, Regenerative)
        # The first slice is dropped: it is what came before the attachment.
        self._first_end = live.path.unit + 1 if self._has_cycles else live.path.steps
        self._steps_in_python = 0
        super().__init__(self._machine_for, live.machine.layout.model, None if restarts else live.machine)

    def _machine_for(self, model: Model) -> Machine:
        self._task = self._task.for_model(model)
        return self._task.machine()

    def _start(self) -> None:
        super()._start()
        self._runner = Runner(self.machine, on_simpy=False)
        self.slices: list[Sums] = []
        self._length, self._end = 1, self._first_end  # of the slice in hand
        self.machine.work.is_warming = True

    def follow(self, steps: int, triggers: Sequence[Trigger], outcomes: list[Any]) -> None:
        self._compile_if_worthwhile(steps - self.machine.path.steps)
        super().follow(steps, triggers, outcomes)

    def all_slices(self) -> list[Sums]:
        """The slices, with the events since the last one ended. A cycle that has not ended does not count."""
        if self._has_cycles:
            return self.slices
        come_back = self._mark()
        rest = self.machine.attempt(self._runner.closed, come_back)
        come_back()
        return [*self.slices[:-1], added(self.slices[-1], {**rest, "units": 0 * rest["units"]})]

    def _mark(self) -> Callable[[], None]:
        restore, slices = super()._mark(), list(self.slices)
        counts = self._runner.counted, self._length, self._end

        def come_back() -> None:
            restore()
            self.slices, (self._runner.counted, self._length, self._end) = list(slices), counts

        return come_back

    def _go_to(self, steps: int) -> None:
        runner, path = self._runner, self.machine.path
        while path.steps < steps:
            if self._has_cycles:
                path.last_unit = self._end
                path.unit_limit = path.unit + 1 if self._task.hooks.closes_cycles else self._end
                if runner.proceed(steps) == op.FINISHED:
                    self._keep(runner.take(self._length))
            else:
                runner.proceed(min(steps, self._end))
                if path.steps == self._end:
                    self._keep(runner.closed())

    def _keep(self, found: Sums) -> None:
        if not self.machine.work.is_warming:
            self.slices.append(found)
        if len(self.slices) == _SLICES:
            self.slices = list(map(added, self.slices[::2], self.slices[1::2]))
            self._length *= 2
        self.machine.work.is_warming = False
        self._end += self._length

    def _compile_if_worthwhile(self, steps: int) -> None:
        program, old = self._task.program, self._runner
        self._steps_in_python += steps * (10 if program.hooks.driver else 1)
        if self.machine.compiled or not program.compiles or self._steps_in_python < _STEPS_WORTH_LOADING:
            return
        if self._steps_in_python > _STEPS_WORTH_COMPILING or all(map(loader.is_ready, modules_of(program))):
            self.machine = self._task.machine(compiled=True)
            self.machine.restore(old.machine.save())
            self._runner = Runner(self.machine)
            self._runner.counted = old.counted
