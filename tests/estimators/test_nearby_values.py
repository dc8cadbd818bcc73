"""What must hold at values near a parameter's own: its range, and the regeneration of cycles."""

import numpy as np
import pytest
from support.analysis import discouraged, discouraged_number
from support.stats import assert_close

import gsmp
from gsmp.estimators.pipeline import cautions


def test_a_state_that_regenerates_only_at_this_value_is_passed_over():
    result = gsmp.estimate(discouraged(), gsmp.SteadyState(4e5), method="lr", seed=1, engine="compiled")
    found = result["number"].gradient["c"]
    exact = (discouraged_number(1e-6) - discouraged_number(-1e-6)) / 2e-6
    assert found.status == "valid"
    assert_close(found, exact, stderr_below=0.0125 * abs(exact))


COINCIDENCES = {
    "a rate that the state hardly moves": ("1 / (1 + c * n)", "[{}]", 0.0),
    "two equal rates": ("c if n > 1 else mu", "[{}]", 1.5),
    "a real that stays put": ("1", "[{ do = 'x += c' }]", 0.0),
    "a branch that is never taken": ("1", "[{ p = 'c', do = 'k = 1 - k' }, {}]", 0.0),
    "a branch that is always taken": ("1", "[{ p = 'c' }, { do = 'k = 1 - k' }]", 1.0),
}


@pytest.mark.parametrize("case", COINCIDENCES)
def test_given_cycles_that_regenerate_only_at_this_value_prove_nothing_of_it(case):
    rate, branches, value = COINCIDENCES[case]
    model = gsmp.loads(f"""
        parameters = {{ c = {value}, mu = 1.5, theta = 0.4 }}
        state = {{ n = 0, k = 0, x = 0.0 }}
        measures = {{ cost = "time_average(n + k + x)" }}
        [events.arrive]
        clock = "exponential(rate={rate})"
        do = "n += 1"
        [events.depart]
        when = "n > 0"
        clock = "exponential(mean=theta)"
        do = "n -= 1"
        branches = {branches}
    """)
    result = gsmp.estimate(model, gsmp.Regenerative("n == 1", cycles=100), method="spa", seed=1)
    gradient = result["cost"].gradient
    assert gradient["c"].status == "unproven"
    assert "regenerate only at this very value of 'c'" in gradient["c"].reason
    assert any(gradient["c"].reason in warning for warning in result.warnings)
    assert gradient["theta"].status == "valid"


def one_job(event, value, measure="elapsed()"):
    return gsmp.loads(f"""
        parameters = {{ a = {value}, b = 1.0 }}
        state = {{ n = 0, won = 0, rare = 0 }}
        measures = {{ y = "{measure} + b" }}
        run = {{ replications = 20000 }}
        [events.job]
        when = "n < 1"
        do = "n += 1"
        {event}
    """)


WON = "clock = 'deterministic(1)'\nbranches = [{{ p = '{}', do = 'won = 1' }}, {{}}]"
# Each measure is linear in `a`, so a difference has no bias. The last entry is the slope.
LIMITS = {
    "a probability of 0": (one_job(WON.format("a"), 0.0, "final(won)"), 1.0),
    "a probability of 1": (one_job(WON.format("a"), 1.0, "final(won)"), 1.0),
    "a probability that reads the state": (one_job(WON.format("a * (1 + won)"), 1.0, "final(won)"), 1.0),
    "a delay of 0": (one_job("clock = 'deterministic(a)'", 0.0), 1.0),
    "a delay that reads the state": (one_job("clock = 'deterministic(a * (2 + n))'", 0.0), 2.0),
    "a support that begins at 0": (one_job("clock = 'uniform(low=a, high=1000)'", 0.0), 0.5),
    "a mode at its limit": (one_job("clock = 'triangular(low=0, mode=a, high=1)'", 1.0), 1 / 3),
    "a narrow range": (one_job("clock = 'triangular(low=0.99, mode=a, high=1.01)'", 1.0), 1 / 3),
}


@pytest.mark.parametrize("case", LIMITS)
def test_a_difference_stays_in_range_and_says_so(case):
    model, exact = LIMITS[case]
    result = gsmp.estimate(model, method=gsmp.FiniteDifference(step=0.4), seed=1, engine="compiled")
    found = result["y"].gradient
    assert_close(found["a"], exact, stderr_below=0.0125 * exact)
    assert ("central with a step of +0.0063" if "narrow" in case else "one-sided") in found["a"].reason
    assert any("'a' cannot move by" in warning for warning in result.warnings)
    assert "cannot move" not in found["b"].reason


@pytest.mark.parametrize("kind", [gsmp.SimultaneousPerturbation, gsmp.RandomDirections])
def test_random_directions_stay_in_range_and_say_so(kind):
    model = one_job("clock = 'deterministic(a)'", 0.0, "3 * elapsed() - b")
    found = gsmp.estimate(model, gsmp.Terminating(2), method=kind(directions=4), wrt="a", seed=1)
    assert found["y"].gradient["a"].value == pytest.approx(3)
    assert "one-sided" in found["y"].gradient["a"].reason


def test_a_limit_that_only_a_rare_state_meets_is_kept_too(tmp_path):
    """A job is won with the chance a / 2, or a if a rare event comes first."""
    sorting = "[events.sort]\nwhen = 'rare == 0'\nclock = 'exponential(rate=1e-4)'\ndo = 'rare = 1'"
    model = one_job(WON.format("a * (1 + rare) / 2") + "\n" + sorting, 1.0, "final(won)")
    options = {"method": gsmp.FiniteDifference(step=0.4), "wrt": "a", "seed": 1, "engine": "compiled"}
    found = gsmp.estimate(model, gsmp.Terminating(100_000), **options)["y"].gradient["a"]
    assert "one-sided" in found.reason
    assert_close(found, (1 + 1e-4) / 2, stderr_below=0.005)
    with pytest.raises(gsmp.SimulationError, match="give a shorter step"):
        gsmp.estimate(model, gsmp.Terminating(100_000), checkpoint=tmp_path / "run", **options)


def test_a_parameter_with_no_room_is_named():
    model = one_job("clock = 'triangular(low=1, mode=a, high=1 + 1e-12)'", 1.0)
    with pytest.raises(gsmp.MethodError, match=r"no room.*'a'"):
        gsmp.estimate(model, method="fd", seed=1)


def test_a_derivative_of_zero_but_for_noise_raises_no_alarm():
    """No station of a tandem feels those after it. The first is M/M/1, with a wait of m^2 / (1 - m)."""
    text = "parameters = { m0 = 0.5, m1 = 0.5, m2 = 0.5, m3 = 0.5, m4 = 0.5 }\n"
    for k in range(5):
        text += f"[stations.s{k}]\nservice = 'exponential(mean=m{k})'\n"
        text += "arrivals = 'exponential(rate=1)'\n" if k == 0 else ""
        text += f"routing = {{ s{k + 1} = 1 }}\n" if k < 4 else ""
    run = gsmp.SteadyState(4e5, warmup=100)
    result = gsmp.estimate(gsmp.loads(text), run, method="ipa", seed=1, engine="compiled")
    assert {found.status for measure in result.values() for found in measure.gradient.values()} == {"valid"}
    assert not [warning for warning in result.warnings if "dominate" in warning]
    assert_close(result["s0.wait"].gradient["m0"], 1 / (1 - 0.5) ** 2 - 1, stderr_below=0.0125 * 3)


def test_only_noise_is_negligible():
    rng = np.random.default_rng(0)
    measure, growth = 1 + 0.1 * rng.normal(size=33), np.arange(33.0)
    changes = np.stack([1e-20 * growth, 1e-6 * growth, growth * rng.normal(size=33)], axis=1)
    assert cautions.negligible(changes, measure, is_long_path=True).tolist() == [True, False, False]
