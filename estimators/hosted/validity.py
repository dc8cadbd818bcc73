"""Whether a method can be trusted for a program, from what its parameters are seen to do."""

from __future__ import annotations

from collections.abc import Mapping

from gsmp.checks.sites import Appearance
from gsmp.checks.validity import SAMPLES, Validity, Verdict
from gsmp.engine.hosted.formulas import corners
from gsmp.estimators.hosted.survey import Survey
from gsmp.expressions import Quantile, parameters_in
from gsmp.runs import SteadyState
from gsmp.structure import Structure


class ProgramValidity(Validity):
    """A verdict on the likelihood ratio holds unless the run finds a leak, and then the run begins again."""

    def __init__(self, structure: Structure, survey: Survey, leaks: Mapping[str, str]) -> None:
        super().__init__(structure)
        self.survey, self.leaks = survey, {**survey.leaks, **leaks}

    def verdict(self, method: str, parameter: str, measure: str) -> Verdict:
        model = self.structure.model
        if isinstance(expr := model.measures[measure], Quantile):
            return Verdict("refused", f"measure {measure!r} is a quantile")
        if method == "ipa":
            return Verdict(
                "unproven",
                "nothing shows that a program's events commute, or that no time loses its derivative in "
                "float(), math or numpy",
            )
        if method not in ("lr", SAMPLES):
            return Verdict("refused", "it needs to see into the model, and a SimPy program is closed to it")
        if parameter in self.leaks:
            return Verdict("refused", f"{parameter!r} goes into {self.leaks[parameter]}")
        for corner in (part for part in corners(expr) if parameter in parameters_in(part)):
            return Verdict("refused", f"{parameter!r} goes into `{corner}`, which may not be smooth")
        if not self.appearances(parameter):
            return Verdict("unproven", f"the start of the run does not use {parameter!r}")
        if isinstance(self.structure.run, SteadyState):
            return Verdict("approximate", "on one long path, scores older than the lag window are left out")
        return Verdict("valid", "it is seen to go only into laws with a score, and smooth rewards")

    def appearances(self, parameter: str) -> list[Appearance]:
        places = [("law", f"the {law} law") for name, law in self.survey.laws if name == parameter]
        if parameter in self.survey.rewards:
            places.append(("reward", "a record or a level"))
        measures = self.structure.model.measures
        places += [("reward", f"measure {m!r}") for m in measures if parameter in parameters_in(measures[m])]
        if parameter in self.leaks:
            places.append(("other", self.leaks[parameter]))
        return [Appearance(role, place, "") for role, place in places]
