"""Schedules as files and graphs give them: a table of keys, whose values may stand in another file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from gsmp.errors import ModelError, at, unknown
from gsmp.expressions import Expr, Table, as_expr
from gsmp.model import Model
from gsmp.models.tables import read_column
from gsmp.models.tomltext import tables
from gsmp.parsing import parse_expression, parse_initial
from gsmp.parsing.names import settled
from gsmp.schedules import Schedule

_KEYS = ("values", "every", "at", "period", "repeat", "file", "column")


def add_schedules(model: Model, written: Any) -> None:
    """Declare schedules by name. GraphML has no tables, so there they are the text of a `[schedules]`."""
    with at("schedules"):
        by_name = tables(written) if isinstance(written, str) else written
        if not isinstance(by_name, Mapping):
            raise ModelError(f"expected a dict of schedules by name, got {written!r}")
    for name, each in by_name.items():
        with at(f"schedule {name!r}"):
            schedule = read_schedule(each, model)
        model.schedule(name, schedule)


def read_schedule(written: Any, model: Model) -> Schedule:
    """A `Schedule`, from itself or from a table whose texts are in the names of `model`."""
    if isinstance(written, Schedule):
        return written
    if not isinstance(written, Mapping):
        raise ModelError(f"expected a table such as {{ every = 60, values = [1, 2] }}, got {written!r}")
    for key in written:
        if key not in _KEYS:
            raise ModelError(unknown("key", key, _KEYS))
    if ("values" in written) == ("file" in written):
        raise ModelError("needs either `values`, or a `file` that holds them")
    if "column" in written and "file" not in written:
        raise ModelError("`column` needs a `file`")
    timing: dict[str, Any] = {"repeat": written.get("repeat")}
    for key in filter(written.__contains__, ("every", "period")):
        with at(key):
            timing[key] = _time(_expression(written[key], model), model)
    if "at" in written:
        with at("at"):
            timing["at"] = [_time(time, model) for time in _listed(written["at"], model)]
    if "file" in written:
        return Schedule(_column(written["file"], written.get("column"), model), **timing)
    with at("values"):
        values = _listed(written["values"], model)
    return Schedule(values, **timing)


def _column(file: Any, column: Any, model: Model) -> list[int | float]:
    """A model file's own folder is where a relative path begins."""
    if not isinstance(file, str | os.PathLike):
        raise ModelError(f"file must be a path in quotes, got {file!r}")
    values = read_column(os.path.join(os.path.dirname(model.source), file), column)
    if gap := getattr(values, "first_gap", ""):
        raise ModelError(f"{gap}: the cell is empty, and each entry needs a value, if only 0")
    return [int(value) if value.is_integer() and abs(value) < 2**53 else value for value in values]


def _listed(written: Any, model: Model) -> list[Expr]:
    found = parse_initial(written, model) if isinstance(written, str) else written
    if isinstance(found, Table):
        return list(found.entries)
    found = found.tolist() if hasattr(found, "tolist") else found
    if not isinstance(found, list | tuple | range):
        raise ModelError(f"expected a list, or the name of one, got {written!r}")
    entries = []
    for number, entry in enumerate(found, 1):
        with at(f"entry {number}"):
            entries.append(_expression(entry, model))
    return entries


def _expression(written: Any, model: Model) -> Expr:
    return parse_expression(written, model) if isinstance(written, str) else as_expr(written)


def _time(expr: Expr, model: Model) -> float:
    return settled(expr, model, "a schedule's time")
