"""`gsmp optimize`."""

from __future__ import annotations

from typing import Annotated

from typer import Argument, Option

from gsmp.cli import options as o
from gsmp.cli.output import progress_bar, show
from gsmp.errors import ModelError
from gsmp.estimators.optimization import optimizing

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
Algorithm = Annotated[str, Option("--algorithm", metavar="NAME", help=", ".join(optimizing.ALGORITHMS) + ".")]
Precision = Annotated[
    float, Option("--precision", metavar="SHARE", help="Find each parameter to this share of its size.")
]
Budget = Annotated[float | None, Option("--budget", metavar="N", help="Give up after about so many events.")]


def optimize(
    file: o.File,
    more_bounds: MoreBounds = None,
    minimize: Minimize = None,
    maximize: Maximize = None,
    bounds: Bounds = None,
    constraints: Constraint = None,
    algorithm: Algorithm = "adaptive",
    method: o.Method = "auto",
    settings: o.Set = None,
    precision: Precision = 0.005,
    budget: Budget = None,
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
    """Find the parameter values that make a measure least or greatest."""
    if (minimize is None) == (maximize is None):
        raise ModelError("name one measure, with either --minimize or --maximize")
    if not bounds:
        raise ModelError("name the parameters to vary, such as --bounds theta=0.1:0.9")
    given = o.assignments("--bounds", [*bounds, *(more_bounds or ())])
    ranges = {name: _ends(name, text) for name, text in given.items()}
    model = o.load_model(
        file,
        settings,
        replications=replications,
        cycles=cycles,
        horizon=horizon,
        law=law,
        spread=spread,
        deadline=deadline,
        shortest=shortest,
    )
    with progress_bar() as bar:
        found = optimizing.optimize(
            model,
            minimize=minimize,
            maximize=maximize,
            bounds=ranges,
            constraints=constraints or (),
            algorithm=algorithm,
            method=method,
            seed=seed,
            engine=engine,
            workers=workers,
            precision=precision,
            budget=budget,
            confidence=confidence,
            progress=bar,
        )
    show(found, as_json)


def _ends(name: str, text: str) -> list[float | None]:
    if text.count(":") != 1:
        raise ModelError(f"--bounds {name}: expected LOW:HIGH, got {text!r}")
    return [o.number(f"--bounds {name}", end) if end.strip() else None for end in text.split(":")]
