"""Each ready model against its exact answer."""

import math
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest
from scipy import integrate, optimize, special, stats
from support.stats import assert_close

import gsmp
from gsmp.models.examples import example_text, examples

ROOT = Path(__file__).parents[2]


def check(name, measure, exact, method, size, stderr_below, values=None):
    """The value and each derivative of `measure` are those of `exact`, a function of the parameters."""
    model = gsmp.example(name, values)
    run = replace(model.run, **{"cycles" if hasattr(model.run, "cycles") else "replications": size})
    wrt = [key for key in model.parameters if key in exact.__code__.co_varnames[: exact.__code__.co_argcount]]
    found = gsmp.estimate(model, run, method=method, of=measure, wrt=wrt, seed=1, engine="compiled")[measure]
    point = {key: model.parameters[key] for key in wrt}
    assert_close(found, exact(**point), stderr_below=stderr_below)
    for key, x in point.items():
        slope = (exact(**point | {key: x + 1e-4}) - exact(**point | {key: x - 1e-4})) / 2e-4
        assert found.gradient[key].status == "valid"
        assert_close(found.gradient[key], slope, stderr_below=stderr_below)


def test_mm1():
    check("mm1", "cost", lambda lam, theta: theta / (1 - lam * theta) + 0.25 / theta, "ipa", 400_000, 0.04)


def test_gig1_with_poisson_arrivals_matches_pollaczek_khinchine():
    def wait(lam, theta, service_scv):
        return lam * theta**2 * (1 + service_scv) / (2 * (1 - lam * theta))

    check("gig1", "wait", wait, "ipa", 100_000, 0.2, {"arrival_scv": 1})


def test_gig1_with_exponential_service_matches_the_root_of_its_transform():
    def sojourn(lam, theta, arrival_scv):
        def gap(z):
            return (1 + (1 - z) / theta * arrival_scv / lam) ** (-1 / arrival_scv) - z

        return theta / (1 - optimize.brentq(gap, 0, 0.99))

    check("gig1", "sojourn", sojourn, "ipa", 100_000, 0.06, {"service_scv": 1})


def test_birth_death():
    check("birth_death", "length", lambda lam, mu: 1 / lam + 1 / (mu - lam), "lr", 200_000, 0.01)


def test_race():
    check("race", "prize", lambda lam, mu: 100 * (lam - mu) / (lam + mu), "lr", 200_000, 0.3)


def test_age_replacement():
    def cost(age, scale):
        lasts = math.exp(-((age / scale) ** 2))
        return (5 * (1 - lasts) + lasts) / (scale * math.sqrt(math.pi) / 2 * math.erf(age / scale) + 0.1)

    check("replacement", "cost", cost, "spa", 100_000, 0.06)


def test_inventory():
    """The level is the position one lead time ago, less the compound Poisson demand since then."""
    lead_time = 1.5  # so that orders often overlap

    def short(y):
        return sum(
            stats.poisson.pmf(n, lead_time) * (n * special.gammaincc(n + 1, y) - y * special.gammaincc(n, y))
            for n in range(1, 25)
        )

    def cost(s, q):
        def held(y):
            return y - lead_time + (1 + 9) * short(y)

        return (8 + held(s + q) + integrate.quad(held, s, s + q)[0]) / (1 + q)

    check("inventory", "cost", cost, "spa", 10_000, 0.1, {"lead_time": lead_time})


def test_clinic():
    def stay(gap, history):  # M/M/1 and M/M/2; priorities leave the mean as it is
        nurse, doctor = 3 + history, 18 - history
        return nurse / (1 - nurse / gap) + doctor / (1 - (doctor / gap / 2) ** 2)

    check("clinic", "stay", stay, "lr", 200_000, 0.15)


@pytest.mark.parametrize(
    ("name", "balance", "exact"),
    [
        ("clinic_shifts", "count(patient.sojourn)", 89),  # all who come
        ("machine_shop", "rate(work_order.sojourn)", 1 / 8),
        ("oven_line", "time_average(busy(press))", (3 + 2 * 0.3 * 0.7 * 4) / 6),
        ("tank", "rate(lost) + rate(pump.wait)", 1 / 3),
    ],
)
def test_the_work_that_comes_to_a_process_example_is_done(name, balance, exact):
    model = gsmp.loads(example_text(name).replace("\n[run]", f'balance = "{balance}"\n[run]'))
    run = replace(model.run, replications=5 if name == "tank" else 100)
    found = gsmp.estimate(model, run, method="none", seed=1, engine="simpy")["balance"]
    assert_close(found, exact, stderr_below=0.0125 * exact)


def test_each_example_has_a_description_a_run_and_a_text_that_loads_to_the_same_model():
    assert list(examples()) == [
        *("birth_death", "clinic", "clinic_shifts", "gig1", "inventory", "machine_shop"),
        *("mm1", "oven_line", "race", "replacement", "tank"),
    ]
    for name, description in examples().items():
        model = gsmp.example(name)
        assert example_text(name).startswith(f"# {description}\n") and description.endswith(".")
        assert model.run is not None and model.parameters
        assert repr(gsmp.loads(example_text(name))) == repr(model)


@pytest.mark.parametrize("name", ["mm2", "../loading.py", "", None, ["mm1"]])
def test_an_unknown_example_is_refused(name):
    with pytest.raises(gsmp.ModelError, match=r"unknown example .*mm1"):
        gsmp.example(name)


def test_the_package_data_covers_every_example():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    assert "gsmp.models.ready" in settings["packages"]
    folder = ROOT / "models" / "ready"
    shipped = {file.stem for pattern in settings["package-data"]["*"] for file in folder.glob(pattern)}
    assert shipped >= set(examples())
