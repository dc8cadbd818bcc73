"""What every algorithm is, and what it works with."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gsmp.estimators.methods.catalogue import AnyMethod
from gsmp.estimators.optimization.objective import Objective, Observation
from gsmp.estimators.optimization.optimum import Iterate


@dataclass
class Search:
    """A search in progress. `point` is always its best answer so far."""

    objective: Objective
    method: AnyMethod
    precision: float
    budget: float
    history: list[Iterate] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.region = self.objective.region
        self.point = self.region.start
        self.errors = np.full(len(self.point), np.nan)

    @property
    def events_left(self) -> float:
        return self.budget - self.objective.events

    @property
    def first_events(self) -> float:
        """Enough for a rough gradient: more parameters mean more components, which each need events."""
        return max(2000, 500 * len(self.point))

    def report(self, point: np.ndarray, value: float, share: float = 0.0) -> None:
        """Take `point` as the answer so far. `value` is the objective as last seen."""
        objective, self.point = self.objective, point
        self.history.append(Iterate(self.region.named(point), objective.sign * value, objective.events))
        if objective.options.progress:
            objective.options.progress(min(1.0, max(share, objective.events / self.budget)))

    def begin(self, method: AnyMethod, events: float) -> Observation:
        first = self.objective.begin(method, events)
        self.report(first.point, first.value)
        return first

    def out_of_events(self) -> str:
        return f"it used up its budget of {self.budget:,.0f} events"


class Algorithm:
    """A way to search. Give one to `optimize`."""

    def __call__(self, search: Search) -> str:
        """Carry out `search`. Returns why it has not converged, or "" if it has."""
        raise NotImplementedError
