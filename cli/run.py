"""`gsmp run`."""

from __future__ import annotations

import hashlib
import shlex
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from gsmp.cli import options as o
from gsmp.cli.output import check_outputs, progress_bar, say, write
from gsmp.cli.report import report_html
from gsmp.cli.spreadsheet import csv_text
from gsmp.errors import ModelError
from gsmp.estimators.execution.cluster import connected
from gsmp.estimators.pipeline.estimate import estimate
from gsmp.estimators.results.display import MOST_ROWS, as_text, result_page

Csv = Annotated[Path | None, Option("--csv", metavar="TABLE.csv", help="Also write a tidy table.")]
Report = Annotated[Path | None, Option("--report", metavar="PAGE.html", help="Also write a page to send on.")]
Checkpoint = Annotated[
    Path | None, Option("--checkpoint", metavar="FILE", help="Save the run here as it goes, or resume it.")
]
Scheduler = Annotated[str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")]


# The options that the answer does not depend on.
_INCIDENTAL = ("workers", "scheduler", "checkpoint", "everything", "as_json", "csv", "report")


def run(
    context: Context,
    file: o.File,
    method: o.Method = "auto",
    wrt: o.Wrt = None,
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
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    law: o.Law = None,
    spread: o.Spread = None,
    deadline: o.Deadline = None,
    shortest: o.Shortest = False,
    everything: o.All = False,
    as_json: o.Json = False,
    csv: Csv = None,
    report: Report = None,
) -> None:
    """Estimate a model's measures and their gradients."""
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
    check_outputs(file, {"--checkpoint": checkpoint, "--csv": csv, "--report": report})
    digest = hashlib.sha256(file.read_bytes()).hexdigest() if report else ""
    if scheduler is not None and workers != 1:
        raise ModelError("give --workers or --scheduler, not both")
    with nullcontext(workers) if scheduler is None else connected(scheduler) as pool, progress_bar() as bar:
        result = estimate(
            model,
            method=method,
            wrt=o.names(wrt, model.parameters),
            of=o.names(of, model.measures),
            seed=seed,
            engine=engine,
            workers=pool,
            precision=precision,
            confidence=confidence,
            progress=bar,
            checkpoint=checkpoint,
        )
    most = None if everything else MOST_ROWS
    say(result.to_json() if as_json else as_text(result_page(result, most, "--all prints them")))
    if csv:
        write(csv, csv_text(result), encoding="utf-8-sig")  # without the mark, Excel assumes a code page
    if report:
        write(report, report_html(result, _command(context, file, result.seed), digest))


def _command(context: Context, file: Path, seed: int) -> str:
    """The command that repeats this run. It names no folder, as the page may be sent to others."""
    words, given = (
        ["gsmp", "run", "./" * file.name.startswith("-") + file.name],
        {**context.params, "seed": seed},
    )
    for option in context.command.params:
        value = given.get(option.name or "")
        if option.name not in ("file", *_INCIDENTAL) and value is not None and value != option.default:
            for item in value if isinstance(value, list | tuple) else [value]:
                text = f"{item:.17g}" if isinstance(item, float) and item.is_integer() else str(item)
                words += [option.opts[0]] if item is True else [option.opts[0], text]
    return shlex.join(words)
