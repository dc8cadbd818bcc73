"""The terms of SPA for two events that change places.

When α fires at t, each other clock β with a hazard adds c h(age of β) (T'α - T'β) (L[β first] - L[α first]),
with c = 1/2 if α has a hazard too, as that pair is also met from the other side. The horizon is an event
without a hazard. Such events are called rigid.
"""

from __future__ import annotations

from gsmp.engine import forks, runtime
from gsmp.engine import registers as r
from gsmp.engine.nodes import row_link
from gsmp.engine.primitives import Floats, Ints, call, floats, ints
from gsmp.estimators.methods import forking as f
from gsmp.estimators.methods.spa import doubts as d
from gsmp.estimators.methods.spa import tables as t
from gsmp.kernels import kernel


@kernel
def instant_at(V: Ints, time: float) -> float:
    """A time too short to matter, yet long enough to order two events."""
    return 1e-11 * f.pace(V) + 1.5e-14 * time + 1e-300


@kernel
def fired_slot(F: Floats, V: Ints) -> int:
    """The clock that rang in this step, or -1 for the horizon."""
    return ints(V[forks.BEFORE_I])[r.SLOT] if floats(V[forks.BEFORE_F])[r.NEXT] < F[r.HORIZON] else -1


@kernel
def has_hazard(V: Ints, slot: int) -> bool:
    """Whether a clock had a continuous law before this step."""
    return slot >= 0 and runtime.traits(ints(V[forks.BEFORE_I]), V, slot) & r.CONTINUOUS != 0


@kernel
def hazard_at(W: Floats, V: Ints, slot: int, time: float) -> float:
    """The rate in time at which a clock would have rung."""
    F, I = floats(V[forks.BEFORE_F]), ints(V[forks.BEFORE_I])
    speed = runtime.speed_of(F, I, V, slot)
    if speed == 0.0 or not has_hazard(V, slot):
        return 0.0
    law, clock = I[V[r.FLAGS_AT] + r.CLOCK_FLAGS * slot + r.LAW], V[r.CLOCKS_AT] + r.CLOCK_CELLS * slot
    return speed * forks.ask(
        W, V, r.HAZARD, law, runtime.work_done(F, I, V, slot, time), F, clock + r.ARGUMENT
    )


@kernel
def is_edge_at(W: Floats, V: Ints, slot: int, time: float, step: float) -> bool:
    """Whether the density of a clock's ring jumps at `time`."""
    F, I = floats(V[forks.BEFORE_F]), ints(V[forks.BEFORE_I])
    if runtime.traits(I, V, slot) & r.MEMORYLESS:
        return False
    law, clock = I[V[r.FLAGS_AT] + r.CLOCK_FLAGS * slot + r.LAW], V[r.CLOCKS_AT] + r.CLOCK_CELLS * slot
    age, speed = runtime.work_done(F, I, V, slot, time), runtime.speed_of(F, I, V, slot)
    return d.is_edge(W, V, law, age, speed * step, F, clock + r.ARGUMENT)


@kernel
def forked_term(I: Ints, W: Floats, V: Ints, time: float, slack: float, factor: float) -> int:
    """Add the term of two forks that have just been set apart at `time`."""
    code = forks.glance(W, V, time, slack)
    f.spend(V, f.GLANCE)
    if code == forks.MET:
        f.add_term(V, factor, slack)
    elif code == forks.APART:
        further = f.admit(I, V, f.FINISH)
        if further > 0.0:
            return f.finish_term(I, W, V, time, slack, factor * further)
    return code


@kernel
def _ring(W: Floats, V: Ints, slot: int, sample: float) -> int:
    """The node of the time at which a clock rings, if it has this sample."""
    V[r.ASK_LAW], W[r.QUESTION] = slot, sample
    F, I, G = floats(V[forks.BEFORE_F]), ints(V[forks.BEFORE_I]), ints(V[forks.BEFORE_G])
    return call(V[r.MACHINE], r.RING, F, I, G, W, V)


@kernel
def _ring_at(W: Floats, V: Ints, slot: int, time: float) -> int:
    age = runtime.work_done(floats(V[forks.BEFORE_F]), ints(V[forks.BEFORE_I]), V, slot, time)
    return _ring(W, V, slot, age)


@kernel
def _check_edge(W: Floats, V: Ints, slot: int, time: float, node: int) -> None:
    """Doubt what moves a rigid event, due at `time`, across an end of the range of another clock."""
    instant = instant_at(V, time)
    if is_edge_at(W, V, slot, time, instant):
        ring = _ring_at(W, V, slot, time)
        d.doubt_apart(W, V, d.EDGE, t.kind_of(V, slot), node, 1.0, W, ring, 1e3 * instant)


@kernel
def _check_pair(F: Floats, G: Ints, W: Floats, V: Ints, fired: int, slot: int) -> None:
    """Look for ties and coincidences in a pair of which at least one is rigid."""
    old_f, time, place = floats(V[forks.BEFORE_F]), F[r.NOW], t.kind_of(V, slot)
    due = runtime.due(old_f, V, slot)
    ring = _ring(W, V, slot, old_f[V[r.CLOCKS_AT] + r.CLOCK_CELLS * slot + r.SAMPLE])
    gap = row_link(W, V, ring, 1.0, G[r.NOW], -1.0)
    if has_hazard(V, fired) or has_hazard(V, slot):
        rigid = ring if has_hazard(V, fired) else G[r.NOW]
        if f.weigh(W, V, rigid, 1.0, 0):
            d.remember(W, V, d.SWAPS, gap, due - time)
        if has_hazard(V, fired):
            _check_edge(W, V, fired, due, rigid)
        else:
            _check_edge(W, V, slot, time, rigid)
    elif due - time <= 2.0 * instant_at(V, time):
        f.weigh(W, V, ring, 1.0, G[r.NOW])
        d.doubt(V, d.TIE, place)
    elif W[gap + V[r.WIDTH] + t.SAMPLED] != 0.0:
        # The static checks see to pairs that a parameter moves. One that stays put may still lie on a
        # boundary that moves.
        d.recall(W, V, place, gap, due - time, due)


@kernel
def _swap_term(F: Floats, I: Ints, G: Ints, W: Floats, V: Ints, slot: int, share: float) -> int:
    """Fork A has the clock ring just before now, and B just after, unless it is dropped by then."""
    time = F[r.NOW]
    hazard, instant = hazard_at(W, V, slot, time), instant_at(V, time)
    if not hazard > 0.0:
        return 0
    V[forks.OTHER_WORK] += 1
    if not f.weigh(W, V, G[r.NOW], share * hazard, _ring_at(W, V, slot, time)):
        return 0
    factor = f.admit(I, V, f.GLANCE)
    if factor == 0.0:
        return 0
    forks.split(V)
    runtime.reschedule(floats(V[forks.A_F]), ints(V[forks.A_I]), V, slot, time - instant)
    runtime.reschedule(floats(V[forks.B_F]), ints(V[forks.B_I]), V, slot, time + instant)
    return forked_term(I, W, V, time + 3.0 * instant, 20.0 * instant, factor)


@kernel
def swap_terms(F: Floats, I: Ints, G: Ints, W: Floats, V: Ints) -> int:
    """The terms of the event that has just fired, or of the horizon, with each other clock."""
    old_f, fired, top = floats(V[forks.BEFORE_F]), fired_slot(F, V), V[r.TOP]
    kind, is_rigid = t.kind_of(V, fired), not has_hazard(V, fired)
    # The first event of an instant has the terms of them all, which is right only if they move as one.
    is_first = F[r.NOW] - old_f[r.NOW] > 2.0 * instant_at(V, F[r.NOW])
    if not is_first and is_rigid and (fired < 0 or not t.fact(V, kind, t.COMMUTES + kind)):
        f.weigh(W, V, G[r.NOW], 1.0, ints(V[forks.BEFORE_G])[r.NOW])
        d.doubt(V, d.TIE, kind)
    if not is_rigid and F[r.HORIZON] < r.INF:
        _check_edge(W, V, fired, F[r.HORIZON], 0)
    code = 0
    for slot in range(V[r.SLOTS]):
        is_running = slot != fired and runtime.due(old_f, V, slot) < r.INF
        if code >= 0 and is_running and not t.fact(V, kind, t.COMMUTES + t.kind_of(V, slot)):
            if not has_hazard(V, slot) or (is_rigid and is_first):
                _check_pair(F, G, W, V, fired, slot)
            if is_first:
                code = _swap_term(F, I, G, W, V, slot, 1.0 if is_rigid else 0.5)
            V[r.TOP] = top
    V[r.TOP] = top
    return min(code, 0)
