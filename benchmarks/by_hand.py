"""What a careful user would write for one model alone: M/M/1 with IPA in numba, and a project in numpy."""

import networkx as nx
import numba
import numpy as np
import systems as s


@numba.njit
def _queue(horizon, mean, seed):
    np.random.seed(seed)
    now, arrival, departure, present = 0.0, np.random.exponential(1.0), np.inf, 0
    area = slope = departure_slope = 0.0
    while now < horizon:
        then = min(arrival, departure)
        area, now = area + present * (then - now), then
        if arrival < departure:
            present, arrival = present + 1, now + np.random.exponential(1.0)
            starts = present == 1
        else:
            present, slope, departure = present - 1, slope + departure_slope, np.inf
            starts = present > 0
            departure_slope *= starts
        if starts:
            service = np.random.exponential(1.0)
            departure, departure_slope = now + mean * service, departure_slope + service
    return area / now, slope / now


def numbers(system, replications, horizon):
    return [_queue(horizon, s.QUEUE_MEAN, seed)[0] for seed in range(replications)]


def durations(graph, replications, chunk=4096):
    generator, found = np.random.default_rng(1), []
    order = [
        (node, list(graph.pred[node]), graph.nodes[node]["duration"]) for node in nx.topological_sort(graph)
    ]
    for _ in range(replications // chunk):
        finish, end = {}, np.zeros(chunk)
        for node, before, mean in order:
            finish[node] = generator.exponential(mean, chunk)
            if before:
                finish[node] += np.maximum(finish[before[0]], finish[before[-1]])
            if not graph.succ[node]:
                np.maximum(end, finish[node], out=end)
        found.append(end)
    return np.concatenate(found)
