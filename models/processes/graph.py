"""What the rules for a process share: its names, and the graph as far as it has been read."""

from __future__ import annotations

import ast
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from gsmp.errors import ModelError
from gsmp.expressions import (
    Draw,
    Expr,
    Local,
    Place,
    Variable,
    root,
)
from gsmp.laws import Bernoulli
from gsmp.model import Model
from gsmp.models.processes import steps
from gsmp.models.processes.resources import Resource
from gsmp.models.processes.signatures import STATEMENTS, USAGE, bound_arguments
from gsmp.models.processes.steps import NUMBER, Hold, Process, Step
from gsmp.parsing.effects import EffectParser
from gsmp.parsing.names import declared
from gsmp.statements import Statement, located

Kind = TypeVar("Kind", bound=Step)


@dataclass
class Ends:
    """The exits that lead to what is read next, and the locals that are set on every way to them."""

    exits: list[tuple[Step, str]] = field(default_factory=list)
    assigned: set[str] = field(default_factory=set)

    def __or__(self, other: Ends) -> Ends:
        if not (self.exits and other.exits):
            return self if self.exits else other
        return Ends(self.exits + other.exits, self.assigned & other.assigned)


class GraphParser(EffectParser):
    """Statements that cannot wait or jump are those of an effect."""

    def __init__(
        self,
        model: Model,
        process: Process,
        processes: Mapping[str, Process],
        resources: Mapping[str, Resource],
    ) -> None:
        super().__init__(model)
        self.process, self.processes, self.resources = process, processes, resources
        self._line = 1
        self._exits: list[tuple[Step, str]] = [(process.entry, "then")]
        self._acquired: dict[ast.Call, Hold] = {}
        self._names: Counter[str] = Counter()
        self._set_at: dict[str, int] = {}
        self._read: set[str] = set()

    def name(self, name: str) -> Expr:
        self._read.add(name)
        if name == "i" and self.process.population is not None and name not in self.bound:
            raise ModelError("`i` is a job's number in a population, so the model's own `i` needs a new name")
        if name not in (*self._locals, *self.bound) and declared(name, self.model) is None:
            if name in self.resources:
                name = self.resources[name].name
                raise ModelError(f"{name!r} is a resource; busy({name}) and queue({name}) are numbers")
            if name == "i":
                raise ModelError("unknown name 'i'; it is a job's number only in a `population`")
        if name == "i" and self.bound.get(name) is NUMBER:
            self.process.is_numbered = True
        return super().name(name)

    def call(self, name: str, node: ast.Call) -> Expr:
        if name == "chance":
            return Draw(Bernoulli(self.value(bound_arguments(self, node)["p"])))
        if name in STATEMENTS:
            raise ModelError(f"{self.quote(node)} cannot stand here; write {USAGE[name]}")
        return super().call(name, node)

    def known_functions(self) -> list[str]:
        return [*super().known_functions(), *USAGE]

    @property
    def _place(self) -> str:
        return f"{self.process.title}, line {self._line}"

    def _statement(self, node: ast.stmt) -> list[Statement]:
        self._line = node.lineno
        place = self._place
        return list(located(tuple(super()._statement(node)), place))

    def _target(self, node: ast.expr) -> Place:
        target = super()._target(node)
        if isinstance(target, Local):
            if target.name in self.resources or target.name in self.processes:
                raise ModelError(f"`{target.name}` names a resource or a process, and cannot be set")
            self._set_at.setdefault(target.name, self._line)
        elif isinstance(base := root(target), Variable) and base.name in self.model.schedules:
            raise ModelError(f"`{base}` is a schedule, so a process cannot change it")
        elif any(root(target).key == process.number.key for process in self.processes.values()):
            raise ModelError(f"`{target}` counts jobs, so a process cannot change it")
        return target

    def _loop(self, node: ast.For) -> list[Statement]:
        if isinstance(node.target, ast.Name):
            self._read.add(node.target.id)
        return super()._loop(node)

    def _add(self, step: Kind) -> Kind:
        step.place = self._place
        self.process.steps.append(step)
        self._jump(step)
        self._exits = [(step, "then")]
        return step

    def _jump(self, target: Step) -> None:
        for step, exit_name in self._exits:
            step.exits[exit_name] = target
        self._exits = []

    def _do(self, *block: Statement) -> None:
        self._add(steps.Do(located(block, self._place)))

    def _here(self) -> Ends:
        return Ends(self._exits, set(self._assigned))

    def _go_on(self, ends: Ends) -> None:
        self._exits, self._assigned = ends.exits, set(ends.assigned)

    def _split(self, step: Step) -> Ends:
        """Go on by the step's first exit, and return its other."""
        return Ends([(self._add(step), "otherwise")], set(self._assigned))

    def _refuse(self, condition: Expr, message: str) -> None:
        allowed = self._split(steps.Test(condition))
        self._add(steps.Fault(message))
        self._go_on(allowed)

    def _hidden(self, name: str) -> Local:
        self._temporaries += 1
        return Local(f"{name}#{self._temporaries}")

    def _kept(self, name: str, value: Expr) -> Local:
        self._do((local := self._hidden(name)).set(value))
        return local

    def _named(self, what: str) -> str:
        """A name for a waiting point. It keys random numbers, so it does not hold the line's number."""
        self._names[what] += 1
        return f"{self.process.name}.{what}" + (f"_{self._names[what]}" if self._names[what] > 1 else "")
