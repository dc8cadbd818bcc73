"""What a run gives back, and its stored form."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from gsmp.errors import ModelError, unknown

if TYPE_CHECKING:
    import pandas

FORMAT = 1
Status = Literal["valid", "approximate", "unproven"]


@dataclass(frozen=True, repr=False)
class Estimate:
    """A number with its standard error and confidence interval."""

    value: float
    stderr: float
    ci: tuple[float, float]

    def __repr__(self) -> str:
        return plus_minus(self.value, (self.ci[1] - self.ci[0]) / 2)

    def _to_dict(self) -> dict[str, Any]:
        return {
            "value": _stored(self.value),
            "stderr": _stored(self.stderr),
            "ci": list(map(_stored, self.ci)),
        }


@dataclass(frozen=True, repr=False)
class Derivative(Estimate):
    """A measure's derivative in one parameter. `parts` are the terms that it is the sum of, if several."""

    method: str
    status: Status
    reason: str
    parts: dict[str, Estimate] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"{super().__repr__()} ({self.method}, {self.status})"

    def _to_dict(self) -> dict[str, Any]:
        parts = {"parts": {name: part._to_dict() for name, part in self.parts.items()}} if self.parts else {}
        return {
            **super()._to_dict(),
            "method": self.method,
            "status": self.status,
            "reason": self.reason,
            **parts,
        }


@dataclass(frozen=True, repr=False)
class Measure(Estimate):
    """A measure's estimate, and its derivative in each parameter."""

    gradient: dict[str, Derivative] = field(default_factory=dict)

    def _to_dict(self) -> dict[str, Any]:
        return {
            **super()._to_dict(),
            "gradient": {name: found._to_dict() for name, found in self.gradient.items()},
        }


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
    # By (measure, parameter or None): the statistics, as `jackknife` has them; and the batches' sizes.
    _statistics: Any = field(default=None, compare=False)
    _work: float = field(default=0.0, compare=False)  # in events of a plain run, the pilot aside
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
        from gsmp.estimators.results.display import as_text, result_page

        return as_text(result_page(self))

    def _repr_html_(self) -> str:
        from gsmp.estimators.results.display import as_html, result_page

        return as_html(result_page(self))

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, with None for a number that is not finite."""
        about = (
            "seed",
            "events",
            "model",
            "parameters",
            "run",
            "confidence",
            "engine",
            "partial",
            "warnings",
        )
        measures = {name: measure._to_dict() for name, measure in self.measures.items()}
        data = {name: getattr(self, name) for name in about} | (
            {"labels": self.labels} if self.labels else {}
        )
        return {"format": FORMAT, **data, "measures": measures}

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
            return cls(measures, **{name: data[name] for name in data if name in cls.__dataclass_fields__})
        except ModelError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise ModelError(f"this is not a result that gsmp wrote: {error!r}") from None

    def to_frame(self) -> pandas.DataFrame:
        """A tidy table: a row for each measure (with no parameter), and one for each derivative."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas: install gsmp with the extra [pandas]") from None
        return pandas.DataFrame(list(tidy_rows(self)), columns=list(tidy_columns(self)))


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


def batch_statistics(result: Result) -> Any:
    """The jackknife's statistics by (measure, parameter or None), and the batch sizes, if kept."""
    return result._statistics


def plus_minus(value: float, half_width: float) -> str:
    """A value to as many digits as its interval justifies."""
    if not math.isfinite(value) or not 0 < half_width < math.inf:
        return f"{value:.7g}" + ("" if half_width == 0 or not math.isfinite(value) else " ± ?")
    decimals = 1 - math.floor(math.log10(half_width))
    if -3 <= decimals <= 8:
        return " ± ".join(f"{round(x, decimals):.{max(decimals, 0)}f}" for x in (value, half_width))
    digits = max(2, min(16, decimals + 1 + math.floor(math.log10(abs(value) or half_width))))
    return f"{value:.{digits}g} ± {half_width:.2g}"


def _stored(number: float) -> float | None:
    return number if math.isfinite(number) else None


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
