"""How often 1,000 independent 95% intervals hold the exact answer. It does not depend on the machine.

A row is sound if its coverage is from 93% to 97%, or if at least 95% of its results carry a warning.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import gsmp
from gsmp import Regenerative, SteadyState, Terminating
from gsmp.estimators.execution.study import Study
from gsmp.estimators.pipeline.planning import design
from gsmp.estimators.pipeline.request import checked_options
from gsmp.estimators.pipeline.sequential import sample

MODELS = Path(__file__).parents[1] / "tests" / "data" / "models"
RUNS = 1000


def queue(theta: float) -> tuple[gsmp.Model, str, str, float, float]:
    return gsmp.example("mm1", {"theta": theta}), "sojourn", "theta", theta / (1 - theta), (1 - theta) ** -2


def stored(name: str, *answer: object) -> tuple[object, ...]:
    return gsmp.load(MODELS / f"{name}.toml"), *answer


def rows() -> list[tuple[str, tuple[object, ...], object, list[object]]]:
    loss = stored("loss", "cost", "theta", 4.97403516, 5.0635106)
    ten = stored("first_ten", "sojourn", "theta", 0.82347517, 2.46339888)
    late = stored("late", "late", "theta", 0.10878703, 0.82483902)
    age = stored("replacement", "cost", "age", 3.43595372, -2.41998655)
    network = stored("jackson", "one.number", "mu1", 3.0, -1.5)
    cycles, every = Regenerative("n == 0"), ["ipa", "lr", "apa", "spa", "wd"]
    return [
        ("first ten, 2,000 replications", ten, Terminating(2000), ["ipa", "lr"]),
        ("first ten, 300 replications", ten, Terminating(300), ["ipa", "lr", "fd"]),
        ("first ten, 20 replications", ten, Terminating(20), ["ipa", "lr"]),
        ("loss system, 1,000 replications", loss, Terminating(1000, horizon=4), every[1:]),
        ("late customers, 300 replications", late, Terminating(300), ["lr", "spa"]),
        ("age replacement, 2,000 cycles", age, replace(age[0].run, cycles=2000), ["spa"]),
        ("load 0.5, 50,000 cycles", queue(0.5), replace(cycles, cycles=50_000), every),
        ("load 0.5, 3,000 cycles", queue(0.5), replace(cycles, cycles=3000), every),
        ("load 0.5, 50 cycles", queue(0.5), replace(cycles, cycles=50), ["ipa", "lr"]),
        ("load 0.9, 400,000 cycles", queue(0.9), replace(cycles, cycles=400_000), ["ipa"]),
        ("load 0.9, 30,000 cycles", queue(0.9), replace(cycles, cycles=30_000), ["ipa", "lr"]),
        ("load 0.9, 1,000 cycles", queue(0.9), replace(cycles, cycles=1000), ["ipa", "lr"]),
        (
            "load 0.5, one path of 100,000",
            queue(0.5),
            SteadyState(1e5),
            ["ipa", gsmp.LikelihoodRatio(lag=100)],
        ),
        ("two stations, one path of 10,000", network, SteadyState(1e4), ["ipa"]),
        ("two stations, one path of 200,000", network, SteadyState(2e5), ["ipa"]),
        ("load 0.9, one path of 3,000,000", queue(0.9), SteadyState(3e6), ["ipa"]),
        ("load 0.9, one path of 300,000", queue(0.9), SteadyState(3e5), ["ipa"]),
        ("load 0.9, one path of 5,000", queue(0.9), SteadyState(5e3), ["ipa"]),
    ]


def results(
    model: gsmp.Model, run: object, method: object, measure: str, parameter: str, runs: int
) -> list[gsmp.Result]:
    """What `gsmp.estimate` gives for each seed, with the model checked only once and no search for cycles."""
    model = model.with_values()
    model.measures, model.headline = {measure: model.measures[measure]}, None
    study, options = Study(model, run, 0), checked_options("compiled")
    return [
        sample(design(study.reseeded(seed), method, [parameter], [measure], options), options)
        for seed in range(runs)
    ]


def main(runs: int = RUNS) -> None:
    print(f"  {'':<36}{'method':<7}{'value':>7}{'slope':>7}{'warned':>8}")
    for label, (model, measure, parameter, value, slope), run, methods in rows():
        for method in methods:
            found = results(model, run, method, measure, parameter, runs)
            pairs = [[(r[measure].ci, value), (r[measure].gradient[parameter].ci, slope)] for r in found]
            holds = [[low <= exact <= high for (low, high), exact in pair] for pair in pairs]
            covered = [sum(row[k] for row in holds) / runs for k in (0, 1)]
            warned = sum(bool(r.warnings) for r in found) / runs
            is_sound = all(0.93 <= share <= 0.97 for share in covered) or warned >= 0.95
            name = method if isinstance(method, str) else "lr lag"
            line = f"  {label:<36}{name:<7}{covered[0]:>7.1%}{covered[1]:>7.1%}{warned:>8.0%}"
            print(line + ("" if is_sound else "  UNSOUND"), flush=True)
