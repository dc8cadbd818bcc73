"""`activity_network`: a model from a graph of activities."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from gsmp.arguments import is_number
from gsmp.checks.theory import Theory
from gsmp.errors import ModelError
from gsmp.expressions import Parameter
from gsmp.functions import quantile
from gsmp.model import Model
from gsmp.models.activities.critical_path import CriticalPath
from gsmp.models.activities.durations import MILESTONE, Duration, declare_durations, declare_risk
from gsmp.models.activities.linked_path import LinkedPath
from gsmp.models.activities.links import is_plain, linked_steps
from gsmp.models.activities.plan import Activity, Step, activities_of, steps_of
from gsmp.models.activities.ties import tied_parameters
from gsmp.models.graphml import with_defaults
from gsmp.runs import Terminating
from gsmp.static import evaluate
from gsmp.subject import Subject
from gsmp.wording import Wording, Written


def activity_network(
    graph: Any,
    *,
    law: str | None = None,
    spread: float | None = None,
    deadline: float | None = None,
    quantiles: Iterable[float] | None = None,
    shortest: bool = False,
    criticality: bool = True,
    parameters: Mapping[str, float] | None = None,
) -> Model:
    """The model of the longest path, or the `shortest`, through an acyclic networkx graph.

    Its nodes or its arcs have a `duration` (a number, a law or a law's text), or the estimates `optimistic`,
    `most_likely` and `pessimistic`. `law` says how those given as numbers vary, and `spread` turns a single
    duration d into the estimates (1 - spread) d, d and (1 + spread) d. Each mean is a parameter, named by
    the activity's id; `parameters` declares more, for laws given as text.

    An activity may also have a `name`, a `law`, an `sd`, a `risk_probability` and `risk_impact`, and a
    summary that it is `part_of`. An arc between two may have a `link` (FS, SS, FF or SF), a `lag` and a
    `lag_percent`.

    The measures are `duration`, its `quantiles` (such as `duration.p95`), `late` if there is a `deadline`,
    and `ID.criticality` for each activity.
    """
    graph = with_defaults(graph)
    activities = activities_of(graph)
    plain = is_plain(graph, activities)
    if shortest and not plain:
        raise ModelError("the shortest path takes no summaries, risks, lags or links but finish-to-start")
    steps = steps_of(graph, activities) if plain else linked_steps(graph, activities)
    model = Model(str(graph.name or "project"))
    model.notes += str(graph.graph.get("warnings", "")).splitlines()
    if not isinstance(parameters, Mapping | None):
        raise ModelError(f"parameters must be a dict of numbers by name, got {parameters!r}")
    for name, value in (parameters or {}).items():
        model.parameter(name, value)
    by_id = declare_durations(model, activities, law, spread)
    risks = {activity.id: declare_risk(model, activity) for activity in activities if activity.has_risk}
    durations = [(risks if s.is_risk else by_id)[s.activity.id] if s.activity else MILESTONE for s in steps]
    limit = None if deadline is None else model.parameter("deadline", _deadline(deadline, model))

    passes = (CriticalPath if plain else LinkedPath)(model, steps, durations, bool(shortest))
    model.measure("duration", passes.duration)
    for level in _levels(quantiles):
        model.measure(f"duration.p{100 * level:.10g}", quantile(passes.duration, level))
    continuous = set(model.measures)  # the duration and its quantiles, and none of those that follow
    if limit is None:
        passes.forward_pass()
    else:
        model.measure("late", passes.forward_pass_with_deadline(limit))
    if criticality:
        shares = passes.backward_pass()
        for activity in activities:
            model.measure(f"{activity.id}.criticality", shares[activity.id])

    model.labels = _labels(model, activities)
    model.subject = Subject("project", str(graph.graph.get("unit", "")))
    model.wording = _wording(model, activities, by_id, risks)
    model.run = Terminating()
    model.headline = [name for name in ("duration", "late") if name in model.measures]
    model.preflight = partial(_preflight, steps, durations)
    model.theory = Theory(
        commutes=True,
        reason="the duration is a continuous function of the activities' durations",
        measures=frozenset(model.measures),
        jumpy=frozenset(model.measures.keys() - continuous),
        corners=partial(_corners, steps, durations, bool(shortest)),
    )
    return model


def _labels(model: Model, activities: list[Activity]) -> dict[str, str]:
    """The activities' names, by their parameters and measures."""
    names = {
        activity.id: " ".join(str(activity.attributes.get("name") or "").split()) for activity in activities
    }
    labels = {}
    for key in (*model.parameters, *(name for name in model.measures if name.endswith(".criticality"))):
        owner = key if key in names else key.rpartition(".")[0]
        if names.get(owner) not in (None, "", owner):
            labels[key] = names[owner]
    return labels


def _wording(
    model: Model, activities: list[Activity], durations: dict[str, Duration], risks: dict[str, Duration]
) -> Wording:
    written = [
        Written("effect", f"the {what} of task {activity.id!r}", part)
        for what, given in (("duration", durations), ("risk", risks))
        for activity in activities
        if (duration := given.get(activity.id))
        for part in (duration.scale, duration.law)
        if part is not None
    ]
    if "deadline" in model.parameters:
        written.append(Written("effect", "the test for `late`", Parameter("deadline")))
    terms = {"deadline": "`duration > deadline`"}
    terms |= dict.fromkeys(("scale", "law", "last_scale", "last_law"), "a task's duration")
    plan = "the timing of the tasks"
    return Wording(dict.fromkeys(model.events, plan), terms, plan, written)


def _deadline(deadline: Any, model: Model) -> float:
    if not is_number(deadline) or not 0 <= deadline < math.inf:
        raise ModelError(f"the deadline must be a finite time of at least 0, got {deadline!r}")
    if "deadline" in model.parameters:
        raise ModelError(
            "'deadline' names the deadline's parameter; rename the activity or parameter that has it"
        )
    return deadline


def _levels(quantiles: Any) -> list[float]:
    if quantiles is None:
        return [0.5, 0.8, 0.95]
    levels = list(quantiles) if isinstance(quantiles, Iterable) else [quantiles]
    if not all(is_number(level) and 0 < level < 1 for level in levels):
        raise ModelError(f"quantiles must be levels between 0 and 1, such as [0.5, 0.9], got {quantiles!r}")
    return list(dict.fromkeys(levels))


def _preflight(steps: list[Step], durations: list[Duration], model: Model, run: Any) -> list[str]:
    """The parameters' values may have changed since the model was built."""
    for step, duration in zip(steps, durations, strict=True):
        size = duration.fixed if duration.scale is None else duration.scale
        if step.activity and size is not None and (value := evaluate(size, model)) < 0:
            raise ModelError(f"{step.activity.place}: the duration must be at least 0, got {value:g}")
    return []


def _corners(steps: list[Step], durations: list[Duration], shortest: bool, model: Model) -> dict[str, str]:
    reason = "paths of fixed length may tie, and the duration then has a corner and no derivative"
    return dict.fromkeys(tied_parameters(model, steps, durations, shortest), reason)
