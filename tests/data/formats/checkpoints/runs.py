"""The runs behind these checkpoints. `python runs.py NAME...` stops each half way, and keeps its file.

Those in FORMAT_1 were written by release 0e37e3e, and those in FORMAT_2 by the first version with that
format. Never write one again: it stands for the files that users hold.
"""

import sys
from pathlib import Path

import gsmp

HERE = Path(__file__).parent
CYCLES = gsmp.Regenerative("n == 0", cycles=600)
WARM, COLD = gsmp.SteadyState(2_000_000, warmup=100), gsmp.SteadyState(2_000_000, warmup=0)
LAGGED = gsmp.LikelihoodRatio(lag=40)

# The model, the run, the method, and the blocks or slices that were finished.
FORMAT_1 = {
    "replications": ("shop", gsmp.Terminating(128, horizon=5), "ipa", 32),
    "cycles_ipa": ("queue", CYCLES, "ipa", 32),
    "cycles_lr": ("queue", CYCLES, "lr", 32),
    "found_cycles": ("queue", gsmp.SteadyState(30_000), "lr", 32),
    "spa": ("loss", gsmp.Terminating(128, horizon=4), "spa", 32),
    "long_auto": ("loss", gsmp.Terminating(64, horizon=100_000), "auto", 8),
    "network": ("network", gsmp.Terminating(128, horizon=5), "lr", 32),
    "impatient": ("impatient", gsmp.Regenerative("empty", cycles=256), "none", 32),
    "warm_ipa": ("queue", WARM, "ipa", 257),
    "warm_lr": ("queue", WARM, LAGGED, 257),
    "cold_ipa": ("queue", COLD, "ipa", 256),
    "cold_lr": ("queue", COLD, LAGGED, 256),
}
FORMAT_2 = {"shop_ipa": ("shop", gsmp.SteadyState(600, warmup=20), "ipa", 250)}
RUNS = FORMAT_1 | FORMAT_2


def estimate(name, **options):
    model, run, method, _ = RUNS[name]
    return gsmp.estimate(gsmp.load(HERE / f"{model}.toml"), run, method=method, seed=1, **options)


def write(name):
    shares = []

    def stop(share):
        shares.append(share)
        if len(shares) == RUNS[name][-1]:
            raise KeyboardInterrupt

    assert estimate(name, checkpoint=HERE / f"{name}.checkpoint", progress=stop).partial


if __name__ == "__main__":
    for name in sys.argv[1:]:
        write(name)
