import math

import numpy as np
import pytest
from support.jobs import queue, recorded, stream
from support.stats import assert_close, assert_sharp

import gsmp
from gsmp import SteadyState, Terminating, largest, percentile, quantile, record, total


def exponential(theta):
    return gsmp.Exponential(mean=theta)


@pytest.mark.parametrize("warmup", [None, 12.0])
def test_a_replication_takes_numpys_percentile_of_its_records(warmup):
    levels = (0.1, 30, 50, 70, 99.9, 100)
    model = queue(**{f"p{level}": percentile("wait", level) for level in levels}, worst=largest("stay"))
    trace = gsmp.Trace()
    result = gsmp.estimate(
        model, Terminating(30, horizon=40, warmup=warmup), method="none", seed=1, observers=[trace]
    )
    waits = recorded(trace, "wait", warmup or 0)
    for level in levels:
        each = [np.percentile(values, level, method="inverted_cdf") for values in waits]
        assert result[f"p{level}"].value == pytest.approx(np.mean(each), rel=1e-12)
    assert result["worst"].value == pytest.approx(
        np.mean(list(map(max, recorded(trace, "stay", warmup or 0))))
    )


def test_a_replication_with_no_record_is_left_out_with_a_warning():
    model, trace = stream(exponential, worst=largest("x")), gsmp.Trace()
    result = gsmp.estimate(model, Terminating(200, horizon=1), method="none", seed=1, observers=[trace])
    values = recorded(trace, "x")
    assert result["worst"].value == pytest.approx(np.mean(list(map(max, values))))
    assert f"worst: leaves out the {200 - len(values)} of 200 replications" in result.warnings[0]


def test_a_level_that_looks_like_a_share_is_warned_of():
    (warning,) = gsmp.explain(queue(p=percentile("stay", 0.9)), Terminating(horizon=1), wrt=[]).warnings
    assert "write 90" in warning


def test_a_builder_can_name_one_member_of_a_record():
    model = gsmp.Model()
    model.event(
        "tick", gsmp.Deterministic(1), members=2, do=record("x", gsmp.now + 10 * gsmp.member, gsmp.member)
    )
    model.record_names["first.x"] = "x", 0
    for name, measure in {
        "own": largest("first.x"),
        "mean": gsmp.mean("first.x"),
        "all": largest("x"),
    }.items():
        model.measure(name, measure)
    result = gsmp.estimate(model, Terminating(2, horizon=3.5), seed=1)
    assert [found.value for found in result.values()] == [3, 2, 13]


@pytest.mark.parametrize("method", ["ipa", "lr"])
def test_the_gradient_of_an_order_statistic(method):
    model = stream(exponential, limit=4, middle=percentile("x", 50), worst=largest("x"))
    result = gsmp.estimate(model, Terminating(150_000), method=method, seed=1, engine="compiled")
    for name, exact in {"middle": 1 / 4 + 1 / 3, "worst": 1 / 4 + 1 / 3 + 1 / 2 + 1}.items():
        assert result[name].gradient["theta"].status == "valid"
        assert_sharp(result[name].gradient["theta"], exact)


def test_records_that_tie_make_a_corner():
    model = gsmp.Model()
    theta, done = model.parameter("theta", 1.0), model.state("done")
    model.event(
        "go", gsmp.Exponential(rate=1), when=done == 0, do=[done.set(1), record("x", theta), record("x", 1.0)]
    )
    model.measure("worst", largest("x"))

    def status(value):
        explained = gsmp.explain(model.with_values(theta=value), Terminating(10))
        return explained.verdicts["worst"]["theta"]["ipa"].status

    assert (status(1.0), status(1.5)) == ("unproven", "valid")


def test_orders_that_record_other_values_of_one_total_do_not_commute():
    def status(measure):
        model = gsmp.Model()
        theta, a, b = model.parameter("theta", 1.0), model.state("a"), model.state("b")
        model.event("one", exponential(theta), when=a == 0, do=[a.set(1), record("x", 1 + 2 * b)])
        model.event("two", exponential(1), when=b == 0, do=[b.set(1), record("x", 2 + 2 * a)])
        model.measure("m", measure)
        return gsmp.explain(model, Terminating(10)).verdicts["m"]["theta"]["ipa"].status

    assert (status(total("x")), status(largest("x"))) == ("valid", "unproven")


@pytest.mark.parametrize(("method", "warmup"), [("auto", None), ("lr", None), ("ipa", 100)])
def test_long_run_percentiles_of_mm1(method, warmup):
    model = queue(stay=percentile("stay", 90), wait=percentile("wait", 75), none=percentile("wait", 30))
    result = gsmp.estimate(model, SteadyState(2e6, warmup=warmup), method=method, seed=1, engine="compiled")
    assert ("cycles" in result.run) == (warmup is None)
    # The stay is exponential with the mean θ / (1 - θ), and so is the wait of a share θ of the jobs.
    for name, value, slope in (
        ("stay", math.log(10), 4 * math.log(10)),
        ("wait", math.log(2), 4 * math.log(2) + 2),
    ):
        assert_sharp(result[name], value)
        assert_sharp(result[name].gradient["theta"], slope)
        assert result[name].gradient["theta"].status == "approximate"
    assert (result["none"].value, result["none"].stderr) == (0, 0)
    assert abs(result["none"].gradient["theta"].value) < 1e-4


def test_a_percentile_with_few_values_beyond_it_is_warned_of():
    model = stream(exponential, far=percentile("x", 99.9), near=percentile("x", 50))
    result = gsmp.estimate(model, SteadyState(2_000, warmup=0), method="none", seed=1)
    assert any(warning.startswith("far: under 30 values") for warning in result.warnings)


def test_a_fixed_service_is_an_atom_that_moves():
    model = queue(gsmp.Deterministic, theta=0.3, stay=percentile("stay", 50))
    found = gsmp.estimate(model, SteadyState(3_000, warmup=0), method="ipa", seed=1, engine="simpy")["stay"]
    assert (found.value, found.stderr) == (0.3, 0)
    assert found.gradient["theta"].value == pytest.approx(1)


@pytest.mark.parametrize(
    ("law", "tolerance"),
    [
        (gsmp.Poisson(3), 0),
        (gsmp.Poisson(1000), 0),
        (gsmp.Normal(-1e6, 1), 0.02),
        (gsmp.Lognormal(mu=-12, sigma=2), 1e-6),
    ],
)
def test_a_long_run_percentile_is_that_of_the_traced_values(law, tolerance):
    model, trace = stream(lambda theta: law, p=percentile("x", 80)), gsmp.Trace()
    found = gsmp.estimate(model, SteadyState(6_000, warmup=0), method="none", seed=1, observers=[trace])["p"]
    exact = np.percentile(np.concatenate(recorded(trace, "x")), 80, method="inverted_cdf")
    assert abs(found.value - exact) <= min(tolerance, found.stderr)


def test_the_interval_holds_where_the_pilot_has_seen_none_of_the_long_run():
    model = stream(
        lambda theta: gsmp.where(gsmp.now < 2e4, 1.0, gsmp.Uniform(500, 600)), p=percentile("x", 90)
    )
    found = gsmp.estimate(model, SteadyState(1e5, warmup=2e4), method="none", seed=1, engine="compiled")["p"]
    assert_close(found, 590, stderr_below=6, within=2)


def test_long_run_percentiles_keep_their_bits_with_workers_and_through_a_checkpoint(tmp_path):
    model = queue(stay=percentile("stay", 90))

    def interrupt(share):
        if share > 0.4:
            raise KeyboardInterrupt

    for name, run in {"cycles": SteadyState(20_000), "path": SteadyState(20_000, warmup=10)}.items():
        options = {"method": "none", "seed": 1, "engine": "compiled"}
        whole = gsmp.estimate(model, run, workers=2, **options)
        assert gsmp.estimate(model, run, checkpoint=tmp_path / name, progress=interrupt, **options).partial
        assert gsmp.estimate(model, run, checkpoint=tmp_path / name, **options).measures == whole.measures


@pytest.mark.parametrize("method", ["auto", "lr", "fd"])
def test_the_gradient_of_a_quantile_over_replications(method):
    model = stream(exponential, limit=1, p80=quantile(total("x"), 0.8))
    result = gsmp.estimate(model, Terminating(200_000), method=method, of="p80", seed=1, engine="compiled")
    assert result["p80"].gradient["theta"].status == "approximate"
    assert_sharp(result["p80"].gradient["theta"], math.log(5))


def test_a_quantile_of_whole_numbers_stands_still():
    model = stream(gsmp.Poisson, limit=1, p80=quantile(total("x"), 0.8))
    found = gsmp.estimate(model, Terminating(2_000), method="lr", of="p80", seed=1, engine="simpy")["p80"]
    assert found.value == 3
    assert abs(found.gradient["theta"].value) < 1e-9


def test_the_gradient_of_a_projects_p80(tmp_path):
    (path := tmp_path / "plan.csv").write_text("id,duration,predecessors\nA,1,\nB,1,\n")
    model = gsmp.load(path, law="exponential")
    result = gsmp.estimate(model, Terminating(250_000), of="duration.p80", seed=1, engine="compiled")
    # The quantile of the longer of two is in proportion to their means, and each has half of it.
    for slope in result["duration.p80"].gradient.values():
        assert_sharp(slope, -math.log(1 - math.sqrt(0.8)) / 2)
    assert len(result["duration.p80"].gradient) == 2


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: percentile("x", 0), "above 0 and at most 100"),
        (lambda: percentile("x", "90"), "above 0 and at most 100"),
        (lambda: gsmp.estimate(queue(m=largest("stay")), SteadyState(10)), "needs a terminating run"),
        (lambda: gsmp.estimate(queue(m=percentile("depart", 9)), SteadyState(10)), "recorded name 'depart'"),
        (
            lambda: gsmp.optimize(
                queue(m=percentile("stay", 9)), SteadyState(10), minimize="m", bounds={"theta": (0.1, 0.6)}
            ),
            "long-run percentile",
        ),
    ],
)
def test_what_cannot_be_done_is_refused(attempt, words):
    with pytest.raises(gsmp.GsmpError, match=words):
        attempt()
