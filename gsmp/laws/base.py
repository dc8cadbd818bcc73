"""What the engine and the checks know of a law."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

from gsmp.errors import ModelError, at
from gsmp.expressions import Expr, Number, Op, Table, Value, as_expr, law_expressions, printed
from gsmp.law import Law
from gsmp.printing import CHOICE, OR

AtPoint = Callable[..., float]  # (x or u, a, b, c)
InArgument = Callable[..., float]  # (argument number, x, a, b, c)
MOST_ARGUMENTS = 7  # three, a shift and a factor, and two bounds
# Set while a SimPy program runs. It builds a law for each draw, so that must be quick; the draw checks it.
checks_later = ContextVar("checks_later", default=False)


@dataclass(frozen=True, eq=False)
class Family:
    """A parametric family of laws, with up to three arguments a, b, c; unused ones are passed as 0.0.

    One that is made from a `base` family may have further arguments, which follow those three.
    The functions are kernels or lowered code, unless `compiles` is false. They are called only with
    arguments that `accepts` has passed, and with any x.
    """

    name: str
    arguments: tuple[str, ...]
    kind: Literal["continuous", "discrete", "fixed"]
    rule: str  # what `accepts` asks for, in words: "rate > 0"
    accepts: Callable[..., bool]
    sample: AtPoint  # a variate from one uniform in (0, 1): `quantile`, or something as smooth and faster
    quantile: AtPoint
    cdf: AtPoint
    survival: AtPoint
    density: AtPoint  # the mass, for a discrete law
    hazard: AtPoint
    slope: InArgument  # dX/d(argument) at a fixed uniform; 0 for a discrete law
    score: InArgument  # d log density / d(argument)
    cdf_slope: InArgument  # dF(x)/d(argument)
    weak_constant: Callable[..., float]  # (argument number, a, b, c)
    weak_sample: Callable[..., float]  # (k, ±1, u, v, a, b, c)
    has_weak: tuple[bool, ...]  # per argument: whether it has a weak derivative
    has_score: tuple[bool, ...]  # per argument: false if it moves the support or an atom
    whole: tuple[bool, ...]  # per argument: whether it must be a whole number, and so has no derivative
    scale: int | None = None  # the argument, if any, in which X is linear
    memoryless: bool = False
    compiles: bool = True
    # (argument number, a, b, c): whether `has_score` fails at these very values, because the argument is
    # at an end of its range and any move puts mass where there was none. Plain Python, for the checks.
    on_edge: Callable[..., bool] | None = None
    base: Family | None = None
    least_tail: float = 1e-290  # below this `survival` has too few digits to condition on


class Simple(Law):
    """A law from one parametric family."""

    family: Family
    given: tuple[Any, ...]  # only under `checks_later`: the arguments, until their trees are asked for

    @cached_property
    def arguments(self) -> tuple[Expr, ...]:
        return tuple(map(as_expr, vars(self).pop("given", ())))

    def _define(self, family: Family, *arguments: Value) -> None:
        """Take the family and its arguments, and check them now if all are numbers."""
        self.family = family
        if checks_later.get():
            self.given = arguments
            return
        self.arguments = tuple(
            as_argument(value, f"{family.name}'s {name}")
            for name, value in zip(family.arguments, arguments, strict=True)
        )
        if all(isinstance(part, Number) for part in self.arguments) and not family.accepts(
            *argument_values(self)
        ):
            raise ModelError(f"`{self}` needs {family.rule}")

    def __repr__(self) -> str:
        pairs = zip(self.family.arguments, self.arguments, strict=True)
        return f"{self.family.name}({', '.join(f'{name}={value}' for name, value in pairs)})"

    def quantile(self, u: float) -> float:
        return self.family.quantile(self._level(u), *argument_values(self))

    def cdf(self, x: float) -> float:
        return self.family.cdf(self._point(x), *argument_values(self))

    def density(self, x: float) -> float:
        self._needs_density("density")
        return self.family.density(self._point(x), *argument_values(self))

    def hazard(self, x: float) -> float:
        self._needs_density("hazard")
        return self.family.hazard(self._point(x), *argument_values(self))

    def sample_derivative(self, x: float) -> dict[str, float]:
        return self._by_argument(self.family.slope, x)

    def score(self, x: float) -> dict[str, float]:
        self._needs_density("score")
        return self._by_argument(self.family.score, x)

    def _needs_density(self, what: str) -> None:
        if self.family.kind == "fixed":
            self._lacks(what)

    def _by_argument(self, function: InArgument, x: float) -> dict[str, float]:
        x, values, family = self._point(x), argument_values(self), self.family
        return {
            name: function(k, x, *values) for k, name in enumerate(family.arguments) if not family.whole[k]
        }


class Blend(Law):
    """One of several laws, picked at random by weights that sum to 1.

    With `shared` (two laws only) the uniform U that picks is used again for the variate, as U / w for
    the first law and (1 - U) / (1 - w) for the second: representation 2 of Fu and Hu (1996).
    """

    weights: tuple[Expr, ...]
    laws: tuple[Law, ...]
    shared: bool

    def __repr__(self) -> str:
        shared = ", representation=2" if self.shared else ""
        return f"mixture({list(self.weights)}, {list(self.laws)}{shared})"


class Resample(Law):
    """One of a sorted list of numbers, each as likely as another."""

    values: tuple[float, ...]

    def __repr__(self) -> str:
        shown = [repr(value) for value in self.values[:20]]
        if len(self.values) > len(shown):
            shown[3:] = [f"... {len(self.values) - 4} more", repr(self.values[-1])]
        return f"empirical([{', '.join(shown)}])"


@dataclass(frozen=True, eq=False, repr=False)
class Switch(Law):
    """`laws[index]`: how the members of one family of events have laws of different kinds."""

    index: Expr
    laws: tuple[Law, ...]
    precedence: ClassVar[int] = CHOICE

    def __repr__(self) -> str:
        match self.index, self.laws:
            case Op("not", (test,)), (then, otherwise):
                first = f"({then})" if getattr(then, "precedence", OR) < OR else then
                return f"{first} if {printed(test).within(OR)} else {otherwise}"
        return f"{list(self.laws)}[{self.index}]"


@dataclass(frozen=True, eq=False, repr=False)
class Pick(Law):
    """An index j in range(start, stop), with probability `table[j]`.

    Those entries must sum to 1 for all values of the parameters, so write one of them as the rest.
    """

    table: Table
    start: Expr
    stop: Expr

    def __repr__(self) -> str:
        return f"pick({self.table}[{self.start}:{self.stop}])"


@law_expressions.register
def _law_expressions(law: Law) -> tuple[Expr, ...]:
    match law:
        case Simple():
            return law.arguments
        case Blend():
            return (*law.weights, *(part for each in law.laws for part in law_expressions(each)))
        case Switch():
            return (law.index, *(part for each in law.laws for part in law_expressions(each)))
        case Pick():
            return (law.table, law.start, law.stop)
        case Resample():
            return ()
    raise TypeError(f"{type(law).__name__} is no known kind of law")


def components(law: Law) -> Iterator[Law]:
    """The laws at the leaves of a mixture or a switch, or else the law itself."""
    if isinstance(law, Blend | Switch):
        for part in law.laws:
            yield from components(part)
    else:
        yield law


def as_numbers(law: Law, expressions: tuple[Expr, ...]) -> list[float]:
    """Some of the expressions of `law`, which must all be plain numbers."""
    for part in expressions:
        if not isinstance(part, Number):
            raise ModelError(f"`{law}` has no numbers until a model runs, as it depends on `{part}`")
    return [float(part.value) for part in expressions if isinstance(part, Number)]


def padded(values: Iterable[Any]) -> tuple[Any, ...]:
    """A law's arguments as the functions of its `Family` take them: at least three."""
    given = tuple(values)
    return given + (0.0,) * (3 - len(given))


def argument_values(law: Simple) -> tuple[float, ...]:
    return padded(as_numbers(law, law.arguments))


def as_argument(value: Value, place: str) -> Expr:
    """`as_expr`, with an error that names the place."""
    with at(place):
        return as_expr(value)
