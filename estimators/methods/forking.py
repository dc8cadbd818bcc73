"""What the estimators that fork share: a log of each step's choices, and a budget for the forks.

Each term is a weight, with an entry for every parameter, times the gap between two forks:

    c (L[X+] - L[X-])               for a sample whose law has the weak derivative c (F+ - F-)
    p' (L[option] - L[taken])       for each option of a choice that was not taken

Only a share q of the terms is evaluated, with weights divided by q, so that forks cost a fixed multiple of
the path.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import numpy as np

from gsmp.engine.lowering.primitives import Fault
from gsmp.engine.memory.path import INF, Path
from gsmp.engine.memory.records import ELSEWHERE, Array, Record
from gsmp.engine.memory.room import LOGS
from gsmp.engine.memory.tangents import ZERO, Tangent, node_of
from gsmp.engine.paths import forks
from gsmp.engine.paths.machine import Machine
from gsmp.engine.step import operations as op
from gsmp.engine.step.hooks import Choice, Hooks
from gsmp.engine.step.samples import Variate
from gsmp.estimators.methods.method import PATHWISE_PART, Observing, Plan, Reading
from gsmp.estimators.statistics.measures import Batches
from gsmp.kernels import outlined
from gsmp.laws.base import MOST_ARGUMENTS

WEAK, OPTION, DRAW, ROUNDING, COMPARISON, KINK = range(6)  # the kinds of entry
GLANCE, FINISH, PROBE = range(3)  # the stages of work
_WORK_PER_STEP = 24.0

# The rows of doubts that a checkpoint in format 1 holds. A method's own rows come after them.
NEW_BRANCH, OWN_DOUBTS = 0, 4
_DOUBTS = (
    "it moves a probability that is 0, so the derivative is one-sided",
    "it moves apart two events, or two sides of a comparison, that tie exactly",
    "it moves a comparison of reals that neither a draw nor the firing time of the same transition feeds",
    "it moves a comparison of reals that is not linear in the draw or the time that feeds it",
)


class Entry(Record):
    """A sample, an option of a choice, or the gap between two reals."""

    kind: int
    choice: int  # the number of the path's latest sample or choice
    number: int  # of the law's argument, of the option, or of the gap's place
    law: int
    taken: int
    value: float
    tangent: Tangent
    scale: float  # of the two reals
    arguments: Annotated[Array[float], MOST_ARGUMENTS]


class Stage(Record):
    met: float  # terms
    tried: float
    work: float


class TermSpace(forks.ForkSpace):
    log: Annotated[Array[Entry], ELSEWHERE]
    logged: int
    directions: int  # those of the parameters
    weight: Annotated[Array[float], ELSEWHERE]  # of the term in hand, by direction
    terms: Annotated[Array[float], ELSEWHERE]  # by tracked column and direction
    doubts: Annotated[Array[float], ELSEWHERE]
    side: int  # -1 or 1 to fork only as a move of the parameter that way would; 0 for both
    forces_edge: bool
    path_steps: float
    path_time: float
    stages: Annotated[Array[Stage], 3]

    def new_entry(self, kind: int, choice: int, number: int, value: float, node: int) -> Entry:
        """A full log only counts, and the driver then reports it."""
        entry = self.log[min(self.logged, self.log_room)]
        self.logged += 1
        entry.kind, entry.choice, entry.number, entry.value, entry.tangent = (
            kind,
            choice,
            number,
            value,
            Tangent(node),
        )
        return entry

    def log_sample(self, kind: int, choice: int, k: int, node: int, sample: Variate) -> None:
        self._log_sample(kind, choice, sample.law, k, node, sample.value, *sample.abc[:3])
        for place, value in enumerate(sample.abc[3:], 3):
            self.log[min(self.logged - 1, self.log_room)].arguments[place] = value

    @outlined
    def _log_sample(
        self, kind: int, choice: int, law: int, k: int, node: int, x: float, a: float, b: float, c: float
    ) -> None:
        entry = self.new_entry(kind, choice, k, x, node)
        entry.law, entry.arguments[0], entry.arguments[1], entry.arguments[2] = law, a, b, c

    @outlined
    def log_option(self, choice: int, option: int, taken: int, probability: float, node: int) -> None:
        self.new_entry(OPTION, choice, option, probability, node).taken = taken


class Terms(forks.Forks):
    """The driver: after each step of the path it adds the terms of what the step has logged."""

    workspace: ClassVar[type[TermSpace]] = TermSpace
    work: TermSpace

    def run(self) -> int:
        path = self.path
        while True:
            status = self._path_step()
            if not self.work.is_warming:
                self.add_terms()
            if status == op.ENDED:
                self.operate(op.BANK, path)
                path.next_due = path.now.value
                if path.unit >= path.last_unit:
                    return op.FINISHED
            is_stuck = status == op.PAUSED and path.next_due == INF and path.horizon == INF
            if path.steps >= path.pause_at or is_stuck:
                return op.PAUSED

    def add_terms(self) -> None:
        for place in range(self.work.logged):
            entry = self.work.log[place]
            is_term = entry.kind == WEAK or (entry.kind == OPTION and entry.number != entry.taken)
            if is_term and self.weigh(entry.tangent) and self._is_on_side(entry):
                factor = self.admit(FINISH)
                if factor > 0.0:
                    self._choice_term(entry, factor)

    def logged_step(self, path: Path) -> int:
        """One step of the machine, on the path or on a copy."""
        path.pause_at = path.steps + 1
        status = self.operate(op.ADVANCE, path)
        if status == op.ENDED:
            self.operate(op.CLOSE, path)
        self.nodes.check_room()
        if self.work.logged > self.work.log_room:
            raise Fault(LOGS)
        return status

    @outlined
    def admit(self, stage: int) -> float:
        """1 / q with probability q, else 0. Work done until `spend` counts against the stage."""
        budget = self.work.stages[stage]
        budget.met += 1.0
        expected = budget.met * budget.work / max(1.0, budget.tried)
        factor = max(1.0, expected / (_WORK_PER_STEP * (self.work.path_steps + 8.0)))
        if factor > 1.0 and self.random_level() * factor > 1.0:
            return 0.0
        budget.tried += 1.0
        self.resume(stage)
        return factor

    def spend(self, stage: int) -> None:
        self.work.stages[stage].work += self.work.fork_steps + self.work.other_work

    def resume(self, stage: int) -> None:
        self.work.stages[stage].work -= self.work.fork_steps + self.work.other_work

    def pace(self) -> float:
        """The mean time between the path's steps so far."""
        return self.work.path_time / max(1.0, self.work.path_steps)

    def weigh(self, tangent: Tangent, less: Tangent = ZERO, factor: float = 1.0) -> bool:
        """Make the weight `factor * (tangent - less)`. False if that is 0 but for rounding."""
        return self._weigh(node_of(tangent), node_of(less), factor)

    @outlined
    def add_term(self, factor: float, slack: float) -> None:
        work = self.work
        weight, terms, directions = work.weight, work.terms, work.directions
        for row in range(len(work.tracked)):
            gap = work.gap[work.tracked[row]]
            gap = 0.0 if abs(gap) <= slack else factor * gap  # so little comes from setting the forks apart
            for j in range(directions):
                if weight[j] != 0.0:
                    terms[row * directions + j] += gap * weight[j]

    @outlined
    def finish_term(self, time: float, slack: float, factor: float) -> None:
        """Run two forks that the FINISH stage has admitted, and add their term."""
        self.finish(time, self.pace(), slack)
        self.spend(FINISH)
        self.add_term(factor, slack)

    def _path_step(self) -> int:
        """Take the path's next step, and keep what forks need."""
        path, work = self.path, self.work
        if self.nodes.is_untidy():
            self.operate(op.TIDY, path)
        self.remember()
        work.logged, before, pause_at = 0, path.now.value, path.pause_at
        status = self.logged_step(path)
        path.pause_at = pause_at
        work.path_steps += 1.0
        work.path_time += max(0.0, path.now.value - before)
        return status

    @outlined
    def _weigh(self, node: int, other: int, factor: float) -> bool:
        weight, slopes, less, is_any = self.work.weight, self.nodes.row(node), self.nodes.row(other), False
        for j in range(self.work.directions):
            difference = slopes[j] - less[j]
            weight[j] = term = 0.0 if abs(difference) <= 1e-11 * abs(slopes[j]) else factor * difference
            is_any |= term != 0.0
        return is_any

    def _is_on_side(self, entry: Entry) -> bool:
        """With a side: fork only away from the option taken, and only where a move to that side leads."""
        work, is_any = self.work, False
        if entry.kind != OPTION or work.side == 0:
            return True
        for j in range(work.directions):
            if entry.value == 0.0 and work.weight[j] != 0.0:
                work.doubts[NEW_BRANCH * work.directions + j] += 1.0
            moved = leaving = 0.0
            for place in range(work.logged):
                other = work.log[place]
                if other.kind == OPTION and other.choice == entry.choice:
                    slope = self.nodes.slopes(other.tangent)[j]
                    moved += abs(slope) / 2.0
                    if other.number == entry.taken:
                        leaving = max(0.0, -work.side * slope) / other.value
            work.weight[j] *= leaving / moved if work.side * work.weight[j] > 0.0 else 0.0
            is_any |= work.weight[j] != 0.0
        return is_any

    def _choice_term(self, entry: Entry, factor: float) -> None:
        work, question = self.work, self.work.question
        plus, minus = float(entry.number), float(entry.taken)
        if entry.kind == WEAK:
            question.argument, question.side = entry.number, 1
            u, question.uniform = self.random_level(), self.random_level()
            factor *= self.ask(op.WEAK_CONSTANT, entry.law, 0.0, entry.arguments)
            plus = self.ask(op.WEAK_SAMPLE, entry.law, u, entry.arguments)
            question.side = -1
            minus = self.ask(op.WEAK_SAMPLE, entry.law, u, entry.arguments)
        self.split()
        for fork, value in ((work.first, plus), (work.second, minus)):
            fork.force(entry.choice, value)
            fork.forces_edge = work.forces_edge
        self.finish_term(self.path.now.value, 0.0, factor)


class ChoiceLog(Hooks):
    """Logs each choice among options, and each sample that has a weak derivative."""

    has_tangents = is_forcible = needs_forks = is_driven = True
    services: ClassVar[tuple[int, ...]] = (op.VARIATE, op.WEAK_CONSTANT, op.WEAK_SAMPLE)
    workspace: ClassVar[type[TermSpace]] = TermSpace
    driver: ClassVar[type[Terms]] = Terms
    work: TermSpace

    def on_sample(self, sample: Variate) -> None:
        for k, tangent in sample.moving():
            if sample.family.has_weak[k]:
                self.work.log_sample(WEAK, self.path.choices, k, node_of(tangent), sample)

    def on_choice(self, choice: Choice) -> None:
        for option in choice.options if choice.moves else ():
            probability = choice.probability(option)
            self.work.log_option(
                self.path.choices, option, choice.taken, probability.value, node_of(probability.tangent)
            )

    def prepare(self, machine: Machine) -> None:
        forks.prepare(machine)
        machine.work.directions = count = len(machine.wrt)
        machine.allocate("log", machine.rooms.logs + 1)
        machine.allocate("weight", count)
        machine.allocate("terms", len(machine.program.tracked) * count)
        machine.allocate("doubts", OWN_DOUBTS * count)

    def restart(self, machine: Machine) -> None:
        work = machine.work
        work.randoms, work.path_steps, work.path_time = 0, 0.0, 0.0
        for stage in work.stages:
            stage.met = stage.tried = stage.work = 0.0

    def collect(self, machine: Machine) -> dict[str, Any]:
        work = machine.work
        found = {"fork_events": work.fork_steps, "work": work.fork_steps + work.other_work}
        work.fork_steps = work.other_work = 0
        return found | {name: machine.take(name).reshape(-1, work.directions) for name in ("terms", "doubts")}


class Forking(Observing):
    """A method whose gradient is what the nodes carry plus the terms of its forks."""

    uses_tape = False
    needs_units = True

    def read(self, plan: Plan, batches: Sequence[Batches], measure: str) -> Reading:
        (found,), tracked = batches, plan.passes[0].tracked
        carried = found.gradient(measure, found.sums["rows"], tracked, plan.wrt)
        forked = found.gradient(measure, found.sums["terms"], tracked, plan.wrt, direct=False)
        kinds, parameters = np.nonzero(found.sums["doubts"].sum(axis=0))
        doubts = {plan.wrt[int(j)]: _DOUBTS[kind] for kind, j in zip(kinds, parameters, strict=True)}
        return Reading(carried + forked, {PATHWISE_PART: carried, "boundary": forked}, doubts)
