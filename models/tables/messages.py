"""Pieces of messages that stay short whatever a file holds."""

from __future__ import annotations

from collections.abc import Sequence

from gsmp.errors import ModelError

_MOST_LISTED = 6


def shown(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Sequence[str], separator: str = ", ") -> str:
    more = len(items) - _MOST_LISTED
    return separator.join([*items[:_MOST_LISTED], *([f"and {more:,} more"] if more > 0 else [])])


def refuse(faults: Sequence[str]) -> None:
    """Raise one error for all of `faults`, if there are any."""
    if faults:
        raise ModelError(listed(faults, "\n"))
