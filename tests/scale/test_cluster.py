"""The same bits on a real Dask cluster, on loopback."""

import linecache
import logging
import os
import signal
import socket
import sys
import threading

import pytest
from distributed import Client, LocalCluster
from support.scale import MODELS, bits, faulty, interrupt_at, load

import gsmp
from gsmp.cli.main import main
from gsmp.estimators.execution import cluster
from gsmp.estimators.pipeline import sequential as sampling

pytestmark = pytest.mark.xdist_group("cluster")
CYCLES = gsmp.Regenerative("n == 0", cycles=20)
QUIET = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
QUIET["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, processes=True, **QUIET) as local,
        cluster.connected(local.scheduler_address) as found,
    ):
        yield found


def test_the_command_resumes_on_the_cluster(client, tmp_path, capsys):
    options, file = {"run": CYCLES, "method": "ipa", "seed": 1}, tmp_path / "run"
    part = gsmp.estimate(load("mm1"), workers=client, checkpoint=file, progress=interrupt_at(6), **options)
    assert part.partial and part.run == {"cycles": 6}
    words = ["run", str(MODELS / "mm1.toml"), "--cycles", "20", "--method", "ipa", "--json"]
    with pytest.raises(SystemExit) as ended:
        main([*words, "--checkpoint", str(file), "--scheduler", client.scheduler.address])
    assert not ended.value.code
    assert gsmp.Result.from_json(capsys.readouterr().out) == gsmp.estimate(load("mm1"), **options)


@pytest.mark.parametrize("method", ["lr", "spa", "wd", "fd"])
def test_methods_travel(client, method):
    options = {"run": gsmp.Terminating(12, horizon=4), "method": method, "seed": 1, "engine": "simpy"}
    found = gsmp.estimate(load("loss"), workers=client, **options)
    assert bits(found) == bits(gsmp.estimate(load("loss"), **options))


@pytest.mark.parametrize(
    ("analysis", "given"),
    [
        (gsmp.compare, {"methods": ["lr"]}),
        (gsmp.second_derivatives, {}),
        (gsmp.sweep, {"grid": {"theta": [0.7, 0.9]}}),
        (gsmp.what_if, {"grid": {"theta": [0.7]}}),
        (gsmp.input_uncertainty, {"data": {"theta": [0.2, 0.9, 1.4, 0.5, 0.7]}, "method": "lr"}),
    ],
)
def test_analyses_travel(client, analysis, given):
    options = {"run": gsmp.Terminating(12, horizon=4), "seed": 1, "engine": "simpy", **given}
    assert (
        analysis(load("loss"), workers=client, **options).to_json()
        == analysis(load("loss"), **options).to_json()
    )


def with_function(function):
    model = gsmp.Model()
    n = model.state("n", 0)
    model.event("tick", gsmp.Exponential(rate=1), when=function, do=n.add(1))
    model.measure("ticks", gsmp.count("tick"))
    model.run = gsmp.Terminating(12, horizon=3)
    return model


def test_python_functions_travel_or_say_why_not(client):
    model, lock = with_function(lambda s: s.n < 3), threading.Lock()
    assert bits(gsmp.estimate(model, seed=1, workers=client)) == bits(gsmp.estimate(model, seed=1))
    with pytest.raises(gsmp.ModelError, match="cannot be sent to the Dask workers"):
        gsmp.estimate(with_function(lambda s: not lock.locked()), workers=client)


def test_the_error_is_that_of_one_core(client):
    messages = []
    for workers in (1, client):
        with pytest.raises(gsmp.SimulationError) as caught:
            gsmp.estimate(faulty(), gsmp.Terminating(20, horizon=12), seed=1, engine="simpy", workers=workers)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


@pytest.mark.parametrize("factor", ["2", "float('2'.strip())"], ids=["compiled", "in Python"])
def test_an_estimator_from_a_notebook_runs_on_workers(client, factor, monkeypatch):
    cell = "import gsmp\nclass Own(gsmp.Estimator):\n def perturbation(self, sample):\n"
    cell += f"  return sample.derivative() * {factor}\n"
    monkeypatch.setitem(linecache.cache, "<cell>", (len(cell), None, cell.splitlines(True), "<cell>"))
    exec(compile(cell, "<cell>", "exec"), names := {"__name__": "notebook"})
    options = {"run": CYCLES, "method": names["Own"](), "seed": 1}
    found = gsmp.estimate(load("mm1"), workers=client, **options)
    assert bits(found) == bits(gsmp.estimate(load("mm1"), **options))
    assert (found.engine == "compiled") == (factor == "2")


def test_a_worker_with_other_code_is_refused(client, monkeypatch):
    monkeypatch.setattr(cluster, "_code_digest", lambda passes: "another")
    with pytest.raises(gsmp.ModelError, match="another version of gsmp"):
        gsmp.estimate(with_function(lambda s: True), workers=client)


def test_a_worker_killed_in_mid_run_changes_no_bit(client, monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_SUMS", 1)  # the fewest blocks, as each costs Dask some time
    victim, pid = next(iter(client.run(os.getpid).items()))
    run, shares, held = gsmp.Regenerative("n == 0", cycles=4_000_000), [], []

    def progress(share):
        shares.append(share)
        if len(shares) == 2:
            held.extend([*client.has_what()[victim], *client.processing()[victim]])
            os.kill(pid, signal.SIGKILL)

    options = {"method": "ipa", "seed": 1}
    found = gsmp.estimate(load("mm1"), run, workers=client, progress=progress, **options)
    assert any("block" in key for key in held) and victim not in client.nthreads()
    assert len(shares) == 32 and found.run == {"cycles": 4_000_000} and found.engine == "compiled"
    assert bits(found) == bits(gsmp.estimate(load("mm1"), run, engine="compiled", **options))


def test_a_lost_scheduler_and_a_closed_client_are_reported():
    with (
        LocalCluster(n_workers=0, processes=False, protocol="tcp", **QUIET) as local,
        Client(local.scheduler_address, timeout=0.3, set_as_default=False) as lonely,
    ):
        (closer := threading.Timer(0, local.close)).daemon = True
        submit = lonely.map
        lonely.map = lambda *args, **options: (submit(*args, **options), closer.start())[0]
        with pytest.raises(gsmp.GsmpError, match="cluster dropped the run"):
            gsmp.estimate(load("mm1"), CYCLES, method="none", workers=lonely)
        closer.join()
    with pytest.raises(gsmp.ModelError, match="client is closed"):
        gsmp.estimate(load("mm1"), workers=lonely)


def test_a_bad_address_gets_one_message():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        closed = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        for address, message in {
            closed: "no Dask scheduler answers at",
            "tcp://127.0.0.1:port": "is no scheduler's address",
            "": "is empty",
        }.items():
            with pytest.raises(gsmp.ModelError, match=message), cluster.connected(address, seconds=0.2):
                pass


def test_a_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(gsmp.ModelError, match=r"gsmp\[dask\]"), cluster.connected(""):
        pass
