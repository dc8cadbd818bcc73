"""A study whose paths come from a program."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from gsmp.checks.validity import Validity
from gsmp.engine.hosted.path import ProgramPath, Setting
from gsmp.engine.hosted.runner import ProgramRunner
from gsmp.engine.hosted.tallies import names_read
from gsmp.engine.hosted.watching import Watch
from gsmp.engine.memory.columns import Columns, Grids
from gsmp.engine.memory.path import INF
from gsmp.engine.paths.runner import Sums
from gsmp.engine.step.hooks import Hooks
from gsmp.errors import ModelError, SimulationError, at, unknown
from gsmp.estimators.execution.grids import PILOT_SEED, quantile_grids, wide_grid
from gsmp.estimators.execution.study import Pass, Study
from gsmp.estimators.hosted.model import LevelParser, SimPyModel
from gsmp.estimators.hosted.survey import Survey
from gsmp.estimators.hosted.validity import ProgramValidity
from gsmp.expressions import Expr, Functional, walk
from gsmp.model import Model
from gsmp.runs import Regenerative, Run, Terminating
from gsmp.structure import Structure

_PILOT_EVENTS = 20_000


class ProgramStructure(Structure):
    """A program may record any name, and set any level."""

    def __init__(self, model: Model, run: Run) -> None:
        model = model.with_values()
        with at(model.source):
            if isinstance(run, Regenerative) and run.on is None:
                raise ModelError(
                    "a program marks its own cycles: record a name where it regenerates, such as "
                    "env.record('empty'), and give Regenerative(on='empty')"
                )
            text = run.stop if isinstance(run, Terminating) else getattr(run, "when", None)
            if isinstance(text, str):
                with at("regenerate" if isinstance(run, Regenerative) else "stop"):
                    parser = LevelParser(model, reads_state=True)
                    parser.value(parser.read(text))
            if any(getattr(part, "periods", None) for x in model.measures.values() for part in walk(x)):
                raise ModelError("a program has no results by period; record a name for each period")
        super().__init__(model, run)
        self.opaque = True

    def _check_source(self, functional: Functional) -> None:
        pass

    def _check_ending_on(self, name: str) -> None:
        pass


class ProgramStudy(Study):
    model: SimPyModel
    structure_kind = ProgramStructure
    uses_processes = True

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self.allows_tape = False

    @property
    def clocks(self) -> int:
        return 10  # it cannot be known, and sets only the default lag

    @property
    def survey(self) -> Survey:
        validity = self.validity()
        assert isinstance(validity, ProgramValidity)
        return validity.survey

    def validity(self, fresh: bool = True) -> Validity:
        if True not in self.proofs:
            with at(self.model.source):
                survey = Survey(self.setting(Hooks(), {}))
            self.proofs[True] = ProgramValidity(self.structure, survey, self.model.leaks)
        return self.proofs[True]

    def setting(self, hooks: Hooks, traced: dict[str, Any], *more: Any) -> Setting:
        return Setting(self.model.program, self.structure, self.columns, self.seed, hooks, traced, *more)

    def watched(self) -> Setting:
        """For paths that observers see, with the scores of the parameters that have them."""
        names, leaks = self.model.parameters, {*self.survey.leaks, *self.model.leaks}
        rows = {name: row for name, row in zip(names, np.eye(len(names)), strict=True) if name not in leaks}
        return self.setting(Hooks(), rows, (), len(names))

    def show(self, run: Mapping[str, Any], observers: Sequence[Any]) -> None:
        """Take the paths of a finished run again."""
        for unit in range(run.get("replications", 1)):
            path = ProgramPath(self.watched(), -1 if "cycles" in run else unit)
            Watch(path, observers, unit if "replications" in run else None)
            path.last_unit = run.get("cycles", path.last_unit)
            path.advance(run.get("horizon") or INF)

    def laws_seen(self) -> list[tuple[str, str, dict[str, Expr]]]:
        return self.survey.uses

    def program(self, task: Pass) -> Any:
        return SimpleNamespace(compiles=False, hooks=task.hooks, machine=None, fork_machine=None)

    def runner(self, task: Pass, look: Callable[[], None], compiled: bool, on_simpy: bool) -> Any:
        names, known = list(self.model.parameters), set(self.model.leaks)
        if task.row:
            rows = {name: row for k, name in enumerate(names) if np.any(row := task.row(k))}
        else:
            rows = dict(zip(task.wrt, np.eye(len(task.wrt)), strict=True))
        if task.hooks.is_pathwise:  # times carry the tangents of those that leak into them
            known |= self.survey.leaks.keys()
        elif rows:
            rows = {name: row for name, row in rows.items() if name not in known}
        return ProgramRunner(self.setting(task.hooks, rows, task.tracked, len(task.wrt)), known, look)

    def _long_run_grids(self) -> Grids:
        if isinstance(self.run, Terminating) or not self.structure.ranked:
            return {}
        finite = ProgramStructure(self.model, Terminating(1))  # whose path keeps the values
        path = ProgramPath(Setting(self.model.program, finite, Columns(finite), PILOT_SEED, Hooks(), {}), 0)
        with contextlib.suppress(SimulationError):  # a fault is for the run itself to report
            path.advance(INF, last_step=_PILOT_EVENTS)
        grids: dict[Any, Any] = {}
        for source, ranking in path.setting.columns.rankings.items():
            values = np.array(path.tallies.ranked[source])
            grids[source] = wide_grid(values[len(values) // 8 :], [x / 100 for x in ranking.levels.values()])
        return grids

    def _quantile_grids(self, measures: Sequence[str]) -> Grids:
        runner = Pass(self.reseeded(PILOT_SEED)).runner()
        return quantile_grids(self.structure, self.columns, measures, lambda n: runner.units(0, n)["kept"])

    def warnings(self) -> list[str]:
        return self.survey.warnings

    def unmet(self, sums: Sums) -> dict[str, str]:
        seen = dict(zip(names_read(self.structure), sums["seen"].sum(axis=0), strict=True))
        for kind, name in seen:
            if kind == "level" and not seen[kind, name]:
                with at(self.model.source):
                    hint = unknown("level", name, [*self.survey.levels, *self.model.parameters])
                    raise ModelError(f"the program never sets it with env.level: {hint}")
        found = {}
        for measure, expr in self.model.measures.items():
            for part in walk(expr):
                if isinstance(part, Functional) and part.source:
                    key = part.source if part.member is None else (part.source, part.member)
                    if not seen["record", key]:
                        found[measure] = self._never_recorded(measure, key)
        return found

    def _never_recorded(self, measure: str, key: Any) -> str:
        name = key if isinstance(key, str) else f"{key[0]}[{key[1]}]"
        hint = (
            unknown("name", name, self.survey.records).partition("; ")[2].replace("choose from", "it records")
        )
        return f"measure {measure!r} reads {name!r}, which the program never recorded{hint and '; ' + hint}"
