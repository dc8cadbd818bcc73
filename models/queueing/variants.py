"""A network's model for one purpose. Its jobs carry only the fields that the run and the measures need.

All variants have the same events and clocks, and so take the same paths on the same seed.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from gsmp import joblog
from gsmp.errors import ModelError
from gsmp.expressions import Expr, Number, walk
from gsmp.model import Model
from gsmp.models.queueing.events import Events
from gsmp.models.queueing.measures import Measures
from gsmp.models.queueing.moves import Moves
from gsmp.models.queueing.needs import TIMES, Needs, names_of
from gsmp.models.queueing.places import Places
from gsmp.models.queueing.stations import Network
from gsmp.models.queueing.theory import with_own_times
from gsmp.rewriting import with_parts
from gsmp.runs import Run, Terminating
from gsmp.structure import MAX_DEPTH

_AS_RELEASED = (
    "the checkpoint was made by an earlier version, so the run went on with its measures: wait and "
    "sojourn by Little's law, which is too large over a short horizon; a station's loss and abandonment as "
    "shares of those who left; a class's throughput with those who gave up; and late with no tolerance for "
    "rounding. For today's measures, start afresh"
)
_ALTERED = (
    "the effects of the network's events were changed, so wait and sojourn come from Little's law, "
    "which makes them too large over a short horizon"
)


@dataclass(frozen=True)
class Variant:
    model: Model
    places: Places
    measures: Measures
    events: tuple[str, ...]  # the network's own


class Variants:
    """Declares the plainest variant in `model`, and later grafts others onto what that has become."""

    def __init__(self, model: Model, network: Network) -> None:
        self._network, self._blank = network, model.with_values()
        self._blank.meter = None
        self._built: dict[tuple[Needs, frozenset[str]], Variant] = {}
        self.plain = self._declare(model, Needs())
        self._declared, self._own_effects = _names(model), self._effects(model)

    def fitted(self, model: Model, run: Run | None) -> Model:
        measures = self._measures(model, run)
        needs = Needs(self._records(measures))
        if not needs.records and (self._is_altered(model) or not isinstance(run, Terminating)):
            return model
        if self._is_altered(model):
            twin = _finished(model)
            twin.notes.append(_ALTERED)
            return twin
        twin = (
            self._grafted(model, self._variant(model, needs), measures) if needs.records else _finished(model)
        )
        twin.omits_empty = True
        return twin

    def logged(self, model: Model, run: Run) -> joblog.Logged:
        if self._is_altered(model):
            raise ModelError(
                "the effects of the network's events were changed, so its jobs cannot be followed"
            )
        measures = self._measures(model, run)  # time stamps decide where cycles end, so they stay
        variant = self._variant(model, Needs(self._records(measures), log=True))
        twin, network = self._grafted(model, variant, measures), self._network
        twin.bookkeeping |= variant.model.bookkeeping
        stations = [station.name for station in network.stations]
        return joblog.Logged(twin, stations, network.classes, variant.places.initial_marks())

    def released(self, model: Model) -> Model:
        variant = self._variant(model, Needs(as_released=True))
        twin = self._grafted(model, variant, self._replaced(model, variant.measures.all))
        twin.notes.append(_AS_RELEASED)
        twin.theory = model.theory
        return twin

    def _measures(self, model: Model, run: Run | None) -> dict[str, Expr]:
        """Little's law is exact in the long run, and for a replication that ends empty."""
        is_cut_short = isinstance(run, Terminating) and (
            run.horizon is not None or not (run.stop is None or is_empty(run.stop, model))
        )
        # The state does not say which classes are paused at the end of a shift.
        if is_cut_short or any(station.pauses for station in self._network.stations):
            return self._replaced(model, self.plain.measures.of_records)
        return model.measures

    def _replaced(self, model: Model, others: Mapping[str, Expr]) -> dict[str, Expr]:
        """The model's measures with `others` for the network's of those names, in the user's measures too."""
        swaps = {id(self.plain.measures.all[name]): other for name, other in others.items()}

        def swapped(expr: Expr, depth: int = 0) -> Expr:
            if id(expr) in swaps or depth > MAX_DEPTH or not expr.children:  # too deep is refused later
                return swaps.get(id(expr), expr)
            return with_parts(expr, lambda part: swapped(part, depth + 1))

        return {
            name: swapped(expr) if any(id(part) in swaps for part in walk(expr)) else expr
            for name, expr in model.measures.items()
        }

    def _records(self, measures: Mapping[str, Expr]) -> frozenset[str]:
        sources = {getattr(part, "source", "") for expr in measures.values() for part in walk(expr)}
        return frozenset(name for time in TIMES for name in names_of(time) & sources)

    def _effects(self, model: Model) -> list[object]:
        return [getattr(model.events.get(name), "do", None) for name in self.plain.events]

    def _is_altered(self, model: Model) -> bool:
        return any(now is not own for now, own in zip(self._effects(model), self._own_effects, strict=True))

    def _variant(self, model: Model, needs: Needs) -> Variant:
        taken = _names(model) - self._declared
        if (needs, taken) not in self._built:
            scratch = self._blank.with_values()
            scratch.constants |= dict.fromkeys(taken, 0)  # so that new state avoids the user's names
            self._built[needs, taken] = self._declare(scratch, needs)
        return self._built[needs, taken]

    def _declare(self, model: Model, needs: Needs) -> Variant:
        before = set(model.events)
        moves = Moves(places := Places(model, self._network, needs))
        Events(moves).declare()
        return Variant(
            model, places, Measures(places), tuple(name for name in model.events if name not in before)
        )

    def _grafted(self, model: Model, variant: Variant, measures: dict[str, Expr]) -> Model:
        """`model`, with its present values and additions, and the variant's state and effects."""
        twin, built = _finished(model), variant.model
        twin.measures = dict(measures)
        twin.tables = built.tables | {k: v for k, v in model.tables.items() if k not in self._declared}
        twin.initial = built.initial | model.initial
        for name in variant.events:
            twin.events[name] = replace(model.events[name], do=built.events[name].do)
        if built.after_changes:
            twin.after_changes, twin.awaits_change = (), Number(0)
            twin.follow_schedules(built.after_changes, built.awaits_change)
        twin.theory = model.theory and with_own_times(model.theory, self._network)
        return twin


def is_empty(condition: object, model: Model) -> bool:
    """Whether a run's condition is that the network is empty."""
    return (
        condition.strip() == "empty" if isinstance(condition, str) else condition is model.conditions["empty"]
    )


def _finished(model: Model) -> Model:
    twin = model.with_values()
    twin.fitted = twin.logged = twin.released = None
    return twin


def _names(model: Model) -> frozenset[str]:
    return frozenset([*model.parameters, *model.constants, *model.tables, *model.initial])
