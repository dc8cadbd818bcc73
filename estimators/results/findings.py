"""The numbers of a run, and their ranking. `Result` adds the ways to show and store them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gsmp.errors import unknown
from gsmp.estimators.results.estimates import Derivative, Estimate, Measure
from gsmp.subject import Subject


class Basis(NamedTuple):
    """What a result's intervals rest on. It is for gsmp's own use, and is not stored."""

    statistics: dict[tuple[str, str | None], np.ndarray]  # the jackknife's, by measure and parameter or None
    sizes: np.ndarray  # of the batches
    work: float  # in events of a plain run, the pilot aside
    samples: Mapping[str, np.ndarray] = {}  # for each quantile, its variable at evenly spaced levels


@dataclass(frozen=True, repr=False)
class Findings(Mapping[str, Measure]):
    measures: dict[str, Measure]
    warnings: list[str]
    seed: int
    events: int
    model: str = ""
    parameters: dict[str, float] = field(default_factory=dict)
    run: dict[str, Any] = field(default_factory=dict)
    confidence: float = 0.95
    engine: str = field(default="", compare=False)
    partial: bool = False
    basis: Basis = field(default=Basis({}, np.empty(0), 0.0), compare=False, kw_only=True)
    labels: dict[str, str] = field(default_factory=dict, compare=False, kw_only=True)
    subject: Subject = field(default=Subject(), compare=False, kw_only=True)

    def __getitem__(self, name: str) -> Measure:
        if name not in self.measures:
            raise KeyError(unknown("measure", name, self.measures))
        return self.measures[name]

    def __contains__(self, name: object) -> bool:
        return name in self.measures  # Mapping's own would search for a near name at each miss

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __len__(self) -> int:
        return len(self.measures)


def labelled(name: str, labels: Mapping[str, str]) -> str:
    """A parameter or measure, with the name of its task if it has one."""
    return f"{name} ({labels[name]})" if name in labels else name


def elasticity(result: Findings, measure: str, parameter: str) -> Estimate | None:
    """The percentage change in `measure` for 1% more of `parameter`; None where either is 0.

    The interval is the derivative's, rescaled: it leaves out the error of the measure itself.
    """
    value, found = result[measure].value, result[measure].gradient[parameter]
    scale = abs(result.parameters.get(parameter, 0.0) / value) if value else 0.0
    if not scale or not math.isfinite(scale * found.value):
        return None
    return Estimate(scale * found.value, scale * found.stderr, (scale * found.ci[0], scale * found.ci[1]))


def ranked_parameters(result: Findings, measure: str) -> list[str]:
    """By the effect of a like relative change, and among equals by the derivative."""

    def size(item: tuple[str, Derivative]) -> tuple[float, float]:
        slope = _size(item[1].value)
        return slope * abs(result.parameters.get(item[0], 0.0)), slope

    return [name for name, _ in sorted(result[measure].gradient.items(), key=size, reverse=True)]


def ranked_measures(result: Findings) -> list[str]:
    """Those of the whole model first. Those of its parts (`PART.kind`) take turns by kind, largest first."""
    kinds: dict[str, list[str]] = {}
    for name in result:
        kinds.setdefault(name.rpartition(".")[2], []).append(name)
    place = {}
    for names in kinds.values():
        parts = [name for name in names if "." in name and not result[name].gradient]
        if len(parts) > 1:
            parts.sort(key=lambda name: -_size(result[name].value))
            place.update({name: rank for rank, name in enumerate(parts, 1)})
    return sorted(result, key=lambda name: (place.get(name, 0), not result[name].gradient))


def _size(number: float) -> float:
    return abs(number) if math.isfinite(number) else 0.0


def differentiated(result: Findings) -> list[str]:
    return [name for name in result if result[name].gradient]


def is_clear(found: Estimate) -> bool:
    """Whether the run can tell it from 0."""
    return found.ci[0] > 0 or found.ci[1] < 0
