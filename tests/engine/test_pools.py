"""A model whose pool of clocks grows gives what one with room to spare does."""

import pytest
from support.scale import interrupt_at

import gsmp
from gsmp.statements import Outgrow


def ward(beds=1):
    """M/M/inf, in which each job takes the first free bed."""
    model = gsmp.Model()
    stay, n = model.parameter("stay", 2.0), model.state("n", 0)
    taken, bed = model.state("taken", [0] * beds), model.local("bed")
    first_free = [gsmp.if_(taken[k] == 0, bed.set(k)) for k in reversed(range(beds))]
    admit = [bed.set(-1), first_free, gsmp.if_(bed < 0, Outgrow("beds")), taken[bed].set(1), n.add(1)]
    model.event("arrive", gsmp.Exponential(rate=1), do=admit)
    leave = [taken[gsmp.member].set(0), n.add(-1)]
    model.event("leave", gsmp.Exponential(mean=stay), when=taken[gsmp.member] == 1, do=leave, members=beds)
    model.event("referral", do=admit)
    model.measure("number", gsmp.time_average(n))
    model.enlarged = lambda pool: ward(4 * beds)
    return model


def numbers(result):
    found = result["number"]
    return found.value, found.stderr, found.gradient["stay"].value


@pytest.mark.parametrize("run", [gsmp.Terminating(20, horizon=9), gsmp.Regenerative("n == 0", cycles=40)])
def test_estimate_begins_again_with_the_present_values(run):
    small, large = (ward(beds).with_values(stay=1.5) for beds in (1, 16))
    results = [gsmp.estimate(model, run, method="ipa", seed=1, engine="simpy") for model in (small, large)]
    assert numbers(results[0]) == numbers(results[1])


@pytest.mark.parametrize("run", [gsmp.Terminating(100, horizon=5), gsmp.SteadyState(150)])
def test_a_run_that_has_grown_resumes_from_its_checkpoint(run, tmp_path):
    same = {"method": "ipa", "seed": 1, "engine": "simpy"}
    shares = []
    whole = gsmp.estimate(ward(), run, progress=shares.append, **same)
    same["checkpoint"] = tmp_path / "run"
    assert gsmp.estimate(ward(), run, progress=interrupt_at(len(shares) - 2), **same).partial
    rest = []
    assert numbers(gsmp.estimate(ward(), run, progress=rest.append, **same)) == numbers(whole)
    assert len(rest) < len(shares) / 2


@pytest.mark.parametrize("is_watched", [False, True])
def test_a_simulation_and_its_estimator_grow_on_the_way(is_watched):
    found = []
    for beds in (1, 16):
        sim = gsmp.Simulation(ward(beds), seed=1)
        ipa, trace = sim.attach(gsmp.IPA()), gsmp.Trace(detailed=True)
        if is_watched:
            sim.attach(trace)
        for time in range(5, 60, 5):
            sim.env.run(until=time)
            assert sim.trigger("referral") and sim.trigger("referral")
        seen = [(t.time, t.event, t.member, t.time_derivative) for t in trace.transitions]
        found.append((sim.events, sim.state["n"], len(sim.state["taken"]), numbers(ipa.result()), seen))
    assert found[0] == found[1]
