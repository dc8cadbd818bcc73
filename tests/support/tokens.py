"""Random models of tokens that move among three places, each solved exactly as a Markov chain.

The solution runs the model's own text as Python, and shares no code with gsmp.
"""

import itertools
import random
from functools import cache

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import expm_multiply
from support.handwritten import write

PLACES = ("a", "b", "c")
THETA, HORIZON = 0.8, 2.0


@cache
def _compiled(text, mode):
    return compile(text, "<model>", mode)


class Tokens:
    """Plain moves commute. Each twist may or may not spoil that."""

    def __init__(self, seed, twists=1):
        rng = random.Random(seed)
        self.start = {"a": 2, "b": rng.randint(0, 1), "c": 0, "flag": 0}
        self.events, self.stop, self.final, self.counted = {}, None, "0", None
        for source, target in zip(PLACES, (*PLACES[1:], "a"), strict=True):
            self.events[f"from_{source}"] = {
                "when": f"{source} > 0",
                "phases": rng.randint(1, 2),
                "mean": str(rng.choice([0.4, 0.7, 1.1])),
                "do": f"{source} -= 1; {target} += 1",
            }
        self.moved = rng.choice(list(self.events))
        self.events[self.moved]["mean"] = "theta"
        self.level = rng.choice(["a", "b * b", "(c > 0)", "a + 2 * c"]) + " + 3 * flag"
        for _ in range(twists):
            self._twist(rng)

    def _twist(self, rng):
        name = rng.choice([f"from_{place}" for place in PLACES])
        event, source, place = self.events[name], name[-1], rng.choice(PLACES)
        test = f"{place} {rng.choice(['<', '>', '==', '!='])} {rng.randint(0, 4)}"
        match rng.randrange(13):
            case 0:
                event["when"] += f" and {test}"
            case 1:
                event["speed"] = rng.choice([f"1 + {place}", place, f"2 if {test} else 0", "1 - flag"])
            case 2:
                event["mean"] += f" * (3 if {test} else 1)"
            case 3:
                event["restart"] = rng.choice([True, [rng.choice(list(self.events))]])
            case 4:
                chance = rng.choice(["0.3", f"0.8 if {test} else 0.1"])
                event["branches"] = [(chance, f"{source} -= 1; {place} += 1"), (None, event["do"])]
                event["do"] = "pass"
            case 5:
                event["do"] += f"\nflag = {rng.choice(['1 - flag', '1', test, f'flag or {test}'])}"
            case 6:
                self.events["flip"] = {
                    "when": rng.choice(["1", test]),
                    "phases": 1,
                    "mean": "0.6",
                    "do": "flag = 1 - flag",
                }
            case 7:
                moves = rng.choice([event["do"], f"{source} -= 1; {place} += 1"])
                self.events["rival"] = {"when": f"{source} > 0", "phases": 1, "mean": "0.5", "do": moves}
            case 8:
                self.stop = test
            case 9:
                event["do"] += f"\nrecord('gain', {rng.choice(['2', place, test])})"
            case 10:
                self.final = place
            case 11:
                self.counted = name
            case 12:
                event["when"] += " and flag == 0"

    def model(self, replications=100):
        events = {}
        for name, event in self.events.items():
            keys = {key: event[key] for key in ("when", "do", "speed", "restart") if key in event}
            keys["clock"] = f"erlang(k={event['phases']}, mean={event['mean']})"
            if "branches" in event:
                keys["branches"] = [{"do": do} | ({"p": p} if p else {}) for p, do in event["branches"]]
            events[name] = keys
        measure = f"integral({self.level}) + final({self.final})"
        measure += f" + count({self.counted})" * bool(self.counted) + " + total(gain)" * (
            "gain" in str(events)
        )
        run = {"horizon": HORIZON, "replications": replications} | ({"stop": self.stop} if self.stop else {})
        return write(events, state=self.start, measure=measure, run=run, parameters={"theta": THETA})

    def derivative(self):
        low, high = (Chain(self, THETA + step).mean for step in (-1e-5, 1e-5))
        return (high - low) / 2e-5


class Chain:
    """A state is the variables, and for each event None or its clock's rate and remaining phases.

    In a stopped state the clocks themselves are None. `values` has the expected reward from each state.
    """

    def __init__(self, tokens, theta):
        self.tokens, self.theta, self.names = tokens, theta, list(tokens.events)
        variables = tuple(tokens.start.values())
        start = (variables, self._clocks(variables, [None] * len(self.names), None))
        self.states, entries, rewards = [start], [], []
        number = {start: 0}
        for row, state in enumerate(self.states):
            rewards.append(0.0 if state[1] is None else self._read(tokens.level, state[0]))
            for k, rate in self.running(state).items():
                for chance, gain, after in self._advance(state, k):
                    if after not in number:
                        number[after] = len(self.states)
                        self.states.append(after)
                    entries += [(row, number[after], rate * chance), (row, row, -rate * chance)]
                    rewards[row] += rate * chance * gain
        size = len(self.states)
        rows, columns, rates = zip(*entries, *((row, size, r) for row, r in enumerate(rewards)), strict=True)
        generator = csr_matrix((np.array(rates, float), (rows, columns)), shape=(size + 1, size + 1))
        finals = np.array([self._read(tokens.final, state[0]) for state in self.states] + [1.0])
        self.values = dict(zip(self.states, expm_multiply(HORIZON * generator, finals), strict=False))
        self.mean = self.values[start]

    def running(self, state):
        """The rate at which each running clock's phases pass."""
        speeds = {
            k: clock[0] * self._read(self.tokens.events[self.names[k]].get("speed", "1"), state[0])
            for k, clock in enumerate(state[1] or ())
            if clock
        }
        return {k: rate for k, rate in speeds.items() if rate > 0}

    def pairs_that_matter(self):
        """The pairs of events whose order changes the expected reward in some reachable state."""
        found = set()
        for state in self.states:
            due = [k for k in self.running(state) if state[1][k][1] == 1]
            for j, k in itertools.combinations(due, 2):
                if abs(self._in_order(state, j, k) - self._in_order(state, k, j)) > 1e-9:
                    found.add((self.names[j], self.names[k]))
        return found

    def _in_order(self, state, first, second):
        value, restart = 0.0, self.tokens.events[self.names[second]].get("restart", ())
        for chance, gain, between in self._advance(state, first):
            is_due = (
                second in self.running(between) and restart is not True and self.names[first] not in restart
            )
            outcomes = self._advance(between, second) if is_due else [(1.0, 0.0, between)]
            value += chance * (gain + sum(p * (more + self.values[after]) for p, more, after in outcomes))
        return value

    def _advance(self, state, k):
        variables, clocks = state[0], list(state[1])
        rate, phases = clocks[k]
        clocks[k] = (rate, phases - 1) if phases > 1 else None
        if phases > 1:
            return [(1.0, 0.0, (variables, tuple(clocks)))]
        event, found, rest = self.tokens.events[self.names[k]], [], 1.0
        for p, do in event.get("branches", [(None, "pass")]):
            chance = rest if p is None else self._read(p, variables)
            rest -= chance
            gains = [1.0 * (self.names[k] == self.tokens.counted)]
            scope = self._scope(variables) | {"record": lambda name, value, gains=gains: gains.append(value)}
            exec(_compiled(f"{event['do']}\n{do}", "exec"), scope)
            after = tuple(int(scope[name]) for name in self.tokens.start)
            stops = self.tokens.stop and self._read(self.tokens.stop, after)
            found.append(
                (chance, sum(gains), (after, None if stops else self._clocks(after, clocks, self.names[k])))
            )
        return found

    def _clocks(self, variables, clocks, fired):
        found = []
        for event, clock in zip(self.tokens.events.values(), clocks, strict=True):
            restart = event.get("restart", ())
            if clock is None or restart is True or fired in restart:
                clock = (event["phases"] / self._read(event["mean"], variables), event["phases"])
            found.append(clock if self._read(event["when"], variables) else None)
        return tuple(found)

    def _scope(self, variables):
        return dict(zip(self.tokens.start, variables, strict=True), theta=self.theta)

    def _read(self, text, variables):
        return eval(_compiled(text, "eval"), self._scope(variables))
