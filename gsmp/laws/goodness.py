"""Goodness-of-fit tests. Each test is at the 1% level."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np
from scipy import stats

from gsmp.laws.likelihoods import Data, Likelihood

_LEVEL = 0.01
_FEW = 30
_REFITS = 499
_REFIT_SIZE = 200  # the statistic's law under a true fit hardly changes with more observations


def doubts(name: str, likelihood: Likelihood, x: Data, values: dict[str, float]) -> list[str]:
    """Warnings on the fit `values` of the law `name` to `x`."""
    found = []
    if len(x) < _FEW:
        found.append(
            f"only {len(x)} observations: the covariance is a large-sample one, and may be too small"
        )
    law, arguments = likelihood.in_scipy(*values.values())
    if isinstance(law, stats.rv_discrete):
        test, p = "chi-square", _chi_square(law(*arguments), x)
    else:
        test, p = "Anderson-Darling", _anderson_darling(likelihood, x, values)
    if p <= _LEVEL:
        distinct = len(np.unique(x))
        rounded = test != "chi-square" and distinct < len(x) / 2
        found.append(
            f"the {name} law fits badly: the {test} test rejects it at the 1% level"
            + (f"; rounding may be the cause, as only {distinct} values differ" if rounded else "")
        )
    correlation = _serial_correlation(x)
    if abs(correlation) > max(0.1, stats.norm.isf(_LEVEL / 2) / math.sqrt(len(x))):
        found.append(
            f"successive observations are correlated ({correlation:.2f} by rank), or the data are sorted: "
            "the law and its covariance take them as independent"
        )
    return found


def _distance(likelihood: Likelihood, x: Data, values: tuple[float, ...]) -> float:
    """Anderson and Darling's A²."""
    law, arguments = likelihood.in_scipy(*values)
    levels = law.cdf(np.sort(x), *arguments)
    # A time rounded to 0 is at the very end of the support, and would alone make the distance infinite.
    levels = np.minimum(np.where(levels > 0, levels, 0.1 / len(x)), 1 - 1e-15)
    return float(-len(x) - np.mean(np.arange(1, 2 * len(x), 2) * (np.log(levels) + np.log1p(-levels[::-1]))))


def _anderson_darling(likelihood: Likelihood, x: Data, values: dict[str, float]) -> float:
    """The p-value by a parametric bootstrap, since tables do not allow for fitted arguments."""
    law, arguments = likelihood.in_scipy(*values.values())
    known = {name: value for name, value in values.items() if name == likelihood.known}
    size = (_REFITS, min(len(x), _REFIT_SIZE))
    distances = []
    for sample in law.rvs(*arguments, size=size, random_state=np.random.default_rng(0)):
        with contextlib.suppress(ArithmeticError, ValueError):  # extreme shapes round to the support's end
            distances.append(_distance(likelihood, sample, likelihood.estimate(sample, **known)[0]))
    observed = _distance(likelihood, x, tuple(values.values()))
    return (1 + sum(distance >= observed for distance in distances)) / (1 + len(distances))


def _chi_square(law: Any, x: Data) -> float:
    """The p-value for a law with one fitted argument, on cells that each expect at least 5."""
    tops, below = [], 0.0
    for top in np.unique(law.ppf([0.001, 0.01, *np.arange(1, 20) / 20, 0.99, 0.999])):
        if min(law.cdf(top) - below, law.sf(top)) * len(x) >= 5:
            tops.append(top)
            below = law.cdf(top)
    if len(tops) < 2:
        return 1.0
    observed = np.bincount(np.searchsorted(tops, x), minlength=len(tops) + 1)
    return float(stats.chisquare(observed, len(x) * np.diff([0, *law.cdf(tops), 1]), ddof=1).pvalue)


def _serial_correlation(x: Data) -> float:
    ranks = stats.rankdata(x) - (len(x) + 1) / 2
    return float(ranks[1:] @ ranks[:-1] / (ranks @ ranks)) if ranks.any() else 0.0
