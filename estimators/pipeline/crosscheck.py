"""A test of the proofs: valid pathwise and boundary gradients are compared with a finite difference.

All their parameters move at once along one random direction, on random numbers of their own. A cheap
screen picks the measures that look wrong, and only a second, longer difference can lower a status.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from gsmp.engine.paths.machine import TapeTooLong
from gsmp.errors import ModelError, SimulationError
from gsmp.estimators.execution.blocks import Work, cut, stacked
from gsmp.estimators.execution.study import Pass, Study
from gsmp.estimators.methods import ranges
from gsmp.estimators.methods.method import PATHWISE_PART, Method
from gsmp.estimators.pipeline import cautions
from gsmp.estimators.pipeline.periods import Periods
from gsmp.estimators.pipeline.request import Options
from gsmp.estimators.pipeline.summary import Design
from gsmp.estimators.results.results import Result
from gsmp.estimators.statistics import jackknife
from gsmp.expressions import law_expressions, parameters_in
from gsmp.laws.base import Simple
from gsmp.runs import SteadyState
from gsmp.static import is_static
from gsmp.structure import components

_SEEDS = 2**98
_FEWEST_UNITS = 8
_MOST_CHOICES = 8
_LONGEST_STEP, _EXACT_STEP = 0.1, 1e-6  # as shares of the parameters
_TOLERANCE = 0.02  # of the slope, for the bias that no second difference shows
_CHANCE_ERRORS = 2.0
_JUMP_ELASTICITY = 4.0  # assumed of the probability of a jump that is too rare to be seen


@dataclass(frozen=True)
class _Stage:
    share: float  # of the run's length, at each point
    points: tuple[float, ...]  # in steps along the direction
    batches: int
    level: float  # the chance that it objects to right gradients, over all measures
    seeds: int


_SCREEN = _Stage(1 / 16, (-1.0, 1.0), 16, 0.01, _SEEDS)
_CONFIRMATION = _Stage(1 / 2, (-0.5, 0.0, 0.5), 64, 0.001, 2 * _SEEDS)


@dataclass(frozen=True)
class _Slope:
    """A slope along the direction. It is the change that one step would make in a measure."""

    value: float
    error: float
    skewness: float
    batches: int

    @classmethod
    def of(cls, statistic: np.ndarray, sizes: np.ndarray) -> _Slope:
        error, skewness = jackknife.standard_error(statistic, sizes), jackknife.skewness(statistic)
        return cls(float(statistic[0]), float(error), float(skewness), len(sizes))

    def reach(self, level: float) -> float:
        """How far it strays with the chance `level`, with the Cornish-Fisher term for its skewness."""
        t = jackknife.critical_value(1 - level, self.batches)
        return self.error * (t + abs(self.skewness) * (2 * t**2 + 1) / 6)


def cross_checked(result: Result, design: Design, options: Options) -> Result:
    """`result`, with the gradients that a difference clearly contradicts marked unproven."""
    if result.partial:
        return result
    try:
        return cautions.lowered(result, _Check(result, design, options).objections())
    except (ModelError, SimulationError, TapeTooLong):
        return result  # the model cannot be run nearby, which says nothing against its gradients
    except KeyboardInterrupt:
        unchecked = "interrupted before the gradients were compared with a difference"
        return replace(result, warnings=[*result.warnings, unchecked])


class _Check:
    def __init__(self, result: Result, design: Design, options: Options) -> None:
        self.result, self.design, self.options, self.study = result, design, options, design.study
        self.units = result.run.get("replications") or result.run.get("cycles", 0)  # 0 on one long path
        self.steps: dict[str, float] = {}
        self._studies: dict[tuple[float, ...], Study] = {}
        self._methods: dict[tuple[str, str], list[Method]] = defaultdict(list)  # by measure and parameter
        for plan in design.plans:
            for measure, name in product(plan.of, plan.wrt):
                if design.serves(plan, measure, name):
                    self._methods[measure, design.roles.get(name, name)].append(plan.method)

    def objections(self) -> dict[tuple[str, str], str]:
        """The reason for each measure and parameter whose gradient is contradicted."""
        names = self._most_checked()
        if not names or (self.units and self.units * _SCREEN.share < _FEWEST_UNITS):
            return {}
        self.steps = self._in_range(self._direction(names))
        measures = self._checked_by(list(self.steps))
        if not measures:
            return {}
        screened = {name: slopes[0] for name, slopes in self._differences(_SCREEN, measures).items()}
        suspects = [
            name for name in measures if self._disagrees(name, screened[name], _SCREEN, len(measures))
        ]
        if not suspects:
            return {}
        reasons: dict[tuple[str, str], str] = {}
        for name, (central, *sides) in self._differences(_CONFIRMATION, suspects).items():
            if self._is_confirmed(name, screened[name], central, sides, len(suspects)):
                reason = self._reason(name, central)
                reasons |= {(name, by): reason for by in self.steps if self._is_checked(name, by)}
        return reasons

    def _is_checked(self, measure: str, by: str) -> bool:
        is_valid = self.result[measure].gradient[by].status == "valid"
        return is_valid and any(method.is_cross_checked for method in self._methods[measure, by])

    def _checked_by(self, names: Sequence[str]) -> list[str]:
        """The measures that a difference in `names` can check: those whose slope along it is all valid."""
        return [
            name
            for name, measure in self.result.items()
            if measure.gradient
            and all(measure.gradient[by].status == "valid" for by in names)
            and any(self._is_checked(name, by) for by in names)
        ]

    def _most_checked(self) -> Sequence[str]:
        """The parameters to move: all with a gradient to check, or one measure's, whichever checks more."""
        own = [tuple(by for by in self.result[m].gradient if self._is_checked(m, by)) for m in self.result]
        every = tuple(dict.fromkeys(by for names in own for by in names))

        def checked(names: Sequence[str]) -> int:
            return sum(self._is_checked(m, by) for m in self._checked_by(names) for by in names)

        return max([every, *(names for names, _ in Counter(own).most_common(_MOST_CHOICES))], key=checked)

    def _boundary_term(self, measure: str, by: str) -> float:
        """The part of a derivative that may come from jumps of the path."""
        if all(method.is_pathwise for method in self._methods[measure, by]):
            return 0.0
        found = self.result[measure].gradient[by]
        return found.value - (found.parts[PATHWISE_PART].value if PATHWISE_PART in found.parts else 0.0)

    def _direction(self, names: Sequence[str]) -> dict[str, float]:
        """A step for each parameter. Their sizes differ, so that two faults do not cancel."""
        result, generator = self.result, np.random.default_rng(self.study.seed + _SEEDS)
        shares = generator.choice([-1.0, 1.0], len(names)) * generator.uniform(0.6, 1.0, len(names))
        direction = {
            name: share * (abs(result.parameters[name]) or 1.0)
            for name, share in zip(names, shares.tolist(), strict=True)
        }
        measures = [result[name] for name in self._checked_by(names)]
        if not any(measure.stderr for measure in measures):
            return {name: _EXACT_STEP * x for name, x in direction.items()}
        elasticities = [
            abs(sum(x * measure.gradient[name].value for name, x in direction.items()) / measure.value)
            for measure in measures
            if measure.value
        ]
        # A steep measure bends soon, as a queue's does near its capacity.
        steepness = np.clip(np.median(elasticities or [0.0]) / 2, 1, 10)
        size = _SCREEN.share * (self.units or result.events)
        step = min(_LONGEST_STEP, 0.5 * max(size, 1) ** -0.2) / float(steepness)
        if self.units and result.run.get("horizon") and _moves_fixed_clock(self.study):
            # The mean itself jumps wherever one more round fits in before the horizon.
            step = min(step, 0.5 * self.units / max(result.events, 1))
        return {name: step * x for name, x in direction.items()}

    def _in_range(self, steps: Mapping[str, float]) -> dict[str, float]:
        """Those of the steps that can be taken both ways."""
        if self._fits(steps):
            return dict(steps)
        items, half = list(steps.items()), len(steps) // 2
        if not half:
            return {}
        return self._in_range(dict(items[:half])) | self._in_range(dict(items[half:]))

    def _fits(self, steps: Mapping[str, float]) -> bool:
        try:
            for point in _SCREEN.points:
                self._moved(steps, point)
        except ModelError:
            return False
        return True

    def _moved(self, steps: Mapping[str, float], point: float) -> Study:
        names = self.study.model.parameters
        key = tuple(point * steps.get(self.design.roles.get(name, name), 0.0) for name in names)
        if key not in self._studies:
            self._studies[key] = ranges.moved(self.study, dict(zip(names, key, strict=True)), self.study.seed)
        return self._studies[key]

    def _differences(self, stage: _Stage, measures: Sequence[str]) -> dict[str, list[_Slope]]:
        """For each measure the central slope, and then those between neighbouring points."""
        studies = [self._moved(self.steps, x).reseeded(self.study.seed + stage.seeds) for x in stage.points]
        passes, engine = [Pass(study) for study in studies], self.options.engine
        if stage is _SCREEN and (engine := self.result.engine) == "compiled":
            # Any pass gives the same values, and the run's own needs no more compiling.
            passes = [replace(self.design.passes[0], study=study) for study in studies]
        work = Work(passes, engine, self.options.workers)
        if isinstance(self.study.run, SteadyState):
            horizon, warmup = self.result.run["horizon"], self.result.run["warmup"]
            periods = Periods(self.study.model, self.study.run)
            length = stage.batches * periods.whole(stage.share * horizon / stage.batches)
            start = periods.whole(length / 8 + (periods.settles if stage is _SCREEN else warmup))
            rows = list(work.stretches(np.linspace(start, start + length, stage.batches + 1).tolist()))[1:]
        else:
            count = int(stage.share * self.units)
            rows = [found for _, found in work.blocks(cut(0, count, min(count, stage.batches)))]
        batches = [
            task.batches(stacked(sums)) for task, sums in zip(passes, zip(*rows, strict=True), strict=True)
        ]
        ends = dict.fromkeys([(0, len(passes) - 1), *((k, k + 1) for k in range(len(passes) - 1))])
        slopes = {}
        with np.errstate(all="ignore"):
            for name in measures:
                values = [found.value(name) for found in batches]
                slopes[name] = [
                    _Slope.of((values[b] - values[a]) / (stage.points[b] - stage.points[a]), batches[0].sizes)
                    for a, b in ends
                ]
        return slopes

    def _claimed(self, measure: str) -> _Slope:
        statistics, sizes, *_ = self.result.basis
        return _Slope.of(np.sum([x * statistics[measure, by] for by, x in self.steps.items()], axis=0), sizes)

    def _disagrees(self, name: str, seen: _Slope, stage: _Stage, count: int, bias: float = 0.0) -> bool:
        measure, claimed, level = self.result[name], self._claimed(name), stage.level / count
        gap = claimed.value - seen.value
        bias += _TOLERANCE * abs(claimed.value) + cautions.ROUNDING * abs(measure.value)
        # A short run that misses the rare large values understates its error. The long one has met them.
        least = claimed.error / math.sqrt(stage.share)
        jumps = sum(x * self._boundary_term(name, by) for by, x in self.steps.items())
        if gap * jumps > 0:  # the difference may have met too few of the paths that jump
            if abs(gap - jumps) <= math.hypot(seen.reach(level), claimed.reach(level)) + bias:
                return False
            width = (stage.points[-1] - stage.points[0]) * stage.share
            step = max(abs(x) / (abs(self.result.parameters[by]) or 1.0) for by, x in self.steps.items())
            least = max(least, measure.stderr * math.sqrt(_JUMP_ELASTICITY * step / width))
        chance = max(seen.reach(level), replace(claimed, error=least, skewness=0.0).reach(level))
        return abs(gap) > math.hypot(chance, claimed.reach(level)) + bias

    def _is_confirmed(
        self, name: str, screened: _Slope, central: _Slope, sides: Sequence[_Slope], count: int
    ) -> bool:
        """Whether the gap is more than chance and the difference's own bias can explain."""
        claimed = self._claimed(name).value
        # Where a measure bends or jumps within the step, its slope lies between those of the two sides.
        sign = math.copysign(1.0, screened.value - claimed)
        if not all(sign * (side.value - claimed) > _CHANCE_ERRORS * side.error for side in sides):
            return False
        # A bias shrinks with the step, so what changed since the screen bounds what is left of it.
        chance = _CHANCE_ERRORS * math.hypot(screened.error, central.error)
        bias = max(0.0, abs(screened.value - central.value) - chance)
        return self._disagrees(name, central, _CONFIRMATION, count, bias)

    def _reason(self, name: str, seen: _Slope) -> str:
        claimed, (first, step), *others = self._claimed(name), *self.steps.items()
        moving = (
            f" as {cautions.listed(list(self.steps))} move together, per unit of {first}" if others else ""
        )
        slopes = [f"{x.value / step:.3g} (standard error {x.error / abs(step):.2g})" for x in (seen, claimed)]
        return f"an independent difference gives the slope {slopes[0]}{moving}, against {slopes[1]}"


def _moves_fixed_clock(study: Study) -> bool:
    """Whether the parameters may move the time that a clock without a density takes."""
    for event in study.model.events.values():
        for law in components(event.clock) if event.clock else ():
            if not (isinstance(law, Simple) and law.family.kind == "continuous"):
                exprs = [*law_expressions(law), *([] if event.speed is None else [event.speed])]
                if any(parameters_in(expr) or not is_static(expr, True) for expr in exprs):
                    return True
    return False
