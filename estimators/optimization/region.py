"""The points that bounds and linear constraints allow, and the best step among them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from gsmp.errors import ModelError

_LEAST_SIZE = 0.1  # of a parameter, as a share of where it began
_ROUNDING = 1e-11


class Region:
    """Each of `limits` and `equalities` is a row (a, c), for a·x + c <= 0 and a·x + c = 0."""

    def __init__(
        self,
        names: list[str],
        low: np.ndarray,
        high: np.ndarray,
        start: np.ndarray,
        limits: Sequence[np.ndarray] = (),
        equalities: Sequence[np.ndarray] = (),
    ) -> None:
        self.names, self.low, self.high = names, low, high
        self.limits, self.equalities = (
            np.reshape(rows, (-1, len(names) + 1)) for rows in (limits, equalities)
        )
        width, start = high - low, np.clip(start, low, high)
        usual = np.where(start != 0, np.abs(start), np.where(np.isfinite(width), width, 1.0))
        self._least = _LEAST_SIZE * np.minimum(width, usual)
        self.start = self.project(start)

    def sizes(self, point: np.ndarray) -> np.ndarray:
        """What counts as a large change in each parameter: its own value, within reason."""
        return np.clip(np.abs(point), self._least, self.high - self.low)

    def named(self, point: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, point.tolist(), strict=True))

    def project(self, point: np.ndarray, sizes: np.ndarray | None = None) -> np.ndarray:
        """The nearest allowed point, with each parameter measured in its size."""
        clipped = np.clip(point, self.low, self.high)
        if not self.equalities.size and np.all(self.limits @ np.append(clipped, 1.0) <= 0):
            return clipped
        sizes = self.sizes(clipped) if sizes is None else sizes
        return self.step(point, np.zeros(len(point)), np.diag(sizes**-2.0))[0]

    def step(
        self, point: np.ndarray, slope: np.ndarray, curvature: np.ndarray, radius: np.ndarray | float = np.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """The allowed point within `radius` that minimises the quadratic model about `point`.

        Also the directions F in which it is free to move, scaled so that Fᵀ curvature F is the identity.
        """
        from scipy.linalg import null_space

        units = np.diag(curvature) ** -0.5
        whitened = units[:, None] * np.linalg.inv(np.linalg.cholesky(curvature * np.outer(units, units))).T
        target = point - whitened @ (whitened.T @ slope)
        if self.equalities.size:
            rows, excess = _normalised(self.equalities, whitened, target)
            move = np.linalg.lstsq(rows, -excess, rcond=1e-12)[0]
            if np.abs(rows @ move + excess).max() > 1e-8 * (1 + np.abs(excess).max()):
                raise ModelError("the constraints contradict each other")
            target, whitened = target + whitened @ move, whitened @ null_space(rows, 1e-12)
        low, high = np.maximum(self.low, point - radius), np.minimum(self.high, point + radius)
        unit = np.eye(len(point))
        faces = np.vstack([self.limits, np.column_stack([unit, -high]), np.column_stack([-unit, low])])
        faces = faces[np.isfinite(faces[:, -1])]
        # Rounding must not close a region that has no interior, such as a single point.
        faces[:, -1] -= _ROUNDING * (np.abs(faces[:, :-1]) @ self.sizes(point))
        is_fixed = np.linalg.norm(faces[:, :-1] @ whitened, axis=1) <= 1e-12 * np.abs(faces[:, :-1]) @ units
        rows, excess = _normalised(faces[~is_fixed], whitened, target)
        move, binding = _least_distance(rows, excess)
        found = target + whitened @ move
        tolerance = 1e-6 * np.abs(faces[:, :-1]) @ (self.sizes(found) + np.abs(target))
        if np.any(faces @ np.append(found, 1.0) > tolerance):
            raise ModelError("no point meets all the bounds and constraints")
        free = whitened @ null_space(rows[binding], 1e-12) if binding.any() else whitened
        return np.clip(found, self.low, self.high), free

    def alternatives(self, generator: np.random.Generator) -> Iterator[np.ndarray]:
        """Other places to start from: the middle, near the lowest and highest corners, then at random."""
        span = 4 * self.sizes(self.start)
        low = np.where(np.isfinite(self.low), self.low, self.start - span)
        high = np.where(np.isfinite(self.high), self.high, self.start + span)
        for share in (0.5, 0.1, 0.9, 0.01, 0.99):
            yield self.project(low + share * (high - low))
        while True:
            yield self.project(low + generator.beta(0.5, 0.5, len(low)) * (high - low))


def _normalised(forms: np.ndarray, basis: np.ndarray, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Linear forms in the coordinates of `basis` about `origin`: rows of length 1, and values there."""
    rows = forms[:, :-1] @ basis
    lengths = np.linalg.norm(rows, axis=1)
    return rows / lengths[:, None], forms @ np.append(origin, 1.0) / lengths


def _least_distance(rows: np.ndarray, excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shortest z with rows·z + excess <= 0, and which rows bind (Lawson and Hanson 1974)."""
    from scipy.optimize import nnls

    count = rows.shape[1]
    if not (scale := excess.max(initial=0.0)):
        return np.zeros(count), np.zeros(len(rows), bool)
    # A constraint this far off cannot bind, and would only spoil the conditioning.
    system = np.vstack([-rows.T, np.maximum(excess / scale, -1e6)])
    weights = nnls(system, np.eye(1, count + 1, count)[0], maxiter=30 * len(rows))[0]
    binding = weights > 0
    return np.linalg.lstsq(rows[binding], -excess[binding], rcond=1e-12)[0], binding
