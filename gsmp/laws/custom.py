"""Laws that users bring."""

from __future__ import annotations

from gsmp.errors import ModelError
from gsmp.laws.base import Law


def as_law(given: object) -> Law:
    """`given` as a law."""
    if isinstance(given, Law):
        return given
    raise ModelError(f"expected a law, got {given!r}; for a fixed value write Deterministic({given!r})")
