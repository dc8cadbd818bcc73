"""Checks that a program's path depends on its keyed random numbers alone."""

from __future__ import annotations

import pickle
import random
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from types import FrameType
from typing import Any

import numpy as np

from gsmp.engine.hosted.faults import is_users, place_of
from gsmp.engine.hosted.path import KEEP_INSIDE, ProgramPath, Setting
from gsmp.engine.hosted.traced import value_of
from gsmp.engine.memory.path import INF
from gsmp.engine.step.hooks import Hooks
from gsmp.errors import ModelError
from gsmp.runs import Terminating

USE_DRAW = "take every random number from env.draw, env.chance or env.choice"
_NUMPY_MAKERS = {"default_rng", "RandomState", "SeedSequence", "PCG64", "MT19937", "Philox", "random_state"}
_OTHER_HISTORY = 2**40


def unrepeatable(cause: str, advice: str) -> ModelError:
    return ModelError(f"the program is not repeatable: {cause}; {advice}")


class Trail:
    """The first `events` events of a setting's paths, as their times, samples and records."""

    def __init__(self, setting: Setting, events: int, midway: Callable[[], Any] = lambda: None) -> None:
        self.numbers: list[float] = []
        self.paths: list[ProgramPath] = []
        self.laws: dict[tuple[Any, ...], Any] = {}  # a source for each stream, family and set of parameters
        run = setting.structure.run
        is_terminating = isinstance(run, Terminating)
        while events > 0 and len(self.paths) < getattr(run, "replications", 1):
            path = self._watched(ProgramPath(setting, len(self.paths) - (not is_terminating)))
            end = getattr(run, "horizon", None) or INF
            path.advance(end, last_step=events // 2)
            midway()
            path.advance(end, last_step=events)
            if is_terminating and path.steps < events:
                path.close()
            self.numbers += [cell.value for cell in path.cells] + path.totals.columns.tolist()
            events -= path.steps + 20

    def agrees_with(self, other: Trail) -> bool:
        """To within rounding, as traced numbers may take another way through a sum."""
        first, second = self.numbers, other.numbers
        return len(first) == len(second) and np.allclose(first, second, 1e-9, 1e-12, equal_nan=True)

    def _watched(self, path: ProgramPath) -> ProgramPath:
        def drawn(stream: Any, source: Any, x: Any) -> None:
            self.numbers.append(value_of(x))
            names = (getattr(argument, "names", None) for argument in source.given)
            self.laws.setdefault((stream.label, source.family, *names), source)

        self.paths.append(path)
        path.watchers.append(lambda event, callbacks: self.numbers.append(value_of(path.env.now)))
        path.tallies.listeners.append(lambda name, x: self.numbers.append(value_of(x)))
        path.draws.listen(drawn)
        return path


def plain(setting: Setting) -> Setting:
    return replace(setting, hooks=Hooks(), traced={}, tracked=(), width=0)


class Generators:
    """The global generators of `random` and numpy, and those in a program's module or closure."""

    def __init__(self, function: Any) -> None:
        named = dict(getattr(function, "__globals__", {}))
        names = getattr(getattr(function, "__code__", None), "co_freevars", ())
        for name, cell in zip(names, getattr(function, "__closure__", None) or (), strict=False):
            with suppress(ValueError):  # it is not set yet
                named[name] = cell.cell_contents
        self._states: dict[str, Callable[[], Any]] = {"`random`": random.getstate}
        self._states["numpy.random"] = np.random.get_state
        for name, found in named.items():
            if isinstance(found, np.random.Generator):
                self._states[f"`{name}`"] = found.bit_generator.__getstate__
            elif isinstance(found, np.random.RandomState) or type(found) is random.Random:
                self._states[f"`{name}`"] = found.__getstate__

    @contextmanager
    def unused(self, again: Callable[[], Any] | None = None) -> Iterator[None]:
        """Another thread may use `random`, so a change in that is confirmed by running the work `again`."""
        before = self._read()
        yield
        for name in [name for name, state in self._read().items() if state != before[name]]:
            if name != "`random`" or again is None:
                raise unrepeatable(f"it draws from {name}", USE_DRAW)
            with overheard():
                again()

    def _read(self) -> dict[str, bytes]:
        return {name: pickle.dumps(state()) for name, state in self._states.items()}


@contextmanager
def overheard() -> Iterator[list[str]]:
    """Refuse every call of the module `random`, and list the places that may make a generator of numpy's.

    A generator that the program seeds for itself repeats, but gives all replications the same numbers.
    """
    calls, makers, previous, state = list[str](), list[str](), sys.getprofile(), np.random.get_state()

    def hear(frame: FrameType, event: str, called: Any) -> None:
        if event == "call" and not _NUMPY_MAKERS.isdisjoint(frame.f_code.co_names) and _is_own(frame):
            makers.append(f"{frame.f_code.co_name}{place_of(frame)}")
        elif event == "c_call" and isinstance(getattr(called, "__self__", None), random.Random):
            while frame.f_back and frame.f_globals.get("__name__") == "random":
                frame = frame.f_back
            if _is_own(frame) and called.__name__ in ("random", "getrandbits"):
                calls.append(place_of(frame))

    np.random.random()  # so that a program which seeds it cannot leave it as it was
    moved = pickle.dumps(np.random.get_state())
    sys.setprofile(previous or hear)
    try:
        yield makers
    finally:
        sys.setprofile(previous)
        has_drawn = pickle.dumps(np.random.get_state()) != moved
        np.random.set_state(state)
    if calls or has_drawn:
        raise unrepeatable(f"it draws from {'`random`' + calls[0] if calls else 'numpy.random'}", USE_DRAW)


def _is_own(frame: FrameType) -> bool:
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    return is_users(frame) and package not in sys.stdlib_module_names and package[:7] != "_frozen"


def check_repeats(first: Trail, second: Trail) -> None:
    if not first.agrees_with(second):
        raise differing()


def differing() -> ModelError:
    advice = f"{USE_DRAW}, {KEEP_INSIDE}, and loop over no set of objects"
    return unrepeatable("two runs on the same random numbers differ", advice)


def check_cycles(path: ProgramPath, closed: Sequence[Sequence[float]]) -> None:
    """Run the last cycles of `path` again, each after another past. A true cycle cannot tell."""
    setting = plain(path.setting)
    for unit, columns in enumerate(closed, path.unit - len(closed)):
        twin = ProgramPath(setting, unit - 1)
        twin.draws.rekey(setting.key(unit + _OTHER_HISTORY))
        twin.last_unit = unit + 1
        twin.advance(INF)
        slack = 1e-9 * np.nanmax(np.abs(columns)) + 1e-12 * value_of(path.env.now)
        if not np.allclose(columns, twin.totals.columns, 1e-7, slack, equal_nan=True):
            raise twin.error(
                f"regenerate: this is no regeneration, because cycle {unit} depends on what came before its "
                "mark. No state, time of day or drawn number may be carried past the mark, except as the "
                "delay of a timeout; give draws on one line names of their own if their roles differ"
            )
