"""What SPA notes during a step: its draws, and the gaps between the reals that it compares."""

from __future__ import annotations

from typing import Annotated

from gsmp.engine.memory.path import INF
from gsmp.engine.memory.records import ELSEWHERE, Array, Record
from gsmp.estimators.methods.forking import TermSpace
from gsmp.kernels import kernel, outlined

# Besides the parameters, nodes have three directions that tell what a real depends on: what a probe has
# set, the draws after that, and any sample at all. They are counted from the end of a node.
PROBED, LATER, SAMPLED = -3, -2, -1
NOT_PROBING = -1
REMEMBERED = 32  # boundaries of each kind
HORIZON = -1  # as a slot


class Facts(Record):
    """Of an event, or of the horizon."""

    compares: bool  # its transition compares reals
    stamps: bool  # a time stamp can be taken at its instant


class BoundarySpace(TermSpace):
    probed_choice: int  # the sample that a probe sets, or before which it starts
    probes_time: bool
    event_of: Annotated[Array[int], ELSEWHERE]  # by slot
    facts: Annotated[Array[Facts], ELSEWHERE]  # by event, and then for the horizon
    commutes: Annotated[Array[bool], ELSEWHERE]  # by pair of those: whether their order can be ignored
    places: int  # how many there are for doubts to be about
    sizes: Annotated[Array[float], ELSEWHERE]  # of the parameters
    seen: Annotated[Array[int], 2]  # how many comparisons and swaps have had a term
    recent_gaps: Annotated[Array[float], ELSEWHERE]
    recent_speeds: Annotated[Array[float], ELSEWHERE]  # by recent boundary and direction

    @outlined
    def log_gap(
        self, kind: int, choice: int, place: int, gap: float, scale: float, node: int, left: int
    ) -> None:
        """`node` is the gap's own, and `left` its first term's. Slopes that cancel are made exactly 0."""
        slopes, first = self.row(node), self.row(left)
        for j in range(self.width):
            if abs(slopes[j]) <= 1e-11 * abs(first[j]):
                slopes[j] = 0.0
        if abs(gap) < INF:
            self.new_entry(kind, choice, place, gap, node).scale = scale


@kernel
def signature(x: float, salt: float) -> float:
    """A mark for a sample, so that those of two samples do not cancel."""
    return 1.0 + (abs(x) * salt) % 1.0 if abs(x) < INF else 0.0
