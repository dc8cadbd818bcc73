"""Variance times processor time of each valid method, and how `auto` compares with the best."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

from timing import in_turn, report

import gsmp

MODELS = Path(__file__).parents[1] / "tests" / "data" / "models"
METHODS = ("ipa", "lr", "apa", "spa", "wd")
CASES = {
    "birth_death": "length",
    "first_ten": "sojourn",
    "inventory": "stock",
    "jackson": "sojourn",
    "late": "late",
    "loss": "cost",
    "mm1": "sojourn",
    "poisson": "ticks",
    "race": "prize",
    "replacement": "cost",
    "rework": "number",
    "uniform_service": "sojourn",
}


def losses(model: gsmp.Model, measure: str, method: str) -> dict[str, float]:
    """By parameter, where the method is valid. The run is sized to take about half a second."""
    size = "cycles" if isinstance(model.run, gsmp.Regenerative) else "replications"

    def timed(count: int) -> tuple[float, gsmp.Result]:
        run = replace(model.run, **{size: count})
        job = partial(gsmp.estimate, model, run, method=method, of=measure, seed=2, engine="compiled")
        return in_turn(job, rounds=2)[0]

    try:
        fixed, count = timed(256)[0], 4000
    except gsmp.MethodError:
        return {}
    while (found := timed(count))[0] - fixed < 0.25:
        count *= 3
    gradient = found[1][measure].gradient
    return {name: d.stderr**2 * (found[0] - fixed) for name, d in gradient.items() if d.status == "valid"}


def methods() -> None:
    print(
        f"  {'variance x time, against the best':<36}" + "".join(f"{name:>8}" for name in METHODS) + "  auto"
    )
    worst = 1.0
    for case, measure in CASES.items():
        model = gsmp.load(MODELS / f"{case}.toml")
        table = {method: losses(model, measure, method) for method in METHODS}
        for name, chosen in gsmp.estimate(model, of=measure, seed=1)[measure].gradient.items():
            floor = 1e-20 * chosen.value**2  # a method with no variance is best
            best = min(row[name] + floor for row in table.values() if name in row)
            ratios = {method: (row[name] + floor) / best for method, row in table.items() if name in row}
            cells = "".join(
                f"{ratios[method]:>8.3g}".replace("e+", "e").rjust(8) if method in ratios else f"{'-':>8}"
                for method in METHODS
            )
            print(f"  {f'{case}: {name}':<36}{cells}  {chosen.method}", flush=True)
            worst = max(worst, ratios[chosen.method])
    report("auto against the best valid method, at worst", worst, at_most=2)


def horizons() -> None:
    model = gsmp.load(MODELS / "loss.toml")
    for method in ("apa", "spa"):
        per_event = []
        for horizon in (40, 400):
            run = gsmp.Terminating(400_000 // horizon, horizon=horizon)
            job = partial(gsmp.estimate, model, run, method=method, seed=1, engine="compiled")
            seconds, _ = in_turn(job)[0]
            per_event.append(seconds / gsmp.estimate(model, run, method="none", seed=1).events)
        report(f"{method}: time per event at ten times the horizon", per_event[1] / per_event[0], at_most=2)


def main() -> None:
    methods()
    horizons()
