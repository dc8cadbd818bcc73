"""What `what_if` and `sweep` share: a grid of values, and the measures at each of its points."""

from __future__ import annotations

import itertools
import json
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gsmp.errors import ModelError, unknown
from gsmp.estimators.results.display import MOST_ROWS, Page, Table, as_html, as_text
from gsmp.estimators.results.estimates import FORMAT, Estimate, estimate_text, plain

Grid = Mapping[Any, Iterable[float]]
MOST_POINTS = 10_000


def checked_points(grid: Grid, kind: str, known: Iterable[str]) -> list[dict[str, float]]:
    """Every combination of the values, the last name changing fastest."""
    if not isinstance(grid, Mapping) or not grid:
        raise ModelError(f"grid must give values by name, such as {{'theta': [0.4, 0.5]}}; got {grid!r}")
    names, axes = list(known), {}
    for key, given in grid.items():
        if (name := str(getattr(key, "name", key))) not in names:
            raise ModelError(f"grid: {unknown(kind, name, names)}")
        values = list(itertools.islice(given, MOST_POINTS + 1)) if isinstance(given, Iterable) else []
        if not values or not all(isinstance(x, numbers.Real) and not math.isnan(x) for x in values):
            raise ModelError(f"grid: {name!r} needs a list of numbers, got {given!r}")
        axes[name] = [int(x) if isinstance(x, numbers.Integral) else float(x) for x in values]
    if math.prod(map(len, axes.values())) > MOST_POINTS:
        raise ModelError(f"grid: more than {MOST_POINTS:,} points")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


class Analysis:
    """A result that prints as text, and converts to plain data."""

    warnings: list[str]

    def _page(self, most: int | None, see_all: str) -> Page:
        raise NotImplementedError

    def _data(self) -> dict[str, Any]:
        raise NotImplementedError

    def page(self, most: int | None = MOST_ROWS, see_all: str = "to_dict() has all") -> Page:
        return self._page(most, see_all) + [f"warning: {warning}" for warning in self.warnings]

    def __repr__(self) -> str:
        return as_text(self.page())

    def _repr_html_(self) -> str:
        return as_html(self.page())

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, with None for a number that is not finite."""
        return plain({"format": FORMAT, "warnings": self.warnings, **self._data()})

    def to_json(self) -> str:
        """The text that the command prints with `--json`."""
        return json.dumps(self.to_dict(), indent=1, allow_nan=False)


def labels_in(found: Analysis, labels: Mapping[str, str]) -> dict[str, str]:
    """The names of the tasks whose parameters or measures an analysis reports."""
    keys: set[str] = set()
    pending: list[Any] = [found.to_dict()] if labels else []
    while pending:
        data = pending.pop()
        keys.update(data if isinstance(data, dict) else ())
        parts = data.values() if isinstance(data, dict) else data
        pending += [part for part in parts if isinstance(part, dict | list)]
    return {key: label for key, label in labels.items() if key in keys}


def about(result: Any) -> dict[str, Any]:
    return {name: getattr(result, name) for name in ("model", "seed", "events", "confidence")}


@dataclass(frozen=True, repr=False)
class Curves(Analysis, Mapping[str, Sequence[Estimate]]):
    """For each measure, its estimate at each of the `points`."""

    points: list[dict[str, float]]
    measures: Mapping[str, Sequence[Estimate]]
    warnings: list[str]

    def __getitem__(self, name: str) -> Sequence[Estimate]:
        if name not in self.measures:
            raise KeyError(unknown("measure", name, self.measures))
        return self.measures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __len__(self) -> int:
        return len(self.measures)

    def _table(self, more: Mapping[str, Sequence[str]]) -> Table:
        """A row for each point, with `more` columns by heading."""
        values = [[name, *(f"{point[name]:.6g}" for point in self.points)] for name in self.points[0]]
        curves = [[name, *map(estimate_text, curve)] for name, curve in self.measures.items()]
        headings, *rows = zip(
            *values, *curves, *([name, *cells] for name, cells in more.items()), strict=True
        )
        return Table(headings, rows, keys=len(values))
