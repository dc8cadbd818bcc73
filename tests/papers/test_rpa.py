import math
import random

import pytest
from support.stats import assert_close

import gsmp


def drawn(law, value="x", engine="simpy", replications=4000, method="rpa", **parameters):
    """The derivatives of a function of one draw."""
    values = "\n".join(f"{name} = {number}" for name, number in (parameters or {"theta": 0.3}).items())
    model = gsmp.loads(f"""
        [parameters]
        {values}
        [state]
        x = 0.0
        [events.go]
        clock = "deterministic(1)"
        do = "x = {law}"
        [measures]
        y = "final({value})"
    """)
    run = gsmp.Terminating(replications, horizon=1.5)
    return gsmp.estimate(model, run, method=method, seed=1, engine=engine)["y"].gradient


@pytest.mark.parametrize("representation", [1, 2])
@pytest.mark.parametrize("theta", [0.3, 0.5, 0.8])
def test_fu_and_hus_first_case_is_exact(representation, theta):
    law = f"mixture([theta], [uniform(0, theta), deterministic(0.5)], representation={representation})"
    found = drawn(law, replications=100, theta=theta)["theta"]
    assert (found.method, found.status) == ("rpa", "valid")
    assert found.value == pytest.approx(theta - 0.5, abs=1e-12)
    assert found.stderr < 1e-12


@pytest.mark.parametrize(
    ("law", "why"),
    [
        ("mixture([theta], [uniform(0, theta), deterministic(theta)])", "an atom that moves"),
        ("mixture([theta], [uniform(0, theta), deterministic(0.5 * theta)])", "an atom that moves"),
        ("exponential(mean=theta)", "uniform and deterministic parts are covered; try wd"),
        ("mixture([theta], [uniform(0, 1), exponential(mean=1)])", "try wd"),
        ("uniform(x, 1 + theta)", "parameters and constants are covered; try wd"),
    ],
)
def test_refusals_name_the_law_and_the_cause(law, why):
    with pytest.raises(gsmp.MethodError, match=f"rpa cannot apply to 'theta'.*moves `.*{why}"):
        drawn(law)


def test_overlapping_parts_cancel_which_weak_derivatives_do_not_see():
    law = "mixture([theta], [uniform(0, 1), uniform(0.1, 1.1)])"
    rare, weak = (drawn(law, "x > 0.5", method=method)["theta"] for method in ("rpa", "wd"))
    assert rare.value == pytest.approx(-0.1) and rare.stderr < 1e-12
    assert_close(weak, -0.1, stderr_below=0.02)
    assert weak.stderr > 1e-3


def test_a_corner_in_an_argument_is_not_hidden():
    assert drawn("uniform(0, max(theta, 0.3))", replications=100)["theta"].status == "unproven"


@pytest.mark.parametrize("seed", range(4))
def test_generated_mixtures_against_their_second_moment(seed):
    p, q, r, s, atom = (round(random.Random(5 * seed + k).uniform(0.2, 1.0), 2) for k in range(5))
    inner = f"mixture([b], [uniform({r} - b, {s} + 1), deterministic({atom})])"
    law = f"mixture([a * b], [uniform({p} * a, 1 + {q} * b), {inner}])"

    def moment(a, b):
        def square(low, high):
            return (low * low + low * high + high * high) / 3

        return a * b * square(p * a, 1 + q * b) + (1 - a * b) * (b * square(r - b, s + 1) + (1 - b) * atom**2)

    found, h = drawn(law, "x * x", replications=1500, a=0.6, b=0.5), 1e-6
    assert_close(found["a"], (moment(0.6 + h, 0.5) - moment(0.6 - h, 0.5)) / (2 * h), stderr_below=0.03)
    assert_close(found["b"], (moment(0.6, 0.5 + h) - moment(0.6, 0.5 - h)) / (2 * h), stderr_below=0.03)


def test_a_clock_in_steady_state_on_both_engines():
    model = gsmp.loads("""
        [parameters]
        theta = 1.0
        [state]
        n = 0
        [events.arrive]
        clock = "exponential(rate=1)"
        do = "n += 1"
        [events.depart]
        when = "n > 0"
        clock = "uniform(0, theta)"
        do = "n -= 1"
        [measures]
        sojourn = "integral(n) / count(depart)"
    """)

    def slope(cycles, engine):
        run = gsmp.Regenerative("n == 0", cycles=cycles)
        return gsmp.estimate(model, run, method=gsmp.RPA(), seed=1, engine=engine)["sojourn"].gradient[
            "theta"
        ]

    # The Pollaczek-Khinchine formula: theta / 2 + theta ** 2 / (6 - 3 * theta).
    assert_close(slope(100_000, "compiled"), 1.5, stderr_below=0.03)
    assert math.isclose(slope(200, "simpy").value, slope(200, "compiled").value, rel_tol=1e-9)
