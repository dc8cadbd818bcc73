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
NAME = (
    *_spellings("name", _OWNERS),
    *_spellings("description title", _OWNERS),
    "task",
    "activity",
    "primary",
    "primarycolumn",
)
ID = (
    *_spellings("id code key", _OWNERS),
    *("task", "activity", "act", "job"),
    *_spellings("no nr number num #", _OWNERS),
    *("uid", "uniqueid", "wbs", "node", "label"),
    *_spellings("name", _OWNERS),
)
# Only for activities that others refer to, which those on arcs are not.
OTHER_ID = (
    *("wbsid", "wbscode", "wbsnumber", "wbsno", "wbs#", "outlinenumber", "row", "row#", "rownumber", "rowid"),
    *("ref", "item", "step", "primary", "primarycolumn"),
)
PREDECESSORS = _spellings(
    "predecessors predecessor preds pred dependson depends dependencies dependency deps prerequisites "
    "prerequisite precededby preceding precedence precedents blockedby after requires follows",
    "immediate immediately direct task activity",
    "id ids task tasks activity activities",
)
SUCCESSORS = _spellings("successors successor succ followedby precedes", "immediate direct", "id ids")
DURATION = (
    *_spellings(
        "duration durations dur time estimate mean expected days weeks hours months length te",
        f"{_OWNERS} mean expected estimated est planned original normal",
        "time duration",
    ),
    "scheduledduration",
    "workdays",
)
OPTIMISTIC = _spellings(
    "optimistic optimist opt bestcase best minimum min low", "duration time most estimate", _TIMES
)
MOST_LIKELY = _spellings(
    "mostlikely most likely ml mode mostprobable probable realistic", "duration time estimate", _TIMES
)
PESSIMISTIC = _spellings(
    "pessimistic pessimist pess pes worstcase worst maximum max high", "duration time most estimate", _TIMES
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
LAG = _spellings("lag lags leadlag laglead", "predecessor link", "time")
LINK_TYPE = _spellings(
    "relationship relation relationtype relationshiptype linktype dependencytype predecessortype"
)
SD = _spellings("sd stdev stddev std standarddeviation stddeviation sigma σ", "duration time")
LAW = _spellings("distribution dist law", "duration probability", "type")
UNIT = _spellings("unit units uom", "duration time")
QUANTITY = ("quantity", "qty", "amount", "rate", "unitrate", "unitprice", "unitcost")
RISK_PROBABILITY = _spellings(
    "riskprobability riskprob risklikelihood riskchance probability prob likelihood chance",
    "",
    "ofoccurrence",
)
RISK_IMPACT = _spellings("riskimpact riskdelay riskduration scheduleimpact timeimpact impact delay risk")
ACTIVE = ("active", "isactive", "enabled", "include", "included", "inscope")
INACTIVE = ("inactive", "isinactive", "disabled", "exclude", "excluded", "cancelled", "canceled")
SUMMARY = ("summary", "issummary", "summarytask", "isparent")
MILESTONE = ("milestone", "ismilestone")
ROW_TYPE = ("type", "tasktype", "activitytype", "rowtype")
OUTLINE_LEVEL = ("outlinelevel", "indentlevel", "wbslevel")
LEVEL = (
    "level",
    "lvl",
    "indent",
    "depth",
    "hierarchy",
    "hierarchylevel",
    "tasklevel",
    "ancestors",
    "outline",
)
WBS = ("outlinenumber", *_spellings("wbs", "", "id code number no #"), "outline", "outlineno")
PARENT = _spellings("parent", "", "id task taskid")
PHASE = ("phase", "stage", "section", "group", "workpackage")
TOTAL = re.compile(
    r"(?:.*sub-?|(?:phase|stage|section|project).* )?total:?"
    r"|total (?:project|duration|time|project duration|phase.*):?",
    re.I,
)
START, FINISH = _spellings("start begin", "planned", "date"), _spellings("finish end due", "planned", "date")

# Columns that cannot change how long the project takes, and cells that cannot in any column.
HARMLESS = frozenset(
    (
        *(*ID, *OTHER_ID, *NAME, *RESOURCES, *PHASE, *WBS),
        *_spellings("note notes comment comments remark remarks details", _OWNERS),
        *_spellings("owner assignee assignedto responsible coordinator contact team department assignments"),
        *_spellings("category tags project priority color colour weblink url attachments indicators", "task"),
        *_spellings("cost budget price", "total fixed baseline actual estimated planned"),
        *_spellings("created modified", "", "by date"),
        *_spellings("critical slack float", "total free"),
        *_spellings("uniqueid wbs", "", "predecessors successors"),
    )
)
SAYS_NOTHING = re.compile(
    r"0*[.,]?0+\s*(?:%|[a-z]*)|auto scheduled|as soon as possible|not started|standard|fixed units", re.I
)

_ROLES = [
    frozenset(role) for role in (ID, PREDECESSORS, SUCCESSORS, DURATION, OPTIMISTIC, MOST_LIKELY, PESSIMISTIC)
]


def unnumbered(heading: str) -> str:
    """`Predecessor 1` and `Predecessor 2` are both columns of predecessors."""
    return re.sub(r"\d+$", "", heading)


def score(headings: list[str], chosen: frozenset[str] = frozenset()) -> int:
    """How like a plan's header a row is. `chosen` are the headings that the user has named."""
    names = set(map(unnumbered, headings))
    groups = (*LETTERS, *ARC_ENDS)
    usual = sum(not role.isdisjoint(names) for role in _ROLES) + sum(map(names.issuperset, groups))
    return usual + 2 * len(chosen.intersection(headings))
