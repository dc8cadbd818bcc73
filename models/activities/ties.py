"""Where paths of fixed activities tie, the duration has a corner and no derivative."""

from __future__ import annotations

import math
from collections.abc import Iterable

from gsmp.expressions import parameters_in
from gsmp.laws.base import Simple
from gsmp.model import Model
from gsmp.models.activities.critical_path import ROUNDING
from gsmp.models.activities.durations import Duration
from gsmp.models.activities.plan import Step
from gsmp.models.distributions import is_continuous
from gsmp.static import evaluate
from gsmp.structure import components

_MOST_WORK = 2_000_000
# The best length from one origin, and as bits the steps that lie on some, and on all, paths of that length.
_Best = tuple[float, int, int]


def tied_parameters(model: Model, steps: list[Step], durations: list[Duration], shortest: bool) -> set[str]:
    """The parameters of the fixed activities that may lie on just one of two equal critical paths.

    Two paths tie with positive probability only if they hold the same random activities. So it is enough
    to compare the fixed stretches that lead from one random activity, or the start, to the next.
    """
    fixed = [duration.fixed for duration in durations]
    moving = {
        k: names for k, value in enumerate(fixed) if value is not None and (names := parameters_in(value))
    }
    everything = set().union(*moving.values())
    random = [part for duration in durations if duration.fixed is None for part in components(duration.law)]
    if atomic := [law for law in random if not is_continuous(law, model)]:
        # An atom may equal any fixed length. The arguments of a discrete law only reweight its atoms.
        movable = [law for law in atomic if isinstance(law, Simple) and law.family.kind != "discrete"]
        return everything.union(*(parameters_in(part) for law in movable for part in law.arguments))
    if not moving:
        return set()
    bits = {k: 1 << n for n, k in enumerate(moving)}
    reach: list[dict[int, _Best]] = [{0: (0.0, 0, 0)}]
    tied = work = 0
    for k, step in enumerate(steps[1:], 1):
        work += sum(len(reach[j]) for j in step.before) * (1 + len(bits) // 2_000)
        if work > _MOST_WORK:
            return everything
        best = _merge((reach[j] for j in step.before), shortest)
        if (value := fixed[k]) is None or k == len(steps) - 1:
            for _, some, every in best.values():
                tied |= some & ~every
            reach.append({k: (0.0, 0, 0)})
        else:
            length, bit = evaluate(value, model), bits.get(k, 0)
            reach.append({origin: (x + length, a | bit, b | bit) for origin, (x, a, b) in best.items()})
    return {name for k, names in moving.items() if tied & bits[k] for name in names}


def _merge(reaches: Iterable[dict[int, _Best]], shortest: bool) -> dict[int, _Best]:
    best: dict[int, _Best] = {}
    for reach in reaches:
        for origin, new in reach.items():
            old = best.setdefault(origin, new)
            if math.isclose(old[0], new[0], rel_tol=ROUNDING):
                best[origin] = (old[0], old[1] | new[1], old[2] & new[2])
            elif (new[0] < old[0]) == shortest:
                best[origin] = new
    return best
