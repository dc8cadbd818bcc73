"""`what_if`: the measures over a grid of parameter values, from one run at the model's own."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gsmp.errors import ModelError
from gsmp.estimators.analyses.reweighting import Judgement, Shifted, refusal, reweighted, shown
from gsmp.estimators.execution.cluster import Workers
from gsmp.estimators.execution.study import Study
from gsmp.estimators.methods import ranges
from gsmp.estimators.pipeline import cautions
from gsmp.estimators.pipeline.regeneration import coincidences, fault_at, regenerative
from gsmp.estimators.pipeline.request import checked_options, checked_study, checked_targets, preflight
from gsmp.estimators.pipeline.room import with_room
from gsmp.estimators.results.curves import Curves, Grid, about, checked_points
from gsmp.estimators.results.display import Page, headline
from gsmp.estimators.results.results import Result
from gsmp.estimators.statistics import jackknife
from gsmp.model import Model, at
from gsmp.runs import Run, SteadyState

_TANGENT_STEP = 2.0**-20
_FEWEST_EFFECTIVE, _LEAST_SHARE = 100, 0.05
_SKEWED_WEIGHTS, _EVEN_SHARE = 0.1, 0.995
_MOST_SKEWNESS, _SUSPECT_MEAN = 0.15, 4.0


@dataclass(frozen=True, repr=False)
class WhatIf(Curves):
    """`nominal` is the result at the model's own values; its gradients are the curves' tangents.

    For each point, `ess` is the effective number of replications or cycles, and `reliable` says whether
    the weights are even enough for the intervals to be trusted.
    """

    nominal: Result
    ess: list[float]
    reliable: list[bool]

    def _page(self, most: int | None, see_all: str) -> Page:
        sizes = [
            f"{n:,.0f}" + " (unreliable)" * (not ok) for n, ok in zip(self.ess, self.reliable, strict=True)
        ]
        page: Page = [headline(self.nominal), self._table({"ess": sizes})]
        page.append(f"at {shown({name: self.nominal.parameters[name] for name in self.points[0]})}:")
        for name in self:
            slopes = (f"d/d {by} = {slope}" for by, slope in self.nominal[name].gradient.items())
            page.append(f"  {name} = {self.nominal[name]}, {', '.join(slopes)}")
        return page

    def _data(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("points", "ess", "reliable", "measures")}
        return {**about(self.nominal), **own, "nominal": self.nominal.to_dict()}


@with_room
def what_if(
    model: Model,
    run: Run | None = None,
    *,
    grid: Grid,
    of: Iterable[str] | str | None = None,
    seed: int | None = None,
    engine: str = "auto",
    workers: Workers = 1,
    confidence: float = 0.95,
    progress: Callable[[float], None] | None = None,
) -> WhatIf:
    """Estimate the measures `of` at each point of `grid`, such as `{"theta": [0.4, 0.5, 0.6]}`, in one run.

    Each replication or cycle is weighted by its likelihood at the point over that at the model's own
    values, so this applies where the likelihood ratio method does, and only near those values.
    """
    study = checked_study(model, run, seed)
    options = checked_options(engine, workers, None, confidence, progress)
    with at(model.source):
        points = checked_points(grid, "parameter", model.parameters)
    wrt, measures = checked_targets(study, list(points[0]), of)
    if not measures:
        raise ModelError("what_if needs a measure that is no quantile or long-run percentile")
    warnings = preflight(study)
    if isinstance(study.run, SteadyState):
        if not (cyclic := regenerative(study, wrt, points)):
            cause = "no regeneration state recurs often in this run and holds at every point"
            raise refusal(model, f"reweighting needs cycles, and {cause}; use sweep")
        study = cyclic[0]
    judged = judgements(study, wrt, measures, "reweighting", "; sweep can vary it")
    steps = [_TANGENT_STEP * (abs(model.parameters[name]) or 1.0) for name in wrt]
    sides = [_sides(study, name, step) for name, step in zip(wrt, steps, strict=True)]
    near = [{name: x} for name, pair in zip(wrt, sides, strict=True) for x in pair]
    found = reweighted(study, [*points, *near], measures, options, warnings)

    nominal, count = dict(found.nominal.measures), len(points)
    for name, statistics in found.statistics.items():
        slopes = (statistics[:, count::2] - statistics[:, count + 1 :: 2]) / [a - b for a, b in sides]
        tangents = {
            by: found.derivative(slope, "lr", judged[name, by])
            for by, slope in zip(wrt, slopes.T, strict=True)
        }
        nominal[name] = replace(nominal[name], gradient=tangents)
    with np.errstate(all="ignore"):
        ess = np.nan_to_num(found.weights.sum(axis=0) ** 2 / found.squares.sum(axis=0), posinf=0.0)[:count]
    causes = _causes(found, ess, [[p[name] - model.parameters[name] for name in wrt] for p in points])
    causes = [fault_at(study, point) or cause for point, cause in zip(points, causes, strict=True)]
    noted = found.nominal.warnings + doubts(judged)
    for cause in filter(None, dict.fromkeys(causes)):
        where = cautions.listed([f"({shown(p)})" for p, c in zip(points, causes, strict=True) if c == cause])
        noted.append(f"at {where} {cause}, so the intervals cannot be trusted; run nearer, or use sweep")
    curves = {name: [found.estimate(x) for x in each.T[:count]] for name, each in found.statistics.items()}
    is_proven = all(status == "valid" for status, _ in judged.values())
    reliable = [is_proven and not cause for cause in causes]
    return WhatIf(points, curves, noted, replace(found.nominal, measures=nominal), ess.tolist(), reliable)


def judgements(
    study: Study, wrt: Sequence[str], of: Sequence[str], what: str, advice: str = "", check: str = "lr"
) -> dict[tuple[str, str], Judgement]:
    """The status and reason that method `check` has, by (measure, parameter)."""
    found: dict[tuple[str, str], Judgement] = {}
    spoiled = coincidences(study, wrt)
    for measure in of:
        for name in wrt:
            verdict = study.validity().verdict(check, name, measure)
            if verdict.status == "refused":
                raise refusal(study.model, f"{what} cannot apply to {name!r}: {verdict.reason}{advice}")
            found[measure, name] = (
                ("unproven", spoiled[name]) if name in spoiled else (verdict.status, verdict.reason)
            )
    return found


def doubts(judged: dict[Any, Judgement]) -> list[str]:
    """One warning for each reason why some measures are unproven. Keys begin with the measure."""
    measures: dict[str, dict[str, None]] = {}
    for key, (status, reason) in judged.items():
        if status == "unproven":
            measures.setdefault(reason, {})[key[0]] = None
    return [f"{cautions.listed(list(names))} may be wrong: {reason}" for reason, names in measures.items()]


def _sides(study: Study, name: str, step: float) -> list[float]:
    """The values on either side of the nominal one, or that itself at the end of its range."""
    value, sides = study.model.parameters[name], []
    for side in (step, -step):
        try:
            ranges.moved(study, {name: side}, study.seed)
        except ModelError:
            side = 0.0
        sides.append(value + side)
    if sides[0] == sides[1]:
        raise refusal(study.model, f"{name!r} cannot move by itself without making the model invalid")
    return sides


def _causes(found: Shifted, ess: np.ndarray, moves: list[list[float]]) -> list[str]:
    """For each point, why its weights cannot be trusted, if so."""
    sizes, count, offsets = found.sizes, len(ess), np.array(moves)
    with np.errstate(all="ignore"):
        mean = jackknife.statistic(
            jackknife.left_out(found.weights) / jackknife.left_out(sizes)[:, None], sizes
        )
        strays = np.abs(mean[0] - 1) > _SUSPECT_MEAN * jackknife.standard_error(mean, sizes) + 1e-9
        # A ratio can hide the tail of its weights, and then has a narrow interval in the wrong place.
        heavy = (jackknife.skewness(mean)[:count] > _SKEWED_WEIGHTS) & (ess < _EVEN_SHARE * sizes.sum())
        for name, each in found.statistics.items():
            own = abs(jackknife.skewness(found.nominal.basis.statistics[name, None]))
            varies = jackknife.standard_error(each, sizes) > 1e-10 * np.abs(each[0])
            heavy |= (varies & (np.abs(jackknife.skewness(each)) > own + _MOST_SKEWNESS))[:count]
    # A tail only grows heavier further out, even where this run happens not to show it.
    for offset in offsets[heavy]:
        heavy |= (offsets * offset >= offset**2).all(axis=1)
    few = ess < max(min(_FEWEST_EFFECTIVE, sizes.sum() / 2), _LEAST_SHARE * sizes.sum())
    return [
        "the effective sample size collapses"
        if few[k]
        else "the weights do not average 1: the run has missed paths that matter there"
        if strays[k]
        else "a few large weights dominate" * bool(heavy[k])
        for k in range(count)
    ]
