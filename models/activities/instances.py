"""The files of project-scheduling benchmarks as graphs: PSPLIB's single-mode .sm, and Patterson's .rcp."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from gsmp.errors import ModelError
from gsmp.models.activities.plan import MAX_ACTIVITIES
from gsmp.models.tables.messages import shown

if TYPE_CHECKING:
    import networkx

Line = tuple[int, list[int]]  # its number in the file, and its numbers
_IGNORED = "the file's resource limits are ignored: each activity starts as soon as its predecessors end"


def psplib_graph(text: str) -> networkx.DiGraph:
    lines = list(enumerate(text.split("\n"), 1))
    declared = re.search(r"(?im)^[ \t]*jobs\b[^:\n]*:[ \t]*([0-9]{1,9})\b", text)
    successors, durations, uses_resources = {}, {}, False
    for row, numbers in _section(lines, "PRECEDENCE RELATIONS"):
        if len(numbers) < 3 or len(numbers) != 3 + numbers[2]:
            raise ModelError(f"row {row}: expected a job, its modes, a count, and that many successors")
        if numbers[1] != 1:
            raise ModelError(f"row {row}: job {numbers[0]} has {numbers[1]} modes; only one can be modelled")
        if numbers[0] in successors:
            raise ModelError(f"row {row}: job {numbers[0]} is listed twice")
        successors[numbers[0]] = (row, numbers[3:])
    requests = list(_section(lines, "REQUESTS/DURATIONS"))
    for row, numbers in requests:
        if len(numbers) < 3 or len(numbers) != len(requests[0][1]):
            raise ModelError(
                f"row {row}: expected a job, its mode, its duration and its use of each resource"
            )
        if numbers[0] in durations or numbers[0] not in successors:
            raise ModelError(f"row {row}: job {numbers[0]} is listed twice, or has no precedence relations")
        durations[numbers[0]] = numbers[2]
        uses_resources |= any(numbers[3:])
    for job, (row, _) in successors.items():
        if job not in durations:
            raise ModelError(f"row {row}: job {job} has no duration; is the file cut short?")
    if declared and int(declared[1]) != len(successors):
        raise ModelError(f"the file declares {declared[1]} jobs, but lists {len(successors)}")
    return _graph(successors, durations, uses_resources)


def patterson_graph(text: str) -> networkx.DiGraph:
    """A record may wrap over lines, so the file is read as one stream of numbers."""
    lines = ((row, _numbers(row, line)) for row, line in enumerate(text.split("\n"), 1))
    stream = ((row, number) for row, numbers in lines for number in numbers)

    def take(count: int, what: str) -> Line:
        taken = [pair for _, pair in zip(range(count), stream, strict=False)]
        if len(taken) < count:
            raise ModelError(f"the file ends before {what}")
        return (taken[0][0] if taken else 0), [number for _, number in taken]

    jobs, resources = take(2, "the numbers of activities and resources")[1]
    _check_count(jobs)
    take(resources, "the resource limits")
    successors, durations, uses_resources = {}, {}, False
    for job in range(1, jobs + 1):
        row, (durations[job], *uses, count) = take(resources + 2, f"activity {job} of {jobs}")
        successors[job] = (row, take(count, f"the last successor of activity {job} (row {row})")[1])
        uses_resources |= any(uses)
    if extra := next(stream, None):
        raise ModelError(f"row {extra[0]}: there are more numbers after the last of the {jobs} activities")
    return _graph(successors, durations, uses_resources)


def _section(lines: list[tuple[int, str]], title: str) -> Iterator[Line]:
    starts = [row for row, line in lines if " ".join(line.upper().split()).startswith(title)]
    if len(starts) != 1:
        raise ModelError(f"a PSPLIB file has one section {title}, and this has {len(starts)}")
    for row, line in lines[starts[0] :]:
        if line.lstrip().startswith("*"):
            return
        if line.strip(" \t-") and not line.lstrip().lower().startswith("job"):
            yield row, _numbers(row, line)


def _numbers(row: int, line: str) -> list[int]:
    words = line.split()
    for word in words:
        if not re.fullmatch("[0-9]{1,15}", word):
            raise ModelError(f"row {row}: expected a whole number of at least 0, got {shown(word)}")
    return list(map(int, words))


def _check_count(jobs: int) -> None:
    if not 1 <= jobs <= MAX_ACTIVITIES:
        raise ModelError(f"a project has from 1 to {MAX_ACTIVITIES:,} activities, and this has {jobs:,}")


def _graph(successors: dict[int, Line], durations: dict[int, int], uses_resources: bool) -> networkx.DiGraph:
    import networkx

    _check_count(len(successors))
    graph = networkx.DiGraph(warnings=_IGNORED if uses_resources else "")
    for job, (row, _) in successors.items():
        graph.add_node(str(job), duration=float(durations[job]), row=row)
    for job, (row, later) in successors.items():
        for other in later:
            if other not in successors:
                raise ModelError(f"row {row}: activity {job} has the unknown successor {other}")
            graph.add_edge(str(job), str(other))
    return graph
