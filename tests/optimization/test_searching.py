import json
import math

import numpy as np
import pytest
from optimization import problems

import gsmp
from gsmp.cli.main import main
from gsmp.engine.paths.runner import Runner
from gsmp.estimators.optimization.region import Region

THETA = {"minimize": "cost", "bounds": {"theta": (0.05, 0.95)}, "seed": 1, "engine": "compiled"}
ROUGH = {**THETA, "precision": 0.03}
OPEN = {"x0": (None, None), "x1": (None, None)}
NARROW = [[50.5, 49.5], [49.5, 50.5]]


def lowest(model, bounds=OPEN, **settings):
    return gsmp.optimize(model, minimize="height", bounds=bounds, seed=1, engine="compiled", **settings)


def test_an_unstable_start_is_left():
    found = gsmp.optimize(problems.queue(3.0), **{**ROUGH, "bounds": {"theta": (0.05, 3)}})
    assert found.converged and found.parameters["theta"] == pytest.approx(1 / 3, abs=0.015)
    assert "began at another point" in found.warnings[0]


@pytest.mark.parametrize(
    "algorithm", ["adaptive", gsmp.RobbinsMonro(gain=0.01, steps=60), "sample-path"], ids=str
)
def test_steps_into_an_unstable_region_are_survived(algorithm):
    model = problems.queue(0.3)
    model.measure("dear", model.measures["sojourn"] + 9 / gsmp.expressions.Parameter("theta"))
    settings = {**ROUGH, "minimize": "dear", "bounds": {"theta": (0.05, 5)}}
    found = gsmp.optimize(model, algorithm=algorithm, **settings)
    assert found.parameters["theta"] == pytest.approx(0.75, abs=0.03)


def test_a_value_that_the_law_refuses_is_survived():
    found = gsmp.optimize(problems.queue(), **{**ROUGH, "minimize": "sojourn", "bounds": {"theta": (-1, 1)}})
    assert 0 <= found.parameters["theta"] < 0.01 and found.objective.value < 0.011


def test_a_model_that_runs_nowhere_is_an_error():
    with pytest.raises(gsmp.SimulationError, match=r"did not regenerate.*any other start"):
        gsmp.optimize(problems.queue(3.0), **{**THETA, "bounds": {"theta": (2, 3)}})


def test_a_seed_gives_one_answer_on_either_engine_and_any_workers():
    first, *others = (
        gsmp.optimize(problems.queue(cycles=500), **{**THETA, "budget": 3e4, **settings}).to_dict()
        for settings in ({}, {"engine": "simpy"}, {"workers": 2}, {"seed": 2})
    )
    assert [found == first for found in others] == [True, True, False]
    assert not first["converged"] and "budget of 30,000 events" in first["warnings"][0]


def test_every_event_is_counted_and_the_last_run_is_fresh(monkeypatch):
    counted, seeds, take = [], [], Runner.take

    def counting(self, units):
        sums = take(self, units)
        counted.append(sums["events"])
        seeds.append(self.machine.path.seed)
        return sums

    monkeypatch.setattr(Runner, "take", counting)
    found = gsmp.optimize(problems.queue(), **ROUGH)
    assert found.events == sum(counted) == found.history[-1].events + found.result.events
    assert sum(np.array(counted)[np.array(seeds) == seeds[-1]]) == found.result.events


def test_a_gradient_that_is_not_valid_is_named():
    model, _, _ = problems.replacement(0.3)
    found = gsmp.optimize(model, **{**THETA, "bounds": {"age": (0.1, 1)}}, method="ipa", budget=5e4)
    assert any("gradient in age that is unproven (ipa)" in warning for warning in found.warnings)


@pytest.mark.parametrize(("gain", "cause"), [(1e-6, "not yet zero"), (1e-2, "still moving")])
def test_gains_that_are_too_small_are_noticed(gain, cause):
    found = gsmp.optimize(problems.queue(), algorithm=gsmp.RobbinsMonro(gain=gain, steps=20), **THETA)
    assert not found.converged and cause in found.warnings[0]


def test_an_interruption_gives_the_answer_so_far():
    def interrupt(share, calls=[]):  # noqa: B006
        calls.append(share)
        if len(calls) == 4:
            raise KeyboardInterrupt

    found = gsmp.optimize(problems.queue(), progress=interrupt, **THETA)
    assert found.parameters == found.history[3].parameters and "interrupted" in found.warnings[0]
    assert json.loads(found.to_json())["objective"]["value"] is None


def test_the_result_prints_and_converts():
    found = gsmp.optimize(problems.queue(), **ROUGH)
    data, lines = json.loads(found.to_json()), repr(found).splitlines()
    assert data["format"] == 1 and data["parameters"] == found.parameters
    assert data["history"][0]["parameters"] == {"theta": 0.5} and set(data["measures"]) == set(found.result)
    assert lines[2].startswith("minimize cost: 1.2") and lines[4].startswith("  theta      0.3")


@pytest.mark.parametrize(("scale", "noise"), [(1e-4, 0.5), (1.0, 0.0), (1e5, 0.5)])
def test_a_narrow_valley_at_any_scale(scale, noise):
    centre = np.array([4.0, -2.0]) * scale
    found = lowest(problems.bowl(centre, np.array(NARROW) / scale**2, noise / scale, start=[scale, scale]))
    assert found.converged and list(found.parameters.values()) == pytest.approx(centre, rel=0.01)


@pytest.mark.parametrize(
    "algorithm", ["adaptive", gsmp.RobbinsMonro(steps=40, events=200), "sample-path"], ids=str
)
@pytest.mark.parametrize(
    ("constraints", "best"),
    [
        ("x0 + 2*x1 <= 5", (3, 1)),
        ("x0 = 2*(x1 + 1)", (4.8, 1.4)),
        (["1 <= x0 <= 2", "x1/2 >= x0 + 1"], (1.2, 4.4)),
    ],
)
def test_linear_constraints(constraints, best, algorithm):
    model = problems.bowl([4.0, 3.0], np.eye(2), 0.1)
    found = lowest(model, {"x0": (0, 9), "x1": (0, 9)}, constraints=constraints, algorithm=algorithm)
    assert list(found.parameters.values()) == pytest.approx(best, abs=0.03)


def test_spsa_keeps_to_an_equality():
    model, total = (
        problems.bowl([4.0, 3.0], np.eye(2), 0.1),
        gsmp.expressions.Parameter("x0") + gsmp.expressions.Parameter("x1"),
    )
    found = lowest(model, constraints=total == 5, algorithm=gsmp.SPSA(steps=40, events=200))
    assert [sum(step.parameters.values()) for step in found.history] == pytest.approx(
        [5] * len(found.history)
    )
    assert found.parameters["x0"] == pytest.approx(3, abs=0.05)


def test_an_optimum_at_a_bound_and_a_parameter_without_effect():
    model = problems.bowl([4.0, 3.0], np.diag([1.0, 0.0]), 0.0)
    found = lowest(model, {"x0": (0, 2), "x1": (0, 9)})
    assert found.converged and found.parameters == pytest.approx({"x0": 2, "x1": 1})


def test_an_objective_without_a_least_value_is_reported():
    found = lowest(problems.bowl([0.0, 0.0], -np.eye(2), 0.0))
    assert not found.converged and "without end" in found.warnings[0]


def test_steps_meet_the_conditions_of_optimality():
    from scipy.optimize import nnls

    generator = np.random.default_rng(1)
    for _ in range(200):
        count = generator.integers(1, 7)
        inside, root = generator.normal(size=count), generator.normal(size=(count, count))
        normals = generator.normal(size=(generator.integers(0, 6), count))
        fixed = generator.normal(size=(generator.integers(0, count + 1), count))
        limits = np.column_stack([normals, -normals @ inside - generator.choice([0, 1], len(normals))])
        equalities = np.column_stack([fixed, -fixed @ inside])
        region = Region(
            ["x"] * count, inside - 1, inside + 2, generator.normal(size=count), limits, equalities
        )
        slope, curvature = 5 * generator.normal(size=count), root @ root.T + 0.1 * np.eye(count)
        found, _ = region.step(region.start, slope, curvature)
        excess = np.concatenate([limits @ [*found, 1], found - region.high, region.low - found])
        assert excess.max() < 1e-7 and np.allclose(equalities @ [*found, 1], 0, atol=1e-7)
        walls = np.vstack([normals, np.eye(count), -np.eye(count)])[excess > -1e-7]
        pushes = np.vstack([walls, fixed, -fixed, np.zeros(count)])
        assert nnls(pushes.T, -slope - curvature @ (found - region.start))[1] < 1e-6


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"minimize": None}, "either to minimize or to maximize"),
        ({"maximize": "cost"}, "either to minimize or to maximize"),
        ({"minimize": "cots"}, "did you mean 'cost'"),
        ({"minimize": ["cost"]}, "name of one measure"),
        ({"bounds": {}}, "bounds must name"),
        ({"bounds": {"thet": (0, 1)}}, "bounds: unknown parameter 'thet'"),
        ({"bounds": {"theta": (1, 0)}}, "low end below"),
        ({"bounds": {"theta": (math.nan, 1)}}, "low end below"),
        ({"bounds": {"theta": "01"}}, "two numbers"),
        ({"constraints": "theta * theta <= 1"}, "not linear"),
        ({"constraints": "1 / theta <= 1"}, "not linear"),
        ({"constraints": "theta / (lam - 1) <= 1"}, "not all finite"),
        ({"constraints": "theta + 1"}, "must compare"),
        ({"constraints": "theta != 1"}, "must compare"),
        ({"constraints": "theta <= n"}, "parameters and constants only"),
        ({"constraints": "lam <= 1"}, "no parameter that has bounds"),
        ({"constraints": [3]}, "expected text"),
        ({"constraints": "theta >= 2 * lam"}, "no point meets"),
        ({"constraints": "theta == 2"}, "no point meets"),
        ({"constraints": ["theta == 0.2", "theta == 0.3"]}, "contradict"),
        ({"algorithm": "spas"}, "did you mean 'spsa'"),
        ({"algorithm": "spsa", "method": "ipa"}, "uses no method"),
        ({"method": "none"}, "needs a gradient"),
        ({"method": "sp"}, "too noisy"),
        ({"budget": 0}, "budget must be"),
        ({"precision": -1}, "precision must be"),
    ],
)
def test_a_bad_question_is_refused(settings, message):
    with pytest.raises(gsmp.GsmpError, match=message):
        gsmp.optimize(problems.queue(), **{**THETA, **settings})


@pytest.fixture
def command(capsys):
    def call(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(["optimize", str(problems.MODELS / "mm1.toml"), *arguments])
        return stopped.value.code, "".join(capsys.readouterr())

    return call


def test_the_command_takes_several_bounds_and_constraints(command):
    line = "--minimize cost --bounds theta=0.05:0.95 lam=0.1: --precision 0.02 --cycles 1000 --seed 1 --json"
    code, text = command(*line.split(), "--constraint", "lam + 2*theta = 1.5", "--constraint", "lam >= 1")
    assert code == 0 and json.loads(text)["parameters"] == pytest.approx({"theta": 0.25, "lam": 1})


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--bounds theta=0:1", "--minimize or --maximize"),
        ("--minimize cost", "--bounds theta=0.1:0.9"),
        ("--minimize cost --bounds theta=0.1", "expected LOW:HIGH"),
        ("--minimize cost --bounds theta=a:1", "expected a number"),
    ],
)
def test_the_command_refuses_in_one_line(command, line, message):
    code, text = command(*line.split())
    assert code == 2 and message in text and text.count("\n") == 1
