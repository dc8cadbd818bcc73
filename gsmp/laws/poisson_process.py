"""A clock that follows a changing rate."""

from __future__ import annotations

from gsmp.errors import ModelError
from gsmp.expressions import Callback, Expr, Now, Number, Op, Value, Variable, law_expressions, walk
from gsmp.laws.base import Law, Switch, as_argument, components
from gsmp.laws.exponential import Exponential


class PoissonProcess(Law):
    """A clock that rings at `rate`, which it follows as a schedule or the state changes. At 0 it waits."""

    def __init__(self, rate: Value) -> None:
        self.rate = as_argument(rate, "poisson_process's rate")
        if isinstance(self.rate, Number) and not 0 <= self.rate.value < float("inf"):
            raise ModelError(f"`{self}` needs a rate that is finite and at least 0")

    def __repr__(self) -> str:
        return f"poisson_process(rate={self.rate})"


@law_expressions.register
def _law_expressions(law: PoissonProcess) -> tuple[Expr, ...]:
    return (law.rate,)


def clock_and_speed(law: Law) -> tuple[Law, Expr | None]:
    """A Poisson process is a unit exponential that is run down at its rate. Other laws have no speed."""
    if isinstance(law, PoissonProcess):
        return Exponential(rate=1.0), law.rate
    processes = [isinstance(part, PoissonProcess) for part in components(law)]
    if not (isinstance(law, Switch) and any(processes)):
        return law, None
    if not all(processes) and any(isinstance(part, Variable | Now | Callback) for part in walk(law.index)):
        raise ModelError(
            f"`{law}` chooses by the state between poisson_process and another law; make them two events"
        )
    clocks, speeds = zip(*map(clock_and_speed, law.laws), strict=True)
    speed = chosen(law.index, [Number(1.0) if each is None else each for each in speeds])
    return Switch(law.index, clocks), speed


def chosen(index: Expr, options: list[Expr], first: int = 0) -> Expr:
    """`options[index]`, where a table cannot serve because the options read state."""
    if len({option.key for option in options}) == 1:
        return options[0]
    half = len(options) // 2
    below, above = chosen(index, options[:half], first), chosen(index, options[half:], first + half)
    return Op("if", (index < first + half, below, above))
