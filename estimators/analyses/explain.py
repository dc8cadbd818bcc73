"""`explain`: where each parameter appears, and which gradient methods can be trusted for it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import Any

from gsmp.checks.sites import Appearance
from gsmp.checks.validity import Verdict
from gsmp.estimators.execution.study import Pass, Study
from gsmp.estimators.methods.catalogue import AUTOMATIC
from gsmp.estimators.methods.method import Method
from gsmp.estimators.pipeline.cautions import listed
from gsmp.estimators.pipeline.planning import is_continuous
from gsmp.estimators.pipeline.regeneration import regenerative
from gsmp.estimators.pipeline.request import checked_study, checked_targets, preflight
from gsmp.estimators.pipeline.room import with_room
from gsmp.estimators.results.curves import Analysis
from gsmp.estimators.results.display import Page, Table, left_out
from gsmp.model import Model
from gsmp.runs import Regenerative, Run, SteadyState

_PILOT_CYCLES = 16


@dataclass(frozen=True, repr=False)
class Explanation(Analysis):
    """`appearances[parameter]` lists the places where a parameter is written.

    `verdicts[measure][parameter][method]` has a `status`, a `reason` and perhaps a `witness`: a state and
    two events whose order matters there. The status "refused" means that the method gives no number.
    """

    appearances: dict[str, list[Appearance]]
    verdicts: dict[str, dict[str, dict[str, Verdict]]]
    warnings: list[str]
    model: str

    def _page(self, most: int | None, see_all: str) -> Page:
        alike: dict[Any, list[str]] = {}
        for name, places in self.appearances.items():
            alike.setdefault((tuple(places), self._rows(name)), []).append(name)
        page: Page = [f"{self.model}: {'which methods apply' if alike else 'there are no parameters'}"]
        for (places, rows), names in list(alike.items())[:most]:
            who = ", ".join(names) if most is None else listed(names)
            page.append(
                Table(
                    ("role", "appears in"),
                    [(place.role, place.place) for place in places[:most]] or [("none", "nothing")],
                    f"Parameter{'s' * (len(names) > 1)} {who}",
                )
            )
            page += left_out({"place": len(places) - len(places[:most])}, see_all)
            page.append(Table(("method", "status", "for", "because"), rows))
        return page + left_out(
            {"parameter": sum(map(len, list(alike.values())[most or len(alike) :]))}, see_all
        )

    def _rows(self, parameter: str) -> tuple[tuple[str, ...], ...]:
        """A row for each method and verdict, with the measures that share it."""
        rows: list[tuple[str, ...]] = []
        for method in (how.name for how in AUTOMATIC):
            shared: dict[Verdict, list[str]] = {}
            for measure, found in self.verdicts.items():
                shared.setdefault(found[parameter][method], []).append(measure)
            for verdict, measures in shared.items():
                which = "all" if len(shared) == 1 < len(measures) else _briefly(measures)
                # Without its name, the parameters that fare alike can share a table.
                reason = verdict.reason.replace(f"{parameter!r} moves", "it moves")
                rows.append((method, verdict.status, which, reason))
                if verdict.witness and str(verdict.witness) not in verdict.reason:
                    rows.append(("", "", "", f"witness: {verdict.witness}"))
        return tuple(rows)

    def _data(self) -> dict[str, Any]:
        verdicts = {
            measure: {name: {m: asdict(v) for m, v in found.items()} for name, found in gradient.items()}
            for measure, gradient in self.verdicts.items()
        }
        places = {name: list(map(asdict, found)) for name, found in self.appearances.items()}
        return {"model": self.model, "appearances": places, "verdicts": verdicts}


@with_room
def explain(
    model: Model,
    run: Run | None = None,
    *,
    wrt: Iterable[str] | str | None = None,
    of: Iterable[str] | str | None = None,
) -> Explanation:
    """Say where the parameters `wrt` appear, and judge each method for the measures `of`.

    The verdicts come from the model's structure. A run may still find cause to call a gradient unproven.
    """
    study = checked_study(model, run, 0)
    parameters, measures = checked_targets(study, wrt, of, smooths=True)
    warnings = [*model.notes, *study.structure.warnings, *preflight(study)]
    verdict = judge(study)
    return Explanation(
        {name: _appearances(study, name) for name in parameters},
        {m: {p: {how.name: verdict(how, p, m) for how in AUTOMATIC} for p in parameters} for m in measures},
        list(dict.fromkeys(warnings)),
        model.name,
    )


def _appearances(study: Study, parameter: str) -> list[Appearance]:
    """In a builder's events, the user's own text takes the place of what it became."""
    wording, found = study.model.wording, study.validity().appearances(parameter)
    event = next((place.event for place in found if place.event in wording.clocks), "")
    written = (Appearance(each.role, str(each), event) for each in wording.by_parameter.get(parameter, ()))
    return [*dict.fromkeys(written), *(place for place in found if place.event not in wording.clocks)]


def judge(study: Study) -> Callable[[Method, str, str], Verdict]:
    """The verdict by method, parameter and measure, on the kind of run that `estimate` would make."""
    own = study.validity(_is_fresh(study))
    cyclic = regenerative(study) if isinstance(study.run, SteadyState) else None
    has_warmup = isinstance(study.run, SteadyState) and study.run.warmup is not None

    def verdict(method: Method, parameter: str, measure: str) -> Verdict:
        if cyclic is None or method.shuns_cycles:
            return study.reported(method.verdict(own, parameter, measure), measure)
        cycles, fresh = cyclic
        # A pathwise method keeps to the long path if it is given a warm-up, or if cycles would spoil it.
        is_long = method.is_pathwise and (
            has_warmup or not is_continuous(cycles, [parameter], [measure], fresh)
        )
        validity = own if is_long else cycles.validity(fresh)
        return study.reported(method.verdict(validity, parameter, measure), measure)

    return verdict


def _briefly(measures: list[str]) -> str:
    return ", ".join(measures) if len(measures) <= 2 else f"{measures[0]} and {len(measures) - 1} more"


def _is_fresh(study: Study) -> bool:
    """Whether cycles begin with new clocks only, which a few of them show."""
    if not isinstance(study.run, Regenerative):
        return True
    return not Pass(study).runner(on_simpy=False).units(0, _PILOT_CYCLES)["redrawn"]
