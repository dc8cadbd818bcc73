"""A variate with its law, as estimators see it, and the codes that clocks keep for their laws."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from gsmp.engine.lowering.primitives import Compound, Opaque
from gsmp.engine.memory.path import CONTINUOUS, EXTERNAL, HAS_SPEED, IN_MIXTURE, MEMORYLESS, TRAIT_BITS
from gsmp.engine.memory.tangents import ZERO, Dual, Tangent, is_zero
from gsmp.engine.step.motion import Motion
from gsmp.events import Event
from gsmp.expressions import Draw, walk
from gsmp.law import Law
from gsmp.laws import numerics
from gsmp.laws.base import Blend, Family, Simple, Switch, padded
from gsmp.laws.deterministic import DETERMINISTIC
from gsmp.structure import Structure, expressions_of


@dataclass(frozen=True)
class LawKind:
    """All that the step must know of a law once it is sampled. Events that agree on it share code."""

    given: Family
    moving: tuple[bool, ...]  # which arguments can have a derivative
    traits: int
    shares_uniform: bool = False

    @cached_property
    def family(self) -> Family:
        """The family as lowered code can call it."""
        if self.given.compiles:
            return self.given
        members = {field.name: getattr(self.given, field.name) for field in fields(self.given)}
        return replace(self.given, **{name: Opaque(f) for name, f in members.items() if callable(f)})  # type: ignore[arg-type]


_TRIGGERED = LawKind(DETERMINISTIC, (False,), EXTERNAL)


class Laws:
    """The kinds of law in a model. Each has a code: its number, followed by the bits of its traits."""

    def __init__(self, structure: Structure) -> None:
        self.motion = Motion(structure, is_pathwise=True)
        events = structure.model.events.values()
        self.of_clock = {
            e.name: list(self._kinds(e.clock, e, True)) if e.clock else [_TRIGGERED] for e in events
        }
        self.clocks = list(dict.fromkeys(kind for kinds in self.of_clock.values() for kind in kinds))
        draws = [
            (part, e)
            for e in events
            for expr in expressions_of(e)
            for part in walk(expr)
            if isinstance(part, Draw)
        ]
        drawn = [kind for draw, event in draws for kind in self._kinds(draw.law, event, False)]
        self.codes = {
            kind: number << TRAIT_BITS | kind.traits
            for number, kind in enumerate(dict.fromkeys(self.clocks + drawn), 1)
        }

    def kind(self, law: Law, event: Event, is_clock: bool, in_mixture: bool, shares_uniform: bool) -> LawKind:
        """Of a law that is no mixture or switch. A pick or a resampled value counts as fixed."""
        traits = HAS_SPEED if is_clock and event.speed is not None else 0
        if not isinstance(law, Simple):
            return LawKind(DETERMINISTIC, (False,), traits)
        is_continuous = law.family.kind == "continuous"
        traits |= MEMORYLESS * law.family.memoryless | IN_MIXTURE * in_mixture | CONTINUOUS * is_continuous
        moving = tuple(self.motion.moves(argument, event.name) for argument in law.arguments)
        return LawKind(law.family, moving, traits, shares_uniform)

    def _kinds(
        self, law: Law, event: Event, is_clock: bool, inside: bool = False, shared: bool = False
    ) -> Iterator[LawKind]:
        if isinstance(law, Blend):
            for part in law.laws:
                yield from self._kinds(part, event, is_clock, True, law.shared)
        elif isinstance(law, Switch):
            for part in law.laws:
                yield from self._kinds(part, event, is_clock, inside)
        else:
            yield self.kind(law, event, is_clock, inside, shared)


class Sample(Compound):
    """The delay of a clock, or a draw in an effect. Its law has the distribution F and the density f."""

    value: float

    def score(self) -> Tangent:
        """d log f(value) / dθ."""
        raise NotImplementedError

    def survival_score(self, age: float) -> Tangent:
        """d log(1 - F(age)) / dθ: the score of a clock that is known only to have outlasted `age`."""
        raise NotImplementedError

    def derivative(self) -> Tangent:
        """dX/dθ = -(dF(X)/dθ) / f(X): how the variate moves while its uniform stays fixed."""
        raise NotImplementedError


class Variate(Sample):
    """`slot` is None for a draw. `share` is the weight by which a mixture scaled the uniform, if it did."""

    def __init__(
        self,
        kind: LawKind,
        law: int,
        value: float,
        arguments: Sequence[Dual],
        slot: int | None,
        share: Dual | None,
    ) -> None:
        self.kind, self.family, self.law = kind, kind.family, law
        self.value, self.arguments, self.slot, self.share = value, arguments, slot, share

    @property
    def abc(self) -> tuple[Any, ...]:
        """The arguments as a family's kernels take them."""
        return padded([argument.value for argument in self.arguments])

    @property
    def is_triggered(self) -> bool:
        """Whether this is the clock of an external event, which has no sample."""
        return bool(self.kind.traits & EXTERNAL)

    def at(self, value: float) -> Variate:
        return Variate(self.kind, self.law, value, self.arguments, self.slot, self.share)

    def moving(self) -> list[tuple[int, Tangent]]:
        """The number and the tangent of each argument that has one."""
        pairs = [(k, argument.tangent) for k, argument in enumerate(self.arguments)]
        return [(k, tangent) for k, tangent in pairs if not (is_zero(tangent) or self.family.whole[k])]

    def score(self) -> Tangent:
        total = ZERO
        for k, tangent in self.moving():
            if self.family.has_score[k]:
                total += tangent * self.family.score(k, self.value, *self.abc)
        return total

    def survival_score(self, age: float, with_support: bool = False) -> Tangent:
        """`with_support` counts in the arguments that have no score because they move the support."""
        if self.family.kind != "continuous":  # whether it would have rung at that very age is not known
            return self.score()
        total, survival = ZERO, max(self.family.survival(age, *self.abc), numerics.TINY)
        for k, tangent in self.moving():
            if with_support or self.family.has_score[k]:
                total += tangent * (-self.family.cdf_slope(k, age, *self.abc) / survival)
        return total

    def derivative(self, with_share: bool = True) -> Tangent:
        family, x = self.family, self.value
        if family.kind != "continuous":
            return self.arguments[0].tangent if family.kind == "fixed" else ZERO
        total = ZERO
        for k, tangent in self.moving():
            total += tangent * family.slope(k, x, *self.abc)
        if with_share and self.share is not None:  # F(X) = U / share
            scaled_density = self.share.value * family.density(x, *self.abc)
            total += self.share.tangent * -numerics.divide(family.cdf(x, *self.abc), scaled_density)
        return total
