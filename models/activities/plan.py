"""An activity network as a list of steps in topological order, whichever way its graph was drawn."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from gsmp.errors import ModelError, unknown
from gsmp.models.tables.messages import listed, shown

ESTIMATES = ("optimistic", "most_likely", "pessimistic")
RISK = ("risk_probability", "risk_impact")
MAX_ACTIVITIES = 200_000
MAX_DEPTH = 100  # of summaries within summaries


@dataclass(frozen=True)
class Activity:
    id: str
    attributes: Mapping[str, Any]
    node: Hashable | None = None
    arc: tuple[Hashable, ...] | None = None  # with its key, in a multigraph

    @property
    def place(self) -> str:
        row = self.attributes.get("row")
        return f"activity {shown(self.id)}" + (f" (row {row})" if isinstance(row, int) else "")

    @property
    def has_risk(self) -> bool:
        return any(self.attributes.get(name) for name in RISK)


@dataclass(frozen=True)
class Step:
    """An activity, or with none a point where paths meet. It waits for the steps numbered `before`.

    It takes `weight` times the activity's duration, or its risk's, plus `lag`. If it `repeats`, it has the
    same draw as the previous step.
    """

    activity: Activity | None
    before: tuple[int, ...]
    weight: float = 1.0
    lag: float = 0.0
    is_risk: bool = False
    repeats: bool = False


def activities_of(graph: Any) -> list[Activity]:
    """The nodes and arcs that have a duration, in the graph's own order."""
    import networkx

    if not isinstance(graph, networkx.DiGraph):
        raise ModelError(f"an activity network must be a DiGraph or MultiDiGraph, got {type(graph).__name__}")
    summaries = summaries_of(graph)
    nodes = [Activity(str(n), data, node=n) for n, data in graph.nodes(data=True) if n not in summaries]
    on_nodes = any(is_timed(node.attributes) for node in nodes)
    found = nodes if on_nodes else []
    found += [_on_arc(graph, arc, data) for arc, data in arcs_of(graph) if not on_nodes or is_timed(data)]
    untimed = [activity.place for activity in found if not is_timed(activity.attributes)]
    if len(untimed) == len(found):
        raise ModelError(f"no node or arc has a `duration`, or the estimates {', '.join(ESTIMATES)}")
    if untimed:
        raise ModelError(f"no duration for {listed(untimed)}; give 0 for a milestone or a dummy")
    if len(found) > MAX_ACTIVITIES:
        raise ModelError(f"there are {len(found):,} activities, and the limit is {MAX_ACTIVITIES:,}")
    seen: dict[str, Activity] = {}
    for activity in found:
        if not activity.id:
            raise ModelError("an activity's id is empty")
        if seen.setdefault(activity.id, activity) is not activity:
            raise ModelError(f"two activities have the id {shown(activity.id)}")
    return found


def summaries_of(graph: Any) -> dict[Hashable, list[Hashable]]:
    """The nodes that others are `part_of`, each with those parts."""
    parts: dict[Hashable, list[Hashable]] = {}
    for node, summary in graph.nodes(data="part_of"):
        if summary is not None:
            if summary not in graph:
                raise ModelError(f"activity {shown(str(node))}: {unknown('summary', str(summary), ())}")
            parts.setdefault(summary, []).append(node)
    for summary in parts:
        if is_timed(graph.nodes[summary]):
            raise ModelError(
                f"the summary {shown(str(summary))} lasts as long as its parts; give no duration"
            )
        above, depth = summary, 0
        while (above := graph.nodes[above].get("part_of")) is not None:
            if (depth := depth + 1) > MAX_DEPTH:
                raise ModelError(f"{shown(str(summary))} is part of itself, or over {MAX_DEPTH} levels deep")
    return parts


def steps_of(graph: Any, activities: list[Activity]) -> list[Step]:
    """The first step is the project's start and the last its end. Every step but the first waits for some."""
    by_place = {(activity.node, activity.arc): activity for activity in activities}
    steps = [Step(None, ())]
    reached: dict[Hashable, list[int]] = {node: [] for node in graph}
    ends: list[int] = []

    def add(activity: Activity | None, before: list[int]) -> list[int]:
        steps.append(Step(activity, tuple(dict.fromkeys(before))))
        return [len(steps) - 1]

    for node in in_order(graph):
        done, leaving = reached[node] or [0], list(arcs_of(graph, [node]))
        activity = by_place.get((node, None))
        if activity or (len(done) > 1 and len(leaving) > 1):
            done = add(activity, done)
        for arc, _ in leaving:
            activity = by_place.get((None, arc))
            reached[arc[1]] += add(activity, done) if activity else done
        if not leaving and done != [0]:  # a lone node among arcs is no path of length 0
            ends += done
    add(None, ends)
    return steps


def in_order(graph: Any) -> list[Hashable]:
    """The nodes in topological order. A cycle is an error that names it."""
    import networkx

    try:
        return list(networkx.topological_sort(graph))
    except networkx.NetworkXUnfeasible:
        pass
    # Searching from every node in turn, as find_cycle would, takes quadratic time.
    cyclic = (part for part in networkx.strongly_connected_components(graph) if len(part) > 1)
    component = list(networkx.nodes_with_selfloops(graph))[:1] or next(cyclic)
    first = next(node for node in graph if node in component)
    names = []
    for arc in networkx.find_cycle(graph.subgraph(component), first):
        row = graph.nodes[arc[0]].get("row", graph.edges[arc].get("row"))
        names.append(shown(str(arc[0])) + (f" (row {row})" if isinstance(row, int) else ""))
    shortened = names if len(names) <= 12 else [*names[:11], f"{len(names) - 11:,} more"]
    raise ModelError(f"there is a cycle, so none of these can start: {' -> '.join([*shortened, names[0]])}")


def arcs_of(graph: Any, nodes: Any = None) -> Iterator[tuple[tuple[Hashable, ...], Mapping[str, Any]]]:
    keys = {"keys": True} if graph.is_multigraph() else {}
    for *arc, data in graph.out_edges(nodes, data=True, **keys):
        yield tuple(arc), data


def _on_arc(graph: Any, arc: tuple[Hashable, ...], data: Mapping[str, Any]) -> Activity:
    tail, head, *key = arc
    if data.get("id") is not None:
        name = str(data["id"])
    elif key and isinstance(key[0], str):
        name = key[0]
    else:
        name = f"{tail}->{head}" + (f"#{key[0]}" if graph.number_of_edges(tail, head) > 1 else "")
    return Activity(name, data, arc=arc)


def is_timed(attributes: Mapping[str, Any]) -> bool:
    return any(attributes.get(name) is not None for name in ("duration", *ESTIMATES))
