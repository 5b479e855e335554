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
STACK_MARK = f"{IMAGE_MARK}, as a stack"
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
_STACK_INCHES = (8.5, 6)
_LONGEST_TITLE = 60  # letters


@contextmanager
def figure(path: Path, width: float, height: float, mark: str = IMAGE_MARK) -> Iterator[Any]:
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
            entries = IMAGE_METADATA[path.suffix.lower()].items()
            metadata = {key: value and mark for key, value in entries}
            canvas.savefig(path, dpi=_DOTS_PER_INCH, metadata=metadata)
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


def write_stack(path: Path, charts: Sequence[Chart], caption: str) -> None:
    """One above the other, with one legend. They must have the same x axis."""
    with figure(path, *_STACK_INCHES, STACK_MARK) as canvas:
        panels = canvas.subplots(len(charts), sharex=True)
        for axes, chart in zip(panels, charts, strict=True):
            _draw(axes, chart, size=14)
            axes.label_outer()
        legend = panels[0].get_legend()
        names = [text.get_text() for text in legend.get_texts()]
        canvas.legend(legend.legend_handles, names, loc="outside right center")
        for axes in panels:
            axes.get_legend().remove()
        canvas.suptitle(label(caption, 300), fontsize=10, wrap=True)


def _draw(axes: Any, chart: Chart, size: int = 6) -> None:
    handles = []
    names = []
    for layer in chart.layers:
        x = np.clip(layer.x, chart.x.low, chart.x.high)
        y = np.clip(layer.y, chart.y.low, chart.y.high)
        if layer.kind == "bars":
            drawn = axes.bar(x[:-1], y, np.diff(x), align="edge", color=layer.colour)
        elif layer.kind == "points":
            drawn = axes.scatter(x, y, s=size, c=layer.colour, linewidths=0, rasterized=True)
        elif layer.kind == "mark":
            drawn = axes.scatter(
                x, y, 60, layer.colour, marker="D", edgecolors="black", clip_on=False
            )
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
