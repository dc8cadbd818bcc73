"""A model with its run and seed, and one trip along its paths."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from gsmp.checks.validity import UNRELATED, Validity, Verdict
from gsmp.engine.memory.columns import ELAPSED, Columns, Grid, Grids, Source
from gsmp.engine.memory.leaves import Row
from gsmp.engine.paths.machine import Machine
from gsmp.engine.paths.program import Program
from gsmp.engine.paths.runner import Runner, Sums
from gsmp.engine.step.hooks import Hooks
from gsmp.estimators.execution.grids import long_run_grids, quantile_grids
from gsmp.estimators.statistics.measures import Batches
from gsmp.expressions import Expr
from gsmp.model import Model
from gsmp.runs import Regenerative, Run, SteadyState, Terminating
from gsmp.structure import Structure


class Study:
    """A model and a run, checked, with the seed of their random numbers.

    For a model from a SimPy program, `Study(...)` gives the subclass that runs one.
    """

    structure_kind: ClassVar[type[Structure]] = Structure
    uses_processes: ClassVar[bool] = False  # as its workers, in place of threads

    def __new__(cls, model: Model, *others: Any, **named: Any) -> Study:
        return object.__new__(model.kinds["study"] if model.kinds else cls)

    def __init__(
        self, model: Model, run: Run, seed: int, twin: Study | None = None, grids: Grids | None = None
    ) -> None:
        model = model if twin else model.for_run(run)
        self.model, self.run, self.seed = model, run, seed
        self.structure: Structure = twin.structure if twin else self.structure_kind(model, run)
        if twin and grids is None:
            self.columns: Columns = twin.columns
        else:
            self.columns = Columns(self.structure, self._long_run_grids() if grids is None else grids)
        self.quantile_grids: dict[Source | str, Grid] = twin.quantile_grids if twin else {}
        self.proofs: dict[bool, Validity] = twin.proofs if twin else {}
        self.allows_tape: bool = twin.allows_tape if twin else not isinstance(run, SteadyState)
        # Whether a difference tries its steps on all of the run, or on its start.
        self.tries_whole_run: bool = twin.tries_whole_run if twin else False

    def __reduce__(self) -> tuple[Any, ...]:  # what is derived from the model is keyed by identity
        return (
            Study,
            (self.model, self.run, self.seed, None, self.columns.grids),
            {"allows_tape": self.allows_tape},
        )

    def reseeded(self, seed: int) -> Study:
        """The same study on other random numbers. The two share what has been proven."""
        return Study(self.model, self.run, seed, twin=self)

    def with_bins(self, measures: Sequence[str]) -> Study:
        """The same paths, with the histograms that the gradients of the quantiles among `measures` need."""
        names = [name for name in measures if name in self.columns.quantiles]
        if all(name in self.columns.grids for name in names):
            return self
        if missing := [name for name in names if name not in self.quantile_grids]:
            self.quantile_grids |= self._quantile_grids(missing)
        return Study(
            self.model, self.run, self.seed, self, {name: self.quantile_grids[name] for name in names}
        )

    def has_paths_of(self, other: Study) -> bool:
        return self.structure is other.structure and self.seed == other.seed

    def validity(self, fresh: bool = True) -> Validity:
        fresh = fresh or not isinstance(self.run, Regenerative)
        if fresh not in self.proofs:
            self.proofs[fresh] = Validity(self.structure, fresh=fresh)
        return self.proofs[fresh]

    def reported(self, verdict: Verdict, measure: str) -> Verdict:
        """The checks judge a quantile's values. What a method then makes of the quantile is smoothed."""
        if verdict.status != "valid" or verdict.reason == UNRELATED or not self.columns.is_smoothed(measure):
            return verdict
        return Verdict("approximate", f"it is smoothed over the values near the quantile; {verdict.reason}")

    @property
    def clocks(self) -> int:
        return sum(event.size for event in self.model.events.values())

    def warnings(self) -> list[str]:
        """What only a trial of the paths can say before a run."""
        return []

    def laws_seen(self) -> list[tuple[str, str, dict[str, Expr]]]:
        """The laws that only a trial of the paths shows: the draw's name, the family and its arguments."""
        return []

    def unmet(self, sums: Sums) -> dict[str, str]:
        """By measure: why a run with these sums never met a name that it reads."""
        return {}

    def program(self, task: Pass) -> Program:
        return Program(self.structure, self.columns, task.hooks, task.tracked, task.width)

    def runner(self, task: Pass, look: Callable[[], None], compiled: bool, on_simpy: bool) -> Runner:
        return Runner(task.machine(compiled), look, on_simpy)

    def _long_run_grids(self) -> Grids:
        return long_run_grids(self.structure)

    def _quantile_grids(self, measures: Sequence[str]) -> Grids:
        return quantile_grids(self.structure, self.columns, measures)

    def tracked(self, measures: Sequence[str]) -> list[int]:
        """The columns whose derivatives these measures need."""
        needed = sorted(self.columns.needed(measures) + self.columns.bins(measures))
        return needed if isinstance(self.run, Terminating) else sorted({ELAPSED, *needed})


@dataclass(frozen=True, eq=False)
class Pass:
    """One trip along the paths of a study, observed by one set of hooks."""

    study: Study
    hooks: Hooks = field(default_factory=Hooks)
    wrt: Sequence[str] = ()
    tracked: Sequence[int] = ()
    width: int = 1
    row: Row | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Pass, (self.study, self.hooks, self.wrt, self.tracked, self.width, self.row)

    @cached_property
    def program(self) -> Program:
        return self.study.program(self)

    def runner(
        self, look: Callable[[], None] = lambda: None, compiled: bool = False, on_simpy: bool = True
    ) -> Runner:
        return self.study.runner(self, look, compiled, on_simpy)

    def machine(self, compiled: bool = False) -> Machine:
        return Machine(self.program, self.study.seed, compiled, self.wrt, self.row)

    def for_model(self, model: Model) -> Pass:
        """The same pass for the model with a larger pool."""
        return (
            self
            if model is self.study.model
            else replace(
                self, study=Study(model, self.study.run, self.study.seed, None, self.study.columns.grids)
            )
        )

    def batches(self, sums: Sums) -> Batches:
        return Batches(
            sums, self.study.model, self.study.columns, not isinstance(self.study.run, Terminating)
        )


class Block(NamedTuple):
    """Consecutive replications or cycles."""

    first: int
    size: int
