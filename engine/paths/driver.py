"""A driver steps a machine and works between the steps. It is lowered once, for all models."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any, ClassVar

from gsmp.engine.lowering.calls import Lowering
from gsmp.engine.lowering.primitives import call
from gsmp.engine.lowering.printing import Module, loaded
from gsmp.engine.memory.nodes import Nodes
from gsmp.engine.memory.path import Path
from gsmp.engine.memory.records import Array, location_of
from gsmp.engine.memory.spaces import LoweredSpace
from gsmp.engine.memory.workspace import Workspace
from gsmp.engine.step import operations as op
from gsmp.kernels import Lowered, outlined
from gsmp.laws.base import MOST_ARGUMENTS

_DRIVER_FAULTS = 2**21
Arguments = Sequence[float] | Array[float]  # of a law: three, or as many as any has


class Driver(Lowered):
    """The hooks that name a driver give its `workspace` its buffers and settings."""

    workspace: ClassVar[type[Workspace]] = Workspace

    def __init__(self, path: Path, work: Any, nodes: Nodes) -> None:
        self.path, self.work, self.nodes = path, work, nodes

    def run(self) -> int:
        """Do as the operation RUN of a machine does."""
        raise NotImplementedError

    def entry(self, operation: int) -> int:
        op.begin_stride(self.path, self.work)
        return op.end_stride(self.path, self.work, self.run())

    def operate(self, operation: int, path: Path, machine: int | None = None) -> int:
        """Have the machine, or the one behind this handle, carry out an operation on a path."""
        (F, I, G), (W, V, _) = location_of(path).buffers, location_of(self.work).buffers
        handle = self.work.machine if machine is None else machine
        return call(handle, operation, F, I, G, W, V)

    def ask(self, service: int, law: int, x: float, arguments: Arguments) -> float:
        """One of a law's functions at x."""
        for k in list(range(3, len(arguments))):
            self.work.question.arguments[k] = arguments[k]
        return self._ask(service, law, x, arguments[0], arguments[1], arguments[2])

    def arguments_of(self, path: Path, slot: int) -> Arguments:
        """Those of a clock's law, for the next question. Any beyond three go straight into it."""
        if len(path.further) > 0:
            for k in range(3, MOST_ARGUMENTS):
                self.work.question.arguments[k] = path.further[path.further_argument(slot, k)].value
        return path.clocks[slot].abc()

    @outlined
    def _ask(self, service: int, law: int, x: float, a: float, b: float, c: float) -> float:
        question = self.work.question
        question.service, question.law, question.x = service, law, x
        question.arguments[0], question.arguments[1], question.arguments[2] = a, b, c
        self.operate(op.ASK_LAW, self.path)
        return question.answer


@cache
def driver_code(kind: type[Driver]) -> Module:
    lowering = Lowering(_DRIVER_FAULTS)
    space = LoweredSpace(lowering, kind.workspace, has_tangents=True)
    lowering.write(kind(space.path, space.work, space.nodes).entry)
    return loaded(lowering)
