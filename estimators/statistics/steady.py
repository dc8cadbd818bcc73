"""Steady state from one long path: dropping the warm-up, and batch means that are nearly independent."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gsmp.engine.memory.columns import ELAPSED
from gsmp.engine.paths.runner import Sums

BATCHES = 32
_FEWEST_BATCHES = 8
_MOST_CORRELATION = 0.2
_DRIFT_ERRORS, _CHANCE_ERRORS, _HINT_ERRORS = 4.0, 2.7, 0.5  # standard errors
_ROUGH = 0.02  # a standard error, as a share of the sum


def warmup_slices(sums: Sums, columns: Sequence[int]) -> int:
    """How many leading slices to drop: for each column, as many as make its mean's error least (MSER).

    The search stops at half the path, as White (1997) and later studies advise.
    """
    rates = _rates(sums, columns)
    kept = np.arange(len(rates), 0, -1)[:, None]
    centred = rates - rates[len(rates) // 2 :].mean(axis=0)
    total, squares = (np.cumsum(power[::-1], axis=0)[::-1] for power in (centred, centred**2))
    error = ((squares - total**2 / kept) / kept**2)[: len(rates) // 2 + 1]
    if not error.size:
        return 0
    # Among many columns some peak late by chance, so the largest is no guide.
    return int(np.quantile(error.argmin(axis=0), 0.9, method="higher"))


def regrouped(sums: Sums, dropped: int, batches: int) -> Sums:
    """Add up neighbouring slices, after the first `dropped`."""
    count = len(sums["units"]) - dropped
    batches = min(batches, count)
    edges = count * np.arange(batches) // batches
    return {name: np.add.reduceat(values[dropped:], edges) for name, values in sums.items()}


def batch_count(sums: Sums, dropped: int, columns: Sequence[int]) -> tuple[int, float]:
    """As many batches as are long enough, and the correlation of neighbours a quarter as long."""
    batches = BATCHES
    while True:
        # Correlation falls as batches grow, and is measured far better on more of them.
        correlation = _correlation(_rates(regrouped(sums, dropped, 4 * batches), columns))
        if correlation <= _MOST_CORRELATION or batches <= _FEWEST_BATCHES:
            return batches, correlation
        batches //= 2


def remembers(sums: Sums, columns: Sequence[int]) -> bool:
    """Whether even the slices are correlated. A path so short has met too few of its long excursions.

    A hint of correlation is enough where a positive sum is also known only roughly.
    """
    errors = _correlation(_rates(sums, columns)) * len(sums["units"]) ** 0.5
    totals = regrouped(sums, 0, BATCHES)["columns"][:, list(columns)]
    totals = totals[:, (totals > 0).all(axis=0)]
    is_rough = (totals.std(axis=0) > _ROUGH * len(totals) ** 0.5 * totals.mean(axis=0)).any()
    return errors > (_HINT_ERRORS if is_rough else _CHANCE_ERRORS)


def drifts(found: np.ndarray) -> np.ndarray:
    """Whether the batches of a statistic follow a trend, against their scatter about it."""
    values = found[1:] - found[1:].mean(axis=0)
    time = (np.arange(len(values)) - (len(values) - 1) / 2).reshape(-1, *[1] * (values.ndim - 1))
    if len(values) < 4:
        return np.zeros(values.shape[1:], bool)
    slope = (time * values).sum(axis=0) / (time**2).sum()
    scatter = ((values - slope * time) ** 2).sum(axis=0) / (len(values) - 2)
    is_visible = np.abs(slope) * len(values) > 1e-7 * np.abs(found[0])
    return is_visible & (slope**2 * (time**2).sum() > _DRIFT_ERRORS**2 * (1 + 8 / len(values)) * scatter)


def _rates(sums: Sums, columns: Sequence[int]) -> np.ndarray:
    """Each slice's departure from the overall rate, for the columns that vary."""
    values, elapsed = sums["columns"][:, [k for k in columns if k != ELAPSED]], sums["columns"][:, [ELAPSED]]
    with np.errstate(all="ignore"):
        rates = np.nan_to_num(values - elapsed * values.sum(axis=0) / elapsed.sum(), posinf=0, neginf=0)
    return rates[:, rates.std(axis=0) > 1e-9 * np.abs(values).mean(axis=0)]


def _correlation(rates: np.ndarray) -> float:
    centred = rates - rates.mean(axis=0)
    each = (centred[1:] * centred[:-1]).sum(axis=0) / np.maximum((centred**2).sum(axis=0), 1e-300)
    return float(np.quantile(each, 0.9)) if each.size else 0.0
