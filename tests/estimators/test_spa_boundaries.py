"""SPA behind kinks, and where round numbers make boundaries coincide."""

import math

import pytest
from support.handwritten import verdict, write
from support.stats import assert_close, assert_sharp

import gsmp

ONCE = {"when": "n == 0", "clock": "deterministic(1)"}
STATE = {"n": 0, "m": 0, "x": 0.0, "since": 0.0}
EXPONENTIAL = "exponential(mean=1)"


def model(events, measure="total(r)", run=None, **parameters):
    parameters = parameters or {"theta": 1.0}
    return write(events, state=STATE, measure=measure, run=run or {"horizon": 3.0}, parameters=parameters)


def drawing(effect, **keys):
    return model({"draw": ONCE | {"do": f"n = 1\n{effect}"}}, **keys)


def racing(effect, timer=None, clock=EXPONENTIAL, **keys):
    """One firing of `ring`, and with a `timer` one of an event with a fixed delay."""
    events = {"ring": {"when": "n == 0", "clock": clock, "do": f"n = 1\n{effect}"}}
    if timer:
        events["timer"] = {"when": "m == 0", "clock": f"deterministic({timer})", "do": "m = 1"}
    return model(events, **keys)


def slopes(built, replications=40, measure="y"):
    run = gsmp.Terminating(replications, horizon=built.run.horizon)
    engine = "compiled" if replications > 1000 else "simpy"
    return gsmp.estimate(built, run, method="spa", seed=1, engine=engine)[measure].gradient


def normal_density(x):
    return math.exp(-x * x / 2) / math.sqrt(2 * math.pi)


# With one draw, SPA integrates it out, so every replication gives the derivative itself.
DRAWS = {
    "abs": ("x = normal(0, 1); x = abs(x); record('r', x > theta)", -2 * normal_density(1)),
    "floor at 0": (f"x = max(3 - {EXPONENTIAL}, 0); record('r', x < theta)", math.exp(-2)),
    "cap": (f"x = min({EXPONENTIAL}, 2); record('r', x > theta)", -math.exp(-1)),
    "root on a kink": (f"record('r', max({EXPONENTIAL} - theta, 0) > 0)", -math.exp(-1)),
    "equal to the clip": (
        f"x = {EXPONENTIAL}; record('r', x > theta); record('r', max(x - 2, 0) == 0)",
        -math.exp(-1),
    ),
    "zigzag": (
        "x = abs(abs(normal(0, 1)) - 1.5); record('r', x > theta)",
        -2 * normal_density(0.5) - 2 * normal_density(2.5),
    ),
    "one root twice": (
        f"x = {EXPONENTIAL}; record('r', x > theta); record('r', 2 * x > 2 * theta)",
        -2 / math.e,
    ),
    "scaled in place": (f"x = 2; x = x * {EXPONENTIAL}; record('r', x > theta)", -math.exp(-0.5) / 2),
    "a step elsewhere": (
        f"x = {EXPONENTIAL}; record('r', (x > 1.5 * theta) + floor(x))",
        -1.5 * math.exp(-1.5),
    ),
}


@pytest.mark.parametrize("name", DRAWS)
def test_every_root_of_a_piecewise_linear_comparison_has_its_term(name):
    effect, exact = DRAWS[name]
    found = slopes(drawing(effect), replications=8)["theta"]
    assert (found.status, found.value) == ("valid", pytest.approx(exact, rel=1e-6))


def test_a_root_in_time_is_found_behind_a_kink():
    found = slopes(racing("record('r', abs(now - 1.5) < theta)"), 50_000)["theta"]
    assert found.status == "valid"
    assert_sharp(found, math.exp(-0.5) + math.exp(-2.5))


@pytest.mark.parametrize(
    "effect",
    [
        "x = normal(0, 1); x = x * x; record('r', x > theta)",
        "x = normal(0, 1); record('r', x + exp(x) > theta)",
        "x = normal(0, 1)\nif x * x > 1:\n  record('r', x > theta)",
        "x = normal(0, 1); record('r', floor(x) == 1 and x > theta)",
        "x = normal(0, 1)\nif max(x, 0):\n  record('r', x > theta)",
        f"x = {EXPONENTIAL}; record('r', x + poisson(mean=x) > theta)",
        f"x = 1\nfor k in range(2):\n  x = x * x + {EXPONENTIAL}\nrecord('r', x > theta)",
    ],
)
def test_other_forms_are_not_valid(effect):
    found = verdict(drawing(effect), "spa")
    assert found.status == "unproven" and "not piecewise linear" in found.reason


def test_two_comparisons_with_one_root_each_keep_their_own_term():
    effect = f"x = {EXPONENTIAL}; record('p', x > 1); record('r', x > theta)"
    built = drawing(effect, measure={"y": "total(r)", "both": "total(p) * total(r)"})
    found = slopes(built, 8)["theta"]
    assert (found.status, found.value) == ("valid", pytest.approx(-1 / math.e))
    both = slopes(built, 8, "both")["theta"]
    assert both.status == "unproven" and "`x > 1` in event 'draw'" in both.reason


@pytest.mark.parametrize("test", ["now > theta", "now > theta and m == 1"])
def test_a_timer_and_a_comparison_at_one_limit_count_once(test):
    built = racing(f"record('r', {test})", "theta", "exponential(mean=mu)", theta=1.0, mu=1.0)
    found = slopes(built, 200_000)
    assert {slope.status for slope in found.values()} == {"valid"}
    assert_sharp(found["theta"], -1 / math.e)
    assert_sharp(found["mu"], 1 / math.e - 3 * math.exp(-3))


def with_ring(effect, **events):
    return {"ring": {"when": "n == 0", "clock": EXPONENTIAL, "do": effect}, **events}


TIMER = {"when": "m == 0", "clock": "deterministic(theta)", "do": "m = 1"}
# Each has no derivative at these values, or one that SPA would miss. Then the place that the reason names.
COINCIDENCES = {
    "timer and comparison": (racing("record('r', now > 1 and m == 1)", "theta"), "`now > 1`"),
    "comparison at the horizon": (racing("record('r', now > 3 * theta)"), "`now > 3 * theta`"),
    "comparison at the start": (racing("record('r', now > theta - 1)"), "`now > theta - 1`"),
    "end of a draw's range": (drawing("record('r', uniform(0, 1) > theta)"), "in event 'draw'"),
    "end of a clock's range": (racing("record('r', m)", "theta", "uniform(0, 1)"), "event 'ring'"),
    "start of a clock's range": (racing("record('r', m)", "theta", "uniform(1, 2)"), "event 'ring'"),
    "range that ends at the horizon": (racing("record('r')", clock="uniform(0, 3 * theta)"), "event 'ring'"),
    "root at the end of a clock's range": (
        racing("record('r', now > theta)", clock="uniform(0, 1)"),
        "`now > theta`",
    ),
    "rounding on the root": (
        drawing(f"x = {EXPONENTIAL}; record('r', (x > theta) + floor(x))"),
        "`floor(x)`",
    ),
    "the same root later": (
        model(
            {
                "draw": ONCE | {"do": f"n = 1; x = {EXPONENTIAL}; record('r', x > theta)"},
                "judge": {
                    "when": "n == 1",
                    "clock": "deterministic(1)",
                    "do": "n = 2; record('r', 2 * x > 2)",
                },
            }
        ),
        "`2 * x > 2` in event 'judge'",
    ),
    "a fixed delay from the root to the horizon": (
        model(
            with_ring(
                "n = 1; record('r', now > theta)",
                follow={"when": "n == 1", "clock": "deterministic(2)", "do": "n = 2; record('r')"},
            )
        ),
        "event 'follow'",
    ),
    "equal but for rounding": (
        model(
            with_ring(
                "n = 1; since = now",
                end={
                    "when": "n == 1",
                    "clock": "deterministic(0.3)",
                    "do": "n = 2; record('r', now - since > 0.3)",
                },
                other={"when": "m == 0", "clock": "exponential(mean=theta)", "do": "m = 1; record('r')"},
            )
        ),
        "`now - since > 0.3`",
    ),
}


@pytest.mark.parametrize("name", COINCIDENCES)
def test_a_parameter_that_parts_two_boundaries_is_not_valid(name):
    built, place = COINCIDENCES[name]
    found = slopes(built, 100)["theta"]
    assert found.status == "unproven" and place in found.reason, found.reason


def timers(first, second):
    """Two parts, each of which fails at rate 1/2 until its timer retires it."""
    events = {}
    for name, age in (("n", first), ("m", second)):
        events[f"fail_{name}"] = {"when": f"{name} == 0", "clock": "exponential(mean=2)", "do": f"{name} = 1"}
        events[f"retire_{name}"] = {
            "when": f"{name} == 0",
            "clock": f"deterministic({age})",
            "do": f"{name} = 1",
        }
    return model(events, "count(fail_n) + count(fail_m)")


def test_timers_at_one_instant_are_valid_only_if_they_move_as_one():
    together = slopes(timers("theta", "theta"), 50_000)["theta"]
    assert together.status == "valid"
    assert_sharp(together, math.exp(-0.5))
    for pair in (("theta", 1), (1, "theta")):
        apart = slopes(timers(*pair))["theta"]
        assert apart.status == "unproven" and "event 'retire_m'" in apart.reason


def test_a_delay_of_zero_hides_no_swap():
    events = with_ring(
        "n = 1; record('r', m == 2)",
        first={"when": "m == 0", "clock": "deterministic(1)", "do": "m = 1"},
        second={"when": "m == 1", "clock": "deterministic(theta)", "do": "m = 2"},
    )
    found = slopes(model(events, theta=0.0))["theta"]
    assert found.status == "unproven"


def lost_sales(measure):
    effect = "x -= exponential(mean=4); x = max(x, 0); n = 0\nif x < s:\n  x = S; n = 1; record('order')"
    return write(
        {"demand": {"clock": EXPONENTIAL, "do": effect}},
        state={"x": "S", "n": 0},
        measure=measure,
        run={"regenerate": "n == 1", "cycles": 30_000},
        parameters={"s": 2.0, "S": 10.0},
    )


def test_lost_sales_behind_max():
    """The demands between orders number 1 + Poisson((S - s) / 4), so orders come at rate 4 / (4 + S - s)."""
    found = gsmp.estimate(lost_sales("rate(order)"), method="spa", seed=1, engine="compiled")["y"].gradient
    for name, exact in (("s", 1 / 36), ("S", -1 / 36)):
        assert found[name].status == "valid"
        assert_sharp(found[name], exact)


@pytest.mark.parametrize("method", ["wd", "apa"])
def test_a_range_that_ends_on_a_jump_is_a_corner_for_other_methods_too(method):
    def status(theta):
        return verdict(racing("record('r')", clock="uniform(0, 3 * theta)", theta=theta), method).status

    assert (status(1.0), status(1.1)) == ("unproven", "valid")


def test_timers_that_commute_can_put_a_corner_in_an_integral():
    def status(measure):
        events = {"first": ONCE | {"do": "n = 1"}, "second": TIMER}
        return verdict(model(events, measure)).status

    assert (status("integral(n * m)"), status("integral(n + m)")) == ("unproven", "valid")


def test_an_attached_weak_derivative_can_log_hundreds_of_draws_in_a_step():
    effect = "for k in range(300):\n  record('r', exponential(mean=theta))"
    simulation = gsmp.Simulation(
        model({"lot": {"clock": EXPONENTIAL, "do": effect}}, "mean(r)"), seed=1, regenerate="n == 0"
    )
    estimator = simulation.attach(gsmp.WeakDerivative())
    simulation.env.run(until=60)
    assert_close(estimator.result()["y"].gradient["theta"], 1, stderr_below=0.25)


def test_the_optimiser_stays_at_the_optimum_of_lost_sales():
    """With q = S - s the cost is 80 / (4 + q) + s + q (8 + q) / (8 + 2 q), which is least at q = 8."""
    built = lost_sales("20 * rate(order) + time_average(x)")
    found = gsmp.optimize(built, minimize="y", bounds={"S": (4, 30)}, precision=0.02, seed=1)
    assert found.parameters["S"] == pytest.approx(10, rel=0.04)
