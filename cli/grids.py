"""`gsmp sweep` and `gsmp what-if`."""

from __future__ import annotations

import math
from typing import Annotated

from typer import Context, Option

import gsmp
from gsmp.cli import options
from gsmp.cli.numbers import listed_numbers, number
from gsmp.cli.report.searches import Reporter
from gsmp.errors import ModelError
from gsmp.estimators.results.curves import MOST_POINTS
from gsmp.model import Model

Grid = Annotated[
    list[str],
    Option("--grid", metavar="NAME=VALUES", help="Values as A,B,C or LOW:HIGH:COUNT. Repeat for more names."),
]
Of = Annotated[list[str] | None, Option("--of", metavar="M,N", help="The measures to estimate.")]


def sweep(
    *,
    context: Context,
    grid: Grid,
    method: options.Method = "none",
    wrt: options.Wrt = None,
    of: Of = None,
    source: options.ModelFile,
    length: options.Length,
    precision: options.Precision = None,
    execution: options.Execution,
    project: options.Project,
    as_json: options.Json = False,
    report: options.Report = None,
) -> None:
    """Run at each point of a grid, on common random numbers."""
    axes = _grid(grid)
    if both := axes.keys() & options.assignments("--set", source.settings).keys():
        raise ModelError(f"{min(both)!r} is given by both --grid and --set")

    def build(values: dict[str, float]) -> Model:
        """The file is read for each point, as a constant may size the model."""
        settings = [*(source.settings or ()), *(f"{name}={value!r}" for name, value in values.items())]
        return options.ModelFile(source.file, settings).load(length, project)

    model = build({})
    targets = options.Targets(wrt, of).keywords(model)
    reporter = Reporter(context, source.path, report)
    with execution.running() as keywords:
        result = gsmp.sweep(build, grid=axes, method=method, precision=precision, **targets, **keywords)
    reporter.deliver(result, as_json, model.labels)


def what_if(
    *,
    context: Context,
    grid: Grid,
    of: Of = None,
    source: options.ModelFile,
    length: options.Length,
    execution: options.Execution,
    project: options.Project,
    as_json: options.Json = False,
    report: options.Report = None,
) -> None:
    """Estimate the measures at nearby values from one run."""
    model = source.load(length, project)
    reporter = Reporter(context, source.path, report)
    with execution.running() as keywords:
        result = gsmp.what_if(model, grid=_grid(grid), of=options.names(of, model.measures), **keywords)
    reporter.deliver(result, as_json, model.labels)


def _grid(given: list[str]) -> dict[str, list[float]]:
    texts = options.assignments("--grid", given)
    return {name: _values(f"--grid {name}", text) for name, text in texts.items()}


def _values(place: str, text: str) -> list[float]:
    if ":" not in text:
        return listed_numbers(place, text)
    parts = [number(place, part) for part in text.split(":")]
    if len(parts) != 3 or parts[2] not in range(2, MOST_POINTS + 1) or not all(abs(x) < 1e300 for x in parts):
        raise ModelError(
            f"{place}: a range is LOW:HIGH:COUNT, with 2 to {MOST_POINTS:,} points; got {text!r}"
        )
    low, high, count = parts
    # Rounded, so that 0.1:0.5:5 holds 0.3 and a whole number stays whole.
    return [float(f"{low + (high - low) * k / (count - 1):.15g}") for k in range(math.floor(count))]
