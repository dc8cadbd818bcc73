"""What the columns of an activity table are called, as `gsmp.models.tables.headers.heading` gives them."""

from __future__ import annotations

import re


def _spellings(stems: str, prefixes: str = "", suffixes: str = "") -> tuple[str, ...]:
    """In order of preference."""
    return tuple(
        dict.fromkeys(
            prefix + stem + suffix
            for stem in stems.split()
            for prefix in ("", *prefixes.split())
            for suffix in ("", *suffixes.split())
        )
    )


_OWNERS = "task activity act job"
_TIMES = "time duration estimate timeestimate"
NAME = (*_spellings("name", _OWNERS), *_spellings("description title", _OWNERS), "task", "activity")
ID = (
    *_spellings("id code key", _OWNERS),
    *("task", "activity", "act", "job"),
    *_spellings("no nr number num #", _OWNERS),
    *("uid", "uniqueid", "wbs", "node", "label"),
    *_spellings("name", _OWNERS),
)
PREDECESSORS = _spellings(
    "predecessors predecessor preds pred dependson depends dependencies dependency deps prerequisites "
    "prerequisite precededby preceding precedence precedents blockedby after requires follows",
    "immediate immediately direct task activity",
    "id ids task tasks activity activities",
)
SUCCESSORS = _spellings("successors successor succ followedby precedes", "immediate direct", "id ids")
DURATION = _spellings(
    "duration durations dur time estimate mean expected days weeks hours months length te",
    f"{_OWNERS} mean expected estimated est planned original normal",
    "time duration",
)
OPTIMISTIC = _spellings("optimistic optimist opt bestcase best minimum min low", "duration time most", _TIMES)
MOST_LIKELY = _spellings(
    "mostlikely most likely ml mode mostprobable probable realistic", "duration time", _TIMES
)
PESSIMISTIC = _spellings(
    "pessimistic pessimist pess pes worstcase worst maximum max high", "duration time most", _TIMES
)
LETTERS = (("o", "m", "p"), ("a", "m", "b"), ("to", "tm", "tp"), ("o", "ml", "p"))  # count only as a full set
ARC_ENDS = (
    *(
        (tail + node, head + node)
        for tail, head in (("from", "to"), ("tail", "head"))
        for node in ("", "node", "event")
    ),
    *(("startnode", "endnode"), ("startevent", "endevent"), ("source", "target"), ("i", "j")),
)
RESOURCES = _spellings("resources resource", "", "names name")
LAG = _spellings("lag lags lead leadlag laglead", "", "time")
LINK_TYPE = _spellings(
    "relationship relation relationtype relationshiptype linktype dependencytype predecessortype"
)

_ROLES = [
    frozenset(role) for role in (ID, PREDECESSORS, SUCCESSORS, DURATION, OPTIMISTIC, MOST_LIKELY, PESSIMISTIC)
]


def unnumbered(heading: str) -> str:
    """`Predecessor 1` and `Predecessor 2` are both columns of predecessors."""
    return re.sub(r"\d+$", "", heading)


def score(headings: list[str]) -> int:
    names = set(map(unnumbered, headings))
    groups = (*LETTERS, *ARC_ENDS)
    return sum(not role.isdisjoint(names) for role in _ROLES) + sum(map(names.issuperset, groups))
