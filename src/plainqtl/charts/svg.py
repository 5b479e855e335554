"""Draw a chart as inline SVG. Its size is bounded by its pixels, not by the number of genes."""

from html import escape

import numpy as np

from plainqtl.charts.chart import Axis, Chart, Layer

_WIDTH, _HEIGHT = 440, 290
_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 420, 10, 246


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
    return first + np.clip((values - axis.low) / (axis.high - axis.low), 0, 1) * (last - first)


def _layer(layer: Layer, chart: Chart) -> str:
    x, y = _place(layer.x, chart.x, _LEFT, _RIGHT), _place(layer.y, chart.y, _BOTTOM, _TOP)
    if layer.kind == "bars":
        path = "".join(
            f"M{left + 0.4:.1f} {_BOTTOM}V{top:.1f}H{right - 0.4:.1f}V{_BOTTOM}"
            for left, right, top in zip(x[:-1], x[1:], y, strict=True)
            if top < _BOTTOM
        )
        return f'<path fill="{layer.colour}" d="{path}"/>'
    if layer.kind == "points":  # each a round-capped stroke of no length, once for each pixel
        pixels = np.unique(np.rint(x).astype(int) * _HEIGHT + np.rint(y).astype(int))
        path = "".join(f"M{p // _HEIGHT} {p % _HEIGHT}h0" for p in pixels.tolist())
    else:
        path = "M" + "L".join(f"{a:.1f} {b:.1f}" for a, b in zip(x, y, strict=True))
    few = " few" * (layer.kind == "points" and len(x) <= 100)
    return f'<path class="{layer.kind}{few}" stroke="{layer.colour}" d="{path}"/>'
