"""Programs with each of SimPy's resources, against exact answers."""

import math
from dataclasses import replace

import numpy as np
import pytest
import simpy
from scipy import stats
from support.simpy_programs import arrivals, queue_model, ticks
from support.stats import assert_close

import gsmp
from gsmp import Exponential
from gsmp.engine.hosted.vectors import at_once
from gsmp.laws.base import argument_values


def long_run(program, horizon, **measures):
    model = gsmp.from_simpy(program, measures=measures)
    return gsmp.estimate(model, gsmp.SteadyState(horizon, warmup=20), seed=1)


def test_a_resource_and_a_condition_make_a_queue_that_jobs_give_up_on():
    def program(env, p):
        server = simpy.Resource(env)
        env.level("server", server)

        def job():
            with server.request() as turn:
                if turn in (yield turn | env.timeout(env.draw(Exponential(rate=2)))):
                    yield env.timeout(env.draw(Exponential(rate=2)))
                else:
                    env.record("left")

        env.process(arrivals(env, 0.25, job))

    # Waiting or served, each job leaves at the rate 2, so their number is Poisson with mean 2.
    found = long_run(program, 2000, number="time_average(server.queue + server.busy)", left="rate(left)")
    assert_close(found["number"], 2, stderr_below=0.04)
    assert_close(found["left"], 2 * (1 + math.exp(-2)), stderr_below=0.06)


@pytest.mark.parametrize("kind", [simpy.PriorityResource, simpy.PreemptiveResource])
def test_priorities_and_interrupts_meet_cobhams_formulas(kind):
    def program(env, p):
        server = kind(env)

        def job():
            came, rank, left = env.now, env.choice([0, 1], [1, 1]), 1.0
            while left > 1e-12:
                with server.request(priority=(rank, came)) as turn:
                    began = None
                    try:
                        yield turn
                        began = env.now
                        yield env.timeout(left)
                    except simpy.Interrupt:
                        pass
                    left -= 0 if began is None else env.now - began
            env.record("stay", env.now - came, member=rank)

        env.process(arrivals(env, 2.5, job))

    exact = (1.25, 1 + 0.2 / 0.48) if kind is simpy.PriorityResource else (1.125, 1.25 + 0.2 / 0.48)
    found = long_run(program, 12_000, urgent="mean(stay[0])", other="mean(stay[1])")
    assert_close(found["urgent"], exact[0], stderr_below=0.025)
    assert_close(found["other"], exact[1], stderr_below=0.05)


@pytest.mark.parametrize("kind", [simpy.Container, simpy.Store, simpy.FilterStore, simpy.PriorityStore])
def test_a_buffer_between_two_machines_is_a_birth_death_chain(kind):
    def program(env, p):
        buffer = kind(env, capacity=2)
        env.level("buffer", buffer)

        def make():
            while True:
                yield env.timeout(env.draw(Exponential(rate=1)))
                yield buffer.put(1)

        def use():
            while True:
                yield buffer.get(1) if kind is simpy.Container else buffer.get()
                yield env.timeout(env.draw(Exponential(rate=1)))

        env.process(make())
        env.process(use())

    # Five states are equally likely: starved, then 0, 1 and 2 in the buffer, then blocked.
    stopped = "time_average(buffer.queue + buffer.blocked)"
    found = long_run(program, 6000, content="time_average(buffer)", stopped=stopped)
    assert_close(found["content"], 1, stderr_below=0.03)
    assert_close(found["stopped"], 0.4, stderr_below=0.012)


def test_a_queue_with_a_warm_up_agrees_with_the_same_model_declared():
    run = gsmp.Terminating(800, horizon=3, warmup=1)
    declared = gsmp.loads("""
        [parameters]
        service = 0.5
        rate = 1.0
        [state]
        n = 0
        [events.arrive]
        clock = "exponential(rate=rate)"
        do = "n += 1"
        [events.depart]
        when = "n > 0"
        clock = "exponential(mean=service)"
        do = "n -= 1"
        [measures]
        number = "time_average(n)"
    """)
    theirs = gsmp.estimate(declared, replace(run, replications=1000), method="ipa", seed=1, engine="simpy")[
        "number"
    ]
    for method in ("lr", "ipa"):
        ours = gsmp.estimate(
            queue_model(),
            replace(run, replications=800 if method == "lr" else 150),
            method=method,
            of="number",
            seed=1,
        )["number"]
        for one, other in [
            (ours, theirs),
            *zip(ours.gradient.values(), theirs.gradient.values(), strict=True),
        ]:
            assert abs(one.value - other.value) < 4 * math.hypot(one.stderr, other.stderr) < 0.8 * other.value
        assert ours.gradient["rate"].status == {"lr": "valid", "ipa": "unproven"}[method]


def test_a_clock_that_outlives_the_horizon_keeps_the_gradient_right():
    def program(env, p):
        env.level("on", 1)
        yield env.timeout(env.draw(Exponential(mean=p.life)))
        env.level("on", 0)

    model = gsmp.from_simpy(program, {"life": 0.5}, {"on": "integral(on)"})
    found = gsmp.estimate(model, gsmp.Terminating(2000, horizon=1), seed=1)["on"]
    assert_close(found.gradient["life"], 1 - 3 * math.exp(-2), stderr_below=0.015)


def test_cycles_give_the_clock_that_runs_on_to_the_next_cycle():
    """The idle time must have its score in the cycle that it lengthens."""
    model = queue_model().with_values(service=0.2)
    found = gsmp.estimate(model, gsmp.Regenerative(on="empty", cycles=3000), seed=1)["number"]
    assert_close(found, 0.25, stderr_below=0.015)
    assert_close(found.gradient["rate"], 0.2 / 0.64, stderr_below=0.035)
    assert_close(found.gradient["service"], 1 / 0.64, stderr_below=0.2)
    assert found.gradient["rate"].status == "valid"


def test_the_likelihood_ratio_is_the_measure_times_the_score_to_the_last_digits():
    """The program works out both itself, in a run that is long enough to draw ahead and pool its samples."""

    def body(env, p, a=0.5):
        x, z = env.draw(Exponential(rate=1 / p.a)), env.draw(gsmp.Normal(2 * p.a**2, 1))
        hit, pick = env.chance(p.a / 2), env.choice([0, 1], [p.a, 1])
        own = (x - a) / a**2 + (z - 2 * a**2) * 4 * a + (1 / a if hit else -1 / (2 - a))
        env.record("score", own + (0 if pick else 1 / a) - 1 / (1 + a))
        return x + z + hit + pick + 3 * p.a

    model = ticks(body)
    model.measure("by_hand", "total(x) * total(score) + 3 * count(x)")
    method = gsmp.LikelihoodRatio(algorithm="A", baseline=False)
    found = gsmp.estimate(model, gsmp.Terminating(2, horizon=700), method=method, of="x", seed=1)
    assert found["x"].gradient["a"].value == pytest.approx(found["by_hand"].value, rel=1e-9)


def test_an_estimator_of_ones_own_gives_the_numbers_of_ours():
    class Glynn(gsmp.Estimator):
        conditions = "lr"
        score: gsmp.Tangent

        def on_sample(self, sample):
            self.score += sample.score()

        def weight(self):
            return self.score

    run = gsmp.Terminating(40, horizon=20)
    own, ours = (
        gsmp.estimate(queue_model(), run, method=method, of="stay", seed=1)["stay"].gradient["service"]
        for method in (Glynn(), "lr")
    )
    assert (own.value, own.status) == (pytest.approx(ours.value), "valid")


LAWS = {
    "weibull": (lambda a: gsmp.Weibull(2, a), lambda a: a * math.gamma(1.5)),
    "lognormal": (lambda a: gsmp.Lognormal(mu=gsmp.log(a), sigma=0.5), lambda a: a * math.exp(0.125)),
    "gamma": (lambda a: gsmp.Gamma(8 * a, 1), lambda a: 8 * a),
    "poisson": (lambda a: gsmp.Poisson(np.exp(a)), math.exp),
    "mixture": (
        lambda a: gsmp.Mixture([a], [gsmp.Deterministic(3), gsmp.Empirical([0, 2])]),
        lambda a: 1 + 2 * a,
    ),
    "formula": (lambda a: gsmp.Normal(a, 1) + gsmp.Uniform(0, 1), lambda a: a + 0.5),
}


@pytest.mark.parametrize("name", LAWS)
def test_each_kind_of_law_has_its_mean_and_its_slope(name):
    law, mean = LAWS[name]
    found = gsmp.estimate(
        ticks(lambda env, p: env.draw(law(p.a)), measure="mean(x)"), gsmp.Terminating(400, horizon=2), seed=1
    )["x"]
    slope = (mean(0.5001) - mean(0.4999)) / 0.0002
    assert_close(found, mean(0.5), stderr_below=0.05 * mean(0.5))
    assert_close(found.gradient["a"], slope, stderr_below=0.15 * slope)
    assert found.gradient["a"].status == "valid"


def test_percentiles_the_largest_and_the_warm_up_count_as_in_a_declared_model():
    model = ticks(lambda env, p: env.now * p.a, measure="mean(x)")
    for name, text in {"most": "largest(x)", "ninth": "percentile(x, 90)", "n": "count(x)"}.items():
        model.measure(name, text)
    found = gsmp.estimate(model, gsmp.Terminating(2, horizon=14, warmup=4), seed=1)
    assert [measure.value for measure in found.values()] == [4.25, 6.5, 6.0, 10]
    assert found["most"].gradient["a"].value == pytest.approx(13)


def test_a_long_run_percentile_is_that_of_a_law_of_scipys():
    law = stats.expon(scale=2)
    model = ticks(lambda env, p: env.draw(law), measure="percentile(x, 90)")
    found = gsmp.estimate(model, gsmp.SteadyState(8000), method="none", seed=1)
    assert_close(found["x"], 2 * math.log(10), stderr_below=0.1)


def test_a_stop_and_final_read_levels():
    def program(env, p):
        for n in range(1, 100):
            yield env.timeout(2)
            env.level("n", n)

    model = gsmp.from_simpy(program, measures={"n": "final(n)", "area": "integral(n)", "end": "elapsed()"})
    found = gsmp.estimate(model, gsmp.Terminating(2, stop="n == 3"), seed=1)
    assert [measure.value for measure in found.values()] == [3, 6, 6]


def test_a_draw_keeps_its_numbers_when_another_place_draws_more():
    def body(env, p):
        for _ in range(p.extra):
            env.draw(gsmp.Uniform(0, 1))
        return env.draw(gsmp.Uniform(0, 1)) - env.draw(gsmp.Uniform(0, 1), "named")

    model, run = ticks(body, constants={"extra": 0}), gsmp.Terminating(3, horizon=300)
    curve = gsmp.sweep(model, run, grid={"extra": [0, 5]}, seed=1)["x"]
    assert curve[0].value == curve[1].value != 0


def test_a_stream_gives_each_uniform_once_however_its_laws_alternate():
    def program(env, p):
        runs = np.random.default_rng(p.pattern).geometric(0.05, 60) if p.pattern else [10**4]
        widths = [1.0 + k % 2 for k, length in enumerate(runs) for _ in range(length)]
        for k, width in enumerate(widths[:700]):
            env.record("x", k * env.draw(gsmp.Uniform(0.0, width), "u") / width)

    model = gsmp.from_simpy(program, measures={"x": "total(x)"}, constants={"pattern": 0})
    curve = gsmp.sweep(model, gsmp.Terminating(2), grid={"pattern": [0, 1, 2]}, seed=1)["x"]
    assert [point.value for point in curve] == pytest.approx([curve[0].value] * 3, rel=1e-12)


@pytest.mark.parametrize(
    "law",
    [
        Exponential(rate=2),
        gsmp.Weibull(2, 3),
        gsmp.Lognormal(mean=2, sd=1),
        gsmp.Gamma(2, 3),
        gsmp.Normal(1, 2),
    ],
    ids=str,
)
def test_the_common_laws_are_drawn_and_scored_many_at_once_with_the_same_numbers(law):
    levels = np.random.default_rng(1).random(200)
    samples = at_once(law.family.quantile, (), levels, argument_values(law))
    assert samples.tolist() == pytest.approx([law.quantile(u) for u in levels], rel=1e-12)
    scores = at_once(law.family.score, (0,), samples, argument_values(law))
    assert scores.tolist() == pytest.approx([law.score(x)[law.family.arguments[0]] for x in samples])
