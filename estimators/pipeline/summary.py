"""From the batch sums of every pass to a Result, with each gradient's status and the warnings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gsmp.engine.paths.runner import Sums
from gsmp.errors import SimulationError
from gsmp.estimators.execution.study import Pass, Study
from gsmp.estimators.methods.catalogue import AUTOMATIC
from gsmp.estimators.methods.method import Method, Plan
from gsmp.estimators.pipeline import cautions
from gsmp.estimators.results.estimates import Derivative, Estimate, Measure
from gsmp.estimators.results.findings import Basis
from gsmp.estimators.results.results import Result
from gsmp.estimators.statistics import jackknife, quantiles
from gsmp.runs import Regenerative, SteadyState

_DRAWN = 4000  # points of a distribution, which is enough for a chart
_RANK = {"valid": 0, "approximate": 1, "unproven": 2, "refused": 2}


@dataclass
class Design:
    """The plans of one estimate. A parameter in `roles` stands for one role of another, and they add up."""

    study: Study
    plans: list[Plan]
    wrt: Sequence[str] = ()
    roles: Mapping[str, str] = field(default_factory=dict)
    chosen: Mapping[tuple[str, str], Method] | None = (
        None  # by (measure, parameter): the method that serves it
    )
    events: int = 0  # spent on choosing
    alternatives: Sequence[Method] = tuple(AUTOMATIC)  # what a warning may advise

    def __post_init__(self) -> None:
        passes = [task for plan in self.plans for task in plan.passes]
        # The first pass gives the values, so it must follow the paths of the study itself.
        own = next((task for task in passes if task.study.has_paths_of(self.study)), None) or Pass(self.study)
        self.passes = list(dict.fromkeys([own, *passes]))

    def serves(self, plan: Plan, measure: str, parameter: str) -> bool:
        """Whether this derivative is to be taken from `plan`, which may yield more than it was made for."""
        return self.chosen is None or self.chosen.get((measure, parameter)) == plan.method


@dataclass
class _Term:
    method: str
    status: str
    reason: str
    statistic: np.ndarray
    parts: dict[str, np.ndarray]
    unseen: float
    unseen_from: int


class Summary:
    def __init__(self, design: Design, sums: Sequence[Sums], confidence: float, doubt: str = "") -> None:
        self.design, self.study, self.confidence, self.doubt = design, design.study, confidence, doubt
        self.batches = {task: task.batches(found) for task, found in zip(design.passes, sums, strict=True)}
        self.own = self.batches[design.passes[0]]
        self.fresh = not np.any(self.own.sums.get("redrawn", 0))
        self._unmet = self.study.unmet(self.own.sums)
        self.statistics: dict[tuple[str, str | None], np.ndarray] = {}
        self._cautions: list[str] = []
        self._steps: dict[str, None] = {}
        self._parameters = {
            design.roles.get(name, name): x for name, x in self.study.model.parameters.items()
        }
        self._negligible: set[tuple[str, str | None]] = set()
        self._critical = jackknife.critical_value(confidence, len(self.own.sizes))

    def result(self, warnings: Sequence[str], **about: Any) -> Result:
        study, terms = self.study, self._terms()
        self._check_regeneration()
        order = {name: k for k, name in enumerate(self.design.wrt)}
        measures = {}
        for name in study.model.measures:
            gradient = self._gradient(
                name, dict(sorted(terms[name].items(), key=lambda item: order[item[0]]))
            )
            if name in study.columns.quantiles:
                measures[name] = Measure(
                    *quantiles.order_interval(
                        self.own.kept(name), study.columns.quantiles[name][1], self.confidence
                    ),
                    gradient,
                )
            else:
                self.statistics[name, None] = found = self.own.value(name)
                measures[name] = Measure(*self._intervals(found[:, None])[0], gradient)
        noted = [
            *self._unmet.values(),
            *study.model.notes,
            *study.structure.warnings,
            *warnings,
            *self._unproven(measures),
        ]
        noted += [task.hooks.warning for task in self.design.passes if task.hooks.warning]
        noted += self._cautions[: cautions.MOST_LISTED]
        noted += list(self._steps)[: cautions.MOST_LISTED]
        telling = {key: found for key, found in self.statistics.items() if key not in self._negligible}
        noted += list(cautions.unfinished(study, measures))[: cautions.MOST_LISTED]
        noted += cautions.statistical(study, self.own, telling, measures)
        return Result(
            measures,
            list(dict.fromkeys(noted)),
            study.seed,
            model=study.model.name,
            parameters=self._parameters,
            labels=study.model.labels,
            subject=study.model.subject,
            confidence=self.confidence,
            basis=Basis(self.statistics, self.own.sizes, self._work(), self._samples()),
            **about,
        )

    def _samples(self) -> dict[str, np.ndarray]:
        columns, levels = self.own.columns, (np.arange(_DRAWN) + 0.5) / _DRAWN
        by_column = {
            column: np.quantile(self.own.sums["kept"][:, k], levels, method="inverted_cdf")
            for k, column in enumerate(columns.kept)
        }
        return {name: by_column[column] for name, (column, _) in columns.quantiles.items()}

    def _work(self) -> float:
        costs = {task: plan.method.cost for plan in self.design.plans for task in plan.passes}
        return float(
            sum(found.sums["work"].sum() * costs.get(task, 1.0) for task, found in self.batches.items())
        )

    def _terms(self) -> dict[str, dict[str, list[_Term]]]:
        terms: dict[str, dict[str, list[_Term]]] = defaultdict(lambda: defaultdict(list))
        design = self.design
        for plan in design.plans:
            batches, validity = [self.batches[task] for task in plan.passes], plan.study.validity(self.fresh)
            for measure in plan.of:
                reading = plan.method.read(plan, batches, measure)
                for k, name in enumerate(plan.wrt):
                    if not design.serves(plan, measure, name):
                        continue
                    verdict = self.study.reported(plan.method.verdict(validity, name, measure), measure)
                    status, reason = verdict.status, verdict.reason
                    if (doubt := reading.doubts.get(name, self._unmet.get(measure, self.doubt))) and _RANK[
                        status
                    ] < 2:
                        status, reason = "unproven", doubt
                    if _RANK[status] < 2 and name in reading.notes:
                        reason = f"{reason}; {reading.notes[name]}"
                        if plan.method.is_difference:  # the note bears on the size of its bias
                            self._steps[reading.notes[name]] = None
                    if name in reading.cautions:
                        self._cautions.append(f"d {measure} / d {name}: {reading.cautions[name]}")
                    parts = {part: found[:, k] for part, found in reading.parts.items()}
                    unseen = 0.0 if reading.unseen is None else float(reading.unseen[k])
                    term = _Term(
                        plan.method.name,
                        status,
                        reason,
                        reading.total[:, k],
                        parts,
                        unseen,
                        reading.unseen_from,
                    )
                    terms[measure][design.roles.get(name, name)].append(term)
        return terms

    def _gradient(self, measure: str, terms: dict[str, list[_Term]]) -> dict[str, Derivative]:
        if not terms:
            return {}
        totals = np.stack([sum(term.statistic for term in group) for group in terms.values()], axis=1)
        scales = np.array([abs(self._parameters[name]) or 1.0 for name in terms])
        is_long = isinstance(self.study.run, SteadyState)
        values = self.own.value(measure)
        is_undefined, negligible = np.isnan(values[0]), cautions.negligible(totals * scales, values, is_long)
        self._negligible.update(
            (measure, name) for name, is_so in zip(terms, negligible, strict=True) if is_so
        )
        drifting = cautions.drifting(totals) & ~negligible if is_long else [False] * len(terms)
        gradient = {}
        for k, (numbers, (name, group)) in enumerate(
            zip(self._intervals(totals), terms.items(), strict=True)
        ):
            self.statistics[measure, name] = totals[:, k]
            worst = max(group, key=lambda term: _RANK[term.status])
            status, reason = worst.status, worst.reason
            parts = group[0].parts
            if len(group) > 1:
                methods = dict.fromkeys(term.method for term in group)
                parts = {
                    m: np.sum([term.statistic for term in group if term.method == m], axis=0)
                    for m in methods
                    if len(methods) > 1
                }
                reason = reason if _RANK[status] else "; ".join(dict.fromkeys(term.reason for term in group))
            if worst.unseen:
                error = float(np.sqrt(numbers[1] ** 2 + worst.unseen))
                half = error * jackknife.critical_value(
                    self.confidence, min(worst.unseen_from, len(self.own.sizes))
                )
                numbers = (numbers[0], error, (numbers[0] - half, numbers[0] + half))
            if _RANK[status] < 2 and not np.isfinite(numbers[0]):
                status, reason = "unproven", "the derivative is not finite on some path"
            elif _RANK[status] < 2 and is_undefined:
                status, reason = "unproven", "the measure itself is not a number"
            elif _RANK[status] < 2 and drifting[k]:
                status, reason = (
                    "unproven",
                    "its estimate drifts or spreads along the path, so it has no limit in sight",
                )
            gradient[name] = Derivative(
                *numbers,
                "+".join(dict.fromkeys(term.method for term in group)),
                "unproven" if status == "refused" else status,  # type: ignore[arg-type]
                reason,
                {part: Estimate(*self._intervals(found[:, None])[0]) for part, found in parts.items()},
            )
        return gradient

    def _intervals(self, found: np.ndarray) -> list[tuple[float, float, tuple[float, float]]]:
        errors = jackknife.standard_error(found, self.own.sizes)
        pairs = zip((found[0] + 0.0).tolist(), errors.tolist(), strict=True)
        return [(x, error, (x - self._critical * error, x + self._critical * error)) for x, error in pairs]

    def _unproven(self, measures: dict[str, Measure]) -> list[str]:
        """One warning for each cause, with a method that would work."""
        causes: dict[tuple[str, str], list[tuple[str, str]]] = defaultdict(list)
        for measure, found in measures.items():
            for name, derivative in found.gradient.items():
                if derivative.status == "unproven":
                    causes[derivative.method, derivative.reason].append((measure, name))
        warnings = []
        for (method, reason), pairs in list(causes.items())[: cautions.MOST_LISTED]:
            which = cautions.listed([f"d {measure} / d {name}" for measure, name in pairs])
            warnings.append(f"{which} by {method} may be wrong: {reason}{self._advice(method, *pairs[0])}")
        return warnings

    def _advice(self, used: str, measure: str, parameter: str) -> str:
        can_be_proven = not self.doubt and parameter in self.study.model.parameters
        for other in self.design.alternatives:
            if other.is_difference:
                return f"; method {other.name} gives an approximation"
            if can_be_proven and other.name != used:
                verdict = other.verdict(self.study.validity(self.fresh), parameter, measure)
                if verdict.status == "valid":
                    return f"; method {other.name} is valid here"
        return ""

    def _check_regeneration(self) -> None:
        """Each block has checked its own cycles; here the blocks are compared with each other."""
        if isinstance(self.study.run, Regenerative):
            digests = self.own.sums["reference"] / self.own.sizes[:, None]
            differs = np.ptp(digests, axis=0) > 1e-7 * (1 + np.abs(digests).max(axis=0))
            for k in np.flatnonzero(differs)[:1]:
                name = list(self.design.passes[0].program.layout.homes)[k]
                raise SimulationError(
                    f"regenerate: this is no regeneration, because `{name}` differs from one path to the next"
                )
