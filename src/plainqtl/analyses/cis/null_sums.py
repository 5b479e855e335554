"""What null samples give in one block, and in a window that spans several.

A block keeps each gene's largest r² in it, and for the weighted test its sums of Bayes factors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from plainqtl.products.operands import Vectors
from plainqtl.products.reducers import Largest, Reducer, SumsOfPowers
from plainqtl.scan.block import ScanBlock


class BlockNulls:
    """`rows` are by gene, and r² is (x′u)² over the variant's entry in `forms`."""

    def __init__(
        self,
        block: ScanBlock,
        rows: dict[int, slice],
        vectors: Vectors,
        forms: np.ndarray,
        rings: SumsOfPowers | None,
    ) -> None:
        self._index = {gene: index for index, gene in enumerate(rows)}
        bounds = np.array([(own.start, own.stop) for own in rows.values()])
        span = slice(int(bounds.min()), int(bounds.max()))
        reducers: list[Reducer] = [Largest(bounds)]
        if rings:
            reducers.append(rings)
        reduced = block.products.reduce(vectors, span, 1 / forms[span], reducers)
        self._largest = reduced[0]
        self._sums = reduced[1] if rings else None

    def largest(self, gene: int) -> np.ndarray:
        return self._largest[self._index[gene]]

    def sums(self, gene: int) -> np.ndarray | None:
        return None if self._sums is None else self._sums[self._index[gene]]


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
    r2 = reduce(np.maximum, [block.largest(gene) for block in blocks])
    maxima = r2 / np.maximum(1 - r2, np.float32(1e-7))
    sums = [own for block in blocks if (own := block.sums(gene)) is not None]
    return WindowNulls(maxima, sum(sums[1:], sums[0]) if sums else None)
