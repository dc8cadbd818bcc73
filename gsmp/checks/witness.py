"""Evidence that two events do not commute."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Witness:
    """A state in which both `events` are active, and what `differs` between their two orders.

    If not `reachable`, no way to the state was found, but no proof that there is none.
    """

    state: Mapping[str, Any]
    events: tuple[str, str]
    differs: str
    reachable: bool

    def __str__(self) -> str:
        state = ", ".join(f"{name} = {shown(value)}" for name, value in self.state.items())
        doubt = "" if self.reachable else " (a state that could not be ruled out)"
        first, second = self.events
        return f"the order of {first!r} and {second!r} matters{f' at {state}' * bool(state)}{doubt}: {self.differs}"


def shown(value: Any) -> str:
    """A number or a list, in a few characters."""
    if not isinstance(value, list):
        return f"{value:g}" if isinstance(value, float) else str(int(value))
    items = [shown(item) for item in value[:6]] + [f"... {len(value) - 6} more"] * (len(value) > 6)
    return f"[{', '.join(items)}]"
