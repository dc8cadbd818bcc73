"""A default run holds its pathwise and boundary gradients against a difference."""

from dataclasses import replace

import pytest

import gsmp
from gsmp.checks.theory import Theory

pytestmark = pytest.mark.xdist_group("crosscheck")


def small_buffer(theory=None):
    """Arrivals and departures do not commute when it is full, and a fixed service has no score."""
    model = gsmp.loads("""
        parameters = { service = 0.8, price = 2.0 }
        state = { n = 0 }
        measures = { served = "rate(depart)", cost = "time_average(n) + price", bill = "3 * price" }
        [events.arrive]
        clock = "exponential(rate=1)"
        do = "n = min(n + 1, 2)"
        [events.depart]
        when = "n > 0"
        clock = "deterministic(service)"
        do = "n -= 1"
    """)
    model.theory = theory
    return model


LIE = Theory(True, "", measures=frozenset({"served", "cost", "bill"}))
CYCLES = gsmp.Regenerative("n == 0", cycles=100_000)


def numbers(result):
    found = [x for measure in result.values() for x in (measure, *measure.gradient.values())]
    return [(x.value, x.stderr, x.ci) for x in found], result.events


@pytest.mark.parametrize("run", [CYCLES, gsmp.SteadyState(3e5, warmup=100)], ids=["cycles", "path"])
def test_a_theory_that_lies_is_caught(run):
    proven = gsmp.estimate(small_buffer(LIE), run, method="ipa", seed=1, engine="compiled")
    checked = gsmp.estimate(small_buffer(LIE), run, seed=1, engine="compiled")
    assert proven["served"].gradient["service"].status == "valid"
    found = checked["served"].gradient["service"]
    assert (found.method, found.status) == ("ipa", "unproven")
    assert "an independent difference gives the slope" in found.reason
    assert any(found.reason in warning for warning in checked.warnings)
    assert checked["bill"].gradient["price"].status == "valid"


def test_the_check_changes_no_number_and_no_checkpoint(monkeypatch, tmp_path):
    def run():
        options = {"seed": 1, "engine": "compiled", "checkpoint": tmp_path / "run"}
        return gsmp.estimate(small_buffer(LIE), CYCLES, **options)

    checked, saved = run(), (tmp_path / "run").read_bytes()
    assert run() == checked
    (tmp_path / "run").unlink()
    for method in (gsmp.IPA, gsmp.SPA, gsmp.APA):
        monkeypatch.setattr(method, "is_cross_checked", False)
    unchecked = run()
    assert numbers(unchecked) == numbers(checked)
    assert unchecked != checked
    assert len((tmp_path / "run").read_bytes()) == len(saved)


@pytest.mark.parametrize(
    ("factor", "status"), [(1, "valid"), (2, "unproven"), (-1, "unproven"), (0, "unproven")]
)
def test_a_boundary_term_that_is_doubled_flipped_or_lost_is_caught(monkeypatch, factor, status):
    read = gsmp.SPA.read

    def faulty(self, plan, batches, measure):
        reading = read(self, plan, batches, measure)
        parts = {**reading.parts, "boundary": factor * reading.parts["boundary"]}
        return replace(reading, total=parts["ipa"] + parts["boundary"], parts=parts)

    monkeypatch.setattr(gsmp.SPA, "read", faulty)
    run = replace(CYCLES, cycles=400_000)
    result = gsmp.estimate(small_buffer(), run, of="served", wrt="service", seed=1, engine="compiled")
    found = result["served"].gradient["service"]
    assert (found.method, found.status) == ("spa", status)


RIGHT = {
    "a jump too rare to be seen": ("exponential(mean=1)", "1e6 * (normal(0, 1) > a)", 4.5, "total(y)"),
    "a mean that zigzags": ("deterministic(a)", "0", 0.0713, "time_average(n) + final(first)"),
    "a point of inflection": ("deterministic(1)", "a ** 3", 0.0, "total(y)"),
    "corners close on both sides": ("deterministic(1)", "min(max(a, 0.999), 1.001)", 1.0, "total(y)"),
    "a steep bend": ("exponential(mean=1)", "exp(40 * a)", 1.0, "total(y)"),
}


@pytest.mark.parametrize("case", RIGHT)
def test_the_faults_of_a_difference_lower_no_status(case):
    clock, recorded, value, measure = RIGHT[case]
    model = gsmp.loads(f"""
        parameters = {{ a = {value} }}
        state = {{ n = 0, first = 0.0 }}
        measures = {{ y = "{measure}" }}
        [events.tick]
        clock = "{clock}"
        do = "n = 1 - n; record('y', {recorded})"
        [events.start]
        clock = "deterministic(0)"
        when = "first == 0"
        do = "first = uniform(1, 1.0001)"
    """)
    for seed in range(3):
        result = gsmp.estimate(model, gsmp.Terminating(2000, horizon=9.5), seed=seed, engine="compiled")
        assert result["y"].gradient["a"].status == "valid"
