"""Queueing networks from networkx graphs and routing matrices, and results back onto graphs."""

from __future__ import annotations

import difflib
import re
from collections import Counter
from collections.abc import Mapping, Sequence, Sized
from typing import Any

from gsmp.errors import ModelError
from gsmp.model import Model, at
from gsmp.models.graphml import with_defaults
from gsmp.models.queueing.assembly import add_stations
from gsmp.models.queueing.reading import KEYS, OPTIONS
from gsmp.models.schedules import add_schedules

_NAME = re.compile(r"\b[^\W\d]\w*+(?!\s*[=(])")  # in a law's text, and neither a keyword nor a call


def queueing_network(
    stations: Any,
    routing: Sequence[Sequence[Any]] | None = None,
    *,
    parameters: Mapping[str, float] | None = None,
    schedules: Mapping[str, Any] | None = None,
    classes: Sequence[str] | None = None,
    wait_limit: float | str | None = None,
) -> Model:
    """The model of a networkx DiGraph whose nodes are stations, or of a dict of stations by name.

    A station has the keys of a model file's `[stations.NAME]`, with laws as text or as objects. An edge has
    a `probability`; a dict's routing may be a matrix, with a row and a column for each station. Text may
    name the `parameters` and the `schedules`, each a `Schedule` or a dict with a model file's keys. A graph's
    own attributes stand in for the keywords that are not given.
    """
    own = getattr(stations, "graph", {})
    if hasattr(stations, "out_edges"):
        if routing is not None:
            raise ModelError("a graph has its routing in its edges, so it takes no matrix")
        tables = _from_graph(with_defaults(stations))
    elif isinstance(stations, Mapping) and not hasattr(stations, "edges"):
        tables = dict(zip(_names(stations), stations.values(), strict=True))
        tables = tables if routing is None else _with_matrix(tables, routing)
    else:
        raise ModelError(f"expected a networkx DiGraph or a dict of stations, got {type(stations).__name__}")
    model = Model(str(own.get("name") or "network"))
    for name, value in _parameters(own.get("parameters", {}) if parameters is None else parameters).items():
        model.parameter(name, value)
    add_schedules(model, own.get("schedules", {}) if schedules is None else schedules)
    given = dict(zip(OPTIONS, (classes, wait_limit), strict=True))
    add_stations(
        model, tables, {key: own.get(key) if value is None else value for key, value in given.items()}
    )
    return model


def annotate_stations(graph: Any, result: Any) -> Any:
    """A copy in which each node has its station's measures, and the graph the overall ones."""
    annotated = graph.copy()
    owners = dict(zip(_names(annotated), (annotated.nodes[node] for node in annotated), strict=True))
    if not all(f"{name}.number" in result.measures for name in owners):
        raise ModelError("this result is not from this graph: they have other stations")
    for name, measure in result.measures.items():
        cuts = [cut for cut, letter in enumerate(name) if letter == "." and name[:cut] in owners]
        attributes, key = (
            (owners[name[: cuts[-1]]], name[cuts[-1] + 1 :]) if cuts else (annotated.graph, name)
        )
        attributes[key], attributes[f"{key}_stderr"] = measure.value, measure.stderr
        for parameter, found in measure.gradient.items():
            attributes |= _derivative(f"d_{key}_d_{parameter}", found)
    _add_sensitivities(owners, result)
    return annotated


def _add_sensitivities(owners: Mapping[str, dict[str, Any]], result: Any) -> None:
    """A station whose service has one parameter of its own gets the overall measure's derivative in it."""
    is_open = any(attributes.get("arrivals") for attributes in owners.values())
    overall = getattr(result.measures.get("sojourn" if is_open else "throughput"), "gradient", {})
    named = {
        name: {*_NAME.findall(str(own.get("service")))} & {*result.parameters} for name, own in owners.items()
    }
    uses = Counter(parameter for names in named.values() for parameter in names)
    for name, attributes in owners.items():
        for suffix in ("", "_stderr", "_status"):  # of an earlier result
            attributes.pop(f"sensitivity{suffix}", None)
        if len(own := [p for p in named[name] if uses[p] == 1]) == 1 and own[0] in overall:
            attributes |= _derivative("sensitivity", overall[own[0]])


def _derivative(label: str, found: Any) -> dict[str, Any]:
    return {label: found.value, f"{label}_stderr": found.stderr, f"{label}_status": found.status}


def _names(stations: Any) -> list[str]:
    names = [str(node) for node in stations]
    if len(set(names)) < len(names):
        raise ModelError(f"two stations are both called {next(n for n in names if names.count(n) > 1)!r}")
    return names


def _from_graph(graph: Any) -> dict[str, dict[str, Any]]:
    tables = {}
    for node, name in zip(graph, _names(graph), strict=True):
        with at(f"station {name!r}"):
            tables[name] = table = _known(graph.nodes[node], tuple(key for key in KEYS if key != "routing"))
            edges = [
                (str(to), _known(attributes, ("probability",)))
                for _, to, attributes in graph.out_edges(node, data=True)
            ]
            table["routing"] = {to: attributes.get("probability") for to, attributes in edges}
            if len(table["routing"]) < len(edges):
                raise ModelError("two edges lead to the same station; add their probabilities")
            missing = [to for to, p in table["routing"].items() if p is None]
            if (
                missing
                and len(edges) > 1
                and (len(missing) < len(edges) or table.get("policy") != "shortest")
            ):
                raise ModelError(f"it has several edges, so the one to {missing[0]!r} needs a `probability`")
            table["routing"].update(dict.fromkeys(missing, 1 / max(1, len(missing))))
    return tables


def _known(attributes: Mapping[Any, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    """Other attributes, such as positions, are the user's own; but one that is nearly a key is misspelt."""
    for name in attributes:
        if name in keys:
            continue
        near = difflib.get_close_matches(str(name).lower(), keys, n=1, cutoff=0.85)
        if name in ("p", "prob", "weight", "routing") and "probability" in keys:
            near.append("probability")
        if near and near[0] not in attributes:
            raise ModelError(f"unknown attribute {name!r}; did you mean {near[0]!r}?")
    if "routing" in attributes and "probability" not in keys:
        raise ModelError("a graph has its routing in its edges, not in a node's attribute")
    return {name: value for name, value in attributes.items() if name in keys}


def _with_matrix(tables: dict[str, Any], matrix: Any) -> dict[str, Any]:
    rows = matrix.tolist() if hasattr(matrix, "tolist") else matrix
    widths = (
        [len(row) if isinstance(row, Sized) else 0 for row in rows] if isinstance(rows, Sequence) else None
    )
    if widths != [len(tables)] * len(tables):
        raise ModelError(
            f"the routing matrix needs {len(tables)} rows of {len(tables)}, one for each station"
        )
    for name, table in tables.items():
        if not isinstance(table, Mapping) or "routing" in table:
            raise ModelError(f"station {name!r}: with a routing matrix it must be a dict without `routing`")
    return {
        name: {
            **table,
            "routing": {
                to: p for to, p in zip(tables, row, strict=True) if not (type(p) in (int, float) and p == 0)
            },
        }
        for (name, table), row in zip(tables.items(), rows, strict=True)
    }


def _parameters(given: Any) -> Mapping[str, float]:
    """GraphML has no tables, so there they are text: "mu = 2, p = 0.5"."""
    if isinstance(given, Mapping):
        return given
    try:
        return {
            name.strip(): float(value)
            for name, value in (pair.split("=") for pair in given.split(",") if pair.strip())
        }
    except (ValueError, AttributeError):
        raise ModelError(
            f'parameters must be a dict of numbers, or text such as "mu = 2, p = 0.5"; got {given!r}'
        ) from None
