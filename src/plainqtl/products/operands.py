"""The matrices that variants are multiplied with, laid out for the kernels.

A *tile* is 256 bytes of columns for every sample: small enough to stay in the second-level cache
while a whole block of variants passes over it.
"""

import math
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from plainqtl.products.instructions import narrow_lanes
from plainqtl.products.simd import LANE_BYTES
from plainqtl.runtime import lapack
from plainqtl.runtime.aligned import aligned_empty, aligned_zeros
from plainqtl.runtime.jit import kernel, summing_kernel
from plainqtl.runtime.lazy import lazy

WIDTH = LANE_BYTES // 4  # float32 columns in a tile
NARROW_WIDTH = LANE_BYTES // 2  # and int16 columns
LARGEST_NARROW = 2**15 - 1
_BEYOND_CHANCE = 4**2 / 12  # four standard deviations of a rounding error, squared
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # the fractions of its multiples are evenly spread
_MANY_ROWS = 64  # they repay unpacking a root for BLAS


@dataclass(frozen=True)
class Vectors:
    """Vectors over the samples: the columns of U in x′U."""

    rows: np.ndarray  # [vectors, samples], float32 or float64

    def __len__(self) -> int:
        return len(self.rows)

    @lazy
    def tiles(self) -> np.ndarray:
        """[tiles, samples, width], padded with zeros."""
        return _tiled(self.rows, np.arange(LANE_BYTES // self.rows.itemsize))

    @lazy
    def longest(self) -> float:
        """The largest ‖u‖."""
        return float(np.sqrt(np.einsum("ij,ij->i", self.rows, self.rows).max()))

    @lazy
    def narrow(self) -> "Narrow":
        """Dosages lie within 1 of 1, so |x′u| ≤ √N‖u‖ + |Σu|.

        For each sample, rounding adds less than 2 units, and that of a deviation half a unit.
        """
        samples = self.rows.shape[1]
        largest = np.sqrt(samples) * self.longest + float(np.abs(self.rows.sum(axis=1)).max())
        unit = max(largest, 1e-30) / (LARGEST_NARROW - 2.5 * samples)
        wholes, errors = _in_units(self.rows, unit)
        return Narrow(_tiled(wholes, narrow_lanes(NARROW_WIDTH)), unit, unit * errors)


class Narrow(NamedTuple):
    """Vectors as int16, in a unit so large that no x′u overflows. They take half the time."""

    tiles: np.ndarray  # their vectors are in the `narrow_lanes`
    unit: float
    errors: np.ndarray  # [vectors] the most by which an entry can have changed


def _tiled(rows: np.ndarray, lanes: np.ndarray) -> np.ndarray:
    """`lanes` are the places of a tile's vectors."""
    width = len(lanes)
    tiles = aligned_zeros((-(-len(rows) // width), rows.shape[1], width), rows.dtype)
    _fill_tiles(np.ascontiguousarray(rows), lanes, tiles)
    return tiles


@summing_kernel
def _in_units(rows: np.ndarray, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """The rows as whole numbers, and the most by which each row's entries can have changed.

    Tied values are all rounded the same way, so their errors add up in x′u, and do not cancel.
    Where the errors follow the values or share a sign, each value goes up or down by lot instead.
    """
    vectors, samples = rows.shape
    out = np.empty(rows.shape, np.int16)
    errors = np.full(vectors, 0.5)
    scale = np.float32(1 / unit)
    lots = (np.arange(samples) * _GOLDEN_RATIO % 1).astype(np.float32)
    for row in range(vectors):
        total = along = squares = np.float32(0)
        for i in range(samples):
            exact = rows[row, i] * scale
            whole = np.rint(exact)
            out[row, i] = np.int32(whole)
            total += whole - exact
            along += (whole - exact) * exact
            squares += exact * exact
        if total**2 > _BEYOND_CHANCE * samples or along**2 > _BEYOND_CHANCE * squares:
            errors[row] = 1
            for i in range(samples):
                out[row, i] = np.int32(np.floor(rows[row, i] * scale + lots[i]))
    return out, errors


@kernel
def _fill_tiles(rows: np.ndarray, lanes: np.ndarray, tiles: np.ndarray) -> None:
    width = tiles.shape[2]
    for tile in range(len(tiles)):
        part = rows[tile * width : (tile + 1) * width]
        for sample in range(tiles.shape[1]):
            for vector in range(len(part)):
                tiles[tile, sample, np.uint64(lanes[vector])] = part[vector, sample]


def root_heights(samples: int) -> np.ndarray:
    """Samples that each tile of a `Root` spans. The one partial tile is the shortest."""
    return np.arange((samples - 1) % WIDTH + 1, samples + 1, WIDTH)


class Root:
    """A lower-triangular float32 R, for x′Λx = ‖Rx‖². Tiles omit the samples past the diagonal."""

    def __init__(self, lower: np.ndarray) -> None:
        self.heights = root_heights(len(lower))
        self.tiles = aligned_zeros((self.heights.sum(), WIDTH), np.float32)
        self.memory: dict[Any, Any] = {}  # other forms of it, by the function that makes them
        _move_root(lower, self.heights, self.tiles, True)

    def matrix(self) -> np.ndarray:
        lower = np.zeros((self.heights[-1], self.heights[-1]), np.float32)
        _move_root(lower, self.heights, self.tiles, False)
        return lower

    def scaled(self, scales: np.ndarray) -> "Root":
        """R diag(scales)."""
        scaled = copy(self)
        scaled.tiles = aligned_empty(self.tiles.shape, np.float32)
        scaled.memory = {}
        np.multiply(self.tiles, scales[self._samples(), None], out=scaled.tiles)
        return scaled

    def column_squares(self) -> np.ndarray:
        """The diagonal of R′R."""
        return np.bincount(
            self._samples(), np.einsum("ij,ij->i", self.tiles, self.tiles, dtype=float)
        )

    def _samples(self) -> np.ndarray:
        """The column of R that each row of the tiles is a part of."""
        return np.concatenate([np.arange(height) for height in self.heights])

    def times(self, rows: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Rx, or R′x, for each row x, summed in float64."""
        if len(rows) >= _MANY_ROWS:
            result = np.array(rows, float, order="C")
            lapack.apply_root(self.matrix().astype(float), result, transposed)
            return result
        return _times(self.heights, self.tiles, np.ascontiguousarray(rows, float), transposed)


@kernel
def _move_root(lower: np.ndarray, heights: np.ndarray, tiles: np.ndarray, to_tiles: bool) -> None:
    top = 0
    for height in heights:
        first = height - WIDTH
        for sample in range(height):
            for row in range(max(first, sample), height):
                if to_tiles:
                    tiles[top + sample, row - first] = lower[row, sample]
                else:
                    lower[row, sample] = tiles[top + sample, row - first]
        top += height


@summing_kernel
def _times(
    heights: np.ndarray, tiles: np.ndarray, rows: np.ndarray, transposed: bool
) -> np.ndarray:
    out = np.zeros(rows.shape)
    top = 0
    for height in heights:
        first = max(0, height - WIDTH)  # the tile's first row of R
        for index in range(len(rows)):
            x, result = rows[index], out[index]
            own_x, own_result = x[first:height], result[first:height]
            for sample in range(height):
                column = tiles[top + sample, WIDTH - len(own_x) :]
                if transposed:
                    total = 0.0
                    for lane in range(len(column)):
                        total += column[lane] * own_x[lane]
                    result[sample] += total
                else:
                    weight = x[sample]
                    for lane in range(len(column)):
                        own_result[lane] += column[lane] * weight
        top += height
    return out
