"""Whether the order of two events can matter (the commuting condition of Glasserman 1991).

Cheap answers come first: disjoint footprints, then a proof for any state at all, then a witness among the
states near the start, and last a proof that uses invariants. A search that finds nothing proves nothing.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Container, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from gsmp.checks.domains import Uninterpretable
from gsmp.checks.exploration import Exploration, Visit, may_end_at_start, plain
from gsmp.checks.footprints import footprint, variables
from gsmp.checks.interpreter import Interpreter
from gsmp.checks.rounding import Rounding
from gsmp.checks.sites import Node
from gsmp.checks.swaps import differences, restarts
from gsmp.checks.witness import Witness, describe
from gsmp.expressions import Callback, Now, walk
from gsmp.model import Event
from gsmp.runs import Terminating
from gsmp.structure import Structure

if TYPE_CHECKING:
    from gsmp.checks.proofs import Counterexample, Prover

Pair = tuple[str, str]
_TRIAL_WORK = 60_000
_PAIRS_PER_STATE = 6


class Evidence:
    """What all pairs of events of one model share. Each part is made when first needed."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure

    @cached_property
    def exploration(self) -> Exploration:
        return Exploration(self.structure)

    @cached_property
    def rounding(self) -> Rounding:
        return Rounding(self.structure)

    @cached_property
    def prover(self) -> Prover:
        from gsmp.checks.proofs import Prover  # z3 is slow to load

        return Prover(self.structure, self.exploration, self.rounding)


class Commutation:
    """With `cuts_cycles`, an order that moves the end of a regenerative cycle counts as different."""

    def __init__(self, evidence: Evidence, cuts_cycles: bool) -> None:
        self._evidence, self._cuts_cycles = evidence, cuts_cycles
        self._structure = structure = evidence.structure
        self._events = structure.model.events
        self.footprints = {name: footprint(event, structure) for name, event in self._events.items()}
        self._proven: dict[tuple[Pair, bool], dict[Node, Counterexample | None] | None] = {}
        self._met: dict[Pair, dict[Node, Witness]] = {}
        self._sought: dict[tuple[Pair, Node], Witness] = {}

    def commute(self, first: str, second: str, relevant: Container[Node]) -> bool:
        """Whether no `relevant` node can differ between the two orders, in any reachable state."""
        pair = (first, second)
        if self.are_independent(*pair) or self._is_proven(pair, False, relevant):
            return True
        return not any(node in relevant for node in self._near(pair)) and self._is_proven(
            pair, True, relevant
        )

    def witness(self, first: str, second: str, relevant: Container[Node]) -> Witness | None:
        """Evidence against a pair for which `commute` is false, if there is any."""
        pair = (first, second)
        for node, witness in self._near(pair).items():
            if node in relevant:
                return witness
        for node, example in (self._may_differ(pair, True) or {}).items():
            if node in relevant and example is not None:
                if (pair, node) not in self._sought:
                    names = self._variables(pair)
                    visits = self._evidence.exploration.towards(example.state(names))
                    found = next(filter(None, (self._try(pair, visit).get(node) for visit in visits)), None)
                    self._sought[pair, node] = found or example.witness(names)
                return self._sought[pair, node]
        return None

    @cached_property
    def _stopping_events(self) -> set[str]:
        """The events after which a replication can stop."""
        structure, stop = self._structure, self._structure.ending
        if not isinstance(structure.run, Terminating) or stop is None:
            return set()
        if may_end_at_start(structure) or any(isinstance(part, Now | Callback) for part in walk(stop)):
            return set(self._events)
        read = variables([stop], structure)
        return {name for name, found in self.footprints.items() if read.intersection(found.writes)}

    @cached_property
    def _touched(self) -> dict[str, set[int]]:
        """For each event, the positions of those whose clocks it can start, stop or redraw."""
        return {
            name: {
                position
                for position, other in enumerate(self._events.values())
                if other is event
                or self.footprints[other.name].is_timed
                or self.footprints[other.name].clock_reads.intersection(self.footprints[name].writes)
                or restarts(other, event)
            }
            for name, event in self._events.items()
        }

    def _affected(self, pair: Sequence[str]) -> list[Event]:
        """The events whose clocks the pair can touch."""
        events = list(self._events.values())
        return [events[position] for position in sorted(self._touched[pair[0]] | self._touched[pair[1]])]

    def _variables(self, pair: Pair) -> list[str]:
        prints = [self.footprints[name] for name in pair]
        used = {name for found in prints for name in (*found.reads, *found.writes)}
        used.update(*(self.footprints[event.name].clock_reads for event in self._affected(pair)))
        ending = self._structure.ending
        used |= variables([] if ending is None else [ending], self._structure)
        return [name for name in self._structure.shapes if name in used]

    def are_independent(self, *pair: str) -> bool:
        """Whether two events commute because they touch nothing in common."""
        a, b = (self.footprints[name] for name in pair)
        if pair[0] == pair[1] and self._events[pair[0]].size == 1:
            return True
        if self._cuts_cycles or self._stopping_events.intersection(pair):
            return False
        if (shared := {*a.records} & {*b.records}) and shared & self._evidence.rounding.totals:
            return False
        affected = self._affected(pair)
        clocks = [self.footprints[event.name] for event in affected]
        return not (
            any(event.restart for event in affected)
            or any(
                c.is_timed or (c.clock_reads & {*a.writes} and c.clock_reads & {*b.writes}) for c in clocks
            )
            or {*a.writes} & {*b.clock_reads, *b.reads, *b.writes}
            or {*b.writes} & {*a.clock_reads, *a.reads}
        )

    def _is_proven(self, pair: Pair, with_invariants: bool, relevant: Container[Node]) -> bool:
        may_differ = self._may_differ(pair, with_invariants)
        return may_differ is not None and not any(node in relevant for node in may_differ)

    def _may_differ(self, pair: Pair, with_invariants: bool) -> dict[Node, Counterexample | None] | None:
        """The nodes that may differ. None if the events cannot be interpreted."""
        if (pair, with_invariants) not in self._proven:
            found, events = None, [self._events[name] for name in pair]
            if not with_invariants or self._may_differ(pair, False) is not None:
                with contextlib.suppress(Uninterpretable):
                    found = self._evidence.prover.may_differ(
                        events, self._affected(pair), self._cuts_cycles, with_invariants
                    )
            self._proven[pair, with_invariants] = found
        return self._proven[pair, with_invariants]

    def _near(self, pair: Pair) -> dict[Node, Witness]:
        """A witness for each node that differs in one of the sample states."""
        if pair not in self._met:
            exploration, found = self._evidence.exploration, self._met.setdefault(pair, {})
            visits, limit = exploration.sample(), exploration.domain.work + _TRIAL_WORK
            suspects = self._may_differ(pair, False)
            for visit in visits:
                for node, witness in self._try(pair, visit).items():
                    found.setdefault(node, witness)
                if exploration.domain.work > limit or (
                    suspects is not None and suspects.keys() <= found.keys()
                ):
                    break
        return self._met[pair]

    def _try(self, pair: Pair, visit: Visit) -> dict[Node, Witness]:
        domain, found = self._evidence.exploration.domain, {}
        due = [[clock for clock in visit.clocks if clock[0].name == name] for name in pair]
        pairs: Iterable = itertools.combinations(due[0], 2) if pair[0] == pair[1] else itertools.product(*due)
        for clocks in itertools.islice(pairs, _PAIRS_PER_STATE):
            before = Interpreter(domain, visit.state, visit.now)
            domain.round += 1
            with contextlib.suppress(Uninterpretable), domain.limited(_TRIAL_WORK):
                for difference in differences(
                    before, visit.now + 1.0, clocks, self._affected(pair), self._cuts_cycles
                ):
                    if difference.when and difference.node not in found:
                        state = {name: plain(visit.state[name]) for name in self._variables(pair)}
                        found[difference.node] = describe(
                            self._structure, state, clocks, difference, lambda x: x, True
                        )
        return found
