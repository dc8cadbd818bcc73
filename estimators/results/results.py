"""What a run gives back, and its stored form."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from gsmp.errors import ModelError
from gsmp.estimators.results.display import MOST_ROWS, as_html, as_text
from gsmp.estimators.results.estimates import FORMAT, Derivative, Estimate, Measure, plain
from gsmp.estimators.results.findings import Findings
from gsmp.estimators.results.pages import brief_page, full_page
from gsmp.subject import Subject

if TYPE_CHECKING:
    import pandas

_STORED = ("seed", "events", "model", "parameters", "run", "confidence", "engine", "partial", "warnings")
_SEE_ALL = "to_frame() has all"


class Result(Findings):
    """The measures by name, and what is needed to repeat the run.

    `run` describes what was simulated. `partial` is true if it was interrupted. `labels` has the names
    of a project's tasks, by parameter and measure.
    """

    def __repr__(self) -> str:
        return as_text(brief_page(self, _SEE_ALL))

    def _repr_html_(self) -> str:
        return as_html(full_page(self, MOST_ROWS, _SEE_ALL))

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, with None for a number that is not finite."""
        data = {name: getattr(self, name) for name in _STORED}
        if self.labels:
            data["labels"] = self.labels
        if self.subject.kind:
            data["subject"] = plain(self.subject._asdict())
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
            about = {name: data[name] for name in data if name in (*_STORED, "labels")}
            return cls(measures, subject=Subject(**data.get("subject", {})), **about)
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
