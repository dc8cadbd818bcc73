"""Which guards, speeds and integrands to look at again after a transition: the dependents of what changed.

A single event or integrand has a bit in a mask. The members of a family wait on a stack, and an index from
each cell to the members that read it keeps those to a few.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from gsmp.engine.lowering.primitives import Box
from gsmp.engine.memory.columns import FIRST_INTEGRAL, Columns
from gsmp.engine.memory.layout import Layout
from gsmp.engine.memory.path import Path
from gsmp.engine.memory.statics import Statics
from gsmp.engine.memory.workspace import Workspace
from gsmp.errors import ModelError
from gsmp.events import Event
from gsmp.expressions import Callback, Expr, Item, Now, Variable, parameters_in
from gsmp.kernels import Lowered, outlined
from gsmp.static import evaluate, is_static

_BITS = 60
EVERYTHING = 2**_BITS - 1
NEW_CYCLE = 2**_BITS  # in the mask: clocks that are still running must be drawn again


@dataclass(frozen=True)
class Group:
    """Dependents that share code, numbered from `first`: an event's clocks, or integrands of one form."""

    first: int
    size: int
    is_family: bool
    bit: int


class Dependencies:
    def __init__(self, layout: Layout, columns: Columns, statics: Statics) -> None:
        self._layout = layout
        self.groups: list[Group] = []
        self.always = 0  # the bits of those that read the time, or what cannot be known
        self.bits: dict[str, int] = defaultdict(int)  # by variable
        readers: dict[str, dict[int, dict[int, None]]] = defaultdict(lambda: defaultdict(dict))
        dependents = [
            (first, event.size, event.members is not None, [event.when, event.speed])
            for first, event in zip(layout.first_slots, layout.events, strict=True)
        ]
        for rolled in columns.integrals:
            first = layout.slots + rolled.start - FIRST_INTEGRAL
            dependents.append((first, rolled.size, rolled.size > 1, [rolled.template]))
        for first, size, is_family, exprs in dependents:
            self.groups.append(group := Group(first, size, is_family, 1 << len(self.groups) % _BITS))
            for name, index in (read for expr in exprs if expr is not None for read in _reads(expr)):
                if name is None:
                    self.always |= group.bit
                elif not is_family or index is None or layout.homes[name].shape == "list":
                    self.bits[name] |= group.bit
                else:
                    for member, cell in self._cells(index, size, layout.homes[name].size):
                        readers[name][cell][first + member] = None
        self.readers = {
            name: _index(cells, layout.homes[name].size, statics) for name, cells in readers.items()
        }

    def restarted_by(self, event: Event) -> int:
        """The bits of the clocks that start afresh when `event` fires: its own, unless it is a family's."""
        bits = 0
        for group, other in zip(self.groups, self._layout.events, strict=False):
            is_own = other is event and not group.is_family
            if is_own or other.restart is True or event.name in (other.restart or ()):
                bits |= group.bit
        return bits

    def _cells(self, index: Expr, members: int, size: int) -> Iterator[tuple[int, int]]:
        for member in range(members):
            try:
                cell = int(evaluate(index, self._layout.model, member))
            except ModelError:
                continue  # this member cannot read the cell without a fault
            if -size <= cell < size:
                yield member, cell % size


def _index(cells: dict[int, dict[int, None]], size: int, statics: Statics) -> int | list[int]:
    """Where the index is stored; or, if cell k's readers are always those of cell 0 plus k, those."""
    rows = [list(cells.get(cell, ())) for cell in range(size)]
    if all(row == [first + cell for first in rows[0]] for cell, row in enumerate(rows)):
        return rows[0]
    start = statics.add_integers([dependent for row in rows for dependent in row])
    return statics.add_integers(list(itertools.accumulate(map(len, rows), initial=start)))


def _reads(expr: Expr) -> Iterator[tuple[str | None, Expr | None]]:
    """The variables that `expr` reads, each with its index if that is constant. None stands for anything."""
    match expr:
        case Item(Variable(name), index) if is_static(index, member=True) and not parameters_in(index):
            yield name, index
        case Variable(name):
            yield name, None
        case Now() | Callback():
            yield None, None
        case _:
            for part in expr.children:
                yield from _reads(part)


class Stale(Lowered):
    """The dependents that the step in hand has yet to look at."""

    mask: Box[int]

    def __init__(self, dependencies: Dependencies, path: Path, work: Workspace) -> None:
        self.dependencies, self.path, self.work = dependencies, path, work

    def mark(self, bits: int) -> None:
        if bits:
            self.mask.value |= bits

    def mark_readers(self, variable: str, index: int) -> None:
        """One cell or row of a variable has changed."""
        self.mark(self.dependencies.bits[variable])
        readers = self.dependencies.readers.get(variable, [])
        if isinstance(readers, int):
            self._push_listed(readers + index)
        else:
            for first in readers:
                self.push(first + index)

    @outlined
    def push(self, dependent: int) -> None:
        path = self.path
        if not path.is_stale[dependent]:
            path.is_stale[dependent] = True
            count = path.stale_count
            path.stale[count], path.stale_count = dependent, count + 1

    def pop(self) -> int:
        path = self.path
        path.stale_count = count = path.stale_count - 1
        dependent = path.stale[count]
        path.is_stale[dependent] = False
        return dependent

    @outlined
    def _push_listed(self, entry: int) -> None:
        index = self.work.wholes
        for place in range(index[entry], index[entry + 1]):
            self.push(index[place])
