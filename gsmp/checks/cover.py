"""Which swaps and comparisons smoothed perturbation analysis can put a density on."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property

from gsmp.checks.corners import Corners
from gsmp.checks.pieces import STEADY, Form, Transition
from gsmp.checks.sites import Site
from gsmp.expressions import COMPARISONS, Expr, Now, Op, walk
from gsmp.laws.base import Law, Resample, Simple, components
from gsmp.model import Event, Model
from gsmp.runs import Terminating
from gsmp.statements import Assign, Insert, statements
from gsmp.structure import Structure, whole_effect

_WATCHED = ("effect", "record", "guard", "stop", "regeneration", "measure")


def has_hazard(law: Law | None) -> bool:
    """Whether every sample of `law` comes from a density."""
    return law is not None and all(map(_is_continuous, components(law)))


def can_be_instant(event: Event, model: Model) -> bool:
    """Whether the clock of `event` may have a delay of exactly 0 with a positive probability."""

    def is_positive(law: Law) -> bool:
        if isinstance(law, Simple) and law.family.kind == "fixed":
            cases = Corners(model).cases(law.arguments, event.size)
            return cases is not None and all(case[0][0] > 0 for case in cases)
        return law.values[0] > 0 if isinstance(law, Resample) else _is_continuous(law)

    return event.clock is None or not all(map(is_positive, components(event.clock)))


def _is_continuous(law: Law) -> bool:
    return isinstance(law, Simple) and law.family.kind == "continuous"


def ignored_pairs(model: Model, commuting: frozenset[tuple[str, str]]) -> frozenset[tuple[str, str]]:
    """The `commuting` pairs that SPA need not watch.

    Two clocks without hazards can tie, and a third event can come between them once a parameter parts them.
    """
    smooth = {name for name, event in model.events.items() if has_hazard(event.clock)}
    quiet = {name for name in model.events if all((name, other) in commuting for other in smooth)}
    return frozenset(pair for pair in commuting if smooth.intersection(pair) or quiet.issuperset(pair))


def stamping_events(model: Model) -> frozenset[str]:
    """The events at whose instant, up to their own firing, the time may be stored."""
    events = model.events
    rigid = {name for name, event in events.items() if not has_hazard(event.clock)}
    found = {
        name
        for name, event in events.items()
        for statement in statements(whole_effect(event))
        if isinstance(statement, Assign | Insert) and any(isinstance(p, Now) for p in walk(statement.value))
    }
    if found & rigid:
        found |= rigid
    return frozenset(found | {name for name in rigid if found and can_be_instant(events[name], model)})


class Cover:
    """What the model's text tells of its comparisons. The estimator also checks each one that it meets."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure

    def fault(self, site: Site) -> str:
        """What keeps SPA from the jump at `site`, if anything."""
        expr = site.shown
        is_order = isinstance(expr, Op) and expr.name in ("<", "<=", ">", ">=")
        is_per_cycle = site.is_outcome and not isinstance(self._structure.run, Terminating)
        form = STEADY
        if isinstance(expr, Op) and is_order and site.role in _WATCHED and not is_per_cycle:
            form = self._gaps.get((site.event, expr.key), STEADY)
        if not form.sources:
            return "and no draw or clock of that transition smooths it"
        if not form.is_linear:
            return "which is not piecewise linear in the draws and the time of that transition"
        return ""

    @property
    def has_kinks(self) -> bool:
        """Whether a min, max or abs can stand between a draw or a firing time and a comparison."""
        return any(form.has_kinks for form in self._gaps.values())

    @cached_property
    def _gaps(self) -> dict[tuple[str, Hashable], Form]:
        """The form of each comparison, over all the transitions that can make it."""
        structure, model, run = self._structure, self._structure.model, self._structure.run
        guards = {name: event.when for name, event in model.events.items() if self._compares(event.when)}
        measures = list(filter(self._compares, model.measures.values()))
        at_horizon = isinstance(run, Terminating) and run.horizon is not None and structure.ending is None
        found: dict[tuple[str, Hashable], Form] = {}
        for event in model.events.values():
            transition = Transition(structure, event, has_hazard(event.clock))
            stop = STEADY if structure.ending is None else transition.watch(structure.ending, "", STEADY)
            for name, guard in guards.items():
                transition.watch(guard, name, stop)
            for measure in measures:
                transition.watch(measure, "", stop, at_horizon)
            for place, form in transition.gaps.items():
                found[place] = found.get(place, STEADY) | form
        return found

    def _compares(self, expr: Expr) -> bool:
        return any(
            isinstance(part, Op)
            and part.name in COMPARISONS
            and any(map(self._structure.is_real, part.arguments))
            for part in walk(expr)
        )
