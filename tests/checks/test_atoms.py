"""Corners where a time or an age has an atom, because timers lead to it, and a parameter ties with it."""

import pytest
from support.handwritten import validity, verdict, write

import gsmp

RECORD = "record('cost', min(now, b))"


def racing(do=RECORD, clock="deterministic(2)", measure="total(cost)", more="", horizon=7.0):
    """A failure nearly always cancels the timer, and draws a search towards a corner of its own."""
    return gsmp.loads(f"""
        [parameters]
        b = 2.0
        s = 2.0
        [state]
        up = 1
        n = 0
        x = 1.0
        since = 0.0
        [events.fail]
        when = "up == 1"
        clock = "exponential(rate=3)"
        do = "up = 0; record('other', min(now, s))"
        [events.timer]
        when = "up == 1"
        clock = "{clock}"
        do = "{do}"
        {more}
        [measures]
        y = "{measure}"
        [run]
        horizon = {horizon}
        replications = 10
    """)


def event(clock, do, when="up == 1"):
    return f'[events.extra]\nwhen = "{when}"\nclock = "{clock}"\ndo = "{do}"\n'


TIES = {
    "record": {},
    "max": {"do": "record('cost', max(now, b))"},
    "abs": {"do": "record('cost', abs(now - b))"},
    "sum of delays": {"clock": "deterministic(0.25)"},
    "sum with rounding": {"clock": "deterministic(0.1)"},
    "two timers": {
        "clock": "deterministic(1.5)",
        "do": "n = 1",
        "more": event("deterministic(0.5)", RECORD, "up == 1 and n == 1"),
    },
    "age": {
        "do": "n = 0",
        "clock": "exponential(rate=0.1)",
        "more": event("exponential(rate=0.5)", "n = 1; since = now", "up == 1 and n == 0")
        + '[events.done]\nwhen = "up == 1 and n == 1"\nclock = "deterministic(2)"\n'
        + "do = \"record('cost', min(now - since, b))\"",
    },
    "stored time": {
        "do": "since = now",
        "more": event("exponential(rate=9)", "record('cost', min(since, b))"),
    },
    "mixture": {"clock": "mixture([0.5], [deterministic(2), exponential(mean=1)])"},
    "discrete law": {"clock": "1 + poisson(mean=1)"},
    "timer with a speed": {"clock": "deterministic(4)", "more": 'speed = "2 * up"'},
    "effect": {"do": "x = min(now, b)", "measure": "integral(x)"},
    "effect long before the end": {"do": "x += min(now, b)", "measure": "final(x)", "horizon": 9000.0},
    "argument of a draw": {"do": "record('cost', exponential(mean=min(now, b)))"},
    "argument of a clock": {
        "do": "n = 1",
        "more": event("exponential(mean=min(now, b))", "n = 0", "n == 1"),
        "measure": "integral(n)",
    },
    "speed of a clock": {
        "do": "n = 1",
        "more": event("exponential(mean=1)", "n = 0", "n == 1") + 'speed = "min(now, b)"',
        "measure": "integral(n)",
    },
    "comparison": {"do": "record('cost', min(now, b) + exponential(mean=1) > 3)"},
    "time 0": {"clock": "deterministic(0)", "do": "up = 0; record('cost', min(now + 2, b))"},
    "horizon": {"clock": "deterministic(0.025)", "measure": "final(min(now, b))", "horizon": 2.0},
    "elapsed": {"clock": "deterministic(0.025)", "measure": "min(elapsed(), b)", "horizon": 2.0},
    "schedule": {
        "do": "pass",
        "clock": "deterministic(5)",
        "more": event("deterministic(0)", f"n = 1; {RECORD}", "up == 1 and shift == 1 and n == 0")
        + "[schedules.shift]\nvalues = [0, 2, 3, 2, 1]\nevery = 0.5",
    },
}


@pytest.mark.parametrize("keys", TIES.values(), ids=TIES)
def test_a_parameter_that_ties_with_an_atom_of_time_is_a_corner(keys):
    model = racing(**keys)
    assert "no derivative" in verdict(model, "spa", "b").reason
    assert verdict(model.with_values({"b": 2.13}), "spa", "b").status == "valid"


@pytest.mark.parametrize("method", ["ipa", "lr", "wd", "spa", "apa"])
def test_the_corner_holds_for_every_method(method):
    models = [racing().with_values({"b": b}) for b in (2.0, 2.1)]
    assert [verdict(model, method, "b").status for model in models] == ["unproven", "valid"]


def test_auto_falls_back_on_a_difference_at_the_corner():
    slope = gsmp.estimate(racing(), wrt="b", seed=1, engine="simpy")["y"].gradient["b"]
    assert (slope.method, slope.status) == ("fd", "approximate")


def test_a_timer_that_the_parameter_moves_onto_a_constant_is_a_corner():
    model = racing("x = min(now, 4)", "deterministic(b)", "integral(x * up)")
    assert "no derivative" in verdict(model, "spa", "b").reason
    assert verdict(model.with_values({"b": 2.1}), "spa", "b").status == "valid"


def test_a_random_event_does_not_share_the_atom_of_a_timer():
    checks = validity(racing(measure="total(cost) + total(other)"))
    assert [checks.verdict("ipa", name, "y").status for name in ("b", "s")] == ["unproven", "valid"]


def test_the_corner_is_found_under_a_quantile():
    model = racing("pass", measure="quantile(min(elapsed(), b), 0.5)", horizon=2.0)
    assert "no derivative" in verdict(model, "ipa", "b").reason


@pytest.mark.parametrize("rate", [0.05, 0.005])
def test_timers_that_only_a_rare_event_starts_can_tie(rate):
    # Once started, the integral is max(b - 2, 0).
    events = {
        "start": {"when": "go == 0", "clock": f"exponential(rate={rate})", "do": "go = 1"},
        "open": {"when": "go == 1 and n == 0", "clock": "deterministic(2)", "do": "n = 1"},
        "close": {"when": "go == 1 and m == 1", "clock": "deterministic(b)", "do": "m = 0"},
    }
    keys = {"state": {"go": 0, "n": 0, "m": 1}, "measure": "integral(n * m)"}
    models = [write(events, parameters={"b": b}, **keys) for b in (2.0, 2.1)]
    assert [verdict(model, "ipa", "b").status for model in models] == ["unproven", "valid"]


def test_a_cap_that_a_timer_sets_can_lie_on_the_corner_of_a_measure():
    model = racing("x = min(x + exponential(mean=1), b + 1)", measure="integral(max(x - 3, 0))")
    assert "no derivative" in verdict(model, "spa", "b").reason
    assert verdict(model.with_values({"b": 2.1}), "spa", "b").status == "valid"


@pytest.mark.parametrize(("limit", "status"), [(2.0, "unproven"), (2.1, "valid")])
def test_values_that_close_in_on_a_threshold_leave_no_usable_slope(limit, status):
    model = gsmp.Model()
    x, s = model.state("x", 1.5), model.parameter("s", limit)
    model.event("halve", gsmp.Exponential(rate=4), do=x.set(0.5 * x + 1))  # 1.75, 1.875, ... and never 2
    reset = model.event(
        "reset", gsmp.Exponential(rate=1), when=x > s, do=x.set(gsmp.draw(gsmp.Uniform(0, 1)))
    )
    model.measure("resets", gsmp.count(reset))
    result = gsmp.estimate(model, gsmp.Terminating(20, horizon=4), method="spa", seed=1, engine="simpy")
    assert result["resets"].gradient["s"].status == status
