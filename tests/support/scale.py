"""Models and helpers for the tests of workers, interrupts and checkpoints."""

import os
import subprocess
import sys
from pathlib import Path

import gsmp

TESTS = Path(__file__).parents[1]
MODELS = TESTS / "data" / "models"


def load(name):
    return gsmp.load(MODELS / f"{name}.toml")


def faulty():
    """A few replications divide by zero, each at a time of its own."""
    model = gsmp.Model("faulty")
    n, x = model.state("n", 0), model.state("x", 0.0)
    model.event("step", gsmp.Exponential(rate=1), do=[n.add(1), x.set(1 / (14 - n))])
    model.measure("x_end", gsmp.final(x))
    model.run = gsmp.Terminating(200_000, horizon=5)
    return model


def bits(result):
    """All of a result but the engine. JSON keeps every bit of a number."""
    return {**result.to_dict(), "engine": None}


def interrupt_at(call):
    """A `progress` that acts as Ctrl-C when it is called for that time."""
    calls = iter(range(1, call + 1))

    def progress(share):
        if next(calls) == call:
            raise KeyboardInterrupt

    return progress


def python(code, **environment):
    """A new interpreter that runs `code` with these helpers at hand."""
    # A job in a shell's background inherits an ignored SIGINT.
    prelude = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    prelude += "import faulthandler; faulthandler.dump_traceback_later(120, exit=True)\n"  # fail, never hang
    return subprocess.Popen(
        [sys.executable, "-c", f"{prelude}import gsmp\nfrom support.scale import *\n{code}"],
        env={**os.environ, "PYTHONPATH": str(TESTS), **environment},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )
