"""The same seed gives the same path, to the bit, in Python and compiled."""

import math
import random

import pytest
from support import programs

import gsmp
from gsmp.engine.step import operations
from gsmp.estimators.execution.study import Study


@pytest.mark.parametrize("seed", range(3))
def test_generated_models_take_the_same_steps(seed):
    model = gsmp.loads(programs.model_text(seed))
    study = Study(model, model.run, seed)
    (task,) = gsmp.IPA().plans(study, list(model.parameters), list(model.measures))[0].passes
    plain, compiled = task.machine(compiled=False), task.machine(compiled=True)
    for _ in range(600):
        for machine in (plain, compiled):
            machine.work.stride, machine.work.last_step = 1, 1000
            machine.operate(operations.RUN)
        (reals, ints, *_), used = plain.buffers, plain.path.used
        assert list(compiled.buffers[1]) == ints
        assert list(compiled.buffers[0][:used]) == reals[:used]
    assert plain.path.unit > 1
    results = [
        gsmp.estimate(model, method="ipa", seed=seed, engine=engine) for engine in ("simpy", "compiled")
    ]
    assert results[0] == results[1]


@pytest.mark.parametrize("seed", range(3, 23))
def test_recording_does_not_change_the_path(seed):
    model = gsmp.loads(programs.model_text(seed))
    run = gsmp.Terminating(3, horizon=15)
    plain = gsmp.estimate(model, run, method="none", seed=seed, engine="simpy")
    watched = gsmp.estimate(model, run, method="ipa", seed=seed, engine="simpy")
    assert [m.value for m in watched.values()] == [m.value for m in plain.values()]


@pytest.mark.parametrize("seed", range(3, 23))
def test_ipa_is_the_derivative_of_the_path(seed):
    model, run = gsmp.loads(programs.model_text(seed)), gsmp.Terminating(2, horizon=3)
    found = gsmp.estimate(model, run, method="ipa", wrt="a", seed=seed, engine="simpy")
    step = gsmp.estimate(
        model, run, method=gsmp.FiniteDifference(step=1e-7), wrt="a", seed=seed, engine="simpy"
    )
    for name in model.measures:
        assert found[name].gradient["a"].value == pytest.approx(
            step[name].gradient["a"].value, rel=1e-4, abs=1e-5
        )


@pytest.mark.parametrize("seed", range(40))
def test_expressions_mean_what_they_mean_in_python(seed):
    rng = random.Random(seed)
    texts = [programs.integer(rng, 3), programs.real(rng, 3)]
    state = {"n": rng.randint(-4, 4), "x": rng.uniform(-2, 2), "q": [rng.random()], "cells": [2, -1, 0]}
    model = gsmp.loads(
        "[parameters]\na = 0.7\nb = 1.2\n[constants]\nK = 2\n[state]\n"
        + "".join(f"{name} = {value}\n" for name, value in state.items())
        + '[events.e]\nclock = "deterministic(1)"\n'
        + f"""do = "record('r', {texts[0]}); record('r', {texts[1]})" """
    )
    sim = gsmp.Simulation(model, seed=0)
    recorded = [value for _, value in sim.env.run(sim.wait("e")).records]
    names = {**state, "a": 0.7, "b": 1.2, "K": 2, **vars(math)}
    assert recorded == pytest.approx([float(eval(text, names)) for text in texts], rel=1e-14)


def test_blocks_of_variates_are_those_drawn_singly():
    """Each clock rings some hundred times in a replication, so compiled code draws several blocks."""
    laws = ["exponential(rate=a)", "weibull(shape=2, scale=a)", "erlang(k=3, mean=a)", "uniform(0, a)"]
    events = [
        f'[events.e{k}]\nclock = "{law}"\nmembers = {1 + k}\ndo = "x += now"' for k, law in enumerate(laws)
    ]
    model = gsmp.loads(
        "\n".join(["[parameters]\na = 1.0\n[state]\nx = 0.0", *events, '[measures]\ny = "final(x)"'])
    )
    run = gsmp.Terminating(3, horizon=120)
    plain, compiled = (
        gsmp.estimate(model, run, method="ipa", seed=1, engine=e) for e in ("simpy", "compiled")
    )
    assert plain.measures == compiled.measures
