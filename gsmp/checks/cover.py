"""Which comparisons of reals smoothed perturbation analysis can put a density on."""

from __future__ import annotations

from gsmp.checks.corners import Corners
from gsmp.checks.sites import Site
from gsmp.expressions import Draw, Expr, Functional, Item, Local, Now, Op, Pop, Variable, root, root_name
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


def is_covered(site: Site, structure: Structure) -> bool:
    """Whether the two sides' difference can be affine in a draw or the firing time of one transition.

    This ignores the order of statements. The estimator checks each comparison that it meets.
    """
    expr, events = site.shown, structure.model.events
    if not (isinstance(expr, Op) and expr.name in ("<", "<=", ">", ">=")):
        return False
    if site.role not in _WATCHED or (site.is_outcome and not isinstance(structure.run, Terminating)):
        return False
    candidates = [events[site.event]] if site.role in ("effect", "record") else events.values()
    has_horizon = isinstance(structure.run, Terminating) and structure.run.horizon is not None
    is_last = site.in_final or site.is_outcome
    for event in candidates:
        fresh = _Fresh(event, timed=not (is_last and has_horizon and structure.ending is None))
        if any(map(fresh.is_affine, expr.arguments)):
            return True
    return False


class _Fresh:
    """The values that can be affine in something continuous that one firing of an event draws."""

    def __init__(self, event: Event, timed: bool) -> None:
        self._timed = timed and has_hazard(event.clock)
        self._holders: set[tuple[type, str]] = set()
        stores = [s for s in statements(whole_effect(event)) if isinstance(s, Assign | Insert)]
        while grown := {_holder(s.target) for s in stores if self.is_affine(s.value)} - self._holders:
            self._holders |= grown

    def is_affine(self, expr: Expr) -> bool:
        match expr:
            case Now() | Functional(kind="elapsed" | "integral"):
                return self._timed
            case Functional(kind="final", argument=Expr() as argument):
                return self.is_affine(argument)
            case Draw():
                return any(map(_is_continuous, components(expr.law)))
            case Variable() | Local():
                return _holder(expr) in self._holders
            case Item() | Pop():
                return self.is_affine(expr.base)
            case Op(name="+" | "-" | "neg" | "*" | "if"):
                return any(map(self.is_affine, expr.arguments[expr.name == "if" :]))
            case Op(name="/"):
                return self.is_affine(expr.arguments[0])
        return False


def _holder(place: Expr) -> tuple[type, str]:
    base = root(place)
    return type(base), root_name(base)
