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

AnyMethod = str | Method | Estimator

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        IPA(),
        LikelihoodRatio(),
        APA(),
        SPA(),
        WeakDerivative(),
        RPA(),
        FiniteDifference(),
        SimultaneousPerturbation(),
        RandomDirections(),
    )
}
# What "auto" chooses from, the cheapest kinds first.
AUTOMATIC = sorted(
    (method for method in METHODS.values() if method.rank),
    key=lambda method: (method.is_difference, method.needs_units, method.cost),
)


def as_method(method: AnyMethod) -> Method:
    if isinstance(method, Estimator):
        own = OwnMethod(method)
        return OwnMethod(method, label=f"own {own.name}") if own.name in METHODS else own
    if isinstance(method, type) and issubclass(method, Method | Estimator):
        raise ModelError(f"a method is an object, not a class: write {method.__name__}()")
    if isinstance(method, Method):
        return method
    if not isinstance(method, str) or method not in METHODS:
        raise ModelError(unknown("method", method, ["auto", *METHODS, "none"]))
    return METHODS[method]


def named(method: AnyMethod) -> Method | None:
    """The one method that is asked for; None for "auto" and "none"."""
    return None if method in ("auto", "none") else as_method(method)
