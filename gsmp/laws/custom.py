"""Laws that users bring."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Mapping

from gsmp.errors import ModelError, unknown
from gsmp.expressions import Expr, Value
from gsmp.laws.base import Family, Law, Simple
from gsmp.laws.empirical import as_list
from gsmp.laws.formula import is_random, law_from
from gsmp.laws.frozen import from_scipy, is_from_scipy
from gsmp.laws.inferring import Inferred
from gsmp.laws.numerics import no_weak_constant, no_weak_sample
from gsmp.laws.probing import Probe


class CustomLaw(Simple):
    """A law from its quantile function, called as `quantile(u, **arguments)`. It runs on the SimPy loop only.

    The law must have no atoms or gaps, or else be `discrete`, on whole numbers. `arguments` are up to three
    numbers or expressions by name, and the law must be smooth in them. `cdf` and `density` take
    `(x, **arguments)`; what is left out, and every derivative, is found numerically. `accepts(**arguments)`
    says which values are in range. `fixed_support` names the arguments (True for all) that move neither an
    end of the support nor a jump of the density: only those have a likelihood ratio.
    """

    def __init__(
        self,
        quantile: Callable[..., float],
        arguments: Mapping[str, Value] | None = None,
        *,
        cdf: Callable[..., float] | None = None,
        density: Callable[..., float] | None = None,
        accepts: Callable[..., bool] | None = None,
        fixed_support: bool | Iterable[str] = False,
        discrete: bool = False,
        name: str = "custom",
    ) -> None:
        if not isinstance(name, str) or not name.isidentifier():
            raise ModelError(f"a custom law's name must be one word, got {name!r}")
        arguments = {} if arguments is None else arguments
        names = _argument_names(name, arguments)
        optional = {"cdf": cdf, "density": density, "accepts": accepts}
        given = {"quantile": quantile} | {role: f for role, f in optional.items() if f is not None}
        for role, function in given.items():
            if not callable(function):
                raise ModelError(f"law {name}: {role} must be a function, got {function!r}")
        has_score = _has_score(name, names, fixed_support)
        law = Inferred(name, names, given, bool(discrete))
        family = Family(
            name=name,
            arguments=names,
            kind="discrete" if discrete else "continuous",
            rule="finite arguments" + (" that pass its `accepts`" if accepts else ""),
            accepts=Probe(law, has_score),
            sample=law.quantile,
            quantile=law.quantile,
            cdf=law.cdf,
            survival=law.survival,
            density=law.density,
            hazard=law.hazard,
            slope=law.slope,
            score=law.score,
            cdf_slope=law.cdf_slope,
            weak_constant=no_weak_constant,
            weak_sample=no_weak_sample,
            has_weak=(False,) * len(names),
            has_score=has_score,
            whole=(False,) * len(names),
            compiles=False,
            on_edge=law.on_edge,
            least_tail=1e-9,  # its survival is 1 - cdf
        )
        self._define(family, *arguments.values())


def as_law(given: object) -> Law:
    """`given` as a law: one of ours, an expression in them, or a frozen law of scipy.stats."""
    if isinstance(given, Law):
        return given
    if isinstance(given, Expr) and is_random(given):
        return law_from(given)
    if is_from_scipy(given):
        return from_scipy(given)
    if isinstance(given, type) and issubclass(given, Law):
        advice = f"give it its arguments, as in {given.__name__}(...)"
    elif isinstance(given, numbers.Real | Expr):
        advice = f"for a fixed value write Deterministic({given!r})"
    elif callable(given):
        advice = "for a law of your own pass its quantile function to CustomLaw"
    else:
        advice = "write one such as Exponential(mean=2)"
    raise ModelError(f"expected a law, got {given!r}; {advice}")


def _argument_names(law: str, arguments: Mapping[str, Value]) -> tuple[str, ...]:
    if not isinstance(arguments, Mapping) or not all(
        isinstance(n, str) and n.isidentifier() for n in arguments
    ):
        raise ModelError(f"law {law}: arguments must be a dict such as {{'scale': 2}}, got {arguments!r}")
    if len(arguments) > 3:
        raise ModelError(f"law {law}: a law takes up to three arguments, got {', '.join(arguments)}")
    return tuple(arguments)


def _has_score(law: str, names: tuple[str, ...], fixed_support: bool | Iterable[str]) -> tuple[bool, ...]:
    if isinstance(fixed_support, bool):
        return (fixed_support,) * len(names)
    chosen = as_list(fixed_support, f"law {law}: fixed_support, unless it is True or False,")
    for name in chosen:
        if name not in names:
            raise ModelError(f"law {law}: fixed_support: " + unknown("argument", name, names))
    return tuple(name in chosen for name in names)
