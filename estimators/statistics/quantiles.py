"""Quantiles and their gradients, from a histogram or from every value.

The derivative of a quantile q(u), averaged over the levels u that a bin from a to b holds, is

    d E[min(max(X, a), b)] / dθ  over  P(a <= X < b)

X clipped is continuous in X, and linear in the histogram's columns. So every method that is right for the
mean of X is right for it. A local quadratic in the log-odds of u then gives the derivative at one level; with
IPA that is a kernel estimate of E[X' | X = q] (Hong 2009).

Functions here take the rows of `jackknife.left_out`: all batches, then each left out.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gsmp.engine.memory.columns import Histogram
from gsmp.estimators.statistics import jackknife

_REACH = 2.0  # standard errors of the level, over which the quantile's slope is measured
_CLEAR = 3.0  # standard errors that tell a level from the end of an atom
WIDEST_WINDOW, _NARROWEST_WINDOW = 1.2, 0.35  # either way, in log-odds
_GAUSS_POINTS = 0.5 + np.array([-1.0, 0.0, 1.0]) * math.sqrt(0.15)
_GAUSS_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18


def log_odds(level: np.ndarray | float) -> np.ndarray:
    level = np.clip(level, 1e-15, 1 - 1e-15)
    return np.log(level / (1 - level))


def of_values(values: np.ndarray, sizes: np.ndarray, level: float) -> np.ndarray:
    """The quantile in each row, given the values of all batches end to end."""
    ordered = np.sort(values)
    if np.isnan(ordered[-1]):
        return np.full(len(sizes) + 1, np.nan)

    def inverse(share: float) -> float:
        return float(np.quantile(ordered, share, method="inverted_cdf"))

    starts = (np.cumsum(sizes) - sizes).astype(int)
    # A value that ties with the quantile counts for half, so that an atom at the top still has an error.
    below = np.add.reduceat(0.5 + 0.5 * np.sign(inverse(level) - values), starts)
    return _linearised(inverse, level, jackknife.left_out(below) / jackknife.left_out(sizes))


def order_interval(
    values: np.ndarray, level: float, confidence: float
) -> tuple[float, float, tuple[float, float]]:
    """A quantile, its standard error, and an interval between order statistics, which holds for any law."""
    from scipy.special import ndtri

    z = float(ndtri(0.5 + confidence / 2))
    reach = z * np.sqrt(level * (1 - level) / len(values))
    levels = np.clip([level, level - reach, level + reach + 1 / len(values)], 0, 1)
    value, low, high = np.quantile(values, levels, method="inverted_cdf").tolist()
    return value, (high - low) / (2 * z), (low, high)


def _error(rows: np.ndarray) -> float:
    """The jackknife's standard error, for batches of about one size."""
    return float(np.sqrt((len(rows) - 2) * np.var(rows[1:]))) if len(rows) > 2 else 0.0


def _linearised(
    inverse: Callable[[float], float], level: float, shares: np.ndarray, resolution: float = 0.0
) -> np.ndarray:
    """The quantile in each row, to first order in the `shares` of values below it.

    Its error is that of the level, carried through the inverse distribution (Woodruff 1952). That needs no
    density: it is 0 inside an atom, and spans a gap between two. `resolution` is added to it.
    """
    value, error = inverse(level), _error(shares)
    if not error > 0:  # NaN where one batch has all the values
        return np.array([value, *[value + error] * (len(shares) - 1)])
    low, high = inverse(max(level - _REACH * error, 0.0)), inverse(min(level + _REACH * error, 1.0))
    slope = math.hypot(max(high - value, value - low) / _REACH, resolution) / error
    return value - slope * (shares - shares[0])


class Bins:
    """The quantile at `level` of a histogram, given the mean of every column in each row."""

    def __init__(self, histogram: Histogram, means: np.ndarray, level: float) -> None:
        self._histogram, self._grid, self._level = histogram, histogram.grid, level
        self._counts, self._excesses = means[:, histogram.counts], means[:, histogram.excesses]
        self._total = self._counts.sum(axis=1, keepdims=True)
        self._masses = self._counts / self._total
        self._tops = np.cumsum(self._counts, axis=1) / self._total  # the level at each bin's upper edge
        self._widths = np.concatenate([[0.0], np.diff(self._grid.edges), [0.0]])  # the outer bins have none

    def values(self) -> np.ndarray:
        if not self._total[0, 0] > 0:
            return np.full(len(self._total), np.nan)
        own, share = self._place(self._level)
        resolution = 0.0
        if own not in self._grid.atoms:
            resolution = abs(self._position(own, share) - share) * self._widths[own] / 2
        return _linearised(self._inverse, self._level, self._shares(), resolution)

    def slopes(self) -> dict[int, np.ndarray]:
        """By column: what its derivative adds to that of the quantile, in each row."""
        counts, excesses = self._histogram.counts, self._histogram.excesses
        if not (self._total > 0).all() or np.isnan(self._excesses[0]).any():
            return {counts[0]: np.full(len(self._total), np.nan)}
        own, error = self._place(self._level)[0], _error(self._shares())
        top, mass = self._tops[0, own], self._masses[0, own]
        if own in self._grid.atoms and min(top - self._level, self._level - top + mass) >= _CLEAR * error:
            # The quantile is this atom, and moves as the mean of its values does.
            count = self._counts[:, own]
            return {excesses[own]: 1 / count, counts[own]: -self._excesses[:, own] / count**2}
        weights = self._weights(own, error)  # of the mean of X clipped to each bin
        above = self._total - np.cumsum(self._counts, axis=1)
        clipped = (weights * (self._excesses + self._widths * above)).sum(axis=1, keepdims=True) / self._total
        passed = np.cumsum(weights * self._widths, axis=1) - weights * self._widths
        by_count, by_excess = (passed - clipped) / self._total, weights / self._total
        slopes = dict(zip(counts, by_count.T, strict=True))
        return slopes | {
            column: slope for column, slope in zip(excesses, by_excess.T, strict=True) if slope.any()
        }

    def _place(self, level: float) -> tuple[int, float]:
        """The bin that holds a level, and the share of its values that lie below that."""
        tops, masses = self._tops[0], self._masses[0]
        own = int(np.argmax((tops >= level - 1e-13) & (masses > 0)))
        return own, float(np.clip(1 - (tops[own] - level) / masses[own], 0, 1))

    def _shares(self) -> np.ndarray:
        own, share = self._place(self._level)
        return self._tops[:, own] - (1 - share) * self._masses[:, own]

    def _inverse(self, level: float) -> float:
        own, share = self._place(level)
        if own in self._grid.atoms:
            return self._grid.atoms[own]
        if not self._widths[own]:
            return math.nan
        value = self._grid.edges[own - 1] + self._position(own, share) * self._widths[own]
        if self._grid.is_whole:
            return float(np.clip(round(value), self._grid.edges[own - 1] + 0.5, self._grid.edges[own] - 0.5))
        return float(value)

    def _position(self, own: int, share: float) -> float:
        """Where in a bin the value lies, from 0 to 1, under an exponential density with the bin's mean."""
        lean = float(
            np.clip(1 - 2 * self._excesses[0, own] / self._counts[0, own] / self._widths[own], -1, 1)
        )
        if not abs(lean) > 1e-9:
            return share
        # The rate that gives this mean, by Cohen's (1991) inverse of the Langevin function.
        rate = 2 * abs(lean) * (3 - lean**2) / max(1 - lean**2, 1e-12)
        near = share if lean > 0 else 1 - share
        distance = min(-math.log(max(1 + near * math.expm1(-rate), 1e-300)) / rate, 1.0)
        return distance if lean > 0 else 1 - distance

    def _weights(self, own: int, error: float) -> np.ndarray:
        """For each row and bin: its weight in the local fit, over its mass."""
        level, masses = self._level, self._masses
        points = (self._tops - masses)[..., None] + masses[..., None] * _GAUSS_POINTS
        # The best width for a quadratic shrinks as the seventh root of the sample's size.
        width = np.clip(2.5 * (error / (level * (1 - level))) ** (2 / 7), _NARROWEST_WINDOW, WIDEST_WINDOW)
        distances = (log_odds(points) - log_odds(level)) / width
        kernel = np.maximum(1 - distances[0, :, 1] ** 2, 0.0)
        kernel[own] = max(kernel[own], 0.5)
        for atom in self._grid.atoms:  # the derivative jumps at the end of one
            if (
                masses[0, atom] > 2 * _CLEAR * error
                and abs(self._tops[0, atom - (atom > own)] - level) > error
            ):
                kernel[slice(atom, None) if atom > own else slice(atom + 1 if atom < own else 0)] = 0.0
        filled = int(np.count_nonzero(kernel * masses[0]))
        powers = np.stack([distances**k @ _GAUSS_WEIGHTS for k in range(min(3, (filled + 1) // 2))], axis=2)
        normal = np.einsum("rb,rbi,rbj->rij", kernel * masses, powers, powers)
        return kernel * np.einsum("ri,rbi->rb", np.linalg.pinv(normal)[:, 0], powers)
