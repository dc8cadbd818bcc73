"""Boundaries that SPA meets and cannot account for, counted by cause, place and parameter.

A term is the jump across a boundary times the speed at which a parameter moves it. Round numbers make
boundaries coincide. That is harmless if they move as one, since the forks then cross them all at once.
If a parameter moves them apart, the derivative may differ on its two sides, and it is doubted.
"""

from __future__ import annotations

from gsmp.engine import forks
from gsmp.engine import registers as r
from gsmp.engine.primitives import Floats, Ints, floats
from gsmp.estimators.methods import forking as f
from gsmp.estimators.methods.spa import tables as t
from gsmp.kernels import kernel

TIE, HIDDEN, LOST, COINCIDENT, EDGE, NOISE = range(6)
REASONS = (
    "{place} meets an exact tie, which moving {parameter} breaks; the measure may have no derivative here",
    "{parameter} moves the comparison {place}, which no draw or firing time of that transition feeds",
    "{parameter} moves the comparison {place}, and the point where it changes could not be found",
    "{place} lies on the very boundary of another event or comparison, and {parameter} moves them apart; "
    "the measure may have no derivative here",
    "{place} has a boundary at the very end of a law's range, and {parameter} moves them apart; "
    "the measure may have no derivative here",
    "the two sides of {place} are equal but for rounding, which decides the outcome",
)
COMPARISONS, SWAPS = range(2)  # the rings of recent boundaries


@kernel
def _count(V: Ints, cause: int, place: int, j: int) -> None:
    row = f.OWN_DOUBTS + cause * V[t.PLACES] + place
    floats(V[f.DOUBTS])[row * V[f.DIRECTIONS] + j] += 1.0


@kernel
def doubt(V: Ints, cause: int, place: int) -> None:
    """Doubt the parameters in WEIGHT."""
    for j in range(V[f.DIRECTIONS]):
        if floats(V[f.WEIGHT])[j] != 0.0:
            _count(V, cause, place, j)


@kernel
def doubt_all(V: Ints, cause: int, place: int) -> None:
    for j in range(V[f.DIRECTIONS]):
        _count(V, cause, place, j)


@kernel
def doubt_apart(
    W: Floats, V: Ints, cause: int, place: int, node: int, slope: float, other: Floats, at: int, near: float
) -> None:
    """Doubt the parameters that give a boundary another speed, node / slope, than `other` has from `at`.

    Speeds count as equal if doubling the parameter would leave the two boundaries `near` each other.
    """
    for j in range(V[f.DIRECTIONS]):
        if abs(W[node + j] / slope - other[at + j]) * floats(V[t.MEMORY])[j] > near:
            _count(V, cause, place, j)


@kernel
def is_edge(W: Floats, V: Ints, law: int, x: float, step: float, arguments: Floats, at: int) -> bool:
    """Whether a law's density jumps at x, as it does at the ends of a uniform law."""
    below = forks.ask(W, V, r.DENSITY, law, x - step, arguments, at)
    above = forks.ask(W, V, r.DENSITY, law, x + step, arguments, at)
    return min(below, above) < 0.999 * max(below, above) and max(below, above) * step > 1e-16


@kernel
def remember(W: Floats, V: Ints, ring: int, node: int, gap: float) -> None:
    """Keep a boundary that has a term, for `recall`. On this path it is `gap` away, which has `node`.

    Divided by its slope in the samples, a gap is the same number however the boundary is written.
    """
    memory, count, slope = floats(V[t.MEMORY]), V[f.DIRECTIONS], W[node + V[r.WIDTH] + t.SAMPLED]
    if slope != 0.0:
        at = count + (1 + count) * (ring * t.REMEMBERED + V[t.SEEN + ring] % t.REMEMBERED)
        V[t.SEEN + ring] += 1
        memory[at] = gap / slope
        for j in range(count):
            memory[at + 1 + j] = W[node + j] / slope


@kernel
def recall(W: Floats, V: Ints, place: int, node: int, gap: float, scale: float) -> bool:
    """Whether a boundary is a recent one met again, so that the forks of that one cross it too."""
    memory, count, slope = floats(V[t.MEMORY]), V[f.DIRECTIONS], W[node + V[r.WIDTH] + t.SAMPLED]
    is_known = False
    for at in range(count, V[t.FACTS], 1 + count):
        if abs(memory[at] * slope - gap) <= 1e-14 * scale:
            is_known = True
            doubt_apart(W, V, COINCIDENT, place, node, slope, memory, at + 1, 1e-9 * scale / abs(slope))
    return is_known
