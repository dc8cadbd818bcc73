"""A run that is stopped and resumed gives the answer of one that was not."""

import hashlib
import io
import random
import shutil
import signal

import numpy as np
import pytest
from support.scale import MODELS, TESTS, bits, interrupt_at, load, python

import gsmp
from gsmp.engine.paths import machine as paths
from gsmp.estimators.execution import checkpoint
from gsmp.estimators.execution.fingerprint import fingerprint
from gsmp.estimators.pipeline import estimate as estimation
from gsmp.estimators.pipeline import sequential as sampling

pytestmark = pytest.mark.xdist_group("scale")


def with_median():
    model = load("first_ten")
    model.measure("median", gsmp.quantile(model.measures["sojourn"], 0.5))
    return model


def waiting_line():
    """Its list outgrows the first buffer, so a saved path is larger than a new one."""
    model = gsmp.Model("line")
    line, theta = model.state("line", []), model.parameter("theta", 0.5)
    opens = model.state("opens", 0)
    model.event("open", gsmp.Deterministic(400), when=opens == 0, do=opens.set(1))
    model.event("arrive", gsmp.Erlang(2, 1), do=line.append(gsmp.now))
    serves = (line.length() > 0) & (opens == 1)
    model.event(
        "depart", gsmp.Exponential(mean=theta), when=serves, do=gsmp.record("stay", gsmp.now - line.pop(0))
    )
    model.measure("stay", gsmp.mean("stay"))
    return model


def clockwork():
    """No randomness: a job every 2 units of time takes `theta`, so the server is busy theta / 2 of it."""
    model = gsmp.Model("clockwork")
    n, theta = model.state("n", 0), model.parameter("theta", 0.5)
    model.event("arrive", gsmp.Deterministic(2), do=n.add(1))
    model.event("depart", gsmp.Deterministic(theta), when=n > 0, do=n.add(-1))
    model.measure("busy", gsmp.time_average(n))
    return model


CASES = {
    "replications": (with_median, gsmp.Terminating(300), {}, [1, 25]),
    "cycles": (lambda: load("mm1"), gsmp.Regenerative("n == 0", cycles=300), {"method": "lr"}, [33]),
    "forks": (lambda: load("loss"), gsmp.Terminating(40, horizon=4), {"method": "wd"}, [9]),
    "auto": (lambda: load("first_ten"), gsmp.Terminating(20), {"method": "auto"}, [9]),
    "precision": (
        lambda: load("inventory"),
        None,
        {"method": "none", "precision": 0.012, "engine": "compiled"},
        [256, 70],
    ),
    "long path": (waiting_line, gsmp.SteadyState(2000, warmup=350), {}, [1, 9, 300]),
    "differences": (
        lambda: load("mm1"),
        gsmp.SteadyState(90, warmup=0),
        {"method": "fd", "wrt": "theta"},
        [200],
    ),
    "doubling": (
        lambda: load("mm1"),
        gsmp.SteadyState(800, warmup=9),
        {"precision": 0.2, "engine": "compiled"},
        [513, 70],
    ),
}


def stop(model, run, file, call=5, **options):
    try:
        assert gsmp.estimate(model, run, checkpoint=file, progress=interrupt_at(call), **options).partial
    except KeyboardInterrupt:
        assert call < 5  # too soon for an estimate


@pytest.mark.parametrize("case", CASES)
def test_an_interrupted_run_resumes_to_the_same_bits(case, tmp_path):
    build, run, options, stops = CASES[case]
    options, file = {"method": "ipa", "engine": "simpy", **options}, tmp_path / "run"
    whole, rest = [], []
    expected = gsmp.estimate(build(), run, seed=3, progress=whole.append, **options)
    for call in stops:
        stop(build(), run, file, call, seed=3, **options)
    for _ in range(2):  # the second time there is nothing left to do
        resumed = gsmp.estimate(build(), run, checkpoint=file, progress=rest.append, **options)
        assert bits(resumed) == bits(expected)
        assert len(rest) == len(whole) - sum(stops)


def test_the_engine_may_change_on_the_way(tmp_path):
    run, options = gsmp.SteadyState(2000, warmup=350), {"method": "ipa", "seed": 3}
    for engine in ("simpy", "compiled", "simpy"):
        stop(waiting_line(), run, tmp_path / "run", 40, engine=engine, **options)
    resumed = gsmp.estimate(waiting_line(), run, checkpoint=tmp_path / "run", engine="compiled", **options)
    assert bits(resumed) == bits(gsmp.estimate(waiting_line(), run, engine="compiled", **options))


@pytest.mark.parametrize(
    "run", ["gsmp.Regenerative('n == 0', cycles=65_536)", "gsmp.SteadyState(9e3, warmup=9)"]
)
def test_a_killed_run_resumes_with_its_own_seed(run, tmp_path):
    call = f"gsmp.estimate(load('mm1'), {run}, method='ipa', engine='compiled', **options)"
    with python(
        "from gsmp.estimators.execution import checkpoint\n"
        "checkpoint.Checkpoint.is_due = lambda self: next(calls) % 40 == 0\n"
        "calls = iter(range(999))\n"
        "progress = lambda share: share > 0.5 and input('half\\n')\n"
        f"options = dict(checkpoint={str(tmp_path / 'run')!r}, progress=progress, workers=2)\n{call}"
    ) as child:
        assert child.stdout.readline() == "half\n"
        child.kill()
    assert child.returncode == -signal.SIGKILL

    def estimate(**options):
        return eval(call, {"gsmp": gsmp, "load": load, "options": options})

    shares = []
    resumed = estimate(checkpoint=tmp_path / "run", progress=shares.append)
    assert 0.4 < shares[0] < 0.51
    assert bits(resumed) == bits(estimate(seed=resumed.seed))


def test_a_run_of_many_laps_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(sampling, "_LARGEST_BLOCK", 2)
    model, run, options = load("inventory"), gsmp.Regenerative("ordered == 1", cycles=601), {"seed": 1}
    stop(model, run, tmp_path / "run", 150, method="none", **options)
    resumed = gsmp.estimate(model, run, method="none", checkpoint=tmp_path / "run")
    assert resumed.run == {"cycles": 601}
    assert bits(resumed) == bits(gsmp.estimate(model, run, method="none", **options))


def test_a_run_that_gave_up_its_cycles_resumes_as_one_long_path(tmp_path, monkeypatch):
    def never_again(study, *_):  # about one cycle in a thousand is too long
        run = gsmp.Regenerative("n == 0", cycles=5000, max_events=55)
        return estimation.Study(study.model, run, study.seed)

    monkeypatch.setattr(estimation, "in_cycles", never_again)
    model, run, options = load("mm1"), gsmp.SteadyState(500), {"method": "none", "seed": 2}
    whole, rest = [], []
    expected = gsmp.estimate(model, run, progress=whole.append, **options)
    assert "warmup" in expected.run and len(whole) > 512
    stop(model, run, tmp_path / "run", len(whole) - 100, **options)
    resumed = gsmp.estimate(model, run, checkpoint=tmp_path / "run", progress=rest.append, **options)
    assert bits(resumed) == bits(expected) and len(rest) == 100


def test_a_run_that_gave_up_its_tape_resumes_in_forward_mode(tmp_path, monkeypatch):
    monkeypatch.setattr(paths, "MOST_NODE_CELLS", 1)
    model = gsmp.Model()
    mean = sum(model.parameter(f"p{k}", 0.1) for k in range(9))
    n = model.state("n", 0)
    model.event("step", gsmp.Exponential(mean=mean), when=n < 9000, do=n.add(1))
    model.measure("end", gsmp.elapsed())
    run, options = gsmp.Terminating(3), {"method": "ipa", "seed": 1, "engine": "simpy"}
    stop(model, run, tmp_path / "run", 2, **options)
    assert checkpoint.Checkpoint(tmp_path / "run").stage == sampling.FORWARD
    resumed = gsmp.estimate(model, run, checkpoint=tmp_path / "run", **options)
    assert bits(resumed) == bits(gsmp.estimate(model, run, **options))


def test_format_1_resumes(tmp_path):
    run = gsmp.Regenerative(on="arrive", cycles=40)
    file, shares = shutil.copy(TESTS / "data/formats/format1.checkpoint", tmp_path), []
    result = gsmp.estimate(clockwork(), run, method="ipa", checkpoint=file, progress=shares.append)
    assert (result.seed, result.run, len(shares)) == (7, {"cycles": 40}, 30)
    assert result["busy"].value == pytest.approx(0.25)
    assert result["busy"].gradient["theta"].value == pytest.approx(0.5)


SMALL = {"run": gsmp.Regenerative("n == 0", cycles=20), "method": "lr", "seed": 1, "engine": "simpy"}


@pytest.fixture
def file(tmp_path):
    stop(load("mm1"), file=tmp_path / "run", **SMALL)
    return tmp_path / "run"


def refused(file, message, model=None, **changes):
    before = file.read_bytes()
    with pytest.raises(gsmp.ModelError, match=message):
        gsmp.estimate(model or load("mm1"), checkpoint=file, **SMALL | changes)
    assert file.read_bytes() == before


def test_any_change_is_refused_by_name(file, tmp_path):
    refused(file, "another model;", load("mm1").with_values({"theta": 0.5 + 1e-16}))
    refused(file, "another run;", run=gsmp.Regenerative("n == 0", cycles=21))
    refused(file, "another method;", method=gsmp.LikelihoodRatio(baseline=False))
    refused(file, "another choice of parameters and seed;", wrt="lam", seed=2)
    refused(file, "another choice of measures;", of="number")
    refused(file, "another precision and confidence;", precision=0.1, confidence=0.9)
    text, copy = (MODELS / "mm1.toml").read_text(), tmp_path / "copy.toml"
    copy.write_text(text.replace("n += 1", "n += 1 if n < 900 else 0"))
    refused(file, "another model;", gsmp.load(copy))
    copy.write_text("# Only the look has changed.\n" + text.replace("n += 1", "n+=1"))
    assert not gsmp.estimate(gsmp.load(copy), checkpoint=file, **SMALL).partial


def test_a_change_behind_a_python_function_is_refused(tmp_path):
    def build(scale):
        model = gsmp.Model()
        law = gsmp.CustomLaw(lambda u: scale[0] * u)
        model.event("tick", law)
        model.measure("ticks", gsmp.count("tick"))
        return model

    small = {"run": gsmp.Terminating(20, horizon=5), "method": "none"}
    stop(build([1.0]), file=tmp_path / "run", seed=1, **small)
    refused(tmp_path / "run", "a function in the model", build([2.0]), **small)
    assert not gsmp.estimate(build([1.0]), checkpoint=tmp_path / "run", **small).partial


def test_damage_is_refused(file):
    content, generator = file.read_bytes(), random.Random(1)
    for at in [16, 17, 18, len(content) - 1, *generator.sample(range(18, len(content)), 20)]:
        for damaged in (content[:at], content[:at] + bytes([content[at] ^ 64]) + content[at + 1 :]):
            file.write_bytes(damaged)
            refused(file, "run: the checkpoint is damaged")


def test_a_pickle_is_never_loaded(file):
    np.savez(body := io.BytesIO(), tree=np.array([{}], object))
    file.write_bytes(b"gsmp checkpoint 1\n" + hashlib.sha256(body.getvalue()).digest() + body.getvalue())
    refused(file, "is damaged")


def test_a_newer_format_is_refused(file):
    file.write_bytes(file.read_bytes().replace(b"checkpoint 2", b"checkpoint 3", 1))
    refused(file, "has format 3.*upgrade gsmp")


@pytest.mark.parametrize("content", [b"", b"[parameters]\n", b"PK\3\4"])
def test_another_file_is_left_alone(content, tmp_path):
    (tmp_path / "run").write_bytes(content)
    refused(tmp_path / "run", "not a checkpoint, and will not be overwritten")


def test_a_bad_place_is_reported_before_the_run(tmp_path):
    for place, message in {tmp_path: "not a checkpoint", tmp_path / "no/run": "cannot be written"}.items():
        with pytest.raises(gsmp.ModelError, match=message):
            gsmp.estimate(load("mm1"), checkpoint=place, progress=pytest.fail, **SMALL)
    for name in ("", True):
        with pytest.raises(gsmp.ModelError, match="name of a file"):
            gsmp.estimate(load("mm1"), checkpoint=name)


def test_a_checkpoint_lost_on_the_way_costs_a_warning_and_not_the_run(file):
    result = gsmp.estimate(load("mm1"), checkpoint=file, progress=lambda _: file.write_text("mine"), **SMALL)
    assert result.run == {"cycles": 20} and "will not be overwritten" in result.warnings[-1]
    assert file.read_text() == "mine"


def test_fingerprints_follow_content_and_not_sharing():
    x = gsmp.Model().parameter("x", 1)
    shared = x + 1
    assert fingerprint(shared * shared) == fingerprint((x + 1) * (x + 1))
    different = [x + 1, 1 + x, x + 1.0, sum([x] * 3000), sum([x] * 3001), [[1], 2], [1, [2]], "1", 1]
    different += [gsmp.Empirical([*range(500), last]) for last in (500, 501)]
    different += [gsmp.Exponential(mean=2), gsmp.Exponential(rate=2), lambda s: s.n, lambda s: s.m]
    different += map(lambda k: lambda s: s.n + k, (1, 2))
    assert len(set(map(fingerprint, different))) == len(different)
