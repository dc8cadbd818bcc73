"""The difference that checks a default run: how often it objects to right gradients, and what it costs.

Its counts do not depend on the machine. `python benchmarks/crosscheck.py RUNS` sets the runs of each model.
"""

from __future__ import annotations

import multiprocessing
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import gsmp
from gsmp import Regenerative, SteadyState, Terminating
from gsmp.estimators.execution.blocks import Work
from gsmp.estimators.execution.study import Study
from gsmp.estimators.pipeline import crosscheck, estimate, planning, request
from gsmp.estimators.pipeline.sequential import sample

MODELS = Path(__file__).parents[1] / "tests" / "data" / "models"
RUNS, LONG_RUN = 400, 500_000
# Short runs, in which few paths differ and errors are skewed, are the hard ones.
ROWS: list[tuple[str, dict[str, float], Any, str]] = [
    ("first_ten", {}, Terminating(200), "ipa"),
    ("mm1", {}, Regenerative("n == 0", cycles=3000), "ipa"),
    ("mm1", {"theta": 0.9}, Regenerative("n == 0", cycles=3000), "ipa"),
    ("jackson", {}, SteadyState(2000, warmup=50), "ipa"),
    ("late", {"theta": 0.25}, Terminating(300), "spa"),
    ("replacement", {}, Regenerative(on="replace", cycles=2000), "spa"),
    ("inventory", {}, Regenerative("ordered == 1", cycles=1000), "spa"),
    ("loss", {}, Terminating(1000, horizon=4), "apa"),
]


@contextmanager
def counted_events() -> Iterator[list[int]]:
    """The events of each stage of the checks made within."""
    counts: list[int] = []

    class Counted(Work):
        def blocks(self, blocks: Any) -> Any:
            counts.append(0)
            return ((block, self.counted(found)) for block, found in super().blocks(blocks))

        def stretches(self, times: Any) -> Any:
            counts.append(0)
            return map(self.counted, super().stretches(times))

        def counted(self, found: Any) -> Any:
            counts[-1] += int(sum(sums["events"] + sums.get("fork_events", 0) for sums in found))
            return found

    with patch.object(crosscheck, "Work", Counted):
        yield counts


def false_alarms(runs: int) -> None:
    print(f"  {'':<36}{'checked':>8}{'doubted':>8}{'lowered':>8}{'events':>8}")
    options = request.checked_options("compiled")
    for name, values, run, method in ROWS:
        model = gsmp.load(MODELS / f"{name}.toml").with_values(values)
        study, checked, doubted, lowered, own, spent = Study(model, run, 0), 0, 0, 0, 0, 0
        wrt, of = request.checked_targets(study, ["mu1"] if name == "jackson" else None, None)
        for seed in range(runs):  # the proofs are made once
            design = planning.design(study.reseeded(seed), method, wrt, of, options)
            result = sample(design, options)
            with counted_events() as counts:
                lowered += crosscheck.cross_checked(result, design, options).warnings != result.warnings
            checked, doubted = checked + (len(counts) > 0), doubted + (len(counts) > 1)
            own, spent = own + result.events, spent + sum(counts)
        label = f"{name} {values or ''} by {method}"
        print(f"  {label:<36}{checked:>8}{doubted:>8}{lowered:>8}{spent / own:>8.1%}", flush=True)


def inflated(result: gsmp.Result, factor: float) -> gsmp.Result:
    """`result` as a fault would leave it that multiplies every derivative by `factor`."""
    batches = result.basis.statistics
    scaled = {key: found if key[1] is None else factor * found for key, found in batches.items()}
    measures = {
        name: replace(m, gradient={by: replace(d, value=factor * d.value) for by, d in m.gradient.items()})
        for name, m in result.items()
    }
    return replace(result, measures=measures, basis=result.basis._replace(statistics=scaled))


def least_faults() -> None:
    print(f"  the least excess that is caught, in {LONG_RUN:,} units")
    options = request.checked_options("compiled")
    for name, method in (("first_ten", "ipa"), ("mm1", "ipa"), ("replacement", "spa"), ("loss", "apa")):
        model = gsmp.load(MODELS / f"{name}.toml")
        study = Study(model, resized(model, LONG_RUN), 1)
        design = planning.design(study, method, *request.checked_targets(study, None, None), options)
        result, caught = sample(design, options), "none"
        for excess in (0.05, 0.1, 0.2, 0.3, 0.5, 1.0):
            if (
                crosscheck.cross_checked(inflated(result, 1 + excess), design, options).warnings
                != result.warnings
            ):
                caught = f"{excess:.0%}"
                break
        print(f"  {f'{name} by {method}':<36}{caught:>8}", flush=True)


def resized(model: gsmp.Model, size: int) -> Any:
    return replace(model.run, **{"cycles" if isinstance(model.run, Regenerative) else "replications": size})


def cpu_share(name: str, size: int) -> float:
    """The check's CPU time over that of the rest of a default run."""
    model, spent = gsmp.load(MODELS / f"{name}.toml"), []

    def timed(*arguments: Any) -> gsmp.Result:
        began = time.process_time()
        result = crosscheck.cross_checked(*arguments)
        spent.append(time.process_time() - began)
        return result

    with patch.object(estimate, "cross_checked", timed):
        began = time.process_time()
        gsmp.estimate(model, resized(model, size), seed=1)
    return sum(spent) / (time.process_time() - began - sum(spent))


def cold_and_warm(name: str, size: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["GSMP_CACHE"] = folder
        return cpu_share(name, size), statistics.median(cpu_share(name, size) for _ in range(3))


def main(runs: int = RUNS) -> None:
    false_alarms(runs)
    least_faults()
    print(f"  {'CPU time, over the rest of the run':<36}{'cold':>8}{'warm':>8}")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh:
        for name in ("first_ten", "mm1", "replacement", "inventory"):
            for size in (2000, LONG_RUN):
                cold, warm = fresh.apply(cold_and_warm, (name, size))
                print(f"  {f'{name}, {size:,} units':<36}{cold:>8.1%}{warm:>8.1%}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
