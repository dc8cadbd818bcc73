"""Secant estimates of the Hessian, from gradients at two points on common random numbers."""

from __future__ import annotations

import numpy as np

from gsmp.estimators.optimization.objective import Observation

_MOST_CHANGE = 5.0  # the factor by which one step may change the curvature along it
_USUAL_CHANGE = 0.4  # a measured change counts for half when its relative error is this large
_FEW_PARAMETERS = 8  # so few that secants soon span them all
_LEAST_SHARE = 1e-3  # of the previous estimate, below which a direct measurement cannot go


def first_guess(seen: Observation, radius: np.ndarray) -> np.ndarray:
    """The curvature for which each parameter would move by about `radius`."""
    change = (np.abs(seen.slope) + seen.error(seen.slopes)) * radius
    return np.diag(np.maximum(change, 0.1 * change.mean() or 1.0) / radius**2)


def updated(curvature: np.ndarray, before: Observation, after: Observation) -> np.ndarray:
    """Rescale each parameter, then apply BFGS to whatever change of gradient noise does not explain."""
    step, changes = after.point - before.point, after.slopes - before.slopes
    curvature = _uncoupled(curvature, step, changes[0])
    expected = curvature @ step
    if not (along := step @ expected) > 0:
        return curvature
    change, noise = changes[0], before.error(changes) ** 2
    ratio, ratio_error = step @ change / along, before.error(changes @ step) / along
    # Noise in proportion to the change itself, as near instability, must not hide a large change.
    ratio = 1 + (ratio - 1) / (1 + (ratio_error / (_USUAL_CHANGE * max(ratio, 1))) ** 2)
    ratio = float(np.clip(ratio, 1 / _MOST_CHANGE, _MOST_CHANGE**2))
    # A parameter that hardly moved, or whose gradient is noisy, takes the factor common to all.
    common = np.sqrt(ratio)
    weight = np.median(expected**2 / np.diag(curvature)) * np.diag(curvature) + 4 * noise / max(ratio, 1) ** 2
    weight += (expected - np.diag(curvature) * step) ** 2 + 1e-300
    own = (change * expected + common * weight) / (expected**2 + weight)
    factors = np.sqrt(np.clip(own, common / 2, common * 3))
    curvature = curvature * np.outer(factors, factors)
    expected = curvature @ step
    along, wanted = step @ expected, ratio * along
    rest = change - expected * (step @ change) / along
    seen = np.sum(rest**2 / np.diag(curvature))
    shrinkage = max(0.0, 1 - 2 * np.sum(noise / np.diag(curvature)) / seen) if seen else 0.0
    change = expected * wanted / along + rest * min(shrinkage, _MOST_CHANGE * np.sqrt(wanted / (seen or 1.0)))
    return _definite(curvature - np.outer(expected, expected) / along + np.outer(change, change) / wanted)


def _uncoupled(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Halve the cross terms if the diagonal alone predicts the change better: they came from noise."""
    diagonal = np.diag(curvature)

    def agreement(expected: np.ndarray) -> float:
        return float(np.sum(expected * change / diagonal) / (np.sqrt(np.sum(expected**2 / diagonal)) or 1.0))

    is_spurious = agreement(diagonal * step) > agreement(curvature @ step)
    return (curvature + np.diag(diagonal)) / 2 if is_spurious and len(step) > _FEW_PARAMETERS else curvature


def measured(curvature: np.ndarray, steps: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Replace the curvature along the columns of `steps` by what the gradient's `changes` show."""
    basis = np.linalg.inv(np.linalg.cholesky(steps.T @ curvature @ steps)).T
    found = (steps @ basis).T @ (changes @ basis)
    # True curvature is symmetric, so the asymmetry tells how much of the rest is noise.
    crossed, noise = (found + found.T) / 2 - np.diag(np.diag(found)), np.sum((found - found.T) ** 2) / 4
    shrinkage = max(0.0, 1 - noise / np.sum(crossed**2)) if crossed.any() else 0.0
    sizes, axes = np.linalg.eigh(np.diag(np.diag(found)) + shrinkage * crossed)
    error = np.sqrt(2 * noise / max(found.size - len(found), 1))  # of one entry
    least = np.clip(error * (3 + shrinkage * np.sqrt(len(found))), _LEAST_SHARE, 1)
    lifted = curvature @ steps @ basis @ axes
    return _definite(curvature + lifted * (np.maximum(np.abs(sizes), least) - 1) @ lifted.T)


def _definite(curvature: np.ndarray) -> np.ndarray:
    return (curvature + curvature.T) / 2 + 1e-10 * np.diag(np.abs(np.diag(curvature)))
