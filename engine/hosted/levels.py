"""The check that a level holds from one event to the next, as its integral supposes."""

from __future__ import annotations

import math
from typing import Any

from gsmp.engine.hosted.path import ProgramPath, Setting
from gsmp.engine.memory.path import INF
from gsmp.expressions import Variable, walk
from gsmp.runs import Regenerative

_LATE = 0.99  # of the time to the next event, at which a level may rightly change


def check_levels(setting: Setting, events: int) -> None:
    """On the first `events` events, read each integrated level twice while time passes."""
    parts = (part for group in setting.columns.integrals for part in walk(group.template))
    if not (names := sorted({part.name for part in parts if isinstance(part, Variable)})):
        return
    path = ProgramPath(setting, -1 if isinstance(setting.structure.run, Regenerative) else 0)
    env, levels, end = path.env, path.tallies.levels, getattr(path.run, "horizon", None) or INF

    def read(time: float) -> dict[str, Any]:
        now = env.now
        with path.guarded():
            env.move_to(time)
            found = {name: levels[name]() for name in names if name in levels}
            env.move_to(now)
        return found

    path.advance(0.0)  # the program starts its processes
    while path.steps < events and not path.has_ended:
        due = min(env.peek(), end)
        if env.now < (late := env.now + _LATE * (due - env.now)) < due:
            first, last = read(env.now), read(late)
            for name, value in first.items():
                if value != last[name] and not math.isnan(value):
                    raise path.error(
                        f"the level {name!r} changes between events, so its integral would be wrong. Let its "
                        "function not read env.now; for a level that moves, record the area under each piece"
                    )
        if due == end:
            return
        path.advance(end, last_step=path.steps + 1)
