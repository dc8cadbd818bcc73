"""A model as code and data, for one kind of run and one set of hooks."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from gsmp.engine.lowering.calls import Lowering
from gsmp.engine.lowering.listing import listing
from gsmp.engine.lowering.printing import Module, loaded
from gsmp.engine.memory.columns import Columns
from gsmp.engine.memory.layout import Layout
from gsmp.engine.memory.path import Path
from gsmp.engine.memory.records import location_of, placed, size_of
from gsmp.engine.memory.spaces import LoweredSpace
from gsmp.engine.memory.statics import Statics
from gsmp.engine.step.context import Context
from gsmp.engine.step.dependencies import Dependencies, Stale
from gsmp.engine.step.hooks import Forcible, Hooks
from gsmp.engine.step.legend import legend
from gsmp.engine.step.motion import Motion
from gsmp.engine.step.samples import Laws
from gsmp.engine.step.step import Step
from gsmp.errors import at
from gsmp.runs import warmup_of
from gsmp.structure import Structure

_FORK_FAULTS = 2**20
_MOST_KEPT = 64


@dataclass(frozen=True)
class _Code:
    machine: Module
    fork_machine: Module | None
    hooks: Hooks
    laws: Laws
    answers: list[Any]  # what the lowering asked of the statics
    trees: list[Any]  # which must outlive their identities in the key


_recent: OrderedDict[Hashable, _Code] = OrderedDict()
_lock = threading.Lock()


class Program:
    """`machine` is the lowered step, and `fork_machine` the one for forks. Both are Python until compiled.

    The columns in `tracked` get derivatives, in nodes of `width` directions or on a tape. Code is lowered
    once for a model's trees, and serves all values of its parameters.
    """

    def __init__(
        self,
        structure: Structure,
        columns: Columns,
        hooks: Hooks,
        tracked: Sequence[int] = (),
        width: int = 1,
    ) -> None:
        self.structure, self.columns, self.hooks = structure, columns, hooks
        self.tracked, self.width = list(tracked), width
        self.carried = columns.with_inputs(tracked)
        with at(structure.model.source):
            code = self._code()
        self.machine, self.fork_machine, self.hooks, self.laws = (
            code.machine,
            code.fork_machine,
            code.hooks,
            code.laws,
        )
        self.compiles = not code.machine.calls_python

    def listing(self) -> str:
        """The step as it is lowered, with names in place of offsets."""
        lowering = self._lowered(self.hooks, self.laws, Lowering(keeps_names=True))
        return listing(lowering, legend(self.layout, self.columns, self._dependencies, self.laws))

    def own(self, path: Path, hooks: Hooks | None = None) -> Hooks:
        """The record of the hooks in a path."""
        return placed(hooks or self.hooks, location_of(path).moved(*size_of(Path), "estimator"))

    def _code(self) -> _Code:
        key = self._key()
        with _lock:
            known = _recent.pop(key, None)
        self._lay_out()
        if known and not all(self.statics.ask(ask, *given) == answer for ask, given, answer in known.answers):
            known = None
            self._lay_out()
        code = known or self._lower()
        if self.hooks.key() is not None:
            with _lock:
                _recent[key] = code
                if len(_recent) > _MOST_KEPT:
                    _recent.popitem(last=False)
        return code

    def _key(self) -> tuple[Any, ...]:
        structure, model = self.structure, self.structure.model
        ending = None if structure.ending is None else structure.ending.key
        run = (
            type(structure.run),
            getattr(structure.run, "horizon", None) is None,
            warmup_of(structure.run) > 0,
            tuple((name, len(grid.edges)) for name, grid in self.columns.grids.items()),
            ending,
            structure.ending_on,
        )
        named = tuple((name, id(tree)) for name, tree in self._trees())
        return named, repr(model.constants), run, self.hooks.key(), tuple(self.tracked), self.width

    def _trees(self) -> list[tuple[str, Any]]:
        model = self.structure.model
        return [
            item
            for group in (model.events, model.measures, model.initial, model.tables)
            for item in group.items()
        ]

    def _lay_out(self) -> None:
        self.statics = Statics(self.structure.model)
        self.layout = Layout(self.structure, self.columns, self.statics, type(self.hooks), self.tracked)
        self._dependencies = Dependencies(self.layout, self.columns, self.statics)

    def _lower(self) -> _Code:
        laws, forks = Laws(self.structure), None
        if self.hooks.needs_forks:  # first, so that its code is the same whichever method needs it
            forks = loaded(self._lowered(Forcible(), laws, Lowering(_FORK_FAULTS)))
        machine = loaded(self._lowered(self.hooks, laws, Lowering()))
        trees = [self.structure.ending, *(tree for _, tree in self._trees())]
        return _Code(machine, forks, self.hooks, laws, self.statics.answers, trees)

    def _lowered(self, hooks: Hooks, laws: Laws, lowering: Lowering) -> Lowering:
        space = LoweredSpace(lowering, hooks.workspace, hooks.has_tangents, self.layout.extents, self.width)
        path, work, own = space.path, space.work, self.own(space.path, hooks)
        own.path, own.work, own.nodes = path, work, space.nodes
        motion = laws.motion if hooks.is_pathwise else Motion(self.structure, is_pathwise=False)
        shared = (self.structure, self.layout, self.columns, self.carried, self.statics, laws, motion)
        step = Step(Context(*shared, own, path, work, space.nodes, Stale(self._dependencies, path, work)))
        lowering.write(step.single_step if hooks.steps_singly else step.entry)
        return lowering
