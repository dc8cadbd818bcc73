"""The fixed places in a path's buffers, and the codes that the machine takes and returns.

A path is three buffers: F (reals), I (integers) and G (for each real in F, the node that holds its
derivative). A workspace is two more, W (reals) and V (integers): data that no transition changes, then
the nodes. Forks copy the path and share the workspace.
"""

from __future__ import annotations

import math

INF = math.inf

# --- F and G ---
NOW = 0
NEXT = 1  # after a pause: when the next clock is due
BEGAN = 2  # when the sums now open began
HORIZON = 3
UNTIL = 4  # pause before any event due at or after this time; never beyond HORIZON
FORCED = 5  # the value that act number FORCE takes
DETAIL = 6  # three numbers for a fault's message
OWN = 9  # four cells for the recorder
F_HEADER = 13

# --- I ---
PHASE = 0
SLOT = 1  # the clock that rings next
FIRED = 2  # the kind of event that fired last
BRANCH = 3
STEPS = 4
IDLE_STEPS = 5  # steps that were no transition
PAUSE_AT = 6  # pause when STEPS gets here
UNIT = 7  # the number of this replication or cycle
UNIT_LIMIT = 8  # ADVANCE returns when UNIT gets here
LAST_UNIT = 9  # RUN returns when UNIT gets here
UNIT_STEP = 10  # STEPS when this unit began
MAX_STEPS = 11  # in one unit
SEED = 12
KEY = 13  # of this unit's random numbers
USED = 14  # how much of F is in use; lists grow at the end
DIRTY = 15  # how many watchers wait to be looked at
SEEN = 16  # whether the regeneration state has been met
MOVED = 17  # whether cycles end where the one clock that is active in that state rings
ARMED = 18  # whether the next ring ends the cycle
REDRAWN = 19  # how many memoryless clocks were drawn again at the end of a cycle
ACT = 20  # how many random choices have been made
FORCE = 21
AT_EDGE = 22  # whether a forced choice also puts a shared uniform at the edge between the options
MEMBER = 23  # for a fault's message
KEPT = 24
REPLAYED = 25
HOLDS_TIME = 26  # whether the regeneration state holds a time stamp
I_HEADER = 27

# --- W and V. Node 0 has no derivative, so W begins with zeros. ---
WIDEST = 72
TOP = 0  # the next free node
SOFT = 1  # past this, the nodes are tidied between steps
ROOM = 2  # nodes stop here
BASE = 3  # nodes below this belong to the parameters
WIDTH = 4  # directions in each node; 0 for a tape
CAPACITY = 5  # of F
ADJOINTS, TOTALS, KEEP, HOOK, MACHINE, FORK_MACHINE = range(6, 12)  # handles
BUFFERS = 12  # eight more handles, for the estimator
# Where things are, for kernels that serve every model.
SLOTS, LEAVES, DUE_AT, WINNERS_AT, CLOCKS_AT, FLAGS_AT, TRAITS_AT = range(20, 27)
COLUMNS, CELLS_AT, SUMS_AT, TRACKED, TRACKED_AT, INTEGRALS, LEVELS_AT = range(27, 34)
STATE_F, STATE_F_END, STATE_I, STATE_I_END, I_SIZE, FIRST_LEAF, KINDS_AT = range(
    34, 41
)  # lists follow STATE_I_END
LOG_ROOM = 41  # how many records a driver's logs hold; restoring a path leaves it as it is
ASK, ASK_LAW, ASK_ARGUMENT, ASK_SIDE = range(42, 46)
WARMING = 46  # whether the path is still before its first regeneration
IN_FORK = 47  # whether a fault came from a fork
SETTINGS = 48  # in V, 24 integers for the estimator
QUESTION = WIDEST  # in W: x, a, b, c and a second uniform
ANSWER = QUESTION + 5
FORK_BUFFERS = 72  # in V, eight handles for forks
W_HEADER = 80

# --- One clock: eight cells of F and G, and four of I ---
SAMPLE, ARGUMENT, SINCE, DONE, SPEED, SHARE = 0, 1, 4, 5, 6, 7
CLOCK_CELLS = 8
LAW, DRAWS, FIRINGS, BORN = range(4)  # LAW is 0 while the event is not active
CLOCK_FLAGS = 4
PINNED = -1  # as BORN: the clock's value was forced, so it is not memoryless whatever its law

# --- One list: four cells of I ---
LIST_START, LIST_CAPACITY, LIST_HEAD, LIST_LENGTH = range(4)
LIST_FLAGS = 4
LONGEST_LIST = 2**23

# --- A law's traits, as bits ---
MEMORYLESS, CONTINUOUS, BLENDED, EXTERNAL, PACED = 1, 2, 4, 8, 16

# --- Phases ---
RUNNING = 0
RINGING = 1  # SLOT rings next, whichever clock is due first
PENDING = 2  # time has moved to SLOT's ring, and its effect is still to come
OPENING = 3  # a cycle has ended, and the clocks of the next are still to be set
UNSTARTED = 4

# --- Operations ---
RUN, ADVANCE, CLOSE, BANK, MEASURE, RING, SERVE, SETTLE = range(8)

# --- What they return. Faults are negative. ---
PAUSED, ENDED, DONE_ALL = range(3)
NODES_FULL, LISTS_FULL, LOG_FULL, UNIT_TOO_LONG, OLD_CLOCK, STUCK = range(-1, -7, -1)
FIRST_FAULT = -10

# --- Parts of a seed ---
UNIT_KEYS, WARM_UP_KEYS, ESTIMATOR_KEYS = range(3)

# --- What SERVE can be asked ---
SERVICES = (
    "cdf",
    "density",
    "hazard",
    "sample",
    "slope",
    "score",
    "cdf_slope",
    "weak_constant",
    "weak_sample",
)
CDF, DENSITY, HAZARD, VARIATE, SLOPE, SCORE, CDF_SLOPE, WEAK_CONSTANT, WEAK_SAMPLE = range(9)
