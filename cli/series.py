"""The numbers behind the charts, which `gsmp.plot` and the report each draw in their own way."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gsmp.errors import ModelError
from gsmp.estimators.results.display import printable
from gsmp.estimators.results.estimates import Estimate
from gsmp.estimators.results.findings import elasticity, labelled, ranked_parameters
from gsmp.estimators.results.results import Result
from gsmp.estimators.statistics import jackknife

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
COLOURS = {"valid": "#0072b2", "approximate": "#e69f00", "unproven": "#999999"}
_FEWEST_BATCHES = 5


class Bar(NamedTuple):
    parameter: str  # with its task's name, if it has one
    elasticity: Estimate
    status: str


class Band(NamedTuple):
    """The estimate and its interval after each `share` of the run."""

    share: np.ndarray
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


def bars(result: Result, measure: str) -> list[Bar]:
    """The elasticities that exist, largest first."""
    return [
        Bar(labelled(name, result.labels), found, result[measure].gradient[name].status)
        for name in ranked_parameters(result, measure)
        if (found := elasticity(result, measure, name))
    ]


def band(result: Result, measure: str, parameter: str | None = None) -> Band:
    """Running means of the batches' pseudo-values."""
    statistics, sizes = result.basis.statistics, result.basis.sizes
    if (measure, parameter) not in statistics:
        raise ModelError(f"{measure!r} has no batches to draw: a quantile and a stored result keep none")
    found = statistics[measure, parameter]
    if len(sizes) <= _FEWEST_BATCHES or not np.isfinite(found).all():
        raise ModelError(f"{measure!r} has too few batches with a finite value to show convergence")
    counts = np.arange(_FEWEST_BATCHES, len(sizes) + 1)
    means = np.cumsum(sizes * found[1:]) / np.cumsum(sizes)
    value = means[counts - 1] + (found[0] - means[-1])  # ends at the estimate, which has no bias correction
    half_width = np.array(
        [
            jackknife.critical_value(result.confidence, k)
            * jackknife.standard_error(found[: k + 1], sizes[:k])
            for k in counts.tolist()
        ]
    )
    return Band(np.cumsum(sizes)[counts - 1] / sizes.sum(), value, value - half_width, value + half_width)


def clipped(name: str, most: int = 24) -> str:
    """A name as a label. Both ends stay, as names often differ only in one of them."""
    name = printable(name)
    return name if len(name) <= most else f"{name[: most // 2]}…{name[-(most - 1 - most // 2) :]}"
