"""The law of a constant."""

from __future__ import annotations

from gsmp.expressions import Value
from gsmp.kernels import kernel
from gsmp.laws.base import Family, Simple
from gsmp.laws.numerics import (
    INF,
    no_weak_constant,
    no_weak_sample,
    zero_at,
    zero_in,
)


@kernel
def _accepts(value: float, b: float, c: float) -> bool:
    return value > -INF


@kernel
def _quantile(u: float, value: float, b: float, c: float) -> float:
    return value


@kernel
def _cdf(x: float, value: float, b: float, c: float) -> float:
    return 1.0 if x >= value else 0.0


@kernel
def _survival(x: float, value: float, b: float, c: float) -> float:
    return 0.0 if x >= value else 1.0


@kernel
def _slope(k: int, x: float, value: float, b: float, c: float) -> float:
    return 1.0


DETERMINISTIC = Family(
    name="deterministic",
    arguments=("value",),
    kind="fixed",
    rule="a value that is finite or inf",
    accepts=_accepts,
    sample=_quantile,
    quantile=_quantile,
    cdf=_cdf,
    survival=_survival,
    density=zero_at,
    hazard=zero_at,
    slope=_slope,
    score=zero_in,
    cdf_slope=zero_in,
    weak_constant=no_weak_constant,
    weak_sample=no_weak_sample,
    has_weak=(False,),
    has_score=(False,),
    whole=(False,),
    scale=0,
)


class Deterministic(Simple):
    """Always `value`. A clock of inf never expires."""

    def __init__(self, value: Value) -> None:
        self._define(DETERMINISTIC, value)
