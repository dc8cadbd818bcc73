"""The queueing systems in SimPy, with a process for each job and a Resource for each station."""

import random

import simpy
import systems as s


def _queue(env, rng):
    server = simpy.Resource(env)

    def job():
        with server.request() as turn:
            yield turn
            yield env.timeout(rng.expovariate(1 / s.QUEUE_MEAN))

    return job


def _ring(env, rng):
    stations = [simpy.Resource(env, s.SERVERS) for _ in range(s.STATIONS)]

    def job():
        k, u = 0, 0.0
        while u < s.ONWARD + s.BACK:
            with stations[k].request() as turn:
                yield turn
                yield env.timeout(rng.expovariate(1 / s.STATION_MEAN))
            u = rng.random()
            k = (k + (1 if u < s.ONWARD else -2)) % s.STATIONS

    return job


def _line(env, rng):
    machines = [simpy.Resource(env) for _ in range(s.LINE)]
    places = [simpy.Resource(env, s.BUFFER + 1 if k else 10**9) for k in range(s.LINE)]

    def job():
        yield (place := places[0].request())
        for k, machine in enumerate(machines):
            with machine.request() as turn:
                yield turn
                yield env.timeout(rng.gammavariate(s.PHASES, s.LINE_MEAN / s.PHASES))
                held = place
                if k + 1 < s.LINE:
                    yield (place := places[k + 1].request())
                places[k].release(held)

    return job


def _replication(system, horizon, seed):
    env, rng, stays = simpy.Environment(), random.Random(seed), []
    job = {"queue": _queue, "ring": _ring, "line": _line}[system](env, rng)

    def timed():
        came = env.now
        yield from job()
        stays.append(env.now - came)

    def source():
        while True:
            yield env.timeout(rng.expovariate(1.0))
            env.process(timed())

    env.process(source())
    env.run(until=horizon)
    return sum(stays) / horizon


def numbers(system, replications, horizon):
    return [_replication(system, horizon, seed) for seed in range(replications)]
