"""Timing and printing, for all the benchmarks."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable
from typing import Any


def in_turn(
    *jobs: Callable[[], Any], clock: Callable[[], float] = time.process_time, rounds: int = 5
) -> list[tuple[float, Any]]:
    """Each job's least time, and what it returns. They take turns, as a machine's speed drifts."""
    best = [(math.inf, None)] * len(jobs)
    for _, (k, job) in itertools.product(range(rounds), enumerate(jobs)):
        began = clock()
        found = job()
        best[k] = min(best[k][0], clock() - began), found
    return best


def report(what: str, ratio: float, *, at_least: float | None = None, at_most: float | None = None) -> None:
    target, is_met = "", True
    if at_least is not None:
        target, is_met = f"at least {at_least:g}", ratio >= at_least
    elif at_most is not None:
        target, is_met = f"at most {at_most:g}", ratio <= at_most
    print(f"  {what:<68}{ratio:>9.2f}  {target}{'' if is_met else '  MISSED'}", flush=True)
