"""Our figures beside the published and the exact ones, and the statistics that the papers share."""

from __future__ import annotations

import math
import os
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

import gsmp

WITHIN = 4.0  # standard errors
WORKERS = min(4, os.cpu_count() or 1)  # the figures do not depend on it
_ROUNDING = 1e-8
T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    """One figure. `value` is None where a method gives none; `column` places it in a grid."""

    label: str
    value: float | None
    stderr: float | None = None
    exact: float | None = None
    published: float | None = None
    note: str = ""
    column: str = ""

    @property
    def agrees(self) -> bool | None:
        """None where there is no exact figure. A missing figure does not agree with one."""
        if self.exact is None:
            return None
        if self.value is None or self.stderr is None or not math.isfinite(self.stderr):
            return False
        return abs(self.value - self.exact) <= WITHIN * self.stderr + _ROUNDING * max(1.0, abs(self.exact))


@dataclass(frozen=True)
class Section:
    title: str
    rows: Sequence[Row]
    note: str = ""


@dataclass(frozen=True)
class Effort:
    """How long to run, and on which random numbers."""

    seed: int
    quick: bool = False

    def pick(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def seed_for(self, *experiment: object) -> int:
        """A seed of the experiment's own, so that its figures do not depend on what else is run."""
        return random.Random(repr((self.seed, *experiment))).getrandbits(53)


def slope_row(label: str, found: gsmp.Derivative, exact: float, published: float | None = None) -> Row:
    note = "" if found.status == "valid" else found.status
    return Row(label, found.value, found.stderr, exact, published, note)


def variance_share(run: gsmp.Result) -> float:
    """The standard error of a squared standard error, as a share of it, if the batch means are normal."""
    sizes = run.basis.sizes
    return math.sqrt(2 / (len(sizes) - 1))


def variance_row(
    label: str,
    runs: Sequence[gsmp.Result],
    measure: str,
    size: int,
    exact: float | None = None,
    published: float | None = None,
) -> Row:
    """The variance of the derivative in theta from one replication or cycle, given runs of `size` each."""
    variance = size * math.fsum(run[measure].gradient["theta"].stderr ** 2 for run in runs) / len(runs)
    stderr = (exact or variance) * variance_share(runs[0]) / math.sqrt(len(runs))
    return Row(label, variance, stderr, exact, published)


def exponent(
    sizes: Sequence[int], values: Sequence[float], shares: Sequence[float] = ()
) -> tuple[float, float]:
    """The power of the size that fits `values`, and its standard error if theirs are these `shares`."""
    centred = np.log(sizes) - np.log(sizes).mean()
    weights = centred / (centred @ centred)
    return float(weights @ np.log(values)), math.hypot(
        *(w * s for w, s in zip(weights, shares, strict=False))
    )


def derivative(function: Callable[[float], float], at: float, order: int = 1) -> float:
    """The first or second derivative of a smooth formula, to about eight digits."""
    h = 1e-3 * abs(at)
    stencil = (1, -8, 0, 8, -1) if order == 1 else (-1, 16, -30, 16, -1)
    return math.fsum(w * function(at + k * h) for k, w in enumerate(stencil, -2)) / (12 * h**order)
