"""For each logged sample, how far it can move, with all others fixed, before the order of events changes."""

from __future__ import annotations

from gsmp.engine.paths.driver import Driver
from gsmp.estimators.methods.apa.logs import ABOVE, BELOW, RIVAL, Gap, LoggedSample, OrderSpace
from gsmp.kernels import outlined

_TANGLED = -1.0


class Intervals(Driver):
    """The adjoints serve for all that is kept by node, and are left at zero."""

    workspace = OrderSpace
    work: OrderSpace

    def find_intervals(self) -> None:
        if self._plant_tree():
            self._bound_in_tree()
        else:
            self.clear_marks()
            self._bound_one_by_one()
        self.clear_marks()

    @outlined
    def clear_marks(self) -> None:
        self.nodes.clear_adjoints()
        self.work.visits += (self.work.top - self.work.first_leaf) >> 1

    @outlined
    def _plant_tree(self) -> bool:
        """Mark each node with a vertex, if it moves one for one with just that sample and its ancestors.

        Returns whether both ends of every gap have one, as they do at unit speeds.
        """
        work, count = self.work, 0
        marks, samples, gaps = work.adjoints, work.samples, work.gaps
        for node in range(work.base, work.top, 2):
            vertex = 0.0
            for edge in (self.nodes.edges[node], self.nodes.edges[node + 1]):
                mark = marks[edge.parent >> 1]
                if mark != 0.0 and edge.weight != 0.0:
                    vertex = mark if vertex == 0.0 and edge.weight == 1.0 else _TANGLED
            if count < work.sample_count and samples[count].node == node:
                if vertex == _TANGLED:
                    return False
                count += 1
                work.tree[count].parent = int(vertex)
                vertex = float(count)
            marks[node >> 1] = vertex
        for k in range(work.gap_count):
            if min(marks[gaps[k].earlier >> 1], marks[gaps[k].later >> 1]) < 0.0:
                return False
        return True

    def _bound_in_tree(self) -> None:
        """The smallest gaps come first, so each end of each interval is set once."""
        marks, heap, count = self.work.adjoints, self.work.heap, self.work.gap_count
        self._place_vertices()
        for place in range(count):
            heap[place] = place
        for place in range(count // 2 - 1, -1, -1):
            self._sift(place, count)
        for left in range(count - 1, -1, -1):
            gap = self.work.gaps[heap[0]]
            heap[0] = heap[left]
            self._sift(0, left)
            earlier, later = int(marks[gap.earlier >> 1]), int(marks[gap.later >> 1])
            self._bound_branch(gap, BELOW, later, earlier)
            self._bound_branch(gap, ABOVE, earlier, later)
        self.work.visits += 20 * count

    def _place_vertices(self) -> None:
        tree, count = self.work.tree, self.work.sample_count
        for k in range(count + 1):
            vertex = tree[k]
            vertex.span, vertex.unbounded[BELOW], vertex.unbounded[ABOVE] = 1, k, k
        for k in range(count, 0, -1):
            vertex = tree[k]
            tree[vertex.parent].span += vertex.span
        tree[0].place, tree[0].free_place = 0, 1
        for k in range(1, count + 1):
            vertex = tree[k]
            parent = tree[vertex.parent]
            vertex.place, vertex.free_place = parent.free_place, parent.free_place + 1
            parent.free_place += vertex.span

    @outlined
    def _sift(self, place: int, count: int) -> None:
        """Restore the heap of gaps, with the smallest on top, from `place` down."""
        heap, gaps = self.work.heap, self.work.gaps
        gap = heap[place]
        while 2 * place + 1 < count:
            child = 2 * place + 1
            if child + 1 < count and gaps[heap[child + 1]].size < gaps[heap[child]].size:
                child += 1
            if gaps[gap].size <= gaps[heap[child]].size:
                break
            heap[place] = heap[child]
            place = child
        heap[place] = gap

    def _bound_branch(self, gap: Gap, end: int, k: int, other: int) -> None:
        """Bound one end of each sample still open, from vertex k up to its common ancestor with `other`."""
        tree = self.work.tree
        place = tree[other].place
        while True:
            vertex = tree[k]
            above = vertex.unbounded[end]
            if above != k:  # halve the path on the way
                vertex.unbounded[end] = k = tree[above].unbounded[end]
            elif 0 <= place - vertex.place < vertex.span:
                break
            else:
                self._bound(self.work.samples[k - 1], end, gap.size, gap)
                vertex.unbounded[end] = vertex.parent

    def _bound(self, sample: LoggedSample, end: int, reach: float, gap: Gap) -> None:
        sample.ends[end].reach = reach
        if end == ABOVE:
            sample.movers[RIVAL] = gap.loser

    def _bound_one_by_one(self) -> None:
        """Carry each sample's motion along the tape; the last first, so that earlier nodes are still."""
        work, rates, gaps = self.work, self.work.adjoints, self.work.gaps
        for k in range(work.sample_count - 1, -1, -1):
            sample = work.samples[k]
            rates[sample.node >> 1] = 1.0
            for node in range(sample.node + 2, work.top, 2):
                first, second = self.nodes.edges[node], self.nodes.edges[node + 1]
                p, q = rates[first.parent >> 1], rates[second.parent >> 1]
                rates[node >> 1] = (first.weight * p if p != 0.0 else 0.0) + (
                    second.weight * q if q != 0.0 else 0.0
                )
            for number in range(sample.first_gap, work.gap_count):
                gap = gaps[number]
                earlier, later = rates[gap.earlier >> 1], rates[gap.later >> 1]
                closing = abs(earlier - later)
                if closing > 1e-9 * (abs(earlier) + abs(later)) + 1e-13:  # rounding must not part tied events
                    end, reach = ABOVE if earlier > later else BELOW, gap.size / closing
                    if reach < sample.ends[end].reach:
                        self._bound(sample, end, reach, gap)
            work.visits += (work.top - sample.node) >> 1
