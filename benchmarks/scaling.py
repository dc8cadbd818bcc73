"""How cost grows with parameters, size, length and cores; and how long a start takes."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import systems
from timing import fastest, report

import gsmp

HERE = Path(__file__).parent


def seconds(model: gsmp.Model, run: object, method: object, **options: object) -> tuple[float, int]:
    """The time of a run, less that of the same with a thousandth of its length, and the events between."""
    job = partial(gsmp.estimate, model, method=method, seed=1, engine="compiled", **options)
    short = (
        gsmp.Terminating(run.replications, horizon=run.horizon / 1000)
        if getattr(run, "horizon", None)
        else None
    )
    whole, result = fastest(partial(job, run))
    fixed, start = fastest(partial(job, short)) if short else (0.0, None)
    return whole - fixed, result.events - (start.events if start else 0)


def child(code: str, cache: str | None = None) -> list[float]:
    """The numbers that `code` prints in a new process, then that process's peak memory in MB."""
    lines = f"import resource, time, gsmp, systems\n{code}\nprint(resource.getrusage(0).ru_maxrss / 1024)"
    env = os.environ | ({"GSMP_CACHE": cache} if cache else {})
    return list(map(float, subprocess.check_output([sys.executable, "-c", lines], cwd=HERE, env=env).split()))


def compile_seconds(model: str, compiler: str = "") -> float:
    code = f"""
import os
from gsmp.engine import native
from gsmp.estimators.method import Study
os.environ["GSMP_COMPILER"] = {compiler!r}
model = {model}
study = Study(model, gsmp.Terminating(2, horizon=1), 1)
entry = gsmp.IPA()._plans(study, list(model.parameters), list(model.measures))[0].passes[0].program.entry
began = time.process_time()
native.address(entry)
print(time.process_time() - began)"""
    with tempfile.TemporaryDirectory() as cache:
        return child(code, cache)[0]


def gradients() -> None:
    cycles = gsmp.Regenerative("n == 0", cycles=2_000_000)
    plain, scored = (seconds(systems.queue(), cycles, method, wrt="theta")[0] for method in ("none", "lr"))
    report("likelihood ratio against a plain run: M/M/1, 1 parameter", scored / plain, at_most=1.5)
    per_event = {}
    for count, replications in ((10, 2000), (1000, 32)):
        model, run = (
            systems.ring(count, arrivals_everywhere=True),
            gsmp.Terminating(replications, horizon=200),
        )
        plain, events = seconds(model, run, "none")
        per_event[count] = plain / events
    report(
        "likelihood ratio against a plain run: 1,000 stations and parameters",
        seconds(model, run, "lr")[0] / plain,
        at_most=1.5,
    )
    report(
        "IPA against a plain run: 1,000 stations and parameters",
        seconds(model, run, "ipa")[0] / plain,
        at_most=2,
    )
    report("time per event, 1,000 stations against 10", per_event[1000] / per_event[10], at_most=4)
    for count in (10, 10_000):
        model, run = systems.project(count), gsmp.Terminating(200_000_000 // count)
        plain = seconds(model, run, "none")[0]
        per_event[count] = plain / count / run.replications
    report(
        "IPA against a plain run: 10,000 activities and parameters",
        seconds(model, run, "ipa")[0] / plain,
        at_most=2,
    )
    report("time per activity, 10,000 against 10", per_event[10_000] / per_event[10], at_most=4)


def sizes() -> None:
    for what, small, large, run in (
        ("1,000 stations", "systems.ring(10, True)", "systems.ring(1000, True)", "32, horizon=200"),
        ("10,000 activities", "systems.project(10)", "systems.project(10_000)", "2000"),
    ):
        report(f"compile time, {what} against 10", compile_seconds(large) / compile_seconds(small), at_most=3)
        (peak,) = child(
            f"gsmp.estimate({large}, gsmp.Terminating({run}), method='ipa', seed=1, engine='compiled')"
        )
        report(f"peak memory in GB, {what} with IPA", peak / 1024, at_most=1)
    ring = "systems.ring()"
    report(
        "compile time, numba against the direct translation",
        compile_seconds(ring, "numba") / compile_seconds(ring),
    )


def lengths() -> None:
    for what, run in (
        ("cycles", "Regenerative('n == 0', cycles={} // 10)"),
        ("one path", "SteadyState({} / 2, warmup=0)"),
    ):
        job = f"gsmp.estimate(systems.queue(), gsmp.{run}, method='ipa', seed=1, engine='compiled')"
        timed = f"{job.format(1000)}\nbegan = time.process_time()\nfound = {job}\n"
        timed += "number = found['number']\n"
        timed += "print((time.process_time() - began) / found.events, abs(number.value - 4) / number.stderr)"
        short, long = (child(timed.format(events)) for events in (10**7, 10**9))
        report(f"time per event at 10^9 events against 10^7: {what}", long[0] / short[0], at_most=1.2)
        report(f"peak memory at 10^9 events against 10^7: {what}", long[2] / short[2], at_most=1.1)
        report(f"standard errors from the exact answer at 10^9 events: {what}", long[1], at_most=4)


def cores() -> None:
    job = partial(
        gsmp.estimate,
        systems.queue(),
        gsmp.Regenerative("n == 0", cycles=10**7),
        method="ipa",
        seed=1,
        engine="compiled",
    )
    (one, first), (two, second) = (fastest(partial(job, workers=n), time.perf_counter) for n in (1, 2))
    if first != second:
        raise SystemExit("the result depends on the number of workers")
    report("speed with two workers against one", one / two, at_least=1.7)


def start() -> None:
    def wall(command: list[object], rounds: int, **env: str) -> float:
        job = partial(subprocess.run, command, check=True, capture_output=True, env=os.environ | env)
        return fastest(job, time.perf_counter, rounds)[0]

    example = [
        Path(sys.executable).with_name("gsmp"),
        "run",
        HERE.parent / "examples" / "mm1.toml",
        "--seed",
        "1",
    ]
    imports = wall([sys.executable, "-c", "import numba, scipy.stats"], 3)
    with tempfile.TemporaryDirectory() as cache:
        report(
            "the first example against importing numba and scipy.stats: cold",
            wall(example, 1, GSMP_CACHE=cache) / imports,
            at_most=8,
        )
        report("the same with a warm cache", wall(example, 3, GSMP_CACHE=cache) / imports, at_most=2)


def main() -> None:
    for part in (gradients, sizes, lengths, cores, start):
        part()
