"""The options that commands share, and the model and run that they describe."""

from __future__ import annotations

from collections.abc import Container, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gsmp.errors import ModelError
from gsmp.model import Model, at
from gsmp.models.loading import load
from gsmp.runs import Regenerative, Run, SteadyState, Terminating

File = Annotated[
    Path,
    Argument(metavar="FILE", help="A model file, an activity table or a GraphML network.", readable=False),
]
Method = Annotated[
    str, Option("--method", metavar="NAME", help="auto, ipa, lr, apa, spa, wd, rpa, fd, sp, rd or none.")
]
Wrt = Annotated[
    list[str] | None,
    Option("--wrt", metavar="A,B", help="The parameters to differentiate in; by default all."),
]
Of = Annotated[list[str] | None, Option("--of", metavar="M,N", help="The measures to differentiate.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Another value for a parameter or constant.")
]
Replications = Annotated[float | None, Option("--replications", metavar="N", help="How many replications.")]
Cycles = Annotated[float | None, Option("--cycles", metavar="N", help="How many regenerative cycles.")]
Horizon = Annotated[float | None, Option("--horizon", metavar="TIME", help="When each path ends.")]
Precision = Annotated[
    float | None,
    Option("--precision", metavar="SHARE", help="Run until each interval is within this share of its value."),
]
Confidence = Annotated[float, Option("--confidence", metavar="LEVEL", help="The level of the intervals.")]
Seed = Annotated[int | None, Option("--seed", metavar="S", help="With none, one is drawn and reported.")]
Engine = Annotated[str, Option("--engine", metavar="NAME", help="auto, simpy or compiled.")]
Workers = Annotated[int, Option("--workers", metavar="N", help="How many threads.")]
Law = Annotated[
    str | None,
    Option("--law", metavar="LAW", help="Projects: how durations vary (fixed, exponential, pert, ...)."),
]
Spread = Annotated[
    float | None,
    Option("--spread", metavar="SHARE", help="Projects: a single duration varies by this share either way."),
]
Deadline = Annotated[
    float | None, Option("--deadline", metavar="TIME", help="Projects: add the chance of ending after this.")
]
Shortest = Annotated[bool, Option("--shortest", help="Projects: the shortest path, not the longest.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
All = Annotated[bool, Option("--all", help="Print every row of a large result.")]


def load_model(
    file: Path,
    settings: Iterable[str] | None = None,
    *,
    replications: float | None = None,
    cycles: float | None = None,
    horizon: float | None = None,
    law: str | None = None,
    spread: float | None = None,
    deadline: float | None = None,
    shortest: bool = False,
) -> Model:
    """The model in `file`, with its values and its run changed as the options say."""
    project: dict[str, Any] = {"spread": spread, "deadline": deadline, "shortest": shortest or None}
    values = {name: number(f"--set {name}", text) for name, text in assignments("--set", settings).items()}
    model = load(file, values, law=law, **{name: x for name, x in project.items() if x is not None})
    sizes = {"replications": replications, "cycles": cycles, "horizon": horizon}
    with at(model.source):
        model.run = _resized(model.run, {name: size for name, size in sizes.items() if size is not None})
    return model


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


def number(place: str, text: str) -> int | float:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    raise ModelError(f"{place}: expected a number, got {text!r}")


def names(given: Iterable[str] | None, known: Container[str] = ()) -> list[str] | None:
    """The names in options such as `--wrt a,b --wrt c`. One that is `known` may hold a comma."""
    if not given:
        return None
    return [name for item in given for name in ([item] if item in known else map(str.strip, item.split(",")))]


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
        Terminating: ("terminating", ("replications", "horizon")),
        Regenerative: ("regenerative", ("cycles",)),
        SteadyState: ("one long path", ("horizon",)),
    }[type(run)]
    for name in sizes:
        if name not in takes:
            raise ModelError(f"--{name} does not apply, as the run is {kind}; use --{takes[0]}")
    return replace(run, **sizes)
