"""The queueing systems in Ciw."""

import ciw
import numpy as np
import systems as s


def _network(system):
    if system == "queue":
        count, service, options = 1, ciw.dists.Exponential(1 / s.QUEUE_MEAN), {"routing": [[0.0]]}
    elif system == "ring":
        count, service = s.STATIONS, ciw.dists.Exponential(1 / s.STATION_MEAN)
        routing = s.ONWARD * np.roll(np.eye(count), 1, axis=1) + s.BACK * np.roll(np.eye(count), -2, axis=1)
        options = {"routing": routing.tolist()}
    else:
        count, service = s.LINE, ciw.dists.Erlang(s.PHASES / s.LINE_MEAN, s.PHASES)
        options = {
            "routing": np.eye(count, k=1).tolist(),
            "queue_capacities": [float("inf")] + [s.BUFFER] * (count - 1),
        }
    return ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1.0)] + [None] * (count - 1),
        service_distributions=[service] * count,
        number_of_servers=[s.SERVERS if system == "ring" else 1] * count,
        **options,
    )


def numbers(system, replications, horizon):
    found = []
    for seed in range(replications):
        ciw.seed(seed)
        simulation = ciw.Simulation(_network(system))
        simulation.simulate_until_max_time(horizon)
        found.append(sum(r.exit_date - r.arrival_date for r in simulation.get_all_records()) / horizon)
    return found
