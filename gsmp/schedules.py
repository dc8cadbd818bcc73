"""Values that change at set times, and the state and the one event that they lower to."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from gsmp.arguments import as_tuple, is_number, positive
from gsmp.errors import ModelError, at
from gsmp.events import Event
from gsmp.expressions import LARGEST_INTEGER, Expr, Local, Number, Op, Table, Value, Variable, as_expr, fold
from gsmp.laws import Deterministic
from gsmp.statements import Block, If, Statement

CHANGES = "schedules"  # the event's name
_FINEST = 10**6  # the largest denominator of a round number
_MOST_TICKS = 2**40  # in one schedule; a real has the other 13 bits for its repetitions


class Schedule:
    """A value that changes at set times: each of `values` lasts `every`, or begins at its time in `at`.

    With `every` it repeats, unless `repeat` is false. With `at` it repeats if it has a `period`. Otherwise
    the last value stays. Values may be expressions in parameters.
    """

    def __init__(
        self,
        values: Sequence[Value] | Table,
        *,
        every: float | None = None,
        at: Sequence[float] | None = None,
        period: float | None = None,
        repeat: bool | None = None,
    ) -> None:
        self.values = _values(values)
        if not isinstance(repeat, bool | None):
            raise ModelError(f"repeat must be true or false, got {repeat!r}")
        if (every is None) == (at is None):
            raise ModelError("needs either `every`, how long each value lasts, or `at`, when each begins")
        if period is not None and repeat is False:
            raise ModelError("it has a `period` and yet does not `repeat`; remove one of them")
        given = None if period is None else exact(positive("period", period))
        if every is not None:
            step = exact(positive("every", every))
            self.times = tuple(step * k for k in range(len(self.values)))
            self.period = None if repeat is False else step * len(self.values)
            if given is not None and not math.isclose(given, step * len(self.values), rel_tol=1e-12):
                raise ModelError(
                    f"{len(self.values)} values every {every:g} make a period of "
                    f"{every * len(self.values):g}, not {period:g}; for unequal steps use `at`"
                )
        else:
            self.times, self.period = _times(at, len(self.values)), given
            if repeat and given is None:
                raise ModelError("to repeat, a schedule with `at` needs a `period`")
            if given is not None and self.times[-1] >= given:
                raise ModelError(
                    f"at: entry {len(self.times)} is {float(self.times[-1]):g}, "
                    f"and must be less than the period, {period:g}"
                )
        if len(self.values) == 1:
            self.period = None  # it never changes

    def __repr__(self) -> str:
        ending = "does not repeat" if self.period is None else f"period {float(self.period):g}"
        return f"<schedule of {len(self.values):,} values, {ending}>"

    @property
    def durations(self) -> list[Fraction]:
        """How long each value lasts; 0 for one that stays."""
        ends = [*self.times[1:], self.period or self.times[-1]]
        return [end - start for start, end in zip(self.times, ends, strict=True)]


def exact(time: float) -> Fraction:
    """The number that was meant: a tenth for 0.1, and three tenths for 0.1 * 3."""
    round_number = Fraction(time).limit_denominator(_FINEST)
    return round_number if math.isclose(round_number, time, rel_tol=1e-15) else Fraction(time)


def _values(given: Sequence[Value] | Table) -> tuple[Expr, ...]:
    values = []
    for number, value in enumerate(
        given.entries if isinstance(given, Table) else as_tuple("values", given), 1
    ):
        with at(f"values: entry {number}"):
            values.append(as_expr(value))
    if not values:
        raise ModelError("needs at least one value")
    return tuple(values)


def _times(given: Iterable[float] | None, count: int) -> tuple[Fraction, ...]:
    written = as_tuple("at", given)
    if len(written) != count:
        raise ModelError(f"it has {len(written)} times in `at` and {count} values, and needs one for each")
    for number, time in enumerate(written, 1):
        if not (is_number(time) and math.isfinite(time)):
            raise ModelError(f"at: entry {number} must be a finite number, got {time!r}")
    if written[0] != 0:
        raise ModelError(
            f"at: entry 1 is {written[0]:g}, and must be 0, so that there is a value at the start"
        )
    times = tuple(exact(float(time)) for time in written)
    for number, (before, time) in enumerate(itertools.pairwise(times), 2):
        if time <= before:
            raise ModelError(
                f"at: entry {number} is {float(time):g}, which is not after {float(before):g}; "
                "times must rise"
            )
    return times


class Timetable:
    """All the schedules of a model as ordinary state, and one event that makes their changes.

    A schedule has its value, the number of its entry, and the time left in that entry. Round times are
    counted in whole ticks, so that changes which are meant to coincide do, and are one transition.
    """

    def __init__(self, schedules: Mapping[str, Schedule]) -> None:
        self.schedules = schedules
        self.changing = {name: each for name, each in schedules.items() if len(each.values) > 1}
        durations = [each.durations for each in self.changing.values()]
        ticks = math.lcm(*(duration.denominator for row in durations for duration in row))
        self.ticks = ticks if all(sum(row) * ticks <= _MOST_TICKS for row in durations) else 0

    def initial(self) -> dict[str, Expr]:
        """The state at time 0."""
        state = {name: schedule.values[0] for name, schedule in self.schedules.items()}
        for name, schedule in self.changing.items():
            state[entry_of(name).name] = Number(0)
            state[left_of(name).name] = self._counted(schedule.durations[0])
        return state

    def event(self, after: Block) -> Event:
        """The changes of one instant, followed by the effect `after`."""
        step = Local("schedules.step")
        endless = any(schedule.period for schedule in self.changing.values())
        when = Number(1) if endless else fold("or", [left_of(name) > 0 for name in self.changing])
        delay = self._soonest() / self.ticks if self.ticks > 1 else self._soonest()
        passing = [statement for name in self.changing for statement in self._passing(name, step)]
        do = (step.set(self._soonest()), *passing, *after)
        return Event(CHANGES, Deterministic(delay), when, do, (), None, False, None, self.ticks)

    def period_start(self) -> dict[str, Expr]:
        """The state in which those that repeat all begin a period, and the others have ended."""
        state: dict[str, Expr] = {}
        for name, schedule in self.changing.items():
            entry = 0 if schedule.period else len(schedule.values) - 1
            state[entry_of(name).name] = Number(entry)
            state[left_of(name).name] = self._counted(schedule.durations[entry])
        return state

    def _passing(self, name: str, step: Expr) -> tuple[Statement, ...]:
        schedule, entry, left = self.changing[name], entry_of(name), left_of(name)
        values = Table(values_name(name), schedule.values)
        durations = Table(f"{name}.durations", tuple(map(self._counted, schedule.durations)))
        following = Op("if", (entry < len(schedule.values) - 1, entry + 1, Number(0)))
        change = (entry.set(following), Variable(name).set(values[entry]), left.set(durations[entry]))
        passing = If(left > step, (left.set(left - step),), change)
        return (passing,) if schedule.period else (If(left > 0, (passing,)),)

    def _soonest(self) -> Expr:
        never = Number(LARGEST_INTEGER if self.ticks else math.inf)
        lefts = [
            left_of(name) if schedule.period else Op("if", (left_of(name) > 0, left_of(name), never))
            for name, schedule in self.changing.items()
        ]
        return fold("min", lefts)

    def _counted(self, duration: Fraction) -> Expr:
        return Number(int(duration * self.ticks) if self.ticks else float(duration))


def values_name(schedule: str) -> str:
    return f"{schedule}.values"


def entry_of(schedule: str) -> Variable:
    return Variable(f"{schedule}.entry")


def left_of(schedule: str) -> Variable:
    return Variable(f"{schedule}.left")
