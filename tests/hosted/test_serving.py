"""What stands above a block's sums serves a program as it does a declared model."""

import json
import math

import numpy as np
import pytest
from support.command import command
from support.simpy_programs import queue_model, ticks
from support.stats import assert_close

import gsmp

SHORT = gsmp.Terminating(16, horizon=10)


def draws(measure="mean(x)"):
    return ticks(lambda env, p: env.draw(gsmp.Exponential(mean=p.a)), measure=measure)


@pytest.mark.parametrize("run", [SHORT, gsmp.Regenerative(on="empty", cycles=24)])
def test_any_number_of_processes_gives_the_same_bits(run):
    one, three = (gsmp.estimate(queue_model(), run, seed=1, workers=n).to_json() for n in (1, 3))
    assert one == three


def test_dask_gives_the_same_bits():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(
        processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None
    ) as client:
        found = gsmp.estimate(queue_model(), SHORT, seed=1, workers=client)
    assert found.to_json() == gsmp.estimate(queue_model(), SHORT, seed=1).to_json()


def interrupt_at(share):
    def progress(done):
        if done >= share:
            raise KeyboardInterrupt

    return progress


def test_replications_resume_from_a_checkpoint_and_another_program_does_not(tmp_path):
    options = {"seed": 1, "checkpoint": tmp_path / "run"}
    assert gsmp.estimate(queue_model(), SHORT, progress=interrupt_at(0.5), **options).partial
    resumed = gsmp.estimate(queue_model(), SHORT, **options)
    assert resumed.to_json() == gsmp.estimate(queue_model(), SHORT, seed=1).to_json()
    other = queue_model()
    other.program = lambda env, p: queue_model().program(env, p)
    with pytest.raises(gsmp.ModelError, match="another model"):
        gsmp.estimate(other, SHORT, **options)


def test_one_long_path_resumes_on_fresh_numbers_each_time_and_says_so(tmp_path):
    seen, run = [], gsmp.SteadyState(1024)

    def body(env, p):
        seen.append(x := env.draw(gsmp.Uniform(0, 1)))
        return x

    options = {"seed": 1, "checkpoint": tmp_path / "run", "method": "none"}
    model, last = ticks(body, measure="mean(x)"), []
    for share in (0.3, 0.6, 2):
        result = gsmp.estimate(model, run, progress=interrupt_at(share), **options)
        last.append(set(seen[-250:]))
    assert not last[1] & last[2]
    assert any("fresh one" in warning for warning in result.warnings)
    assert_close(result["x"], 0.5, stderr_below=0.015)


def test_what_if_reweights_samples_and_rewards():
    model = ticks(lambda env, p: env.draw(gsmp.Exponential(rate=1 / p.a)) + p.a**2)
    found = gsmp.what_if(model, gsmp.Terminating(800, horizon=1), grid={"a": [0.4, 0.6]}, seed=1)
    assert_close(found["x"][0], 0.56, stderr_below=0.015)
    assert_close(found["x"][1], 0.96, stderr_below=0.04)
    with pytest.raises(gsmp.MethodError, match="goes into float"):
        gsmp.what_if(ticks(lambda env, p: float(p.a)), SHORT, grid={"a": [0.4]}, seed=1)


def test_optimize_finds_the_least_cost():
    model = draws("mean(x) + 1 / a")
    found = gsmp.optimize(
        model, gsmp.Terminating(64, horizon=16), minimize="x", bounds={"a": (0.3, 3)}, budget=24_000, seed=1
    )
    assert found.parameters["a"] == pytest.approx(1, abs=0.15)


def test_input_uncertainty_fits_the_law_that_a_parameter_goes_into():
    data = np.random.default_rng(1).exponential(2, 100)
    found = gsmp.input_uncertainty(draws(), gsmp.Terminating(400, horizon=2), data={"a": data}, seed=1)
    assert found["x"].input_stderr == pytest.approx(data.mean() / 10, rel=0.25)
    with pytest.raises(gsmp.ModelError, match="must be a parameter of its own"):
        gsmp.input_uncertainty(queue_model(), SHORT, data={"rate": data})


def test_observers_see_the_paths_of_the_run():
    trace = gsmp.Trace(detailed=True)
    result = gsmp.estimate(draws("total(x)"), gsmp.Terminating(3, horizon=2), seed=1, observers=[trace])
    assert [(t.replication, t.time, t.event) for t in trace.transitions[2:4]] == [
        (1, 0, "program"),
        (1, 1, "program"),
    ]
    assert sum(x for t in trace.transitions for _, x in t.records) / 3 == pytest.approx(result["x"].value)
    first = trace.transitions[0]
    assert first.score["a"] == pytest.approx((first.started[0].sample - 0.5) / 0.25)


def test_an_estimator_can_be_attached_and_read_while_the_program_runs():
    sim = gsmp.Simulation(queue_model(), seed=1)
    sim.env.run(until=50)
    ipa, trace, read = sim.attach(gsmp.IPA(), of="stay"), sim.attach(gsmp.Trace()), []

    def reader():
        yield sim.env.timeout(200)
        read.append(ipa.result())

    sim.env.process(reader())
    sim.env.run(until=600)
    stays = [x for t in trace.transitions for name, x in t.records if name == "stay"]
    assert ipa.result()["stay"].value == pytest.approx(np.mean(stays))
    assert_close(ipa.result()["stay"].gradient["service"], 4, stderr_below=1.3)
    assert read[0].run["horizon"] == 200
    assert set(sim.state) == {"server.queue", "server.busy"}
    sim.env.record("stay", 9.0)
    sim.env.run(until=610)
    with pytest.raises(gsmp.SimulationError, match="outside the program"):
        ipa.result()


def test_what_must_see_events_is_refused():
    for analysis in (gsmp.second_derivatives, gsmp.listing):
        with pytest.raises(gsmp.ModelError, match="needs a declared model"):
            analysis(queue_model(), SHORT)
    with pytest.raises(gsmp.ModelError, match="needs a declared model"):
        gsmp.by_period(queue_model(), SHORT, every=5)
    for method in ("spa", "wd", "apa", "rpa"):
        with pytest.raises(gsmp.MethodError, match="cannot apply"):
            gsmp.estimate(queue_model(), SHORT, method=method)
    with pytest.raises(gsmp.ModelError, match="simpy engine only"):
        gsmp.estimate(queue_model(), SHORT, engine="compiled")


FILE = """
import gsmp

def shop(env, p):
    print("open")
    yield env.timeout(p.setup)
    env.record("done", env.now)

def build():
    return gsmp.from_simpy(shop, {"setup": 2}, {"done": "mean(done)"}, run=gsmp.Terminating(4))

model = build()
"""


@pytest.mark.parametrize("name", [":shop", ":build", ":model", ""])
def test_the_command_runs_a_program(name, tmp_path):
    (file := tmp_path / "shop.py").write_text(FILE)
    outcome = command(
        "run", f"{file}{name}", "--set", "setup=3", "--json", "--report", tmp_path / "page.html"
    )
    done = gsmp.Result.from_json(json.dumps(json.loads(outcome.out)))["done"]
    assert (done.value, done.gradient["setup"].method) == (3, "fd")
    assert math.isclose(done.gradient["setup"].value, 1)
    assert f"shop.py{name}" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        (FILE, "shp", "did you mean 'shop'"),
        (FILE.replace("model = build()", ""), "shop", "gsmp.from_simpy(shop"),
        ("def shop(:", "shop", "SyntaxError"),
        ("x = 1 / 0", "shop", "line 1, in <module>"),
        ("\0\xff", "shop", "failed as it was read"),
    ],
)
def test_the_command_says_what_is_wrong_with_a_program(text, name, words, tmp_path):
    (file := tmp_path / "shop.py").write_text(text)
    outcome = command("run", f"{file}:{name}")
    assert outcome.code == 2
    assert words in outcome.err
