"""How the Python form of a machine reaches users' callables and reports recorded values."""

from __future__ import annotations

import numbers
from typing import TYPE_CHECKING, Any

from gsmp.engine import registers as r
from gsmp.engine.primitives import Floats, Ints
from gsmp.engine.runtime import list_insert
from gsmp.errors import SimulationError, unknown
from gsmp.expressions import LARGEST_INTEGER

if TYPE_CHECKING:
    from gsmp.engine.program import Program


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


class Hook:
    """Calls the callables. With a `log` it also notes their outcomes, for a `Replay` of the same path."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.log: list[Any] | None = None
        self.records: list[tuple[int, float, int | None]] | None = None

    def note(self, name: int, value: float, member: int | None) -> None:
        assert self.records is not None
        self.records.append((name, value, member))

    def value(self, number: int, F: Floats, I: Ints, member: int) -> float:
        function, place = self.program.callables[number]
        found = function(State(self.program.layout.state(F, I), F[r.NOW], member))
        if not _is_number(found):
            raise SimulationError(f"{place(member)}: a Python function returned {found!r}, not a number")
        return self._logged(float(found))

    def effect(self, number: int, F: Floats, I: Ints, G: Ints, V: Ints, member: int) -> None:
        function, place = self.program.callables[number]
        before = self.program.layout.state(F, I)
        function(state := State(self.program.layout.state(F, I), F[r.NOW], member))
        changes = {name: value for name, value in dict.items(state) if _differs(before.get(name), value)}
        try:
            self._write(self._logged(changes), F, I, G, V)
        except SimulationError as error:
            raise SimulationError(f"{place(member)}: {error}") from None

    def _logged(self, outcome: Any) -> Any:
        if self.log is not None:
            self.log.append(outcome)
        return outcome

    def _write(self, changes: dict[str, Any], F: Floats, I: Ints, G: Ints, V: Ints) -> None:
        homes = self.program.layout.homes
        for name, value in changes.items():
            if name not in homes:
                raise SimulationError(unknown("state variable", name, homes))
            home = homes[name]
            rows = _listed(name, value, home.size) if home.shape in ("array", "lists") else [value]
            for k, row in enumerate(rows):
                if home.is_listed:
                    header = home.at + r.LIST_FLAGS * k
                    I[header + r.LIST_LENGTH] = 0
                    for index, item in enumerate(_listed(name, row)):
                        cell = list_insert(F, I, G, V, header, index)
                        F[cell], G[cell] = _number(name, item, home.real), 0
                elif home.real:
                    F[home.at + k], G[home.at + k] = _number(name, row, True), 0
                else:
                    I[home.at + k] = int(_number(name, row, False))


class Replay(Hook):
    """Repeats the outcomes in a log, so that no callable is called twice for one transition."""

    def __init__(self, program: Program, outcomes: list[Any]) -> None:
        super().__init__(program)
        self.outcomes = outcomes

    def value(self, number: int, F: Floats, I: Ints, member: int) -> float:
        return self._next(I)

    def effect(self, number: int, F: Floats, I: Ints, G: Ints, V: Ints, member: int) -> None:
        self._write(self._next(I), F, I, G, V)

    def _next(self, I: Ints) -> Any:
        I[r.REPLAYED] += 1
        return self.outcomes[I[r.REPLAYED] - 1]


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
