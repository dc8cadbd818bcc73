"""The first customers of an M/M/1 queue that starts empty, with arrivals at rate 1: a model and formulas."""

from __future__ import annotations

import math

import numpy as np

FIRST_TEN = """
[parameters]
theta = 0.5  # mean service time

[state]
n = 0
arrived = 0

[events.arrive]
when = "arrived < 10"
clock = "exponential(mean=1)"
do = "n += 1; arrived += 1"

[events.depart]
when = "n > 0"
clock = "exponential(mean=theta)"
do = "n -= 1"

[measures]
sojourn = "integral(n) / 10"
"""


def mean_sojourn(theta: float, customers: int = 10) -> float:
    return theta * float(_found(theta, customers) @ np.arange(1, customers + 1))


def share_above(theta: float, limit: float = 2.0, customers: int = 20) -> float:
    """The expected share who stay longer than `limit`. One who finds k others stays for k + 1 services."""
    poisson = [math.exp(-limit / theta) * (limit / theta) ** k / math.factorial(k) for k in range(customers)]
    return float(_found(theta, customers) @ np.cumsum(poisson))


def _found(theta: float, customers: int) -> np.ndarray:
    """The law of the number present when one of the first `customers`, picked at random, arrives."""
    served_first = 1 / (1 + theta)
    step = np.zeros((customers, customers))
    for k in range(customers - 1):
        step[k, 0] = served_first ** (k + 1)
        step[k, 1 : k + 2] = (1 - served_first) * served_first ** np.arange(k, -1, -1)
    return np.mean([np.linalg.matrix_power(step, j)[0] for j in range(customers)], axis=0)
