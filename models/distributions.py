"""The moments of a law at the model's present values, and whether it has atoms."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from gsmp.laws.base import Blend, Family, Law, Resample, Simple
from gsmp.laws.poisson_process import PoissonProcess
from gsmp.model import Model
from gsmp.scheduled import mean as mean_of
from gsmp.static import evaluate
from gsmp.structure import components


def moment(law: Law, model: Model, order: int = 1) -> float:
    """E[X ** order]; NaN if the arguments are out of range, which the run reports."""
    if isinstance(law, Blend):
        pairs = zip(law.weights, law.laws, strict=True)
        return sum(evaluate(weight, model) * moment(part, model, order) for weight, part in pairs)
    if isinstance(law, PoissonProcess):  # as if it kept to its long-run rate
        rate = mean_of(law.rate, model)
        return math.factorial(order) * math.prod([1 / rate] * order) if rate > 0 else math.inf
    if isinstance(law, Resample):
        return math.fsum(math.prod([value] * order) for value in law.values) / len(law.values)
    assert isinstance(law, Simple)
    family, values = law.family, _arguments(law, model)
    if not family.accepts(*values):
        return math.nan
    if family.kind == "fixed":
        return math.prod([values[0]] * order)  # unlike a power, this overflows to inf
    if order == 1 and "mean" in family.arguments:
        return values[family.arguments.index("mean")]
    if family.memoryless:
        mean = values[0] if "mean" in family.arguments else 1 / values[0]
        return math.factorial(order) * math.prod([mean] * order)
    return _integrated(family, values, order)


def is_continuous(law: Law, model: Model) -> bool:
    """Whether `law` is known to have no atom. A triangular law whose ends meet has one."""
    for part in components(law):
        if not (isinstance(part, Simple) and part.family.kind == "continuous"):
            return False
        named = dict(zip(part.family.arguments, _arguments(part, model), strict=False))
        if named.get("low", -math.inf) == named.get("high", math.inf):
            return False
    return True


def _arguments(law: Simple, model: Model) -> tuple[float, float, float]:
    a, b, c, *_ = *(float(evaluate(argument, model)) for argument in law.arguments), 0.0, 0.0, 0.0
    return a, b, c


@lru_cache(maxsize=4096)
def _integrated(family: Family, arguments: tuple[float, float, float], order: int) -> float:
    """Integrates the quantile function on a logistic scale, which reaches far into both tails."""
    levels = 1 / (1 + np.exp(-np.linspace(-33, 33, 265 if family.kind == "continuous" else 4001)))
    weights = levels * (1 - levels)
    quantiles = np.array([family.quantile(u, *arguments) for u in levels.tolist()], dtype=float)
    with np.errstate(over="ignore"):
        return float(np.dot(quantiles**order, weights) / weights.sum())
