"""`gsmp replay`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gsmp
from gsmp.arguments import positive
from gsmp.cli import options
from gsmp.models.tables.logs import log_and_notes
from gsmp.runs import SteadyState

Logs = Annotated[
    list[Path],
    Argument(metavar="LOG...", help="A table of times and events; one for each replication.", readable=False),
]
Method = Annotated[str, options.name_option("--method", "auto, ipa, lr or none.")]
Unit = Annotated[
    float,
    options.amount_option("--unit", "TIME", "The model's unit in the log's: 60 for minutes from seconds."),
]
Start = Annotated[float, options.amount_option("--start", "TIME", "When the system is in its initial state.")]
Resolution = Annotated[
    float | None, options.amount_option("--resolution", "TIME", "How far rounding may have moved a time.")
]
Events = Annotated[
    list[str] | None,
    Option(
        "--event", metavar="EVENT=COLUMN", help="With a row for each job: the column of an event's times."
    ),
]
DayFirst = Annotated[
    bool | None, Option("--day-first/--month-first", help="How to read a date such as 01/02/2025.")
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
    events: Events = None,
    clock: options.Clock = None,
    day_first: DayFirst = None,
    confidence: options.Confidence = 0.95,
    display: options.Display,
) -> None:
    """Estimate measures and gradients from a real system's log."""
    model, unit = source.load(), positive("--unit", unit)
    columns = options.assignments("--event", events) or list(model.events)
    read = [log_and_notes(path, columns, clock, day_first) for path in logs]
    model.notes += [note for _, notes in read for note in notes]
    result = gsmp.replay(
        model,
        SteadyState(1.0) if steady_state else None,
        log=[[row._replace(time=row.time / unit) for row in rows] for rows, _ in read],
        method=method,
        start=start / unit,
        resolution=resolution and resolution / unit,
        confidence=confidence,
        **targets.keywords(model),
    )
    display.show(result, model.labels)
