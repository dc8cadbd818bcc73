"""`gsmp explain` and `gsmp compare`: the gradient methods in theory, and in a trial."""

from __future__ import annotations

import sys
from contextlib import redirect_stdout
from typing import Annotated

from typer import Option

import gsmp
from gsmp.cli import options
from gsmp.cli.output import say

Methods = Annotated[
    list[str] | None, Option("--methods", metavar="A,B", help="By default all.", parser=str.lower)
]
Code = Annotated[bool, Option("--code", help="Print the step that is generated for the model instead.")]
CodeMethod = Annotated[
    str | None, Option("--method", metavar="NAME", help="With --code: the method to generate it for.")
]


def explain(
    *,
    code: Code = False,
    method: CodeMethod = None,
    targets: options.Targets,
    source: options.ModelFile,
    horizon: options.Horizon = None,
    project: options.Project,
    display: options.Display,
) -> None:
    """Say which gradient methods are valid for each parameter, and why."""
    if method is not None and not code:
        raise gsmp.ModelError("--method goes with --code; without it, every method is explained")
    if code and display.as_json:
        raise gsmp.ModelError("give --code or --json, not both")
    model = source.load(options.Length(horizon=horizon), project)
    if code:
        say(
            gsmp.listing(
                model, method="none" if method is None else method, **targets.keywords(model)
            ).rstrip()
        )
    else:
        with redirect_stdout(sys.stderr):  # a SimPy program may print
            found = gsmp.explain(model, **targets.keywords(model))
        display.show(found, model.labels)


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
