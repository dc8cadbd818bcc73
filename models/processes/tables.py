"""The `[resources]` and `[processes]` tables of a model file."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from gsmp.errors import ModelError, at, unknown
from gsmp.expressions import Expr, as_expr
from gsmp.model import Model
from gsmp.models.processes.assembly import assemble
from gsmp.models.processes.reading import ProcessParser
from gsmp.models.processes.resources import Resource, declare_resource
from gsmp.models.processes.steps import Process, declare_process
from gsmp.parsing import parse_expression, parse_law
from gsmp.parsing.names import declared, settled_integer
from gsmp.parsing.syntax import quoted, statement_trees


def declare_resources(model: Model, written: Mapping[str, Any]) -> dict[str, Resource]:
    """Declare the resources, so that events may read `busy` and `queue`."""
    resources = {}
    for name, given in written.items():
        with at(f"resource {name!r}"):
            if declared(name, model) is not None:
                raise ModelError("the model has a parameter, constant, schedule or variable of that name")
            table = given if isinstance(given, dict) else {"count": given}
            _check_keys(table, ("count", "members", "preemptive", "off_shift"))
            with at("count" if table is given else ""):
                count = _expression(table.get("count", 1), model)
            members = _whole(table, "members", model)
            is_preemptive, off_shift = table.get("preemptive", False), table.get("off_shift")
            resources[name] = declare_resource(model, name, count, members, is_preemptive, off_shift)
    return resources


def declare_processes(model: Model, written: Mapping[str, Any]) -> dict[str, Process]:
    """Declare the processes, so that events may read how many jobs each has."""
    processes = {}
    for name, table in written.items():
        with at(f"process {name!r}"):
            processes[name] = _process(name, table, model)
    return processes


def read_processes(
    model: Model,
    written: Mapping[str, Any],
    processes: Mapping[str, Process],
    resources: Mapping[str, Resource],
) -> None:
    """Read what the jobs do. The model's own events must all be there."""
    for name, process in processes.items():
        with at(f"{process.title}: arrivals"):
            if "arrivals" in written[name]:
                process.arrivals = parse_law(written[name]["arrivals"], model)
        with at(process.title):
            text = written[name]["do"]
            is_lines = isinstance(text, list) and all(isinstance(line, str) for line in text)
            source, body = statement_trees("\n".join(text) if is_lines else text)
        ProcessParser(model, process, processes, resources).read_process(source, body)
    assemble(model, list(processes.values()), list(resources.values()))


def _process(name: str, table: Any, model: Model) -> Process:
    if not isinstance(table, dict):
        raise ModelError(f"must be a table, as in [processes.{name}]")
    _check_keys(table, ("arrivals", "population", "do"))
    if "do" not in table:
        raise ModelError("needs `do`, the life of one job")
    return declare_process(model, name, _whole(table, "population", model))


def _check_keys(table: Mapping[str, Any], allowed: Collection[str]) -> None:
    for key in table:
        if key not in allowed:
            raise ModelError(unknown("key", key, allowed))


def _expression(written: Any, model: Model) -> Expr:
    if isinstance(written, str):
        return parse_expression(written, model)
    if type(written) not in (int, float) or written != written:
        raise ModelError(f"expected a number or an expression in quotes, got {quoted(repr(written))}")
    return as_expr(written)


def _whole(table: Mapping[str, Any], key: str, model: Model) -> int | None:
    if key not in table:
        return None
    with at(key):
        return settled_integer(_expression(table[key], model), model, "a size")
