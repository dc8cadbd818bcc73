"""The three ways in which records are read: in real buffers, in lowered code, and in code for showing."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gsmp.engine.lowering import primitives
from gsmp.engine.lowering.calls import Lowering, Remote
from gsmp.engine.lowering.primitives import Opaque
from gsmp.engine.memory.nodes import Nodes
from gsmp.engine.memory.path import Path
from gsmp.engine.memory.records import Extent, Location, Name, location_of
from gsmp.engine.memory.tangents import ZERO, Tangent, is_zero, node_of
from gsmp.engine.memory.workspace import Workspace

# The arrays whose place depends on the model, in the order of `Workspace.extents`.
PLACED = (
    *("sums", "reference", "stale", "clocks", "cells", "integrands", "due", "winners", "is_stale"),
    *("reals", "integers", "lists", "further", "tracked", "streams", "heap", "words", "values", "wholes"),
)
_WHOLE_BUFFERS = PLACED[-4:]


class HostSpace:
    """Real buffers. A tangent that is read is a copy of its node's row, which no later step can spoil."""

    work: Workspace

    def __init__(self, extents: Mapping[str, Extent], when_full: Callable[[], None] = lambda: None) -> None:
        self._extents, self._when_full = extents, when_full
        self.by_address: dict[str, dict[int, Any]] = {}  # for each field with handles

    def extent(self, name: str) -> Extent:
        return self._extents[name]

    def buffer(self, handle: Any, holds_reals: bool) -> Any:
        if isinstance(handle, list):
            return handle
        return next(views[handle] for views in self.by_address.values() if handle in views)

    def python(self, handle: Any) -> Any:
        return handle

    def tangent(self, node: Any) -> Tangent:
        return Tangent(_row(self._rows, node, self.work.width)) if node else ZERO

    def node(self, tangent: Tangent) -> int:
        if is_zero(tangent):
            return 0
        work, node = self.work, self.work.top
        work.top = min(node + work.width, work.room)
        if work.top == work.room:
            self._when_full()
        for place, slope in enumerate(node_of(tangent).tolist(), node):
            self._rows[place] = slope
        return node

    @property
    def _rows(self) -> Any:
        return location_of(self.work).reals


class LoweredSpace:
    """The five buffers of a lowering. Without `extents` and `width` its code serves every model."""

    def __init__(
        self,
        lowering: Lowering,
        workspace: type[Workspace],
        has_tangents: bool,
        extents: Mapping[str, Extent] | None = None,
        width: int | None = None,
    ) -> None:
        self._lowering, self._extents = lowering, extents
        F, I, G, W, V = lowering.buffers
        if lowering.keeps_names:
            self.path = Path(Name(self, lowering.code, "path", has_tangents))
            self.work = workspace(Name(self, lowering.code, "work", has_tangents))
        else:
            self.path = Path(Location(self, F, I, G, has_tangents))
            self.work = workspace(Location(self, W, V, V, has_tangents))
        self.nodes = Nodes(self.path, self.work, width)
        self.link = lowering.resolve(self.nodes.link)
        lowering.signal, lowering.code.nodes = self.work, self

    def row(self, node: Any) -> Any:
        return self._lowering.resolve(Opaque(_row))(location_of(self.work).reals, node, self.work.width)

    def extent(self, name: str) -> Extent:
        if self._extents is not None:
            return self._extents[name]
        stored = self.work.extents[PLACED.index(name)]
        return (
            Extent(0, 0, stored.length)
            if name in _WHOLE_BUFFERS
            else Extent(stored.real_at, stored.int_at, stored.length)
        )

    def buffer(self, handle: Any, holds_reals: bool) -> Any:
        return self._lowering.resolve(primitives.floats if holds_reals else primitives.ints)(handle)

    def python(self, handle: Any) -> Remote:
        return Remote(self._lowering, handle)

    def tangent(self, node: Any) -> Tangent:
        return Tangent(node)

    def node(self, tangent: Tangent) -> Any:
        return node_of(tangent)


def _row(rows: Any, node: int, width: int) -> np.ndarray:
    return np.array(rows[node : node + width])
