"""A replication with no job for a mean is left out of it."""

import math

import pytest
from support.stats import assert_close

import gsmp

# One job comes at 2, and stays for an exponential time. It has left by 3, or there is no record.
STATION = """
[stations.desk]
arrivals = "deterministic(2)"
service = "exponential(mean=m)"
[measures]
stay = "desk.sojourn"
guarded = "largest(sojourn) if count(sojourn) > 0 else 0"
"""
PROCESS = """
[processes.job]
arrivals = "deterministic(2)"
do = "delay(exponential(mean=m))"
[measures]
stay = "mean(job.sojourn)"
guarded = "mean(job.sojourn) if count(job.sojourn) > 0 else 0"
"""


@pytest.mark.parametrize(("text", "method"), [(STATION, "lr"), (PROCESS, "spa")])
def test_a_mean_is_over_the_replications_that_have_a_job(tmp_path, text, method):
    (file := tmp_path / "model.toml").write_text(
        "[parameters]\nm = 1.0\n[run]\nhorizon = 3\nreplications = 100_000\n" + text
    )
    result = gsmp.estimate(gsmp.load(file), method=method, of="stay", seed=1)
    assert_close(result["stay"], 1 - 1 / (math.e - 1), stderr_below=0.002)
    slope = result["stay"].gradient["m"]
    assert slope.status == "valid"
    assert_close(slope, 1 - math.e / (math.e - 1) ** 2, stderr_below=0.003)
    assert_close(result["guarded"], 1 - 2 / math.e, stderr_below=0.002)
    (warning,) = [text for text in result.warnings if "leaves out" in text]
    assert "guarded" not in warning


def test_littles_law_leaves_them_out_too():
    """With no horizon, the run ends when the last job has left. Each job stays for 2."""
    desk = {"arrivals": "poisson_process(rate=flow)", "service": "deterministic(2)", "servers": "inf"}
    flow = gsmp.Schedule([1, 0], at=[0, 1])
    model = gsmp.queueing_network({"desk": desk}, schedules={"flow": flow})
    result = gsmp.estimate(model, gsmp.Terminating(20), method="none", seed=1, engine="simpy")
    assert result["desk.sojourn"].value == pytest.approx(2)


def test_a_measure_that_is_not_a_number_has_no_valid_gradient():
    model = gsmp.Model()
    rang = model.event("ring", gsmp.Exponential(mean=model.parameter("m", 1.0)))
    model.measure("ratio", model.parameter("price", 1.0) / gsmp.count(rang))
    result = gsmp.estimate(model, gsmp.Terminating(20, horizon=1), method="ipa", seed=1, engine="simpy")
    assert math.isnan(result["ratio"].value)
    assert result["ratio"].gradient["price"].status == "unproven"
