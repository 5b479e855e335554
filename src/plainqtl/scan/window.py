"""The variants of one gene's window, across the blocks that hold them."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from plainqtl.products.operands import Vectors
from plainqtl.products.operator import Operator
from plainqtl.runtime.lazy import lazy
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.sweep import Stretch

Place = tuple[ScanBlock, int]  # a variant, by its block and its row there
TIE = 1e-9  # statistics that differ by less than this share are equal


def dosages_at(places: Iterable[Place]) -> np.ndarray:
    return np.array([block.variants.dosages[row] for block, row in places])


class WindowVariants:
    """Variants are numbered from the window's first."""

    def __init__(self, stretches: list[Stretch], tss: int) -> None:
        self.stretches = stretches
        self.tss = tss
        self._tops = np.cumsum([0, *map(len, stretches)])

    def __len__(self) -> int:
        return int(self._tops[-1])

    @lazy
    def signs(self) -> np.ndarray:
        """−1 where the dosages count REF."""
        return np.concatenate([part.block.signs[part.rows] for part in self.stretches])

    @lazy
    def pos(self) -> np.ndarray:
        return np.concatenate([part.block.variants.pos[part.rows] for part in self.stretches])

    def locate(self, variant: int) -> Place:
        index = int(np.searchsorted(self._tops, variant, "right")) - 1
        stretch = self.stretches[index]
        return stretch.block, int(stretch.rows.start + variant - self._tops[index])

    def dosages(self, variants: Iterable[int]) -> np.ndarray:
        return dosages_at(map(self.locate, variants))

    def linear(self, rows: np.ndarray) -> np.ndarray:
        """[variants, rows] x′u for each row u."""
        vectors = Vectors(rows)
        parts = [part.block.products.linear(vectors, part.rows) for part in self.stretches]
        return np.concatenate(parts)

    @lazy
    def _operators(self) -> list[Operator]:
        return [part.block.products.operator(part.rows) for part in self.stretches]

    def products(self, u: np.ndarray) -> np.ndarray:
        """[variants] x′u."""
        return np.concatenate([operator.products(u) for operator in self._operators])

    def combination(self, weights: np.ndarray) -> np.ndarray:
        """[samples] Σ weight·x."""
        parts = zip(self._operators, self.split(weights), strict=True)
        return np.sum([operator.combination(own) for operator, own in parts], axis=0)

    @lazy
    def table(self) -> pa.RecordBatch:
        """The variants' own columns."""
        return pa.concat_batches([part.block.variants.table[part.rows] for part in self.stretches])

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """A value for each variant, cut into the stretches."""
        return np.split(values, self._tops[1:-1])

    def lead(self, scores: np.ndarray, tolerance: float = TIE) -> int:
        """The variant with the largest score.

        Ties go to the one nearest the TSS, and then by position, REF and ALT.
        """
        tied = np.flatnonzero(scores >= scores.max() * (1 - tolerance))
        if len(tied) > 1:
            distance = np.abs(self.pos[tied] - self.tss)
            tied = tied[distance == distance.min()]
            tied = tied[self.pos[tied] == self.pos[tied].min()]
        if len(tied) > 1:
            return int(min(tied.tolist(), key=self._alleles))
        return int(tied[0])

    def _alleles(self, variant: int) -> tuple[str, str]:
        block, row = self.locate(variant)
        table = block.variants.table
        return table["ref"][row].as_py(), table["alt"][row].as_py()


def pooled(windows: Sequence[WindowVariants]) -> tuple[WindowVariants, np.ndarray]:
    """A window that holds all these, which are in testing order; and [windows, 2] their spans."""
    first = windows[0]
    if all(window is first for window in windows):
        return first, np.array([(0, len(first))] * len(windows))
    blocks = dict.fromkeys(stretch.block for window in windows for stretch in window.stretches)
    whole = WindowVariants([Stretch(block, block.everything, None) for block in blocks], first.tss)
    tops = dict(zip(blocks, whole._tops, strict=False))
    starts = np.array(
        [tops[own.stretches[0].block] + own.stretches[0].rows.start for own in windows]
    )
    return whole, np.column_stack([starts, starts + [len(window) for window in windows]])
