"""One long path of a model with schedules: it counts from their last change, and in whole periods."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

from gsmp.errors import ModelError, at
from gsmp.model import Model
from gsmp.runs import SteadyState
from gsmp.scheduled import common_period, last_change
from gsmp.schedules import exact

_FEWEST, _FEW = 4, 32  # periods


class Periods:
    """Without schedules it changes no time. `settles` is when the steady state can begin."""

    def __init__(self, model: Model, run: SteadyState) -> None:
        self._model, self._run, schedules = model, run, model.schedules.values()
        self._last, self._common = last_change(schedules), common_period(schedules)
        self.settles = float(self._last) if self._last < run.horizon else 0.0
        self._period = self._common
        if self._common and self._count() < _FEWEST:
            self._period = max(schedule.period or Fraction(0) for schedule in schedules)

    def whole(self, length: float) -> float:
        """`length`, rounded up to whole periods."""
        return float(math.ceil(exact(length) / self._period) * self._period) if self._period else length

    def start(self) -> float:
        return self.whole(max(self._run.warmup or 0.0, self.settles))

    def slices(self, most: int) -> tuple[int, float]:
        """An even number of slices from the start to the horizon, or just short of it, and their length."""
        if not self._period:
            return most, (self._run.horizon - self.start()) / most
        if (count := self._count()) < _FEWEST:
            with at(self._model.source):
                raise ModelError(
                    f"a steady state needs at least {_FEWEST} whole periods of {float(self._period):g} after "
                    f"its warm-up, and the horizon of {self._run.horizon:g} holds {max(count, 0)}; "
                    "lengthen it, or run replications"
                )
        each = math.ceil(count / most)
        return count // each // 2 * 2, float(each * self._period)

    def warnings(self) -> Iterator[str]:
        run, last = self._run, float(self._last)
        late = [
            name for name, s in self._model.schedules.items() if not s.period and s.times[-1] == self._last
        ]
        if last >= run.horizon:
            yield (
                f"schedule {late[0]!r} does not repeat, and changes for the last time at {last:g}, which the "
                "run does not reach, so these are not the values of its steady state"
            )
        elif run.warmup is not None and run.warmup < last:
            yield f"the warm-up was lengthened to pass the last change of schedule {late[0]!r}, at {last:g}"
        if self._period and self._period != self._common:
            yield (
                "the schedules do not repeat together within the run, so it is in whole periods of the "
                f"longest alone, {float(self._period):g}"
            )
        if self._period and self._count() < _FEW:
            yield f"the run holds only {self._count()} whole periods, so its intervals are rough; run longer"

    def _count(self) -> int:
        assert self._period
        return math.floor(exact(self._run.horizon) / self._period) - round(self.start() / self._period)
