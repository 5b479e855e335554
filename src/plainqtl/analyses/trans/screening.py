"""Find the few pairs of a block that could pass the threshold, or be their gene's best."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plainqtl.analyses.trans.adjustment import Adjustment
from plainqtl.analyses.trans.cross_mapping import Zones
from plainqtl.products.operands import WIDTH, Vectors
from plainqtl.products.products import is_narrow
from plainqtl.products.reducers import Largest
from plainqtl.runtime.pool import spans
from plainqtl.scan.block import ScanBlock
from plainqtl.variants.batch import Variants, join_variants

_SLACK = 0.99  # far more than float32 can take from a bound
_GENES_AT_ONCE = 2 * WIDTH  # whose products with a block stay in the cache
_LEAST_FORM = 1e-12
_LEFT_OUT = -1.0  # below every floor


@dataclass(frozen=True)
class Candidates:
    """Pairs of a gene's column and a row of `variants`, each with the bound on its r²."""

    variants: Variants
    columns: np.ndarray
    rows: np.ndarray
    bounds: np.ndarray

    def above(self, floors: np.ndarray) -> "Candidates":
        """With only the variants that the remaining pairs need."""
        kept = self.bounds >= floors[self.columns]
        needed, rows = np.unique(self.rows[kept], return_inverse=True)
        own = self.variants
        variants = Variants(own.pos[needed], own.table.take(needed), own.dosages[needed])
        return Candidates(variants, self.columns[kept], rows, self.bounds[kept])


def join_candidates(parts: Sequence[Candidates]) -> Candidates:
    """By column, and then by position."""
    firsts = np.cumsum([0] + [len(part.variants) for part in parts[:-1]])
    rows = np.concatenate([part.rows + first for part, first in zip(parts, firsts, strict=True)])
    columns = np.concatenate([part.columns for part in parts])
    bounds = np.concatenate([part.bounds for part in parts])
    order = np.lexsort((rows, columns))
    variants = join_variants([part.variants for part in parts])
    return Candidates(variants, columns[order], rows[order], bounds[order])


class Floors:
    """The bound that each gene's pairs must reach on one contig. It only ever rises.

    It is the threshold's r², or else that of the gene's best pair if this is lower.
    """

    def __init__(self, adjustment: Adjustment, threshold: float, tested: np.ndarray) -> None:
        """`threshold` is a T², and `tested` marks the genes of the other chromosomes."""
        self._adjustment = adjustment
        self._ceiling = np.where(tested, self._as_r2(threshold), np.inf)
        self.values = np.where(tested, 0.0, np.inf)

    def _as_r2(self, t2: np.ndarray | float) -> np.ndarray:
        return _SLACK * (1 - 1 / (1 + self._adjustment.kappa * t2))

    def given(self, columns: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """Those of these genes, once each is known to have a pair with that bound."""
        assured = _SLACK * self._adjustment.tightness[columns] * np.minimum(bounds, 1)
        return np.maximum(self.values[columns], np.minimum(assured, self._ceiling[columns]))

    def learn_bounds(self, candidates: Candidates) -> None:
        values = self.values.copy()  # other threads are reading them
        np.maximum.at(values, candidates.columns, self.given(candidates.columns, candidates.bounds))
        self.values = values

    def learn_best(self, t2: np.ndarray) -> None:
        assured = self._as_r2(np.maximum(t2, 0))
        self.values = np.maximum(self.values, np.minimum(assured, self._ceiling))


def screen(block: ScanBlock, adjustment: Adjustment, floors: Floors, zones: Zones) -> Candidates:
    dosages = block.variants.dosages
    allele_counts = dosages.sum(axis=1) if np.array_equal(dosages, np.rint(dosages)) else None
    found = [(np.empty(0, int), np.empty(0, int), np.empty(0, np.float32))]
    for cluster in adjustment.clusters:
        forms = cluster.bound.of_variants(block.products, block.everything, block.plain)
        scales = (1 / np.maximum(forms, _LEAST_FORM)).astype(np.float32)
        largest = np.ones(len(cluster.columns))
        if allele_counts is not None:
            largest = _most_among_calls(block, cluster.units, scales, allele_counts)
        hopeful = np.flatnonzero(largest >= floors.values[cluster.columns])
        for part in spans(len(hopeful), _GENES_AT_ONCE):
            units = Vectors(cluster.units.rows[hopeful[part]])
            bounds = block.products.linear(units, block.everything)
            np.square(bounds, out=bounds)
            bounds *= scales[:, None]
            columns = cluster.columns[hopeful[part]]
            hit = np.flatnonzero(bounds.max(axis=0) >= floors.values[columns])
            columns, bounds = columns[hit], bounds.T[hit]
            zones.blank(bounds, columns, block.variants.pos, _LEFT_OUT)
            own_floors = floors.given(columns, bounds.max(axis=1))
            places, rows = np.divmod(np.flatnonzero(bounds >= own_floors[:, None]), len(dosages))
            found.append((columns[places], rows, bounds[places, rows]))
    return Candidates(block.variants, *map(np.concatenate, zip(*found, strict=True)))


def _most_among_calls(
    block: ScanBlock, units: Vectors, scales: np.ndarray, allele_counts: np.ndarray
) -> np.ndarray:
    """For each gene, no less than its largest bound in the block. This is the quick product.

    With whole calls, its one error is that u is rounded to 16 bits, once for each allele.
    """
    whole_block = Largest(np.array([[0, len(scales)]]))
    (largest,) = block.products.reduce(units, block.everything, scales, [whole_block])
    error: float | np.ndarray = 0.0
    if is_narrow(units.rows.shape[1]):
        error = units.narrow.errors * float((allele_counts * np.sqrt(scales)).max())
    return np.square(np.sqrt(largest[0]) + error)
