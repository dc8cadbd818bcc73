"""How an estimator observes a path: the step calls these hooks, and they are lowered with it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, Protocol, TypeVar

from gsmp.engine.lowering.primitives import Compound, Fault
from gsmp.engine.memory.nodes import Nodes
from gsmp.engine.memory.path import Clock, Path
from gsmp.engine.memory.records import Record
from gsmp.engine.memory.tangents import ZERO, Dual, Tangent, chain_rule
from gsmp.engine.memory.workspace import Workspace
from gsmp.engine.step.samples import Variate
from gsmp.expressions import Expr
from gsmp.kernels import lowered

Result = TypeVar("Result")


@lowered
def dispatch(selector: int, starts: Sequence[int], arm: Callable[[int], Result], first: int = 0) -> Result:
    """`arm(k)` for the last of the rising `starts` that is at most `selector`, by bisection."""
    if len(starts) == 1:
        return arm(first)
    middle = len(starts) // 2
    if selector < starts[middle]:
        result = dispatch(selector, starts[:middle], arm, first)
    else:
        result = dispatch(selector, starts[middle:], arm, first + middle)
    return result


class Choice(Compound):
    """A random choice among `options`: of a branch, of a mixture's law, or a pick."""

    options: Iterable[int]
    first: int
    taken: int
    moves: bool  # whether any probability has a tangent

    def probability(self, option: int) -> Dual:
        raise NotImplementedError

    def with_taken(self, use: Callable[[Dual], None]) -> None:
        """Call `use` with the probability of the option that was taken."""
        use(self.probability(self.taken))


class Clocks(Protocol):
    """What hooks may ask of the clocks."""

    def ring_tangent(self, slot: int, sample: float) -> Tangent: ...
    def cancel_all(self) -> None: ...
    def sample_of(self, slot: int, use: Callable[[Variate], Result]) -> Result: ...


class Place(Protocol):
    """The part of the model that is being evaluated."""

    slot: int
    is_effect: bool
    event_name: str

    def fault(self, cause: str, *details: float) -> Fault: ...


class Attached:
    """What the step gives to its hooks."""

    path: Path
    work: Any
    nodes: Nodes
    clocks: Clocks
    place: Place


class Hooks(Attached, Record):
    """Observes nothing. A subclass's fields are part of the path, and are zero when a replication begins."""

    _not_fields = ("work",)
    has_tangents = False
    is_pathwise = False  # samples and times have tangents too
    follows_speeds = False  # times stay put, so the ages of clocks have tangents; see `on_due`
    is_forcible = False  # samples and choices are numbered, and one can be given its value
    needs_forks = False  # and so a second, forcible machine
    is_driven = False  # a driver steps the machine, and tidies the nodes
    driver: ClassVar[Any] = None  # its class
    closes_cycles = False  # the sums are closed at the end of each cycle, and not of each block
    forgets_nodes = False  # no node outlives a cycle, so the next looks at every integrand again
    spans_cycles = False  # `on_cancel` is also called for a clock that an earlier cycle set
    steps_singly = False  # the entry point takes one step, for a live path
    pools_samples = False  # in a SimPy program, `on_sample` may be given the sum of many scores
    longest_segment = 0  # of a SimPy program's events that may count as one transition; 0 for any number
    warning = ""  # for the result
    verifies = True  # each regeneration is checked
    services: ClassVar[tuple[int, ...]] = ()  # what the driver may ask of the laws
    workspace: ClassVar[type[Workspace]] = Workspace

    def __init__(self) -> None:
        pass

    @property
    def draws_ahead(self) -> bool:
        """Whether it pays to draw variates in blocks, which it does not where keys often change."""
        return not (self.is_driven or self.steps_singly)

    @property
    def is_all_in_path(self) -> bool:
        """Whether the hooks keep no state but their fields, so that a snapshot of the path has all of it."""
        return True

    def key(self) -> tuple[Any, ...] | None:
        """Equal for hooks that are lowered to the same code; None if that cannot be known."""
        return type(self), *vars(self).items()

    def prepare(self, machine: Any) -> None:
        """On the host: give a `Machine` the buffers and settings that these hooks need."""

    def on_join(self, machine: Any) -> None:
        """On the host: the machine is about to take up a path in the middle."""

    def restart(self, machine: Any) -> None:
        """On the host: forget what earlier blocks taught, so that a block depends on its number alone."""

    def collect(self, machine: Any) -> dict[str, Any]:
        """On the host: take the sums that these hooks have kept since the last call."""
        return {}

    def on_begin(self) -> None:
        """A replication starts, before its first clocks are set."""

    def on_time(self, time: Dual, slot: int | None) -> Dual:
        """Time is about to move, for `slot` to ring or (None) to the horizon. Returns the new time."""
        return time

    def on_fire(self, slot: int) -> None:
        """An event is about to take effect."""

    def on_sample(self, sample: Variate) -> None:
        """A random variate has been drawn, for a clock or in an effect."""

    def on_start(self, sample: Variate) -> None:
        """A clock has been set, to a random or a fixed delay."""

    def on_cancel(self, sample: Variate, age: float) -> None:
        """A clock that this unit set will never ring: it is dropped, or outlives its replication."""

    def on_due(self, sample: Variate, shift: Tangent, speed: Dual, sign: float) -> None:
        """A clock is due to ring at this `speed`, at a time when its age has the tangent `shift`.

        This and `on_outlast` are called only if speeds move. A `sign` of -1 takes an earlier call back.
        """

    def on_outlast(self, sample: Variate, age: Dual, speed: Dual, sign: float) -> None:
        """A clock has reached `age` without ringing, and is paused or dropped."""

    def on_choice(self, choice: Choice) -> None:
        if choice.moves:
            choice.with_taken(self.on_branch)

    def on_branch(self, probability: Dual) -> None:
        """An option with this probability was taken."""

    def on_comparison(self, expr: Expr, left: Dual, right: Dual) -> None:
        """Two reals, of which at least one has a tangent, are compared."""

    def on_rounding(self, expr: Expr, value: Dual, unit: Dual) -> None:
        """`expr` jumps where a real is a multiple of `unit`: floor, //, %, or with a unit of 0 its truth."""

    def on_record(self, name: str, value: float, member: int | None) -> None:
        """A value is recorded."""

    def on_cycle_end(self) -> None:
        """A cycle ends, before the clocks of the next are set."""

    def on_close(self) -> None:
        """Every cell holds its column's value and tangent, and is about to be added to the sums."""

    def variate(self, sample: Variate) -> float:
        """The value that the path is to go on with."""
        return sample.value

    def option(self, choice: Choice) -> int:
        """The option that the path is to go on with."""
        return choice.taken

    def draw_tangent(self, sample: Variate) -> Tangent:
        """The tangent of a draw in an effect. A fixed value is its argument."""
        return sample.derivative() if sample.family.kind == "fixed" else ZERO

    def ring_tangent(self, clock: Clock, sample: Variate) -> Tangent:
        """If pathwise: the tangent of the time at which `clock` rings, given this sample."""
        return ZERO

    def operation_tangent(self, name: str, operands: Sequence[Dual], result: float) -> Tangent:
        return chain_rule(name, operands, result)

    def reward_tangent(self, reward: Dual) -> Tangent:
        """What a count, a total or a final value adds to the tangent of its column."""
        return reward.tangent

    def time_weight(self) -> Tangent:
        """When an integrand jumps from a to b, the tangent of its integral gains (a - b) times this."""
        return ZERO


class Forcible(Hooks):
    """For the machine that forks run on."""

    is_forcible = is_driven = True
    verifies = False
