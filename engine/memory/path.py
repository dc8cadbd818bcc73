"""The records of a path: all that a transition changes, and that a fork must copy."""

from __future__ import annotations

import math
from typing import Annotated

from gsmp.engine.memory.records import Array, Record
from gsmp.engine.memory.tangents import Dual, Tangent
from gsmp.kernels import outlined
from gsmp.laws.base import MOST_ARGUMENTS

INF = math.inf
NEVER = 2**62

# Phases: what the next step does.
RUNNING = 0  # the earliest clock rings
RINGING = 1  # the clock in `slot` rings, whichever is due first
PENDING = 2  # time has moved to that clock's ring, and its effect is still to come
OPENING = 3  # a cycle has ended, and the clocks of the next are still to be set
UNSTARTED = 4  # a replication begins

# The traits of a law, which are the low bits of its code.
MEMORYLESS, CONTINUOUS, IN_MIXTURE, EXTERNAL, HAS_SPEED = 1, 2, 4, 8, 16
TRAIT_BITS = 5
FURTHER = MOST_ARGUMENTS - 3
PINNED = -1  # as `set_in`: the sample was forced, so the clock is not memoryless whatever its law


class Clock(Record):
    """The clock of one event, or of one member of a family. It rings when `sample` has been run down."""

    law: int  # a code; 0 while the event is not active
    draws: int  # how many samples it has taken on this key
    firings: int
    set_in: int  # the number of the step that set it
    sample: float
    arguments: Annotated[Array[Dual], 3]
    since: Dual  # when it was set, or last changed its speed
    done: Dual  # with a speed: how much it had run down by then
    speed: Dual
    share: Dual  # the weight by which a mixture scaled its uniform

    def abc(self) -> tuple[float, float, float]:
        return self.arguments[0].value, self.arguments[1].value, self.arguments[2].value

    def rate(self) -> float:
        return self.speed.value if self.law & HAS_SPEED else 1.0

    def age(self, time: float) -> float:
        """How much of its sample it has run down at `time`."""
        elapsed = time - self.since.value
        return self.done.value + self.speed.value * elapsed if self.law & HAS_SPEED else elapsed

    def work_done(self, now: Dual) -> Dual:
        """For a clock with a speed: its age, with the tangent."""
        return self.done + self.speed * (now - self.since)

    def is_memoryless(self) -> bool:
        return self.law & (MEMORYLESS | IN_MIXTURE) == MEMORYLESS


class Sum(Record):
    value: float
    tangent: Tangent


class Integrand(Record):
    level: Dual
    since: float

    def pending(self, time: float) -> float:
        """Its integral from `since` to `time`, which its column does not hold yet."""
        return self.level.value * (time - self.since)


class ListHeader(Record):
    """A list of the state is a circular buffer in the path's heap, whose capacity is a power of 2."""

    start: int
    capacity: int
    head: int
    length: int

    def cell(self, index: int) -> int:
        return self.start + ((self.head + index) & (self.capacity - 1))


class Path(Record):
    """A unit is a replication or a cycle. A step is a transition, or the beginning or end of a unit."""

    now: Dual
    opened: Dual  # when the sums that are now open began, with the weight of that time
    next_due: float  # after a pause
    horizon: float
    until: float  # pause before any event that is due at or after this time; never beyond the horizon
    phase: int
    slot: int  # the clock that rings next
    fired: int  # the number of the event that fired last
    branch: int
    steps: int
    idle_steps: int  # those that were no transition
    pause_at: int  # a number of steps
    unit: int
    unit_limit: int  # `advance` returns when `unit` gets here
    last_unit: int  # and `run` when it gets here
    unit_began: int  # a number of steps
    max_steps: int  # in one unit
    seed: int
    key: int  # of this unit's random numbers
    used: int  # how much of the heap; lists grow at its end
    stale_count: int
    kept_count: int

    has_regenerated: bool
    ends_at_ring: bool  # cycles end where the one clock that is active in the regeneration state rings
    is_armed: bool  # the next ring ends the cycle
    holds_time: bool  # the regeneration state holds a time stamp
    redrawn: int  # how many memoryless clocks were drawn again at the end of a cycle

    # A fork can force one of the samples and choices, which are numbered as they are made.
    choices: int
    forced_choice: int
    forced_value: float
    forces_edge: bool  # a mixture's shared uniform is then put at the edge between its laws

    sums: Array[Sum]  # by column, over the units that have ended
    reference: Array[float]  # by variable: a digest of its value at the first regeneration
    stale: Array[int]  # a stack of the family members and integrands that are to be looked at again
    clocks: Array[Clock]
    further: Array[Dual]  # by clock, if any law has more than three arguments: those after them
    cells: Array[Sum]  # by column, for the unit in hand
    integrands: Array[Integrand]
    due: Array[float]  # a tournament tree, with the clocks as its leaves
    winners: Array[int]
    is_stale: Array[bool]
    reals: Array[Dual]  # the state
    integers: Array[int]
    lists: Array[ListHeader]
    heap: Array[Sum]  # every real of the path
    words: Array[int]  # and every integer

    def further_argument(self, slot: int, k: int) -> int:
        """Where argument k of a clock's law is in `further`."""
        return slot * FURTHER + (k - 3)

    def due_time(self, slot: int) -> float:
        return self.due[len(self.due) // 2 + slot]

    @outlined
    def schedule(self, slot: int, time: float) -> None:
        """Change one leaf of the tree, whose root holds the earliest time, and the lowest slot in a tie."""
        due, winners = self.due, self.winners
        place = len(due) // 2 + slot
        due[place] = time
        while place > 1:
            other = place ^ 1
            rival_time, rival = due[other], winners[other]
            loses = (rival_time < time) | ((rival_time == time) & (other < place))
            time = min(time, rival_time)  # no branch here could be predicted
            slot = rival if loses else slot
            place >>= 1
            due[place], winners[place] = time, slot

    @outlined
    def reschedule(self, slot: int, time: float) -> None:
        """Give a running clock the sample that makes it ring at `time`."""
        clock = self.clocks[slot]
        clock.sample, clock.set_in = clock.age(time), PINNED
        self.schedule(slot, time)

    def ring_at(self, slot: int, time: float) -> None:
        """Make this clock ring next, at `time`, which must not be later than any other is due."""
        self.reschedule(slot, time)
        self.phase, self.slot = RINGING, slot

    def force(self, choice: int, value: float) -> None:
        self.forced_choice, self.forced_value = choice, value

    def rekey(self, key: int) -> None:
        """Start every event's random numbers afresh."""
        self.key = key
        for clock in self.clocks:
            clock.draws = clock.firings = 0
