"""What lowered code calls in Python: users' functions, and the notes that observers need."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any

from gsmp.engine.memory.lists import Lists
from gsmp.engine.memory.path import Path
from gsmp.engine.memory.records import Location, plain
from gsmp.engine.memory.tangents import ZERO, Dual
from gsmp.engine.paths.program import Program
from gsmp.errors import SimulationError, unknown
from gsmp.expressions import LARGEST_INTEGER

Site = tuple[Callable[..., Any], Callable[[int], str]]  # a user's function, and what names its place


class State(dict[str, Any]):
    """The state as a callable sees it: `s.n` or `s["n"]`, with `s.now`, and `s.member` in a family."""

    def __init__(self, values: dict[str, Any], now: float, member: int) -> None:
        super().__init__(values)
        object.__setattr__(self, "_context", {"now": now, "member": member})

    def __getattribute__(self, name: str) -> Any:  # before dict's own names: a variable may be called `items`
        return self[name] if name in self else super().__getattribute__(name)

    def __getattr__(self, name: str) -> Any:
        if name != "_context" and name in self._context:
            return self._context[name]
        raise AttributeError(unknown("state variable", name, self))

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


class Callbacks:
    """Calls users' functions. With a `log` it also notes their outcomes, for a `Replay` of the same path."""

    machine: Any

    def __init__(self, program: Program) -> None:
        self.program = program
        self.log: list[Any] | None = None
        self.firing: tuple[int, float] | None = None
        self.records: list[tuple[str, Any]] = []

    def note_firing(self, slot: int, time: float) -> None:
        self.firing = slot, time

    def note(self, name: str, value: Any) -> None:
        self.records.append((name, value))

    def invoke(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(self, *arguments)

    def value(self, site: Site, member: int, *buffers: Any) -> float:
        function, place = site
        found = function(self._state(self._path(buffers), member))
        if not _is_number(found):
            raise SimulationError(f"{place(member)}: a Python function returned {found!r}, not a number")
        return self._logged(float(found))

    def effect(self, site: Site, member: int, *buffers: Any) -> None:
        (function, place), path = site, self._path(buffers)
        before = self._shown(path)
        function(state := self._state(path, member))
        changes = {name: value for name, value in dict.items(state) if _differs(before.get(name), value)}
        try:
            self._write(self._logged(changes), path)
        except SimulationError as error:
            raise SimulationError(f"{place(member)}: {error}") from None

    def _path(self, buffers: tuple[Any, ...]) -> Path:
        """The path in these buffers, which may be a fork."""
        reals, ints, nodes = buffers
        return Path(Location(self.machine.space, reals, ints, nodes, has_tangents=True))

    def _state(self, path: Path, member: int) -> State:
        return State(self._shown(path), plain(path).now.value, member)

    def _shown(self, path: Path) -> dict[str, Any]:
        return self.program.layout.state(path, self.program.layout.model.internal)

    def _logged(self, outcome: Any) -> Any:
        if self.log is not None:
            self.log.append(outcome)
        return outcome

    def _write(self, changes: dict[str, Any], path: Path) -> None:
        homes = self.program.layout.homes
        for name, value in changes.items():
            if name not in homes:
                raise SimulationError(unknown("state variable", name, homes))
            home = homes[name]
            rows = _listed(name, value, home.size) if home.shape in ("array", "lists") else [value]
            for at, row in enumerate(rows, home.at):
                if home.is_listed:
                    path.lists[at].length = 0
                    for index, item in enumerate(_listed(name, row)):
                        cell = path.heap[Lists(path, self.machine.work).insert(at, index)]
                        cell.value, cell.tangent = _number(name, item, home.is_real), ZERO
                elif home.is_real:
                    path.reals[at] = Dual(_number(name, row, True))
                else:
                    path.integers[at] = int(_number(name, row, False))


class Replay(Callbacks):
    """Repeats the outcomes in a log, so that no function is called twice for one transition."""

    def __init__(self, program: Program, outcomes: list[Any]) -> None:
        super().__init__(program)
        self._outcomes = iter(outcomes)

    def value(self, site: Site, member: int, *buffers: Any) -> float:
        return next(self._outcomes)

    def effect(self, site: Site, member: int, *buffers: Any) -> None:
        self._write(next(self._outcomes), self._path(buffers))


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) or type(value).__name__ in ("bool", "bool_")


def _differs(before: Any, after: Any) -> bool:
    return type(before) is not type(after) or before != after


def _listed(name: str, value: Any, size: int | None = None) -> list[Any]:
    if not isinstance(value, list | tuple) or size not in (None, len(value)):
        raise SimulationError(
            f"`{name}` must stay a list{'' if size is None else f' of {size} items'}, got {value!r}"
        )
    return list(value)


def _number(name: str, value: Any, real: bool) -> float:
    if not _is_number(value):
        raise SimulationError(f"`{name}` holds numbers, but a Python function gave it {value!r}")
    if not real and not (abs(value) <= LARGEST_INTEGER and value == int(value)):
        raise SimulationError(
            f"`{name}` holds integers up to ±2**53, but a Python function gave it {value!r}; "
            "to hold reals it must start with one, such as 0.0"
        )
    return float(value)
