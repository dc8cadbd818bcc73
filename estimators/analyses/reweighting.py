"""The measures at other parameter values, from the paths of one: each unit weighted by its likelihood ratio.

Here a node holds no derivative. Its direction j is the change in the value at point j, while every sample
and choice stays as it was. Sums are normalised by the weights, or in steady state by the weighted time.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from gsmp.engine import registers as r
from gsmp.engine import runtime
from gsmp.engine.columns import ELAPSED, SPARE
from gsmp.engine.program import Program
from gsmp.engine.recorder import Recorder, Sample
from gsmp.engine.runner import Sums
from gsmp.engine.source import BUFFERS, Val
from gsmp.engine.writer import Writer
from gsmp.errors import MethodError, ModelError
from gsmp.estimators.execution.blocks import Work, cut, stacked
from gsmp.estimators.methods.method import MOST_DIRECTIONS, Pass, Study
from gsmp.estimators.pipeline.regeneration import regenerative
from gsmp.estimators.pipeline.sequential import Options
from gsmp.estimators.pipeline.summary import Design, Summary
from gsmp.estimators.results.results import Derivative, Estimate, Result, Status
from gsmp.estimators.statistics import jackknife
from gsmp.estimators.statistics.measures import evaluate
from gsmp.kernels import kernel
from gsmp.laws import numerics
from gsmp.laws.base import AtPoint
from gsmp.model import Model
from gsmp.runs import Regenerative, SteadyState, Terminating
from gsmp.static import Gradient
from gsmp.structure import PROBABILITY_SLACK

Point = Mapping[str, float]
Judgement = tuple[Status, str]
_LOG_RATIO, _OPENING_STEP = r.OWN, r.OWN + 1
_WEIGHT, _SQUARED_WEIGHT = SPARE
_NARROWEST = 5  # nodes this wide or wider share their machine code
_OPERATORS: dict[str, Callable[..., float]] = {
    "/": numerics.divide,
    "**": runtime.power,
    "exp": numerics.exp,
    "log": numerics.log,
}


@kernel
def _log_ratio(new: float, old: float) -> float:
    """Always finite, so that a cancelled clock's term can be taken out again."""
    return math.log(numerics.clip(new, 1e-300, 1e300)) - math.log(numerics.clip(old, 1e-300, 1e300))


@contextmanager
def each_direction(w: Writer) -> Iterator[tuple[str, str]]:
    """A new node of zeros, and the counter of a loop over its directions."""
    node, j = w.link(("0", "0.0")), w.name("j")
    assert node is not None
    with w.block(f"for {j} in range(V[{r.WIDTH}])"):
        yield node, j


def _at(value: Val, j: str) -> str:
    return f"({value.code} + W[{value.node} + {j}])" if value.node else value.code


class Ratios(Recorder):
    derivatives = True
    wants_cancels = True
    per_cycle = True

    def on_operation(self, w: Writer, name: str, operands: list[Val], result: str) -> str | None:
        if name in ("neg", "%") or (name == "*" and not all(operand.node for operand in operands)):
            return None  # the chain rule is exact for these
        with each_direction(w) as (node, j):
            moved = [_at(operand, j) for operand in operands]
            if name in _OPERATORS:
                code = w.call(_OPERATORS[name], *moved)
            elif name == "sqrt":
                code = w.call(runtime.power, *moved, "0.5")
            else:
                code = " * ".join(moved) if name == "*" else f"{name}({', '.join(moved)})"
            w.line(f"W[{node} + {j}] = {code} - {result}")
        return node

    def on_sample(self, w: Writer, sample: Sample) -> None:
        self._weigh(w, sample, [("+", sample.family.density, sample.x)])

    def on_cancel(self, w: Writer, sample: Sample, age: str) -> None:
        if (family := sample.family).kind == "continuous":
            with w.block(f"if I[{r.STEPS}] != F[{_OPENING_STEP}]"):
                self._weigh(w, sample, [("+", family.survival, age), ("-", family.density, sample.x)])

    def on_cycle_end(self, w: Writer) -> None:
        """Running clocks are dropped as the next cycle opens, but their weights belong to this one."""
        with w.block(f"if I[{r.MOVED}] == 0"):
            is_running = f"I[{w.layout.flags + r.LAW} + {r.CLOCK_FLAGS} * k] != 0"
            with w.block(f"for k in range({w.layout.slots})"), w.block(f"if {is_running}"):
                w.checked(f"cancel({BUFFERS}, k)")
            w.line(f"F[{_OPENING_STEP}] = I[{r.STEPS}] + 1.0")

    def on_choice(self, w: Writer, probability: Val) -> None:
        if probability.node:
            with each_direction(w) as (node, j):
                p = w.variable(_at(probability, j))
                w.fail_if(f"not {p} >= -{PROBABILITY_SLACK}", "a point of the grid makes a probability {}", p)
                w.line(f"W[{node} + {j}] = {w.call(_log_ratio, p, probability.code)}")
            w.add_to(_LOG_RATIO, (node, "1.0"))

    def on_close(self, w: Writer) -> None:
        """A column's node becomes its weighted value, not a change, so a tiny weight keeps its digits."""
        cells = w.layout.cells
        with each_direction(w) as (weight, j):
            w.line(f"W[{weight} + {j}] = {w.call(numerics.exp, f'W[G[{_LOG_RATIO}] + {j}]')}")
        w.line(
            f"G[{cells + _WEIGHT}] = 0", f"G[{cells + _SQUARED_WEIGHT}] = {weight}", f"G[{_LOG_RATIO}] = 0"
        )
        with w.block(f"for row in range(V[{r.TRACKED}])"):
            w.line(f"k = {cells} + V[V[{r.TRACKED_AT}] + row]")
            with each_direction(w) as (node, j):
                w.line(f"W[{node} + {j}] = (F[k] + W[G[k] + {j}]) * W[{weight} + {j}]")
            w.line(f"G[k] = {node}")
        w.line(f"G[{cells + _WEIGHT}] = {weight}")

    def _weigh(self, w: Writer, sample: Sample, terms: list[tuple[str, AtPoint, str]]) -> None:
        family = sample.family
        # An argument without a score is refused beforehand, unless no measure depends on this sample.
        arguments = [
            value if scored else Val(value.code, "real")
            for value, scored in zip(sample.arguments, family.has_score, strict=True)
        ]
        if not any(value.node for value in arguments):
            return
        nominal = [w.variable(w.call(function, x, sample.abc)) for _, function, x in terms]
        with each_direction(w) as (node, j):
            moved = [w.temp(_at(value, j)) for value in arguments]
            abc = ", ".join([*moved, "0.0", "0.0"][:3])
            cause = f"at a point of the grid {family.name} does not have {family.rule}"
            w.fail_if(f"not {w.call(family.accepts, abc)}", cause)
            for (sign, function, x), old in zip(terms, nominal, strict=True):
                w.line(f"W[{node} + {j}] {sign}= {w.call(_log_ratio, w.call(function, x, abc), old)}")
        w.add_to(_LOG_RATIO, (node, "1.0"))


@dataclass(frozen=True, eq=False)
class _Rows:
    """The row of each stored real, for `Pass.row`."""

    table: np.ndarray

    def __call__(self, cell: int, gradient: Gradient) -> list[float]:
        return self.table[cell].tolist()


def pass_over(study: Study, recorder: Recorder, tracked: Sequence[int], table: np.ndarray) -> Pass:
    """A pass in which the node of each stored real is its row of `table`."""
    count = table.shape[1]
    return Pass(study, recorder, [""] * count, tracked, max(count, _NARROWEST), row=_Rows(table))


def stored_changes(study: Study, points: Sequence[Point]) -> np.ndarray:
    """How much each real that the machine stores differs at each point: (cell, point)."""
    own = Program(study.structure, study.columns, Recorder()).statics
    nominal = np.array(own.reals)
    is_fixed = np.ones(len(nominal), bool)
    is_fixed[list(own.gradients)] = False
    changes = np.zeros((len(nominal), len(points)))
    for j, point in enumerate(points):
        try:
            moved = Study(study.model.with_values(point), study.run, study.seed)
            other = Program(moved.structure, moved.columns, Recorder()).statics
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
        return self.nominal._statistics[1]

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
