"""Batch means for one long path, and what to say when it has not settled."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gsmp.engine.paths.runner import Sums
from gsmp.estimators.pipeline import cautions
from gsmp.estimators.pipeline.summary import Design
from gsmp.estimators.results.results import Result
from gsmp.estimators.statistics import steady

SLICES = 512


def batch_means(
    design: Design, slices: Sequence[Sums], finds_warmup: bool
) -> tuple[list[Sums], int, list[str]]:
    """The slices of one long path as batches, how many were dropped, and the warnings."""
    study, warnings = design.study, []
    columns = study.columns.needed(study.model.headline or study.model.measures)
    dropped = steady.warmup_slices(slices[0], columns) if finds_warmup else 0
    count, correlation = steady.batch_count(slices[0], dropped, columns)
    if count < steady.BATCHES // 2 and correlation > 0.3:
        warnings.append(
            f"the batches are correlated ({correlation:.2f}), so the intervals are too narrow; run longer"
        )
    elif slices[0]["events"].sum() < 100 * steady.BATCHES:
        warnings.append("the path is too short for its intervals to be trusted; run longer")
    elif steady.remembers(steady.regrouped(slices[0], dropped, SLICES), columns):
        warnings.append(
            "the path is short for a system with so long a memory, so the intervals may be narrow"
        )
    return [steady.regrouped(found, dropped, count) for found in slices], dropped, warnings


def steady_result(result: Result) -> Result:
    """A measure that drifts has no steady state to estimate, so it loses its intervals."""
    statistics = result.basis.statistics
    drifting = [name for name in result if steady.drifts(statistics[name, None])]
    measures = dict(result.measures)
    lost: dict[str, Any] = {"stderr": math.nan, "ci": (math.nan, math.nan)}
    for name in drifting:
        doubted = {"status": "unproven", "reason": "the measure drifts along the path", **lost}
        gradient = {
            parameter: replace(found, **doubted) for parameter, found in result[name].gradient.items()
        }
        measures[name] = replace(result[name], gradient=gradient, **lost)
    warning = (
        f"{cautions.listed(drifting)}: drifts along the path, so no interval is given; "
        "the model may be unstable, or the horizon too short"
    )
    return replace(result, measures=measures, warnings=[warning] * bool(drifting) + result.warnings)
