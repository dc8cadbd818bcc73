"""Warnings that an interval may not hold as often as it says."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gsmp.checks.validity import UNRELATED
from gsmp.engine.memory.columns import ELAPSED, Binned
from gsmp.estimators.execution.study import Study
from gsmp.estimators.results.estimates import Measure
from gsmp.estimators.results.results import Result
from gsmp.estimators.statistics import jackknife, steady
from gsmp.estimators.statistics.measures import Batches
from gsmp.expressions import walk
from gsmp.runs import Regenerative, SteadyState, Terminating

MOST_LISTED = 4
ROUNDING = 1e-11  # of a measure: what rounding can leave of a change that is 0
_EDGE_SHARE = 0.25
_FEW_UNITS, _FEW_BEYOND = 100, 30
_MOST_SKEWNESS = 0.2
_CHANCE_SKEWNESS = 10.0  # over the number of batches: four standard errors of a skewness that is truly 0
_MOST_UNFINISHED = 0.25
_MOST_SPREADING = 30.0
# Over the lengths' squared coefficient of variation: where 95% intervals on queues come to cover 93%.
_CYCLES_PER_VARIATION = {False: 2_000, True: 12_000}  # by whether there are derivatives

Statistics = Mapping[tuple[str, str | None], np.ndarray]


def listed(names: Sequence[str]) -> str:
    more = len(names) - MOST_LISTED
    return ", ".join(names[:MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def lowered(result: Result, reasons: Mapping[tuple[str, str], str]) -> Result:
    """`result` with the derivatives in `reasons`, by measure and parameter, unproven and warned of."""
    measures, labels = dict(result.measures), dict[str, list[str]]()
    for (name, by), reason in reasons.items():
        gradient = measures[name].gradient
        doubted = replace(gradient[by], status="unproven", reason=reason)
        measures[name] = replace(measures[name], gradient={**gradient, by: doubted})
        labels.setdefault(reason, []).append(f"d {name} / d {by}")
    warnings = [f"{listed(which)} may be wrong: {reason}" for reason, which in labels.items()]
    return replace(result, measures=measures, warnings=[*warnings[:MOST_LISTED], *result.warnings])


def negligible(changes: np.ndarray, measure: np.ndarray, is_long_path: bool) -> np.ndarray:
    """Which derivatives are 0 but for noise, whose shape says nothing. `changes` are times their parameters.

    Rounding is one such noise. On one long path another comes from the ends of the batches: a parameter that
    moves the last event of one takes from the next just what it adds, so the sum so far keeps returning to 0.
    """
    with np.errstate(invalid="ignore"):
        floor = ROUNDING * np.abs(measure).max()
        is_rounding = np.abs(changes).max(axis=0) <= floor
        if not is_long_path:
            return is_rounding
        largest = np.abs(changes[1:]).max(axis=0)
        cancels = np.abs(np.cumsum(changes[1:], axis=0)).max(axis=0) <= 2 * largest
        return is_rounding | (cancels & (changes[1:].std(axis=0) < _EDGE_SHARE * measure[1:].std()))


def drifting(found: np.ndarray) -> np.ndarray:
    """Whether the batches of a derivative follow a trend, or scatter more and more."""
    third = max(2, (len(found) - 1) // 3)
    early, late = found[1 : third + 1].var(axis=0), found[-third:].var(axis=0)
    spreads = (late > _MOST_SPREADING * early) & (early > 1e-16 * found[0] ** 2) & (third > 7)
    return steady.drifts(found) | spreads


def _uneven_cycles(batches: Batches, has_gradient: bool) -> Iterator[str]:
    """A sample that lacks the rare long cycles shows no skew. The spread of all lengths gives it away."""
    lengths, sizes = batches.sums["columns"][:, ELAPSED], batches.sizes
    if not lengths.sum() > 0:
        return
    mean = jackknife.statistic(jackknife.left_out(lengths) / jackknife.left_out(sizes), sizes)
    variation = sizes.sum() * (jackknife.standard_error(mean, sizes) / mean[0]) ** 2
    if (enough := variation * _CYCLES_PER_VARIATION[has_gradient]) > sizes.sum():
        yield (
            f"{sizes.sum():,.0f} cycles are few when their lengths vary so much, so the intervals may be "
            f"narrow; take {float(f'{2 * enough:.1g}'):,.0f}"
        )


def _thin_measures(batches: Batches) -> Iterator[str]:
    """Those that some replications lack, and percentiles that rest on few values."""
    columns, units, totals = batches.columns, int(batches.sizes.sum()), batches.sums["columns"].sum(axis=0)
    lacking: dict[int, list[str]] = {}
    for name, column in () if columns.periods else columns.coverage.items():
        if missing := units - int(totals[column]):
            lacking.setdefault(missing, []).append(name)
    for missing, names in lacking.items():
        yield f"{listed(names)}: leaves out the {missing:,} of {units:,} replications that recorded no value"
    thin = [
        name
        for name, measure in (columns.measures.items() if columns.histograms else ())
        for part in walk(measure)
        if isinstance(part, Binned)
        and totals[part.histogram.counts].sum() * min(part.level, 1 - part.level) < _FEW_BEYOND
    ]
    if thin:
        yield f"{listed(thin)}: under {_FEW_BEYOND} values lie beyond it, so the intervals may be narrow"


def unfinished(study: Study, measures: Mapping[str, Measure]) -> Iterator[str]:
    """`number` counts all the time spent at a station, and `sojourn` only that of jobs that have left."""
    if not isinstance(study.run, Terminating) or study.run.horizon is None:
        return
    for place in study.model.subject.places:
        kinds = ("number", "sojourn", "throughput", "loss", "balked", "abandonment", "displacement")
        own = {
            kind: measures[name].value if (name := f"{place}.{kind}") in measures else 0.0 for kind in kinds
        }
        admitted = 1 - own["loss"] - own["balked"]
        served = admitted - own["abandonment"] - own["displacement"]
        if own["number"] > 0 and served > 0 and own["sojourn"] > 0:
            share = 1 - own["sojourn"] * own["throughput"] * admitted / served / own["number"]
            if share > _MOST_UNFINISHED:
                yield (
                    f"jobs that are still at {place!r} at the horizon hold about {share:.0%} of the time "
                    "spent there, and the waits and sojourns leave them out"
                )


def statistical(
    study: Study, batches: Batches, statistics: Statistics, measures: Mapping[str, Measure]
) -> Iterator[str]:
    units = int(batches.sizes.sum())
    kind = "cycles" if isinstance(study.run, Regenerative) else "replications"
    is_random = any(measure.stderr != 0 for measure in measures.values())
    if undefined := [name for name, measure in measures.items() if not np.isfinite(measure.value)]:
        yield (
            f"{listed(undefined)}: not a number, because of a division by zero or the like, such as a mean "
            "over nothing in some replication"
        )
    yield from _thin_measures(batches)
    if units < _FEW_UNITS and is_random and not isinstance(study.run, SteadyState):
        yield f"only {units} {kind}: too few for the intervals to be trusted"
    elif isinstance(study.run, Regenerative) and is_random:
        yield from _uneven_cycles(batches, any(measure.gradient for measure in measures.values()))
    if not statistics:
        return
    labels = np.array(
        [name if parameter is None else f"d {name} / d {parameter}" for name, parameter in statistics]
    )
    together = np.stack(list(statistics.values()), axis=1)
    most_skewness = max(_MOST_SKEWNESS, _CHANCE_SKEWNESS / len(batches.sizes))
    varies = jackknife.standard_error(together, batches.sizes) > 1e-12 * np.abs(together[0])
    if len(skewed := labels[varies & (np.abs(jackknife.skewness(together)) > most_skewness)]):
        yield f"{listed(list(skewed))}: a few large values dominate (a heavy tail or a rare event)"
    totals = np.abs(batches.sums["columns"]).sum(axis=0)
    unseen = [name for name in measures if not all(totals[study.columns.needed([name])])]
    unseen += [
        f"d {name} / d {parameter}"
        for name, measure in measures.items()
        for parameter, slope in measure.gradient.items()
        if slope.value == 0 == slope.stderr < measure.stderr
        and slope.status == "valid"
        and slope.reason != UNRELATED
    ]
    if unseen and is_random:
        yield f"{listed(unseen)}: rests on something that never happened, and may be rare but possible"
