"""The gradient methods by name."""

from __future__ import annotations

from gsmp.errors import ModelError, unknown
from gsmp.estimators.apa import APA
from gsmp.estimators.differences import FiniteDifference, RandomDirections, SimultaneousPerturbation
from gsmp.estimators.ipa import IPA
from gsmp.estimators.likelihood import LikelihoodRatio
from gsmp.estimators.method import Method
from gsmp.estimators.rpa import RPA
from gsmp.estimators.spa import SPA
from gsmp.estimators.weak import WeakDerivative

METHODS: dict[str, Method] = {
    "ipa": IPA(),
    "lr": LikelihoodRatio(),
    "apa": APA(),
    "spa": SPA(),
    "wd": WeakDerivative(),
    "rpa": RPA(),
    "fd": FiniteDifference(),
    "sp": SimultaneousPerturbation(),
    "rd": RandomDirections(),
}


def as_method(method: str | Method) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str) or method not in METHODS:
        raise ModelError(unknown("method", method, ["auto", *METHODS, "none"]))
    return METHODS[method]
