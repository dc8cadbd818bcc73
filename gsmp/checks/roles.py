"""Giving each role of a parameter a name of its own, so that each can have its own method."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from gsmp.checks.corners import STEP_FUNCTIONS
from gsmp.expressions import Draw, Expr, Op, Parameter, Table, parameters_in
from gsmp.laws.base import Blend, Law, Pick, Simple, Switch
from gsmp.laws.rebuilding import rebuild
from gsmp.model import Branch, Event, Model
from gsmp.rewriting import with_operands, with_parts
from gsmp.statements import Block, Record, Statement
from gsmp.static import is_static
from gsmp.structure import Structure

_PATH, _LAW, _CHANCE = _KINDS = ("path", "law", "chance")
_REWARD = "reward"  # every method handles it, so it is no reason to split


def split_roles(model: Model, parameters: Iterable[str]) -> tuple[Model, dict[str, list[str]]]:
    """A copy of `model` in which each of `parameters` has one kind of role, and the names of the split ones.

    The kinds are: argument of a continuous law with a score, probability, and all else. A derivative in the
    original is the sum of those in its parts. The first part keeps the old name, and with it the measures
    and the run's conditions. If nothing is split, `model` itself is returned.
    """
    if not model.events:
        return model, {}
    kinds: dict[str, set[str]] = defaultdict(set)

    def note(name: str, kind: str) -> str:
        kinds[name].add(kind)
        return name

    _Renaming(note).model(model)
    if model.run is not None and (ending := Structure(model, model.run).ending) is not None:
        _Renaming(note).expr(ending, _PATH)
    names: dict[tuple[str, str], str] = {}
    parts: dict[str, list[str]] = {}
    taken = {*model.parameters, *model.constants, *model.initial, *model.tables}
    for parameter in parameters:
        for kind in [kind for kind in _KINDS if kind in kinds[parameter]][1:]:
            name = f"{parameter} ({kind})"
            while name in taken:
                name += "'"
            taken.add(name)
            names[parameter, kind] = name
            parts.setdefault(parameter, [parameter]).append(name)
    if not parts:
        return model, {}
    split = _Renaming(lambda name, kind: names.get((name, kind), name)).model(model)
    split.parameters |= {name: model.parameters[parameter] for (parameter, _), name in names.items()}
    if model.theory is not None:
        drifting = {part for name in model.theory.drifting for part in parts.get(name, [name])}
        corners = model.theory.corners and partial(_corners, model.theory.corners, parts)
        split.theory = replace(model.theory, drifting=frozenset(drifting), corners=corners)
    return split, parts


def _corners(original: Callable, parts: dict[str, list[str]], model: Model) -> dict[str, str]:
    return {part: reason for name, reason in original(model).items() for part in parts.get(name, [name])}


class _Renaming:
    """Copies a model with `rename(parameter, kind of role)` for each parameter."""

    def __init__(self, rename: Callable[[str, str], str]) -> None:
        self._rename = rename
        self._tables: dict[tuple[Table, str, frozenset[str]], Table] = {}

    def model(self, model: Model) -> Model:
        twin = model.with_values()
        twin.initial = {name: self._initial(value) for name, value in model.initial.items()}
        twin.events = {name: self._event(event) for name, event in model.events.items()}
        twin.measures = {name: self.expr(expr, _REWARD) for name, expr in model.measures.items()}
        twin.tables |= {t.name: t for t in self._tables.values() if t.name not in model.tables}
        return twin

    def expr(self, expr: Expr, kind: str, unscored: frozenset[str] = frozenset()) -> Expr:
        match expr:
            case Parameter():
                return Parameter(self._rename(expr.name, _PATH if expr.name in unscored else kind))
            case Table() if parameters_in(expr):
                return self._table(expr, kind, unscored)
            case Draw():
                return Draw(self._law(expr.law))
            case Op() if expr.name in STEP_FUNCTIONS and not is_static(expr, member=True):
                kind = _PATH
        return with_parts(expr, lambda part: self.expr(part, kind, unscored))

    def _table(self, table: Table, kind: str, unscored: frozenset[str]) -> Table:
        if (table, kind, unscored) not in self._tables:
            entries = tuple(self.expr(entry, kind, unscored) for entry in table.entries)
            twin = Table(f"{table.name}_{kind}{len(self._tables)}", entries)
            self._tables[table, kind, unscored] = (
                table if parameters_in(twin) == parameters_in(table) else twin
            )
        return self._tables[table, kind, unscored]

    def _law(self, law: Law) -> Law:
        if isinstance(law, Switch):
            return Switch(self.expr(law.index, _PATH), tuple(map(self._law, law.laws)))
        if isinstance(law, Blend):
            twin = rebuild(law, lambda expr: expr)
            assert isinstance(twin, Blend)
            twin.weights = tuple(self.expr(weight, _CHANCE) for weight in law.weights)
            twin.laws = tuple(map(self._law, law.laws))
            return twin
        if not isinstance(law, Simple):
            return rebuild(law, lambda e: self.expr(e, _CHANCE if isinstance(law, Pick) else _PATH))
        # A parameter that moves this law's support moves all its arguments together, as in a pure scale.
        pairs = zip(law.arguments, law.family.has_score, strict=True)
        unscored = frozenset(
            name for argument, scored in pairs if not scored for name in parameters_in(argument)
        )
        kind = _CHANCE if law.family.kind == "discrete" else _LAW
        return rebuild(law, lambda argument: self.expr(argument, kind, unscored))

    def _initial(self, value: Any) -> Any:
        return tuple(map(self._initial, value)) if isinstance(value, tuple) else self.expr(value, _PATH)

    def _block(self, block: Block) -> Block:
        def change(statement: Statement, expr: Expr) -> Expr:
            return self.expr(expr, _REWARD if isinstance(statement, Record) else _PATH)

        return with_operands(block, change)

    def _event(self, event: Event) -> Event:
        return replace(
            event,
            clock=event.clock and self._law(event.clock),
            when=self.expr(event.when, _PATH),
            do=self._block(event.do),
            branches=tuple(
                Branch(None if b.p is None else self.expr(b.p, _CHANCE), self._block(b.do))
                for b in event.branches
            ),
            speed=None if event.speed is None else self.expr(event.speed, _PATH),
        )
