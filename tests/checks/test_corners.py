"""Corners inside measures, and continuous laws that have collapsed to a constant."""

import math

import pytest
from support.handwritten import ARRIVE, HORIZON, STEADY, queue, validity, verdict, write
from support.stats import assert_close

import gsmp
from gsmp.checks.validity import METHODS

COST = "time_average(max(x, 0) + 5 * max(-x, 0))"


def base_stock(level, measure=COST, run=STEADY):
    events = {
        "demand": {"clock": "exponential(rate=2)", "do": "x -= 1; out += 1"},
        "deliver": {
            "when": "out > 0",
            "clock": "exponential(rate=mu)",
            "speed": "out",
            "do": "x += 1; out -= 1",
        },
    }
    parameters = {"theta": level, "mu": 1.0}
    return write(events, state={"x": "theta", "out": 0}, measure=measure, run=run, parameters=parameters)


@pytest.mark.parametrize(
    ("measure", "run"),
    [
        (COST, STEADY),
        ("time_average(abs(out - theta))", {"regenerate": "out == 0", "cycles": 10}),
        ("integral(min(out, theta))", HORIZON),
        ("integral(sqrt(x * x))", HORIZON),
        ("final(max(x, 0))", HORIZON),
        ("min(count(demand), theta)", HORIZON),
        ("max(final(out) - theta, 0)", HORIZON),
    ],
)
def test_a_corner_in_a_measure_is_found_at_whole_levels_only(measure, run):
    assert verdict(base_stock(3.0, measure, run), "lr").status == "unproven"
    assert verdict(base_stock(3.5, measure, run), "lr").status == "valid"


def test_a_corner_far_from_the_start_is_found():
    assert "corner" in verdict(base_stock(120.0)).reason


def test_a_corner_spoils_no_other_parameter_or_measure():
    checks = validity(
        base_stock(3.0, {"y": COST, "z": "time_average(x)", "w": "time_average(max(x, 0) ** 2)"})
    )
    pairs = [("theta", "y"), ("mu", "y"), ("theta", "z"), ("theta", "w")]
    assert [checks.verdict("ipa", *pair).status for pair in pairs] == ["unproven"] + ["valid"] * 3


def test_a_corner_that_no_path_ends_on_is_none():
    def ticks(limit):
        events = {"tick": {"clock": "deterministic(0.9)"}}
        return write(events, measure="min(count(tick), theta)", parameters={"theta": limit})

    assert [verdict(ticks(limit)).status for limit in (3.0, 5.0)] == ["valid", "unproven"]


def test_a_deadline_that_fixed_delays_just_meet_is_a_corner():
    def lateness(deadline):
        events = {"work": {"when": "n < 4", "clock": "deterministic(theta)", "do": "n += 1"}}
        return write(events, measure=f"max(elapsed() - {deadline}, 0)", run={"replications": 10})

    assert [verdict(lateness(deadline)).status for deadline in (1.5, 2)] == ["valid", "unproven"]


@pytest.mark.parametrize(
    "keys",
    [
        {"do": "pass", "branches": [{"p": "min(1, theta * (n + 1))", "do": "n += 1"}, {}]},
        {"do": "n += poisson(mean=max(1, theta * n))"},
    ],
)
def test_a_corner_in_a_probability_is_found(keys):
    models = [write(queue(arrive=keys), parameters={"theta": theta}) for theta in (0.5, 0.43)]
    assert [verdict(model, "lr").status for model in models] == ["unproven", "valid"]


def loss(law, **keys):
    events = queue(ARRIVE | {"do": "record('lost', n == 2); n = min(n + 1, 2)"}, {"clock": law})
    run = {"regenerate": "n == 0", "cycles": 100_000}
    return write(events, measure="mean(lost)", run=run, constants={"w": 0.0}, **keys)


def statuses(model, parameter="theta"):
    checks = validity(model)
    return "".join(checks.verdict(method, parameter, "y").status[0] for method in METHODS)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("triangular(theta, theta, theta)", "urrvr"),
        ("pert(theta - w, theta, theta * (1 + w))", "urrvr"),
        ("mixture([0.5], [pert(theta, theta, theta), exponential(mean=1)])", "urrvr"),
        ("triangular(theta, theta + n - 1, theta + 2 * (n - 1))", "uruuu"),
        ("normal(theta, 1e-9)", "uvuuu"),
        ("triangular(theta + n, theta + n + 1, theta + n + 2)", "urvvv"),
        ("triangular(0.5 * theta, theta, 2 * theta)", "urvvv"),
    ],
)
def test_a_law_without_width_has_no_density(law, expected):
    assert statuses(loss(law)) == expected


def test_a_width_of_zero_has_no_derivative_and_hides_no_tie():
    events = queue(
        depart={"clock": "triangular(theta - w, theta, theta + w)", "do": "n -= 1; m += 1"},
        leave={"when": "m > 0", "clock": "deterministic(0.5)", "do": "m -= 1"},
    )
    model = write(events, state={"n": 0, "m": 0}, measure="integral(m)", parameters={"theta": 0.5, "w": 0.0})
    assert [verdict(model, parameter=name).status for name in ("theta", "w")] == ["unproven"] * 2
    assert verdict(model.with_values({"theta": 0.43})).status == "valid"


def test_a_collapsed_service_has_the_derivative_of_a_fixed_one():
    # M/D/1/2 loses 1 - 1 / (exp(-d) + d) of its arrivals.
    d = 0.8
    slope = gsmp.estimate(loss("triangular(theta, theta, theta)", parameters={"theta": d}), seed=1)
    slope = slope["y"].gradient["theta"]
    assert slope.status == "valid"
    assert_close(slope, (1 - math.exp(-d)) / (math.exp(-d) + d) ** 2, stderr_below=0.004)
