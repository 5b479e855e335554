"""Draw a chart as inline SVG. Its size is bounded by its pixels, not by the number of genes."""

from html import escape

import numpy as np

from plainqtl.charts.chart import Axis, Chart, Layer

_WIDTH, _HEIGHT = 440, 290
# The edges of the plotting area.
_LEFT, _RIGHT = 62, 420
_TOP, _BOTTOM = 10, 246
_BAR_MARGIN = 0.4
_FEW_POINTS = 100  # up to so many get the style "few"


def draw(chart: Chart) -> str:
    parts = [
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(chart.title)}">'
    ]
    for value, text in chart.y.ticks.items():
        y = _place(value, chart.y, _BOTTOM, _TOP)
        parts.append(f'<path class="grid" d="M{_LEFT} {y:.1f}H{_RIGHT}"/>')
        parts.append(f'<text x="{_LEFT - 6}" y="{y + 4:.1f}" class="end">{escape(text)}</text>')
    for value, text in chart.x.ticks.items():
        x = _place(value, chart.x, _LEFT, _RIGHT)
        parts.append(f'<path class="axis" d="M{x:.1f} {_BOTTOM}v4"/>')
        parts.append(f'<text x="{x:.1f}" y="{_BOTTOM + 17}">{escape(text)}</text>')
    parts += [_layer(layer, chart) for layer in chart.layers]
    parts += [
        f'<path class="axis" d="M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}"/>',
        f'<text x="{(_LEFT + _RIGHT) // 2}" y="{_HEIGHT - 7}">{escape(chart.x.label)}</text>',
        f'<text transform="translate(12 {(_TOP + _BOTTOM) // 2}) rotate(-90)">'
        f"{escape(chart.y.label)}</text></svg>",
    ]
    return "".join(parts)


def _place(values: np.ndarray | float, axis: Axis, first: int, last: int) -> np.ndarray:
    """In pixels, along an axis that runs from `first` to `last`. Outliers stay on its ends."""
    share = np.clip((values - axis.low) / (axis.high - axis.low), 0, 1)
    return first + share * (last - first)


def _layer(layer: Layer, chart: Chart) -> str:
    x = _place(layer.x, chart.x, _LEFT, _RIGHT)
    y = _place(layer.y, chart.y, _BOTTOM, _TOP)
    if layer.kind == "bars":
        return f'<path fill="{layer.colour}" d="{_bars(x, y)}"/>'
    style: str = layer.kind
    if layer.kind == "points":
        path = _points(x, y)
        if len(x) <= _FEW_POINTS:
            style += " few"
    elif layer.kind == "mark":
        path = _points(x, y)
    else:
        path = _line(x, y)
    return f'<path class="{style}" stroke="{layer.colour}" d="{path}"/>'


def _bars(edges: np.ndarray, tops: np.ndarray) -> str:
    return "".join(
        f"M{left + _BAR_MARGIN:.1f} {_BOTTOM}V{top:.1f}H{right - _BAR_MARGIN:.1f}V{_BOTTOM}"
        for left, right, top in zip(edges[:-1], edges[1:], tops, strict=True)
        if top < _BOTTOM
    )


def _points(x: np.ndarray, y: np.ndarray) -> str:
    """Each a round-capped stroke of no length, once for each pixel."""
    columns = np.rint(x).astype(int)
    rows = np.rint(y).astype(int)
    pixels = np.unique(columns * _HEIGHT + rows)
    return "".join(f"M{pixel // _HEIGHT} {pixel % _HEIGHT}h0" for pixel in pixels.tolist())


def _line(x: np.ndarray, y: np.ndarray) -> str:
    corners = [f"{across:.1f} {down:.1f}" for across, down in zip(x, y, strict=True)]
    return "M" + "L".join(corners)
