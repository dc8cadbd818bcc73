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
from timing import fastest, report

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


def queues() -> None:
    for system, events in (("queue", 2), ("ring", 11), ("line", 6)):
        model, horizon = getattr(systems, system)(), 2e7 / events
        run = gsmp.SteadyState(horizon, warmup=0)
        seconds, result = fastest(partial(gsmp.estimate, model, run, method="ipa", seed=1, engine="compiled"))
        print(f" {system}: {result.events / seconds / 1e6:.1f} million events a second")
        for name, (peer, length, on_queue, elsewhere) in PEERS.items():
            if peer is not by_hand or system == "queue":
                length *= 2 / events
                theirs, numbers = fastest(partial(peer.numbers, system, REPLICATIONS, length), rounds=2)
                agree(name, result["number"], numbers)
                ratio = theirs / (REPLICATIONS * length) / (seconds / horizon)
                report(f"speed against {name}", ratio, at_least=on_queue if system == "queue" else elsewhere)


def project() -> None:
    replications = 2**18
    run, model, graph = gsmp.Terminating(replications), systems.project(120), systems.plan(120)
    seconds, result = fastest(partial(gsmp.estimate, model, run, method="ipa", seed=1, engine="compiled"))
    theirs, durations = fastest(partial(by_hand.durations, graph, replications))
    agree("numpy", result["duration"], durations)
    print(f" project: {120 * replications / seconds / 1e6:.1f} million activities a second")
    report("speed against numpy", theirs / seconds, at_least=1)


def on_simpy() -> None:
    horizon = 2e5

    def attached() -> gsmp.Result:
        simulation = gsmp.Simulation(systems.queue(), seed=1)
        ipa = simulation.attach(gsmp.IPA())
        simulation.env.run(until=horizon)
        return ipa.result()

    seconds, result = fastest(attached, rounds=2)
    theirs, numbers = fastest(
        partial(with_simpy.numbers, "queue", REPLICATIONS, horizon / REPLICATIONS), rounds=2
    )
    agree("SimPy", result["number"], numbers)
    print(" queue, as a Simulation with IPA attached")
    report("speed against SimPy", theirs / seconds, at_least=1)


def main() -> None:
    queues()
    project()
    on_simpy()
