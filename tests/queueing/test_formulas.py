"""Networks against queueing formulas, values and gradients, within 4 standard errors."""

import math

import numpy as np
import pytest
from support.stats import assert_close

import gsmp

EMPTY = gsmp.Regenerative("empty", cycles=150_000)


def check(model, exact, run=EMPTY, method="lr", share=0.06):
    """`exact` maps the parameters to each measure's value. Its gradient is taken by differences."""
    values = exact(**model.parameters)
    result = gsmp.estimate(model, run, method=method, of=list(values), seed=1, engine="compiled")
    for name, value in values.items():
        assert_close(result[name], value, stderr_below=0.02 * value)
        for parameter, at in model.parameters.items():
            up, down = (exact(**{**model.parameters, parameter: at + h})[name] for h in (1e-6, -1e-6))
            slope, found = (up - down) / 2e-6, result[name].gradient[parameter]
            assert found.status == "valid"
            assert_close(found, slope, stderr_below=share * max(abs(slope), value / at))


def single(parameters, classes=None, **keys):
    return gsmp.queueing_network({"s": keys}, parameters=parameters, classes=classes)


def birth_death(birth, death, top):
    weights = np.cumprod([1.0] + [birth / death(n) for n in range(1, top + 1)])
    return weights / weights.sum()


MARKOV = {"arrivals": "exponential(rate=lam)", "service": "exponential(rate=mu)"}


def test_jackson():
    def exact(mu, p):
        flow = np.linalg.solve([[1, -0.25], [-p, 1]], [1, 1.5])
        number = flow / (np.array([mu, 4]) - flow)
        return {
            "a.number": number[0],
            "b.utilization": flow[1] / 4,
            "b.throughput": flow[1],
            "sojourn": number.sum() / 2.5,
        }

    a = {"arrivals": "exponential(rate=1)", "service": "exponential(rate=mu)"}
    b = {"arrivals": "exponential(rate=1.5)", "service": "exponential(rate=4)"}
    check(
        gsmp.queueing_network({"a": a, "b": b}, [[0, "p"], [0.25, 0]], parameters={"mu": 3, "p": 0.5}), exact
    )


@pytest.mark.parametrize("discipline", ["fifo", "ps"])
def test_mean_value_analysis_by_ipa(discipline):
    def exact(cpu, think):
        demands, queue = np.array([cpu, 0.6 * 0.5]), np.zeros(2)
        for jobs in range(1, 6):
            stay = demands * (1 + queue)
            throughput = jobs / (stay.sum() + 0.4 * think)
            queue = throughput * stay
        return {"throughput": throughput, "cpu.number": queue[0]}

    service = "erlang(k=3, mean=cpu)" if discipline == "ps" else "exponential(mean=cpu)"
    stations = {
        "cpu": {
            "service": service,
            "discipline": discipline,
            "population": 5,
            "routing": {"disk": 0.6, "users": 0.4},
        },
        "disk": {"service": "exponential(mean=0.5)", "routing": {"cpu": 1}},
        "users": {"service": "uniform(low=0, high=2 * think)", "servers": "inf", "routing": {"cpu": 1}},
    }
    model = gsmp.queueing_network(stations, parameters={"cpu": 0.4, "think": 3.0})
    if discipline == "fifo":
        check(model, exact, gsmp.SteadyState(3e5), "ipa")
        return
    result = gsmp.estimate(
        model, gsmp.SteadyState(1e5), method="ipa", of="throughput", seed=1, engine="compiled"
    )
    assert_close(result["throughput"], exact(0.4, 3.0)["throughput"], stderr_below=0.01)
    assert result["throughput"].gradient["cpu"].status == "unproven"  # its derivatives grow without bound


@pytest.mark.parametrize("method", ["lr", "spa"])
def test_erlang_b(method):
    def exact(lam, mean):
        lost = birth_death(lam, lambda n: n / mean, 3)[-1]
        return {"loss": lost, "s.loss": lost, "throughput": lam * (1 - lost)}

    keys = {
        "arrivals": "exponential(rate=lam)",
        "service": "erlang(k=2, mean=mean)",
        "servers": 3,
        "capacity": 3,
    }
    check(
        single({"lam": 1.5, "mean": 1.0}, **keys),
        exact,
        gsmp.Regenerative("empty", cycles=30_000 if method == "lr" else 12_000),
        method,
    )


def erlang_c(lam, mu, limit=0.3):
    waits = birth_death(lam, lambda n: min(n, 3) * mu, 300)[3:].sum()
    return {"wait": waits / (3 * mu - lam), "s.late": waits * math.exp((lam - 3 * mu) * limit)}


def test_erlang_c():
    model = single({"lam": 1.8, "mu": 1.0}, **MARKOV, servers=3, wait_limit=0.3)
    check(model, erlang_c)
    check(model, lambda **values: {"s.wait": erlang_c(**values)["wait"]}, method="ipa")


def test_the_share_who_wait_too_long_in_its_limit():
    model = single(
        {"limit": 0.3},
        arrivals="exponential(rate=1.8)",
        service="exponential(rate=1)",
        servers=3,
        wait_limit="limit",
    )
    check(
        model,
        lambda limit: {"late": erlang_c(1.8, 1, limit)["s.late"]},
        gsmp.Regenerative("empty", cycles=20_000),
        "spa",
    )


def test_erlang_a():
    def exact(lam, mu, gamma):
        shares = birth_death(lam, lambda n: min(n, 2) * mu + max(n - 2, 0) * gamma, 200)
        queue = shares @ np.maximum(np.arange(201) - 2, 0)
        return {"abandonment": queue * gamma / lam, "s.wait": queue / lam}

    check(
        single(
            {"lam": 2.0, "mu": 1.0, "gamma": 0.7}, **MARKOV, servers=2, patience="exponential(rate=gamma)"
        ),
        exact,
    )


def test_pollaczek_khinchine():
    def exact(lam, high):
        return {"wait": lam * high**2 / 3 / (2 * (1 - lam * high / 2))}

    model = single(
        {"lam": 1.0, "high": 1.2}, arrivals="exponential(rate=lam)", service="uniform(low=0, high=high)"
    )
    check(model, exact, method="auto")


@pytest.mark.parametrize("discipline", ["priority", "preemptive"])
def test_cobham(discipline):
    def exact(lam, mean):
        urgent, both = lam * mean, lam * mean + 0.4 * 0.8
        own, residual = lam * 1.5 * mean**2 / 2, (lam * 1.5 * mean**2 + 0.4 * 1.5 * 0.8**2) / 2
        if discipline == "priority":
            return {
                "s.high.wait": residual / (1 - urgent),
                "s.low.wait": residual / (1 - urgent) / (1 - both),
            }
        return {
            "s.high.wait": own / (1 - urgent),
            "s.low.wait": (0.8 + residual / (1 - both)) / (1 - urgent) - 0.8,
        }

    arrivals = {"high": "exponential(rate=lam)", "low": "exponential(rate=0.4)"}
    service = {"high": "erlang(k=2, mean=mean)", "low": "erlang(k=2, mean=0.8)"}
    check(
        single(
            {"lam": 0.5, "mean": 0.6},
            ["high", "low"],
            arrivals=arrivals,
            service=service,
            discipline=discipline,
        ),
        exact,
    )


def test_breakdowns_stretch_the_service():
    def exact(mend):
        first = 0.4 * (1 + 0.5 * mend)
        second = 2 * first**2 + 0.5 * 0.4 * 2 * mend**2
        return {"wait": second / (2 * (1 - first)), "s.down": 0.2 * mend, "s.utilization": 0.4}

    keys = {"failure": "exponential(rate=0.5)", "repair": "exponential(mean=mend)"}
    check(
        single({"mend": 0.5}, arrivals="exponential(rate=1)", service="exponential(mean=0.4)", **keys), exact
    )


def test_a_saturated_line_with_blocking_by_ipa():
    def exact(mu):
        shares = birth_death(1.0, lambda n: mu, 3)  # the second station's two places, and a blocked job
        return {"throughput": 1 - shares[-1], "first.blocked": shares[-1]}

    first = {"service": "exponential(rate=1)", "population": 4, "routing": {"second": 1}}
    second = {"service": "exponential(rate=mu)", "capacity": 2, "when_full": "block", "routing": {"first": 1}}
    check(
        gsmp.queueing_network({"first": first, "second": second}, parameters={"mu": 1.2}),
        exact,
        gsmp.SteadyState(2e5),
        "ipa",
    )


def test_a_class_can_change():
    def exact(mean):
        load = 0.5 * (mean + 0.3)
        return {"s.first.number": 0.5 * mean / (1 - load), "sojourn": (mean + 0.3) / (1 - load)}

    keys = {
        "arrivals": {"first": "exponential(rate=0.5)"},
        "routing": {"s": {"first": 1}},
        "becomes": "second",
    }
    service = {"first": "exponential(mean=mean)", "second": "deterministic(0.3)"}
    check(single({"mean": 0.6}, ["first", "second"], service=service, discipline="ps", **keys), exact)
