"""What null samples give in one block, and in a window that spans several.

A block keeps each sample's largest r² between consecutive window edges, so a gene's maximum is that
over its segments. For the weighted test it keeps each gene's sums of Bayes factors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plainqtl.analyses.cis.weighted.weighting import RingSums
from plainqtl.products.operands import Vectors
from plainqtl.products.reducers import Largest, Reducer
from plainqtl.scan.block import ScanBlock


class BlockNulls:
    """`rows` are by gene, and r² is (x′u)² over the variant's entry in `forms`."""

    def __init__(
        self,
        block: ScanBlock,
        rows: dict[int, slice],
        vectors: Vectors,
        forms: np.ndarray,
        rings: RingSums | None,
    ) -> None:
        self._rows = rows
        self._count = len(vectors)
        self._edges = np.unique([(own.start, own.stop) for own in rows.values()])
        span = slice(int(self._edges[0]), int(self._edges[-1]))
        reducers: list[Reducer] = [Largest(self._edges)]
        if rings:
            reducers.append(rings.reducer)
        reduced = block.products.reduce(vectors, span, 1 / forms[span], reducers)
        self._largest = reduced[0]
        self._sums = dict(zip(rows, rings.by_shape(reduced[1]), strict=True)) if rings else None

    def largest(self, gene: int) -> np.ndarray:
        rows = self._rows[gene]
        first, stop = np.searchsorted(self._edges, [rows.start, rows.stop])
        return self._largest[first:stop, : self._count].max(axis=0)

    def sums(self, gene: int) -> np.ndarray | None:
        return None if self._sums is None else self._sums[gene][:, : self._count]


@dataclass(frozen=True)
class WindowNulls:
    maxima: np.ndarray  # [null samples] the largest T²
    sums: np.ndarray | None  # [shapes, null samples], for the weighted test

    def only(self, kept: np.ndarray) -> "WindowNulls":
        if kept.all():
            return self
        return WindowNulls(self.maxima[kept], None if self.sums is None else self.sums[:, kept])

    @classmethod
    def concatenated(cls, parts: Sequence["WindowNulls"]) -> "WindowNulls":
        """Of different null samples."""
        sums = [part.sums for part in parts if part.sums is not None]
        maxima = np.concatenate([part.maxima for part in parts])
        return cls(maxima, np.hstack(sums) if sums else None)


def join_blocks(gene: int, blocks: Sequence[BlockNulls]) -> WindowNulls:
    r2 = np.max([block.largest(gene) for block in blocks], axis=0)
    maxima = r2 / np.maximum(1 - r2, np.float32(1e-7))
    sums = [own for block in blocks if (own := block.sums(gene)) is not None]
    return WindowNulls(maxima, sum(sums[1:], sums[0]) if sums else None)
