"""From what is known of an activity's duration to its law and its parameters."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from gsmp.arguments import is_number
from gsmp.errors import ModelError, unknown
from gsmp.expressions import Expr, Number, as_expr
from gsmp.laws import (
    Bernoulli,
    Deterministic,
    Exponential,
    Gamma,
    Lognormal,
    Normal,
    Pert,
    Triangular,
    Uniform,
)
from gsmp.laws.base import Law, Simple, argument_values
from gsmp.laws.custom import as_law
from gsmp.laws.formula import is_random
from gsmp.model import Model, at
from gsmp.models.activities.plan import ESTIMATES, RISK, Activity, Step
from gsmp.models.tables.messages import listed, shown
from gsmp.parsing import parse_law

LAWS = ("fixed", "exponential", "triangular", "pert", "uniform", "lognormal", "gamma", "normal")
DEFAULT_SPREAD = 0.5
# Half the range of a symmetric law, in standard deviations.
_HALF_RANGES = {"uniform": math.sqrt(3), "triangular": math.sqrt(6), "pert": math.sqrt(7)}
_UNBOUNDED = ("lognormal", "gamma", "normal")
_LONGEST = 1e100  # so that sums of squares stay finite

Estimate = tuple[float, float, float]


@dataclass(frozen=True)
class Duration:
    """A sample of `law`, times `scale` if there is one."""

    law: Law
    scale: Expr | None = None

    @property
    def fixed(self) -> Expr | None:
        """The value, if it is not random."""
        law = self.law
        is_fixed = isinstance(law, Simple) and law.family.kind == "fixed" and not is_random(*law.arguments)
        return law.arguments[0] if isinstance(law, Simple) and is_fixed else None


MILESTONE = Duration(Deterministic(0.0))


@dataclass(frozen=True)
class Moments:
    mean: float
    sd: float


Known = Law | Estimate | Moments | float


def fixed_lengths(steps: list[Step], durations: list[Duration]) -> list[Expr | None]:
    """How long each step takes, where that is not random."""

    def length(step: Step, value: Expr | None) -> Expr | None:
        if step.lag or step.weight == 0:
            return as_expr(step.lag)
        return value if value is None or step.weight == 1 else step.weight * value

    return [length(step, duration.fixed) for step, duration in zip(steps, durations, strict=True)]


def declare_durations(
    model: Model, activities: list[Activity], law: str | None, spread: float | None
) -> dict[str, Duration]:
    """Declare the activities' parameters in `model`, and return their durations by id."""
    if law is not None and law not in LAWS:
        raise ModelError(unknown("law for activities", law, LAWS))
    if spread is not None:
        if not is_number(spread) or not 0 <= spread <= 1:
            raise ModelError(f"spread is a share of the duration, from 0 to 1, got {spread!r}")
        if law in ("fixed", "exponential"):
            raise ModelError(f"the law {law!r} has no spread to set")
    known: dict[str, Known] = {}
    for activity in activities:
        with at(activity.place):
            known[activity.id] = _known(activity, model)
    if spread is None and law not in ("fixed", "exponential"):
        spread = _default_spread(model, activities, list(known.values()), law)
    durations = {}
    remarks: dict[str, list[str]] = {}
    for activity in activities:
        given, own = known[activity.id], activity.attributes.get("law")
        with at(activity.place):
            if own is not None and own not in LAWS:
                raise ModelError(unknown("law for activities", own, LAWS))
            for remark in _remarks(activity, given, law, spread):
                remarks.setdefault(remark, []).append(shown(activity.id))
            if isinstance(given, float):
                given = (given * (1 - (spread or 0)), given, given * (1 + (spread or 0)))
            if isinstance(given, Law):
                durations[activity.id] = _from_law(model, activity.id, given)
            elif isinstance(given, Moments):
                durations[activity.id] = _from_moments(model, activity.id, given, own or law or "lognormal")
            else:
                durations[activity.id] = _from_estimate(model, activity.id, given, own or law or "pert")
    model.notes += [f"{remark}: {listed(names)}" for remark, names in remarks.items()]
    return durations


def declare_risk(model: Model, activity: Activity) -> Duration:
    """The time that an activity's risk adds to it: its impact with its probability, and otherwise none."""
    with at(activity.place):
        probability, impact = (activity.attributes.get(name) for name in RISK)
        if probability is None or impact is None:
            raise ModelError(f"the risk has no {'probability' if probability is None else 'impact'}")
        probability, impact = _time("risk's probability", probability), _time("risk's impact", impact)
        if probability > 1:
            raise ModelError(f"the risk's probability must be from 0 to 1, got {probability:g}")
        if not probability or not impact:
            return MILESTONE
        size = model.parameter(f"{activity.id}.risk_impact", impact)
        if probability == 1:
            return Duration(Deterministic(size))
        return Duration(Bernoulli(model.parameter(f"{activity.id}.risk_probability", probability)), size)


def _default_spread(model: Model, activities: list[Activity], known: list[Known], law: str | None) -> float:
    if not any(isinstance(given, float) and given for given in known):
        return 0.0
    has_laws = any(activity.attributes.get("law") for activity in activities)
    if law is None and not has_laws and all(isinstance(given, float) for given in known):
        but = " but for the risks" if any(activity.has_risk for activity in activities) else ""
        model.notes.append(f"every duration is fixed{but}; give a law or a spread to make them vary")
    if law is None or any(isinstance(given, tuple | Moments) for given in known):
        return 0.0
    model.notes.append(f"no spread was given, so each duration is taken to vary by ±{DEFAULT_SPREAD:.0%}")
    return DEFAULT_SPREAD


def _remarks(activity: Activity, given: Known, law: str | None, spread: float | None) -> Iterator[str]:
    """What the user may not expect of the law that an activity gets."""
    own, sd = activity.attributes.get("law"), activity.attributes.get("sd")
    if own and law and own != law:
        yield f"these keep their own law, in place of {law}"
    if isinstance(given, float) and given and not spread and own not in (None, "fixed", "exponential"):
        yield "these have a law but no range or standard deviation, and so stay fixed"
    duration, low, mode = (activity.attributes.get(name) for name in ("duration", *ESTIMATES[:2]))
    if isinstance(given, tuple) and isinstance(duration, float) and not given[0] <= duration <= given[2]:
        yield "the duration of these lies outside their estimates, and only those are used"
    if (
        not isinstance(given, tuple)
        and duration is not None
        and (low is not None or mode not in (None, duration))
    ):
        yield "the duration of these is used, and not their estimates"
    if isinstance(given, Moments):
        if not (own or law):
            yield "these have a standard deviation and no law, and are taken to be lognormal"
        if (own or law) == "normal" and given.mean < 2.33 * given.sd:
            yield "these are normal, and negative more than 1% of the time"
        if own == "fixed" or ((own or law) == "exponential" and given.sd != given.mean):
            yield "the laws of these have no standard deviation to set, so it is not used"
    elif sd:
        implied = (given[2] - given[0]) / 6 if isinstance(given, tuple) else 0.0
        if not math.isclose(_time("standard deviation", sd), implied, rel_tol=0.05):
            yield "these have a range or a law of their own, so their standard deviation is not used"


def _known(activity: Activity, model: Model) -> Known:
    duration, low, mode, high, sd = (activity.attributes.get(name) for name in ("duration", *ESTIMATES, "sd"))
    has_moments = sd and duration is not None and activity.attributes.get("law") in _UNBOUNDED
    if has_moments or (low is None and high is None):
        single = mode if duration is None else duration
        if isinstance(single, str) and not _is_numeral(single):
            return parse_law(single, model)
        if (
            isinstance(single, Law)
            or hasattr(single, "ppf")
            or (isinstance(single, Expr) and is_random(single))
        ):
            return as_law(single)
        mean = _time("duration", single)
        return mean if sd is None else Moments(mean, _time("standard deviation", sd))
    if low is None or high is None:
        raise ModelError(f"the {'optimistic' if low is None else 'pessimistic'} estimate is missing")
    low, high = _time("optimistic estimate", low), _time("pessimistic estimate", high)
    mode = duration if mode is None else mode
    mode = (low + high) / 2 if mode is None else _time("most likely estimate", mode)
    if not low <= mode <= high:
        raise ModelError(f"needs optimistic <= most likely <= pessimistic, got {low:g}, {mode:g}, {high:g}")
    return low, mode, high


def _is_numeral(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _time(what: str, value: Any) -> float:
    if isinstance(value, str) and _is_numeral(value):  # GraphML is often typed as strings throughout
        value = float(value)
    if not is_number(value) or not 0 <= value <= _LONGEST:
        got = f"{value:g}" if isinstance(value, float) else shown(str(value))
        raise ModelError(f"the {what} must be a number from 0 to {_LONGEST:g}, got {got}")
    return float(value)


def _from_moments(model: Model, name: str, moments: Moments, law: str) -> Duration:
    mean, sd = moments.mean, moments.sd
    half = _HALF_RANGES.get(law, 3) * sd  # the other laws take a sixth of the range as their deviation
    if half > mean and (law in _HALF_RANGES or mean == 0):
        raise ModelError(f"a {law} duration of mean {mean:g} cannot have the standard deviation {sd:g}")
    return _from_estimate(model, name, (mean - half, mean, mean + half), law)


def _from_estimate(model: Model, name: str, estimate: Estimate, law: str) -> Duration:
    """The parameter is the mean, and changing it stretches the whole law."""
    low, mode, high = estimate
    weight = {"triangular": 1, "uniform": 0}.get(law, 4)
    value = mode + ((low - mode) + (high - mode)) / (weight + 2)  # exact when there is no range
    if value == 0:
        return MILESTONE
    mean = model.parameter(name, value)
    low, mode, high = low / value, mode / value, high / value
    variation = (high - low) / 6
    if law == "exponential":
        return Duration(Exponential(mean=mean))
    if law == "fixed" or math.isclose(low, high):
        return Duration(Deterministic(mean))
    if law == "triangular":
        return Duration(Triangular(mean * low, mean * mode, mean * high))
    if law == "uniform":
        return Duration(Uniform(mean * low, mean * high))
    if law == "lognormal":
        return Duration(Lognormal(mean=mean, sd=mean * variation))
    if law == "normal":
        return Duration(Normal(mean, mean * variation))
    if law == "gamma":
        return Duration(Gamma(variation**-2, mean * variation**2))
    # No method needs the mean inside this law, and outside it saves differentiating the beta function.
    return Duration(Pert(low, mode, high), mean)


def _from_law(model: Model, name: str, law: Law) -> Duration:
    """A law of numbers alone gets a parameter for each real argument."""
    if not isinstance(law, Simple) or not all(isinstance(part, Number) for part in law.arguments):
        return Duration(law)
    family, values = law.family, argument_values(law)
    if family.kind == "fixed" or (family.name in ("triangular", "pert") and values[0] == values[2]):
        value = _time("duration", values[0])
        return _from_estimate(model, name, (value, value, value), "fixed")
    parameterised = copy.copy(law)
    parameterised.arguments = tuple(
        part if family.whole[k] else model.parameter(f"{name}.{family.arguments[k]}", values[k])
        for k, part in enumerate(law.arguments)
    )
    return Duration(parameterised)
