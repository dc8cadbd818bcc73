"""What the engine and the checks know of a law."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NoReturn

from gsmp.errors import ModelError
from gsmp.expressions import Expr, Number, Table, Value, as_expr

AtPoint = Callable[[float, float, float, float], float]  # (x or u, a, b, c)
InArgument = Callable[[int, float, float, float, float], float]  # (argument number, x, a, b, c)


@dataclass(frozen=True, eq=False)
class Family:
    """The mathematics of a law with up to three arguments a, b, c; unused ones are passed as 0.0.

    The functions are kernels, unless `compiles` is false. They are called only with arguments that
    `accepts` has passed, and with any x.
    """

    name: str
    arguments: tuple[str, ...]
    kind: Literal["continuous", "discrete", "fixed"]
    rule: str  # what `accepts` asks for, in words: "rate > 0"
    accepts: Callable[[float, float, float], bool]
    sample: AtPoint  # a variate from one uniform in (0, 1): `quantile`, or something as smooth and faster
    quantile: AtPoint
    cdf: AtPoint
    survival: AtPoint
    density: AtPoint  # the mass, for a discrete law
    hazard: AtPoint
    slope: InArgument  # dX/d(argument) at a fixed uniform; 0 for a discrete law
    score: InArgument  # d log density / d(argument)
    cdf_slope: InArgument  # dF(x)/d(argument)
    weak_constant: Callable[[int, float, float, float], float]  # (argument number, a, b, c)
    weak_sample: Callable[[int, int, float, float, float, float, float], float]  # (k, ±1, u, v, a, b, c)
    has_weak: tuple[bool, ...]  # per argument: whether it has a weak derivative
    has_score: tuple[bool, ...]  # per argument: false if it moves the support or an atom
    whole: tuple[bool, ...]  # per argument: whether it must be a whole number, and so has no derivative
    scale: int | None = None  # the argument, if any, in which X is linear
    memoryless: bool = False
    compiles: bool = True
    # (argument number, a, b, c): whether `has_score` fails at these very values, because the argument is
    # at an end of its range and any move puts mass where there was none. Plain Python, for the checks.
    on_edge: Callable[[int, float, float, float], bool] | None = None


class Law:
    """The law of a clock or a draw. Its arguments may depend on parameters and state."""

    @property
    def _expressions(self) -> tuple[Expr, ...]:
        """Every expression that the law reads, those of its components too."""
        raise NotImplementedError

    def quantile(self, u: float) -> float:
        """The least x with `cdf(x) >= u`."""
        self._lacks("quantile")

    def cdf(self, x: float) -> float:
        """The probability of a value of at most `x`."""
        self._lacks("cdf")

    def density(self, x: float) -> float:
        """The density at `x`, or for a discrete law the mass."""
        self._lacks("density")

    def hazard(self, x: float) -> float:
        """`density(x)` over the probability of reaching `x`; 0 outside the support."""
        self._lacks("hazard")

    def sample_derivative(self, x: float) -> dict[str, float]:
        """How a sample at `x` moves with each argument, while its uniform stays fixed."""
        self._lacks("sample derivative")

    def score(self, x: float) -> dict[str, float]:
        """The derivative of `log(density(x))` in each argument."""
        self._lacks("score")

    def _survival(self, x: float) -> float:
        return 1.0 - self.cdf(x)

    def _lacks(self, what: str, why: str = "") -> NoReturn:
        raise ModelError(f"`{self}` has no {what}" + (why and f": {why}"))

    def _numbers(self, expressions: tuple[Expr, ...]) -> list[float]:
        for part in expressions:
            if not isinstance(part, Number):
                raise ModelError(f"`{self}` has no numbers until a model runs, as it depends on `{part}`")
        return [float(part.value) for part in expressions if isinstance(part, Number)]

    def _point(self, x: float) -> float:
        if not isinstance(x, numbers.Real) or math.isnan(x):
            raise ModelError(f"`{self}` is evaluated at one number, got {x!r}")
        return float(x)

    def _level(self, u: float) -> float:
        if not 0 <= self._point(u) <= 1:
            raise ModelError(f"a quantile of `{self}` needs a level from 0 to 1, got {u!r}")
        return float(u)


class Simple(Law):
    """A member of one family."""

    _family: Family
    _arguments: tuple[Expr, ...]

    def _define(self, family: Family, *arguments: Value) -> None:
        """Take the family and its arguments, and check them now if all are numbers."""
        self._family = family
        self._arguments = tuple(
            as_argument(value, f"{family.name}'s {name}")
            for name, value in zip(family.arguments, arguments, strict=True)
        )
        if all(isinstance(part, Number) for part in self._arguments) and not family.accepts(*self._values):
            raise ModelError(f"`{self}` needs {family.rule}")

    @property
    def _expressions(self) -> tuple[Expr, ...]:
        return self._arguments

    @property
    def _values(self) -> tuple[float, float, float]:
        a, b, c, *_ = *self._numbers(self._arguments), 0.0, 0.0, 0.0
        return a, b, c

    def __repr__(self) -> str:
        pairs = zip(self._family.arguments, self._arguments, strict=True)
        return f"{self._family.name}({', '.join(f'{name}={value}' for name, value in pairs)})"

    def quantile(self, u: float) -> float:
        return self._family.quantile(self._level(u), *self._values)

    def cdf(self, x: float) -> float:
        return self._family.cdf(self._point(x), *self._values)

    def density(self, x: float) -> float:
        self._needs_density("density")
        return self._family.density(self._point(x), *self._values)

    def hazard(self, x: float) -> float:
        self._needs_density("hazard")
        return self._family.hazard(self._point(x), *self._values)

    def sample_derivative(self, x: float) -> dict[str, float]:
        return self._by_argument(self._family.slope, x)

    def score(self, x: float) -> dict[str, float]:
        self._needs_density("score")
        return self._by_argument(self._family.score, x)

    def _survival(self, x: float) -> float:
        return self._family.survival(self._point(x), *self._values)

    def _needs_density(self, what: str) -> None:
        if self._family.kind == "fixed":
            self._lacks(what)

    def _by_argument(self, function: InArgument, x: float) -> dict[str, float]:
        x, values, family = self._point(x), self._values, self._family
        return {
            name: function(k, x, *values) for k, name in enumerate(family.arguments) if not family.whole[k]
        }


class Blend(Law):
    """One of several laws, picked at random by weights that sum to 1.

    With `_shared` (two laws only) the uniform U that picks is used again for the variate, as U / w for
    the first law and (1 - U) / (1 - w) for the second: representation 2 of Fu and Hu (1996).
    """

    _weights: tuple[Expr, ...]
    _laws: tuple[Law, ...]
    _shared: bool = False

    @property
    def _expressions(self) -> tuple[Expr, ...]:
        return self._weights + tuple(part for law in self._laws for part in law._expressions)

    def __repr__(self) -> str:
        shared = ", representation=2" if self._shared else ""
        return f"mixture({list(self._weights)}, {list(self._laws)}{shared})"


class Resample(Law):
    """One of a sorted list of numbers, each as likely as another."""

    _values: tuple[float, ...]

    @property
    def _expressions(self) -> tuple[Expr, ...]:
        return ()

    def __repr__(self) -> str:
        shown = [repr(value) for value in self._values[:20]]
        if len(self._values) > len(shown):
            shown[3:] = [f"... {len(self._values) - 4} more", repr(self._values[-1])]
        return f"empirical([{', '.join(shown)}])"


@dataclass(frozen=True, eq=False, repr=False)
class Switch(Law):
    """`laws[index]`: how the members of one family of events have laws of different kinds."""

    index: Expr
    laws: tuple[Law, ...]

    @property
    def _expressions(self) -> tuple[Expr, ...]:
        return (self.index, *(part for law in self.laws for part in law._expressions))

    def __repr__(self) -> str:
        return f"{list(self.laws)}[{self.index}]"


@dataclass(frozen=True, eq=False, repr=False)
class Pick(Law):
    """An index j in range(start, stop), with probability `table[j]`.

    Those entries must sum to 1 for all values of the parameters, so write one of them as the rest.
    """

    table: Table
    start: Expr
    stop: Expr

    @property
    def _expressions(self) -> tuple[Expr, ...]:
        return (self.table, self.start, self.stop)

    def __repr__(self) -> str:
        return f"pick({self.table}, {self.start}, {self.stop})"


def as_argument(value: Value, place: str) -> Expr:
    """`as_expr`, with an error that names the place."""
    try:
        return as_expr(value)
    except ModelError as error:
        raise ModelError(f"{place}: {error}") from None
