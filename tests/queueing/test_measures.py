"""Each measure counts what the manual says, and a warning names what it cannot."""

import math
import random

import pytest
from support.stats import assert_close

import gsmp

EXP = "exponential(mean=1)"


def values(stations, run, **options):
    model = gsmp.queueing_network(stations, **options)
    return gsmp.estimate(model, run, method="none", seed=1, engine="simpy")


def warnings(stations, run, **options):
    model = gsmp.queueing_network(stations, **options)
    return "\n".join(model.preflight(model, run))


def fixed(time):
    return f"deterministic({time})"


def test_a_class_s_throughput_leaves_out_those_who_gave_up():
    # Service and patience at one rate make the number present Poisson with mean 1.
    desk = {"arrivals": dict.fromkeys("ab", "exponential(rate=0.5)"), "service": EXP, "patience": EXP}
    result = values({"desk": desk}, gsmp.Regenerative("empty", cycles=8000), classes=["a", "b"])
    assert_close(result["desk.a.throughput"], (1 - math.exp(-1)) / 2, stderr_below=0.004)


@pytest.mark.parametrize("keys", [{}, {"patience": EXP}])
def test_the_classes_throughputs_add_up_while_a_job_is_blocked(keys):
    first = {"arrivals": dict.fromkeys("ab", EXP), "service": EXP, "routing": {"last": 1}, **keys}
    last = {"service": fixed(5), "capacity": 1, "when_full": "block"}
    result = values({"first": first, "last": last}, gsmp.Terminating(5, horizon=12), classes=["a", "b"])
    parts = result["first.a.throughput"].value + result["first.b.throughput"].value
    assert parts == pytest.approx(result["first.throughput"].value)


def test_loss_and_abandonment_are_shares_of_all_who_came():
    # Of the arrivals at 1, ..., 7 the first is served, 2 and 5 give up, and the others find it full.
    desk = {"arrivals": fixed(1), "service": fixed(99), "patience": fixed(2.5), "capacity": 2}
    result = values({"s": desk}, gsmp.Terminating(2, horizon=7.75))
    for prefix in ("", "s."):
        assert result[prefix + "loss"].value == pytest.approx(4 / 7)
        assert result[prefix + "abandonment"].value == pytest.approx(2 / 7)


def test_a_station_s_loss_is_a_share_of_its_own_arrivals():
    # Jobs reach the second station at 1.5, 2.5 and 3.5, and the first of them stays.
    first = {"arrivals": fixed(1), "service": fixed(0.5), "routing": {"second": 1}}
    second = {"service": fixed(99), "capacity": 1}
    result = values({"first": first, "second": second}, gsmp.Terminating(2, horizon=4.25))
    assert (result["second.loss"].value, result["loss"].value) == pytest.approx((2 / 3, 2 / 4))


def test_a_population_that_may_give_up_gets_a_warning():
    desk = {"arrivals": EXP, "service": EXP, "patience": EXP}
    assert "`population`" in warnings({"s": {**desk, "population": 3}}, gsmp.Terminating(horizon=9))
    assert "`population`" not in warnings({"s": desk}, gsmp.Terminating(horizon=9))


@pytest.mark.parametrize("patience", [fixed(0.3), "empirical([0.1, 0.3])", "triangular(0.3, 0.3, 0.3)"])
def test_giving_up_at_the_limit_is_not_late(patience):
    desk = {"arrivals": EXP, "service": EXP, "patience": patience}
    run = gsmp.Terminating(2, horizon=200)
    assert values({"s": desk}, run, wait_limit=0.3)["late"].value == 0
    assert values({"s": desk}, run, wait_limit=0.299)["late"].value > 0.1


@pytest.mark.parametrize("seed", range(12))
def test_lateness_with_fixed_times_is_the_same_in_tenths_as_in_whole_numbers(seed):
    rng = random.Random(seed)
    first, second, limit = rng.randint(1, 2), rng.randint(2, 4), rng.randint(0, 3)
    gap, is_open = second + rng.randint(0, 1), seed % 2

    def late(unit):
        a = {"service": fixed(first / unit), "routing": {"b": 1}, "population": 4}
        b = {"service": fixed(second / unit), "routing": {} if is_open else {"a": 1}}
        if is_open:
            a["arrivals"] = fixed(gap / unit)
        if seed % 3 == 0:
            b |= {"capacity": 2, "when_full": "block"}
        result = values({"a": a, "b": b}, gsmp.Terminating(2, horizon=100.5 / unit), wait_limit=limit / unit)
        return result["a.late"].value, result["b.late"].value

    assert late(10) == late(1)


@pytest.mark.parametrize("method", ["ipa", "spa"])
def test_lateness_has_no_derivative_in_a_limit_that_equals_the_patience(method):
    desk = {"arrivals": EXP, "service": EXP, "patience": fixed(0.3), "wait_limit": "limit"}
    model = gsmp.queueing_network({"s": desk}, parameters={"limit": 0.3})
    run = gsmp.Regenerative("empty", cycles=50)
    result = gsmp.estimate(model, run, method=method, of="late", seed=1, engine="simpy")
    assert result["late"].gradient["limit"].status == "unproven"


LIGHT = {"arrivals": EXP, "service": "exponential(mean=0.5)"}


def test_a_station_that_no_job_reaches_is_named_in_the_result():
    result = values({"desk": LIGHT, "annex": {"service": EXP}}, gsmp.Regenerative("empty", cycles=5))
    assert "no job can reach station 'annex'" in result.warnings[0]


def test_what_jobs_reach_depends_on_the_values_and_the_run():
    steady, short = gsmp.SteadyState(9), gsmp.Terminating(horizon=9)
    stations = {"desk": {**LIGHT, "routing": {"annex": "p"}}, "annex": {"service": EXP}}
    assert warnings(stations, steady, parameters={"p": 0.1}) == ""
    assert "reach station 'annex'" in warnings(stations, short, parameters={"p": 0})
    stations["annex"]["population"] = 1
    assert "reach" not in warnings(stations, short, parameters={"p": 0})
    assert "reach station 'annex' in the long run" in warnings(stations, steady, parameters={"p": 0})


def test_a_class_that_no_job_has_is_named():
    desk = {"arrivals": {"a": EXP}, "service": fixed(0.1), "routing": {"annex": 1}}
    stations, run = {"desk": desk, "annex": {"service": fixed(0.1)}}, gsmp.SteadyState(9)
    assert "reach class 'b'" in warnings(stations, run, classes=["a", "b"])
    assert warnings({**stations, "desk": {**desk, "becomes": "b"}}, run, classes=["a", "b"]) == ""
    desk |= {"arrivals": dict.fromkeys("ab", EXP), "routing": {"annex": {"a": 1, "b": "p"}}}
    found = warnings(stations, run, classes=["a", "b"], parameters={"p": 0})
    assert "class 'b' cannot reach station 'annex'" in found


@pytest.mark.parametrize(("service", "is_warned"), [(0.5, False), (2, True)])
def test_jobs_left_at_the_horizon_are_warned_of_if_they_weigh(service, is_warned):
    model = gsmp.queueing_network(
        {"desk": {"arrivals": "deterministic(1)", "service": f"deterministic({service})"}}
    )
    result = gsmp.estimate(model, gsmp.Terminating(2, horizon=9.75), method="none", seed=1)
    # With services of 2, four jobs have left after 2 + 3 + 4 + 5, and five hold 4.75 + 3.75 + ... + 0.75.
    assert (
        any("still at 'desk' at the horizon hold about 50%" in text for text in result.warnings) == is_warned
    )
    assert any("still at" in text for text in result.warnings) == is_warned
