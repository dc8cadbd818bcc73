"""On generated models, with pauses, restarts, branches and stops, against an exact Markov chain."""

import pytest
from support.stats import assert_close
from support.tokens import HORIZON, THETA, Chain, Tokens

import gsmp


@pytest.mark.parametrize("seed", range(4))
def test_what_if_agrees_with_the_chain(seed):
    tokens = Tokens(seed, twists=3)
    found = gsmp.what_if(tokens.model(300), grid={"theta": [0.8 * THETA]}, seed=seed, engine="simpy")
    assert_close(found["y"][0], Chain(tokens, 0.8 * THETA).mean, stderr_below=0.25)


@pytest.mark.parametrize("seed", range(12))
def test_any_trace_replays_to_itself(seed):
    tokens = Tokens(seed, twists=3)
    tokens.stop = None
    simulation = gsmp.Simulation(tokens.model(), seed=seed)
    trace, again = simulation.attach(gsmp.Trace()), gsmp.Trace()
    simulation.env.run(until=HORIZON)
    gsmp.replay(tokens.model(), log=[trace.transitions], method="none", observers=[again])
    assert again.transitions == trace.transitions
