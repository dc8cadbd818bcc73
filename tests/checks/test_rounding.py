"""Proofs hold for the doubles that a run computes with, not just for exact fractions."""

import numpy as np
import pytest
from scipy.linalg import expm
from support.handwritten import queue, verdict, write
from support.stats import assert_close

import gsmp


def flushed(test, **keys):
    return write(queue(arrive={"do": f"n += 1\nif {test}:\n  n = 0"}), constants={"K": 10}, **keys)


def level(step, measure="integral(n)", when="x > 0"):
    events = queue(arrive={"do": f"n += 1; x += {step}"}, depart={"when": when, "do": f"n -= 1; x -= {step}"})
    return write(events, state={"n": 0, "x": 0.0}, measure=measure)


@pytest.mark.parametrize(
    "test",
    [
        "n / K == 0.4",
        "n * 0.1 == 0.5",
        "n + 0.1 == 4.1",
        "n / K >= 0.4 and n < 5",
        "n * 0.1 <= 0.5 and n > 4",
        "floor(n * 0.7) == 7 and n == 10",
        "ceil(n * 0.1) == 1 and n == 10",
        "(n * 0.1) % 1 == 0 and n == 10",
        "not n / K - 0.4",
        "n == 4 and 4 / K == 0.4",
        "n / 49 * 49 != n",
        "(n * 0.1) ** 2 == 0.25",
        "n / K == 1e6 + 0.1",
    ],
)
def test_a_branch_that_only_rounding_takes_is_not_dead(test):
    assert verdict(flushed(test)).status == "unproven"


@pytest.mark.parametrize("test", ["n / K == 0.45", "n / 4 < 1 and n >= 4", "floor(n / 2) * 2 > n"])
def test_a_branch_that_rounding_cannot_take_is_dead(test):
    assert verdict(flushed(test)).status == "valid"


def test_rounding_in_a_speed_or_an_index_counts():
    paused = write(queue(depart={"speed": "abs(n / 10 - 0.4)"}))
    indexed = write(
        queue(arrive={"do": "n += 1; hit[floor(n * 0.7) if n == 10 else 0] = 1"}),
        state={"n": 0, "hit": [0] * 8},
        measure="integral(hit[7])",
    )
    assert [verdict(model).status for model in (paused, indexed)] == ["unproven"] * 2


def test_a_share_in_a_guard_still_commutes():
    assert verdict(write(queue(arrive={"when": "n / 10 < 0.4"}))).status == "valid"


def test_the_order_of_a_sum_matters_only_if_it_rounds_and_is_then_compared():
    assert verdict(level("0.1")).status == "unproven"
    assert verdict(level("0.1", "integral(x >= 0.3)", when="n > 0")).status == "unproven"
    assert verdict(level("0.1", "integral(x)", when="n > 0")).status == "valid"
    assert verdict(level("0.25")).status == "valid"


@pytest.mark.parametrize(("first", "status"), [(0.1, "unproven"), (0.5, "valid")])
def test_a_total_that_is_compared_depends_on_its_order_if_it_rounds(first, status):
    events = {
        "a": {"when": "n < 3", "clock": "exponential(mean=theta)", "do": f"n += 1; record('c', {first})"},
        "b": {"when": "m < 3", "clock": "exponential(mean=1)", "do": "m += 1; record('c', 0.25)"},
    }
    model = write(events, state={"n": 0, "m": 0}, measure="total(c) > 1.05", run={"replications": 10})
    assert verdict(model).status == status


def test_a_corner_that_is_missed_by_rounding_alone_is_a_corner():
    for mean in ("min(3 * theta, 0.3)", "1 + abs(3 * theta - 0.3)", "1 + floor(theta * 3 * 10)"):
        model = write(queue(depart={"clock": f"exponential(mean={mean})"}), parameters={"theta": 0.1})
        assert verdict(model, "lr").status == "unproven", mean


def test_a_queue_flushed_at_a_share_has_the_derivative_of_its_markov_chain():
    def exact(theta):
        rates = np.zeros((5, 5))  # the last column gathers the integral of n
        for n in range(4):
            rates[n, (n + 1) % 4] += 1
            rates[n, max(n - 1, 0)] += 1 / theta
            rates[n, n] -= 1 + 1 / theta
            rates[n, 4] = n
        return expm(5 * rates)[0, 4]

    model = flushed("n / K == 0.4", parameters={"theta": 0.8}, run={"horizon": 5.0, "replications": 200_000})
    slope = gsmp.estimate(model, seed=1)["y"].gradient["theta"]
    assert slope.status == "valid"
    assert_close(slope, (exact(0.8001) - exact(0.7999)) / 0.0002, stderr_below=0.025)
