"""A path in the model's own terms: by variable, event and column, and never by place in a buffer.

A snapshot is plain data. A tangent in it is the list of its derivatives, or None for zero. It passes between
versions of gsmp, and between the machines of different methods.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from gsmp.engine.memory.lists import Lists
from gsmp.engine.memory.path import FURTHER, INF, Sum
from gsmp.engine.memory.records import Array, Record, fields_of
from gsmp.engine.memory.tangents import ZERO, Dual, Tangent, is_zero, node_of
from gsmp.engine.paths.machine import Machine

Snapshot = dict[str, Any]
_PATH = (
    *(
        "now",
        "opened",
        "next_due",
        "phase",
        "slot",
        "fired",
        "steps",
        "idle_steps",
        "unit",
        "unit_began",
        "key",
    ),
    *(
        "has_regenerated",
        "ends_at_ring",
        "is_armed",
        "holds_time",
        "redrawn",
        "reference",
        "cells",
        "integrands",
    ),
)


def take(machine: Machine) -> Snapshot:
    path, layout, laws = machine.path, machine.layout, machine.program.laws
    clocks, state = {}, {}
    for slot, clock in enumerate(path.clocks):
        if clock.law or clock.draws or clock.firings:
            codes = [laws.codes[kind] for kind in laws.of_clock[layout.event_at(slot)[0].name]]
            law = codes.index(clock.law) if clock.law else None  # which of the laws written in its clock
            clocks[layout.label(slot)] = _plain(clock) | {"law": law, "due": path.due_time(slot)}
            if len(path.further):
                further = [path.further[slot * FURTHER + k] for k in range(FURTHER)]
                clocks[layout.label(slot)]["further"] = list(map(_plain, further))
    for name, home in layout.homes.items():
        places = range(home.at, home.at + home.size)
        if home.is_listed:
            headers = (path.lists[k] for k in places)
            state[name] = [[_plain(path.heap[h.cell(k)]) for k in range(h.length)] for h in headers]
        else:
            state[name] = [_plain((path.reals if home.is_real else path.integers)[k]) for k in places]
    own = _plain(machine.program.own(path))
    return {
        "path": {name: _plain(getattr(path, name)) for name in _PATH},
        "clocks": clocks,
        "state": state,
        "method": own,
    }


def restore(machine: Machine, snapshot: Snapshot) -> None:
    """Go on from a snapshot of the same model. Tangents that it does not hold are zero."""
    machine.attempt(lambda: _restore(machine, snapshot))


def without_tangents(snapshot: Any) -> Any:
    """For a machine of another method."""
    if isinstance(snapshot, dict):
        return {
            k: {} if k == "method" else None if k == "tangent" else without_tangents(x)
            for k, x in snapshot.items()
        }
    return list(map(without_tangents, snapshot)) if isinstance(snapshot, list) else snapshot


def _restore(machine: Machine, snapshot: Snapshot) -> None:
    machine.reset(0)
    path, layout, laws = machine.path, machine.layout, machine.program.laws
    layout.start(path, machine.work)
    machine.program.hooks.on_join(machine)
    _fill(path, snapshot["path"].items())
    _fill(machine.program.own(path), snapshot["method"].items())
    for slot, clock in enumerate(path.clocks):
        if stored := snapshot["clocks"].get(layout.label(slot)):
            _fill(clock, ((name, x) for name, x in stored.items() if name not in ("law", "due", "further")))
            for at, argument in enumerate(stored.get("further", ()), slot * FURTHER):
                path.further[at] = _revived(Dual(0.0), argument)
            kinds = laws.of_clock[layout.event_at(slot)[0].name]
            clock.law = 0 if stored["law"] is None else laws.codes[kinds[stored["law"]]]
        path.schedule(slot, stored["due"] if stored else INF)
    for name, home in layout.homes.items():
        for at, stored in enumerate(snapshot["state"][name], home.at):
            if home.is_listed:
                path.lists[at].length = 0
                for index, item in enumerate(stored):
                    cell: Sum = path.heap[Lists(path, machine.work).insert(at, index)]
                    _fill(cell, item.items())
            elif home.is_real:
                path.reals[at] = _revived(Dual(0.0), stored)
            else:
                path.integers[at] = stored


def _plain(value: Any) -> Any:
    if isinstance(value, Record):
        return {name: _plain(getattr(value, name)) for name in fields_of(type(value))}
    if isinstance(value, Array):
        return list(map(_plain, value))
    if isinstance(value, Dual):
        return {"value": value.value, "tangent": _plain(value.tangent)}
    if isinstance(value, Tangent):
        return None if is_zero(value) else node_of(value).tolist()
    return value


def _fill(record: Record, fields: Iterable[tuple[str, Any]]) -> None:
    for name, stored in fields:
        if (value := _revived(getattr(record, name), stored)) is not None:
            setattr(record, name, value)


def _revived(old: Any, stored: Any) -> Any:
    """The value to put in place of `old`; None if `old` has been filled in where it lies."""
    if isinstance(old, Record):
        return _fill(old, stored.items())
    if isinstance(old, Array):
        for index, item in enumerate(stored):
            if (value := _revived(old[index], item)) is not None:
                old[index] = value
        return None
    if isinstance(old, Dual):
        return Dual(stored["value"], _revived(ZERO, stored["tangent"]))
    if isinstance(old, Tangent):
        return ZERO if stored is None else Tangent(np.array(stored))
    return stored
