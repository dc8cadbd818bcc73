"""Where a model's state, clocks and sums lie in a path's buffers, and what they hold at the start."""

from __future__ import annotations

import hashlib
import itertools
from bisect import bisect_right
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from gsmp.engine.memory.columns import Columns
from gsmp.engine.memory.path import FURTHER, INF, Clock, ListHeader, Path
from gsmp.engine.memory.records import Extent, Record, location_of, size_of
from gsmp.engine.memory.statics import Statics
from gsmp.engine.memory.workspace import Workspace
from gsmp.events import Event
from gsmp.expressions import Expr
from gsmp.kernels import lowered
from gsmp.laws.base import Simple, components
from gsmp.runs import warmup_of
from gsmp.static import Gradient, differentiate
from gsmp.structure import Shape, Structure

_SCANNED_CLOCKS = 6  # so few are quicker to scan than to keep in a tree
_LEAST_CAPACITY = 4


@dataclass(frozen=True)
class Home:
    """Where a variable is: `size` items from `at` on, among a path's reals, its integers or its lists."""

    shape: Shape
    is_real: bool
    at: int
    size: int

    @property
    def is_listed(self) -> bool:
        return self.shape in ("list", "lists")


class Layout:
    """`own` is the record of the estimator, which follows the path's fixed fields."""

    def __init__(
        self,
        structure: Structure,
        columns: Columns,
        statics: Statics,
        own: type[Record],
        tracked: Sequence[int],
    ) -> None:
        self.structure, self.model = structure, structure.model
        self.events = list(self.model.events.values())
        *self.first_slots, self.slots = itertools.accumulate((e.size for e in self.events), initial=0)
        has_families = any(event.members is not None for event in self.events)
        self.is_scanned = 0 < self.slots <= _SCANNED_CLOCKS and not has_families
        self.extents: dict[str, Extent] = {}
        self.homes: dict[str, Home] = {}
        reals, ints = map(sum, zip(size_of(Path), size_of(own), strict=True))
        self._reals, self._ints = [0.0] * reals, [0] * ints
        self._gradients: dict[int, Gradient] = {}

        is_stacked = has_families or any(group.size > 1 for group in columns.integrals)
        dependents = self.slots + columns.integral_count if is_stacked else 0
        leaves = 1 << max(self.slots - 1, 0).bit_length()
        self._place("sums", columns.size, [0.0] * columns.size)
        self._place("reference", len(structure.shapes), [0.0] * len(structure.shapes))
        self._place("stale", dependents, ints=[0] * dependents)
        # All from here on is set at the start of a replication, but for the clocks' reals.
        self.fresh_words = len(self._ints)
        self._place(
            "clocks",
            self.slots,
            *([zero] * size * self.slots for zero, size in zip((0.0, 0), size_of(Clock), strict=True)),
        )
        laws = [law for event in self.events if event.clock for law in components(event.clock)]
        is_wide = any(isinstance(law, Simple) and len(law.arguments) > 3 for law in laws)
        further = FURTHER * self.slots if is_wide else 0
        self._place("further", further, [0.0] * further)
        self.fresh_heap = len(self._reals)
        self._place("cells", columns.size, [0.0] * columns.size)
        self._place("integrands", columns.integral_count, [0.0] * 2 * columns.integral_count)
        self._place("due", 2 * leaves, [INF] * 2 * leaves)
        lowest = [(k << (leaves.bit_length() - k.bit_length())) - leaves for k in range(2 * leaves)]
        self._place("winners", 2 * leaves, ints=lowest)
        self._place("is_stale", dependents, ints=[0] * dependents)
        self._place_variables(columns.list_count)
        self.heap_size, self.word_count = len(self._reals), len(self._ints)
        self._publish(statics, tracked)
        self.warmup_at = statics.add_reals([warmup] if (warmup := warmup_of(structure.run)) else [])
        self.edges_at = {
            name: statics.add_reals(each.grid.edges) for name, each in columns.histograms.items()
        }

    def event_at(self, slot: int) -> tuple[Event, int]:
        """The event that a clock belongs to, and its member."""
        number = bisect_right(self.first_slots, slot) - 1
        return self.events[number], slot - self.first_slots[number]

    def slot_of(self, event: str, member: int) -> int:
        return self.first_slots[list(self.model.events).index(event)] + member

    def label(self, slot: int) -> str:
        event, member = self.event_at(slot)
        return event.label(member)

    @lowered
    def start(self, path: Path, work: Workspace) -> None:
        """Give `path` the initial state, with no clock running."""
        for k in range(self.heap_size - self.fresh_heap):
            cell, initial = path.heap[self.fresh_heap + k], work.values[self.initial_heap + k]
            cell.value, cell.tangent = initial.value, initial.tangent
        for k in range(self.word_count - self.fresh_words):
            path.words[self.fresh_words + k] = work.wholes[self.initial_words + k]
        path.used = self.heap_size

    def state(self, path: Path, hidden: Collection[str] = ()) -> dict[str, Any]:
        """Each variable as a Python number or list. Observers call this often, so it reads whole slices."""
        at, state = location_of(path), dict[str, Any]()
        reals, integers, lists = self.extents["reals"], self.extents["integers"], self.extents["lists"]
        for name, home in self._declared:
            if name in hidden:
                continue
            if home.is_listed:
                first, rows = lists.int_at + _HEADER * home.at, []
                for place in range(first, first + _HEADER * home.size, _HEADER):
                    start, capacity, head, length = at.ints[place : place + _HEADER]
                    items = [at.reals[start + (head + k) % capacity] for k in range(length)]
                    rows.append(items if home.is_real else list(map(int, items)))
                state[name] = rows if home.shape == "lists" else rows[0]
            else:
                held, kind = (at.reals, float) if home.is_real else (at.ints, int)
                start = (reals.real_at if home.is_real else integers.int_at) + home.at
                is_number = home.shape == "number"
                state[name] = (
                    kind(held[start]) if is_number else list(map(kind, held[start : start + home.size]))
                )
        return state

    def _place(self, name: str, length: int, reals: Sequence[Any] = (), ints: Sequence[Any] = ()) -> None:
        self.extents[name] = Extent(len(self._reals), len(self._ints), length)
        self._reals += reals
        self._ints += ints

    def _add_values(self, exprs: Sequence[Expr], room: int) -> int:
        start = len(self._reals)
        self._reals += [0.0] * room
        for cell, expr in enumerate(exprs, start):
            value, self._gradients[cell] = differentiate(expr, self.model)
            self._reals[cell] = float(value)
        return start

    def _place_variables(self, ranked_lists: int) -> None:
        """The lists of the state are followed by those that hold the values behind percentiles."""
        held: dict[str, list[Any]] = {"reals": [], "integers": [], "lists": []}
        shapes = self.structure.shapes
        for name in sorted(shapes, key=lambda name: shapes[name] in ("list", "lists")):
            initial: Any = self.model.initial[name]
            items = initial if shapes[name] in ("array", "lists") else (initial,)
            is_real = name in self.structure.reals
            kind = "lists" if shapes[name] in ("list", "lists") else "reals" if is_real else "integers"
            self.homes[name] = Home(shapes[name], is_real, len(held[kind]), len(items))
            held[kind] += items
        self._declared = [(name, self.homes[name]) for name in shapes]
        self._place("reals", len(held["reals"]))
        self._add_values(held["reals"], len(held["reals"]))
        integers = [int(differentiate(item, self.model)[0]) for item in held["integers"]]
        self._place("integers", len(integers), ints=integers)
        self.first_ranked = len(held["lists"])
        held["lists"] += [()] * ranked_lists
        self._place("lists", len(held["lists"]))
        for row in held["lists"]:
            capacity = max(_LEAST_CAPACITY, 1 << len(row).bit_length())
            self._ints += [self._add_values(row, capacity), capacity, 0, len(row)]

    def _publish(self, statics: Statics, tracked: Sequence[int]) -> None:
        gradients = [self._gradients.get(cell, {}) for cell in range(self.fresh_heap, self.heap_size)]
        self.initial_heap = statics.add_reals(self._reals[self.fresh_heap :], gradients)
        self.initial_words = statics.add_integers(self._ints[self.fresh_words :])
        streams = [_stream(event, member) for event in self.events for member in range(event.size)]
        # Room for every column, so that what follows does not move with the measures that are asked for.
        columns = [*tracked, *[0] * (self.extents["sums"].length - len(tracked))]
        self.extents |= {
            "streams": Extent(0, statics.add_integers(streams), self.slots),
            "tracked": Extent(0, statics.add_integers(columns), len(tracked)),
            "heap": Extent(0, 0, self.heap_size),
            "words": Extent(0, 0, self.word_count),
            **dict.fromkeys(("values", "wholes"), Extent(0, 0, 0)),
        }


_HEADER = size_of(ListHeader)[1]


def _stream(event: Event, member: int) -> int:
    """Keyed by name, so that adding an event leaves the random numbers of the others as they were."""
    name = ascii((event.name, event.members and event.members[member]))
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), "big") >> 2
