"""The errors that gsmp raises for bad input. Each message names the place and the cause."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class GsmpError(ValueError):
    """Base of every error that gsmp raises on purpose."""


class ModelError(GsmpError):
    """A model, a file or an option is wrong, as can be seen before any run."""


class SimulationError(GsmpError):
    """A path went wrong: a negative delay, an index out of range, a cycle that never ends."""


class MethodError(GsmpError):
    """The gradient method that was asked for cannot apply to this model."""


class PoolFull(Exception):
    """A path needs more members of a family than the model has, so a larger model must take its place."""

    def __init__(self, pool: str) -> None:
        self.pool = pool
        super().__init__(pool)


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put `place` in front of any ModelError raised inside."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{place}: {error}" if place else str(error)) from None


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and suggest the nearest."""
    names = list(known)
    if nearest := difflib.get_close_matches(str(name), names, n=1):
        return f"unknown {kind} {name!r}; did you mean {nearest[0]!r}?"
    listed = ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")
    return f"unknown {kind} {name!r}" + (f"; choose from {listed}" if names else "")
