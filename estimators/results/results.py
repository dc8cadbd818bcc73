"""What a run gives back, and its stored form."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gsmp.errors import ModelError, unknown
from gsmp.estimators.results.display import MOST_ROWS, Page, Table, as_html, as_text, headline, left_out
from gsmp.estimators.results.estimates import FORMAT, Derivative, Estimate, Measure, estimate_text, plain

if TYPE_CHECKING:
    import pandas

_STORED = ("seed", "events", "model", "parameters", "run", "confidence", "engine", "partial", "warnings")


class Basis(NamedTuple):
    """What a result's intervals rest on. It is for gsmp's own use, and is not stored."""

    statistics: dict[tuple[str, str | None], np.ndarray]  # the jackknife's, by measure and parameter or None
    sizes: np.ndarray  # of the batches
    work: float  # in events of a plain run, the pilot aside


@dataclass(frozen=True, repr=False)
class Result(Mapping[str, Measure]):
    """The measures by name, and what is needed to repeat the run.

    `run` describes what was simulated. `partial` is true if it was interrupted. `labels` has the names
    of a project's tasks, by parameter and measure.
    """

    measures: dict[str, Measure]
    warnings: list[str]
    seed: int
    events: int
    model: str = ""
    parameters: dict[str, float] = field(default_factory=dict)
    run: dict[str, Any] = field(default_factory=dict)
    confidence: float = 0.95
    engine: str = field(default="", compare=False)
    partial: bool = False
    basis: Basis = field(default=Basis({}, np.empty(0), 0.0), compare=False, kw_only=True)
    labels: dict[str, str] = field(default_factory=dict, compare=False, kw_only=True)

    def __getitem__(self, name: str) -> Measure:
        if name not in self.measures:
            raise KeyError(unknown("measure", name, self.measures))
        return self.measures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __len__(self) -> int:
        return len(self.measures)

    def __repr__(self) -> str:
        return as_text(result_page(self))

    def _repr_html_(self) -> str:
        return as_html(result_page(self))

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, with None for a number that is not finite."""
        data = {name: getattr(self, name) for name in _STORED} | (
            {"labels": self.labels} if self.labels else {}
        )
        return {"format": FORMAT, **data, "measures": plain(self.measures)}

    def to_json(self) -> str:
        """The text that `gsmp run --json` prints."""
        return json.dumps(self.to_dict(), indent=1, allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> Result:
        """Read what `to_json` wrote."""
        try:
            data = json.loads(text)
            if (version := data.pop("format")) != FORMAT:
                raise ModelError(f"the result has format {version!r}, and this gsmp reads format {FORMAT}")
            measures = {name: _measure(found) for name, found in data.pop("measures").items()}
            return cls(measures, **{name: data[name] for name in data if name in (*_STORED, "labels")})
        except ModelError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise ModelError(f"this is not a result that gsmp wrote: {error!r}") from None

    def to_frame(self) -> pandas.DataFrame:
        """A tidy table: a row for each measure (with no parameter), and one for each derivative."""
        return data_frame(tidy_columns(self), tidy_rows(self))


def data_frame(columns: Iterable[str], rows: Iterable[tuple[Any, ...]]) -> pandas.DataFrame:
    try:
        import pandas
    except ImportError:
        raise ImportError("a data frame needs pandas: install gsmp with the extra [pandas]") from None
    return pandas.DataFrame(list(rows), columns=list(columns))


TIDY_COLUMNS = ("measure", "parameter", "value", "stderr", "low", "high", "method", "status", "reason")


def tidy_columns(result: Result) -> tuple[str, ...]:
    return (*TIDY_COLUMNS, "name") if result.labels else TIDY_COLUMNS


def tidy_rows(result: Result) -> Iterator[tuple[Any, ...]]:
    """The rows under `tidy_columns`: one for each measure, and one for each derivative."""

    def label(key: str) -> tuple[str | None, ...]:
        return (result.labels.get(key),) if result.labels else ()

    for name, measure in result.measures.items():
        yield (name, None, measure.value, measure.stderr, *measure.ci, None, None, None, *label(name))
        for parameter, d in measure.gradient.items():
            yield (name, parameter, d.value, d.stderr, *d.ci, d.method, d.status, d.reason, *label(parameter))


def labelled(name: str, labels: Mapping[str, str]) -> str:
    """A parameter or measure, with the name of its task if it has one."""
    return f"{name} ({labels[name]})" if name in labels else name


def _numbers(data: dict[str, Any]) -> tuple[float, float, tuple[float, float]]:
    value, stderr, low, high = (
        math.nan if x is None else float(x) for x in (data["value"], data["stderr"], *data["ci"])
    )
    return value, stderr, (low, high)


def _measure(data: dict[str, Any]) -> Measure:
    gradient = {
        name: Derivative(
            *_numbers(found),
            found["method"],
            found["status"],
            found["reason"],
            {part: Estimate(*_numbers(term)) for part, term in found.get("parts", {}).items()},
        )
        for name, found in data["gradient"].items()
    }
    return Measure(*_numbers(data), gradient)


def result_page(result: Result, most: int | None = MOST_ROWS, see_all: str = "to_frame() has all") -> Page:
    """The measures, then the gradients. Lists longer than `most` are ranked and cut."""
    page: Page = [headline(result), measures_table(result, most, see_all)]
    differentiated = [name for name in result if result[name].gradient]
    page += [gradient_table(result, name, most, see_all) for name in differentiated[:most]]
    if note := left_out(len(differentiated), most, "gradients", see_all):
        page.append(note)
    return page + [f"warning: {warning}" for warning in result.warnings]


def measures_table(result: Result, most: int | None, see_all: str) -> Table:
    names = list(result)
    if len(names) > MOST_ROWS:
        names = _ranked_measures(result)
    rows = [(labelled(name, result.labels), estimate_text(result[name])) for name in names[:most]]
    return Table(("measure", "estimate"), rows, note=left_out(len(names), most, "measures", see_all))


def gradient_table(result: Result, measure: str, most: int | None, see_all: str) -> Table:
    gradient = result[measure].gradient
    is_large = len(gradient) > MOST_ROWS
    names = ranked_parameters(result, measure) if is_large else list(gradient)
    rows = []
    for name in names[:most]:
        found, relative = gradient[name], elasticity(result, measure, name)
        value = f"{result.parameters[name]:.6g}" if name in result.parameters else ""
        share = f"{relative.value:.3g}" if relative else ""
        label = labelled(name, result.labels)
        rows.append((label, value, estimate_text(found), share, found.method, found.status))
    return Table(
        ("parameter", "value", "derivative", "elasticity", "method", "status"),
        rows,
        f"Gradient of {labelled(measure, result.labels)}" + ", largest effect first" * is_large,
        left_out(len(names), most, "parameters", see_all),
    )


def elasticity(result: Result, measure: str, parameter: str) -> Estimate | None:
    """The percentage change in `measure` for 1% more of `parameter`; None where either is 0.

    The interval is the derivative's, rescaled: it leaves out the error of the measure itself.
    """
    value, found = result[measure].value, result[measure].gradient[parameter]
    scale = abs(result.parameters.get(parameter, 0.0) / value) if value else 0.0
    if not scale or not math.isfinite(scale * found.value):
        return None
    return Estimate(scale * found.value, scale * found.stderr, (scale * found.ci[0], scale * found.ci[1]))


def ranked_parameters(result: Result, measure: str) -> list[str]:
    """By the effect of a like relative change, and among equals by the derivative."""

    def size(item: tuple[str, Derivative]) -> tuple[float, float]:
        slope = _size(item[1].value)
        return slope * abs(result.parameters.get(item[0], 0.0)), slope

    return [name for name, _ in sorted(result[measure].gradient.items(), key=size, reverse=True)]


def _ranked_measures(result: Result) -> list[str]:
    """Those of the whole model first. Those of its parts (`PART.kind`) take turns by kind, largest first."""
    kinds: dict[str, list[str]] = {}
    for name in result:
        kinds.setdefault(name.rpartition(".")[2], []).append(name)
    place = {}
    for names in kinds.values():
        parts = [name for name in names if "." in name and not result[name].gradient]
        if len(parts) > 1:
            parts.sort(key=lambda name: -_size(result[name].value))
            place.update({name: rank for rank, name in enumerate(parts, 1)})
    return sorted(result, key=lambda name: (place.get(name, 0), not result[name].gradient))


def _size(number: float) -> float:
    return abs(number) if math.isfinite(number) else 0.0
