"""Lay out a graph, and draw it as inline SVG."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from plainqtl.charts.canvas import label

_WIDTH, _HEIGHT = 480, 420
_MARGINS = np.array([40, 18])
_MOST_LABELLED = 80  # nodes; with more, a name shows under the pointer
_LONGEST_LABEL = 16
_THINNEST, _THICKEST = 0.6, 4.0
_STEPS = 200
_GRAVITY = 4.0  # keeps the unconnected parts together
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


class Link(NamedTuple):
    ends: np.ndarray  # its two nodes
    strength: float  # from −1 to 1; a negative one is dashed
    colour: str


def layout(nodes: int, ends: np.ndarray) -> np.ndarray:
    """[nodes, 2] between 0 and 1, from [links, 2] nodes. All nodes repel, and linked ones attract
    (Fruchterman and Reingold 1991). They start on a spiral, so nothing is random."""
    turns = np.arange(nodes)
    places = np.sqrt((turns + 0.5) / nodes) * np.exp(1j * _GOLDEN_ANGLE * turns)
    linked = np.zeros((nodes, nodes))
    linked[ends[:, 0], ends[:, 1]] = 1
    linked += linked.T
    spacing = 2 / np.sqrt(nodes)
    for longest_move in np.linspace(0.3, 0.002, _STEPS):
        apart = places[:, None] - places
        distances = np.maximum(np.abs(apart), 1e-3 * spacing)
        pushes = (spacing / distances) ** 2 - linked * distances / spacing
        forces = (pushes * apart).sum(axis=1) - _GRAVITY * places
        places += forces * longest_move / np.maximum(np.abs(forces), longest_move)
    corners = np.column_stack([places.real, places.imag])
    return (corners - corners.min(axis=0)) / np.maximum(np.ptp(corners, axis=0), 1e-9)


def draw(title: str, names: Sequence[str], places: np.ndarray, links: Sequence[Link]) -> str:
    """Later links lie on top."""
    pixels = _MARGINS + places * (np.array([_WIDTH, _HEIGHT]) - 2 * _MARGINS)
    points = [f"{x:.0f} {y:.0f}" for x, y in pixels]
    parts = [f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(title)}">']
    for link in links:
        width = _THINNEST + (_THICKEST - _THINNEST) * abs(link.strength)
        dashes = ' stroke-dasharray="4 3"' if link.strength < 0 else ""
        first, second = link.ends
        parts.append(
            f'<path stroke="{link.colour}" stroke-width="{width:.1f}"{dashes} '
            f'd="M{points[first]}L{points[second]}"/>'
        )
    for name, (x, y) in zip(names, pixels, strict=True):
        parts.append(
            f'<circle cx="{x:.0f}" cy="{y:.0f}" r="3"><title>{escape(name)}</title></circle>'
        )
        if len(names) <= _MOST_LABELLED:
            text = escape(label(name, _LONGEST_LABEL))
            parts.append(f'<text x="{x:.0f}" y="{y - 6:.0f}" style="font-size:8px">{text}</text>')
    return "".join([*parts, "</svg>"])
