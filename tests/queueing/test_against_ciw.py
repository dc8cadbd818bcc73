"""Networks without a formula against Ciw, within 4 standard errors of the difference."""

import math

import numpy as np

import gsmp

REPLICATIONS, HORIZON = 40, 150.0


def agree(stations, build, **options):
    """Compare each station's mean number and throughput up to HORIZON."""
    import ciw

    rows = []
    for seed in range(REPLICATIONS):
        ciw.seed(seed)
        simulation = ciw.Simulation(build(ciw), tracker=ciw.trackers.NodePopulation())
        simulation.simulate_until_max_time(HORIZON)
        times, states = zip(*simulation.statetracker.history, strict=True)
        numbers = np.diff([*times, HORIZON]) @ np.array(states) / HORIZON
        served = [r.node for r in simulation.get_all_records(only=["service"])]
        rows.append([*numbers, *(served.count(k + 1) / HORIZON for k in range(len(stations)))])
    model = gsmp.queueing_network(stations, **options)
    result = gsmp.estimate(model, gsmp.Terminating(3000, horizon=HORIZON), seed=1, engine="compiled")
    names = [f"{station}.{measure}" for measure in ("number", "throughput") for station in stations]
    for name, theirs in zip(names, np.array(rows).T, strict=True):
        error = math.hypot(result[name].stderr, theirs.std(ddof=1) / math.sqrt(REPLICATIONS))
        assert error < 0.07 * result[name].value + 0.01
        # Ciw counts a blocked job as served when it leaves, and we when its service ends.
        assert abs(result[name].value - theirs.mean()) <= 4 * error + 1 / HORIZON, name


def test_blocking_loss_and_feedback():
    stations = {
        "a": {
            "arrivals": "exponential(rate=1.5)",
            "service": "erlang(k=2, mean=0.8)",
            "servers": 2,
            "capacity": 6,
        },
        "b": {"service": "uniform(low=0.2, high=1)", "capacity": 2, "when_full": "block"},
        "c": {"service": "deterministic(0.9)", "capacity": 1, "when_full": "block"},
    }
    routing = [[0.0, 0.7, 0.3], [0.0, 0.0, 0.5], [0.0, 0.0, 0.0]]

    def build(ciw):
        return ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(1.5), None, None],
            service_distributions=[
                ciw.dists.Erlang(2.5, 2),
                ciw.dists.Uniform(0.2, 1),
                ciw.dists.Deterministic(0.9),
            ],
            number_of_servers=[2, 1, 1],
            queue_capacities=[4, 1, 0],
            routing=routing,
        )

    agree(stations, build, routing=routing)


def test_shortest_queue_and_abandonment():
    door = {"arrivals": "exponential(rate=2)", "service": "exponential(mean=0.2)", "policy": "shortest"}
    stations = {
        "door": {**door, "routing": {"fast": 0.5, "slow": 0.5}},
        "fast": {"service": "uniform(low=0, high=1.4)"},
        "slow": {"service": "erlang(k=2, mean=1.5)", "patience": "uniform(low=1, high=4)"},
    }

    def build(ciw):
        routers = [ciw.routing.JoinShortestQueue([2, 3]), ciw.routing.Leave(), ciw.routing.Leave()]
        # Ciw's own measure of a queue leaves out the job in service.
        routers[0].get_queue_size = lambda node: routers[0].simulation.nodes[node].number_of_individuals
        return ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(2), None, None],
            service_distributions=[
                ciw.dists.Exponential(5),
                ciw.dists.Uniform(0, 1.4),
                ciw.dists.Erlang(2 / 1.5, 2),
            ],
            number_of_servers=[1, 1, 1],
            reneging_time_distributions=[None, None, ciw.dists.Uniform(1, 4)],
            routing=ciw.routing.NetworkRouting(routers),
        )

    agree(stations, build)


def test_shifts_varying_arrivals_batches_and_balking():
    # At a change of shift Ciw replaces every server, so the rules are the same for one server that pauses.
    stations = {
        "a": {
            "arrivals": "poisson_process(rate=flow)",
            "service": "uniform(low=0.1, high=0.7)",
            "servers": "staff",
            "off_shift": "pause",
        },
        "b": {
            "arrivals": "exponential(rate=0.8)",
            "batch": "empirical([1, 3])",
            "balking": "min(1, present / 5)",
            "service": "erlang(k=2, mean=0.8)",
        },
    }
    schedules = {
        "flow": {"every": 5, "values": [2, 0.4]},
        "staff": {"at": [0, 3], "values": [1, 0], "period": 4},
    }

    def build(ciw):
        return ciw.create_network(
            arrival_distributions=[
                ciw.dists.PoissonIntervals([2, 0.4], [5, 10], HORIZON),
                ciw.dists.Exponential(0.8),
            ],
            batching_distributions=[ciw.dists.Deterministic(1), ciw.dists.Pmf([1, 3], [0.5, 0.5])],
            baulking_functions=[None, lambda n, **_: min(1, n / 5)],
            service_distributions=[ciw.dists.Uniform(0.1, 0.7), ciw.dists.Erlang(2.5, 2)],
            number_of_servers=[ciw.Schedule([1, 0], [3, 4], preemption="resume"), 1],
            routing=[[0.0, 0.0], [0.0, 0.0]],
        )

    agree(stations, build, schedules=schedules)
