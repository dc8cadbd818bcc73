"""Markov chains against linear algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support.stats import assert_close

import gsmp

P = [["1 - theta", "theta", 0], ["(1 - theta) / 2", 0.5, "theta / 2"], ["theta", "0.5 - theta", 0.5]]
REWARD = [1, "2 + theta", 5]
INITIAL = ["theta ** 2", "1 - theta ** 2 - 0.2", 0.2]
ALGORITHMS = ["lr", gsmp.LikelihoodRatio(algorithm="A"), gsmp.LikelihoodRatio(algorithm="B", baseline=False)]


def chain(theta=0.3, **options):
    return gsmp.markov_chain(P, REWARD, parameters={"theta": theta}, **options)


def arrays(t):
    matrix = np.array([[1 - t, t, 0], [(1 - t) / 2, 0.5, t / 2], [t, 0.5 - t, 0.5]])
    return matrix, np.array([1, 2 + t, 5]), np.array([t * t, 0.8 - t * t, 0.2])


def check(result, exact, stderr_below, theta=0.3, status="valid"):
    """`exact` gives each measure at a complex theta, whose imaginary part carries the derivative."""
    for name, value in exact(theta + 1e-20j).items():
        assert_close(result[name], value.real, stderr_below=stderr_below)
        assert_close(result[name].gradient["theta"], value.imag * 1e20, stderr_below=stderr_below)
        assert result[name].gradient["theta"].status == status


def long_run(t):
    matrix, reward, _ = arrays(t)
    return {"average": np.linalg.solve((np.eye(3) - matrix + 1).T, np.ones(3)) @ reward}


def up_to(steps, stopping=()):
    def exact(t):
        matrix, reward, law = arrays(t)
        going = np.array([state not in stopping for state in range(3)])
        total = length = 0
        for _ in range(steps):
            total, length = total + (law * going) @ reward, length + (law * going).sum()
            law = (law * going) @ matrix + law * ~going
        return {"total": total + 0j, "length": length + 0j, "final": law @ reward}

    return exact


@pytest.mark.parametrize("method", ALGORITHMS)
def test_the_long_run_mean(method):
    run = gsmp.Regenerative("returned", cycles=200_000)
    result = gsmp.estimate(chain(initial=INITIAL), run, method=method, seed=1, engine="compiled")
    assert_close(result["average"], 158 / 83, stderr_below=0.005)
    assert_close(result["average"].gradient["theta"], 20450 / 6889, stderr_below=0.04)
    check(result, long_run, 0.04)


def test_the_long_run_mean_by_a_lag_window():
    method = gsmp.LikelihoodRatio(lag=20)
    result = gsmp.estimate(chain(), gsmp.SteadyState(400_000), method=method, seed=1)
    check(result, long_run, 0.1, status="approximate")


@pytest.mark.parametrize("method", ALGORITHMS)
def test_a_fixed_number_of_steps(method):
    run = gsmp.Terminating(100_000, stop="stopped")
    result = gsmp.estimate(chain(initial=INITIAL, steps=4), run, method=method, seed=1, engine="compiled")
    check(result, up_to(4), 0.2)


@pytest.mark.parametrize("method", ALGORITHMS[:2])
def test_a_stopping_set(method):
    run = gsmp.Terminating(100_000, stop="stopped")
    result = gsmp.estimate(chain(initial=INITIAL, stop=[0]), run, method=method, seed=1, engine="compiled")
    check(result, up_to(300, {0}), 0.3)


@pytest.mark.parametrize("steps", [0, 3])
def test_whichever_ending_comes_first_and_new_values(steps):
    model = chain(initial=INITIAL, steps=9, stop={2}).with_values(theta=0.4, steps=steps)
    check(gsmp.estimate(model, method="lr", seed=1, engine="simpy"), up_to(steps, {2}), 0.2, theta=0.4)


def test_a_move_of_probability_zero_that_the_parameter_opens_is_not_valid_by_likelihood_ratio():
    found = gsmp.estimate(chain(0.5), gsmp.Regenerative("returned", cycles=500), method="lr", seed=1)
    assert found["average"].gradient["theta"].status == "unproven"


def test_every_way_to_write_a_chain_gives_the_same_numbers():
    matrix, reward, _ = arrays(0.3)
    theta = gsmp.Model().parameter("theta", 0.3)
    handles = [[1 - theta, theta, 0], [(1 - theta) / 2, 0.5, theta / 2], [theta, 0.5 - theta, 0.5]]
    names = ["dry", ("a", 1), 'say "wet"']
    named = {
        name: {to: p for to, p in zip(names, row, strict=True) if p}
        for name, row in zip(names, P, strict=True)
    }
    frame = pd.DataFrame(matrix, index=list("abc"), columns=list("abc"))[list("cab")]
    forms = [
        (P, REWARD, 1),
        (handles, [1, 2 + theta, 5], {1: 1}),
        (matrix, reward, np.array([0, 1, 0])),
        (sparse.csr_array(matrix), reward, np.int64(1)),
        (named, dict(zip(names, REWARD, strict=True)), ("a", 1)),
        (frame, pd.Series(reward, index=list("abc")), "b"),
    ]
    values = []
    for transitions, rewards, initial in forms:
        model = gsmp.markov_chain(transitions, rewards, parameters={"theta": 0.3}, initial=initial, steps=5)
        run = gsmp.Terminating(100, stop="stopped")
        values.append(gsmp.estimate(model, run, method="none", seed=1, engine="simpy")["total"].value)
    assert values == pytest.approx([values[0]] * len(forms), rel=1e-12)


def test_cycles_end_at_a_state_that_recurs_often():
    """State 0 is left for good, and 1 is rare."""
    model = gsmp.markov_chain([[0, 1, 0], [0, 0, 1], [0, 0.01, 0.99]], [7, 0, 1])
    result = gsmp.estimate(model, seed=1, engine="simpy")
    assert result.events < 11_000
    assert_close(result["average"], 1 / 1.01, stderr_below=0.002)


def test_a_large_sparse_chain():
    """A walk on 0..n that stays put at the ends has a geometric law, here of mean p / (1 - 2p)."""
    n = 2000
    rows = [{max(k - 1, 0): "1 - p", min(k + 1, n): "p"} for k in range(n + 1)]
    model = gsmp.markov_chain(rows, range(n + 1), parameters={"p": 0.25})
    found = gsmp.estimate(model, gsmp.Regenerative("returned", cycles=30_000), method="lr", seed=1)["average"]
    assert_close(found, 0.5, stderr_below=0.02)
    assert_close(found.gradient["p"], 4.0, stderr_below=0.3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"transitions": [[0.5, 0.4], [0, 1]]}, "from state 0: probabilities sum to 0.9, not 1"),
        ({"transitions": [[0, 1], [1.5, -0.5]]}, "from state 1: entry 1: a probability must not be negative"),
        ({"transitions": [["t", 0.5], [1, 0]]}, "from state 0: the sum .* changes with 't', at rate 1"),
        ({"transitions": [["t + (t - 0.5) ** 2", "1 - t"], [1, 0]]}, "sum to 1 only at these values"),
        ({"transitions": [[1], [1, 0]]}, "from state 0: has 1 entries, but there are 2 states"),
        ({"transitions": [["tt", 0.5], [1, 0]]}, "state 0: entry 0: unknown name 'tt'; did you mean 't'"),
        ({"transitions": [[gsmp.Model().parameter("u", 1), 0], [1, 0]]}, "entry 0: unknown name 'u'"),
        ({"transitions": [["now", 0.5], [1, 0]]}, "expression in the parameters alone"),
        ({"transitions": [["uniform(0, 1)", 0.5], [1, 0]]}, "expression in the parameters alone"),
        ({"transitions": [[None, 1], [1, 0]]}, "entry 0: expected a number"),
        ({"transitions": {"up": {"upp": 1}}}, "state 'up': unknown state 'upp'; did you mean 'up'"),
        ({"transitions": []}, "at least one state"),
        ({"transitions": "P"}, "transitions: expected a list"),
        ({"transitions": [0.5, 0.5]}, "from state 0: expected a list"),
        ({"transitions": sparse.csr_array(np.ones((2, 1)))}, "must be square"),
        ({"reward": [1, float("nan")]}, "reward: entry 1: must be a finite number"),
        ({"reward": [1, 2, 3]}, "reward: has 3 entries"),
        ({"initial": [0.5, 0.6]}, "initial: probabilities sum to 1.1"),
        ({"initial": 2}, "initial: unknown state 2"),
        ({"stop": 1}, r"stop: expected a list of states, such as \[1\]"),
        ({"stop": []}, "never stops"),
        ({"transitions": [[1, 0], [0, 1]], "stop": [1]}, "can reach state 0, from which it never stops"),
        ({"transitions": [[1, 0], [0, 1]], "initial": [0.5, 0.5]}, "no single long-run mean"),
        ({"transitions": [[0, 1], [0, 1]], "regenerate": 0}, "does not keep returning to state 0"),
        ({"steps": 2.5}, "steps must be a whole number"),
        ({"steps": 2, "regenerate": 0}, "cannot go with"),
        ({"parameters": {"state": 1}}, "parameter 'state': the chain itself uses that name"),
        ({"parameters": ["t"]}, "parameters must be a dict"),
    ],
)
def test_a_bad_chain_is_refused(given, message):
    good = {"transitions": [[0.5, 0.5], [1, 0]], "reward": [1, 2], "parameters": {"t": 0.5}}
    with pytest.raises(gsmp.ModelError, match=message):
        gsmp.markov_chain(**good | given)


def test_new_values_are_checked_before_a_run():
    with pytest.raises(gsmp.ModelError, match="from state 2: entry 1: a probability must not be negative"):
        gsmp.estimate(chain().with_values(theta=0.6))
    with pytest.raises(gsmp.ModelError, match="never stops"):
        gsmp.estimate(chain(stop=[2]).with_values(theta=0))
