"""Models for the validity checks, written briefly: each event is the keys of its table in a model file."""

import json

import gsmp
from gsmp.checks.validity import Validity
from gsmp.structure import Structure

ARRIVE = {"clock": "exponential(rate=1)", "do": "n += 1"}
DEPART = {"when": "n > 0", "clock": "exponential(mean=theta)", "do": "n -= 1"}
HORIZON = {"horizon": 5.0}
STEADY = {"steady_state": True, "horizon": 1000.0}


def write(events=None, *, state=None, measure="integral(n)", run=HORIZON, parameters=None, constants=None):
    """By default M/M/1 up to a horizon, with the parameter `theta` and the measure `y`."""
    tables = {
        "parameters": parameters or {"theta": 0.5},
        "constants": constants or {},
        "state": state or {"n": 0},
        **{f"events.{name}": keys for name, keys in (events or queue()).items()},
        "measures": measure if isinstance(measure, dict) else {"y": measure},
        "run": run,
    }
    lines = [[f"[{name}]", *(f"{k} = {_toml(v)}" for k, v in keys.items())] for name, keys in tables.items()]
    return gsmp.loads("\n".join(line for table in lines for line in table))


def queue(arrive=(), depart=(), **others):
    """The events of M/M/1, with some keys replaced and some events added."""
    return {"arrive": ARRIVE | dict(arrive), "depart": DEPART | dict(depart), **others}


def validity(model, fresh=True):
    return Validity(Structure(model, model.run), fresh)


def verdict(model, method="ipa", parameter="theta", measure="y"):
    return validity(model).verdict(method, parameter, measure)


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)
