"""gsmp with the full IPA gradient beside other simulators with none, on one core."""

from __future__ import annotations

import math
from functools import partial

import by_hand
import numpy as np
import systems
import with_cimba
import with_ciw
import with_simpy
from timing import in_turn, report

import gsmp

REPLICATIONS = 16
# The horizon of each replication on M/M/1, and the least ratio wanted on it and on the other systems.
PEERS = {
    "Cimba": (with_cimba, 1e5, 5, 3),
    "SimPy": (with_simpy, 4e3, 150, None),
    "Ciw": (with_ciw, 3e3, None, None),
    "a numba loop with IPA": (by_hand, 3e5, None, None),
}


def agree(name: str, ours: gsmp.Estimate, theirs: list[float]) -> None:
    error = math.hypot(ours.stderr, np.std(theirs, ddof=1) / math.sqrt(len(theirs)))
    if abs(ours.value - np.mean(theirs)) > 4.5 * error + 0.01 * ours.value:  # 1% for short runs' empty start
        raise SystemExit(f"{name} gives {np.mean(theirs):.4g} ± {error:.2g}, and gsmp {ours.value:.4g}")


def ours(model: gsmp.Model, run: object, method: str = "ipa") -> partial[gsmp.Result]:
    return partial(gsmp.estimate, model, run, method=method, seed=1, engine="compiled")


def queues() -> None:
    for system, events in (("queue", 2), ("ring", 11), ("line", 6)):
        model, horizon = getattr(systems, system)(), 2e7 / events
        peers = {name: row for name, row in PEERS.items() if row[0] is not by_hand or system == "queue"}
        jobs = [
            partial(peer.numbers, system, REPLICATIONS, 2 * length / events)
            for peer, length, *_ in peers.values()
        ]
        (seconds, result), *others = in_turn(ours(model, gsmp.SteadyState(horizon, warmup=0)), *jobs)
        print(f" {system}: {result.events / seconds / 1e6:.1f} million events a second")
        for (name, (_, length, on_queue, elsewhere)), (theirs, numbers) in zip(
            peers.items(), others, strict=True
        ):
            agree(name, result["number"], numbers)
            ratio = theirs / (REPLICATIONS * 2 * length / events) / (seconds / horizon)
            report(f"speed against {name}", ratio, at_least=on_queue if system == "queue" else elsewhere)


def project() -> None:
    run, model = gsmp.Terminating(2**18), systems.project(120)
    (seconds, result), (plain, _), (theirs, durations) = in_turn(
        ours(model, run),
        ours(model, run, "none"),
        partial(by_hand.durations, systems.plan(120), run.replications),
    )
    agree("numpy", result["duration"], durations)
    print(f" project: {120 * run.replications / seconds / 1e6:.1f} million activities a second")
    report("speed against numpy", theirs / seconds, at_least=1)
    report("the same with no gradient", theirs / plain)


def on_simpy() -> None:
    horizon = 1e5

    def attached() -> gsmp.Result:
        simulation = gsmp.Simulation(systems.queue(), seed=1)
        ipa = simulation.attach(gsmp.IPA())
        simulation.env.run(until=horizon)
        return ipa.result()

    (seconds, result), (theirs, numbers) = in_turn(
        attached, partial(with_simpy.numbers, "queue", REPLICATIONS, horizon / REPLICATIONS)
    )
    agree("SimPy", result["number"], numbers)
    print(" queue, as a Simulation with IPA attached")
    report("speed against SimPy", theirs / seconds, at_least=1)


def main() -> None:
    queues()
    project()
    on_simpy()
