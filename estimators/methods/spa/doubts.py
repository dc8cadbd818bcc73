"""Boundaries that SPA meets and cannot account for, counted by cause, place and parameter.

A term is the jump across a boundary times the speed at which a parameter moves it. Round numbers make
boundaries coincide. That is harmless if they move as one, since the forks then cross them all at once.
If a parameter moves them apart, the derivative may differ on its two sides, and it is doubted.
"""

from __future__ import annotations

from gsmp.engine.memory.records import Array
from gsmp.engine.memory.tangents import Tangent
from gsmp.engine.paths.driver import Arguments
from gsmp.engine.step import operations as op
from gsmp.estimators.methods.forking import OWN_DOUBTS, Terms
from gsmp.estimators.methods.spa.logs import REMEMBERED, SAMPLED, BoundarySpace
from gsmp.kernels import outlined

TIE, HIDDEN, LOST, COINCIDENT, EDGE, NOISE = range(6)
REASONS = (
    "{place} meets an exact tie, or all but, which moving {parameter} breaks; "
    "the measure may have no derivative here",
    "{parameter} moves the comparison {place}, which no draw or firing time of that transition feeds",
    "{parameter} moves the comparison {place}, and the point where it changes could not be found",
    "{place} lies on the very boundary of another event or comparison, and {parameter} moves them apart; "
    "the measure may have no derivative here",
    "{place} has a boundary at the very end of a law's range, and {parameter} moves them apart; "
    "the measure may have no derivative here",
    "the two sides of {place} are equal but for rounding, which decides the outcome",
)
COMPARISONS, SWAPS = range(2)  # the kinds of recent boundaries
_SLIGHT = 1e-4  # of a parameter: a slope tells nothing if the measure jumps so near


class Doubts(Terms):
    workspace = BoundarySpace
    work: BoundarySpace

    def mark(self, tangent: Tangent, direction: int) -> float:
        """The slope in PROBED, LATER or SAMPLED."""
        return self.nodes.slopes(tangent)[self.nodes.width + direction]

    @outlined
    def doubt(self, cause: int, place: int) -> None:
        """Doubt the parameters that the weight has."""
        for j in range(self.work.directions):
            if self.work.weight[j] != 0.0:
                self._count(cause, place, j)

    def doubt_all(self, cause: int, place: int) -> None:
        for j in range(self.work.directions):
            self._count(cause, place, j)

    @outlined
    def doubt_near(self, place: int, gap: float, tangent: Tangent) -> None:
        """Doubt the parameters whose slightest change would close a gap that no sample moves."""
        slopes = self.nodes.slopes(tangent)
        for j in range(self.work.directions):
            if abs(slopes[j]) * self.work.sizes[j] * _SLIGHT > abs(gap):
                self._count(TIE, place, j)

    def doubt_apart(
        self,
        cause: int,
        place: int,
        gap: Tangent,
        slope: float,
        speeds: Array[float],
        start: int,
        near: float,
    ) -> None:
        """Doubt the parameters that give a boundary another speed, gap / slope, than `speeds` has from
        `start`.

        Speeds count as equal if doubling the parameter would leave the two boundaries `near` each other.
        """
        slopes = self.nodes.slopes(gap)
        for j in range(self.work.directions):
            if abs(slopes[j] / slope - speeds[start + j]) * self.work.sizes[j] > near:
                self._count(cause, place, j)

    def is_edge(self, law: int, x: float, step: float, arguments: Arguments) -> bool:
        """Whether a law's density jumps at x, as it does at the ends of a uniform law."""
        below, above = (
            self.ask(op.DENSITY, law, x - step, arguments),
            self.ask(op.DENSITY, law, x + step, arguments),
        )
        return min(below, above) < 0.999 * max(below, above) and max(below, above) * step > 1e-16

    @outlined
    def remember_boundary(self, kind: int, gap: float, tangent: Tangent) -> None:
        """Keep a boundary that has a term, for `recall`. On this path it is `gap` away.

        Divided by its slope in the samples, a gap is the same number however the boundary is written.
        """
        work, slope = self.work, self.mark(tangent, SAMPLED)
        if slope != 0.0:
            place = kind * REMEMBERED + work.seen[kind] % REMEMBERED
            work.seen[kind] += 1
            work.recent_gaps[place] = gap / slope
            for j in range(work.directions):
                work.recent_speeds[place * work.directions + j] = self.nodes.slopes(tangent)[j] / slope

    @outlined
    def recall(self, place: int, gap: float, tangent: Tangent, scale: float) -> bool:
        """Whether a boundary is a recent one met again, so that the forks of that one cross it too."""
        work, slope, is_known = self.work, self.mark(tangent, SAMPLED), False
        gaps = work.recent_gaps
        for k in range(2 * REMEMBERED):
            if abs(gaps[k] * slope - gap) <= 1e-14 * scale:
                is_known, near = True, 1e-9 * scale / abs(slope)
                self.doubt_apart(
                    COINCIDENT, place, tangent, slope, work.recent_speeds, k * work.directions, near
                )
        return is_known

    @outlined
    def _count(self, cause: int, place: int, j: int) -> None:
        row = OWN_DOUBTS + cause * self.work.places + place
        self.work.doubts[row * self.work.directions + j] += 1.0
