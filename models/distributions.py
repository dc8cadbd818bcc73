"""The moments of a law at the model's present values, and whether it has atoms."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from gsmp.expressions import Draw, Expr, Item, Op, Table, law_expressions, parameters_in
from gsmp.laws.base import Blend, Family, Law, Resample, Simple, Switch, components, padded
from gsmp.laws.formula import is_random
from gsmp.laws.poisson_process import PoissonProcess
from gsmp.model import Model
from gsmp.scheduled import mean as mean_of
from gsmp.static import OPERATORS, evaluate, is_static

_MOST_POINTS = 2**17  # for all the operands of one operation together
_MOST_CASES = 64  # of the arguments of one law, where those are drawn
_ON_ARRAYS: dict[str, Callable[..., Any]] = OPERATORS | {
    "min": np.minimum,
    "max": np.maximum,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "not": np.logical_not,
    "and": lambda a, b: np.where(a, b, a),
    "or": lambda a, b: np.where(a, a, b),
    "if": np.where,
}


class _Points(NamedTuple):
    """A quadrature rule for a law. The weights need not sum to 1."""

    values: np.ndarray
    weights: np.ndarray


def moment(law: Law, model: Model, order: int = 1) -> float:
    """E[X ** order]; NaN if the arguments are out of range, which the run reports."""
    if isinstance(law, PoissonProcess):  # as if it kept to its long-run rate
        rate = mean_of(law.rate, model)
        return math.factorial(order) * math.prod([1 / rate] * order) if rate > 0 else math.inf
    if is_random(*law_expressions(law)):
        return _moment_of(_points(law, model), order)
    if isinstance(law, Switch):
        return moment(_chosen(law, model), model, order)
    if isinstance(law, Blend):
        pairs = zip(law.weights, law.laws, strict=True)
        return sum(evaluate(weight, model) * moment(part, model, order) for weight, part in pairs)
    if isinstance(law, Resample):
        return math.fsum(math.prod([value] * order) for value in law.values) / len(law.values)
    assert isinstance(law, Simple)
    family, values = law.family, _arguments(law, model)
    if not family.accepts(*values):
        return math.nan
    if family.kind == "fixed":
        return math.prod([values[0]] * order)  # unlike a power, this overflows to inf
    if order == 1 and "mean" in family.arguments and family.base is None:
        return values[family.arguments.index("mean")]
    if family.memoryless:
        mean = values[0] if "mean" in family.arguments else 1 / values[0]
        return math.factorial(order) * math.prod([mean] * order)
    return _moment_of(_quantiles(family, values), order)


def is_continuous(law: Law, model: Model) -> bool:
    """Whether `law` is known to have no atom. A triangular law whose ends meet has one."""
    for part in components(law):
        if not isinstance(part, Simple) or part.family.kind == "discrete":
            return False
        if part.family.kind == "fixed":
            if not _has_no_atom(part.arguments[0], model):
                return False
        elif {"low", "high"} <= set(part.family.arguments):
            low, high = (part.arguments[part.family.arguments.index(end)] for end in ("low", "high"))
            if not is_static(high - low) or evaluate(low, model) == evaluate(high, model):
                return False
    return True


def moving_atoms(law: Law, model: Model) -> set[str]:
    """The parameters that may move an atom of `law`. The arguments of a discrete law only reweight them."""

    def within(expr: Expr) -> set[str]:
        if isinstance(expr, Draw):
            return moving_atoms(expr.law, model)
        return set().union(*map(within, expr.children)) if is_random(expr) else parameters_in(expr)

    parts = [part for part in components(law) if isinstance(part, Simple) and part.family.kind != "discrete"]
    return set().union(
        *(within(x) for part in parts if not is_continuous(part, model) for x in part.arguments)
    )


def _has_no_atom(expr: Expr, model: Model) -> bool:
    """The draws of an expression are independent, so one continuous term is enough for a sum."""
    match expr:
        case Draw():
            return is_continuous(expr.law, model)
        case Op("+" | "-" | "neg" | "abs" | "exp" | "log" | "sqrt", operands):
            return any(_has_no_atom(operand, model) for operand in operands)
        case Op("min" | "max", operands):
            return all(_has_no_atom(operand, model) for operand in operands)
        case Op("*" | "/", operands) if is_random(expr):
            return all(evaluate(x, model) != 0 if is_static(x) else _has_no_atom(x, model) for x in operands)
    return False


def _chosen(law: Switch, model: Model) -> Law:
    return law.laws[int(evaluate(law.index, model)) % len(law.laws)]


def _arguments(law: Simple, model: Model) -> tuple[float, ...]:
    return padded(float(evaluate(argument, model)) for argument in law.arguments)


def _moment_of(points: _Points, order: int) -> float:
    with np.errstate(all="ignore"):
        return float(np.dot(points.values**order, points.weights) / points.weights.sum())


@lru_cache(maxsize=1024)
def _quantiles(family: Family, arguments: tuple[float, ...]) -> _Points:
    """The quantile function on a logistic scale, which reaches far into both tails."""
    if not family.accepts(*arguments):
        return _certain(math.nan)
    levels = 1 / (1 + np.exp(-np.linspace(-33, 33, 265 if family.kind == "continuous" else 4001)))
    quantiles = np.array([family.quantile(u, *arguments) for u in levels.tolist()], dtype=float)
    return _Points(quantiles, levels * (1 - levels))


def _certain(value: float) -> _Points:
    return _Points(np.array([float(value)]), np.ones(1))


def _points(law: Law, model: Model) -> _Points:
    if isinstance(law, Resample):
        return _Points(np.array(law.values), np.ones(len(law.values)))
    if isinstance(law, Blend):
        shares = [_moment_of(_of_expression(weight, model), 1) for weight in law.weights]
        return _mixed(zip(shares, (_points(part, model) for part in law.laws), strict=True))
    if isinstance(law, Switch):
        index = _of_expression(law.index, model)
        shares = [index.weights[index.values % len(law.laws) == k].sum() for k in range(len(law.laws))]
        return _mixed(zip(shares, (_points(part, model) for part in law.laws), strict=True))
    assert isinstance(law, Simple)
    if law.family.kind == "fixed":
        return _of_expression(law.arguments[0], model)
    columns = [zip(*points, strict=True) for points in _operands(law.arguments, model, _MOST_CASES)]
    return _mixed(
        (math.prod(weight for _, weight in case), _quantiles(law.family, padded(float(x) for x, _ in case)))
        for case in itertools.product(*columns)
    )


def _mixed(parts: Iterable[tuple[float, _Points]]) -> _Points:
    scaled = [(x.values, x.weights * (share / x.weights.sum())) for share, x in parts if share > 0]
    return _Points(*map(np.concatenate, zip(*scaled, strict=True))) if scaled else _certain(math.nan)


def _of_expression(expr: Expr, model: Model) -> _Points:
    match expr:
        case Draw():
            return _points(expr.law, model)
        case Item(Table(entries=entries), index) if is_random(index):
            at, listed = _of_expression(index, model), [float(evaluate(x, model)) for x in entries]
            return _Points(np.take(listed, at.values.astype(int), mode="wrap"), at.weights)
        case Op() if is_random(expr):
            operands = _operands(expr.arguments, model, _MOST_POINTS)
            grids = np.meshgrid(*(each.values for each in operands), indexing="ij")
            with np.errstate(all="ignore"):
                values = np.asarray(_ON_ARRAYS[expr.name](*grids), dtype=float)
            return _Points(values.ravel(), reduce(np.multiply.outer, [x.weights for x in operands]).ravel())
    return _certain(evaluate(expr, model))


def _operands(exprs: tuple[Expr, ...], model: Model, most: int) -> list[_Points]:
    """The points of each, so few that there are at most `most` combinations."""
    size = int(most ** (1 / max(1, sum(map(is_random, exprs)))))
    return [_fewer(_of_expression(expr, model), size) for expr in exprs]


def _fewer(points: _Points, size: int) -> _Points:
    """Equal values are merged, and then neighbours into their mean."""
    values, places = np.unique(points.values, return_inverse=True)
    weights = np.bincount(places, points.weights)
    values, weights = values[weights > 0], weights[weights > 0]
    if len(values) <= size:
        return _Points(values, weights)
    starts = np.arange(size) * len(values) // size
    sums = np.add.reduceat(weights, starts)
    return _Points(np.add.reduceat(values * weights, starts) / sums, sums)
