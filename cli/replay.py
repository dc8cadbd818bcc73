"""`gsmp replay`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gsmp.arguments import positive
from gsmp.cli import options as o
from gsmp.cli.output import show
from gsmp.estimators.analyses.replay.replay import replay as replayed
from gsmp.models.tables import read_log
from gsmp.runs import SteadyState

Logs = Annotated[
    list[Path],
    Argument(metavar="LOG...", help="A table of times and events; one for each replication.", readable=False),
]
Method = Annotated[str, Option("--method", metavar="NAME", help="auto, ipa, lr or none.")]
Unit = Annotated[
    float,
    Option("--unit", metavar="TIME", help="The model's unit in the log's: 60 for minutes from seconds."),
]
Start = Annotated[float, Option("--start", metavar="TIME", help="When the system is in its initial state.")]
Resolution = Annotated[
    float | None, Option("--resolution", metavar="TIME", help="How far rounding may have moved a time.")
]
Steady = Annotated[bool, Option("--steady-state", help="Read the log as one long path, whatever the run.")]


def replay(
    file: o.File,
    logs: Logs,
    method: Method = "auto",
    wrt: o.Wrt = None,
    of: o.Of = None,
    settings: o.Set = None,
    steady_state: Steady = False,
    unit: Unit = 1.0,
    start: Start = 0.0,
    resolution: Resolution = None,
    confidence: o.Confidence = 0.95,
    as_json: o.Json = False,
) -> None:
    """Estimate measures and gradients from a real system's log."""
    model, unit = o.load_model(file, settings), positive("--unit", unit)
    result = replayed(
        model,
        SteadyState(1.0) if steady_state else None,
        log=[[row._replace(time=row.time / unit) for row in read_log(path)] for path in logs],
        method=method,
        wrt=o.names(wrt, model.parameters),
        of=o.names(of, model.measures),
        start=start / unit,
        resolution=resolution and resolution / unit,
        confidence=confidence,
    )
    show(result, as_json)
