"""Events needed to come within 1% of the least cost, by the default search and by a tuned SPSA.

The problem: share a budget of service rates over 20 stations of a Jackson network, so that the mean number
of jobs is least. The exact cost is known, and so is the optimum (Kleinrock's square-root rule). Both
searches start from equal utilisations. A search has arrived at the first iterate from which all later ones
are within 1%; every event up to then counts, pilots too. Event counts do not depend on the machine.

The default's figure is its median over five seeds. SPSA's is the best of a grid of settings, each on a
seed of its own, so luck favours SPSA.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable
from typing import Any

import numpy as np

import gsmp

STATIONS, UTILISATION, WITHIN = 20, 0.7, 0.01
NAMES = [f"mu{k}" for k in range(STATIONS)]
ARRIVALS = np.geomspace(4.0, 0.1, STATIONS)
# A job goes on to the next station with probability 0.5, and back by three with probability 0.1.
ROUTING = 0.5 * np.eye(STATIONS, k=1) + 0.1 * np.eye(STATIONS, k=-3)
FLOWS = np.linalg.solve(np.eye(STATIONS) - ROUTING.T, ARRIVALS)
BUDGET = FLOWS.sum() / UTILISATION
BEST = FLOWS + (BUDGET - FLOWS.sum()) * np.sqrt(FLOWS) / np.sqrt(FLOWS).sum()

# SPSA gets bounds that keep it stable and scale each rate as the answer does. The default gets none.
OPEN = dict.fromkeys(NAMES, (0.0, math.inf))
SNUG = {
    name: (flow + 0.1 * flow**0.5, flow + 1.6 * flow**0.5) for name, flow in zip(NAMES, FLOWS, strict=True)
}
GRID = ((0.002, 4_000), (0.002, 12_000), (0.004, 4_000), (0.008, 4_000), (0.006, 1_500))  # gain, first sample
DIFFERENCE, STEPS = 0.06, 240
SEEDS, DEFAULT_BUDGET = (1, 2, 3, 4, 5), 3e6


def cost(rates: Iterable[float]) -> float:
    spare = np.array(list(rates)) - FLOWS
    return float(np.sum(FLOWS / spare)) if spare.min() > 0 else math.inf


def search(seed: int, **settings: Any) -> gsmp.Optimum:
    stations = {
        f"s{k}": {"arrivals": f"exponential(rate={rate})", "service": f"exponential(rate={NAMES[k]})"}
        for k, rate in enumerate(ARRIVALS)
    }
    start = dict(zip(NAMES, FLOWS / UTILISATION, strict=True))
    return gsmp.optimize(
        gsmp.queueing_network(stations, ROUTING.tolist(), parameters=start),
        gsmp.SteadyState(1_000),
        minimize="number",
        constraints=f"{' + '.join(NAMES)} == {BUDGET}",
        seed=seed,
        engine="compiled",
        **settings,
    )


def events_to_arrive(found: gsmp.Optimum) -> float:
    arrived = math.inf
    for step in reversed(found.history):
        if cost(step.parameters.values()) > (1 + WITHIN) * cost(BEST):
            break
        arrived = step.events
    return arrived


def main() -> None:
    print(f"least cost {cost(BEST):.2f}; at the start {cost(FLOWS / UTILISATION):.2f}")
    default = [events_to_arrive(search(seed, bounds=OPEN, budget=DEFAULT_BUDGET)) for seed in SEEDS]
    print("default:", ", ".join(f"{events:,.0f}" for events in default), "events", flush=True)
    tuned, spent = [], []
    for seed, (gain, events) in enumerate(GRID, 1):
        algorithm = gsmp.SPSA(gain=gain, events=events, difference=DIFFERENCE, steps=STEPS)
        found = search(seed, bounds=SNUG, algorithm=algorithm)
        tuned.append(events_to_arrive(found))
        spent.append(found.history[-1].events)
        print(
            f"SPSA, gain {gain}, first sample {events:,}: {tuned[-1]:,.0f} events; "
            f"{cost(found.parameters.values()) / cost(BEST) - 1:.1%} above the least after {spent[-1]:,}",
            flush=True,
        )
    # A search that has not arrived needs more events than it spent.
    fewest = min(map(min, tuned, spent))
    bound = "" if fewest in tuned else "at most "
    print(f"default / tuned SPSA: {bound}{statistics.median(default) / fewest:.3f} (target: at most 0.1)")
