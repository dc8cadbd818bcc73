"""What the parts of the step share."""

from __future__ import annotations

from dataclasses import dataclass

from gsmp.engine.memory.columns import Columns
from gsmp.engine.memory.layout import Layout
from gsmp.engine.memory.nodes import Nodes
from gsmp.engine.memory.path import Path
from gsmp.engine.memory.statics import Statics
from gsmp.engine.memory.tangents import Dual
from gsmp.engine.memory.workspace import Workspace
from gsmp.engine.step.dependencies import Stale
from gsmp.engine.step.hooks import Hooks
from gsmp.engine.step.motion import Motion
from gsmp.engine.step.samples import Laws
from gsmp.runs import Regenerative, Terminating
from gsmp.structure import Structure


@dataclass(frozen=True, eq=False)
class Context:
    structure: Structure
    layout: Layout
    columns: Columns
    carried: set[int]  # the columns that have tangents
    statics: Statics
    laws: Laws
    motion: Motion
    hooks: Hooks
    path: Path
    work: Workspace
    nodes: Nodes
    stale: Stale

    @property
    def now(self) -> Dual:
        now = self.path.now
        return now if self.hooks.is_pathwise else Dual(now.value)

    @property
    def terminates(self) -> bool:
        return isinstance(self.structure.run, Terminating)

    @property
    def has_cycles(self) -> bool:
        return isinstance(self.structure.run, Regenerative)
