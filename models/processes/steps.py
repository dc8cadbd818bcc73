"""A process as a graph of steps. A job's record is its locals; those with a # in their names are ours."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from gsmp.errors import ModelError
from gsmp.expressions import Expr, Local, Variable, law_expressions
from gsmp.law import Law
from gsmp.model import Model
from gsmp.models.processes.resources import Resource, check_name
from gsmp.statements import Block

MOST_JOBS = 250_000  # in a population
NUMBER = Local("i")  # in a population
BORN, PARENT, CALLER = Local("born#"), Local("parent#"), Local("caller#")


@dataclass(frozen=True, eq=False)
class Hold:
    """The locals that say what a job has from one request in the text."""

    resource: Resource
    times: Local  # how often that request was granted, less the releases
    member: Expr
    amount: Expr
    claim: Local  # where the resource keeps track of the job, if it may evict it

    @property
    def parts(self) -> tuple[Expr, ...]:
        return (self.times, self.member, self.amount, *([self.claim] if self.resource.evicts else []))


@dataclass(eq=False)
class Step:
    """`exits` are the steps that can follow."""

    place: str = field(default="", kw_only=True)
    exits: dict[str, Step] = field(default_factory=dict, kw_only=True, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """Its process stores the exits, or a pickle would nest as deep as the graph is long."""
        return {name: value for name, value in vars(self).items() if name != "exits"}

    @property
    def then(self) -> Step:
        return self.exits["then"]

    @property
    def reads(self) -> tuple[Expr, ...]:
        return self.keeps

    @property
    def keeps(self) -> tuple[Expr, ...]:
        """What it reads while the job waits here, or when that ends."""
        return ()

    @property
    def sets(self) -> tuple[Local, ...]:
        return ()


@dataclass(eq=False)
class Do(Step):
    """Statements of an effect."""

    block: Block = ()


@dataclass(eq=False)
class LoopStart(Do):
    pass


@dataclass(eq=False)
class Test(Step):
    """Its exits are "then" and "otherwise"."""

    condition: Expr

    @property
    def reads(self) -> tuple[Expr, ...]:
        return (self.condition,)


@dataclass(eq=False)
class Delay(Step):
    name: str
    law: Law
    holds: list[Hold]  # all of its process

    @property
    def keeps(self) -> tuple[Expr, ...]:
        evictable = [hold for hold in self.holds if hold.resource.evicts]
        return (*law_expressions(self.law), *(part for h in evictable for part in (h.times, h.claim)))


@dataclass(eq=False)
class Request(Step):
    """It leaves by "otherwise" if the job gives up, which one that `balks` does at once."""

    name: str
    hold: Hold
    priority: Expr
    ranks: frozenset[float] | None  # the values that its priority can have, if the text shows them
    patience: Law | None
    balks: bool
    holds: list[Hold]

    @property
    def reads(self) -> tuple[Expr, ...]:
        return (self.priority, *self.keeps)

    @property
    def keeps(self) -> tuple[Expr, ...]:
        patience = law_expressions(self.patience) if self.patience else ()
        return (*patience, *(part for hold in self.holds for part in (hold.times, hold.member, hold.amount)))

    @property
    def sets(self) -> tuple[Local, ...]:
        return (self.hold.claim,) if self.hold.resource.evicts else ()


@dataclass(eq=False)
class Release(Step):
    hold: Hold

    @property
    def reads(self) -> tuple[Expr, ...]:
        return self.hold.parts


@dataclass(eq=False)
class WaitUntil(Step):
    name: str
    condition: Expr

    @property
    def keeps(self) -> tuple[Expr, ...]:
        return (self.condition,)


@dataclass(eq=False)
class Start(Step):
    process: Process


@dataclass(eq=False)
class Together(Step):
    name: str
    processes: list[Process]
    holds: list[Hold]

    @property
    def keeps(self) -> tuple[Expr, ...]:
        return tuple(part for hold in self.holds for part in (hold.times, hold.member, hold.amount))


@dataclass(eq=False)
class Gather(Step):
    """The job that fills the batch goes on, and knows the others. They later leave by "otherwise"."""

    name: str
    size: Expr
    first: Local
    others: Local

    @property
    def reads(self) -> tuple[Expr, ...]:
        return (self.size,)

    @property
    def sets(self) -> tuple[Local, ...]:
        return (self.first, self.others)


@dataclass(eq=False)
class Disperse(Step):
    gather: Gather

    @property
    def reads(self) -> tuple[Expr, ...]:
        return self.gather.sets


@dataclass(eq=False)
class End(Step):
    process: Process

    @property
    def reads(self) -> tuple[Expr, ...]:
        return self.process.lineage


@dataclass(eq=False)
class Fault(Step):
    message: str


@dataclass(eq=False)
class Process:
    """`starters` are the steps that begin its jobs, and `callers` those of them that wait for the end."""

    name: str
    arrivals: Law | None = None
    population: int | None = None
    is_numbered: bool = False  # whether it reads `i`
    entry: Do = field(default_factory=Do, repr=False)
    steps: list[Step] = field(default_factory=list, repr=False)  # the rest, in the order written
    holds: list[Hold] = field(default_factory=list, repr=False)
    starters: list[Start | Together] = field(default_factory=list, repr=False)

    def __getstate__(self) -> tuple[dict[str, Any], list[dict[str, Step]]]:
        return vars(self), [step.exits for step in (self.entry, *self.steps)]

    def __setstate__(self, state: tuple[dict[str, Any], list[dict[str, Step]]]) -> None:
        vars(self).update(state[0])
        for step, exits in zip((self.entry, *self.steps), state[1], strict=True):
            step.exits = exits

    @property
    def title(self) -> str:
        return f"process {self.name!r}"

    @property
    def number(self) -> Variable:
        """How many of its jobs there are."""
        return Variable(f"{self.name}.number")

    @property
    def callers(self) -> list[Together]:
        return list(dict.fromkeys(step for step in self.starters if isinstance(step, Together)))

    @property
    def sources(self) -> int:
        """In how many ways its jobs begin."""
        return len(self.starters) + (self.arrivals is not None) + (self.population is not None)

    @property
    def lineage(self) -> tuple[Local, ...]:
        """The locals that lead to a job's waiting parent. `CALLER` counts from 1, and is 0 for none."""
        if not self.callers:
            return ()
        return (PARENT,) if self.sources == 1 else (PARENT, CALLER)

    @property
    def most_jobs(self) -> int | None:
        return self.population if self.sources == 1 else None


def declare_process(model: Model, name: str, population: int | None) -> Process:
    """Check a process, and give `model` the state that counts its jobs."""
    check_name(name)
    if population is not None and not 0 <= population <= MOST_JOBS:
        raise ModelError(f"population must be from 0 to {MOST_JOBS:,}, got {population:,}")
    process = Process(name, None, population)
    model.state(process.number.name, population or 0)
    return process
