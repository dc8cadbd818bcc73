"""`second_derivatives`: the Hessian of each measure, from one run.

Either method gives a smooth estimate of the measure near the model's values, on one fixed set of paths. Its
second differences over a tiny stencil are the method's estimator, to rounding. By likelihood ratio over
cycles that is  (E[(Q - aT)(S² + H)] - 2a' E[TS]) / E[T],  for a rate a, reward Q, length T, score S and
second log-derivative H. The chain rule, and a parameter in a reward or a measure, come with it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from gsmp.checks.flow import Flow
from gsmp.checks.objections import Reach
from gsmp.errors import ModelError, unknown
from gsmp.estimators.analyses.busy_periods import single_server, smoothed
from gsmp.estimators.analyses.reweighting import Judgement, Point, Shifted, in_units, refusal, reweighted
from gsmp.estimators.analyses.what_if import doubts, judgements
from gsmp.estimators.execution.cluster import Workers
from gsmp.estimators.execution.study import Study
from gsmp.estimators.pipeline import cautions
from gsmp.estimators.pipeline.request import (
    check_declared,
    checked_options,
    checked_study,
    checked_targets,
    preflight,
)
from gsmp.estimators.pipeline.room import with_room
from gsmp.estimators.results.curves import Analysis, about
from gsmp.estimators.results.display import Page, headline
from gsmp.estimators.results.estimates import Derivative, Measure
from gsmp.estimators.statistics import jackknife
from gsmp.model import Model
from gsmp.runs import Run

_METHODS = ("lr", "spa")
_MOST_PARAMETERS = 40
_STEP, _RESCALING, _ATTEMPTS, _ROUNDING = 2.0**-13, 64.0, 3, 2e-15
_MOST_SKEWNESS = 0.2
_WHY_VALID = {
    "lr": "every law and probability that they move has a smooth density, and the rewards are smooth",
    "spa": "the model is a single-server queue whose arrivals have a hazard",
}


@dataclass(frozen=True, repr=False)
class Curved(Measure):
    """A measure with its gradient, and `hessian[a][b]`, its second derivative in a and b."""

    hessian: dict[str, dict[str, Derivative]] = field(default_factory=dict)


@dataclass(frozen=True, repr=False)
class SecondDerivatives(Analysis, Mapping[str, Curved]):
    """The measures by name, each with a `gradient` and a `hessian`."""

    measures: dict[str, Curved]
    warnings: list[str]
    model: str
    seed: int
    events: int
    confidence: float

    def __getitem__(self, name: str) -> Curved:
        if name not in self.measures:
            raise KeyError(unknown("measure", name, self.measures))
        return self.measures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __len__(self) -> int:
        return len(self.measures)

    def _page(self, most: int | None, see_all: str) -> Page:
        lines: Page = [headline(self)]
        for name, measure in self.measures.items():
            lines.append(f"{name} = {measure}")
            lines += [f"  d/d {a} = {found}" for a, found in measure.gradient.items()]
            pairs = itertools.combinations_with_replacement(measure.gradient, 2)
            lines += [f"  d2/d {a} d {b} = {measure.hessian[a][b]}" for a, b in pairs]
        return lines

    def _data(self) -> dict[str, Any]:
        return {**about(self), "measures": self.measures}


@with_room
def second_derivatives(
    model: Model,
    run: Run | None = None,
    *,
    method: str = "lr",
    wrt: Iterable[str] | str | None = None,
    of: Iterable[str] | str | None = None,
    seed: int | None = None,
    engine: str = "auto",
    workers: Workers = 1,
    confidence: float = 0.95,
    progress: Callable[[float], None] | None = None,
) -> SecondDerivatives:
    """Estimate the first and second derivatives of the measures `of` in the parameters `wrt`.

    `method` is "lr", wherever the likelihood ratio applies, or "spa", for a single-server queue.
    """
    check_declared(model, "a second derivative")
    study = checked_study(model, run, seed)
    options = checked_options(engine, workers, None, confidence, progress)
    names, measures = checked_targets(study, wrt, of)
    if method not in _METHODS:
        raise ModelError(unknown("method for second derivatives", method, _METHODS))
    if not measures or not 0 < len(names) <= _MOST_PARAMETERS:
        raise refusal(
            model, f"second derivatives need a measure, and 1 to {_MOST_PARAMETERS} parameters (wrt)"
        )
    warnings = preflight(study)
    if method == "lr":
        study = in_units(study, "a second derivative")
        judged = judgements(study, names, measures, "method lr")
        shift = partial(reweighted, study, of=measures, options=options, warnings=warnings)
        corners = _corners(study, names, measures)
    else:
        queue = single_server(study, measures)
        study, shift = queue.study, partial(smoothed, queue, options=options, warnings=warnings)
        judged = judgements(study, names, measures, "method spa", check="ipa")
        corners = dict.fromkeys(judged, queue.doubt) if queue.doubt else {}
    stencil = _Stencil(model, {name: _STEP * (abs(model.parameters[name]) or 1.0) for name in names})
    stencil, found = _settled(stencil, shift)

    curved, noted, skewed = {}, {}, dict[str, None]()
    for measure in measures:
        gradient, hessian = {}, {a: dict[str, Derivative]() for a in names}
        for a in names:
            slope, rounding = stencil.slope(found, measure, a), stencil.rounding(found, measure, a)
            gradient[a] = found.derivative(
                slope, "lr" if method == "lr" else "ipa", judged[measure, a], rounding
            )
        for a, b in itertools.combinations_with_replacement(names, 2):
            reasons = [gradient[x].reason for x in (a, b) if gradient[x].status != "valid"]
            reasons += [corners[measure, x] for x in (a, b) if (measure, x) in corners]
            reasons += [
                f"the second difference in {x!r} depends on its step, so the measure is not smooth there"
                for x in (a, b)
                if not stencil.is_steady(found, measure, x)
            ]
            judgement: Judgement = ("unproven", reasons[0]) if reasons else ("valid", _WHY_VALID[method])
            bend, rounding = stencil.bend(found, measure, a, b), stencil.rounding(found, measure, a, b)
            hessian[a][b] = hessian[b][a] = second = found.derivative(bend, method, judgement, rounding)
            noted[measure, a, b] = (second.status, second.reason)
            if abs(jackknife.skewness(bend)) > _MOST_SKEWNESS and second.stderr > 1e3 * rounding:
                skewed[measure] = None
        own = found.nominal[measure]
        curved[measure] = Curved(own.value, own.stderr, own.ci, gradient, hessian)
    warnings = found.nominal.warnings + doubts(noted)
    if skewed:
        warnings.append(
            f"{cautions.listed(list(skewed))}: a few large values dominate a second derivative; run longer"
        )
    return SecondDerivatives(curved, warnings, **about(found.nominal))


def _corners(study: Study, wrt: Sequence[str], of: Sequence[str]) -> dict[tuple[str, str], str]:
    """Where a first derivative jumps on some paths, which a second one on the others cannot see."""
    flow, found = Flow(study.structure), {}
    for measure in of:
        relevant = flow.slice(measure)
        for name in wrt:
            sites = [
                s for graph in (flow.graph, flow.measure(measure)) for s in graph.written_at.get(name, ())
            ]
            reach = Reach(flow, measure, sites, relevant)
            for site in reach.among(reach.held):
                is_cornered = site.kind == "curve" and getattr(site.shown, "name", "") in (
                    "min",
                    "max",
                    "abs",
                )
                if is_cornered or (site.family and site.family.name.endswith("triangular")):
                    found[measure, name] = f"{name!r} moves {site}, which has a corner"
                elif site.family and not site.family.compiles:
                    found[measure, name] = f"{name!r} moves {site}, which is not known to be twice smooth"
    return found


@dataclass(frozen=True)
class _Stencil:
    """Points in opposite pairs: one and two steps along each parameter, and one along each two together."""

    model: Model
    steps: dict[str, float]

    @property
    def moves(self) -> list[tuple[str, ...]]:
        return [(a,) for a in self.steps] + list(itertools.combinations_with_replacement(self.steps, 2))

    @property
    def points(self) -> Sequence[Point]:
        values = self.model.parameters
        return [
            {a: values[a] + side * move.count(a) * self.steps[a] for a in move}
            for move in self.moves
            for side in (1, -1)
        ] + [{}, {}]

    def slope(self, found: Shifted, measure: str, a: str) -> np.ndarray:
        ahead, behind = self._ends(found, measure, (a,))
        return (ahead - behind) / (2 * self.steps[a])

    def bend(self, found: Shifted, measure: str, a: str, b: str) -> np.ndarray:
        both, first, second = (self._rise(found, measure, move) for move in ((a, b), (a,), (b,)))
        return (first if a == b else (both - first - second) / 2) / (self.steps[a] * self.steps[b])

    def rounding(self, found: Shifted, measure: str, *names: str) -> float:
        """The error that rounding leaves in a difference along these parameters."""
        return _ROUNDING * abs(found.nominal[measure].value) / math.prod(self.steps[a] for a in names)

    def is_steady(self, found: Shifted, measure: str, a: str) -> bool:
        """Whether twice the step gives the same second derivative, well within its error."""
        near = found.estimate(self.bend(found, measure, a, a))
        far = self._rise(found, measure, (a, a))[0] / (2 * self.steps[a]) ** 2
        slack = 10 * self.rounding(found, measure, a, a) + 1e-4 * abs(near.value)
        return not abs(far - near.value) > slack + 0.1 * np.nan_to_num(near.stderr)

    def is_swamped(self, found: Shifted, measure: str, a: str) -> bool:
        near = found.estimate(self.bend(found, measure, a, a))
        return self.rounding(found, measure, a, a) > 1e-3 * max(abs(near.value), near.stderr)

    def spread(self, found: Shifted, a: str) -> float:
        """The standard deviation of a unit's weight, one step along `a`."""
        if found.weights is None:
            return 0.0
        means = found.weights[:, 2 * self.moves.index((a,))] / found.sizes
        return float(np.sqrt(((means - 1) ** 2 * found.sizes).mean()))

    def _ends(self, found: Shifted, measure: str, move: tuple[str, ...]) -> np.ndarray:
        place = 2 * self.moves.index(move)
        return found.statistics[measure][:, place : place + 2].T

    def _rise(self, found: Shifted, measure: str, move: tuple[str, ...]) -> np.ndarray:
        return self._ends(found, measure, move).sum(axis=0) - 2 * found.statistics[measure][:, -1]


def _settled(stencil: _Stencil, shift: Callable[[Sequence[Point]], Shifted]) -> tuple[_Stencil, Shifted]:
    """Run, and run again with other steps for the parameters whose size is no guide to their scale."""
    try:
        found = shift(stencil.points)
    except ModelError as error:
        raise refusal(stencil.model, f"a second derivative needs room on both sides, but {error}") from None
    for attempt in range(_ATTEMPTS - 1):
        steps = dict(stencil.steps)
        for a, step in stencil.steps.items():
            spread = stencil.spread(found, a)
            is_swamped = any(stencil.is_swamped(found, measure, a) for measure in found.statistics)
            is_steady = all(stencil.is_steady(found, measure, a) for measure in found.statistics)
            if spread > 100 * _STEP or (is_swamped and 1e-13 < spread < _STEP / 100):
                steps[a] = step * _STEP / spread
            elif is_swamped and step < _STEP / _RESCALING and spread < _STEP / 100 and attempt == 0:
                steps[a] = _STEP
            elif not is_steady:
                steps[a] = step / _RESCALING
        if steps == stencil.steps:
            break
        try:
            found, stencil = shift((other := replace(stencil, steps=steps)).points), other
        except ModelError:
            break
    return stencil, found
