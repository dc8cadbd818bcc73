"""Sample-path optimisation: fix the random numbers, and hand what is then a plain function to scipy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gsmp.estimators.optimization.objective import Observation, Unusable
from gsmp.estimators.optimization.search import Algorithm, Search
from gsmp.estimators.pipeline.summary import Design

_MOST_STEPS = 200


class _OutOfEvents(Exception):
    pass


@dataclass(frozen=True)
class SamplePath(Algorithm):
    """SLSQP on the gradient, or COBYLA on the values where IPA is not valid and no method is named."""

    def __call__(self, search: Search) -> str:
        from scipy.optimize import Bounds, LinearConstraint, minimize

        objective, region = search.objective, search.region
        first = search.begin(search.method, search.first_events)
        if search.method == "auto" and not all(p.method.is_pathwise for p in objective.design.plans):
            objective.design = Design(objective.design.study, [], roles=objective.design.roles)
            objective.doubts = {}
        function = _Function(search, first)
        constraints = [
            LinearConstraint(rows[:, :-1] * function.sizes, least - rows[:, -1], -rows[:, -1])
            for rows, least in ((region.limits, -np.inf), (region.equalities, 0.0))
            if rows.size
        ]
        settings: dict[str, Any] = (
            {"method": "SLSQP", "jac": function.slope, "tol": search.precision**2 / 100}
            if objective.design.plans
            else {"method": "COBYLA", "tol": search.precision / 10, "options": {"rhobeg": 0.25}}
        )
        settings.setdefault("options", {})["maxiter"] = _MOST_STEPS * (1 if objective.design.plans else 10)
        try:
            found = minimize(
                function.value,
                first.point / function.sizes,
                bounds=Bounds(region.low / function.sizes, region.high / function.sizes),
                constraints=constraints,
                **settings,
            )
        except _OutOfEvents:
            return search.out_of_events()
        if function.best == np.inf:
            return "the whole run failed at every point that was tried"
        return "" if found.success else f"scipy says: {found.message}"


class _Function:
    """The objective on one sample, with parameters and values scaled to about 1."""

    def __init__(self, search: Search, first: Observation) -> None:
        self.search, self.sample, self.best = search, search.objective.whole(), np.inf
        self.sizes = search.region.sizes(first.point)
        self._unit = abs(first.value) or float(np.abs(first.slope * self.sizes).max()) or 1.0
        self._seen: dict[bytes, Observation | None] = {}
        self._worst = first.value

    def value(self, scaled: np.ndarray) -> float:
        if seen := self._observe(scaled):
            return seen.value / self._unit
        # Where the model does not run, it counts as worse than anywhere that it does.
        return self._worst / self._unit + 1 + float(np.linalg.norm(scaled - self.search.point / self.sizes))

    def slope(self, scaled: np.ndarray) -> np.ndarray:
        if seen := self._observe(scaled):
            return seen.slope * self.sizes / self._unit
        away = scaled - self.search.point / self.sizes
        return away / (np.linalg.norm(away) or 1.0)

    def _observe(self, scaled: np.ndarray) -> Observation | None:
        search, key = self.search, scaled.tobytes()
        if key not in self._seen:
            if search.events_left <= 0:
                raise _OutOfEvents
            try:  # scipy may look outside the constraints
                seen = search.objective.observe(search.region.project(scaled * self.sizes), self.sample)
            except Unusable:
                self._seen[key] = None
                return None
            self._seen[key], self._worst = seen, max(self._worst, seen.value)
            if seen.value < self.best:
                self.best = seen.value
                search.report(seen.point, seen.value)
        return self._seen[key]
