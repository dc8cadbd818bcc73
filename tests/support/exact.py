"""Exact answers for the models in tests/data/models, from formulas and Markov chains."""

import math

import numpy as np
from scipy.linalg import expm
from scipy.stats import gamma


def with_gradient(function, **values):
    """The value of a smooth function, and its derivative in each argument."""

    def slope(name):
        up, down = (function(**{**values, name: values[name] + h}) for h in (1e-5, -1e-5))
        return (up - down) / 2e-5

    return function(**values), {name: slope(name) for name in values}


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


def first_ten(theta):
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
