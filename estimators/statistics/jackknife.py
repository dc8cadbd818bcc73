"""Estimates and their errors from independent batches, by the jackknife.

A statistic is an array whose row 0 is the estimate and whose other rows are one pseudo-value for each
batch. Sums and multiples of statistics are statistics. Batches may differ in size (Busing, Meijer and van
der Leeden 1999). For a smooth function of means this is the delta method, to first order.
"""

from __future__ import annotations

import numpy as np

_FEWEST_FOR_CONTROLS = 12


def left_out(batches: np.ndarray) -> np.ndarray:
    """Row 0: the sum of all batches. Row j + 1: that sum without batch j."""
    total = batches.sum(axis=0)
    return np.concatenate([total[None], total - batches])


def statistic(replicates: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Turn a function of `left_out` sums into a statistic."""
    inflation = _along(sizes.sum() / sizes - 1, replicates)
    return np.concatenate([replicates[:1], replicates[0] + inflation * (replicates[0] - replicates[1:])])


def standard_error(found: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    if len(sizes) < 2:
        return np.full(found.shape[1:], np.nan)
    share = _along(sizes / sizes.sum(), found)
    with np.errstate(invalid="ignore", over="ignore"):
        spread = found[1:] - (share * found[1:]).sum(axis=0)
        error = np.sqrt((spread**2 * share / (1 - share)).mean(axis=0))
    rounding = 4e-16 * len(sizes) ** 0.5 * np.abs(found[0])
    return np.where(error <= rounding, 0.0, error)


def skewness(found: np.ndarray) -> np.ndarray:
    """The skewness of the estimate itself: near 0 where a normal interval can be trusted."""
    spread = found[1:] - found[1:].mean(axis=0)
    with np.errstate(all="ignore"):
        return np.nan_to_num((spread**3).sum(axis=0) / (spread**2).sum(axis=0) ** 1.5)


def controlled(found: np.ndarray, controls: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Subtract control variates, which are sums with mean zero; `controls` is (batch, control, direction).

    Each batch's coefficients are fitted on the other batches, so that no bias comes in.
    """
    if len(sizes) < _FEWEST_FOR_CONTROLS:
        return found
    usable = np.isfinite(found).all(axis=0) & np.isfinite(controls).all(axis=(0, 1))
    means = np.moveaxis(
        np.where(usable, controls, 0.0) / sizes[:, None, None], 2, 0
    )  # direction, batch, control
    scale = np.sqrt((means**2).mean(axis=1, keepdims=True))
    design = np.concatenate([np.ones_like(means[..., :1]), means / np.where(scale > 0, scale, 1)], axis=2)
    target = np.where(usable, found[1:] - found[0], 0.0).T[..., None]
    solver = design @ np.linalg.pinv(design.transpose(0, 2, 1) @ design, rcond=1e-10, hermitian=True)
    fit = solver.transpose(0, 2, 1) @ target
    room = 1 - (solver * design).sum(axis=2, keepdims=True)
    own = fit.transpose(0, 2, 1) - solver * (target - design @ fit) / np.maximum(room, 1e-6)
    correction = np.where(room[..., 0] > 1e-6, (own * design)[..., 1:].sum(axis=2), 0.0).T
    return found - np.concatenate([(sizes @ correction / sizes.sum())[None], correction])


def critical_value(confidence: float, batches: int) -> float:
    """Student's t for a two-sided interval."""
    from scipy.special import stdtrit

    return float(stdtrit(batches - 1, 0.5 + confidence / 2)) if batches > 1 else np.nan


def _along(per_batch: np.ndarray, like: np.ndarray) -> np.ndarray:
    return per_batch.reshape(-1, *[1] * (like.ndim - 1))
