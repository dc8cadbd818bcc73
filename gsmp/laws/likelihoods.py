"""Each law's maximum-likelihood estimate, and the inverse of its Fisher information in one observation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special, stats

Data = NDArray[np.float64]
Estimate = tuple[tuple[float, ...], Any]  # the values, and n times their covariance


@dataclass(frozen=True)
class Likelihood:
    """How to fit one law."""

    arguments: tuple[str, ...]
    support: str  # in words
    holds: Callable[[Data], NDArray[np.bool_]]
    estimate: Callable[..., Estimate]  # (data, **known)
    in_scipy: Callable[..., tuple[Any, tuple[float, ...]]]  # the values -> scipy's law and its arguments
    known: str = ""  # the argument, if any, that may be given instead of fitted


def _exponential(x: Data) -> Estimate:
    return (x.mean(),), [[x.mean() ** 2]]


def _log_gap(x: Data) -> float:
    """log(mean) - mean(log), as a sum of positive terms: it keeps its digits when the data vary little."""
    ratio = x / x.mean()
    return float(np.mean(ratio - 1 - np.log(ratio)))


def _gamma_shape(x: Data) -> float:
    gap = _log_gap(x)
    if gap < 1e-5:  # log a - digamma(a) = 1 / 2a + 1 / 12a² + ..., which the difference would lose
        return 0.5 / gap + 1 / 6
    return float(
        optimize.brentq(lambda a: math.log(a) - special.psi(a) - gap, 0.4 / gap, 1 / gap, xtol=1e-15)
    )


def _gamma(x: Data) -> Estimate:
    shape = _gamma_shape(x)
    scale, trigamma = x.mean() / shape, special.zeta(2, shape)
    excess = shape * trigamma - 1 if shape < 1e5 else 0.5 / shape + 1 / (6 * shape**2)
    return (shape, scale), np.array([[shape, -scale], [-scale, trigamma * scale**2]]) / excess


def _erlang(x: Data, k: float | None = None) -> Estimate:
    if k is None:  # the likelihood is concave in the shape, so the best whole one is beside the best
        below, gap = max(1, math.floor(_gamma_shape(x))), _log_gap(x)
        k = below + ((below + 1) * math.log1p(1 / below) - 1 > gap)
    return (int(k), x.mean()), [[0, 0], [0, x.mean() ** 2 / k]]


def _weibull(x: Data) -> Estimate:
    logs = np.log(x / x.max())

    def equation(shape: float) -> float:
        return float(np.average(logs, weights=np.exp(shape * logs)) - logs.mean() - 1 / shape)

    high = -1 / logs.mean()
    while equation(high) < 0:
        high *= 2
    shape = optimize.brentq(equation, high / 2, high, xtol=1e-15)
    scale = x.max() * np.mean(np.exp(shape * logs)) ** (1 / shape)
    c, basel = 1 - np.euler_gamma, math.pi**2 / 6
    covariance = [[shape**2, c * scale], [c * scale, (basel + c * c) * (scale / shape) ** 2]]
    return (shape, scale), np.array(covariance) / basel


def _normal(x: Data) -> Estimate:
    return (x.mean(), x.std()), np.diag([x.var(), x.var() / 2])


def _pareto(x: Data, scale: float) -> Estimate:
    shape = 1 / np.log(x / scale).mean()
    return (shape, scale), [[shape**2, 0], [0, 0]]


def _beta(x: Data) -> Estimate:
    target = np.array([np.log(x).mean(), np.log1p(-x).mean()])
    shapes = np.array([x.mean(), 1 - x.mean()]) * np.mean(x * (1 - x)) / x.var()
    for _ in range(200):  # Newton's method from the moments' estimate, kept positive
        covariance = np.linalg.inv(np.diag(special.zeta(2, shapes)) - special.zeta(2, shapes.sum()))
        gradient = target - special.psi(shapes) + special.psi(shapes.sum())
        step = covariance @ gradient
        shapes = shapes + step / max(1.0, *(-2 * step / shapes))
        if abs(gradient @ step) < 1e-12:
            return tuple(shapes), covariance
    raise ArithmeticError("the likelihood's maximum was not found")


def _poisson(x: Data) -> Estimate:
    return (x.mean(),), [[x.mean()]]


def _geometric(x: Data) -> Estimate:
    p = 1 / x.mean()
    return (p,), [[p * p * (1 - p)]]


def _bernoulli(x: Data) -> Estimate:
    p = x.mean()
    return (p,), [[p * (1 - p)]]


_POSITIVE: tuple[str, Callable[[Data], NDArray[np.bool_]]] = ("above 0", lambda x: x > 0)
LIKELIHOODS = {
    "exponential": Likelihood(
        ("mean",), "at least 0", lambda x: x >= 0, _exponential, lambda mean: (stats.expon, (0, mean))
    ),
    "erlang": Likelihood(("k", "mean"), *_POSITIVE, _erlang, lambda k, m: (stats.gamma, (k, 0, m / k)), "k"),
    "gamma": Likelihood(("shape", "scale"), *_POSITIVE, _gamma, lambda a, s: (stats.gamma, (a, 0, s))),
    "weibull": Likelihood(
        ("shape", "scale"), *_POSITIVE, _weibull, lambda a, s: (stats.weibull_min, (a, 0, s))
    ),
    "lognormal": Likelihood(
        ("mu", "sigma"),
        *_POSITIVE,
        lambda x: _normal(np.log(x)),
        lambda mu, sigma: (stats.lognorm, (sigma, 0, math.exp(mu))),
    ),
    "normal": Likelihood(("mean", "sd"), "finite", np.isfinite, _normal, lambda m, sd: (stats.norm, (m, sd))),
    "pareto": Likelihood(
        ("shape", "scale"), *_POSITIVE, _pareto, lambda a, s: (stats.pareto, (a, 0, s)), "scale"
    ),
    "beta": Likelihood(
        ("a", "b"),
        "above 0 and below 1",
        lambda x: (x > 0) & (x < 1),
        _beta,
        lambda a, b: (stats.beta, (a, b)),
    ),
    "poisson": Likelihood(
        ("mean",),
        "a whole number from 0",
        lambda x: (x >= 0) & (x % 1 == 0),
        _poisson,
        lambda m: (stats.poisson, (m,)),
    ),
    "geometric": Likelihood(
        ("p",),
        "a whole number from 1",
        lambda x: (x >= 1) & (x % 1 == 0),
        _geometric,
        lambda p: (stats.geom, (p,)),
    ),
    "bernoulli": Likelihood(
        ("p",), "0 or 1", lambda x: (x == 0) | (x == 1), _bernoulli, lambda p: (stats.bernoulli, (p,))
    ),
}
