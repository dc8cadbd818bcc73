"""From a request to a design: in cycles or on one long path, and by which methods."""

from __future__ import annotations

from collections.abc import Sequence

from gsmp.errors import MethodError
from gsmp.estimators.execution.study import Study
from gsmp.estimators.methods.catalogue import AnyMethod, named
from gsmp.estimators.methods.ipa import IPA
from gsmp.estimators.methods.method import Method
from gsmp.estimators.pipeline.auto import choose
from gsmp.estimators.pipeline.regeneration import regenerative
from gsmp.estimators.pipeline.request import Options
from gsmp.estimators.pipeline.summary import Design
from gsmp.runs import SteadyState


def in_cycles(study: Study, method: AnyMethod, wrt: Sequence[str], of: Sequence[str]) -> Study | None:
    """A steady-state study as a regenerative one, if it has a usable state and that serves the method."""
    chosen = named(method)
    if not isinstance(study.run, SteadyState) or (chosen and chosen.shuns_cycles):
        return None
    if method == "none" or not of:
        wrt = []
    is_pathwise = chosen.is_pathwise if chosen else is_continuous(study, wrt, of)
    if study.run.warmup is not None and (not wrt or is_pathwise or (chosen and chosen.is_difference)):
        return None
    cyclic, fresh = regenerative(study, wrt) or (None, False)
    if chosen and chosen.needs_new_clocks and not fresh:
        return None
    if cyclic and is_pathwise and not is_continuous(cyclic, wrt, of, fresh):
        return None
    return cyclic


def is_continuous(study: Study, wrt: Sequence[str], of: Sequence[str], fresh: bool = True) -> bool:
    """Whether the derivative of the path is proven right for all these measures and parameters."""
    return all(IPA().verdict(study.validity(fresh), p, m).status == "valid" for p in wrt for m in of)


def design(
    study: Study, method: AnyMethod, wrt: Sequence[str], of: Sequence[str], options: Options
) -> Design:
    chosen = named(method)
    if method == "none" or not wrt or not of:
        return Design(study, [])
    if chosen is None:
        return choose(study, wrt, of, options)
    check_applies(study, chosen, wrt, of)
    return Design(study, chosen.plans(study, wrt, of), wrt)


def check_applies(study: Study, method: Method, wrt: Sequence[str], of: Sequence[str]) -> None:
    for measure in of:
        for parameter in wrt:
            if (verdict := method.verdict(study.validity(), parameter, measure)).status == "refused":
                source = study.model.source and f"{study.model.source}: "
                raise MethodError(
                    f"{source}method {method.name} cannot apply to {parameter!r}: {verdict.reason}"
                )
