"""Timing and printing, for all the benchmarks."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any


def fastest(
    job: Callable[[], Any], clock: Callable[[], float] = time.process_time, rounds: int = 3
) -> tuple[float, Any]:
    """The least time of several rounds, the first of which may compile, and what the job returns."""
    times = []
    for _ in range(rounds):
        began = clock()
        found = job()
        times.append(clock() - began)
    return min(times), found


def report(what: str, ratio: float, *, at_least: float | None = None, at_most: float | None = None) -> None:
    target, is_met = "", True
    if at_least is not None:
        target, is_met = f"at least {at_least:g}", ratio >= at_least
    elif at_most is not None:
        target, is_met = f"at most {at_most:g}", ratio <= at_most
    print(f"  {what:<68}{ratio:>9.2f}  {target}{'' if is_met else '  MISSED'}", flush=True)
