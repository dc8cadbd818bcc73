"""Fu (2005): the derivatives of laws in Table 1, and the three examples of section 5."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import gsmp
from gsmp.cli.papers.figures import Effort, Row, Section, derivative, slope_row
from gsmp.cli.papers.first_customers import FIRST_TEN, mean_sojourn

_THETA = 0.4
# Each law, its second moment, and the methods that Table 1 gives for it.
_LAWS: tuple[tuple[str, Callable[[float], float], str], ...] = (
    ("1 + 2 * bernoulli(theta)", lambda t: 1 + 8 * t, "wd lr"),
    ("theta if bernoulli(0.3) else 1", lambda t: 0.3 * t * t + 0.7, "ipa"),
    ("geometric(theta)", lambda t: (2 - t) / t**2, "wd lr"),
    ("binomial(5, theta)", lambda t: 5 * t + 20 * t * t, "wd lr"),
    ("poisson(theta)", lambda t: t + t * t, "wd lr"),
    ("normal(theta, 2)", lambda t: t * t + 4, "wd ipa lr"),
    ("normal(1, theta)", lambda t: 1 + t * t, "wd ipa lr"),
    ("uniform(0, theta)", lambda t: t * t / 3, "wd ipa"),
    ("uniform(theta - 1, theta + 1)", lambda t: t * t + 1 / 3, "wd ipa"),
    ("uniform(1 - theta, 1 + theta)", lambda t: 1 + t * t / 3, "wd ipa"),
    ("exponential(mean=theta)", lambda t: 2 * t * t, "wd ipa lr"),
    ("weibull(shape=3, scale=theta)", lambda t: t * t * math.gamma(5 / 3), "wd ipa lr"),
    ("gamma(shape=2.5, scale=theta)", lambda t: 2.5 * 3.5 * t * t, "wd ipa lr"),
    ("pareto(shape=12, scale=theta)", lambda t: 1.2 * t * t, "wd ipa"),
)

_INVENTORY = """
[parameters]
s = 1.0
q = 3.0

[state]
level = "s + q"
ordered = 1

[events.review]
clock = "deterministic(1)"
do = '''
level -= exponential(mean=1)
record('stock', level)
ordered = 0
if level < s:
    level = s + q
    ordered = 1
'''

[measures]
mean_level = "mean('stock')"
"""


def sections(effort: Effort) -> Iterator[Section]:
    yield from (part(effort) for part in (_table_1, _network, _queue, _inventory))


def _table_1(effort: Effort) -> Section:
    """One model draws from all the laws, each with its own parameter, so each method compiles once."""
    laws = [law.replace("theta", f"theta{k}") for k, (law, _, _) in enumerate(_LAWS)]
    lines = ["[parameters]", *(f"theta{k} = {_THETA}" for k in range(len(laws)))]
    lines += ["[events.sample]", 'clock = "deterministic(1)"', 'do = """']
    lines += [*(f"record('x{k}', ({law}) ** 2)" for k, law in enumerate(laws)), '"""']
    lines += ["[measures]", *(f"square{k} = \"total('x{k}')\"" for k in range(len(laws)))]
    model, rows = gsmp.loads("\n".join(lines)), {}
    for method in ("wd", "ipa", "lr"):
        served = [k for k, (_, _, methods) in enumerate(_LAWS) if method in methods.split()]
        result = gsmp.estimate(
            model,
            gsmp.Terminating(effort.pick(100_000, 10_000), horizon=1.5),
            method=method,
            wrt=[f"theta{k}" for k in served],
            of=[f"square{k}" for k in served],
            seed=effort.seed_for("Table 1", method),
            engine="compiled",
        )
        for k in served:
            law, moment, _ = _LAWS[k]
            found = result[f"square{k}"].gradient[f"theta{k}"]
            rows[k, method] = slope_row(f"{law}, {method}", found, derivative(moment, _THETA))
    return Section(
        f"Table 1: the derivative of E[X^2] at theta = {_THETA}, by each method that the table gives",
        [rows[key] for key in sorted(rows)],
    )


def _network(effort: Effort) -> Section:
    import networkx

    graph = networkx.DiGraph()
    for name, arc in {"x1": "ab", "x2": "bc", "x3": "ac"}.items():
        graph.add_edge(*arc, id=name, duration=1.0)
    # With S = X1 + X2: E min(S, X3) = 1 - E exp(-S), and P(S > 2) has the derivative 2 exp(-2).
    tail, labels = math.exp(-2), {"duration": "E[Y]", "late": "P(Y > 2)"}
    exact = {
        "longest": {"duration": 7 / 8, "late": 2 * tail * (1 - tail)},
        "shortest": {"duration": 1 / 8, "late": 2 * tail * tail},
    }
    measures = {"ipa": ["duration"], "spa": ["late"], "lr": list(labels), "wd": list(labels)}
    run, engine = effort.pick((gsmp.Terminating(100_000), "compiled"), (gsmp.Terminating(500), "simpy"))
    rows = []
    for path, method in effort.pick(product(exact, measures), product(["longest"], ["ipa", "spa"])):
        model = gsmp.activity_network(
            graph, law="exponential", deadline=2.0, shortest=path == "shortest", criticality=False
        )
        seed = effort.seed_for(path, method)
        result = gsmp.estimate(
            model, run, method=method, wrt="x1", of=measures[method], seed=seed, engine=engine
        )
        rows += [
            slope_row(
                f"{path} path, {labels[name]}, {method}", result[name].gradient["x1"], exact[path][name]
            )
            for name in measures[method]
        ]
    return Section(
        "5.1, paths {1, 2} and {3} of exponential arcs with mean 1: derivatives in arc 1's mean", rows
    )


def _queue(effort: Effort) -> Section:
    size, engine = effort.pick((100_000, "compiled"), (300, "simpy"))
    cases = [
        ("first 10", gsmp.loads(FIRST_TEN), mean_sojourn),
        ("steady state", gsmp.example("mm1"), _steady_sojourn),
    ]
    runs = (gsmp.Terminating(size), gsmp.Regenerative("n == 0", cycles=5 * size))
    rows = []
    # Cycles and the likelihood ratio are too noisy to tell anything from a quick run.
    for (case, model, sojourn), run in zip(cases, effort.pick(runs, runs[:1]), strict=False):
        options: dict[str, Any] = {"wrt": "theta", "of": "sojourn", "engine": engine}
        for method in effort.pick(("ipa", "lr", "wd"), ("ipa",)):
            result = gsmp.estimate(model, run, method=method, seed=effort.seed_for(case, method), **options)
            found = result["sojourn"].gradient["theta"]
            rows.append(slope_row(f"{case}, {method}", found, derivative(sojourn, 0.5)))
        for method in effort.pick(("spa", "lr"), ("spa",)):
            seed = effort.seed_for(case, method, 2)
            curved = gsmp.second_derivatives(model, run, method=method, seed=seed, **options)
            found = curved["sojourn"].hessian["theta"]["theta"]
            rows.append(slope_row(f"{case}, second derivative, {method}", found, derivative(sojourn, 0.5, 2)))
    return Section(
        "5.2, M/M/1 with arrivals at rate 1: derivatives of the sojourn in the mean service, 0.5", rows
    )


def _steady_sojourn(theta: float) -> float:
    return theta / (1 - theta)


def _inventory(effort: Effort) -> Section:
    cycles, engine = effort.pick((100_000, "compiled"), (300, "simpy"))
    run, seed = gsmp.Regenerative("ordered == 1", cycles=cycles), effort.seed_for("5.3")
    found = gsmp.estimate(gsmp.loads(_INVENTORY), run, method="spa", seed=seed, engine=engine)["mean_level"]

    def level(s: float, q: float) -> float:
        return s - 1 + q * (2 + q) / (2 * (1 + q))

    return Section(
        "5.3, periodic (s, s + q) inventory at s = 1 and q = 3, with exponential demand of mean 1",
        [
            Row("mean level", found.value, found.stderr, level(1, 3)),
            slope_row("derivative in s, spa", found.gradient["s"], derivative(lambda s: level(s, 3), 1)),
            slope_row("derivative in q, spa", found.gradient["q"], derivative(lambda q: level(1, q), 3)),
        ],
    )
