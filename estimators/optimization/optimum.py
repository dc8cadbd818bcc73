"""What `optimize` gives back."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from gsmp.estimators.results.curves import Analysis, about
from gsmp.estimators.results.display import Page, Table, headline
from gsmp.estimators.results.estimates import Estimate, plus_minus
from gsmp.estimators.results.results import Result
from gsmp.estimators.statistics import jackknife


class Iterate(NamedTuple):
    """The answer after some `events`. `value` is the objective near it, from the search's own short run."""

    parameters: dict[str, float]
    value: float
    events: int


@dataclass(frozen=True, repr=False)
class Optimum(Analysis):
    """The best `parameters` found, and the `objective` there on random numbers that the search never saw.

    `result` is that last run in full. `stderr` is NaN where the algorithm cannot tell it.
    """

    parameters: dict[str, float]
    stderr: dict[str, float]
    objective: Estimate
    measure: str
    goal: str
    converged: bool
    algorithm: str
    methods: dict[str, str]
    history: list[Iterate]
    result: Result | None
    warnings: list[str]
    model: str
    seed: int
    events: int
    confidence: float

    def _page(self, most: int | None, see_all: str) -> Page:
        critical = jackknife.critical_value(self.confidence, 10**9)
        rows = [
            (name, plus_minus(x, critical * error) if math.isfinite(error) else f"{x:.5g}")
            for name, x in self.parameters.items()
            for error in [self.stderr[name]]
        ]
        how = self.algorithm
        if self.methods:
            how += " on " + ", ".join(dict.fromkeys(self.methods.values()))
        outcome = "converged" if self.converged else "stopped"
        return [
            headline(self),
            Table(("parameter", "value"), rows, f"{self.goal} {self.measure}: {self.objective} at"),
            f"{outcome} after {len(self.history) - 1:,} steps of {how}",
        ]

    def _data(self) -> dict[str, Any]:
        names = ("parameters", "stderr", "objective", "measure", "goal", "converged", "algorithm", "methods")
        return {
            **about(self),
            **{name: getattr(self, name) for name in names},
            "measures": self.result.measures if self.result else {},
            "history": [step._asdict() for step in self.history],
        }
