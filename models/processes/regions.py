"""What a job does from one step until it must wait, as one effect.

An effect has no jumps. So a step with several ways in has a label, and runs if a local holds that label.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

from gsmp.expressions import Local
from gsmp.functions import if_
from gsmp.models.processes import steps
from gsmp.models.processes.facts import Facts
from gsmp.models.processes.job import Job
from gsmp.models.processes.steps import Step
from gsmp.models.processes.stores import Names, fail
from gsmp.models.tabulation import loop
from gsmp.statements import Block, Effect, Statement, as_block, located

MOST_ROUNDS = 1_000_000  # of a loop, with no wait
_DEEPEST = 8  # tests inside each other, before a label starts afresh
_STRAIGHT = (steps.Do, steps.Release, steps.Start, steps.Disperse)
Follow = Callable[[Step], Effect]


class Region:
    """The steps that a job can reach from `start` without waiting, each after all that lead to it."""

    def __init__(self, facts: Facts, start: Step) -> None:
        self._facts, self.start = facts, start
        self.steps = self._sorted()
        position = {step: k for k, step in enumerate(self.steps)}
        edges = [(step, following) for step in self.steps for following in self._passes(step)]
        self.loops = list(dict.fromkeys(to for step, to in edges if position[to] <= position[step]))
        ways = Counter([start, *(following for _, following in edges)])
        self._labels: dict[Step, int] = {}
        depths = {start: 0}
        for step in self.steps:
            if ways[step] > 1 or depths[step] > _DEEPEST:
                self._labels[step], depths[step] = len(self._labels) + 1, 0
            for following in self._passes(step):
                depths[following] = depths[step] + (not self._is_straight(step))

    def effect(self, names: Names, job: Job, action: Callable[[Step, Job, Follow], Effect]) -> Effect:
        """`action` gives the effect of one step. One that branches or waits calls `follow` for its exits."""
        label = names.local("step")

        def follow(step: Step) -> Effect:
            return label.set(self._labels[step]) if step in self._labels else run(step)

        def run(step: Step) -> Block:
            block: list[Statement] = []
            while True:
                block += located(as_block(action(step, job, follow)), step.place)
                if not self._is_straight(step):
                    return tuple(block)
                (step,) = self._facts.exits(step)
                if step in self._labels:
                    return (*block, label.set(self._labels[step]))

        if not self._labels:
            return run(self.start)
        # Only the order of the labels ensures that these are set before they are read.
        later = set().union(*(self._facts.needed[step] for step in self._labels))
        unset = [job.local(name).set(0) for name in sorted(later - self._facts.needed[self.start])]
        rest = [if_(label == k, [label.set(0), run(step)]) for step, k in self._labels.items()]
        return [
            unset,
            label.set(0),
            follow(self.start),
            self._repeated(names, label, rest) if self.loops else rest,
        ]

    def _repeated(self, names: Names, label: Local, body: Effect) -> Effect:
        rounds = loop(names.local("round"), 0, MOST_ROUNDS, body, unless=label == 0)
        message = f"the loop went round {MOST_ROUNDS:,} times with no delay, so time cannot pass"
        endless = [step for step in self.loops if isinstance(step, steps.LoopStart)] or self.loops
        named = [if_(label == self._labels[step], fail(message)) for step in endless]
        return [
            rounds,
            [located((check,), step.place) for check, step in zip(named, endless, strict=True)],
            located((if_(label != 0, fail(message)),), endless[0].place),
        ]

    def _is_straight(self, step: Step) -> bool:
        return isinstance(step, _STRAIGHT) or (isinstance(step, steps.Test) and len(self._passes(step)) == 1)

    def _passes(self, step: Step) -> list[Step]:
        """The steps that can follow at once."""
        if isinstance(step, steps.Delay | steps.Together):
            return []
        if isinstance(step, steps.Gather) or (isinstance(step, steps.Request) and not step.balks):
            return [step.then]
        return self._facts.exits(step)

    def _sorted(self) -> list[Step]:
        """In reverse postorder."""
        seen, finished, stack = {self.start}, [], [(self.start, self._passes(self.start))]
        while stack:
            pending = stack[-1][1]
            if not pending:
                finished.append(stack.pop()[0])
            elif (following := pending.pop()) not in seen:
                seen.add(following)
                stack.append((following, self._passes(following)))
        return finished[::-1]
