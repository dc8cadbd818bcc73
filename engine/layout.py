"""Where a model's state, clocks and sums lie in a path's buffers. It is the same for every estimator."""

from __future__ import annotations

import hashlib
import itertools
from bisect import bisect_right
from dataclasses import dataclass
from typing import Any

from gsmp.engine import registers as r
from gsmp.engine.columns import Columns
from gsmp.engine.primitives import Floats, Ints
from gsmp.engine.runtime import list_cell
from gsmp.engine.statics import Statics
from gsmp.model import Event
from gsmp.static import Gradient, differentiate
from gsmp.structure import Shape, Structure

_SCANNED_CLOCKS = 6
_SHORTEST_RING = 4


@dataclass(frozen=True)
class Home:
    """Where a variable is: `size` cells of F (reals) or of I (integers), or the headers of `size` lists."""

    shape: Shape
    real: bool
    at: int
    size: int

    @property
    def is_listed(self) -> bool:
        return self.shape in ("list", "lists")


class Layout:
    def __init__(self, structure: Structure, columns: Columns, statics: Statics) -> None:
        self.structure, self.model = structure, structure.model
        self.events = list(self.model.events.values())
        *self.first_slots, self.slots = itertools.accumulate((e.size for e in self.events), initial=0)
        self.is_scanned = 0 < self.slots <= _SCANNED_CLOCKS and all(e.members is None for e in self.events)
        self.leaves = 1 << max(self.slots - 1, 0).bit_length()
        self._reals, self._integers = [0.0] * r.F_HEADER, [0] * r.I_HEADER
        self._gradients: dict[int, Gradient] = {}
        self.sums = self._take_reals(columns.size)
        self.reference = self._take_reals(len(structure.shapes))
        self.clocks = self._take_reals(r.CLOCK_CELLS * self.slots)
        self.watchers = self.slots + columns.integral_count
        is_stacked = any(e.members for e in self.events) or any(g.size > 1 for g in columns.integrals)
        self.stack = self._take_integers([0] * (self.watchers if is_stacked else 0))
        # All from here on is set at the start of a replication.
        self.fresh_f, self.fresh_i = len(self._reals), len(self._integers)
        self.cells = self._take_reals(columns.size)
        self.levels = self._take_reals(2 * columns.integral_count)  # a level, and since when
        self.due = self._take_reals(2 * self.leaves, r.INF)
        self.flags = self._take_integers([0] * (r.CLOCK_FLAGS * self.slots))
        lowest = [
            (k << (self.leaves.bit_length() - k.bit_length())) - self.leaves for k in range(2 * self.leaves)
        ]
        self.winners = self._take_integers(lowest)
        self.waiting = self._take_integers([0] * (self.watchers if is_stacked else 0))
        self.homes: dict[str, Home] = {}
        header = statics.integers
        header[r.STATE_F], header[r.STATE_I] = len(self._reals), len(self._integers)
        self._place_variables(listed=False)
        header[r.STATE_F_END], header[r.STATE_I_END] = len(self._reals), len(self._integers)
        self._place_variables(listed=True)
        self.f_size, self.i_size = len(self._reals), len(self._integers)
        self._publish(statics, columns)

    def event_at(self, slot: int) -> tuple[Event, int]:
        """The event that a clock belongs to, and its member."""
        kind = bisect_right(self.first_slots, slot) - 1
        return self.events[kind], slot - self.first_slots[kind]

    def label(self, slot: int) -> str:
        event, member = self.event_at(slot)
        return event.label(member)

    def read(self, name: str, F: Floats, I: Ints) -> Any:
        """The value of a variable as a Python number or list."""
        home = self.homes[name]
        kind = float if home.real else int
        if home.is_listed:
            headers = range(home.at, home.at + r.LIST_FLAGS * home.size, r.LIST_FLAGS)
            rows = [[kind(F[list_cell(I, h, k)]) for k in range(I[h + r.LIST_LENGTH])] for h in headers]
            return rows if home.shape == "lists" else rows[0]
        held = F if home.real else I
        if home.shape == "number":
            return kind(held[home.at])
        return [kind(value) for value in held[home.at : home.at + home.size]]

    def state(self, F: Floats, I: Ints) -> dict[str, Any]:
        return {name: self.read(name, F, I) for name in self.structure.shapes}

    def _take_reals(self, count: int, value: float = 0.0) -> int:
        self._reals += [value] * count
        return len(self._reals) - count

    def _take_integers(self, values: list[int]) -> int:
        self._integers += values
        return len(self._integers) - len(values)

    def _take_values(self, exprs: Any, room: int) -> int:
        at = self._take_reals(room)
        for cell, expr in enumerate(exprs, at):
            value, self._gradients[cell] = differentiate(expr, self.model)
            self._reals[cell] = float(value)
        return at

    def _place_variables(self, listed: bool) -> None:
        for name, shape in self.structure.shapes.items():
            if (shape in ("list", "lists")) != listed:
                continue
            initial: Any = self.model.initial[name]
            items = initial if shape in ("array", "lists") else (initial,)
            real = name in self.structure.reals
            if listed:
                at = len(self._integers)
                for row in items:
                    room = max(_SHORTEST_RING, 1 << len(row).bit_length())
                    self._take_integers([self._take_values(row, room), room, 0, len(row)])
            elif real:
                at = self._take_values(items, len(items))
            else:
                at = self._take_integers([int(differentiate(item, self.model)[0]) for item in items])
            self.homes[name] = Home(shape, real, at, len(items))

    def _publish(self, statics: Statics, columns: Columns) -> None:
        fresh = range(self.fresh_f, self.f_size)
        self.image_f = statics.add_reals(
            self._reals[self.fresh_f :], [self._gradients.get(k, {}) for k in fresh]
        )
        self.image_i = statics.add_integers(self._integers[self.fresh_i :])
        # Keyed by name, so that adding an event leaves the random numbers of the others as they were.
        self.streams = statics.add_integers([_stream(e, k) for e in self.events for k in range(e.size)])
        kinds = statics.add_integers([kind for kind, e in enumerate(self.events) for _ in range(e.size)])
        for register, value in {
            r.SLOTS: self.slots,
            r.LEAVES: self.leaves,
            r.DUE_AT: self.due,
            r.WINNERS_AT: self.winners,
            r.CLOCKS_AT: self.clocks,
            r.FLAGS_AT: self.flags,
            r.COLUMNS: columns.size,
            r.CELLS_AT: self.cells,
            r.SUMS_AT: self.sums,
            r.INTEGRALS: columns.integral_count,
            r.LEVELS_AT: self.levels,
            r.I_SIZE: self.i_size,
            r.KINDS_AT: kinds,
        }.items():
            statics.integers[register] = value


def _stream(event: Event, member: int) -> int:
    name = ascii((event.name, event.members and event.members[member]))
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), "big") >> 2
