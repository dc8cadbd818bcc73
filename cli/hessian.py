"""`gsmp second-derivatives`."""

from __future__ import annotations

from typing import Annotated

import gsmp
from gsmp.cli import options
from gsmp.cli.output import show

Method = Annotated[str, options.name_option("--method", "lr, or spa for a single-server queue.")]


def second_derivatives(
    *,
    method: Method = "lr",
    targets: options.Targets,
    source: options.ModelFile,
    length: options.Length,
    execution: options.Execution,
    project: options.Project,
    as_json: options.Json = False,
) -> None:
    """Estimate second derivatives."""
    model = source.load(length, project)
    with execution.running() as keywords:
        result = gsmp.second_derivatives(model, method=method, **targets.keywords(model), **keywords)
    show(result, as_json, model.labels)
