"""Three process models in gsmp, SimPy and Cimba, and the cost of an event as the jobs present grow."""

from __future__ import annotations

from functools import partial

import processes_cimba
import processes_simpy
from peers import agree, ours
from timing import in_turn, report

import gsmp

MODELS = {
    "helpline": '''
parameters = { talk = 2.4 }
state = { present = 0 }  # urgent callers only, so that the answer depends on the priorities
resources = { agent = 3, nurse = 2 }
[processes.caller]
arrivals = "exponential(mean=1)"
do = """
urgent = chance(0.3)
present += urgent
use(agent, exponential(mean=talk), priority=0 if urgent else 1)
if urgent:
    use(nurse, uniform(2, 6))
    present -= 1
"""
[measures]
number = "time_average(present)"
''',
    "cell": '''
parameters = { loading = 0.5 }
resources = { machine = 4, operator = 1 }
[processes.part]
arrivals = "exponential(mean=1)"
do = """
with request(machine):
    use(operator, exponential(mean=loading))
    delay(uniform(1, 3))
"""
[measures]
number = "time_average(part.number)"
''',
    "assembly": '''
parameters = { cutting = 0.7 }
resources = { saw = 1, lathe = 1, oven = 1 }
[processes.frame]
do = "use(saw, exponential(mean=cutting))"
[processes.axle]
do = "use(lathe, uniform(0.2, 1.2))"
[processes.order]
arrivals = "exponential(mean=1)"
do = """
together(frame, axle)
with batch(4):
    use(oven, uniform(2, 4))
"""
[measures]
number = "time_average(order.number)"
''',
}
CROWD = '''
constants = {{ jobs = 10 }}
resources = {{ desk = 2 }}
[processes.job]
population = "jobs"
do = """
while True:
    {}
"""
[measures]
cycles = "rate(job.{})"
'''
# What the jobs do, its event, and the horizon. There are two events in a unit of time, however many jobs.
CROWDS = {
    "in a queue": ("use(desk, exponential(mean=1))", "use_desk", 5e6),
    "in a queue by priority": (
        "use(desk, exponential(mean=1), priority=now + uniform(0, jobs))",
        "use_desk",
        1.5e6,
    ),
    "in a delay": ("delay(exponential(mean=jobs / 2))", "delay", 3e6),
}
REPLICATIONS, ROUNDS = 8, 3
HORIZON = 1e6
# The horizon of each replication, and the least ratio wanted.
PEERS = {"SimPy": (processes_simpy, 2e3, 50), "Cimba": (processes_cimba, 4e4, 1)}


def against_peers(name: str) -> None:
    model, run = gsmp.loads(MODELS[name]), gsmp.SteadyState(HORIZON, warmup=0)
    model.measures = {"number": model.measures["number"]}
    (seconds, result), *others = in_turn(
        ours(model, run, "none"),
        *(partial(peer.numbers, name, REPLICATIONS, horizon) for peer, horizon, _ in PEERS.values()),
        rounds=ROUNDS,
    )
    print(f" {name}: {HORIZON / seconds / 1e6:.1f} million arrivals a second")
    for (peer, (_, horizon, wanted)), (theirs, numbers) in zip(PEERS.items(), others, strict=True):
        agree(peer, result["number"], numbers)
        ratio = theirs / (REPLICATIONS * horizon) / (seconds / HORIZON)
        report(f"speed against {peer}", ratio, at_least=wanted)


def crowded(where: str) -> None:
    """A short run is taken from a long one, which leaves out the cost of setting up the jobs."""
    *life, horizon = CROWDS[where]
    models = [gsmp.loads(CROWD.format(*life), {"jobs": jobs}) for jobs in (10, 10_000)]
    runs = [gsmp.SteadyState(length, warmup=0) for length in (horizon / 5, horizon)]
    timed = in_turn(*(ours(model, run, "none") for model in models for run in runs), rounds=2)
    few, many = (
        (seconds - less) / (long.events - short.events)
        for (less, short), (seconds, long) in (timed[:2], timed[2:])
    )
    print(f" jobs {where}: {few * 1e9:.0f} ns an event among 10")
    report("an event among 10,000, against 10", many / few, at_most=2)


def main() -> None:
    for name in MODELS:
        against_peers(name)
    for where in CROWDS:
        crowded(where)


if __name__ == "__main__":
    main()
