"""`gsmp explain` and `gsmp compare`: the gradient methods in theory, and in a trial."""

from __future__ import annotations

from typing import Annotated

from typer import Option

import gsmp
from gsmp.cli import options

Methods = Annotated[
    list[str] | None, Option("--methods", metavar="A,B", help="By default all.", parser=str.lower)
]


def explain(
    *,
    targets: options.Targets,
    source: options.ModelFile,
    horizon: options.Horizon = None,
    project: options.Project,
    display: options.Display,
) -> None:
    """Say which gradient methods are valid for each parameter, and why."""
    model = source.load(options.Length(horizon=horizon), project)
    display.show(gsmp.explain(model, **targets.keywords(model)), model.labels)


def compare(
    *,
    methods: Methods = None,
    targets: options.Targets,
    source: options.ModelFile,
    length: options.Length,
    execution: options.Execution,
    project: options.Project,
    display: options.Display,
) -> None:
    """Estimate the gradients by every method that applies, side by side."""
    model = source.load(length, project)
    with execution.running() as keywords:
        found = gsmp.compare(model, methods=options.names(methods), **targets.keywords(model), **keywords)
    display.show(found, model.labels)
