"""Nelson's (2013) treatment centre, as stations and as a lean SimPy program. Times are in minutes."""

from __future__ import annotations

import math
import random
import statistics
import sys
from functools import partial

import simpy
from timing import in_turn, report

import gsmp

HOURLY = [
    *(2.36667, 2.8, 8.83333, 10.43333, 14.8, 26.26667, 31.4, 18.06667, 16.46667),
    *(12.03333, 11.6, 28.86667, 18.03333, 11.5, 5.3, 4.06667, 2.2, 2.1),
]
HORIZON, TRAUMA, TREATED = 1140, 0.12, 0.6
STATIONS = {
    "desk": {
        "arrivals": "poisson_process(rate=hourly / 60)",
        "service": "exponential(mean=3)",
        "routing": {"stabilise": TRAUMA, "register": 1 - TRAUMA},
    },
    "register": {"service": "lognormal(mean=5, sd=sqrt(2))", "routing": {"examine": 1}},
    "examine": {"servers": 3, "service": "max(normal(16, sqrt(3)), 0.5)", "routing": {"treat": TREATED}},
    "treat": {"service": "lognormal(mean=13.3, sd=sqrt(2))"},
    "stabilise": {"servers": 2, "service": "exponential(mean=90)", "routing": {"mend": 1}},
    "mend": {"service": "lognormal(mean=30, sd=2)"},
}
MEASURES = [*(f"{name}.wait" for name in STATIONS), "sojourn"]


def as_stations() -> gsmp.Model:
    model = gsmp.queueing_network(STATIONS, schedules={"hourly": {"every": 60, "values": HOURLY}})
    model.measures = {name: model.measures[name] for name in MEASURES}
    return model


def one_day(seed: int) -> list[float]:
    """The measures of one replication in SimPy, with a process for each patient."""
    env, rng = simpy.Environment(), random.Random(seed)
    rooms = {name: simpy.Resource(env, keys.get("servers", 1)) for name, keys in STATIONS.items()}
    waits: dict[str, list[float]] = {name: [] for name in STATIONS}
    sojourns = []

    def lognormal(mean, variance):
        spread = math.log(1 + variance / mean**2)
        return partial(rng.lognormvariate, math.log(mean) - spread / 2, math.sqrt(spread))

    registration, treatment, mending = lognormal(5, 2), lognormal(13.3, 2), lognormal(30, 4)

    def visit(name, duration):
        came = env.now
        with rooms[name].request() as turn:
            yield turn
            waits[name].append(env.now - came)
            yield env.timeout(duration)

    def patient():
        came = env.now
        yield from visit("desk", rng.expovariate(1 / 3))
        if rng.random() < TRAUMA:
            yield from visit("stabilise", rng.expovariate(1 / 90))
            yield from visit("mend", mending())
        else:
            yield from visit("register", registration())
            yield from visit("examine", max(rng.gauss(16, math.sqrt(3)), 0.5))
            if rng.random() < TREATED:
                yield from visit("treat", treatment())
        sojourns.append(env.now - came)

    def door():
        """By thinning, with no SimPy event for a rejected arrival."""
        time, peak = 0.0, max(HOURLY)
        while True:
            time += rng.expovariate(peak / 60)
            if rng.random() * peak < HOURLY[int(time / 60) % len(HOURLY)]:
                yield env.timeout(time - env.now)
                env.process(patient())

    env.process(door())
    env.run(until=HORIZON)
    return [statistics.fmean(times) for times in (*waits.values(), sojourns)]


def main(days: int = 400) -> None:
    run = gsmp.Terminating(100 * days, horizon=HORIZON)
    (seconds, result), (theirs, rows) = in_turn(
        partial(gsmp.estimate, as_stations(), run, method="none", seed=1, engine="compiled"),
        lambda: [one_day(seed) for seed in range(days)],
    )
    for name, column in zip(MEASURES, zip(*rows, strict=True), strict=True):
        ours, mean = result[name], statistics.fmean(column)
        error = math.hypot(ours.stderr, statistics.stdev(column) / math.sqrt(days))
        if not abs(ours.value - mean) <= 4.5 * error:
            raise SystemExit(f"{name}: SimPy gives {mean:.4g} ± {error:.2g}, and gsmp {ours.value:.4g}")
    print(f" treatment centre: {run.replications / seconds:,.0f} days a second")
    report("speed against SimPy", theirs / days / (seconds / run.replications), at_least=100)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
