"""Servers and arrivals on schedules, against the exact solution of a time-varying Markov chain."""

import numpy as np
import pytest
from scipy.linalg import expm
from support.stats import assert_sharp

import gsmp

EXP = "exponential(mean=1)"
RATES, STAFF, SPELL, ROOM = [3, 0, 1, 2], [1, 3, 0, 2], 1.5, 6


def exact(finishes, spells):
    """The mean numbers present and at work. The state is (jobs, jobs that have a server)."""
    states = [(n, busy) for n in range(ROOM + 1) for busy in range(min(n, max(STAFF)) + 1)]
    p, totals = np.eye(len(states))[0], np.zeros(2)
    for k in range(spells):
        rate, staff = RATES[k % 4], STAFF[k % 4]

        def staffed(n, busy, staff=staff):
            return states.index((n, max(min(n, staff), busy if finishes else 0)))

        change, flow = np.zeros((2, len(states), len(states)))
        for row, (n, busy) in enumerate(states):
            change[row, staffed(n, busy)] = 1
            flow[row, staffed(min(n + 1, ROOM), busy)] += rate
            if busy:
                flow[row, staffed(n - 1, busy - 1)] += busy
        flow -= np.diag(flow.sum(axis=1))
        # The extra columns integrate the two numbers.
        both = np.block([[flow, np.array(states)], [np.zeros((2, len(states) + 2))]])
        after = np.append(p @ change, [0, 0]) @ expm(both * SPELL)
        p, totals = after[:-2], totals + after[-2:]
    return totals / (spells * SPELL)


def network(stations, staff=STAFF, **keywords):
    schedules = {"flow": {"every": SPELL, "values": RATES}, "staff": {"every": SPELL, "values": staff}}
    return gsmp.queueing_network(stations, schedules=schedules, **keywords)


def test_shifts_against_the_markov_chain():
    desk = {"arrivals": "poisson_process(rate=flow)", "service": EXP, "servers": "staff", "capacity": ROOM}
    stations = {"finish": desk, "pause": {**desk, "off_shift": "pause"}, "ps": {**desk, "discipline": "ps"}}
    result = gsmp.estimate(network(stations), gsmp.Terminating(10_000, horizon=8 * SPELL), seed=1)
    for name in stations:
        number, working = exact(name == "finish", 8)
        assert_sharp(result[f"{name}.number"], number)
        assert_sharp(result[f"{name}.utilization"], working / np.mean(STAFF))


def test_work_in_hand_is_finished_or_paused():
    desk = {
        "population": 2,
        "arrivals": "deterministic(99)",
        "service": "deterministic(2)",
        "servers": "staff",
    }
    model = network({"finish": desk, "pause": {**desk, "off_shift": "pause"}}, staff=[1, 0])
    run = gsmp.Terminating(2, horizon=9)
    log = gsmp.job_log(model, run, seed=1)
    assert list(zip(log.began, log.ended, strict=True)) == [(0, 2), (3, 5), (0, 3.5), (3.5, 7)]
    result = gsmp.estimate(model, run, seed=1, engine="simpy")
    assert (result["finish.wait"].value, result["pause.wait"].value) == (3 / 2, (1.5 + 5) / 2)
    assert result["pause.utilization"].value == pytest.approx(4 / 4.5)


@pytest.mark.parametrize(
    ("off_shift", "mean", "is_refused"), [("pause", 1, 1), ("finish", 1, 0), ("finish", 2, 1)]
)
def test_the_load_is_of_mean_rates_and_counts_and_allows_for_overtime(off_shift, mean, is_refused):
    desk = {"arrivals": "poisson_process(rate=flow)", "service": f"exponential(mean={mean})"}
    model = network({"s": {**desk, "servers": "staff", "off_shift": off_shift}})
    if is_refused:
        with pytest.raises(gsmp.ModelError, match="'s' is overloaded"):
            model.preflight(model, gsmp.SteadyState(9))
    else:
        assert "a load of 1 on the servers on duty" in model.preflight(model, gsmp.SteadyState(9))[0]


def test_a_scheduled_rate_drifts_against_the_schedule():
    model = gsmp.queueing_network(
        {"s": {"arrivals": "poisson_process(rate=flow)", "service": EXP}},
        parameters={"night": 0.1},
        schedules={"flow": {"every": 1, "values": [0.5, "night"]}},
    )
    assert model.for_run(model.run).theory.commutes
    assert model.theory.drifting == {"night"}


@pytest.mark.parametrize(
    ("keys", "staff", "message"),
    [
        ({}, [1, 1.5], "servers: schedule 'staff', entry 2 .* whole number"),
        ({}, [0, 0], "servers: .* never be served"),
        ({"capacity": 2}, [1, 3], "cannot be below `servers`"),
        ({"servers": 2, "off_shift": "pause"}, [1], "off_shift: it needs `servers` to be a schedule"),
        ({"off_shift": "finish", "discipline": "ps"}, [1, 2], "off_shift: under the discipline 'ps'"),
    ],
)
def test_bad_shifts_are_named(keys, staff, message):
    with pytest.raises(gsmp.ModelError, match=message):
        network({"s": {"arrivals": EXP, "service": EXP, "servers": "staff", **keys}}, staff)
