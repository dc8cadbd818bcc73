"""The nodes of the parameters: one for each stored real that moves with them. Equal ones share it."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from gsmp.engine.memory.nodes import TAPE
from gsmp.engine.memory.statics import Statics

Row = Callable[[int], Sequence[float]]  # from the place of a stored real


class Leaves:
    """`reals` and `integers` are the workspace up to the end of the leaves, which begin at `first`."""

    def __init__(self, statics: Statics, wrt: Sequence[str], width: int, row: Row | None) -> None:
        padding = len(statics.reals) % 2
        self.reals, self.integers = statics.reals + [0.0] * padding, statics.integers + [0] * padding
        self.first, self._directions = len(self.reals), len(wrt)
        directions = {name: k for k, name in enumerate(wrt)}
        nodes: dict[tuple[tuple[int, float], ...], int] = {(): 0}
        jacobian = []
        for place, gradient in statics.gradients.items():
            pairs = (
                enumerate(row(place)) if row else ((directions.get(n, -1), s) for n, s in gradient.items())
            )
            slopes = tuple((k, slope) for k, slope in pairs if k >= 0 and slope != 0)
            if slopes not in nodes:
                nodes[slopes] = len(self.reals)
                self.reals += [0.0] * (width or 2)
                self.integers += [0] * (width or 2)
                for k, slope in slopes:
                    if width == TAPE:
                        jacobian.append((len(nodes) - 2, k, slope))
                    else:
                        self.reals[nodes[slopes] + k] = float(slope)
            self.integers[place] = nodes[slopes]
        self.count = len(nodes) - 1
        self._jacobian = [np.array(column) for column in zip(*jacobian, strict=True)]

    def by_direction(self, totals: np.ndarray, rows: int) -> np.ndarray:
        """So many rows of derivatives in the leaves of a tape, as rows of derivatives in the parameters."""
        found = np.zeros((rows, self._directions))
        if self._jacobian:
            leaves, directions, slopes = self._jacobian
            for row, by_leaf in zip(found, totals.reshape(rows, self.count), strict=True):
                row += np.bincount(directions, by_leaf[leaves] * slopes, len(row))
        return found
