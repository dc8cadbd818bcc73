"""The measures at other parameter values, from the paths of one: each unit weighted by its likelihood ratio.

Here a node holds no derivative. Its direction j is the change in the value at point j, while every sample
and choice stays as it was. Sums are normalised by the weights, or in steady state by the weighted time.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gsmp.engine.memory.columns import ELAPSED, SPARE
from gsmp.engine.memory.tangents import ZERO, Dual, Tangent, as_multiple, is_zero
from gsmp.engine.paths.program import Program
from gsmp.engine.paths.runner import Sums
from gsmp.engine.step.hooks import Hooks
from gsmp.engine.step.samples import Variate
from gsmp.errors import MethodError, ModelError
from gsmp.estimators.execution.blocks import Work, cut, stacked
from gsmp.estimators.execution.study import Pass, Study
from gsmp.estimators.methods.method import MOST_DIRECTIONS
from gsmp.estimators.pipeline.regeneration import regenerative
from gsmp.estimators.pipeline.request import Options
from gsmp.estimators.pipeline.summary import Design, Summary
from gsmp.estimators.results.estimates import Derivative, Estimate, Status
from gsmp.estimators.results.results import Result
from gsmp.estimators.statistics import jackknife
from gsmp.estimators.statistics.measures import evaluate
from gsmp.kernels import kernel
from gsmp.laws import numerics
from gsmp.laws.base import AtPoint, padded
from gsmp.model import Model
from gsmp.runs import Regenerative, SteadyState, Terminating
from gsmp.static import OPERATORS
from gsmp.structure import PROBABILITY_SLACK

Point = Mapping[str, float]
Judgement = tuple[Status, str]
_WEIGHT, _SQUARED_WEIGHT = SPARE
_NARROWEST = 5  # a few points more or fewer need no new code
_OPERATORS: dict[str, Callable[..., float]] = {
    **OPERATORS,
    "/": numerics.divide,
    "**": numerics.real_power,
    "exp": numerics.exp,
    "log": numerics.log,
}


@kernel
def _log_ratio(new: float, old: float) -> float:
    """Always finite, so that a cancelled clock's term can be taken out again."""
    return math.log(numerics.clip(new, 1e-300, 1e300)) - math.log(numerics.clip(old, 1e-300, 1e300))


class Ratios(Hooks):
    """The weight of a unit at a point is the product of f(X; point) / f(X; own values) over its samples."""

    has_tangents = closes_cycles = follows_speeds = True
    log_weight: Tangent

    def on_sample(self, sample: Variate) -> None:
        self._weigh(sample, sample.family.density, sample.value, 1.0)

    def on_cancel(self, sample: Variate, age: float) -> None:
        if sample.family.kind == "continuous":
            self._weigh(sample, sample.family.survival, age, 1.0)
            self._weigh(sample, sample.family.density, sample.value, -1.0)

    def on_due(self, sample: Variate, shift: Tangent, speed: Dual, sign: float) -> None:
        age = Dual(sample.value, shift)
        self.log_weight += self._by_point(lambda j: self._ring_ratio(sample, age, speed, j)) * sign

    def on_outlast(self, sample: Variate, age: Dual, speed: Dual, sign: float) -> None:
        self.log_weight += self._by_point(lambda j: self._survival_ratio(sample, age, speed, j)) * sign

    def on_cycle_end(self) -> None:
        """Running clocks are dropped as the next cycle opens, but their weights belong to this one."""
        if not self.path.ends_at_ring:
            self.clocks.cancel_all()

    def on_branch(self, probability: Dual) -> None:
        if not is_zero(probability.tangent):
            self.log_weight += self._by_point(lambda j: self._branch_ratio(probability, j))

    def on_close(self) -> None:
        """A column's node becomes its weighted value, not a change, so a tiny weight keeps its digits."""
        cells, log_weights = self.path.cells, self.nodes.slopes(self.log_weight)
        weight = self._by_point(lambda j: numerics.exp(log_weights[j]))
        cells[_WEIGHT].tangent, cells[_SQUARED_WEIGHT].tangent, self.log_weight = ZERO, weight, ZERO
        for column in self.work.tracked:
            self._weigh_column(column, weight)
        cells[_WEIGHT].tangent = weight

    def operation_tangent(self, name: str, operands: Sequence[Dual], result: float) -> Tangent:
        is_scaling = name == "*" and (is_zero(operands[0].tangent) or is_zero(operands[1].tangent))
        if name in ("+", "-", "neg", "%") or is_scaling:  # the chain rule is exact for these
            return super().operation_tangent(name, operands, result)
        name, operands = ("**", [operands[0], Dual(0.5)]) if name == "sqrt" else (name, operands)
        return self._by_point(lambda j: _OPERATORS[name](*[self._at_point(x, j) for x in operands]) - result)

    def _by_point(self, value: Callable[[int], float]) -> Tangent:
        node = self.nodes.new()
        for j in range(self.work.width):
            self.nodes.row(node)[j] = value(j)
        return Tangent(node)

    def _at_point(self, real: Dual, j: int) -> float:
        node, factor = as_multiple(real.tangent)
        return real.value if is_zero(real.tangent) else real.value + factor * self.nodes.row(node)[j]

    def _weigh_column(self, column: int, weight: Tangent) -> None:
        cell = self.path.cells[column]
        total = Dual(cell.value, cell.tangent)
        cell.tangent = self._by_point(lambda j: self._at_point(total, j) * self.nodes.slopes(weight)[j])

    def _branch_ratio(self, probability: Dual, j: int) -> float:
        moved = self._at_point(probability, j)
        if not moved >= -PROBABILITY_SLACK:
            raise self.place.fault("a point of the grid makes a probability {}", moved)
        return _log_ratio(moved, probability.value)

    def _ring_ratio(self, sample: Variate, age: Dual, speed: Dual, j: int) -> float:
        """What a point's speeds make of the density of a ring, under that point's law."""
        density, abc, moved = (
            sample.family.density,
            self._accepted(sample, sample.arguments, j),
            self._speed(speed, j),
        )
        new = density(self._at_point(age, j), *abc) * (moved / speed.value) if moved > 0.0 else 0.0
        return _log_ratio(new, density(age.value, *abc))

    def _survival_ratio(self, sample: Variate, age: Dual, speed: Dual, j: int) -> float:
        survival, abc = sample.family.survival, self._accepted(sample, sample.arguments, j)
        self._speed(speed, j)
        return _log_ratio(survival(self._at_point(age, j), *abc), survival(age.value, *abc))

    def _speed(self, speed: Dual, j: int) -> float:
        moved = self._at_point(speed, j)
        if not moved >= -1e-12 * speed.value or (speed.value == 0.0 and moved != 0.0):
            raise self.place.fault("a point of the grid turns a speed of {} into {}", speed.value, moved)
        return moved

    def _weigh(self, sample: Variate, function: AtPoint, x: float, sign: float) -> None:
        # An argument without a score is refused beforehand, unless no measure depends on this sample.
        pairs = zip(sample.arguments, sample.family.has_score, strict=True)
        arguments = [argument if has_score else Dual(argument.value) for argument, has_score in pairs]
        if not all([is_zero(argument.tangent) for argument in arguments]):  # noqa: C419
            own = function(x, *sample.abc)
            ratios = self._by_point(
                lambda j: _log_ratio(function(x, *self._accepted(sample, arguments, j)), own)
            )
            self.log_weight += ratios * sign

    def _accepted(self, sample: Variate, arguments: Sequence[Dual], j: int) -> Sequence[float]:
        moved, family = [self._at_point(argument, j) for argument in arguments], sample.family
        abc = padded(moved)
        if not family.accepts(*abc):
            raise self.place.fault(f"at a point of the grid {family.name} does not have {family.rule}")
        return abc


def pass_over(study: Study, hooks: Hooks, tracked: Sequence[int], table: np.ndarray) -> Pass:
    """A pass in which the node of each stored real is its row of `table`."""
    count = table.shape[1]
    return Pass(study, hooks, [""] * count, tracked, max(count, _NARROWEST), row=table.__getitem__)


def stored_changes(study: Study, points: Sequence[Point]) -> np.ndarray:
    """How much each real that the machine stores differs at each point: (cell, point)."""
    if study.model.program:  # which stores nothing but its parameters
        values = study.model.parameters.items()
        return np.array([[point.get(name, x) - x for point in points] for name, x in values])
    own = Program(study.structure, study.columns, Hooks()).statics
    nominal = np.array(own.reals)
    is_fixed = np.ones(len(nominal), bool)
    is_fixed[list(own.gradients)] = False
    changes = np.zeros((len(nominal), len(points)))
    for j, point in enumerate(points):
        try:
            moved = Study(study.model.with_values(point), study.run, study.seed)
            other = Program(moved.structure, moved.columns, Hooks()).statics
        except ModelError as error:
            raise ModelError(f"at {shown(point)}: {error}") from None
        differs = np.array(other.reals) != nominal if other.integers == own.integers else None
        if differs is None or differs[is_fixed].any():
            raise refusal(
                study.model, f"at {shown(point)} a condition on the parameters comes out the other way"
            )
        changes[differs, j] = np.array(other.reals)[differs] - nominal[differs]
    return changes


def shown(point: Point) -> str:
    return ", ".join(f"{name} = {value:.10g}" for name, value in point.items())


def refusal(model: Model, cause: str) -> MethodError:
    return MethodError(f"{model.source}: {cause}" if model.source else cause)


def in_units(study: Study, what: str) -> Study:
    """The study, in replications or cycles."""
    if not isinstance(study.run, SteadyState):
        return study
    if found := regenerative(study):
        return found[0]
    raise refusal(study.model, f"{what} needs cycles, and no regeneration state recurs often in this run")


def run_passes(
    study: Study, passes: Sequence[Pass], options: Options, warnings: Sequence[str]
) -> tuple[Result, list[Sums]]:
    """The measures at the model's own values, and each pass's sums by batch."""
    run = study.run
    assert not isinstance(run, SteadyState)
    count = run.cycles if isinstance(run, Regenerative) else run.replications
    work, blocks = Work(passes, options.engine, options.workers), cut(0, count, min(count, options.batches))
    found = {}
    for block, each in work.blocks(blocks):
        found[block] = each
        if options.progress:
            options.progress(len(found) / len(blocks))
    sums = [stacked(column) for column in zip(*(found[block] for block in blocks), strict=True)]
    about = (
        {"replications": count, "horizon": run.horizon} if isinstance(run, Terminating) else {"cycles": count}
    )
    result = Summary(Design(study, []), sums[:1], options.confidence).result(
        warnings,
        events=int(sum(each["events"].sum() for each in sums)),
        run=about,
        engine="compiled" if work.compiled else "simpy",
    )
    return result, sums


def measures_at(
    study: Study, point: Point, of: Sequence[str], totals: np.ndarray, units: np.ndarray, sizes: np.ndarray
) -> dict[str, np.ndarray]:
    """The statistics of measures, from the `left_out` sums of the columns and of the units at one point."""
    model = study.model.with_values(point)
    with np.errstate(all="ignore"):
        means = totals / (units if isinstance(study.run, Terminating) else totals[:, ELAPSED])[:, None]
        values = {name: evaluate(study.columns.measures[name], means, model)[0] for name in of}
        return {name: jackknife.statistic(x + np.zeros(len(means)), sizes) for name, x in values.items()}


@dataclass(frozen=True)
class Shifted:
    """One run's view of other points. `statistics` has for each measure a column for each point."""

    nominal: Result
    statistics: dict[str, np.ndarray]
    weights: Any = None  # (batch, point): the sums of the weights, if paths were weighted
    squares: Any = None

    @property
    def sizes(self) -> np.ndarray:
        return self.nominal.basis.sizes

    def estimate(self, statistic: np.ndarray, rounding: float = 0.0) -> Estimate:
        value = float(statistic[0]) + 0.0
        error = math.hypot(jackknife.standard_error(statistic, self.sizes), rounding)
        half = error * jackknife.critical_value(self.nominal.confidence, len(self.sizes))
        return Estimate(value, error, (value - half, value + half))

    def derivative(
        self, statistic: np.ndarray, method: str, judgement: Judgement, rounding: float = 0.0
    ) -> Derivative:
        found = self.estimate(statistic, rounding)
        if not math.isfinite(found.value):
            judgement = ("unproven", "the derivative is not finite on some path")
        return Derivative(found.value, found.stderr, found.ci, method, *judgement)


def reweighted(
    study: Study, points: Sequence[Point], of: Sequence[str], options: Options, warnings: Sequence[str]
) -> Shifted:
    changes, tracked = stored_changes(study, points), [*study.tracked(of), *SPARE]
    groups = [changes[:, k : k + MOST_DIRECTIONS] for k in range(0, len(points), MOST_DIRECTIONS)]
    passes = [pass_over(study, Ratios(), tracked, group) for group in groups]
    nominal, sums = run_passes(study, passes, options, warnings)
    rows, sizes = np.concatenate([each["rows"] for each in sums], axis=2), sums[0]["units"]
    totals, found = np.zeros((len(sizes) + 1, study.columns.size)), []
    for j, point in enumerate(points):
        with np.errstate(all="ignore"):
            totals[:, tracked] = jackknife.left_out(rows[:, :, j])
        found.append(measures_at(study, point, of, totals, totals[:, _WEIGHT], sizes))
    statistics = {name: np.stack([each[name] for each in found], axis=1) for name in of}
    return Shifted(nominal, statistics, rows[:, -2], rows[:, -1])
