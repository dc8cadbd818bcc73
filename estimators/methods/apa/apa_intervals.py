"""For each logged sample, how far it can move, with all others fixed, before the order of events changes."""

from __future__ import annotations

from gsmp.engine import registers as r
from gsmp.engine.primitives import Floats, Ints, floats, ints
from gsmp.estimators.methods.apa import apa_logs as logs
from gsmp.kernels import kernel

# A vertex of the tree: sample k is vertex k + 1, below the root 0. Its descendants have the places from
# PLACE up to PLACE + SPAN. OPEN leads, for each end, to the nearest ancestor that has no bound there yet.
_PARENT, _PLACE, _SPAN, _FREE, _OPEN = range(5)
VERTEX_CELLS = 6
_TANGLED = -1.0


@kernel
def clear_marks(V: Ints) -> None:
    """ADJOINTS serves for all that is kept by node, and is left at zero."""
    marks = floats(V[r.ADJOINTS])
    marks[0] = 0.0
    for place in range(V[r.FIRST_LEAF] >> 1, V[r.TOP] >> 1):
        marks[place] = 0.0
    V[logs.WORK] += (V[r.TOP] - V[r.FIRST_LEAF]) >> 1


@kernel
def _plant(W: Floats, V: Ints) -> bool:
    """Mark each node with a vertex, if it moves one for one with just that sample and its ancestors.

    Returns whether both ends of every gap have one, as they do at unit speeds.
    """
    marks, samples, gaps = floats(V[r.ADJOINTS]), floats(V[logs.SAMPLES]), floats(V[logs.GAPS])
    tree, count = ints(V[logs.TREE]), 0
    for node in range(V[r.BASE], V[r.TOP], 2):
        vertex = 0.0
        for cell in range(node, node + 2):
            mark = marks[V[cell] >> 1]
            if mark != 0.0 and W[cell] != 0.0:
                vertex = mark if vertex == 0.0 and W[cell] == 1.0 else _TANGLED
        if count < V[logs.SAMPLE_COUNT] and samples[logs.SAMPLE_CELLS * count + logs.NODE] == node:
            if vertex == _TANGLED:
                return False
            count += 1
            tree[VERTEX_CELLS * count + _PARENT] = int(vertex)
            vertex = float(count)
        marks[node >> 1] = vertex
    for at in range(0, logs.GAP_CELLS * V[logs.GAP_COUNT], logs.GAP_CELLS):
        if min(marks[int(gaps[at + logs.EARLIER]) >> 1], marks[int(gaps[at + logs.LATER]) >> 1]) < 0.0:
            return False
    return True


@kernel
def _place_vertices(tree: Ints, count: int) -> None:
    for vertex in range(count + 1):
        at = VERTEX_CELLS * vertex
        tree[at + _SPAN], tree[at + _OPEN], tree[at + _OPEN + 1] = 1, vertex, vertex
    for at in range(VERTEX_CELLS * count, 0, -VERTEX_CELLS):
        tree[VERTEX_CELLS * tree[at + _PARENT] + _SPAN] += tree[at + _SPAN]
    tree[_PLACE], tree[_FREE] = 0, 1
    for at in range(VERTEX_CELLS, VERTEX_CELLS * (count + 1), VERTEX_CELLS):
        free = VERTEX_CELLS * tree[at + _PARENT] + _FREE
        tree[at + _PLACE], tree[at + _FREE] = tree[free], tree[free] + 1
        tree[free] += tree[at + _SPAN]


@kernel
def _sift(order: Ints, gaps: Floats, place: int, count: int) -> None:
    """Restore a heap of gaps, with the smallest on top, from `place` down."""
    gap = order[place]
    while 2 * place + 1 < count:
        child = 2 * place + 1
        if child + 1 < count and gaps[order[child + 1] + logs.SIZE] < gaps[order[child] + logs.SIZE]:
            child += 1
        if gaps[gap + logs.SIZE] <= gaps[order[child] + logs.SIZE]:
            break
        order[place] = order[child]
        place = child
    order[place] = gap


@kernel
def _bound_branch(V: Ints, gap: int, side: int, vertex: int, other: int) -> None:
    """Bound each sample still open on one side, from `vertex` up to its common ancestor with `other`."""
    tree, samples, gaps = ints(V[logs.TREE]), floats(V[logs.SAMPLES]), floats(V[logs.GAPS])
    place = tree[VERTEX_CELLS * other + _PLACE]
    while True:
        at = VERTEX_CELLS * vertex
        above = tree[at + _OPEN + side]
        if above != vertex:  # halve the path on the way
            vertex = tree[VERTEX_CELLS * above + _OPEN + side]
            tree[at + _OPEN + side] = vertex
        elif 0 <= place - tree[at + _PLACE] < tree[at + _SPAN]:
            break
        else:
            sample = logs.SAMPLE_CELLS * (vertex - 1)
            samples[sample + logs.BELOW + side] = gaps[gap + logs.SIZE]
            if side == 1:
                samples[sample + logs.RIVAL] = gaps[gap + logs.LOSER]
            tree[at + _OPEN + side] = tree[at + _PARENT]


@kernel
def _bound_in_tree(V: Ints) -> None:
    """The smallest gaps come first, so each end of each interval is set once."""
    marks, gaps, order = floats(V[r.ADJOINTS]), floats(V[logs.GAPS]), ints(V[logs.ORDER])
    count = V[logs.GAP_COUNT]
    _place_vertices(ints(V[logs.TREE]), V[logs.SAMPLE_COUNT])
    for place in range(count):
        order[place] = logs.GAP_CELLS * place
    for place in range(count // 2 - 1, -1, -1):
        _sift(order, gaps, place, count)
    for left in range(count - 1, -1, -1):
        gap = order[0]
        order[0] = order[left]
        _sift(order, gaps, 0, left)
        earlier = int(marks[int(gaps[gap + logs.EARLIER]) >> 1])
        later = int(marks[int(gaps[gap + logs.LATER]) >> 1])
        _bound_branch(V, gap, 0, later, earlier)
        _bound_branch(V, gap, 1, earlier, later)
    V[logs.WORK] += 20 * count


@kernel
def _bound_one_by_one(W: Floats, V: Ints) -> None:
    """Carry each sample's motion forward along the tape; the last first, so that earlier nodes are still."""
    rates, samples, gaps = floats(V[r.ADJOINTS]), floats(V[logs.SAMPLES]), floats(V[logs.GAPS])
    for at in range(logs.SAMPLE_CELLS * (V[logs.SAMPLE_COUNT] - 1), -1, -logs.SAMPLE_CELLS):
        own = int(samples[at + logs.NODE])
        rates[own >> 1] = 1.0
        for node in range(own + 2, V[r.TOP], 2):
            p, q = rates[V[node] >> 1], rates[V[node + 1] >> 1]
            rates[node >> 1] = (W[node] * p if p != 0.0 else 0.0) + (W[node + 1] * q if q != 0.0 else 0.0)
        first = logs.GAP_CELLS * int(samples[at + logs.FIRST_GAP])
        for gap in range(first, logs.GAP_CELLS * V[logs.GAP_COUNT], logs.GAP_CELLS):
            earlier = rates[int(gaps[gap + logs.EARLIER]) >> 1]
            later = rates[int(gaps[gap + logs.LATER]) >> 1]
            closing = abs(earlier - later)
            if closing > 1e-9 * (abs(earlier) + abs(later)) + 1e-13:  # rounding must not part tied events
                end, reach = logs.ABOVE if earlier > later else logs.BELOW, gaps[gap + logs.SIZE] / closing
                if reach < samples[at + end]:
                    samples[at + end] = reach
                    if end == logs.ABOVE:
                        samples[at + logs.RIVAL] = gaps[gap + logs.LOSER]
        V[logs.WORK] += (V[r.TOP] - own) >> 1


@kernel
def find_intervals(W: Floats, V: Ints) -> None:
    if _plant(W, V):
        _bound_in_tree(V)
    else:
        clear_marks(V)
        _bound_one_by_one(W, V)
    clear_marks(V)
