"""Inserting into the lists of a path, removing from them, and selecting by rank."""

from __future__ import annotations

from gsmp.engine.lowering.primitives import Fault, extend
from gsmp.engine.memory.path import ListHeader, Path
from gsmp.engine.memory.records import location_of
from gsmp.engine.memory.room import LISTS
from gsmp.engine.memory.workspace import Workspace
from gsmp.kernels import Lowered, outlined, rare

LONGEST_LIST = 2**23


class Lists(Lowered):
    def __init__(self, path: Path, work: Workspace) -> None:
        self.path, self.work = path, work

    @outlined
    def insert(self, number: int, index: int) -> int:
        """Make room at `index` in a list, as Python would, and return that cell of the heap."""
        header = self.path.lists[number]
        length = header.length
        if length == header.capacity:
            self._enlarge(number)
        header.length = length + 1
        index = max(0, index + length) if index < 0 else min(index, length)
        if index == 0 and length > 0:
            header.head -= 1
        else:
            for item in range(length, index, -1):
                self._move(header, item - 1, header.cell(item))
        return header.cell(index)

    @outlined
    def remove(self, number: int, index: int) -> None:
        header = self.path.lists[number]
        header.length = length = header.length - 1
        if index == 0:
            header.head += 1
        else:
            for item in range(index, length):
                self._move(header, item + 1, header.cell(item))

    @outlined
    def select(self, number: int, rank: int) -> int:
        """The cell of the item with `rank` items before it in sorted order, by Hoare's quickselect.

        The items change places. The list must only ever have been appended to.
        """
        heap, header = self.path.heap, self.path.lists[number]
        low, high, wanted = header.start, header.start + header.length - 1, header.start + rank
        while low < high:
            pivot, left, right = heap[(low + high) >> 1].value, low, high
            while left <= right:
                while heap[left].value < pivot:
                    left += 1
                while pivot < heap[right].value:
                    right -= 1
                if left <= right:
                    one, other = heap[left], heap[right]
                    one.value, other.value = other.value, one.value
                    one.tangent, other.tangent = other.tangent, one.tangent
                    left, right = left + 1, right - 1
            if right < wanted:
                low = left
            if wanted < left:
                high = right
        return wanted

    @rare
    @outlined
    def _enlarge(self, number: int) -> None:
        path, header = self.path, self.path.lists[number]
        start, end = path.used, path.used + 2 * header.length
        if end > self.work.capacity:
            at = location_of(path)
            # A driver's copies of the path would have to grow too.
            if self.work.machine != 0 or not extend(at.reals, at.nodes, 2 * end):
                raise Fault(LISTS)
            self.work.capacity = 2 * end
        for item in range(header.length):
            self._move(header, item, start + item)
        header.start, header.capacity, header.head = start, 2 * header.length, 0
        path.used = end

    def _move(self, header: ListHeader, index: int, cell: int) -> None:
        old, new = self.path.heap[header.cell(index)], self.path.heap[cell]
        new.value, new.tangent = old.value, old.tangent
