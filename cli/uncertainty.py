"""`gsmp input-uncertainty`."""

from __future__ import annotations

import os
from typing import Annotated

from typer import Option

from gsmp.cli import options as o
from gsmp.cli.output import progress_bar, show
from gsmp.errors import ModelError
from gsmp.estimators.analyses import uncertainty
from gsmp.models.tables import read_column

Data = Annotated[
    list[str],
    Option("--data", metavar="NAME=FILE[:COLUMN]", help="Observations for an event or a parameter's law."),
]


def input_uncertainty(
    file: o.File,
    data: Data,
    method: o.Method = "auto",
    of: o.Of = None,
    settings: o.Set = None,
    replications: o.Replications = None,
    cycles: o.Cycles = None,
    horizon: o.Horizon = None,
    precision: o.Precision = None,
    confidence: o.Confidence = 0.95,
    seed: o.Seed = None,
    engine: o.Engine = "auto",
    workers: o.Workers = 1,
    law: o.Law = None,
    spread: o.Spread = None,
    deadline: o.Deadline = None,
    shortest: o.Shortest = False,
    as_json: o.Json = False,
) -> None:
    """Fit laws to data, and add their error to the simulation's."""
    sizes = {"replications": replications, "cycles": cycles, "horizon": horizon}
    model = o.load_model(
        file, settings, law=law, spread=spread, deadline=deadline, shortest=shortest, **sizes
    )
    with progress_bar() as bar:
        result = uncertainty.input_uncertainty(
            model,
            data=_observations(data),
            method=method,
            of=o.names(of, model.measures),
            seed=seed,
            engine=engine,
            workers=workers,
            precision=precision,
            confidence=confidence,
            progress=bar,
        )
    show(result, as_json)


def _observations(given: list[str]) -> dict[str, list[float]]:
    found = {}
    for item in given:
        name, _, place = item.partition("=")  # a path may hold = and : itself
        if not name or not place or name in found:
            raise ModelError(f"--data takes NAME=FILE or NAME=FILE:COLUMN, once for each name; got {item!r}")
        path, _, column = place.rpartition(":")
        has_column = not os.path.exists(place) and os.path.exists(path)
        found[name] = read_column(path, column) if has_column else read_column(place)
    return found
