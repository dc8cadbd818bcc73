"""The functions that expressions, effects and measures are written with in Python."""

from __future__ import annotations

from typing import Any

from gsmp.arguments import checked_name, is_number, name_of
from gsmp.errors import ModelError
from gsmp.events import Event
from gsmp.expressions import Draw, Expr, Functional, Member, Now, Op, Quantile, Value, as_expr, fold
from gsmp.laws.custom import as_law
from gsmp.statements import Effect, If, Record, Statement, as_block

now: Expr = Now()
member: Expr = Member()


def minimum(first: Value, *others: Value) -> Expr:
    """The least of the arguments."""
    return fold("min", (first, *others))


def maximum(first: Value, *others: Value) -> Expr:
    """The greatest of the arguments."""
    return fold("max", (first, *others))


def exp(x: Value) -> Expr:
    """e to the power `x`."""
    return Op("exp", (as_expr(x),))


def log(x: Value) -> Expr:
    """The natural logarithm."""
    return Op("log", (as_expr(x),))


def sqrt(x: Value) -> Expr:
    """The square root."""
    return Op("sqrt", (as_expr(x),))


def draw(law: Any) -> Expr:
    """A sample of `law`, inside an effect. Each place where it stands draws anew; `Model.local` keeps one."""
    return Draw(as_law(law))


def where(test: Value, then: Value, otherwise: Value) -> Expr:
    """The value `then if test else otherwise`."""
    return Op("if", (as_expr(test), as_expr(then), as_expr(otherwise)))


def if_(test: Value, then: Effect, otherwise: Effect = None) -> Statement:
    """The effect `if test: then, else: otherwise`."""
    return If(as_expr(test), as_block(then), as_block(otherwise))


def record(name: str, value: Value = 1, member: Value | None = None, *, at: Value | None = None) -> Statement:
    """The effect of recording `value` under `name`, for `count`, `total`, `mean`, `percentile` and `largest`.

    In results by period it belongs to the time `at`, such as a job's arrival; by default that is now.
    """
    return Record(name, as_expr(value), *(None if part is None else as_expr(part) for part in (member, at)))


def integral(x: Value) -> Expr:
    """The integral of `x` over time."""
    return Functional("integral", as_expr(x))


def elapsed() -> Expr:
    """The length of the path in time."""
    return Functional("elapsed")


def time_average(x: Value) -> Expr:
    """`integral(x) / elapsed()`."""
    return integral(x) / elapsed()


def final(x: Value) -> Expr:
    """The value of `x` when a replication ends."""
    return Functional("final", as_expr(x))


def count(source: Event | str, member: int | None = None) -> Expr:
    """How often an event fired or a name was recorded; for one `member` only, if that is given."""
    return Functional("count", source=name_of(source), member=member)


def rate(source: Event | str, member: int | None = None) -> Expr:
    """`count(source) / elapsed()`."""
    return count(source, member) / elapsed()


def total(name: str, member: int | None = None) -> Expr:
    """The sum of the values recorded under `name`."""
    return Functional("total", source=checked_name(name), member=member)


def mean(name: str, member: int | None = None) -> Expr:
    """`total(name) / count(name)`."""
    return total(name, member) / count(name, member)


def percentile(name: str, level: float, member: int | None = None) -> Expr:
    """The least value recorded under `name` that has `level` percent of them at or below it.

    It is taken in each replication that records any, or in steady state over the long run.
    """
    if not (is_number(level) and 0 < level <= 100):
        raise ModelError(f"a percentile's level must be above 0 and at most 100, such as 90, got {level!r}")
    return Functional("percentile", source=checked_name(name), member=member, level=float(level))


def largest(name: str, member: int | None = None) -> Expr:
    """The greatest value that a replication records under `name`."""
    return percentile(name, 100, member)


def quantile(x: Value, level: float) -> Expr:
    """The measure that `x` stays at or below in a share `level` of the replications."""
    if not (is_number(level) and 0 < level < 1):
        raise ModelError(f"a quantile's level must lie between 0 and 1, got {level!r}")
    return Quantile(as_expr(x), float(level))
