"""Rates that change, against the exact solution of a time-varying Markov chain."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm
from support.stats import assert_close, assert_sharp

import gsmp
from gsmp.checks.validity import Validity
from gsmp.structure import Structure

ROOM, VALUES = 3, {"peak": 3.0, "mu": 1.5}
# A queue that is closed for a time, whose arrivals fall as it fills, and whose staff change on another cycle.
QUEUE = """
[parameters]
peak = 3.0
mu = 1.5
[schedules]
flow = { every = 0.5, values = ["peak / 2", 0, "peak"] }
staff = { every = 0.5, values = [1, 2] }
[state]
n = 0
[events.arrive]
clock = "poisson_process(rate=flow * (1 - n / 3))"
do = "n += 1"
[events.depart]
when = "n > 0"
clock = "poisson_process(rate=mu * min(n, staff))"
do = "n -= 1"
[measures]
number = "time_average(n)"
served = "rate(depart)"
"""


def over_a_period(peak, mu):
    """The matrix that carries the chances of each n, and two rewards, through the common period."""
    total = np.eye(ROOM + 3)
    for k in range(6):
        flow, staff, rates = [peak / 2, 0, peak][k % 3], 1 + k % 2, np.zeros_like(total)
        for n in range(ROOM + 1):
            up, down = flow * (1 - n / ROOM), mu * min(n, staff)
            rates[n, [n - 1, n, n + 1]] += down, -up - down, up
            rates[n, -2:] += n, down
        total = total @ expm(0.5 * rates)
    return total


def exact(measure, is_steady, **values):
    matrix = over_a_period(**(VALUES | values))
    start = np.linalg.matrix_power(matrix[:-2, :-2], 200 if is_steady else 0)[0]
    return start @ matrix[:-2, -2 if measure == "number" else -1] / 3


def slope(function, name):
    return (function(**{name: VALUES[name] + 1e-4}) - function(**{name: VALUES[name] - 1e-4})) / 2e-4


def check(result, is_steady=False, status="valid"):
    for measure in ("number", "served"):
        assert_sharp(result[measure], exact(measure, is_steady))
        for name, found in result[measure].gradient.items():
            truth = slope(lambda measure=measure, **moved: exact(measure, is_steady, **moved), name)
            assert found.status == status, found.reason
            assert_close(found, truth, stderr_below=0.0125 * max(abs(truth), 0.2))


def verdict(text, method, parameter="theta", measure="m", run=None):
    structure = Structure(gsmp.loads(text), run or gsmp.Terminating(horizon=4))
    return Validity(structure).verdict(method, parameter, measure)


@pytest.mark.parametrize("method", [gsmp.LikelihoodRatio(algorithm="A"), gsmp.LikelihoodRatio(), "spa"])
def test_a_day_of_the_queue(method):
    run = gsmp.Terminating(40_000 if method == "spa" else 300_000, horizon=3)
    check(gsmp.estimate(gsmp.loads(QUEUE), run, method=method, seed=1))


def test_the_steady_state_in_cycles_that_begin_with_the_common_period():
    result = gsmp.estimate(gsmp.loads(QUEUE), gsmp.Regenerative("n == 0", cycles=40_000), method="lr", seed=1)
    check(result, is_steady=True)


def test_the_state_that_is_found_to_regenerate_is_the_start_of_a_period():
    result = gsmp.estimate(gsmp.loads(QUEUE), gsmp.SteadyState(3e4), method="none", seed=1)
    assert result.run["regenerate"]["when"].count(".entry == 0") == 2
    assert_sharp(result["number"], exact("number", True))


def test_no_cycle_ends_on_another_event():
    with pytest.raises(gsmp.ModelError, match="only where a period begins"):
        gsmp.estimate(gsmp.loads(QUEUE), gsmp.Regenerative("n == 0", on="depart"))


def test_other_values_and_second_derivatives_by_reweighting():
    model, run = gsmp.loads(QUEUE), gsmp.Terminating(60_000, horizon=3)
    curve = gsmp.what_if(model, run, grid={"peak": [2.0, 4.0], "mu": [1.8]}, of="number", seed=1)
    for point, found in zip(curve.points, curve["number"], strict=True):
        assert_sharp(found, exact("number", False, **point))
    bend = gsmp.second_derivatives(model, run, wrt="mu", of="number", seed=1)["number"].hessian["mu"]["mu"]
    ends = [exact("number", False, mu=mu) for mu in (1.49, 1.5, 1.51)]
    assert bend.status == "valid"
    assert_close(bend, np.diff(ends, 2)[0] / 1e-4, stderr_below=0.005)


def test_the_speed_of_other_laws_that_are_paused_and_cancelled():
    """Each job is done at most once, with the chance that its law is below the work offered by then."""
    model = gsmp.Model()
    theta = model.parameter("theta", 0.8)
    pace = model.schedule("pace", [theta, 0, theta**2, 1], every=1)
    is_open = model.schedule("open", [1, 0], at=[0, 3.5])
    laws = {
        "gamma": (gsmp.Gamma(0.5, scale=3 * theta), lambda t: stats.gamma(0.5, scale=3 * t)),
        "weibull": (gsmp.Weibull(2, scale=2), lambda t: stats.weibull_min(2, scale=2)),
        "lognormal": (gsmp.Lognormal(mu=0.3, sigma=0.7), lambda t: stats.lognorm(0.7, scale=math.exp(0.3))),
    }
    for name, (law, _) in laws.items():
        done = model.state(f"{name}_done")
        model.event(name, law, when=(done == 0) & (is_open == 1), speed=pace, do=done.set(1))
        model.measure(name, gsmp.integral(done))

    def truth(t):
        times = (np.arange(4000) + 0.5) / 1000
        work = np.interp(times, [0, 1, 2, 3, 3.5], np.cumsum([0, t, 0, t**2, 0.5]))
        return sum(4 * law(t).cdf(work).mean() for _, law in laws.values())

    model.measure("all", sum(model.measures.values()))
    run = gsmp.Terminating(300_000, horizon=4)
    found = gsmp.estimate(model, run, method="lr", of="all", seed=1)["all"].gradient["theta"]
    assert found.status == "valid"
    assert_sharp(found, (truth(0.8001) - truth(0.7999)) / 2e-4)


def births(clock, schedule="[1, 'theta']", theta=3.0, more=""):
    return (
        f"[parameters]\ntheta = {theta}\n[schedules]\nx = {{ every = 1, values = {schedule} }}\n"
        f'[state]\nn = 0\n[measures]\nm = "integral(n)"\n'
        f'[events.come]\nclock = "{clock}"\ndo = "n += 1"\n{more}'
    )


@pytest.mark.parametrize(
    ("text", "lr", "ipa"),
    [
        (births("poisson_process(x)"), "valid", "valid"),
        (births("poisson_process(x)", "[0, 'theta']"), "valid", "unproven"),
        (births("poisson_process(x)", theta=0), "unproven", "unproven"),
        (births("poisson_process(x * (n + 1))", theta=0), "unproven", "unproven"),
        (births("poisson_process(x - 3)", "[4, 'theta']"), "unproven", "unproven"),
        (births("poisson_process(min(x, 3))"), "unproven", "unproven"),
        (births("poisson_process(min(x, 3))", theta=2), "valid", "valid"),
        (births("poisson_process(1 + theta * n)"), "valid", "valid"),
        (births("poisson_process(max(0, theta - n))"), "unproven", "unproven"),
        (births("poisson_process(max(0, theta - n))", theta=2.5), "valid", "valid"),
        (births("poisson_process(min(theta, n + 1))"), "unproven", "unproven"),
        (births("uniform(1, 2)", more='speed = "x"'), "refused", "valid"),
        (births("pareto(3, scale=1)", more='speed = "x"'), "refused", "valid"),
        (births("1 + exponential(mean=1)", more='speed = "x"'), "refused", "valid"),
        (
            births("exponential(mean=1)", "[0.5, 'theta']", 0, "branches = [{p = 'x', do = 'n += 1'}, {}]"),
            "unproven",
            "unproven",
        ),
    ],
)
def test_verdicts(text, lr, ipa):
    assert (verdict(text, "lr").status, verdict(text, "ipa").status) == (lr, ipa)


def test_a_rate_that_is_zero_in_one_state_and_moves_there_has_no_score():
    assert "away from 0" in verdict(births("poisson_process(theta - n)"), "lr").reason


def test_methods_that_know_no_speeds_refuse_them():
    class Scored(gsmp.Estimator):
        conditions = "lr"
        score: gsmp.Tangent

        def on_sample(self, sample):
            self.score += sample.score()

        def weight(self):
            return self.score

    for method in (Scored(), "wd", "apa"):
        with pytest.raises(gsmp.MethodError, match="'theta'"):
            gsmp.estimate(
                gsmp.loads(births("poisson_process(x)")), gsmp.Terminating(horizon=4), method=method
            )


def shop(values, other=""):
    return (
        f"[parameters]\ntheta = 1.0\nstay = 0.3\n[schedules]\nx = {{ every = 1, values = {values} }}\n"
        f'[stations.shop]\narrivals = "poisson_process(rate=x)"\nservice = "exponential(mean=stay)"\n{other}'
    )


def test_a_networks_theory_does_not_cover_closed_hours_or_a_shift_against_the_schedule():
    closed, steady = shop("['theta', 0]"), gsmp.SteadyState(1e4)
    assert verdict(shop("['theta', 2]"), "ipa", measure="number").status == "valid"
    emptied = gsmp.loads(shop("['theta', 'stay - 0.2']")).with_values(stay=0.2)
    found = Validity(Structure(emptied, gsmp.Terminating(horizon=4))).verdict("ipa", "theta", "number")
    assert "pauses" in found.reason
    assert "pauses" in verdict(closed, "ipa", measure="number").reason
    assert verdict(closed, "ipa", "stay", "number").status == "valid"
    assert verdict(closed, "ipa", "stay", "number", steady).status == "valid"
    assert "without bound" in verdict(shop("['theta', 2]"), "ipa", "theta", "number", steady).reason


def test_a_stream_of_fixed_gaps_beside_a_poisson_process_leaves_it_its_score():
    other = '[stations.post]\narrivals = "deterministic(2)"\nservice = "deterministic(1)"'
    assert verdict(shop("['theta', 0]", other), "lr", measure="number").status == "valid"


def test_ipa_for_a_shop_with_room_for_all():
    model, run = gsmp.loads(shop("['theta', 0.5]", 'servers = "inf"')), gsmp.Terminating(100_000, horizon=3)
    result = gsmp.estimate(model, run, method="ipa", wrt="theta", of="number", seed=1)
    found = result["number"].gradient["theta"]
    times = (np.arange(3000) + 0.5) / 1000
    stays = 0.3 * (1 - np.exp((times - 3) / 0.3))
    assert found.status == "valid"
    assert_sharp(found, (stays * (times % 2 < 1)).mean())


def test_what_a_schedule_is_when_a_replication_runs_out_jumps():
    text = births("exponential(mean=theta)", "[1, 2]", more='when = "n == 0"').replace(
        "integral(n)", "final(x)"
    )
    assert verdict(text, "ipa", run=gsmp.Terminating()).status == "unproven"
    found = gsmp.estimate(gsmp.loads(text, {"theta": 1}), gsmp.Terminating(150_000), method="spa", seed=1)
    assert found["m"].gradient["theta"].status == "valid"
    assert_sharp(found["m"].gradient["theta"], math.e / (1 + math.e) ** 2)
