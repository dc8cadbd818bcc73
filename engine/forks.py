"""Forks: two copies of a path, changed in one way each, that run on shared random numbers.

They run until their replication or cycle ends, or until they meet, after which their futures are the
same. To help them meet, both take fresh keys and draw their exponential clocks again at times fixed in
advance, which leaves the law of each as it was.
"""

from __future__ import annotations

from gsmp.engine import registers as r
from gsmp.engine import runtime
from gsmp.engine.columns import FIRST_INTEGRAL
from gsmp.engine.path import Path
from gsmp.engine.primitives import Floats, Ints, bits, call, floats, ints
from gsmp.kernels import kernel

# Handles: the path as it was before the current step, the two forks, and nodes that they may spoil.
BEFORE_F, BEFORE_I, BEFORE_G, A_F, A_I, B_F, B_I, SPARE_G = range(r.FORK_BUFFERS, r.FORK_BUFFERS + 8)
GAP = r.BUFFERS  # handle: for each column, fork A's value less fork B's
# Settings: steps taken by forks, other work in the same unit, the first outcome column or 0 if none is
# tracked, how many lists there are, how many random numbers the estimator has used, and whether reals must
# be equal to the bit, because the model compares them.
FORK_STEPS, OTHER_WORK, FIRST_OUTCOME, LISTS, RANDOMS, EXACT = range(r.SETTINGS, r.SETTINGS + 6)
MET, APART = 1, 0
_MOST_STEPS = 20_000_000
_CELLS_PER_STEP = 60  # copying so many costs about as much as a step


def prepare(path: Path) -> None:
    layout, columns = path.program.layout, path.program.columns
    for register in (BEFORE_F, A_F, B_F):
        path.give(register, path.capacity)
    for register in (BEFORE_G, SPARE_G):
        path.give(register, path.capacity, int)
    for register in (BEFORE_I, A_I, B_I):
        path.give(register, layout.i_size, int)
    path.give(GAP, columns.size)
    path.V[FIRST_OUTCOME] = columns.first_outcome * (
        max(path.program.tracked, default=0) >= columns.first_outcome
    )
    path.V[LISTS] = sum(home.size for home in layout.homes.values() if home.is_listed)


@kernel
def random_bits(I: Ints, V: Ints) -> int:
    """Bits for the estimator's own choices, which no event shares."""
    V[RANDOMS] += 1
    return bits(bits(I[r.SEED], I[r.UNIT], r.ESTIMATOR_KEYS), V[RANDOMS], 0)


@kernel
def random_level(I: Ints, V: Ints) -> float:
    return runtime.uniform(random_bits(I, V), 0, 0)


@kernel
def ask(W: Floats, V: Ints, service: int, law: int, x: float, arguments: Floats, at: int) -> float:
    """One of a law's kernels at x, for the three arguments from `at`."""
    V[r.ASK], V[r.ASK_LAW] = service, law
    W[r.QUESTION] = x
    for k in range(3):
        W[r.QUESTION + 1 + k] = arguments[at + k]
    call(V[r.MACHINE], r.SERVE, W, V, V, W, V)
    return W[r.ANSWER]


@kernel
def copy(F: Floats, I: Ints, to_f: Floats, to_i: Ints, V: Ints) -> None:
    for cell in range(I[r.USED]):
        to_f[cell] = F[cell]
    for cell in range(V[r.I_SIZE]):
        to_i[cell] = I[cell]
    V[OTHER_WORK] += 1 + (I[r.USED] + V[r.I_SIZE]) // _CELLS_PER_STEP


@kernel
def remember(F: Floats, I: Ints, G: Ints, V: Ints) -> None:
    """Keep the path as it is before a step, for forks to start from."""
    before_f, before_g, before_i = floats(V[BEFORE_F]), ints(V[BEFORE_G]), ints(V[BEFORE_I])
    copy(F, I, before_f, before_i, V)
    before_i[r.UNIT_LIMIT] = I[r.UNIT] + 1
    for cell in range(I[r.USED]):
        before_g[cell] = G[cell]


@kernel
def split(V: Ints) -> None:
    copy(floats(V[BEFORE_F]), ints(V[BEFORE_I]), floats(V[A_F]), ints(V[A_I]), V)
    copy(floats(V[BEFORE_F]), ints(V[BEFORE_I]), floats(V[B_F]), ints(V[B_I]), V)


@kernel
def force(F: Floats, I: Ints, act: int, value: float) -> None:
    I[r.FORCE] = act
    F[r.FORCED] = value


@kernel
def _operate(op: int, F: Floats, I: Ints, W: Floats, V: Ints) -> int:
    code = call(V[r.FORK_MACHINE], op, F, I, ints(V[SPARE_G]), W, V)
    if code < 0:  # so that the caller finds the fault's details in one place
        copy(F, I, floats(V[A_F]), ints(V[A_I]), V)
    return code


@kernel
def run_to(F: Floats, I: Ints, W: Floats, V: Ints, time: float) -> int:
    """Run a fork up to `time`: PAUSED, ENDED (also if it had ended before), or a fault."""
    if I[r.UNIT] >= I[r.UNIT_LIMIT]:
        return r.ENDED
    steps = I[r.STEPS]
    F[r.UNTIL], I[r.PAUSE_AT] = min(time, F[r.HORIZON]), steps + _MOST_STEPS
    code = _operate(r.ADVANCE, F, I, W, V)
    V[FORK_STEPS] += I[r.STEPS] - steps
    V[OTHER_WORK] += 1
    if code == r.PAUSED and I[r.STEPS] >= I[r.PAUSE_AT]:
        return r.UNIT_TOO_LONG
    return r.STUCK if code == r.PAUSED and F[r.NEXT] == r.INF and F[r.HORIZON] == r.INF else code


@kernel
def _is_near(V: Ints, a: float, b: float, slack: float) -> bool:
    return a == b or (V[EXACT] == 0 and abs(a - b) <= min(slack + 1e-13 * abs(a), 1e-7 * abs(a) + 1e-12))


@kernel
def _have_met(V: Ints, time: float, slack: float) -> bool:
    a_f, a_i, b_f, b_i = floats(V[A_F]), ints(V[A_I]), floats(V[B_F]), ints(V[B_I])
    same = a_i[r.ARMED] == b_i[r.ARMED]
    for cell in range(V[r.STATE_I], V[r.STATE_I_END]):
        same &= a_i[cell] == b_i[cell]
    if not same:
        return False
    for cell in range(V[r.STATE_F], V[r.STATE_F_END]):
        same &= _is_near(V, a_f[cell], b_f[cell], slack)
    for slot in range(V[r.SLOTS]):
        flags = V[r.FLAGS_AT] + r.CLOCK_FLAGS * slot
        for field in range(r.BORN):
            same &= a_i[flags + field] == b_i[flags + field]
        if same and a_i[flags + r.LAW] != 0:
            sample = V[r.CLOCKS_AT] + r.CLOCK_CELLS * slot + r.SAMPLE
            a_left = a_f[sample] - runtime.work_done(a_f, a_i, V, slot, time)
            b_left = b_f[sample] - runtime.work_done(b_f, b_i, V, slot, time)
            same = a_left == b_left or abs(a_left - b_left) <= slack + 1e-13 * time
    for header in range(V[r.STATE_I_END], V[r.STATE_I_END] + r.LIST_FLAGS * V[LISTS], r.LIST_FLAGS):
        same &= a_i[header + r.LIST_LENGTH] == b_i[header + r.LIST_LENGTH]
        for item in range(a_i[header + r.LIST_LENGTH] if same else 0):
            a, b = a_f[runtime.list_cell(a_i, header, item)], b_f[runtime.list_cell(b_i, header, item)]
            same &= _is_near(V, a, b, slack)
    return same


@kernel
def _renew(F: Floats, I: Ints, W: Floats, V: Ints, time: float, key: int) -> None:
    if I[r.UNIT] >= I[r.UNIT_LIMIT]:
        return
    runtime.rekey(I, V, key)
    for slot in range(V[r.SLOTS]):
        flags, clock = V[r.FLAGS_AT] + r.CLOCK_FLAGS * slot, V[r.CLOCKS_AT] + r.CLOCK_CELLS * slot
        if runtime.traits(I, V, slot) & r.MEMORYLESS and I[flags + r.BORN] != r.PINNED:
            x = ask(W, V, r.VARIATE, I[flags + r.LAW], runtime.uniform(key, slot, 0), F, clock + r.ARGUMENT)
            speed = runtime.speed_of(F, I, V, slot)
            F[clock + r.SAMPLE] = runtime.work_done(F, I, V, slot, time) + x
            due = time + x / speed if speed > 0.0 else r.INF
            runtime.set_due(F, I, V[r.LEAVES], V[r.DUE_AT], V[r.WINNERS_AT], slot, due)
    V[OTHER_WORK] += 1 + V[r.SLOTS] // 2


@kernel
def _take_gap(V: Ints, time: float, with_levels: bool) -> float:
    """Fill GAP from the forks' columns, and return its largest entry."""
    a, b, gap = floats(V[A_F]), floats(V[B_F]), floats(V[GAP])
    largest = 0.0
    for column in range(V[r.COLUMNS]):
        gap[column] = a[V[r.CELLS_AT] + column] - b[V[r.CELLS_AT] + column]
        if with_levels and 0 <= column - FIRST_INTEGRAL < V[r.INTEGRALS]:
            level = V[r.LEVELS_AT] + 2 * (column - FIRST_INTEGRAL)
            gap[column] += a[level] * (time - a[level + 1]) - b[level] * (time - b[level + 1])
        largest = max(largest, abs(gap[column]))
    return largest


@kernel
def _close_both(W: Floats, V: Ints) -> int:
    code = _operate(r.CLOSE, floats(V[A_F]), ints(V[A_I]), W, V)
    if code >= 0:
        code = _operate(r.CLOSE, floats(V[B_F]), ints(V[B_I]), W, V)
    _take_gap(V, 0.0, False)
    return MET if code >= 0 else code


@kernel
def _run_both(W: Floats, V: Ints, time: float) -> int:
    """How many of the forks have ended by `time`, or a fault."""
    a = run_to(floats(V[A_F]), ints(V[A_I]), W, V, time)
    b = run_to(floats(V[B_F]), ints(V[B_I]), W, V, time) if a >= 0 else a
    return min(a, b) if min(a, b) < 0 else int(a == r.ENDED) + int(b == r.ENDED)


@kernel
def glance(W: Floats, V: Ints, time: float, slack: float) -> int:
    """Run the forks just past their parting. MET if GAP is known already, else APART; or a fault."""
    ended = _run_both(W, V, time)
    if ended < 0 or ended == 2:
        return ended if ended < 0 else _close_both(W, V)
    if ended == 1 or not _have_met(V, time, slack):
        return APART
    return MET if _take_gap(V, time, True) <= 100.0 * slack or V[FIRST_OUTCOME] == 0 else APART


@kernel
def finish(I: Ints, W: Floats, V: Ints, time: float, pace: float, slack: float) -> int:
    """Run the forks from `time` until GAP is known. `pace` is a usual time between events."""
    a_f, a_i, b_f, b_i = floats(V[A_F]), ints(V[A_I]), floats(V[B_F]), ints(V[B_I])
    stretch = pace * max(8, V[r.SLOTS]) if pace > 0.0 else r.INF
    while True:
        time += stretch
        ended = _run_both(W, V, time)
        if ended < 0 or ended == 2:
            return ended if ended < 0 else _close_both(W, V)
        # One fork is renewed even if the other has ended: that end tells of the numbers that they share.
        key = random_bits(I, V)
        _renew(a_f, a_i, W, V, time, key)
        _renew(b_f, b_i, W, V, time, key)
        if ended == 0 and _have_met(V, time, slack):
            break
        stretch *= 1.1
    if _take_gap(V, time, True) <= 100.0 * slack or V[FIRST_OUTCOME] == 0:
        return MET
    # An outcome needs the rest of the path, which is now the same for both.
    code = run_to(a_f, a_i, W, V, r.INF)
    if code < 0:
        return code
    copy(a_f, a_i, b_f, b_i, V)
    for column in range(V[FIRST_OUTCOME]):
        b_f[V[r.CELLS_AT] + column] -= floats(V[GAP])[column]
    return _close_both(W, V)
