"""Verdicts that follow from where a parameter appears, and from the kind of run."""

import subprocess
import sys

import pytest
from support.handwritten import ARRIVE, DEPART, STEADY, queue, validity, verdict, write

import gsmp
from gsmp.checks.theory import Theory
from gsmp.checks.validity import METHODS
from gsmp.laws.base import Switch

FIXED = {"clock": "exponential(mean=0.5)"}
STOCK = {"n": 0, "x": 0.0}
TEN = {"when": "n < 10", "clock": "exponential(rate=1)"}


def service(law):
    return {"events": queue(depart={"clock": law})}


def steps(effect, measure="final(x)", **keys):
    events = {"step": TEN | {"do": f"n += 1\n{effect}"} | keys}
    return {"events": events, "state": STOCK, "measure": measure, "run": {"replications": 10}}


def tandem(first, second):
    events = queue(
        depart={"clock": f"deterministic({first})", "do": "n -= 1; m += 1"},
        leave={"when": "m > 0", "clock": f"deterministic({second})", "do": "m -= 1"},
    )
    return {"events": events, "state": {"n": 0, "m": 0}, "measure": "integral(m)"}


# The statuses of ipa, lr, wd, spa and apa, by their first letters.
CASES = {
    "mean of a clock": ({}, "vvvvv"),
    "support": (service("uniform(low=0, high=theta)"), "vrvvv"),
    "shape without a weak derivative": (service("gamma(shape=theta, scale=1)"), "vvrvv"),
    "fixed delay": (service("deterministic(theta)"), "vrrvr"),
    "whole argument": (service("erlang(k=4 * theta, mean=1)"), "rrrrr"),
    "discrete clock": (service("geometric(p=theta)"), "uvvvv"),
    "mixture weight": (service("mixture([theta], [exponential(mean=1), exponential(mean=0.1)])"), "uvvvv"),
    "speed": ({"events": queue(depart=FIXED | {"speed": "theta"})}, "vvrvr"),
    "speed of 0": ({"events": queue(depart=FIXED | {"speed": "theta - 0.5"})}, "uurur"),
    "guard on a counter": ({"events": queue(arrive={"when": "n < 6 * theta"}, depart=FIXED)}, "urrur"),
    "branch": (steps("", branches=[{"p": "theta", "do": "x += 1"}, {}]), "uvvvv"),
    "branch never taken": (steps("", branches=[{"p": "theta - 0.5", "do": "x += 1"}, {}]), "uuvvu"),
    "rest never taken": (steps("", branches=[{"p": "2 * theta", "do": "x += 1"}, {}]), "uuvvu"),
    "law at its edge": (steps("x += poisson(mean=theta - 0.5)"), "uuvvu"),
    "draw": (steps("x += normal(mean=theta, sd=1)"), "vvvvv"),
    "draw under max": (steps("x = max(0, x + normal(mean=theta, sd=1))"), "vvvvu"),
    "product of draws": (steps("x += exponential(mean=theta) * exponential(mean=theta)"), "vvvvu"),
    "draw compared": (steps("x += exponential(mean=theta) > 1"), "uvvvu"),
    "draw compared on a curve": (steps("x += sqrt(exponential(mean=theta)) > 1"), "uvvuu"),
    "draw rounded": (steps("x += exponential(mean=theta) // 1"), "uvvuu"),
    "draw as a truth value": (steps("if max(0, normal(mean=theta, sd=1)):\n  x += 1"), "uvvuu"),
    "sign of a draw": (steps("z = normal(mean=theta, sd=1); x += z / abs(z)"), "uvvuu"),
    "threshold": (steps("if exponential(mean=1) > theta:\n  x += 1"), "urrvr"),
    "threshold in a guard": (steps("x += exponential(mean=1)", when="x < theta"), "urrvr"),
    "threshold in an integrand": (steps("x += exponential(mean=1)", "integral(x > theta)"), "urrvr"),
    "threshold that may act later": (steps("x = exponential(mean=1)", when="n < 9 and x < theta"), "urrvr"),
    "deadline": (steps("x += now > theta"), "urrvr"),
    "deadline in the measure": (steps("", "elapsed() > theta"), "urrvr"),
    "smooth effect": (steps("x += theta * n"), "vvvvr"),
    "through state into a mean": (
        steps("x = theta * n", "elapsed()", clock="exponential(mean=1 + x)"),
        "vvvvr",
    ),
    "through state into a delay": (
        steps("x = theta * n", "elapsed()", clock="deterministic(1 + x)"),
        "vrrvr",
    ),
    "recorded value": (steps("record('cost', theta * n)", "total(cost)"), "vvvvv"),
    "measure alone": (steps("", "elapsed() * exp(theta)"), "vvvvv"),
    "no influence": (steps("x += exponential(mean=1) > theta", "elapsed()"), "vvvvv"),
    "static choice": (service("exponential(mean=min(theta, 0.6))"), "vvvvv"),
    "static corner": (service("exponential(mean=min(theta, 0.5))"), "uuuuu"),
    "static jump": (service("exponential(mean=1 if theta > 0.5 else 0.1)"), "uuuuu"),
    "corner in state": (steps("x = max(x + theta - 0.5, 0)"), "uuuur"),
    "count at a horizon": ({"measure": "count(depart)"}, "uvvvv"),
    "count that it cannot move": ({"measure": "integral(n) / count(arrive)"}, "vvvvv"),
    "fixed delay against a horizon": (service("deterministic(theta)") | {"measure": "final(n)"}, "urrur"),
    "integral compared": ({"measure": "integral(n) > 3"}, "uvvuu"),
    "integral of a moved real": (steps("x = now", "integral(x)", clock="exponential(mean=theta)"), "vvvvu"),
    "two fixed delays race": (
        {
            "events": queue(
                depart={"clock": "deterministic(theta)"},
                quit=DEPART | {"clock": "deterministic(2.2)", "do": "n += 1"},
            )
        },
        "urrur",
    ),
    "unequal fixed delays in tandem": (tandem("theta", "0.4"), "vrrvr"),
    "equal fixed delays in tandem": (tandem("theta", "0.5"), "urrur"),
    "fixed delays that stay equal": (tandem("theta", "theta"), "vrrvr"),
    "fixed delay due at the horizon": (
        {"events": {"tick": {"clock": "deterministic(theta)", "do": "n += 1"}}},
        "urrur",
    ),
    "external event": ({"events": queue(kick={"external": True, "do": "n += 1"})}, "uuuuu"),
    "one long path": ({"measure": "time_average(n)", "run": STEADY}, "varrr"),
}


@pytest.mark.parametrize("name", CASES)
def test_status_of_each_method(name):
    keys, expected = CASES[name]
    checks = validity(write(**keys))
    verdicts = [checks.verdict(method, "theta", "y") for method in METHODS]
    assert "".join(v.status[0] for v in verdicts) == expected, [v.reason for v in verdicts]


def test_a_refusal_names_the_parameter_and_the_event():
    reason = verdict(write(**service("uniform(low=0, high=theta)")), "lr").reason
    assert "'theta'" in reason and "'depart'" in reason and "support" in reason


def test_appearances_give_each_role_once():
    events = queue(
        arrive={"when": "x < theta", "speed": "theta", "do": "x = theta + theta + normal(mean=theta, sd=1)"},
        depart={"branches": [{"p": "theta"}, {}]},
        other={"clock": "uniform(low=0, high=theta)", "do": "record('r', theta)"},
    )
    model = write(events, state={"n": 0, "x": "theta"}, measure="theta * total(r)", run={"stop": "x > theta"})
    found = [(a.role, a.event) for a in validity(model).appearances("theta")]
    assert found == [
        ("initial state", ""),
        *((role, "arrive") for role in ("guard", "speed", "effect", "draw")),
        ("clock", "depart"),
        ("branch", "depart"),
        ("clock support", "other"),
        ("record", "other"),
        ("stop", ""),
        ("measure", ""),
    ]


def test_ipa_needs_cycles_that_begin_with_new_clocks():
    model = write(measure="time_average(n)", run={"regenerate": "n == 0", "cycles": 10})
    statuses = [validity(model, fresh=False).verdict(method, "theta", "y").status for method in METHODS]
    assert statuses == ["unproven"] + ["valid"] * 4


@pytest.mark.parametrize("gate", [{}, {"when": "opened == 1"}])
def test_one_of_two_sources_drifts_on_a_long_path_but_the_server_does_not(gate):
    events = queue(
        arrive=gate | {"clock": "exponential(rate=lam)"},
        second=ARRIVE | gate,
        begin={"when": "opened == 0", "clock": "exponential(rate=1)", "do": "opened = 1"},
    )
    model = write(
        events,
        state={"n": 0, "opened": 0},
        parameters={"theta": 0.2, "lam": 1.0},
        measure="time_average(n)",
        run=STEADY,
    )
    assert verdict(model).status == "valid"
    assert "independent streams" in verdict(model, parameter="lam").reason


@pytest.mark.parametrize(("successor", "status"), [("(i + 1) % 4", "valid"), ("(i + 2) % 4", "unproven")])
def test_one_ring_keeps_time_with_itself_but_two_do_not(successor, status):
    serve = {"members": 4, "when": "n[i] > 0", "clock": "exponential(mean=theta if i == 0 else 1)"}
    events = {"serve": serve | {"do": f"n[i] -= 1; n[{successor}] += 1"}}
    model = write(events, state={"n": [1] * 4}, measure="time_average(n[0] * n[1])", run=STEADY)
    assert verdict(model).status == status


def test_an_unrelated_event_matters_where_any_transition_can_end_the_unit():
    events = queue(depart=FIXED, tick={"clock": "exponential(mean=theta)"})
    cycles = write(events, measure="time_average(n)", run={"regenerate": "n == 0", "cycles": 10})
    assert validity(cycles, fresh=False).verdict("ipa", "theta", "y").status == "unproven"
    for stop, status in (("n == 0", "unproven"), ("n == 3", "valid")):
        assert verdict(write(events, measure="final(n)", run={"stop": stop})).status == status


def test_theory_replaces_the_proof_but_no_other_check():
    model = write(measure={"y": "integral(n)", "z": "count(depart)", "w": "integral(n * n)"})
    model.theory = Theory(True, "", frozenset("yzw"), jumpy=frozenset("w"))
    assert [verdict(model, measure=name).status for name in "yzw"] == ["valid", "unproven", "unproven"]
    model.theory = Theory(False, "a buffer is finite")
    assert verdict(model).reason == "a buffer is finite"
    model.theory = Theory(True, "", frozenset("y"), corners=lambda model: {"theta": "two paths tie"})
    assert {verdict(model, method).reason for method in METHODS} == {"two paths tie"}


def test_each_of_many_parameters_is_judged_by_the_law_that_reads_it():
    model, size, i = gsmp.Model(), 2_000, gsmp.member
    means = model.table("means", [model.parameter(f"p{k}", 1.0) for k in range(size)])
    kinds, done = model.table("kinds", [k % 2 for k in range(size)]), model.state("done", [0] * size)
    law = Switch(kinds[i], (gsmp.Exponential(mean=means[i]), gsmp.Uniform(0, means[i])))
    model.event("work", law, when=done[i] == 0, do=done[i].set(1), members=size)
    model.measure("y", gsmp.elapsed())
    model.run = gsmp.Terminating()
    checks = validity(model)
    assert [checks.verdict("lr", name, "y").status for name in model.parameters] == [
        "valid",
        "refused",
    ] * (size // 2)
    assert {checks.verdict("ipa", name, "y").status for name in model.parameters} == {"valid"}


def test_unknown_names_are_errors():
    checks = validity(write())
    for arguments in (("ip", "theta", "y"), ("ipa", "thet", "y"), ("ipa", "theta", "yy")):
        with pytest.raises(gsmp.GsmpError, match="did you mean"):
            checks.verdict(*arguments)


def test_the_score_methods_do_not_load_the_solver():
    code = """
import sys, gsmp
m = gsmp.Model()
n = m.state("n")
m.event("up", gsmp.Exponential(rate=m.parameter("theta", 1)), do=n.add(1))
m.event("down", gsmp.Exponential(rate=2), when=n > 0, do=n.add(-1))
m.measure("y", gsmp.integral(n))
found = gsmp.estimate(m, gsmp.Terminating(200, horizon=1), method="lr", seed=1, engine="simpy")
print(found["y"].gradient["theta"].status, "z3" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["valid", "False"]
