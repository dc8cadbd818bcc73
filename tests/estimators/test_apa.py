"""APA against exact answers, within 4 standard errors."""

import math
from dataclasses import replace
from pathlib import Path

import pytest
from support.exact import ANSWERS, race_variance
from support.stats import assert_close

import gsmp

MODELS = Path(__file__).parents[1] / "data" / "models"


def estimate(model, size, method="apa", engine="simpy", **options):
    model = gsmp.load(MODELS / f"{model}.toml") if isinstance(model, str) else model
    count = {"cycles" if isinstance(model.run, gsmp.Regenerative) else "replications": size}
    return gsmp.estimate(model, replace(model.run, **count), method=method, seed=1, engine=engine, **options)


@pytest.fixture
def written(tmp_path):
    def load(text):
        (tmp_path / "model.toml").write_text(text)
        return gsmp.load(tmp_path / "model.toml")

    return load


def assert_gradient(measure, exact, share):
    for name, slope in exact.items():
        assert measure.gradient[name].status == "valid", measure.gradient[name].reason
        assert_close(measure.gradient[name], slope, stderr_below=share * abs(slope))


@pytest.mark.parametrize(
    ("name", "measure", "size", "share"),
    [
        ("race", "prize", 200_000, 0.01),
        ("poisson", "ticks", 200_000, 0.01),
        ("loss", "cost", 200_000, 0.01),
        ("mm1", "number", 1_500_000, 0.01),
        ("uniform_service", "sojourn", 200_000, 0.08),
        ("rework", "number", 200_000, 0.08),
    ],
)
def test_exact_answers_and_the_same_bits_on_both_loops(name, measure, size, share):
    assert_gradient(estimate(name, size, engine="compiled")[measure], ANSWERS[name, measure][1], share)
    python, compiled = (estimate(name, 100, engine=engine)[measure] for engine in ("simpy", "compiled"))
    assert python.gradient == compiled.gradient


@pytest.mark.parametrize("form", ["general", "race"])
def test_the_boundary_part_is_what_ipa_misses(form):
    found = estimate("birth_death", 200_000, gsmp.APA(form), "compiled")["length"].gradient["lam"]
    ipa = -1 - 1 / (2.5**2 - 1)  # Gaivoronski, Shi and Sreenivas (1992)
    assert_close(found.parts["ipa"], ipa, stderr_below=0.005)
    assert_close(
        found.parts["boundary"], ANSWERS["birth_death", "length"][1]["lam"] - ipa, stderr_below=0.015
    )
    assert found.value == pytest.approx(sum(part.value for part in found.parts.values()))
    assert "IPA alone is biased" in found.reason


def test_the_ipa_part_is_ipa_and_no_bias_shows_where_there_is_none():
    found = estimate("mm1", 1000)["cost"].gradient["theta"]
    assert found.parts["ipa"].value == pytest.approx(
        estimate("mm1", 1000, "ipa")["cost"].gradient["theta"].value
    )
    assert "no bias of IPA alone shows" in found.reason


@pytest.mark.parametrize("mu", [2.0, 5.0])
def test_the_race_form_has_the_variance_of_the_papers_estimator(written, mu):
    model = written((MODELS / "birth_death.toml").read_text().replace("2.5", str(mu)))
    found = estimate(model, 400_000, gsmp.APA("race", baseline=False), "compiled")["length"].gradient["lam"]
    assert_close(found, 1 / (mu - 1) ** 2 - 1, stderr_below=0.03)
    # A variance from 256 batches has a relative standard error of about 0.1.
    assert found.stderr**2 * 400_000 == pytest.approx(race_variance(mu), rel=0.3)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("poisson", "has a horizon"),
        ("uniform_service", "'depart' is not exponential"),
        ("mm1", "runs on past"),
    ],
)
def test_the_race_form_refuses_other_models(name, cause):
    with pytest.raises(gsmp.MethodError, match=cause):
        estimate(name, 100, gsmp.APA("race"))


def test_bad_requests_are_refused():
    with pytest.raises(gsmp.ModelError, match="form must be"):
        gsmp.APA("fast")
    with pytest.raises(gsmp.MethodError, match="no density"):
        estimate("replacement", 100)


TICKS = """
[parameters]
p = {p}
[state]
n = 0
delay = 0.0
[events.tick]
{event}
[measures]
y = "{measure}"
[run]
horizon = 2.0
replications = 10
"""


@pytest.mark.parametrize(
    ("p", "event", "measure", "slope"),
    [
        (1.0, 'clock = "exponential(rate=p)"\nspeed = "1.5"\ndo = "n += 1"', "final(n)", 3.0),
        # The first tick comes at once, and the rest are a Poisson process.
        (1.0, 'clock = "deterministic(delay)"\ndo = "n += 1; delay = exponential(rate=p)"', "final(n)", 2.0),
        (2.0, 'clock = "exponential(rate=1)"\ndo = "n += poisson(p)"', "final(n)", 2.0),
        # The integral has mean 2p and variance 8p/3.
        (1.0, 'clock = "exponential(rate=p)"\ndo = "n += 1"', "integral(n) ** 2", 8 + 8 / 3),
        *(
            (
                0.4,
                f'when = "n == 0"\ndo = "n = 1"\nclock = "mixture([p], [exponential(rate=2), '
                f'exponential(rate=0.2)], representation={representation})"',
                "final(n)",
                math.exp(-0.4) - math.exp(-4),
            )
            for representation in (1, 2)
        ),
    ],
    ids=["speed", "drawn delay", "discrete draw", "outcome", "mixture 1", "mixture 2"],
)
def test_kinds_of_sample(written, p, event, measure, slope):
    found = estimate(written(TICKS.format(p=p, event=event, measure=measure)), 1500)["y"].gradient["p"]
    assert_close(found, slope, stderr_below=0.13 * slope)


def test_a_drawn_timeout_that_is_cancelled(written):
    model = written("""
        [parameters]
        p = 1.0
        [state]
        phase = 0
        limit = 0.0
        [events.start]
        when = "phase == 0"
        clock = "deterministic(1)"
        do = "phase = 1; limit = exponential(rate=p)"
        [events.expire]
        when = "phase == 1"
        clock = "deterministic(limit)"
        do = "phase = 2"
        [events.finish]
        when = "phase == 1"
        clock = "exponential(rate=2)"
        do = "phase = 3"
        [measures]
        expired = "count(expire)"
        [run]
        replications = 10
    """)
    assert_close(estimate(model, 3000)["expired"].gradient["p"], 2 / 9, stderr_below=0.012)


def test_a_parameter_in_an_integrand_outlives_the_end_of_a_cycle(written):
    text = (MODELS / "rework.toml").read_text().replace("time_average(n)", "time_average(mend * up)")
    found = estimate(written(text), 500)["number"].gradient["mend"].parts["ipa"]
    assert found.value == pytest.approx(estimate(written(text), 500, "ipa")["number"].gradient["mend"].value)


def test_work_grows_in_step_with_the_horizon():
    model = gsmp.load(MODELS / "loss.toml")
    short, long = (
        gsmp.estimate(model, gsmp.Terminating(20, horizon=horizon), method="apa", seed=1, engine="compiled")
        for horizon in (200.0, 2000.0)
    )
    assert long.basis.work / long.events < 1.2 * short.basis.work / short.events


def test_on_line_with_cycles():
    model = gsmp.load(MODELS / "mm1.toml")
    simulation = gsmp.Simulation(model, seed=1, regenerate=model.run)
    watcher = simulation.attach(gsmp.APA())
    for time in (50, 30_000):
        simulation.env.run(until=time)
        result = watcher.result()
    assert_gradient(result["cost"], {"theta": 3.0}, 0.15)


def test_the_tree_finds_the_intervals_that_the_tape_does(written):
    plain = (MODELS / "loss.toml").read_text()
    paced = plain.replace('"erlang(k=2, mean=theta)"', '"erlang(k=2, mean=2 * theta)"\nspeed = "2"')
    first, second = (estimate(written(text), 300)["cost"].gradient["theta"] for text in (plain, paced))
    assert first.value == pytest.approx(second.value, rel=1e-7)
