"""A diagram of where jobs go, counted from a sample of the run's own job log."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from rich.cells import cell_len

from gsmp.cli.report.document import bullets, figure, folded
from gsmp.cli.series import clipped
from gsmp.errors import ModelError
from gsmp.estimators.analyses.job_log import JobLog, Visit
from gsmp.estimators.results import networks
from gsmp.estimators.results.display import Table, escaped, percent
from gsmp.estimators.results.results import Result
from gsmp.model import Model
from gsmp.runs import Terminating

OUTSIDE = ""  # as a place
_EVENTS, _VISITS = 50_000, 4000  # the sample's size, at most
_LONGEST_REPLICATION = 10  # in samples, where it cannot be cut short
_MOST_BOXES, _LEAST_SHARE = 30, 0.01
_BOX_WIDTH, _BOX_HEIGHT, _COLUMN, _ROW, _MARGIN = 124, 56, 148, 108, 84
_ARROW = (
    '<defs><marker id="arrow" viewBox="0 0 8 8" refX="7" refY="4" markerUnits="userSpaceOnUse" '
    'markerWidth="11" markerHeight="11" orient="auto"><path d="M0 0L8 4L0 8z" fill="#55606a"/>'
    "</marker></defs>"
)

Moves = Counter[tuple[str, str]]


class Point(NamedTuple):
    x: float
    y: float


def flow_figure(model: Model, result: Result) -> str:
    try:
        moves = count_moves(_sample(model, result))
    except ModelError as error:
        return bullets([f"There is no diagram: {error}"])
    if not moves:
        return ""
    shares = _shares(moves)
    caption = f"Where jobs go next, as shares of those that move on, in the first {moves.total():,} moves. "
    caption += (
        "A job that is turned away or gives up counts as leaving."
        if result.subject.kind == "station"
        else "A job begins at its process, also if another job starts it. The arrows follow its requests, "
        "so it may still hold the resource that an arrow comes from."
    )
    if len({place for move in moves for place in move}) > _MOST_BOXES:
        rows = [(a or "outside", b or "outside", percent(share)) for (a, b), share in shares.items()]
        return figure(folded(Table(("from", "to", "share"), rows)), caption)
    return figure(_diagram(moves, shares, result), caption)


def count_moves(visits: Iterable[Visit]) -> Moves:
    """How often a job went from each place to each other. `visits` are in order of coming."""
    moves: Moves = Counter()
    last: dict[tuple[int, int], Visit] = {}
    staying = set()  # a job between two requests is still in its process
    for visit in visits:
        before = last.get(job := (visit.replication, visit.job))
        if before or visit.came > 0:  # one that is there at the start did not arrive
            moves[before.place if before else OUTSIDE, visit.place] += 1
        last[job] = visit
        if not math.isfinite(visit.ended):
            staying.add(job)
    moves.update((visit.place, OUTSIDE) for job, visit in last.items() if job not in staying)
    return moves


def _sample(model: Model, result: Result) -> list[Visit]:
    if model.logged is None:
        return []
    if not isinstance(run := model.run, Terminating):
        return [Visit(*row) for row in JobLog(model, None, None, None).rows(result)]
    replications = min(run.replications, result.run.get("replications", 1))  # fewer, if it was interrupted
    share = _EVENTS * replications / max(1, result.events)
    if not run.horizon and share * _LONGEST_REPLICATION < 1:
        raise ModelError("a replication is too long to log, and has no horizon")
    until = run.horizon * share if run.horizon and share < 1 else None
    first = JobLog(model, None, 0, until).rows(result)
    more = range(1, min(replications, int(share), _VISITS // max(10, len(first))))
    return [Visit(*row) for row in first + JobLog(model, None, more, until).rows(result)]


def _shares(moves: Moves) -> dict[tuple[str, str], float]:
    leaving: Counter[str] = Counter()
    for (start, _), count in moves.items():
        leaving[start] += count
    return {move: count / leaving[move[0]] for move, count in moves.items()}


def _layers(moves: Moves) -> list[list[str]]:
    """Each place is below all that feed it, but for the lesser flows that close a circle."""
    import networkx

    graph = networkx.DiGraph()
    graph.add_nodes_from(place for start, end in moves for place in (start, end or start))
    entering = sorted(moves, key=lambda move: (move[0] != OUTSIDE, -moves[move]))
    depths = networkx.shortest_path_length(networkx.DiGraph(entering), entering[0][0])
    for start, end in sorted(entering, key=lambda move: depths.get(move[0], math.inf)):
        if end != OUTSIDE and not networkx.has_path(graph, end, start):
            graph.add_edge(start, end)
    return list(networkx.topological_generations(graph))


def _diagram(moves: Moves, shares: Mapping[tuple[str, str], float], result: Result) -> str:
    layers = _layers(moves)
    width, height = _COLUMN * max(map(len, layers)) + 2 * _MARGIN, _ROW * (len(layers) - 1) + _BOX_HEIGHT + 30
    centres = {
        place: Point(width / 2 + _COLUMN * (k - (len(layer) - 1) / 2), _ROW * row + _BOX_HEIGHT / 2 + 2)
        for row, layer in enumerate(layers)
        for k, place in enumerate(layer)
    }
    arrows = [
        _arrow(
            centres[start], centres[end], width / 2, 1 + 4 * count / max(moves.values()), shares[start, end]
        )
        for (start, end), count in moves.items()
        if end != OUTSIDE and shares[start, end] >= _LEAST_SHARE
    ]
    busiest = networks.bottlenecks(result)
    boxes = [
        _box(centre, _lines(place, shares.get((place, OUTSIDE)), result), place in busiest)
        for place, centre in centres.items()
    ]
    lines, labels = ("".join(parts) for parts in zip(("", ""), *arrows, strict=True))
    return (
        f'<div class="flows"><svg viewBox="0 0 {width} {height}" style="max-width:{width}px;'
        f'min-width:{0.7 * width:.0f}px" role="img" aria-label="The flows between places">'
        f"{_ARROW}{lines}{''.join(boxes)}{labels}</svg></div>"
    )


def _lines(place: str, leaving: float | None, result: Result) -> list[str]:
    if place == OUTSIDE:
        return ["arrivals"]
    is_limited = place not in result.subject.unlimited and f"{place}.utilization" in result
    busy = [f"{percent(result[f'{place}.utilization'].value)} busy"] if is_limited else []
    name = clipped(place, 15 if cell_len(place) == len(place) else 8)
    return [name, *busy, *([f"{percent(leaving)} leave"] if leaving else [])]


def _box(centre: Point, lines: list[str], is_bottleneck: bool) -> str:
    corner = f'x="{centre.x - _BOX_WIDTH / 2}" y="{centre.y - _BOX_HEIGHT / 2}"'
    texts = [
        f'<text x="{centre.x}" y="{centre.y + 15 * k - 7.5 * len(lines) + 12}">{escaped(line)}</text>'
        for k, line in enumerate(lines)
    ]
    box = f'<rect {corner} width="{_BOX_WIDTH}" height="{_BOX_HEIGHT}" rx="6"/>'
    return f'<g class="place{" bottleneck" * is_bottleneck}">{box}{"".join(texts)}</g>'


def _arrow(start: Point, end: Point, middle: float, thickness: float, share: float) -> tuple[str, str]:
    """The line and its label. One to the next row is straight; the others bend round the boxes."""
    side = -1 if start.x < middle else 1
    if end.y > start.y:
        a, d = Point(start.x, start.y + _BOX_HEIGHT / 2), Point(end.x, end.y - _BOX_HEIGHT / 2)
        aside = side * _COLUMN * (end.y - start.y > _ROW)
        b = Point(a.x + aside, (a.y + d.y) / 2) if aside else a
        c = Point(a.x + aside, d.y - 40) if aside else Point((a.x + d.x) / 2, (a.y + d.y) / 2)
    else:
        reach = side * min(_MARGIN + 10, 45 + 20 * (start.y - end.y) / _ROW)
        a = Point(start.x + side * _BOX_WIDTH / 2, start.y + 14)
        d = Point(end.x + side * _BOX_WIDTH / 2, end.y - 14)
        b, c = Point(a.x + reach, a.y), Point(d.x + reach, d.y)
    x, y = ((p + 3 * q + 3 * r + s) / 8 for p, q, r, s in zip(a, b, c, d, strict=True))
    path = f"M{a.x} {a.y}C{b.x} {b.y} {c.x} {c.y} {d.x} {d.y}"
    line = f'<path class="flow" d="{path}" stroke-width="{thickness:.1f}" marker-end="url(#arrow)"/>'
    return line, f'<text class="share" x="{x:.1f}" y="{y + 6:.1f}">{percent(share)}</text>' * (share < 1)
