"""Each method against an exact answer, within 4 standard errors of under 1% each."""

import math
from dataclasses import replace
from pathlib import Path

import pytest
from support.exact import ANSWERS
from support.stats import assert_close, assert_sharp

import gsmp

MODELS = Path(__file__).parents[1] / "data" / "models"


def run(name, size, method, engine="compiled"):
    model = gsmp.load(MODELS / f"{name}.toml")
    count = {"cycles" if isinstance(model.run, gsmp.Regenerative) else "replications": size}
    return gsmp.estimate(model, replace(model.run, **count), method=method, seed=1, engine=engine)


@pytest.mark.parametrize(
    ("name", "measure", "size", "method"),
    [
        ("mm1", "cost", 600_000, "ipa"),
        ("mm1", "number", 1_500_000, gsmp.LikelihoodRatio(algorithm="A")),
        ("mm1", "number", 1_500_000, gsmp.LikelihoodRatio(baseline=False)),
        ("first_ten", "sojourn", 20_000, "ipa"),
        ("late", "late", 100_000, "lr"),
        ("late", "late", 35_000, "spa"),
        ("loss", "cost", 100_000, "lr"),
        ("loss", "cost", 20_000, "spa"),
        ("loss", "cost", 30_000, "wd"),
        ("poisson", "ticks", 4000, "spa"),
        ("race", "prize", 120_000, "lr"),
        ("race", "prize", 120_000, "spa"),
        ("race", "prize", 120_000, "wd"),
        ("birth_death", "length", 140_000, "spa"),
        ("uniform_service", "sojourn", 120_000, "ipa"),
        ("uniform_service", "sojourn", 60_000, "wd"),
        ("replacement", "cost", 140_000, "spa"),
        ("inventory", "stock", 10_000, "spa"),
        ("rework", "number", 350_000, "lr"),
        ("rework", "number", 180_000, gsmp.SPA(side="right")),
    ],
    ids=str,
)
def test_valid_methods_give_the_exact_gradient(name, measure, size, method):
    value, gradient = ANSWERS[name, measure]
    found = run(name, size, method)[measure]
    assert_sharp(found, value)
    for parameter, exact in gradient.items():
        assert found.gradient[parameter].status == "valid"
        assert_sharp(found.gradient[parameter], exact)
    assert run(name, 8, method, engine="simpy").measures == run(name, 8, method).measures


# For the cycle, Gaivoronski, Shi and Sreenivas (1992) give IPA the mean -1 / lam^2 - 1 / (mu^2 - lam^2).
@pytest.mark.parametrize(
    ("name", "measure", "biased"),
    [("birth_death", "length", -1 - 1 / (2.5**2 - 1)), ("poisson", "ticks", 0.0)],
)
def test_biased_ipa_is_unproven_and_names_a_method_that_works(name, measure, biased):
    result = run(name, 20_000, "ipa")
    found = result[measure].gradient["lam"]
    assert found.status == "unproven"
    assert any("method lr is valid here" in warning for warning in result.warnings)
    assert_close(found, biased, stderr_below=0.011)


def test_a_moving_support_refuses_the_likelihood_ratio():
    with pytest.raises(gsmp.MethodError, match=r"'theta'.*'depart'"):
        run("uniform_service", 10, "lr")


@pytest.mark.parametrize(
    "method",
    [
        gsmp.FiniteDifference(),
        gsmp.FiniteDifference(central=False, step=1e-3),
        gsmp.FiniteDifference(common=False, step=0.07),
        gsmp.SimultaneousPerturbation(directions=2),
    ],
    ids=str,
)
def test_differences_are_approximate_and_near(method):
    found = run("first_ten", 50_000, method)["sojourn"].gradient["theta"]
    assert found.status == "approximate"
    assert_sharp(found, ANSWERS["first_ten", "sojourn"][1]["theta"])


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
        return run("loss", 1500, gsmp.LikelihoodRatio(**options), "simpy")["cost"].gradient["theta"].stderr

    assert error() < error(baseline=False) < error(algorithm="A", baseline=False)


def exceedance():
    model = gsmp.Model()
    done, rate = model.state("done", 0), model.parameter("rate", 1.0)
    late = gsmp.record("late", gsmp.draw(gsmp.Exponential(rate=rate)) > 0.7)
    model.event("draw", gsmp.Deterministic(0), when=done == 0, do=[done.set(1), late])
    model.measure("late", gsmp.total("late"))
    return model


def test_a_probability_never_gets_a_valid_zero():
    def gradient(method):
        found = gsmp.estimate(exceedance(), gsmp.Terminating(40_000), method=method, seed=1)
        return found["late"].gradient["rate"]

    assert (gradient("ipa").value, gradient("ipa").status) == (0, "unproven")
    assert gradient("lr").status == "valid"
    assert_sharp(gradient("lr"), -0.7 * math.exp(-0.7))


def test_spa_smooths_a_comparison_of_a_draw_exactly():
    found = gsmp.estimate(exceedance(), gsmp.Terminating(20), method="spa", seed=1)["late"].gradient["rate"]
    assert found.value == pytest.approx(-0.7 * math.exp(-0.7))


def test_rates_give_sojourn_derivatives_of_one_and_minus_one():
    """The sojourn is 1 / (mu - lam)."""
    model = gsmp.Model()
    n = model.state("n", 0)
    model.event("arrive", gsmp.Exponential(rate=model.parameter("lam", 1)), do=n.add(1))
    depart = model.event("depart", gsmp.Exponential(rate=model.parameter("mu", 2)), when=n > 0, do=n.add(-1))
    model.measure("sojourn", gsmp.integral(n) / gsmp.count(depart))
    result = gsmp.estimate(
        model, gsmp.Regenerative(n == 0, cycles=600_000), method="ipa", seed=1, engine="compiled"
    )
    assert_sharp(result["sojourn"].gradient["lam"], 1)
    assert_sharp(result["sojourn"].gradient["mu"], -1)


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
    found = gsmp.estimate(model, gsmp.Terminating(600_000), seed=1, engine="compiled")["over"].gradient[
        "limit"
    ]
    assert (found.method, found.status) == ("fd", "approximate")
    assert_sharp(found, -math.exp(-1))


@pytest.mark.parametrize("method", ["ipa", "lr"])
def test_a_tape_gives_what_forward_mode_gives(method):
    model = gsmp.Model()
    means = model.table("means", [model.parameter(f"m{k}", 1 + k / 10) for k in range(20)])
    stage = model.state("stage", 0)
    model.event("work", gsmp.Exponential(mean=means[stage]), when=stage < 20, do=stage.add(1))
    model.measure("area", gsmp.integral(stage))

    def gradient(wrt):
        run = gsmp.Terminating(20_000 if method == "ipa" else 200_000)
        return gsmp.estimate(model, run, method=method, wrt=wrt, seed=1, engine="compiled")["area"].gradient

    on_tape, forward = gradient(None), gradient(["m3", "m17"])
    for name in ("m3", "m17"):
        assert on_tape[name].value == pytest.approx(forward[name].value, rel=1e-9)
    assert_sharp(on_tape["m17"], 17)  # the area is the sum of k times the mean of stage k


def test_a_fork_is_not_biased_by_the_end_of_its_twin():
    model = gsmp.Model()
    n, theta = model.state("n", 0), model.parameter("theta", 0.5)
    model.event("step", gsmp.Exponential(mean=1 + theta * n), when=n < 10, do=n.add(1))
    model.measure("time", gsmp.elapsed())
    found = gsmp.estimate(model, gsmp.Terminating(20_000), method="wd", seed=1, engine="compiled")
    assert_sharp(found["time"].gradient["theta"], sum(range(10)))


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
        model, gsmp.Regenerative(n == 0, cycles=200_000), method=method, seed=1, engine="compiled"
    )
    assert_sharp(found["idle"].gradient["lam"], -1 / 2.0**2)  # the mean is 1 / lam
