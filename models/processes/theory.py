"""When the order of events cannot make a measure jump. Whatever is not listed here as safe is unsafe.

Jobs must meet only in first-come queues and batches, each with one way in. At each, either they always come
in the same order, or they are alike, so that it does not matter which came first. Then every time is a sum, a
maximum or an order statistic of delays, and so is continuous in them (Glasserman 1991, chapter 4).
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial

from gsmp.checks.cover import has_hazard
from gsmp.checks.theory import Theory
from gsmp.expressions import (
    Assign,
    Expr,
    Functional,
    Item,
    Length,
    Op,
    Quantile,
    Statement,
    Variable,
    law_expressions,
    parameters_in,
    walk,
)
from gsmp.law import Law
from gsmp.model import Model
from gsmp.models.processes import steps
from gsmp.models.processes.facts import Facts, constant
from gsmp.models.processes.lowering import has_priorities
from gsmp.models.processes.steps import BORN, Process, Step
from gsmp.models.processes.timers import is_constant
from gsmp.statements import operands, statements
from gsmp.static import is_static

_MIXED = "mixed"  # in place of a stream: jobs come in an order that depends on the delays
_SAFE_STEPS = (
    *(steps.Do, steps.Test, steps.Delay, steps.Request, steps.Release, steps.Start),
    *(steps.Together, steps.Gather, steps.Disperse, steps.End, steps.Fault),
)


def theory_of(model: Model, processes: Sequence[Process], facts: Facts) -> Theory:
    """`model` has only its own events as yet."""
    streams = _Streams(processes, facts)
    meetings = [step for step in facts.steps if isinstance(step, steps.Request | steps.Gather)]
    unordered = [step for step in meetings if streams.entering[step] == _MIXED]
    overtaking = (
        f"jobs that differ may overtake each other on the way to {step.place}"
        for step in unordered
        if not _are_alike(facts, step)
    )
    reason = next(_objections(model, processes, facts), "") or next(overtaking, "")
    sojourns = frozenset(f"{process.name}.sojourn" for process in processes if unordered)
    kinds = ("count", "total") if _all_end_alike(processes, facts) else ("count",)
    drifting, delays = frozenset(_drifting(model, processes, facts)), _names(facts, steps.Delay)
    return Theory(
        not reason,
        reason,
        drifting=drifting,
        is_continuous=partial(_is_continuous, sojourns, kinds, _names(facts, steps.Request), delays),
        timers=frozenset(name for name, law in _clocks(processes, facts) if not has_hazard(law)),
    )


def _names(facts: Facts, kind: type[steps.Request | steps.Delay]) -> frozenset[str]:
    return frozenset(step.name for step in facts.steps if isinstance(step, kind))


def _clocks(processes: Sequence[Process], facts: Facts) -> Iterator[tuple[str, Law]]:
    yield from ((f"{process.name}.arrival", process.arrivals) for process in processes if process.arrivals)
    yield from ((step.name, step.law) for step in facts.steps if isinstance(step, steps.Delay))


def _objections(model: Model, processes: Sequence[Process], facts: Facts) -> Iterator[str]:
    for event in model.events.values():
        yield f"jobs are not known to commute with {event.title()}"
    for process in processes:
        if process.arrivals and (shared := _shared(law_expressions(process.arrivals))):
            yield f"the arrivals of {process.title} read `{shared}`, which the order of events can change"
    requests: dict[str, list[steps.Request]] = {}
    for step in facts.steps:
        if not isinstance(step, _SAFE_STEPS):
            yield f"which job goes on in {step.place} depends on the order of events"
        exprs = list(step.reads)
        if isinstance(step, steps.Do):
            exprs = [expr for statement in statements(step.block) for expr in _unsafe_operands(statement)]
        if shared := _shared(exprs):
            yield f"{step.place} uses `{shared}`, which depends on the order of events"
        if isinstance(step, steps.Request):
            requests.setdefault(step.hold.resource.name, []).append(step)
    for name, (first, *others) in requests.items():
        if first.hold.resource.evicts or has_priorities([first, *others]):
            yield f"jobs may overtake each other at {name!r}"
        if first.hold.resource.fixed is None:
            yield f"a job may come to {name!r} just before its count changes"
        if others:
            yield f"jobs from {first.place} and from {others[0].place} compete for {name!r}"
        if "otherwise" in first.exits:
            yield f"a job may give up just before its turn at {name!r}"


def _unsafe_operands(statement: Statement) -> Sequence[Expr]:
    """Adding to shared state commutes, as long as no job reads it."""
    match statement:
        case Assign(target, Op("+" | "-", (first, amount))) if first.key == target.key:
            indices = [part.index for part in walk(target) if isinstance(part, Item)]
            return [amount, *indices]
    return operands(statement)


def _shared(exprs: Sequence[Expr]) -> str:
    return next((part.name for expr in exprs for part in walk(expr) if isinstance(part, Variable)), "")


def _are_alike(facts: Facts, step: Step) -> bool:
    """Whether jobs here differ only in when they began, which no sum of sojourns can tell."""
    differing = facts.needed[step] - facts.known[step].keys()
    if isinstance(step, steps.Request) and step.hold.resource.members is not None:
        differing -= {vars(step.hold.member)["name"]}  # those in one queue agree on it
    return differing <= {BORN.name}


def _all_end_alike(processes: Sequence[Process], facts: Facts) -> bool:
    """False if a run can die out with jobs of different ages still waiting, so that it matters which."""
    ending = {step.process for step in facts.steps if isinstance(step, steps.End)}
    is_endless = any(each.arrivals or (each.population and each not in ending) for each in processes)
    return is_endless or not any(process.starters for process in processes)


def _is_continuous(
    sojourns: frozenset[str],
    kinds: Sequence[str],
    requests: frozenset[str],
    delays: frozenset[str],
    measure: Expr,
) -> bool:
    """Of the `sojourns` of jobs that can change places, only these `kinds` of functional are.

    The events of `requests` fire only for jobs that had to wait, and `delays` take whichever clock is free.
    """
    for part in walk(measure):
        if isinstance(part, Functional):
            if part.source in sojourns and part.kind not in kinds:
                return False
            if part.source in requests or (part.source in delays and part.member is not None):
                return False
        elif not (isinstance(part, Op | Item | Length | Variable | Quantile) or is_static(part)):
            return False
    return True


class _Streams:
    """`entering[step]` names the stream of jobs there: where its order was last fixed, or `_MIXED`."""

    def __init__(self, processes: Sequence[Process], facts: Facts) -> None:
        self._facts = facts
        self.entering: dict[Step, Hashable] = {}
        for process in processes:
            if process.arrivals is not None or process.population is not None:
                self._reach(process.entry, process if process.sources == 1 else _MIXED)
        before: Mapping[Step, Hashable] = {}
        while before != self.entering:
            before = dict(self.entering)
            for step in facts.steps:
                if step in self.entering:
                    self._leave(step)
        self.entering = {step: self.entering.get(step, _MIXED) for step in facts.steps}

    def _reach(self, step: Step, stream: Hashable) -> None:
        if self._facts.process_of[step].most_jobs == 1:
            stream = self._facts.process_of[step]
        self.entering[step] = stream if self.entering.get(step, stream) == stream else _MIXED

    def _leave(self, step: Step) -> None:
        stream = self.entering[step]
        if isinstance(step, steps.Start | steps.Together):
            for child in [step.process] if isinstance(step, steps.Start) else step.processes:
                self._reach(child.entry, child if child.sources == 1 and stream != _MIXED else _MIXED)
        if isinstance(step, steps.Delay | steps.Request | steps.Together | steps.Gather):
            stream = step if self._keeps_order(step, stream != _MIXED) else _MIXED
        for following in self._facts.exits(step):
            is_freed = isinstance(step, steps.Gather) and following is not step.then
            self._reach(following, _MIXED if is_freed else stream)

    def _keeps_order(self, step: Step, is_ordered: bool) -> bool:
        match step:
            case steps.Request():  # jobs that are alike take their identity from their turn
                return step.hold.resource.members is None and not self._frees_several(step)
            case steps.Gather():
                return True
            case steps.Delay():
                held = [hold.resource for hold in self._facts.must_hold(step)]
                is_alone = any(resource.fixed == 1 and resource.members is None for resource in held)
                return is_ordered and (is_alone or self._is_in_line(step))
            case steps.Together():
                return is_ordered and all(map(self._ends_in_order, step.processes))
        return False

    def _frees_several(self, step: steps.Request) -> bool:
        """Whether a newcomer may find a unit free, and so pass a job that has just been given its own."""
        hold, facts = step.hold, self._facts
        waits = [s for s in facts.steps if isinstance(s, steps.Request | steps.Together | steps.Gather)]
        varies = constant(hold.amount, facts.known[step]) is None
        return hold.resource.fixed != 1 and (varies or any(hold in facts.may_hold(wait) for wait in waits))

    def _is_in_line(self, step: steps.Delay) -> bool:
        """Jobs that tie in seats of their own go on in the order of those seats."""
        process = self._facts.process_of[step]
        has_homes = process.is_numbered or any(hold.resource.members for hold in self._facts.must_hold(step))
        return is_constant(step.law) and not has_homes

    def _ends_in_order(self, process: Process) -> bool:
        own = [step for step in self._facts.steps if self._facts.process_of[step] is process]
        ends = {self.entering[step] for step in own if isinstance(step, steps.End) and step in self.entering}
        return len(ends) <= 1 and _MIXED not in ends


def _starts_sources(facts: Facts) -> bool:
    """Whether a job that another begins may go on for ever, in a loop or through jobs of its own."""
    return any(
        isinstance(step, steps.LoopStart | steps.Start | steps.Together) and facts.process_of[step].starters
        for step in facts.steps
    )


def _drifting(model: Model, processes: Sequence[Process], facts: Facts) -> set[str]:
    """The parameters whose perturbations are not known to stay bounded along one long path."""
    laws = [process.arrivals for process in processes if process.arrivals]
    population = sum(process.population or 0 for process in processes)
    if population + bool(laws) > 1 or (population and _starts_sources(facts)):
        return set(model.parameters)
    if len(laws) <= 1:
        return set()
    return {name for law in laws for expr in law_expressions(law) for name in parameters_in(expr)}
