"""Batches of genes with equally many gaps, so that their small systems are solved in one call."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from plainqtl.runtime.pool import spans

_ENTRIES_PER_BATCH = 1 << 18


class Batch(NamedTuple):
    """Together, the two index the gaps of a genes x samples matrix."""

    rows: np.ndarray  # [batch, 1]
    gaps: np.ndarray  # [batch, gaps] columns


def batches(missing: np.ndarray, width: int = 0) -> Iterator[Batch]:
    """Every gap, once.

    A batch is small enough for a matrix per gene of gaps x `width`, or of gaps x gaps.
    """
    counts = missing.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        entries_per_gene = count * (width or count)
        for part in spans(len(rows), 1 + _ENTRIES_PER_BATCH // entries_per_gene):
            _, columns = np.nonzero(missing[rows[part]])
            yield Batch(rows=rows[part, None], gaps=columns.reshape(-1, count))


def solve(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """A⁻¹b for each [size, size] A and [size] b."""
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]
