"""A job's genes by contig, and the stretch of genotypes that each *part* reads."""

from dataclasses import dataclass

import numpy as np

from plainqtl.fitting.genes import Genes
from plainqtl.limits import LAST_POSITION


@dataclass(frozen=True)
class WindowBounds:
    """Usable genes of one chromosome in testing order, with their windows' first and last bases."""

    genes: np.ndarray
    low: np.ndarray
    high: np.ndarray
    groups: np.ndarray

    @classmethod
    def around(cls, genes: Genes, chosen: np.ndarray, window: int) -> "WindowBounds":
        usable = chosen[genes.usable[chosen]]
        low = genes.first_base[usable] - window
        high = genes.last_base[usable] + window
        return cls(usable, low, high, genes.group_codes[usable])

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

    genes: np.ndarray  # in testing order, usable or not
    contig: str | None
    windows: WindowBounds
    neighbours: WindowBounds  # of every gene on the contig, selected or not
    owned: tuple[int, int]  # positions whose variants this part counts: chunks tile the contig


def split_parts(
    genes: Genes, chosen: np.ndarray, contigs: dict[int, str], window: int, whole: bool
) -> list[Part]:
    """`chosen` is in testing order. `contigs` maps chromosome codes to contigs, in reading order.

    With `whole`, the parts of all chunks together read every variant of a contig that has genes.
    """
    codes = genes.chromosome_codes
    chosen_on = _by_chromosome(chosen, codes)
    everyone_on = _by_chromosome(genes.testing_order, codes)
    parts = []
    for code, contig in contigs.items():
        if code not in chosen_on:
            continue
        own = chosen_on[code]
        everyone = everyone_on[code]
        if whole:
            owned = _share_of_contig(genes, own, everyone, window)
        else:
            owned = (
                int(genes.first_base[own].min()) - window,
                int(genes.last_base[own].max()) + window,
            )
        windows = WindowBounds.around(genes, own, window)
        neighbours = WindowBounds.around(genes, everyone, window)
        parts.append(Part(own, contig, windows, neighbours, owned))
    ungenotyped = chosen[~np.isin(codes[chosen], list(contigs))]
    if len(ungenotyped) or not parts:
        nothing = WindowBounds.around(genes, ungenotyped[:0], window)
        parts.append(Part(ungenotyped, None, nothing, nothing, (0, -1)))
    return parts


def _by_chromosome(ordered: np.ndarray, codes: np.ndarray) -> dict[int, np.ndarray]:
    """These genes by the code of their chromosome, each set in its order."""
    ordered = ordered[np.argsort(codes[ordered], kind="stable")]
    present, firsts = np.unique(codes[ordered], return_index=True)
    return dict(zip(present.tolist(), np.split(ordered, firsts)[1:], strict=True))


def _share_of_contig(
    genes: Genes, own: np.ndarray, everyone: np.ndarray, window: int
) -> tuple[int, int]:
    """From the end of the earlier genes' windows to the end of these genes'."""
    reached = np.maximum.accumulate(genes.last_base[everyone] + window)
    seams = np.concatenate([[-1], reached[:-1], [LAST_POSITION]])
    first = int(np.argmax(everyone == own[0]))
    return int(seams[first]) + 1, int(seams[first + len(own)])
