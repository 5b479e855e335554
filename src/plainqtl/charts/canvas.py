"""Image files by matplotlib, which is imported only here and only when one is asked for."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from plainqtl.charts.chart import Chart

IMAGE_MARK = "Drawn by plainqtl"
# By suffix. Without dates, the same picture is the same bytes.
IMAGE_METADATA: dict[str, dict[str, str | None]] = {
    ".png": {"Software": IMAGE_MARK},
    ".pdf": {"Creator": IMAGE_MARK, "CreationDate": None},
    ".svg": {"Creator": IMAGE_MARK, "Date": None},
}
_STYLE = {
    "text.parse_math": False,  # an id with two dollar signs is not a formula
    "svg.fonttype": "none",
    "svg.hashsalt": "plainqtl",
    "pdf.fonttype": 42,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_DOTS_PER_INCH = 150
_CHARTS_PER_ROW = 2
_PAGE_INCHES = 10  # across
_ROW_INCHES = 3.7  # down
_LONGEST_TITLE = 60  # letters


@contextmanager
def figure(path: Path, width: float, height: float) -> Iterator[Any]:
    """A figure of that many inches, saved on leaving. The user's own style plays no part."""
    # With no home folder matplotlib makes do with a temporary one, and says so at length.
    chatter = logging.getLogger("matplotlib")
    level = chatter.level
    chatter.setLevel(logging.ERROR)
    try:
        from matplotlib import style
        from matplotlib.figure import Figure

        with style.context(["default", _STYLE]):
            canvas = Figure(figsize=(width, height), layout="constrained")
            yield canvas
            canvas.savefig(path, dpi=_DOTS_PER_INCH, metadata=IMAGE_METADATA[path.suffix.lower()])
    finally:
        chatter.setLevel(level)


def label(text: str, most: int = 48) -> str:
    """An id that is safe to draw, and short enough."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else text[: most - 1] + "…"


def write_charts(path: Path, charts: Sequence[Chart]) -> None:
    rows = math.ceil(len(charts) / _CHARTS_PER_ROW)
    with figure(path, _PAGE_INCHES, _ROW_INCHES * rows) as canvas:
        for index, chart in enumerate(charts):
            _draw(canvas.add_subplot(rows, _CHARTS_PER_ROW, index + 1), chart)


def _draw(axes: Any, chart: Chart) -> None:
    handles = []
    names = []
    for layer in chart.layers:
        x = np.clip(layer.x, chart.x.low, chart.x.high)
        y = np.clip(layer.y, chart.y.low, chart.y.high)
        if layer.kind == "bars":
            drawn = axes.bar(x[:-1], y, np.diff(x), align="edge", color=layer.colour)
        elif layer.kind == "points":
            drawn = axes.scatter(x, y, s=6, c=layer.colour, linewidths=0, rasterized=True)
        else:
            (drawn,) = axes.plot(x, y, "--" if layer.kind == "guide" else "-", color=layer.colour)
        if layer.label:
            handles.append(drawn)
            names.append(label(layer.label))
    for axis, about in ((axes.xaxis, chart.x), (axes.yaxis, chart.y)):
        axis.set_ticks(list(about.ticks), list(about.ticks.values()))
        axis.set_label_text(label(about.label, _LONGEST_TITLE))
    axes.set_title(label(chart.title, _LONGEST_TITLE))
    axes.set(xlim=(chart.x.low, chart.x.high), ylim=(chart.y.low, chart.y.high))
    if handles:
        axes.legend(handles, names)
