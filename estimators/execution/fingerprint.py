"""A digest of a model or a run that is the same in every process, however it was built or read."""

from __future__ import annotations

import dataclasses
import hashlib
import numbers
from collections.abc import Mapping
from functools import partial
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from gsmp.laws.base import Family, Law
from gsmp.model import Model

# Stored checkpoints know the attributes of a law by these names.
_STORED_NAMES = {name: f"_{name}" for name in ("family", "arguments", "weights", "laws", "shared", "values")}


def fingerprint(root: Any) -> str:
    """A digest of what `root` is made of. Of a Python function it sees the code and the numbers it names."""
    # A loop, not recursion: a sum of a thousand terms is a thousand deep.
    digests: dict[int, bytes] = {}
    opened: dict[int, tuple[Any, str, list[Any]]] = {}  # holds each value, so that its id stays its own
    pending = [root]
    while pending:
        value = pending[-1]
        if id(value) not in opened:
            opened[id(value)] = (value, *_opened(value))
            pending += [part for part in opened[id(value)][2] if id(part) not in opened]
            continue
        _, label, parts = opened[id(pending.pop())]
        if id(value) not in digests:
            inside = b"".join(digests.get(id(part), b"a cycle") for part in parts)
            digests[id(value)] = hashlib.sha256(ascii(label).encode() + inside).digest()
    return digests[id(root)].hex()[:32]


def _opened(value: Any) -> tuple[str, list[Any]]:
    """What sets `value` apart from others with the same parts, and those parts."""
    match value:
        case None | str() | bytes():
            return repr(value), []
        case numbers.Integral():
            return repr(int(value)), []
        case numbers.Real():
            return repr(float(value)), []
        case np.ndarray():
            return "list", [value.tolist()]
        case list() | tuple():
            return "list", list(value)
        case set() | frozenset():
            return "set", sorted(map(fingerprint, value))
        case Mapping():
            return "mapping", list(value.items())
        case Model():
            declared = [value.parameters, value.constants, value.tables, value.initial, value.conditions]
            return "model", [
                *declared,
                value.events,
                value.measures,
                *filter(None, [value.program, value.omits_empty]),
            ]
        case Family():
            return value.name, [value.arguments]
        case Law():
            names = {} if dataclasses.is_dataclass(value) else _STORED_NAMES
            held = {names.get(name, name): part for name, part in vars(value).items()}
            return type(value).__name__, sorted(held.items())
        case FunctionType():
            named = [value.__globals__.get(name) for name in value.__code__.co_names]
            named += [cell.cell_contents for cell in value.__closure__ or ()]
            # Lists and other objects that it names may be tallies, which differ from run to run.
            fixed = [found for found in named if isinstance(found, numbers.Real | str | tuple)]
            return "function", [value.__code__, value.__defaults__, fixed]
        case CodeType():
            return "code", [value.co_code, value.co_consts, value.co_names]
        case partial():
            return "partial", [value.func, value.args, value.keywords]
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    given = [(field.name, getattr(value, field.name, None)) for field in fields]
    return type(value).__name__, [pair for pair in given if pair[1] is not None]
