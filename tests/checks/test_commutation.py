"""IPA is valid where the order of events is proven not to matter, and otherwise has a witness."""

import pytest
from support.handwritten import ARRIVE, DEPART, STEADY, queue, validity, verdict, write

import gsmp


def station(source, target, mean="0.4", **more):
    do = f"{source} -= 1" + (f"; {target} += 1" if target else "")
    return {"when": f"{source} > 0", "clock": f"erlang(k=2, mean={mean})", "do": do, **more}


FIFO = {
    "arrive": ARRIVE | {"do": "line.append(now)"},
    "depart": DEPART | {"when": "len(line) > 0", "do": "record('stay', now - line.pop(0)); served += 1"},
}
WAITING_ROOM = {
    "arrive": ARRIVE | {"do": "if busy == 0:\n  busy = 1; record('wait', 0.0)\nelse:\n  line.append(now)"},
    "depart": DEPART
    | {
        "when": "busy == 1",
        "do": "if len(line) > 0:\n  record('wait', now - line.pop(0))\nelse:\n  busy = 0",
    },
}
CYCLES = {"regenerate": "n == 0", "cycles": 100}

COMMUTING = {
    "one queue": {},
    "tandem": {
        "events": {"arrive": ARRIVE, "one": station("n", "m", "theta"), "two": station("m", None)},
        "state": {"n": 0, "m": 0},
    },
    "closed ring": {
        "events": {"one": station("n", "m", "theta"), "two": station("m", "k"), "three": station("k", "n")},
        "state": {"n": 3, "m": 0, "k": 0},
    },
    "ring as a family": {
        "events": {
            "serve": {
                "members": 200,
                "when": "n[i] > 0",
                "clock": "exponential(mean=theta)",
                "do": "n[i] -= 1; n[(i + 1) % 200] += 1",
            }
        },
        "state": {"n": "[1] * 200"},
        "measure": "integral(n[0])",
    },
    "blocked source": {"events": queue(arrive={"when": "n < 500"})},
    "feedback": {"events": queue(depart={"do": "pass", "branches": [{"p": 0.3}, {"do": "n -= 1"}]})},
    "servers as a speed": {"events": queue(depart={"speed": "min(n, 3)"})},
    "speed as the parameter": {
        "events": queue(depart={"clock": "erlang(k=2, mean=1)", "speed": "theta * n"})
    },
    "batches": {"events": queue(arrive={"do": "n += 1 + poisson(mean=1)"})},
    "first in, first out": {
        "events": FIFO,
        "state": {"line": [], "served": 0},
        "measure": "mean(stay)",
        "run": {"stop": "served == 10"},
    },
    "waiting room": {
        "events": WAITING_ROOM,
        "state": {"line": [], "busy": 0},
        "measure": "mean(wait)",
        "run": {"regenerate": "busy == 0", "cycles": 100},
    },
    "waiting room beside a counter": {
        "events": queue(
            arrive={"do": "n += 1\nif n > 1:\n  line.append(now)"},
            depart={"do": "n -= 1\nif len(line) > 0:\n  record('wait', now - line.pop(0))"},
        ),
        "state": {"n": 0, "line": []},
        "measure": "total(wait) / count(depart)",
        "run": CYCLES,
    },
    "a buffer that cannot fill": {
        "events": {
            "one": station("n", None, "theta") | {"do": "n -= 1\nif m < 500:\n  m += 1"},
            "two": station("m", "n"),
        },
        "state": {"n": 400, "m": 0},
    },
    "race with one outcome": {
        "events": {
            "fail": {"when": "n == 1", "clock": "weibull(shape=2, scale=1)", "do": "n = 0"},
            "retire": {"when": "n == 1", "clock": "deterministic(theta)", "do": "n = 0"},
            "replace": {"when": "n == 0", "clock": "exponential(mean=0.1)", "do": "n = 1"},
        },
        "state": {"n": 1},
    },
    "a statistic that is not measured": {
        "events": queue(arrive={"do": "n += 1; peak = max(peak, n)"}),
        "state": {"n": 0, "peak": 0},
    },
    "counts over cycles": {"measure": "integral(n) / count(depart)", "run": CYCLES},
    "one long path": {"measure": "integral(n) / count(depart)", "run": STEADY},
}

# Each with a part of the reason.
NOT_COMMUTING = {
    "loss at 500": ({"events": queue(arrive={"do": "if n < 500:\n  n += 1"})}, "at n = 500: `n` is 499"),
    "a buffer that can just fill": (
        COMMUTING["a buffer that cannot fill"] | {"state": {"n": 501, "m": 0}},
        "at n = 1, m = 500: ",
    ),
    "peak": (
        COMMUTING["a statistic that is not measured"] | {"measure": "integral(peak)"},
        "`peak` is 2 if 'arrive' comes first, else 1",
    ),
    "law reads the queue": (
        {"events": queue(depart={"clock": "exponential(mean=theta / n)"})},
        "an argument of the clock of 'depart'",
    ),
    "law changes far out": (
        {"events": queue(depart={"clock": "exponential(mean=theta if n < 300 else 0.1)"})},
        "at n = 300: an argument",
    ),
    "balking": (
        {"events": queue(arrive={"do": "pass", "branches": [{"p": "1 / (1 + n)", "do": "n += 1"}, {}]})},
        "a branch probability of 'arrive'",
    ),
    "batch size reads the queue": (
        {"events": queue(arrive={"do": "n += poisson(mean=1 / (1 + n))"})},
        "`n`",
    ),
    "restart": ({"events": queue(depart={"restart": ["arrive"]})}, "the order of 'arrive' and 'depart'"),
    "second server": ({"events": queue(other=DEPART | {"when": "n > 1"})}, "matters at n = "),
    "timeout": ({"events": queue(timeout=DEPART | {"clock": "deterministic(2)"})}, "matters at n = 1"),
    "breakdown": (
        {
            "events": queue(
                depart={"speed": "up"},
                fail={"when": "up == 1", "clock": "exponential(rate=1)", "do": "up = 0"},
                mend={"when": "up == 0", "clock": "exponential(rate=5)", "do": "up = 1"},
            ),
            "state": {"n": 0, "up": 1},
        },
        "'depart' and 'fail'",
    ),
    "priority": (
        {
            "events": queue(
                depart={"when": "n > 0 and m == 0"}, urgent=ARRIVE | {"do": "m += 1"}, rush=station("m", None)
            ),
            "state": {"n": 0, "m": 0},
        },
        "'depart' and 'urgent'",
    ),
    "last in, first out": (
        {
            "events": FIFO
            | {"depart": FIFO["depart"] | {"do": "record('stay', now - line.pop()); served += 1"}},
            "state": {"line": [], "served": 0},
            "measure": "mean(stay)",
            "run": {"stop": "served == 10"},
        },
        "`line[0]`",
    ),
    "queue found on arrival": (
        {
            "events": queue(arrive={"do": "record('found', n); n += 1"}),
            "measure": "mean(found)",
            "run": CYCLES,
        },
        "`total(found)` is 1 if 'arrive' comes first, else 0",
    ),
    "stop that can be skipped": ({"run": {"stop": "n == 40"}}, "at n = 39: the run is over"),
    "count at a stop": (
        {
            "events": queue(depart={"do": "n -= 1; served += 1"}),
            "state": {"n": 0, "served": 0},
            "measure": "count(arrive)",
            "run": {"stop": "served == 10"},
        },
        "`count(arrive)`",
    ),
    "final value at a stop": (
        {
            "events": queue(depart={"do": "n -= 1; served += 1"}),
            "state": {"n": 0, "served": 0},
            "measure": "final(n)",
            "run": {"stop": "served == 10"},
        },
        "served = 9",
    ),
    "members share a resource": (
        {
            "events": {
                "take": {
                    "members": 3,
                    "when": "n > 0",
                    "clock": "exponential(mean=theta)",
                    "do": "n -= 1; held[i] += 1",
                }
            },
            "state": {"n": 2, "held": [0, 0, 0]},
            "measure": "integral(held[0])",
        },
        "'take[0]' and 'take[1]'",
    ),
    "index from a power": (
        {
            "events": {
                "arrive": ARRIVE | {"do": "n[n[0] ** (4 // 2)] = 1"},
                "depart": {"clock": "exponential(mean=theta)", "do": "n[0] = 0"},
            },
            "state": {"n": [0, 0, 0]},
            "measure": "integral(n[0])",
        },
        "`n[0]`",
    ),
    "negative index": (
        {
            "events": {
                "arrive": ARRIVE | {"do": "n[-1] = 1"},
                "depart": {"clock": "exponential(mean=theta)", "do": "n[2] = 0"},
            },
            "state": {"n": [0, 0, 0]},
            "measure": "integral(n[2])",
        },
        "`n[2]`",
    ),
}


@pytest.mark.parametrize("name", COMMUTING)
def test_ipa_is_valid_where_events_commute(name):
    found = verdict(write(**COMMUTING[name]))
    assert found.status == "valid", found.reason


@pytest.mark.parametrize("name", NOT_COMMUTING)
def test_ipa_is_unproven_with_a_reachable_witness_where_they_do_not(name):
    keys, reason = NOT_COMMUTING[name]
    found = verdict(write(**keys))
    assert found.status == "unproven"
    assert reason in found.reason
    assert found.witness.reachable


def test_a_state_too_far_to_visit_is_still_no_proof():
    found = verdict(write(queue(arrive={"do": "if n < 10_000_000:\n  n += 1"})))
    assert (found.status, found.witness.state, found.witness.reachable) == ("unproven", {"n": 10**7}, False)
    assert "could not be ruled out" in found.reason


def test_events_that_the_parameter_cannot_move_need_not_commute():
    events = {
        "arrive": ARRIVE | {"do": "if n < 2:\n  n += 1"},
        "pass_on": station("n", "m"),
        "depart": station("m", None, "theta"),
    }
    model = write(events, state={"n": 0, "m": 0}, measure="integral(n + m)")
    assert verdict(model).status == "valid"
    assert ("arrive", "pass_on") not in validity(model).commuting()


def test_the_proof_holds_on_both_sides_of_the_parameters_value():
    events = queue(arrive={"do": "n += 1; x = (theta - 0.5) * n"})
    assert verdict(write(events, state={"n": 0, "x": 0.0}, measure="integral(x)")).status == "unproven"


def test_commuting_lists_both_orders_and_counts_the_end_of_a_cycle():
    assert {("arrive", "depart"), ("depart", "arrive")} <= validity(write()).commuting()
    assert ("arrive", "depart") not in validity(write(run=CYCLES)).commuting()


def test_commuting_counts_an_instant_event_as_part_of_the_one_before():
    events = queue(
        arrive={"do": "door += 1"},
        enter={"when": "door > 0", "clock": "deterministic(0)", "do": "door -= 1; n = min(n + 1, 2)"},
    )
    assert ("arrive", "depart") not in validity(write(events, state={"n": 0, "door": 0})).commuting()


def test_a_python_effect_is_never_proven_to_commute():
    model = gsmp.Model()
    theta, n = model.parameter("theta", 0.5), model.state("n")
    model.event("arrive", gsmp.Exponential(rate=1), do=lambda state: None)
    model.event("depart", gsmp.Exponential(mean=theta), when=n > 0, do=n.add(-1))
    model.measure("y", gsmp.integral(n))
    model.run = gsmp.Terminating(horizon=5)
    assert ("arrive", "depart") not in validity(model).commuting()
    statuses = [verdict(model, method).status for method in ("ipa", "spa", "apa", "lr", "wd")]
    assert statuses == ["unproven"] * 3 + ["valid"] * 2
