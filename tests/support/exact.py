"""Exact answers for the models in tests/data/models, from formulas and Markov chains."""

import math

import numpy as np
from scipy.linalg import expm
from scipy.signal import convolve
from scipy.stats import gamma


def with_gradient(function, **values):
    """The value of a smooth function, and its derivative in each argument."""

    def slope(name):
        up, down = (function(**{**values, name: values[name] + h}) for h in (1e-5, -1e-5))
        return (up - down) / 2e-5

    return function(**values), {name: slope(name) for name in values}


def curvature(function, x):
    return (function(x + 1e-4) - 2 * function(x) + function(x - 1e-4)) / 1e-8


def stationary(rates):
    """The long-run probabilities of a chain with these rates from row to column."""
    balance = np.vstack([_generator(rates).T, np.ones(len(rates))])
    return np.linalg.lstsq(balance, np.eye(len(rates) + 1)[-1], rcond=None)[0]


def _generator(rates):
    return rates - np.diag(rates.sum(axis=1))


def _chain(start, moves):
    """The states that `moves`, which yields (rate, next state), reaches from `start`, and their rates."""
    states, edges = [start], []
    for here, state in enumerate(states):
        for rate, following in moves(*state):
            if following not in states:
                states.append(following)
            edges.append((here, states.index(following), rate))
    rates = np.zeros((len(states), len(states)))
    for here, there, rate in edges:
        rates[here, there] += rate
    return states, rates


def _ahead(theta, customers):
    """In M/M/1 from empty, with arrivals at rate 1: the law of how many a random one of the first finds."""
    leaves = 1 / (1 + theta)  # the chance that a service ends before the next arrival
    law, total = np.eye(customers + 1)[0], np.zeros(customers + 1)
    for _ in range(customers):
        total += law
        following = np.zeros_like(law)
        for found, chance in enumerate(law[:-1]):
            following[0] += chance * leaves ** (found + 1)
            following[1 : found + 2] += chance * (1 - leaves) * leaves ** np.arange(found, -1, -1)
        law = following
    return total / customers


def first_ten_mean(theta):
    return theta * _ahead(theta, 10) @ np.arange(1, 12)


def late(theta):
    """One who finds k ahead stays for k + 1 exponential services."""
    return _ahead(theta, 20) @ gamma.sf(2, np.arange(1, 22), scale=theta)


def loss(theta):
    def moves(n, phase):
        yield 1.0, (min(n + 1, 2), phase)
        if n:
            yield 2 / theta, (n - phase, 1 - phase)

    states, rates = _chain((0, 0), moves)
    generator = np.pad(_generator(rates), (0, 1))
    generator[:-1, -1] = [n + 3 * (n == 2) for n, _ in states]  # the last column integrates the cost
    return expm(4 * generator)[0, -1]


def replacement(age):
    """Renewal reward: a cycle's cost over its length."""
    survives = math.exp(-(age**2))
    return (5 * (1 - survives) + survives) / (math.sqrt(math.pi) / 2 * math.erf(age) + 0.1)


def rework(work, mend, redo):
    def moves(n, phase, up):
        if n < 6:
            yield 1.0, (n + 1, phase, up)
        if not up:
            yield 1 / mend, (n, phase, 1)
        elif n:
            yield 0.5, (n, phase, 0)
            if phase < 2:
                yield 3 / work, (n, phase + 1, 1)
            else:
                yield 3 / work * redo, (n, 0, 1)
                yield 3 / work * (1 - redo), (n - 1, 0, 1)

    states, rates = _chain((0, 0, 1), moves)
    return stationary(rates) @ [n for n, _, _ in states]


def erlang_arrivals(theta):
    """The steady sojourn in E2/M/1 at arrival rate 1, from the root of s = (2 / (2 + (1 - s) / theta))^2."""
    root = (1 + 4 * theta - math.sqrt(1 + 8 * theta)) / 2
    return theta / (1 - root)


def race_variance(mu):
    """The variance of APA's race form over one birth-death cycle, with births at rate 1.

    The estimate is L A + B, each a sum over the steps. A busy period is a death, or a birth and two busy
    periods, which gives an equation for the generating function of the moments of (L, A, B).
    """
    nodes, weights = np.polynomial.laguerre.laggauss(60)
    factorials = np.array([1, 1, 2])

    def moments(chances, *parts):
        powers = [part.reshape(-1, 1) ** np.arange(3) / factorials for part in np.broadcast_arrays(*parts)]
        return np.einsum("n,ni,nj,nk->ijk", chances.ravel(), *powers)

    def times(first, second):
        return convolve(first, second, method="direct")[:3, :3, :3]

    # The winner rings at x. Its interval ends where the loser would ring, at y, and L grows by y - x there.
    x, chances = nodes[:, None] / (1 + mu), np.outer(weights, weights) / (1 + mu)
    y = x + nodes / mu
    edge = y / np.expm1(y)
    birth = moments(chances, x, edge, (y - x) * edge - x)
    y = x + nodes
    edge = -mu * y * np.exp(-mu * y) / -np.expm1(-mu * y)
    death = busy = moments(mu * chances, x, edge, (y - x) * edge)
    for _ in range(100):
        busy = death + times(birth, times(busy, busy))
    m = times(moments(weights, nodes, 0.0, -nodes), busy)  # with the idle period
    return 4 * m[2, 2, 0] + 2 * m[1, 1, 1] + 2 * m[0, 0, 2] - (m[1, 1, 0] + m[0, 0, 1]) ** 2


def _mm1_sojourn(lam, theta):
    return theta / (1 - lam * theta)


def _inventory(s, q):
    """Fu (2005), with demands of mean 1."""
    return s - 1 + q * (2 + q) / (2 * (1 + q))


def _uniform_service(theta):
    """Pollaczek and Khinchine: E[S] + E[S^2] / (2 (1 - E[S]))."""
    return theta / 2 + theta**2 / 3 / (2 - theta)


# By model and measure: the value, and the gradient.
ANSWERS = {
    ("mm1", "cost"): with_gradient(
        lambda lam, theta: _mm1_sojourn(lam, theta) + 0.25 / theta, lam=1, theta=0.5
    ),
    ("mm1", "number"): with_gradient(lambda lam, theta: lam * _mm1_sojourn(lam, theta), lam=1, theta=0.5),
    ("first_ten", "sojourn"): with_gradient(first_ten_mean, theta=0.5),
    ("late", "late"): with_gradient(late, theta=0.5),
    ("loss", "cost"): with_gradient(loss, theta=0.8),
    ("poisson", "ticks"): with_gradient(lambda lam: 5 * lam, lam=1),
    ("race", "prize"): with_gradient(lambda lam: 100 * (lam - 2) / (lam + 2), lam=1),
    # An idle period and a busy period.
    ("birth_death", "length"): with_gradient(lambda lam: 1 / lam + 1 / (2.5 - lam), lam=1),
    ("uniform_service", "sojourn"): with_gradient(_uniform_service, theta=1),
    ("replacement", "cost"): with_gradient(replacement, age=0.3),
    ("inventory", "stock"): with_gradient(_inventory, s=1, q=2),
    ("rework", "number"): with_gradient(rework, work=0.4, mend=0.5, redo=0.2),
}
