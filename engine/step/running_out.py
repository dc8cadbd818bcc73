"""A replication without a horizon ends when only its schedules would go on."""

from __future__ import annotations

from gsmp.engine.memory.path import INF
from gsmp.engine.memory.records import plain
from gsmp.engine.memory.statics import Statics
from gsmp.engine.step.context import Context
from gsmp.engine.step.expressions import Evaluator
from gsmp.events import Event
from gsmp.expressions import Callback, Variable, walk
from gsmp.kernels import Lowered, outlined
from gsmp.scheduled import schedules_in, spells
from gsmp.schedules import Schedule, entry_of, values_name


class RunningOut(Lowered):
    """Tries the values that are still to come in the guards and speeds that read them."""

    def __init__(self, context: Context) -> None:
        self.context, self.path, model = context, context.path, context.structure.model
        self.events: list[Event] = []
        self.schedules: dict[str, Schedule] = {}
        for event in model.events.values():
            exprs = [event.when] if event.speed is None else [event.when, event.speed]
            is_opaque = any(isinstance(part, Callback) for expr in exprs for part in walk(expr))
            read = (
                model.schedules
                if is_opaque
                else {n: s for x in exprs for n, s in schedules_in(x, model).items()}
            )
            changing = {name: schedule for name, schedule in read.items() if len(schedule.values) > 1}
            if changing and event.clock is not None:
                self.events.append(event)
                self.schedules |= changing
        found = list(spells(self.schedules))
        self.count = len(found)
        self.entries = {name: tuple(spell.entries[name] for spell in found) for name in self.schedules}
        self.values = {table.name: table for table in context.structure.tables}

    @outlined
    def is_over(self) -> bool:
        for slot in range(1, self.context.layout.slots):
            if self.path.due_time(slot) < INF:
                return False
        place = Evaluator(self.context, lambda member: "the schedules", has_tangents=False)
        if place.truth(self.context.structure.model.awaits_change):
            return False
        return not self._may_wake(place) if self.events else True

    def _may_wake(self, place: Evaluator) -> bool:
        may_wake = False
        for spell in range(self.count):
            is_ahead = True
            for name in list(self.schedules):
                stored = self.context.statics.ask(Statics.numbers, self.entries[name])
                entry = int(plain(self.context.work.values)[stored.at + spell].value)
                if not self.schedules[name].period:
                    is_ahead = is_ahead and entry >= place.integer(entry_of(name))
                self._set(place, name, entry)
            for event in self.events:
                for member in range(event.size):
                    may_wake = may_wake or (is_ahead and self._runs(event, member))
            if may_wake:
                break
        for name in list(self.schedules):
            self._set(place, name, place.integer(entry_of(name)))
        return may_wake

    def _runs(self, event: Event, member: int) -> bool:
        place = Evaluator(self.context, lambda k: f"event {event.label(k)!r}", member, event.size, False)
        return place.truth(event.when) and (event.speed is None or place.truth(event.speed))

    def _set(self, place: Evaluator, name: str, entry: int) -> None:
        """Give a schedule the value of an entry. Its tangent stays as it was."""
        cells, index, _ = place.locate(Variable(name))
        value = place.table_entry(self.values[values_name(name)], entry)
        cells[index] = value if place.is_real(Variable(name)) else value.value
