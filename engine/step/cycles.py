"""Where cycles end, and the check that each end is a true regeneration."""

from __future__ import annotations

from gsmp.checks.stationarity import timestamps
from gsmp.engine.lowering.primitives import Fault
from gsmp.engine.memory.layout import Home
from gsmp.engine.memory.path import EXTERNAL, INF
from gsmp.engine.step.context import Context
from gsmp.engine.step.expressions import Evaluator
from gsmp.engine.step.faults import old_clock
from gsmp.kernels import Lowered, kernel, outlined, rare


@kernel
def _term(x: float, place: int, origin: float) -> float:
    """One number's part of a digest. A time stamp counts from `origin`, unless its cell is cleared."""
    weight = 1.0 + (place * 0.7548776662466927 + place * place * 0.5698402909980532) % 1.0
    if not abs(x) < INF:
        return 12345.678 * weight
    return (x - origin if x > 0.0 else x) * weight


class Cycles(Lowered):
    def __init__(self, context: Context) -> None:
        self.context, self.path = context, context.path

    @rare
    @outlined
    def survey(self) -> None:
        """At the first regeneration, with its clocks set: decide where cycles end.

        If one memoryless clock alone is active they end where it rings, because there every clock is new.
        That is ruled out by a time stamp, which would carry the wait for that ring into the next cycle.
        """
        path, active, old, is_memoryless = self.path, 0, 0, False
        for slot in range(len(path.clocks)):
            clock = path.clocks[slot]
            if clock.law != 0 and not clock.law & EXTERNAL:
                active += 1
                is_memoryless = clock.is_memoryless()
                if clock.set_in != path.steps:
                    old += 1
                    if not is_memoryless:
                        raise Fault(old_clock, member=slot)
        path.has_regenerated = True
        if active == 1 and is_memoryless and not path.holds_time:
            path.ends_at_ring = path.is_armed = True
            return
        path.redrawn += old
        for clock in path.clocks:
            clock.law = 0

    def verify(self, place: Evaluator) -> None:
        """Compare each variable, or a digest of it, with what it was at the first regeneration."""
        path, stamped = self.path, timestamps(self.context.structure)
        for number, (name, home) in enumerate(self.context.layout.homes.items()):
            digest = self._digest(home, path.now.value if name in stamped else 0.0)
            if name in self.context.structure.model.bookkeeping:
                digest = 0.0
            if not path.has_regenerated:
                path.reference[number] = digest
                if name in stamped and self._digest(home, 0.0) != digest:
                    path.holds_time = True
            is_exact = home.shape == "number" and not home.is_real
            slack = 0.0 if is_exact else 1e-9 * (1.0 + abs(digest)) + 1e-13 * path.now.value
            if abs(digest - path.reference[number]) > slack:
                cause = f"this is no regeneration, because `{name}` differs from one time to the next"
                if home.shape == "number" and name not in stamped:
                    raise place.fault(cause + " ({}, then {})", path.reference[number], digest)
                raise place.fault(cause)

    def _digest(self, home: Home, origin: float) -> float:
        path, digest = self.path, 0.0
        if home.shape == "number" and not home.is_real:
            return float(path.integers[home.at])
        for k in range(home.size):
            if home.is_listed:
                digest += self._list_digest(home.at + k, k, origin)
            else:
                x = path.reals[home.at + k].value if home.is_real else float(path.integers[home.at + k])
                digest += _term(x, k, origin)
        return digest

    @outlined
    def _list_digest(self, number: int, row: int, origin: float) -> float:
        header = self.path.lists[number]
        digest = _term(float(header.length), 2 * row, 0.0)
        for item in range(header.length):
            digest += _term(self.path.heap[header.cell(item)].value, 977 * row + 2 * item + 1, origin)
        return digest
