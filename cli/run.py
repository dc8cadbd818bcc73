"""`gsmp run`."""

from __future__ import annotations

import hashlib
import shlex
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from gsmp.cli import options
from gsmp.cli.output import Delivery, check_outputs, write
from gsmp.cli.report import report_html
from gsmp.cli.spreadsheet import csv_text
from gsmp.estimators.pipeline.estimate import estimate

Csv = Annotated[Path | None, Option("--csv", metavar="TABLE.csv", help="Also write a tidy table.")]
Report = Annotated[Path | None, Option("--report", metavar="PAGE.html", help="Also write a page to send on.")]
# The options that the answer does not depend on.
_INCIDENTAL = ("workers", "scheduler", "checkpoint", "everything", "as_json", "csv", "report")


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
    csv: Csv = None,
    report: Report = None,
) -> None:
    """Estimate a model's measures and their gradients."""
    model, file = source.load(length, project), source.file
    check_outputs(file, {"--checkpoint": execution.checkpoint, "--csv": csv, "--report": report})
    digest = hashlib.sha256(file.read_bytes()).hexdigest() if report else ""
    with execution.running() as keywords:
        result = estimate(model, method=method, precision=precision, **targets.keywords(model), **keywords)
    with Delivery() as delivery:
        if csv:  # without the BOM, Excel assumes a code page
            delivery.attempt(write, csv, csv_text(result), encoding="utf-8-sig")
        if report:
            delivery.attempt(write, report, report_html(result, _command(context, file, result.seed), digest))
        delivery.attempt(display.show, result, model.labels)


def _command(context: Context, file: Path, seed: int) -> str:
    """The command that repeats this run. It names no folder, as the page may be sent to others."""
    name = f"./{file.name}" if file.name.startswith("-") else file.name
    words, given = ["gsmp", "run", name], {**context.params, "seed": seed}
    for option in context.command.params:
        value = given.get(option.name or "")
        if option.name not in ("file", *_INCIDENTAL) and value is not None and value != option.default:
            for item in value if isinstance(value, list | tuple) else [value]:
                text = f"{item:.17g}" if isinstance(item, float) and item.is_integer() else str(item)
                words += [option.opts[0]] if item is True else [option.opts[0], text]
    return shlex.join(words)
