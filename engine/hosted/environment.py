"""The environment that a program is given."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from operator import is_
from types import FrameType, SimpleNamespace
from typing import Any, TypeVar

import numpy as np
import simpy
from simpy.resources.store import Store

from gsmp.arguments import as_tuple, checked_name, whole
from gsmp.engine.hosted.draws import Draws, Stream, label_of
from gsmp.engine.hosted.tallies import Tallies
from gsmp.errors import ModelError
from gsmp.laws import Bernoulli

Item = TypeVar("Item")
_getframe = sys._getframe  # noqa: SLF001  (the only way that is quick enough for every draw)


class Parameters(SimpleNamespace):
    """A program's parameters and constants, as `p.name` or `p["name"]`."""

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


class Environment(simpy.Environment):
    """A SimPy environment that also draws random numbers and takes results."""

    def __init__(self, draws: Draws, tallies: Tallies) -> None:
        super().__init__()
        for name in ("process", "timeout", "event", "all_of", "any_of"):  # SimPy does so for its own class
            setattr(self, name, getattr(self, name))
        self._draws, self._tallies, self._logs = draws, tallies, tallies.logs
        self._streams: dict[Any, Stream] = {}

    def draw(self, law: Any, name: str | None = None) -> Any:
        """A sample of a law of gsmp's or a frozen one of scipy's, from the stream of this line or `name`."""
        if name is None:
            frame = _getframe(1)
            key: Any = id(frame.f_code) + frame.f_lasti  # a code object is longer than its instructions
        else:
            key = name if type(name) is str else None
        stream = self._streams.get(key) or self._stream(name, _getframe(1))
        if law is stream.law or (
            getattr(law, "family", None) is stream.family
            and (given := law.given)
            and (given[0] is stream.given[0] if len(given) == 1 else all(map(is_, given, stream.given)))
        ):
            x = stream.invert(stream.uniform(), *stream.values)
            stream.pool.append(x)
            return x
        return self._draws.draw(stream, law)

    def chance(self, probability: float, name: str | None = None) -> bool:
        """True with this probability."""
        return bool(self._draws.draw(self._stream(name, _getframe(1)), Bernoulli(probability)))

    def choice(
        self, options: Iterable[Item], weights: Iterable[float] | None = None, name: str | None = None
    ) -> Item:
        """One of `options`: in proportion to `weights`, or else each as likely as another."""
        if isinstance(options, set | frozenset) or isinstance(weights, Mapping | set):
            raise ModelError("the options and weights of a choice must be lists, which have an order")
        items, stream = tuple(options), self._stream(name, _getframe(1))
        if not items:
            raise ModelError("a choice needs at least one option")
        if weights is None:
            return items[int(stream.uniform() * len(items))]
        if len(shares := as_tuple("weights", weights)) != len(items):
            raise ModelError(f"a choice of {len(items)} options needs as many weights, not {len(shares)}")
        return items[self._draws.choose(stream, shares)]

    def record(self, name: str, value: float = 1.0, member: int | None = None) -> None:
        """Record a value, for `mean(name)`, `count(name)`, `percentile(name, 90)` and the like."""
        if type(value) is not float:
            value = _checked(f"the value recorded as {name!r}", value)
        if member is not None:
            self._tallies.log((checked_name(name), whole("member", member, least=0))).append(value)
        try:
            self._logs[name].append(value)
        except KeyError:
            self._tallies.log(checked_name(name)).append(value)

    def level(self, name: str, value: Any) -> None:
        """Set a level, for `time_average(name)`, `integral(name)` and `final(name)`.

        `value` is a number, which holds until the next call, or a function, which is read whenever time
        moves. A Resource gives the levels `name.queue` and `name.busy`, and a Container or a Store gives
        `name` for its content, `name.queue` for the gets that wait, and `name.blocked` for the puts.
        """
        checked_name(name)
        if isinstance(value, simpy.Resource):
            readers = {".queue": partial(len, value.put_queue), ".busy": partial(len, value.users)}
        elif isinstance(value, simpy.Container | Store):
            content = (lambda: len(value.items)) if isinstance(value, Store) else (lambda: value.level)
            readers = {"": content, ".queue": partial(len, value.get_queue)}
            readers[".blocked"] = partial(len, value.put_queue)
        elif callable(value):
            readers = {"": value}
        else:
            self._tallies.set_level(name, _checked(f"the level {name!r}", value))
            return
        for suffix, reader in readers.items():
            self._tallies.watch(name + suffix, reader)

    def run(self, until: Any = None) -> Any:
        raise ModelError("gsmp runs the environment: remove env.run(), and give its `until` as the horizon")

    @property
    def agenda(self) -> list[Any]:
        """For gsmp's own use: the heap of (time, priority, number, event)."""
        return self._queue

    def move_to(self, time: float) -> None:
        """For gsmp's own use: let time pass in which no event is due."""
        self._now = time

    def _stream(self, name: str | None, frame: FrameType) -> Stream:
        key = id(frame.f_code) + frame.f_lasti if name is None else checked_name(name)
        if key not in self._streams:
            self._streams[key] = self._draws.stream(label_of(frame) if name is None else name)
        return self._streams[key]


def _checked(what: str, value: Any) -> Any:
    """A traced number stays as it is."""
    if isinstance(value, float):
        return float(value) if isinstance(value, np.floating) else value
    if not isinstance(value, numbers.Real | np.bool_):
        raise ModelError(f"{what} must be a number, got {value!r}")
    return float(value)


Function = Callable[[Environment, Parameters], Any]
