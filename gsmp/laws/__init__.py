"""Probability laws for clocks and draws."""

from gsmp.laws.base import Law
from gsmp.laws.beta import Beta
from gsmp.laws.binomial import Binomial
from gsmp.laws.custom import CustomLaw
from gsmp.laws.deterministic import Deterministic
from gsmp.laws.empirical import Empirical
from gsmp.laws.erlang import Erlang
from gsmp.laws.exponential import Exponential
from gsmp.laws.gamma import Gamma
from gsmp.laws.lognormal import Lognormal
from gsmp.laws.mixture import Mixture
from gsmp.laws.normal import Normal
from gsmp.laws.pareto import Pareto
from gsmp.laws.pert import Pert
from gsmp.laws.poisson import Poisson
from gsmp.laws.rebuilding import rebuild
from gsmp.laws.trials import Bernoulli, Geometric
from gsmp.laws.triangular import Triangular
from gsmp.laws.truncated import Truncated
from gsmp.laws.uniform import Uniform
from gsmp.laws.weibull import Weibull

# By the name that a model file uses.
LAWS: dict[str, type[Law]] = {
    law.__name__.lower(): law
    for law in (
        Exponential,
        Erlang,
        Gamma,
        Weibull,
        Lognormal,
        Normal,
        Uniform,
        Triangular,
        Pert,
        Beta,
        Pareto,
        Deterministic,
        Bernoulli,
        Binomial,
        Geometric,
        Poisson,
        Mixture,
        Empirical,
        Truncated,
    )
}

__all__ = [
    "LAWS",
    "Bernoulli",
    "Beta",
    "Binomial",
    "CustomLaw",
    "Deterministic",
    "Empirical",
    "Erlang",
    "Exponential",
    "Gamma",
    "Geometric",
    "Law",
    "Lognormal",
    "Mixture",
    "Normal",
    "Pareto",
    "Pert",
    "Poisson",
    "Triangular",
    "Truncated",
    "Uniform",
    "Weibull",
    "rebuild",
]
