"""Charts of results. Each function draws on the matplotlib Axes `ax`, or on new ones, and returns them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gsmp.arguments import whole
from gsmp.cli import series
from gsmp.engine.live.observers import Trace
from gsmp.errors import ModelError, unknown
from gsmp.estimators.analyses.compare import Comparison
from gsmp.estimators.analyses.periods import ByPeriod
from gsmp.estimators.analyses.what_if import WhatIf
from gsmp.estimators.optimization.optimum import Optimum
from gsmp.estimators.results.curves import Curves
from gsmp.estimators.results.estimates import Estimate
from gsmp.estimators.results.results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["by_period", "comparison", "convergence", "elasticities", "history", "network", "path", "what_if"]

_BLUE, _ORANGE, _GREY = series.COLOURS.values()
_MOST_LINES = 8


def elasticities(result: Result, of: str | None = None, *, top: int = 15, ax: Axes | None = None) -> Axes:
    """The `top` parameters by the percentage change in the measure `of` for 1% more of each."""
    measure = _differentiated(result, of)
    ranked = series.bars(result, measure)
    if not ranked:
        raise ModelError(f"{measure!r} has no elasticity, as it or every parameter is 0")
    bars = ranked[: whole("top", top)]
    ax = _axes(ax, (6.4, 1.4 + 0.28 * len(bars)))
    for status, rows in _rows_by_status([bar.status for bar in bars]).items():
        found = [bars[row].elasticity for row in rows]
        values, colour = [e.value for e in found], series.COLOURS[status]
        ax.barh(rows, values, xerr=_half_widths(found), color=colour, label=status, capsize=2)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_yticks(range(len(bars)), [_label(bar.parameter) for bar in bars])
    ax.set(ylim=(len(bars) - 0.4, -0.6), xlabel=f"% change in {_label(measure)} for 1% more")
    if len(bars) < len(ranked):
        ax.set_title(f"the largest {len(bars)} of {len(ranked):,}")
    _legend(ax)
    return ax


def path(trace: Trace, state: Iterable[str] | str | None = None, *, ax: Axes | None = None) -> Axes:
    """The `state` variables over time, by default the first 8 that change.

    A list is drawn as its length. One cell of a list is named as in `n[3]`.
    """
    transitions = _checked(trace, Trace).transitions
    if not transitions:
        raise ModelError("the trace is empty: attach it to a Simulation, then run that")
    if state is None:
        every = list(transitions[0].state)
        moving = [name for name in every if len({_level(step.state[name]) for step in transitions}) > 1]
        state = (moving or every)[:_MOST_LINES]
    names = [state] if isinstance(state, str) else list(state)
    ax, lines, labels = _axes(ax), [], []
    for name in names:
        values = [_cell(step.state, name) for step in transitions]
        is_list = isinstance(values[0], list)
        levels = list(map(_level, values))
        lines += ax.step([step.time for step in transitions], levels, where="post", linewidth=1.1)
        labels.append(f"len({_label(name)})" if is_list else _label(name))
    ax.set(xlabel="time", ylabel=labels[0] if len(labels) == 1 else "")
    if len(labels) > 1:
        ax.legend(lines, labels, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def convergence(
    result: Result, of: str | None = None, wrt: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The estimate of the measure `of`, or of its derivative in `wrt`, with its interval along the run."""
    if wrt is None:
        measure = _measure(result, of)
    else:
        measure = _differentiated(result, of)
        _chosen("parameter", wrt, result[measure].gradient)
    band, ax = series.band(result, measure, wrt), _axes(ax)
    (line,) = ax.plot(100 * band.share, band.value, color=_BLUE)
    ax.fill_between(100 * band.share, band.low, band.high, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.set(xlabel="% of the run", xlim=(0, 100), ylabel=_quantity(measure, wrt))
    return ax


def comparison(
    compared: Comparison, of: str | None = None, wrt: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Each method's interval for the derivative of `of` in `wrt`."""
    measure = _chosen("measure", of, _checked(compared, Comparison).gradients)
    parameter = _chosen("parameter", wrt, compared.gradients[measure])
    entries = compared.gradients[measure][parameter]
    if not entries:
        raise ModelError(f"no method gave d {measure} / d {parameter}")
    slopes = [entry.derivative for entry in entries.values()]
    ax = _axes(ax, (6.4, 1.4 + 0.32 * len(slopes)))
    for status, rows in _rows_by_status([slope.status for slope in slopes]).items():
        found, colour = [slopes[row] for row in rows], series.COLOURS[status]
        ax.errorbar(
            [e.value for e in found], rows, xerr=_half_widths(found), fmt="o", color=colour, label=status
        )
    labels = [f"{method} (disagrees)" if entry.disagrees else method for method, entry in entries.items()]
    ax.set_yticks(range(len(slopes)), labels)
    ax.set(ylim=(len(slopes) - 0.4, -0.6), xlabel=_quantity(measure, parameter))
    ax.grid(axis="x", alpha=0.3)
    _legend(ax)
    return ax


def what_if(curves: Curves, of: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The measure `of` along the grid of `gsmp.what_if`, with its tangent, or along that of `gsmp.sweep`."""
    measure = _chosen("measure", of, _checked(curves, Curves, "the result of what_if or sweep"))
    varying = [name for name in curves.points[0] if len({point[name] for point in curves.points}) > 1]
    if len(varying) != 1:
        raise ModelError(f"a curve needs a grid in which one name varies, and here {len(varying)} do")
    (name,), ax = varying, _axes(ax)
    order = np.argsort([point[name] for point in curves.points])
    x = np.array([point[name] for point in curves.points])[order]
    y, low, high = np.array([(found.value, *found.ci) for found in curves[measure]])[order].T
    reliable = np.array(curves.reliable)[order] if isinstance(curves, WhatIf) else np.full(len(x), True)
    ax.plot(x, np.where(reliable, y, np.nan), ".-", color=_BLUE, label="estimate")
    ax.fill_between(x, low, high, where=reliable.tolist(), color=_BLUE, alpha=0.2, linewidth=0)
    if not reliable.all():
        ax.plot(x[~reliable], y[~reliable], "x", color=_GREY, label="unreliable")
    if isinstance(curves, WhatIf) and name in (nominal := curves.nominal[measure]).gradient:
        centre = curves.nominal.parameters[name]
        if all(value == curves.nominal.parameters[k] for k, value in curves.points[0].items() if k != name):
            ends = centre + (x[-1] - x[0]) * np.array([-0.3, 0, 0.3])
            line = nominal.value + nominal.gradient[name].value * (ends - centre)
            ax.plot(ends, line, "o--", markevery=[1], color=_ORANGE, label="tangent")
    ax.set(xlabel=_label(name), ylabel=_label(measure))
    _legend(ax)
    return ax


def by_period(found: ByPeriod, of: Iterable[str] | str | None = None, *, ax: Axes | None = None) -> Axes:
    """The measures `of`, by default the first, in each period of `gsmp.by_period`, with their intervals."""
    _checked(found, ByPeriod, "the result of by_period")
    given: list[Any] = [of] if of is None or isinstance(of, str) else list(of)
    names = [_chosen("measure", name, found) for name in given]
    times = [point[side] for point in found.points for side in ("start", "end")]
    ax, lines = _axes(ax), []
    for name in names:
        value, low, high = np.repeat([(each.value, *each.ci) for each in found[name]], 2, axis=0).T
        lines += ax.plot(times, value)
        ax.fill_between(times, low, high, color=lines[-1].get_color(), alpha=0.2, linewidth=0)
    ax.set(xlabel="time", xlim=(times[0], times[-1]), ylabel=_label(names[0]) if len(names) == 1 else "")
    if len(names) > 1:
        ax.legend(lines, list(map(_label, names)), frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def history(optimum: Optimum, parameter: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The objective, or one `parameter`, at each step of a search, and the final answer."""
    steps = _checked(optimum, Optimum).history
    if parameter is None:
        name, values, last = optimum.measure, [step.value for step in steps], optimum.objective.value
    else:
        name = _chosen("parameter", parameter, optimum.parameters)
        values, last = [step.parameters[name] for step in steps], optimum.parameters[name]
    ax = _axes(ax)
    ax.plot([step.events for step in steps], values, ".-", color=_BLUE, label="search")
    ax.axhline(last, color=_ORANGE, linestyle="--", label="answer")
    if parameter is None and all(map(math.isfinite, optimum.objective.ci)):
        ax.axhspan(*optimum.objective.ci, color=_ORANGE, alpha=0.15, linewidth=0)
    spent = [step.events for step in steps if step.events]
    if spent and spent[-1] > 100 * spent[0]:  # late steps are far longer than early ones
        ax.set_xscale("log", nonpositive="mask")
    ax.set(xlabel="events simulated", ylabel=_label(name))
    _legend(ax)
    return ax


def network(graph: Any, attribute: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A graph from `gsmp.annotate`, from left to right, with its nodes or arcs coloured by an attribute.

    `attribute` is by default "criticality" for a project and "utilization" for a queueing network.
    """
    from gsmp.cli.drawing import Drawing

    drawing = Drawing(graph, attribute)
    return drawing.draw(_axes(ax, drawing.size), _label)


def _axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("gsmp.plot needs matplotlib: install gsmp with the extra [plot]") from None
    _, made = pyplot.subplots(figsize=size, layout="constrained")
    made.spines[["top", "right"]].set_visible(False)
    return made


def _checked(given: Any, kind: type, name: str = "") -> Any:
    if not isinstance(given, kind):
        raise ModelError(f"expected {name or f'a gsmp.{kind.__name__}'}, got {type(given).__name__}")
    return given


def _chosen(kind: str, name: str | None, known: Iterable[str]) -> str:
    names = list(known)
    if name is None and names:
        return names[0]
    if name is None or name not in names:
        raise ModelError(unknown(kind, str(name), names))
    return name


def _measure(result: Result, of: str | None) -> str:
    """`of`, or by default the first measure that has a gradient."""
    names = sorted(_checked(result, Result), key=lambda name: not result[name].gradient)
    return _chosen("measure", of, names)


def _differentiated(result: Result, of: str | None) -> str:
    measure = _measure(result, of)
    if not result[measure].gradient:
        raise ModelError(f"the result has no gradient of {measure!r}; ask for it with `of`")
    return measure


def _level(value: Any) -> float:
    return len(value) if isinstance(value, list) else value


def _cell(state: dict[str, Any], name: str) -> Any:
    if name in state:
        return state[name]
    variable, _, index = str(name).removesuffix("]").rpartition("[")
    if not isinstance(state.get(variable), list) or not index.isdecimal():
        raise ModelError(unknown("state variable", name, state))
    return state[variable][int(index)] if int(index) < len(state[variable]) else math.nan


def _rows_by_status(statuses: Sequence[str]) -> dict[str, list[int]]:
    return {s: [row for row, own in enumerate(statuses) if own == s] for s in series.COLOURS if s in statuses}


def _half_widths(found: Sequence[Estimate]) -> list[float]:
    return [(estimate.ci[1] - estimate.ci[0]) / 2 for estimate in found]


def _label(name: Any) -> str:
    return series.clipped(str(name)).replace("$", r"\$")  # or matplotlib would read it as TeX


def _quantity(measure: str, parameter: str | None) -> str:
    return _label(measure) if parameter is None else f"d {_label(measure)} / d {_label(parameter)}"


def _legend(ax: Axes) -> None:
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
