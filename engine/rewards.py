"""Code that keeps a path's sums: integrals, counts, totals, final values and outcomes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from gsmp.engine import primitives
from gsmp.engine import registers as r
from gsmp.engine.columns import ELAPSED, FIRST_INTEGRAL, Rolled
from gsmp.engine.source import Val
from gsmp.engine.values import real
from gsmp.engine.writer import Writer


def tally(w: Writer, kind: str, source: str, amount: Val, member: str | None) -> None:
    """Add to the count or the total of an event or a recorded name, if a measure needs it."""
    if (found := w.program.columns.tallies.get((kind, source))) is None:
        return
    if found.whole is not None:
        _add(w, w.layout.cells + found.whole, amount, range(found.whole, found.whole + 1))
    if found.size and member is not None:
        with w.block(f"if 0 <= {member} < {found.size}"):
            cell = w.offset(w.layout.cells + found.start, 1, member)
            _add(w, cell, amount, range(found.start, found.start + found.size))


def _add(w: Writer, cell: object, amount: Val, columns: range) -> None:
    w.line(f"F[{cell}] += {amount.code}")
    if _is_tracked(w, columns):
        w.add_to(cell, (w.recorder.on_reward(w, amount).node, "1.0"))


def _is_tracked(w: Writer, columns: range) -> bool:
    return w.derivatives and not w.program.carrying.isdisjoint(columns)


@contextmanager
def _nodes_if_tracked(w: Writer, group: Rolled) -> Iterator[None]:
    w.over_measures(group.places)
    derivatives, recorder = w.derivatives, w.recorder
    if not _is_tracked(w, group.columns):
        w.derivatives, w.recorder = False, w.program.silent
    yield
    w.derivatives, w.recorder = derivatives, recorder


@contextmanager
def _each(w: Writer, group: Rolled) -> Iterator[str]:
    """Write code for every column of a group, and yield the column's cell."""
    with _nodes_if_tracked(w, group):
        cell = w.offset(w.layout.cells + group.start, 1, w.member)
        if group.size == 1:
            yield cell
        else:
            with w.block(f"for i in range({group.size})"):
                yield cell


def _level(w: Writer, group: Rolled) -> str:
    return w.offset(w.layout.levels + 2 * (group.start - FIRST_INTEGRAL), 2, w.member)


def _weight(w: Writer) -> str | None:
    has_weight = w.recorder.pathwise or w.recorder.weight != r.NOW
    return f"G[{w.recorder.weight}]" if w.derivatives and has_weight else None


def _integrate(w: Writer, group: Rolled, new: Val) -> None:
    """Bring an integral up to now. In its derivative, time moves only the steps of the level."""
    cell, level = w.offset(w.layout.cells + group.start, 1, w.member), _level(w, group)
    old, span = w.variable(f"F[{level}]"), w.variable(f"F[{r.NOW}] - F[{level} + 1]")
    w.line(f"F[{cell}] += {old} * {span}", f"F[{level} + 1] = F[{r.NOW}]")
    moves = w.derivatives and w.motion.moves(group.template)
    w.add_to(cell, (_weight(w), f"{old} - {new.code}"), (f"G[{level}]" if moves else None, span))


def refresh_integrand(w: Writer, group: Rolled) -> None:
    with _nodes_if_tracked(w, group):
        new = w.fix(real(w, group.template))
        _integrate(w, group, new)
        w.line(f"F[{_level(w, group)}] = {new.code}")
        if w.derivatives and w.motion.moves(group.template):
            w.line(f"G[{_level(w, group)}] = {new.node or 0}")


def write_close(w: Writer) -> None:
    """`close` gives every column its value for the unit just ended; `measure` does so for the outcomes."""
    columns, elapsed = w.program.columns, w.layout.cells + ELAPSED
    with w.function("measure"):
        w.is_lenient = True
        for group in columns.outcomes:
            with _each(w, group) as cell:
                _keep(w, cell, real(w, group.template))
        w.is_lenient = False
        w.line("return 0")
    with w.function("close"):
        for group in columns.integrals:
            with _each(w, group):
                _integrate(w, group, Val("0.0", "real"))
        w.line(f"F[{elapsed}] = F[{r.NOW}] - F[{r.BEGAN}]")
        if weight := _weight(w):
            w.line(f"G[{elapsed}] = {w.link((weight, '1.0'), (f'G[{r.BEGAN}]', '-1.0'))}")
        for group in columns.finals:
            with _each(w, group) as cell:
                _keep(w, cell, w.recorder.on_reward(w, w.fix(real(w, group.template))))
        if columns.outcomes:
            w.checked("measure(F, I, G, W, V)")
        w.recorder.on_close(w)
        w.line("return 0")


def _keep(w: Writer, cell: str, found: Val) -> None:
    w.line(f"F[{cell}] = {found.code}")
    if found.node:
        w.line(f"G[{cell}] = {found.node}")


def write_bank(w: Writer, continues: bool) -> None:
    """`bank` adds closed columns to the sums, and opens them again if the path `continues`."""
    layout, columns = w.layout, w.program.columns
    with w.function("bank"):
        for column in w.program.kept:
            keep = w.call(primitives.floats, f"V[{r.KEEP}]")
            w.line(f"{keep}[I[{r.KEPT}]] = F[{layout.cells + column}]", f"I[{r.KEPT}] += 1")
        if w.derivatives:
            with w.block(f"for row in range(V[{r.TRACKED}])"):
                w.line(f"k = V[V[{r.TRACKED_AT}] + row]")
                w.add_to(f"{layout.sums} + k", (f"G[{layout.cells} + k]", "1.0"))
        with w.block(f"for k in range({columns.size})"):
            w.line(f"F[{layout.sums} + k] += F[{layout.cells} + k]")
            if continues:
                w.line(f"F[{layout.cells} + k] = 0.0", f"G[{layout.cells} + k] = 0")
        if continues:
            w.line(f"F[{r.BEGAN}] = F[{r.NOW}]", f"G[{r.BEGAN}] = {_weight(w) or 0}")
            for group in columns.integrals:
                with _each(w, group) as cell:
                    w.add_to(cell, (_weight(w), f"-F[{_level(w, group)}]"))
        w.line("return 0")
