"""Symmetric matrices as the vector of their blocks, so that mixing them is one product.

The blocks are those of `strips`, whose kernels do the algebra unless a matrix is large.
"""

import math
from functools import cache

import numpy as np

from plainqtl.models import strips
from plainqtl.models.block_product import SIDE
from plainqtl.runtime import lapack
from plainqtl.runtime.aligned import aligned_empty
from plainqtl.runtime.pool import Pool, spans

_BLOCK = SIDE * SIDE
_ROWS_IN_CACHE = 256
_LARGEST_IN_STRIPS = 1200  # beyond it LAPACK is as quick, and needs no second matrix


def packed_size(size: int) -> int:
    count = strips.strip_count(size)
    return count * (count + 1) // 2 * _BLOCK


def empty(matrices: int, size: int, dtype: np.dtype | type) -> np.ndarray:
    return aligned_empty((matrices, packed_size(size)), dtype)


def _blocks(packed: np.ndarray) -> np.ndarray:
    return packed.reshape(*packed.shape[:-1], -1, SIDE, SIDE)


def pack(lower: np.ndarray, out: np.ndarray) -> None:
    """From the lower triangle."""
    out[packed_size(len(lower) - SIDE) :] = 0  # the last strip is padded
    strips.move_lower(lower, _blocks(out), True)


def unpack(packed: np.ndarray, size: int, dtype: np.dtype | type) -> np.ndarray:
    """The lower triangle, with zeros above it."""
    lower: np.ndarray = np.zeros((size, size), dtype)
    strips.move_lower(lower, _blocks(packed), False)
    return lower


@cache
def _diagonal_blocks(entries: int) -> np.ndarray:
    """Where they are among the blocks: one ends each strip."""
    count = math.isqrt(2 * entries // _BLOCK)
    return np.cumsum(np.arange(1, count + 1)) - 1


def trace(packed: np.ndarray) -> float:
    corners = _blocks(packed)[_diagonal_blocks(len(packed))]
    return float(corners.trace(axis1=1, axis2=2, dtype=float).sum())


def pack_gram(rows: np.ndarray, out: np.ndarray) -> None:
    """out ← Σ yy′ over the rows."""
    size = rows.shape[1]
    if len(rows) and (size > _LARGEST_IN_STRIPS or out.dtype != rows.dtype):
        gram = np.empty((size, size), rows.dtype)
        lapack.add_outer_products(gram, np.ascontiguousarray(rows), keep=0.0)
        pack(gram, out)
        return
    out[:] = 0
    _add_gram(rows, out)


def _add_gram(rows: np.ndarray, out: np.ndarray) -> None:
    for part in spans(len(rows), _ROWS_IN_CACHE):
        strips.add_gram(_blocks(out), 1.0, strips.cut(rows[part]), False)


def pack_square(root: np.ndarray, scale: float, rows: np.ndarray, out: np.ndarray) -> None:
    """out ← scale·R′R + Σ yy′ over the rows. R is lower triangular, and may be overwritten."""
    if len(root) > _LARGEST_IN_STRIPS:
        lapack.square_root_up(root)
        lapack.add_outer_products(root, rows, keep=scale)
        pack(root, out)
        return
    out[:] = 0
    strips.add_gram(_blocks(out), float(scale), strips.cut(root, is_lower=True), True)
    _add_gram(rows, out)


def inverse_root(packed: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The lower-triangular R with R′R = (I + packed + Σ yy′)⁻¹, in the precision of the rows y."""
    size = rows.shape[1]
    if size > _LARGEST_IN_STRIPS:
        root = unpack(packed, size, rows.dtype)
        root[np.diag_indices(size)] += 1
        lapack.add_outer_products(root, np.ascontiguousarray(rows))
        lapack.inverse_root(root)
        return root
    count = strips.strip_count(size)
    work = aligned_empty((count, count * SIDE, SIDE), rows.dtype)
    spare = aligned_empty((2, SIDE, SIDE), rows.dtype)
    blocks = _blocks(packed.astype(rows.dtype, copy=False))
    if not strips.eliminate(blocks, strips.cut(rows), work, spare):
        raise np.linalg.LinAlgError("a covariance is not positive definite")
    root = np.empty((size, size), rows.dtype)
    strips.join_lower(work, root)
    return root


def mix(weights: np.ndarray, totals: np.ndarray, out: np.ndarray, pool: Pool) -> None:
    """out ← weights @ totals. The two may start at the same place."""
    no_rows = np.empty((0, SIDE * len(_diagonal_blocks(totals.shape[1]))), totals.dtype)
    mix_without(weights, totals, no_rows, np.zeros(len(totals), int), out, pool)


def mix_without(
    weights: np.ndarray,
    totals: np.ndarray,
    rows: np.ndarray,
    counts: np.ndarray,
    out: np.ndarray,
    pool: Pool,
) -> None:
    """`mix`, where each total in turn loses Σ yy′ over its count of the rows."""
    shares = strips.cut(weights.T.astype(totals.dtype))
    cut = strips.cut(rows)
    bounds = np.append(0, np.cumsum(counts))

    def one(strip: int) -> None:
        rest = aligned_empty((SIDE, len(totals), SIDE), totals.dtype)
        spare = aligned_empty((SIDE, SIDE), totals.dtype)
        strips.mix_strip(strip, shares, _blocks(totals), cut, bounds, rest, spare, _blocks(out))

    pool.each(one, range(len(cut))[::-1])


def inner_products(first: np.ndarray, second: np.ndarray, pool: Pool) -> np.ndarray:
    """⟨A, B⟩ for each matrix of `first` with each of `second`. Strips are added in float64."""

    def of_strip(corner: int, height: int) -> np.ndarray:
        above = slice((corner - height) * _BLOCK, corner * _BLOCK)
        on = slice(corner * _BLOCK, (corner + 1) * _BLOCK)
        return 2 * (first[:, above] @ second[:, above].T) + first[:, on] @ second[:, on].T

    corners = _diagonal_blocks(first.shape[1])
    total = np.zeros((len(first), len(second)))
    for partial in pool.map(lambda j: of_strip(corners[j], j), range(len(corners))):
        total += partial
    return total
