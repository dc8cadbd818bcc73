"""The user's bounds and linear constraints, checked and turned into a Region."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gsmp.errors import ModelError, at, unknown
from gsmp.estimators.optimization.region import Region
from gsmp.expressions import Expr, Op, Parameter, parameters_in
from gsmp.model import Model
from gsmp.parsing import parse_expression
from gsmp.parsing.syntax import quoted
from gsmp.static import OPERATORS, evaluate, is_static

Bounds = Mapping[Any, Sequence[float | None]]
Constraints = Iterable[Expr | str] | Expr | str
_SIGNS = {"<=": 1.0, "<": 1.0, "==": 1.0, ">=": -1.0, ">": -1.0}
_LONE_EQUALS = re.compile(r"(?<![<>=!])=(?![<>=])")


def checked_region(model: Model, bounds: Bounds, constraints: Constraints) -> Region:
    if not isinstance(bounds, Mapping) or not bounds:
        raise ModelError(
            f"bounds must name the parameters to vary, such as {{'theta': (0.1, 0.9)}}; got {bounds!r}"
        )
    with at("bounds"):
        ranges = dict(_range(model, key, pair) for key, pair in bounds.items())
    names = list(ranges)
    rows: list[tuple[np.ndarray, bool]] = []
    is_many = isinstance(constraints, Iterable) and not isinstance(constraints, str | Expr)
    for given in constraints if is_many else [constraints]:
        with at(f"constraint {quoted(str(given))}"):
            rows += _rows(_parsed(given, model), model, names)
    low, high = np.array(list(ranges.values())).T
    start = np.array([model.parameters[name] for name in names])
    limits = [row for row, is_equality in rows if not is_equality]
    return Region(names, low, high, start, limits, [row for row, is_equality in rows if is_equality])


def _range(model: Model, key: Any, pair: Any) -> tuple[str, tuple[float, float]]:
    name = str(getattr(key, "name", key))
    if name in model.constants:
        raise ModelError(f"{name!r} is a constant; declare it as a parameter, or compare its values by sweep")
    if name not in model.parameters:
        raise ModelError(unknown("parameter", name, model.parameters))
    ends = list(pair) if isinstance(pair, tuple | list | np.ndarray) else []
    if len(ends) != 2 or not all(end is None or isinstance(end, numbers.Real) for end in ends):
        raise ModelError(f"{name!r} needs two numbers, low and high, got {pair!r}")
    low = -math.inf if ends[0] is None else float(ends[0])
    high = math.inf if ends[1] is None else float(ends[1])
    if not low < high:
        raise ModelError(f"{name!r} needs a low end below its high end, got {low:g} and {high:g}")
    return name, (low, high)


def _parsed(given: Any, model: Model) -> Expr:
    if isinstance(given, str):
        return parse_expression(_LONE_EQUALS.sub("==", given), model)
    if not isinstance(given, Expr):
        raise ModelError("expected text such as 'a + 2*b <= 10', or a comparison of parameters")
    return given


def _rows(expr: Expr, model: Model, names: list[str]) -> Iterator[tuple[np.ndarray, bool]]:
    """For each comparison, the form that is at most 0, and whether it must equal 0."""
    if isinstance(expr, Op) and expr.name == "and":
        for part in expr.arguments:
            yield from _rows(part, model, names)
        return
    if not isinstance(expr, Op) or expr.name not in _SIGNS:
        raise ModelError("it must compare parameters by <=, >= or ==")
    if not is_static(expr):
        raise ModelError("it may name parameters and constants only")
    if undeclared := parameters_in(expr) - set(model.parameters):
        raise ModelError(unknown("parameter", min(undeclared), model.parameters))
    with np.errstate(all="ignore"):
        left, right = (_form(side, model, names) for side in expr.arguments)
        row = _SIGNS[expr.name] * (left - right)
    if not np.isfinite(row).all():
        raise ModelError("its coefficients are not all finite")
    if not row[:-1].any():
        raise ModelError("it depends on no parameter that has bounds, and only those vary")
    yield row, expr.name == "=="


def _form(expr: Expr, model: Model, names: list[str]) -> np.ndarray:
    """The coefficient of each of `names`, and then the constant term."""
    if isinstance(expr, Parameter) and expr.name in names:
        return np.eye(1, len(names) + 1, names.index(expr.name))[0]
    if isinstance(expr, Op) and expr.name in ("+", "-", "neg", "*", "/"):
        parts = [_form(part, model, names) for part in expr.arguments]
        first, last = parts[0], parts[-1]
        if expr.name in ("+", "-", "neg"):
            return OPERATORS[expr.name](*parts)
        if not last[:-1].any():
            return first * last[-1] if expr.name == "*" else first / last[-1]
        if expr.name == "*" and not first[:-1].any():
            return first[-1] * last
    if not parameters_in(expr).isdisjoint(names):
        raise ModelError(f"{quoted(str(expr))} is not linear in the parameters that vary")
    return np.append(np.zeros(len(names)), float(evaluate(expr, model)))
