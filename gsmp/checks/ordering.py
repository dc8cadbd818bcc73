"""The conditions of the pathwise methods that concern changes in the order of events."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cached_property

from gsmp.checks.changes import Changes
from gsmp.checks.commutation import Commutation, Evidence
from gsmp.checks.cover import can_be_instant, has_hazard
from gsmp.checks.drift import independent_streams
from gsmp.checks.flow import Flow
from gsmp.checks.objections import PARAMETER, Finding, Reach
from gsmp.checks.sites import reach
from gsmp.checks.stationarity import time_dependence
from gsmp.expressions import Number
from gsmp.runs import Regenerative, Terminating
from gsmp.schedules import CHANGES

_MOST_PROOFS = 21  # for `commuting`, which only saves work and so must not cost more than it saves


class Ordering:
    """Combines a builder's theory, or else the proofs for pairs of events, with the kind of run."""

    def __init__(self, flow: Flow) -> None:
        self._flow, self._structure, self._model = flow, flow.structure, flow.structure.model
        self._theory = self._model.theory and self._model.theory.with_measures_of(self._model)
        evidence, self._changes = Evidence(self._structure), Changes(self._structure)
        self._on_path = Commutation(evidence, cuts_cycles=False)
        # SPA treats each cycle as a replication, so there the regeneration acts as a stop.
        has_cycles = isinstance(self._structure.run, Regenerative)
        self._in_units = Commutation(evidence, cuts_cycles=True) if has_cycles else self._on_path

    @cached_property
    def commuting(self) -> frozenset[tuple[str, str]]:
        model, structure = self._model, self._structure
        pairs = list(itertools.combinations_with_replacement(model.events, 2))
        if model.has_changes:
            measured = self._flow.slice(*model.measures)
            spoiled = {name for pair in pairs if self._changes.against(pair, measured) for name in pair}
            if spoiled:  # to pass any event without a hazard may be to pass a change too
                rigid = set(self._coinciding[CHANGES])
                pairs = [p for p in pairs if not (rigid.intersection(p) and spoiled.issuperset({*p} - rigid))]
        if model.theory is not None:
            has_ending = structure.ending is not None or structure.ending_on is not None
            if has_ending or not all(map(self._commutes_in_theory, model.measures)):
                return frozenset()
        else:
            relevant = self._flow.slice(*model.measures)
            alone = {frozenset(pair) for pair in pairs if self._in_units.are_independent(*pair)}
            if len(pairs) - len(alone) <= _MOST_PROOFS:
                alone = {frozenset(pair) for pair in pairs if self._in_units.commute(*pair, relevant)}
            pairs = [
                pair
                for pair in pairs
                if all(frozenset((c, b)) in alone for a, b in (pair, pair[::-1]) for c in self._coinciding[a])
            ]
        return frozenset([*pairs, *(pair[::-1] for pair in pairs)])

    def against_ipa(self, found: Reach) -> Iterator[Finding]:
        for event in found.moved_events:
            if what := self._cut_by_horizon(event, found):
                yield Finding(
                    "unproven", f"{what} jumps when {PARAMETER} moves event {event!r} across the horizon"
                )
        stops = isinstance(self._structure.run, Terminating) and self._structure.ending is not None
        yield from self._against_swaps(found, list(self._model.events), self._on_path, stops, "")

    def against_spa(self, found: Reach) -> Iterator[Finding]:
        hazardless = [name for name, event in self._model.events.items() if not has_hazard(event.clock)]
        for event in found.moved_events:
            if event in hazardless and (what := self._cut_by_horizon(event, found)):
                yield Finding(
                    "unproven",
                    f"{what} jumps when {PARAMETER} moves event {event!r} across the horizon, "
                    "and its clock has no hazard",
                )
        stops = self._structure.ending is not None or self._structure.ending_on is not None
        yield from self._against_swaps(
            found, hazardless, self._in_units, stops, "neither clock has a hazard, and "
        )

    def against_long_path(self, found: Reach, drifts: bool) -> Iterator[Finding]:
        """Derivatives of times must stay within a bounded distance of each other."""
        moved = reach(found.carries, found.everywhere)
        events = [name for name in self._model.events if ("time", name) in moved]
        if events and self._absolute_time:
            yield Finding("unproven", self._absolute_time)
        if events and self._model.theory is None and len(self._streams) > 1:
            drifts = any(group.intersection(events) for group in self._streams)
        if self._model.has_changes and self._model.theory is not None:  # the schedules are one more stream
            is_source = [isinstance(self._model.events[name].when, Number) for name in events]
            drifts = drifts or any(is_source) or any(map(self._changes.paces, events))
        if drifts:
            yield Finding(
                "unproven",
                f"{PARAMETER} shifts one of several independent streams of events against the others, "
                "so derivatives grow without bound along one long path",
            )

    @cached_property
    def _coinciding(self) -> dict[str, list[str]]:
        """The events that can fire at the same instant as each one. To pass it is to pass them all."""
        events = self._model.events
        hazardless = [name for name, event in events.items() if not has_hazard(event.clock)]
        instant = [name for name in hazardless if can_be_instant(events[name], self._model)]
        return {name: hazardless if name in hazardless else [name, *instant] for name in events}

    @cached_property
    def _streams(self) -> list[set[str]]:
        return independent_streams(self._model)

    @cached_property
    def _absolute_time(self) -> str:
        return time_dependence(self._structure)

    def _commutes_in_theory(self, measure: str) -> bool:
        theory = self._theory
        return theory.commutes and measure in theory.measures and measure not in theory.jumpy

    def _against_swaps(
        self, found: Reach, events: list[str], proofs: Commutation, stops: bool, preface: str
    ) -> Iterator[Finding]:
        moved, theory, measure = set(found.moved_events), self._theory, found.measure
        pairs = [
            pair
            for pair in itertools.combinations_with_replacement(
                [name for name in events if ("time", name) in found.relevant], 2
            )
            if moved.intersection(pair) and (pair[0] != pair[1] or self._model.events[pair[0]].size > 1)
        ]
        for pair in pairs:
            if reason := self._changes.against(pair, found.relevant):
                yield Finding("unproven", preface + reason)
        if pairs and theory is not None:
            if not theory.commutes:
                yield Finding("unproven", preface + theory.reason)
            elif measure in theory.jumpy:
                yield Finding("unproven", f"{preface}measure {measure!r} jumps when two events change places")
            if not theory.commutes or measure in theory.jumpy or (measure in theory.measures and not stops):
                return
        for first, second in pairs:
            if not proofs.commute(first, second, found.relevant):
                witness = proofs.witness(first, second, found.relevant)
                doubt = f"the order of {first!r} and {second!r} could not be shown not to matter"
                yield Finding("unproven", preface + str(witness or doubt), witness)

    def _cut_by_horizon(self, event: str, found: Reach) -> str:
        """The part of the measure that tells whether `event` fired just before the horizon or after."""
        run = self._structure.run
        if not isinstance(run, Terminating) or run.horizon is None:
            return ""
        footprint = self._on_path.footprints[event]
        tallies = [("count", event)]
        tallies += [(kind, name) for name in footprint.records for kind in ("count", "total")]
        tallies += [("final", name) for name in footprint.writes]
        read = {node for causes in self._flow.measure(found.measure).causes.values() for node in causes}
        return next((f"`{kind}({name})`" for kind, name in tallies if (kind, name) in read), "")
