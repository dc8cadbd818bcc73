"""Where paths of fixed activities tie, the duration has a corner and no derivative."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable

from gsmp.expressions import as_expr, parameters_in
from gsmp.model import Model
from gsmp.models.activities.critical_path import ROUNDING
from gsmp.models.activities.durations import Duration, fixed_lengths
from gsmp.models.activities.plan import Step
from gsmp.models.distributions import is_continuous, moving_atoms
from gsmp.static import evaluate
from gsmp.structure import components

_MOST_WORK = 2_000_000
_MOST_RISKS = 12
# The best length from one origin, and as bits the steps that lie on some, and on all, paths of that length.
_Best = tuple[float, int, int]


def tied_parameters(model: Model, steps: list[Step], durations: list[Duration], shortest: bool) -> set[str]:
    """The parameters of the fixed activities that may lie on just one of two equal critical paths.

    Two paths tie with positive probability only if they hold the same random activities. So it is enough
    to compare the fixed stretches that lead from one random activity, or the start, to the next. The risk
    of a fixed activity is one more fixed length, present or absent.
    """
    fixed = fixed_lengths(steps, durations)
    random = [k for k, value in enumerate(fixed) if value is None and not steps[k].is_risk]
    varying = {_owner(steps[k]) for k in random}
    risks: dict[str, list[int]] = {}
    for k, step in enumerate(steps):
        if step.is_risk and fixed[k] is None and _owner(step) not in varying:
            risks.setdefault(_owner(step), []).append(k)
            fixed[k] = step.weight * as_expr(durations[k].scale)
    moving = {
        k: names for k, value in enumerate(fixed) if value is not None and (names := parameters_in(value))
    }
    everything = set().union(*moving.values())
    laws = [part for k in random for part in components(durations[k].law)]
    if atomic := [law for law in laws if not is_continuous(law, model)]:
        # An atom may equal any fixed length.
        impacts = [
            d.scale for s, d in zip(steps, durations, strict=True) if s.is_risk and d.scale is not None
        ]
        return everything.union(*map(parameters_in, impacts), *(moving_atoms(law, model) for law in atomic))
    if not moving:
        return set()
    if len({(_owner(steps[k]), steps[k].weight) for k in random}) < len(random):
        # Two steps of equal weight hold the same draw, so paths through either may tie.
        return everything
    if len(risks) > _MOST_RISKS:
        return everything
    lengths = [None if value is None else evaluate(value, model) for value in fixed]
    tied: set[int] = set()
    for outcome in itertools.product((False, True), repeat=len(risks)):
        absent = {k for occurs, own in zip(outcome, risks.values(), strict=True) if not occurs for k in own}
        present = [0.0 if k in absent else length for k, length in enumerate(lengths)]
        found = _tied_steps(steps, present, moving.keys() - absent, shortest, _MOST_WORK >> len(risks))
        if found is None:
            return everything
        tied |= found
    return {name for k in tied for name in moving[k]}


def _owner(step: Step) -> str:
    return step.activity.id if step.activity else ""


def _tied_steps(
    steps: list[Step], lengths: list[float | None], moving: set[int], shortest: bool, budget: int
) -> set[int] | None:
    """Those of `moving` that lie on some but not all of the best stretches; None if that is too much work."""
    bits = {k: 1 << n for n, k in enumerate(moving)}
    rounding = ROUNDING * max(0.0, *(-length for length in lengths if length is not None))  # leads cancel
    reach: list[dict[int, _Best]] = [{0: (0.0, 0, 0)}]
    tied = work = 0
    for k, step in enumerate(steps[1:], 1):
        work += sum(len(reach[j]) for j in step.before) * (1 + len(bits) // 2_000)
        if work > budget:
            return None
        best = _merge((reach[j] for j in step.before), shortest, rounding)
        if (length := lengths[k]) is None or k == len(steps) - 1:
            for _, some, every in best.values():
                tied |= some & ~every
            reach.append({k: (0.0, 0, 0)})
        else:
            bit = bits.get(k, 0)
            reach.append({origin: (x + length, a | bit, b | bit) for origin, (x, a, b) in best.items()})
    return {k for k, bit in bits.items() if tied & bit}


def _merge(reaches: Iterable[dict[int, _Best]], shortest: bool, rounding: float) -> dict[int, _Best]:
    best: dict[int, _Best] = {}
    for reach in reaches:
        for origin, new in reach.items():
            old = best.setdefault(origin, new)
            if math.isclose(old[0], new[0], rel_tol=ROUNDING, abs_tol=rounding):
                best[origin] = (old[0], old[1] | new[1], old[2] & new[2])
            elif (new[0] < old[0]) == shortest:
                best[origin] = new
    return best
