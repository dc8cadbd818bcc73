"""Where waiting jobs are kept: records with named fields, as ordinary state.

What is not in use is 0 or gone, so that an empty store is always in the same state.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from gsmp.expressions import Expr, Item, Local, Number, Place, Value, as_expr, node, root_name
from gsmp.functions import if_
from gsmp.model import Model
from gsmp.models.stores import Lines, Seats, Values
from gsmp.models.tabulation import loop
from gsmp.printing import Printed
from gsmp.statements import Effect, Fail, Outgrow

MOST_WAITING = 2_000_000
FIRST = Number(0)
_HEAP_LEVELS = 32


@node
class Field(Item):
    """A field of a record. It prints as the local that it holds."""

    def print_with(self, parts: list[Printed]) -> Printed:
        return Printed(root_name(self).partition(": ")[2].partition("#")[0])


@node
class Scoped(Local):
    """A local of one of the jobs that an effect handles. It prints without its suffix."""

    def print_with(self, parts: list[Printed]) -> Printed:
        return Printed(self.name.partition("#")[0])


class Names:
    """Declares state and locals that no user's text can spell."""

    def __init__(self, model: Model) -> None:
        self.model, self._numbers = model, itertools.count()

    def state(self, owner: str, name: str, initial: Any = 0) -> Place:
        self.model.internal |= {f"{owner}: {name}"}
        return self.model.state(f"{owner}: {name}", initial)

    def local(self, name: str) -> Local:
        return Scoped(f"{name}#{self.suffix()}")

    def suffix(self) -> str:
        return f"#{next(self._numbers)}"


def fail(message: str) -> Fail:
    return Fail(partial(_said, message))


def _said(message: str, state: object) -> str:
    return message


def unbounded(what: str, count: int) -> str:
    return f"{what} has grown to {count:,} jobs, the limit; do jobs come faster than they can leave?"


def bounded(count: Expr, what: str) -> Effect:
    return if_(count >= MOST_WAITING, fail(unbounded(what, MOST_WAITING)))


def switch(index: Expr, cases: Mapping[int, Effect]) -> Effect:
    """The case that `index` is sure to name."""
    keys = sorted(cases)
    if len(keys) <= 1:
        return list(cases.values())
    below, above = keys[: len(keys) // 2], keys[len(keys) // 2 :]
    return if_(
        index < above[0],
        switch(index, {k: cases[k] for k in below}),
        switch(index, {k: cases[k] for k in above}),
    )


class Line(Lines):
    """Records in order of coming. With `rows`, there is one line for each."""

    def __init__(
        self,
        names: Names,
        owner: str,
        fields: Iterable[str],
        rows: int | None = None,
        initial: Mapping[str, Sequence[int]] | None = None,
    ) -> None:
        super().__init__()
        self._has_rows = rows is not None
        self.columns = {
            name: names.state(owner, name, [[]] * rows if rows else list((initial or {}).get(name, ())))
            for name in fields
        }

    @property
    def variables(self) -> list[str]:
        return list(map(root_name, self.columns.values()))

    def length(self, row: Expr = FIRST) -> Expr:
        return self.column(next(iter(self.columns)), row).length()

    def field(self, name: str, index: Value, row: Expr = FIRST) -> Place:
        return Field(self.column(name, row), as_expr(index))

    def push(self, values: Values, row: Expr = FIRST) -> Effect:
        return self.insert(row, None, values, {})

    def column(self, field: str, row: Expr) -> Place:
        return super().column(field, row) if self._has_rows else self.columns[field]


class Slots(Seats):
    """Records at places that the caller chooses. With no `size` they are in lists, which `Pool` extends."""

    def __init__(self, names: Names, owner: str, fields: Iterable[str], size: int | None) -> None:
        super().__init__()
        self.size, empty = size, [0] * (size or 0)
        self._use = names.state(owner, "in use", empty)
        self.columns = {name: names.state(owner, name, empty) for name in fields}

    @property
    def variables(self) -> list[str]:
        return [root_name(column) for column in (self._use, *self.columns.values())]

    def is_used(self, seat: Expr) -> Expr:
        return self._use[seat] > 0

    def field(self, name: str, seat: Expr) -> Place:
        return Field(self.columns[name], seat)

    def occupy(self, seat: Expr, values: Values) -> Effect:
        return [self._use[seat].set(1), self.put(seat, values)]

    def vacate(self, seat: Expr) -> Effect:
        """Empty it, without yet offering it to another job."""
        return [self._use[seat].set(0), self.clear(seat)]

    def free(self, seat: Expr) -> Effect:
        return self.vacate(seat)


class Pool(Slots):
    """Records at places that it hands out, the last freed first, whatever its size.

    The free places are chained through their marks of use, as -1 less the next. If it `grows`, the model
    must be enlarged when it is full.
    """

    def __init__(
        self, names: Names, owner: str, fields: Iterable[str], size: int | None = None, grows: bool = False
    ) -> None:
        super().__init__(names, owner, fields, size)
        self._names, self.owner, self.grows = names, owner, grows
        self.used, self._spare = names.state(owner, "used"), names.state(owner, "spare")

    def take(self, slot: Local, values: Values) -> Effect:
        """Store a record, and set `slot` to its place."""
        extend: Effect = None
        if self.size is None:
            extend = [column.append(0) for column in (self._use, *self.columns.values())]
        elif self.grows:
            extend = if_(self.used == self._use.length(), Outgrow(self.owner))
        reuse = [slot.set(self._spare - 1), self._spare.set(-self._use[slot])]
        return [
            if_(self._spare > 0, reuse, [slot.set(self.used), extend]),
            self.used.add(1),
            self.occupy(slot, values),
        ]

    def free(self, seat: Expr) -> Effect:
        chain = [self._use[seat].set(-self._spare), self._spare.set(seat + 1)]
        return [self.clear(seat), chain, self.used.add(-1), if_(self.used == 0, self._reset())]

    def _reset(self) -> Effect:
        k, slot, length = self._names.local("k"), self._names.local("slot"), self._use.length()
        if self.size is None:
            return [
                loop(k, 0, length, [each.pop() for each in (self._use, *self.columns.values())]),
                self._spare.set(0),
            ]
        unchain = [slot.set(self._spare - 1), self._spare.set(-self._use[slot]), self._use[slot].set(0)]
        return loop(k, 0, length, unchain, unless=self._spare == 0)


class Heap:
    """Binary heaps, one for each row, of the places of records in `pool`. Each has its `position`."""

    def __init__(
        self, names: Names, owner: str, pool: Pool, rows: int | None, precedes: Callable[[Expr, Expr], Expr]
    ) -> None:
        self._names, self._pool, self._precedes = names, pool, precedes
        self._line = Line(names, owner, ["heap"], rows)

    def length(self, row: Expr) -> Expr:
        return self._line.length(row)

    def top(self, row: Expr) -> Expr:
        return self._line.field("heap", 0, row)

    def insert(self, slot: Expr, row: Expr) -> Effect:
        hole = self._names.local("hole")
        return [
            hole.set(self.length(row)),
            self._line.push({"heap": slot}, row),
            self._rise(hole, row, lambda parent: self._precedes(slot, parent)),
            self._place(slot, hole, row),
        ]

    def remove(self, slot: Expr, row: Expr) -> Effect:
        """Moving its ancestors down a level keeps their order, and leaves the top to be removed."""
        hole = self._names.local("hole")
        return [
            hole.set(self._pool.field("position", slot)),
            self._rise(hole, row, None),
            self.remove_top(row),
        ]

    def remove_top(self, row: Expr) -> Effect:
        hole, child, last, level = map(self._names.local, ("hole", "child", "last", "level"))
        length = self.length(row)
        lower, other = self._names.local("lower"), self._names.local("other")
        right = [
            other.set(self._line.field("heap", child + 1, row)),
            if_(self._precedes(other, lower), [lower.set(other), child.add(1)]),
        ]
        move = [self._place(lower, hole, row), hole.set(child), child.set(child + child + 1)]
        descend = [
            lower.set(self._line.field("heap", child, row)),
            if_(child + 1 < length, right),
            if_(self._precedes(lower, last), move, child.set(length)),
        ]
        sink = [hole.set(0), child.set(1), loop(level, 0, _HEAP_LEVELS, descend, unless=child >= length)]
        return [
            last.set(self._line.pop(row, -1)["heap"]),
            if_(length > 0, [sink, self._place(last, hole, row)]),
        ]

    def _rise(self, hole: Local, row: Expr, passes: Callable[[Expr], Expr] | None) -> Effect:
        parent, is_done = self._names.local("parent"), self._names.local("done")
        above = (hole - 1) // 2
        move: Effect = [self._place(parent, hole, row), hole.set(above), is_done.set(hole == 0)]
        step = [
            parent.set(self._line.field("heap", above, row)),
            move if passes is None else if_(passes(parent), move, is_done.set(1)),
        ]
        return [
            is_done.set(hole == 0),
            loop(self._names.local("level"), 0, _HEAP_LEVELS, step, unless=is_done),
        ]

    def _place(self, slot: Expr, index: Expr, row: Expr) -> Effect:
        return [self._pool.field("position", slot).set(index), self._line.field("heap", index, row).set(slot)]


class Single:
    """A `Heap` that never has more than one record in a row."""

    def __init__(self, names: Names, owner: str, rows: int | None) -> None:
        self._cells = names.state(owner, "only", [0] * (rows or 1))

    def top(self, row: Expr) -> Expr:
        return self._cells[row]

    def insert(self, slot: Expr, row: Expr) -> Effect:
        return self._cells[row].set(slot)

    def remove(self, slot: Expr, row: Expr) -> Effect:
        return self.remove_top(row)

    def remove_top(self, row: Expr) -> Effect:
        return self._cells[row].set(0)
