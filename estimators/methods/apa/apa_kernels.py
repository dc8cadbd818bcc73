"""APA's driver: it runs one replication or cycle onto the tape, and then adds up both parts."""

from __future__ import annotations

from gsmp.engine import registers as r
from gsmp.engine.forks import ask
from gsmp.engine.nodes import sweep_back
from gsmp.engine.primitives import Floats, Ints, call, floats, ints
from gsmp.engine.runtime import list_cell
from gsmp.estimators.methods.apa import apa_logs as logs
from gsmp.estimators.methods.apa.apa_intervals import clear_marks, find_intervals
from gsmp.kernels import kernel


@kernel
def _weigh(F: Floats, W: Floats, V: Ints, at: int) -> None:
    """The weights of L(a) and L(b) for one sample. An end that has none gets a reach of 0."""
    log = floats(V[logs.SAMPLES])
    law, x, arguments = int(log[at + logs.LAW]), log[at + logs.X], at + logs.ARGUMENTS
    a, b = x - log[at + logs.BELOW], x + log[at + logs.ABOVE]
    if abs(a) <= 1e-15 * F[r.NOW]:  # a clock's own start, but for rounding
        a = 0.0
    low = ask(W, V, r.CDF, law, a, log, arguments) if a > -r.INF else 0.0
    high = ask(W, V, r.CDF, law, b, log, arguments) if b < r.INF else 1.0
    for side in range(2):
        end, level, sign = b if side else a, high if side else low, 1.0 if side else -1.0
        is_inside = high > low and 0.0 < level < 1.0
        log[at + logs.BELOW + side] = end - x if is_inside else 0.0
        for k in range(4):
            slope = 0.0
            if is_inside and log[at + logs.MOVERS + k] != 0.0 and k < 3 + side:
                V[r.ASK_ARGUMENT] = k
                slope = ask(W, V, r.CDF_SLOPE if k < 3 else r.DENSITY, law, end, log, arguments)
                slope *= sign / (high - low)
            log[at + logs.WEIGHTS + 4 * side + k] = slope
    V[logs.WORK] += 40


@kernel
def _sweep_into(W: Floats, V: Ints, row: int) -> None:
    """Pass the adjoints back, and add those of the parameters to a row of SUMS, if `row` is one."""
    adjoints, sums, first = floats(V[r.ADJOINTS]), floats(V[logs.SUMS]), V[r.FIRST_LEAF] >> 1
    leaves = (V[r.BASE] >> 1) - first
    sweep_back(W, V, adjoints)
    for leaf in range(leaves if row >= 0 else 0):
        sums[row * leaves + leaf] += adjoints[first + leaf]


@kernel
def _add_pathwise(F: Floats, G: Ints, W: Floats, V: Ints, k: int) -> None:
    """The IPA part of one carried column, and its value at both ends of every interval."""
    adjoints, log, ends = floats(V[r.ADJOINTS]), floats(V[logs.SAMPLES]), floats(V[logs.ENDS])
    cell, width = V[r.CELLS_AT] + ints(V[logs.CARRIED])[k], V[logs.CARRIED_COUNT]
    adjoints[G[cell] >> 1] = 1.0
    _sweep_into(W, V, k if k < V[r.TRACKED] else -1)
    for sample in range(V[logs.SAMPLE_COUNT]):
        at = logs.SAMPLE_CELLS * sample
        slope = adjoints[int(log[at + logs.NODE]) >> 1]
        for side in range(2):
            ends[(2 * sample + side) * width + k] = F[cell] + slope * log[at + logs.BELOW + side]
    clear_marks(V)


@kernel
def _measure_ends(F: Floats, I: Ints, G: Ints, W: Floats, V: Ints) -> int:
    """Outcomes are not linear, so they are evaluated from the functionals at each end."""
    log, ends, held = floats(V[logs.SAMPLES]), floats(V[logs.ENDS]), floats(V[logs.HELD])
    carried, width, cells, top = ints(V[logs.CARRIED]), V[logs.CARRIED_COUNT], V[r.CELLS_AT], V[r.TOP]
    for column in range(V[r.COLUMNS]):
        held[column] = F[cells + column]
    for end in range(2 * V[logs.SAMPLE_COUNT]):
        if log[logs.SAMPLE_CELLS * (end >> 1) + logs.BELOW + (end & 1)] == 0.0:
            continue
        for k in range(width):
            F[cells + carried[k]] = ends[end * width + k]
        code = call(V[r.MACHINE], r.MEASURE, F, I, G, W, V)
        V[r.TOP] = top
        if code < 0:
            return code
        for k in range(width):
            ends[end * width + k] = F[cells + carried[k]]
        V[logs.WORK] += 4 * width
    for column in range(V[r.COLUMNS]):
        F[cells + column] = held[column]
    return 0


@kernel
def _add_boundary(F: Floats, G: Ints, W: Floats, V: Ints, k: int) -> None:
    """The boundary part of a tracked column; for k just past the last, that of L = 1."""
    adjoints, log, ends = floats(V[r.ADJOINTS]), floats(V[logs.SAMPLES]), floats(V[logs.ENDS])
    is_column = k < V[r.TRACKED]
    adjoints[G[logs.SCORE] >> 1] = F[V[r.CELLS_AT] + ints(V[logs.CARRIED])[k]] if is_column else 1.0
    for end in range(2 * V[logs.SAMPLE_COUNT]):
        at = logs.SAMPLE_CELLS * (end >> 1)
        value = ends[end * V[logs.CARRIED_COUNT] + k] if is_column else 1.0
        for mover in range(4):
            weight = log[at + logs.WEIGHTS + 4 * (end & 1) + mover]
            if weight != 0.0:
                adjoints[int(log[at + logs.MOVERS + mover]) >> 1] += weight * value
    _sweep_into(W, V, V[r.TRACKED] + k)
    clear_marks(V)


@kernel
def _add_unit(F: Floats, I: Ints, G: Ints, W: Floats, V: Ints) -> int:
    find_intervals(W, V)
    for sample in range(V[logs.SAMPLE_COUNT]):
        _weigh(F, W, V, logs.SAMPLE_CELLS * sample)
    for k in range(V[logs.CARRIED_COUNT]):
        _add_pathwise(F, G, W, V, k)
    code = _measure_ends(F, I, G, W, V) if V[logs.HAS_OUTCOMES] != 0 else 0
    for k in range(V[r.TRACKED] + 1):
        _add_boundary(F, G, W, V, k)
    return code


@kernel
def _holds_time(F: Floats, I: Ints, G: Ints, V: Ints) -> bool:
    """Whether the state holds a real that moves with this cycle's samples."""
    found = False
    for cell in range(V[r.STATE_F], V[r.STATE_F_END]):
        found |= G[cell] >= V[r.BASE] and F[cell] != 0.0
    for header in range(V[r.STATE_I_END], V[r.I_SIZE], r.LIST_FLAGS):
        for item in range(I[header + r.LIST_LENGTH]):
            cell = list_cell(I, header, item)
            found |= G[cell] >= V[r.BASE] and F[cell] != 0.0
    return found


@kernel
def entry(op: int, F: Floats, I: Ints, G: Ints, W: Floats, V: Ints) -> int:
    while True:
        code = call(V[r.MACHINE], r.ADVANCE, F, I, G, W, V)
        if code >= 0 and max(V[logs.SAMPLE_COUNT], V[logs.GAP_COUNT]) > V[r.LOG_ROOM]:
            return r.LOG_FULL
        if code != r.ENDED:
            return code
        code = call(V[r.MACHINE], r.CLOSE, F, I, G, W, V)
        if code >= 0 and V[r.TOP] >= V[r.ROOM]:
            return r.NODES_FULL
        if code >= 0 and V[r.WARMING] == 0:
            code = _add_unit(F, I, G, W, V)
            if I[r.MOVED] != 0 and _holds_time(F, I, G, V):
                V[logs.CARRIED_OVER] += 1
        if code < 0:
            return code
        call(V[r.MACHINE], r.BANK, F, I, G, W, V)
        for cell in range(I[r.USED]):
            if G[cell] >= V[r.BASE]:
                G[cell] = 0
        V[r.TOP], V[logs.SAMPLE_COUNT], V[logs.GAP_COUNT] = V[r.BASE], 0, 0
        if I[r.UNIT] >= I[r.LAST_UNIT]:
            return r.DONE_ALL
        I[r.UNIT_LIMIT] = I[r.UNIT] + 1
