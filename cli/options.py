"""The options that commands share. A dataclass is a group, which a command takes as one argument."""

from __future__ import annotations

import sys
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from gsmp.cli.numbers import amount, number
from gsmp.cli.output import progress_bar, show
from gsmp.cli.programs import load_program, split
from gsmp.errors import ModelError, at
from gsmp.estimators.execution.cluster import connected
from gsmp.estimators.results.curves import Analysis
from gsmp.estimators.results.display import MOST_ROWS, Page
from gsmp.estimators.results.pages import brief_page, full_page
from gsmp.estimators.results.results import Result
from gsmp.model import Model
from gsmp.models.loading import load
from gsmp.runs import Regenerative, Run, SteadyState, Terminating

_SEE_ALL = "--all prints them"


def amount_option(flag: str, metavar: str, text: str) -> Any:
    return Option(flag, metavar=metavar, help=text, parser=partial(_typed, amount, flag))


def share_option(flag: str, text: str) -> Any:
    return Option(flag, metavar="SHARE", help=text, parser=partial(_typed, number, flag))


def name_option(flag: str, text: str) -> Any:
    """One of our own names, in any case."""
    return Option(flag, metavar="NAME", help=text, parser=str.lower)


def _typed(read: Callable[[str, str], float], flag: str, given: str | float) -> float:
    try:
        return float(read(flag, given) if isinstance(given, str) else given)  # a default is a number already
    except (ModelError, OverflowError) as error:
        raise BadParameter(str(error).removeprefix(f"{flag}: ")) from None


File = Annotated[
    Path,
    Argument(
        metavar="FILE",
        help="A model file, an activity table, a GraphML network, or FILE.py:FUNCTION.",
        readable=False,
    ),
]
Set = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Another value for a parameter or constant.")
]
Method = Annotated[str, name_option("--method", "auto, ipa, lr, apa, spa, wd, rpa, fd, sp, rd or none.")]
Wrt = Annotated[
    list[str] | None,
    Option("--wrt", metavar="A,B", help="The parameters to differentiate in; by default all."),
]
Of = Annotated[list[str] | None, Option("--of", metavar="M,N", help="The measures to differentiate.")]
Replications = Annotated[float | None, amount_option("--replications", "N", "How many replications.")]
Cycles = Annotated[float | None, amount_option("--cycles", "N", "How many regenerative cycles.")]
Horizon = Annotated[float | None, amount_option("--horizon", "TIME", "When each path ends.")]
Warmup = Annotated[float | None, amount_option("--warmup", "TIME", "How much of the horizon does not count.")]
Precision = Annotated[
    float | None,
    share_option("--precision", "Run until each interval is within this share of its value."),
]
Confidence = Annotated[float, share_option("--confidence", "The level of the intervals.")]
Seed = Annotated[int | None, Option("--seed", metavar="S", help="With none, one is drawn and reported.")]
Engine = Annotated[str, name_option("--engine", "auto, simpy or compiled.")]
Workers = Annotated[
    int, Option("--workers", metavar="N", help="How many threads, or processes for a SimPy program.")
]
Scheduler = Annotated[str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")]
Checkpoint = Annotated[
    Path | None, Option("--checkpoint", metavar="FILE", help="Save the run here as it goes, or resume it.")
]
Law = Annotated[
    str | None,
    Option("--law", metavar="LAW", help="Projects: how durations vary (fixed, exponential, pert, ...)."),
]
Spread = Annotated[
    float | None,
    share_option("--spread", "Projects: a single duration varies by this share either way."),
]
Deadline = Annotated[
    float | None, amount_option("--deadline", "TIME", "Projects: add the chance of ending after this.")
]
Shortest = Annotated[bool, Option("--shortest", help="Projects: the shortest path, not the longest.")]
Column = Annotated[
    list[str] | None,
    Option("--column", metavar="KIND=HEADING", help="Projects: which column is which, as in duration=Dauer."),
]
HoursPerDay = Annotated[
    float | None, amount_option("--hours-per-day", "N", "Projects in mixed units: 8 by default.")
]
DaysPerWeek = Annotated[
    float | None, amount_option("--days-per-week", "N", "Projects in mixed units: 5 by default.")
]
DaysPerMonth = Annotated[
    float | None, amount_option("--days-per-month", "N", "Projects in mixed units: 4 weeks by default.")
]
Clock = Annotated[
    str | None, Option("--clock", metavar="h:mm|m:ss", help="What a time such as 4:30 means in the data.")
]
Report = Annotated[Path | None, Option("--report", metavar="PAGE.html", help="Also write a page to send on.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
All = Annotated[bool, Option("--all", help="Print all that does not fit one screen.")]


@dataclass(frozen=True)
class Length:
    """The length of the run, in place of the file's."""

    replications: Replications = None
    cycles: Cycles = None
    horizon: Horizon = None
    warmup: Warmup = None


@dataclass(frozen=True)
class Project:
    """How to read an activity table."""

    law: Law = None
    spread: Spread = None
    deadline: Deadline = None
    shortest: Shortest = False
    columns: Column = None
    hours_per_day: HoursPerDay = None
    days_per_week: DaysPerWeek = None
    days_per_month: DaysPerMonth = None


@dataclass(frozen=True)
class ModelFile:
    """The file, and values in place of its own."""

    file: File
    settings: Set = None

    @property
    def path(self) -> Path:
        """The file on disk, without the `:function` of a program."""
        return split(self.file)[0]

    def load(self, length: Length | None = None, project: Project | None = None) -> Model:
        texts = assignments("--set", self.settings)
        values = {name: number(f"--set {name}", text) for name, text in texts.items()}
        given = _given(project)
        if columns := assignments("--column", given.pop("columns", None)):
            given["columns"] = {
                role: None if name.lower() == "none" else name for role, name in columns.items()
            }
        if (name := split(self.file)[1]) is None:
            model = load(self.file, values, **given)
        elif given:
            raise ModelError(f"{self.file}: the option {min(given)!r} is for activity networks")
        else:
            model = load_program(self.path, name, values)
        with at(model.source):
            model.run = _resized(model.run, _given(length))
        return model


@dataclass(frozen=True)
class Targets:
    """Which derivatives are wanted."""

    wrt: Wrt = None
    of: Of = None

    def keywords(self, model: Model) -> dict[str, Any]:
        return {"wrt": names(self.wrt, model.parameters), "of": names(self.of, model.measures)}


@dataclass(frozen=True)
class Execution:
    """What every command that simulates passes on to its function."""

    confidence: Confidence = 0.95
    seed: Seed = None
    engine: Engine = "auto"
    workers: Workers = 1

    @contextmanager
    def running(self) -> Iterator[dict[str, Any]]:
        """The function's keyword arguments, with a progress bar that lasts as long as the block."""
        with progress_bar() as bar, redirect_stdout(sys.stderr):  # a SimPy program may print
            yield {**asdict(self), "progress": bar}


@dataclass(frozen=True)
class LongExecution(Execution):
    """For a function that can also run on a cluster, and resume."""

    scheduler: Scheduler = None
    checkpoint: Checkpoint = None

    @contextmanager
    def running(self) -> Iterator[dict[str, Any]]:
        if self.scheduler is not None and self.workers != 1:
            raise ModelError("give --workers or --scheduler, not both")
        cluster = nullcontext(self.workers) if self.scheduler is None else connected(self.scheduler)
        with cluster as workers, super().running() as keywords:
            del keywords["scheduler"]
            yield {**keywords, "workers": workers}


@dataclass(frozen=True)
class Display:
    """How to print a result whose tables may be long."""

    everything: All = False
    as_json: Json = False

    def show(self, found: Result | Analysis, labels: Mapping[str, str]) -> None:
        def page() -> Page:
            if not isinstance(found, Result):
                return found.page(None if self.everything else MOST_ROWS, _SEE_ALL)
            return full_page(found, None, _SEE_ALL) if self.everything else brief_page(found, _SEE_ALL)

        show(found, self.as_json, labels, page)


def assignments(option: str, given: Iterable[str] | None) -> dict[str, str]:
    """The text after each NAME=, by name."""
    found: dict[str, str] = {}
    for item in given or ():
        name, _, text = (part.strip() for part in item.rpartition("="))
        if not name or not text:
            raise ModelError(f"{option} takes NAME=VALUE, got {item!r}")
        if name in found:
            raise ModelError(f"{option} gives {name!r} twice")
        found[name] = text
    return found


def names(given: Iterable[str] | None, known: Container[str] = ()) -> list[str] | None:
    """The names in options such as `--wrt a,b --wrt c`. One that is `known` may hold a comma."""
    if not given:
        return None
    return [name for item in given for name in ([item] if item in known else map(str.strip, item.split(",")))]


def _given(group: Length | Project | None) -> dict[str, Any]:
    """The options of `group` that were typed."""
    values = asdict(group) if group else {}
    return {name: value for name, value in values.items() if value is not None and value is not False}


def _resized(run: Run | None, sizes: dict[str, Any]) -> Run | None:
    if not sizes:
        return run
    if "replications" in sizes and "cycles" in sizes:
        raise ModelError("give --replications or --cycles, not both")
    if run is None:
        if "cycles" in sizes:
            raise ModelError("--cycles needs `regenerate` in a [run] table")
        run = Terminating()
    kind, takes = {
        Terminating: ("terminating", ("replications", "horizon", "warmup")),
        Regenerative: ("regenerative", ("cycles",)),
        SteadyState: ("one long path", ("horizon", "warmup")),
    }[type(run)]
    for name in sizes:
        if name not in takes:
            raise ModelError(f"--{name} does not apply, as the run is {kind}; use --{takes[0]}")
    return replace(run, **sizes)
