"""Processes in Python: decorated functions, whose source is read and never run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NoReturn, overload

from gsmp.errors import ModelError
from gsmp.expressions import Expr, Value, Variable


@dataclass(frozen=True, eq=False)
class Resource:
    """`count` units that jobs queue for; with `members`, so many such resources, as `resource[k]`.

    The count may be a schedule. When it falls, work in hand is finished, unless `off_shift` is "pause". At a
    `preemptive` resource a more urgent request takes a unit from the least urgent holder.
    """

    name: str
    count: float | Expr = 1
    _: KW_ONLY
    members: int | None = None
    preemptive: bool = False
    off_shift: Literal["finish", "pause"] | None = None

    def __getitem__(self, member: int | Expr) -> ResourceMember:
        return ResourceMember(self, member)

    def __iter__(self) -> NoReturn:
        raise TypeError(f"resource {self.name!r} cannot be iterated; index it with range(members)")


@dataclass(frozen=True, eq=False)
class ResourceMember:
    resource: Resource
    member: int | Expr


@dataclass(frozen=True, eq=False)
class Process:
    """What `process` makes of a function."""

    function: Callable[..., object]
    arrivals: Any
    population: int | Expr | None

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def number(self) -> Expr:
        """How many of its jobs there are."""
        return Variable(f"{self.name}.number")


@overload
def process(function: Callable[..., object], /) -> Process: ...


@overload
def process(
    *, arrivals: Any = None, population: int | Expr | None = None
) -> Callable[[Callable[..., object]], Process]: ...


def process(
    function: Callable[..., object] | None = None,
    /,
    *,
    arrivals: Any = None,
    population: int | Expr | None = None,
) -> Process | Callable[[Callable[..., object]], Process]:
    """Mark a function as the life of one job.

    Jobs come with gaps from the law `arrivals`, as a `population` at time 0, or from `start` and `together`.
    In a population the function may have one argument, the job's number.
    """

    def decorate(function: Callable[..., object]) -> Process:
        if not hasattr(function, "__code__"):
            raise ModelError(f"write @process(arrivals=...) above a function, got {function!r}")
        return Process(function, arrivals, population)

    return decorate if function is None else decorate(function)


def busy(resource: Resource | ResourceMember) -> Expr:
    """The units of `resource` that are held."""
    return _reading("busy", resource)


def queue(resource: Resource | ResourceMember) -> Expr:
    """The number of jobs that wait for `resource`."""
    return _reading("queue", resource)


def _reading(what: str, given: Resource | ResourceMember) -> Expr:
    if isinstance(given, ResourceMember):
        return Variable(f"{what}({given.resource.name})")[given.member]
    if not isinstance(given, Resource):
        raise ModelError(f"{what} needs a Resource, got {given!r}")
    return Variable(f"{what}({given.name})")


def delay(x: Value) -> None:
    """Let `x` pass: a law, or any expression."""
    _misplaced("delay")


def request(
    resource: Resource | ResourceMember, priority: Value = 0, amount: Value = 1
) -> AbstractContextManager[None, None]:
    """In a `with`: queue for `resource`, and hold it through the block. Smaller priorities go first."""
    _misplaced("request")


def use(resource: Resource | ResourceMember, x: Value, priority: Value = 0, amount: Value = 1) -> None:
    """Request `resource`, let `x` pass, and release it."""
    _misplaced("use")


def acquire(
    resource: Resource | ResourceMember, patience: Value | None = None, priority: Value = 0, amount: Value = 1
) -> bool:
    """Queue for `resource`, and hold it until `release`. False if the job gave up, after `patience`."""
    _misplaced("acquire")


def release(resource: Resource | ResourceMember) -> None:
    """Give back what one `acquire` of `resource` took."""
    _misplaced("release")


def wait_until(condition: Expr | bool) -> None:
    """Go on once `condition` holds."""
    _misplaced("wait_until")


def start(process: Process) -> None:
    """Begin a job of `process`, and go on."""
    _misplaced("start")


def together(*processes: Process) -> None:
    """Begin a job of each, and wait until all have ended."""
    _misplaced("together")


def batch(n: Value) -> AbstractContextManager[None, None]:
    """In a `with`: gather until there are `n` jobs. The last runs the block for all; then all go on."""
    _misplaced("batch")


def chance(p: Value) -> bool:
    """True with probability `p`."""
    _misplaced("chance")


def _misplaced(name: str) -> NoReturn:
    raise ModelError(f"{name}() can stand only in the body of a function that is marked with @process")


CALLS: Mapping[Callable[..., Any], str] = {
    function: function.__name__
    for function in (
        busy,
        queue,
        delay,
        request,
        use,
        acquire,
        release,
        wait_until,
        start,
        together,
        batch,
        chance,
    )
}
