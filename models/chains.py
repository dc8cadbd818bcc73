"""A Markov chain's laws, and the checks of them that hold at any one value of the parameters."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gsmp.errors import ModelError
from gsmp.expressions import Expr, Number
from gsmp.model import Model, at
from gsmp.runs import Regenerative, Run, Terminating
from gsmp.static import Gradient, differentiate, evaluate
from gsmp.structure import PROBABILITY_SLACK

Row: TypeAlias = dict[int, Expr]  # by the position of a state
_POWER_ITERATIONS = 200


def finite_value(entry: Expr, model: Model) -> float:
    """The value of one entry."""
    if not math.isfinite(value := evaluate(entry, model)):
        raise ModelError(f"must be a finite number, got {value}")
    return value


@dataclass
class Chain:
    labels: list[Hashable]
    rows: list[Row]
    initial: Row
    stopping: set[int] | None = None  # if nothing but these states ends a replication
    regeneration_state: int | None = None  # where cycles end

    def preflight(self, model: Model, run: Run) -> list[str]:
        """Check again before a run, as the parameters may have new values."""
        self.check_laws(model)
        self.check_ending(model, run)
        return []

    def check_laws(self, model: Model) -> None:
        """Refuse a row that is not a law, here or for nearby parameters."""
        nearby = [_moved(model, share) for share in (0.01, -0.01)]
        places = [f"transitions from state {label!r}" for label in self.labels]
        for place, row in zip([*places, "initial"], [*self.rows, self.initial], strict=True):
            with at(place):
                self._check_law(row, model)
                if not all(isinstance(p, Number) for p in row.values()):
                    _check_sum_stays(row, model, nearby)

    def check_ending(self, model: Model, run: Run) -> None:
        """Refuse a run that might never end, or a long run with more than one closed class."""
        if not isinstance(run, Terminating):
            closed = self._only_closed_class(self._graph(model))
            if isinstance(run, Regenerative) and str(run.when) == "returned":
                self._check_regeneration(closed)
        elif self.stopping is not None and run.horizon is None and str(run.stop) == "stopped":
            for closed in _closed_classes(self._graph(model)):
                if not closed & self.stopping:
                    raise ModelError(
                        f"stop: the chain can reach state {self.labels[min(closed)]!r}, from which it never "
                        "stops; add that state to `stop`, or give `steps`"
                    )

    def most_visited(self, model: Model) -> int:
        """A recurrent state that is visited often, so that cycles are short."""
        import networkx

        graph = self._graph(model)
        states = sorted(self._only_closed_class(graph))
        backward = networkx.to_scipy_sparse_array(graph, states).T.tocsr()
        law = np.ones(len(states))
        for _ in range(_POWER_ITERATIONS):
            law = (law + backward @ law) / 2  # the lazy chain converges even if this one is periodic
        return states[int(law.argmax())]

    def _check_law(self, row: Row, model: Model) -> None:
        total = 0.0
        for k, entry in row.items():
            if not (p := evaluate(entry, model)) >= -PROBABILITY_SLACK:
                raise ModelError(f"entry {self.labels[k]!r}: a probability must not be negative, got {p:g}")
            total += p
        if not abs(total - 1) <= PROBABILITY_SLACK:
            raise ModelError(f"probabilities sum to {total:.9g}, not 1")

    def _check_regeneration(self, closed: set[int]) -> None:
        if (state := self.regeneration_state) is not None and state not in closed:
            raise ModelError(
                f"regenerate: the chain does not keep returning to state {self.labels[state]!r}; "
                f"it does to state {self.labels[min(closed)]!r}"
            )

    def _only_closed_class(self, graph: Any) -> set[int]:
        first, *others = _closed_classes(graph)
        if others:
            one, other = (self.labels[min(states)] for states in (first, others[0]))
            raise ModelError(
                f"the chain has no single long-run mean, as it can settle with state {one!r} or with state "
                f"{other!r} and never pass between them; give `steps` or `stop`"
            )
        return first

    def _graph(self, model: Model) -> Any:
        """The transitions that a path can make."""
        import networkx

        graph = networkx.DiGraph()
        pending = [k for k, p in self.initial.items() if evaluate(p, model) > 0]
        graph.add_nodes_from(pending)
        while pending:
            origin = pending.pop()
            for target, entry in () if origin in (self.stopping or ()) else self.rows[origin].items():
                if (p := evaluate(entry, model)) > 0:
                    if target not in graph:
                        pending.append(target)
                    graph.add_edge(origin, target, weight=float(p))
        return graph


def _closed_classes(graph: Any) -> list[set[int]]:
    import networkx

    return sorted(networkx.attracting_components(graph), key=min)


def _moved(model: Model, share: float) -> Model:
    """`model` with each parameter moved by a different amount, so that the moves do not cancel."""
    return model.with_values(
        {
            name: value + share * (abs(value) or 1.0) * (1 + math.sqrt(2) * k % 1)
            for k, (name, value) in enumerate(model.parameters.items())
        }
    )


def _check_sum_stays(row: Row, model: Model, nearby: list[Model]) -> None:
    advice = "; write one of them as 1 less the others"
    slopes: Gradient = {}
    sizes: Gradient = {}
    for entry in row.values():
        for name, slope in differentiate(entry, model)[1].items():
            slopes[name] = slopes.get(name, 0.0) + slope
            sizes[name] = sizes.get(name, 0.0) + abs(slope)
    for name, slope in slopes.items():
        if abs(slope) > PROBABILITY_SLACK * sizes[name] + 1e-12:
            raise ModelError(
                f"the sum of the probabilities changes with {name!r}, at rate {slope:.6g}{advice}"
            )
    for other in nearby:
        try:
            total = sum(evaluate(entry, other) for entry in row.values())
        except ModelError:  # the move has left the parameters' range
            continue
        if abs(total - 1) > 2 * PROBABILITY_SLACK:
            raise ModelError(f"the probabilities sum to 1 only at these values of the parameters{advice}")
