"""The three kinds of run: how long paths are, and how many."""

from __future__ import annotations

import math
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
    The `warmup` is part of the horizon. What is recorded or integrated before it does not count.
    """

    replications: int = 10_000
    _: KW_ONLY
    horizon: float | None = None
    stop: Value | str | None = None
    max_events: int | None = None
    warmup: float | None = None

    def __post_init__(self) -> None:
        _check_fields(self, replications=whole, horizon=positive, max_events=whole)
        if self.warmup is not None:
            _check_warmup(self.warmup, self.horizon or math.inf)
            if self.warmup and self.horizon is None:
                raise ModelError("warmup needs a horizon, of which it is the first part")
            object.__setattr__(self, "warmup", float(self.warmup) or None)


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
        if self.warmup is not None:
            _check_warmup(self.warmup, self.horizon)


Run: TypeAlias = Terminating | Regenerative | SteadyState


def warmup_of(run: Run | None) -> float:
    """How much of each replication does not count; 0 for the other kinds of run."""
    return run.warmup or 0.0 if isinstance(run, Terminating) else 0.0


def _check_warmup(warmup: float, horizon: float) -> None:
    if not (is_number(warmup) and 0 <= warmup < horizon):
        raise ModelError(f"warmup must be at least 0 and below the horizon, got {warmup!r}")


def _check_fields(run: Run, **checks: Any) -> None:
    for name, check in checks.items():
        value = getattr(run, name)
        if value is not None or name in ("replications", "cycles"):
            object.__setattr__(run, name, check(name, value))
