"""Kernels that generated code and estimators share: faults, lists, the tree of due times, arithmetic."""

from __future__ import annotations

import math

from gsmp.engine import registers as r
from gsmp.engine.primitives import Floats, Ints, bits, extend
from gsmp.kernels import kernel, rare


@rare
@kernel
def fault(F: Floats, I: Ints, code: int, member: int, first: float, second: float, third: float) -> int:
    F[r.DETAIL] = first
    F[r.DETAIL + 1] = second
    F[r.DETAIL + 2] = third
    I[r.MEMBER] = member
    return code


@kernel
def uniform(stream: int, number: int, part: int) -> float:
    """A uniform strictly between 0 and 1, for which 1 - u is exact."""
    return (bits(stream, number, part) + 0.5) * 2.220446049250313e-16


@kernel
def rekey(I: Ints, V: Ints, key: int) -> None:
    """Start every event's random numbers afresh."""
    I[r.KEY] = key
    for slot in range(V[r.SLOTS]):
        flags = V[r.FLAGS_AT] + r.CLOCK_FLAGS * slot
        I[flags + r.DRAWS] = 0
        I[flags + r.FIRINGS] = 0


@kernel
def set_due(F: Floats, I: Ints, leaves: int, due_at: int, winners_at: int, slot: int, time: float) -> None:
    """Change one leaf of a tournament tree, whose root holds the earliest time and the lowest slot."""
    place = leaves + slot
    F[due_at + place] = time
    while place > 1:
        other = place ^ 1
        rival_time, rival = F[due_at + other], I[winners_at + other]
        loses = (rival_time < time) | ((rival_time == time) & (other < place))
        time = min(time, rival_time)  # no branch here could be predicted
        slot = rival if loses else slot
        place >>= 1
        F[due_at + place] = time
        I[winners_at + place] = slot


@kernel
def work_done(F: Floats, I: Ints, V: Ints, slot: int, time: float) -> float:
    """How much of its sample a clock has run down at `time`."""
    clock = V[r.CLOCKS_AT] + r.CLOCK_CELLS * slot
    if traits(I, V, slot) & r.PACED:
        return F[clock + r.DONE] + F[clock + r.SPEED] * (time - F[clock + r.SINCE])
    return time - F[clock + r.SINCE]


@kernel
def speed_of(F: Floats, I: Ints, V: Ints, slot: int) -> float:
    return F[V[r.CLOCKS_AT] + r.CLOCK_CELLS * slot + r.SPEED] if traits(I, V, slot) & r.PACED else 1.0


@kernel
def traits(I: Ints, V: Ints, slot: int) -> int:
    """The traits of a clock's law; 0 if it is not active."""
    return V[V[r.TRAITS_AT] + I[V[r.FLAGS_AT] + r.CLOCK_FLAGS * slot + r.LAW]]


@kernel
def due(F: Floats, V: Ints, slot: int) -> float:
    return F[V[r.DUE_AT] + V[r.LEAVES] + slot]


@kernel
def reschedule(F: Floats, I: Ints, V: Ints, slot: int, time: float) -> None:
    """Give a running clock the sample that makes it ring at `time`."""
    F[V[r.CLOCKS_AT] + r.CLOCK_CELLS * slot + r.SAMPLE] = work_done(F, I, V, slot, time)
    I[V[r.FLAGS_AT] + r.CLOCK_FLAGS * slot + r.BORN] = r.PINNED
    set_due(F, I, V[r.LEAVES], V[r.DUE_AT], V[r.WINNERS_AT], slot, time)


@kernel
def list_cell(I: Ints, header: int, index: int) -> int:
    """Where in F an item of a list is. Lists are rings whose capacity is a power of 2."""
    offset = (I[header + r.LIST_HEAD] + index) & (I[header + r.LIST_CAPACITY] - 1)
    return I[header + r.LIST_START] + offset


@kernel
def _move_item(F: Floats, I: Ints, G: Ints, header: int, to: int, index: int) -> None:
    origin = list_cell(I, header, index)
    F[to] = F[origin]
    G[to] = G[origin]


@kernel
def list_insert(F: Floats, I: Ints, G: Ints, V: Ints, header: int, index: int) -> int:
    """Make room at `index`, and return the cell; or LISTS_FULL."""
    length = I[header + r.LIST_LENGTH]
    if length == I[header + r.LIST_CAPACITY]:
        start = I[r.USED]
        end = start + 2 * length
        if end > V[r.CAPACITY]:
            if V[r.MACHINE] != 0 or not extend(F, G, 2 * end):  # a driver's copies must grow too
                return r.LISTS_FULL
            V[r.CAPACITY] = 2 * end
        for item in range(length):
            _move_item(F, I, G, header, start + item, item)
        I[header + r.LIST_START] = start
        I[header + r.LIST_CAPACITY] = 2 * length
        I[header + r.LIST_HEAD] = 0
        I[r.USED] = end
    I[header + r.LIST_LENGTH] = length + 1
    index = max(0, index + length) if index < 0 else min(index, length)
    if index == 0 and length > 0:
        I[header + r.LIST_HEAD] -= 1
    else:
        for item in range(length, index, -1):
            _move_item(F, I, G, header, list_cell(I, header, item), item - 1)
    return list_cell(I, header, index)


@kernel
def list_remove(F: Floats, I: Ints, G: Ints, header: int, index: int) -> None:
    length = I[header + r.LIST_LENGTH] - 1
    I[header + r.LIST_LENGTH] = length
    if index == 0:
        I[header + r.LIST_HEAD] += 1
    else:
        for item in range(index, length):
            _move_item(F, I, G, header, list_cell(I, header, item), item + 1)


@kernel
def power(base: float, exponent: float) -> float:
    """`base ** exponent`, or NaN where Python would raise or turn complex."""
    if exponent == 2.0:  # the compiler rewrites these three, so both loops must
        return base * base
    if exponent == 0.5:
        return math.sqrt(base) if base >= 0.0 else math.nan
    if exponent == -1.0:
        return 1.0 / base if base != 0.0 else math.nan
    if base == 0.0:
        return math.nan if exponent < 0.0 else 0.0 if exponent > 0.0 else 1.0
    if (base < 0.0 and exponent % 1.0 != 0.0) or exponent * math.log(abs(base)) > 709.0:
        return math.nan
    return math.pow(base, exponent)
