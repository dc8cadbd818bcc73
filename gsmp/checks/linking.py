"""The sites and edges that an expression or a law adds to a graph."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from gsmp.checks.corners import KINKED, STEP_FUNCTIONS, Corners, Selection
from gsmp.checks.sites import ANY_TIME, END, Graph, Kind, Node, Site
from gsmp.degenerate import can_collapse, may_be_constant
from gsmp.expressions import (
    Callback,
    Draw,
    Expr,
    Functional,
    Item,
    Length,
    Local,
    Member,
    Now,
    Number,
    Op,
    Pop,
    Quantile,
    Variable,
    key,
    parameters_in,
    root,
    walk,
)
from gsmp.laws.base import Blend, Law, Pick, Simple, Switch
from gsmp.model import Event
from gsmp.runs import Terminating
from gsmp.scheduled import is_scheduled
from gsmp.static import is_static
from gsmp.structure import Structure, value_operands

_CURVED = (*KINKED, "exp", "log", "**")


class Linker:
    """Adds to `_graph`, on behalf of `_event`."""

    def __init__(self, structure: Structure) -> None:
        self.structure, self._graph = structure, Graph()
        self._corners = Corners(structure.model)
        self.degenerate: set[Site] = set()  # continuous laws that may be constant, and their arguments
        self._event: Event | None = None
        self._tests: list[Node] = []  # all that decides whether the current statement runs

    def _site(self, kind: Kind, role: str, where: str, shown: Any, *feeds: Node) -> Site:
        site = Site(kind, role, where, shown, self._event.name if self._event else "")
        site.wording = self.structure.model.wording
        for node in feeds:
            self._link(site, node, True)
        return site

    def _inner(self, outer: Site, kind: Kind, shown: Any, smooth: bool, **changes: Any) -> Site:
        site = replace(outer, **{"kind": kind, "shown": shown, "family": None, "partner": None, **changes})
        self._link(site, outer, smooth)
        return site

    def _link(self, source: Node, target: Node, smooth: bool = False) -> None:
        self._graph.causes[target].append(source)
        if smooth:
            self._graph.carries[source].append(target)

    def _write(self, names: Iterable[str], site: Site) -> None:
        for name in names:
            if site not in (sites := self._graph.written_at[name])[-1:]:
                sites.append(site)

    def _flag(self, names: set[str], outer: Site, kind: Kind, shown: Any) -> None:
        if names:
            self._write(names, self._inner(outer, kind, shown, False))

    @property
    def _size(self) -> int:
        return self._event.size if self._event else 1

    def _holder(self, place: Expr) -> Node:
        base = root(place)
        assert isinstance(base, Variable | Local)
        return ("variable", base.name) if isinstance(base, Variable) else ("local", self._name, base.name)

    @property
    def _name(self) -> str:
        return self._event.name if self._event else ""

    def _change(self, place: Expr, site: Site) -> Node:
        """Note that the current statement changes `place`, and return the node of its variable."""
        holder = self._holder(place)
        for test in self._tests:
            self._link(test, holder)
        if isinstance(variable := root(place), Variable):
            self._graph.carries["time", self._name].append(("change", variable.name))
        while isinstance(place, Item):
            self._index(place.index, site)
            place = place.base
        return holder

    def _callback(self, outer: Site, shown: Any) -> Site:
        site = self._inner(outer, "callback", shown, True)
        self._link(ANY_TIME, site, True)
        for name in self.structure.shapes:
            self._link(("variable", name), site, True)
        return site

    def _index(self, expr: Expr, site: Site) -> None:
        """Read something that can change `site`, but only in steps."""
        if not isinstance(expr, Number | Member):
            self._read(expr, self._inner(site, "value", site.shown, False))

    def _test(self, expr: Expr, site: Site) -> None:
        if self.structure.is_real(expr, self._name) and not isinstance(expr, Callback):
            expr = Op("!=", (expr, Number(0)))
        self._index(expr, site)

    def _read(self, expr: Expr, site: Site, names: set[str] | None = None) -> None:
        if is_static(expr, member=True):
            if everywhere := parameters_in(expr):
                self._write(everywhere if names is None else names, site)
                self._flag_kinks(expr, site)
            return
        model = self.structure.model
        if (
            isinstance(expr, Op)
            and expr.name in KINKED
            and model.schedules
            and is_scheduled(expr, model, True)
        ):
            self._flag_kinks(expr, site)
        match expr:
            case Variable() | Local():
                self._link(self._holder(expr), site, self.structure.is_real(expr, self._name))
            case Now() if self._event and site.role not in ("guard", "speed"):
                self._link(("time", self._name), site, True)
            case Now() if site.in_final:
                self._span(site)
            case Now():
                self._link(ANY_TIME, site, True)
            case Item():
                self._read(expr.base, site, names)
                self._index(expr.index, site)
            case Length():
                self._index(expr.base, site)
            case Pop():
                taken = self._inner(site, "value", expr, False)
                self._link(taken, self._change(expr.base, taken))
                self._index(expr.index, taken)
                self._read(expr.base, site)
            case Draw():
                self._law(expr.law, self._inner(site, "value", expr.law, True, role="draw"))
            case Callback():
                self._callback(site, expr)
            case Functional():
                self._functional(expr, site)
            case Quantile():
                self._read(expr.argument, site)
            case Op():
                self._operation(expr, site, names)

    def _flag_kinks(self, expr: Expr, site: Site) -> None:
        kinks = defaultdict(set)
        for name, part in self._corners.kinks(expr, self._size).items():
            kinks[part].add(name)
        for part, cornered in kinks.items():
            self._flag(cornered, site, "kink", part)

    def _operation(self, expr: Op, site: Site, names: set[str] | None) -> None:
        name, arguments = expr.name, expr.arguments
        if name in ("if", "and", "or", "not"):
            test = self._inner(site, "value", site.shown, False)
            self._test(arguments[0], test)
            self._tests.append(test)  # it decides whether a `pop` in the other operands happens
            for part in () if name == "not" else value_operands(expr):
                if part is not arguments[0] or self.structure.is_real(part, self._name):
                    self._read(part, site, names)
            self._tests.pop()
            return
        targets = [site] * len(arguments)
        if any(self.structure.is_real(part, self._name) for part in arguments):
            if name in STEP_FUNCTIONS or (name == "/" and _may_be_sign(expr)):
                targets = [self._inner(site, "jump", expr, name in ("%", "/"))] * len(arguments)
            elif name in _CURVED:
                targets = [self._inner(site, "curve", expr, True)] * len(arguments)
            elif name == "/" and not is_static(arguments[1], True):
                targets[1] = self._inner(site, "curve", expr, True)
            elif name == "*" and not any(is_static(part, member=True) for part in arguments):
                targets[0] = self._inner(site, "factor", expr, True)
                targets[1] = self._inner(site, "factor", expr, True, partner=targets[0])
        for part, target in zip(arguments, targets, strict=True):
            self._read(part, target, names)

    def _functional(self, expr: Functional, site: Site) -> None:
        self._link(END, site)
        if expr.kind in ("count", "total"):
            self._link((expr.kind, expr.source), site, expr.kind == "total")
        elif expr.kind == "percentile":
            self._link(("count", expr.source), site)
            self._link(("total", expr.source), self._inner(site, "curve", expr, True, is_outcome=False), True)
        elif expr.argument is None:
            self._span(site)
        elif expr.kind == "final":
            inner = self._inner(site, "value", expr, True, in_final=True, is_outcome=False)
            self._read(expr.argument, inner)
            for part in walk(expr.argument):
                for name in self.structure.shapes if isinstance(part, Callback) else _variable(part):
                    self._link(("final", name), inner)
        else:
            level = self._inner(site, "factor", expr, True, is_outcome=False)
            self._read(expr.argument, level)
            span = self._inner(site, "factor", expr, True, is_outcome=False, partner=level)
            self._span(span)
            self._graph.carries[ANY_TIME].append(span)

    def _span(self, site: Site) -> None:
        """Make `site` depend on the length of the path."""
        run = self.structure.run
        horizon = run.horizon if isinstance(run, Terminating) else None
        if horizon is None or self.structure.ending is not None:
            self._graph.carries[ANY_TIME].append(site)
        if isinstance(run, Terminating) and horizon is None:  # it ends when the last event has died out
            self._link(ANY_TIME, site)

    def _law(self, law: Law, outer: Site, selection: Selection = ()) -> None:
        if isinstance(law, Switch):
            self._index(law.index, outer)
            for k, part in enumerate(law.laws):
                self._law(part, outer, (*selection, (law.index, k)))
        elif isinstance(law, Blend):
            role = "shared mixture weight" if law.shared else "mixture weight"
            self._probabilities(law.weights, self._inner(outer, "value", law, False, role=role), selection)
            for part in law.laws:
                self._law(part, outer, selection)
        elif isinstance(law, Pick):
            self._index(law.start, outer)
            self._index(law.stop, outer)
            self._probabilities([law.table], self._inner(outer, "value", law, False, role="branch"), ())
        elif isinstance(law, Simple):
            self._simple_law(law, outer, selection)

    def _simple_law(self, law: Simple, outer: Site, selection: Selection) -> None:
        corners, size, family, model = self._corners, self._size, law.family, self.structure.model
        sites = []
        for k, argument in enumerate(law.arguments):
            role = outer.role
            if family.kind == "continuous" and not family.has_score[k]:
                role += " support"
            moves = family.kind != "discrete" and not family.whole[k]
            site = self._inner(outer, "argument", law, moves, role=role, family=family, position=k)
            self._read(argument, site, corners.readers(argument, size, selection))
            self._flag(corners.on_edge(law, k, size, selection), site, "edge", law)
            sites.append(site)
        if family.kind != "continuous" or family.memoryless:
            return
        self._flag(corners.bounds_at_end(law, size, selection), outer, "kink", law)
        cases = corners.cases(law.arguments, size, selection)
        if may_be_constant(law, model, cases):
            self.degenerate.update(sites or [self._inner(outer, "value", law, False)])
            if can_collapse(law) and not (model.theory and model.theory.corners):
                self._flag(corners.widening(law, size, selection), outer, "kink", law)

    def _probabilities(self, written: Sequence[Expr | None], outer: Site, selection: Selection) -> None:
        corners, size = self._corners, self._size
        given = [expr for expr in written if expr is not None]
        for expr in given:
            site = self._inner(outer, "chance", expr if isinstance(outer.shown, str) else outer.shown, False)
            self._read(expr, site, corners.readers(expr, size, selection))
            if corners.has_parameters(expr):
                self._flag(corners.at_zero(expr, size, selection), site, "edge", site.shown)
        if len(given) < len(written) and any(map(corners.has_parameters, given)):
            self._flag(corners.rest_at_zero(given, size), outer, "edge", given[0])


def _may_be_sign(ratio: Op) -> bool:
    """Whether `ratio` is like x / abs(x), which jumps although each operation in it is continuous."""
    above, below = (
        {key(p) for p in walk(side) if isinstance(p, Variable | Local | Now)} for side in ratio.arguments
    )
    return bool(above & below) and any(isinstance(p, Op) and p.name in ("abs", "sqrt") for p in walk(ratio))


def _variable(expr: Expr) -> list[str]:
    return [expr.name] if isinstance(expr, Variable) else []
