"""A parameter with several roles is split, and its parts' derivatives add up."""

import pickle

from support.handwritten import queue, validity, write
from support.stats import assert_close

import gsmp
from gsmp.checks.roles import split_roles
from gsmp.checks.theory import Theory


def two_roles():
    step = {"when": "n == 0", "clock": "deterministic(theta)", "branches": [{"p": "theta"}, {"do": "n = 1"}]}
    return write({"step": step}, measure="elapsed()", run={"replications": 5_000})


def test_the_parts_have_their_own_methods_and_add_up_to_the_exact_derivative():
    split, parts = split_roles(two_roles(), ["theta"])
    assert parts == {"theta": ["theta", "theta (chance)"]}
    delay, chance = (
        gsmp.estimate(split, method=method, wrt=[name], seed=1, engine="simpy")["y"].gradient[name]
        for method, name in zip(("ipa", "lr"), parts["theta"], strict=True)
    )
    assert (delay.status, chance.status) == ("valid", "valid")
    # The mean is delay / (1 - chance).
    assert_close(delay, 2.0, stderr_below=0.04)
    assert_close(chance, 2.0, stderr_below=0.2)


def test_splitting_changes_neither_the_path_nor_the_original():
    model = two_roles()
    written = repr(model)
    split, _ = split_roles(model, ["theta"])
    run = gsmp.Terminating(200)
    values = [gsmp.estimate(m, run, method="none", seed=2, engine="simpy")["y"].value for m in (model, split)]
    assert values[0] == values[1]
    assert repr(model) == written


def test_rewards_and_the_arguments_of_one_law_are_no_reason_to_split():
    for model in (
        write(queue(arrive={"do": "n += 1; record('r', theta)"}), measure="integral(n) / theta + total(r)"),
        write(queue(depart={"clock": "triangular(low=0, mode=theta, high=2 * theta)"})),
    ):
        assert split_roles(model, ["theta"]) == (model, {})


def test_a_stop_condition_keeps_the_old_name():
    model = write(run={"stop": "now > 10 * theta"})
    split, parts = split_roles(model, ["theta"])
    assert [[a.role for a in validity(split).appearances(name)] for name in parts["theta"]] == [
        ["stop"],
        ["clock"],
    ]


def test_tables_are_copied_for_each_role_and_theory_follows():
    model, i = gsmp.Model(), gsmp.member
    rates = model.table("rates", [model.parameter("a", 1.0), model.parameter("b", 2.0)])
    model.parameter("a (law)", 3.0)
    model.event("tick", gsmp.Exponential(rate=rates[i]), speed=rates[i], members=2)
    model.measure("y", gsmp.count("tick"))
    model.run = gsmp.Terminating(horizon=1)
    model.theory = Theory(True, "", drifting=frozenset("a"))
    split, parts = split_roles(model, ["a"])
    checks = validity(pickle.loads(pickle.dumps(split)))
    roles = {name: [a.role for a in checks.appearances(name)] for name in ("a", "a (law)'", "b")}
    assert roles == {"a": ["speed"], "a (law)'": ["clock"], "b": ["speed", "clock"]}
    assert split.theory.drifting == set(parts["a"])
