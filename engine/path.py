"""One path's buffers, in Python lists or in arrays for compiled code, and the calls that move it."""

from __future__ import annotations

import hashlib
import numbers
import secrets
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gsmp.engine import native, runtime
from gsmp.engine import registers as r
from gsmp.engine.hooks import Hook
from gsmp.engine.nodes import TAPE
from gsmp.engine.program import Program
from gsmp.errors import ModelError, SimulationError
from gsmp.runs import Regenerative, Terminating
from gsmp.static import Gradient

NEVER = 2**62
MOST_NODE_CELLS = 2**25  # 256 MB of reals, and as much again of integers for a tape
_DEFAULT_STEPS = {True: 10_000_000, False: 1_000_000}  # in one unit, by whether the loop is compiled
_CACHED_NODES = 1024


def checked_seed(seed: int | None) -> int:
    if seed is None:
        return secrets.randbelow(2**32)
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
        raise ModelError(f"seed must be a whole number of at least 0, got {seed!r}")
    return int(seed)


class Overflow(Exception):
    """A buffer was too small, and has grown. What was being done must be done again."""


class TapeTooLong(Exception):
    """A unit does not fit on a tape, so forward mode must take its place."""


class Saved(NamedTuple):
    parts: tuple[Any, ...]
    held: dict[int, Any]
    rooms: tuple[int, int, int]


class Driver:
    """A kernel, compiled once for all models, that steps a machine and works between the steps."""

    entry: Callable[..., int]

    def prepare(self, path: Path) -> None:
        """Give the path the buffers and settings that `entry` needs. Called again whenever it grows."""

    def restart(self, path: Path) -> None:
        """Forget what earlier blocks have taught, so that a block depends on nothing but its number."""

    def collect(self, path: Path) -> dict[str, Any]:
        """Take what has been summed since the last call."""
        return {}


class Path:
    """`wrt` names the directions of the nodes; `row` may give the leaves other rows than their gradients."""

    def __init__(
        self,
        program: Program,
        seed: int,
        compiled: bool = False,
        wrt: Sequence[str] = (),
        driver: Driver | None = None,
        row: Callable[[int, Gradient], Sequence[float]] | None = None,
    ) -> None:
        self.program, self.compiled, self.wrt, self.driver = program, compiled, list(wrt), driver
        self.hook = Hook(program)
        self.log_room = 256
        self.capacity = program.layout.f_size + 256 * any(h.is_listed for h in program.layout.homes.values())
        self._seed = int.from_bytes(hashlib.blake2b(str(seed).encode(), digest_size=8).digest(), "big") >> 2
        self._held: dict[int, Any] = {}
        self._static_w, self._static_v = list(program.statics.reals), list(program.statics.integers)
        self._jacobian: list[tuple[int, int, float]] = []
        self._add_leaves(row)
        cells = (program.layout.f_size + _CACHED_NODES) * (program.width or 2)
        self._node_room = 8 * cells if program.recorder.derivatives else 0
        self._entries = {
            entry: native.callable_at(native.address(entry)) if compiled else entry
            for entry in (program.entry, driver and driver.entry)
            if entry
        }
        self._allocate()
        self.reset(0)

    def reset(self, unit: int) -> None:
        """Forget all, so that the next step starts from the initial state with the keys of `unit`."""
        F, I, run = self.F, self.I, self.program.structure.run
        fresh = self.program.layout.fresh_f
        F[:fresh], self.G[:fresh], I[: r.I_HEADER] = [0.0] * fresh, [0] * fresh, [0] * r.I_HEADER
        horizon = run.horizon if isinstance(run, Terminating) else None
        F[r.HORIZON] = F[r.UNTIL] = r.INF if horizon is None else horizon
        is_bounded = isinstance(run, Regenerative) or (isinstance(run, Terminating) and horizon is None)
        I[r.MAX_STEPS] = getattr(run, "max_events", None) or (
            _DEFAULT_STEPS[self.compiled] if is_bounded else NEVER
        )
        I[r.PHASE], I[r.FIRED], I[r.SEED], I[r.UNIT], I[r.USED] = r.UNSTARTED, -1, self._seed, unit, fresh
        I[r.UNIT_LIMIT] = I[r.LAST_UNIT] = I[r.PAUSE_AT] = NEVER
        I[r.FORCE] = -1
        self.V[r.TOP] = self.V[r.BASE]

    def call(self, op: int, driven: bool = False) -> int:
        """Carry out an operation of the machine, or of the driver, and raise whatever fault it returns."""
        entry = self._entries[self.driver.entry if driven and self.driver else self.program.entry]
        code = entry(op, *self._arguments)
        if code < 0:
            self.raise_for(code)
        return code

    def give(self, register: int, size: int, kind: type = float) -> Any:
        """A new buffer of zeros, whose handle goes in a register of V."""
        self._held[register] = buffer = self._zeros(size, kind)
        self.V[register] = buffer.ctypes.data if isinstance(buffer, np.ndarray) else buffer
        return buffer

    def buffer(self, register: int) -> Any:
        return self._held[register]

    def take(self, register: int) -> np.ndarray:
        """The contents of a buffer of reals, which is left at zero."""
        buffer = self._held[register]
        contents = np.array(buffer, float)
        buffer[:] = 0.0 if self.compiled else [0.0] * len(buffer)
        return contents

    def take_sums(self) -> tuple[np.ndarray, np.ndarray]:
        """The sums of the columns, and the derivatives of the tracked ones; all are left at zero."""
        program, start = self.program, self.program.layout.sums
        size, count = program.columns.size, len(self.wrt)
        rows = np.zeros((len(program.tracked), count))
        if program.recorder.derivatives and program.width == TAPE:
            self.call(r.SETTLE)
            if self._jacobian:
                rows = self.by_direction(self.take(r.TOTALS).reshape(len(rows), -1))
        elif program.recorder.derivatives:
            if self.V[r.TOP] >= self.V[r.ROOM]:
                self.raise_for(r.NODES_FULL)
            for row, column in zip(rows, program.tracked, strict=True):
                node = self.G[start + column]
                row[:] = self.W[node : node + count]
        sums = np.array(self.F[start : start + size], float)
        self.F[start : start + size], self.G[start : start + size] = [0.0] * size, [0] * size
        return sums, rows

    def by_direction(self, totals: np.ndarray) -> np.ndarray:
        """Rows of derivatives in the leaves of a tape, as rows of derivatives in `wrt`."""
        rows = np.zeros((len(totals), len(self.wrt)))
        if self._jacobian:
            leaves, directions, slopes = self._jacobian_arrays
            for row, by_leaf in zip(rows, totals, strict=True):
                row += np.bincount(directions, by_leaf[leaves] * slopes, len(row))
        return rows

    def save(self) -> Saved:
        used, nodes = self.I[r.USED], slice(self.V[r.BASE], self.V[r.TOP])
        parts = (
            self.F[:used],
            self.I,
            self.G[:used],
            self.W[nodes],
            self.V[nodes],
            self.V[r.WARMING : r.WIDEST],
        )
        held = {register: buffer.copy() for register, buffer in self._held.items() if register >= r.BUFFERS}
        return Saved(
            tuple(part.copy() for part in parts), held, (len(self.F), self.log_room, self._node_room)
        )

    def restore(self, saved: Saved) -> None:
        """Take up a saved path of the same program, from either loop."""
        rooms, nodes = (len(self.F), self.log_room, self._node_room), len(saved.parts[3])
        if (larger := tuple(map(max, rooms, saved.rooms))) != rooms:
            self.capacity, self.log_room, self._node_room = larger
            self._allocate()
        base = int(self.V[r.BASE])
        places = [(self.F, 0), (self.I, 0), (self.G, 0), (self.W, base), (self.V, base), (self.V, r.WARMING)]
        places += [(self._held[register], 0) for register in saved.held]
        for (buffer, start), part in zip(places, (*saved.parts, *saved.held.values()), strict=False):
            buffer[start : start + len(part)] = part.tolist() if hasattr(part, "tolist") else part
        self.V[r.TOP] = base + nodes

    def join(self, other: Path) -> None:
        """Go on from where another machine's path of the same model is, with no derivatives yet."""
        saved = other.save()
        self.restore(Saved((*saved.parts[:3], []), {}, saved.rooms))

    def ring_at(self, slot: int, time: float) -> None:
        """Make this clock ring next, at `time`, which must not be later than any other is due."""
        runtime.reschedule(self.F, self.I, self.V, slot, time)
        self.I[r.PHASE], self.I[r.SLOT] = r.RINGING, slot

    @property
    def events(self) -> int:
        return int(self.I[r.STEPS] - self.I[r.IDLE_STEPS])

    def state(self) -> dict[str, Any]:
        return self.program.layout.state(self.F, self.I)

    def raise_for(self, code: int) -> None:
        if code in (r.NODES_FULL, r.LISTS_FULL, r.LOG_FULL):
            self._grow(code)
            raise Overflow
        raise self.error(self._describe(code))

    def error(self, message: str) -> SimulationError:
        source = self.program.structure.model.source
        return SimulationError(f"{source}: {message}" if source else message)

    def _describe(self, code: int) -> str:
        member, run = int(self.I[r.MEMBER]), self.program.structure.run
        if code == r.OLD_CLOCK:
            label = self.program.layout.label(member)
            return (
                f"regenerate: this is no regeneration, because the clock of {label!r} "
                "is already running there, and is not exponential with the rate of a new one; "
                "end cycles at an event after which every such clock is new"
            )
        if code == r.STUCK:
            goal = "never regenerates" if isinstance(run, Regenerative) else "has no steady state"
            return f"the model {goal}: after time {self.F[r.NOW]:.6g} no event can fire"
        if code == r.UNIT_TOO_LONG:
            limit = f"more than {self.I[r.MAX_STEPS]:,} events (max_events)"
            if isinstance(run, Regenerative):
                return (
                    f"the model did not regenerate in {limit}: it may be unstable, or the `regenerate` "
                    "condition may be rare or impossible"
                )
            return f"a replication lasted {limit}: give the run a horizon, or a `stop` that comes true"
        found = self.program.faults[r.FIRST_FAULT - code]
        details = [float(value) for value in self.F[r.DETAIL : r.DETAIL + 3]]
        where = "on a path forked near time" if self.V[r.IN_FORK] else "at time"
        return f"{found.place(member)}: {found.cause(details, self.state)} ({where} {self.F[r.NOW]:.6g})"

    def _add_leaves(self, row: Callable[[int, Gradient], Sequence[float]] | None) -> None:
        """Give a node to each stored real that moves with the parameters. Equal ones share it."""
        W, V, width = self._static_w, self._static_v, self.program.width
        if len(W) % 2:
            W.append(0.0)
            V.append(0)
        V[r.FIRST_LEAF] = len(W)
        directions = {name: k for k, name in enumerate(self.wrt)}
        nodes: dict[tuple[tuple[int, float], ...], int] = {(): 0}
        for cell, gradient in self.program.statics.gradients.items():
            pairs = (
                enumerate(row(cell, gradient))
                if row
                else ((directions.get(n, -1), s) for n, s in gradient.items())
            )
            slopes = tuple((k, slope) for k, slope in pairs if k >= 0 and slope != 0)
            if slopes not in nodes:
                nodes[slopes] = len(W)
                W += [0.0] * (width or 2)
                V += [0] * (width or 2)
                for k, slope in slopes:
                    if width == TAPE:
                        self._jacobian.append((len(nodes) - 2, k, slope))
                    else:
                        W[nodes[slopes] + k] = float(slope)
            V[cell] = nodes[slopes]
        V[r.BASE], V[r.WIDTH] = len(W), width
        self._jacobian_arrays = [np.array(column) for column in zip(*self._jacobian, strict=True)]

    def _allocate(self) -> None:
        program, base, room = self.program, len(self._static_w), self._node_room
        on_tape = program.width == TAPE
        self.F, self.G = self._zeros(self.capacity, float), self._zeros(self.capacity, int)
        self.I = self._zeros(program.layout.i_size, int)
        self.W = self._zeros(base + room + (0 if on_tape else room // 4) + 2 * r.WIDEST, float)
        self.V = V = self._zeros(base + (room + 2 if on_tape else 0), int)
        self.W[:base], V[:base] = self._static_w, self._static_v
        leaves = (base - V[r.FIRST_LEAF]) // 2
        V[r.TOP], V[r.ROOM], V[r.CAPACITY] = base, base + room, self.capacity
        V[r.SOFT] = base + (2 * max(_CACHED_NODES, 8 * leaves) if on_tape else room // 2)
        if on_tape:
            self.give(r.ADJOINTS, (base + room) // 2 + 1)
            self.give(r.TOTALS, len(program.tracked) * leaves)
        if program.recorder.tallies:
            self.give(r.BUFFERS, program.recorder.tallies)
        for register, entry in ((r.MACHINE, program.entry), (r.FORK_MACHINE, program.fork_entry)):
            if entry and self.driver:
                V[register] = native.address(entry) if self.compiled else entry
        buffers = (self.F, self.I, self.G, self.W, V)
        if self.compiled:
            self._arguments = tuple(buffer.ctypes.data for buffer in buffers)
        else:
            self._arguments, V[r.HOOK] = buffers, self.hook
        if self.driver:
            self.driver.prepare(self)

    def _zeros(self, size: int, kind: type) -> Any:
        return np.zeros(size, np.int64 if kind is int else float) if self.compiled else [kind()] * size

    def _grow(self, code: int) -> None:
        if code == r.LISTS_FULL:
            self.capacity *= 4
        elif code == r.LOG_FULL:
            self.log_room *= 4
        elif self._node_room < MOST_NODE_CELLS:
            self._node_room = min(4 * self._node_room, MOST_NODE_CELLS)
        elif self.program.width == TAPE and not self.driver:
            raise TapeTooLong
        else:
            raise self.error(
                "the derivatives of one replication or cycle need too much memory for this method"
            )
        if max(self.capacity, self.log_room) > 16 * r.LONGEST_LIST:
            raise self.error("the model's lists have outgrown the memory limit; is the model stable?")
        self.capacity = max(self.capacity, len(self.F))
        self._allocate()
