"""A network in layers from left to right, coloured by an attribute."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import networkx

from gsmp.errors import ModelError, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULT_COLOURS = ("criticality", "utilization", "sensitivity", "number")
_MOST_LABELS = 200


class Drawing:
    def __init__(self, graph: Any, colour: str | None) -> None:
        if not isinstance(graph, networkx.DiGraph) or not graph:
            raise ModelError("expected a directed networkx graph from gsmp.annotate")
        self.graph = graph
        owners = [data for *_, data in (*graph.nodes(data=True), *graph.edges(data=True))]
        keys = list(dict.fromkeys(key for data in owners for key in data if _is_number(data[key])))
        if colour is None and not (colour := next((key for key in _DEFAULT_COLOURS if key in keys), None)):
            raise ModelError("the graph holds no results; gsmp.annotate(graph, result) adds them")
        if colour not in keys:
            raise ModelError(unknown("attribute", colour, map(str, keys)))
        self.colour = colour
        self.values = [data[colour] for data in owners if _is_number(data.get(colour))]
        self.layers = _layers(graph)
        self.tallest = max(map(len, self.layers))
        self.size = (min(16, 2.5 + 0.75 * len(self.layers)), min(12, max(2.5, 1 + 0.42 * self.tallest)))

    def draw(self, ax: Axes, label: Callable[[Any], str]) -> Axes:
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        low, high = min(self.values), max(self.values)
        largest = max(high, -low) or 1.0
        scale = ScalarMappable(
            Normalize(-largest if low < 0 else 0, largest), "RdBu_r" if low < 0 else "YlOrRd"
        )

        def shade(data: dict[str, Any], otherwise: str) -> Any:
            return scale.to_rgba(data[self.colour]) if _is_number(data.get(self.colour)) else otherwise

        graph, place = self.graph, self._places()
        box = ax.get_window_extent()
        room = 72 / ax.figure.dpi * min(box.width / len(self.layers), box.height / self.tallest)
        diameter = min(26.0, 0.75 * room)
        seen: dict[tuple[Any, Any], int] = {}
        for start, end, data in graph.edges(data=True):
            seen[start, end] = parallel = seen.get((start, end), -1) + 1
            networkx.draw_networkx_edges(
                networkx.DiGraph([(start, end)]),
                place,
                ax=ax,
                node_size=diameter**2,
                edge_color=[shade(data, "#b8bec4")],
                width=2.5 if self.colour in data else 0.7,
                arrowsize=8,
                connectionstyle=f"arc3,rad={_bend(place[start], place[end]) + 0.25 * parallel}",
            )
        shades = [shade(data, "white") for _, data in graph.nodes(data=True)]
        xs, ys = zip(*(place[node] for node in graph), strict=True)
        ax.scatter(xs, ys, s=diameter**2, c=shades, edgecolors="#55606a", linewidths=0.6, zorder=2)
        for node, fill in zip(graph, shades, strict=True) if len(graph) <= _MOST_LABELS else ():
            text = label(node)
            is_inside = len(text) <= 4
            is_dark = is_inside and fill != "white" and 0.3 * fill[0] + 0.6 * fill[1] + 0.1 * fill[2] < 0.5
            ax.annotate(
                text,
                place[node],
                (0, 0 if is_inside else -diameter / 2 - 6),
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=min(8, 0.42 * diameter),
                color="white" if is_dark else "black",
            )
        ax.set(xlim=(-0.5, len(self.layers) - 0.5), ylim=(-self.tallest / 2 - 0.2, self.tallest / 2 + 0.2))
        ax.set_axis_off()
        ax.figure.colorbar(scale, ax=ax, label=label(self.colour), shrink=0.7, pad=0.01)
        return ax

    def _places(self) -> dict[Any, tuple[float, float]]:
        """Each node goes near the mean height of its predecessors, which spares most crossings."""
        place: dict[Any, tuple[float, float]] = {}

        def height(node: Any) -> float:
            before = [place[other][1] for other in self.graph.pred[node] if other in place]
            return sum(before) / len(before) if before else 0.0

        for x, layer in enumerate(self.layers):
            for row, node in enumerate(sorted(layer, key=height, reverse=True)):
                place[node] = (x, (len(layer) - 1) / 2 - row)
        return place


def _bend(start: tuple[float, float], end: tuple[float, float]) -> float:
    """The curvature of an arc: 0 unless a straight one would lie on others."""
    (x0, y0), (x1, y1) = start, end
    if x1 > x0 and (y0 != y1 or x1 <= x0 + 1):
        return 0.0
    bend = max(0.2, min(0.6, 1.6 / max(1, abs(x1 - x0))))  # a short arc must bend more to clear the nodes
    return -bend if x1 > x0 and x0 % 2 else bend


def _layers(graph: Any) -> list[list[Any]]:
    """By the longest path from a start; with feedback, by the shortest from where jobs arrive."""
    if networkx.is_directed_acyclic_graph(graph):
        return list(networkx.topological_generations(graph))
    starts = [node for node, data in graph.nodes(data=True) if "arrivals" in data or not graph.pred[node]]
    depths: dict[Any, int] = {}
    for sources in (starts, *([node] for node in graph)):
        if sources and sources[0] not in depths:
            for depth, layer in enumerate(networkx.bfs_layers(graph, sources)):
                depths |= {node: depth for node in layer if node not in depths}
    return [[node for node in depths if depths[node] == k] for k in range(max(depths.values()) + 1)]


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)
