"""`annotate`: a result as attributes on a copy of the graph that its model came from."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gsmp.errors import ModelError
from gsmp.models.activities.plan import activities_of
from gsmp.models.graphml import with_defaults
from gsmp.models.queueing import annotate_stations

_SENSITIVITIES = {"duration": "sensitivity", "late": "late_sensitivity"}


def annotate(graph: Any, result: Any) -> Any:
    """A copy of a queueing or an activity network, with what `result` says of each of its parts.

    An activity gets its `criticality`, and as `sensitivity` and `late_sensitivity` the derivatives of
    `duration` and `late` in its mean. The project's own measures become attributes of the graph.
    """
    import networkx

    if not isinstance(graph, networkx.Graph) or not isinstance(getattr(result, "measures", None), Mapping):
        raise ModelError("annotate takes a networkx graph, and then a result of gsmp.estimate")
    graph = with_defaults(graph)
    if any("service" in attributes for _, attributes in graph.nodes(data=True)):
        return annotate_stations(graph, result)
    return _annotate_activities(graph, result.measures, result.parameters)


def _annotate_activities(graph: Any, measures: Mapping[str, Any], parameters: Mapping[str, float]) -> Any:
    annotated = graph.copy()
    activities = activities_of(annotated)
    ids = {activity.id for activity in activities}
    measured = {name.removesuffix(".criticality") for name in measures if name.endswith(".criticality")}
    if "duration" not in measures or (measured and measured != ids):
        raise ModelError("this result is not from this graph: they have other activities")
    # An activity's parameters are its mean, or the arguments of its own law.
    suffixes: dict[str, dict[str, str]] = {name: {name: ""} for name in ids}
    for name in parameters:
        owner, _, argument = name.rpartition(".")
        if name not in ids and owner in ids:
            suffixes[owner][name] = f"_{argument}"
    for activity in activities:
        attributes = annotated.nodes[activity.node] if activity.arc is None else annotated.edges[activity.arc]
        for stale in [
            key for key in attributes if str(key).startswith(("criticality", *_SENSITIVITIES.values()))
        ]:
            del attributes[stale]
        if measured:
            _put(attributes, "criticality", measures[f"{activity.id}.criticality"])
        for measure, key in _SENSITIVITIES.items():
            gradient = measures[measure].gradient if measure in measures else {}
            for parameter, suffix in suffixes[activity.id].items():
                if parameter in gradient:
                    _put(attributes, key + suffix, gradient[parameter])
                    attributes[f"{key}{suffix}_status"] = gradient[parameter].status
    for name, estimate in measures.items():
        if not name.endswith(".criticality"):
            _put(annotated.graph, name, estimate)
    return annotated


def _put(attributes: dict[str, Any], key: str, estimate: Any) -> None:
    """Plain floats, which every format for graphs can store."""
    attributes[key], attributes[f"{key}_stderr"] = float(estimate.value), float(estimate.stderr)
