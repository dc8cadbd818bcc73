"""From what is known of an activity's duration to its law and its parameters."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from typing import Any

from gsmp.arguments import is_number
from gsmp.errors import ModelError, unknown
from gsmp.expressions import Expr, Number
from gsmp.laws import Deterministic, Exponential, Gamma, Lognormal, Pert, Triangular, Uniform
from gsmp.laws.base import Law, Simple, argument_values
from gsmp.laws.custom import as_law
from gsmp.model import Model, at
from gsmp.models.activities.plan import ESTIMATES, Activity
from gsmp.models.tables.messages import shown
from gsmp.parsing import parse_law

LAWS = ("fixed", "exponential", "triangular", "pert", "uniform", "lognormal", "gamma")
DEFAULT_SPREAD = 0.5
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
        return law.arguments[0] if isinstance(law, Simple) and law.family.kind == "fixed" else None


MILESTONE = Duration(Deterministic(0.0))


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
    known: dict[str, Law | Estimate | float] = {}
    for activity in activities:
        with at(activity.place):
            known[activity.id] = _known(activity, model)
    if spread is None and law not in ("fixed", "exponential"):
        spread = _default_spread(model, list(known.values()), law)
    durations = {}
    for activity in activities:
        given = known[activity.id]
        if isinstance(given, float):
            given = (given * (1 - (spread or 0)), given, given * (1 + (spread or 0)))
        with at(activity.place):
            if isinstance(given, Law):
                durations[activity.id] = _from_law(model, activity.id, given)
            else:
                durations[activity.id] = _from_estimate(model, activity.id, given, law or "pert")
    return durations


def _default_spread(model: Model, known: list[Law | Estimate | float], law: str | None) -> float:
    if not any(isinstance(given, float) and given for given in known):
        return 0.0
    if law is None and all(isinstance(given, float) for given in known):
        model.notes.append("every duration is fixed; give a law or a spread to make them vary")
    if law is None or any(isinstance(given, tuple) for given in known):
        return 0.0
    model.notes.append(f"no spread was given, so each duration is taken to vary by ±{DEFAULT_SPREAD:.0%}")
    return DEFAULT_SPREAD


def _known(activity: Activity, model: Model) -> Law | Estimate | float:
    duration, low, mode, high = (activity.attributes.get(name) for name in ("duration", *ESTIMATES))
    if low is None and high is None:
        single = mode if duration is None else duration
        if isinstance(single, str) and not _is_numeral(single):
            return parse_law(single, model)
        if isinstance(single, Law) or hasattr(single, "ppf"):
            return as_law(single)
        return _time("duration", single)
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
