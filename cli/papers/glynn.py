"""Glynn (1987), section 4: Algorithm A against B, and a variance that grows with the horizon.

The paper has no numerical example, so the models are ours.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

import gsmp
from gsmp.cli.papers.figures import Effort, Section, derivative, slope_row, variance_row

_THETA = 0.3
_TRANSITIONS = [
    ["1 - theta", "theta", 0],
    ["(1 - theta) / 2", 0.5, "theta / 2"],
    ["theta", "0.5 - theta", 0.5],
]
_REWARD = np.array([1, 2 + _THETA, 5])
_METHODS = {
    "A": gsmp.LikelihoodRatio(algorithm="A", baseline=False),
    "B": gsmp.LikelihoodRatio(algorithm="B", baseline=False),
    "B, baseline": gsmp.LikelihoodRatio(),
}


def sections(effort: Effort) -> Iterator[Section]:
    yield _algorithms(effort)
    yield _growth(effort)


def _algorithms(effort: Effort) -> Section:
    chain = gsmp.markov_chain(_TRANSITIONS, [1, "2 + theta", 5], parameters={"theta": _THETA}, regenerate=0)
    assert isinstance(chain.run, gsmp.Regenerative)
    slope = derivative(lambda theta: float(_stationary(theta) @ [1, 2 + theta, 5]), _THETA)
    cycles, rows = effort.pick(1_000_000, 200_000), []
    cases = [("chain", chain, "average", slope), ("M/M/1", gsmp.example("mm1"), "sojourn", 4.0)]
    for (case, model, measure, exact), (name, method) in product(
        effort.pick(cases, cases[:1]), _METHODS.items()
    ):
        run = gsmp.Regenerative(model.run.when, on=model.run.on, cycles=cycles)  # type: ignore[union-attr]
        seed = effort.seed_for(case)
        result = gsmp.estimate(
            model, run, method=method, wrt="theta", of=measure, seed=seed, engine="compiled"
        )
        found = result[measure].gradient["theta"]
        rows += [
            slope_row(f"{case}, {name}: derivative", found, exact),
            variance_row(f"{case}, {name}: variance", [result], measure, cycles),
        ]
    return Section(f"Algorithms A and B on the same {cycles:,} cycles", rows, "Variances are of one cycle.")


def _growth(effort: Effort) -> Section:
    matrix, scores, stationary = _matrix(_THETA), _scores(), _stationary(_THETA)
    predicted = float(stationary @ (matrix * scores**2).sum(axis=1) * (stationary @ _REWARD) ** 2)
    size, rows = effort.pick(65_536, 16_384), []
    for steps in effort.pick((10, 100, 1000), (10, 100)):
        chain = gsmp.markov_chain(_TRANSITIONS, _REWARD.tolist(), parameters={"theta": _THETA}, steps=steps)
        assert isinstance(chain.run, gsmp.Terminating)
        chain.measure("average", chain.measures["total"] / steps)
        runs = [
            gsmp.estimate(
                chain,
                gsmp.Terminating(size, horizon=chain.run.horizon, stop=chain.run.stop),
                method=_METHODS["A"],
                of="average",
                seed=effort.seed_for(steps, repeat),
                engine="compiled",
            )
            for repeat in range(effort.pick(1 if steps > 100 else 4, 2))
        ]
        rows.append(variance_row(f"n = {steps}", runs, "average", size, _variance(steps), predicted * steps))
    return Section(
        "The variance of estimator (4.6) for the chain's mean reward over n steps",
        rows,
        "The published figure is the paper's asymptote, sigma^2 alpha^2 n. The rewards are fixed here.",
    )


def _matrix(theta: float) -> np.ndarray:
    return np.array([[1 - theta, theta, 0], [(1 - theta) / 2, 0.5, theta / 2], [theta, 0.5 - theta, 0.5]])


def _scores() -> np.ndarray:
    matrix = _matrix(_THETA)
    return np.divide(_matrix(1) - _matrix(0), matrix, out=np.zeros((3, 3)), where=matrix > 0)


def _stationary(theta: float) -> np.ndarray:
    return np.linalg.solve((np.eye(3) - _matrix(theta) + 1).T, np.ones(3))


def _variance(steps: int) -> float:
    """Of R S / steps, for the summed rewards R and scores S, by carrying E[R^a S^b; state] forward."""
    matrix, scores, powers = _matrix(_THETA), _scores(), list(product(range(3), repeat=2))
    moments: dict[tuple[int, ...], Any] = {
        power: np.array([float(power == (0, 0)), 0, 0]) for power in powers
    }
    for _ in range(steps):
        moments = {
            (a, b): sum(
                math.comb(a, i)
                * math.comb(b, j)
                * (moments[i, j] * _REWARD ** (a - i))
                @ (matrix * scores ** (b - j))
                for i, j in product(range(a + 1), range(b + 1))
            )
            for a, b in powers
        }
    return float(moments[2, 2].sum() - moments[1, 1].sum() ** 2) / steps**2
