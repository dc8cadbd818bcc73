"""The public surface as lines of text. `python tests/support/surface.py` prints them."""

import dataclasses
import inspect

import typer

import gsmp
from gsmp.cli.main import app
from gsmp.estimators.methods.method import Method, Observing
from gsmp.law import Law

# Members that the packages of gsmp use among themselves, and that the manual does not offer.
INTERNAL = {
    "for_run",
    "with_larger",
    "follow_schedules",
    "has_changes",
    "basis",
    "subject",
    "page",
    "for_python",
}


def _arguments(name, function):
    """A line for each argument, so that adding one changes no other line."""
    given = [p for p in inspect.signature(function).parameters.values() if p.name not in ("self", "cls")]
    for place, p in enumerate(given):
        if not p.name.startswith("_"):
            how = {p.KEYWORD_ONLY: "", p.VAR_KEYWORD: "**", p.VAR_POSITIONAL: "*"}.get(p.kind, f"{place}: ")
            yield f"{name}({how}{p.name}{'' if p.default is p.empty else f'={p.default!r}'})"


def _lines(name, thing):
    yield name
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from _lines(f"{name}.{member}", getattr(thing, member))
    elif inspect.isclass(thing):
        ours = [base for base in thing.__mro__ if base.__module__.startswith("gsmp")]
        is_result = hasattr(thing, "to_json") or issubclass(
            thing, gsmp.Estimate | gsmp.Transition | gsmp.ClockReading
        )
        if not is_result and any("__init__" in vars(base) for base in ours):
            yield from _arguments(name, thing.__init__)
        members = {member for base in ours for member in vars(base)}
        members |= {f.name for f in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else set()
        members -= set(dir(Observing)) | set(Method.__annotations__) if issubclass(thing, Method) else set()
        members -= {"arguments"} if issubclass(thing, Law) else set()
        for member in sorted(members - INTERNAL):
            if not member.startswith("_"):
                yield from _lines(f"{name}.{member}", getattr(thing, member, None))
    elif inspect.isfunction(thing) or inspect.ismethod(thing):
        yield from _arguments(name, thing)


def python_lines():
    return [line for name in sorted(gsmp.__all__) for line in _lines(name, getattr(gsmp, name))]


def command_lines():
    commands = typer.main.get_command(app).commands
    return [f"gsmp {name} {p.opts[0]}" for name in sorted(commands) for p in commands[name].params]


def _paths(prefix, value):
    if isinstance(value, list):
        return {path for item in value for path in _paths(f"{prefix}[]", item)} | {prefix}
    if isinstance(value, dict):
        return {path for key, item in value.items() for path in _paths(f"{prefix}.{key}", item)} | {prefix}
    return {prefix}


def json_lines():
    """The keys of each kind of result, on a queue whose measure is `sojourn` and parameter `theta`."""
    model, how = gsmp.Model(), {"seed": 1, "engine": "simpy"}
    theta, n = model.parameter("theta", 0.5), model.state("n")
    model.event("arrive", gsmp.Exponential(rate=1), do=n.add(1))
    model.event("depart", gsmp.Exponential(mean=theta), when=n > 0, do=n.add(-1))
    model.measure("sojourn", gsmp.integral(n) / gsmp.count("depart"))
    model.run = gsmp.Regenerative(n == 0, cycles=40)
    times = [0.3, 0.9, 0.1, 0.6, 0.4, 0.7]
    results = [
        gsmp.estimate(model, method="apa", **how),
        gsmp.explain(model),
        gsmp.compare(model, methods=["ipa", "rpa"], **how),
        gsmp.sweep(model, grid={"theta": [0.4, 0.5]}, method="ipa", **how),
        gsmp.what_if(model, grid={"theta": [0.45]}, **how),
        gsmp.second_derivatives(model, **how),
        gsmp.input_uncertainty(model, data={"theta": times}, method="ipa", **how),
        gsmp.optimize(
            model, minimize="sojourn", bounds={"theta": (0.2, 0.6)}, method="ipa", budget=2e3, **how
        ),
    ]
    return [
        path for found in results for path in sorted(_paths(f"json {type(found).__name__}", found.to_dict()))
    ]


def lines():
    return python_lines() + command_lines() + json_lines()


if __name__ == "__main__":
    print("\n".join(lines()))
