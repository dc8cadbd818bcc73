"""`gsmp sweep` and `gsmp what-if`."""

from __future__ import annotations

import math
from typing import Annotated

from typer import Option

from gsmp.cli import options as o
from gsmp.cli.output import progress_bar, show
from gsmp.errors import ModelError
from gsmp.estimators.analyses.sweep import sweep as swept
from gsmp.estimators.analyses.what_if import what_if as reweighted
from gsmp.estimators.results.curves import MOST_POINTS
from gsmp.model import Model

Grid = Annotated[
    list[str],
    Option("--grid", metavar="NAME=VALUES", help="Values as A,B,C or LOW:HIGH:COUNT. Repeat for more names."),
]
Of = Annotated[list[str] | None, Option("--of", metavar="M,N", help="The measures to estimate.")]


def sweep(
    file: o.File,
    grid: Grid,
    method: o.Method = "none",
    wrt: o.Wrt = None,
    of: Of = None,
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
    """Run at each point of a grid, on common random numbers."""
    sizes = {"replications": replications, "cycles": cycles, "horizon": horizon}
    axes = _grid(grid)
    if both := axes.keys() & o.assignments("--set", settings).keys():
        raise ModelError(f"{min(both)!r} is given by both --grid and --set")

    def build(values: dict[str, float]) -> Model:
        """The file is read for each point, as a constant may size the model."""
        given = [*(settings or ()), *(f"{name}={value!r}" for name, value in values.items())]
        return o.load_model(
            file, given, law=law, spread=spread, deadline=deadline, shortest=shortest, **sizes
        )

    model = build({})
    with progress_bar() as bar:
        result = swept(
            build,
            grid=axes,
            method=method,
            wrt=o.names(wrt, model.parameters),
            of=o.names(of, model.measures),
            seed=seed,
            engine=engine,
            workers=workers,
            precision=precision,
            confidence=confidence,
            progress=bar,
        )
    show(result, as_json)


def what_if(
    file: o.File,
    grid: Grid,
    of: Of = None,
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
    """Estimate the measures at nearby values from one run."""
    sizes = {"replications": replications, "cycles": cycles, "horizon": horizon}
    model = o.load_model(
        file, settings, law=law, spread=spread, deadline=deadline, shortest=shortest, **sizes
    )
    with progress_bar() as bar:
        result = reweighted(
            model,
            grid=_grid(grid),
            of=o.names(of, model.measures),
            seed=seed,
            engine=engine,
            workers=workers,
            confidence=confidence,
            progress=bar,
        )
    show(result, as_json)


def _grid(given: list[str]) -> dict[str, list[float]]:
    return {name: _values(f"--grid {name}", text) for name, text in o.assignments("--grid", given).items()}


def _values(place: str, text: str) -> list[float]:
    parts = [o.number(place, part) for part in text.split(":" if ":" in text else ",")]
    if ":" not in text:
        return parts
    if len(parts) != 3 or parts[2] not in range(2, MOST_POINTS + 1) or not all(abs(x) < 1e300 for x in parts):
        raise ModelError(
            f"{place}: a range is LOW:HIGH:COUNT, with 2 to {MOST_POINTS:,} points; got {text!r}"
        )
    low, high, count = parts
    # Rounded, so that 0.1:0.5:5 holds 0.3 and a whole number stays whole.
    return [float(f"{low + (high - low) * k / (count - 1):.15g}") for k in range(math.floor(count))]
