"""Random models as people write them: real state, clips, thresholds, fixed clocks, lists, round numbers."""

import json
import random
import re

PARAMETERS = ("a", "b", "s")
ROUND = (0.5, 1.0, 1.0, 1.5, 2.0, 2.0)

# In these patterns each `@` becomes a parameter or a round number, `~` a draw, and `?` an ordering.
DRAWS = ("exponential(mean=@)", "exponential(mean=1)", "uniform(0, 2)", "uniform(0, @)", "normal(@, 1)")
SMOOTH_CLOCKS = (
    "exponential(mean=@)",
    "exponential(rate=@)",
    "exponential(mean=@)",
    "uniform(0, 2 * @)",
    "uniform(0.5, 1 + @)",
    "weibull(shape=2, scale=@)",
)
GUARDS = ("True", "True", "up == 1", "up == 1", "up == 0", "n > 0", "n < 2", "len(line) > 0", "x ? @")
COUNTERS = ("up = 1 - up", "up = 0", "up = 1", "n = min(n + 1, 3)", "n = max(n - 1, 0)", "since = now")
STOCKS = (
    "x += ~",
    "x = min(x + ~, 3)",
    "x -= ~\nx = max(x, 0)",
    "x += ~\nx = min(x, 1 + @)\nrecord('hit', x ? @)",
    "x = max(x - ~, 0)\nif x < @:\n    x = 2 + @\n    record('hit')",
    "x = max(x - ~, 0)\nif x <= 0:\n    record('hit', @)",
    "x = abs(x - ~)\nrecord('hit', x ? @)",
    "x = ~\nrecord('hit', x ? @)\nrecord('cost', x ? @)",
    "x = 0.5 * x + @",
    "record('cost', max(x - @, 0))",
    "d = ~\nif d > @ and d < 1 + @:\n    up = 1 - up",
    "record('hit', max(~, ~) > @)",
)
TIMES = (
    "record('hit', now - since > @)",
    "record('cost', min(now - since, @))",
    "if now ? @:\n    n = min(n + 1, 3)",
    "if len(line) < 4:\n    line.append(now)",
    "if len(line) > 0:\n    stay = now - line.pop(0)\n    record('hit', stay > @)",
    "if len(line) > 0:\n    record('cost', now - line.pop(0))",
)
AWKWARD = (
    "record('hit', x ? @)",
    "d = ~\nif d * d > 1:\n    record('hit', d ? @)",
    "x = ~\nn = min(floor(abs(x)), 3)\nif n == 1:\n    record('hit', x ? @)",
)
LEVELS = ("x * up", "n", "up", "max(x - @, 0)", "len(line)", "x ? @", "up * n")
STATE = {"up": 1, "n": 0, "x": 1.5, "since": 0.0, "line": [], "steps": 0}
RESET = "up = 1\nn = 0\nx = 1.5\nsince = now\nfor k in range(len(line)):\n    line.pop(0)"


def model_text(seed, size=4000):
    """The model file for `seed`, with `size` replications or cycles."""
    source = random.Random(seed)
    kind = source.choices(("horizon", "stop", "cycles"), (7, 2, 1))[0]
    events = {f"e{k}": _event(source, k == 0, kind) for k in range(source.randint(2, 4))}
    if any("line.pop" in event["do"] for event in events.values()):
        events["e0"]["do"] += "\nif len(line) < 2:\n    line.append(now)"
    run = {"horizon": source.choice((3.0, 4.0, 4.3)), "replications": size}
    if kind == "stop":
        events["e0"]["do"] += "\nsteps += 1"
        run = {"stop": "steps >= 3", "replications": size}
    elif kind == "cycles":
        for event in events.values():
            event["restart"] = ["reset"]
        events["reset"] = {"clock": source.choice(("deterministic(2 * @)", "uniform(1, 5)")), "do": RESET}
        run = {"regenerate.on": "reset", "cycles": size}
    tables = {"state": STATE} | {f"events.{name}": event for name, event in events.items()}
    tables |= {"measures": _measures(source, events, kind), "run": run}
    body = _filled(source, _toml(tables))
    values = {name: source.choice(ROUND) for name in PARAMETERS if re.search(rf"\b{name}\b", body)}
    return _toml({"parameters": values}) + body if values else model_text(f"{seed}'", size)


def _event(source, is_first, kind):
    """The first event is always active and has a density, so that every run goes on and ends."""
    effects = source.choices((COUNTERS, STOCKS, TIMES, AWKWARD), (7, 7, 5, 1), k=source.randint(1, 3))
    lines = [source.choice(group) for group in effects]
    if kind == "cycles":  # nothing in a cycle may read the time of day
        lines = [line.replace("if now ?", "if now - since ?") for line in lines]
    event = {"clock": source.choice(SMOOTH_CLOCKS), "do": "\n".join(lines)}
    if is_first:
        return event
    event["when"] = source.choice(GUARDS)
    if source.random() < 0.4:
        event["clock"] = "deterministic(@)"
    elif source.random() < 0.1:
        event |= {"clock": "deterministic(0)", "when": "up == 0", "do": event["do"] + "\nup = 1"}
    elif source.random() < 0.1:
        event["speed"] = "1 + up * @"
    elif source.random() < 0.1:
        event["members"] = 2
    return event


def _measures(source, events, kind):
    effects = "".join(event["do"] for event in events.values())
    tallies = [f"total({name})" for name in ("hit", "cost") if f"'{name}'" in effects]
    tallies += [f"count({source.choice(list(events))})"]
    parts = [*tallies[:2], f"integral({source.choice(LEVELS)})"]
    if kind == "cycles":
        parts = [f"{part} / elapsed()" for part in parts]
    elif source.random() < 0.3:
        parts.append("final(x)")
    return {f"y{k}": part for k, part in enumerate(parts)}


def _filled(source, text):
    choices = {"~": DRAWS, "?": ("<", ">", ">", ">="), "@": (*PARAMETERS, *PARAMETERS, "1", "2")}
    for mark, options in choices.items():
        first, *rest = text.split(mark)
        text = first + "".join(source.choice(options) + part for part in rest)
    return text


def _toml(tables):
    return "".join(
        f"[{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
        for name, keys in tables.items()
    )
