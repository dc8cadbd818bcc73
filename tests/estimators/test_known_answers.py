"""Each method against an exact answer, within 4 standard errors."""

import math
from dataclasses import replace
from pathlib import Path

import pytest
from support.stats import assert_close

import gsmp

MODELS = Path(__file__).parents[1] / "data" / "models"


def run(name, size, method, **options):
    model = gsmp.load(MODELS / f"{name}.toml")
    count = {"cycles" if isinstance(model.run, gsmp.Regenerative) else "replications": size}
    return gsmp.estimate(
        model, replace(model.run, **count), method=method, seed=1, **{"engine": "simpy", **options}
    )


EXACT = {
    "mm1": ("cost", 1.5, {"lam": 1.0, "theta": 3.0}),
    "first_ten": ("sojourn", 0.82347517, {"theta": 2.46339888}),
    "late": ("late", 0.10878703, {"theta": 0.82483902}),
    "loss": ("cost", 4.97403516, {"theta": 5.0635106}),
    "poisson": ("ticks", 5.0, {"lam": 5.0}),
    "race": ("prize", -100 / 3, {"lam": 400 / 9}),
    "birth_death": ("length", 5 / 3, {"lam": -5 / 9}),
    "uniform_service": ("sojourn", 5 / 6, {"theta": 1.5}),
    "replacement": ("cost", 3.43595372, {"age": -2.41998655}),
    "inventory": ("stock", 4 / 3, {"s": 1.0, "q": 5 / 9}),
    "rework": ("number", 1.33719907, {"work": 5.90670831, "mend": 1.16429961, "redo": 3.10658213}),
}


@pytest.mark.parametrize(
    ("name", "size", "method"),
    [
        ("mm1", 20_000, "ipa"),
        ("mm1", 20_000, gsmp.LikelihoodRatio(algorithm="A")),
        ("mm1", 20_000, gsmp.LikelihoodRatio(baseline=False)),
        ("first_ten", 1000, "ipa"),
        ("late", 2000, "lr"),
        ("late", 300, "spa"),
        ("loss", 3000, "lr"),
        ("loss", 500, "spa"),
        ("loss", 500, "wd"),
        ("poisson", 100, "spa"),
        ("race", 2000, "lr"),
        ("race", 1000, "spa"),
        ("race", 1000, "wd"),
        ("birth_death", 1500, "spa"),
        ("uniform_service", 5000, "ipa"),
        ("uniform_service", 1500, "wd"),
        ("replacement", 2000, "spa"),
        ("inventory", 500, "spa"),
        ("rework", 8000, "lr"),
        ("rework", 1000, gsmp.SPA(side="right")),
    ],
    ids=str,
)
def test_valid_methods_give_the_exact_gradient(name, size, method):
    measure, value, gradient = EXACT[name]
    found = run(name, size, method)[measure]
    assert_close(found, value, stderr_below=0.1 * abs(value))
    for parameter, exact in gradient.items():
        assert found.gradient[parameter].status == "valid"
        assert_close(found.gradient[parameter], exact, stderr_below=0.2 * abs(exact))


@pytest.mark.parametrize(("name", "biased"), [("birth_death", -1 - 1 / 5.25), ("poisson", 0.0)])
def test_biased_ipa_is_unproven_and_names_a_method_that_works(name, biased):
    result = run(name, 3000, "ipa")
    found = result[EXACT[name][0]].gradient["lam"]
    assert found.status == "unproven"
    assert any("method lr is valid here" in warning for warning in result.warnings)
    assert_close(found, biased, stderr_below=0.04)


def test_a_moving_support_refuses_the_likelihood_ratio():
    with pytest.raises(gsmp.MethodError, match=r"'theta'.*'depart'"):
        run("uniform_service", 10, "lr")


@pytest.mark.parametrize(
    "method",
    [
        gsmp.FiniteDifference(),
        gsmp.FiniteDifference(central=False, step=1e-3),
        gsmp.FiniteDifference(common=False, step=0.1),
        gsmp.SimultaneousPerturbation(directions=2),
    ],
    ids=str,
)
def test_differences_are_approximate_and_near(method):
    found = run("first_ten", 400, method)["sojourn"].gradient["theta"]
    assert found.status == "approximate"
    assert_close(found, 2.46339888, stderr_below=0.25)


@pytest.mark.parametrize("kind", [gsmp.SimultaneousPerturbation, gsmp.RandomDirections])
def test_the_error_of_random_directions_is_in_the_interval(kind):
    model = gsmp.Model()
    model.measure("plane", 3 * model.parameter("a", 1.0) - model.parameter("b", 1.0))
    gradient = gsmp.estimate(model, gsmp.Terminating(2), method=kind(directions=100), seed=1)[
        "plane"
    ].gradient
    assert gradient["b"].stderr > 0.1
    assert_close(gradient["a"], 3, stderr_below=0.4)
    assert_close(gradient["b"], -1, stderr_below=0.4)


def test_algorithm_b_and_the_baseline_each_cut_the_variance():
    def error(**options):
        return run("loss", 1500, gsmp.LikelihoodRatio(**options))["cost"].gradient["theta"].stderr

    assert error() < error(baseline=False) < error(algorithm="A", baseline=False)


def exceedance():
    model = gsmp.Model()
    done, rate = model.state("done", 0), model.parameter("rate", 1.0)
    late = gsmp.record("late", gsmp.draw(gsmp.Exponential(rate=rate)) > 0.7)
    model.event("draw", gsmp.Deterministic(0), when=done == 0, do=[done.set(1), late])
    model.measure("late", gsmp.total("late"))
    return model


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_probability_never_gets_a_valid_zero(engine):
    def gradient(method):
        found = gsmp.estimate(exceedance(), gsmp.Terminating(2000), method=method, seed=1, engine=engine)
        return found["late"].gradient["rate"]

    assert (gradient("ipa").value, gradient("ipa").status) == (0, "unproven")
    assert gradient("lr").status == "valid"
    assert_close(gradient("lr"), -0.7 * math.exp(-0.7), stderr_below=0.02)


def test_spa_smooths_a_comparison_of_a_draw_exactly():
    found = gsmp.estimate(exceedance(), gsmp.Terminating(20), method="spa", seed=1)["late"].gradient["rate"]
    assert found.value == pytest.approx(-0.34761, abs=1e-5)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_rates_give_sojourn_derivatives_of_one_and_minus_one(engine):
    model = gsmp.Model()
    n = model.state("n", 0)
    model.event("arrive", gsmp.Exponential(rate=model.parameter("lam", 1)), do=n.add(1))
    depart = model.event("depart", gsmp.Exponential(rate=model.parameter("mu", 2)), when=n > 0, do=n.add(-1))
    model.measure("sojourn", gsmp.integral(n) / gsmp.count(depart))
    result = gsmp.estimate(
        model, gsmp.Regenerative(n == 0, cycles=10_000), method="ipa", seed=1, engine=engine
    )
    assert_close(result["sojourn"].gradient["lam"], 1, stderr_below=0.12)
    assert_close(result["sojourn"].gradient["mu"], -1, stderr_below=0.12)


def test_spa_doubts_a_boundary_that_it_cannot_reach():
    model = gsmp.Model()
    x, phase, limit = model.state("x", 0.0), model.state("phase", 0), model.parameter("limit", 1.0)
    model.event(
        "draw", gsmp.Deterministic(1), when=phase == 0, do=[x.set(gsmp.Exponential(mean=1)), phase.set(1)]
    )
    model.event(
        "judge", gsmp.Deterministic(1), when=phase == 1, do=[gsmp.record("over", x > limit), phase.set(2)]
    )
    model.measure("over", gsmp.total("over"))
    assert (
        gsmp.estimate(model, gsmp.Terminating(50), method="spa", seed=1)["over"].gradient["limit"].status
        == "unproven"
    )
    found = gsmp.estimate(model, gsmp.Terminating(4000), seed=1, engine="simpy")["over"].gradient["limit"]
    assert (found.method, found.status) == ("fd", "approximate")
    assert_close(found, -math.exp(-1), stderr_below=0.04)


@pytest.mark.parametrize("method", ["ipa", "lr"])
def test_a_tape_gives_what_forward_mode_gives(method):
    model = gsmp.Model()
    means = model.table("means", [model.parameter(f"m{k}", 1 + k / 10) for k in range(20)])
    stage = model.state("stage", 0)
    model.event("work", gsmp.Exponential(mean=means[stage]), when=stage < 20, do=stage.add(1))
    model.measure("area", gsmp.integral(stage))

    def gradient(wrt):
        return gsmp.estimate(model, gsmp.Terminating(600), method=method, wrt=wrt, seed=1, engine="simpy")[
            "area"
        ].gradient

    on_tape, forward = gradient(None), gradient(["m3", "m17"])
    for name, exact in (("m3", 3), ("m17", 17)):
        assert on_tape[name].value == pytest.approx(forward[name].value, rel=1e-9)
        assert_close(on_tape[name], exact, stderr_below=5)


def test_a_fork_is_not_biased_by_the_end_of_its_twin():
    model = gsmp.Model()
    n, theta = model.state("n", 0), model.parameter("theta", 0.5)
    model.event("step", gsmp.Exponential(mean=1 + theta * n), when=n < 10, do=n.add(1))
    model.measure("time", gsmp.elapsed())
    found = gsmp.estimate(model, gsmp.Terminating(1200), method="wd", seed=1, engine="simpy")
    assert_close(found["time"].gradient["theta"], 45, stderr_below=0.9)


def test_forks_either_side_of_a_root_have_not_met():
    model = gsmp.Model()
    x, n, theta = model.state("x", 0.0), model.state("n", 0), model.parameter("theta", 0.5)
    model.event("draw", gsmp.Deterministic(1), when=n == 0, do=[x.set(gsmp.Exponential(mean=1)), n.set(1)])
    model.measure("above", gsmp.integral(x > theta))
    found = gsmp.estimate(model, gsmp.Terminating(20, horizon=3), method="spa", seed=1)
    assert found["above"].gradient["theta"].value == pytest.approx(-2 * math.exp(-0.5))


@pytest.mark.parametrize("method", ["lr", "auto"])
def test_a_time_stamp_is_not_carried_into_the_next_cycle(method):
    model = gsmp.Model()
    lam, n, since = model.parameter("lam", 2.0), model.state("n", 0), model.state("since", 0.0)
    model.event(
        "wake", gsmp.Exponential(rate=lam), when=n == 0, do=[n.set(1), gsmp.record("idle", gsmp.now - since)]
    )
    model.event("rest", gsmp.Exponential(rate=1), when=n == 1, do=[n.set(0), since.set(gsmp.now)])
    model.measure("idle", gsmp.mean("idle"))
    found = gsmp.estimate(
        model, gsmp.Regenerative(n == 0, cycles=3000), method=method, seed=1, engine="simpy"
    )
    assert_close(found["idle"].gradient["lam"], -0.25, stderr_below=0.03)
