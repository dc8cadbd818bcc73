"""`compare`: the gradient by every method that applies, side by side."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from gsmp.errors import MethodError, ModelError, SimulationError, unknown
from gsmp.estimators.analyses.explain import judge
from gsmp.estimators.execution.cluster import Workers
from gsmp.estimators.methods.catalogue import METHODS, AnyMethod, as_method
from gsmp.estimators.methods.method import Method
from gsmp.estimators.pipeline.cautions import listed
from gsmp.estimators.pipeline.estimate import estimate
from gsmp.estimators.pipeline.request import checked_options, checked_study, checked_targets, preflight
from gsmp.estimators.pipeline.room import with_room
from gsmp.estimators.results.curves import Analysis, about
from gsmp.estimators.results.display import Page, Table, headline, left_out
from gsmp.estimators.results.estimates import Derivative, estimate_text, plain
from gsmp.estimators.results.results import Result
from gsmp.estimators.statistics import jackknife
from gsmp.model import Model
from gsmp.runs import Run

_FALSE_ALARMS = 0.01  # the chance that any method is flagged when all are right
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Contender:
    """One method's `derivative`. `efficiency` is 1 / (variance x work), with work in events of a plain run.

    `disagrees` says that it is further from the most trusted estimate than chance explains.
    """

    derivative: Derivative
    efficiency: float
    disagrees: bool = False


@dataclass(frozen=True, repr=False)
class Comparison(Analysis):
    """`gradients[measure][parameter]` has a Contender by method; `refused` has the others' reasons."""

    gradients: dict[str, dict[str, dict[str, Contender]]]
    refused: dict[str, dict[str, dict[str, str]]]
    warnings: list[str]
    model: str
    seed: int
    events: int
    confidence: float
    partial: bool

    def _page(self, most: int | None, see_all: str) -> Page:
        pairs = [(measure, name) for measure, gradient in self.gradients.items() for name in gradient]
        pairs.sort(key=lambda pair: not any(c.disagrees for c in self.gradients[pair[0]][pair[1]].values()))
        rest = left_out({"derivative": len(pairs) - len(pairs[:most])}, see_all)
        return [headline(self), *(self._table(*pair) for pair in pairs[:most]), *rest]

    def _table(self, measure: str, parameter: str) -> Table:
        rows: list[tuple[str, ...]] = []
        for method, entry in self.gradients[measure][parameter].items():
            found = entry.derivative
            notes = ["DISAGREES"] * entry.disagrees + [found.reason] * (found.status == "unproven")
            efficiency = f"{entry.efficiency:.3g}" if math.isfinite(entry.efficiency) else "-"
            rows.append((method, estimate_text(found), found.status, efficiency, ": ".join(notes)))
        rows += [(method, "", "refused", "", why) for method, why in self.refused[measure][parameter].items()]
        return Table(
            ("method", "derivative", "status", "efficiency", "note"), rows, f"d {measure} / d {parameter}"
        )

    def _data(self) -> dict[str, Any]:
        def entry(found: Contender) -> dict[str, Any]:
            return {
                **plain(found.derivative),
                "efficiency": found.efficiency,
                "disagrees": found.disagrees,
            }

        gradients = {
            measure: {name: {m: entry(c) for m, c in found.items()} for name, found in gradient.items()}
            for measure, gradient in self.gradients.items()
        }
        return {**about(self), "partial": self.partial, "gradients": gradients, "refused": self.refused}


@with_room
def compare(
    model: Model,
    run: Run | None = None,
    *,
    methods: Iterable[AnyMethod] | AnyMethod | None = None,
    wrt: Iterable[str] | str | None = None,
    of: Iterable[str] | str | None = None,
    seed: int | None = None,
    engine: str = "auto",
    workers: Workers = 1,
    confidence: float = 0.95,
    progress: Callable[[float], None] | None = None,
) -> Comparison:
    """Make the same run, on the same seed, with each of the `methods` that applies (by default, all of ours).

    A method's work is that of its whole run, for all the parameters that it serves. Ctrl-C returns the
    methods that have finished, as `partial`.
    """
    study = checked_study(model, run, seed)
    checked_options(engine, workers, None, confidence)
    parameters, measures = checked_targets(study, wrt, of, smooths=True)
    if not parameters or not measures:
        raise ModelError("there is no gradient to compare: that takes a parameter and a measure")
    chosen, warnings = _checked_methods(methods), [*model.notes, *study.structure.warnings, *preflight(study)]
    verdict = judge(study)
    gradients: dict[str, dict[str, dict[str, Contender]]] = {m: {p: {} for p in parameters} for m in measures}
    refused: dict[str, dict[str, dict[str, str]]] = {m: {p: {} for p in parameters} for m in measures}
    # The measures, by method and the parameters that it serves.
    jobs: dict[tuple[str, tuple[str, ...]], list[str]] = {}
    for method in chosen:
        for measure in measures:
            for name in parameters:
                if (found := verdict(chosen[method], name, measure)).status == "refused":
                    refused[measure][name][method] = found.reason
            if served := tuple(name for name in parameters if method not in refused[measure][name]):
                jobs.setdefault((method, served), []).append(measure)

    results: list[Result] = []
    cautioned: dict[str, dict[str, None]] = {}  # the methods that gave each warning
    failures, partial = [], False
    for done, ((method, served), group) in enumerate(jobs.items()):
        pairs = [(measure, name) for measure in group for name in served]
        try:
            result = estimate(
                model,
                run,
                method=chosen[method],
                wrt=served,
                of=group,
                seed=study.seed,
                engine=engine,
                workers=workers,
                confidence=confidence,
                progress=progress and _within(progress, done, len(jobs)),
            )
            if result.partial:
                raise KeyboardInterrupt
        except (MethodError, SimulationError) as error:  # a fork or a step may go where the path never does
            failures.append(error)
            for measure, name in pairs:
                refused[measure][name][method] = str(error)
            continue
        except KeyboardInterrupt:
            if not results:
                raise
            partial = True
            warnings.append(f"interrupted during method {method}")
            break
        results.append(result)
        for measure, name in pairs:
            slope = result[measure].gradient[name]
            loss = slope.stderr * slope.stderr * result.basis.work
            gradients[measure][name][method] = Contender(slope, 1 / loss if loss else math.inf)
        # The tables give the reason for each unproven gradient.
        for text in result.warnings:
            if text not in warnings and " may be wrong: " not in text:
                cautioned.setdefault(text, {})[method] = None
    if failures and not results:
        raise failures[0]
    batches = min((len(result.basis.sizes) for result in results), default=0)
    warnings = [*_flag(gradients, chosen, batches), *warnings]
    warnings += [f"{', '.join(by)}: {text}" for text, by in cautioned.items()]
    events = sum(result.events for result in results)
    return Comparison(gradients, refused, warnings, model.name, study.seed, events, confidence, partial)


def _checked_methods(methods: Iterable[AnyMethod] | AnyMethod | None) -> dict[str, Method]:
    """By name. Different methods of one name are numbered."""
    given = METHODS if methods is None else methods
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    chosen: dict[str, Method] = {}
    for item in items or [""]:
        if isinstance(item, str) and item not in METHODS:
            raise ModelError(unknown("method", item, METHODS))
        if (method := as_method(item)) not in chosen.values():
            namesakes = sum(other.name == method.name for other in chosen.values())
            chosen[f"{method.name} {namesakes + 1}" if namesakes else method.name] = method
    return chosen


def _within(progress: Callable[[float], None], done: int, jobs: int) -> Callable[[float], None]:
    return lambda share: progress((done + share) / jobs)


def _flag(
    gradients: dict[str, dict[str, dict[str, Contender]]], methods: dict[str, Method], batches: int
) -> list[str]:
    """Mark the entries that are far from the most precise one of the best status; a warning for each."""
    groups = {(m, name): found for m, gradient in gradients.items() for name, found in gradient.items()}
    tests = sum(len(found) - 1 for found in groups.values() if found)
    level = 1 - _FALSE_ALARMS / max(tests, 1)
    flagged: dict[str, list[str]] = {}
    for (measure, name), found in groups.items():
        slopes = {m: c.derivative for m, c in found.items() if math.isfinite(c.derivative.stderr)}
        if not slopes:
            continue
        best = min(slopes.values(), key=lambda d: (d.status != "valid", d.status == "unproven", d.stderr))
        for method, slope in slopes.items():
            samples = min(batches, methods[method].random_directions or batches)
            critical = jackknife.critical_value(level, samples)
            reach = critical * math.hypot(slope.stderr, best.stderr) + _ROUNDING * abs(best.value)
            if abs(slope.value - best.value) > reach:
                found[method] = replace(found[method], disagrees=True)
                flagged.setdefault(f"{method} disagrees with {best.method}", []).append(
                    f"d {measure} / d {name}"
                )
    return [f"{who} on {listed(which)}" for who, which in flagged.items()]
