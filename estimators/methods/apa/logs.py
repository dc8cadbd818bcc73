"""What APA notes along one replication or cycle: its samples, and the gaps that keep its events in order."""

from __future__ import annotations

from typing import Annotated

from gsmp.engine.memory.path import INF
from gsmp.engine.memory.records import ELSEWHERE, Array, Record
from gsmp.engine.memory.workspace import Workspace
from gsmp.kernels import outlined
from gsmp.laws.base import MOST_ARGUMENTS

BELOW, ABOVE = 0, 1  # the ends of an interval
RIVAL = 3  # as a mover: the runner-up of a race, between the law's first three arguments and any others


class End(Record):
    """One end of the interval in which a sample keeps the order of events."""

    reach: float  # how far the sample can move that way
    weights: Annotated[Array[float], MOST_ARGUMENTS + 1]  # of L at this end, for each mover


class LoggedSample(Record):
    node: int  # its own, on the tape
    law: int
    first_gap: int
    mover_count: int
    movers: Annotated[Array[int], MOST_ARGUMENTS + 1]  # the nodes that move the ends of its interval
    value: float
    arguments: Annotated[Array[float], MOST_ARGUMENTS]
    ends: Annotated[Array[End], 2]


class Gap(Record):
    """By `size`, the time at the node `later` exceeds that at `earlier`."""

    size: float
    earlier: int
    later: int
    loser: int  # the node of a race's loser


class Vertex(Record):
    """In the tree of which event set which clock. Sample k is vertex k + 1, below the root 0."""

    parent: int
    place: int  # its descendants have the places from here up to `place + span`
    span: int
    free_place: int
    unbounded: Annotated[Array[int], 2]  # for each end: leads to the nearest ancestor with no bound there yet


class OrderSpace(Workspace):
    """A full log only counts, and the driver then reports it."""

    samples: Annotated[Array[LoggedSample], ELSEWHERE]
    sample_count: int
    gaps: Annotated[Array[Gap], ELSEWHERE]
    gap_count: int
    score: int  # the node of the unit's score, once it is closed
    tree: Annotated[Array[Vertex], ELSEWHERE]
    heap: Annotated[Array[int], ELSEWHERE]  # of gaps
    carried: Annotated[Array[int], ELSEWHERE]  # the tracked columns, then those that only outcomes need
    has_outcomes: bool
    end_values: Annotated[Array[float], ELSEWHERE]  # by sample, end and carried column
    held: Annotated[Array[float], ELSEWHERE]  # the cells, while outcomes are evaluated at the ends
    # A row of leaves for each tracked column's IPA part, then for its boundary part, and then for L = 1.
    parts: Annotated[Array[float], ELSEWHERE]
    visits: int  # to nodes, as a measure of work
    old_clocks: int
    carried_over: int

    @outlined
    def log_sample(
        self, node: int, law: int, x: float, a: float, b: float, c: float, p: int, q: int, r: int
    ) -> None:
        count = self.sample_count
        self.sample_count = count + 1
        if count < self.log_room:
            sample = self.samples[count]
            sample.node, sample.law, sample.value, sample.first_gap = node, law, x, self.gap_count
            sample.ends[BELOW].reach = sample.ends[ABOVE].reach = INF
            sample.arguments[0], sample.arguments[1], sample.arguments[2] = a, b, c
            sample.movers[0], sample.movers[1], sample.movers[2], sample.movers[RIVAL] = p, q, r, 0
            sample.mover_count = RIVAL + 1

    def log_further(self, k: int, value: float, node: int) -> None:
        """Add an argument after the third to the latest sample."""
        if self.sample_count <= self.log_room:
            sample = self.samples[self.sample_count - 1]
            sample.arguments[k], sample.movers[k + 1], sample.mover_count = value, node, k + 2

    @outlined
    def log_gap(self, size: float, earlier: int, later: int, loser: int) -> None:
        if earlier == later:
            return
        count = self.gap_count
        self.gap_count = count + 1
        if count < self.log_room:
            gap = self.gaps[count]
            gap.size, gap.earlier, gap.later, gap.loser = max(size, 0.0), earlier, later, loser
