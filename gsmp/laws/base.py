"""What the engine and the checks know of a law."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from gsmp.expressions import Expr, Table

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


class Law:
    """The law of a clock or a draw. Its arguments may depend on parameters and state."""

    @property
    def _expressions(self) -> tuple[Expr, ...]:
        """Every expression that the law reads, those of its components too."""
        raise NotImplementedError


class Simple(Law):
    """A member of one family."""

    _family: Family
    _arguments: tuple[Expr, ...]

    @property
    def _expressions(self) -> tuple[Expr, ...]:
        return self._arguments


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


class Resample(Law):
    """One of a sorted list of numbers, each as likely as another."""

    _values: tuple[float, ...]

    @property
    def _expressions(self) -> tuple[Expr, ...]:
        return ()


@dataclass(frozen=True, eq=False)
class Switch(Law):
    """`laws[index]`: how the members of one family of events have laws of different kinds."""

    index: Expr
    laws: tuple[Law, ...]

    @property
    def _expressions(self) -> tuple[Expr, ...]:
        return (self.index, *(part for law in self.laws for part in law._expressions))


@dataclass(frozen=True, eq=False)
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
