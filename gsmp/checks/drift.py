"""Independent streams of events. Where there are several, a perturbation of one never dies out."""

from __future__ import annotations

from collections.abc import Iterator

from gsmp.errors import ModelError
from gsmp.expressions import Expr, Item, Pop, Variable, children, root, walk
from gsmp.model import Event, Model
from gsmp.statements import Assign, Insert, operands, statements
from gsmp.static import evaluate, is_static
from gsmp.structure import whole_effect

Cell = tuple[str, int | None]  # a variable, and the index if that is known


def independent_streams(model: Model) -> list[set[str]]:
    """The groups of clocks that start one another and wait for no other clock, as names of events."""
    import networkx

    clocks = [(event, member) for event in model.events.values() for member in range(event.size)]
    graph = networkx.DiGraph()
    graph.add_nodes_from(clocks)
    self_limited = set()
    for event, member in clocks:
        read, written = list(_cells(event.when, model, member)), list(_written(event, model, member))
        for name, index in written:
            hubs = [(name, "anywhere")] if index is None else [(name, index), (name, None)]
            graph.add_edges_from(((event, member), hub) for hub in hubs)
        # A clock that cannot end its own activity runs on by itself once it has been started.
        if any(a == b and (i is None or j is None or i == j) for a, i in read for b, j in written):
            self_limited.add((event, member))
            graph.add_edges_from(
                (hub, (event, member)) for cell in read for hub in (cell, (cell[0], "anywhere"))
            )
    groups = networkx.condensation(graph)
    members = {
        group: [node for node in nodes if not isinstance(node[0], str)]
        for group, nodes in groups.nodes("members")
    }
    # A lone clock that ends its own activity and waits for nothing soon stops for good, so it is no stream.
    for group in [group for group, sources in groups.in_degree if not sources]:
        if len(members[group]) == 1 and members[group][0] in self_limited:
            groups.remove_edges_from(list(groups.out_edges(group)))
    while idle := [group for group, sources in groups.in_degree if not sources and not members[group]]:
        groups.remove_nodes_from(idle)
    return [{event.name for event, _ in members[group]} for group, sources in groups.in_degree if not sources]


def _written(event: Event, model: Model, member: int) -> Iterator[Cell]:
    for statement in statements(whole_effect(event)):
        places = [part.base for expr in operands(statement) for part in walk(expr) if isinstance(part, Pop)]
        for place in [*places, statement.target] if isinstance(statement, Assign | Insert) else places:
            if isinstance(root(place), Variable):
                yield next(_cells(place, model, member))


def _cells(expr: Expr, model: Model, member: int) -> Iterator[Cell]:
    if isinstance(expr, Variable):
        yield expr.name, None
    elif isinstance(expr, Item) and isinstance(expr.base, Variable) and is_static(expr.index, member=True):
        try:
            index = int(evaluate(expr.index, model, member))
        except ModelError:  # this member never gets there
            index = 2**60
        yield expr.base.name, index if index >= 0 else None
    else:
        for part in children(expr):
            yield from _cells(part, model, member)
