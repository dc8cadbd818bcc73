"""The report's charts as inline SVG, so that it needs no plotting library.

Horizontal positions are percentages: a chart fills any width, and its text keeps its size.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from gsmp.cli.series import COLOURS, Band, Bar, clipped
from gsmp.estimators.results.display import escaped
from gsmp.estimators.results.estimates import estimate_text

_ROW, _AXIS, _BAND_HEIGHT = 24, 42, 150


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
        """Two to four round numbers."""
        least = (self.high - self.low) / 4
        if not 1e-300 < least < 1e300:
            return []
        power = 10.0 ** math.floor(math.log10(least))
        step = next(k * power for k in (1, 2, 2.5, 5, 10, 20) if k * power >= least)
        return [k * step for k in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]


def bar_chart(bars: Sequence[Bar]) -> str:
    labels = [clipped(bar.parameter, 18) for bar in bars]
    left = min(42, 6 + 2 * max(map(len, labels)))
    x = _Scale([0, *(v for bar in bars for v in (bar.elasticity.value, *bar.elasticity.ci))], left, 96)
    bottom, parts = _ROW * len(bars), []
    for tick in x.ticks():
        parts.append(f'<line class="grid" x1="{x(tick)}%" x2="{x(tick)}%" y1="0" y2="{bottom}"/>')
        parts.append(_text(x(tick), bottom + 15, f"{tick:g}", "middle"))
    for row, (label, (name, found, status)) in enumerate(zip(labels, bars, strict=True)):
        y, (start, end) = _ROW * row + _ROW // 2, sorted((x(0), x(found.value)))
        parts.append(_text(left - 1, y + 4, label, "end"))
        parts.append(
            f'<rect x="{start}%" width="{end - start:.2f}%" y="{y - 8}" height="16" fill="{COLOURS[status]}">'
            f"<title>{escaped(f'{name}: {estimate_text(found)} ({status})')}</title></rect>"
        )
        if all(map(math.isfinite, found.ci)):
            low, high = map(x, found.ci)
            parts.append(f'<line class="whisker" x1="{low}%" x2="{high}%" y1="{y}" y2="{y}"/>')
    parts.append(_text((left + 96) / 2, bottom + 34, "elasticity", "middle"))
    return _svg(bottom + _AXIS, "Elasticities, largest first", parts)


def band_chart(band: Band) -> str:
    left, width, bottom = 18, 76, _BAND_HEIGHT
    y, parts = _Scale([*band.low, *band.high], bottom, 6), []
    for tick in y.ticks():
        parts.append(f'<line class="grid" x1="{left}%" x2="{left + width}%" y1="{y(tick)}" y2="{y(tick)}"/>')
        parts.append(_text(left - 1, y(tick) + 4, f"{tick:.7g}", "end"))
    parts += [_text(left + width * k / 4, bottom + 15, f"{25 * k}%", "middle") for k in range(5)]

    def points(values: Iterable[float]) -> list[str]:
        return [f"{100 * share:.2f},{y(value)}" for share, value in zip(band.share, values, strict=True)]

    outline, colour = " ".join(points(band.low) + points(band.high)[::-1]), COLOURS["valid"]
    parts.append(
        f'<svg x="{left}%" width="{width}%" height="{bottom}" viewBox="0 0 100 {bottom}" '
        f'preserveAspectRatio="none"><polygon points="{outline}" fill="{colour}" opacity=".2"/>'
        f'<polyline points="{" ".join(points(band.value))}" fill="none" stroke="{colour}" '
        'stroke-width="2" vector-effect="non-scaling-stroke"/></svg>'
    )
    parts.append(_text(left + width / 2, bottom + 34, "share of the run", "middle"))
    return _svg(bottom + _AXIS, "The estimate and its interval as the run went on", parts)


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x}%" y="{y}" text-anchor="{anchor}">{escaped(text)}</text>'


def _svg(height: int, label: str, parts: list[str]) -> str:
    return f'<svg width="100%" height="{height}" role="img" aria-label="{label}">{"".join(parts)}</svg>'
