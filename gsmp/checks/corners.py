"""What the parameters' present values decide: which law reads which, and where one sits on a corner."""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from gsmp.errors import ModelError
from gsmp.expressions import COMPARISONS, Expr, Item, Member, Op, Table, children, key, parameters_in, walk
from gsmp.laws.base import Family, Simple, padded
from gsmp.laws.derived import layers, taken_apart
from gsmp.laws.truncated import Truncated
from gsmp.model import Model
from gsmp.rewriting import with_parts
from gsmp.scheduled import during, is_scheduled, schedules_in, spells
from gsmp.schedules import Schedule
from gsmp.static import Gradient, differentiate, evaluate, is_static

# The indices of the switches that a law stands in, each with the value that selects it.
Selection = tuple[tuple[Expr, int], ...]
Dual = tuple[float, Gradient]

_ROUNDING = 1e-12
STEP_FUNCTIONS = (*COMPARISONS, "floor", "//", "%")
KINKED = ("min", "max", "abs", "sqrt")
_CORNERED = (*STEP_FUNCTIONS, *KINKED, "not", "and", "or", "if")


class Corners:
    """Evaluates static expressions for each member of a family of events, or each entry of their tables."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._in_tables: dict[Table, dict[str, Expr]] = {}

    def cases(self, exprs: Sequence[Expr], size: int, selection: Selection = ()) -> list[list[Dual]] | None:
        """All the values that `exprs` can take together, or None if they depend on more than one index."""
        given = [*exprs, *(index for index, _ in selection)]
        if read := {n: s for expr in given for n, s in schedules_in(expr, self._model).items()}:
            return self._scheduled_cases(exprs, size, selection, read)
        indices: dict[object, int] = {}

        def freed(expr: Expr) -> Expr:
            if (
                isinstance(expr, Item)
                and isinstance(expr.base, Table)
                and not is_static(expr.index, member=True)
            ):
                indices[key(expr.index)] = max(len(expr.base.entries), indices.get(key(expr.index), 0))
                return Item(expr.base, Member())
            return with_parts(expr, freed)

        if not all(is_static(expr, member=True) for expr in given):
            has_member = any(isinstance(part, Member) for expr in given for part in _outside_indices(expr))
            given = [freed(expr) for expr in given]
            if has_member or len(indices) != 1 or not all(is_static(expr, member=True) for expr in given):
                return self.cases(exprs, size) if selection else None
            (size,) = indices.values()
        elif all(map(is_static, given)):
            size = 1
        found, wanted = [], list(zip(given[len(exprs) :], (k for _, k in selection), strict=True))
        for member in range(size):
            with contextlib.suppress(ModelError):  # a run that gets there stops with this error
                picks = [(evaluate(index, self._model, member), k) for index, k in wanted]
                if all(pick == k or pick < 0 for pick, k in picks):
                    found.append([differentiate(expr, self._model, member) for expr in given[: len(exprs)]])
        return found

    def _scheduled_cases(
        self, exprs: Sequence[Expr], size: int, selection: Selection, read: Mapping[str, Schedule]
    ) -> list[list[Dual]] | None:
        found, model = [], self._model
        for entries, _ in spells(read):
            selected = tuple((during(index, entries, model), k) for index, k in selection)
            cases = self.cases([during(expr, entries, model) for expr in exprs], size, selected)
            if cases is None:
                return None
            found += cases
        return found

    def has_parameters(self, expr: Expr) -> bool:
        """Whether `expr` names a parameter, or a schedule whose values do."""
        values = [x for schedule in schedules_in(expr, self._model).values() for x in schedule.values]
        return any(map(parameters_in, [expr, *values]))

    def _static_parts(self, expr: Expr) -> Iterator[Expr]:
        """The largest parts of `expr` that hold parameters and no state but schedules.

        A table stands for its entries.
        """
        if isinstance(expr, Table):
            yield from (entry for entry in expr.entries if parameters_in(entry))
        elif is_scheduled(expr, self._model, member=True):
            yield from [expr] if self.has_parameters(expr) else []
        else:
            for part in children(expr):
                yield from self._static_parts(part)

    def readers(self, expr: Expr, size: int, selection: Selection) -> set[str] | None:
        """The parameters that `expr` reads while `selection` holds, if the tables tell."""
        if not selection or not parameters_in(expr) or (cases := self.cases([expr], size, selection)) is None:
            return None
        return {name for ((_, gradient),) in cases for name in gradient}

    def kinks(self, expr: Expr, size: int) -> dict[str, Expr]:
        """The parameters in which a static expression has no derivative just here, and the part at fault."""
        found: dict[str, Expr] = {}
        for part in walk(expr):
            if isinstance(part, Table) and parameters_in(part):
                if part not in self._in_tables:
                    self._in_tables[part] = {
                        name: at for entry in part.entries for name, at in self.kinks(entry, 1).items()
                    }
                found |= self._in_tables[part]
            elif isinstance(part, Op) and part.name in _CORNERED and self.has_parameters(part):
                for case in self.cases(part.arguments[: 1 if part.name == "if" else 2], size) or ():
                    names = _at_corner(part.name, case[0], case[-1], self._model.parameters)
                    found |= dict.fromkeys(names, part)
        return found

    def widening(self, law: Simple, size: int, selection: Selection) -> set[str]:
        """The parameters that give a collapsed law some width, and so can move in one direction at most."""
        found: set[str] = set()
        for (low, at_low), (_, at_mode), (high, at_high) in self.cases(law.arguments, size, selection) or ():
            if low == high:
                found |= _diverging(at_low, at_mode) | _diverging(at_mode, at_high)
        return found

    def bounds_at_end(self, law: Simple, size: int, selection: Selection) -> set[str]:
        """The parameters that move a truncated law's bound across an end of the support, where it lies."""
        found: set[str] = set()
        for inner, bounds in (taken_apart(layer) for layer in layers(law) if isinstance(layer, Truncated)):
            for name, bound in bounds.items():
                exprs = [*inner.arguments, bound]
                cases = self.cases(exprs, size, selection) if any(map(parameters_in, exprs)) else []
                if cases is None and inner.family.memoryless:  # the search for ties looks at the others
                    found |= self.at_zero(bound, size, selection)
                for *arguments, given in cases or ():
                    found |= _parting(inner.family, arguments, 0.0 if name == "low" else 1.0, given)
        return found

    def at_zero(self, expr: Expr, size: int, selection: Selection = ()) -> set[str]:
        """The parameters that move a probability or a speed away from exactly 0."""
        cases = None if isinstance(expr, Table) else self.cases([expr], size, selection)
        if cases is None:  # it reads state: look at the static parts, any of which may be the whole
            return {name for part in self._static_parts(expr) for name in self.at_zero(part, size)}
        return {name for ((value, slopes),) in cases if abs(value) <= _ROUNDING for name in _moving(slopes)}

    def rest_at_zero(self, given: Sequence[Expr], size: int) -> set[str]:
        """The parameters that move the probability left over by `given` away from exactly 0."""
        cases = self.cases(given, size)
        if cases is None:
            parts = [part for expr in given for part in self._static_parts(expr)]
            return {name for part in parts for name in self.rest_at_zero([part], size)}
        found: set[str] = set()
        for case in cases:
            if abs(sum(value for value, _ in case) - 1) <= 1e-6:
                names = {name for _, slopes in case for name in slopes}
                found |= _moving({name: sum(slopes.get(name, 0.0) for _, slopes in case) for name in names})
        return found

    def on_edge(self, law: Simple, position: int, size: int, selection: Selection) -> set[str]:
        """The parameters that move an argument of `law` which is at an end of its range."""
        test, argument = law.family.on_edge, law.arguments[position]
        if test is None or not self.has_parameters(argument):
            return set()
        cases = self.cases(law.arguments, size, selection)
        if cases is None:
            ends = self.at_zero(argument, size, selection)
            return (
                ends | self.rest_at_zero([argument], size) if law.family.arguments[position] == "p" else ends
            )
        found: set[str] = set()
        for case in cases:
            values = padded(float(value) for value, _ in case)
            if case[position][1] and law.family.accepts(*values) and test(position, *values):
                found |= _moving(case[position][1])
        return found


def _parting(family: Family, arguments: Sequence[Dual], level: float, bound: Dual) -> set[str]:
    """The parameters that move `bound` and the quantile at `level` apart, if they meet at a density."""
    values = padded(float(value) for value, _ in arguments)
    if not family.accepts(*values):
        return set()
    end = family.quantile(level, *values)
    if not (math.isclose(end, bound[0], rel_tol=_ROUNDING) and family.density(end, *values) > 0):
        return set()
    slopes: Gradient = defaultdict(float)
    for k, (_, gradient) in enumerate(arguments):
        for name, slope in () if family.has_score[k] else gradient.items():
            slopes[name] += slope * family.slope(k, end, *values)
    return _diverging(slopes, bound[1])


def _moving(slopes: Gradient) -> set[str]:
    return {name for name, slope in slopes.items() if not abs(slope) <= _ROUNDING}


def _at_corner(name: str, first: Dual, last: Dual, parameters: Mapping[str, float]) -> set[str]:
    """A corner that is missed by rounding alone counts, as in `min(3 * theta, 0.3)` at 0.1."""
    (a, da), (b, db) = first, last
    if name in (*COMPARISONS, "min", "max"):
        return _diverging(da, db) if math.isclose(a, b, rel_tol=_ROUNDING) else set()
    if name in ("//", "%"):
        return _moving(da) | _moving(db) if b and _is_whole(a / b) else set()
    if name == "floor":
        return _moving(da) if _is_whole(a) else set()
    scale = sum(abs(slope * parameters[moved]) for moved, slope in da.items())  # of the terms that cancel
    return _moving(da) if not abs(a) > _ROUNDING * scale else set()


def _diverging(first: Gradient, second: Gradient) -> set[str]:
    return _moving({name: first.get(name, 0.0) - second.get(name, 0.0) for name in {*first, *second}})


def _is_whole(value: float) -> bool:
    return math.isfinite(value) and math.isclose(value, round(value), rel_tol=_ROUNDING)


def _outside_indices(expr: Expr) -> Iterator[Expr]:
    """The parts of `expr`, apart from those in a table's index that depends on state."""
    yield expr
    if not (
        isinstance(expr, Item) and isinstance(expr.base, Table) and not is_static(expr.index, member=True)
    ):
        for part in children(expr):
            yield from _outside_indices(part)
