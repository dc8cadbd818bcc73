"""`auto`: for each measure and parameter, the valid method with the least variance times work.

They are compared on a pilot with random numbers of its own. Work is counted in steps, not seconds, so a
seed always leads to the same choice.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from gsmp.checks.roles import split_roles
from gsmp.errors import SimulationError
from gsmp.estimators.execution.blocks import Work, cut, stacked
from gsmp.estimators.methods.catalogue import METHODS
from gsmp.estimators.methods.method import MOST_DIRECTIONS, Method
from gsmp.estimators.methods.study import Pass, Study
from gsmp.estimators.pipeline.sequential import Options
from gsmp.estimators.pipeline.summary import Design
from gsmp.estimators.statistics import jackknife
from gsmp.runs import Regenerative, SteadyState

Pair = tuple[str, str]  # a measure and a parameter
_PILOT_SEEDS = 2**96
_FIRST_UNITS = 8
# For each stage of the pilot: the events of its paths, and how far behind the best a method may stay in.
_STAGES = ((4_000, 4.0), (100_000, 1.0))
_PILOT_SHARE = 1 / 8
_TOO_LONG_TO_FORK = 1e7  # events; forks would turn seconds into minutes, so they must be the only way
_CLOSE_ENOUGH = 1.3  # a method that is needed anyway is preferred, within this factor


def choose(study: Study, wrt: Sequence[str], of: Sequence[str], options: Options) -> Design:
    pilot = _Pilot(study, options)
    valid = {(m, p): _candidates(study, pilot.fresh, m, p, len(wrt)) for m in of for p in wrt}
    study, roles = _split_where_it_helps(study, pilot.fresh, valid)
    chosen = pilot.best(study, {pair: names or ["fd"] for pair, names in valid.items()})
    plans = []
    for name in dict.fromkeys(chosen.values()):
        pairs = [pair for pair in chosen if chosen[pair] == name]
        plans += METHODS[name].plans(study, _parameters(pairs), _measures(pairs))
    methods = {pair: METHODS[name] for pair, name in chosen.items()}
    return Design(study, plans, wrt, roles, methods, pilot.events)


def _candidates(study: Study, fresh: bool, measure: str, parameter: str, parameters: int) -> list[str]:
    def valid(*names: str) -> list[str]:
        verdicts = {name: METHODS[name].verdict(study.validity(fresh), parameter, measure) for name in names}
        return [name for name in names if verdicts[name].status == "valid"]

    # Where IPA is valid, SPA and APA only add terms of mean zero to it, and forks cost many paths.
    plain = valid("ipa", "lr")
    if "ipa" in plain or (plain and parameters > MOST_DIRECTIONS):
        return plain
    return plain + valid(*(name for name in ("spa", "wd", "apa") if name in METHODS))


def _split_where_it_helps(
    study: Study, fresh: bool, valid: dict[Pair, list[str]]
) -> tuple[Study, dict[str, str]]:
    """Give each role its own method, for the parameters that no one method serves. Changes `valid`."""
    model, parts = split_roles(study.model, _parameters([pair for pair in valid if not valid[pair]]))
    if not parts:
        return study, {}
    split = Study(model, study.run, study.seed)
    served = {
        name: {
            (m, part): _candidates(split, fresh, m, part, len(valid))
            for m in _measures(list(valid))
            for part in names
        }
        for name, names in parts.items()
    }
    helped = [name for name in parts if all(served[name].values())]
    if not helped:
        return study, {}
    model, parts = split_roles(study.model, helped)
    for name in helped:
        valid.update(served[name])
    split = Study(model, study.run, study.seed)
    split.allows_tape, split.tries_whole_run = study.allows_tape, study.tries_whole_run
    return split, {part: name for name in helped for part in parts[name]}


class _Pilot:
    def __init__(self, study: Study, options: Options) -> None:
        self.options, self.events, self.fresh = options, 0, True
        self._run = study.run
        if not isinstance(study.run, SteadyState):
            sums = self._sums(
                [Pass(_reseeded(study))], _FIRST_UNITS if isinstance(study.run, Regenerative) else 1
            )[0]
            self._events_per_unit = max(1.0, sums["events"].sum() / sums["units"].sum())
            self.fresh = not np.any(sums.get("redrawn", 0))

    def best(self, study: Study, valid: dict[Pair, list[str]]) -> dict[Pair, str]:
        run = self._run
        if isinstance(run, SteadyState):  # at most IPA is valid there, unless the path does not matter
            return {pair: names[0] for pair, names in valid.items()}
        asked = run.cycles if isinstance(run, Regenerative) else run.replications
        most = math.inf if self.options.precision else asked * _PILOT_SHARE
        if asked * self._events_per_unit > _TOO_LONG_TO_FORK:
            valid = {pair: [n for n in names if n in ("ipa", "lr")] or names for pair, names in valid.items()}
        study, losses, last = _reseeded(study), {}, 0
        for events, reach in _STAGES:
            units = int(
                min(max(32, events / self._events_per_unit), most if last else max(_FIRST_UNITS, asked))
            )
            # SPA alone may find, while it runs, that it does not cover a parameter.
            open_ = {
                pair: names
                for pair, names in valid.items()
                if len(names) > 1 or (names == ["spa"] and not last)
            }
            if not open_ or units < 3 * last:
                break
            last = units
            for name in dict.fromkeys(name for names in open_.values() for name in names):
                pairs = [pair for pair in open_ if name in open_[pair]]
                losses.update(
                    {(pair, name): loss for pair, loss in self._losses(study, METHODS[name], pairs, units)}
                )
            for pair, names in open_.items():
                least = min(losses[pair, name] for name in names)
                kept = [
                    name
                    for name in names
                    if losses[pair, name] <= max(reach, _CLOSE_ENOUGH) * least < math.inf
                ]
                valid[pair] = sorted(kept, key=lambda name: losses[pair, name]) or ["fd"]
        needed = Counter(names[0] for names in valid.values())

        def settled(pair: Pair, names: list[str]) -> str:
            close = [
                n for n in names if n == names[0] or losses[pair, n] <= _CLOSE_ENOUGH * losses[pair, names[0]]
            ]
            return max(close, key=needed.__getitem__)

        return {
            pair: settled(pair, names) if (pair, names[0]) in losses else names[0]
            for pair, names in valid.items()
        }

    def _losses(
        self, study: Study, method: Method, pairs: list[Pair], units: int
    ) -> list[tuple[Pair, float]]:
        """Variance times work for each pair; infinite where the method fails."""
        plans = method.plans(study, _parameters(pairs), _measures(pairs))
        try:
            sums = self._sums([plan.passes[0] for plan in plans], units)
        except SimulationError:
            if plans[0].passes[0].hooks.driver is None:
                raise
            return [(pair, math.inf) for pair in pairs]  # a fork went where the path itself may never go
        losses = {}
        for plan, found in zip(plans, sums, strict=True):
            batches, work = plan.passes[0].batches(found), found["work"].sum() * method.cost
            for measure in plan.of:
                reading = method.read(plan, [batches], measure)
                errors = np.nan_to_num(jackknife.standard_error(reading.total, batches.sizes), nan=1e100)
                for name, error in zip(plan.wrt, errors, strict=True):
                    losses[measure, name] = (
                        math.inf if name in reading.doubts else min(error, 1e100) ** 2 * work
                    )
        return [(pair, losses[pair]) for pair in pairs]

    def _sums(self, passes: Sequence[Pass], units: int) -> list[dict[str, np.ndarray]]:
        engine = (
            "auto" if self.options.engine == "compiled" else self.options.engine
        )  # not worth compiling for
        blocks = [found for _, found in Work(passes, engine).blocks(cut(0, units, min(units, 64)))]
        sums = [stacked(column) for column in zip(*blocks, strict=True)]
        self.events += int(sum(found["events"].sum() + np.sum(found.get("fork_events", 0)) for found in sums))
        return sums


def _reseeded(study: Study) -> Study:
    return study.reseeded(study.seed + _PILOT_SEEDS)


def _measures(pairs: Sequence[Pair]) -> list[str]:
    return list(dict.fromkeys(measure for measure, _ in pairs))


def _parameters(pairs: Sequence[Pair]) -> list[str]:
    return list(dict.fromkeys(parameter for _, parameter in pairs))
