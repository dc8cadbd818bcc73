"""A plan with summaries, risks, lags or any kind of link, as steps whose longest path is its duration.

A link from task j to task k, of durations D, says

    start[k] >= start[j] + share * D[j] + lag - (D[k] if it holds back k's finish else 0)

where share is 1 from j's finish and 0 from its start, plus any lag in percent. A path that crosses a task
therefore counts its duration some multiple of times: 1 from start to finish, 0 from start to start, -1 from
finish to start. Each way across is a step with that weight.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from gsmp.arguments import is_number
from gsmp.errors import ModelError, at, unknown
from gsmp.models.activities.plan import Activity, Step, arcs_of, in_order, is_timed, summaries_of
from gsmp.models.tables.messages import shown

KINDS = ("FS", "SS", "FF", "SF")
_ATTRIBUTES = ("link", "lag", "lag_percent")


@dataclass(frozen=True)
class Link:
    """`wait` is the activity on the link's arc, if there is one."""

    share: float = 1.0
    to_finish: bool = False
    lag: float = 0.0
    wait: Activity | None = None

    @property
    def follows_start(self) -> bool:
        """Whether it keeps the successor from starting before the predecessor does."""
        return not self.to_finish and self.share >= 0 and self.lag >= 0

    @property
    def follows_finish(self) -> bool:
        """Whether it keeps the successor from finishing before the predecessor does."""
        return self.share >= 1 and self.lag >= 0


@dataclass(frozen=True)
class Junction:
    """Where the links of a summary meet: those to its "start" or its "finish", or those from its "end"."""

    summary: Hashable
    side: str

    def __str__(self) -> str:
        return str(self.summary)


def is_plain(graph: Any, activities: list[Activity]) -> bool:
    """Whether each activity just follows its predecessors, and has one law."""
    if summaries_of(graph) or any(activity.has_risk for activity in activities):
        return False
    return all(_link(arc, data) == Link() for arc, data in arcs_of(graph))


def linked_steps(graph: Any, activities: list[Activity]) -> list[Step]:
    """The first step is the project's start and the last its end. Steps that share a draw are neighbours."""
    network = network_of(graph, activities)
    tasks = {activity.node: activity for activity in activities if activity.arc is None}
    steps = _Steps()
    arriving: dict[Hashable, list[tuple[Link, int]]] = {node: [] for node in network}
    ends = []
    for node in in_order(network):
        leaving = [(head, link) for _, head, link in network.out_edges(node, data="link")]
        if not tasks and not leaving and not arriving[node]:
            continue  # a lone node among arcs
        is_last = not any(link.follows_finish for _, link in leaving)
        shares = [link.share for _, link in leaving] + ([1.0] if is_last else [])
        starts = [k for link, k in arriving[node] if not link.to_finish]
        finishes = [k for link, k in arriving[node] if link.to_finish]
        holds_finishes = isinstance(node, Junction) and node.side == "finish"
        if not holds_finishes and not any(link.follows_start for link, _ in arriving[node]):
            starts.append(0)  # nothing starts before the project does
        exits = steps.cross(tasks.get(node), starts, finishes, shares)
        for head, link in leaving:
            arriving[head].append((link, steps.follow(link, exits[link.share])))
        if is_last:
            ends.append(exits[1.0])
    steps.add(Step(None, tuple(dict.fromkeys(ends))))
    return steps.steps


def network_of(graph: Any, activities: Iterable[Activity] = ()) -> Any:
    """A MultiDiGraph of tasks and junctions, with a `link` on each arc."""
    import networkx

    waits = {activity.arc: activity for activity in activities if activity.arc}
    parts = summaries_of(graph)
    network = networkx.MultiDiGraph()

    def point(node: Hashable, side: str) -> Hashable:
        found = Junction(node, side) if node in parts else node
        network.add_node(found, row=graph.nodes[node].get("row"))
        return found

    def hold_back(tail: Hashable, head: Hashable, link: Link) -> None:
        if head not in parts:
            network.add_edge(tail, point(head, "start"), link=link)
            return
        side = "finish" if link.to_finish else "start"
        is_new = Junction(head, side) not in network
        network.add_edge(tail, point(head, side), link=replace(link, to_finish=False))
        for part in parts[head] if is_new else ():
            hold_back(Junction(head, side), part, Link(to_finish=link.to_finish))

    for node, summary in graph.nodes(data="part_of"):
        point(node, "end")
        if summary is not None:
            network.add_edge(point(node, "end"), point(summary, "end"), link=Link())
    for arc, data in arcs_of(graph):
        tail, head, link = *arc[:2], replace(_link(arc, data), wait=waits.get(arc))
        if link != Link(wait=link.wait) and tail not in parts and not is_timed(graph.nodes[tail]):
            raise ModelError(f"{_place(arc)}: kinds of link and lags need the activities on the nodes")
        if tail in parts and data.get("lag_percent"):
            raise ModelError(f"{_place(arc)}: a lag in percent of a summary is not modelled; give a time")
        if tail in parts and link.share == 0:
            with at(_place(arc)):
                tails = _first_tasks(graph, parts, tail)
        else:
            tails = [tail]
        for node in tails:
            hold_back(point(node, "end"), head, link)
    return network


class _Steps:
    def __init__(self) -> None:
        self.steps = [Step(None, ())]

    def add(self, step: Step) -> int:
        self.steps.append(step)
        return len(self.steps) - 1

    def join(self, before: list[int]) -> int:
        distinct = tuple(dict.fromkeys(before))
        return distinct[0] if len(distinct) == 1 else self.add(Step(None, distinct))

    def follow(self, link: Link, origin: int) -> int:
        if link.wait:
            origin = self.cross(link.wait, [origin], [], [1.0])[1.0]
        return self.add(Step(None, (origin,), lag=link.lag)) if link.lag else origin

    def cross(
        self, task: Activity | None, starts: list[int], finishes: list[int], shares: list[float]
    ) -> dict[float, int]:
        """For each share, the step that ends when so much of the task is done."""
        if task is None:
            return dict.fromkeys(shares, self.join(starts + finishes))
        entries = {0.0: self.join(starts)} | ({1.0: self.join(finishes)} if finishes else {})
        ways = {(entered, share): step for entered, step in entries.items() for share in shares}
        # The risk goes first, since the derivative in a deadline needs the last draw to be continuous.
        for is_risk in (True, False) if task.has_risk else (False,):
            for number, ((entered, share), before) in enumerate(ways.items()):
                step = Step(task, (before,), weight=share - entered, is_risk=is_risk, repeats=number > 0)
                ways[entered, share] = self.add(step)
        return {share: self.join([ways[e, share] for e in entries]) for share in dict.fromkeys(shares)}


def _place(arc: tuple[Hashable, ...]) -> str:
    return f"the link from {shown(str(arc[0]))} to {shown(str(arc[1]))}"


def _link(arc: tuple[Hashable, ...], data: Mapping[str, Any]) -> Link:
    if not any(name in data for name in _ATTRIBUTES):
        return Link()
    with at(_place(arc)):
        kind = str(data.get("link") or "FS").upper()
        if kind not in KINDS:
            raise ModelError(unknown("kind of link", kind, ()) + f"; choose from {', '.join(KINDS)}")
        share = (kind[0] == "F") + _number(data, "lag_percent") / 100
        return Link(share, kind[1] == "F", _number(data, "lag"))


def _number(data: Mapping[str, Any], name: str) -> float:
    given = data.get(name) or 0.0
    try:
        value = float(given) if isinstance(given, str) or is_number(given) else math.nan
    except ValueError:
        value = math.nan
    if not abs(value) <= 1e100:
        raise ModelError(f"{name} must be a finite number, got {shown(str(given))}")
    return value


def _first_tasks(graph: Any, parts: Mapping[Hashable, list[Hashable]], summary: Hashable) -> list[Hashable]:
    """The tasks that start when `summary` does, whatever the durations."""

    def lineage(node: Hashable) -> Iterator[Hashable]:
        while node is not None:
            yield node
            node = graph.nodes[node].get("part_of")

    def links_to(node: Hashable) -> list[tuple[Hashable, Link]]:
        return [(tail, _link((tail, node), data)) for tail, _, data in graph.in_edges(node, data=True)]

    def unlinked(node: Hashable) -> list[Hashable]:
        if graph.in_degree(node):
            return []
        return [task for part in parts[node] for task in unlinked(part)] if node in parts else [node]

    leaders = [
        part
        for part in parts[summary]
        if not any(link.follows_start and summary in lineage(tail) for tail, link in links_to(part))
    ]
    if len(leaders) == 1:
        return _first_tasks(graph, parts, leaders[0]) if leaders[0] in parts else leaders
    first = [task for part in leaders for task in unlinked(part)]
    if not first or any(link.to_finish for node in lineage(summary) for _, link in links_to(node)):
        raise ModelError(
            f"which task of the summary {shown(str(summary))} starts first depends on the durations; "
            "link from one of its tasks"
        )
    return first
