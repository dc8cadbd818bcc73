"""What every gradient method is: a recipe for passes over the paths, and a way to read their sums."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from gsmp.checks.validity import Validity, Verdict
from gsmp.engine.columns import ELAPSED, Columns
from gsmp.engine.nodes import TAPE
from gsmp.engine.path import Driver, Path
from gsmp.engine.program import Program
from gsmp.engine.recorder import Recorder
from gsmp.engine.runner import Sums
from gsmp.errors import MethodError
from gsmp.estimators.statistics.measures import Batches
from gsmp.model import Model
from gsmp.runs import Regenerative, Run, SteadyState, Terminating
from gsmp.static import Gradient
from gsmp.structure import Structure

if TYPE_CHECKING:
    from gsmp.engine.simulation import Simulation
    from gsmp.estimators.pipeline.online import OnlineEstimator

MOST_DIRECTIONS = 64  # in one pass of forward mode
_FEW_DIRECTIONS = 8


class Study:
    """A model and a run, checked, with the seed of their random numbers."""

    def __init__(self, model: Model, run: Run, seed: int) -> None:
        self.model, self.run, self.seed = model, run, seed
        self.structure = Structure(model, run)
        self.columns = Columns(self.structure)
        self.allows_tape = not isinstance(run, SteadyState)
        self.tries_whole_run = False  # whether a difference tries its steps on all of the run, or its start
        self._validity: dict[bool, Validity] = {}

    def __reduce__(self) -> tuple[Any, ...]:  # what is derived from the model is keyed by identity
        return Study, (self.model, self.run, self.seed), {"allows_tape": self.allows_tape}

    def reseeded(self, seed: int) -> Study:
        """The same study on other random numbers. The two share what has been proven."""
        twin = object.__new__(Study)
        vars(twin).update(vars(self), seed=seed)
        return twin

    def validity(self, fresh: bool = True) -> Validity:
        fresh = fresh or not isinstance(self.run, Regenerative)
        if fresh not in self._validity:
            self._validity[fresh] = Validity(self.structure, fresh=fresh)
        return self._validity[fresh]

    def tracked(self, measures: Sequence[str]) -> list[int]:
        """The columns whose derivatives these measures need."""
        needed = self.columns.needed(measures)
        return needed if isinstance(self.run, Terminating) else sorted({ELAPSED, *needed})


@dataclass(frozen=True, eq=False)
class Pass:
    """One trip along the paths of a study, watched by one recorder."""

    study: Study
    recorder: Recorder = field(default_factory=Recorder)
    wrt: Sequence[str] = ()
    tracked: Sequence[int] = ()
    width: int = 1
    driver: Driver | None = None
    row: Callable[[int, Gradient], Sequence[float]] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Pass, (self.study, self.recorder, self.wrt, self.tracked, self.width, self.driver, self.row)

    @cached_property
    def program(self) -> Program:
        return Program(self.study.structure, self.study.columns, self.recorder, self.tracked, self.width)

    @property
    def entries(self) -> list[Callable[..., int]]:
        """All that must be compiled for this pass."""
        found = (self.program.entry, self.program.fork_entry, self.driver and self.driver.entry)
        return [entry for entry in found if entry]

    def path(self, compiled: bool) -> Path:
        return Path(self.program, self.study.seed, compiled, self.wrt, self.driver, self.row)

    def batches(self, sums: Sums) -> Batches:
        return Batches(
            sums, self.study.model, self.study.columns, not isinstance(self.study.run, Terminating)
        )


@dataclass
class Reading:
    """A measure's gradient, as a statistic with a column for each parameter of its plan."""

    total: np.ndarray
    parts: dict[str, np.ndarray] = field(default_factory=dict)
    # By parameter: what makes it unproven, what is added to a valid one's reason, and what to warn of.
    doubts: dict[str, str] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    cautions: dict[str, str] = field(default_factory=dict)
    # Variance that the batches cannot show, and how many samples it rests on.
    unseen: np.ndarray | None = None
    unseen_from: int = 0


@dataclass(frozen=True, eq=False)
class Plan:
    """How one method gets the derivatives of the measures `of` in the parameters `wrt`."""

    method: Method
    study: Study
    wrt: Sequence[str]
    of: Sequence[str]
    passes: Sequence[Pass]
    details: Any = None


class Method:
    """A way to estimate gradients. Give one to `estimate`, or attach it to a `Simulation`."""

    _name: ClassVar[str]
    _check: ClassVar[str] = ""  # the name that the validity check knows it by, if that differs
    _cost: ClassVar[float] = 1.0  # of one unit of its work, against an event of a plain run

    def _plans(self, study: Study, wrt: Sequence[str], of: Sequence[str]) -> list[Plan]:
        raise NotImplementedError

    def _read(self, plan: Plan, batches: Sequence[Batches], measure: str) -> Reading:
        raise NotImplementedError

    def _verdict(self, validity: Validity, parameter: str, measure: str) -> Verdict:
        return validity.verdict(self._check or self._name, parameter, measure)

    def _attach(self, simulation: Simulation, wrt: Any, of: Any) -> OnlineEstimator:
        raise MethodError(f"method {self._label} needs runs of its own, so it cannot watch a Simulation")

    @property
    def _label(self) -> str:
        return self._name


class Watching(Method):
    """A method that watches the paths themselves, in one pass for up to MOST_DIRECTIONS parameters."""

    _own_directions: ClassVar[int] = 0
    _uses_tape: ClassVar[bool] = True

    def _pass(self, plain: Pass, of: Sequence[str]) -> Pass:
        """`plain` with this method's recorder and driver."""
        raise NotImplementedError

    def _plans(self, study: Study, wrt: Sequence[str], of: Sequence[str]) -> list[Plan]:
        tracked = study.tracked(of)
        if self._uses_tape and study.allows_tape and len(wrt) > max(_FEW_DIRECTIONS, 3 * len(tracked)):
            groups, widths = [wrt], [TAPE]
        else:
            groups = [wrt[start : start + MOST_DIRECTIONS] for start in range(0, len(wrt), MOST_DIRECTIONS)]
            widths = [len(group) + self._own_directions for group in groups]
        plain = Pass(study, tracked=tracked)
        return [
            Plan(self, study, group, of, [self._pass(replace(plain, wrt=group, width=width), of)])
            for group, width in zip(groups, widths, strict=True)
        ]

    def _attach(self, simulation: Simulation, wrt: Any, of: Any) -> OnlineEstimator:
        from gsmp.estimators.pipeline.online import OnlineEstimator

        return OnlineEstimator(simulation, self, wrt, of)

    def _read(self, plan: Plan, batches: Sequence[Batches], measure: str) -> Reading:
        (found,), (task,) = batches, plan.passes
        return Reading(found.gradient(measure, found.sums["rows"], task.tracked, plan.wrt))
