"""Batches, balking, displacement and random changes of class, against formulas."""

import math

import pytest
from support.stats import assert_close, assert_sharp

import gsmp

EXP = "exponential(mean=1)"
BOTH = dict.fromkeys("ab", EXP)


def long_run(stations, horizon, **keywords):
    model = gsmp.queueing_network(stations, **keywords)
    return gsmp.estimate(
        model, gsmp.SteadyState(horizon, warmup=100), method="none", seed=1, engine="compiled"
    )


def test_batches_and_balking():
    stations = {
        "threes": {"arrivals": "exponential(rate=0.15)", "batch": 3},
        "random": {"arrivals": "exponential(rate=0.2)", "batch": "poisson(2)"},
        "pairs": {"arrivals": EXP, "batch": 2, "capacity": 1},
        "discouraged": {"arrivals": EXP, "balking": "present / (present + 1)"},
        "threshold": {"arrivals": EXP, "balking": "present >= 3"},
    }
    result = long_run({name: {**keys, "service": EXP} for name, keys in stations.items()}, 1e6)
    # With batches X the mean number is rho (1 + E[X^2] / E[X]) / (2 (1 - rho)).
    assert_sharp(result["threes.number"], 0.45 * 4 / 1.1)
    assert_sharp(result["random.number"], 0.4 * 4 / 1.2)
    assert_sharp(result["pairs.loss"], 0.75)
    assert_sharp(result["discouraged.number"], 1)  # the number is Poisson
    assert_sharp(result["discouraged.balked"], math.exp(-1))
    assert_sharp(result["threshold.number"], 1.5)
    arrivals = 0.45 + 0.4 + 2 + 1 + 1
    assert_sharp(result["balked"], (math.exp(-1) + 0.25) / arrivals)
    assert_sharp(result["loss"], 1.5 / arrivals)


def test_displacement_and_random_classes():
    full = {"arrivals": BOTH, "service": EXP, "when_full": "displace"}
    stations = {
        "lines": {**full, "servers": 2, "capacity": 2},
        "fixed": {**full, "capacity": 1, "service": {"a": "deterministic(1)", "b": "deterministic(9)"}},
        "room": {**full, "capacity": 3, "discipline": "preemptive"},
        "sort": {
            "arrivals": {"b": EXP},
            "service": "deterministic(0)",
            "becomes": {"b": {"a": 0.25}},
            "routing": {"next": 1},
        },
        "next": {"service": EXP, "capacity": 1, "when_full": "displace"},
    }
    result = long_run(stations, 2e5, classes=["a", "b"])
    # Urgent jobs do not notice the others, so Erlang's formula holds for them and for the total.
    assert_sharp(result["lines.a.number"], 0.8)
    assert_sharp(result["lines.number"], 1.2)
    assert_sharp(result["lines.displacement"], (0.4 - 0.2) / 2)
    assert_sharp(result["fixed.a.sojourn"], 1)  # not what was left of the displaced job's time
    assert_sharp(result["room.a.number"], 1.5)
    assert_sharp(result["room.number"], 34 / 15)
    assert_sharp(result["next.a.throughput"], 0.25 / 1.25)


def test_the_least_urgent_and_latest_job_is_displaced():
    arrivals = {"a": "deterministic(3)", "b": "deterministic(2.5)", "c": "deterministic(1)"}
    full = {"arrivals": arrivals, "service": "deterministic(99)", "capacity": 3, "when_full": "displace"}
    model = gsmp.queueing_network({"no_room": {**full, "servers": 3}, "room": full}, classes=list("abc"))
    log = gsmp.job_log(model, gsmp.Terminating(1, horizon=6.5), seed=1)
    displaced = log[log.outcome == "displaced"]
    found = {
        place: list(zip(rows.came, rows.ended, strict=True)) for place, rows in displaced.groupby("place")
    }
    # With a waiting room, and without pre-emption, the job in service is safe.
    assert found == {"no_room": [(1, 5), (2, 3), (5, 6)], "room": [(2, 3), (2.5, 6)]}


def test_gradients_in_the_chances_of_balking_and_of_a_class():
    stations = {
        "door": {
            "arrivals": {"a": EXP},
            "balking": "q",
            "service": "deterministic(0)",
            "becomes": {"a": {"b": "p"}},
            "routing": {"ward": 1},
        },
        "ward": {"service": {"a": EXP, "b": "exponential(mean=3)"}, "servers": "inf", "max_jobs": 14},
    }
    model = gsmp.queueing_network(stations, classes=["a", "b"], parameters={"p": 0.25, "q": 0.5})
    run = gsmp.Regenerative("empty", cycles=400_000)
    number = gsmp.estimate(model, run, method="lr", of="number", seed=1)["number"]
    assert {found.status for found in number.gradient.values()} == {"valid"}
    assert_close(number.gradient["p"], 1, stderr_below=0.0125)  # the number is (1 - q) (1 + 2 p)
    assert_close(number.gradient["q"], -1.5, stderr_below=0.019)


def test_the_load_counts_batches_and_classes_but_not_those_who_may_balk():
    def check(keys, **keywords):
        model = gsmp.queueing_network({"s": {"service": "exponential(mean=0.5)", **keys}}, **keywords)
        return model.preflight(model, gsmp.SteadyState(9))

    with pytest.raises(gsmp.ModelError, match=r"its load is 1\.5"):
        check({"arrivals": EXP, "batch": 3})
    assert check({"arrivals": EXP, "batch": 3, "balking": "present > 9"}) == []
    again = {"arrivals": {"a": EXP}, "becomes": {"a": {"b": 0.5}}, "routing": {"s": {"a": 1}}}
    with pytest.raises(gsmp.ModelError, match=r"its load is 1\.5"):
        check(again, classes=["a", "b"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"batch": 1.5}, "batch: it must be a whole number"),
        ({"batch": 0}, "batch: it must be a whole number"),
        ({"batch": EXP}, "batch: .* is not a law of whole numbers"),
        ({"batch": "empirical([1, 2.5])"}, "a batch's size must be a whole number"),
        ({"batch": {"b": 2}}, "`batch` is for jobs from outside"),
        ({"balking": 5}, 'balking: must be a probability, or a test such as "present >= 5"'),
        ({"balking": "n > 3"}, "balking: .*'n'"),
        ({"balking": "now > 3"}, "balking: .* must be an expression in `present`"),
        ({"when_full": "displace"}, "needs a `capacity`"),
        ({"becomes": {"a": 0.5}}, "becomes: give the probabilities for each class"),
        ({"becomes": {"a": {"a": 0.7, "b": 0.7}}}, r"becomes: probabilities sum to 1\.4"),
        ({"becomes": {"a": {"c": 1}}}, "becomes: unknown class 'c'"),
    ],
)
def test_a_bad_key_is_named(keys, message):
    with pytest.raises(gsmp.ModelError, match=f"station 's': .*{message}"):
        gsmp.queueing_network({"s": {"arrivals": {"a": EXP}, "service": EXP, **keys}}, classes=["a", "b"])
