"""Code of one version never passes for that of another, and machine code does not pile up."""

import gc
import os
import pickle
import shutil
import subprocess
import sys
import weakref
from collections import OrderedDict
from functools import partial
from pathlib import Path

import pytest
from support.lowered import module_of
from support.scale import MODELS, load

import gsmp
from gsmp.engine.native import loader
from gsmp.engine.paths import driver
from gsmp.estimators.execution import cluster
from gsmp.estimators.execution.blocks import Block, Work
from gsmp.estimators.execution.study import Study
from gsmp.kernels import lowered
from gsmp.laws import exponential

pytestmark = pytest.mark.xdist_group("scale")

# An upgrade changes a kernel and a lowered function, after the import and before the first run.
JOB = """
import pathlib, sys, gsmp
assert pathlib.Path(gsmp.__file__).parent == pathlib.Path.cwd() / "gsmp"
model, run, method = gsmp.load(sys.argv[1]), gsmp.Terminating(9, horizon=9), gsmp.IPA()
for name, old in [("laws/exponential.py", "return unit_exponential(u) / rate"),
                  ("estimators/methods/ipa.py", "return start + sample.derivative()")]:
    text = (file := pathlib.Path("gsmp", name)).read_text()
    assert old in text
    file.write_text(text.replace(old, old + " * 2.0"))
for engine in ("compiled", "simpy"):
    number = gsmp.estimate(model, run, method=method, seed=1, engine=engine)["number"]
    print(number.value, number.gradient["theta"].value)
"""


def test_files_that_change_after_import_put_no_wrong_code_in_the_cache(tmp_path):
    shutil.copytree(Path(gsmp.__file__).parent, tmp_path / "gsmp")
    for folder in {"engine", "estimators", "models", "cli"} - set(os.listdir(tmp_path / "gsmp")):
        shutil.copytree(Path(sys.modules[f"gsmp.{folder}"].__file__).parent, tmp_path / "gsmp" / folder)

    def run():
        env = os.environ | {"GSMP_CACHE": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-c", JOB, str(MODELS / "mm1.toml")]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).splitlines()

    number = gsmp.estimate(load("mm1"), gsmp.Terminating(9, horizon=9), method="ipa", seed=1)["number"]
    before = f"{number.value} {number.gradient['theta'].value}"
    assert run() == [before, before]
    compiled, in_python = run()
    assert compiled == in_python != before


@lowered
def other_entry(self, operation):
    return self.run()


@pytest.mark.parametrize("change", ["sampler", "driver"])
def test_a_worker_with_another_sampler_or_driver_is_refused(change, monkeypatch, request):
    study = Study(load("mm1"), gsmp.Terminating(2, horizon=2), 1)
    passes = gsmp.WeakDerivative().plans(study, ["theta"], ["number"])[0].passes
    recipe, code = pickle.dumps((partial(Work, engine="simpy"), passes)), cluster._code_digest(passes)
    assert isinstance(cluster._run(Block(0, 1), f"same {change}", recipe, code), list)
    if change == "sampler":
        monkeypatch.setattr(exponential._rate_sample, "__code__", exponential._mean_sample.__code__)
    else:
        monkeypatch.setattr(driver.Driver, "entry", other_entry)
        driver.driver_code.cache_clear()
        request.addfinalizer(driver.driver_code.cache_clear)
    assert "another version of gsmp" in str(cluster._run(Block(0, 1), f"other {change}", recipe, code))


def test_machine_code_is_freed_unless_it_is_in_use(monkeypatch):
    monkeypatch.setattr(loader, "_loaded", OrderedDict())
    monkeypatch.setattr(loader, "_MOST_LOADED", 2)
    modules = [module_of(f"def entry(op, F, I, G, W, V):\n    return op + {k}\n") for k in range(8)]
    in_use = loader.compiled(modules[0])
    engines = [weakref.ref(loader.compiled(module)._engine) for module in modules]
    gc.collect()
    assert [k for k, engine in enumerate(engines) if engine() is not None] == [0, 6, 7]
    assert in_use(5, 0, 0, 0, 0, 0) == 5
