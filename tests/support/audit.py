"""Holds every valid gradient of a model against left and right differences of its plain value.

The differences use common random numbers. A gradient that disagrees with either is tried again, on a longer
run with new numbers and with two steps. A difference's own bias shrinks with its step; a fault's does not.
"""

import math
from dataclasses import dataclass, field, replace

import gsmp

_STEP, _SHORT_STEP = 0.03, 0.0075  # as shares of the parameter
_PLAIN_RUN, _LONGER_RUN = 16, 16  # times the model's own run


@dataclass
class Audit:
    gradients: int = 0
    valid: int = 0
    wrong: list[str] = field(default_factory=list)


def audit(model, method, seed):
    found, result = Audit(), _estimate(model, method, 1, seed)
    for name in model.parameters:
        slopes = {measure: estimate.gradient[name] for measure, estimate in result.items()}
        valid = {measure: slope for measure, slope in slopes.items() if slope.status == "valid"}
        found.gradients += len(slopes)
        found.valid += len(valid)
        sides = _differences(model, name, _STEP, _PLAIN_RUN, seed) if valid else {}
        for measure, slope in valid.items():
            is_suspect = any(_is_apart(slope, side[measure], 3.5) for side in sides.values())
            if is_suspect and (fault := _confirmed(model, slope.method, measure, name, seed + 1)):
                found.wrong.append(fault)
    return found


def _confirmed(model, method, measure, name, seed):
    """What is wrong with a gradient, if a longer run bears that out."""
    method = method if method.isalpha() else "auto"  # a sum of several methods' parts
    slope = _estimate(model, method, _LONGER_RUN, seed, wrt=name)[measure].gradient[name]
    long, short = (
        _differences(model, name, step, _PLAIN_RUN * _LONGER_RUN, seed) for step in (_STEP, _SHORT_STEP)
    )
    for side in short if slope.status == "valid" else ():
        far, near = long[side][measure], short[side][measure]
        if _is_apart(slope, near, 4.5) and abs(slope.value - near.value) > 0.6 * abs(slope.value - far.value):
            return (
                f"d {measure} / d {name} by {slope.method} is {slope.value:.4g} ± {slope.stderr:.2g}, "
                f"but the {side} difference is {near.value:.4g} ± {near.stderr:.2g}"
            )
    return ""


def _is_apart(slope, difference, errors):
    allowed = errors * math.hypot(slope.stderr, difference.stderr) + 0.02 * abs(slope.value) + 1e-3
    return not abs(slope.value - difference.value) <= allowed


def _differences(model, name, share, times, seed):
    """For each side, the difference quotient of every measure."""
    value = model.parameters[name]
    method = gsmp.FiniteDifference(step=share * value, central=False)
    found = {}
    for side, start in (("left", value - share * value), ("right", value)):
        result = _estimate(model.with_values({name: start}), method, times, seed, wrt=name)
        found[side] = {measure: estimate.gradient[name] for measure, estimate in result.items()}
    return found


def _estimate(model, method, times, seed, wrt=None):
    size = "cycles" if isinstance(model.run, gsmp.Regenerative) else "replications"
    run = replace(model.run, **{size: times * getattr(model.run, size)})
    return gsmp.estimate(model, run, method=method, wrt=wrt, seed=seed, engine="compiled")
