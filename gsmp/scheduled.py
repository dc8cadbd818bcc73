"""Expressions in schedules, parameters and constants: what is known of them before a run."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Literal, NamedTuple

from gsmp.errors import ModelError
from gsmp.expressions import Expr, Number, Op, Variable, walk
from gsmp.model import Model
from gsmp.parsing.names import settled
from gsmp.rewriting import with_parts
from gsmp.schedules import Schedule
from gsmp.static import evaluate, is_static

_MOST_SPELLS = 100_000


class Spell(NamedTuple):
    """A time in which some schedules stay in these `entries`, and its share of the long run."""

    entries: Mapping[str, int]
    share: float


def schedules_in(expr: Expr, model: Model) -> dict[str, Schedule]:
    names = [part.name for part in walk(expr) if isinstance(part, Variable)]
    return {name: model.schedules[name] for name in names if name in model.schedules}


def is_scheduled(expr: Expr, model: Model, member: bool = False) -> bool:
    """Whether `expr` is static but for the schedules that it reads, if any."""
    return is_static(during(expr, dict.fromkeys(schedules_in(expr, model), 0), model), member)


def during(expr: Expr, entries: Mapping[str, int], model: Model) -> Expr:
    """`expr` while the schedules are in these entries."""
    if isinstance(expr, Variable) and expr.name in entries:
        return model.schedules[expr.name].values[entries[expr.name]]
    return with_parts(expr, lambda part: during(part, entries, model))


def for_member(expr: Expr, member: int, model: Model) -> Expr:
    """`expr` without the options that this member of a family never takes."""
    if isinstance(expr, Op) and expr.name == "if" and is_static(expr.arguments[0], member=True):
        test, then, otherwise = expr.arguments
        return for_member(then if evaluate(test, model, member) else otherwise, member, model)
    return expr


def largest(expr: Expr, model: Model) -> int | float:
    """The largest value that a scheduled expression ever has."""
    return max(evaluate(value, model) for value, _ in values_of(expr, model))


def mean(expr: Expr, model: Model) -> float:
    """The time average of a scheduled expression in the long run."""
    return math.fsum(evaluate(value, model) * s.share for value, s in values_of(expr, model) if s.share)


def common_period(schedules: Iterable[Schedule]) -> Fraction | None:
    """The least time in which all of these that repeat do; None if none does."""
    periods = [schedule.period for schedule in schedules if schedule.period]
    if not periods:
        return None
    return Fraction(math.lcm(*(p.numerator for p in periods)), math.gcd(*(p.denominator for p in periods)))


def last_change(schedules: Iterable[Schedule]) -> Fraction:
    """When those that do not repeat have all reached their last values."""
    return max((schedule.times[-1] for schedule in schedules if not schedule.period), default=Fraction(0))


def values_of(expr: Expr, model: Model) -> Iterator[tuple[Expr, Spell]]:
    """What `expr` is in each spell of the schedules that it reads."""
    for spell in spells(schedules_in(expr, model)):
        yield during(expr, spell.entries, model), spell


def spells(schedules: Mapping[str, Schedule]) -> Iterator[Spell]:
    """In order, until they repeat. If that takes too long, every entry is taken to meet every other."""
    period, settled_at = common_period(schedules.values()), last_change(schedules.values())
    end = settled_at + (period or 1)
    rounds = {name: math.ceil(end / each.period) if each.period else 1 for name, each in schedules.items()}
    if len(schedules) <= 1 or sum(rounds[n] * len(schedules[n].times) for n in rounds) > _MOST_SPELLS:
        yield from _independent(schedules)
        return
    changes = {
        time + k * (each.period or 0)
        for name, each in schedules.items()
        for time in each.times
        for k in range(rounds[name])
    }
    for start, stop in itertools.pairwise([*sorted(time for time in changes if time < end), end]):
        entries = {
            name: bisect.bisect_right(each.times, start % each.period if each.period else start) - 1
            for name, each in schedules.items()
        }
        yield Spell(entries, float((stop - start) / (period or 1)) if start >= settled_at else 0.0)


def _independent(schedules: Mapping[str, Schedule]) -> Iterator[Spell]:
    rows = []
    for schedule in schedules.values():
        last = len(schedule.values) - 1
        shares: dict[object, tuple[int, float]] = {}  # equal values count as their first entry
        for k, (value, duration) in enumerate(zip(schedule.values, schedule.durations, strict=True)):
            key = value.key if len(schedules) > 1 and schedule.period else k
            first, share = shares.get(key, (k, 0.0))
            shares[key] = first, share + float(duration / schedule.period if schedule.period else k == last)
        rows.append(list(shares.values()))
    if len(rows) > 1 and math.prod(map(len, rows)) > 10 * _MOST_SPELLS:
        raise ModelError(
            f"the schedules {', '.join(map(repr, schedules))} meet in too many ways for one expression; "
            "give them a shorter common period"
        )
    for chosen in itertools.product(*rows):
        entries = dict(zip(schedules, (k for k, _ in chosen), strict=True))
        yield Spell(entries, math.prod(share for _, share in chosen))


def check_use(expr: Expr, model: Model, use: Literal["rate", "count"]) -> None:
    """Refuse a scheduled expression that cannot serve as a rate, or as a count of servers.

    A count sizes the model, so it holds no parameter, and the constants in it become fixed.
    """
    if not is_scheduled(expr, model):
        raise ModelError(f"`{expr}` must be an expression in schedules, parameters and constants")
    is_ever_served, last = False, Spell({}, 1.0)
    for held, spell in values_of(expr, model):
        try:
            value = settled(held, model, "a count") if use == "count" else evaluate(held, model)
        except ModelError as error:
            raise ModelError(f"{_place(spell, model)}{error}") from None
        if not 0 <= value < math.inf or (use == "count" and value != int(value)):
            wanted = "a whole number" if use == "count" else "finite and"
            shown = "it" if isinstance(expr, Variable | Number) else f"`{expr}`"
            raise ModelError(
                f"{_place(spell, model)}a {use} must be {wanted} {'of ' if use == 'count' else ''}"
                f"at least 0, but {shown} is {value:g}"
            )
        is_ever_served |= value > 0 and spell.share > 0
        last = spell if spell.share and not last.entries else last
    if use == "count" and not is_ever_served:
        raise ModelError(
            f"{_place(last, model)}the count is 0 from then on, so a job that waits would never be served"
            if last.entries
            else "a count must be at least 1, or no job is ever served"
        )


def _place(spell: Spell, model: Model) -> str:
    places = [
        f"schedule {name!r}, entry {k + 1} (at {float(model.schedules[name].times[k]):g})"
        for name, k in spell.entries.items()
    ]
    return " with ".join(places) + ": " if places else ""
