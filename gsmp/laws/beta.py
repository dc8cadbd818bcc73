"""The beta law. Helpers take both x and y = 1 - x, so that each tail keeps its precision."""

from __future__ import annotations

from gsmp.expressions import Value
from gsmp.kernels import kernel
from gsmp.kernels import special as _special
from gsmp.laws.base import Family, Simple
from gsmp.laws.numerics import (
    TINY,
    clip,
    divide,
    exp,
    log,
    log_above,
    no_weak_constant,
    no_weak_sample,
    times,
    two_positive,
)

incomplete, inverse = _special("betainc", 3), _special("betaincinv", 3)
_log_beta, _digamma = _special("betaln", 2), _special("psi", 1)
_COARSE = 2.0**-40  # nearer to 1 than this, x holds too few digits of 1 - x


@kernel
def _fraction(x: float, a: float, b: float, da: float, db: float) -> tuple[float, float]:
    """x y density / (a cdf), and its logarithm's derivative along (da, db), for x below about the mean.

    The usual continued fraction by Lentz's method, each quantity carrying its derivative.
    """
    value, log_slope = 1.0, 0.0
    front, front_slope, back, back_slope = 1.0, 0.0, 0.0, 0.0
    settled = 0
    for step in range(1, 100_000):
        m = float(step // 2)
        first, second = 1.0 / (a + (step - 1)), 1.0 / (a + step)
        if step % 2 == 1:
            top, top_slope = -(a + m) * (a + b + m), -da * (a + b + m) - (a + m) * (da + db)
        else:
            top, top_slope = m * (b - m), m * db
        term = top * first * second * x
        term_slope = top_slope * first * second * x - term * da * (first + second)
        back_log_slope = -term_slope * back - term * back_slope
        back = divide(1.0, 1.0 + term * back)
        back_log_slope *= back
        back_slope = back * back_log_slope
        reciprocal = divide(1.0, front)
        front_slope = (term_slope - term * front_slope * reciprocal) * reciprocal
        front = 1.0 + term * reciprocal
        change = divide(front_slope, front) + back_log_slope
        value *= front * back
        log_slope += change
        settled = 0 if abs(front * back - 1.0) > 1e-14 or abs(change) > 1e-14 else settled + 1
        if settled == 2:
            break
    return value, log_slope


@kernel
def density_at(x: float, y: float, a: float, b: float) -> float:
    if x < 0.0 or y < 0.0:
        return 0.0
    return exp(times(a - 1.0, log(x)) + times(b - 1.0, log(y)) - _log_beta(a, b))


@kernel
def hazard_at(x: float, y: float, a: float, b: float) -> float:
    if x < 0.0 or y <= 0.0:
        return 0.0
    if x * (a + b + 2.0) > a + 1.0:
        return b * _fraction(y, b, a, 0.0, 0.0)[0] / x / y
    return divide(density_at(x, y, a, b), 1.0 - incomplete(a, b, x))


@kernel
def score_along(x: float, y: float, a: float, b: float, da: float, db: float) -> float:
    """The score as the shapes move along (da, db)."""
    total = 0.0 if da + db == 0.0 else (da + db) * _digamma(a + b)
    if da != 0.0:
        total += da * (log_above(x, TINY, a) - _digamma(a))
    if db != 0.0:
        total += db * (log_above(y, _COARSE, b) - _digamma(b))
    return total


@kernel
def slope_along(x: float, y: float, a: float, b: float, da: float, db: float) -> float:
    """How x moves as the shapes move along (da, db)."""
    if x <= 0.0 or y <= 0.0:
        return 0.0
    sign = -1.0
    if x * (a + b + 2.0) > a + 1.0:
        x, y, a, b, da, db, sign = y, x, b, a, db, da, 1.0
    value, log_slope = _fraction(x, a, b, da, db)
    return sign * divide(x * y, a * value) * (score_along(x, y, a, b, da, db) - da / a - log_slope)


@kernel
def _quantile(u: float, a: float, b: float, c: float) -> float:
    return inverse(a, b, u)


@kernel
def _cdf(x: float, a: float, b: float, c: float) -> float:
    return incomplete(a, b, clip(x, 0.0, 1.0))


@kernel
def _survival(x: float, a: float, b: float, c: float) -> float:
    # Where 1 - x would lose x's digits, a small first shape may still have put much of the mass below x.
    below = _cdf(x, a, b, c)
    return 1.0 - below if below < 0.5 or x < 1e-8 else incomplete(b, a, clip(1.0 - x, 0.0, 1.0))


@kernel
def _density(x: float, a: float, b: float, c: float) -> float:
    return density_at(x, 1.0 - x, a, b)


@kernel
def _hazard(x: float, a: float, b: float, c: float) -> float:
    return hazard_at(x, 1.0 - x, a, b)


@kernel
def _slope(k: int, x: float, a: float, b: float, c: float) -> float:
    return slope_along(x, 1.0 - x, a, b, 1.0 - k, 0.0 + k)


@kernel
def _score(k: int, x: float, a: float, b: float, c: float) -> float:
    return score_along(x, 1.0 - x, a, b, 1.0 - k, 0.0 + k)


@kernel
def _cdf_slope(k: int, x: float, a: float, b: float, c: float) -> float:
    return -times(_density(x, a, b, c), _slope(k, x, a, b, c))


BETA = Family(
    name="beta",
    arguments=("a", "b"),
    kind="continuous",
    rule="finite a > 0 and b > 0",
    accepts=two_positive,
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
    has_weak=(False, False),
    has_score=(True, True),
    whole=(False, False),
)


class Beta(Simple):
    """The beta law on (0, 1), whose mean is a / (a + b)."""

    def __init__(self, a: Value, b: Value) -> None:
        self._define(BETA, a, b)
