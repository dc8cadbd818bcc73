"""The events that keep their own time. Where there are several, a perturbation of one never dies out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from gsmp.checks.sites import Node, reach
from gsmp.errors import ModelError
from gsmp.expressions import Expr, Item, Pop, Variable, children, root, walk
from gsmp.model import Event, Model
from gsmp.statements import Assign, Insert, operands, statements
from gsmp.static import evaluate, is_static
from gsmp.structure import whole_effect

Cell = tuple[str, int | None]  # a variable, and the index if that is known
Clock = tuple[str, int]


def pacemakers(model: Model) -> list[set[str]]:
    """The groups of clocks that start one another and that no other clock starts, as names of events."""
    import networkx

    graph = networkx.DiGraph()
    readers: dict[str, dict[int | None, list[Clock]]] = defaultdict(lambda: defaultdict(list))
    clocks = [(event, member) for event in model.events.values() for member in range(event.size)]
    for event, member in clocks:
        graph.add_node((event.name, member))
        for name, index in _cells(event.when, model, member):
            readers[name][index].append((event.name, member))
    for name, by_index in readers.items():
        for index, found in by_index.items():
            graph.add_edges_from(((name, index, "cell"), clock) for clock in found)
            graph.add_edge((name, "any", "cell"), (name, index, "cell"))
    for event, member in clocks:
        for name, index in _written(event, model, member):
            for cell in (
                [(name, "any", "cell")] if index is None else [(name, i, "cell") for i in (index, None)]
            ):
                if cell in graph:
                    graph.add_edge((event.name, member), cell)
    edges: dict[Node, list[Node]] = {node: list(graph[node]) for node in graph}
    graph = graph.subgraph(reach(edges, [(event.name, member) for event, member in clocks]))
    groups = networkx.condensation(graph)
    return [
        {node[0] for node in groups.nodes[group]["members"] if len(node) == 2}
        for group, sources in groups.in_degree
        if not sources
    ]


def _written(event: Event, model: Model, member: int) -> Iterator[Cell]:
    for statement in statements(whole_effect(event)):
        places = [part.base for expr in operands(statement) for part in walk(expr) if isinstance(part, Pop)]
        for place in [*places, statement.target] if isinstance(statement, Assign | Insert) else places:
            if isinstance(root(place), Variable):
                yield next(_cells(place, model, member))


def _cells(expr: Expr, model: Model, member: int) -> Iterator[Cell]:
    if isinstance(expr, Variable):
        yield expr.name, None
    elif isinstance(expr, Item) and isinstance(expr.base, Variable) and is_static(expr.index, True):
        try:
            index = int(evaluate(expr.index, model, member))
        except ModelError:  # this member never gets there
            index = 2**60
        yield expr.base.name, index if index >= 0 else None
    else:
        for part in children(expr):
            yield from _cells(part, model, member)
