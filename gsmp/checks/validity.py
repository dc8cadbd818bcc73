"""Whether a gradient method can be trusted for a parameter and a measure, and if not, why."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Literal

from gsmp.checks import objections
from gsmp.checks.cover import Cover
from gsmp.checks.flow import Flow
from gsmp.checks.kinks import Kinks
from gsmp.checks.objections import Finding, Reach
from gsmp.checks.ordering import Ordering
from gsmp.checks.sites import Appearance, Node, Place, Site
from gsmp.checks.speeds import Speeds
from gsmp.checks.ties import Ties
from gsmp.checks.witness import Witness
from gsmp.degenerate import is_constant_now, with_constants
from gsmp.errors import MethodError, ModelError, unknown
from gsmp.expressions import parameters_in
from gsmp.runs import Regenerative, Terminating
from gsmp.structure import Structure

METHODS = ("ipa", "lr", "wd", "spa", "apa")
SAMPLES = "lr without speeds"  # the conditions of a method that scores only samples and branches
UNRELATED = "the measure does not depend on it"
_WHY_VALID = {
    "ipa": "all events commute, so the measure is continuous",
    "lr": "every law and probability that it moves has a score",
    SAMPLES: "every law and probability that it moves has a score",
    "wd": "every law and probability that it moves has a weak derivative",
    "spa": "every jump that it can cause has a density",
    "apa": "the path is affine in each sample while the order of events is fixed",
}


@dataclass(frozen=True)
class Verdict:
    """What can be said of one method. "refused" means that it cannot give a number at all."""

    status: Literal["valid", "approximate", "unproven", "refused"]
    reason: str
    witness: Witness | None = field(default=None, compare=False)


class Validity:
    """The static checks behind a gradient's status. Each is made when first needed, and kept.

    `fresh` says that every clock is new where the cycles of a regenerative run begin. A structure without
    a run stands for one long path.
    """

    def __init__(self, structure: Structure, fresh: bool = True) -> None:
        self.structure, self.fresh = structure, fresh
        self._steady = not isinstance(structure.run, Terminating | Regenerative)
        self._slices: dict[str, dict[Node, None]] = {}
        self._reaches: dict[tuple[str, tuple[Site, ...]], Reach] = {}
        self._findings: dict[tuple, Finding] = {}

    def verdict(self, method: str, parameter: str, measure: str) -> Verdict:
        """Judge `method` for the derivative of `measure` in `parameter`."""
        if method not in _WHY_VALID:
            raise MethodError(unknown("method", method, METHODS))
        sites = self._sites(parameter, measure)
        theory = self.structure.model.theory
        drifts = theory is not None and parameter in theory.drifting
        if (measure, sites) not in self._reaches:  # parameters at the same sites share their findings
            self._reaches[measure, sites] = Reach(self._flow, measure, sites, self._slice(measure))
        found = self._reaches[measure, sites]
        if (method, found, drifts) not in self._findings:
            self._findings[method, found, drifts] = self._judge(method, found, drifts)
        finding = self._findings[method, found, drifts]
        if finding.status in ("valid", "approximate") and (corner := self._corner(parameter, found)):
            return Verdict("unproven", corner)
        if finding.status == "valid" and method in ("wd", "apa") and (corner := self._end(parameter, found)):
            return Verdict("unproven", corner)
        return Verdict(
            finding.status, finding.reason.replace(objections.PARAMETER, repr(parameter)), finding.witness
        )

    def appearances(self, parameter: str) -> list[Appearance]:
        """Every place where `parameter` is written."""
        sites = self._sites(parameter, *self._measures_naming.get(parameter, ()))
        found = [Appearance(s.role, str(s), s.event) for s in sites if s.kind not in ("kink", "edge")]
        return list(dict.fromkeys(found))

    def commuting(self) -> frozenset[tuple[str, str]]:
        """The pairs of events, in both orders, whose order is proven never to matter to any measure.

        That includes the events that fire at the same instant as either, and where a cycle ends.
        """
        return self._ordering.commuting

    def matters(self, place: Place, measure: str) -> bool:
        """Whether `measure` can depend on what happens at `place`."""
        relevant = self._slice(measure)
        if not place.text:
            return not place.event or ("time", place.event) in relevant
        # What is not found under its text, such as code that some measures share, may matter to any.
        sites = [
            node
            for graph in (self._flow.graph, *map(self._flow.measure, self.structure.model.measures))
            for node in graph.causes
            if isinstance(node, Site) and node.kind == "jump" and Place(node.event, str(node.shown)) == place
        ]
        return not sites or any(site in relevant for site in sites)

    @cached_property
    def cover(self) -> Cover:
        return Cover(self.structure)

    def _slice(self, measure: str) -> dict[Node, None]:
        if measure not in self._slices:
            self._slices[measure] = self._flow.slice(measure)
        return self._slices[measure]

    @cached_property
    def _flow(self) -> Flow:
        return Flow(self.structure)

    @cached_property
    def _speeds(self) -> Speeds:
        return Speeds(self.structure)

    @cached_property
    def _ordering(self) -> Ordering:
        return Ordering(self._flow)

    @cached_property
    def _shiftable(self) -> Structure:
        """The structure to look for ties in. A law without width would refuse a shift in its parameters."""
        model, twin = self.structure.model, copy.copy(self.structure)
        if self._flow.degenerate:
            twin.model = with_constants(model, lambda law: is_constant_now(law, model))
        return twin

    @cached_property
    def _ties(self) -> Ties:
        return Ties(self._shiftable)

    @cached_property
    def _kinks(self) -> Kinks:
        return Kinks(self._shiftable)

    @cached_property
    def _known_corners(self) -> Mapping[str, str] | None:
        model = self.structure.model
        return model.theory.corners(model) if model.theory and model.theory.corners else None

    @cached_property
    def _measures_naming(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for measure, expr in self.structure.model.measures.items():
            for name in parameters_in(expr):
                found.setdefault(name, []).append(measure)
        return found

    def _sites(self, parameter: str, *measures: str) -> tuple[Site, ...]:
        """Where `parameter` is written, leaving out the other measures."""
        model = self.structure.model
        if parameter not in model.parameters:
            raise ModelError(unknown("parameter", parameter, model.parameters))
        for measure in measures:
            if measure not in model.measures:
                raise ModelError(unknown("measure", measure, model.measures))
        graphs = [self._flow.graph, *map(self._flow.measure, measures)]
        return tuple(site for graph in graphs for site in graph.written_at.get(parameter, ()))

    def _corner(self, parameter: str, found: Reach) -> str:
        """Why the measure may have no derivative at all, for ties that only these very values make."""
        if self._known_corners is not None:
            return self._known_corners.get(parameter, "") if found.sites else ""
        if not found.can_tie:
            return ""
        searches = [(self._ties, "two times or values tie, and moving it breaks the tie")]
        if found.moves_kink:
            searches.append(
                (self._kinks, "a min, max or abs is on its corner in a state that a path can reach")
            )
        for search, fault in searches:
            nodes = search.corners(parameter)
            if any(map(found.depends_on, nodes)):
                return f"at this very value of {parameter!r} {fault}; the measure may have no derivative here"
        theory = self.structure.model.theory
        timers = sorted(theory.timers) if theory and theory.timers.intersection(found.moved_events) else []
        if len(timers) > 1 and (missed := [name for name in timers if not self._ties.reaches(name)]):
            return f"{parameter!r} may break a tie of fixed delays: the search did not reach {missed[0]!r}"
        return ""

    def _end(self, parameter: str, found: Reach) -> str:
        """As `_corner`, for the end of a law's range. SPA sees those as it runs, and IPA has no jumps."""
        laws = [site for site in found.among(found.held) if site.role.endswith("support")]
        if not laws or self.verdict("ipa", parameter, found.measure).status == "valid":
            return ""
        if not self._ties.meets_end(parameter):
            return ""
        return (
            f"at this very value of {parameter!r} the range of {laws[0]} ends where the path jumps; "
            "the measure may have no derivative here"
        )

    def _judge(self, method: str, found: Reach, drifts: bool) -> Finding:
        if self._steady and method in ("wd", "spa", "apa"):
            return Finding("refused", "it needs a terminating or a regenerative run, not one long path")
        doubt = None
        for finding in self._objections(method, found, drifts):
            if finding.status == "refused":
                return finding
            doubt = doubt or finding
            if method in ("ipa", "spa"):  # their refusals come first, and their later checks cost most
                break
        if doubt is not None:
            return doubt
        if not found.sites:
            return Finding("valid", UNRELATED)
        if found.is_direct:
            return Finding("valid", "it moves only the rewards, and those smoothly")
        if self._steady and method in ("lr", SAMPLES):
            return Finding("approximate", "on one long path, scores older than the lag window are left out")
        return Finding("valid", _WHY_VALID[method])

    def _against_scores(self, found: Reach) -> Iterator[Finding]:
        yield from objections.against_scores(found, with_speeds=True)
        yield from self._speeds.against_scores(found)

    def _objections(self, method: str, found: Reach, drifts: bool) -> Iterator[Finding]:
        checks: dict[str, Callable[[Reach], Iterator[Finding]]] = {
            "ipa": objections.against_ipa,
            "lr": self._against_scores,
            SAMPLES: objections.against_scores,
            "wd": objections.against_weak_derivatives,
            "spa": partial(objections.against_spa, cover=self.cover),
            "apa": objections.against_apa,
        }
        yield from objections.against_all(found)
        yield from checks[method](found)
        if method == "spa":
            yield from self._ordering.against_spa(found)
        elif method == "ipa":
            if isinstance(self.structure.run, Regenerative) and not self.fresh and found.moved_events:
                yield Finding(
                    "unproven",
                    "some clocks run on from one cycle into the next, so a perturbation outlives its cycle",
                )
            yield from self._ordering.against_ipa(found)
            if self._steady:
                yield from self._ordering.against_long_path(found, drifts)
