"""Random model files that use every construct of the language and never fault."""

import random

LAWS = (
    "exponential(rate=1 + n % 3)",
    "exponential(mean=a)",
    "erlang(k=2, mean=b)",
    "weibull(shape=1.5, scale=a + abs(x) % 1)",
    "uniform(low=0.1, high=b)",
    "deterministic(0.5)",
    "mixture([p], [exponential(mean=a), deterministic(b)])",
    "empirical([0.25, 0.5, 2])",
)


def integer(rng, depth=2):
    if depth == 0:
        return rng.choice(["n", "len(q)", "3", "-2", "cells[n % 3]", "cells[-1]", "K"])
    left, right = integer(rng, depth - 1), integer(rng, depth - 1)
    forms = [
        "({} + {})",
        "({} - {})",
        "({} * {})",
        "({} // (1 + abs({})))",
        "({} % (-3 - abs({})))",
        "min({}, {})",
    ]
    forms += ["({} and {})", "({} or {})", "({} <= {})", f"({{}} if {condition(rng, depth - 1)} else {{}})"]
    return rng.choice(forms).format(left, right)


def real(rng, depth=2):
    if depth == 0:
        return rng.choice(["x", "a", "b", "0.3", "n", "(q[0] if len(q) > 0 else 1.5)"])
    forms = [
        "({} + {})",
        "({} - {})",
        "({} * {})",
        "({} / (1 + abs({})))",
        "max({}, {})",
        "(sqrt(abs({})) - {})",
    ]
    forms += [
        "(exp(-abs({})) * {})",
        "(log(1 + abs({})) + {})",
        "((1 + abs({})) ** 1.3 - {})",
        "({} % 2.5 + {} ** 2)",
    ]
    return rng.choice(forms).format(real(rng, depth - 1), real(rng, depth - 1))


def condition(rng, depth=1):
    return rng.choice(["{} < {}", "not {} == {}", "{} >= 0 or {} > 1"]).format(
        integer(rng, depth), integer(rng, 0)
    )


def statement(rng):
    return rng.choice(
        [
            f"n = {integer(rng)} % 7",
            f"x = {real(rng)} % 5.0",
            f"cells[{integer(rng, 1)} % 3] = {integer(rng, 1)} % 4",
            f"if len(q) < 40:\n    q.append({real(rng, 1)} % 3.0 + normal(mean=a, sd=1))\n    q.append(x)",
            f"if len(q) > 0:\n    record('out', len(q) + q.pop({rng.choice(['0', ''])}))",
            f"if {condition(rng)}:\n    n += 1\n"
            "elif x > b:\n    x -= exponential(mean=a)\nelse:\n    n = poisson(2)",
        ]
    )


def model_text(seed):
    rng = random.Random(seed)
    lines = ["[parameters]\na = 0.7\nb = 1.2\np = 0.4\n[constants]\nK = 2"]
    lines.append('[state]\nn = 0\nx = "a + b"\nq = [0.5]\ncells = [0, 1, 2]')
    lines.append(
        '[events.tick]\nclock = "exponential(rate=1)"\n'
        "do = \"q.append(x); record('out', q.pop(0)); n = (n + 1) % 7\""
    )
    for number in range(2):
        lines.append(f'[events.e{number}]\nclock = "{rng.choice(LAWS)}"')
        lines.append(f'do = """\n{statement(rng)}\n{statement(rng)}\n"""')
        lines.append(f'branches = [{{ p = "p", do = """\n{statement(rng)}\n""" }}, {{ do = "n = 0" }}]')
        if number and seed % 2:
            lines.append('members = 3\nwhen = "cells[i] != 1"')
        else:
            lines.append(f'when = "{condition(rng)}"')
        lines.append(
            rng.choice(['speed = "n % 3"', 'speed = "b"', "restart = true", 'restart = ["tick"]', ""])
        )
    lines.append(f'[measures]\nlevel = "time_average({real(rng, 1)})"\nout = "total(out) + count(e0)"')
    lines.append('end = "final(x) * final(n)"\n[run]\nhorizon = 15\nreplications = 40')
    return "\n".join(lines)
