"""`input_uncertainty`: how far a measure may be off because its laws were fitted (Glynn 1987, section 2).

A fit with covariance C adds g'Cg to a measure's variance, g being the gradient in the fitted parameters.
The data sets are independent of each other and of the simulation, so the variances add.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gsmp.errors import MethodError, ModelError, unknown
from gsmp.estimators.analyses.inputs import Use, fitted
from gsmp.estimators.execution.cluster import Workers
from gsmp.estimators.methods.catalogue import AnyMethod
from gsmp.estimators.pipeline.estimate import estimate
from gsmp.estimators.pipeline.request import checked_study, checked_targets
from gsmp.estimators.results.curves import Analysis, about
from gsmp.estimators.results.display import Page, Table, headline
from gsmp.estimators.results.estimates import Estimate, Status
from gsmp.estimators.results.results import Result
from gsmp.estimators.statistics import jackknife
from gsmp.laws.fitting import Fit
from gsmp.model import Model, at
from gsmp.runs import Run

_STATUSES: tuple[Status, ...] = ("valid", "approximate", "unproven")
_NOISY_SHARE, _FEW_OBSERVATIONS, _WIDE_SHARE = 0.1, 30, 0.25


@dataclass(frozen=True, repr=False)
class Uncertain(Estimate):
    """A measure whose `stderr` and `ci` hold both errors. `by_data` splits the input error by data set.

    `enlarge` names the data set in which one more observation lowers the variance most. `status` is the
    worst among the gradients that the input error rests on.
    """

    simulation_stderr: float
    input_stderr: float
    by_data: dict[str, float]
    enlarge: str | None
    status: Status


@dataclass(frozen=True, repr=False)
class InputUncertainty(Analysis, Mapping[str, Uncertain]):
    """The measures by name, the `fits` by data set, and the `result` of the run at the fitted values."""

    measures: dict[str, Uncertain]
    fits: dict[str, Fit]
    result: Result
    warnings: list[str]

    def __getitem__(self, name: str) -> Uncertain:
        if name not in self.measures:
            raise KeyError(unknown("measure", name, self.measures))
        return self.measures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __len__(self) -> int:
        return len(self.measures)

    def _page(self, most: int | None, see_all: str) -> Page:
        page: Page = [headline(self.result)]
        page += [f"{name}: {str(found).splitlines()[0]}" for name, found in self.fits.items()]
        for name, measure in self.measures.items():
            errors = [("simulation", measure.simulation_stderr), ("input", measure.input_stderr)]
            errors += [(f"  {data}", error) for data, error in measure.by_data.items()]
            notes = {f"  {measure.enlarge}": "most worth enlarging"}
            rows = [(source, f"{error:.2g}", notes.get(source, "")) for source, error in errors]
            page.append(
                Table(("source", "standard error", ""), rows, f"{name} = {measure} ({measure.status})")
            )
        return page

    def _data(self) -> dict[str, Any]:
        fits = {
            name: {"law": f.law, "values": f.values, "covariance": f.covariance.tolist(), "size": f.size}
            for name, f in self.fits.items()
        }
        own = {"parameters": self.result.parameters, "fits": fits}
        return {**about(self.result), **own, "measures": self.measures}


def input_uncertainty(
    model: Model,
    run: Run | None = None,
    *,
    data: Mapping[Any, Iterable[float]],
    method: AnyMethod = "auto",
    of: Iterable[str] | str | None = None,
    seed: int | None = None,
    engine: str = "auto",
    workers: Workers = 1,
    precision: float | None = None,
    confidence: float = 0.95,
    progress: Callable[[float], None] | None = None,
) -> InputUncertainty:
    """Fit laws to `data`, run the model at the fitted values, and add the fits' error to the simulation's.

    `data` gives observations by the name of an event, whose clock they are, or of a parameter of the law
    that they follow. Each argument to be fitted must be a parameter.
    """
    study = checked_study(model, run, seed)
    _, measures = checked_targets(study, None, of, smooths=True)
    if method == "none" or not measures:
        raise MethodError(
            "input uncertainty needs a gradient: a method, and a measure; name a quantile in `of`"
        )
    fits, parameters = _fits(model, data, [Use(*law) for law in study.laws_seen()])
    values = {p: fits[name].values[argument] for name in fits for argument, p in parameters[name].items()}
    result = estimate(
        model.with_values(values),
        study.run,
        method=method,
        wrt=list(values),
        of=measures,
        seed=study.seed,
        engine=engine,
        workers=workers,
        precision=precision,
        confidence=confidence,
        progress=progress,
    )
    warnings = [f"data for {name!r}: {warning}" for name, found in fits.items() for warning in found.warnings]
    warnings += [
        f"data for {name!r}: {found.size} observations are too few for a normal interval"
        for name, found in fits.items()
        if found.size < _FEW_OBSERVATIONS
    ]
    found = {name: _uncertain(result, name, fits, parameters, warnings) for name in measures}
    return InputUncertainty(found, fits, result, warnings + result.warnings)


def _fits(
    model: Model, data: Mapping[Any, Iterable[float]], seen: list[Use]
) -> tuple[dict[str, Fit], dict[str, dict[str, str]]]:
    if not isinstance(data, Mapping) or not data:
        raise ModelError("data must give observations by event or parameter, such as {'depart': [0.4, 0.7]}")
    fits, parameters, owners = {}, {}, dict[str, str]()
    for key, observed in data.items():
        name = str(getattr(key, "name", key))
        with at(f"data for {name!r}"):
            if isinstance(observed, str | os.PathLike):
                raise ModelError("give the numbers; gsmp.read_column reads them from a file")
            fits[name], parameters[name] = fitted(model, name, observed, seen)
            for parameter in parameters[name].values():
                if parameter in owners:
                    raise ModelError(f"{owners[parameter]!r} sets {parameter!r} too; join the two data sets")
                owners[parameter] = name
    return fits, parameters


def _uncertain(
    result: Result,
    name: str,
    fits: dict[str, Fit],
    parameters: dict[str, dict[str, str]],
    warnings: list[str],
) -> Uncertain:
    from scipy.special import ndtri

    measure, (statistics, sizes, *_) = result[name], result.basis
    variances, noise = {}, 0.0
    for data, found in fits.items():
        rows = [list(found.values).index(argument) for argument in parameters[data]]
        spread, axes = np.linalg.eigh(found.covariance[np.ix_(rows, rows)])
        slopes = np.stack([statistics[name, p] for p in parameters[data].values()], axis=1)
        effects = slopes @ axes * np.sqrt(np.maximum(spread, 0))
        variances[data] = float((effects[0] ** 2).sum())
        noise += float((jackknife.standard_error(effects, sizes) ** 2).sum())
    from_input = math.sqrt(sum(variances.values()))
    if noise > _NOISY_SHARE * from_input**2:
        warnings.append(f"{name}: the gradient is noisy, which overstates the input error; run longer")
    if from_input > _WIDE_SHARE * abs(measure.value):
        warnings.append(
            f"{name}: the input error is large beside the value, so a straight line may not describe it; "
            "sweep shows the curve"
        )
    half = math.hypot((measure.ci[1] - measure.ci[0]) / 2, ndtri(0.5 + result.confidence / 2) * from_input)
    return Uncertain(
        measure.value,
        math.hypot(measure.stderr, from_input),
        (measure.value - half, measure.value + half),
        measure.stderr,
        from_input,
        {data: math.sqrt(variance) for data, variance in variances.items()},
        max(fits, key=lambda data: variances[data] / (fits[data].size + 1)) if from_input > 0 else None,
        max((found.status for found in measure.gradient.values()), key=_STATUSES.index),
    )
