"""What the kernels of SPA are told before the run, and where they keep it."""

from __future__ import annotations

from gsmp.engine import registers as r
from gsmp.engine.primitives import Ints, floats
from gsmp.estimators.methods import forking as f
from gsmp.kernels import kernel

# Besides the parameters, nodes have three directions that tell what a real depends on: what a probe has
# set, the draws after that, and any sample at all. They are counted from the end of a node.
PROBED, LATER, SAMPLED = -3, -2, -1
# Settings: the act that a probe sets, or before which it starts; whether it sets the time; how many kinds
# of event and how many places there are; where FACTS begin; and how many boundaries each ring has taken.
PROBED_ACT, PROBES_TIME, KINDS, PLACES, FACTS, SEEN = range(f.FREE_SETTINGS, f.FREE_SETTINGS + 6)
NOT_PROBING = -1
# Handle: the size of each parameter, two rings of recent boundaries, then a row of FACTS for each kind of
# event and one for the horizon.
MEMORY = r.BUFFERS + 7
REMEMBERED = 32
# A row of FACTS: whether the event's transition compares reals, whether a time stamp can be taken at its
# instant, and for each kind of event whether their order can be ignored.
COMPARES, STAMPS, COMMUTES = range(3)


@kernel
def kind_of(V: Ints, slot: int) -> int:
    """The kind of event that a clock belongs to. Slot -1 is the horizon."""
    return V[V[r.KINDS_AT] + slot] if slot >= 0 else V[KINDS]


@kernel
def fact(V: Ints, kind: int, column: int) -> bool:
    return floats(V[MEMORY])[V[FACTS] + (COMMUTES + V[KINDS]) * kind + column] != 0.0
