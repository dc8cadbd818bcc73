"""Nodes: how derivatives travel with the reals of a path.

Each operation on reals makes a node a·p + b·q from two older ones. With few parameters a node is a row of
W that holds the derivatives themselves (forward mode). With many it is the four numbers p, a, q, b on a
tape, and one backward sweep for each result gives its derivative in every parameter.

A full store takes no more nodes, and the step then returns NODES_FULL.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

from gsmp.engine import registers as r
from gsmp.engine.primitives import Floats, Ints, floats
from gsmp.engine.source import loaded
from gsmp.kernels import kernel, rare

Link = Callable[[Floats, Ints, int, float, int, float], int]
TAPE = 0
_UNROLLED = 24


@kernel
def tape_link(W: Floats, V: Ints, p: int, a: float, q: int, b: float) -> int:
    node = V[r.TOP]
    V[r.TOP] = min(node + 2, V[r.ROOM])
    V[node] = p
    V[node + 1] = q
    W[node] = a
    W[node + 1] = b
    return node


@kernel
def row_link(W: Floats, V: Ints, p: int, a: float, q: int, b: float) -> int:
    node, width = V[r.TOP], V[r.WIDTH]
    V[r.TOP] = min(node + width, V[r.ROOM])
    for j in range(width):
        W[node + j] = a * W[p + j] + b * W[q + j]
    return node


@cache
def link_for(width: int) -> Link:
    """The kernel that makes nodes of this width, or on a tape."""
    if width == TAPE:
        return tape_link
    if width > _UNROLLED:
        return row_link
    # All is read before any is written, so that the compiler may use vectors.
    lines = [f"node = V[{r.TOP}]", f"V[{r.TOP}] = min(node + {width}, V[{r.ROOM}])"]
    lines += [f"x{j} = a * W[p + {j}] + b * W[q + {j}]" for j in range(width)]
    lines += [*(f"W[node + {j}] = x{j}" for j in range(width)), "return node"]
    return loaded("@kernel\ndef link(W, V, p, a, q, b):\n    " + "\n    ".join(lines), (), "link")


@rare
@kernel
def compact(I: Ints, G: Ints, W: Floats, V: Ints) -> int:
    """Keep only the rows that the path still holds. The space beyond ROOM serves for the move."""
    if V[r.TOP] >= V[r.ROOM]:
        return r.NODES_FULL
    width, base = V[r.WIDTH], V[r.BASE]
    spare, size = V[r.ROOM] + width, 0
    for cell in range(I[r.USED]):
        node = G[cell]
        if node >= base:
            if 4 * size >= V[r.ROOM] - base:
                return r.NODES_FULL
            for j in range(width):
                W[spare + size + j] = W[node + j]
            G[cell] = base + size
            size += width
    for j in range(size):
        W[base + j] = W[spare + j]
    V[r.TOP] = base + size
    return 0


@kernel
def sweep_back(W: Floats, V: Ints, adjoints: Floats) -> None:
    """Pass adjoints down the tape. Those of its own nodes stay in place, for the caller to clear."""
    for node in range(V[r.TOP] - 2, V[r.BASE] - 2, -2):
        adjoint = adjoints[node >> 1]
        if adjoint != 0.0:
            adjoints[V[node] >> 1] += adjoint * W[node]
            adjoints[V[node + 1] >> 1] += adjoint * W[node + 1]


@rare
@kernel
def sweep(I: Ints, G: Ints, W: Floats, V: Ints) -> int:
    """Add the derivatives of the tracked sums to TOTALS, and empty the tape. No other node survives."""
    if V[r.TOP] >= V[r.ROOM]:
        return r.NODES_FULL
    adjoints, totals = floats(V[r.ADJOINTS]), floats(V[r.TOTALS])
    first = V[r.FIRST_LEAF] >> 1
    leaves = (V[r.BASE] >> 1) - first
    for row in range(V[r.TRACKED]):
        cell = V[r.SUMS_AT] + V[V[r.TRACKED_AT] + row]
        if G[cell] != 0:
            adjoints[G[cell] >> 1] = 1.0
            G[cell] = 0
            sweep_back(W, V, adjoints)
            for leaf in range(leaves):
                totals[row * leaves + leaf] += adjoints[first + leaf]
            for place in range(first, V[r.TOP] >> 1):
                adjoints[place] = 0.0
    V[r.TOP] = V[r.BASE]
    return 0
