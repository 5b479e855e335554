"""Which genes a job tests, in what order, and which stretch of genotypes each part reads."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from plainqtl.chromosomes import match_chromosomes
from plainqtl.errors import InputError, some
from plainqtl.fitting.fit import Fit
from plainqtl.limits import LAST_POSITION
from plainqtl.scan.settings import Selection

# Chunks must depend on the fit alone, so work is reckoned for the usual window. Each base under
# any window costs 1 (reading, and the null scan); each base of each window costs this much more.
_USUAL_WINDOW = 1_000_000
_COST_PER_GENE_BASE = 0.05


@dataclass(frozen=True)
class Windows:
    """Usable genes of one chromosome in test order, with their first and last positions."""

    genes: np.ndarray
    low: np.ndarray
    high: np.ndarray
    groups: np.ndarray

    def __len__(self) -> int:
        return len(self.genes)

    def cover(self, pos: np.ndarray) -> np.ndarray:
        """Which positions lie in some window."""
        order = np.argsort(self.low)
        reach = np.concatenate([[-1], np.maximum.accumulate(self.high[order])])
        return pos <= reach[np.searchsorted(self.low[order], pos, "right")]


@dataclass(frozen=True)
class Part:
    """The selected genes of one contig, or all those that have no contig."""

    genes: np.ndarray  # in test order, usable or not
    contig: str | None
    windows: Windows
    neighbours: Windows  # of every gene on the contig, selected or not
    owned: tuple[int, int]  # positions whose variants this part counts: chunks tile the contig


def testing_order(fit: Fit) -> np.ndarray:
    """By chromosome and start, with the members of a group together at the first one's place."""
    start = fit.genes.start.to_numpy()
    first = pd.Series(start).groupby(fit.group_codes).transform("min").to_numpy()
    return np.lexsort((start, fit.group_codes, first, fit.chromosomes[0]))


def select_genes(fit: Fit, selection: Selection) -> np.ndarray:
    """The genes of a region and chunk, in test order. A group goes where its first member does."""
    genes = testing_order(fit)
    if place := selection.place():
        codes, names = fit.chromosomes
        name = match_chromosomes([place[0]], names).get(place[0])
        if name is None:
            raise InputError(
                f"--region {selection.region}: the expression has no such chromosome. "
                f"It has {some(fit.genes.chrom.iloc[genes].unique(), 8)}."
            )
        start = fit.genes.start.to_numpy()[genes][_group_leaders(fit, genes)] + 1
        genes = genes[
            (codes[genes] == names.index(name)) & (place[1] <= start) & (start <= place[2])
        ]
    chunk, chunks = selection.share()
    if chunks == 1 or not len(genes):
        return genes
    work = _work(fit, genes)
    middles = (np.cumsum(work) - work / 2) / work.sum()
    return genes[np.floor(middles[_group_leaders(fit, genes)] * float(chunks)) == chunk - 1]


def _group_leaders(fit: Fit, genes: np.ndarray) -> np.ndarray:
    """For each of the ordered genes, the place of its group's first."""
    starts = np.diff(fit.group_codes[genes], prepend=-1) != 0
    return np.flatnonzero(starts)[np.cumsum(starts) - 1]


def _work(fit: Fit, genes: np.ndarray) -> np.ndarray:
    low, high = _bounds(fit, genes, _USUAL_WINDOW)
    apart = fit.chromosomes[0][genes] << 33
    low, high = np.maximum(low, 0) + apart, high + apart
    reached = np.concatenate([[0], np.maximum.accumulate(high)[:-1]])
    fresh = np.maximum(0, high - np.maximum(low, reached))
    return fresh + _COST_PER_GENE_BASE * (high - low) * fit.usable[genes] + 1


def _bounds(fit: Fit, genes: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    return fit.genes.start.to_numpy()[genes] + 1 - window, fit.genes.end.to_numpy()[genes] + window


def windows_of(fit: Fit, genes: np.ndarray, window: int) -> Windows:
    genes = genes[fit.usable[genes]]
    return Windows(genes, *_bounds(fit, genes, window), fit.group_codes[genes])


def split_parts(
    fit: Fit, genes: np.ndarray, contigs: dict[int, str], window: int, whole: bool
) -> list[Part]:
    """`contigs` maps chromosome codes to contigs, in the order to read them.

    With `whole`, the parts of all chunks together read every variant of a contig that has genes.
    """
    order, codes, parts = testing_order(fit), fit.chromosomes[0], []
    for code, contig in contigs.items():
        own, everyone = genes[codes[genes] == code], order[codes[order] == code]
        if not len(own):
            continue
        low, high = _bounds(fit, own, window)
        owned = int(low.min()), int(high.max())
        if whole:
            seams = np.maximum.accumulate(_bounds(fit, everyone, window)[1])
            seams = np.concatenate([[-1], seams[:-1], [LAST_POSITION]])
            first = int(np.argmax(everyone == own[0]))
            owned = int(seams[first]) + 1, int(seams[first + len(own)])
        windows, neighbours = windows_of(fit, own, window), windows_of(fit, everyone, window)
        parts.append(Part(own, contig, windows, neighbours, owned))
    rest = genes[~np.isin(codes[genes], list(contigs))]
    if len(rest) or not parts:
        nothing = windows_of(fit, rest[:0], window)
        parts.append(Part(rest, None, nothing, nothing, (0, -1)))
    return parts
