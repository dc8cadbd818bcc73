"""What the estimators that fork share: a log of each step's choices, and a budget for the forks.

Each term is a weight, with an entry for every parameter, times the gap between two forks. Only a share q
of the terms is evaluated, with weights divided by q, so that forks cost a fixed multiple of the path.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gsmp.engine import forks
from gsmp.engine import registers as r
from gsmp.engine.path import Driver, Path
from gsmp.engine.primitives import Floats, Ints, call, floats, ints
from gsmp.engine.recorder import Recorder, Sample
from gsmp.engine.source import Val
from gsmp.engine.writer import Writer
from gsmp.estimators.methods.method import Plan, Reading, Watching
from gsmp.estimators.statistics.measures import Batches
from gsmp.kernels import kernel

# Handles: the log's integers and reals, the sum of the terms, one term's weight, doubts, and the budget.
LOG_I, LOG_F, TERMS, WEIGHT, DOUBTS, BUDGET = range(r.BUFFERS + 1, r.BUFFERS + 7)
LOGGED, DIRECTIONS, SIDE, AT_EDGE, FREE_SETTINGS = range(r.SETTINGS + 6, r.SETTINGS + 11)

# An entry of the log has five integers, and five reals: a value, then a law's arguments.
KIND, ACT, LAW, NUMBER, NODE = range(5)
FIELDS = 5
WEAK, OPTION, DRAW, ROUNDING, COMPARISON, KINK = range(6)

# The budget: steps and time of the path so far, then for each stage its terms met, tried, and their work.
_PATH_STEPS, _PATH_TIME = 0, 1
GLANCE, FINISH, PROBE = 2, 5, 8
_WORK_PER_STEP = 24.0

# The rows of DOUBTS that a checkpoint in format 1 holds. A method's own rows come after them.
NEW_BRANCH, OWN_DOUBTS = 0, 4
_DOUBTS = (
    "it moves a probability that is 0, so the derivative is one-sided",
    "it moves apart two events, or two sides of a comparison, that tie exactly",
    "it moves a comparison of reals that neither a draw nor the firing time of the same transition feeds",
    "it moves a comparison of reals that is not linear in the draw or the time that feeds it",
)


class Logging(Recorder):
    """Logs each choice among options, and each sample that has a weak derivative."""

    derivatives = forcible = forks = driven = wants_options = True
    services: tuple[str, ...] = ("sample", "weak_constant", "weak_sample")

    def on_sample(self, w: Writer, sample: Sample) -> None:
        for k, argument in enumerate(sample.arguments):
            if argument.node and sample.family.has_weak[k]:
                w.line(w.call(note, "I, V", WEAK, sample.law, k, argument.node, sample.x, sample.abc))

    def on_option(self, w: Writer, option: str, probability: Val, taken: str, shared: bool) -> None:
        w.line(
            w.call(
                note, "I, V", OPTION, taken, option, probability.node or 0, probability.code, "0.0, 0.0, 0.0"
            )
        )


@kernel
def note(
    I: Ints, V: Ints, kind: int, law: int, number: int, node: int, x: float, a: float, b: float, c: float
) -> None:
    at = FIELDS * min(V[LOGGED], V[r.LOG_ROOM])
    V[LOGGED] += 1
    whole, real = ints(V[LOG_I]), floats(V[LOG_F])
    whole[at + KIND], whole[at + ACT], whole[at + LAW] = kind, I[r.ACT], law
    whole[at + NUMBER], whole[at + NODE] = number, node
    real[at], real[at + 1], real[at + 2], real[at + 3] = x, a, b, c


@kernel
def logged_step(F: Floats, I: Ints, G: Ints, W: Floats, V: Ints) -> int:
    """One step of the machine, on the path or on a copy."""
    I[r.PAUSE_AT] = I[r.STEPS] + 1
    code = call(V[r.MACHINE], r.ADVANCE, F, I, G, W, V)
    if code == r.ENDED:
        closed = call(V[r.MACHINE], r.CLOSE, F, I, G, W, V)
        code = closed if closed < 0 else code
    if code >= 0 and V[r.TOP] >= V[r.ROOM]:
        return r.NODES_FULL
    return r.LOG_FULL if code >= 0 and V[LOGGED] > V[r.LOG_ROOM] else code


@kernel
def path_step(F: Floats, I: Ints, G: Ints, W: Floats, V: Ints) -> int:
    """Take the path's next step, and keep what forks need."""
    if V[r.TOP] > V[r.SOFT] and call(V[r.MACHINE], r.SETTLE, F, I, G, W, V) < 0:
        return r.NODES_FULL
    forks.remember(F, I, G, V)
    V[LOGGED] = 0
    before, pause_at = F[r.NOW], I[r.PAUSE_AT]
    code = logged_step(F, I, G, W, V)
    I[r.PAUSE_AT] = pause_at
    budget = floats(V[BUDGET])
    budget[_PATH_STEPS] += 1.0
    budget[_PATH_TIME] += max(0.0, F[r.NOW] - before)
    return code


@kernel
def end_of_step(F: Floats, I: Ints, G: Ints, W: Floats, V: Ints, code: int, found: int) -> int:
    """What a driver returns after a step whose terms gave `found`; or ENDED to go on."""
    if found < 0:
        V[r.IN_FORK] = 1
        if found <= r.FIRST_FAULT:
            forks.copy(floats(V[forks.A_F]), ints(V[forks.A_I]), F, I, V)
        return found
    if code == r.ENDED:
        call(V[r.MACHINE], r.BANK, F, I, G, W, V)
        F[r.NEXT] = F[r.NOW]
        if I[r.UNIT] >= I[r.LAST_UNIT]:
            return r.DONE_ALL
    is_stuck = code == r.PAUSED and F[r.NEXT] == r.INF and F[r.HORIZON] == r.INF
    return r.PAUSED if I[r.STEPS] >= I[r.PAUSE_AT] or is_stuck else r.ENDED


@kernel
def _work(V: Ints) -> int:
    return V[forks.FORK_STEPS] + V[forks.OTHER_WORK]


@kernel
def admit(I: Ints, V: Ints, stage: int) -> float:
    """1 / q with probability q, else 0. Work done until `spend` counts against the stage."""
    budget = floats(V[BUDGET])
    budget[stage] += 1.0
    expected = budget[stage] * budget[stage + 2] / max(1.0, budget[stage + 1])
    factor = max(1.0, expected / (_WORK_PER_STEP * (budget[_PATH_STEPS] + 8.0)))
    if factor > 1.0 and forks.random_level(I, V) * factor > 1.0:
        return 0.0
    budget[stage + 1] += 1.0
    budget[stage + 2] -= _work(V)
    return factor


@kernel
def spend(V: Ints, stage: int) -> None:
    floats(V[BUDGET])[stage + 2] += _work(V)


@kernel
def resume(V: Ints, stage: int) -> None:
    """Count work against a stage again, after `spend`."""
    floats(V[BUDGET])[stage + 2] -= _work(V)


@kernel
def pace(V: Ints) -> float:
    """The mean time between the path's steps so far."""
    budget = floats(V[BUDGET])
    return budget[_PATH_TIME] / max(1.0, budget[_PATH_STEPS])


@kernel
def weigh(W: Floats, V: Ints, node: int, factor: float, other: int) -> bool:
    """Make WEIGHT a multiple of the difference of two nodes. False if that is 0 but for rounding."""
    weight, is_any = floats(V[WEIGHT]), False
    for j in range(V[DIRECTIONS]):
        difference = W[node + j] - W[other + j]
        is_zero = abs(difference) <= 1e-11 * abs(W[node + j])
        weight[j] = 0.0 if is_zero else factor * difference
        is_any |= weight[j] != 0.0
    return is_any


@kernel
def doubt(V: Ints, kind: int) -> None:
    """Note that the parameters in WEIGHT are not covered."""
    for j in range(V[DIRECTIONS]):
        if floats(V[WEIGHT])[j] != 0.0:
            floats(V[DOUBTS])[kind * V[DIRECTIONS] + j] += 1.0


@kernel
def add_term(V: Ints, factor: float, slack: float) -> None:
    gap, weight, terms = floats(V[forks.GAP]), floats(V[WEIGHT]), floats(V[TERMS])
    for row in range(V[r.TRACKED]):
        size = gap[V[V[r.TRACKED_AT] + row]]
        size = 0.0 if abs(size) <= slack else factor * size  # so little comes from setting the forks apart
        for j in range(V[DIRECTIONS]):
            if weight[j] != 0.0:
                terms[row * V[DIRECTIONS] + j] += size * weight[j]


@kernel
def finish_term(I: Ints, W: Floats, V: Ints, time: float, slack: float, factor: float) -> int:
    """Run two forks that the FINISH stage has admitted, and add their term."""
    code = forks.finish(I, W, V, time, pace(V), slack)
    spend(V, FINISH)
    if code >= 0:
        add_term(V, factor, slack)
    return code


@kernel
def _forced_term(F: Floats, I: Ints, W: Floats, V: Ints, act: int, a: float, b: float, factor: float) -> int:
    forks.split(V)
    forks.force(floats(V[forks.A_F]), ints(V[forks.A_I]), act, a)
    forks.force(floats(V[forks.B_F]), ints(V[forks.B_I]), act, b)
    ints(V[forks.A_I])[r.AT_EDGE] = ints(V[forks.B_I])[r.AT_EDGE] = V[AT_EDGE]
    return finish_term(I, W, V, F[r.NOW], 0.0, factor)


@kernel
def _weigh_one_side(W: Floats, V: Ints, at: int) -> bool:
    """Fork only away from the option taken, and only where a move of the parameter to SIDE leads."""
    whole, real, weight = ints(V[LOG_I]), floats(V[LOG_F]), floats(V[WEIGHT])
    is_any = False
    for j in range(V[DIRECTIONS]):
        moved = leaving = 0.0
        for other in range(0, FIELDS * V[LOGGED], FIELDS):
            if whole[other + KIND] == OPTION and whole[other + ACT] == whole[at + ACT]:
                slope = W[whole[other + NODE] + j]
                moved += abs(slope) / 2.0
                if whole[other + NUMBER] == whole[at + LAW]:
                    leaving = max(0.0, -V[SIDE] * slope) / real[other]
        weight[j] *= leaving / moved if V[SIDE] * weight[j] > 0.0 else 0.0
        is_any |= weight[j] != 0.0
    return is_any


@kernel
def choice_terms(F: Floats, I: Ints, W: Floats, V: Ints) -> int:
    """The terms of the step's options, p' (L[option] - L[taken]), and of its weak derivatives."""
    whole, real = ints(V[LOG_I]), floats(V[LOG_F])
    for at in range(0, FIELDS * V[LOGGED], FIELDS):
        kind, law, number = whole[at + KIND], whole[at + LAW], whole[at + NUMBER]
        if kind > OPTION or (kind == OPTION and number == law) or not weigh(W, V, whole[at + NODE], 1.0, 0):
            continue
        if kind == OPTION and V[SIDE] != 0:
            if real[at] == 0.0:
                doubt(V, NEW_BRANCH)
            if not _weigh_one_side(W, V, at):
                continue
        factor = admit(I, V, FINISH)
        if factor == 0.0:
            continue
        plus, minus = float(number), float(law)
        if kind == WEAK:
            V[r.ASK_ARGUMENT], V[r.ASK_SIDE] = number, 1
            u, W[r.QUESTION + 4] = forks.random_level(I, V), forks.random_level(I, V)
            factor *= forks.ask(W, V, r.WEAK_CONSTANT, law, 0.0, real, at + 1)
            plus = forks.ask(W, V, r.WEAK_SAMPLE, law, u, real, at + 1)
            V[r.ASK_SIDE] = -1
            minus = forks.ask(W, V, r.WEAK_SAMPLE, law, u, real, at + 1)
        code = _forced_term(F, I, W, V, whole[at + ACT], plus, minus, factor)
        if code < 0:
            return code
    return 0


class Forks(Driver):
    def prepare(self, path: Path) -> None:
        forks.prepare(path)
        count = len(path.wrt)
        path.give(LOG_I, FIELDS * (path.log_room + 1), int)
        sizes = {LOG_F: FIELDS * (path.log_room + 1), TERMS: len(path.program.tracked) * count, WEIGHT: count}
        for register, size in {**sizes, DOUBTS: OWN_DOUBTS * count, BUDGET: PROBE + 3}.items():
            path.give(register, size)
        path.V[r.LOG_ROOM], path.V[DIRECTIONS] = path.log_room, count

    def restart(self, path: Path) -> None:
        path.take(BUDGET)
        path.V[forks.RANDOMS] = 0

    def collect(self, path: Path) -> dict[str, Any]:
        V, count = path.V, len(path.wrt)
        found = {"fork_events": V[forks.FORK_STEPS], "work": V[forks.FORK_STEPS] + V[forks.OTHER_WORK]}
        V[forks.FORK_STEPS] = V[forks.OTHER_WORK] = 0
        return found | {
            "terms": path.take(TERMS).reshape(-1, count),
            "doubts": path.take(DOUBTS).reshape(-1, count),
        }


class Forking(Watching):
    """A method whose gradient is what the nodes carry plus the terms of its forks."""

    _uses_tape = False

    def _read(self, plan: Plan, batches: Sequence[Batches], measure: str) -> Reading:
        (found,), tracked = batches, plan.passes[0].tracked
        carried = found.gradient(measure, found.sums["rows"], tracked, plan.wrt)
        forked = found.gradient(measure, found.sums["terms"], tracked, plan.wrt, direct=False)
        kinds, parameters = np.nonzero(found.sums["doubts"].sum(axis=0))
        doubts = {plan.wrt[int(j)]: _DOUBTS[kind] for kind, j in zip(kinds, parameters, strict=True)}
        return Reading(carried + forked, {"ipa": carried, "boundary": forked}, doubts)
