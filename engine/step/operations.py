"""What the host or a driver can ask of a machine, and what comes back."""

from __future__ import annotations

from gsmp.engine.memory.path import Path
from gsmp.engine.memory.workspace import Workspace
from gsmp.kernels import lowered

RUN = 0  # go on to the last unit, closing and banking the sums on the way, for at most a stride
ADVANCE = 1  # go on to the next pause, or to the end of a unit
CLOSE, BANK, EVALUATE_OUTCOMES, TIDY = range(2, 6)
RING_TANGENT, ASK_LAW = 6, 7  # with the workspace's `question`

PAUSED, ENDED, FINISHED, ARRIVED = range(4)  # FINISHED the last unit; ARRIVED at the last step or at `until`

SERVICES = ("cdf", "density", "hazard", "sample", "cdf_slope", "weak_constant", "weak_sample")  # of a law
CDF, DENSITY, HAZARD, VARIATE, CDF_SLOPE, WEAK_CONSTANT, WEAK_SAMPLE = range(len(SERVICES))


@lowered
def begin_stride(path: Path, work: Workspace) -> None:
    pause_at = path.steps + work.stride
    path.pause_at = pause_at if pause_at < work.last_step else work.last_step


@lowered
def end_stride(path: Path, work: Workspace, status: int) -> int:
    """What RUN returns, given what its steps did."""
    if status != PAUSED:
        return status
    if path.steps >= work.last_step or (work.stops_at_until and path.next_due >= path.until):
        return ARRIVED
    work.delay = (path.next_due if path.next_due < path.horizon else path.horizon) - path.now.value
    return PAUSED
