"""`gsmp second-derivatives`."""

from __future__ import annotations

from typing import Annotated

from typer import Option

from gsmp.cli import options as o
from gsmp.cli.output import progress_bar, show
from gsmp.estimators.analyses import hessian as curvature

Method = Annotated[str, Option("--method", metavar="NAME", help="lr, or spa for a single-server queue.")]


def second_derivatives(
    file: o.File,
    method: Method = "lr",
    wrt: o.Wrt = None,
    of: o.Of = None,
    settings: o.Set = None,
    replications: o.Replications = None,
    cycles: o.Cycles = None,
    horizon: o.Horizon = None,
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
    """Estimate second derivatives."""
    sizes = {"replications": replications, "cycles": cycles, "horizon": horizon}
    model = o.load_model(
        file, settings, law=law, spread=spread, deadline=deadline, shortest=shortest, **sizes
    )
    with progress_bar() as bar:
        result = curvature.second_derivatives(
            model,
            method=method,
            wrt=o.names(wrt, model.parameters),
            of=o.names(of, model.measures),
            seed=seed,
            engine=engine,
            workers=workers,
            confidence=confidence,
            progress=bar,
        )
    show(result, as_json)
