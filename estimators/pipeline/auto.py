"""`auto`: for each measure and parameter, the valid method with the least variance times work.

They are compared on a pilot with random numbers of its own. Work is counted in steps, not seconds, so a
seed always leads to the same choice.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from gsmp.checks.roles import split_roles
from gsmp.errors import SimulationError
from gsmp.estimators.execution.blocks import Work, cut, stacked
from gsmp.estimators.execution.study import Pass, Study
from gsmp.estimators.methods.catalogue import AUTOMATIC
from gsmp.estimators.methods.method import MOST_DIRECTIONS, Method
from gsmp.estimators.pipeline.request import Options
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
_LONG_UNIT = 20_000  # events; a fork's cost grows as their square, and a score's variance with them
_USELESS_ERROR = 0.1  # a standard error of the elasticity
_CLOSE_ENOUGH = 1.3  # a method that is needed anyway is preferred, within this factor
_RANKED = sorted(AUTOMATIC, key=lambda method: method.rank)
_DIFFERENCES = [method for method in _RANKED if method.is_difference]


def choose(study: Study, wrt: Sequence[str], of: Sequence[str], options: Options) -> Design:
    pilot = _Pilot(study, options)
    valid = {(m, p): _candidates(study, pilot.fresh, m, p, len(wrt)) for m in of for p in wrt}
    study, roles = _split_where_it_helps(study, pilot.fresh, valid)
    chosen = pilot.best(study, {pair: methods or _DIFFERENCES for pair, methods in valid.items()})
    plans = []
    for method in dict.fromkeys(chosen.values()):
        pairs = [pair for pair in chosen if chosen[pair] == method]
        plans += method.plans(study, _parameters(pairs), _measures(pairs))
    return Design(study, plans, wrt, roles, chosen, pilot.events)


def _candidates(study: Study, fresh: bool, measure: str, parameter: str, parameters: int) -> list[Method]:
    def is_valid(method: Method) -> bool:
        return method.verdict(study.validity(fresh), parameter, measure).status == "valid"

    # Where the path's derivative is valid, a boundary term has mean zero, and forks cost many paths.
    cheap = [method for method in _RANKED if not method.needs_units and is_valid(method)]
    if any(method.is_pathwise or parameters > MOST_DIRECTIONS for method in cheap):
        return cheap
    return cheap + [method for method in _RANKED if method.needs_units and is_valid(method)]


def _split_where_it_helps(
    study: Study, fresh: bool, valid: dict[Pair, list[Method]]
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

    def best(self, study: Study, valid: dict[Pair, list[Method]]) -> dict[Pair, Method]:
        run = self._run
        if isinstance(run, SteadyState):  # at most IPA is valid there, unless the path does not matter
            return {pair: methods[0] for pair, methods in valid.items()}
        asked = run.cycles if isinstance(run, Regenerative) else run.replications
        most = math.inf if self.options.precision else asked * _PILOT_SHARE
        # A run that began in format 1 must go on with the choice that was made then, without this rule.
        saved = self.options.checkpoint
        is_long = self._events_per_unit > _LONG_UNIT and not (saved and saved.first_format == 1)
        if is_long or asked * self._events_per_unit > _TOO_LONG_TO_FORK:
            valid = {pair: [m for m in found if not m.needs_units] or found for pair, found in valid.items()}
        study, last = _reseeded(study), 0
        if is_long and not self.options.precision:
            valid |= dict.fromkeys(self._too_noisy(study, valid, asked), _DIFFERENCES)
        losses: dict[Pair, dict[Method, float]] = defaultdict(dict)
        for events, reach in _STAGES:
            limit = most if last else max(_FIRST_UNITS, asked)
            units = int(min(max(32, events / self._events_per_unit), limit))
            undecided = {
                pair: methods
                for pair, methods in valid.items()
                if len(methods) > 1 or (methods[0].may_find_gaps and not last)
            }
            if not undecided or units < 3 * last:
                break
            last = units
            for method in dict.fromkeys(method for methods in undecided.values() for method in methods):
                pairs = [pair for pair in undecided if method in undecided[pair]]
                for pair, loss in self._losses(study, method, pairs, units):
                    losses[pair][method] = loss
            for pair, methods in undecided.items():
                bound = max(reach, _CLOSE_ENOUGH) * min(losses[pair][method] for method in methods)
                kept = [method for method in methods if losses[pair][method] <= bound < math.inf]
                valid[pair] = sorted(kept, key=losses[pair].__getitem__) or _DIFFERENCES
        needed = Counter(methods[0] for methods in valid.values())

        def settled(loss: dict[Method, float], best: Method, *others: Method) -> Method:
            close = [method for method in others if loss[method] <= _CLOSE_ENOUGH * loss[best]]
            return max([best, *close], key=needed.__getitem__)

        return {pair: settled(losses[pair], *methods) for pair, methods in valid.items()}

    def _too_noisy(self, study: Study, valid: dict[Pair, list[Method]], asked: int) -> Iterator[Pair]:
        """The pairs for which only scores are valid, and the whole run would tell next to nothing."""
        units = min(32, max(_FIRST_UNITS, asked))
        for method in (
            each for each in _RANKED if not (each.is_pathwise or each.is_difference or each.needs_units)
        ):
            pairs = [pair for pair, methods in valid.items() if methods == [method]]
            for plan in method.plans(study, _parameters(pairs), _measures(pairs)) if pairs else ():
                batches = plan.passes[0].batches(self._sums(plan.passes, units)[0])
                for measure in plan.of:
                    errors = jackknife.standard_error(
                        method.read(plan, [batches], measure).total, batches.sizes
                    )
                    useless = _USELESS_ERROR * abs(batches.value(measure)[0]) * math.sqrt(asked / units)
                    for name, error in zip(plan.wrt, errors, strict=True):
                        if (measure, name) in pairs and error * abs(study.model.parameters[name]) > useless:
                            yield measure, name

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
        # A pilot is not worth compiling for.
        engine = "auto" if self.options.engine == "compiled" else self.options.engine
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
