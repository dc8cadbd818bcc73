"""The record that a path shares with its forks: data that no transition changes, and the store of nodes."""

from __future__ import annotations

from typing import Annotated, Any

from gsmp.engine.memory.path import Path
from gsmp.engine.memory.records import ELSEWHERE, PYTHON, Array, Record, part
from gsmp.engine.memory.tangents import Dual
from gsmp.kernels import outlined, rare
from gsmp.laws.base import MOST_ARGUMENTS

WIDEST = 72  # directions in a node
HEADER = 256  # cells for this record, with all that a method adds to it


class StoredExtent(Record):
    real_at: int
    int_at: int
    length: int


class Question(Record):
    """What a driver, which serves every model, asks of a model's laws."""

    service: int
    law: int
    argument: int
    side: int
    x: float
    uniform: float
    arguments: Annotated[Array[float], MOST_ARGUMENTS]
    answer: float


class Workspace(Record):
    zeros: Annotated[Array[float], WIDEST]  # node 0, which is no derivative
    top: int  # the next free node
    soft_limit: int  # past this, the nodes are tidied between steps
    room: int  # nodes stop here
    first_leaf: int  # the nodes of the parameters lie from here to `base`
    base: int
    width: int
    adjoints: Annotated[Array[float], ELSEWHERE]  # by node of a tape
    totals: Annotated[Array[float], ELSEWHERE]  # by tracked column and leaf

    fault: int  # its number, or 0
    member: int
    details: Annotated[Array[float], 3]

    stride: int  # how many steps `run` takes before it pauses
    last_step: int
    stops_at_until: bool
    delay: float  # after a pause: the time to the next event
    is_warming: bool  # the path is before its first regeneration, so nothing counts yet
    capacity: int  # of the path's heap
    kept: Annotated[Array[float], ELSEWHERE]  # outcomes, for quantiles
    host: Annotated[Any, PYTHON]  # `Callbacks`
    is_watched: bool
    log_room: int  # how many entries a driver's logs hold

    machine: int  # the handles of entry points, if there is a driver
    fork_machine: int
    question: Question
    extents: Annotated[Array[StoredExtent], 20]

    tracked: Array[int]  # the columns that get derivatives
    streams: Array[int]  # by clock: what keys its random numbers
    values: Array[Dual]  # every real of the workspace, statics and nodes among them
    wholes: Array[int]  # and every integer

    def row(self, node: int) -> Array[float]:
        """In forward mode: a node's derivative in each direction."""
        return part(self.values, node, 0, ("nodes", node), float)

    def faulty_fork(self) -> Path | None:
        """The copy of the path that was being run when a fault came, if any was."""
        return None

    @rare
    @outlined
    def report(self, number: int, member: int, first: float, second: float, third: float) -> None:
        self.fault, self.member = number, member
        self.details[0], self.details[1], self.details[2] = first, second, third
