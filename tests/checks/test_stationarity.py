"""Time stamps, and dependence on absolute time."""

import pytest
from support.handwritten import STEADY, queue, write

from gsmp.checks.stationarity import time_dependence, timestamps
from gsmp.structure import Structure


def structure(effect, measure="time_average(n)", **depart):
    state = {"n": 0, "a": 0.0, "b": 0.0, "line": []}
    model = write(
        queue(arrive={"do": f"n += 1\n{effect}"}, depart=depart), state=state, measure=measure, run=STEADY
    )
    return Structure(model, model.run)


@pytest.mark.parametrize(
    ("effect", "stamps"),
    [
        ("a = 1.5", set()),
        ("line.append(now)", {"line"}),
        ("line.append(now); a = line.pop(0) + 3", {"line", "a"}),
        ("b = now - a; a = now", {"a"}),
        ("b += now - a; a = now", {"a"}),
        ("b += a - now; a = max(a, now) + exponential(mean=1)", {"a"}),
        ("b = max(0, a - now); a = max(a, now) + 1", {"a"}),
        ("a = now if n > 1 else -1", {"a"}),
        ("a = now\nif n > 3:\n  a = 0", {"a"}),
        ("t = now + 2; a = t", {"a"}),
        ("a += now", set()),
        ("a = 2 * now", set()),
        ("a = now\nif n > 3:\n  a = 7", set()),
    ],
)
def test_timestamps(effect, stamps):
    assert timestamps(structure(effect)) == stamps


@pytest.mark.parametrize(
    "keys",
    [
        {"effect": "line.append(now); record('r', now - line.pop(0) > 2)", "measure": "mean(r)"},
        {"effect": "a = now + 2", "clock": "deterministic(max(a - now, 0))"},
        {"effect": "a = now + 2", "when": "n > 0 and (a < 0 or a > now)"},
        {"effect": "a += now"},
        {"effect": "record('r', now)", "measure": "rate(r)"},
    ],
)
def test_differences_of_times_and_unused_values_are_invariant(keys):
    assert time_dependence(structure(**keys)) == ""


@pytest.mark.parametrize(
    "keys",
    [
        {"effect": "if now > 100:\n  n += 1"},
        {"effect": "n += now % 24 < 8"},
        {"effect": "line.append(now); n += line.pop(0) > 5"},
        {"effect": "record('r', now)", "measure": "mean(r)"},
        {"effect": "a = now", "measure": "time_average(a)"},
        {"effect": "a += now", "when": "n > 0 and a < 1e6"},
        {"effect": "", "clock": "exponential(mean=1 + now)"},
        {"effect": "", "speed": "1 / (1 + now)"},
        {"effect": "", "branches": [{"p": "exp(-now)"}, {}]},
    ],
)
def test_absolute_time_is_reported(keys):
    assert "absolute time" in time_dependence(structure(**keys))


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"when": "now > 10"}, "guard"),
        ({"speed": "1 + now"}, "speed"),
        ({"clock": "exponential(rate=0.05 if now < 10 else 2)"}, "law"),
        ({"clock": "deterministic(1 if now < 10 else 2)"}, "law"),
        ({"clock": "mixture([exp(-now)], [exponential(rate=1), deterministic(1)])"}, "law"),
    ],
)
def test_now_draws_a_warning_where_it_is_read_only_at_events(keys, place):
    (warning,) = Structure(write(queue(arrive=keys))).warnings
    assert "`now`" in warning and "'arrive'" in warning and place in warning


def test_now_in_a_stop_draws_a_warning():
    model = write(run={"stop": "now > 10"})
    (warning,) = Structure(model, model.run).warnings
    assert "`now`" in warning and "horizon" in warning


@pytest.mark.parametrize(
    "keys",
    [
        {"clock": "deterministic(24 - now % 24)"},
        {"do": "n += poisson(mean=now)"},
        {"branches": [{"p": "exp(-now)"}, {}]},
    ],
)
def test_now_draws_no_warning_where_it_is_read_at_the_time_that_it_acts(keys):
    assert not Structure(write(queue(arrive=keys))).warnings
