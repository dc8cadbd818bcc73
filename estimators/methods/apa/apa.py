"""Augmented perturbation analysis (Gaivoronski, Shi and Sreenivas 1992): IPA plus a boundary term.

With all other samples fixed, a sample with law F keeps the order of events in an interval (a, b). It adds
(L(b) dF(b)/dθ - L(a) dF(a)/dθ) / (F(b) - F(a)), where L is the measure in that same order. A choice of
probability p adds L p'/p. The mean of these terms is what IPA misses.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np

from gsmp.engine import registers as r
from gsmp.engine.nodes import TAPE
from gsmp.engine.path import Driver, Path
from gsmp.errors import MethodError, ModelError
from gsmp.estimators.methods.apa import apa_kernels
from gsmp.estimators.methods.apa import apa_logs as logs
from gsmp.estimators.methods.apa.apa_intervals import VERTEX_CELLS
from gsmp.estimators.methods.method import Pass, Plan, Reading, Study, Watching
from gsmp.estimators.statistics import jackknife
from gsmp.estimators.statistics.measures import Batches
from gsmp.laws.base import Law, Simple, Switch
from gsmp.model import Model
from gsmp.runs import Terminating

_NODES_PER_EVENT = 16  # visiting so many costs about as much as an event
_TEST_CONFIDENCE = 0.999
_CARRIED_OVER = "the state carries a time from one cycle into the next; regenerate `on` an event instead"


class _Boundaries(Driver):
    entry = staticmethod(apa_kernels.entry)

    def prepare(self, path: Path) -> None:
        program, room, V = path.program, path.log_room, path.V
        carried = [*program.tracked, *sorted(program.carrying - set(program.tracked))]
        path.give(logs.SAMPLES, logs.SAMPLE_CELLS * room)
        path.give(logs.GAPS, logs.GAP_CELLS * room)
        path.give(logs.ENDS, 2 * len(carried) * room)
        path.give(logs.SUMS, (2 * len(program.tracked) + 1) * ((V[r.BASE] - V[r.FIRST_LEAF]) // 2))
        path.give(logs.HELD, program.columns.size)
        path.give(logs.TREE, VERTEX_CELLS * (room + 1), int)
        path.give(logs.ORDER, room, int)
        path.give(logs.CARRIED, len(carried), int)[:] = carried
        V[r.LOG_ROOM], V[logs.CARRIED_COUNT] = room, len(carried)
        V[logs.HAS_OUTCOMES] = int(max(carried, default=0) >= program.columns.first_outcome)

    def restart(self, path: Path) -> None:
        path.V[logs.SAMPLE_COUNT] = path.V[logs.GAP_COUNT] = 0

    def collect(self, path: Path) -> dict[str, Any]:
        V, rows = path.V, 2 * len(path.program.tracked) + 1
        if V[logs.OLD_CLOCKS]:
            raise _no_race(path.program.structure.model, "a clock runs on past another's ring")
        totals = path.take(logs.SUMS)
        found = {
            "apa": path.by_direction(totals.reshape(rows, len(totals) // rows)),
            "work": V[logs.WORK] / _NODES_PER_EVENT,
            "carried_over": V[logs.CARRIED_OVER],
        }
        V[logs.WORK] = V[logs.CARRIED_OVER] = 0
        return found


@dataclass(frozen=True)
class APA(Watching):
    """Augmented perturbation analysis. It mends IPA's bias, for parameters of laws and branches.

    Each derivative has the parts "ipa" and "boundary", and its reason says whether the second differs
    from 0, which is whether IPA alone is biased. `form="race"` is the estimator in section 4 of the paper,
    for models whose clocks are all exponential and all drawn again at each transition. `baseline`
    subtracts the best multiple of the boundary term of a constant, fitted on other paths.
    """

    form: Literal["general", "race"] = "general"
    _: KW_ONLY
    baseline: bool = True

    _name = "apa"
    _cost = 2.0

    def __post_init__(self) -> None:
        if self.form not in ("general", "race"):
            raise ModelError(f"form must be 'general' or 'race', got {self.form!r}")

    def _plans(self, study: Study, wrt: Sequence[str], of: Sequence[str]) -> list[Plan]:
        plain = Pass(study, wrt=wrt, tracked=study.tracked(of), width=TAPE)
        return [Plan(self, study, wrt, of, [self._pass(plain, of)])] if wrt else []

    def _pass(self, plain: Pass, of: Sequence[str]) -> Pass:
        if self.form == "race":
            _check_races(plain.study)
        return replace(
            plain, recorder=logs.Races() if self.form == "race" else logs.Orders(), driver=_Boundaries()
        )

    def _read(self, plan: Plan, batches: Sequence[Batches], measure: str) -> Reading:
        (found,), tracked = batches, plan.passes[0].tracked
        pathwise, added, control = np.split(found.sums["apa"], [len(tracked), 2 * len(tracked)], axis=1)
        ipa = found.gradient(measure, pathwise, tracked, plan.wrt)
        boundary = found.gradient(measure, added, tracked, plan.wrt, direct=False)
        if self.baseline:
            boundary = jackknife.controlled(boundary, control, found.sizes)
        reading = Reading(ipa + boundary, {"ipa": ipa, "boundary": boundary})
        reading.notes = _bias_tests(boundary, found.sizes, plan.wrt)
        if found.sums["carried_over"].any():
            reading.doubts = dict.fromkeys(plan.wrt, _CARRIED_OVER)
        return reading


def _bias_tests(boundary: np.ndarray, sizes: np.ndarray, wrt: Sequence[str]) -> dict[str, str]:
    """The paper's (5): IPA alone is unbiased if and only if the boundary term has mean zero."""
    critical = jackknife.critical_value(_TEST_CONFIDENCE, len(sizes))
    errors = jackknife.standard_error(boundary, sizes)
    return {
        name: ("IPA alone is biased" if abs(mean) > critical * error else "no bias of IPA alone shows")
        + f" (boundary term {mean + 0.0:.3g}, standard error {error:.2g})"
        for name, mean, error in zip(wrt, boundary[0], errors, strict=True)
        if np.isfinite(mean + error)
    }


def _check_races(study: Study) -> None:
    """Whether the clocks are fresh at each transition is seen as they run."""
    if isinstance(study.run, Terminating) and study.run.horizon is not None:
        raise _no_race(study.model, "the run has a horizon")
    for event in study.model.events.values():
        if not _is_exponential(event.clock):
            raise _no_race(study.model, f"the clock of event {event.name!r} is not exponential")
        if event.speed is not None:
            raise _no_race(study.model, f"event {event.name!r} has a speed")


def _is_exponential(law: Law | None) -> bool:
    if isinstance(law, Switch):
        return all(map(_is_exponential, law.laws))
    return isinstance(law, Simple) and law.family.memoryless


def _no_race(model: Model, cause: str) -> MethodError:
    source = f"{model.source}: " if model.source else ""
    return MethodError(
        f"{source}APA's form 'race' needs every transition to be a race of fresh exponential clocks, "
        f"but {cause}; use the form 'general'"
    )
