"""The PERT law: a beta law stretched over (low, high), with shapes that sum to 6.

With low == high it is a constant, which moves as the mean does.
"""

from __future__ import annotations

from gsmp.expressions import Value
from gsmp.kernels import kernel
from gsmp.laws import beta
from gsmp.laws.base import Family, Simple
from gsmp.laws.numerics import (
    clip,
    divide,
    no_weak_constant,
    no_weak_sample,
    times,
)
from gsmp.laws.triangular import in_order


@kernel
def _standard(x: float, low: float, mode: float, high: float) -> tuple[float, float, float, float]:
    """The shares of the width below and above x, and the two shapes."""
    width = high - low
    lean = 4.0 * ((mode - low) / width)
    return (x - low) / width, (high - x) / width, 1.0 + lean, 5.0 - lean


@kernel
def _shape_change(k: int, a: float) -> float:
    """The derivative of the first shape in argument k, times the width. The second moves oppositely."""
    return a - 5.0 if k == 0 else 4.0 if k == 1 else 1.0 - a


@kernel
def _quantile(u: float, low: float, mode: float, high: float) -> float:
    if low == high:
        return low
    _, _, a, b = _standard(low, low, mode, high)
    return clip(low + (high - low) * beta.inverse(a, b, u), low, high)


@kernel
def _cdf(x: float, low: float, mode: float, high: float) -> float:
    if x >= high or x <= low:
        return 1.0 if x >= high else 0.0
    below, _, a, b = _standard(x, low, mode, high)
    return beta.incomplete(a, b, below)


@kernel
def _survival(x: float, low: float, mode: float, high: float) -> float:
    return 0.0 if x >= high else _cdf(-x, -high, -mode, -low)


@kernel
def _density(x: float, low: float, mode: float, high: float) -> float:
    if low == high:
        return 0.0
    below, above, a, b = _standard(x, low, mode, high)
    return beta.density_at(below, above, a, b) / (high - low)


@kernel
def _hazard(x: float, low: float, mode: float, high: float) -> float:
    if low == high:
        return 0.0
    below, above, a, b = _standard(x, low, mode, high)
    return beta.hazard_at(below, above, a, b) / (high - low)


@kernel
def _slope(k: int, x: float, low: float, mode: float, high: float) -> float:
    if low == high:
        return 4.0 / 6.0 if k == 1 else 1.0 / 6.0
    below, above, a, b = _standard(x, low, mode, high)
    stretch = above if k == 0 else below if k == 2 else 0.0
    return stretch + _shape_change(k, a) * beta.slope_along(below, above, a, b, 1.0, -1.0)


@kernel
def _score(k: int, x: float, low: float, mode: float, high: float) -> float:
    if low == high:
        return 0.0
    below, above, a, b = _standard(x, low, mode, high)
    total = _shape_change(k, a) * beta.score_along(below, above, a, b, 1.0, -1.0)
    if k == 0:
        total += 5.0 - times(a - 1.0, divide(1.0, below))
    elif k == 2:
        total -= 5.0 - times(b - 1.0, divide(1.0, above))
    return total / (high - low)


@kernel
def _cdf_slope(k: int, x: float, low: float, mode: float, high: float) -> float:
    return -times(_density(x, low, mode, high), _slope(k, x, low, mode, high))


PERT = Family(
    name="pert",
    arguments=("low", "mode", "high"),
    kind="continuous",
    rule="finite low <= mode <= high",
    accepts=in_order,
    sample=_quantile,
    slope=_slope,
    quantile=_quantile,
    cdf=_cdf,
    survival=_survival,
    density=_density,
    hazard=_hazard,
    score=_score,
    cdf_slope=_cdf_slope,
    weak_constant=no_weak_constant,
    weak_sample=no_weak_sample,
    has_weak=(False, False, False),
    has_score=(False, True, False),
    whole=(False, False, False),
)


class Pert(Simple):
    """The beta law of a three-point estimate, whose mean is (low + 4 * mode + high) / 6."""

    def __init__(self, low: Value, mode: Value, high: Value) -> None:
        self._define(PERT, low, mode, high)
