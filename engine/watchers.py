"""Which guards, speeds and integrands to look at again after a transition.

A single event or integrand has a bit in the step's `mask`. The members of a family wait on a stack, and
an index from each cell to the members that read it keeps that to a few.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gsmp.engine import registers as r
from gsmp.engine.columns import FIRST_INTEGRAL, Columns
from gsmp.engine.layout import Layout
from gsmp.engine.primitives import Ints
from gsmp.engine.statics import Statics
from gsmp.errors import ModelError
from gsmp.expressions import Callback, Expr, Item, Now, Variable, children
from gsmp.kernels import kernel
from gsmp.static import evaluate, is_static

if TYPE_CHECKING:
    from gsmp.engine.writer import Writer

_BITS = 60
EVERYTHING = 2**_BITS - 1
REDRAW = 2**_BITS  # in `mask`: a cycle opens


@dataclass(frozen=True)
class Group:
    """The watchers that share code: an event's clocks, or rolled integrands."""

    first: int
    size: int
    is_family: bool
    bit: int


@kernel
def wake(I: Ints, stack: int, waiting: int, watcher: int) -> None:
    if I[waiting + watcher] == 0:
        I[waiting + watcher] = 1
        I[stack + I[r.DIRTY]] = watcher
        I[r.DIRTY] += 1


@kernel
def wake_readers(I: Ints, V: Ints, stack: int, waiting: int, entry: int) -> None:
    for place in range(V[entry], V[entry + 1]):
        wake(I, stack, waiting, V[place])


class Watchers:
    def __init__(self, layout: Layout, columns: Columns, statics: Statics) -> None:
        self._layout = layout
        self.groups: list[Group] = []
        self.always = 0  # the bits of those that read the time, or what cannot be known
        self._bits: dict[str, int] = defaultdict(int)
        readers: dict[str, dict[int, dict[int, None]]] = defaultdict(lambda: defaultdict(dict))
        watched = [
            (first, event.size, event.members is not None, [event.when, event.speed])
            for first, event in zip(layout.first_slots, layout.events, strict=True)
        ]
        for rolled in columns.integrals:
            watched.append(
                (
                    layout.slots + rolled.start - FIRST_INTEGRAL,
                    rolled.size,
                    rolled.size > 1,
                    [rolled.template],
                )
            )
        for first, size, is_family, exprs in watched:
            self.groups.append(group := Group(first, size, is_family, 1 << len(self.groups) % _BITS))
            for name, index in (read for expr in exprs if expr is not None for read in _reads(expr)):
                if name is None:
                    self.always |= group.bit
                elif not is_family or index is None or layout.homes[name].shape == "list":
                    self._bits[name] |= group.bit
                else:
                    for member, cell in self._cells(index, size, layout.homes[name].size):
                        readers[name][cell][first + member] = None
        self._readers = {
            name: self._index(cells, layout.homes[name].size, statics) for name, cells in readers.items()
        }

    def touch(self, w: Writer, variable: Expr, index: str) -> None:
        """Write what follows a change to one cell or row of a variable."""
        assert isinstance(variable, Variable)
        if bits := self._bits[variable.name]:
            w.line(f"mask |= {bits}")
        readers = self._readers.get(variable.name, [])
        if isinstance(readers, int):
            w.line(
                w.call(wake_readers, "I, V", self._layout.stack, self._layout.waiting, f"{readers} + {index}")
            )
        else:
            for first in readers:
                self.wake(w, f"{first} + {index}")

    def touch_all(self, w: Writer) -> None:
        w.line(f"mask |= {EVERYTHING}")

    def wake(self, w: Writer, watcher: str) -> None:
        w.line(w.call(wake, "I", self._layout.stack, self._layout.waiting, watcher))

    def _cells(self, index: Expr, members: int, size: int) -> Iterator[tuple[int, int]]:
        for member in range(members):
            try:
                cell = int(evaluate(index, self._layout.model, member))
            except ModelError:
                continue  # this member cannot read the cell without a fault
            if -size <= cell < size:
                yield member, cell % size

    @staticmethod
    def _index(cells: dict[int, dict[int, None]], size: int, statics: Statics) -> int | list[int]:
        """Where the index is in V; or, if cell k's readers are always those of cell 0 plus k, those."""
        rows = [list(cells.get(cell, ())) for cell in range(size)]
        if all(row == [first + cell for first in rows[0]] for cell, row in enumerate(rows)):
            return rows[0]
        start = statics.add_integers([watcher for row in rows for watcher in row])
        return statics.add_integers(list(itertools.accumulate(map(len, rows), initial=start)))


def _reads(expr: Expr) -> Iterator[tuple[str | None, Expr | None]]:
    """The variables that `expr` reads, each with its index if that is static. None stands for anything."""
    if isinstance(expr, Item) and isinstance(expr.base, Variable) and is_static(expr.index, member=True):
        yield expr.base.name, expr.index
    elif isinstance(expr, Variable | Now | Callback):
        yield (expr.name if isinstance(expr, Variable) else None), None
    else:
        for part in children(expr):
            yield from _reads(part)
