"""A program that its user runs, with observers and estimators attached."""

from __future__ import annotations

import functools
import json
import math
from typing import Any, NoReturn

import numpy as np

from gsmp.arguments import checked_seed, is_number
from gsmp.engine.hosted.path import ProgramPath
from gsmp.engine.hosted.traced import running, value_of
from gsmp.engine.hosted.watching import Watch
from gsmp.engine.live.observers import is_observer
from gsmp.engine.memory.columns import ELAPSED
from gsmp.engine.paths.runner import Sums
from gsmp.errors import MethodError, ModelError, PoolFull, SimulationError
from gsmp.estimators.execution.blocks import added, stacked
from gsmp.estimators.hosted.study import ProgramStudy
from gsmp.estimators.live.simulation import Simulation, with_long_run_measures
from gsmp.estimators.methods.catalogue import as_method
from gsmp.estimators.methods.estimator import Estimator
from gsmp.estimators.methods.method import Method, Observing
from gsmp.estimators.pipeline.long_path import batch_means, steady_result
from gsmp.estimators.pipeline.planning import check_applies
from gsmp.estimators.pipeline.request import checked_options, checked_targets
from gsmp.estimators.pipeline.summary import Design, Summary
from gsmp.estimators.results.results import Result
from gsmp.model import Model
from gsmp.runs import SteadyState

_SLICES = 128
_FOR_EVER = SteadyState(1e300)


class ProgramSimulation(Simulation):
    """The `Simulation` of a model from a SimPy program. `env` is the program's own."""

    def __init__(self, model: Model, env: Any = None, seed: int | None = None, *, regenerate: Any = None):
        if env is not None or regenerate is not None:
            raise ModelError("the Simulation of a program makes its own `env`, and takes no `regenerate`")
        self.seed = checked_seed(seed)
        self._program = ProgramStudy(with_long_run_measures(model), _FOR_EVER, self.seed)
        self._path = ProgramPath(self._program.watched(), 0)
        self._watch, self._checksum = Watch(self._path, []), _Checksum(self._path)
        self.env: Any = self._path.env
        self._path.advance(0.0)  # the program starts its processes
        vars(self.env).update(run=self._run_until, step=self._step)

    @property
    def state(self) -> dict[str, Any]:
        """The levels, by name."""
        return self._watch.state()

    @property
    def events(self) -> int:
        return self._path.steps

    def wait(self, *arguments: Any, **named: Any) -> NoReturn:
        raise ModelError("a program has no named events to wait for or to trigger; use SimPy's own")

    trigger = wait

    def attach(self, observer: Any, *, wrt: Any = None, of: Any = None) -> Any:
        if isinstance(observer, Method | Estimator):
            return Follower(self._program, self._checksum, as_method(observer), wrt, of)
        if not is_observer(observer):
            raise ModelError(f"attach needs a method, or an object with on_transition; got {observer!r}")
        self._watch.observers.append(observer)
        return observer

    def detach(self, observer: Any) -> None:
        if isinstance(observer, Follower) and observer.live is self._checksum and observer.end is None:
            observer.end = self._checksum.read()
        elif any(observer is other for other in self._watch.observers):
            self._watch.observers = [other for other in self._watch.observers if other is not observer]
        else:
            raise ModelError(f"{observer!r} is not attached; pass what attach returned")

    def _step(self) -> None:
        if not self.env.agenda:
            raise SimulationError("the program has no event left")
        self._path.advance(math.inf, last_step=self._path.steps + 1)

    def _run_until(self, until: Any = None) -> Any:
        if running.get():
            raise ModelError("env.run cannot be called from inside the program")
        if until is None or is_number(until):
            if until is not None and not until > self.env.now:
                raise ModelError(f"until ({until}) must be later than the time now ({self.env.now})")
            return self._path.advance(math.inf if until is None else float(until))
        while not until.processed:
            self._step()
        return until.value


class _Checksum:
    """Of the samples and records of a path, with their times."""

    def __init__(self, path: ProgramPath) -> None:
        self._env, self._time, self._before, self._sum = path.env, 0.0, 0.0, 0.0
        path.tallies.listeners.append(self._add)
        path.draws.listen(self._add)

    def read(self) -> tuple[float, float]:
        """The time, and the sum over all that came before it."""
        now = value_of(self._env.now)
        return now, self._sum if now > self._time else self._before

    def _add(self, *noted: Any) -> None:
        self._time, self._before = self.read()
        self._sum += self._time + (abs(x) if math.isfinite(x := value_of(noted[-1])) else 0.0)


class Follower:
    """A gradient method attached to a program. When it is read, it runs the program again up to now."""

    def __init__(self, study: ProgramStudy, live: _Checksum, method: Method, wrt: Any, of: Any) -> None:
        if not isinstance(method, Observing):
            raise MethodError(f"method {method.name} needs runs of its own, so it cannot watch a Simulation")
        if not study.model.measures:
            raise MethodError("the model has no measure with a long-run value to estimate")
        parameters, measures = checked_targets(study, wrt, of)
        check_applies(study, method, parameters, measures)
        self._design = Design(study, method.plans(study, parameters, measures), parameters)
        self._runners: list[Any] = [task.runner() for task in self._design.passes]
        for runner in self._runners:
            runner.change_path(0)
        self.live, self._own = live, _Checksum(self._runners[0].path)
        self.end: tuple[float, float] | None = None  # where it was detached
        self._start = self._reached = live.read()[0]
        self._slices: list[list[Sums]] = []

    def result(self, confidence: float = 0.95) -> Result:
        """The long-run measures and their gradients, from all that has happened while attached."""
        confidence, (now, checksum) = (
            checked_options(confidence=confidence).confidence,
            self.end or self.live.read(),
        )
        if now > self._reached:
            self._follow(now)
        if not self._slices:
            raise SimulationError("too little has happened since this was attached to estimate anything")
        if not math.isclose(checksum, self._own.read()[1], rel_tol=1e-11):
            raise SimulationError(
                "something outside the program has changed its path, which an estimator cannot follow; "
                "start that process inside the program"
            )
        sums = [stacked(_evened(column)) for column in zip(*self._slices, strict=True)]
        batches, _, warnings = batch_means(self._design, sums, finds_warmup=False)
        about = {"events": int(sums[0]["events"].sum()), "run": {"horizon": now - self._start, "warmup": 0.0}}
        return steady_result(
            Summary(self._design, batches, confidence).result(warnings, engine="simpy", **about)
        )

    def _follow(self, now: float) -> None:
        count = math.ceil(2 * _SLICES * (now - self._reached) / (now - self._start))
        try:
            if not self._slices:
                for runner in self._runners:
                    runner.until(self._start)
            for end in np.linspace(self._reached, now, count + 1)[1:].tolist():
                self._slices.append([runner.until(end) for runner in self._runners])
                self._reached = end
        except PoolFull as leak:
            name, use = min(json.loads(leak.pool).items())
            raise MethodError(f"the method cannot apply to {name!r}: it goes into {use}") from None


def _evened(slices: tuple[Sums, ...]) -> list[Sums]:
    """Slices of any lengths, merged into some of about one length."""
    ends = np.cumsum([each["columns"][ELAPSED] for each in slices])
    groups: dict[int, list[Sums]] = {}
    for each, end in zip(slices, ends, strict=True):
        groups.setdefault(math.ceil(_SLICES * end / ends[-1] - 1e-6), []).append(each)
    return [functools.reduce(added, group) | {"units": np.array(1.0)} for group in groups.values()]
