"""The marks from which a log of jobs is made. A job visits its process, and what it requests."""

from __future__ import annotations

from collections.abc import Sequence

from gsmp import joblog
from gsmp.expressions import Local, root_name
from gsmp.model import Model
from gsmp.models.processes.job import Job
from gsmp.models.processes.resources import Resource
from gsmp.models.processes.steps import Hold, Process, Step
from gsmp.models.processes.stores import Names
from gsmp.statements import Effect

SERVED, ABANDONED, ENDED = "served", "abandoned", "ended"
SERIAL = Local("serial#")  # a job's number in the log


class Log:
    """This one marks nothing."""

    def begin(self, process: Process, job: Job) -> Effect:
        return None

    def visit(self, what: str, hold: Hold, step: Step, job: Job) -> Effect:
        return None

    def end(self, process: Process, job: Job) -> Effect:
        return None


class KeptLog(Log):
    def __init__(self, model: Model, processes: Sequence[Process], resources: Sequence[Resource]) -> None:
        self._numbered = Names(model).state("jobs", "numbered")
        model.bookkeeping |= {root_name(self._numbered)}
        self.kinds = [process.name for process in processes]
        self.places = list(self.kinds)
        self._first: dict[Resource, int] = {}
        for resource in resources:
            self._first[resource] = len(self.places)
            self.places += resource.labels
        self._kind = {hold: kind for kind, process in enumerate(processes) for hold in process.holds}

    def begin(self, process: Process, job: Job) -> Effect:
        serial, kind = job.local(SERIAL.name), self.kinds.index(process.name)
        marks = [joblog.mark(what, serial, kind, kind) for what in (joblog.CAME, joblog.BEGAN)]
        return [self._numbered.add(1), serial.set(self._numbered), marks]

    def visit(self, what: str, hold: Hold, step: Step, job: Job) -> Effect:
        place = job.value(hold.member + self._first[hold.resource], step)
        return joblog.mark(what, job.local(SERIAL.name), place, self._kind[hold])

    def end(self, process: Process, job: Job) -> Effect:
        return joblog.mark(ENDED, job.local(SERIAL.name), self.kinds.index(process.name))
