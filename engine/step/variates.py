"""Drawing variates, and making random choices."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Annotated

from gsmp.engine.lowering.primitives import Opaque, is_compiled
from gsmp.engine.memory.path import Path
from gsmp.engine.memory.records import Array, Record, part
from gsmp.engine.memory.statics import Statics
from gsmp.engine.memory.tangents import ZERO, Dual, is_zero, settled
from gsmp.engine.step.context import Context
from gsmp.engine.step.expressions import Evaluator
from gsmp.engine.step.hooks import Choice, dispatch
from gsmp.engine.step.randomness import uniform
from gsmp.engine.step.samples import Variate
from gsmp.errors import ModelError
from gsmp.events import Event
from gsmp.expressions import Draw, Expr, Item, Table
from gsmp.kernels import lowered
from gsmp.law import Law
from gsmp.laws import numerics
from gsmp.laws.base import Blend, Pick, Resample, Simple, Switch, padded
from gsmp.laws.derived import layers
from gsmp.static import is_static
from gsmp.structure import PROBABILITY_SLACK, argument_fault

_ALMOST_ONE = 0.9999999999999999
_BLOCK = 32


class Block(Record):
    """Variates of one clock that were drawn ahead, from number `first` on."""

    stream: int
    first: int
    variates: Annotated[Array[float], _BLOCK]


class _Listed(Choice):
    def __init__(self, probabilities: Sequence[Dual], taken: int) -> None:
        self.probabilities, self.options = probabilities, list(range(len(probabilities)))
        self.first, self.taken = 0, taken
        self.moves = not all(is_zero(probability.tangent) for probability in probabilities)

    def probability(self, option: int) -> Dual:
        return self.probabilities[option]

    def with_taken(self, use: Callable[[Dual], None]) -> None:
        dispatch(self.taken, list(self.options), lambda option: use(self.probabilities[option]))


class _Tabled(Choice):
    def __init__(self, place: Evaluator, table: Table, options: range, first: int, taken: int) -> None:
        self.place, self.table, self.options, self.first, self.taken = place, table, options, first, taken
        self.moves = place.moves(table)

    def probability(self, option: int) -> Dual:
        entry = self.place.table_entry(self.table, option)
        return entry if self.place.is_real(self.table) else Dual(float(entry.value))


class Sampler(Evaluator):
    """Evaluates inside an event, whose clock is in `slot`, and draws from laws there."""

    sets_clock = False

    def __init__(self, context: Context, event: Event, member: int, slot: int) -> None:
        super().__init__(context, event.title, member, event.size)
        self.event, self.event_name, self.slot = event, event.name, slot

    def stream(self) -> int:
        return self.path.key + self.context.work.streams[self.slot]

    def uniform(self, depth: int) -> float:
        """A new uniform. `depth` counts the mixtures around the law that needs it."""
        raise NotImplementedError

    def keep(self, sample: Variate) -> Dual:
        """What is to become of a variate."""
        raise NotImplementedError

    def variate(self, sample: Variate, is_steady: bool, depth: int) -> float:
        """A variate from the law of `sample`. If `is_steady`, this place never has another."""
        return sample.family.sample(self.uniform(depth), *sample.abc)

    def sample(self, law: Law, depth: int = 0, is_steady: bool = True) -> Dual:
        if isinstance(law, Switch):
            index = self.position(law.index, len(law.laws), law.index)
            is_steady = is_steady and is_static(law.index, member=True)
            return dispatch(index, range(len(law.laws)), lambda k: self.sample(law.laws[k], depth, is_steady))
        if isinstance(law, Blend):
            return self._mixture(law, depth)
        return self._plain(law, depth, is_steady, None, 0.0)

    def choose(self, written: Sequence[Expr | None], u: float, what: str) -> _Listed:
        """Take one of several options by inversion. An option without a probability takes the rest."""
        given = {k: self.real(p) for k, p in enumerate(written) if p is not None}
        total = sum(list(given.values())[1:], next(iter(given.values()), Dual(0.0)))
        total = Dual(total.value, settled(total.tangent))
        for p in given.values():
            if not p.value >= -PROBABILITY_SLACK:
                raise self.fault(f"{what} must not be negative, got {{}}", p.value)
        if len(given) < len(written):
            if not total.value <= 1 + PROBABILITY_SLACK:
                raise self.fault(f"{what} sum to {{}}, more than 1", total.value)
            rest = Dual(max(0.0, 1.0 - total.value), -total.tangent)
            options, level = [given.get(k, rest) for k in range(len(written))], u * max(1.0, total.value)
        else:  # normalised, so raising one probability alone lowers the others
            if not 1 - PROBABILITY_SLACK <= total.value <= 1 + PROBABILITY_SLACK:
                raise self.fault(f"{what} sum to {{}}, not 1", total.value)
            options = [Dual(p.value, p.tangent - total.tangent * p.value) for p in given.values()]
            level = u * total.value
        taken = 0
        for k, option in enumerate(options):  # an option of probability 0 is never taken, even by rounding
            if level >= 0.0 and option.value > 0.0:
                taken = k
            level -= option.value
        choice = _Listed(options, taken)
        self._settle(choice)
        return choice

    def _settle(self, choice: Choice) -> None:
        if self.hooks.is_forcible and _is_forced(self.path):
            taken = int(self.path.forced_value)
        else:
            taken = choice.taken
        choice.taken = taken
        choice.taken = self.hooks.option(choice)
        self.hooks.on_choice(choice)

    def _mixture(self, law: Blend, depth: int) -> Dual:
        if law.shared and not all([isinstance(each, Simple | Resample) for each in law.laws]):  # noqa: C419
            raise ModelError(f"{self.place(0)}: representation 2 needs two plain laws, not mixtures")
        u = self.uniform(depth)
        choice = self.choose(law.weights, u, "a mixture's weights")
        if not law.shared:
            return dispatch(
                choice.taken, range(len(law.laws)), lambda k: self.sample(law.laws[k], depth + 1, False)
            )
        shares = choice.probabilities
        return dispatch(
            choice.taken,
            (0, 1),
            lambda k: self._shared(law.laws[k], depth + 1, shares[k], 1.0 - u if k else u),
        )

    def _shared(self, law: Law, depth: int, share: Dual, u: float) -> Dual:
        """A variate from the uniform that picked its law, scaled up."""
        path, u = self.path, numerics.divide(u, share.value)
        if self.hooks.is_forcible and path.choices == path.forced_choice:
            fresh = self.uniform(depth)
            u = 1.0 if path.forces_edge else fresh
        return self._plain(law, depth, False, share, min(u, _ALMOST_ONE))

    def _plain(
        self, law: Law, depth: int, is_steady: bool, share: Dual | None, shared_uniform: float
    ) -> Dual:
        laws, slot = self.context.laws, self.slot if self.sets_clock else None
        kind = laws.kind(law, self.event, slot is not None, depth > 0, share is not None)
        if not isinstance(law, Simple):
            x = self._listed_value(law, self.uniform(depth) if share is None else shared_uniform)
            return self.keep(Variate(kind, laws.codes[kind], x, [Dual(x)], slot, None))
        arguments = [self.real(argument) for argument in law.arguments]
        sample = Variate(kind, laws.codes[kind], 0.0, arguments, slot, share)
        is_accepted = self.context.statics.ask(Statics.accepts, law, self.members)
        for layer in () if is_accepted else layers(law):
            self._check(layer, padded(sample.abc[: len(layer.arguments)]))
        if sample.family.kind == "fixed":
            return self.keep(sample.at(arguments[0].value))
        if share is None:
            x = self.variate(sample, is_steady and is_accepted, depth)
        else:
            x = sample.family.quantile(shared_uniform, *sample.abc)
        if self.hooks.is_forcible and _is_forced(self.path):
            x = self.path.forced_value
        self.hooks.on_sample(sample.at(x))
        return self.keep(sample.at(self.hooks.variate(sample.at(x))))

    def _check(self, law: Simple, values: tuple[float, ...]) -> None:
        accepts = law.family.accepts if law.family.compiles else Opaque(law.family.accepts)
        first = len(values) - 3  # a fault has room for three numbers
        if not accepts(*values):
            raise self.fault(lambda details, state: argument_fault(law, details, first), *values[first:])

    def _listed_value(self, law: Law, u: float) -> float:
        if isinstance(law, Resample):
            stored = self.context.statics.ask(Statics.numbers, law.values)
            return part(self.context.work.values, stored.at, stored.size, ("static", law), float)[
                int(u * stored.size)
            ]
        assert isinstance(law, Pick)
        start, stop, size = self.integer(law.start), self.integer(law.stop), len(law.table.entries)
        if not 0 <= start < stop <= size:
            cause = f"`{Item(law.table, law.start)}`: no range from {{}} to {{}} in {size} items"
            raise self.fault(cause, float(start), float(stop))
        choice, taken = _Tabled(self, law.table, range(start, stop), start, start), start
        for option in choice.options:
            probability = choice.probability(option).value
            if probability > 0.0:
                taken = option
            u -= probability
            if u < 0.0:
                break
        if not u < PROBABILITY_SLACK:
            raise self.fault(f"the probabilities in `{law.table}` sum to less than 1")
        choice.taken = taken
        self._settle(choice)
        return float(choice.taken)

    def drawn_ahead(self, sample: Variate, number: int) -> float:
        """Once a clock has drawn often on one key, its variates are drawn in blocks, as vectors."""
        stream, draw = self.stream(), sample.family.sample
        if not (is_compiled() and number >= _BLOCK):
            return draw(uniform(stream, number, 0), *sample.abc)
        slots = self.context.layout.slots
        at = self.context.statics.ask(Statics.scratch, _BLOCK * slots)
        block = part(self.context.work.values, at, slots, ("ahead", "variates"), Block)[self.slot]
        first = number & -_BLOCK
        if block.stream != stream or block.first != first:
            block.stream, block.first = stream, first
            for k in range(_BLOCK):
                block.variates[k] = draw(uniform(stream, first + k, 0), *sample.abc)
        return block.variates[number - first]


class Drawing(Sampler):
    """Evaluates expressions that hold draws."""

    def keep(self, sample: Variate) -> Dual:
        return Dual(sample.value, self.hooks.draw_tangent(sample) if self.has_tangents else ZERO)

    def value(self, expr: Expr) -> Dual:
        if not isinstance(expr, Draw):
            return super().value(expr)
        drawn = self.sample(expr.law)
        if not self.is_real(expr):
            return Dual(int(drawn.value))
        return drawn if self.moves(expr) else Dual(drawn.value)


@lowered
def _is_forced(path: Path) -> bool:
    """Count a sample or a choice, and say whether it is the one that a fork has fixed."""
    path.choices += 1
    return path.choices == path.forced_choice
