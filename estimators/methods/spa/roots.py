"""The terms of SPA for a comparison g > 0 of reals.

Where a draw x of the same transition feeds g, a root x* adds f(x*) g' / (dg/dx) (L[above x*] - L[below x*]).
Where the firing time does, the hazard takes the place of f. Roots are found by probes: the step, taken
again on a copy with x or the time set. The step is linear in x between stops, which are the roots of its
comparisons and the kinks of its min, max and abs, so a walk from stop to stop finds them all.
"""

from __future__ import annotations

from gsmp.engine import forks, runtime
from gsmp.engine import registers as r
from gsmp.engine.nodes import row_link
from gsmp.engine.primitives import Floats, Ints, floats, ints
from gsmp.estimators.methods import forking as f
from gsmp.estimators.methods.spa import doubts as d
from gsmp.estimators.methods.spa import swaps as s
from gsmp.estimators.methods.spa import tables as t
from gsmp.kernels import kernel

_MOST_STOPS = 256


@kernel
def marked(I: Ints, W: Floats, V: Ints, node: int, x: float, is_draw: bool) -> int:
    """Mark the new node of a continuous sample."""
    end = node + V[r.WIDTH]
    W[end + t.SAMPLED] += 1.0 + (abs(x) * 997.0) % 1.0 if abs(x) < r.INF else 0.0
    if is_draw and t.NOT_PROBING < V[t.PROBED_ACT] <= I[r.ACT]:
        is_probed = V[t.PROBED_ACT] == I[r.ACT]
        W[end + (t.PROBED if is_probed else t.LATER)] += 1.0 if is_probed else 1.0 + (abs(x) * 991.0) % 1.0
    return node


@kernel
def note_gap(
    I: Ints, W: Floats, V: Ints, kind: int, place: int, node: int, left: int, a: float, b: float
) -> None:
    """Log the gap between a, which has the node `left`, and b. `node` is that of a - b."""
    for j in range(V[r.WIDTH]):
        if abs(W[node + j]) <= 1e-11 * abs(W[left + j]):
            W[node + j] = 0.0
    if abs(a - b) < r.INF:
        f.note(I, V, kind, 0, place, node, a - b, abs(a) + abs(b), 0.0, 0.0)


@kernel
def note_rounding(I: Ints, W: Floats, V: Ints, place: int, p: int, q: int, value: float, unit: float) -> None:
    """Log the gap from a value, with node p, to the nearest multiple of a unit, with node q."""
    times = (value / unit + 0.5) // 1.0 if unit != 0.0 else 0.0
    note_gap(I, W, V, f.ROUNDING, place, row_link(W, V, p, 1.0, q, -times), p, value, times * unit)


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
    V[t.PROBED_ACT], V[t.PROBES_TIME], V[f.LOGGED], V[r.TOP] = act, int(slot >= 0), logged, top
    code = f.logged_step(F, I, G, W, V)
    V[t.PROBED_ACT], V[t.PROBES_TIME] = t.NOT_PROBING, 0
    V[forks.OTHER_WORK] += 2
    return code


@kernel
def _slope(W: Floats, V: Ints, at: int) -> float:
    """The slope of a logged gap in what is probed; 0 for an entry of another kind."""
    whole = ints(V[f.LOG_I])
    return W[whole[at + f.NODE] + V[r.WIDTH] + t.PROBED] if whole[at + f.KIND] >= f.COMPARISON else 0.0


@kernel
def _is_ours(W: Floats, V: Ints, at: int) -> bool:
    """Whether a logged gap is a comparison that is not left to a later draw."""
    whole = ints(V[f.LOG_I])
    return whole[at + f.KIND] == f.COMPARISON and W[whole[at + f.NODE] + V[r.WIDTH] + t.LATER] == 0.0


@kernel
def _is_within(W: Floats, V: Ints, at: int, step: float) -> bool:
    """Whether a logged gap closes within about a step of its probe."""
    slope = _slope(W, V, at)
    return slope != 0.0 and abs(floats(V[f.LOG_F])[at] / slope) <= 2.0 * step


@kernel
def _next_stop(W: Floats, V: Ints, logged: int, x: float, way: float) -> tuple[int, float]:
    """Of the gaps that a probe at x has logged, the first to close as x goes this way, and where."""
    real, found, distance = floats(V[f.LOG_F]), -1, r.INF
    for at in range(f.FIELDS * logged, f.FIELDS * V[f.LOGGED], f.FIELDS):
        slope = _slope(W, V, at)
        if slope != 0.0 and 0.0 < -way * real[at] / slope < distance:
            found, distance = at, -way * real[at] / slope
    return found, x + way * distance


@kernel
def _weigh_stop(W: Floats, V: Ints, logged: int, step: float) -> bool:
    """Whether comparisons change at a stop. If so, WEIGHT is each parameter's largest g' / (dg/dx)."""
    whole, weight, is_root = ints(V[f.LOG_I]), floats(V[f.WEIGHT]), False
    for at in range(f.FIELDS * logged, f.FIELDS * V[f.LOGGED], f.FIELDS):
        if _is_ours(W, V, at) and _is_within(W, V, at, step):
            for j in range(V[f.DIRECTIONS]):
                speed = W[whole[at + f.NODE] + j] / _slope(W, V, at)
                if not is_root or abs(speed) > 1.000001 * abs(weight[j]):
                    weight[j] = speed
            is_root = True
    return is_root


@kernel
def _check_stop(W: Floats, V: Ints, logged: int, step: float, cause: int) -> None:
    """Doubt the comparisons at a stop that do not move as WEIGHT says. At an edge, kinks count too."""
    whole, weight = ints(V[f.LOG_I]), floats(V[f.WEIGHT])
    for at in range(f.FIELDS * logged, f.FIELDS * V[f.LOGGED], f.FIELDS):
        if (cause == d.EDGE or _is_ours(W, V, at)) and _is_within(W, V, at, step):
            place, node = whole[at + f.NUMBER], whole[at + f.NODE]
            d.doubt_apart(W, V, cause, place, node, _slope(W, V, at), weight, 0, 1e3 * step)


@kernel
def _weigh_with_event(W: Floats, V: Ints, node: int) -> None:
    """Make WEIGHT that of a root in the probed time which moves as one with the time that has `node`."""
    f.weigh(W, V, ints(V[forks.SPARE_G])[r.NOW], 1.0, node)


@kernel
def _check_start(W: Floats, V: Ints, slot: int, logged: int, start: float) -> None:
    """A root at the instant of the last event had its term in that step, if it moves with that event."""
    old_f, old_i = floats(V[forks.BEFORE_F]), ints(V[forks.BEFORE_I])
    last = max(0, old_i[r.FIRED])
    _weigh_with_event(W, V, ints(V[forks.BEFORE_G])[r.NOW])
    # An event that commutes had no swap, and by a time stamp it may have made a root that was not there.
    is_new = runtime.work_done(old_f, old_i, V, slot, old_f[r.NOW]) == 0.0
    if not is_new and t.fact(V, last, t.STAMPS) and t.fact(V, last, t.COMMUTES + t.kind_of(V, slot)):
        f.weigh(W, V, 0, 0.0, 0)
    if s.hazard_at(W, V, slot, start) > 0.0:
        _check_stop(W, V, logged, start - old_f[r.NOW], d.COINCIDENT)


@kernel
def _root_term(
    F: Floats, I: Ints, W: Floats, V: Ints, slot: int, act: int, root: float, step: float, factor: float
) -> int:
    """Fork just above and below a root, if it has a WEIGHT."""
    is_moved = False
    for j in range(V[f.DIRECTIONS]):
        is_moved |= floats(V[f.WEIGHT])[j] != 0.0
    if not is_moved:
        return 0
    f.spend(V, f.PROBE)
    code, further = 0, f.admit(I, V, f.GLANCE)
    if further > 0.0:
        forks.split(V)
        _set(floats(V[forks.A_F]), ints(V[forks.A_I]), V, slot, act, root + step)
        _set(floats(V[forks.B_F]), ints(V[forks.B_I]), V, slot, act, root - step)
        time = root + 3.0 * step if slot >= 0 else F[r.NOW] + s.instant_at(V, F[r.NOW])
        code = s.forked_term(I, W, V, time, 20.0 * step, factor * further)
    f.resume(V, f.PROBE)
    return code


@kernel
def _walk(
    F: Floats,
    I: Ints,
    G: Ints,
    W: Floats,
    V: Ints,
    slot: int,
    entry: int,
    x: float,
    way: float,
    factor: float,
) -> int:
    """Walk from x, adding a term at each root: to the end of the draw logged at `entry` if `slot` is -1,
    else through the times up to now at which that clock could have rung.
    """
    whole, real = ints(V[f.LOG_I]), floats(V[f.LOG_F])
    logged, top, fired = V[f.LOGGED], V[r.TOP], s.fired_slot(F, V)
    act = whole[entry + f.ACT] if slot < 0 else ints(V[forks.BEFORE_I])[r.ACT]
    law, latest = whole[entry + f.LAW], logged  # where the log of the latest probe begins
    code = _probe(W, V, slot, act, x, logged, top)
    if code >= 0 and slot >= 0:
        _check_start(W, V, slot, logged, x)
    for stops in range(_MOST_STOPS + 1):
        if code < 0:
            break
        at, root = _next_stop(W, V, latest, x, way)
        if at < 0:
            break
        step = 2e-14 * (abs(root) + real[at + 1] / abs(_slope(W, V, at))) + 1e-11 * abs(root - x) + 1e-300
        if slot < 0:
            x, is_now = root + way * step, False
            is_outside = not 1e-15 < forks.ask(W, V, r.CDF, law, x, real, entry + 1) < 1.0 - 1e-15
            is_edge = d.is_edge(W, V, law, root, step, real, entry + 1)
            rate = forks.ask(W, V, r.DENSITY, law, root, real, entry + 1)
        else:
            step = max(step, s.instant_at(V, root))
            x, is_now, is_outside = root + step, abs(root - F[r.NOW]) <= step, root - F[r.NOW] > step
            is_edge = (slot == fired or not is_outside) and s.is_edge_at(W, V, slot, root, step)
            rate = s.hazard_at(W, V, slot, root)
        if is_outside and not is_edge:
            break
        if stops == _MOST_STOPS:
            d.doubt_all(V, d.LOST, V[t.KINDS])
            break
        # Probe both sides, as a comparison may be flat on one of them, or not be made at all.
        place, is_expected = whole[at + f.NUMBER], _is_ours(W, V, at)
        f.weigh(W, V, whole[at + f.NODE], 1.0, 0)
        code = _probe(W, V, slot, act, root - way * step, logged, top)
        latest = V[f.LOGGED]
        if code >= 0 and not is_outside:
            code = _probe(W, V, slot, act, x, latest, V[r.TOP])
        if code < 0:
            break
        if is_edge:
            f.weigh(W, V, 0, 0.0, 0)
            _check_stop(W, V, logged, step, d.EDGE)
        elif not _weigh_stop(W, V, logged, step):
            if is_expected:
                d.doubt(V, d.LOST, place)
        elif rate > 0.0:
            if is_now:
                _weigh_with_event(W, V, G[r.NOW])
            _check_stop(W, V, logged, step, d.COINCIDENT)
            # The swap with the event that has just fired, if there is one, crosses a root at its instant.
            if not is_now or t.fact(V, t.kind_of(V, fired), t.COMMUTES + t.kind_of(V, slot)):
                code = _root_term(F, I, W, V, slot, act, root, step, factor * rate)
        if is_outside or is_now:
            break
    V[f.LOGGED], V[r.TOP] = logged, top
    return min(code, 0)


@kernel
def _check_cover(F: Floats, W: Floats, V: Ints, fired: int) -> int:
    """Doubt each comparison that the step made, and that no root can account for."""
    whole, real = ints(V[f.LOG_I]), floats(V[f.LOG_F])
    logged, top, act = V[f.LOGGED], V[r.TOP], ints(V[forks.BEFORE_I])[r.ACT]
    # With nothing changed, the step repeats its log, with every draw marked as later.
    code = _probe(W, V, fired if s.has_hazard(V, fired) else -1, act, F[r.NOW], logged, top)
    for at in range(0, f.FIELDS * logged if code >= 0 else 0, f.FIELDS):
        if whole[at + f.KIND] != f.COMPARISON:
            continue
        node, place, again = whole[at + f.NODE], whole[at + f.NUMBER], at + f.FIELDS * logged
        gap, scale, is_moved = real[at], real[at + 1], f.weigh(W, V, node, 1.0, 0)
        if _slope(W, V, again) != 0.0 or not _is_ours(W, V, again):
            if is_moved:
                d.remember(W, V, d.COMPARISONS, node, gap)
        elif W[node + V[r.WIDTH] + t.SAMPLED] != 0.0:
            if not d.recall(W, V, place, node, gap, scale + F[r.NOW]):
                d.doubt(V, d.HIDDEN, place)
        elif gap == 0.0:
            d.doubt(V, d.TIE, place)
        elif abs(gap) <= 1e-13 * scale + 4e-16 * F[r.NOW]:
            d.doubt_all(V, d.NOISE, place)
    V[f.LOGGED], V[r.TOP] = logged, top
    return min(code, 0)


@kernel
def root_terms(F: Floats, I: Ints, G: Ints, W: Floats, V: Ints, has_moved: bool) -> int:
    """The terms of the roots in the step's draws, and in the time that has passed if it `has_moved`."""
    whole, real, old_f = ints(V[f.LOG_I]), floats(V[f.LOG_F]), floats(V[forks.BEFORE_F])
    last = -1
    for at in range(0, f.FIELDS * V[f.LOGGED], f.FIELDS):
        last = at if whole[at + f.KIND] == f.COMPARISON else last
    code = _check_cover(F, W, V, s.fired_slot(F, V) if has_moved else -1) if last >= 0 else 0
    for at in range(0, f.FIELDS * V[f.LOGGED], f.FIELDS):  # a rounding has no term, but may lie on a root
        node = whole[at + f.NODE]
        if whole[at + f.KIND] == f.ROUNDING and W[node + V[r.WIDTH] + t.SAMPLED] != 0.0:
            d.recall(W, V, whole[at + f.NUMBER], node, real[at], real[at + 1] + F[r.NOW])
    for at in range(0, last, f.FIELDS):
        factor = f.admit(I, V, f.PROBE) if code >= 0 and whole[at + f.KIND] == f.DRAW else 0.0
        if factor > 0.0:
            for way in (1.0, -1.0):
                code = _walk(F, I, G, W, V, -1, at, real[at], way, factor) if code >= 0 else code
            f.spend(V, f.PROBE)
    start = old_f[r.NOW] + s.instant_at(V, F[r.NOW])
    for slot in range(V[r.SLOTS] if has_moved and start < F[r.NOW] else 0):
        is_running = runtime.due(old_f, V, slot) < r.INF and s.has_hazard(V, slot)
        if code >= 0 and is_running and t.fact(V, t.kind_of(V, slot), t.COMPARES):
            factor = f.admit(I, V, f.PROBE)
            if factor > 0.0:
                code = _walk(F, I, G, W, V, slot, 0, start, 1.0, factor)
                f.spend(V, f.PROBE)
    return code
