"""`gsmp explain` and `gsmp compare`: the gradient methods in theory, and in a trial."""

from __future__ import annotations

from typing import Annotated

from typer import Option

from gsmp.cli import options as o
from gsmp.cli.output import progress_bar, say
from gsmp.estimators.analyses.compare import compare as compared
from gsmp.estimators.analyses.explain import explain as explained
from gsmp.estimators.results.display import MOST_ROWS, Paged, as_text, page_of

Methods = Annotated[
    list[str] | None, Option("--methods", metavar="A,B", help="The methods to compare; by default all.")
]


def explain(
    file: o.File,
    wrt: o.Wrt = None,
    of: o.Of = None,
    settings: o.Set = None,
    horizon: o.Horizon = None,
    law: o.Law = None,
    spread: o.Spread = None,
    deadline: o.Deadline = None,
    shortest: o.Shortest = False,
    everything: o.All = False,
    as_json: o.Json = False,
) -> None:
    """Say which gradient methods are valid for each parameter, and why."""
    model = o.load_model(
        file, settings, horizon=horizon, law=law, spread=spread, deadline=deadline, shortest=shortest
    )
    found = explained(model, wrt=o.names(wrt, model.parameters), of=o.names(of, model.measures))
    _show(found, everything, as_json)


def compare(
    file: o.File,
    methods: Methods = None,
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
    everything: o.All = False,
    as_json: o.Json = False,
) -> None:
    """Estimate the gradients by every method that applies, side by side."""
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
        found = compared(
            model,
            methods=o.names(methods),
            wrt=o.names(wrt, model.parameters),
            of=o.names(of, model.measures),
            seed=seed,
            engine=engine,
            workers=workers,
            confidence=confidence,
            progress=bar,
        )
    _show(found, everything, as_json)


def _show(found: Paged, everything: bool, as_json: bool) -> None:
    most = None if everything else MOST_ROWS
    say(found.to_json() if as_json else as_text(page_of(found, most, "--all prints them")))
