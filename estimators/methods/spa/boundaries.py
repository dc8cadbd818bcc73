"""The terms of smoothed perturbation analysis: one for each boundary across which the path jumps.

Two events. When α fires at t, each other clock β with a hazard adds
c h(age of β) (T'α - T'β) (L[β first] - L[α first]), with c = 1/2 if α has a hazard too, as that pair is
also met from the other side. The horizon is an event without a hazard.

A comparison g > 0. Where a draw x of the same transition feeds g, the root x* adds
f(x*) g' / (dg/dx) (L[above x*] - L[below x*]). Where the firing time does, the hazard takes the place of f.
Roots are found by probes: the step, taken again on a copy with x or the time set. Besides the parameters,
nodes have three directions that tell what a real depends on: what is probed, later draws, and any sample.
"""

from __future__ import annotations

from gsmp.engine import forks, runtime
from gsmp.engine import registers as r
from gsmp.engine.primitives import Floats, Ints, call, floats, ints
from gsmp.estimators.methods import forking as f
from gsmp.kernels import kernel

PROBED, LATER, SAMPLED = -3, -2, -1  # from the end of a node
# Settings: the act that a probe sets, or before which it starts; whether it sets the time; how many kinds
# of event there are; and how many comparisons have been covered.
PROBED_ACT, PROBES_TIME, KINDS, COVERED = range(f.FREE_SETTINGS, f.FREE_SETTINGS + 4)
MEMORY = (
    r.BUFFERS + 7
)  # handle: the latest covered gaps, then `skips` for each pair and `compares` for each kind
REMEMBERED = 32
NOT_PROBING = -1
_MOST_ROOTS = 64


@kernel
def marked(I: Ints, W: Floats, V: Ints, node: int, x: float, is_draw: bool) -> int:
    """Mark the new node of a continuous sample."""
    end = node + V[r.WIDTH]
    W[end + SAMPLED] += 1.0 + (abs(x) * 997.0) % 1.0 if abs(x) < r.INF else 0.0
    if is_draw and NOT_PROBING < V[PROBED_ACT] <= I[r.ACT]:
        is_probed = V[PROBED_ACT] == I[r.ACT]
        W[end + (PROBED if is_probed else LATER)] += 1.0 if is_probed else 1.0 + (abs(x) * 991.0) % 1.0
    return node


@kernel
def note_comparison(I: Ints, W: Floats, V: Ints, node: int, left: int, a: float, b: float) -> None:
    for j in range(V[r.WIDTH]):
        if abs(W[node + j]) <= 1e-11 * abs(W[left + j]):
            W[node + j] = 0.0
    if abs(a - b) < r.INF:
        f.note(I, V, f.COMPARISON, 0, 0, node, a - b, abs(a) + abs(b), 0.0, 0.0)


@kernel
def _instant(V: Ints, time: float) -> float:
    """A time too short to matter, yet long enough to order two events."""
    return 1e-11 * f.pace(V) + 1.5e-14 * time + 1e-300


@kernel
def _hazard(F: Floats, I: Ints, W: Floats, V: Ints, slot: int, time: float) -> float:
    """The rate in time at which a clock rings."""
    speed = runtime.speed_of(F, I, V, slot)
    if speed == 0.0 or not runtime.traits(I, V, slot) & r.CONTINUOUS:
        return 0.0
    law, clock = I[V[r.FLAGS_AT] + r.CLOCK_FLAGS * slot + r.LAW], V[r.CLOCKS_AT] + r.CLOCK_CELLS * slot
    return speed * forks.ask(
        W, V, r.HAZARD, law, runtime.work_done(F, I, V, slot, time), F, clock + r.ARGUMENT
    )


@kernel
def _term(I: Ints, W: Floats, V: Ints, time: float, slack: float, factor: float) -> int:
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
def _swap(V: Ints, slot: int, time: float, instant: float) -> None:
    """Fork A has the clock ring just before `time`, and B just after, unless it is dropped by then."""
    forks.split(V)
    runtime.reschedule(floats(V[forks.A_F]), ints(V[forks.A_I]), V, slot, time - instant)
    runtime.reschedule(floats(V[forks.B_F]), ints(V[forks.B_I]), V, slot, time + instant)


@kernel
def pair_terms(F: Floats, I: Ints, G: Ints, W: Floats, V: Ints) -> int:
    """The terms of the event that has just fired, or of the horizon, with each other clock."""
    old_f, old_i, old_g = floats(V[forks.BEFORE_F]), ints(V[forks.BEFORE_I]), ints(V[forks.BEFORE_G])
    time, fired = F[r.NOW], old_i[r.SLOT] if old_f[r.NEXT] < F[r.HORIZON] else -1
    instant = _instant(V, time)
    if time - old_f[r.NOW] <= 2.0 * instant:
        return 0  # it moves as one with the event before it
    share = 0.5 if fired >= 0 and runtime.traits(old_i, V, fired) & r.CONTINUOUS else 1.0
    skips = REMEMBERED + V[KINDS] * (V[V[r.KINDS_AT] + fired] if fired >= 0 else V[KINDS])
    for slot in range(V[r.SLOTS]):
        if slot == fired or runtime.due(old_f, V, slot) == r.INF:
            continue
        if floats(V[MEMORY])[skips + V[V[r.KINDS_AT] + slot]] != 0.0:
            continue
        hazard = _hazard(old_f, old_i, W, V, slot, time)
        is_tied = runtime.due(old_f, V, slot) - time <= instant
        if not (hazard > 0.0 or is_tied):
            continue
        top, V[r.ASK_LAW], W[r.QUESTION] = V[r.TOP], slot, runtime.work_done(old_f, old_i, V, slot, time)
        rival = call(V[r.MACHINE], r.RING, old_f, old_i, old_g, W, V)
        V[r.TOP] = top
        V[forks.OTHER_WORK] += 1
        if not f.weigh(W, V, G[r.NOW], share * hazard if hazard > 0.0 else 1.0, rival):
            continue
        if not hazard > 0.0:
            f.doubt(V, f.TIE)
            continue
        factor = f.admit(I, V, f.GLANCE)
        if factor > 0.0:
            _swap(V, slot, time, instant)
            code = _term(I, W, V, time + 3.0 * instant, 20.0 * instant, factor)
            if code < 0:
                return code
    return 0


@kernel
def _set(F: Floats, I: Ints, V: Ints, slot: int, act: int, x: float) -> None:
    if slot < 0:
        forks.force(F, I, act, x)
    else:
        runtime.reschedule(F, I, V, slot, x)
        I[r.PHASE], I[r.SLOT] = r.RINGING, slot


@kernel
def _probe(W: Floats, V: Ints, slot: int, act: int, x: float, logged: int, top: int) -> int:
    """Take the step again with a draw, or the time at which `slot` rings, set to x. It logs from `logged`."""
    F, I, G, old_g = floats(V[forks.A_F]), ints(V[forks.A_I]), ints(V[forks.SPARE_G]), ints(V[forks.BEFORE_G])
    forks.copy(floats(V[forks.BEFORE_F]), ints(V[forks.BEFORE_I]), F, I, V)
    for cell in range(I[r.USED]):
        G[cell] = old_g[cell]
    _set(F, I, V, slot, act, x)
    V[PROBED_ACT], V[PROBES_TIME], V[f.LOGGED], V[r.TOP] = act, int(slot >= 0), logged, top
    code = f.logged_step(F, I, G, W, V)
    V[PROBED_ACT], V[PROBES_TIME] = NOT_PROBING, 0
    V[forks.OTHER_WORK] += 2
    return code


@kernel
def _nearest_root(W: Floats, V: Ints, logged: int, x: float, way: float) -> tuple[int, float]:
    """Of the probe's comparisons, the first to change as x goes this way, and where."""
    whole, real = ints(V[f.LOG_I]), floats(V[f.LOG_F])
    found, distance = -1, r.INF
    for at in range(f.FIELDS * logged, f.FIELDS * V[f.LOGGED], f.FIELDS):
        if whole[at + f.KIND] == f.COMPARISON:
            slope = W[whole[at + f.NODE] + V[r.WIDTH] + PROBED]
            if slope != 0.0 and 0.0 < -way * real[at] / slope < distance:
                found, distance = at, -way * real[at] / slope
    return found, x + way * distance


@kernel
def _root_terms(
    F: Floats, I: Ints, W: Floats, V: Ints, slot: int, entry: int, x: float, end: float, factor: float
) -> int:
    """Walk from x towards `end`, adding a term at each root. `entry` logs the draw, if `slot` is -1."""
    whole, real = ints(V[f.LOG_I]), floats(V[f.LOG_F])
    old_f, old_i = floats(V[forks.BEFORE_F]), ints(V[forks.BEFORE_I])
    logged, top, way = V[f.LOGGED], V[r.TOP], 1.0 if end > x else -1.0
    act, law = (whole[entry + f.ACT], whole[entry + f.LAW]) if slot < 0 else (old_i[r.ACT], 0)
    code = 0
    for roots in range(_MOST_ROOTS + 1):
        code = _probe(W, V, slot, act, x, logged, top)
        at, root = _nearest_root(W, V, logged, x, way)
        if code < 0 or at < 0 or way * (end - root) <= 0.0:
            break
        if slot < 0 and not 1e-15 < forks.ask(W, V, r.CDF, law, root, real, entry + 1) < 1.0 - 1e-15:
            break
        slope = W[whole[at + f.NODE] + V[r.WIDTH] + PROBED]
        step = 2e-14 * (abs(root) + real[at + 1] / abs(slope)) + 1e-11 * abs(root - x) + 1e-300
        step = max(step, _instant(V, root)) if slot >= 0 else step
        f.weigh(W, V, whole[at + f.NODE], 1.0, 0)
        code = _probe(W, V, slot, act, root - way * step, logged, top)
        at, again = _nearest_root(W, V, logged, root - way * step, way)
        if code < 0 or at < 0 or abs(again - root) > step / 2.0 or roots == _MOST_ROOTS:
            f.doubt(V, f.CURVED_BOUNDARY)
            break
        x, node = root + way * step, whole[at + f.NODE]
        if slot < 0:
            rate = forks.ask(W, V, r.DENSITY, law, root, real, entry + 1)
        else:
            rate = _hazard(old_f, old_i, W, V, slot, root)
        # A comparison that a later draw feeds is left to that draw.
        if W[node + V[r.WIDTH] + LATER] == 0.0 and f.weigh(W, V, node, rate / slope, 0):
            f.spend(V, f.PROBE)
            further = f.admit(I, V, f.GLANCE)
            if further > 0.0:
                forks.split(V)
                _set(floats(V[forks.A_F]), ints(V[forks.A_I]), V, slot, act, root + step)
                _set(floats(V[forks.B_F]), ints(V[forks.B_I]), V, slot, act, root - step)
                time = root + 3.0 * step if slot >= 0 else F[r.NOW] + _instant(V, F[r.NOW])
                code = _term(I, W, V, time, 20.0 * step, factor * further)
            f.resume(V, f.PROBE)
            if code < 0:
                break
    V[f.LOGGED], V[r.TOP] = logged, top
    return min(code, 0)


@kernel
def _check_cover(F: Floats, W: Floats, V: Ints, fired: int) -> int:
    """Doubt the parameters of each comparison that the step made, and that no root can account for."""
    whole, real, memory = ints(V[f.LOG_I]), floats(V[f.LOG_F]), floats(V[MEMORY])
    old_i, logged, top = ints(V[forks.BEFORE_I]), V[f.LOGGED], V[r.TOP]
    has_hazard = fired >= 0 and runtime.traits(old_i, V, fired) & r.CONTINUOUS != 0
    # With nothing set, the step repeats itself with every draw marked as later.
    code = _probe(W, V, fired if has_hazard else -1, old_i[r.ACT], F[r.NOW], logged, top)
    for at in range(f.FIELDS * logged, f.FIELDS * V[f.LOGGED] if code >= 0 else 0, f.FIELDS):
        end, gap = whole[at + f.NODE] + V[r.WIDTH], abs(real[at])
        if whole[at + f.KIND] != f.COMPARISON or not f.weigh(W, V, whole[at + f.NODE], 1.0, 0):
            continue
        if W[end + PROBED] != 0.0 or W[end + LATER] != 0.0:
            memory[V[COVERED] % REMEMBERED] = gap
            V[COVERED] += 1
        elif W[end + SAMPLED] == 0.0:
            if gap <= 1e-13 * real[at + 1]:
                f.doubt(V, f.TIE)
        else:
            is_repeat = False
            for k in range(REMEMBERED):
                is_repeat |= memory[k] == gap
            if not is_repeat:
                f.doubt(V, f.HIDDEN_BOUNDARY)
    V[f.LOGGED], V[r.TOP] = logged, top
    return min(code, 0)


@kernel
def comparison_terms(F: Floats, I: Ints, W: Floats, V: Ints, has_moved: bool) -> int:
    """The terms of the roots in the step's draws, and in the time that has passed if it `has_moved`."""
    whole, real = ints(V[f.LOG_I]), floats(V[f.LOG_F])
    old_f, old_i = floats(V[forks.BEFORE_F]), ints(V[forks.BEFORE_I])
    last = -1
    for at in range(0, f.FIELDS * V[f.LOGGED], f.FIELDS):
        last = at if whole[at + f.KIND] == f.COMPARISON else last
    fired = old_i[r.SLOT] if has_moved and old_f[r.NEXT] < F[r.HORIZON] else -1
    code = _check_cover(F, W, V, fired) if last >= 0 else 0
    for at in range(0, last, f.FIELDS):
        factor = f.admit(I, V, f.PROBE) if code >= 0 and whole[at + f.KIND] == f.DRAW else 0.0
        if factor > 0.0:
            for end in (r.INF, -r.INF):
                code = _root_terms(F, I, W, V, -1, at, real[at], end, factor) if code >= 0 else code
            f.spend(V, f.PROBE)
    start = old_f[r.NOW] + _instant(V, F[r.NOW])
    compares = REMEMBERED + V[KINDS] * (V[KINDS] + 1)
    for slot in range(V[r.SLOTS] if has_moved and start < F[r.NOW] else 0):
        is_running = (
            runtime.due(old_f, V, slot) < r.INF and runtime.traits(old_i, V, slot) & r.CONTINUOUS != 0
        )
        if code >= 0 and is_running and floats(V[MEMORY])[compares + V[V[r.KINDS_AT] + slot]] != 0.0:
            factor = f.admit(I, V, f.PROBE)
            if factor > 0.0:
                code = _root_terms(F, I, W, V, slot, 0, start, F[r.NOW], factor)
                f.spend(V, f.PROBE)
    return code
