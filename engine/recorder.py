"""How an estimator watches a path: it writes its own lines into the step, for both loops at once."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gsmp.engine import registers as r
from gsmp.engine.source import Val
from gsmp.expressions import Expr, Op
from gsmp.laws.base import Family

if TYPE_CHECKING:
    from gsmp.engine.writer import Writer


@dataclass(frozen=True)
class Sample:
    """A variate in generated code: of a clock, or of a draw in an effect."""

    law: int  # its number in `Program.laws`
    family: Family
    x: str
    arguments: tuple[Val, ...]
    slot: str | None  # None for a draw
    share: Val | None = None  # the weight by which a mixture scaled its uniform

    @property
    def abc(self) -> str:
        """The arguments as a family's kernels take them."""
        return ", ".join([*(argument.code for argument in self.arguments), "0.0", "0.0", "0.0"][:3])


class Recorder:
    """Records nothing. Each hook is called while code is written, at the place where its lines go."""

    derivatives = False  # reals carry nodes
    pathwise = False  # samples and event times move with the parameters
    forcible = False  # random choices are numbered, and one can be given its value
    forks = False  # a second, forcible machine is needed
    driven = False  # another kernel steps the machine, and tidies the nodes
    per_cycle = False  # sums are closed at the end of each cycle
    forgets_nodes = False  # no node outlives a cycle, so the next looks at every integrand again
    verifies = True  # each regeneration is checked
    live = False  # recorded values go to the path's hook
    tallies = 0  # how many sums of its own it keeps, behind the handle V[BUFFERS]
    wants_options = False
    wants_cancels = False
    services: tuple[str, ...] = ()  # the kernels of a law that the operation SERVE offers
    weight = r.NOW  # the cell whose node stands for time in an integral

    def on_begin(self, w: Writer) -> None:
        """A replication starts, before its first clocks are set."""

    def on_time(self, w: Writer, time: Val) -> Val:
        """Time is about to move from F[NOW] to `time`, which may be given another node."""
        return time

    def on_sample(self, w: Writer, sample: Sample) -> None:
        """A variate has been drawn."""

    def on_motion(self, w: Writer, sample: Sample, node: str | None) -> str | None:
        """A pathwise sample got `node`: a draw's own, or for a clock without speed that of its ring."""
        return node

    def on_taking(self, w: Writer, taken: str, first: str, probabilities: str) -> None:
        """`taken` holds the option drawn, counted from `first`, and may be given another."""

    def on_luck(self, w: Writer, surprise: str) -> None:
        """A choice was made. `surprise` is 1 if it was the first option, else 0, less the chance of that."""

    def on_choice(self, w: Writer, probability: Val) -> None:
        """An option with this probability was taken: a branch, a mixture's law, or a pick."""

    def on_option(self, w: Writer, option: str, probability: Val, taken: str, shared: bool) -> None:
        """With `wants_options`: one option of the choice just made, taken or not."""

    def on_cancel(self, w: Writer, sample: Sample, age: str) -> None:
        """With `wants_cancels`: a clock is dropped, or outlives its replication."""

    def on_comparison(self, w: Writer, expr: Op, left: Val, right: Val) -> None:
        """Two reals, of which at least one has a node, are ordered."""

    def on_rounding(self, w: Writer, expr: Expr, value: Val, unit: Val) -> None:
        """`expr` jumps where a real is a multiple of `unit`: floor, //, %, or with a unit of 0 its truth."""

    def on_operation(self, w: Writer, name: str, operands: list[Val], result: str) -> str | None:
        """Reals of which at least one has a node give `result`. A node returned replaces the chain rule's."""
        return None

    def on_reward(self, w: Writer, value: Val) -> Val:
        """`value` is about to be added to a count or a total, or kept as a final value."""
        return value

    def on_cycle_end(self, w: Writer) -> None:
        """A cycle ends, before the clocks of the next are set."""

    def on_close(self, w: Writer) -> None:
        """Every column holds its value and node, and is about to be added to the sums."""


class Forcible(Recorder):
    """The machine that forks run on."""

    forcible = True
    driven = True
    verifies = False


class Live(Recorder):
    live = True
