"""The environment that a program is given."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from operator import attrgetter, is_
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
import simpy
from simpy.resources.store import Store

from gsmp.arguments import as_tuple, checked_name, whole
from gsmp.engine.hosted.draws import Draws
from gsmp.engine.hosted.streams import Stream
from gsmp.engine.hosted.tallies import Tallies
from gsmp.errors import ModelError
from gsmp.laws.trials import BERNOULLI, Bernoulli

Item = TypeVar("Item")
_NO_PLACE: Any = (None, None)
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
        self._places: dict[int, tuple[Any, Stream]] = {}  # by offset: the code that drew there last

    now = property(attrgetter("_now"))  # SimPy's own, without their Python frames
    active_process = property(attrgetter("_active_proc"))

    def draw(self, law: Any, name: str | None = None) -> Any:
        """A sample of a law of gsmp's or a frozen one of scipy's, from the stream of this line or `name`."""
        try:  # the common case, written out for speed
            if name is None:
                frame = _getframe(1)
                code, stream = self._places[frame.f_lasti]
                if code is not frame.f_code:
                    stream = self._stream(None, frame)
            else:
                stream = self._draws.streams[name]
            if law is stream.law or (
                law.family is stream.family
                and (law.given[0] is stream.only or all(map(is_, law.given, stream.given)))
            ):
                return next(stream.ahead)
        except (LookupError, AttributeError, StopIteration):
            stream = self._stream(name, _getframe(1))
        return self._draws.draw(stream, law)

    def chance(self, probability: float, name: str | None = None) -> bool:
        """True with this probability."""
        stream = self._stream(name, _getframe(1))
        if stream.family is BERNOULLI and probability is stream.only:
            for x in stream.ahead:
                return x == 1
        return self._draws.draw(stream, Bernoulli(probability)) == 1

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

        `value` is a number, which holds until the next call, or a function, which holds until the next
        event. A Resource gives the levels `name.queue` and `name.busy`, and a Container or a Store gives
        `name` for its content, `name.queue` for the gets that wait, and `name.blocked` for the puts.
        """
        checked_name(name)
        readers: dict[str, Callable[[], Any]]
        if isinstance(value, simpy.Resource):
            readers = {".queue": partial(len, value.put_queue), ".busy": partial(len, value.users)}
        elif isinstance(value, simpy.Container | Store):
            content = (lambda: len(value.items)) if isinstance(value, Store) else (lambda: value.level)
            readers = {"": content, ".queue": partial(len, value.get_queue)}
            readers[".blocked"] = partial(len, value.put_queue)
        elif callable(value):
            readers = {"": partial(_read, f"the level {name!r}", value)}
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

    def step_until(self, end: float, count: int) -> int:
        """For gsmp's own use: `step`, up to `count` times before `end`."""
        queue, step = self._queue, super().step
        for taken in range(count):
            if not queue or queue[0][0] >= end:
                return taken
            step()
        return count

    def move_to(self, time: float) -> None:
        """For gsmp's own use: let time pass in which no event is due."""
        self._now = time

    def _stream(self, name: str | None, frame: Any) -> Stream:
        """A place goes by its function and its line within that, which are the same on every machine."""
        if name is not None:
            return self._draws.streams.get(name) or self._draws.stream(checked_name(name))
        code, stream = self._places.get(frame.f_lasti, _NO_PLACE)
        if code is not (code := frame.f_code):
            stream = self._draws.stream(f"{code.co_qualname}+{frame.f_lineno - code.co_firstlineno}")
            self._places[frame.f_lasti] = code, stream
        return stream


def _read(what: str, function: Callable[[], Any]) -> Any:
    value = function()
    return value if type(value) is int or type(value) is float else _checked(what, value)


def _checked(what: str, value: Any) -> Any:
    """A traced number stays as it is."""
    if isinstance(value, float):
        return float(value) if isinstance(value, np.floating) else value
    if not isinstance(value, numbers.Real | np.bool_):
        raise ModelError(f"{what} must be a number, got {value!r}")
    return float(value)


Function = Callable[[Environment, Parameters], Any]
