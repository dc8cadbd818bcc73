"""Finding a state in which a model regenerates, from a short pilot path."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any

from gsmp.checks.stationarity import time_dependence
from gsmp.engine import registers as r
from gsmp.engine import runtime
from gsmp.engine.path import Path
from gsmp.engine.runner import Runner
from gsmp.errors import SimulationError
from gsmp.estimators.methods.method import Pass, Study
from gsmp.expressions import Expr, Variable, fold
from gsmp.runs import Regenerative, SteadyState

_PILOT_SEED = 2**97  # fixed, so that every seed gets the same state and the same compiled code
_PILOT_EVENTS, _FEWEST_VISITS, _FEWEST_CYCLES, _TRIED_STATES = 8_000, 40, 500, 3
_MOST_CELLS = 400  # a larger state hardly ever repeats


def regenerative(study: Study) -> tuple[Study, bool] | None:
    """The same study in as many cycles as fill its horizon, and whether they begin with new clocks only."""
    run, task = study.run, Pass(study.reseeded(_PILOT_SEED))
    assert isinstance(run, SteadyState)
    layout = task.program.layout
    cells = sum(home.size for home in layout.homes.values())
    if (
        cells > _MOST_CELLS
        or layout.slots > _MOST_CELLS
        or study.structure.opaque
        or time_dependence(study.structure)
    ):
        return None
    path = task.path(compiled=False)
    visits = _visits(path, run.horizon)
    for (event, state), count in sorted(visits.items(), key=lambda item: -item[1])[:_TRIED_STATES]:
        cycles = run.horizon / (path.F[r.NOW] / 2 / count) if path.F[r.NOW] > 0 else 0
        if count < _FEWEST_VISITS or not _FEWEST_CYCLES <= cycles < 2**53:
            break
        condition = fold("and", list(_equalities(path, state)) or [True])
        found = Study(study.model, Regenerative(condition, on=event, cycles=round(cycles)), study.seed)
        try:
            trial = Runner(Pass(found.reseeded(_PILOT_SEED)).path(compiled=False), on_simpy=False).units(
                0, _FEWEST_VISITS
            )
        except SimulationError:
            continue
        return found, not trial["redrawn"]
    return None


def _visits(path: Path, horizon: float) -> dict[tuple[str | None, Any], int]:
    """Visits in the pilot's second half to each state that no old clock spoils, by any event or by one."""
    F, I, V, layout = path.F, path.I, path.V, path.program.layout
    visits: dict[tuple[str | None, Any], int] = defaultdict(int)
    spoiled: set[tuple[str | None, Any]] = set()
    F[r.UNTIL] = horizon
    for step in range(1, _PILOT_EVENTS):
        I[r.PAUSE_AT] = step
        path.call(r.ADVANCE)
        if I[r.STEPS] < step:
            break
        if step > _PILOT_EVENTS // 2:
            state = _discrete_state(path)
            ways = [(None, state), (layout.events[I[r.FIRED]].name, state)]
            old = [s for s in range(layout.slots) if I[layout.flags + r.CLOCK_FLAGS * s + r.BORN] != step]
            running = [s for s in old if I[layout.flags + r.CLOCK_FLAGS * s + r.LAW]]
            if any(runtime.traits(I, V, s) & (r.MEMORYLESS | r.BLENDED) != r.MEMORYLESS for s in running):
                spoiled.update(ways)
            for way in ways:
                visits[way] += 1
    return {way: count for way, count in visits.items() if way not in spoiled}


def _discrete_state(path: Path) -> Hashable:
    """The integers and the lengths of lists. The run itself checks that all else is the same too."""
    I, V = path.I, path.V
    return (*I[V[r.STATE_I] : V[r.STATE_I_END]], *I[V[r.STATE_I_END] + r.LIST_LENGTH :: r.LIST_FLAGS])


def _equalities(path: Path, state: tuple[int, ...]) -> Iterator[Expr]:
    values = iter(state)
    for name, home in path.program.layout.homes.items():
        whole = Variable(name)
        for k in range(home.size if home.is_listed or not home.real else 0):
            place = whole[k] if home.shape in ("array", "lists") else whole
            yield (place.length() if home.is_listed else place) == next(values)
