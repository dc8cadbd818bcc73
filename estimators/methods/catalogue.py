"""The gradient methods by name."""

from __future__ import annotations

from gsmp.errors import ModelError, unknown
from gsmp.estimators.methods.apa.apa import APA
from gsmp.estimators.methods.differences import FiniteDifference, RandomDirections, SimultaneousPerturbation
from gsmp.estimators.methods.estimator import Estimator, OwnMethod
from gsmp.estimators.methods.ipa import IPA
from gsmp.estimators.methods.likelihood import LikelihoodRatio
from gsmp.estimators.methods.method import Method
from gsmp.estimators.methods.rpa import RPA
from gsmp.estimators.methods.spa.spa import SPA
from gsmp.estimators.methods.weak import WeakDerivative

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


AnyMethod = str | Method | Estimator


def as_method(method: AnyMethod) -> Method:
    if isinstance(method, Estimator):
        return OwnMethod(method)
    if isinstance(method, type) and issubclass(method, Method | Estimator):
        raise ModelError(f"a method is an object, not a class: write {method.__name__}()")
    if isinstance(method, Method):
        return method
    if not isinstance(method, str) or method not in METHODS:
        raise ModelError(unknown("method", method, ["auto", *METHODS, "none"]))
    return METHODS[method]
