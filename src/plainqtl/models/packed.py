"""Symmetric matrices as the vector of their lower triangle, so that mixing them is one product."""

import numpy as np

from plainqtl.runtime import lapack
from plainqtl.runtime.jit import bare_kernel, summing_kernel
from plainqtl.runtime.pool import Pool, spans

_ENTRIES_PER_TASK = 8192


def packed_size(size: int) -> int:
    return size * (size + 1) // 2


@bare_kernel
def pack(matrix: np.ndarray, out: np.ndarray, off_diagonal: float) -> None:
    """With `off_diagonal` 2, a dot product with another packed matrix is ⟨A, B⟩."""
    for row in range(len(matrix)):
        source = matrix[row]
        target = out[row * (row + 1) // 2 :]
        for column in range(row):
            target[column] = off_diagonal * source[column]
        target[row] = source[row]


@bare_kernel
def unpack_plus_identity(packed: np.ndarray, out: np.ndarray) -> None:
    """The lower triangle, with zeros above it."""
    for row in range(len(out)):
        source = packed[row * (row + 1) // 2 :]
        target = out[row]
        for column in range(row + 1):
            target[column] = source[column]
        target[row] += 1
        target[row + 1 :] = 0


def pack_gram(rows: np.ndarray, out: np.ndarray) -> None:
    """out ← Σ yy′ over the rows."""
    if not len(rows):
        out[:] = 0
        return
    gram = np.empty((rows.shape[1], rows.shape[1]), rows.dtype)
    lapack.add_outer_products(gram, np.ascontiguousarray(rows), keep=0.0)
    pack(gram, out, off_diagonal=1.0)


@summing_kernel
def without_gram(total: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """out ← total − Σ yy′, both packed. For a few rows, one pass beats `pack_gram`."""
    sums = np.empty(rows.shape[1], total.dtype)
    for i in range(rows.shape[1]):
        first = i * (i + 1) // 2
        source, target = total[first:], out[first:]
        for j in range(i + 1):
            sums[j] = source[j]
        for y in rows:
            factor = y[i]
            for j in range(i + 1):
                sums[j] -= factor * y[j]
        for j in range(i + 1):
            target[j] = sums[j]


def mix(weights: np.ndarray, packed: np.ndarray, out: np.ndarray, pool: Pool) -> None:
    """out ← weights @ packed. The two may share their memory."""
    weights = weights.astype(packed.dtype)

    def some_entries(part: slice) -> None:
        out[:, part] = weights @ packed[:, part]

    pool.each(some_entries, spans(packed.shape[1], _ENTRIES_PER_TASK))


def inner_products(first: np.ndarray, second: np.ndarray, pool: Pool) -> np.ndarray:
    """first @ second.T, with the partial sums added in float64."""
    parts = spans(first.shape[1], _ENTRIES_PER_TASK)
    total = np.zeros((len(first), len(second)))
    for partial in pool.map(lambda part: first[:, part] @ second[:, part].T, parts):
        total += partial
    return total


@bare_kernel
def add_lower(matrix: np.ndarray, scale: float, other: np.ndarray) -> None:
    """The lower triangle of matrix += scale·other."""
    for row in range(len(matrix)):
        source = other[row]
        target = matrix[row]
        for column in range(row + 1):
            target[column] += scale * source[column]
