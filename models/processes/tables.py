"""The `[resources]` and `[processes]` tables of a model file."""

from __future__ import annotations

import keyword
from collections.abc import Collection, Mapping
from typing import Any

from gsmp.errors import ModelError, at, unknown
from gsmp.expressions import Expr, as_expr
from gsmp.model import Model
from gsmp.models.processes.assembly import assemble
from gsmp.models.processes.reading import ProcessParser
from gsmp.models.processes.resources import Resource, declare_resource
from gsmp.models.processes.steps import Process
from gsmp.parsing import parse_expression, parse_law
from gsmp.parsing.names import declared, settled_integer
from gsmp.parsing.syntax import quoted, statement_trees

MOST_JOBS = 250_000  # in a population


def read_resources(model: Model, written: Mapping[str, Any]) -> dict[str, Resource]:
    """Declare the resources, so that events may read `busy` and `queue`."""
    resources = {}
    for name, given in written.items():
        with at(f"resource {name!r}"):
            check_name(name)
            if declared(name, model) is not None:
                raise ModelError("the model has a parameter, constant, schedule or variable of that name")
            table = given if isinstance(given, dict) else {"count": given}
            _check_keys(table, ("count", "members", "preemptive", "pause"))
            with at("count" if table is given else ""):
                count = _expression(table.get("count", 1), model)
            members = _whole(table, "members", model)
            flags = [_flag(table, key) for key in ("preemptive", "pause")]
            resources[name] = declare_resource(model, name, count, members, *flags)
    return resources


def read_processes(model: Model, written: Mapping[str, Any], resources: Mapping[str, Resource]) -> None:
    """Declare the processes. The model's own events must all be there."""
    processes = {}
    for name, table in written.items():
        with at(f"process {name!r}"):
            processes[name] = _process(name, table, model)
    for name, process in processes.items():
        with at(process.title):
            text = written[name]["do"]
            is_lines = isinstance(text, list) and all(isinstance(line, str) for line in text)
            source, body = statement_trees("\n".join(text) if is_lines else text)
        ProcessParser(model, process, processes, resources).read_process(source, body)
    assemble(model, list(processes.values()), list(resources.values()))


def check_name(name: str) -> None:
    if not name.isidentifier() or keyword.iskeyword(name):
        raise ModelError("a name has letters, digits and _ only, starts with no digit, and is no keyword")


def checked_population(population: int | None) -> int | None:
    if population is not None and not 0 <= population <= MOST_JOBS:
        raise ModelError(f"population must be from 0 to {MOST_JOBS:,}, got {population:,}")
    return population


def _process(name: str, table: Any, model: Model) -> Process:
    check_name(name)
    if not isinstance(table, dict):
        raise ModelError(f"must be a table, as in [processes.{name}]")
    _check_keys(table, ("arrivals", "population", "do"))
    if "do" not in table:
        raise ModelError("needs `do`, the life of one job")
    with at("arrivals"):
        arrivals = parse_law(table["arrivals"], model) if "arrivals" in table else None
    return Process(name, arrivals, checked_population(_whole(table, "population", model)))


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
        return settled_integer(
            _expression(table[key], model), model, f"a number of {key}".replace("population", "jobs")
        )


def _flag(table: Mapping[str, Any], key: str) -> bool:
    if not isinstance(flag := table.get(key, False), bool):
        raise ModelError(f"{key} must be true or false, got {quoted(repr(flag))}")
    return flag
