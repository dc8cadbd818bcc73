"""`gsmp replay`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gsmp
from gsmp.arguments import positive
from gsmp.cli import options
from gsmp.cli.output import show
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
    *,
    method: Method = "auto",
    targets: options.Targets,
    source: options.ModelFile,
    logs: Logs,
    steady_state: Steady = False,
    unit: Unit = 1.0,
    start: Start = 0.0,
    resolution: Resolution = None,
    confidence: options.Confidence = 0.95,
    as_json: options.Json = False,
) -> None:
    """Estimate measures and gradients from a real system's log."""
    model, unit = source.load(), positive("--unit", unit)
    result = gsmp.replay(
        model,
        SteadyState(1.0) if steady_state else None,
        log=[[row._replace(time=row.time / unit) for row in read_log(path)] for path in logs],
        method=method,
        start=start / unit,
        resolution=resolution and resolution / unit,
        confidence=confidence,
        **targets.keywords(model),
    )
    show(result, as_json)
