"""Nodes: where tangents are stored. Each sum of tangents makes a node a·p + b·q from two older ones.

With few parameters a node is a row that holds the derivatives themselves (forward mode). With many it is
the four numbers p, a, q, b on a tape, and one backward sweep for each result gives its derivative in every
parameter (reverse mode). A full store takes no more nodes, and the step then ends in a fault.
"""

from __future__ import annotations

from gsmp.engine.lowering.primitives import Fault
from gsmp.engine.memory.path import Path
from gsmp.engine.memory.records import Array, Record, part
from gsmp.engine.memory.room import NODES
from gsmp.engine.memory.tangents import ZERO, Tangent, as_multiple, node_of
from gsmp.engine.memory.workspace import Workspace
from gsmp.kernels import Lowered, outlined, pure, rare

TAPE = 0  # as a width
_UNROLLED = 24


class Edge(Record):
    """Half a node on the tape."""

    parent: int
    weight: float


class Nodes(Lowered):
    """`width` is None in code that serves every model."""

    def __init__(self, path: Path, work: Workspace, width: int | None) -> None:
        self.path, self.work, self._width = path, work, width

    @property
    def width(self) -> int:
        return self.work.width if self._width is None else self._width

    @property
    def edges(self) -> Array[Edge]:
        """Node n of a tape is the edges n and n + 1, and has adjoint number n / 2."""
        return part(self.work.values, 0, 0, ("nodes", "tape"), Edge)

    def row(self, node: int) -> Array[float]:
        return self.work.row(node)

    def slopes(self, tangent: Tangent) -> Array[float]:
        """In forward mode: the derivative in each direction."""
        return self.row(node_of(tangent))

    def new(self, first: Tangent = ZERO, second: Tangent = ZERO) -> int:
        """A node for a sum, which nothing else holds, so that it may be changed in place."""
        return self.link(*as_multiple(first), *as_multiple(second))

    @pure
    @outlined
    def link(self, p: int, a: float, q: int, b: float) -> int:
        work, node = self.work, self.work.top
        work.top = min(node + (2 if self._width == TAPE else self.width), work.room)
        if self._width == TAPE:
            first, second = self.edges[node], self.edges[node + 1]
            first.parent, first.weight, second.parent, second.weight = p, a, q, b
            return node
        new, left, right = self.row(node), self.row(p), self.row(q)
        if self._width is None or self._width > _UNROLLED:
            for j in range(self.width):
                new[j] = a * left[j] + b * right[j]
        else:  # all is read before any is written, so that the compiler may use vectors
            for j, slope in enumerate([a * left[j] + b * right[j] for j in range(self._width)]):
                new[j] = slope
        return node

    def check_room(self) -> None:
        if self.work.top >= self.work.room:
            raise Fault(NODES)

    def is_untidy(self) -> bool:
        return self.work.top > self.work.soft_limit

    def tidy(self) -> None:
        if self._width == TAPE:
            self._sweep()
        else:
            self._compact()

    @rare
    @outlined
    def _compact(self) -> None:
        """Keep only the rows that the path still holds. The space beyond the room serves for the move."""
        self.check_room()
        work, size = self.work, 0
        base, spare = work.base, self.row(work.room + work.width)
        for place in range(self.path.used):
            cell = self.path.heap[place]
            node = node_of(cell.tangent)
            if node >= base:
                if 4 * size >= work.room - base:
                    raise Fault(NODES)
                for j in range(work.width):
                    spare[size + j] = self.row(node)[j]
                cell.tangent = Tangent(base + size)
                size += work.width
        for j in range(size):
            self.row(base)[j] = spare[j]
        work.top = base + size

    @outlined
    def sweep_back(self) -> None:
        """Pass adjoints down the tape. Those of its own nodes stay in place, for the caller to clear."""
        adjoints = self.work.adjoints
        for node in range(self.work.top - 2, self.work.base - 2, -2):
            adjoint = adjoints[node >> 1]
            if adjoint != 0.0:
                for edge in (self.edges[node], self.edges[node + 1]):
                    adjoints[edge.parent >> 1] += adjoint * edge.weight

    def add_leaves(self, totals: Array[float], row: int) -> None:
        """Add the adjoints of the parameters to a row of `totals`."""
        adjoints, first = self.work.adjoints, self.work.first_leaf >> 1
        leaves = (self.work.base >> 1) - first
        for leaf in range(leaves):
            totals[row * leaves + leaf] += adjoints[first + leaf]

    def clear_adjoints(self) -> None:
        adjoints = self.work.adjoints
        adjoints[0] = 0.0
        for place in range(self.work.first_leaf >> 1, self.work.top >> 1):
            adjoints[place] = 0.0

    @rare
    @outlined
    def _sweep(self) -> None:
        """Add the derivatives of the tracked sums to the totals, and empty the tape."""
        self.check_room()
        work = self.work
        for row in range(len(work.tracked)):
            total = self.path.sums[work.tracked[row]]
            node = node_of(total.tangent)
            if node != 0:
                work.adjoints[node >> 1], total.tangent = 1.0, ZERO
                self.sweep_back()
                self.add_leaves(work.totals, row)
                self.clear_adjoints()
        work.top = work.base
