"""`job_log`: each job's visits, on the paths of an estimate."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING

from gsmp.arguments import positive, whole
from gsmp.engine.live.path import LivePath
from gsmp.engine.memory.path import NEVER
from gsmp.engine.paths.runner import Stall
from gsmp.errors import ModelError, at
from gsmp.estimators.execution.study import Study
from gsmp.estimators.pipeline.planning import in_cycles
from gsmp.estimators.pipeline.request import check_declared, checked_study, checked_targets, preflight
from gsmp.estimators.results.results import Result, data_frame
from gsmp.joblog import BEGAN, CAME, Logged, Mark, marks_in
from gsmp.model import Model
from gsmp.runs import Regenerative, Run, SteadyState, Terminating
from gsmp.structure import Structure

if TYPE_CHECKING:
    import pandas

COLUMNS = ("replication", "job", "class", "place", "came", "began", "ended", "outcome")
_DEFAULT_EVENTS = 10_000  # of a long run


@dataclass
class Visit:
    replication: int
    job: int
    kind: str
    place: str
    came: float
    began: float = math.nan
    ended: float = math.nan
    outcome: str = "waiting"


def job_log(
    model: Model,
    run: Run | None = None,
    *,
    seed: int | Result,
    replications: int | Iterable[int] | None = None,
    until: float | None = None,
) -> pandas.DataFrame:
    """A row for each visit of a job to a place, on the paths that `estimate` takes with this `seed`.

    `replications` are the numbers of those wanted, from 0; by default the first. The log ends at the time
    `until`; by default with each replication, or after 10,000 events of a long run. A `SteadyState` run's
    path depends on whether it was cut into cycles, so `seed` may be the `Result` whose path is wanted.
    """
    return data_frame(COLUMNS, JobLog(model, run, replications, until).rows(seed))


class JobLog:
    """A request for a log. It is checked at once, so that a command can refuse it before a long run."""

    def __init__(
        self, model: Model, run: Run | None, replications: int | Iterable[int] | None, until: float | None
    ) -> None:
        check_declared(model, "a log of jobs")
        self._model, self._run = model, checked_study(model, run, 0).run
        with at(model.source):
            if model.logged is None:
                raise ModelError("this model has no jobs to log; gsmp.Trace keeps a model's transitions")
            self._logged: Logged = model.logged(model, self._run)
        self._until = None if until is None else positive("until", until)
        self._replications = _checked_replications(replications, self._run)

    def rows(self, seed: int | Result) -> list[tuple]:
        """In the order of `COLUMNS`. A time that has not come is NaN."""
        study = checked_study(self._model, self._run, seed.seed if isinstance(seed, Result) else seed)
        preflight(study)
        run = _as_run(study, seed if isinstance(seed, Result) else None)
        structure = Structure(self._logged.model, run)
        return [
            astuple(visit)
            for replication in self._replications
            for visit in self._visits(replication, self._marks(structure, study.seed, replication))
        ]

    def _marks(self, structure: Structure, seed: int, replication: int) -> Iterator[tuple[float, Mark]]:
        run = structure.run
        live = LivePath(structure, seed, unit=-1 if isinstance(run, Regenerative) else replication)
        live.watch(True)
        last_unit, end = replication, self._until or math.inf
        if isinstance(self._run, Regenerative):
            last_unit = self._run.cycles - 1
        elif isinstance(self._run, SteadyState):
            last_unit, end = NEVER, min(end, self._run.horizon)
        most_events = NEVER if self._until or isinstance(run, Terminating) else _DEFAULT_EVENTS
        yield from ((0.0, mark) for mark in self._logged.initial)
        stall = Stall(live.machine)
        while live.path.unit <= last_unit and live.machine.events < most_events:
            transition = live.step()
            stall.check()
            if transition and transition.time > end:
                return
            if transition:
                yield from ((transition.time, mark) for mark in marks_in(transition.records))
            if live.path.next_due == math.inf and not isinstance(run, Terminating):
                return

    def _visits(self, replication: int, marks: Iterable[tuple[float, Mark]]) -> list[Visit]:
        """In order of coming. Of a job's nested visits to one place, the latest ends first."""
        visits: list[Visit] = []
        unended: dict[tuple[int, int], list[Visit]] = {}
        for time, (what, job, place, kind) in marks:
            own = unended.setdefault((job, place), [])
            if what == CAME:
                own.append(
                    Visit(replication, job, self._logged.kinds[kind], self._logged.places[place], time)
                )
                visits.append(own[-1])
            elif what == BEGAN:
                own[-1].began, own[-1].outcome = time, "in service"
            else:
                visit = own.pop()
                visit.ended, visit.outcome = time, what
        return visits


def _checked_replications(given: int | Iterable[int] | None, run: Run) -> list[int]:
    if given is None:
        return [0]
    if not isinstance(run, Terminating):
        raise ModelError("a long run has one path and no replications; choose the end of its log instead")
    numbers = [whole("a replication", k, 0) for k in (given if isinstance(given, Iterable) else [given])]
    if max(numbers, default=0) >= run.replications:
        raise ModelError(
            f"there is no replication {max(numbers):,}: the run has {run.replications:,}, numbered from 0"
        )
    return list(dict.fromkeys(numbers))


def _as_run(study: Study, result: Result | None) -> Run:
    """The run that `estimate` makes, or made, of the study's own."""
    if not isinstance(study.run, SteadyState):
        return study.run
    if result is None:
        return (in_cycles(study, "auto", *checked_targets(study, None, None)) or study).run
    found = result.run.get("regenerate")
    return Regenerative(found["when"], on=found["on"]) if found else study.run
