"""Projects from files."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from gsmp.errors import ModelError
from gsmp.model import Model, at
from gsmp.models.activities.columns import Choices
from gsmp.models.activities.instances import patterson_graph, psplib_graph
from gsmp.models.activities.network import activity_network
from gsmp.models.activities.plan import in_order
from gsmp.models.activities.tabular import table_graph
from gsmp.models.activities.units import WorkingTime
from gsmp.models.tables.files import FilePath, read_bytes, source_of, text_of

if TYPE_CHECKING:
    import networkx

TABLE_OPTIONS = ("columns", "hours_per_day", "days_per_week", "days_per_month")


def project_graph(
    path: FilePath,
    *,
    columns: Choices | None = None,
    hours_per_day: float = 8,
    days_per_week: float = 5,
    days_per_month: float | None = None,
) -> networkx.DiGraph:
    """The graph, for `activity_network`, of an activity table, a PSPLIB .sm file or a Patterson .rcp file.

    Each activity has its durations, its `row` in the file, and its `name` if the table gives one. A table
    with the columns From and To gives a MultiDiGraph with the activities on its arcs.

    `columns` gives headings by what they hold, such as {"duration": "Dauer"}; None says that there is no such
    column. A table that mixes units is read in working days, and a month is four weeks by default.
    """
    with at(source_of(path)):
        file = Path(path)
        reader = {".sm": psplib_graph, ".rcp": patterson_graph}.get(file.suffix.lower())
        working = WorkingTime(hours_per_day, days_per_week, days_per_month)
        if reader and (columns or working != WorkingTime()):
            raise ModelError("a benchmark file has no columns or units to set")
        graph = reader(text_of(read_bytes(file)).text) if reader else table_graph(file, columns, working)
        in_order(graph)
    graph.name = file.stem
    return graph


def read_project(path: FilePath, *, law: str | None = None, **options: Any) -> Model:
    """`activity_network` of `project_graph(path)`."""
    graph = project_graph(path, **{name: options.pop(name) for name in TABLE_OPTIONS if name in options})
    with at(source_of(path)):
        model = activity_network(graph, law=law, **options)
    model.source = source_of(path)
    return model
