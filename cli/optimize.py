"""`gsmp optimize`."""

from __future__ import annotations

from typing import Annotated

from typer import Argument, Context, Option

import gsmp
from gsmp.cli import options
from gsmp.cli.numbers import number
from gsmp.cli.report.searches import Reporter
from gsmp.errors import ModelError
from gsmp.estimators.optimization.optimizing import ALGORITHMS

Minimize = Annotated[str | None, Option("--minimize", metavar="MEASURE", help="The measure to make least.")]
Maximize = Annotated[str | None, Option("--maximize", metavar="MEASURE", help="Or the one to make greatest.")]
Bounds = Annotated[
    list[str] | None,
    Option("--bounds", metavar="NAME=LOW:HIGH...", help="Parameters to vary. An end may be left open."),
]
MoreBounds = Annotated[list[str] | None, Argument(metavar="", hidden=True)]
Constraint = Annotated[
    list[str] | None, Option("--constraint", metavar="TEXT", help='A linear one, such as "a + 2*b <= 10".')
]
Algorithm = Annotated[str, options.name_option("--algorithm", ", ".join(ALGORITHMS) + ".")]
Precision = Annotated[
    float, options.share_option("--precision", "Find each parameter to this share of its size.")
]
Budget = Annotated[
    float | None, options.amount_option("--budget", "N", "Give up after about so many events.")
]


def optimize(
    *,
    context: Context,
    minimize: Minimize = None,
    maximize: Maximize = None,
    bounds: Bounds = None,
    constraints: Constraint = None,
    algorithm: Algorithm = "adaptive",
    method: options.Method = "auto",
    source: options.ModelFile,
    more_bounds: MoreBounds = None,
    precision: Precision = 0.005,
    budget: Budget = None,
    length: options.Length,
    execution: options.Execution,
    project: options.Project,
    as_json: options.Json = False,
    report: options.Report = None,
) -> None:
    """Find the parameter values that make a measure least or greatest."""
    if (minimize is None) == (maximize is None):
        raise ModelError("name one measure, with either --minimize or --maximize")
    if not bounds:
        raise ModelError("name the parameters to vary, such as --bounds theta=0.1:0.9")
    given = options.assignments("--bounds", [*bounds, *(more_bounds or ())])
    ranges = {name: _ends(name, text) for name, text in given.items()}
    model = source.load(length, project)
    reporter = Reporter(context, source.path, report)
    with execution.running() as keywords:
        found = gsmp.optimize(
            model,
            minimize=minimize,
            maximize=maximize,
            bounds=ranges,
            constraints=constraints or (),
            algorithm=algorithm,
            method=method,
            precision=precision,
            budget=budget,
            **keywords,
        )
    reporter.deliver(found, as_json, model.labels)


def _ends(name: str, text: str) -> list[float | None]:
    if text.count(":") != 1:
        raise ModelError(f"--bounds {name}: expected LOW:HIGH, got {text!r}")
    return [number(f"--bounds {name}", end) if end.strip() else None for end in text.split(":")]
