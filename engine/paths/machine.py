"""A program with the buffers of one path: Python lists, or arrays for compiled code."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np

from gsmp.engine.lowering.printing import Module
from gsmp.engine.memory import room
from gsmp.engine.memory.leaves import Leaves, Row
from gsmp.engine.memory.lists import LONGEST_LIST
from gsmp.engine.memory.nodes import TAPE
from gsmp.engine.memory.path import INF, NEVER, UNSTARTED, Path
from gsmp.engine.memory.records import Location, fields_of, item_size
from gsmp.engine.memory.spaces import PLACED, HostSpace
from gsmp.engine.memory.workspace import HEADER, WIDEST
from gsmp.engine.native import loader
from gsmp.engine.paths.callbacks import Callbacks
from gsmp.engine.paths.driver import driver_code
from gsmp.engine.paths.program import Program
from gsmp.engine.step import operations as op
from gsmp.engine.step.faults import Scene
from gsmp.errors import SimulationError
from gsmp.runs import Regenerative, Terminating

MOST_NODE_CELLS = 2**25  # 256 MB of reals, and as much again of integers for a tape
_DEFAULT_STEPS = {True: 10_000_000, False: 1_000_000}  # in one unit, by whether the loop is compiled
_CACHED_NODES = 1024
Result = TypeVar("Result")


class _Overflow(Exception):
    """A buffer was too small, and has grown."""


class TapeTooLong(Exception):
    """A unit does not fit on a tape, so forward mode must take its place."""


class Rooms(NamedTuple):
    heap: int
    logs: int
    nodes: int


class Saved(NamedTuple):
    """A copy of the buffers, which only a machine of the same program can take up."""

    parts: list[Any]
    held: dict[str, list[Any]]
    rooms: Rooms


def modules_of(program: Program) -> list[Module]:
    """All the code that a machine of this program runs."""
    driver = program.hooks.driver and driver_code(program.hooks.driver)
    return [module for module in (program.machine, program.fork_machine, driver) if module]


class Machine:
    """`wrt` names the directions of the nodes; `row` may give the leaves other rows than their gradients."""

    def __init__(
        self,
        program: Program,
        seed: int,
        compiled: bool = False,
        wrt: Sequence[str] = (),
        row: Row | None = None,
    ) -> None:
        self.program, self.layout, self.compiled, self.wrt = program, program.layout, compiled, list(wrt)
        self.leaves = Leaves(program.statics, wrt, program.width, row)
        self._seed = int.from_bytes(hashlib.blake2b(str(seed).encode(), digest_size=8).digest(), "big") >> 2
        has_lists = self.layout.extents["lists"].length > 0
        node_cells = (self.layout.heap_size + _CACHED_NODES) * (program.width or 2)
        self.rooms = Rooms(
            self.layout.heap_size + 256 * has_lists, 256, 8 * node_cells * program.hooks.has_tangents
        )
        self._modules = modules_of(program)
        self._entries = [loader.compiled(module) if compiled else module.entry for module in self._modules]
        self.callbacks: Any = Callbacks(program)
        self._allocate()
        self.reset(0)

    @property
    def events(self) -> int:
        return self.path.steps - self.path.idle_steps

    def use(self, callbacks: Callbacks) -> None:
        self.callbacks = callbacks
        self._publish()

    def state(self) -> dict[str, Any]:
        return self.layout.state(self.path, self.layout.model.internal)

    def reset(self, unit: int) -> None:
        """Forget all, so that the next step starts from the initial state with the keys of `unit`."""
        path, run = self.path, self.program.structure.run
        F, I, G, _, _ = self.buffers
        for buffer, end in (
            (F, self.layout.fresh_heap),
            (G, self.layout.fresh_heap),
            (I, self.layout.fresh_words),
        ):
            buffer[:end] = self._zeros(end, int if buffer is not F else float)
        horizon = run.horizon if isinstance(run, Terminating) else None
        path.horizon = path.until = INF if horizon is None else horizon
        is_bounded = isinstance(run, Regenerative) or (isinstance(run, Terminating) and horizon is None)
        path.max_steps = getattr(run, "max_events", None) or (
            _DEFAULT_STEPS[self.compiled] if is_bounded else NEVER
        )
        path.phase, path.fired, path.forced_choice = UNSTARTED, -1, -1
        path.seed, path.unit, path.used = self._seed, unit, self.layout.fresh_heap
        path.unit_limit = path.last_unit = path.pause_at = NEVER
        self.work.top = self.work.base

    def operate(self, operation: int) -> int:
        """Carry out an operation, and raise whatever fault it meets. A driver, if there is one, does RUN."""
        is_driven = operation == op.RUN and self.program.hooks.driver
        status = self._entries[-1 if is_driven else 0](operation, *self._arguments)
        if status < 0:
            self.raise_fault()
        return status

    def step(self) -> int:
        self.path.pause_at = self.path.steps + 1
        return self.operate(op.ADVANCE)

    def attempt(self, action: Callable[[], Result], undo: Callable[[], None] = lambda: None) -> Result:
        """Do `action`. Each time that a buffer proves too small, it is enlarged and `action` begins again."""
        while True:
            try:
                return action()
            except _Overflow:
                undo()

    def allocate(self, name: str, length: int) -> Any:
        """Give an array of the workspace `length` items of zero, and return it."""
        reals, ints, nodes = item_size(fields_of(type(self.work))[name])
        self._hold(name, reals * length, ints * length, nodes * length, length)
        return getattr(self.work, name)

    def fill(self, name: str, values: Sequence[float]) -> None:
        """Give an array of numbers in the workspace these values."""
        self.allocate(name, len(values))
        reals, ints, _ = self._held[name][0]
        (reals if len(reals) else ints)[:] = values

    def allocate_path(self, name: str) -> None:
        """Give the workspace room for a copy of the path."""
        self._hold(name, self.rooms.heap, self.layout.word_count, self.rooms.heap, 1)

    def take(self, name: str) -> np.ndarray:
        """The contents of an array of reals in the workspace, which is left at zero."""
        reals = self._held[name][0][0]
        contents = np.array(reals, float)
        reals[:] = self._zeros(len(reals), float)
        return contents

    def take_sums(self) -> tuple[np.ndarray, np.ndarray]:
        """The sums of the columns, and the derivatives of the tracked ones; all are left at zero."""
        program, (F, _, G, W, _) = self.program, self.buffers
        start, _, size = self.layout.extents["sums"]
        rows = np.zeros((len(program.tracked), len(self.wrt)))
        if program.hooks.has_tangents and program.width == TAPE:
            self.operate(op.TIDY)
            rows = self.leaves.by_direction(self.take("totals"), len(rows))
        elif program.hooks.has_tangents:
            if self.work.top >= self.work.room:
                self._grow(room.NODES)
            if self.compiled:  # a histogram has hundreds of columns
                rows = W[np.add.outer(G[start:][program.tracked], np.arange(len(self.wrt)))]
            else:
                for row, column in zip(rows, program.tracked, strict=True):
                    row[:] = W[G[start + column] : G[start + column] + len(self.wrt)]
        sums = np.array(F[start : start + size], float)
        self.clear_sums()
        return sums, rows

    def clear_sums(self) -> None:
        (F, _, G, _, _), (start, _, size) = self.buffers, self.layout.extents["sums"]
        F[start : start + size], G[start : start + size] = self._zeros(size, float), self._zeros(size, int)

    def save(self) -> Saved:
        F, I, G, W, V = self.buffers
        used, nodes = self.path.used, slice(self.work.base, self.work.top)
        parts = [F[:used], I, G[:used], W[:HEADER], W[nodes], V[nodes], V[:HEADER]]
        held = {name: [buffer.copy() for buffer in buffers] for name, (buffers, _) in self._held.items()}
        return Saved([part.copy() for part in parts], held, self.rooms._replace(heap=len(F)))

    def restore(self, saved: Saved) -> None:
        """Take up a path that was saved on either loop."""
        rooms = self.rooms._replace(heap=len(self.buffers[0]))
        if (larger := Rooms(*map(max, rooms, saved.rooms))) != rooms:
            self.rooms = larger
            self._allocate()
        (F, I, G, W, V), base = self.buffers, self.work.base
        places = [(F, 0), (I, 0), (G, 0), (W, 0), (W, base), (V, base), (V, 0)]
        places += [(buffer, 0) for name in saved.held for buffer in self._held[name][0]]
        parts = [*saved.parts, *(buffer for buffers in saved.held.values() for buffer in buffers)]
        for (buffer, start), part in zip(places, parts, strict=True):
            if self.compiled and isinstance(part, list):  # a handle in Python is an object, and is given anew
                part = [x if isinstance(x, int | float) else 0 for x in part]
            buffer[start : start + len(part)] = (
                part if self.compiled or isinstance(part, list) else part.tolist()
            )
        self._publish()

    def raise_fault(self, describe: Callable[[Scene], str] | None = None) -> NoReturn:
        """Raise the fault that lowered code has reported, or else the one that `describe` words."""
        work = self.work
        if describe is None:
            describe = next(m.faults[work.fault] for m in self._modules if work.fault in m.faults).describe
            work.fault = 0
        if isinstance(describe, room.Shortage):
            self._grow(describe)
        fork = work.faulty_fork()
        raise self.error(
            describe(Scene(fork or self.path, self.layout, work.member, list(work.details), bool(fork)))
        )

    def error(self, message: str) -> SimulationError:
        source = self.program.structure.model.source
        return SimulationError(f"{source}: {message}" if source else message)

    def _allocate(self) -> None:
        program, leaves, rooms = self.program, self.leaves, self.rooms
        base, on_tape = len(leaves.reals), program.width == TAPE
        F, I, G = (
            self._zeros(rooms.heap, float),
            self._zeros(self.layout.word_count, int),
            self._zeros(rooms.heap, int),
        )
        W = self._zeros(base + rooms.nodes + (0 if on_tape else rooms.nodes // 4) + 2 * WIDEST, float)
        V = self._zeros(base + (rooms.nodes + 2 if on_tape else 0), int)
        W[:base], V[:base] = leaves.reals, leaves.integers
        self.buffers = (F, I, G, W, V)
        self._arguments = (
            tuple(buffer.ctypes.data for buffer in self.buffers) if self.compiled else self.buffers
        )
        self._held: dict[str, tuple[list[Any], int]] = {}
        self.space = HostSpace(self.layout.extents, lambda: self._grow(room.NODES))
        F, I, G, W, V = map(self._view, self.buffers)
        self.path = Path(Location(self.space, F, I, G, program.hooks.has_tangents))
        self.space.work = work = program.hooks.workspace(Location(self.space, W, V, V, True))
        self.work: Any = work
        work.first_leaf, work.base, work.top, work.width = leaves.first, base, base, program.width
        work.stops_at_until = not isinstance(program.structure.run, Terminating)
        self._publish()
        for stored, name in zip(work.extents, PLACED if program.hooks.driver else (), strict=False):
            stored.real_at, stored.int_at, stored.length = self.layout.extents[name]
        if on_tape:
            self.allocate("adjoints", (base + rooms.nodes) // 2 + 1)
            self.allocate("totals", len(program.tracked) * leaves.count)
        program.hooks.prepare(self)

    def _publish(self) -> None:
        """Tell the workspace all that belongs to this machine, and not to its path."""
        work, rooms, on_tape = self.work, self.rooms, self.program.width == TAPE
        work.room, work.capacity, work.log_room = work.base + rooms.nodes, len(self.buffers[0]), rooms.logs
        work.soft_limit = work.base + (
            2 * max(_CACHED_NODES, 8 * self.leaves.count) if on_tape else rooms.nodes // 2
        )
        if self.program.hooks.driver:
            handles = [getattr(entry, "address", entry) for entry in self._entries]
            work.machine, work.fork_machine = handles[0], handles[-2]
        if not self.compiled:
            work.host, self.callbacks.machine = self.callbacks, self
        for name in self._held:
            self._hand_over(name)

    def _hold(self, name: str, reals: int, ints: int, nodes: int, length: int) -> None:
        self._held[name] = (
            [self._zeros(reals, float), self._zeros(ints, int), self._zeros(nodes, int)],
            length,
        )
        self._hand_over(name)

    def _hand_over(self, name: str) -> None:
        handles, length = self._held[name]
        if self.compiled:
            views = {buffer.ctypes.data: self._view(buffer) for buffer in handles}
            self.space.by_address[name], handles = views, [buffer.ctypes.data for buffer in handles]
        setattr(self.work, name, (*handles, length))

    def _zeros(self, size: int, kind: type) -> Any:
        return np.zeros(size, np.int64 if kind is int else float) if self.compiled else [kind()] * size

    def _view(self, buffer: Any) -> Any:
        return memoryview(buffer) if self.compiled else buffer  # which gives Python's numbers, not numpy's

    def _grow(self, shortage: room.Shortage) -> NoReturn:
        heap, logs, nodes = self.rooms._replace(heap=len(self.buffers[0]))
        if shortage is room.LISTS:
            heap *= 4
        elif shortage is room.LOGS:
            logs *= 4
        elif nodes < MOST_NODE_CELLS:
            nodes = min(4 * nodes, MOST_NODE_CELLS)
        elif self.program.width == TAPE and not self.program.hooks.driver:
            raise TapeTooLong
        else:
            raise self.error(
                "the derivatives of one replication or cycle need too much memory for this method"
            )
        if max(heap, logs) > 16 * LONGEST_LIST:
            raise self.error("the model's lists have outgrown the memory limit; is the model stable?")
        self.rooms = Rooms(heap, logs, nodes)
        self._allocate()
        raise _Overflow
