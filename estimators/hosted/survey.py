"""A first look at a program: whether it repeats, and where its parameters go."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from gsmp.engine.hosted.faults import ProgramError
from gsmp.engine.hosted.levels import check_levels
from gsmp.engine.hosted.path import KEEP_INSIDE, ProgramPath, Setting
from gsmp.engine.hosted.repeating import (
    USE_DRAW,
    Generators,
    Trail,
    check_cycles,
    check_repeats,
    overheard,
    unrepeatable,
)
from gsmp.engine.hosted.runner import TELLS_APART, refusals
from gsmp.engine.hosted.traced import Traced
from gsmp.engine.memory.path import INF
from gsmp.expressions import Expr, Op, Parameter, as_expr, parameters_in
from gsmp.runs import Regenerative, SteadyState

_OVERHEARD_EVENTS, _EVENTS, _MOST_EVENTS = 300, 1_000, 30_000
_CYCLES = 100


class Survey:
    """What the start of a run shows. The run itself goes on looking for leaks, to its last event."""

    def __init__(self, setting: Setting) -> None:
        self._setting, model = setting, setting.structure.model
        self.leaks: dict[str, str] = {}
        with Generators(setting.function).unused(lambda: Trail(setting, _EVENTS)):
            # The traced run comes first, so that a parameter which the program stores away is known again.
            traced = self._traced(_EVENTS)
            with overheard() as makers:
                Trail(setting, _OVERHEARD_EVENTS)
            trail = Trail(setting, _EVENTS)
        if not trail.agrees_with(traced):
            check_repeats(trail, Trail(setting, _EVENTS))
            check_repeats(traced, self._traced(_EVENTS))
            self._find_sensitive(trail)
        self._check_nothing_kept(traced)
        check_levels(setting, _OVERHEARD_EVENTS)
        self._check_run(trail)
        in_measures = set().union(*map(parameters_in, model.measures.values()))
        self._read(traced)
        if model.parameters.keys() - {*self.leaks, *self.rewards, *in_measures, *dict(self.laws)}:
            self._read(self._traced(_MOST_EVENTS))
            check_repeats(trail, Trail(setting, _EVENTS))
        self.warnings = [
            f"{maker} may make a generator of numpy's. If the program draws from one with a fixed seed, all "
            f"replications share those numbers, and the intervals leave their error out; {USE_DRAW}"
            for maker in makers[:1]
        ]

    def _with(self, names: list[str]) -> Setting:
        return replace(self._setting, traced={name: np.ones(1) for name in names}, width=1)

    def _traced(self, events: int) -> Trail:
        while True:
            setting = self._with([p for p in self._setting.structure.model.parameters if p not in self.leaks])
            try:
                return Trail(setting, events)
            except ProgramError as error:
                if not setting.traced:
                    raise
                self.leaks |= refusals(setting, error, lambda other: Trail(other, events))

    def _find_sensitive(self, trail: Trail) -> None:
        names = [name for name in self._setting.structure.model.parameters if name not in self.leaks]
        found = [name for name in names if not Trail(self._with([name]), _EVENTS).agrees_with(trail)]
        self.leaks |= dict.fromkeys(found or names, TELLS_APART)

    def _check_nothing_kept(self, first: Trail) -> None:
        """A value that only the first run reads may be stored, and then no later change of it counts."""
        if not any(path.ledger.leaks for path in first.paths):
            return
        for path, twin in zip(first.paths, self._traced(_EVENTS).paths, strict=False):
            for name, use in path.ledger.leaks.items():
                if name in twin.setting.traced and twin.ledger.leaks.get(name) != use:
                    raise unrepeatable(f"{name!r} goes into {use} in its first run alone", KEEP_INSIDE)

    def _check_run(self, trail: Trail) -> None:
        setting = self._setting
        if isinstance(setting.structure.run, SteadyState):  # a difference runs several paths side by side
            other = replace(setting, seed=setting.seed + 1)
            if not Trail(setting, _EVENTS, lambda: Trail(other, _EVENTS // 4)).agrees_with(trail):
                raise unrepeatable("two of its paths that run side by side disturb each other", KEEP_INSIDE)
        elif isinstance(run := setting.structure.run, Regenerative):
            path = ProgramPath(setting, -1)
            path.last_unit, path.closed = min(_CYCLES, run.cycles), deque()
            path.advance(INF, last_step=_MOST_EVENTS // 2)
            check_cycles(path, path.closed)

    def _read(self, trail: Trail) -> None:
        ledgers, tallies = [path.ledger for path in trail.paths], [path.tallies for path in trail.paths]
        for ledger in ledgers:
            self.leaks = ledger.leaks | self.leaks
        self.laws = list({pair: None for ledger in ledgers for pair in ledger.laws})
        self.rewards = set().union(*(ledger.rewards for ledger in ledgers))
        self.records = list({name: None for each in tallies for name in each.logs if isinstance(name, str)})
        self.levels = list({name: None for each in tallies for name in each.levels})
        leaves = {id(x): Parameter(name) for path in trail.paths for name, x in path.values.items()}
        self.uses = [
            (
                "" if "+" in label else label,  # a place is no name for a user to give
                source.family.name,
                {
                    name: _written(x, leaves)
                    for name, x in zip(source.family.arguments, source.given, strict=True)
                },
            )
            for (label, *_), source in trail.laws.items()
        ]


def _written(argument: Any, leaves: dict[int, Parameter]) -> Expr:
    if type(argument) is not Traced:
        return as_expr(argument)
    return (
        leaves[id(argument)]
        if id(argument) in leaves
        else Op("f", tuple(map(Parameter, sorted(argument.names))))
    )
