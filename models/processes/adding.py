"""`add_processes`: decorated functions, added to a model."""

from __future__ import annotations

import ast
from collections.abc import Iterable
from typing import TypeVar

from gsmp.errors import ModelError, at
from gsmp.expressions import Draw, Expr, as_expr
from gsmp.laws.base import Switch
from gsmp.laws.custom import as_law
from gsmp.laws.formula import is_random, law_from
from gsmp.model import Model
from gsmp.models.processes import steps
from gsmp.models.processes.assembly import assemble
from gsmp.models.processes.functions import Process, Resource
from gsmp.models.processes.reading import ProcessParser
from gsmp.models.processes.resources import declare_resource
from gsmp.models.processes.translation import Translation
from gsmp.parsing.lists import items_of
from gsmp.parsing.names import settled_integer
from gsmp.rewriting import with_parts

Named = TypeVar("Named", Process, Resource)


def add_processes(model: Model, *processes: Process) -> None:
    """Add `processes` to `model`, with those that they start and the resources that they name.

    Call it once, when the model's state, schedules and events have been declared.
    """
    if not isinstance(model, Model) or not processes or not all(isinstance(p, Process) for p in processes):
        raise ModelError("add_processes takes a gsmp.Model, and functions that are marked with @process")
    if model.closed:
        raise ModelError("the model has its processes already; add them all in one call")
    before = vars(model.with_values())
    try:
        _add(model, list(processes))
    except ModelError:
        vars(model).update(before)  # so that, in a notebook, the mended function can be added
        raise


def _add(model: Model, pending: list[Process]) -> None:
    texts: dict[Process, Translation] = {}
    for process in pending:
        if process not in texts:
            texts[process] = Translation(process, model)
            pending += texts[process].processes
    resources = {}
    for given in _distinct("resources", (each for text in texts.values() for each in text.resources)):
        with at(f"resource {given.name!r}"):
            members = (
                None if given.members is None else settled_integer(as_expr(given.members), model, "members")
            )
            resources[f"<{given.name}>"] = declare_resource(
                model, given.name, as_expr(given.count), members, given.preemptive, given.off_shift
            )
    declared = {f"<{process.name}>": _declared(process, model) for process in _distinct("processes", texts)}
    for process, text in texts.items():
        parser = _FunctionParser(model, declared[f"<{process.name}>"], declared, resources)
        parser.bound |= text.values
        parser.read_process(text.source, text.body)
    assemble(model, list(declared.values()), list(resources.values()))


def _distinct(kind: str, things: Iterable[Named]) -> Iterable[Named]:
    by_name: dict[str, Named] = {}
    for thing in things:
        if by_name.setdefault(thing.name, thing) is not thing:
            raise ModelError(f"two {kind} are called {thing.name!r}; give each a name of its own")
    return by_name.values()


def _declared(given: Process, model: Model) -> steps.Process:
    with at(f"process {given.name!r}"):
        size = (
            None if given.population is None else settled_integer(as_expr(given.population), model, "a size")
        )
        process = steps.declare_process(model, given.name, size)
        with at("arrivals"):
            process.arrivals = None if given.arrivals is None else as_law(given.arrivals)
    return process


class _FunctionParser(ProcessParser):
    """Here a name may hold a law, or a list of laws."""

    def name(self, name: str) -> Expr:
        return _afresh(super().name(name))

    def call(self, name: str, node: ast.Call) -> Expr:
        if name not in ("busy", "queue"):
            return super().call(name, node)
        (given,) = self.arguments(node, 1, 1, f"{name}(resource)")
        resource = self._resource(given)
        member = self.value(given.slice) if isinstance(given, ast.Subscript) else as_expr(0)
        return resource.busy(member) if name == "busy" else resource.queue(member)

    def _item(self, node: ast.Subscript) -> Expr:
        if isinstance(node.value, ast.List) and is_random(*(items := items_of(self, node.value))):
            return Draw(Switch(self.value(node.slice), tuple(map(law_from, items))))
        return super()._item(node)


def _afresh(expr: Expr) -> Expr:
    """Each place where a law stands draws anew."""
    return with_parts(expr, _afresh)
