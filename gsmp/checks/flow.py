"""A model's dependency graph: what can change what, and along which edges a derivative propagates."""

from __future__ import annotations

from gsmp.checks.exploration import may_end_at_start
from gsmp.checks.linking import Linker
from gsmp.checks.sites import ANY_TIME, END, MEASURE, Graph, Node, Site, reach
from gsmp.expressions import (
    Callback,
    Now,
    Number,
    Variable,
    walk,
)
from gsmp.model import Event
from gsmp.runs import Terminating
from gsmp.statements import Assign, Block, Call, Discard, For, If, Insert, Record
from gsmp.structure import Structure, flatten


class Flow(Linker):
    """The graph of a model, and one more for each measure. They ignore indices and statements' order."""

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        self.graph, model = self._graph, structure.model
        self._measures: dict[str, Graph] = {}
        for name, initial in model.initial.items():
            site = self._site("value", "initial state", "the initial state", name, ("variable", name))
            for expr in flatten(initial):
                if not isinstance(expr, Number):
                    self._read(expr, site)
        for self._event in model.events.values():
            self._add_event(self._event)
        self._event, self._tests = None, []
        self._add_ending()

    def measure(self, name: str) -> Graph:
        """The edges that lead into MEASURE. Made on demand: a network has thousands of measures."""
        if name not in self._measures:
            self._graph = self._measures[name] = Graph()
            expr = self.structure.model.measures[name]
            site = self._site("value", "measure", f"measure {name!r}", expr, MEASURE)
            site.is_outcome = True
            self._read(expr, site)
        return self._measures[name]

    def slice(self, *measures: str) -> dict[Node, None]:
        """All that these measures can depend on."""
        inputs = [node for name in measures for node in reach([self.measure(name).causes], [MEASURE])]
        return reach([self.graph.causes], inputs)

    def _add_event(self, event: Event) -> None:
        time, name = ("time", event.name), event.title()
        self._tests = []
        self._link(time, ANY_TIME, True)
        self._link(time, ("count", event.name))
        guard = self._site("value", "guard", f"the guard of {name}", event.when)
        self._link(guard, time)
        self._test(event.when, guard)
        if event.speed is not None:
            speed = self._site("speed", "speed", f"the speed of {name}", event.speed, time)
            self._read(event.speed, speed)
            self._flag(self._corners.at_zero(event.speed, event.size), speed, "edge", event.speed)
        for part in (*walk(event.when), *(() if event.speed is None else walk(event.speed))):
            if isinstance(part, Variable):  # whoever changes it may start this clock, or change its speed
                self._graph.carries["change", part.name].append(time)
            elif isinstance(part, Now | Callback):
                self._link(ANY_TIME, time, True)
        if isinstance(event.restart, tuple):
            for other in event.restart:
                self._link(("time", other), time, True)
        elif event.restart:
            self._link(ANY_TIME, time, True)
        if event.clock is not None:
            self._law(
                event.clock,
                self._site("value", "clock", event.place or f"the clock of {name}", event.clock, time),
            )
        self._tests = [time]
        self._block(event.do, event)
        if event.branches:
            choice = self._site("value", "branch", f"the branches of {name}", "p")
            self._link(choice, ("branch", event.name))
            self._probabilities([branch.p for branch in event.branches], choice, ())
            self._tests = [time, ("branch", event.name)]
            for branch in event.branches:
                self._block(branch.do, event)

    def _add_ending(self) -> None:
        structure = self.structure
        terminates = isinstance(structure.run, Terminating)
        if structure.ending is not None:
            role = "stop" if terminates else "regeneration"
            site = self._site("value", role, f"the {role} condition", structure.ending)
            self._link(site, END)
            self._test(structure.ending, site)
        if structure.may_run_out:  # the last event decides which changes of schedules still happen
            self._link(ANY_TIME, END)
        if structure.ending_on is not None:
            self._link(("time", structure.ending_on), END)
        elif structure.ending is not None and (not terminates or may_end_at_start(structure)):
            self._link(ANY_TIME, END)  # once the condition holds, any transition at all is an end

    def _block(self, block: Block, event: Event) -> None:
        where = f"the effect of event {event.name!r}"
        for statement in block:
            site = self._site("value", "effect", statement.place or where, statement)
            match statement:
                case Assign() | Insert():
                    self._link(site, self._change(statement.target, site), True)
                    self._read(statement.value, site)
                    if isinstance(statement, Insert):
                        self._index(statement.index, site)
                case Discard():
                    self._read(statement.value, site)
                case Record():
                    site.role = "record"
                    self._link(site, ("total", statement.name), True)
                    self._read(statement.value, site)
                    counted = self._inner(site, "value", statement, False)
                    self._link(counted, ("count", statement.name))
                    for test in self._tests:
                        self._link(test, counted)
                    if statement.member is not None:
                        self._index(statement.member, counted)
                case If():
                    site.shown = statement.test
                    self._test(statement.test, site)
                    self._within(site, statement.then + statement.otherwise, event)
                case For():
                    site.shown = statement.stop
                    self._link(site, self._change(statement.counter, site))
                    self._index(statement.start, site)
                    self._index(statement.stop, site)
                    if statement.unless is not None:
                        self._tests.append(site)
                        self._test(statement.unless, site)
                        self._tests.pop()
                    self._within(site, statement.body, event)
                case Call():
                    callback = self._callback(site, statement)
                    for name in self.structure.shapes:
                        self._link(callback, self._change(Variable(name), callback), True)

    def _within(self, test: Site, block: Block, event: Event) -> None:
        self._tests.append(test)
        self._block(block, event)
        self._tests.pop()
