"""Batches of genes with equally many gaps, so that their small systems are solved in one call."""

from collections.abc import Iterator

import numpy as np

from plainqtl.runtime.pool import spans

_ENTRIES_PER_BATCH = 1 << 18


def batches(missing: np.ndarray, width: int = 0) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The [batch, 1] rows and [batch, gaps] columns of every gap.

    A batch is small enough for a matrix per gene of gaps x `width`, or of gaps x gaps.
    """
    counts = missing.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        for part in spans(len(rows), 1 + _ENTRIES_PER_BATCH // (count * (width or count))):
            yield rows[part, None], np.nonzero(missing[rows[part]])[1].reshape(-1, count)


def solve(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """A⁻¹b for each [size, size] A and [size] b."""
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]
