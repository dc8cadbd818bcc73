"""Rare perturbation analysis (Brémaud 1993; Fu and Hu 1996, section 3.3): c (L[V2] - L[V1]).

V2 and V1 follow the positive and the negative part of a law's derivative, each of mass c. For uniform and
deterministic parts that derivative is atoms plus a piecewise constant density. The law is rewritten as
itself at θ0, plus c (θ - θ0) times V2's law, less as much of V1's, and weak derivatives fork on that choice.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from weakref import WeakKeyDictionary

from gsmp.checks.validity import Validity, Verdict
from gsmp.estimators.execution.study import Study
from gsmp.estimators.methods.method import Plan, Reading
from gsmp.estimators.methods.weak import WeakDerivative
from gsmp.estimators.statistics.measures import Batches
from gsmp.expressions import Constant, Draw, Expr, Parameter, as_expr, law_expressions, parameters_in
from gsmp.laws import Deterministic, Mixture, Uniform
from gsmp.laws.base import Blend, Law, Switch
from gsmp.laws.rebuilding import rebuild
from gsmp.model import Branch, Model
from gsmp.rewriting import with_operands, with_parts
from gsmp.statements import Block
from gsmp.static import differentiate, evaluate, is_static

Masses = dict[tuple[float, float], float]  # by interval; an atom's has equal ends
_ROUNDING = 1e-12
_REFUSALS: WeakKeyDictionary[Validity, dict[str, str]] = WeakKeyDictionary()


@dataclass(frozen=True)
class RPA(WeakDerivative):
    """Rare perturbation analysis: the weak derivative with the least constant, whatever the representation.

    It is for branches, and for laws made of uniform and deterministic parts whose atoms stay in place.
    """

    name = "rpa"
    conditions = "wd"
    rank = 0

    def verdict(self, validity: Validity, parameter: str, measure: str) -> Verdict:
        if validity not in _REFUSALS:
            _REFUSALS[validity] = _refusals(validity.structure.model)
        verdict = super().verdict(validity, parameter, measure)
        reason = _REFUSALS[validity].get(parameter)
        return Verdict("refused", reason) if reason else verdict

    def plans(self, study: Study, wrt: Sequence[str], of: Sequence[str]) -> list[Plan]:
        linear = _linearised(study.model, wrt)
        plans = super().plans(study if linear is None else Study(linear, study.run, study.seed), wrt, of)
        # The rewritten laws hide any corner that their arguments had.
        verdicts = {m: {name: self.verdict(study.validity(), name, m) for name in wrt} for m in of}
        doubts = {m: {name: v.reason for name, v in verdicts[m].items() if v.status != "valid"} for m in of}
        return [replace(plan, details=doubts) for plan in plans]

    def read(self, plan: Plan, batches: Sequence[Batches], measure: str) -> Reading:
        reading = super().read(plan, batches, measure)
        return replace(reading, doubts=reading.doubts | plan.details[measure])


def _with_laws(model: Model, change: Callable[[Law], Law]) -> Model:
    """A copy of `model` with `change(law)` for the law of each clock and draw."""

    def law(old: Law) -> Law:
        if isinstance(old, Switch):
            return Switch(expr(old.index), tuple(map(law, old.laws)))
        return change(old)

    def expr(old: Expr) -> Expr:
        return Draw(law(old.law)) if isinstance(old, Draw) else with_parts(old, expr)

    def block(old: Block) -> Block:
        return with_operands(old, lambda _, operand: expr(operand))

    twin = model.with_values()
    for name, event in model.events.items():
        branches = tuple(Branch(branch.p, block(branch.do)) for branch in event.branches)
        clock = event.clock and law(event.clock)
        twin.events[name] = replace(event, clock=clock, do=block(event.do), branches=branches)
    return twin


def _moving(law: Law) -> set[str]:
    return set().union(*map(parameters_in, law_expressions(law)))


def _parts(law: Law, weight: Expr | None = None) -> Iterator[tuple[Expr, Law]]:
    """The laws that a mixture ends in, each with its whole weight."""
    if isinstance(law, Blend):
        for share, part in zip(law.weights, law.laws, strict=True):
            yield from _parts(part, share if weight is None else weight * share)
    else:
        yield as_expr(1.0) if weight is None else weight, law


def _refusals(model: Model) -> dict[str, str]:
    reasons: dict[str, str] = {}

    def note(law: Law) -> Law:
        parts = [part for _, part in _parts(law)]
        for name in _moving(law) - reasons.keys():
            if any(isinstance(part, Deterministic) and name in _moving(part) for part in parts):
                why = "an atom that moves changes the law by more than any multiple of the step; try spa"
            elif not all(isinstance(part, Uniform | Deterministic) for part in parts):
                why = "only laws made of uniform and deterministic parts are covered; try wd"
            elif not all(map(is_static, law_expressions(law))):
                why = "only laws whose arguments are parameters and constants are covered; try wd"
            else:
                continue
            reasons[name] = f"{name!r} moves `{law}`, and {why}"
        return law

    _with_laws(model, note)
    return reasons


def _derivative(law: Law, model: Model, name: str) -> Masses:
    """The derivative of `law` in one parameter, as signed masses on disjoint intervals and at points."""

    def moved(expr: Expr) -> tuple[float, float]:
        value, gradient = differentiate(expr, model)
        return float(value), gradient.get(name, 0.0)

    terms: dict[tuple[float, float], list[float]] = defaultdict(list)
    densities: list[tuple[float, float, float]] = []
    for weight, part in _parts(law):
        w, dw = moved(weight)
        (low, d_low), (high, d_high) = moved(law_expressions(part)[0]), moved(law_expressions(part)[-1])
        if isinstance(part, Deterministic):
            terms[low, low].append(dw)
            continue
        height = w / (high - low)
        terms[low, low].append(-height * d_low)
        terms[high, high].append(height * d_high)
        densities += [(low, high, slope / (high - low)) for slope in (dw, height * d_low, -height * d_high)]
    for a, b in pairwise(sorted({end for low, high, _ in densities for end in (low, high)})):
        terms[a, b] = [slope * (b - a) for low, high, slope in densities if low <= a and b <= high]
    return {
        ends: math.fsum(masses)
        for ends, masses in terms.items()
        if all(map(math.isfinite, masses)) and abs(math.fsum(masses)) > _ROUNDING * sum(map(abs, masses))
    }


def _linearised(model: Model, wrt: Sequence[str]) -> Model | None:
    """A model with the same laws and the same first derivatives; None if `wrt` moves no law."""
    constants: dict[str, float] = {}
    taken = {*model.parameters, *model.constants, *model.initial, *model.tables}

    def constant(value: float) -> Expr:  # named, so that other values need no new compiling
        name = f"rpa {len(constants)}"
        while name in taken:
            name += "'"
        constants[name] = float(value)
        return Constant(name)

    def normalised(masses: Masses) -> Law:
        laws = [Uniform(constant(a), constant(b)) if a < b else Deterministic(constant(a)) for a, b in masses]
        total = math.fsum(masses.values())
        return Mixture([constant(mass / total) for mass in masses.values()], laws) if laws[1:] else laws[0]

    def linear(law: Law) -> Law:
        names = [name for name in wrt if name in _moving(law)]
        if not names:
            return law
        weights, laws = [as_expr(1.0)], [rebuild(law, lambda expr: constant(evaluate(expr, model)))]
        for name in names:
            masses = _derivative(law, model, name)
            sides = [{ends: mass for ends, mass in masses.items() if mass * sign > 0} for sign in (1, -1)]
            if all(sides):
                step = Parameter(name) - constant(model.parameters[name])
                weights += [constant(sign * math.fsum(sides[0].values())) * step for sign in (1, -1)]
                laws += map(normalised, sides)
        return Mixture(weights, laws) if laws[1:] else laws[0]

    twin = _with_laws(model, linear)
    twin.constants |= constants
    return twin if constants else None
