"""What a user's SimPy program costs under gsmp, and what a second worker and compiling gain.

`python benchmarks/programs.py [SHARE]` runs that share of the full size.
"""

import random
import sys
import time

import simpy
from timing import in_turn, report

import gsmp

HORIZON = 1000.0


def plain_queue(env, rng, stays):
    server = simpy.Resource(env)

    def job():
        came = env.now
        with server.request() as turn:
            yield turn
            yield env.timeout(rng.expovariate(1 / 0.8))
        stays.append(env.now - came)

    while True:
        yield env.timeout(rng.expovariate(1 / 1.0))
        env.process(job())


def queue(env, p):
    server = simpy.Resource(env)

    def job():
        came = env.now
        with server.request() as turn:
            yield turn
            yield env.timeout(env.draw(gsmp.Exponential(mean=p.service)))
        env.record("stay", env.now - came)

    while True:
        yield env.timeout(env.draw(gsmp.Exponential(mean=p.gap)))
        env.process(job())


def plain_clinic(env, rng, stays):
    desk, nurses = simpy.Resource(env, 2), simpy.PriorityResource(env, 3)

    def patient():
        came = env.now
        with desk.request() as turn:
            if turn not in (yield turn | env.timeout(5.0)):
                return
            yield env.timeout(rng.lognormvariate(0.2, 0.5))
        with nurses.request(priority=0 if rng.random() < 0.2 else 1) as turn:
            yield turn
            yield env.timeout(rng.weibullvariate(2.5, 1.5))
        stays.append(env.now - came)

    while True:
        yield env.timeout(rng.expovariate(1 / 1.0))
        env.process(patient())


def clinic(env, p):
    desk, nurses = simpy.Resource(env, 2), simpy.PriorityResource(env, 3)

    def patient():
        came = env.now
        with desk.request() as turn:
            if turn not in (yield turn | env.timeout(5.0)):
                return
            yield env.timeout(env.draw(gsmp.Lognormal(mu=p.mu, sigma=0.5)))
        with nurses.request(priority=0 if env.chance(p.urgent) else 1) as turn:
            yield turn
            yield env.timeout(env.draw(gsmp.Weibull(1.5, p.scale)))
        env.record("stay", env.now - came)

    while True:
        yield env.timeout(env.draw(gsmp.Exponential(mean=p.gap)))
        env.process(patient())


PROGRAMS = {
    "M/M/1": (plain_queue, queue, {"gap": 1.0, "service": 0.8}),
    "clinic": (plain_clinic, clinic, {"gap": 1.0, "mu": 0.2, "urgent": 0.2, "scale": 2.5}),
}


def plain_means(program, replications):
    means = []
    for seed in range(replications):
        env, stays = simpy.Environment(), []
        env.process(program(env, random.Random(seed), stays))
        env.run(until=HORIZON)
        means.append(sum(stays) / len(stays))
    return sum(means) / replications


def measure(name, replications):
    plain, program, parameters = PROGRAMS[name]
    model = gsmp.from_simpy(program, parameters, {"stay": "mean(stay)"})
    run = gsmp.Terminating(replications, horizon=HORIZON)

    def estimate(workers=1):
        return gsmp.estimate(model, run, method="lr", seed=1, workers=workers)["stay"]

    (alone, mean), (observed, found) = in_turn(lambda: plain_means(plain, replications), estimate, rounds=3)
    assert abs(found.value - mean) < 6 * found.stderr, "the two programs differ"
    report(f"{name}: time with the likelihood ratio, over plain SimPy's", observed / alone, at_most=1.3)
    (one, first), (two, second) = in_turn(estimate, lambda: estimate(2), clock=time.perf_counter, rounds=3)
    assert first == second
    report(f"{name}: speed of two workers, over one's", one / two, at_least=1.7)


COMPILED = """
parameters = { gap = 1.0, service = 0.8 }
resources = { server = 1 }
processes.job = { arrivals = "exponential(mean=gap)", do = "use(server, exponential(mean=service))" }
measures = { stay = "mean(job.sojourn)" }
"""


def compiling(replications):
    _, program, parameters = PROGRAMS["M/M/1"]
    hosted, declared = gsmp.from_simpy(program, parameters, {"stay": "mean(stay)"}), gsmp.loads(COMPILED)

    def estimate(model, times, engine):
        run = gsmp.Terminating(times * replications, horizon=HORIZON)
        return lambda: gsmp.estimate(model, run, method="lr", seed=1, engine=engine)

    (slow, _), (fast, _) = in_turn(estimate(hosted, 1, "simpy"), estimate(declared, 50, "compiled"), rounds=2)
    report("M/M/1: speed as a compiled process, over the program's", 50 * slow / fast)


def main(share=1.0):
    replications = max(2, round(256 * share))
    for name in PROGRAMS:
        measure(name, replications)
    compiling(replications)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
