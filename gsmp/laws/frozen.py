"""Laws of scipy.stats: as built-in laws where there is one, since those compile, and else wrapped."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gsmp.errors import ModelError
from gsmp.laws.base import Family, Law, Simple
from gsmp.laws.beta import Beta
from gsmp.laws.binomial import Binomial
from gsmp.laws.exponential import Exponential
from gsmp.laws.gamma import Gamma
from gsmp.laws.lognormal import Lognormal
from gsmp.laws.normal import Normal
from gsmp.laws.numerics import no_weak_constant, no_weak_sample, zero_in
from gsmp.laws.pareto import Pareto
from gsmp.laws.poisson import Poisson
from gsmp.laws.trials import Bernoulli, Geometric
from gsmp.laws.triangular import Triangular
from gsmp.laws.uniform import Uniform
from gsmp.laws.weibull import Weibull

# By scipy's name. Each takes scipy's shapes, then its scale, and holds for loc = 0 only.
_UNSHIFTED: dict[str, Callable[..., Law | None]] = {
    "expon": lambda scale: Exponential(mean=scale),
    "gamma": Gamma,
    "erlang": Gamma,
    "chi2": lambda df, scale: Gamma(df / 2, 2 * scale),
    "weibull_min": Weibull,
    "rayleigh": lambda scale: Weibull(2, math.sqrt(2) * scale),
    "lognorm": lambda s, scale: Lognormal(mu=math.log(scale), sigma=s),
    "pareto": Pareto,
    "beta": lambda a, b, scale: Beta(a, b) if scale == 1 else None,
    "bernoulli": lambda p, scale: Bernoulli(p),
    "binom": lambda n, p, scale: Binomial(n, p),
    "geom": lambda p, scale: Geometric(p),
    "poisson": lambda mu, scale: Poisson(mu),
}
# These take the shapes, loc and scale.
_SHIFTED: dict[str, Callable[..., Law]] = {
    "norm": Normal,
    "uniform": lambda loc, scale: Uniform(loc, loc + scale),
    "triang": lambda c, loc, scale: Triangular(loc, loc + c * scale, loc + scale),
}


def is_from_scipy(given: object) -> bool:
    """Whether `given` is an object of scipy.stats. This does not import it."""
    return any(str(kind.__module__).startswith("scipy.stats.") for kind in type(given).__mro__)


def from_scipy(given: Any) -> Law:
    """The law of a frozen distribution in one variable."""
    from scipy import stats

    if isinstance(given, stats.rv_continuous | stats.rv_discrete):
        if given.numargs or given is getattr(stats, str(given.name), None):
            raise ModelError(f"scipy's {given.name} needs its arguments: write {given.name}(...)")
        given = given()  # a histogram or a table of values is complete as it stands
    if not isinstance(getattr(given, "dist", None), stats.rv_continuous | stats.rv_discrete):
        raise ModelError(
            f"scipy's {type(given).__name__} is not a frozen law of one variable, such as gamma(2, scale=3); "
            "CustomLaw takes any quantile function"
        )
    kind = given.dist
    shapes = (kind.shapes or "").replace(",", " ").split()
    named = dict(zip([*shapes, "loc", "scale"], given.args, strict=False)) | given.kwds
    shown = f"{kind.name}({', '.join(f'{name}={value}' for name, value in named.items())})"
    if not all(isinstance(value, numbers.Real) for value in named.values()):
        raise ModelError(
            f"scipy's `{shown}` must have one number for each argument; "
            "for parameters or state use a built-in law or CustomLaw"
        )
    loc, scale = float(named.get("loc", 0)), float(named.get("scale", 1))
    if not math.isfinite(loc + scale) or any(map(math.isnan, given.support())):
        raise ModelError(f"scipy's `{shown}` has an argument out of range")
    is_scipys_own = type(kind) is type(getattr(stats, str(kind.name), None))  # and not a namesake
    if is_scipys_own:
        values = [float(named[name]) for name in shapes if kind.name in _SHIFTED | _UNSHIFTED]
        if kind.name in _SHIFTED:
            return _SHIFTED[kind.name](*values, loc, scale)
        if loc == 0 and kind.name in _UNSHIFTED and (law := _UNSHIFTED[kind.name](*values, scale)):
            return law
    discrete = isinstance(kind, stats.rv_discrete)
    if discrete and not all(float(x + loc).is_integer() for x in getattr(kind, "xk", [0])):
        raise ModelError(
            f"scipy's `{shown}` has values that are not whole numbers; write a Mixture of Deterministic laws"
        )
    return _Wrapped(_Functions(given, discrete), shown)


@dataclass(frozen=True)
class _Functions:
    """A frozen law's methods with the signatures of a `Family`, whose arguments they ignore."""

    frozen: Any
    discrete: bool

    def accepts(self, *unused: float) -> bool:
        return True

    def quantile(self, u: float, *unused: float) -> float:
        return float(self.frozen.ppf(u) if u > 0 else self.frozen.support()[0])

    def cdf(self, x: float, *unused: float) -> float:
        return float(self.frozen.cdf(self._floored(x)))

    def survival(self, x: float, *unused: float) -> float:
        return float(self.frozen.sf(self._floored(x)))

    def density(self, x: float, *unused: float) -> float:
        return math.exp(self._log_density(x))

    def hazard(self, x: float, *unused: float) -> float:
        reached = float(self.frozen.logsf(self._floored(x - 1 if self.discrete else x)))
        return math.exp(self._log_density(x) - reached) if reached > -math.inf else 0.0

    def _log_density(self, x: float) -> float:
        if math.isinf(x):
            return -math.inf
        return float(self.frozen.logpmf(x) if self.discrete else self.frozen.logpdf(x))

    def _floored(self, x: float) -> float:
        """Some of scipy's discrete laws give NaN between whole numbers."""
        return float(math.floor(x)) if self.discrete and math.isfinite(x) else x


class _Wrapped(Simple):
    """A frozen law as a family of its own, with no arguments."""

    def __init__(self, law: _Functions, shown: str) -> None:
        self._shown = shown
        family = Family(
            name=f"scipy.stats.{law.frozen.dist.name}",
            arguments=(),
            kind="discrete" if law.discrete else "continuous",
            rule="no arguments",
            accepts=law.accepts,
            sample=law.quantile,
            quantile=law.quantile,
            cdf=law.cdf,
            survival=law.survival,
            density=law.density,
            hazard=law.hazard,
            slope=zero_in,
            score=zero_in,
            cdf_slope=zero_in,
            weak_constant=no_weak_constant,
            weak_sample=no_weak_sample,
            has_weak=(),
            has_score=(),
            whole=(),
            compiles=False,
        )
        self._define(family)

    def __repr__(self) -> str:
        return f"scipy.stats.{self._shown}"
