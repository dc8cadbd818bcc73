"""The report's charts as inline SVG, so that it needs no plotting library.

Horizontal positions are percentages: a chart fills any width, and its text keeps its size.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gsmp.cli.series import COLOURS
from gsmp.estimators.results.display import escaped
from gsmp.estimators.results.estimates import Estimate

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
LINE_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00")
_LEFT, _RIGHT, _HEIGHT, _AXIS = 14, 96, 200, 42
_BINS, _TAIL, _MOST_DOTS = 40, 0.001, 30


class Bar(NamedTuple):
    label: str
    estimate: Estimate
    text: str
    status: str = "valid"


class Line(NamedTuple):
    label: str
    x: Sequence[float]
    y: Sequence[Estimate]


class _Scale:
    """From `values` to positions between `start` and `end`."""

    def __init__(self, values: Iterable[float], start: float, end: float) -> None:
        finite = [x for x in values if math.isfinite(x)] or [0.0]
        low, high = min(finite), max(finite)
        margin = 0.05 * max(high - low, 1e-6 * abs(high)) or 1.0
        self.low, self.high, self.start, self.end = low - margin, high + margin, start, end

    def __call__(self, value: float) -> float:
        return round(self.start + (self.end - self.start) * (value - self.low) / (self.high - self.low), 2)

    def ticks(self) -> list[float]:
        """Two to five round numbers."""
        least = (self.high - self.low) / 5
        if not 1e-300 < least < 1e300:
            return []
        power = 10.0 ** math.floor(math.log10(least))
        step = next(k * power for k in (1, 2, 2.5, 5, 10, 20) if k * power >= least)
        return [k * step for k in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]


class _Axes:
    def __init__(self, xs: Iterable[float], ys: Iterable[float], top: int = 6) -> None:
        self.x, self.y = _Scale(xs, _LEFT, _RIGHT), _Scale(ys, _HEIGHT, top)

    def points(self, xs: Iterable[float], ys: Iterable[float]) -> str:
        pairs = ((x, y) for x, y in zip(xs, ys, strict=True) if math.isfinite(x + y))
        return " ".join(f"{self.x(x)},{self.y(y)}" for x, y in pairs)

    def curve(self, xs: Iterable[float], ys: Iterable[float], colour: str) -> str:
        return (
            f'<polyline points="{self.points(xs, ys)}" fill="none" stroke="{colour}" stroke-width="2" '
            'vector-effect="non-scaling-stroke"/>'
        )

    def drawn(self, stretched: list[str], parts: list[str], x_title: str, y_format: str = ",.7g") -> str:
        """`stretched` are shapes that widen with the chart; their x is a number, not a percentage."""
        frame = []
        for tick in self.y.ticks():
            y = self.y(tick)
            frame.append(f'<line class="grid" x1="{_LEFT}%" x2="{_RIGHT}%" y1="{y}" y2="{y}"/>')
            frame.append(_text(_LEFT - 1, y + 4, format(tick, y_format), "end"))
        frame += [_text(self.x(tick), _HEIGHT + 15, f"{tick:,.7g}", "middle") for tick in self.x.ticks()]
        frame.append(_text((_LEFT + _RIGHT) / 2, _HEIGHT + 34, x_title, "middle"))
        shapes = (
            f'<svg width="100%" height="{_HEIGHT}" viewBox="0 0 100 {_HEIGHT}" preserveAspectRatio="none">'
            f"{''.join(stretched)}</svg>"
        )
        return _svg(_HEIGHT + _AXIS, f"A chart over {x_title}", [*frame, shapes, *parts])


def bar_chart(bars: Sequence[Bar]) -> str:
    x = _Scale([0, *(v for bar in bars for v in (bar.estimate.value, *bar.estimate.ci))], 0, 100)
    rows = []
    for label, found, text, status in bars:
        parts = [f'<line class="grid" x1="{x(0)}%" x2="{x(0)}%" y1="0" y2="20"/>']
        if math.isfinite(found.value):
            start, end = sorted((x(0), x(found.value)))
            parts.append(
                f'<rect x="{start}%" width="{end - start:.2f}%" y="2" height="16" fill="{COLOURS[status]}"/>'
            )
        if all(map(math.isfinite, found.ci)):
            parts.append(
                f'<line class="whisker" x1="{x(found.ci[0])}%" x2="{x(found.ci[1])}%" y1="10" y2="10"/>'
            )
        text += f" ({status})" * (status != "valid")
        cells = f"<span>{escaped(label)}</span>{_svg(20, text, parts)}<span>{escaped(text)}</span>"
        rows.append(f'<div class="bar">{cells}</div>')
    return "".join(rows)


def line_chart(lines: Sequence[Line], x_title: str) -> str:
    """Each line with its intervals as a band. There are colours for `len(LINE_COLOURS)` of them."""
    ys = (v for line in lines for found in line.y for v in (found.value, *found.ci))
    axes, shapes, dots, key = _Axes((x for line in lines for x in line.x), ys), [], [], []
    for (label, xs, estimates), colour in zip(lines, LINE_COLOURS, strict=False):
        edge = [found.ci[0] for found in estimates] + [found.ci[1] for found in estimates[::-1]]
        shapes.append(
            f'<polygon points="{axes.points([*xs, *xs[::-1]], edge)}" fill="{colour}" opacity=".2"/>'
        )
        shapes.append(axes.curve(xs, (found.value for found in estimates), colour))
        dots += [
            f'<circle cx="{axes.x(x)}%" cy="{axes.y(found.value)}" r="3" fill="{colour}"/>'
            for x, found in zip(xs, estimates, strict=True)
            if len(xs) <= _MOST_DOTS and math.isfinite(x + found.value)
        ]
        key += [f'<span><b style="color:{colour}">■</b> {escaped(label)}</span>'] * bool(label)
    return axes.drawn(shapes, dots, x_title) + f'<div class="key">{"".join(key)}</div>' * bool(key)


def distribution_chart(sample: np.ndarray, marks: Mapping[str, float], x_title: str) -> str:
    """The S-curve of a sorted sample over its histogram, with a labelled line at each of the `marks`."""
    low, high = np.quantile(sample, [_TAIL, 1 - _TAIL])
    counts, edges = np.histogram(sample, _BINS, (low, high))
    axes = _Axes([low, high, *marks.values()], [0, 1], top=14 * len(marks))
    shapes = [
        f'<polygon points="{axes.points([a, a, b, b], [0, h, h, 0])}" fill="#56b4e9" opacity=".45"/>'
        for a, b, h in zip(edges, edges[1:], 0.7 * counts / counts.max(), strict=False)
    ]
    times = np.linspace(axes.x.low, axes.x.high, 200)
    shapes.append(axes.curve(times, np.searchsorted(sample, times, "right") / len(sample), LINE_COLOURS[0]))
    parts = []
    # Each label has a row of its own, and is on the side of its line that the others are not.
    for row, (label, value) in enumerate(sorted(marks.items(), key=lambda mark: -mark[1])):
        x, y = axes.x(value), 14 * row + 12
        line = f'x1="{x}%" x2="{x}%" y1="{y - 10}" y2="{axes.y(0)}"'
        parts += [f'<line {line} stroke="#55606a" stroke-dasharray="3 3"/>', _text(x - 0.6, y, label, "end")]
    return axes.drawn(shapes, parts, x_title, ".0%")


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x}%" y="{y}" text-anchor="{anchor}">{escaped(text)}</text>'


def _svg(height: int, label: str, parts: list[str]) -> str:
    return (
        f'<svg width="100%" height="{height}" role="img" aria-label="{escaped(label)}">{"".join(parts)}</svg>'
    )
