"""Corners in what is computed from the state, such as `max(x, 0)` where x = S - 3 and S is 3.

Each path is followed three times on the same random numbers, with the parameter a little lower, unchanged and
a little higher. Some are steered towards the corners of min, max and abs, so they find far ones too. On
others the timers win, since it is they that give times and ages their atoms. This is a search, and can miss
some.
"""

from __future__ import annotations

import contextlib
import math
import random
from collections.abc import Iterator, Mapping, Sequence

from gsmp.checks.cover import has_hazard
from gsmp.checks.domains import Uninterpretable
from gsmp.checks.sites import Node
from gsmp.checks.swaps import Clock
from gsmp.checks.ties import Ties, shifted
from gsmp.checks.walker import STEP, Point, Walker
from gsmp.errors import ModelError
from gsmp.expressions import Expr

_PATHS, _WORK = 8, 50_000  # the work is for each of the three values
_CHOICES, _PATIENCE = 6, 60  # events tried in each state; steps without getting nearer to a corner
_TIMER_SHARES = (1.0, *(0.9, 0.7, 0.5) * 4)  # one for each path on which timers win


class Kinks(Ties):
    """Searches steered paths where `Ties` samples plain ones."""

    def _corners(self, direction: Mapping[str, float]) -> list[Node]:
        walkers = [
            Walker(shifted(self._structure, {name: side * STEP * d for name, d in direction.items()}))
            for side in (-1, 0, 1)
        ]
        found: dict[Node, None] = {}
        for path in self._paths(walkers):
            with contextlib.suppress(Uninterpretable, ModelError):
                for points in path:
                    found |= dict.fromkeys(_cornered([point.values for point in points]))
                    found |= dict.fromkeys(_cornered([point.comparisons for point in points]))
        return list(found)

    def _paths(self, walkers: Sequence[Walker]) -> Iterator[Iterator[list[Point]]]:
        for number in range(_PATHS):
            for walker in walkers:
                walker.round, walker.most_work = number, _WORK
            yield _steered(walkers)
        if all(has_hazard(event.clock) for event in self._structure.model.events.values()):
            return
        for number, share in enumerate(_TIMER_SHARES):
            work = _WORK // (4 if share == 1 else 24)  # in all, less than the steered paths have
            for walker in walkers:
                walker.round, walker.most_work = _PATHS + number, walker.work + work
                walker.low_share = 0.7 if number % 2 else None  # so that rare events come in time
            yield _timed(walkers, share)


def _steered(walkers: Sequence[Walker]) -> Iterator[list[Point]]:
    """The points of one path, and those next to it. It takes the first event that nears a corner."""
    points = [walker.start() for walker in walkers]
    nearest: dict[Expr, float] = {}
    _comes_nearer(points, nearest)
    yield points
    step = last_progress = 0
    while points[1].choices and step < last_progress + _PATIENCE:
        step, tried = step + 1, []
        for clock in points[1].choices[:_CHOICES]:
            after = _fired(walkers, points, clock, step)
            yield after
            tried.append(after)
            if _comes_nearer(after, nearest):
                tried, last_progress = [after], step
                break
        points = tried[0]


def _timed(walkers: Sequence[Walker], share: float) -> Iterator[list[Point]]:
    """As `_steered`, for a path on which the next timer beats the other clocks with probability `share`.

    Steering would leave it for any random event that nears a corner, although that can never land on one.
    """
    points = [walker.start() for walker in walkers]
    source = random.Random(walkers[0].round)
    nearest: dict[Expr, float] = {}
    yield points
    step = last_progress = 0
    while points[1].choices and step < last_progress + _PATIENCE:
        step, timers = step + 1, points[1].timers
        others = [clock for clock in points[1].choices if clock not in timers]
        source.shuffle(others)
        order = timers + others if source.random() < share else others + timers
        tried = []
        for clock in order[: _CHOICES if share == 1 and step <= _PATIENCE else 1]:
            tried.append(_fired(walkers, points, clock, step))
            yield tried[-1]
        points = tried[0]
        if share == 1 and (_comes_nearer(points, nearest) or _is_on_corner(points)):
            last_progress = step


def _fired(walkers: Sequence[Walker], points: Sequence[Point], clock: Clock, step: int) -> list[Point]:
    if any(clock not in point.due for point in points):
        raise Uninterpretable  # the paths have parted
    return [walker.fire(point, clock, step) for walker, point in zip(walkers, points, strict=True)]


def _is_on_corner(points: Sequence[Point]) -> bool:
    """Whether a gap is 0. In a measure that counts only once the path has reached its end."""
    gaps = zip(points[1].gaps, points[2].gaps, strict=False)
    return any(abs(gap) < abs(moved - gap) for (_, gap), (_, moved) in gaps)


def _comes_nearer(points: Sequence[Point], nearest: dict[Expr, float]) -> bool:
    """Whether a gap that the parameter moves is the least so far. Updates `nearest`."""
    is_nearer = False
    for (expr, gap), (_, moved) in zip(points[1].gaps, points[2].gaps, strict=False):
        if gap != moved and abs(gap) < nearest.get(expr, math.inf):
            nearest[expr], is_nearer = abs(gap), True
    return is_nearer


def _cornered(sides: Sequence[list[tuple[Node, float]]]) -> Iterator[Node]:
    if len({tuple(node for node, _ in values) for values in sides}) > 1:
        return  # the paths have parted at a comparison, which other checks see
    for (node, low), (_, middle), (_, high) in zip(*sides, strict=True):
        below, above = middle - low, high - middle
        if abs(above - below) > 0.01 * (abs(above) + abs(below)) + 1e-12 * (1 + abs(middle)):
            yield node
