"""Each method's conditions, as far as they can be read off the dependency graph."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from gsmp.checks.corners import KINKED
from gsmp.checks.cover import Cover, has_hazard
from gsmp.checks.flow import Flow
from gsmp.checks.sites import Node, Site, reach
from gsmp.checks.witness import Witness
from gsmp.expressions import COMPARISONS, Functional, Op, key
from gsmp.runs import warmup_of

PARAMETER = "\0parameter\0"  # a placeholder, as many parameters share one finding
_REWARDS = ("measure", "record")


@dataclass(frozen=True)
class Finding:
    """A verdict for any of the parameters that are written at the same sites."""

    status: Literal["valid", "approximate", "unproven", "refused"]
    reason: str
    witness: Witness | None = None


class Reach:
    """All that a parameter written at `sites` moves, among the nodes that a measure depends on."""

    def __init__(self, flow: Flow, measure: str, sites: Iterable[Site], relevant: dict[Node, None]) -> None:
        self.structure, self.measure, self.relevant = flow.structure, measure, relevant
        self.carries = [flow.graph.carries, flow.measure(measure).carries]
        self.degenerate = flow.degenerate
        self.everywhere = list(sites)
        self.sites = [site for site in self.everywhere if site in relevant]

    @cached_property
    def on_path(self) -> dict[Node, None]:
        """What moves while every uniform is held fixed."""
        return reach(self.carries, self.sites)

    @cached_property
    def held(self) -> dict[Node, None]:
        """What moves while every sample is held fixed."""
        return reach(self.carries, self.sites, _is_sampled)

    @cached_property
    def moved_events(self) -> list[str]:
        names = self.structure.model.events
        return [name for name in names if ("time", name) in self.on_path and ("time", name) in self.relevant]

    @property
    def is_direct(self) -> bool:
        """Whether it changes nothing but the size of rewards."""
        return all(site.kind in ("value", "curve", "factor") for site in self.among(self.held))

    @cached_property
    def can_tie(self) -> bool:
        """Whether it moves a clock with no hazard, or something that min, max or abs is taken of."""
        events = self.structure.model.events
        if self.degenerate.intersection(self.among(self.on_path)):
            return True
        if any(_is_derived_end(site) for site in self.among(self.on_path)):
            return True  # a bound may meet an end of the support in some state
        if all(site.kind == "chance" or (site.family and site.family.kind != "fixed") for site in self.sites):
            return False  # it moves only samples from densities, which tie with probability 0
        return self.moves_kink or any(not has_hazard(events[name].clock) for name in self.moved_events)

    @cached_property
    def moves_kink(self) -> bool:
        """Whether it moves an operand of min, max, abs or sqrt, or the values behind a percentile."""
        curves = [site.shown for site in self.among(self.on_path) if site.kind == "curve"]
        return any(isinstance(curve, Functional) or getattr(curve, "name", "") in KINKED for curve in curves)

    def depends_on(self, node: Node) -> bool:
        """Whether the measure can change with a node at which a search has found a corner."""
        return node == ("measure", self.measure) or node in self.relevant or node in self._comparisons

    @cached_property
    def _comparisons(self) -> set[Node]:
        jumps = [site.shown for site in self.among(self.on_path) if site.kind == "jump"]
        return {("comparison", key(expr)) for expr in jumps if isinstance(expr, Op)}

    def among(self, nodes: Iterable[Node]) -> list[Site]:
        """The sites in `nodes` that matter to the measure."""
        return [node for node in nodes if isinstance(node, Site) and node in self.relevant]


def against_all(found: Reach) -> Iterator[Finding]:
    for site in found.among(found.held):
        if site.family and site.family.whole[site.position]:
            yield _refused(f"{PARAMETER} moves {_argument(site)}, which must be a whole number")
    for site in found.sites:
        if site.kind == "kink":
            yield _unproven(f"{site} has a corner or a jump at this very value of {PARAMETER}")
    external = [name for name, event in found.structure.model.events.items() if event.clock is None]
    if external and found.everywhere and not all(site.role in _REWARDS for site in found.everywhere):
        yield _unproven(
            f"event {external[0]!r} is external, so how it responds to {PARAMETER} cannot be known"
        )


def against_ipa(found: Reach) -> Iterator[Finding]:
    for site in found.among(found.on_path):
        if site.kind == "chance" or (site.family and site.family.kind == "discrete"):
            yield _unproven(f"{PARAMETER} moves a probability, {site}, so the path jumps")
        elif site.kind == "jump":
            yield _unproven(f"{PARAMETER} moves {_step(site)}, so the path jumps")
    yield from _against_paths(found)


def against_scores(found: Reach, with_speeds: bool = False) -> Iterator[Finding]:
    yield from _against_held(found, with_speeds)
    for site in found.among(found.held):
        if site.family and not site.family.has_score[site.position] and not _is_plain_value(site):
            what = "a fixed delay" if site.family.kind == "fixed" else "the support"
            yield _refused(f"{PARAMETER} moves {what} of {site}, so there is no score")
        elif site.kind == "edge":
            yield _unproven(
                f"{PARAMETER} moves {site} from the end of its range, to outcomes that are never seen"
            )


def against_weak_derivatives(found: Reach) -> Iterator[Finding]:
    yield from _against_held(found)
    for site in found.among(found.held):
        if site.family and not site.family.has_weak[site.position] and not _is_plain_value(site):
            yield _refused(f"{PARAMETER} moves {_argument(site)}, for which no weak derivative is known")
    yield from _against_constants(found, found.held)


def against_spa(found: Reach, cover: Cover) -> Iterator[Finding]:
    if found.moved_events or any(site.kind == "jump" for site in found.among(found.on_path)):
        yield from _against_constants(found, found.relevant)
    for site in found.among(found.on_path):
        if site.kind == "jump" and (fault := cover.fault(site)):
            yield _unproven(f"{PARAMETER} moves {_step(site)}, {fault}")
    yield from _against_paths(found)


def against_apa(found: Reach) -> Iterator[Finding]:
    yield from _against_constants(found, found.held)
    if found.moved_events and warmup_of(found.structure.run) and found.structure.ending is not None:
        yield _unproven(f"{PARAMETER} may move the stop across the end of the warm-up")
    held = found.among(found.held)
    for site in held:
        if site.kind in ("speed", "jump") or site.role in ("effect", "initial state", "guard"):
            yield _refused(
                f"{PARAMETER} moves {site}, and APA covers only the parameters of laws and branches"
            )
        elif site.family and site.family.kind == "fixed":
            yield _refused(f"{PARAMETER} moves {site}, which has no density")
        elif site.kind == "edge":
            yield _unproven(
                f"{PARAMETER} moves {site} from the end of its range, to outcomes that are never seen"
            )
        elif site.kind == "callback":
            yield _unseen(site)
    laws = [site for site in held if site.family and site.family.kind == "continuous"]
    sampled = reach(found.carries, (node for site in laws for node in found.carries[0][site]))
    for site in found.among(sampled):
        bends = site.kind == "curve" or (site.kind == "factor" and site.partner in sampled)
        if site.kind == "callback":
            yield _unseen(site)
        elif site.kind in ("jump", "argument", "chance", "speed"):
            yield _unproven(f"{site} depends on the samples of the laws that {PARAMETER} moves")
        elif bends and not site.is_outcome:
            yield _unproven(f"{site} is not affine in the samples of the laws that {PARAMETER} moves")


def _against_constants(found: Reach, nodes: Iterable[Node]) -> Iterator[Finding]:
    """What stops the methods that take each continuous law among `nodes` to have a density."""
    for site in found.among(nodes) if found.degenerate else ():
        if site in found.degenerate:
            yield _unproven(
                f"{site} may have no spread, and so no density; write a constant as deterministic()"
            )


def _against_paths(found: Reach) -> Iterator[Finding]:
    """What stops both methods that hold every uniform fixed."""
    for site in found.among(found.on_path):
        if site.kind == "edge" and site.role == "speed":
            yield _unproven(f"{PARAMETER} moves {site} away from 0, where the clock stands still")
        elif site.kind == "callback":
            yield _unseen(site)


def _against_held(found: Reach, with_speeds: bool = False) -> Iterator[Finding]:
    """What stops the methods that hold every sample fixed, and with it the order of events."""
    for site in found.among(found.held):
        if site.kind == "speed" and not with_speeds:
            yield _refused(f"{PARAMETER} moves {site}, which is no law's argument")
        elif site.kind == "jump":
            yield _refused(f"{PARAMETER} moves {_step(site)}, which is no law's argument")
        elif site.kind == "callback":
            yield _unseen(site)


def _is_sampled(node: Node) -> bool:
    """Whether what `node` moves is a sample, or the time that a sample takes."""
    return isinstance(node, Site) and (
        node.kind == "speed" or (node.kind == "argument" and not _is_plain_value(node))
    )


def _is_derived_end(site: Site) -> bool:
    return site.family is not None and site.family.base is not None and site.role.endswith("support")


def _is_plain_value(site: Site) -> bool:
    """A deterministic draw is just its argument."""
    return site.family is not None and site.family.kind == "fixed" and site.role == "draw"


def _argument(site: Site) -> str:
    assert site.family is not None
    return f"the argument {site.family.arguments[site.position]!r} of {site}"


def _step(site: Site) -> str:
    return f"the {'comparison' if getattr(site.shown, 'name', '') in COMPARISONS else 'step in'} {site}"


def _unseen(site: Site) -> Finding:
    return _unproven(
        f"{site.where} calls a Python function, whose use of the values that {PARAMETER} moves is unknown"
    )


def _unproven(reason: str) -> Finding:
    return Finding("unproven", reason)


def _refused(reason: str) -> Finding:
    return Finding("refused", reason)
