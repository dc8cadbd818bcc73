"""What a change of schedules does to the order of events, beyond what a builder's theory or a proof sees."""

from __future__ import annotations

from collections.abc import Container
from functools import cached_property

from gsmp.checks.corners import Corners
from gsmp.checks.footprints import footprint
from gsmp.checks.sites import Node
from gsmp.scheduled import schedules_in
from gsmp.schedules import CHANGES
from gsmp.structure import Structure, expressions_of


class Changes:
    """For a model without schedules it has no objections."""

    def __init__(self, structure: Structure) -> None:
        self._structure, self._model = structure, structure.model

    def against(self, pair: tuple[str, str], relevant: Container[Node]) -> str:
        """Why the order of two events may matter, if one of them is the change."""
        if not self._model.has_changes or CHANGES not in pair or pair[0] == pair[1]:
            return ""
        name = pair[1] if pair[0] == CHANGES else pair[0]
        if self._structure.may_run_out and any(node in relevant for node in self._marks):
            return f"a replication may run out with event {name!r} just before a schedule changes, or after"
        if self._model.theory is None:
            return ""
        if not self._only_sets_speeds:
            return f"event {name!r} may come just before a schedule changes, or just after"
        return f"a schedule pauses event {name!r} when its rate is 0" if self._may_pause(name) else ""

    def paces(self, name: str) -> bool:
        """Whether a schedule sets the speed of this event."""
        speed = self._model.events[name].speed
        return speed is not None and bool(schedules_in(speed, self._model))

    @cached_property
    def _marks(self) -> list[Node]:
        """What tells whether a change came before the end."""
        found = footprint(self._model.events[CHANGES], self._structure)
        tallies = [(kind, name) for name in found.records for kind in ("count", "total")]
        return [("count", CHANGES), *tallies, *(("final", name) for name in found.writes)]

    @cached_property
    def _only_sets_speeds(self) -> bool:
        model = self._model
        return not model.after_changes and not any(
            schedules_in(expr, model)
            for name, event in model.events.items()
            for expr in expressions_of(event)
            if name != CHANGES and expr is not event.speed
        )

    def _may_pause(self, name: str) -> bool:
        event = self._model.events[name]
        if event.speed is None or not self.paces(name):
            return False
        cases = Corners(self._model).cases([event.speed], event.size)
        return cases is None or any(speed <= 0 for ((speed, _),) in cases)
