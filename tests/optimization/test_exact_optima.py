import json

import numpy as np
import pytest
from optimization import problems
from support.stats import assert_close

import gsmp
from gsmp.cli.main import main

THETA = {"minimize": "cost", "bounds": {"theta": (0.05, 0.95)}, "engine": "compiled"}


@pytest.mark.parametrize(("start", "seed"), [(0.05, 1), (1 / 3, 3), (0.95, 5)])
def test_the_command_finds_the_best_service_time_from_any_start(start, seed, capsys):
    line = f"--minimize cost --bounds theta=0.05:0.95 --set theta={start} --seed {seed} --json"
    with pytest.raises(SystemExit) as stopped:
        main(["optimize", str(problems.MODELS / "mm1.toml"), *line.split()])
    found = json.loads(capsys.readouterr().out)
    assert stopped.value.code == 0 and found["converged"]
    assert found["parameters"]["theta"] == pytest.approx(1 / 3, abs=0.005)
    assert found["stderr"]["theta"] < 0.005 / 5
    assert_close(gsmp.Estimate(**found["objective"]), 1.25, stderr_below=0.002)


@pytest.mark.parametrize("start", [0.05, 2.0])
def test_age_replacement(start):
    model, age, cost = problems.replacement(start)
    found = gsmp.optimize(
        model, minimize="cost", bounds={"age": (0.05, 2)}, precision=0.02, seed=1, engine="compiled"
    )
    assert found.converged and found.methods == {"age": "spa"} and not found.warnings
    assert found.parameters["age"] == pytest.approx(age, rel=0.03)
    assert_close(found.objective, cost, stderr_below=0.02)


def test_inventory_with_order_costs():
    model, policy, cost = problems.inventory(0.2, 8)
    bounds = {"s": (0, 10), "S": (0, 10)}
    found = gsmp.optimize(
        model,
        minimize="cost",
        bounds=bounds,
        constraints="S - s >= 0.1",
        precision=0.03,
        seed=1,
        engine="compiled",
    )
    assert found.converged
    assert found.parameters == pytest.approx(policy, rel=0.05)
    assert_close(found.objective, cost, stderr_below=0.02)


def test_a_budget_over_twenty_stations_follows_the_square_root_rule():
    model, flows, budget = problems.jackson()
    found = gsmp.optimize(
        model,
        gsmp.SteadyState(20_000),
        minimize="number",
        bounds=dict.fromkeys(model.parameters, (0, None)),
        constraints=f"{' + '.join(model.parameters)} <= {budget}",
        precision=0.05,
        seed=1,
        engine="compiled",
    )
    rates, best = np.array(list(found.parameters.values())), problems.square_root_rule(flows, budget)
    least = np.sum(flows / (best - flows))
    assert found.converged and set(found.methods.values()) == {"ipa"}
    assert rates.sum() == pytest.approx(budget) and rates == pytest.approx(best, rel=0.06)
    assert least <= np.sum(flows / (rates - flows)) < 1.01 * least
    assert_close(found.objective, least, stderr_below=0.5)


@pytest.mark.parametrize("start", [0.05, 0.95])
@pytest.mark.parametrize(
    "algorithm",
    [gsmp.RobbinsMonro(steps=50), gsmp.KieferWolfowitz(steps=50), gsmp.SPSA(steps=60), "sample-path"],
    ids=str,
)
def test_the_classical_algorithms(algorithm, start):
    found = gsmp.optimize(problems.queue(start, cycles=100_000), algorithm=algorithm, seed=1, **THETA)
    assert found.parameters["theta"] == pytest.approx(1 / 3, abs=0.015)


@pytest.mark.parametrize(("algorithm", "method"), [(gsmp.RobbinsMonro(steps=50), "lr"), ("adaptive", "fd")])
def test_any_method_can_lead(algorithm, method):
    found = gsmp.optimize(
        problems.queue(), algorithm=algorithm, method=method, precision=0.02, seed=1, **THETA
    )
    assert found.methods == {"theta": method}
    assert found.parameters["theta"] == pytest.approx(1 / 3, abs=0.015)
    assert any("approximate (fd)" in warning for warning in found.warnings) == (method == "fd")


def test_sample_path_uses_values_alone_where_the_path_jumps():
    model, age, _ = problems.replacement(1.0)
    found = gsmp.optimize(
        model, minimize="cost", bounds={"age": (0.05, 2)}, algorithm="sample-path", seed=1, engine="compiled"
    )
    assert not found.methods and found.parameters["age"] == pytest.approx(age, rel=0.1)


def test_one_long_path_and_the_greatest_value():
    model = problems.queue(0.8)
    model.measure("gain", 3 - model.measures["cost"])
    found = gsmp.optimize(
        model, gsmp.SteadyState(1e5), maximize="gain", bounds=THETA["bounds"], seed=1, engine="compiled"
    )
    assert found.converged and found.parameters["theta"] == pytest.approx(1 / 3, abs=0.005)
    assert found.history[-1].value == pytest.approx(1.75, abs=0.02)
    assert_close(found.objective, 1.75, stderr_below=0.005)
