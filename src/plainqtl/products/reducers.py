"""What the kernels can make of each variant's r² with many vectors, without ever storing them.

A reducer's `start` lays out a *state*. The kernels take one tile of vectors at a time: they `fold`
each step's x′u into the state's *segments* of consecutive variants, which stay in the cache, and
then `finish` the tile, which turns the segments into that tile's results and clears them. A new
reducer is a state, these three functions, and a line in each of `_FOLDS` and `_FINISHES`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba import types
from numba.extending import overload

from plainqtl.products import simd
from plainqtl.products.powers import NarrowSeries, Series, power, series_of
from plainqtl.products.range_sums import sum_ranges
from plainqtl.runtime.aligned import aligned_empty, aligned_zeros
from plainqtl.runtime.jit import INLINED, kernel


class Steps(NamedTuple):
    """Which step computes each of some consecutive variants. Copies of a variant share a step."""

    first: int  # the first variant's row in the block
    step_of: np.ndarray  # −1 for a variant that is left out
    total: int

    def gather(self, values: np.ndarray) -> np.ndarray:
        """As float32 by step, from a value or a row for each variant."""
        by_step = np.zeros((self.total + 1, *values.shape[1:]), np.float32)
        by_step[self.step_of] = values
        return by_step[:-1]

    def in_segments(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each step, the distinct segments that hold its variants, as linked lists.

        Returns each step's first entry; the entries, as (segment, next entry); and each variant's
        entry. −1 ends a list, and marks a variant that is in no segment.
        """
        rows = self.first + np.arange(len(self.step_of))
        segments = np.searchsorted(edges, rows, "right") - 1
        segments[rows >= edges[-1]] = -1
        return _link(self.step_of, segments, self.total)


@kernel
def _link(
    step_of: np.ndarray, segments: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    heads = np.full(steps, -1, np.int32)
    entries = np.zeros((len(segments), 2), np.int32)
    entry_of = np.full(len(segments), -1, np.int32)
    for variant in range(len(segments)):
        step = step_of[variant]
        if step < 0 or segments[variant] < 0:
            continue
        if heads[step] < 0 or entries[heads[step], 0] != segments[variant]:
            entries[variant, 0] = segments[variant]
            entries[variant, 1] = heads[step]
            heads[step] = variant
        entry_of[variant] = heads[step]
    return heads, entries, entry_of


class Layout(NamedTuple):
    """How a kernel will hand over its products."""

    scales: np.ndarray  # [steps] turn the square of what it folds into r²
    precision: type  # of what it folds: float32 or int16
    tiles: int

    @property
    def width(self) -> int:
        """Of a tile."""
        return simd.LANE_BYTES // np.dtype(self.precision).itemsize


class Reducer(Protocol):
    @property
    def join(self) -> np.ufunc:
        """Makes the result of all variants from those of two sets of them."""

    def start(self, steps: Steps, layout: Layout) -> Any:
        """A named tuple of arrays, whose `out` has a last axis of `tiles` times `width` vectors."""


def _segments(bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows at which segments begin or end, and the `bounds` as indices of those."""
    edges = np.unique(bounds)
    return edges, np.searchsorted(edges, bounds)


@dataclass(frozen=True)
class Largest:
    """[ranges, vectors] the largest r² in each of some ranges, which may overlap."""

    bounds: np.ndarray  # [ranges, 2] rows of the block
    join = np.maximum

    def start(self, steps: Steps, layout: Layout) -> "LargestState":
        width, tiles = layout.width, layout.tiles
        edges, bounds = _segments(self.bounds)
        heads, entries, _ = steps.in_segments(edges)
        segments = aligned_zeros((len(edges) - 1, width), np.float32)
        out = aligned_empty((len(bounds), tiles * width), np.float32)
        return LargestState(heads, entries, np.sqrt(layout.scales), bounds, segments, out)


class LargestState(NamedTuple):
    heads: np.ndarray
    entries: np.ndarray
    gains: np.ndarray  # by step: they turn |x′u| into |r|
    bounds: np.ndarray  # in segments
    segments: np.ndarray  # the largest |r|
    out: np.ndarray


def _fold_largest(state: Any, step: Any, products: Any, first: Any) -> None:
    gain = state.gains[step]
    width, piece = simd.count(simd.zeros(products)), simd.piece(products)
    entry = state.heads[step]
    while entry >= 0:
        segment = np.int64(state.entries[np.uint32(entry), 0]) * width
        for lane in range(0, width, simd.count(piece)):
            sizes = simd.absolute(simd.load_like(products, first + lane, piece))
            r = simd.scaled(gain, simd.widen(sizes))
            so_far = simd.load_like(state.segments, segment + lane, piece)
            simd.store(state.segments, segment + lane, simd.maximum(r, so_far))
        entry = state.entries[np.uint32(entry), 1]


def _finish_largest(state: Any, tile: Any, lane: Any, zeros: Any) -> None:
    width = state.segments.shape[1]
    for index in range(len(state.bounds)):
        largest = zeros
        for segment in range(state.bounds[index, 0], state.bounds[index, 1]):
            own = simd.load_like(state.segments, segment * width + lane, zeros)
            largest = simd.maximum(largest, own)
        place = index * state.out.shape[1] + tile * width + lane
        simd.store(state.out, place, simd.scaled_square(1, largest))
    for segment in range(len(state.segments)):
        simd.store(state.segments, segment * width + lane, zeros)


@dataclass(frozen=True)
class SumsOfPowers:
    """[owners, kinds, vectors] sums of weight · factor · 2^(c₁x + c₂x² + c₃x³ + c₄x⁴).

    x is a variant's rate times its r², and equal variants must have equal rates. Each owner has a
    run of consecutive ranges. A variant's weight is by its range's place in that run, and by the
    kind of sum.
    """

    bounds: np.ndarray  # [owners, ranges + 1] rows of the block
    weights: np.ndarray  # [kinds, ranges]
    factors: np.ndarray  # [variants]
    rates: np.ndarray  # [variants]
    coefficients: np.ndarray  # [4] c, none negative
    join = np.add

    def start(self, steps: Steps, layout: Layout) -> "PowersState":
        width, tiles = layout.width, layout.tiles
        edges, bounds = _segments(self.bounds)
        heads, entries, entry_of = steps.in_segments(edges)
        inside = entry_of >= 0
        factors = np.bincount(entry_of[inside], self.factors[inside], len(entries))
        rates = layout.scales * steps.gather(self.rates)
        tree = aligned_zeros((2 * (len(edges) - 1), width), np.float32)
        return PowersState(
            heads=heads,
            entries=entries,
            factors=factors.astype(np.float32),
            series=series_of(rates, self.coefficients, layout.precision),
            bounds=bounds,
            weights=np.ascontiguousarray(self.weights, np.float32),
            tree=tree,
            segments=tree[len(tree) // 2 :],
            parts=aligned_empty((self.weights.shape[1], width), np.float32),
            out=aligned_empty((len(bounds), len(self.weights), tiles * width), np.float32),
        )


class PowersState(NamedTuple):
    heads: np.ndarray
    entries: np.ndarray
    factors: np.ndarray  # by entry: the sum over a step's copies in one segment
    series: Series | NarrowSeries
    bounds: np.ndarray  # in segments
    weights: np.ndarray
    tree: np.ndarray  # of `sum_ranges`
    segments: np.ndarray  # its leaves
    parts: np.ndarray  # one owner's sum over each range
    out: np.ndarray


def _fold_powers(state: Any, step: Any, products: Any, first: Any) -> None:
    width, piece = simd.count(simd.zeros(products)), simd.piece(products)
    entry = state.heads[step]
    while entry >= 0:
        segment = np.int64(state.entries[np.uint32(entry), 0]) * width
        factor = state.factors[np.uint32(entry)]
        for lane in range(0, width, simd.count(piece)):
            powers = power(state.series, step, simd.load_like(products, first + lane, piece))
            so_far = simd.load_like(state.segments, segment + lane, piece)
            simd.store(state.segments, segment + lane, simd.add_scaled(so_far, factor, powers))
        entry = state.entries[np.uint32(entry), 1]


def _finish_powers(state: Any, tile: Any, lane: Any, zeros: Any) -> None:
    width = state.segments.shape[1]
    column = tile * width
    sum_ranges(state.tree, state.bounds, state.weights, state.parts, state.out, column, lane, zeros)
    for segment in range(len(state.segments)):
        simd.store(state.segments, segment * width + lane, zeros)


_FOLDS = {LargestState: _fold_largest, PowersState: _fold_powers}
_FINISHES = {LargestState: _finish_largest, PowersState: _finish_powers}


def fold(state: Any, step: Any, products: Any, first: Any) -> None:
    """Add a step's row of `products`, which begins at `first`, to a state or to a tuple of them.

    Only kernels can call it: numba puts the right body in its place as it compiles them.
    """
    raise TypeError("fold can only be called from a kernel")


def finish(state: Any, tile: Any, lane: Any, zeros: Any) -> None:
    """Store the results of a tile's vectors, likewise: as many as `zeros` has, from `lane` on."""
    raise TypeError("finish can only be called from a kernel")


def _fold_each(state: Any, step: Any, products: Any, first: Any) -> None:
    fold(state[0], step, products, first)
    fold(state[1:], step, products, first)


def _finish_each(state: Any, tile: Any, lane: Any, zeros: Any) -> None:
    finish(state[0], tile, lane, zeros)
    finish(state[1:], tile, lane, zeros)


def _fold_none(state: Any, step: Any, products: Any, first: Any) -> None:
    """The end of a tuple."""


def _finish_none(state: Any, tile: Any, lane: Any, zeros: Any) -> None:
    """Likewise."""


@overload(fold, jit_options=INLINED)
def _choose_fold(state: Any, step: Any, products: Any, first: Any) -> Callable[..., None]:
    if isinstance(state, types.BaseNamedTuple):
        return _FOLDS[state.instance_class]
    return _fold_each if len(state) else _fold_none


@overload(finish, jit_options=INLINED)
def _choose_finish(state: Any, tile: Any, lane: Any, zeros: Any) -> Callable[..., None]:
    if isinstance(state, types.BaseNamedTuple):
        return _FINISHES[state.instance_class]
    return _finish_each if len(state) else _finish_none
