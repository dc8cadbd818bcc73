"""How cost grows with parameters, size, length and cores; and how long a start takes."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import systems
from timing import in_turn, report

import gsmp

HERE = Path(__file__).parent


class Glynn(gsmp.Estimator):
    """As in docs/own-estimator.md."""

    score: gsmp.Tangent

    def on_sample(self, sample: gsmp.Sample) -> None:
        self.score += sample.score()

    def on_branch(self, probability: gsmp.Dual) -> None:
        self.score += probability.tangent / probability.value

    def weight(self) -> gsmp.Tangent:
        return self.score


def per_event(*cases: tuple[gsmp.Model, object, str | gsmp.Estimator], **options: object) -> list[float]:
    """The time that each event adds, for each model, run and method: a run against one a tenth as long."""
    jobs = []
    for model, run, method in cases:
        size = "cycles" if isinstance(run, gsmp.Regenerative) else "replications"
        for each in (run, replace(run, **{size: getattr(run, size) // 10})):
            jobs.append(
                partial(gsmp.estimate, model, each, method=method, seed=1, engine="compiled", **options)
            )
    found = in_turn(*jobs)
    pairs = zip(found[::2], found[1::2], strict=True)
    return [(long - short) / (whole.events - part.events) for (long, whole), (short, part) in pairs]


def child(code: str, cache: str | None = None) -> list[float]:
    """The numbers that `code` prints in a new process, then that process's peak memory in MB."""
    # Not getrusage, whose peak a new process inherits from this one.
    peak = "int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 1024"
    lines = f"import time, gsmp, systems\n{code}\nprint({peak})"
    env = os.environ | ({"GSMP_CACHE": cache} if cache else {})
    return list(map(float, subprocess.check_output([sys.executable, "-c", lines], cwd=HERE, env=env).split()))


def compile_seconds(model: str, compiler: str = "") -> float:
    code = f"""
import os
from gsmp.engine.native import loader
from gsmp.estimators.execution.study import Study
os.environ["GSMP_COMPILER"] = {compiler!r}
model = {model}
study = Study(model, gsmp.Terminating(2, horizon=1), 1)
(task,) = gsmp.IPA().plans(study, list(model.parameters), list(model.measures))[0].passes
began = time.process_time()
loader.compiled(task.program.machine)
print(time.process_time() - began)"""
    with tempfile.TemporaryDirectory() as cache:
        return child(code, cache)[0]


def gradients() -> None:
    cycles = gsmp.Regenerative("n == 0", cycles=2_000_000)
    plain, scored, own = per_event(
        *((systems.queue(), cycles, method) for method in ("none", "lr", Glynn())), wrt="theta"
    )
    report("likelihood ratio against a plain run: M/M/1, 1 parameter", scored / plain, at_most=1.5)
    report("the manual's estimator against the built-in likelihood ratio", own / scored, at_most=1.3)

    large = systems.ring(1000, arrivals_everywhere=True), gsmp.Terminating(100, horizon=200)
    small, plain, scored, pathwise = per_event(
        (systems.ring(10, arrivals_everywhere=True), gsmp.Terminating(10_000, horizon=200), "none"),
        *((*large, name) for name in ("none", "lr", "ipa")),
    )
    report("likelihood ratio against a plain run: 1,000 stations and parameters", scored / plain, at_most=1.5)
    report("IPA against a plain run: 1,000 stations and parameters", pathwise / plain, at_most=2)
    report("time per event, 1,000 stations against 10", plain / small, at_most=4)

    large = systems.project(10_000), gsmp.Terminating(20_000)
    small, plain, pathwise = per_event(
        (systems.project(10), gsmp.Terminating(4_000_000), "none"), (*large, "none"), (*large, "ipa")
    )
    report("IPA against a plain run: 10,000 activities and parameters", pathwise / plain, at_most=2)
    report("time per activity, 10,000 against 10", plain / 1000 / small, at_most=4)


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
    (one, first), (two, second) = in_turn(*(partial(job, workers=n) for n in (1, 2)), clock=time.perf_counter)
    if first != second:
        raise SystemExit("the result depends on the number of workers")
    report("speed with two workers against one", one / two, at_least=1.7)


def start() -> None:
    def process(*command: object, **env: str) -> None:
        subprocess.run(command, check=True, capture_output=True, env=os.environ | env)

    def example(cache: str) -> None:
        command, model = Path(sys.executable).with_name("gsmp"), HERE.parent / "examples" / "mm1.toml"
        process(command, "run", model, "--seed", "1", GSMP_CACHE=cache)

    with tempfile.TemporaryDirectory() as cache:
        (imports, _), (cold, _), (warm, _) = in_turn(
            partial(process, sys.executable, "-c", "import numba, scipy.stats"),
            lambda: example(tempfile.mkdtemp(dir=cache)),
            partial(example, cache),
            clock=time.perf_counter,
        )
    report("the first example against importing numba and scipy.stats: cold", cold / imports, at_most=8)
    report("the same with a warm cache", warm / imports, at_most=2)


def main() -> None:
    for part in (gradients, sizes, lengths, cores, start):
        part()
