"""`gsmp run`."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from gsmp.arguments import positive
from gsmp.cli import options
from gsmp.cli.output import Delivery, check_outputs, write
from gsmp.cli.report.origin import Origin
from gsmp.cli.report.runs import run_report
from gsmp.cli.spreadsheet import csv_text, table_text
from gsmp.errors import ModelError
from gsmp.estimators.analyses import periods
from gsmp.estimators.analyses.job_log import COLUMNS, JobLog
from gsmp.estimators.pipeline.estimate import estimate

Csv = Annotated[Path | None, Option("--csv", metavar="TABLE.csv", help="Also write a tidy table.")]
Jobs = Annotated[Path | None, Option("--jobs", metavar="LOG.csv", help="Also write a log of the jobs.")]
JobsOf = Annotated[
    str | None, Option("--jobs-of", metavar="0,5-9", help="The replications to log; by default the first, 0.")
]
JobsUntil = Annotated[
    float | None, options.amount_option("--jobs-until", "TIME", "When the log of jobs ends.")
]
By = Annotated[float | None, options.amount_option("--by", "TIME", "Give the measures in periods this long.")]
Period = Annotated[
    float | None, options.amount_option("--period", "TIME", "With --by: the time after which all repeats.")
]


def run(
    *,
    context: Context,
    method: options.Method = "auto",
    targets: options.Targets,
    source: options.ModelFile,
    length: options.Length,
    precision: options.Precision = None,
    execution: options.LongExecution,
    project: options.Project,
    display: options.Display,
    by: By = None,
    period: Period = None,
    csv: Csv = None,
    report: options.Report = None,
    jobs: Jobs = None,
    jobs_of: JobsOf = None,
    jobs_until: JobsUntil = None,
) -> None:
    """Estimate a model's measures and their gradients."""
    model, file = source.load(length, project), source.path
    check_outputs(
        file, {"--checkpoint": execution.checkpoint, "--csv": csv, "--report": report, "--jobs": jobs}
    )
    if not jobs and (jobs_of, jobs_until) != (None, None):
        raise ModelError("--jobs-of and --jobs-until need --jobs, the file to write the log to")
    if by is None and period is not None:
        raise ModelError("--period needs --by, the length of each part of it")
    if by is not None:
        others = {
            "--method": method not in ("auto", "none"),
            "--wrt": targets.wrt,
            "--report": report,
            "--jobs": jobs,
        }
        if clash := next((name for name, is_given in others.items() if is_given), None):
            raise ModelError(f"--by gives a table of measures alone, so {clash} needs a run of its own")
        with execution.running() as keywords:
            of, every = targets.keywords(model)["of"], positive("--by", by)
            found = periods.by_period(
                model, every=every, period=period, of=of, precision=precision, **keywords
            )
        with Delivery() as delivery:
            if csv:
                text = table_text(periods.COLUMNS, periods.period_rows(found))
                delivery.attempt(write, csv, text, encoding="utf-8-sig")
            delivery.attempt(display.show, found, model.labels)
        return
    log = JobLog(model, None, _replications(jobs_of), jobs_until) if jobs else None
    origin = Origin(context, source.path) if report else None
    with execution.running() as keywords:
        result = estimate(model, method=method, precision=precision, **targets.keywords(model), **keywords)
    with Delivery() as delivery:
        if csv:  # without the BOM, Excel assumes a code page
            delivery.attempt(write, csv, csv_text(result), encoding="utf-8-sig")
        delivery.attempt(display.show, result, model.labels)  # before what needs more simulation
        if report and origin:
            delivery.attempt(lambda: write(report, run_report(model, result, origin)))
        if jobs and log:
            delivery.attempt(lambda: write(jobs, table_text(COLUMNS, log.rows(result)), encoding="utf-8-sig"))


def _replications(text: str | None) -> list[int] | None:
    if text is None:
        return None
    numbers: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*([0-9]{1,7})(?:-([0-9]{1,7}))?\s*", part)
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise ModelError(f"--jobs-of needs numbers and rising ranges such as 0,5-9, got {part!r}")
        numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
    return numbers
