"""Small models with exact answers, for the tests of what-if curves, second derivatives and replay."""

import numpy as np
from support.exact import stationary

import gsmp


def queue(arrivals="exponential(rate=lam)", service="exponential(mean=theta)", run=None, **values):
    model = gsmp.loads(f"""
        [parameters]
        lam = 1.0
        theta = 0.5
        [state]
        n = 0
        [events.arrive]
        clock = "{arrivals}"
        do = "n += 1"
        [events.depart]
        when = "n > 0"
        clock = "{service}"
        do = "n -= 1"
        [measures]
        number = "time_average(n)"
        sojourn = "integral(n) / count(depart)"
        cost = "integral(n) / count(depart) + 0.25 / theta"
    """).with_values(values)
    model.run = run or cycles(20_000)
    return model


def cycles(count):
    return gsmp.Regenerative("n == 1", on="arrive", cycles=count)


def first_ten(replications):
    """`exact.first_ten_mean` gives its mean."""
    m = gsmp.Model()
    theta, n, arrived = m.parameter("theta", 0.5), m.state("n"), m.state("arrived")
    m.event("arrive", gsmp.Exponential(mean=1), when=arrived < 10, do=[n.add(1), arrived.add(1)])
    depart = m.event("depart", gsmp.Exponential(mean=theta), when=n > 0, do=n.add(-1))
    m.measure("sojourn", gsmp.integral(n) / gsmp.count(depart))
    m.run = gsmp.Terminating(replications)
    return m


def one_shot(effect, measure="total(x)", replications=20_000, **parameters):
    """One event after a fixed delay."""
    declared = "\n".join(f"{name} = {value}" for name, value in parameters.items())
    return gsmp.loads(f"""
        [parameters]
        {declared}
        [state]
        done = 0
        [events.go]
        when = "done == 0"
        clock = "deterministic(1)"
        do = "done = 1; {effect}"
        [measures]
        y = "{measure}"
        [run]
        replications = {replications}
    """)


def thinned(replications=10_000):
    """Poisson ticks up to time 2, each kept with probability p: the mean is 2 p / gap."""
    return gsmp.loads(f"""
        [parameters]
        gap = 1.0
        p = 0.5
        [state]
        one = 1
        kept = 0
        [events.tick]
        clock = "exponential(rate=one / gap)"
        branches = [{{ p = "p", do = "kept += 1" }}, {{}}]
        [measures]
        kept = "final(kept)"
        squared = "(p * final(kept)) ** 2"
        [run]
        horizon = 2.0
        replications = {replications}
    """)


def discouraged():
    """Arrivals slow down with the length at which their clock was set. At c = 0 it is M/M/1/4."""
    return gsmp.loads("""
        parameters = { c = 0.0 }
        state = { n = 0 }
        measures = { number = "time_average(n)" }
        [events.arrive]
        clock = "exponential(rate=1 / (1 + c * n))"
        do = "n = min(n + 1, 4)"
        [events.depart]
        when = "n > 0"
        clock = "exponential(rate=1.5)"
        do = "n -= 1"
    """)


def discouraged_number(c):
    """From the chain on the length n and the length k at the last arrival."""
    states = [(n, k) for k in range(1, 5) for n in range(k + 1)]
    rates = np.zeros((len(states), len(states)))
    for here, (n, k) in enumerate(states):
        rates[here, states.index((min(n + 1, 4),) * 2)] += 1 / (1 + c * k)
        if n:
            rates[here, states.index((n - 1, k))] += 1.5
    return stationary(rates) @ [n for n, _ in states]
