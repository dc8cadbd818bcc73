"""Threads, Ctrl-C, and memory."""

import signal
import threading
import tracemalloc
from collections import OrderedDict

import pytest
from support.scale import bits, faulty, interrupt_at, load, python

import gsmp
from gsmp.engine.native import loader
from gsmp.estimators.execution import blocks

pytestmark = pytest.mark.xdist_group("scale")
IPA = {"method": "ipa", "seed": 1, "engine": "compiled"}


def cycles(count):
    return gsmp.Regenerative("n == 0", cycles=count)


@pytest.mark.parametrize("stop", [None, 37])
def test_any_number_of_workers_gives_the_same_bits(stop):
    first, *others = (
        gsmp.estimate(load("mm1"), cycles(50_001), workers=n, progress=stop and interrupt_at(stop), **IPA)
        for n in (1, 2, 7)
    )
    assert first.partial == bool(stop)
    assert all(bits(other) == bits(first) for other in others)


def test_code_is_compiled_once_and_before_the_threads(monkeypatch, tmp_path):
    compile_, threads = loader._compile, []
    monkeypatch.setenv("GSMP_CACHE", str(tmp_path))
    monkeypatch.setattr(loader, "_loaded", OrderedDict())
    monkeypatch.setattr(
        loader, "_compile", lambda *args: threads.append(threading.current_thread()) or compile_(*args)
    )
    gsmp.estimate(faulty(), gsmp.Terminating(500, horizon=1), seed=1, engine="compiled", workers=4)
    assert threads == [threading.current_thread()]


def test_the_error_is_the_first_even_if_a_later_one_comes_sooner(monkeypatch):
    def message(workers):
        with pytest.raises(gsmp.SimulationError) as caught:
            gsmp.estimate(faulty(), seed=1, engine="compiled", workers=workers)
        return str(caught.value)

    expected, block, failed, others = message(1), blocks.Work.block, [], threading.Event()

    def slow_to_fail(work, which):
        try:
            return block(work, which)
        except gsmp.SimulationError as error:
            failed.append(str(error))
            if str(error) == expected:
                assert others.wait(60)
            elif len(failed) > 10:
                others.set()
            raise

    monkeypatch.setattr(blocks.Work, "block", slow_to_fail)
    assert message(3) == expected
    assert len(set(failed)) > 10


# Every block or slice after the eighth would last for days, so only the signal can end the run.
ENDLESS = """
import os
from gsmp.engine.paths.runner import Runner
units, until = Runner.units, Runner.until
say = lambda: os.write(1, b'ready\\n')
def endless(runner):
    look, said = runner.look, []
    def announce():
        said or said.append(say())
        look()
    runner.look = announce
    return 10**14
Runner.units = lambda self, first, count: units(self, first, count if first < 8 * count else endless(self))
Runner.until = lambda self, time: until(self, time if time < 850 else endless(self))
calls = iter(range(1, 999))
options = dict(engine="compiled", workers={workers}, progress=lambda share: next(calls) == 8 and say())
print(gsmp.estimate(load("mm1"), {run}, method="ipa", seed=1, **options).to_json())
"""
CYCLES, PATH = "gsmp.Regenerative('n == 0', cycles=65_536)", "gsmp.SteadyState(51_200, warmup=0)"


@pytest.mark.parametrize(
    ("run", "workers", "reached"),
    [
        (CYCLES, 2, {"cycles": 2048}),
        (PATH, 1, {"horizon": 800, "warmup": 0}),
    ],
)
def test_sigint_returns_the_estimate_so_far(run, workers, reached):
    with python(ENDLESS.format(run=run, workers=workers)) as child:
        try:
            for _ in range(workers + 1):
                assert child.stdout.readline() == "ready\n"
            child.send_signal(signal.SIGINT)
            child.wait(30)
        finally:
            child.kill()
        result = gsmp.Result.from_json(child.stdout.read().strip())
    assert result.partial and result.run == reached
    assert "interrupted: this is the estimate so far" in result.warnings
    assert abs(result["number"].value - 1) < 5 * result["number"].stderr < 1.5


def test_a_run_of_any_length_soon_has_an_estimate():
    result = gsmp.estimate(load("mm1"), cycles(10**15), progress=interrupt_at(2), **IPA)
    assert result.partial and 10**6 < result.run["cycles"] <= 2**21


@pytest.mark.parametrize(
    "run", [cycles, lambda size: gsmp.SteadyState(size, warmup=0)], ids=["cycles", "path"]
)
def test_memory_does_not_grow_with_the_run(run):
    def peak(size):
        tracemalloc.start()
        try:
            gsmp.estimate(model, run(size), **IPA)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    model = load("mm1")
    gsmp.estimate(model, run(1000), **IPA)  # imports and compiles
    assert peak(2_100_000) < peak(100_000) + 200_000  # a tenth of a byte for each cycle
