"""The process models in SimPy. Each gives the life of a job, which returns whether it counts."""

import random

import simpy


def _helpline(env, rng):
    agent, nurse = simpy.PriorityResource(env, 3), simpy.Resource(env, 2)

    def caller():
        urgent = rng.random() < 0.3
        with agent.request(priority=0 if urgent else 1) as turn:
            yield turn
            yield env.timeout(rng.expovariate(1 / 2.4))
        if urgent:
            with nurse.request() as turn:
                yield turn
                yield env.timeout(rng.uniform(2, 6))
        return urgent

    return caller


def _cell(env, rng):
    machine, operator = simpy.Resource(env, 4), simpy.Resource(env)

    def part():
        with machine.request() as place:
            yield place
            with operator.request() as turn:
                yield turn
                yield env.timeout(rng.expovariate(1 / 0.5))
            yield env.timeout(rng.uniform(1, 3))
        return True

    return part


def _assembly(env, rng):
    saw, lathe, oven = (simpy.Resource(env) for _ in range(3))
    gathered, baked = 0, env.event()

    def use(resource, time):
        with resource.request() as turn:
            yield turn
            yield env.timeout(time)

    def order():
        nonlocal gathered, baked
        frame = env.process(use(saw, rng.expovariate(1 / 0.7)))
        yield from use(lathe, rng.uniform(0.2, 1.2))
        yield frame
        gathered += 1
        if gathered < 4:
            yield baked
        else:
            full, gathered, baked = baked, 0, env.event()
            yield from use(oven, rng.uniform(2, 4))
            full.succeed()
        return True

    return order


def _number(system, seed, horizon):
    env, rng = simpy.Environment(), random.Random(seed)
    life, total = system(env, rng), 0.0

    def job():
        nonlocal total
        came = env.now
        if (yield from life()):
            total += env.now - came

    def source():
        while True:
            yield env.timeout(rng.expovariate(1))
            env.process(job())

    env.process(source())
    env.run(until=horizon)
    return total / horizon


def numbers(name, replications, horizon):
    """The mean number of jobs in each replication, by Little's law."""
    system = {"helpline": _helpline, "cell": _cell, "assembly": _assembly}[name]
    return [_number(system, seed, horizon) for seed in range(replications)]
