"""Which genes fall in a region, and in a chunk of the work."""

import numpy as np

from plainqtl.chromosomes import match_chromosomes
from plainqtl.errors import InputError, some
from plainqtl.fitting.genes import Genes
from plainqtl.runtime.digest import digest
from plainqtl.scan.settings import Region, Selection

# Chunks must depend on the fit alone, so work is reckoned for the usual window. Each base under
# any window costs 1 (reading, and the null scan); each base of each window costs this much more.
_USUAL_WINDOW = 1_000_000
_COST_PER_GENE_BASE = 0.05
_CHROMOSOME_SPACING = 1 << 33  # keeps the windows of different chromosomes apart on one axis


def select_genes(genes: Genes, selection: Selection) -> np.ndarray:
    """In testing order. A group goes where its first member does."""
    chosen = genes.testing_order
    region = selection.place()
    if region is not None:
        chosen = _in_region(genes, chosen, region)
    chunk, chunks = selection.share()
    if chunks == 1 or not len(chosen):
        return chosen
    work = _work(genes, chosen)
    middles = (np.cumsum(work) - work / 2) / work.sum()
    chunk_of = 1 + np.floor(middles[_group_leaders(genes, chosen)] * float(chunks))
    return chosen[chunk_of == chunk]


def genes_digest(chosen: np.ndarray) -> str:
    return digest(np.sort(chosen).astype(np.int64))


def _in_region(genes: Genes, ordered: np.ndarray, region: Region) -> np.ndarray:
    name = match_chromosomes([region.chrom], genes.chromosome_names).get(region.chrom)
    if name is None:
        raise InputError(
            f"--region {region.text}: the expression has no such chromosome. "
            f"It has {some(genes.table.chrom.iloc[ordered].unique(), 8)}."
        )
    on_chromosome = genes.chromosome_codes[ordered] == genes.chromosome_names.index(name)
    start = genes.first_base[ordered][_group_leaders(genes, ordered)]
    return ordered[on_chromosome & (region.first <= start) & (start <= region.last)]


def _group_leaders(genes: Genes, ordered: np.ndarray) -> np.ndarray:
    """For each of the ordered genes, the place of its group's first."""
    starts = np.diff(genes.group_codes[ordered], prepend=-1) != 0
    return np.flatnonzero(starts)[np.cumsum(starts) - 1]


def _work(genes: Genes, ordered: np.ndarray) -> np.ndarray:
    offset = genes.chromosome_codes[ordered] * _CHROMOSOME_SPACING
    low = offset + np.maximum(genes.first_base[ordered] - _USUAL_WINDOW, 0)
    high = offset + genes.last_base[ordered] + _USUAL_WINDOW
    reached = np.concatenate([[0], np.maximum.accumulate(high)[:-1]])
    newly_covered = np.maximum(0, high - np.maximum(low, reached))
    own = np.where(genes.usable[ordered], _COST_PER_GENE_BASE * (high - low), 0)
    return newly_covered + own + 1
