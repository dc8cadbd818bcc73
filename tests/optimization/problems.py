"""Optimisation problems whose answers are known exactly."""

import math
from pathlib import Path

import numpy as np
from scipy.optimize import minimize_scalar

import gsmp

MODELS = Path(__file__).parents[1] / "data" / "models"


def queue(theta=0.5, cycles=20_000):
    """The cost θ / (1 - θ) + 1 / (4θ) is least at θ = 1/3, where it is 1.25."""
    model = gsmp.load(MODELS / "mm1.toml").with_values(theta=theta)
    model.run = gsmp.Regenerative("n == 0", cycles=cycles)
    return model


def replacement(age):
    """The model, its best age and the cost there, by the renewal-reward theorem."""
    model = gsmp.load(MODELS / "replacement.toml").with_values(age=age)
    model.run = gsmp.Regenerative(on="replace", cycles=100_000)
    best = minimize_scalar(
        lambda a: (5 - 4 * math.exp(-a * a)) / (math.sqrt(math.pi) / 2 * math.erf(a) + 0.1),
        bounds=(0.05, 2),
        options={"xatol": 1e-9},
    )
    return model, best.x, best.fun


def inventory(s, S):
    """With exponential demand of mean 1, order cost K, holding h and shortage p, the best policy has
    S - s = sqrt(2K / h) and s = log((h + p) / (h (1 + S - s))), and costs h S."""
    model = gsmp.loads("""
        [parameters]
        s = 1.0
        S = 3.0
        [state]
        level = "S"
        ordered = 1
        [events.review]
        clock = "deterministic(1)"
        do = '''
        level -= exponential(mean=1)
        record('charge', max(level, 0) + 9 * max(-level, 0))
        ordered = 0
        if level < s:
            level = S
            ordered = 1
            record('order', 2)
        '''
        [measures]
        cost = "(total(charge) + total(order)) / count(review)"
        [run]
        regenerate = "ordered == 1"
        cycles = 100_000
    """).with_values(s=s, S=S)
    return model, {"s": math.log(10 / 3), "S": math.log(10 / 3) + 2}, math.log(10 / 3) + 2


def bowl(centre, curvature, noise=1.0, start=None):
    """The mean of (x - c)ᵀ H (x - c) / 2 + noise * Σ x_k Z_k, plus 1."""
    model, count = gsmp.Model("bowl"), len(centre)
    x = [model.parameter(f"x{k}", 1.0 if start is None else start[k]) for k in range(count)]
    done = model.state("done")
    shake = sum(gsmp.draw(gsmp.Normal(mean=0, sd=1)) * value for value in x)
    model.event("draw", gsmp.Deterministic(1), when=done == 0, do=[gsmp.record("shake", shake), done.add(1)])
    away = [x[k] - model.constant(f"c{k}", float(centre[k])) for k in range(count)]
    height = sum(
        model.constant(f"h{j}_{k}", float(h)) / 2 * away[j] * away[k]
        for (j, k), h in np.ndenumerate(curvature)
    )
    model.measure("height", 1 + height + model.constant("noise", noise) * gsmp.total("shake"))
    model.run = gsmp.Terminating(10_000)
    return model


def jackson(stations=20):
    """A line with feedback, at equal utilisations; the flow through each station; the sum of the rates."""
    arrivals = np.geomspace(2.0, 0.2, stations)
    routing = 0.4 * np.eye(stations, k=1) + 0.1 * np.eye(stations, k=-3)
    flows = np.linalg.solve(np.eye(stations) - routing.T, arrivals)
    tables = {
        f"s{k}": {"arrivals": f"exponential(rate={rate})", "service": f"exponential(rate=mu{k})"}
        for k, rate in enumerate(arrivals)
    }
    rates = {f"mu{k}": flow / 0.6 for k, flow in enumerate(flows)}
    return gsmp.queueing_network(tables, routing.tolist(), parameters=rates), flows, sum(rates.values())


def square_root_rule(flows, budget):
    """Kleinrock's: what the flows leave of the budget is shared in proportion to their square roots."""
    return flows + (budget - flows.sum()) * np.sqrt(flows) / np.sqrt(flows).sum()
