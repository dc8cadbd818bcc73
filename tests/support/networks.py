"""Small random queueing networks."""

import random

STAFF = {"staff": {"every": 2.5, "values": [2, 0, 1, 3]}}


def random_network(seed, new_keys=True):
    """The stations, and the keywords of `queueing_network`. Without `new_keys`, only those of the release."""
    rng = random.Random(seed)
    names, classes = "xyz"[: rng.randint(1, 3)], rng.choice([None, ["a", "b"], ["a", "b", "c"]])
    is_closed = rng.random() < 0.15

    def by_class(value):
        return {name: value() for name in classes} if classes else value()

    def chance(p, is_new=False):
        return rng.random() < p and (new_keys or not is_new)

    def law():
        return rng.choice(["exponential(mean=1)", "uniform(0.2, 1.4)", "deterministic(0.5)"])

    stations = {}
    for number, name in enumerate(names):
        keys = stations[name] = {"service": law(), "servers": rng.choice([1, 1, 2, 3, "inf"])}
        keys["discipline"] = rng.choice(
            ["fifo", "fifo", "ps", *(["priority", "preemptive"] if classes else [])]
        )
        queues = keys["discipline"] != "ps" and keys["servers"] != "inf"
        if is_closed or chance(0.3):
            keys["population"] = by_class(lambda: 1)
        if not is_closed and (number == 0 or chance(0.3)):
            keys["arrivals"] = by_class(lambda: rng.choice(["exponential(mean=1.5)", "deterministic(2)"]))
            if chance(0.3, is_new=True):
                keys["batch"] = rng.choice([2, "poisson(1.5)"])
            if chance(0.3, is_new=True):
                keys["balking"] = rng.choice(["present >= 4", "present / (present + 2)"])
        later = names[number + 1 :]
        if is_closed:
            keys["routing"] = {later[0] if later else names[0]: 1}
        elif chance(0.8):
            keys["routing"] = {to: 0.3 for to in names if to in later or chance(0.4)}
        if keys["servers"] != "inf" and chance(0.35, is_new=True):
            keys["servers"] = "staff"
            if queues and chance(0.5):
                keys["off_shift"] = "pause"
        if not is_closed and chance(0.5):
            keys["capacity"] = rng.randint(3, 4)
            if number == len(names) - 1 and chance(0.5):  # so that there is no deadlock
                keys["when_full"] = "block"
            elif classes and chance(0.7, is_new=True):
                keys["when_full"] = "displace"
        if queues and not is_closed and chance(0.4):
            keys["patience"] = law()
        if chance(0.2):
            keys |= {"failure": "exponential(mean=4)", "repair": law()}
        if chance(0.3):
            keys["wait_limit"] = 0.5
        if classes and chance(0.4):
            keys["becomes"] = (
                {"a": {"a": 0.3, "b": 0.4}, "b": "a"} if chance(0.6, is_new=True) else {"a": "b"}
            )
    return stations, {"classes": classes, **({"schedules": STAFF} if new_keys else {})}
