"""Measures and their gradients as functions of batch sums, by the chain rule.

In a terminating run a column stands for its mean, and in steady state for its rate: the ratio of its sum
to the time elapsed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gsmp.engine.memory.columns import ELAPSED, Binned, Column, Columns
from gsmp.engine.paths.runner import Sums
from gsmp.estimators.statistics import jackknife, quantiles
from gsmp.expressions import Expr, Item, Number, Op
from gsmp.model import Model
from gsmp.static import OPERATORS, Arithmetic, differentiate, is_static, partial

Slopes = dict[int | str, Any]  # by column, and by parameter
_ARITHMETIC = Arithmetic(log=np.log)
_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    **OPERATORS,
    "not": np.logical_not,
    "min": np.minimum,
    "max": np.maximum,
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "floor")},
}


class Batches:
    """The sums of one pass, with one row for each batch."""

    def __init__(self, sums: Sums, model: Model, columns: Columns, per_time: bool) -> None:
        self.sums, self.model, self.columns, self.per_time = sums, model, columns, per_time
        self.sizes = sums["units"]

    @cached_property
    def _scale(self) -> np.ndarray:
        return jackknife.left_out(self.sums["columns"][:, ELAPSED] if self.per_time else self.sizes)

    @cached_property
    def means(self) -> np.ndarray:
        """Each column's mean or rate: over all batches in row 0, then with each left out."""
        with np.errstate(all="ignore"):
            return jackknife.left_out(self.sums["columns"]) / self._scale[:, None]

    def kept(self, measure: str) -> np.ndarray:
        """The value in each replication of what this measure is a quantile of."""
        return self.sums["kept"][:, self.columns.kept.index(self.columns.quantiles[measure][0])]

    def value(self, measure: str) -> np.ndarray:
        with np.errstate(all="ignore"):
            if measure in self.columns.quantiles:
                found = quantiles.of_values(
                    self.kept(measure), self.sizes, self.columns.quantiles[measure][1]
                )
            else:
                found = evaluate(self.columns.measures[measure], self.means, self.model)[0]
            return jackknife.statistic(np.broadcast_to(found, self._scale.shape).astype(float), self.sizes)

    def gradient(
        self, measure: str, rows: np.ndarray, tracked: Sequence[int], wrt: Sequence[str], direct: bool = True
    ) -> np.ndarray:
        """`rows` is (batch, tracked column, parameter): the sums of the columns' derivatives."""
        with np.errstate(all="ignore"):
            slopes = evaluate(self.columns.measures[measure], self.means, self.model)[1]
            weights = {column: slope for column, slope in slopes.items() if isinstance(column, int)}
            if self.per_time:
                weights[ELAPSED] = -sum(
                    slope * self.means[:, k] for k, slope in weights.items() if k != ELAPSED
                )
            found = np.zeros((len(self._scale), len(wrt)))
            for column, weight in weights.items():
                found += (weight / self._scale)[:, None] * jackknife.left_out(rows[:, tracked.index(column)])
            for k, name in enumerate(wrt if direct and len(weights) < len(slopes) + self.per_time else ()):
                found[:, k] += slopes.get(name, 0.0)
            return jackknife.statistic(found, self.sizes)


def evaluate(expr: Expr, means: np.ndarray, model: Model) -> tuple[Any, Slopes]:
    """The value of a measure for each row of `means`, and its slopes."""
    if isinstance(expr, Column):
        assert isinstance(expr.index, Number)
        return means[:, int(expr.index.value)], {int(expr.index.value): 1.0}
    if isinstance(expr, Binned):
        bins = quantiles.Bins(expr.histogram, means, expr.level)
        return bins.values(), dict[int | str, Any](bins.slopes().items())
    if is_static(expr):
        value, gradient = differentiate(expr, model)
        return np.float64(value), {name: slope for name, slope in gradient.items()}  # noqa: C416
    if isinstance(expr, Item):
        return np.full(len(means), np.nan), {}
    assert isinstance(expr, Op)
    parts = [evaluate(part, means, model) for part in expr.arguments]
    values = [value for value, _ in parts]
    if expr.name in ("if", "and", "or"):
        takes_last = (values[0] != 0) == (expr.name == "and")
        result = np.where(takes_last, values[-1], values[-2])
        factors = [0.0] * (len(parts) - 2) + [1.0 - takes_last, 1.0 * takes_last]
    else:
        result = _ON_ARRAYS[expr.name](*values) * 1.0
        factors = [
            partial(expr.name, k, values, result, _ARITHMETIC) if parts[k][1] else 0.0
            for k in range(len(parts))
        ]
    slopes: Slopes = {}
    for factor, (_, inner) in zip(factors, parts, strict=True):
        for name, slope in inner.items():
            slopes[name] = slopes.get(name, 0.0) + np.where(factor == 0, 0.0, factor * slope)
    return result, slopes
