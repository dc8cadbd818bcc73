"""When the likelihood ratio covers a parameter in a speed: the law is smooth, and no stopped clock starts."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from gsmp.checks.commutation import Evidence
from gsmp.checks.corners import Corners
from gsmp.checks.domains import Uninterpretable
from gsmp.checks.objections import PARAMETER, Finding, Reach
from gsmp.errors import ModelError
from gsmp.events import Event
from gsmp.expressions import Draw, Expr, Item, Local, Op, Table, Variable, parameters_in, walk
from gsmp.laws.base import Law, Simple, Switch, components
from gsmp.laws.smooth import is_smooth
from gsmp.scheduled import for_member, is_scheduled
from gsmp.static import evaluate, is_static
from gsmp.structure import Holder, Structure, assignments, flatten, holder


class Speeds:
    def __init__(self, structure: Structure) -> None:
        self._structure, self._model = structure, structure.model
        self._corners, self._evidence = Corners(structure.model), Evidence(structure)

    def against_scores(self, found: Reach) -> Iterator[Finding]:
        for site in found.among(found.held):
            if site.kind != "speed":
                continue
            event = self._model.events[site.event]
            assert event.speed is not None
            if rough := self._rough_law(event, found):
                yield Finding(
                    "refused",
                    f"{PARAMETER} moves {site}, and with it the support of `{rough}`, so there is no score",
                )
            elif not self._stays_at_zero(event.speed, event, found, set()):
                yield Finding("unproven", f"{PARAMETER} may move {site} away from 0, where it never rings")

    def _rough_law(self, event: Event, found: Reach) -> Law | None:
        """A law that is not smooth, of a member whose speed may move."""
        assert event.speed is not None
        if event.clock is None or all(map(_is_smooth, components(event.clock))):
            return None
        for member in range(event.size):
            law = event.clock
            with contextlib.suppress(ModelError, IndexError):  # a run that gets there stops with an error
                while isinstance(law, Switch) and is_static(law.index, member=True):
                    law = law.laws[int(evaluate(law.index, self._model, member))]
            if _may_move(for_member(event.speed, member, self._model), event, found):
                for part in components(law):
                    if not _is_smooth(part):
                        return part
        return None

    def _stays_at_zero(self, expr: Expr, event: Event, found: Reach, seen: set[Holder]) -> bool:
        """Whether `expr` has no derivative wherever it is 0. Its static parts have sites of their own."""

        def all_do(*parts: Expr) -> bool:
            return all(self._stays_at_zero(part, event, found, seen) for part in parts)

        if not _may_move(expr, event, found) or is_scheduled(expr, self._model, member=True):
            return True
        match expr:
            case Op("*" | "min" | "max" | "neg" | "abs", parts):
                if all_do(*parts):
                    return True
            case Op("/" | "**" | "sqrt", (first, *_)):
                return all_do(first)
            case Op("if", (_, then, otherwise)):
                return all_do(then, otherwise)
            case Op("exp") | Item(base=Table()):
                return True
            case Draw():
                return not any(
                    isinstance(law, Simple) and law.family.kind == "fixed" for law in components(expr.law)
                )
            case Variable() | Local() | Item():
                return self._holds_such(holder(expr, event.name), found, seen)
        return not seen and not self._may_vanish(expr, event)  # a proof knows nothing of an effect's locals

    def _holds_such(self, place: Holder, found: Reach, seen: set[Holder]) -> bool:
        """`_stays_at_zero`, for all that is ever stored in a variable."""
        if place in seen:
            return True
        model = self._model
        initial = flatten(model.initial[place]) if isinstance(place, str) else ()
        stores = [(value, model.events[event]) for own, value, event in assignments(model) if own == place]
        return not any(self._corners.at_zero(value, 1) for value in initial) and all(
            not self._corners.at_zero(value, event.size)
            and self._stays_at_zero(value, event, found, seen | {place})
            for value, event in stores
        )

    def _may_vanish(self, expr: Expr, event: Event) -> bool:
        try:
            return self._evidence.prover.may_vanish(expr, event)
        except Uninterpretable:
            return True


def _is_smooth(law: Law) -> bool:
    return isinstance(law, Simple) and is_smooth(law.family)


def _may_move(expr: Expr, event: Event, found: Reach) -> bool:
    nodes = [
        ("variable", part.name) if isinstance(part, Variable) else ("local", event.name, part.name)
        for part in walk(expr)
        if isinstance(part, Variable | Local)
    ]
    return bool(parameters_in(expr)) or any(node in found.held for node in nodes)
