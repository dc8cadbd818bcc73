"""A path that goes wrong gives one message that names the place, the same on both loops."""

import pytest

import gsmp

# One model with a switch for each fault, so that it is compiled once.
FAULTY = """
[constants]
fault = 0
[state]
n = 0
big = 3
x = 0.0
q = []
cells = [0, 0]
[events.step]
clock = "deterministic(1 - n if fault == 1 else x * 1e308 * 9 * 0 if fault == 2 else fault != 3)"
speed = "-1 if fault == 4 and n else 1"
do = '''
n += 1
x += 1
if fault == 5:
    x = x / (n - 2)
elif fault == 6:
    big = 7 // (n - 2)
elif fault == 7:
    cells[n] = 1
elif fault == 8:
    x = q.pop(0)
elif fault == 9:
    big = big * big
elif fault == 10:
    big = big + big
elif fault == 11:
    x = log(2 - n)
elif fault == 12:
    x = exponential(rate=2 - n)
elif fault == 13:
    q.append(x)
elif fault == 15:
    for k in range(n * 10**12):
        x += k
'''
branches = [{ p = "0.5 + (fault == 14) * n / 10" }, { p = 0.5 }]
[measures]
n = "final(n)"
[run]
replications = 2
horizon = 2000
"""
MESSAGES = {
    1: "event 'step'.* gave the delay -1",
    2: "event 'step'.* value = nan",
    3: "event 'step'.* at time 0 without time moving",
    4: "event 'step'.* speed .* got -1",
    5: r"event 'step': division by zero in `x / \(n - 2\)` \(at time 2\)",
    6: r"event 'step': division by zero in `7 // \(n - 2\)`",
    7: r"event 'step': `cells\[n\]`: index 2 is out of range for a length of 2",
    8: r"event 'step': `q.pop\(0\)`: index 0 is out of range for a length of 0",
    9: r"event 'step': `big \* big` is beyond",
    10: r"event 'step': `big \+ big` is beyond",
    11: r"event 'step': `log\(2 - n\)` is undefined, for 0",
    12: "event 'step'.* rate > 0, but has rate = 0",
    14: "event 'step': branch probabilities sum to 1.1, not 1",
    15: "event 'step': its loops have more than 200,000,000 rounds",
}


@pytest.mark.xdist_group("faults")
@pytest.mark.parametrize("fault", MESSAGES)
def test_faults_are_named_alike_on_both_loops(fault, monkeypatch):
    monkeypatch.setattr("gsmp.engine.paths.runner.ZERO_TIME_EVENTS", 3000)
    messages = []
    for engine in ("simpy", "compiled"):
        with pytest.raises(gsmp.SimulationError, match=MESSAGES[fault]) as caught:
            gsmp.estimate(gsmp.loads(FAULTY, {"fault": fault}), seed=1, engine=engine)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


@pytest.mark.xdist_group("faults")
def test_a_list_outgrows_its_buffer_and_then_its_limit():
    model = gsmp.loads(FAULTY, {"fault": 13})
    assert gsmp.estimate(model, seed=1, engine="compiled")["n"].value == 1999
    with pytest.raises(gsmp.SimulationError, match="`q` has grown to 8,388,608 items"):
        gsmp.estimate(model, gsmp.Terminating(1, horizon=1e8), seed=1, engine="compiled")


def queue(arrivals="exponential(rate=1)", extra="", **run):
    model = gsmp.loads(
        f"""
        [state]
        n = 0
        other = 0
        [events.arrive]
        clock = "{arrivals}"
        do = "n += 1"
        [events.depart]
        when = "n > 0"
        clock = "exponential(mean=0.5)"
        do = "n -= 1; {extra or "other = 0"}"
        [measures]
        n = "time_average(n)"
        """
    )
    return gsmp.estimate(
        model, gsmp.Regenerative(**{"when": "n == 0", "cycles": 50, **run}), seed=1, engine="simpy"
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"arrivals": "erlang(k=2, mean=1)"}, "no regeneration, because the clock of 'arrive'"),
        ({"extra": "other += 1"}, r"no regeneration, because `other` differs .* \(\d+, then \d+\)"),
        ({"when": "n < 2"}, "no regeneration, because `n` differs"),
        ({"when": "n < 0", "max_events": 2000}, "did not regenerate in more than 2,000 events"),
        ({"arrivals": "deterministic(1e999)"}, "never regenerates: after time 0 no event can fire"),
    ],
)
def test_a_false_regeneration_is_refused(given, message):
    with pytest.raises(gsmp.SimulationError, match=message):
        queue(**given)


def test_a_replication_that_never_stops_is_refused():
    model = gsmp.loads(FAULTY)
    with pytest.raises(gsmp.SimulationError, match=r"more than 500 events .* give the run a horizon"):
        gsmp.estimate(model, gsmp.Terminating(2, max_events=500), seed=1, engine="simpy")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ipaa"}, "unknown method 'ipaa'; did you mean 'ipa'"),
        ({"wrt": "thetta"}, "unknown parameter 'thetta'; did you mean 'theta'"),
        ({"of": ["nothing"]}, "unknown measure 'nothing'"),
        ({"engine": "fast"}, "unknown engine 'fast'"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"confidence": 95}, "confidence must lie between 0 and 1"),
        ({"precision": 0}, "precision must be"),
        ({"run": 100}, "run must be"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(gsmp.ModelError, match=message):
        gsmp.estimate(gsmp.example("mm1"), **options)
