"""What a builder of models knows from theory, where a proof over its index tables is out of reach."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from gsmp.expressions import Expr
from gsmp.model import Model


@dataclass(frozen=True)
class Theory:
    """Facts that stand in for the search for events that do not commute.

    If `commutes`, any two active events can fire in either order with the same outcome, up to a
    relabelling of identical servers, and neither cancels, restarts or pauses the other. That covers the
    state, and the builder's own `measures` apart from those in `jumpy`. Otherwise `reason` names the
    feature that breaks it. All else (horizons, branches, supports, comparisons) is still checked.
    """

    commutes: bool
    reason: str
    measures: frozenset[str] = frozenset()
    jumpy: frozenset[str] = frozenset()
    # Parameters whose perturbations do not die out along one long path: those of one source among several.
    drifting: frozenset[str] = frozenset()
    # The parameters in which there is no derivative at the model's present values, each with the reason.
    # Without it, ties are looked for on a few sample paths.
    corners: Callable[[Model], Mapping[str, str]] | None = None
    # In place of `measures` and `jumpy`, a test that serves for any measure, whenever it is declared.
    is_continuous: Callable[[Expr], bool] | None = None
    # Events whose times can tie. The search for ties shows nothing unless it gets as far as each.
    timers: frozenset[str] = frozenset()

    def with_measures_of(self, model: Model) -> Theory:
        if self.is_continuous is None:
            return self
        jumpy = frozenset(name for name, expr in model.measures.items() if not self.is_continuous(expr))
        return replace(self, measures=frozenset(model.measures), jumpy=jumpy)
