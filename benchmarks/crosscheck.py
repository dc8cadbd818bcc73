"""The difference that checks a default run: how often it objects to right gradients, and what it costs.

Its counts do not depend on the machine. `python benchmarks/crosscheck.py RUNS` sets the runs of each model.
"""

from __future__ import annotations

import multiprocessing
import os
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
from gsmp.estimators.methods.method import Study
from gsmp.estimators.pipeline import crosscheck, estimate
from gsmp.estimators.pipeline.sequential import sample

MODELS = Path(__file__).parents[1] / "tests" / "data" / "models"
RUNS = 500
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
    options = estimate.checked_options("compiled")
    for name, values, run, method in ROWS:
        model = gsmp.load(MODELS / f"{name}.toml").with_values(values)
        study, checked, doubted, lowered, own, spent = Study(model, run, 0), 0, 0, 0, 0, 0
        wrt, of = estimate.checked_targets(study, ["mu1"] if name == "jackson" else None, None)
        for seed in range(runs):  # the proofs are made once
            design = estimate.design(study.reseeded(seed), method, wrt, of, options)
            result = sample(design, options)
            with counted_events() as counts:
                lowered += crosscheck.cross_checked(result, design, options).warnings != result.warnings
            checked, doubted = checked + (len(counts) > 0), doubted + (len(counts) > 1)
            own, spent = own + result.events, spent + sum(counts)
        label = f"{name} {values or ''} by {method}"
        print(f"  {label:<36}{checked:>8}{doubted:>8}{lowered:>8}{spent / own:>8.1%}", flush=True)


def cpu_share(name: str, size: int) -> float:
    """The check's CPU time over that of the rest of a default run."""
    model, spent = gsmp.load(MODELS / f"{name}.toml"), []
    run = replace(model.run, **{"cycles" if isinstance(model.run, Regenerative) else "replications": size})

    def timed(*arguments: Any) -> gsmp.Result:
        began = time.process_time()
        result = crosscheck.cross_checked(*arguments)
        spent.append(time.process_time() - began)
        return result

    with patch.object(estimate, "cross_checked", timed):
        began = time.process_time()
        gsmp.estimate(model, run, seed=1)
    return sum(spent) / (time.process_time() - began - sum(spent))


def cold_and_warm(name: str, size: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["GSMP_CACHE"] = folder
        return cpu_share(name, size), cpu_share(name, size)


def main(runs: int = RUNS) -> None:
    false_alarms(runs)
    print(f"  {'CPU time, over the rest of the run':<36}{'cold':>8}{'warm':>8}")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh:
        for name in ("first_ten", "mm1", "replacement", "inventory"):
            for size in (2000, 500_000):
                cold, warm = fresh.apply(cold_and_warm, (name, size))
                print(f"  {f'{name}, {size:,} units':<36}{cold:>8.1%}{warm:>8.1%}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
