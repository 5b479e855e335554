"""A chart as plain data, which `svg` draws for a page and `canvas` for an image file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#b8a900")
LD_COLOURS = ("#3b4f9b", "#7fc4e8", "#4daf6e", "#f2a52b", "#d7301f")  # by fifths of r²
MARKED = "#7b2d9e"
GREY, _INK = "#6b7280", "#1f2937"


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    ticks: dict[float, str]


@dataclass(frozen=True)
class Layer:
    """For bars, `x` holds the edges. A guide is a dashed line, and a mark a large point."""

    kind: Literal["bars", "points", "mark", "line", "guide"]
    x: np.ndarray
    y: np.ndarray
    colour: str = COLOURS[0]
    label: str = ""


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    x: Axis
    y: Axis
    layers: Sequence[Layer]


def linear_axis(label: str, low: float, high: float) -> Axis:
    """Covers low to high, and ends on round numbers."""
    if not high > low:
        high = low + 1
    power = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(power * m for m in (1, 2, 5, 10, 20) if power * m * 6 >= high - low)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    ticks = {i * step: f"{i * step:,.10g}" for i in range(first, last + 1)}
    return Axis(label, first * step, last * step, ticks)


def count_axis(label: str, most: float) -> Axis:
    return linear_axis(label, 0, max(most, 4))


def power_axis(label: str, low: float, high: float) -> Axis:
    """For values given as their log10."""
    first, last = math.floor(low), max(math.ceil(high), math.floor(low) + 1)
    powers = range(last, first - 1, -1 - (last - first) // 7)
    ticks = {float(p): f"{10.0**p:,.10g}" if p >= -3 else f"1e{p}" for p in powers}
    return Axis(label, first, last, ticks)


def guide(x: Sequence[float], y: Sequence[float], label: str = "") -> Layer:
    return Layer("guide", np.array(x, float), np.array(y, float), _INK, label)


def diagonal(low: float, high: float, label: str = "") -> Layer:
    return guide([low, high], [low, high], label)


def log10(p: np.ndarray) -> np.ndarray:
    """Finite where a p-value has underflowed."""
    return np.log10(np.maximum(p, 1e-308))


def histogram(values: np.ndarray, axis: Axis, bins: int, colour: str = COLOURS[0]) -> Layer:
    """Values beyond the axis count in its first and last bins."""
    edges = np.linspace(axis.low, axis.high, bins + 1)
    counts = np.histogram(np.clip(values, axis.low, axis.high), edges)[0]
    return Layer("bars", edges, counts, colour)
