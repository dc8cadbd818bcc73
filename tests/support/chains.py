"""Small random GSMPs with Erlang clocks, and their exact answers as Markov chains.

All have the same shape and differ in their tables, so they share one compiled machine.
"""

import itertools
import random
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

import gsmp

STATES, EVENTS = 4, 3  # the last event restarts at every transition
PARAMETERS = {"a": 0.8, "b": 1.3, "p": 0.35}
HORIZON = 3.0


@dataclass
class Tables:
    """Each of the first five is indexed by [state][event]."""

    active: list
    speed: list
    mean: list  # (parameter or None, factor)
    targets: list  # the next state by either branch
    chance: list  # of the first branch: (parameter or None, factor)
    phases: list
    reward: list


def generate(seed):
    rng = random.Random(seed)

    def grid(entry):
        return [[entry() for _ in range(EVENTS)] for _ in range(STATES)]

    tables = Tables(
        active=grid(lambda: int(rng.random() < 0.7)),
        speed=grid(lambda: rng.choice([1.0, 1.0, 0.0, 2.0, 0.5])),
        mean=grid(lambda: (rng.choice(["a", "b", None]), rng.choice([0.5, 1.0, 1.5]))),
        targets=grid(lambda: (rng.randrange(STATES), rng.randrange(STATES))),
        chance=grid(lambda: (rng.choice(["p", None]), rng.choice([0.5, 1.0]))),
        phases=[rng.choice([1, 2]) for _ in range(EVENTS)],
        reward=[rng.uniform(0, 4) for _ in range(STATES)],
    )
    # Every state leads on to the next, so that all are reached; and state 0 has only the restarting clock.
    for state in range(STATES):
        tables.active[state][-1], tables.speed[state][-1] = 1, 1.0
        tables.targets[state][-1] = ((state + 1) % STATES, tables.targets[state][-1][1])
    tables.active[0][:-1] = [0] * (EVENTS - 1)
    tables.mean[0][-1], tables.chance[0][-1] = ("a", 1.0), ("p", 1.0)
    return tables


def model_of(tables):
    model = gsmp.Model("generated")
    handles = {name: model.parameter(name, value) for name, value in PARAMETERS.items()}
    state = model.state("s", 0)

    def table(name, grid, entry=lambda x: x):
        return model.table(name, [entry(x) for row in grid for x in row])

    def scaled(pair):
        return pair[1] * handles[pair[0]] if pair[0] else pair[1]

    active, speed = table("active", tables.active), table("speed", tables.speed)
    mean, chance = table("means", tables.mean, scaled), table("chance", tables.chance, scaled)
    first, second = (table(f"to{k}", tables.targets, lambda pair, k=k: pair[k]) for k in (0, 1))
    phases, reward = model.table("phases", tables.phases), model.table("reward", tables.reward)
    for name, event, members in (("keeps", gsmp.member, EVENTS - 1), ("restarts", EVENTS - 1, None)):
        at = state * EVENTS + event
        model.event(
            name,
            gsmp.Erlang(phases[event], mean[at]),
            when=active[at] == 1,
            speed=speed[at],
            branches=[gsmp.Branch(chance[at], state.set(first[at])), gsmp.Branch(do=state.set(second[at]))],
            restart=members is None,
            members=members,
        )
    model.measure("cost", gsmp.integral(reward[state]) + gsmp.count("keeps"))
    return model


def exact(tables, steady):
    """The cost up to HORIZON, or its long-run rate, and its gradient."""
    gradient = {}
    for name, value in PARAMETERS.items():
        up, down = (_cost(tables, {**PARAMETERS, name: value + h}, steady) for h in (1e-5, -1e-5))
        gradient[name] = (up - down) / 2e-5
    return _cost(tables, PARAMETERS, steady), gradient


def _cost(tables, values, steady):
    def scaled(pair):
        return pair[1] * values.get(pair[0], 1.0)

    def entered(state, clocks, fired):
        """A clock is None, or its phases left and the mean that it was drawn with."""
        return state, tuple(
            None
            if not tables.active[state][e]
            else clocks[e]
            if clocks[e] and e not in (fired, EVENTS - 1)
            else (tables.phases[e], scaled(tables.mean[state][e]))
            for e in range(EVENTS)
        )

    nodes, moves, rewards = [entered(0, (None,) * EVENTS, None)], [], []
    for state, clocks in nodes:
        rewards.append(tables.reward[state])
        for e, clock in enumerate(clocks):
            if clock is None:
                continue
            rate = tables.speed[state][e] * tables.phases[e] / clock[1]
            outcomes = [(1.0, (state, (*clocks[:e], (clock[0] - 1, clock[1]), *clocks[e + 1 :])))]
            if clock[0] == 1:
                rewards[-1] += rate * (e < EVENTS - 1)
                p = scaled(tables.chance[state][e])
                outcomes = zip(
                    (p, 1 - p), (entered(to, clocks, e) for to in tables.targets[state][e]), strict=True
                )
            for share, node in outcomes:
                if node not in nodes:
                    nodes.append(node)
                moves.append((len(rewards) - 1, nodes.index(node), rate * share))
    size = len(nodes)
    generator = np.zeros((size + 1, size + 1))
    for (here, there, rate), sign in itertools.product(moves, (1, -1)):
        generator[here, there if sign > 0 else here] += sign * rate
    if steady:
        balance = np.vstack([generator[:size, :size].T, np.ones(size)])
        return np.linalg.lstsq(balance, np.eye(size + 1)[-1], rcond=None)[0] @ rewards
    generator[:size, size] = rewards
    return expm(HORIZON * generator)[0, size]
