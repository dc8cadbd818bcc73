"""Code that ends cycles, and checks that each end is a true regeneration."""

from __future__ import annotations

from gsmp.checks.stationarity import timestamps
from gsmp.engine import registers as r
from gsmp.engine import runtime
from gsmp.engine.layout import Home
from gsmp.engine.primitives import Floats, Ints
from gsmp.engine.writer import Writer
from gsmp.kernels import kernel, rare


@kernel
def _term(x: float, place: int, origin: float) -> float:
    """One number's part of a digest. A time stamp counts from `origin`, unless its slot is cleared."""
    weight = 1.0 + (place * 0.7548776662466927 + place * place * 0.5698402909980532) % 1.0
    if not abs(x) < r.INF:
        return 12345.678 * weight
    return (x - origin if x > 0.0 else x) * weight


@kernel
def _list_digest(F: Floats, I: Ints, header: int, row: int, origin: float) -> float:
    digest = _term(float(I[header + r.LIST_LENGTH]), 2 * row, 0.0)
    for item in range(I[header + r.LIST_LENGTH]):
        digest += _term(F[runtime.list_cell(I, header, item)], 977 * row + 2 * item + 1, origin)
    return digest


@rare
@kernel
def survey(F: Floats, I: Ints, V: Ints) -> int:
    """At the first regeneration, with its clocks set: decide where cycles end.

    If one memoryless clock alone is active they end where it rings, because there every clock is new.
    That is ruled out by a time stamp, which would carry the wait for that ring into the next cycle.
    """
    active, old, memoryless = 0, 0, False
    for slot in range(V[r.SLOTS]):
        flags = V[r.FLAGS_AT] + r.CLOCK_FLAGS * slot
        traits = runtime.traits(I, V, slot)
        if I[flags + r.LAW] != 0 and not traits & r.EXTERNAL:
            active += 1
            memoryless = traits & (r.MEMORYLESS | r.BLENDED) == r.MEMORYLESS
            if I[flags + r.BORN] != I[r.STEPS]:
                old += 1
                if not memoryless:
                    return runtime.fault(F, I, r.OLD_CLOCK, slot, 0.0, 0.0, 0.0)
    I[r.SEEN] = 1
    if active == 1 and memoryless and not I[r.HOLDS_TIME]:
        I[r.MOVED] = I[r.ARMED] = 1
        return 0
    I[r.REDRAWN] += old
    for slot in range(V[r.SLOTS]):
        I[V[r.FLAGS_AT] + r.CLOCK_FLAGS * slot + r.LAW] = 0
    return 0


def verify(w: Writer) -> None:
    """Compare each variable, or a digest of it, with what it was at the first regeneration."""
    stamped = timestamps(w.structure)
    w.outside("regenerate")
    for cell, (name, home) in enumerate(w.layout.homes.items(), w.layout.reference):
        digest = _digest(w, home, f"F[{r.NOW}]" if name in stamped else "0.0")
        slack = (
            "0.0"
            if home.shape == "number" and not home.real
            else f"1e-9 * (1.0 + abs({digest})) + 1e-13 * F[{r.NOW}]"
        )
        with w.block(f"if I[{r.SEEN}] == 0"):
            w.line(f"F[{cell}] = {digest}")
            if name in stamped:
                w.line(f"if {_digest(w, home, '0.0')} != {digest}: I[{r.HOLDS_TIME}] = 1")
        cause = f"this is no regeneration, because `{name}` differs from one time to the next"
        details = (f"F[{cell}]", digest) if home.shape == "number" and name not in stamped else ()
        w.fail_if(f"abs({digest} - F[{cell}]) > {slack}", cause + " ({}, then {})" * bool(details), *details)


def _digest(w: Writer, home: Home, origin: str) -> str:
    if home.shape == "number" and not home.real:
        return w.variable(f"float(I[{home.at}])")
    digest = w.variable("0.0")
    with w.block(f"for k in range({home.size})"):
        if home.is_listed:
            term = w.call(_list_digest, "F, I", f"{home.at} + {r.LIST_FLAGS} * k", "k", origin)
        else:
            term = w.call(
                _term, f"F[{home.at} + k]" if home.real else f"float(I[{home.at} + k])", "k", origin
            )
        w.line(f"{digest} += {term}")
    return digest
