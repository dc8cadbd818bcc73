"""SimPy programs whose answers are known."""

import simpy

import gsmp
from gsmp import Exponential


def arrivals(env, gap, job):
    while True:
        yield env.timeout(env.draw(Exponential(mean=gap)))
        env.process(job())


def queue(env, p):
    server = simpy.Resource(env)
    env.level("server", server)

    def job():
        came = env.now
        with server.request() as turn:
            yield turn
            yield env.timeout(env.draw(Exponential(mean=p.service)))
        env.record("stay", env.now - came)
        if not server.queue:
            env.record("empty")

    env.process(arrivals(env, 1 / p.rate, job))


def queue_model(**measures):
    measures = measures or {"stay": "mean(stay)", "number": "time_average(server.queue + server.busy)"}
    return gsmp.from_simpy(queue, {"service": 0.5, "rate": 1.0}, measures)


def ticks(body, parameters=None, measure="total(x)", **more):
    """A model that records what `body(env, p)` gives, at each of the times 0, 1, 2 and so on."""

    def program(env, p):
        while True:
            env.record("x", body(env, p))
            yield env.timeout(1)

    return gsmp.from_simpy(program, parameters or {"a": 0.5}, {"x": measure}, **more)
