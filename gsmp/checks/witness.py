"""Evidence that two events do not commute."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gsmp.checks.swaps import Difference
from gsmp.model import Event
from gsmp.structure import Structure


@dataclass(frozen=True)
class Witness:
    """A state in which both `events` are due, and what `differs` between their two orders.

    `state` has the variables that the two can touch. `reachable` says that some sequence of events leads
    to it from the start; otherwise none was found, but neither was a proof that there is none.
    """

    state: Mapping[str, Any]
    events: tuple[str, str]
    differs: str
    reachable: bool

    def __str__(self) -> str:
        state = ", ".join(f"{name} = {_shown(value)}" for name, value in list(self.state.items())[:12])
        place = f" at {state}" if state else ""
        if not self.reachable:
            place += " (a state that could not be ruled out)"
        return f"the order of {self.events[0]!r} and {self.events[1]!r} matters{place}: {self.differs}"


def describe(
    structure: Structure,
    state: Mapping[str, Any],
    clocks: Sequence[tuple[Event, int]],
    difference: Difference,
    number: Callable[[Any], Any],
    reachable: bool,
) -> Witness:
    """The witness for `difference`. `state` holds lists as rows, and `number` makes a term a number."""
    first, second = (event.label(member) for event, member in clocks)
    values = [number(value) for value in difference.values]
    left, right = (difference.words[int(v)] if difference.words else _shown(v) for v in values)
    what = difference.what.format(*map(number, difference.indices))
    listed = {
        name: value if shape == "number" else [*map(list, value)] if shape == "lists" else list(value[0])
        for name, value in state.items()
        for shape in [structure.shapes[name]]
    }
    differs = f"{what} is {left} if {first!r} comes first, else {right}"
    if left == right:
        differs = f"{what} may differ in its last digits, which can decide a comparison"
    return Witness(listed, (first, second), differs, reachable)


def _shown(value: Any) -> str:
    if not isinstance(value, list):
        return f"{value:g}" if isinstance(value, float) else str(int(value))
    items = [_shown(item) for item in value[:6]]
    if len(value) > 6:
        items.append(f"... {len(value) - 6} more")
    return f"[{', '.join(items)}]"
