"""The three kinds of run: how long paths are, and how many."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

from gsmp.arguments import is_number, positive, whole
from gsmp.errors import ModelError
from gsmp.events import Event
from gsmp.expressions import Value


@dataclass(frozen=True, eq=False)
class Terminating:
    """Independent replications from the initial state.

    Each ends at `horizon`, after the first transition that makes `stop` true, or when nothing can fire.
    Without a horizon, one that lasts more than `max_events` transitions is an error.
    """

    replications: int = 10_000
    _: KW_ONLY
    horizon: float | None = None
    stop: Value | str | None = None
    max_events: int | None = None

    def __post_init__(self) -> None:
        _check_fields(self, replications=whole, horizon=positive, max_events=whole)


@dataclass(frozen=True, eq=False)
class Regenerative:
    """Steady state from cycles. One ends at each firing of `on` (default: any event) that leaves `when` true.

    A cycle that lasts more than `max_events` transitions is an error.
    """

    when: Value | str | None = None
    _: KW_ONLY
    cycles: int = 10_000
    on: Event | str | None = None
    max_events: int | None = None

    def __post_init__(self) -> None:
        if self.when is None and self.on is None:
            raise ModelError("regenerate needs a condition (`when`), an event (`on`) or both")
        _check_fields(self, cycles=whole, max_events=whole)


@dataclass(frozen=True, eq=False)
class SteadyState:
    """Steady state from one long path up to `horizon`. The warm-up is found from the data unless given."""

    horizon: float
    _: KW_ONLY
    warmup: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "horizon", positive("horizon", self.horizon))
        if self.warmup is not None and not (is_number(self.warmup) and 0 <= self.warmup < self.horizon):
            raise ModelError(f"warmup must be at least 0 and below the horizon, got {self.warmup!r}")


Run: TypeAlias = Terminating | Regenerative | SteadyState


def _check_fields(run: Run, **checks: Any) -> None:
    for name, check in checks.items():
        value = getattr(run, name)
        if value is not None or name in ("replications", "cycles"):
            object.__setattr__(run, name, check(name, value))
