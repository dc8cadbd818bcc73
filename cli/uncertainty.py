"""`gsmp input-uncertainty`."""

from __future__ import annotations

import os
from typing import Annotated

from typer import Option

import gsmp
from gsmp.cli import options
from gsmp.cli.output import show
from gsmp.errors import ModelError
from gsmp.models.tables import read_column

Data = Annotated[
    list[str],
    Option("--data", metavar="NAME=FILE[:COLUMN]", help="Observations for an event or a parameter's law."),
]
Resolution = Annotated[
    float | None,
    options.amount_option("--resolution", "TIME", "The data were rounded to this, so a 0 is a little more."),
]


def input_uncertainty(
    *,
    data: Data,
    clock: options.Clock = None,
    resolution: Resolution = None,
    method: options.Method = "auto",
    of: options.Of = None,
    source: options.ModelFile,
    length: options.Length,
    precision: options.Precision = None,
    execution: options.Execution,
    project: options.Project,
    as_json: options.Json = False,
) -> None:
    """Fit laws to data, and add their error to the simulation's."""
    model = source.load(length, project)
    observations, measures = _observations(data, clock, resolution), options.names(of, model.measures)
    with execution.running() as keywords:
        result = gsmp.input_uncertainty(
            model, data=observations, method=method, of=measures, precision=precision, **keywords
        )
    show(result, as_json, model.labels)


def _observations(given: list[str], clock: str | None, resolution: float | None) -> dict[str, list[float]]:
    found = {}
    for item in given:
        name, _, place = item.partition("=")  # a path may hold = and : itself
        if not name or not place or name in found:
            raise ModelError(f"--data takes NAME=FILE or NAME=FILE:COLUMN, once for each name; got {item!r}")
        path, _, column = place.rpartition(":")
        has_column = not os.path.exists(place) and os.path.exists(path)
        file, chosen = (path, column) if has_column else (place, None)
        found[name] = read_column(file, chosen, clock=clock, resolution=resolution)
    return found
